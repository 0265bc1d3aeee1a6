"""A settled design as the plan's messages."""

from collections.abc import Iterator

import numpy as np

from gridcarve.arrays import fill
from gridcarve.sizing.clock import Clock
from gridcarve.sizing.limits import capacity
from gridcarve.sizing.settlement import Settlement, operate
from gridcarve.study import economics
from gridcarve.v1.sizing_pb2 import Sizing, TestYear


def describe(design: Settlement, sizing: Sizing) -> None:
    """Write the design's sizes, costs, scenarios and operations."""
    problem, study = design.problem, design.problem.study
    sizing.annual_cost = design.account.annual_cost
    sizing.costs.CopyFrom(design.account.costs)
    sizing.energy.CopyFrom(design.account.energy)
    for name, sizes, totals in zip(problem.names, design.sizes, design.totals, strict=True):
        own = capacity(sizes)
        sizing.microgrids.add(name=name, capacity=own, **economics.account(study, own, totals)._asdict())

    grid_only_annual_cost = 0.0
    for year, (period, probability) in enumerate(zip(problem.periods, problem.probabilities, strict=True)):
        hardships = []
        for copy, done in enumerate(design.scenarios[year * problem.copies : (year + 1) * problem.copies]):
            energy, costs, annual_cost = economics.account(study, design.capacity, np.array(done.totals))
            sizing.scenarios.add(
                year=period.name,
                scenario=copy,
                probability=probability,
                annual_cost=annual_cost,
                unserved_mwh=energy.unserved_mwh,
            )
            grid_only_annual_cost += probability * done.grid_only_annual_cost
            hardships.append((round(costs.grid_import + costs.fuel + costs.unserved, 2), done.drawdown_mwh))
        _add_operation(design, year, hardships.index(max(hardships)), sizing)
    sizing.appraisal.CopyFrom(economics.appraise(study, design.capacity, design.account, grid_only_annual_cost))


def _add_operation(design: Settlement, year: int, copy: int, sizing: Sizing) -> None:
    problem = design.problem
    period, columns = problem.periods[year], design.columns(year * problem.copies + copy)
    operation = sizing.operations.add(
        year=period.name, scenario=copy, steps=len(period.pv_pu), step_minutes=problem.study.years[year].step_minutes
    )
    for row, name in enumerate(problem.names):
        fill(operation.microgrids.add(name=name), **{key: values[row] for key, values in columns.items()})


def held_back_years(design: Settlement, clock: Clock) -> Iterator[TestYear]:
    """The design in each test year, shedding what it cannot serve."""
    problem = design.problem
    for year in problem.study.test_years:
        clock.activity = f"trying the design on {year.name}"
        clock.tick()
        scenario = problem.test_scenario(year)
        totals = economics.yearly_totals(scenario.period.tariff, operate(problem, scenario, design.sizes, clock))
        energy, _, annual_cost = economics.account(problem.study, design.capacity, totals.sum(axis=0))
        yield TestYear(name=year.name, unserved_mwh=energy.unserved_mwh, annual_cost=annual_cost)
