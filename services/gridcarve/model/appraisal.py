"""A design against doing nothing: year by year, and in the figures that follow from that.

The cash flow unfolds the level yearly cost, so its present value is the net present cost. Equipment is bought again at
the end of each life, and what life it has left when the project ends is credited.
"""

from typing import NamedTuple

import numpy as np

from gridcarve.arrays import Floats
from gridcarve.model.economics import Account, GridOnly
from gridcarve.model.finance import MOST_YEARS, Bought, annuity, level_factor, year_shares
from gridcarve.v1.economics_pb2 import Appraisal, Costs
from gridcarve.v1.study_pb2 import Study

_ROUNDING = 1e-9


class _Running(NamedTuple):
    """Level yearly costs, by how they escalate."""

    upkeep: float = 0
    grid: float = 0
    fuel: float = 0
    other: float = 0

    def first_year(self, costs: Costs) -> float:
        return float(np.sum(list(self.in_years(costs, np.ones(1)).values())))

    def in_years(self, costs: Costs, years: Floats) -> dict[str, Floats]:
        rates = costs.upkeep_escalation, costs.energy_escalation, costs.fuel_escalation, 0
        return {
            name: level / level_factor(costs, rate) * (1 + rate) ** years
            for (name, level), rate in zip(self._asdict().items(), rates, strict=True)
        }


def appraise(study: Study, bought: Bought, result: Account, grid_only: GridOnly) -> Appraisal:
    costs, lines = study.costs, result.costs
    capital = sum(size * item.capital for size, item in bought)
    repayments = sum(size * item.repayment(costs) for size, item in bought)
    bill = lines.grid_import + lines.grid_export + lines.demand_charges + lines.fixed_charges
    other = result.annual_cost - repayments - lines.upkeep - bill - lines.fuel
    running = _Running(lines.upkeep, bill, lines.fuel, other)
    doing_nothing = _Running(grid=grid_only.bill, other=grid_only.annual_cost - grid_only.bill)

    first_saving = doing_nothing.first_year(costs) - running.first_year(costs)
    net_capital = capital - sum(size * item.incentive for size, item in bought)
    served_mwh = result.energy.load_mwh - result.energy.unserved_mwh
    appraisal = Appraisal(
        capital_cost=capital,
        net_present_cost=result.annual_cost / annuity(costs.discount_rate, costs.project_years),
        cost_per_mwh=result.annual_cost / served_mwh if served_mwh > 0 else 0,
        grid_only_annual_cost=grid_only.annual_cost,
        grid_only_bill=grid_only.bill,
        annual_savings=grid_only.annual_cost - result.annual_cost,
        payback_years=net_capital / first_saving if capital and first_saving > 0 else None,
    )
    if costs.project_years <= MOST_YEARS:
        _add_cash_flow(appraisal, costs, _equipment_flows(costs, bought), running, doing_nothing)
    return appraisal


def _equipment_flows(costs: Costs, bought: Bought) -> dict[str, Floats]:
    """From year 0. A purchase within a year is carried to that year's end at the discount rate."""
    years = np.arange(len(year_shares(costs)) + 1.0)
    growth, worth = (1 + costs.discount_rate) ** years, 1 / annuity(costs.discount_rate, costs.project_years)
    flows = {name: np.zeros(len(years)) for name in ("capital", "incentives", "salvage")}
    for size, item in bought:
        life = item.life_years
        purchases = np.minimum(years / life + _ROUNDING, costs.project_years / life * (1 - _ROUNDING)) // 1 + 1
        # The present value of purchases at 0, life, 2 life, ... is that of their repayments.
        present = np.array(
            [annuity(costs.discount_rate, life) / annuity(costs.discount_rate, n * life) for n in purchases]
        )
        flows["capital"] += size * item.capital * np.diff(present, prepend=0) * growth
        flows["incentives"][1] -= size * item.incentive
        left = item.capital * present[-1] - item.incentive / growth[1] - item.repayment(costs) * worth
        flows["salvage"][-1] -= size * left * growth[-1] * (abs(left) > _ROUNDING * item.capital)
    return flows


def _add_cash_flow(
    appraisal: Appraisal, costs: Costs, flows: dict[str, Floats], running: _Running, doing_nothing: _Running
) -> None:
    shares = np.append(0, year_shares(costs))
    years = np.arange(len(shares), dtype=float)
    flows = flows | {name: shares * amounts for name, amounts in running.in_years(costs, years).items()}
    total = np.sum(list(flows.values()), axis=0)
    nothing = shares * np.sum(list(doing_nothing.in_years(costs, years).values()), axis=0)
    saved_so_far = np.cumsum((nothing - total) * (1 + costs.discount_rate) ** -years)
    columns = flows | {"total": total, "doing_nothing": nothing, "present_savings_so_far": saved_so_far}
    for year in range(len(years)):
        appraisal.cash_flow.add(year=year, **{name: amounts[year] + 0.0 for name, amounts in columns.items()})
    if not appraisal.capital_cost:
        return

    if saved_so_far[-1] >= 0:  # It has paid back once it stays ahead.
        last = np.flatnonzero(saved_so_far < 0)[-1]
        appraisal.discounted_payback_years = last + saved_so_far[last] / (saved_so_far[last] - saved_so_far[last + 1])
    # The rate of return solves: the sum over years of saving / (1 + rate)^year = 0
    roots = np.roots((nothing - total)[::-1])
    if len(discounts := roots[(roots.imag == 0) & (roots.real > 0)].real) == 1:
        appraisal.rate_of_return = 1 / discounts[0] - 1
