"""A feeder as arrays, and what is joined to what."""

from collections import defaultdict
from collections.abc import Iterable
from functools import cached_property

import numpy as np
from scipy.sparse import coo_array, csr_array
from scipy.sparse.csgraph import connected_components, dijkstra

from gridcarve.arrays import Complexes, Flags, Floats, Ints
from gridcarve.network.operated import as_operated
from gridcarve.v1.feeder_pb2 import (
    BRANCH_KIND_SWITCH,
    BRANCH_KIND_TRANSFORMER,
    GENERATION_KIND_PV,
    GENERATION_KIND_WIND,
    Feeder,
    Generation,
)

CONSTANT = "constant"
_FOLLOWS = {GENERATION_KIND_PV: "pv", GENERATION_KIND_WIND: "wind"}
GENERATION_KINDS = (*_FOLLOWS.values(), CONSTANT)
"""What the feeder's own generation may follow: a year's series, or none."""
_LOW_VOLTAGE_KV = 1.0
# Two buses are at one level if their nominal voltages differ by less than this share.
_SAME_LEVEL = 0.1
# So that a switch of no impedance still leads somewhere.
_LEAST_LENGTH_PU = 1e-12


class Topology:
    """A valid feeder with its `open`, `close` and `power_scale` applied. Buses and branches keep the feeder's order."""

    def __init__(self, feeder: Feeder) -> None:
        self.feeder = feeder = as_operated(feeder)
        self.bus_ids = [bus.id for bus in feeder.buses]
        self.index = {bus: i for i, bus in enumerate(self.bus_ids)}
        self.load_mva = np.array([complex(bus.load_mw, bus.load_mvar) for bus in feeder.buses])
        self.base_kv = np.array([bus.base_kv for bus in feeder.buses], dtype=float)
        self.internal = np.array([bus.internal for bus in feeder.buses], dtype=bool)
        self.has_phases = feeder.HasField("wiring")
        self.sources = self.indices([source.bus for source in feeder.sources])
        branches = feeder.branches
        self.from_bus = self.indices([branch.from_bus for branch in branches])
        self.to_bus = self.indices([branch.to_bus for branch in branches])
        self.closed = np.array([not (branch.open_at_from or branch.open_at_to) for branch in branches], dtype=bool)
        self.transformer = np.array([branch.kind == BRANCH_KIND_TRANSFORMER for branch in branches], dtype=bool)
        # On a base of 1 MVA, so that no result depends on the file's base.
        self.impedance_pu = np.array([complex(b.r_pu, b.x_pu) for b in branches], dtype=complex) / feeder.base_mva

    @cached_property
    def branch_index(self) -> dict[str, int]:
        return {branch.id: i for i, branch in enumerate(self.feeder.branches)}

    @cached_property
    def has_switch(self) -> Flags:
        branches = self.feeder.branches
        return np.array([b.switchable or b.clears_faults or b.kind == BRANCH_KIND_SWITCH for b in branches], dtype=bool)

    @cached_property
    def phases(self) -> list[tuple[int, ...]]:
        """Each bus's live conductors. On a balanced feeder one stands for all three."""
        wired = {bus.bus: tuple(bus.phases) for bus in self.feeder.wiring.buses}
        return [wired.get(bus, (1, 2, 3) if self.has_phases else (1,)) for bus in self.bus_ids]

    @cached_property
    def phase_count(self) -> Ints:
        return np.array([len(phases) for phases in self.phases], dtype=np.int64)

    @cached_property
    def shunt_pu(self) -> Complexes:
        return np.array([complex(bus.shunt_mw, bus.shunt_mvar) for bus in self.feeder.buses], dtype=complex)

    @cached_property
    def charging_pu(self) -> Complexes:
        """Each branch's whole shunt admittance."""
        return np.array([complex(b.g_pu, b.b_pu) for b in self.feeder.branches], dtype=complex) * self.feeder.base_mva

    @cached_property
    def ratio(self) -> Complexes:
        turns = np.array([branch.tap_ratio or 1 for branch in self.feeder.branches], dtype=float)
        return turns * np.exp(1j * np.radians([branch.shift_degrees for branch in self.feeder.branches]))

    @cached_property
    def rating_mva(self) -> Floats:
        return np.array([branch.rating_mva or np.inf for branch in self.feeder.branches], dtype=float)

    @cached_property
    def fixed_share(self) -> Complexes:
        """The parts of each bus's active and reactive load that do not follow a series, as real and imaginary parts."""
        fixed_mva, wired_mva = np.zeros((2, len(self.bus_ids)), dtype=complex)
        for load in self.feeder.wiring.loads:
            wired_mva[self.index[load.bus]] += complex(load.p_mw, load.q_mvar)
            fixed_mva[self.index[load.bus]] += complex(load.p_mw, load.q_mvar) * load.fixed
        fixed, wired = fixed_mva.view(float), wired_mva.view(float)
        return np.divide(fixed, wired, out=np.zeros_like(fixed), where=wired != 0).view(complex)

    @cached_property
    def source_voltages_pu(self) -> dict[int, complex]:
        """By bus."""
        return {
            self.index[source.bus]: (source.v_pu or 1) * np.exp(1j * np.radians(source.angle_degrees))
            for source in self.feeder.sources
        }

    def indices(self, bus_ids: Iterable[str]) -> Ints:
        return np.array([self.index[bus] for bus in bus_ids], dtype=np.int64)

    def components(self, branches: Flags) -> Ints:
        """A label for each bus, shared by the buses that these branches join."""
        size = len(self.bus_ids)
        links = coo_array((np.ones(branches.sum()), (self.from_bus[branches], self.to_bus[branches])), (size, size))
        return connected_components(links, directed=False)[1].astype(np.int64)

    def other_end(self, branches: Ints | int, buses: Ints | int) -> Ints:
        return np.where(self.from_bus[branches] == buses, self.to_bus[branches], self.from_bus[branches])

    def within(self, buses: Flags) -> Flags:
        """The branches with both ends among these buses."""
        return buses[self.from_bus] & buses[self.to_bus]

    def junctions(self, branches: Flags, wanted: Ints) -> Ints:
        """The buses where paths along these branches between the wanted buses meet."""
        neighbours: list[set[int]] = [set() for _ in self.bus_ids]
        for a, b in zip(self.from_bus[branches].tolist(), self.to_bus[branches].tolist(), strict=True):
            neighbours[a].add(b)
            neighbours[b].add(a)
        staying, pending = set(wanted.tolist()), list(range(len(neighbours)))
        while pending:
            bus = pending.pop()
            if bus not in staying and len(neighbours[bus]) == 1:
                other = neighbours[bus].pop()
                neighbours[other].discard(bus)
                pending.append(other)
        return np.flatnonzero([len(others) > 2 for others in neighbours])

    @cached_property
    def supplied(self) -> Flags:
        """Buses with a closed path to a source."""
        label = self.components(self.closed)
        return np.isin(label, label[self.sources])

    @cached_property
    def upstream(self) -> Flags:
        """Buses above the substation, which is to say above the transformers that feed the trunk.

        A zone is what lines join. From each source down, a zone is above if it only passes power on: through
        transformers, with no load, generation or service transformer of its own. A source that is joined to nothing
        is above too.
        """
        zone = self.components(self.closed & ~self.transformer)
        generating = self.indices([unit.bus for unit in self.feeder.generation])
        busy = set(zone[[*np.flatnonzero(self.load_mva), *generating, *self._service_primaries()]].tolist())
        onward: defaultdict[int, dict[int, bool]] = defaultdict(dict)
        for branch in np.flatnonzero(self.closed & (zone[self.from_bus] != zone[self.to_bus])):
            a, b = zone[self.from_bus[branch]], zone[self.to_bus[branch]]
            onward[a][b] = onward[b][a] = self.changes_level[branch]

        above = set(zone[self.sources].tolist()) - busy
        while below := {
            lower
            for upper in above
            for lower in onward[upper].keys() - above - busy
            if any(changes_level for other, changes_level in onward[lower].items() if other not in above)
        }:
            above |= below
        return np.isin(zone, list(above))

    @cached_property
    def primary(self) -> Flags:
        """Buses below the substation that are at the voltage of the feeder's trunk."""
        below = self.supplied & ~self.upstream
        crossing = self.closed & (self.upstream[self.from_bus] | self.upstream[self.to_bus])
        heads = np.concatenate([self.sources, self.from_bus[crossing], self.to_bus[crossing]])
        level = self.components(self.closed & ~self.changes_level)
        return below & np.isin(level, level[heads[below[heads]]])

    @cached_property
    def trunk(self) -> Flags:
        """The primary buses that have all the phases. A balanced feeder is all trunk."""
        if not self.has_phases:
            return self.supplied & ~self.upstream
        return self.primary & (self.phase_count == self.phase_count[self.primary].max(initial=0))

    @cached_property
    def stepped_down(self) -> Flags:
        """Three-phase buses at a medium voltage other than the trunk's."""
        others = self.supplied & ~self.upstream & ~self.primary & ~self.internal
        return others & (self.phase_count == 3) & (self.base_kv > _LOW_VOLTAGE_KV)

    def strongest(self, buses: Ints) -> Ints:
        """Those of these buses that are on the trunk, or else those with the most phases at the highest voltage."""
        buses = buses[~self.internal[buses]]
        for rank in (self.trunk, self.phase_count, self.base_kv) if self.has_phases else ():
            buses = buses[rank[buses] == rank[buses].max(initial=0)]
        return buses

    @cached_property
    def service_mva(self) -> Floats:
        """For a bus off the trunk, the least rating on its way there."""
        least_mva = np.full(len(self.bus_ids), np.inf)
        if self.has_phases:
            branch_to, order = self.tree_from(np.flatnonzero(self.trunk), self.closed)
            for bus in order[branch_to[order] >= 0].tolist():
                branch = branch_to[bus]
                least_mva[bus] = min(self.rating_mva[branch], least_mva[self.other_end(branch, bus)])
        return least_mva

    def tree_from(self, roots: Ints, branches: Flags) -> tuple[Ints, Ints]:
        """The shortest paths along these branches from the nearest of the roots, by impedance.

        Returns the branch that leads to each bus, or -1, and the buses that are reached, each after its parent.
        """
        size, used = len(self.bus_ids), np.flatnonzero(branches)
        length_pu = abs(self.impedance_pu) + _LEAST_LENGTH_PU
        links = csr_array((length_pu[used], (self.from_bus[used], self.to_bus[used])), (size, size))
        distance_pu, parent, _ = dijkstra(links, False, roots, return_predecessors=True, min_only=True)
        branch_to = np.full(size, -1)
        for near, far in ((self.from_bus, self.to_bus), (self.to_bus, self.from_bus)):
            leading = used[parent[far[used]] == near[used]]
            branch_to[far[leading]] = leading
        order = np.argsort(distance_pu, kind="stable")
        return branch_to, order[np.isfinite(distance_pu[order])]

    @cached_property
    def changes_level(self) -> Flags:
        from_kv, to_kv = self.base_kv[self.from_bus], self.base_kv[self.to_bus]
        return self.transformer & (abs(from_kv - to_kv) > _SAME_LEVEL * np.maximum(from_kv, to_kv))

    def _service_primaries(self) -> Ints:
        """The buses that feed a service transformer.

        A transformer down to low voltage is a substation where the feeder is that low-voltage network. It is a service
        where it has fewer than three phases, where lines lead to several of them, or where there are more buses above
        it than below.
        """
        steps_down = self.base_kv[self.from_bus] > self.base_kv[self.to_bus]
        high, low = np.where(steps_down, [self.from_bus, self.to_bus], [self.to_bus, self.from_bus])
        to_low_voltage = self.closed & self.changes_level & (self.base_kv[low] <= _LOW_VOLTAGE_KV)
        high, low = high[to_low_voltage], low[to_low_voltage]
        level = self.components(self.closed & ~self.changes_level)
        switches = np.array([branch.kind == BRANCH_KIND_SWITCH for branch in self.feeder.branches], dtype=bool)
        point = self.components(self.closed & ~self.transformer & (switches | (self.impedance_pu == 0)))

        def points_in_level(buses: Ints) -> Ints:
            return np.bincount(level[buses[np.unique(point[buses], return_index=True)[1]]], minlength=len(level))

        points, feeding = points_in_level(np.arange(len(level))), points_in_level(high)
        lacks_phases = self.has_phases & (self.phase_count[low] < 3)
        return high[lacks_phases | (feeding[level[high]] > 1) | (points[level[high]] > points[level[low]])]


def generation_kind(unit: Generation) -> str:
    return _FOLLOWS.get(unit.kind, CONSTANT)
