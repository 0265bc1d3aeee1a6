"""A settled design as the plan's messages."""

from collections import Counter
from collections.abc import Iterator

import numpy as np

from gridcarve.arrays import fill
from gridcarve.model import economics
from gridcarve.model.appraisal import appraise
from gridcarve.model.finance import bought
from gridcarve.model.installed import installed_units
from gridcarve.model.kinds import BATTERY
from gridcarve.model.outage import joined_groups, single_groups
from gridcarve.model.sizes import FIELDS, capacity
from gridcarve.sizing.dispatch.settlement import Design, dispatch_one
from gridcarve.sizing.lots import site_counts
from gridcarve.sizing.stopwatch import Stopwatch
from gridcarve.sizing.strategy import Answer
from gridcarve.sizing.survival import least_survived
from gridcarve.study.wording import listed
from gridcarve.v1.plan_pb2 import Plan
from gridcarve.v1.sizing_pb2 import Sizing
from gridcarve.v1.study_pb2 import MODE_GRID


def describe(answer: Answer, sizing: Sizing) -> None:
    """Write the design's sizes, costs, proof, scenarios and operations."""
    design, problem, study = answer.design, answer.design.problem, answer.design.problem.study
    sizing.annual_cost = answer.annual_cost
    sizing.lower_bound = min(answer.lower_bound, answer.annual_cost)  # more than rounding has been refused
    sizing.gap, sizing.solver, sizing.solver_note = answer.gap, answer.solver, answer.note
    if problem.is_discrete:
        sizing.buyable_bound, sizing.lower_bound = sizing.lower_bound, min(answer.continuous_bound, sizing.lower_bound)
        sizing.gap = economics.gap(sizing.annual_cost, sizing.lower_bound)
    sizing.costs.CopyFrom(design.account.costs)
    sizing.energy.CopyFrom(design.account.energy)
    sites = site_counts(problem, design.new_sizes)
    for row, name in enumerate(problem.names):
        own = capacity(design.new_sizes[row])
        account = economics.account(study, bought(study, own, sites[row]), design.totals[row])
        sizing.microgrids.add(name=name, capacity=own, **account._asdict())

    totals, grid_only = [], []
    for year, (period, probability) in enumerate(zip(problem.periods, problem.probabilities, strict=True)):
        hardships = []  # the worst copy has the dearest energy, to the cent, and then the deepest drawdown
        copies = design.scenarios[year * problem.copies : (year + 1) * problem.copies]
        totals.append(np.mean([done.totals[:] for done in copies], axis=0))
        without = np.mean([[done.grid_only_annual_cost, done.grid_only_bill] for done in copies], axis=0)
        grid_only.append(economics.GridOnly(*without))
        for copy, done in enumerate(copies):
            energy, costs, annual_cost = economics.account(study, design.bought, np.array(done.totals))
            sizing.scenarios.add(
                year=period.name,
                scenario=copy,
                probability=probability,
                annual_cost=annual_cost,
                unserved_mwh=energy.unserved_mwh,
            )
            energy_cost = costs.grid_import + costs.demand_charges + costs.fuel + costs.unserved
            hardships.append((round(energy_cost, 2), done.drawdown_mwh))
        _add_operation(design, year, hardships.index(max(hardships)), sizing)
    sizing.appraisal.CopyFrom(appraise(study, design.bought, np.array(totals), grid_only))


def _add_operation(design: Design, year: int, copy: int, sizing: Sizing) -> None:
    problem = design.problem
    period, columns = problem.periods[year], design.columns(year * problem.copies + copy)
    operation = sizing.operations.add(
        year=period.name, scenario=copy, steps=period.steps, step_minutes=problem.study.years[year].step_minutes
    )
    for row, name in enumerate(problem.names):
        fill(operation.microgrids.add(name=name), **{key: values[row] for key, values in columns.items()})


def try_test_years(design: Design, stopwatch: Stopwatch, plan: Plan) -> None:
    """Add how the design fares in each test year, shedding what it cannot serve."""
    problem = design.problem
    for year in problem.study.test_years:
        stopwatch.activity = f"trying the design on {year.name}"
        stopwatch.tick()
        scenario = problem.test_scenario(year)
        columns, cautious = dispatch_one(problem, scenario, design.sizes, stopwatch)
        totals = economics.yearly_totals(scenario.period.prices, columns)
        energy, _, annual_cost = economics.account(problem.study, design.bought, totals.sum(axis=0))
        alone, together = (
            least_survived(problem, scenario, design.sizes, columns, groups(problem.clustering))
            for groups in (single_groups, joined_groups)
        )
        plan.test_years.add(
            name=year.name,
            unserved_mwh=energy.unserved_mwh,
            annual_cost=annual_cost,
            survived_alone=alone,
            survived_together=together,
        )
        if energy.unserved_mwh and not problem.may_shed:
            plan.warnings.append(
                f'The design leaves {energy.unserved_mwh:.4g} MWh unserved in the test year "{year.name}".'
            )
        if cautious:
            plan.warnings.append(
                f'The design may do better in the test year "{year.name}": it was dispatched cautiously, '
                "as the LP was too large or out of time."
            )


def warnings(answer: Answer) -> Iterator[str]:
    problem, study = answer.design.problem, answer.design.problem.study
    if not answer.proven:
        excess = f"up to {100 * answer.gap:.3g} %" if answer.gap < 1 else "far"
        yield f"The sizes serve the load, but the cheapest design may cost {excess} less. {answer.note}"
    if study.mode != MODE_GRID and len(problem.given_study.years) == 1:
        yield (
            "This off-grid design rests on one year of weather, and another year may leave it short. "
            "Size for several years, and hold some back as test_years."
        )
    capped = 0
    for prices in (period.prices for period in problem.periods):
        offered_per_mwh = prices.meter.offered_per_mwh if prices.meter else study.grid.export_per_mwh
        capped += int((prices.export_per_mwh < prices.level * offered_per_mwh).sum())
    if capped and problem.grid_limits.export_mw:
        yield (
            f"In {capped:,} steps the import price is below grid.export_per_mwh. Export earns only the import price "
            "there, so that no power is bought just to be sold."
        )
    batteries = Counter(unit.microgrid for unit in installed_units(study, problem.clustering) if unit.kind is BATTERY)
    if several := [problem.names[row] for row, count in batteries.items() if count > 1]:
        yield (
            f"The feeder's own batteries in {listed(several)} are sized as one. If their hours of storage differ, "
            "they can do less than that, and allocation's cost shows it."
        )
    lower, upper, cause = problem.bounds
    for row, column in np.argwhere((answer.design.sizes == upper) & (upper > lower)).tolist():
        if (row, column) not in cause:
            yield (
                f"{FIELDS[column]} of {problem.names[row]} stops at the default limit of {upper[row, column]:g}. "
                "Check the prices, or set sizing.limits."
            )
