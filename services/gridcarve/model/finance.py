"""Money over the project's years, as level yearly figures. So sizing stays one LP for one year.

Prices are today's. A payment falls at the end of its year, and one that escalates has risen once by the first.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from gridcarve.arrays import Floats
from gridcarve.model.kinds import BATTERY, KINDS, Kind
from gridcarve.v1.economics_pb2 import Costs
from gridcarve.v1.equipment_pb2 import Capacity
from gridcarve.v1.study_pb2 import Study

MOST_YEARS = 100
"""Of a project with escalation, fade, growth or a cash flow."""


class Equipment(NamedTuple):
    """For one unit of a size, or for one site."""

    line: str
    """Of a CostBreakdown."""
    capital: float
    life_years: float
    upkeep: float
    """Level, in a year."""
    incentive: float
    """Paid a year after the first purchase."""
    replacement: float
    """The price of each later purchase."""

    def repayment(self, costs: Costs) -> float:
        """Level, in a year. What is paid only once is spread over the project, or over a life that is longer."""
        rate, years = costs.discount_rate, max(self.life_years, costs.project_years)
        return self.replacement * annuity(rate, self.life_years) + self.only_once(costs) * annuity(rate, years)

    def only_once(self, costs: Costs) -> float:
        """The present value of what the first purchase costs beyond a later one."""
        return self.capital - self.replacement - self.incentive / (1 + costs.discount_rate)


Bought = list[tuple[float, Equipment]]
"""How much there is of each."""


def annuity(discount_rate: float, years: float) -> float:
    """The share of a sum that, paid every year, repays it: r / (1 - (1 + r)^-years)."""
    return discount_rate / -math.expm1(-years * math.log1p(discount_rate)) if discount_rate else 1 / years


def year_shares(costs: Costs) -> Floats:
    """Of each year from the first, the part that is within the project: 1, but for a broken last year."""
    years = np.arange(1, math.ceil(min(costs.project_years, MOST_YEARS)) + 1)
    shares, discounts = np.ones(len(years)), (1 + costs.discount_rate) ** -years
    if costs.project_years < years[-1]:
        shares[-1] = (1 / annuity(costs.discount_rate, costs.project_years) - discounts[:-1].sum()) / discounts[-1]
    return shares


def level_factor(costs: Costs, escalation: float) -> float:
    """On today's price: the sum over years of ((1 + escalation) / (1 + r))^year, times the annuity."""
    if not escalation:
        return 1
    return float(_present_values(costs, escalation).sum()) * annuity(costs.discount_rate, costs.project_years)


def present_shares(costs: Costs, escalation: float) -> Floats:
    """Each year's part of the present value of a cost that escalates."""
    values = _present_values(costs, escalation)
    return values / values.sum()


def _present_values(costs: Costs, escalation: float) -> Floats:
    shares = year_shares(costs)
    return shares * ((1 + escalation) / (1 + costs.discount_rate)) ** np.arange(1, len(shares) + 1)


def level_output(study: Study, plant: Kind, escalation: float) -> float:
    """The steady share of a new plant's output that is worth as much as its fading one: (1 - fade)^age, from age 0."""
    keys, shares = plant.keys(study), present_shares(study.costs, escalation)
    return float(shares @ (1 - keys.fade_per_year) ** (np.arange(len(shares)) % keys.life_years))


def fuel_per_mwh(study: Study, kind: Kind) -> float:
    """Level."""
    return kind.keys(study).fuel_per_mwh * level_factor(study.costs, study.costs.fuel_escalation)


def equipment(study: Study) -> dict[str, Equipment]:
    """By the fields of Capacity, and by `site_item`. A kind's keys are named after its unit: `capital_per_mwh`."""
    found, level = {}, level_factor(study.costs, study.costs.upkeep_escalation)
    for kind in KINDS:
        keys, unit = kind.keys(study), kind.unit.lower()
        life_years = keys.life_years or 1  # a kind that is not offered has no defaults
        parts = [(kind.size_field, kind.cost_line, f"capital_per_{unit}", f"upkeep_per_{unit}_year")]
        if kind.converter_field:
            parts.append((kind.converter_field, "converters", "converter_per_mw", "converter_upkeep_per_mw_year"))
        for field, line, capital_key, upkeep_key in parts:
            capital, upkeep = getattr(keys, capital_key), getattr(keys, upkeep_key)
            replacement = capital * (keys.replacement_share if kind is BATTERY else 1)
            if field == BATTERY.size_field:  # what fades is bought again, so that the storage stays whole
                upkeep += keys.fade_per_year * replacement
            incentive = keys.incentive_share * capital
            found[field] = Equipment(line, capital, life_years, level * upkeep, incentive, replacement)
        found[site_item(kind)] = Equipment("sites", keys.cost_per_site, life_years, 0, incentive=0, replacement=0)
    return found


def site_item(kind: Kind) -> str:
    return f"{kind.name} sites"


def bought(study: Study, capacity: Capacity, sites: Mapping[Kind, float]) -> Bought:
    """With so many sites of each kind."""
    amounts = {field: getattr(capacity, field) for kind in KINDS for field in kind.fields}
    amounts |= {site_item(kind): sites.get(kind, 0) for kind in KINDS}
    return [(amounts[name], item) for name, item in equipment(study).items()]
