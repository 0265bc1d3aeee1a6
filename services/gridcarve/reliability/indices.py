"""The indices of IEEE 1366, without microgrids and with them, and the whole yearly cost.

    SAIFI = the sum over buses of customers * interruptions a year / all customers
    SAIDI = the same with their hours,        CAIDI = SAIDI / SAIFI

An island carries the critical share of each bus's load, and so the same share of its customers.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from gridcarve.arrays import Flags, Floats
from gridcarve.model.economics import probabilities
from gridcarve.model.finance import annuity
from gridcarve.model.outage import critical_shares
from gridcarve.reliability.exposure import Harm, sections, suffered, tops
from gridcarve.reliability.fault_tree import FaultTree
from gridcarve.study.injections import Demand, owners
from gridcarve.v1.clustering_pb2 import Clustering
from gridcarve.v1.reliability_pb2 import Indices, NewSwitch, Reliability, WholeCost
from gridcarve.v1.study_pb2 import Study

_COUNT, _HOURS, _HOURS_AT_MEAN_LOAD = _MEASURES = range(3)

Carrying = Callable[[Floats], Floats]
"""For outages of these hours, what an island spares its critical load on average. It has a row for each of: the
interruption, its hours, and its energy over the mean load."""


class Islanding(NamedTuple):
    """Of one microgrid."""

    after_a_fault: Carrying
    without_the_grid: Carrying


class Stakes(NamedTuple):
    """By position in the tree."""

    load_mw: Floats
    """The mean of what it draws."""
    critical_share: Floats

    @classmethod
    def of(cls, study: Study, tree: FaultTree, clustering: Clustering) -> "Stakes":
        demand = Demand(study, tree.topology, clustering)
        levels = [demand.levels(year) for year in study.years]
        pattern_mw, load_mw = demand.groups.pattern_mva.real, np.zeros(len(tree.topology.bus_ids))
        for sign in (1, -1):
            mean_levels = probabilities(study) @ [(sign * own).clip(min=0).mean(axis=1) for own in levels]
            load_mw += (sign * pattern_mw).maximum(0) @ mean_levels
        return cls(load_mw[tree.buses], critical_shares(study, tree.topology, clustering)[tree.buses])


def annual_price(study: Study, capital: float) -> float:
    """Of a switch or a controller."""
    return capital * annuity(study.costs.discount_rate, study.reliability.life_years)


class Assessment:
    """Of one partition. The study is that of `over_project`."""

    def __init__(self, study: Study, tree: FaultTree, clustering: Clustering, has_microgrids: bool) -> None:
        self._study, self._tree, self._stakes = study, tree, Stakes.of(study, tree, clustering)
        self._names = [microgrid.name for microgrid in clustering.microgrids]
        self._owner, parent = owners(tree.topology, clustering)[tree.buses], tree.shape.parent
        self._has_microgrids = has_microgrids
        self._is_boundary = (parent >= 0) & (self._owner != self._owner[parent]) & has_microgrids
        # A substation is taken to have its switch.
        self._needs_switch = self._is_boundary & ~tree.has_switch & (self._owner[parent] >= 0)
        self._before = self._without_islands(tree.has_switch)

    def before(self) -> Reliability:
        tree, result = self._tree, Reliability(before=self._indices(self._before), assumed=self._tree.assumed())
        ids = [tree.topology.bus_ids[bus] for bus in tree.buses.tolist()]
        for row, name in enumerate(self._names):
            result.microgrids.add(name=name, before=self._indices(self._before, self._owner == row))
        for bus, hours in zip(ids, self._before[_HOURS].tolist(), strict=True):
            result.buses.add(bus=bus, hours_before=hours)
        for at in np.flatnonzero(self._needs_switch).tolist():
            branch = tree.topology.feeder.branches[tree.branches[at]].id
            result.new_switches.append(NewSwitch(branch=branch, at_bus=ids[tree.shape.parent[at]], towards_bus=ids[at]))
        return result

    def before_and_after(self, islandings: Sequence[Islanding], equipment_and_energy: float) -> Reliability:
        result, settings = self.before(), self._study.reliability
        after = self._with_islands(islandings) if self._has_microgrids else self._before
        result.after.CopyFrom(self._indices(after))
        for row, microgrid in enumerate(result.microgrids):
            microgrid.after.CopyFrom(self._indices(after, self._owner == row))
        for bus, hours in zip(result.buses, after[_HOURS].tolist(), strict=True):
            bus.hours_after = hours
        controllers = len(np.unique(self._owner[self._stakes.load_mw > 0])) * self._has_microgrids
        parts = {
            "equipment_and_energy": equipment_and_energy,
            "switches": len(result.new_switches) * annual_price(self._study, settings.switch_cost),
            "controllers": controllers * annual_price(self._study, settings.controller_cost),
            "lost_load": result.after.lost_load_cost,
        }
        result.cost.CopyFrom(WholeCost(**parts, total=sum(parts.values())))
        return result

    def _without_islands(self, has_switch: Flags) -> Floats:
        """Shape (measures, buses)."""
        tree, settings = self._tree, self._study.reliability
        parts, anywhere = sections(tree.shape, has_switch), np.arange(len(has_switch))
        lasting = Harm.of(tree, np.sign(tree.switched_hours), np.sign(tree.repair_hours))
        count, _ = suffered(tree.shape, parts, anywhere, lasting)
        hours, _ = suffered(tree.shape, parts, anywhere, Harm.of(tree, tree.switched_hours, tree.repair_hours))
        count += settings.grid_outages_per_year * (settings.grid_outage_hours > 0)
        hours += settings.grid_outages_per_year * settings.grid_outage_hours
        return np.array([count, hours, hours])

    def _with_islands(self, islandings: Sequence[Islanding]) -> Floats:
        tree, settings, has_switch = self._tree, self._study.reliability, self._tree.has_switch | self._is_boundary
        parts, top = sections(tree.shape, has_switch), tops(tree.shape.parent, self._is_boundary)
        left = self._without_islands(has_switch)
        for row, islanding in enumerate(islandings):
            switched, repaired = map(islanding.after_a_fault, (tree.switched_hours, tree.repair_hours))
            of_grid = settings.grid_outages_per_year * islanding.without_the_grid(
                np.array([settings.grid_outage_hours])
            )
            for measure in _MEASURES:
                _, spared = suffered(tree.shape, parts, top, Harm.of(tree, switched[measure], repaired[measure]))
                left[measure] -= (self._owner == row) * self._stakes.critical_share * (spared + of_grid[measure])
        return left.round(12).clip(min=0)

    def _indices(self, by_bus: Floats, counted: Flags | bool = True) -> Indices:
        customers = self._tree.customers * counted
        saifi, saidi_hours = by_bus[[_COUNT, _HOURS]] @ customers / (customers.sum() or 1)
        unserved_mwh = by_bus[_HOURS_AT_MEAN_LOAD] @ (self._stakes.load_mw * counted)
        return Indices(
            customers=customers.sum(),
            saifi=saifi,
            saidi_hours=saidi_hours,
            caidi_hours=saidi_hours / saifi if saifi else 0,
            unserved_mwh=unserved_mwh,
            lost_load_cost=unserved_mwh * self._study.reliability.lost_load_per_mwh,
        )
