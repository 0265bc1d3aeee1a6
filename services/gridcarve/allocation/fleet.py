"""An island's placed units and existing generation, as one table with a row for each."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, hstack

from gridcarve.allocation.island import Island
from gridcarve.arrays import Complexes, Flags, Floats, Ints
from gridcarve.model.kinds import BATTERY, COMPENSATOR, FUELLED, KINDS, PLANTS, SIZED, Kind
from gridcarve.model.purchase import POWER, SIZE, Purchase
from gridcarve.network.flow import FlowInput, PowerFlow
from gridcarve.network.gauges import BranchGauges, VoltageGauges
from gridcarve.network.history import History
from gridcarve.network.topology import Topology


@dataclass(frozen=True, eq=False)
class PlacedUnit:
    """One piece of equipment at one bus, as siting hands it on. Its series have an entry for each step."""

    kind: Kind
    microgrid: int
    bus: int
    sizes: Floats
    """Its SIZE and POWER."""
    caps: Floats
    """The most of each that its bus can take."""
    profile_pu: Floats
    """The output that is available for each unit of its size."""
    planned_mw: Floats
    """What it would give if the network had no losses and no limits."""
    planned_mvar: Floats
    planned_level_mwh: Floats
    """0 for all but a battery."""
    installed: Floats
    """The part of its sizes that the feeder already has."""
    is_added: bool
    """For an outage, beyond what was sized."""
    least_sizes: Floats
    """Its sizes, or more if its island needs that in an outage."""
    reserve_mwh: Floats
    """What it must keep for an outage, above its lowest level."""


def output_mva(kind: Kind) -> complex:
    """The power that a unit injects when its own row of the output is 1."""
    return 1j if kind.is_reactive else 1


class ExistingUnit(NamedTuple):
    """The feeder's own generation that follows one profile, in one microgrid."""

    microgrid: int
    follows: str
    """The name of the profile."""
    pattern_mva: csr_array
    """What it injects at each connection, for each MW of its output."""
    installed_mw: float
    profile_pu: Floats
    planned_mw: Floats


def existing_units(island: Island) -> list[ExistingUnit]:
    """Sizing's curtailment falls on a microgrid's units alike."""
    conditions, units = island.conditions, []
    for microgrid in map(int, island.microgrids):
        installed_mw = {name: groups.total_mva[microgrid].real for name, groups in conditions.existing.items()}
        profiles_pu = {name: conditions.profiles_pu[name][microgrid] for name in installed_mw}
        available_mw = np.sum([installed_mw[name] * profiles_pu[name] for name in installed_mw], axis=0)
        used_mw = np.minimum(conditions.sized("existing_mw", microgrid), available_mw)
        used_share = np.divide(used_mw, available_mw, out=np.zeros_like(used_mw), where=available_mw > 0)
        for name, size_mw in installed_mw.items():
            if size_mw > 0:
                by_bus_mva = conditions.existing[name].pattern_mva[:, [microgrid]]
                pattern_mva = conditions.network.connections.pattern(name, by_bus_mva) / size_mw
                planned_mw = size_mw * profiles_pu[name] * used_share
                units.append(ExistingUnit(microgrid, name, pattern_mva, size_mw, profiles_pu[name], planned_mw))
    return units


def former(topology: Topology, buses: Ints, units: list[PlacedUnit]) -> tuple[int | None, int | None]:
    """The unit that forms the voltage of an island of these buses, if one can, and the bus where that is done.

    It is the strongest battery or generator that has all the island's phases. Failing that, such a plant's bus serves.
    """
    strongest = topology.strongest(buses)
    able = [number for number, unit in enumerate(units) if unit.bus in strongest]
    if not able:
        return None, None
    forms = [unit.kind.forms_voltage and unit.sizes.all() for unit in units]
    best = sorted(able, key=lambda n: (forms[n], not units[n].kind.is_reactive, units[n].sizes[POWER]))[-1]
    return best if forms[best] else None, units[best].bus


