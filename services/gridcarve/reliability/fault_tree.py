"""A radial feeder as faults see it. The study's keys fill in what its file does not give."""

from collections.abc import Iterator
from itertools import combinations
from typing import NamedTuple

import numpy as np

from gridcarve.arrays import Flags, Floats, Ints
from gridcarve.errors import InputError
from gridcarve.network.topology import Topology
from gridcarve.study.wording import listed
from gridcarve.v1.feeder_pb2 import BRANCH_KIND_SWITCH
from gridcarve.v1.reliability_pb2 import ReliabilitySettings


class Shape(NamedTuple):
    """By position in the tree. Each bus comes after its parent."""

    parent: Ints
    """-1 for a source."""
    clearing: Ints
    """The top of what a fault here cuts off at first: the bus behind the nearest breaker or fuse, or the source."""
    ties: Ints
    """Shape (ties, 2): the pairs of buses that can be joined by closing switches."""


class FaultTree:
    """Of the buses that have a path to a source. An entry is that of a bus, and of the branch that feeds it."""

    def __init__(self, topology: Topology, settings: ReliabilitySettings) -> None:
        self.topology, self.settings = topology, settings
        branch_to, buses = topology.tree_from(topology.sources, topology.closed)
        _require_radial(topology, branch_to)
        self.buses = buses = _parents_first(topology, branch_to, buses)
        self.branches, position = branch_to[buses], np.full(len(topology.bus_ids), -1)
        position[buses] = range(len(buses))
        self._fed = fed = np.flatnonzero(self.branches >= 0)
        parent = np.full(len(buses), -1)
        parent[fed] = position[topology.other_end(self.branches[fed], buses[fed])]

        self._records = records = [topology.feeder.branches[branch] for branch in self.branches[fed].tolist()]
        self.has_switch: Flags = parent < 0
        self.has_switch[fed] = topology.has_switch[self.branches[fed]]
        self._has_breakers = any(record.clears_faults for record in records)
        clearing = np.arange(len(buses))
        for at, record in zip(fed.tolist(), records, strict=True):
            clearing[at] = at if record.clears_faults else clearing[parent[at]]
        self.shape = Shape(parent, clearing, position[_ties(topology)])
        self.fault_at = np.arange(len(buses))
        """The bus on whose side of any switch the branch lies."""
        is_beyond = [
            record.switch_bus == topology.bus_ids[bus] for record, bus in zip(records, buses[fed], strict=True)
        ]
        self.fault_at[fed] = np.where(is_beyond, parent[fed], fed)

        self._assumed: dict[str, list[str]] = {}
        self.faults_per_year, self.repair_hours = np.zeros((2, len(buses)))
        for number, at in enumerate(fed.tolist()):
            self.faults_per_year[at] = self._faults_per_year(number)
            self.repair_hours[at] = self._repair_hours(number) if self.faults_per_year[at] else 0
        self.switched_hours = np.minimum(self.repair_hours, settings.switching_hours)
        """For those who need not wait for the repair."""
        self.customers: Floats = np.array([self._customers(bus) for bus in buses.tolist()])

    def assumed(self) -> Iterator[str]:
        for what, names in self._assumed.items():
            yield f"Reliability assumes {what}, as the feeder's file gives none for {listed(names, 3)}."
        if not self._has_breakers:
            yield "The feeder's file has no breaker or fuse, so every fault is cleared at the source."

    def warnings(self) -> list[str]:
        """The same in short."""
        lacking = [*self._assumed] + ["that only the source clears faults"] * (not self._has_breakers)
        return [f"Where the feeder's file does not say, reliability assumes {'; '.join(lacking)}."] * bool(lacking)

    def _faults_per_year(self, number: int) -> float:
        record, at, settings = self._records[number], self._fed[number], self.settings
        if record.HasField("faults_per_year") or record.kind == BRANCH_KIND_SWITCH:
            return record.faults_per_year
        if self.topology.transformer[self.branches[at]]:
            if self.topology.internal[self.buses[self.shape.parent[at]]]:  # the arm into a star point counts for all
                return 0
            return self._assume("transformer_faults_per_year", "{:g} faults a year in a transformer", record.id)
        length_km = record.length_km if record.HasField("length_km") else self._length_km(number)
        if not (length_km and settings.faults_per_km_year):
            return 0
        return length_km * self._assume("faults_per_km_year", "{:g} faults a year for each km of line", record.id)

    def _length_km(self, number: int) -> float:
        record, at = self._records[number], self._fed[number]
        impedance_pu, base_kv = (
            abs(self.topology.impedance_pu[self.branches[at]]),
            self.topology.base_kv[self.buses[at]],
        )
        if not (impedance_pu and self.settings.faults_per_km_year):
            return 0
        if not base_kv:
            raise InputError.at(
                "reliability",
                f"branch {record.id} has no failure rate, no length, and no voltage from which its ohms would follow. "
                "Give its buses their kV in the feeder's file.",
            )
        return impedance_pu * base_kv**2 / self._assume("ohm_per_km", "a length of 1 km for each {:g} ohm", record.id)

    def _repair_hours(self, number: int) -> float:
        record = self._records[number]
        if record.HasField("repair_hours"):
            return record.repair_hours
        if self.topology.transformer[self.branches[self._fed[number]]]:
            return self._assume("transformer_repair_hours", "{:g} h to repair a transformer", record.id)
        return self._assume("repair_hours", "{:g} h to repair a line", record.id)

    def _customers(self, bus: int) -> float:
        record = self.topology.feeder.buses[bus]
        if record.HasField("customers") or record.load_mw <= 0:
            return record.customers
        return 1e3 * record.load_mw / self._assume("kw_per_customer", "a customer for each {:g} kW", f"bus {record.id}")

    def _assume(self, key: str, words: str, name: str) -> float:
        value = getattr(self.settings, key)
        self._assumed.setdefault(f"{words.format(value)} (reliability.{key})", []).append(name)
        return value


