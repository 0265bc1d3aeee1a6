"""The sizes and the reserves with which sited units ride through every outage, under AC power flow.

Sizing counted active power alone. The island's flows add losses, reactive power and unbalance, so:

1. Solve the island in every step, to learn those.
2. If power or energy now falls short, grow the batteries and generators by the least that cures it, and go back to 1.
3. Hand each battery its share of the reserve, which normal operation then keeps.

Compensators are not counted on, since operation has yet to settle their ratings.
"""

from copy import copy
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gridcarve.allocation.fleet import Fleet, PlacedUnit
from gridcarve.allocation.inherited import Inherited
from gridcarve.allocation.operate.growth import annual_cost, least_sizes
from gridcarve.allocation.operate.headroom import Headroom, largest_sizes
from gridcarve.allocation.outage.island_flows import FLAT_OUT, ROUNDING, SPARING, IslandFlows
from gridcarve.arrays import Floats, Ints
from gridcarve.model.outage import fuel_store_mwh, steps_in
from gridcarve.model.outage_energy import reserves
from gridcarve.stage import Progress

_MOST_GROWTHS = 4
# Larger units change the flows a little. So they are grown for flows this much worse, and the reserve is kept for them.
_CAUTION_IN_GROWING, _CAUTION_IN_RESERVES = 1.02, 1.005
_WIDEST_HEADROOM = 1000.0
"""Unless the study sets one. A unit that only has to form the voltage may have been sized at next to nothing."""


class Secured(NamedTuple):
    flows: IslandFlows
    sizes: Floats
    """Of its fleet. The plan may build more, and can then run the island as if it had not."""
    reserve_mwh: Floats
    """That the outage from each step needs, of the batteries as one."""
    is_enough: bool

    @property
    def added_annual_cost(self) -> float:
        """Of what was not sized."""
        fleet = self.flows.fleet
        sized = np.where(fleet.is_added[:, None], 0, fleet.sizes)
        return annual_cost(fleet, self.sizes) - annual_cost(fleet, sized)

    def numbered_from(self, first_row: int) -> "Secured":
        """For a fleet in which other units come before this island's."""
        flows = copy(self.flows)
        flows.rows = [first_row + row for row in flows.rows]
        return self._replace(flows=flows)

    @property
    def hours_broken(self) -> float:
        return float(self.flows.breaks_limits @ self.flows.island.conditions.yearly_hours)


def secure(fleet: Fleet, group: Ints, inherited: Inherited, headroom: Headroom, progress: Progress) -> Secured | None:
    """One island of the fleet's, unless it has no critical load."""
    flows = IslandFlows(fleet, np.where(fleet.is_sized[:, None], fleet.sizes, 0), group, inherited)
    if not flows.has_load:
        return None
    sizes = _grown(flows, _WIDEST_HEADROOM if headroom.widest > headroom.allowed else headroom.allowed, progress)
    reserve_mwh, is_enough = _needs(flows, sizes, _CAUTION_IN_RESERVES)
    return Secured(flows, sizes, reserve_mwh, is_enough and flows.fleet.forming_unit is not None)


def with_reserves(units: list[PlacedUnit], secured: Secured) -> list[PlacedUnit]:
    """The units that it was found for, each with the least sizes and the reserve that the island needs of it."""
    flows, sizes, units = secured.flows, secured.sizes, units.copy()
    after_each_step = [np.roll(secured.reserve_mwh[year], -1) for year in flows.island.conditions.years]
    floor_mwh = np.minimum(np.concatenate(after_each_step), flows.usable_mwh(sizes))
    shares = dict(zip(np.flatnonzero(flows.fleet.is_battery).tolist(), flows.battery_shares(sizes), strict=True))
    for own, row in enumerate(flows.rows):
        units[row] = replace(units[row], least_sizes=sizes[own], reserve_mwh=shares.get(own, 0) * floor_mwh)
    return units


def _grown(flows: IslandFlows, headroom: float, progress: Progress) -> Floats:
    fleet, every_step = flows.fleet, np.ones(len(flows.steps), dtype=bool)
    sizes = fleet.rounded_up(fleet.sizes)
    if fleet.forming_unit is None:
        return sizes
    most = np.where(fleet.is_added[:, None], largest_sizes(fleet, _WIDEST_HEADROOM), largest_sizes(fleet, headroom))
    most = np.where(fleet.can_form[:, None], most, sizes)
    flows.examine(sizes, (FLAT_OUT, SPARING), every_step, progress)
    # Where no size is enough, such as for lack of fuel, nothing is built in vain.
    can_be_enough = _needs(flows, most, _CAUTION_IN_GROWING)[1]
    for _ in range(_MOST_GROWTHS):
        if can_be_enough:
            progress("enlarging the units for the islands")
            sizes = _cheapest_enough(flows, most)
        flows.examine(sizes, (FLAT_OUT, SPARING), every_step, progress)
        if _needs(flows, sizes, _CAUTION_IN_RESERVES)[1]:
            break
        can_be_enough = _needs(flows, most, _CAUTION_IN_GROWING)[1]
        if not can_be_enough:
            break
    return sizes


def _cheapest_enough(flows: IslandFlows, most: Floats) -> Floats:
    """Of growing batteries and generators together, or either alone.

    With phases, the unit that forms the voltage may need far more than its like, so it is also tried apart.
    """
    fleet = flows.fleet
    first = fleet.rounded_up(fleet.sizes)

    def is_enough(sizes: Floats) -> bool:
        return _needs(flows, sizes, _CAUTION_IN_GROWING)[1]

    ways = [None, fleet.forming_unit] if flows.island.topology.has_phases else [None]
    ceilings = [most]
    if fleet.is_battery.any() and fleet.is_fuelled.any():
        ceilings += [np.where(grows[:, None], most, first) for grows in (fleet.is_battery, fleet.is_fuelled)]
    ceilings = list(filter(is_enough, ceilings))
    tried = [least_sizes(fleet, first, ceiling, is_enough, apart) for ceiling in ceilings for apart in ways]
    return min(tried, key=lambda sizes: annual_cost(fleet, sizes))


def _needs(flows: IslandFlows, sizes: Floats, caution: float) -> tuple[Floats, bool]:
    """The reserve for the outage from each step, and whether these sizes are enough for all of them."""
    island, conditions = flows.island, flows.island.conditions
    able, usable_mwh = flows.capability(sizes, caution), flows.usable_mwh(sizes)
    store_mwh, rounding = fuel_store_mwh(conditions.study, len(island.microgrids)), ROUNDING * island.scale_mva / 2
    reserve_mwh, is_enough = np.empty(conditions.steps), not able.lacks_mvar.any()
    for year in conditions.years:
        falls = flows.falls(able, year)
        count = steps_in(conditions.study.outage.hours, conditions.step_hours[year.start])
        needs = reserves(falls, count, usable_mwh, store_mwh, flows.battery)
        reserve_mwh[year] = needs.level
        short = max(falls.short_mw.max(), needs.level.max() - usable_mwh, needs.fuel_when_full.max() - store_mwh)
        is_enough &= bool(short <= rounding)
    return reserve_mwh, is_enough
