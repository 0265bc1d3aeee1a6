"""A feeder as arrays, and what is joined to what."""

from collections.abc import Iterable
from functools import cached_property

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from gridcarve.arrays import Flags, Ints
from gridcarve.v1.feeder_pb2 import BRANCH_KIND_TRANSFORMER, Feeder


class Topology:
    """A valid feeder with its `open`, `close` and `power_scale` applied. Buses and branches keep the feeder's order."""

    def __init__(self, feeder: Feeder) -> None:
        self.feeder = feeder = _as_operated(feeder)
        self.bus_ids = [bus.id for bus in feeder.buses]
        self.index = {bus: i for i, bus in enumerate(self.bus_ids)}
        self.load_mva = np.array([complex(bus.load_mw, bus.load_mvar) for bus in feeder.buses])
        self.sources = self.indices([source.bus for source in feeder.sources])
        branches = feeder.branches
        self.from_bus = self.indices([branch.from_bus for branch in branches])
        self.to_bus = self.indices([branch.to_bus for branch in branches])
        self.closed = np.array([not (branch.open_at_from or branch.open_at_to) for branch in branches], dtype=bool)
        self.transformer = np.array([branch.kind == BRANCH_KIND_TRANSFORMER for branch in branches], dtype=bool)
        # On a base of 1 MVA, so that no result depends on the file's base.
        self.impedance_pu = np.array([complex(b.r_pu, b.x_pu) for b in branches], dtype=complex) / feeder.base_mva

    def indices(self, bus_ids: Iterable[str]) -> Ints:
        return np.array([self.index[bus] for bus in bus_ids], dtype=np.int64)

    def components(self, branches: Flags) -> Ints:
        """A label for each bus, shared by the buses that these branches join."""
        size = len(self.bus_ids)
        links = coo_array((np.ones(branches.sum()), (self.from_bus[branches], self.to_bus[branches])), (size, size))
        return connected_components(links, directed=False)[1].astype(np.int64)

    def within(self, buses: Flags) -> Flags:
        """The branches with both ends among these buses."""
        return buses[self.from_bus] & buses[self.to_bus]

    @cached_property
    def supplied(self) -> Flags:
        """Buses with a closed path to a source."""
        label = self.components(self.closed)
        return np.isin(label, label[self.sources])

    @cached_property
    def upstream(self) -> Flags:
        """Buses above the substation: around a source that reaches all load and generation through transformers."""
        zone = self.components(self.closed & ~self.transformer)
        crossing = self.closed & (zone[self.from_bus] != zone[self.to_bus])
        transformed = zone[np.concatenate([self.from_bus[crossing], self.to_bus[crossing]])]
        generating = self.indices([unit.bus for unit in self.feeder.generation])
        busy = np.concatenate([zone[self.load_mva != 0], zone[generating]])
        return np.isin(zone, np.setdiff1d(np.intersect1d(zone[self.sources], transformed), busy))


def _as_operated(given: Feeder) -> Feeder:
    feeder = Feeder()
    feeder.CopyFrom(given)
    states = {frozenset((pair.from_bus, pair.to_bus)): False for pair in given.close}
    states |= {frozenset((pair.from_bus, pair.to_bus)): True for pair in given.open}
    for branch in feeder.branches if states else ():
        if (is_open := states.get(frozenset((branch.from_bus, branch.to_bus)))) is not None:
            branch.open_at_from = branch.open_at_to = is_open
    if given.HasField("power_scale") and given.power_scale != 1:
        _scale(feeder, given.power_scale)
    for applied in ("open", "close", "power_scale"):
        feeder.ClearField(applied)
    return feeder


def _scale(feeder: Feeder, factor: float) -> None:
    feeder.base_mva *= factor
    for items, powers in (
        (feeder.buses, ("load_mw", "load_mvar", "shunt_mw", "shunt_mvar")),
        (feeder.branches, ("rating_mva",)),
        (feeder.generation, ("p_mw", "q_mvar", "installed_mw")),
    ):
        for item in items:
            for name in powers:
                if value := getattr(item, name):
                    setattr(item, name, value * factor)
