"""Many partitions, screened by an estimate of the costs that differ between them:

    new switches + a controller and an island's own equipment for each microgrid + lost load

How long an island lasts is known only after allocation. So the search is made twice: as if it outlasted every fault,
and as if it did no more than was promised. For each number of microgrids it adds the best boundary, and then moves one
boundary at a time while that helps.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gridcarve.arrays import Flags, Floats, Ints
from gridcarve.clustering.graph import members
from gridcarve.compiled import kernel
from gridcarve.model.economics import unit_costs
from gridcarve.model.finance import site_item
from gridcarve.model.kinds import KINDS
from gridcarve.model.purchase import Purchase
from gridcarve.reliability.exposure import Harm, sections, suffered, tops
from gridcarve.reliability.fault_tree import FaultTree, Shape
from gridcarve.reliability.indices import Stakes, annual_price
from gridcarve.stage import Progress
from gridcarve.v1.outage_pb2 import RIDE_THROUGH_ALONE
from gridcarve.v1.study_pb2 import Study

Boundaries = frozenset[int]
"""The positions in the tree of the buses that begin a microgrid, but for those at a substation."""

_MOST_PLACES = 300
_MOST_ROUNDS = 5
_COUNTS_PAST_THE_BEST = 3
_CENTS = 2


class _Prices(NamedTuple):
    """In a year. The arrays are by position in the tree."""

    hours: Harm
    carried_hours: Harm
    lost_per_hour: Floats
    spared_per_hour: Floats
    switch: Floats
    microgrid: float
    has_load: Flags
    can_host: Flags
    """What a microgrid's island needs."""


class Screen:
    def __init__(self, study: Study, tree: FaultTree, stakes: Stakes, progress: Progress) -> None:
        self._study, self._tree, self._stakes, self._progress = study, tree, stakes, progress
        self._is_member, parent = members(tree.topology)[tree.buses], tree.shape.parent
        self._at_substation = self._is_member & ((parent < 0) | ~self._is_member[parent])
        self._costs: list[dict[Boundaries, float]] = []

    @property
    def screened(self) -> int:
        return len(set().union(*self._costs))

    def best_few(self, most_microgrids: int) -> Iterator[Boundaries]:
        """The best for each number of microgrids in each search, those nearest to its very best first."""
        outage, regrets = self._study.outage, dict[Boundaries, float]()
        for lasting_hours in (np.inf, outage.hours * (outage.ride_through == RIDE_THROUGH_ALONE)):
            best = self._best_by_count(self._prices(lasting_hours), most_microgrids - int(self._at_substation.sum()))
            for boundaries, cost in best.items():
                regrets[boundaries] = min(cost - min(best.values()), regrets.get(boundaries, np.inf))
        return iter(sorted((own for own in regrets if regrets[own] < np.inf), key=regrets.__getitem__))

    def owner(self, boundaries: Boundaries) -> Ints:
        """For each of the feeder's buses: its microgrid, numbered outward, or -1."""
        top = tops(self._tree.shape.parent, self._is_boundary(boundaries))[self._is_member]
        owner = np.full(len(self._tree.topology.bus_ids), -1)
        owner[self._tree.buses[self._is_member]] = np.unique(top, return_inverse=True)[1]
        return owner

    def _best_by_count(self, prices: _Prices, most_boundaries: int) -> dict[Boundaries, float]:
        self._costs.append(costs := dict[Boundaries, float]())

        def cost(boundaries: Boundaries) -> float:
            if boundaries not in costs:
                found = _estimate(self._tree.shape, self._tree.has_switch, self._is_boundary(boundaries), prices)
                costs[boundaries] = round(found, _CENTS)
            return costs[boundaries]

        def with_one_more(boundaries: Boundaries) -> Boundaries:
            self._progress(f"screening partitions: {len(boundaries) + 1} boundaries")
            return min((boundaries | {place} for place in places if place not in boundaries), key=cost)

        places, best = self._places(), [Boundaries()]
        if len(places) > _MOST_PLACES:
            places = _shortlist(places, [cost(Boundaries([place])) for place in places])
        while len(best) <= min(most_boundaries, len(places)):
            best.append(with_one_more(best[-1]))
            for _ in range(_MOST_ROUNDS):
                before = best[-1]
                for place in sorted(before):
                    best[-1] = min(best[-1], with_one_more(best[-1] - {place}), key=cost)
                if best[-1] == before:
                    break
            if len(best) - 1 - np.argmin(list(map(cost, best))) >= _COUNTS_PAST_THE_BEST:
                break
        cost(Boundaries())
        allowed = [own for own in costs if len(own) <= max(most_boundaries, 0)]
        by_count = {self._with_load(own): own for own in sorted(allowed, key=lambda own: (-cost(own), -len(own)))}
        return {by_count[count]: cost(by_count[count]) for count in sorted(by_count)}

    def _with_load(self, boundaries: Boundaries) -> int:
        """The number of such microgrids."""
        return len(np.unique(tops(self._tree.shape.parent, self._is_boundary(boundaries))[self._stakes.load_mw > 0]))

    def _is_boundary(self, boundaries: Boundaries) -> Flags:
        is_boundary = self._at_substation.copy()
        is_boundary[list(boundaries)] = True
        return is_boundary

    def _places(self) -> list[int]:
        """Where a boundary may fall: on the trunk, and at a switch unless the study allows new ones."""
        tree, topology = self._tree, self._tree.topology
        is_open_to_it = (topology.trunk & ~topology.internal)[tree.buses]
        may_part = tree.has_switch.copy()
        if not self._study.clustering.switches_only:
            may_part[tree.branches >= 0] |= topology.impedance_pu[tree.branches[tree.branches >= 0]] != 0
        return np.flatnonzero(
            may_part & is_open_to_it & is_open_to_it[tree.shape.parent] & ~self._at_substation
        ).tolist()

    def _prices(self, lasting_hours: float) -> _Prices:
        study, tree, settings = self._study, self._tree, self._study.reliability
        lost_per_hour, durations = (
            settings.lost_load_per_mwh * self._stakes.load_mw,
            (tree.switched_hours, tree.repair_hours),
        )
        is_alone = study.outage.ride_through == RIDE_THROUGH_ALONE
        is_forbidden = np.isin(tree.buses, tree.topology.indices(study.allocation.forbidden_buses))
        return _Prices(
            hours=Harm.of(tree, *durations),
            carried_hours=Harm.of(tree, *np.minimum(durations, lasting_hours)),
            lost_per_hour=lost_per_hour,
            spared_per_hour=lost_per_hour * self._stakes.critical_share,
            switch=np.where(tree.has_switch | self._at_substation, 0, annual_price(study, settings.switch_cost)),
            microgrid=annual_price(study, settings.controller_cost) + _own_equipment(study) * is_alone,
            has_load=self._stakes.load_mw > 0,
            can_host=(tree.topology.trunk[tree.buses] & ~is_forbidden) | (not is_alone),
        )