class Fleet:
    """Its rows are the placed units, the existing ones, and then the reactive power of each converter that gives any.

    A row's output is in MW. Those of compensators and of converters' reactive power are in MVAr.
    """

    def __init__(self, island: Island, placed: list[PlacedUnit], regulators_act: bool = True) -> None:
        """Only off the grid can the regulators be kept from acting."""
        self.island, self.placed = island, placed
        self.existing = existing_units(island)
        self._rows: list[PlacedUnit | ExistingUnit] = [*placed, *self.existing]
        gives_var = island.in_outage or island.conditions.study.allocation.converters_give_var
        self.var_hosts: Ints = np.flatnonzero([gives_var and not unit.kind.is_reactive for unit in placed])
        """For each of the last rows, the unit whose reactive power it is."""
        hosts = [placed[host] for host in self.var_hosts]
        self.microgrid: Ints = np.array([unit.microgrid for unit in (*self._rows, *hosts)], dtype=np.int64)
        others = [(unit.installed_mw, np.inf) for unit in self.existing] + [(0.0, 0.0)] * len(hosts)
        self.sizes: Floats = np.reshape([*(unit.sizes for unit in placed), *others], (-1, 2))
        """Shape (rows, 2): SIZE and POWER, before any headroom."""
        self.purchases = [island.conditions.purchases[unit.kind] for unit in placed]
        self.least_sizes = self.rounded_up(np.reshape([*(unit.least_sizes for unit in placed), *others], (-1, 2)))
        self.caps: Floats = np.reshape([*(unit.caps for unit in placed), *others], (-1, 2))

        self.is_converter_var: Flags = np.arange(len(self)) >= len(self._rows)
        self.is_existing = ~self.of(*KINDS) & ~self.is_converter_var
        self.is_sized = self.of(*SIZED)
        self.is_free = self.of(*PLANTS) | self.is_existing
        """It follows the weather, and may be curtailed."""
        self.is_added = np.array([unit.is_added for unit in placed] + [False] * len(others), dtype=bool)
        self.is_battery = self.of(BATTERY)
        self.is_fuelled = self.of(*FUELLED)
        self.is_compensator = self.of(COMPENSATOR)
        self.can_form = self.of(*(kind for kind in KINDS if kind.forms_voltage))

        self.site_buses = np.array([unit.bus for unit in placed], dtype=np.int64)
        sited_mva = island.site_pattern_mva(self.site_buses, [output_mva(unit.kind) for unit in placed])
        var_mva = island.site_pattern_mva(self.site_buses[self.var_hosts], [1j] * len(hosts))
        self.unit_pattern_mva = hstack(
            [sited_mva, *(unit.pattern_mva for unit in self.existing), var_mva], format="csr"
        )
        self.pattern_mva = hstack([self.unit_pattern_mva, island.load_pattern_mva], format="csr")

        self.forming_unit, bus = (None, None) if island.on_grid else former(island.topology, island.buses, placed)
        self.reference_bus = island.nearest_bus if bus is None else bus
        """Off the grid: the battery or generator that forms the voltage, if there is one, and where that is done."""
        self.controls = island.controls_with(self.reference_bus, regulators_act)
        self.circuit = self.controls.circuit

    def __len__(self) -> int:
        return len(self._rows) + len(self.var_hosts)

    def of(self, *kinds: Kind) -> Flags:
        return np.array(
            [unit.kind in kinds for unit in self.placed] + [False] * (len(self) - len(self.placed)), dtype=bool
        )

    def siblings(self, unit: int) -> Flags:
        """The units of this one's kind in its microgrid, and itself."""
        return self.of(self.placed[unit].kind) & (self.microgrid == self.microgrid[unit])

    def rounded_up(self, sizes: Floats) -> Floats:
        """To what can be bought on top of what is installed."""
        return self._rounded(sizes, Purchase.at_least)

    def rounded_down(self, sizes: Floats) -> Floats:
        return self._rounded(sizes, Purchase.at_most)

    def _rounded(self, sizes: Floats, rounding: Callable[[Purchase, Floats], Floats]) -> Floats:
        sizes = sizes.copy()
        for row, (unit, purchase) in enumerate(zip(self.placed, self.purchases, strict=True)):
            if purchase.has_rules:
                sizes[row] = unit.installed + rounding(purchase, np.maximum(sizes[row] - unit.installed, 0))
        return sizes

    @cached_property
    def flow(self) -> PowerFlow:
        """Its levels are each unit's output, and then those of the island's loads."""
        return PowerFlow(self.controls, self.pattern_mva)

    def losses_and_voltages(self, output: Floats, steps: Ints, source_scale: Floats) -> tuple[Floats, Floats]:
        """In a few steps, each taken by itself: the MW lost in the branches, and each customer's voltage in p.u."""
        island, circuit = self.island, self.circuit
        levels = np.vstack([output, island.load_levels[:, steps]])
        history = History(self.flow, island.conditions.calendar.apart(steps))
        history.follow(levels, source_scale)
        blocks = self.flow.solve(FlowInput(levels, source_scale, history.positions))
        state_pu = np.hstack([block.state_pu for block in blocks])
        _, loss_mw = BranchGauges(circuit).read(state_pu)
        v_pu = VoltageGauges.across(circuit, island.customers).read_pu(state_pu)
        return loss_mw[: len(circuit.branches)].sum(axis=0), v_pu

    def planned_output(self, steps: Ints) -> Floats:
        """Shape (units, steps)."""
        placed = [(unit.planned_mvar if unit.kind.is_reactive else unit.planned_mw)[steps] for unit in self.placed]
        others = [unit.planned_mw[steps] for unit in self.existing] + [np.zeros(len(steps))] * len(self.var_hosts)
        return np.reshape([*placed, *others], (len(self), len(steps)))

    def power_mva(self, unit: int, output: Floats) -> Complexes:
        """A placed unit's P and Q, from the output of all the rows."""
        converter_mvar = output[self.is_converter_var][self.var_hosts == unit].sum(axis=0)
        return output[unit] * output_mva(self.placed[unit].kind) + 1j * converter_mvar

    def available_mw(self, sizes: Floats, units: Flags, steps: Ints | slice = slice(None)) -> Floats:
        """What each of these plants or generators can give in each step: min(size * profile, power) [28-31]."""
        available_mw = np.empty((units.sum(), len(self.island.load_mva[steps])))
        for row, unit in zip(available_mw, np.flatnonzero(units).tolist(), strict=True):
            np.minimum(self.potential_mw(sizes, unit, steps), sizes[unit, POWER], out=row)
        return available_mw

    def potential_mw(self, sizes: Floats, unit: int, steps: Ints | slice = slice(None)) -> Floats:
        """What the plant would give but for its converter."""
        return sizes[unit, SIZE] * self._rows[unit].profile_pu[steps]
