"""What equipment and its operation cost per year. Every function takes a study with its defaults filled in."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from gridcarve.arrays import Floats
from gridcarve.model.bill import DEMAND, ENERGY, FIXED, MINIMUM, Meter
from gridcarve.model.clock import HOURS_PER_YEAR
from gridcarve.model.finance import Bought, equipment, fuel_per_mwh
from gridcarve.model.kinds import FUELLED
from gridcarve.model.tariff import Prices, marginal_prices
from gridcarve.v1.economics_pb2 import CostBreakdown, Energy
from gridcarve.v1.study_pb2 import Study

PROVEN_GAP = 2e-5
"""A design is proven cheapest if its cost is within this share of its lower bound."""

# What yearly_totals returns, in order: the fields of Energy but emissions, then the grid's bill.
_ENERGIES = tuple(field.name for field in Energy.DESCRIPTOR.fields if field.name != "emissions_t")
_BY_STEP = (*_ENERGIES, "import_cost", "export_revenue")
TOTALS = (*_BY_STEP, "demand_charges", "fixed_charges", "beyond_stand_in")


class Account(NamedTuple):
    energy: Energy
    costs: CostBreakdown
    annual_cost: float


class GridOnly(NamedTuple):
    """A year with nothing built."""

    annual_cost: float
    bill: float
    """The grid's part of that."""


def gap(annual_cost: float, lower_bound: float) -> float:
    """The share of a cost that a better design might save."""
    return max(annual_cost - lower_bound, 0) / max(abs(annual_cost), 1)


def unit_costs(study: Study) -> dict[str, float]:
    """Capital and upkeep per year [4], for one of each item of `equipment`."""
    return {size: item.repayment(study.costs) + item.upkeep for size, item in equipment(study).items()}


def probabilities(study: Study) -> Floats:
    """Of each year."""
    weights = np.array([year.weight for year in study.years])
    return weights / weights.sum()


def yearly_totals(prices: Prices, columns: Mapping[str, Floats]) -> Floats:
    """TOTALS from the Balance columns of all microgrids, whose last axis is the step; an absent column is all zeros.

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
        "import_cost": flow("grid_mw", 1, prices.import_per_mwh),
        "export_revenue": flow("grid_mw", -1, prices.export_per_mwh),
    }
    means = [derived[name] if name in derived else mean(name.removesuffix("h")) for name in _BY_STEP]
    totals = np.zeros((*means[0].shape, len(TOTALS)))
    totals[..., : len(_BY_STEP)] += np.stack(means, axis=-1) * HOURS_PER_YEAR  # added, for no negative zeros
    if prices.meter and prices.is_connected:
        _add_bill(totals, prices.meter, prices.level, columns["grid_mw"])
    return totals


def traded_mw(grid_mw: Floats) -> tuple[Floats, Floats]:
    """What the feeder buys and sells, from what each of its microgrids does."""
    return np.maximum(grid_mw, 0).sum(axis=0), np.maximum(-grid_mw, 0).sum(axis=0)


def _add_bill(totals: Floats, meter: Meter, level: float, grid_mw: Floats) -> None:
    """What has no price in each step is shared among the microgrids by their load."""
    bought_mw, sold_mw = traded_mw(grid_mw)
    lines, load_mwh = level * meter.bill(bought_mw, sold_mw).sum(axis=1), totals[:, TOTALS.index("load_mwh")]
    shares = load_mwh / load_mwh.sum() if load_mwh.any() else 1 / len(totals)
    for name, amount in {
        "import_cost": lines[ENERGY] - totals[:, TOTALS.index("import_cost")].sum(),
        "demand_charges": lines[DEMAND],
        "fixed_charges": lines[FIXED] + lines[MINIMUM],
        "beyond_stand_in": lines.sum() - level * meter.stand_in(bought_mw, sold_mw),
    }.items():
        totals[:, TOTALS.index(name)] += shares * amount


def account(study: Study, bought: Bought, totals: Floats) -> Account:
    """Price equipment [4] and the TOTALS of its operation [5]."""
    *energies, import_cost, export_revenue, demand_charges, fixed_charges, _ = totals.tolist()
    energy, prices = Energy(**dict(zip(_ENERGIES, energies, strict=True))), study.costs
    burnt = [(getattr(energy, f"{kind.name}_mwh"), kind) for kind in FUELLED]
    energy.emissions_t = energy.import_mwh * study.grid.emissions_t_per_mwh
    energy.emissions_t += sum(energy_mwh * kind.keys(study).emissions_t_per_mwh for energy_mwh, kind in burnt)
    lines = dict.fromkeys(CostBreakdown.DESCRIPTOR.fields_by_name, 0.0) | {
        "grid_import": import_cost,
        "grid_export": 0 - export_revenue,
        "demand_charges": demand_charges,
        "fixed_charges": fixed_charges,
        "fuel": sum(energy_mwh * fuel_per_mwh(study, kind) for energy_mwh, kind in burnt),
        "emissions": energy.emissions_t * prices.emissions_per_t,
        "curtailment": (energy.curtailed_mwh + energy.battery_loss_mwh) * prices.curtailment_per_mwh,
        "unserved": energy.unserved_mwh * prices.unserved_per_mwh,
        "exchange_paid": energy.received_mwh * prices.exchange_per_mwh,
        "exchange_earned": 0 - energy.sent_mwh * prices.exchange_per_mwh,
    }
    for size, item in bought:
        lines[item.line] += size * item.repayment(prices)
        lines["upkeep"] += size * item.upkeep
    # Rounded, so that designs which cost the same compare as equal whatever the order of the sums.
    return Account(energy, CostBreakdown(**lines), round(math.fsum(lines.values()), 5) + 0.0)


def bare_trade_mw(study: Study, prices: Prices, load_mw: Floats, existing_mw: Floats) -> tuple[Floats, Floats]:
    """Bought and sold with nothing built and no limit on import. The two series have the shape (islands, steps).

    Existing generation serves its own island, sells what it can, and spills the rest. Where import is paid for, it
    all spills.
    """
    import_per_mwh, export_per_mwh = marginal_prices(study, prices)
    net_mw = load_mw - existing_mw
    bought_mw = np.maximum(np.where(import_per_mwh < 0, load_mw, net_mw), 0).sum(axis=0)
    return bought_mw, np.minimum(np.maximum(-net_mw, 0).sum(axis=0), study.grid.export_limit_mw) * (export_per_mwh > 0)


def grid_only(study: Study, prices: Prices, load_mw: Floats, existing_mw: Floats) -> GridOnly:
    """Of that trade. At the prices of the merit order, the curtailment charge is on all that is available."""
    import_per_mwh, export_per_mwh = marginal_prices(study, prices)
    bought_mw, sold_mw = bare_trade_mw(study, prices, load_mw, existing_mw)
    spilled = study.costs.curtailment_per_mwh * (load_mw - existing_mw).sum(axis=0)
    cost = float((bought_mw * import_per_mwh - sold_mw * export_per_mwh - spilled).mean()) * HOURS_PER_YEAR
    by_step = float((bought_mw * prices.import_per_mwh - sold_mw * prices.export_per_mwh).mean()) * HOURS_PER_YEAR
    bill = prices.level * float(prices.meter.bill(bought_mw, sold_mw).sum()) if prices.meter else by_step
    return GridOnly(cost + (bill - by_step), bill)
