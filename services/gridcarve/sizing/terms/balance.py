"""The power balance, which ties the other terms together.

supply + exchange = load,  in each microgrid and step   [6]
the exchanges within an island add up to 0              [7, 19]

Payments for exchange cancel, and so an island can be taken as one bus.

Its cuts come from duality. Put any price on power, and any value on stored energy. Then what the load would pay, less
what every source and the battery could earn, is linear in the sizes and never above the cost. So an error in finding
the best prices could slow the proof, but not fake it.
"""

from typing import NamedTuple

import numpy as np

from gridcarve.arrays import Floats
from gridcarve.compiled import kernel
from gridcarve.model.battery import Battery, stored_mw
from gridcarve.model.merit_order import FIRST_FUELLED, FREE, IMPORT, SHED
from gridcarve.sizing.decomposition.offers import clear_market, storage_offers
from gridcarve.sizing.decomposition.sweep import storage_values
from gridcarve.sizing.terms.peaks import shave_peaks
from gridcarve.sizing.terms.storage import CONVERTER_COLUMN, ENERGY_COLUMN, usable_energy_per_mwh
from gridcarve.sizing.terms.term import Plane, PooledIsland, ScenarioProgram, ShadowPrices, Term


class PowerBalance(Term):
    def add_to_lp(self, lp: ScenarioProgram) -> None:
        problem = lp.problem
        if len(problem.islands) < len(problem.names):
            exchange = lp.program.variables(lp.shape, lower=-np.inf)
            lp.supply += exchange
            for members in problem.islands:
                lp.program.equal(exchange[members].total(), 0)
        lp.program.equal(lp.supply, lp.scenario.load_mw)

    def cost_cut(self, island: PooledIsland) -> Plane | None:
        """The least cost of the energy that is bought, burnt or shed, less what is sold [5]."""
        if not island.problem.has_priced_energy:
            return None
        period, battery = island.scenario.period, island.problem.battery
        if charges := period.prices.demand:
            _, price, value, cost, unresolved = shave_peaks(island, charges)
        else:
            offers = storage_offers(period.merit_order, island.offered_mw, island.converter_mw, battery)
            value, unresolved = storage_values(offers, island.usable_energy, island.floor), 0
            price, cost = clear_market(
                period.merit_order.price_per_mwh, island.offered_mw, offers.margin, battery, value
            )
        earnings = island.earnings(ShadowPrices(first_step=0, power=price, stored=value, in_money=True))
        for column in () if charges else (ENERGY_COLUMN, CONVERTER_COLUMN):
            cost -= earnings[0, column] * island.total_sizes[column]
        if island.reserves:  # Where the value of stored energy falls, the floor is what holds the level up.
            floor = island.floor_cut(falls := np.maximum(value - np.roll(value, -1), 0))
            counted_already = float(falls @ island.floor) if charges else 0
            cost, earnings = cost - counted_already + floor.value, earnings - floor.slopes
        return Plane(period.yearly_hours * cost, -period.yearly_hours * earnings, period.yearly_hours * unresolved)

    def shortfall_cuts(self, island: PooledIsland) -> list[Plane]:
        """With every source flat out, the load is served unless one of these three falls short."""
        problem, load_mw = island.problem, island.offered_mw[SHED]
        if problem.may_shed or (problem.grid_limits.import_mw and problem.grid_limits.import_mw >= load_mw.max()):
            return []
        strain, planes = _strain(island.offered_mw, island.converter_mw, island.floor, problem.battery), []

        # The worst step: -spare <= converter
        if (short_mw := -strain.spare_mw[strain.worst_step] - island.converter_mw) > 0:
            prices = ShadowPrices(strain.worst_step, power=np.ones(1), stored=np.zeros(1), in_money=False)
            planes.append(Plane(short_mw, -island.earnings(prices)))

        # The deepest drawdown: the fall of the level over that window + the floor at its end <= usable energy
        if (short := strain.drawdown - island.usable_energy) > 0:
            slopes = _window_slopes(island, strain.spare_mw, strain.drawdown_start, strain.drawdown_stop)
            slopes[:, ENERGY_COLUMN] = -usable_energy_per_mwh(island)
            if island.reserves:
                last_step = (strain.drawdown_stop - 1) % len(load_mw)
                floor = island.floor_cut(1.0 * (np.arange(len(load_mw)) == last_step))
                short, slopes = short - island.floor[last_step] + floor.value, slopes + floor.slopes
            planes.append(Plane(short, slopes))

        # The year: the fall of the level over all of it <= 0
        if strain.yearly_deficit > 0:
            planes.append(Plane(strain.yearly_deficit, _window_slopes(island, strain.spare_mw, 0, len(load_mw))))
        return planes


class _Strain(NamedTuple):
    """With every source but shedding flat out, and the battery storing all that it can."""

    spare_mw: Floats
    worst_step: int
    drawdown: float
    """With the floor at its end."""
    drawdown_start: int
    drawdown_stop: int
    """It may be past the year's end."""
    yearly_deficit: float


@kernel
def _strain(offered_mw: Floats, converter_mw: float, floor: Floats, battery: Battery) -> _Strain:
    steps = offered_mw.shape[1]
    spare_mw = offered_mw[FREE] + offered_mw[IMPORT] - offered_mw[SHED]
    for source in range(FIRST_FUELLED, SHED):
        spare_mw += offered_mw[source]

    worst_step, yearly_deficit = 0, 0.0
    depth, last_full = 0.0, 0
    deepest, start, stop = 0.0, 0, 0
    for count in range(2 * steps):  # the second lap finishes a drawdown that runs over New Year
        step = count if count < steps else count - steps
        if count >= steps and (last_full >= steps or yearly_deficit > 0):
            break
        if spare_mw[step] < spare_mw[worst_step]:
            worst_step = step
        rise = stored_mw(min(spare_mw[step], converter_mw), battery)
        yearly_deficit -= rise * (count < steps)
        depth -= rise
        if depth <= 0:
            depth, last_full = 0.0, count + 1
        elif depth + floor[step] > deepest and count - last_full < steps:
            deepest, start, stop = depth + floor[step], last_full, count + 1
    return _Strain(spare_mw, worst_step, deepest, start, stop, yearly_deficit)


def _window_slopes(island: PooledIsland, spare_mw: Floats, start: int, stop: int) -> Floats:
    """Of the fall of the level over a window. Stored energy has the value 1 throughout."""
    battery = island.problem.battery
    power = _stored_per_mw(
        spare_mw, start, stop, island.converter_mw, battery.charge_efficiency, battery.discharge_efficiency
    )
    return -island.earnings(ShadowPrices(start, power, stored=np.ones(len(power)), in_money=False))


@kernel
def _stored_per_mw(
    spare_mw: Floats, start: int, stop: int, converter_mw: float, charge_efficiency: float, discharge_efficiency: float
) -> Floats:
    """The stored energy that one more MW would save or add, in each step of a window."""
    stored = np.empty(stop - start)
    for i in range(len(stored)):
        spare = spare_mw[start + i - len(spare_mw)]  # a negative index wraps round the year
        stored[i] = 1 / discharge_efficiency if spare < 0 else charge_efficiency * (spare < converter_mw)
    return stored
