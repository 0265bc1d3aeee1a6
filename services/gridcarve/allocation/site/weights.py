"""The objective's weights, where the study gives none.

The paper's are each 1 over its own term's minimum on the day of the highest load [24]. By money, they are prices.
"""

from typing import NamedTuple

import numpy as np

from gridcarve.allocation.conditions import Conditions
from gridcarve.allocation.fleet import Fleet
from gridcarve.allocation.island import Island
from gridcarve.allocation.objective import Objective
from gridcarve.allocation.site.resource import as_units
from gridcarve.allocation.site.search import SiteSearch
from gridcarve.arrays import Floats, Ints
from gridcarve.model.clock import HOURS_PER_DAY, HOURS_PER_YEAR
from gridcarve.model.economics import unit_costs
from gridcarve.model.finance import site_item
from gridcarve.model.kinds import COMPENSATOR, KINDS
from gridcarve.model.tariff import end_to_end
from gridcarve.stage import Progress
from gridcarve.v1.allocation_pb2 import WEIGH_BY_MONEY, Weights

# A minimum of 0 would divide, so each has a floor.
_LEAST_LOSS_SHARE = 1e-4
_LEAST_DEVIATION_PU = 1e-4
_LEAST_COMPENSATOR_SHARE = 0.01
_LEAST_PRICE_PER_MWH = 1.0
_DEVIATION_BY_MONEY = 0.01
"""Of the paper's weight against losses. A voltage within its limits has no price, and only breaks ties."""
_DAYS_PER_YEAR = HOURS_PER_YEAR / HOURS_PER_DAY


class _Terms(NamedTuple):
    loss_mwh: float
    deviation_pu: float
    compensator_mvar: float


def weighted_objective(searches: dict[Island, SiteSearch], progress: Progress) -> Objective:
    """A weight that the study gives stays as it is."""
    conditions = next(iter(searches)).conditions
    hours = conditions.peak_day_hours()
    minima = np.sum([_minima(island, search, hours, progress) for island, search in searches.items()], axis=0)
    customer_hours = HOURS_PER_DAY * sum(len(island.customers) for island in searches)
    peak_mva = np.abs(np.sum([island.load_mva for island in searches], axis=0)).max() or 1
    energy_mwh = abs(conditions.load_mw @ hours) or peak_mva
    floors = _Terms(
        _LEAST_LOSS_SHARE * energy_mwh, _LEAST_DEVIATION_PU * customer_hours, _LEAST_COMPENSATOR_SHARE * peak_mva
    )
    least = _Terms(*np.maximum(minima, floors))
    weights = Weights(
        loss_per_mwh=1 / least.loss_mwh,
        deviation_per_pu=1 / least.deviation_pu,
        compensator_per_mvar=1 / least.compensator_mvar,
    )
    loss_price = _loss_price_per_mwh(conditions)
    daily_costs = {name: cost / _DAYS_PER_YEAR for name, cost in unit_costs(conditions.study).items()}
    if conditions.study.allocation.weigh_by == WEIGH_BY_MONEY:
        weights = Weights(
            loss_per_mwh=loss_price,
            deviation_per_pu=_DEVIATION_BY_MONEY * loss_price * least.loss_mwh / least.deviation_pu,
            compensator_per_mvar=daily_costs[COMPENSATOR.size_field],
        )
    weights.MergeFrom(conditions.study.allocation.weights)
    per_site = {kind: daily_costs[site_item(kind)] / loss_price * weights.loss_per_mwh for kind in KINDS}
    return Objective(weights, least.deviation_pu / customer_hours, per_site)


def _loss_price_per_mwh(conditions: Conditions) -> float:
    """On the grid the price of import, averaged over the load. Off it, what sizing found that a MWh costs."""
    price_per_mwh = conditions.plan.sizing.appraisal.cost_per_mwh
    if conditions.on_grid:
        load_mwh = abs(conditions.load_mw) * conditions.yearly_hours
        price_per_mwh = load_mwh @ end_to_end(conditions.prices).import_per_mwh / (load_mwh.sum() or 1)
    return max(float(price_per_mwh), _LEAST_PRICE_PER_MWH)


def _minima(island: Island, search: SiteSearch, hours: Floats, progress: Progress) -> _Terms:
    """Losses and deviation each come from a site search for that term alone."""
    if not len(island.customers):
        return _Terms(0, 0, 0)
    steps = np.flatnonzero(hours)

    def sited(weights: Weights) -> Fleet:
        progress("weighing losses against voltage")
        placements = search.best(Objective(weights, 1).quadratic(island), hours, starts=1, progress=progress)
        return Fleet(island, as_units(placements), regulators_act=False)

    for_loss, for_voltage = sited(Weights(loss_per_mwh=1)), sited(Weights(deviation_per_pu=1))
    loss_mw, _ = _loss_and_voltages(for_loss, for_loss.planned_output(steps), steps)
    output = for_voltage.planned_output(steps)
    _, v_pu = _loss_and_voltages(for_voltage, output, steps)
    if island.on_grid:
        output[for_voltage.is_compensator] = 0
        var_mvar = _mvar_to_hold_voltage(island, _loss_and_voltages(for_voltage, output, steps)[1])
    else:
        var_mvar = abs(island.load_mva.imag[steps] + island.own_mvar).max()
    return _Terms(float(loss_mw @ hours[steps]), abs(1 - v_pu).sum(axis=0) @ hours[steps], var_mvar)


def _loss_and_voltages(fleet: Fleet, output: Floats, steps: Ints) -> tuple[Floats, Floats]:
    """Off the grid the reference voltage is free, so the voltages are taken about their median."""
    loss_mw, v_pu = fleet.losses_and_voltages(output, steps, source_scale=np.ones(len(steps)))
    return loss_mw, v_pu if fleet.island.on_grid else v_pu / np.median(v_pu, axis=0)


def _mvar_to_hold_voltage(island: Island, v_pu: Floats) -> float:
    """What the worst customer would need at its own bus: no other site does it with less."""
    settings, table = island.conditions.study.allocation, island.conditions.network.connections
    excess_pu = np.maximum(settings.v_min_pu - v_pu, v_pu - settings.v_max_pu).max(axis=1)
    worst = excess_pu.argmax()
    per_mvar = island.site_pattern_mva([table.bus[island.customers[worst]]], [1j])
    pu_per_mvar = island.linear_model.to_injections(per_mvar).voltage_pu[worst, 0]
    return min(max(excess_pu[worst], 0) / pu_per_mvar, island.scale_mva) if pu_per_mvar > 0 else 0
