"""The sizing stage: the cheapest PV, wind, batteries and generators for each microgrid, with proof."""

from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

from gridcarve.errors import InputError
from gridcarve.sizing import lp
from gridcarve.sizing.clock import Clock
from gridcarve.sizing.diagnosis import impossible
from gridcarve.sizing.problem import Problem
from gridcarve.sizing.result import describe, held_back_years
from gridcarve.sizing.search import cutting_planes
from gridcarve.sizing.settlement import Settlement
from gridcarve.sizing.shards import Evaluator, Runner, Workforce
from gridcarve.sizing.sharing import share
from gridcarve.stage import Progress, quiet
from gridcarve.study.economics import TOTALS
from gridcarve.v1.plan_pb2 import Plan
from gridcarve.v1.sizing_pb2 import SOLVER_CUTS, SOLVER_HIGHS, Solver
from gridcarve.v1.study_pb2 import MODE_COOPERATIVE, MODE_GRID, Study

# A design this close to the lower bound counts as the cheapest.
_PROVEN_GAP = 2e-5
_UNSPLIT = "A pooled dispatch does not split among batteries of unequal hours, or islands that share a grid limit"


class Answer(NamedTuple):
    design: Settlement
    lower_bound: float
    solver: Solver.ValueType
    note: str = ""

    @property
    def gap(self) -> float:
        cost = self.design.account.annual_cost
        return max(cost - self.lower_bound, 0) / max(abs(cost), 1)


def size(study: Study, plan: Plan, progress: Progress = quiet, *, runner: Runner | None = None) -> Plan:
    """Add `sizing` and `test_years` to a clustered plan. Without a runner, shards are answered on this machine."""
    clock = Clock(study.sizing.time_limit_seconds, progress)
    answer = _solve(Workforce(Evaluator(study, plan.clustering), runner, clock))
    result = Plan()
    result.CopyFrom(plan)
    sizing = result.sizing
    describe(answer.design, sizing)
    sizing.lower_bound, sizing.gap = min(answer.lower_bound, sizing.annual_cost), answer.gap
    sizing.solver, sizing.solver_note = answer.solver, answer.note
    result.test_years.extend(held_back_years(answer.design, clock))
    result.warnings.extend(_warnings(answer, result))
    sizing.solve_seconds = clock.elapsed_seconds
    return result


@cache
def warm_up() -> None:
    """Load the compiled kernels, or compile them on the first run after an install, by sizing two steps of one bus."""
    study, plan = Study(mode=MODE_COOPERATIVE), Plan()
    study.feeder.base_mva = 1
    study.feeder.buses.add(id="1", load_mw=1)
    study.feeder.sources.add(bus="1")
    study.generator.SetInParent()
    study.sizing.time_limit_seconds = 1e-9
    year = study.years.add()
    year.load.values[:], year.pv.values[:] = [1, 1], [1, 0]
    plan.clustering.microgrids.add(buses=["1"])
    size(study, plan)


def _solve(workforce: Workforce) -> Answer:
    problem = workforce.problem
    if problem.study.solver != SOLVER_CUTS and not problem.study.sizing.time_limit_seconds:
        return _by_lp(workforce, None)
    sizes, lower_bound = cutting_planes(workforce)
    answer = Answer(design := Settlement(workforce, share(problem, sizes)), lower_bound, SOLVER_CUTS)
    if problem.study.solver != SOLVER_CUTS:
        return _by_lp(workforce, answer)
    if design.schedules:
        answer = answer._replace(note=f"{_UNSPLIT}, so the LP dispatched {len(design.schedules)} of the scenarios.")
    if design.serves and answer.gap <= _PROVEN_GAP:
        return answer
    if design.serves and not workforce.clock.left_seconds:
        return _out_of_time(answer)
    if design.serves and problem.burning_pays and not design.schedules:
        return answer  # the LP would find the same bound
    cause = _UNSPLIT if design.schedules else "The cutting planes could not prove their design the cheapest"
    return _by_lp(workforce, answer, note=f"{cause}, so the LP took over.")


def _by_lp(workforce: Workforce, fallback: Answer | None, note: str = "") -> Answer:
    """Size with the plain LP. If it is too large or too slow, a fallback that serves the load stands."""
    problem, clock = workforce.problem, workforce.clock
    solver = SOLVER_HIGHS if problem.study.solver == SOLVER_CUTS else problem.study.solver
    fallback = fallback if fallback and fallback.design.serves else None
    steps = len(problem.names) * problem.copies * sum(len(period.pv_pu) for period in problem.periods)
    if steps > lp.MOST_STEPS:
        too_large = (
            f"the LP takes {lp.MOST_STEPS:,} steps over all microgrids and scenarios, and this study has {steps:,}"
        )
        if note and fallback:
            return fallback._replace(note=f"{note.split(', so')[0]}, and {too_large}.")
        raise InputError.at("solver", f"{note} But {too_large}. Use fewer scenarios, years or microgrids.")
    clock.activity = "solving the LP"
    try:
        found = lp.cheapest_sizes(
            problem, (problem.scenario(n, problem.microgrids) for n in range(problem.scenario_count)), clock
        )
    except TimeoutError:
        raise
    if found is None:
        scenarios = Settlement(workforce, problem.limits.upper).scenarios
        worst = max(scenarios, key=lambda done: done.totals[TOTALS.index("unserved_mwh")])
        raise impossible(problem, worst.scenario, problem.microgrids, clock)
    return Answer(Settlement(workforce, share(problem, found[0])), found[1], solver, note)


def _out_of_time(answer: Answer) -> Answer:
    return answer._replace(note="Sizing stopped at its time limit.")


def _warnings(answer: Answer, plan: Plan) -> Iterator[str]:
    problem: Problem = answer.design.problem
    if problem.study.mode != MODE_GRID and len(problem.periods) == 1:
        yield "This off-grid design rests on one year of weather. Add years, and hold some back as test_years."