def _require_radial(topology: Topology, branch_to: Ints) -> None:
    closing = np.setdiff1d(np.flatnonzero(topology.closed & topology.within(topology.supplied)), branch_to)
    if len(closing):
        records = [topology.feeder.branches[branch] for branch in closing.tolist()]
        raise InputError.at(
            "reliability",
            f"is for radial feeders, but branch {listed([record.id for record in records])} closes a loop, runs beside "
            "another or joins two sources. Open each loop where it is open in operation, as with "
            f"`feeder.open: [[{records[0].from_bus}, {records[0].to_bus}]]`, and merge parallel branches.",
        )


def _parents_first(topology: Topology, branch_to: Ints, reached: Ints) -> Ints:
    """Their order by distance will not do, as a switch's length is lost in rounding."""
    children: dict[int, list[int]] = {bus: [] for bus in reached.tolist()}
    fed = reached[branch_to[reached] >= 0]
    for bus, parent in zip(fed.tolist(), topology.other_end(branch_to[fed], fed).tolist(), strict=True):
        children[parent].append(bus)
    order = reached[branch_to[reached] < 0].tolist()
    for bus in order:
        order += children[bus]
    return np.array(order, dtype=np.int64)


def _ties(topology: Topology) -> Ints:
    """Every open branch is one. Buses without supply join all that can be switched to them."""
    supplied, ends = topology.supplied, np.column_stack([topology.from_bus, topology.to_bus])
    ties = ends[~topology.closed & topology.within(supplied)].tolist()
    dead_part, beside = topology.components(topology.within(~supplied)), dict[int, list[int]]()
    for pair in ends[supplied[ends].sum(axis=1) == 1]:
        beside.setdefault(int(dead_part[pair[~supplied[pair]][0]]), []).append(int(pair[supplied[pair]][0]))
    ties += [pair for buses in beside.values() for pair in combinations(buses, 2)]
    return np.array(ties, dtype=np.int64).reshape(-1, 2)
