"""What one scenario says about an island's sizes, when its microgrids act as one pool with one battery.

Any prices for power and for stored energy give, by duality, a bound that is linear in the sizes: a cut.
"""

from typing import NamedTuple

import numpy as np

from gridcarve.arrays import Floats
from gridcarve.compiled import kernel
from gridcarve.sizing.limits import Size
from gridcarve.sizing.problem import Problem, Scenario
from gridcarve.sizing.stack import FREE, GENERATOR, IMPORT, SHED, UNSOLD, Battery, add, clear, offers, stored
from gridcarve.sizing.storage import storage_levels, storage_values
from gridcarve.study.economics import HOURS_PER_YEAR


class Plane(NamedTuple):
    """A cut, by its value at the sizes tried and its slope in each of them."""

    value: float
    slopes: Floats


class Pool:
    """An island with given sizes in one scenario."""

    def __init__(self, problem: Problem, scenario: Scenario, sizes: Floats) -> None:
        self._problem, self._scenario, self._sizes = problem, scenario, sizes
        battery_mwh, self.converter_mw, generator_mw = sizes[:, Size.BATTERY_MWH :].sum(axis=0).tolist()
        self._room_per_mwh = problem.battery.usable / scenario.period.step_hours
        self.room = battery_mwh * self._room_per_mwh
        self.supply_mw = _pooled(*scenario[2:], sizes)
        self.supply_mw[UNSOLD], self.supply_mw[IMPORT] = problem.export_limit_mw, problem.import_limit_mw
        self.supply_mw[GENERATOR] = generator_mw

    def spill_cost(self) -> Plane:
        """The curtailment charge on all that is available beyond the load; marginal prices carry the rest of it."""
        scenario, slopes = self._scenario, np.zeros_like(self._sizes)
        if not (charge := self._problem.study.costs.curtailment_per_mwh * HOURS_PER_YEAR / self.supply_mw.shape[1]):
            return Plane(0, slopes)
        slopes[:, Size.PV_MW], slopes[:, Size.WIND_MW] = scenario.pv_pu.sum(axis=1), scenario.wind_pu.sum(axis=1)
        spilled = np.vdot(slopes, self._sizes) + scenario.existing_mw.sum() - self.supply_mw[SHED].sum()
        return Plane(charge * spilled, charge * slopes)

    def supply_cost(self) -> Plane:
        """The least yearly cost of the energy bought, burnt or shed, less what is sold [5]."""
        merit, battery = self._scenario.period.merit, self._problem.battery
        offered = offers(merit, self.supply_mw, self.converter_mw, battery)
        value = storage_values(offered, self.room)
        price, cost = clear(merit, self.supply_mw, offered, battery, value)
        slopes = self._slopes(0, price, value, merit.price[GENERATOR, 0])
        storage = [Size.BATTERY_MWH, Size.BATTERY_CONVERTER_MW]
        hours = HOURS_PER_YEAR / len(price)
        return Plane(hours * (cost + np.vdot(slopes[:, storage], self._sizes[:, storage])), hours * slopes)

    def stored_mwh(self) -> Floats:
        """The energy above the lowest level after each step of the cheapest dispatch."""
        period, battery = self._scenario.period, self._problem.battery
        offered = offers(period.merit, self.supply_mw, self.converter_mw, battery)
        absorbed = np.minimum(self.supply_mw[SHED] + self.supply_mw[UNSOLD], self.converter_mw)
        absorbed /= battery.discharge_efficiency
        return storage_levels(offered, self.room, storage_values(offered, self.room), absorbed) * period.step_hours

    def shortfalls(self) -> list[Plane]:
        """The worst step, the deepest drawdown and the year's balance, for those of them that leave load unserved.

        Each is scaled to how much every size would have to grow.
        """
        if self._problem.may_shed or self._problem.import_limit_mw >= self.supply_mw[SHED].max():
            return []
        battery, planes = self._problem.battery, []
        spare_mw, step, start, stop, drawdown, deficit = _strain(self.supply_mw, self.converter_mw, battery)
        if (short_mw := -spare_mw[step] - self.converter_mw) > 0:
            planes.append(Plane(short_mw, self._slopes(step, np.ones(1), np.zeros(1), 0.0)))
        for short, first, last, ends in ((drawdown - self.room, start, stop, 1), (deficit, 0, len(spare_mw), 0)):
            if short > 0:
                price = _window_prices(spare_mw, first, last, self.converter_mw, battery)
                slopes = self._slopes(first, price, np.ones(len(price)), 0.0)
                slopes[:, Size.BATTERY_MWH] = -self._room_per_mwh * ends
                planes.append(Plane(short, slopes))
        return [Plane(short / scale, slopes / scale) for short, slopes in planes for scale in [-slopes.sum()]]

    def _slopes(self, start: int, price: Floats, value: Floats, fuel: float) -> Floats:
        scenario = self._scenario
        slopes = _earnings(
            scenario.pv_pu, scenario.wind_pu, self._sizes, self._problem.battery, start, price, value, fuel
        )
        slopes[:, Size.BATTERY_MWH] *= self._room_per_mwh
        return -slopes