def _own_equipment(study: Study) -> float:
    """What one more island adds, in a year: a site for a unit that forms its voltage, and half the least size of it."""
    costs, kinds = unit_costs(study), [kind for kind in KINDS if kind.forms_voltage and kind.is_offered(study)]
    return min(costs[site_item(kind)] + costs[kind.size_field] * Purchase.of(study, kind).least / 2 for kind in kinds)


def _shortlist(places: list[int], costs_alone: list[float]) -> list[int]:
    """Half are those that do best as the only boundary, and half are spread evenly over that ranking."""
    ranked, half = np.array(places)[np.argsort(costs_alone, kind="stable")], _MOST_PLACES // 2
    return np.union1d(ranked[:half], ranked[np.linspace(half, len(ranked) - 1, half).astype(np.int64)]).tolist()


@kernel
def _estimate(shape: Shape, has_switch: Flags, is_boundary: Flags, prices: _Prices) -> float:
    parts, top = sections(shape, has_switch | is_boundary), tops(shape.parent, is_boundary)
    hours, _ = suffered(shape, parts, top, prices.hours)
    _, carried_hours = suffered(shape, parts, top, prices.carried_hours)
    has_load, has_host, cost = np.zeros(len(top), dtype=np.bool_), np.zeros(len(top), dtype=np.bool_), 0.0
    for bus in range(len(top)):
        cost += prices.lost_per_hour[bus] * hours[bus] - prices.spared_per_hour[bus] * carried_hours[bus]
        cost += prices.switch[bus] * is_boundary[bus]
        has_load[top[bus]] |= prices.has_load[bus]
        has_host[top[bus]] |= prices.can_host[bus]
    return np.inf if (has_load & ~has_host).any() else cost + prices.microgrid * has_load.sum()
