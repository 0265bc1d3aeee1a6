"""A design against doing nothing: year by year, and in the figures that follow from that.

The cash flow unfolds the level yearly cost, so its present value is the net present cost. Equipment is bought again at
the end of each life, and what life it has left when the project ends is credited.
"""

from typing import NamedTuple

import numpy as np

from gridcarve.arrays import Floats
from gridcarve.model.economics import GridOnly, account, probabilities
from gridcarve.model.finance import MOST_YEARS, Bought, annuity, level_factor, present_shares, year_shares
from gridcarve.model.stages import stage_shares
from gridcarve.v1.economics_pb2 import Appraisal, Costs
from gridcarve.v1.study_pb2 import Study

_ROUNDING = 1e-9


class _Running(NamedTuple):
    """Level yearly costs by how they escalate, each with an entry for each of the study's years."""

    upkeep: Floats
    grid: Floats
    fuel: Floats
    other: Floats

    def in_years(self, study: Study) -> dict[str, Floats]:
        """In each whole year of the project from the first, in that year's money."""
        costs, flows = study.costs, {}
        by_stage = stage_shares(costs)
        weights = probabilities(study).reshape(-1, len(by_stage))
        rates = costs.upkeep_escalation, costs.energy_escalation, costs.fuel_escalation, 0
        for (name, level), rate in zip(self._asdict().items(), rates, strict=True):
            steady = np.average(level.reshape(weights.shape), axis=0, weights=weights) @ by_stage
            # The stages are weighted for one rate of escalation. A cost with another is shifted to keep its worth.
            steady += weights.ravel() @ level - present_shares(costs, rate) @ steady
            flows[name] = steady / level_factor(costs, rate) * (1 + rate) ** np.arange(1, len(steady) + 1)
        return flows


def appraise(study: Study, bought: Bought, totals: Floats, grid_only: list[GridOnly]) -> Appraisal:
    """From the TOTALS of each of the study's years, and what doing nothing costs in it."""
    costs, weights = study.costs, probabilities(study)
    result, nothing = account(study, bought, weights @ totals), GridOnly(*weights @ np.array(grid_only))
    served_mwh = result.energy.load_mwh - result.energy.unserved_mwh
    appraisal = Appraisal(
        capital_cost=sum(size * item.capital for size, item in bought),
        net_present_cost=result.annual_cost / annuity(costs.discount_rate, costs.project_years),
        cost_per_mwh=result.annual_cost / served_mwh if served_mwh > 0 else 0,
        grid_only_annual_cost=nothing.annual_cost,
        grid_only_bill=nothing.bill,
        annual_savings=nothing.annual_cost - result.annual_cost,
    )
    running, doing_nothing = _running(study, bought, totals), _doing_nothing(study, grid_only)

    first_saving = doing_nothing[0] - sum(amounts[0] for amounts in running.values())
    net_capital = appraisal.capital_cost - sum(size * item.incentive for size, item in bought)
    if appraisal.capital_cost and first_saving > 0:
        appraisal.payback_years = net_capital / first_saving
    if costs.project_years <= MOST_YEARS:
        _add_cash_flow(appraisal, costs, _equipment_flows(costs, bought), running, doing_nothing)
    return appraisal


def _running(study: Study, bought: Bought, totals: Floats) -> dict[str, Floats]:
    repayments, rows = sum(size * item.repayment(study.costs) for size, item in bought), []
    for _, lines, annual_cost in (account(study, bought, own) for own in totals):
        bill = lines.grid_import + lines.grid_export + lines.demand_charges + lines.fixed_charges
        rows.append([lines.upkeep, bill, lines.fuel, annual_cost - repayments - lines.upkeep - bill - lines.fuel])
    return _Running(*np.array(rows).T).in_years(study)


def _doing_nothing(study: Study, grid_only: list[GridOnly]) -> Floats:
    annual_cost, bill = np.array(grid_only).T
    return np.sum(list(_Running(0 * bill, bill, 0 * bill, annual_cost - bill).in_years(study).values()), axis=0)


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
        flows["capital"] += size * item.replacement * np.diff(present, prepend=0) * growth
        flows["capital"][0] += size * (item.capital - item.replacement)
        flows["incentives"][1] -= size * item.incentive
        left = item.replacement * present[-1] + item.only_once(costs) - item.repayment(costs) * worth
        flows["salvage"][-1] -= size * left * growth[-1] * (abs(left) > _ROUNDING * item.capital)
    return flows


def _add_cash_flow(
    appraisal: Appraisal, costs: Costs, flows: dict[str, Floats], running: dict[str, Floats], doing_nothing: Floats
) -> None:
    shares = np.append(0, year_shares(costs))
    years = np.arange(len(shares), dtype=float)
    flows = flows | {name: shares * np.append(0, amounts) for name, amounts in running.items()}
    total = np.sum(list(flows.values()), axis=0)
    nothing = shares * np.append(0, doing_nothing)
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
