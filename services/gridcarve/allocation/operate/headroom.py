"""As little of the headroom as serves the load and its losses.

sized <= placed <= sized * (1 + headroom)   [37-42]
"""

from typing import NamedTuple

import numpy as np

from gridcarve.allocation.conditions import Conditions
from gridcarve.allocation.fleet import Fleet
from gridcarve.allocation.operate.growth import least_sizes
from gridcarve.allocation.operate.supply import SupplyPlanner
from gridcarve.arrays import Floats
from gridcarve.model.installed import installed_sizes
from gridcarve.model.sizes import power_column, size_column, stated_bounds
from gridcarve.network.controls import Controls
from gridcarve.network.flow import PowerFlow
from gridcarve.network.gauges import BranchGauges

_LEAST_DEFAULT = 0.05
_WIDEST = 10.0
"""So wide because a microgrid that lives on existing generation may have had very little sized to grow from."""
_NO_SHORTFALL_HOURS = 1e-7
"""At the island's whole power."""
_NEARLY_AS_GOOD = 1.01
"""Where no size cures a shortfall, it is brought within this multiple of the least that it can be."""


class Headroom(NamedTuple):
    allowed: float
    widest: float
    """What repair may widen it to."""

    def never_widened(self) -> "Headroom":
        return Headroom(self.allowed, self.allowed)


def allowed_headroom(conditions: Conditions) -> Headroom:
    """The user's, or the share of the peak load that the feeder loses with nothing installed."""
    if (settings := conditions.study.allocation).HasField("headroom"):
        return Headroom(settings.headroom, settings.headroom)
    peak = conditions.load_mw.argmax()
    flow = PowerFlow(Controls(conditions.on_grid_circuit), conditions.load_pattern_mva)
    (solved,) = flow.solve(flow.as_built(conditions.load_levels[:, [peak]]))
    _, loss_mw = BranchGauges(flow.circuit).read(solved.state_pu)
    is_known = solved.converged.all() and conditions.load_mw[peak] > 0
    default = max(_LEAST_DEFAULT, loss_mw.sum() / conditions.load_mw[peak] if is_known else 0)
    return Headroom(default, max(default, _WIDEST))


def grow_until_enough(fleet: Fleet, planner: SupplyPlanner, sizes: Floats, headroom: Headroom) -> Floats:
    """`sizes`, or larger ones if they fall short. They stay within the user's size limits if that is enough."""
    negligible_mwh = _NO_SHORTFALL_HOURS * fleet.island.scale_mva
    if (shortfall_mwh := planner.shortfall_mwh(sizes)) <= negligible_mwh:
        return sizes
    allowed = largest_sizes(fleet, headroom.allowed)
    for most in (
        fleet.rounded_down(np.minimum(allowed, size_limits(fleet))),
        allowed,
        largest_sizes(fleet, headroom.widest),
    ):
        if planner.shortfall_mwh(np.maximum(sizes, most)) <= negligible_mwh:
            return least_sizes(fleet, sizes, most, lambda trial: planner.shortfall_mwh(trial) <= negligible_mwh)
    reachable_mwh = planner.shortfall_mwh(np.maximum(sizes, allowed)) * _NEARLY_AS_GOOD + negligible_mwh
    if shortfall_mwh <= reachable_mwh:
        return sizes
    return least_sizes(fleet, sizes, allowed, lambda trial: planner.shortfall_mwh(trial) <= reachable_mwh)


def largest_sizes(fleet: Fleet, headroom: float) -> Floats:
    """With this headroom, as far as each unit's bus can take it."""
    largest = np.minimum(fleet.sizes * (1 + headroom), np.maximum(fleet.caps, fleet.sizes))
    largest = np.maximum(fleet.rounded_down(largest), fleet.rounded_up(fleet.sizes))
    return np.where(fleet.is_sized[:, None], largest, fleet.sizes)


def size_limits(fleet: Fleet) -> Floats:
    """Each unit's part of what `sizing.limits` allows its microgrid."""
    conditions, limits = fleet.island.conditions, np.full(fleet.sizes.shape, np.inf)
    upper = stated_bounds(conditions.study, [own.name for own in conditions.plan.clustering.microgrids]).upper
    upper += installed_sizes(conditions.study, conditions.plan.clustering)
    for number in np.flatnonzero(fleet.is_sized).tolist():
        unit, total = fleet.placed[number], fleet.sizes[fleet.siblings(number)].sum(axis=0)
        most = upper[unit.microgrid, [size_column(unit.kind), power_column(unit.kind)]]
        has_size = unit.sizes > 0
        limits[number, has_size] = most[has_size] * unit.sizes[has_size] / total[has_size]
    return limits
