"""The electrical islands of a plan. Each is allocated by itself."""

from functools import cached_property

import numpy as np
from scipy.sparse import csc_array, csr_array

from gridcarve.allocation.conditions import Conditions
from gridcarve.arrays import Complexes, Flags, Floats
from gridcarve.network.circuit import Circuit


class Island:
    """Microgrids that are energised together. Node numbers do not depend on which bus is the reference."""

    def __init__(self, conditions: Conditions, live: Flags, usable: Flags) -> None:
        self.conditions, self._live, self._usable = conditions, live, usable
        self.on_grid = conditions.on_grid
        self.remoteness = conditions.remoteness[live]
        self.nearest_node = int(self.remoteness.argmin())
        self.circuit = self.held_at(self.nearest_node)
        buses = self.circuit.buses
        self.bus_count = len(buses)
        self.owner = conditions.owner[buses]
        self.bus_owner, self.branch_owner = conditions.owners_in(self.circuit)
        self.real = ~conditions.internal[buses]
        self.microgrids = np.array(
            [m for m in dict.fromkeys(self.owner[np.argsort(self.remoteness)]) if m >= 0], dtype=np.int64
        )
        self.load_groups = np.flatnonzero(np.isin(conditions.loads.microgrid, self.microgrids))
        self.load_pattern_mva = -self.by_node(conditions.loads.pattern_mva[:, self.load_groups])
        self.load_levels = conditions.load_levels[self.load_groups]
        self.load_mva: Complexes = conditions.loads.total_mva[self.load_groups] @ self.load_levels

    def held_at(self, reference_node: int) -> Circuit:
        """The circuit: on the grid held at its sources, off it at this node."""
        topology = self.conditions.topology
        if self.on_grid:
            return Circuit.on_grid(topology, self._live)
        reference = np.flatnonzero(self._live)[[reference_node]]
        return Circuit(topology, self._live, self._usable, reference, np.ones(1, dtype=complex))

    def by_node(self, by_bus: csc_array) -> csr_array:
        rows = csr_array(by_bus)[self.circuit.buses]
        rows.resize(self.circuit.size, by_bus.shape[1])
        return rows

    def bus_id(self, node: int) -> str:
        return self.conditions.topology.bus_ids[self.circuit.buses[node]]

    def sized(self, name: str) -> Floats:
        """A column of sizing's Balances, summed over the island."""
        return sum((self.conditions.sized(name, m) for m in self.microgrids), np.zeros(self.conditions.steps))

    def microgrid_load_mva(self, microgrid: int) -> Complexes:
        loads = self.conditions.loads
        own = loads.microgrid == microgrid
        return loads.total_mva[own] @ self.conditions.load_levels[own]

    def charging_mvar(self, microgrid: int) -> float:
        """What the microgrid's capacitors, cables and transformers inject at 1 p.u."""
        of_branches = 2 * self.circuit.end_shunt_pu[self.branch_owner == microgrid].sum()
        return float((of_branches + self.circuit.shunt_pu[: self.bus_count][self.bus_owner == microgrid].sum()).imag)

    @cached_property
    def scale_mva(self) -> float:
        """The size of the island's powers, to which tolerances are relative."""
        charging_mvar = sum(abs(self.charging_mvar(microgrid)) for microgrid in self.microgrids)
        return max(abs(self.load_mva).max(), charging_mvar) or abs(self.conditions.load_mw).max() or 1.0


def islands(conditions: Conditions) -> list[Island]:
    """On the grid, all that a source supplies. Off it, the microgrids that may exchange power and have load."""
    topology, owner = conditions.topology, conditions.owner
    if conditions.on_grid:
        label = topology.components(topology.closed)
        usable = np.ones_like(topology.closed)
        return [Island(conditions, label == i, usable) for i in dict.fromkeys(label[topology.sources])]
    island_of = np.array([microgrid.island for microgrid in conditions.plan.clustering.microgrids], dtype=np.int64)
    drawing = (abs(conditions.loads.pattern_mva).sum(axis=0) > 0) & conditions.load_levels.any(axis=1)
    loaded = np.unique(island_of[conditions.loads.microgrid[drawing]])
    label = np.where((owner >= 0) & np.isin(island_of[owner], loaded), island_of[owner], -1)
    usable = topology.within(label >= 0) & (~topology.closed | (label[topology.from_bus] == label[topology.to_bus]))
    return [Island(conditions, label == i, usable) for i in loaded]
