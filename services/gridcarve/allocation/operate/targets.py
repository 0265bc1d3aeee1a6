"""What the units must give together in each step, and how far each may go, as the sharing needs to know it."""

import numpy as np

from gridcarve.allocation.fleet import Fleet
from gridcarve.allocation.operate.sharing import Targets
from gridcarve.allocation.operate.supply import Supply, SupplyPlanner
from gridcarve.arrays import Floats, Ints
from gridcarve.model.purchase import POWER

# On a feeder with phases a compensator may always reach this multiple of its first rating.
_LEAST_REACH_WITH_PHASES = 1.5


class YearTargets:
    def __init__(
        self,
        fleet: Fleet,
        sizes: Floats,
        planner: SupplyPlanner,
        supply: Supply,
        demand_mvar: Floats,
        free_batteries: bool,
    ) -> None:
        """With `free_batteries`, a battery may leave its plan to hold a limit."""
        self._fleet, self._planner, self._supply, self._demand_mvar = fleet, planner, supply, demand_mvar
        self._generating = fleet.is_free | fleet.is_fuelled
        self._available_mw = fleet.available_mw(sizes, self._generating)
        self._reach = np.where(fleet.is_battery, sizes[:, POWER], _largest_mvar(fleet))[:, None]
        self._converter_mva = sizes[fleet.var_hosts, POWER]
        self._is_pinned = fleet.is_battery[:, None] & (not free_batteries)

    def at(self, steps: Ints) -> Targets:
        fleet, planner = self._fleet, self._planner
        supply = Supply(*(values[..., steps] for values in self._supply))
        high = np.repeat(fleet.sizes[:, [POWER]], len(steps), axis=1)
        high[self._generating] = self._available_mw[:, steps]
        high[fleet.is_converter_var] = self._converter_mva[:, None]
        low = np.where((fleet.is_compensator | fleet.is_converter_var)[:, None], -high, 0)
        low[fleet.is_battery] = high[fleet.is_battery] = supply.battery_mw
        demand_mw = planner.load_mw[steps] - supply.shed_mw + planner.loss_mw[steps]
        return Targets(
            low=low,
            high=high,
            reach_low=np.where(self._is_pinned, low, -self._reach),
            reach_high=np.where(self._is_pinned, high, self._reach),
            supply_mva=demand_mw - supply.grid_mw + 1j * self._demand_mvar[steps],
            least_supply_mw=demand_mw - planner.import_limit_mw[steps],
            most_supply_mw=demand_mw + planner.export_limit_mw[steps],
            fuelled_mw=supply.fuelled_mw,
        )


def _largest_mvar(fleet: Fleet) -> Floats:
    """How far a compensator may pass its first rating to hold a limit. The other units' entries mean nothing."""
    largest_mvar = np.full(len(fleet), fleet.island.largest_compensator_mvar)
    if fleet.island.topology.has_phases:
        largest_mvar = np.maximum(largest_mvar, _LEAST_REACH_WITH_PHASES * fleet.sizes[:, POWER])
    return np.minimum(fleet.caps[:, POWER], largest_mvar)
