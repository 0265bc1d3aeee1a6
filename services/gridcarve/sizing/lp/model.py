"""The paper's second stage as one plain LP: the sizes, and every term in every scenario."""

import numpy as np

from gridcarve.arrays import Floats
from gridcarve.model.outage import steps_in
from gridcarve.model.sizes import columns_of
from gridcarve.sizing.lots import add_lots, all_lots
from gridcarve.sizing.lp.program import Expression, Program
from gridcarve.sizing.lp.solvers import solve
from gridcarve.sizing.problem import Found, Problem, Scenario
from gridcarve.sizing.stopwatch import Stopwatch
from gridcarve.sizing.terms import TERMS
from gridcarve.sizing.terms.term import ScenarioProgram

LP_STEPS = 100_000
"""The most that one LP takes, over all its microgrids and scenarios: about 1.5 GB."""
_OUTAGE_STEPS_PER_STEP = 4
"""With a fuel store, so many steps of an outage weigh as one of the year."""
_SLOWER_WITH_OUTAGES = 10


def lp_steps(problem: Problem, microgrids: int, was_asked_for: bool) -> int:
    """What an LP of so many microgrids counts for against LP_STEPS. One that nobody asked for must also be quick."""
    steps = 0.0
    for period in problem.periods:
        weight = 1.0
        if problem.outage_groups and np.isfinite(problem.fuel_store_mwh).any():
            weight += steps_in(problem.study.outage.hours, period.step_hours) / _OUTAGE_STEPS_PER_STEP
        if problem.outage_groups and not was_asked_for:
            weight *= _SLOWER_WITH_OUTAGES
        steps += weight * period.steps
    return round(microgrids * problem.copies * steps)


def cheapest_sizes(problem: Problem, stopwatch: Stopwatch) -> Found | None:
    """None if none serve the load. Raises TimeoutError at the time limit."""
    program, bounds = Program(), problem.bounds
    sizes = program.variables(bounds.lower.shape, bounds.lower, bounds.upper)  # [16, 17]
    program.pay(problem.unit_costs * sizes)  # [4]
    for kind, purchase in problem.purchases.items():
        if ratio := purchase.converter_ratio:
            size, converter = columns_of(kind)
            beyond_ratio = problem.installed[:, converter] - ratio * problem.installed[:, size]
            program.equal(sizes[:, converter] - ratio * sizes[:, size], beyond_ratio)
    for number in range(problem.scenario_count):
        add_scenario(program, problem, problem.scenario(number, problem.microgrids), sizes)
    solution = in_any_size = solve(program.matrices(), problem.study.solver, stopwatch)
    if solution and (lots := all_lots(problem)):
        totals = [sizes[lot.microgrids[:, None], [lot.column]].total() for lot in lots]
        add_lots(program, lots, totals, np.array([bounds.upper[lot.microgrids, lot.column].sum() for lot in lots]))
        solution = solve(program.matrices(), problem.study.solver, stopwatch)
    return Found(sizes.at(solution.values), solution.cost, in_any_size.cost) if solution and in_any_size else None


def add_scenario(
    program: Program, problem: Problem, scenario: Scenario, sizes: Expression, fixed_sizes: Floats | None = None
) -> ScenarioProgram:
    lp = ScenarioProgram(program, problem, scenario, sizes, fixed_sizes)
    for term in TERMS:
        term.add_to_lp(lp)
    return lp