@kernel
def _pooled(load_mw: Floats, existing_mw: Floats, pv_pu: Floats, wind_pu: Floats, sizes: Floats) -> Floats:
    """Sources by steps, with the free supply [8, 9, 13, 14] and the load filled in."""
    supply_mw = np.zeros((5, load_mw.shape[1]))
    for row in range(len(sizes)):
        pv_mw, pv_limit_mw, wind_mw, wind_limit_mw = sizes[row, 0], sizes[row, 1], sizes[row, 2], sizes[row, 3]
        for step in range(load_mw.shape[1]):
            new_mw = min(pv_mw * pv_pu[row, step], pv_limit_mw) + min(wind_mw * wind_pu[row, step], wind_limit_mw)
            supply_mw[FREE, step] += new_mw + existing_mw[row, step]
            supply_mw[SHED, step] += load_mw[row, step]
    return supply_mw


@kernel
def _strain(supply_mw: Floats, converter_mw: float, battery: Battery) -> tuple[Floats, int, int, int, float, float]:
    """With every source but shedding flat out: the spare power, the step with least, the deepest drawdown's
    window and depth, and the energy that the year lacks. A window may run on past the year's end."""
    steps = supply_mw.shape[1]
    spare_mw, worst, deficit = np.empty(steps), 0, 0.0
    depth, since, deepest, start, stop = 0.0, 0, 0.0, 0, 0
    for count in range(2 * steps):
        step = count if count < steps else count - steps
        if count >= steps and (since >= steps or deficit > 0):
            break
        spare = supply_mw[FREE, step] + supply_mw[IMPORT, step] + supply_mw[GENERATOR, step] - supply_mw[SHED, step]
        spare_mw[step] = spare
        if spare < spare_mw[worst]:
            worst = step
        change = stored(min(spare, converter_mw), battery)
        deficit -= change * (count < steps)
        depth -= change
        if depth <= 0:
            depth, since = 0.0, count + 1
        elif depth > deepest and count - since < steps:
            deepest, start, stop = depth, since, count + 1
    return spare_mw, worst, start, stop, deepest, deficit


@kernel
def _window_prices(spare_mw: Floats, start: int, stop: int, converter_mw: float, battery: Battery) -> Floats:
    """The stored energy that one more MW would save or add, in each step of a window."""
    price = np.empty(stop - start)
    for i in range(len(price)):
        spare = spare_mw[start + i - len(spare_mw)]
        price[i] = 1 / battery.discharge_efficiency if spare < 0 else battery.charge_efficiency * (spare < converter_mw)
    return price


@kernel
def _earnings(
    pv_pu: Floats,
    wind_pu: Floats,
    sizes: Floats,
    battery: Battery,
    start: int,
    price: Floats,
    value: Floats,
    fuel: float,
) -> Floats:
    """What one more unit of each size would earn at these prices, which run from step `start` round the year."""
    earnings, steps = np.empty_like(sizes), pv_pu.shape[1]
    storing, converting, generating = max(value[0] - value[-1], 0.0), 0.0, 0.0
    for i in range(len(value) - 1):
        storing = add(storing, max(value[i + 1] - value[i], 0.0))
    for i in range(len(price)):
        charging, discharging = value[i] * battery.charge_efficiency, value[i] / battery.discharge_efficiency
        converting = add(converting, max(charging - price[i], price[i] - discharging, 0.0))
        generating = add(generating, max(price[i] - fuel, 0.0))
    for row in range(len(sizes)):
        for size, profile in ((0, pv_pu[row]), (2, wind_pu[row])):
            size_mw, limit_mw, resource, converter = sizes[row, size], sizes[row, size + 1], 0.0, 0.0
            for output_pu, worth in ((profile[start:], price[: steps - start]), (profile, price[steps - start :])):
                for i in range(len(worth)):
                    clipped = size_mw * output_pu[i] > limit_mw
                    resource = add(resource, 0.0 if clipped else max(worth[i], 0.0) * output_pu[i])
                    converter = add(converter, max(worth[i], 0.0) if clipped else 0.0)
            earnings[row, size], earnings[row, size + 1] = resource, converter
        earnings[row, 4], earnings[row, 5], earnings[row, 6] = storing, converting, generating
    return earnings
