"""Keeping the promise to ride through: what is tried for each island, in order.

1. Its sited units, enlarged as far as need be: see reserve.py.
2. If no size of those is enough, or none can form the voltage: one more battery or generator, whichever is cheaper.
3. If the island then breaks a voltage or a rating: its batteries and generators sited for the outage.
"""

from dataclasses import dataclass, replace
from itertools import islice
from typing import NamedTuple

import numpy as np

from gridcarve.allocation.fleet import Fleet, PlacedUnit
from gridcarve.allocation.inherited import Inherited
from gridcarve.allocation.island import Island
from gridcarve.allocation.objective import Objective
from gridcarve.allocation.operate.headroom import Headroom
from gridcarve.allocation.outage.reserve import Secured, secure, with_reserves
from gridcarve.allocation.site.candidates import added_resource
from gridcarve.allocation.site.resource import Placement, Resource, as_units, by_resource
from gridcarve.allocation.site.search import SiteSearch
from gridcarve.allocation.site.slivers import without_slivers
from gridcarve.arrays import Ints
from gridcarve.model.kinds import BATTERY, FUELLED
from gridcarve.model.outage import promised_groups
from gridcarve.model.purchase import POWER
from gridcarve.stage import Progress

_STARTS = 3
_FIRST_SIZE = 0.005
"""Of the island's whole power: the rating from which an added unit grows."""


class _Way(NamedTuple):
    placements: list[Placement]
    """Of one island's microgrids."""
    secured: Secured

    @property
    def rank(self) -> tuple[bool, float, float]:
        """The less the better."""
        return not self.secured.is_enough, self.secured.hours_broken, self.secured.added_annual_cost


@dataclass(frozen=True)
class Promise:
    on_grid: Island
    objective: Objective
    inherited: Inherited
    headroom: Headroom
    progress: Progress

    def keep(self, placements: list[Placement]) -> tuple[list[PlacedUnit], list[Secured]]:
        """The units, with their least sizes and reserves, and the islands that have something to carry."""
        conditions, units, all_secured = self.on_grid.conditions, list[PlacedUnit](), []
        for group in promised_groups(conditions.study, conditions.plan.clustering):
            own = [placement for placement in placements if placement.resource.microgrid in group]
            if group[0] in self.on_grid.microgrids and (way := self._best_way(own, group)):
                all_secured.append(way.secured.numbered_from(len(units)))
                units += with_reserves(as_units(way.placements), way.secured)
            else:
                units += as_units(own)
        return units, all_secured

    def _best_way(self, placements: list[Placement], group: Ints) -> _Way | None:
        if not (best := self._tried(placements, group)):
            return None
        cut_off = best.secured.flows.island
        if not best.secured.is_enough:
            ways = [
                self._tried(placements + self._sited([added], cut_off), group) for added in self._additions(cut_off)
            ]
            best = min([best, *filter(None, ways)], key=lambda way: way.rank)
        if best.secured.hours_broken:
            firm = [resource for resource in by_resource(best.placements) if resource.kind.forms_voltage]
            others = [placement for placement in best.placements if placement.resource not in firm]
            moved = self._tried(others + self._sited(firm, cut_off), group)
            best = min(best, moved or best, key=lambda way: way.rank)
        return best

    def _tried(self, placements: list[Placement], group: Ints) -> _Way | None:
        fleet = Fleet(self.on_grid, as_units(placements))
        secured = secure(fleet, group, self.inherited, self.headroom, self.progress)
        return _Way(placements, secured) if secured else None

    def _additions(self, cut_off: Island) -> list[Resource]:
        """One of each kind that can form the voltage, in the first microgrid that may take it."""
        power_mw, additions = _FIRST_SIZE * cut_off.scale_mva, list[Resource]()
        for kind in (BATTERY, *FUELLED):
            sizes = power_mw * np.array([cut_off.conditions.study.outage.hours if kind is BATTERY else 1, 1])
            allowed = (added_resource(self.on_grid, row, kind, sizes) for row in cut_off.microgrids.tolist())
            additions += islice(filter(None, allowed), 1)
        return additions

    def _sited(self, resources: list[Resource], cut_off: Island) -> list[Placement]:
        """As if they alone carried the critical load all year."""
        all_mw = sum(own.sizes[POWER] for own in resources)
        in_outage = {replace(own, output=cut_off.load_mva.real * own.sizes[POWER] / all_mw): own for own in resources}
        weights, hours = self.objective.quadratic(cut_off), cut_off.conditions.yearly_hours
        found = SiteSearch(cut_off, list(in_outage)).best(weights, hours, _STARTS, self.progress)
        return [own._replace(resource=in_outage[own.resource]) for own in without_slivers(cut_off, found)]
