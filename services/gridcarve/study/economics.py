"""What equipment and its operation cost per year. Every function takes a study with its defaults filled in."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from gridcarve.arrays import Floats, column
from gridcarve.v1.economics_pb2 import Appraisal, CostBreakdown, Energy
from gridcarve.v1.equipment_pb2 import Capacity
from gridcarve.v1.series_pb2 import Year
from gridcarve.v1.study_pb2 import Study

HOURS_PER_YEAR = 8760

# What yearly_totals returns, in order: the fields of Energy but emissions, then the two sums that need hourly prices.
_ENERGIES = tuple(field.name for field in Energy.DESCRIPTOR.fields if field.name != "emissions_t")
TOTALS = (*_ENERGIES, "import_cost", "export_revenue")


class Tariff(NamedTuple):
    """What the grid charges and pays in each step."""

    import_per_mwh: Floats
    export_per_mwh: Floats


class Prices(NamedTuple):
    """The whole cost of one more MWh from each source, where PV, wind and existing generation cost nothing.

    Each includes emissions and the curtailment charge, since any MWh supplied from elsewhere is one more spilled.
    """

    import_per_mwh: Floats
    export_per_mwh: Floats
    """Earned."""
    generator_per_mwh: float
    unserved_per_mwh: float
    """Infinite when no load may be shed."""


class Account(NamedTuple):
    energy: Energy
    costs: CostBreakdown
    annual_cost: float


class _Equipment(NamedTuple):
    line: str
    capital: float
    life_years: float
    upkeep: float = 0


def annuity(discount_rate: float, years: float) -> float:
    """The share of a sum that, paid every year, repays it."""
    return discount_rate / -math.expm1(-years * math.log1p(discount_rate)) if discount_rate else 1 / years


def unit_costs(study: Study) -> dict[str, float]:
    """Capital and upkeep per year [4], for one unit of each field of Capacity."""
    return {
        size: item.capital * annuity(study.costs.discount_rate, item.life_years) + item.upkeep
        for size, item in _equipment(study).items()
    }


def probabilities(study: Study) -> Floats:
    """Of each year."""
    weights = np.array([year.weight for year in study.years])
    return weights / weights.sum()


def tariff(study: Study, year: Year) -> Tariff:
    """Export never earns more than import costs in the same step, or power would be bought only to be sold."""
    steps = len(year.load.values)
    bought = column(year.price.values, steps) if year.price.values else np.full(steps, study.grid.import_per_mwh)
    return Tariff(bought, np.minimum(study.grid.export_per_mwh, bought))


def marginal_prices(study: Study, rates: Tariff) -> Prices:
    costs, spill = study.costs, study.costs.curtailment_per_mwh
    return Prices(
        rates.import_per_mwh + costs.emissions_per_t * study.grid.emissions_t_per_mwh + spill,
        rates.export_per_mwh + spill,
        study.generator.fuel_per_mwh + costs.emissions_per_t * study.generator.emissions_t_per_mwh + spill,
        costs.unserved_per_mwh + spill if costs.HasField("unserved_per_mwh") else math.inf,
    )


def yearly_totals(rates: Tariff, columns: Mapping[str, Floats]) -> Floats:
    """TOTALS from Balance columns, whose last axis is the step; an absent column is all zeros.

    Totals add up over microgrids, and over scenarios by their probability.
    """
    nothing = np.zeros((*columns["load_mw"].shape[:-1], 1))

    def mean(name: str) -> Floats:
        return columns.get(name, nothing).mean(axis=-1)

    def flow(name: str, direction: int, price: Floats | None = None) -> Floats:
        power_mw = columns.get(name, nothing)
        one_way_mw = np.maximum(power_mw, 0) if direction > 0 else np.minimum(power_mw, 0)
        return direction * (one_way_mw if price is None else one_way_mw * price).mean(axis=-1)

    derived = {
        "import_mwh": flow("grid_mw", 1),
        "export_mwh": flow("grid_mw", -1),
        "received_mwh": flow("exchange_mw", 1),
        "sent_mwh": flow("exchange_mw", -1),
        "battery_loss_mwh": -mean("battery_mw"),  # the battery ends where it began
        "import_cost": flow("grid_mw", 1, rates.import_per_mwh),
        "export_revenue": flow("grid_mw", -1, rates.export_per_mwh),
    }
    means = [derived[name] if name in derived else mean(name.removesuffix("h")) for name in TOTALS]
    return np.stack(means, axis=-1) * HOURS_PER_YEAR + 0.0  # no negative zeros


def account(study: Study, capacity: Capacity, totals: Floats) -> Account:
    """Price a capacity [4] and the TOTALS of its operation [5]."""
    *energies, import_cost, export_revenue = totals.tolist()
    energy, prices = Energy(**dict(zip(_ENERGIES, energies, strict=True))), study.costs
    energy.emissions_t = (
        energy.import_mwh * study.grid.emissions_t_per_mwh + energy.generator_mwh * study.generator.emissions_t_per_mwh
    )
    lines = dict.fromkeys(CostBreakdown.DESCRIPTOR.fields_by_name, 0.0) | {
        "grid_import": import_cost,
        "grid_export": 0 - export_revenue,
        "fuel": energy.generator_mwh * study.generator.fuel_per_mwh,
        "emissions": energy.emissions_t * prices.emissions_per_t,
        "curtailment": (energy.curtailed_mwh + energy.battery_loss_mwh) * prices.curtailment_per_mwh,
        "unserved": energy.unserved_mwh * prices.unserved_per_mwh,
        "exchange_paid": energy.received_mwh * prices.exchange_per_mwh,
        "exchange_earned": 0 - energy.sent_mwh * prices.exchange_per_mwh,
    }
    for size, item in _equipment(study).items():
        lines[item.line] += getattr(capacity, size) * item.capital * annuity(prices.discount_rate, item.life_years)
        lines["upkeep"] += getattr(capacity, size) * item.upkeep
    # Rounded, so that designs which cost the same compare as equal whatever the order of the sums.
    return Account(energy, CostBreakdown(**lines), round(math.fsum(lines.values()), 5) + 0.0)


def appraise(study: Study, capacity: Capacity, result: Account, grid_only_annual_cost: float) -> Appraisal:
    """Set a design against building nothing and buying from the grid. Payback is simple: it is not discounted."""
    equipment = _equipment(study)
    capital = sum(getattr(capacity, size) * item.capital for size, item in equipment.items())
    repayments = sum(getattr(result.costs, line) for line in {item.line: None for item in equipment.values()})
    savings = grid_only_annual_cost - result.annual_cost
    served_mwh = result.energy.load_mwh - result.energy.unserved_mwh
    return Appraisal(
        capital_cost=capital,
        net_present_cost=result.annual_cost / annuity(study.costs.discount_rate, study.costs.project_years),
        cost_per_mwh=result.annual_cost / served_mwh if served_mwh > 0 else 0,
        grid_only_annual_cost=grid_only_annual_cost,
        annual_savings=savings,
        payback_years=capital / (savings + repayments) if capital and savings + repayments > 0 else None,
    )


def _equipment(study: Study) -> dict[str, _Equipment]:
    pv, wind, battery, generator, var = study.pv, study.wind, study.battery, study.generator, study.compensator
    return {
        "pv_mw": _Equipment("pv", pv.capital_per_mw, pv.life_years, pv.upkeep_per_mw_year),
        "pv_converter_mw": _Equipment("converters", pv.converter_per_mw, pv.life_years),
        "wind_mw": _Equipment("wind", wind.capital_per_mw, wind.life_years, wind.upkeep_per_mw_year),
        "wind_converter_mw": _Equipment("converters", wind.converter_per_mw, wind.life_years),
        "battery_mwh": _Equipment("battery", battery.capital_per_mwh, battery.life_years, battery.upkeep_per_mwh_year),
        "battery_converter_mw": _Equipment("converters", battery.converter_per_mw, battery.life_years),
        # A study without a generator has no defaults for one either.
        "generator_mw": _Equipment(
            "generator", generator.capital_per_mw, generator.life_years or 1, generator.upkeep_per_mw_year
        ),
        "var_mvar": _Equipment("compensators", var.capital_per_mvar, var.life_years, var.upkeep_per_mvar_year),
    }
