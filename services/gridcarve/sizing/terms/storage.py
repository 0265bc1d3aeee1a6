"""The battery. `level` is its energy above the lowest level, at the end of a step, and the year is a cycle.

level[t] = level[t - 1] + hours * (charge * charge efficiency - discharge / discharge efficiency)   [10]
level <= (soc_max - soc_min) * size                                                                 [11]
charge + discharge <= converter                                          [15], and the convex hull of [12]
"""

import numpy as np

from gridcarve.arrays import Floats
from gridcarve.compiled import add, inlined, kernel
from gridcarve.model.battery import Battery
from gridcarve.model.kinds import BATTERY
from gridcarve.model.sizes import columns_of
from gridcarve.sizing.terms.term import PooledIsland, ScenarioProgram, ShadowPrices, Term

ENERGY_COLUMN, CONVERTER_COLUMN = columns_of(BATTERY)


class Storage(Term):
    def add_to_lp(self, lp: ScenarioProgram) -> None:
        battery, period = lp.problem.battery, lp.scenario.period
        charge, discharge, level_mwh = lp.flow("charge"), lp.flow("discharge"), lp.flow("level")
        lp.supply += discharge - charge
        previous_step = np.roll(np.arange(period.steps), 1)
        stored = battery.charge_efficiency * charge - 1 / battery.discharge_efficiency * discharge
        lp.program.equal(level_mwh, level_mwh[:, previous_step] + period.step_hours * stored)
        lp.program.at_most(level_mwh, battery.usable_share * lp.size(ENERGY_COLUMN))
        lp.program.at_most(charge + discharge, lp.size(CONVERTER_COLUMN))

    def offer(self, island: PooledIsland) -> None:
        island.converter_mw = island.total_sizes[CONVERTER_COLUMN]
        island.usable_energy = island.total_sizes[ENERGY_COLUMN] * usable_energy_per_mwh(island)

    def earn(self, island: PooledIsland, prices: ShadowPrices, earnings: Floats) -> None:
        by_energy, by_converter = _earn(prices.power, prices.stored, island.problem.battery)
        earnings[:, ENERGY_COLUMN] = by_energy * usable_energy_per_mwh(island)
        earnings[:, CONVERTER_COLUMN] = by_converter


def usable_energy_per_mwh(island: PooledIsland) -> float:
    """In MW-steps."""
    return island.problem.battery.usable_share / island.scenario.period.step_hours


@inlined
def converter_earning(price: float, value: float, battery: Battery) -> float:
    """Of one MW in one step: the best of charging, discharging and resting."""
    return max(value * battery.charge_efficiency - price, price - value / battery.discharge_efficiency, 0.0)


@kernel
def _earn(price: Floats, value: Floats, battery: Battery) -> tuple[float, float]:
    """Of room, which earns each rise in the value of stored energy, and of the converter."""
    by_energy = max(value[0] - value[-1], 0.0)
    for i in range(len(value) - 1):
        by_energy = add(by_energy, max(value[i + 1] - value[i], 0.0))
    by_converter = 0.0
    for i in range(len(price)):
        by_converter = add(by_converter, converter_earning(price[i], value[i], battery))
    return by_energy, by_converter
