"""Which solver sizes a study, and what happens when its answer is not proven."""

from typing import NamedTuple

from gridcarve.arrays import Ints
from gridcarve.errors import InfeasibleError, InputError
from gridcarve.sizing.diagnosis import impossible
from gridcarve.sizing.lp import LP_STEPS, cheapest_sizes
from gridcarve.sizing.search import GAP, cutting_planes
from gridcarve.sizing.settlement import DISPATCH_STEPS, Settlement
from gridcarve.sizing.shards import Workforce
from gridcarve.sizing.sharing import alike_groups, share, unmerge
from gridcarve.v1.sizing_pb2 import SOLVER_CUTS, SOLVER_HIGHS, Solver

_UNSPLIT = "The pooled dispatch does not split among batteries of unequal hours, or islands that share a grid limit."
_BURNING = (
    "At a negative price the bound lets a battery charge and discharge at once. "
    "The dispatch does not, and the cost is that of the dispatch."
)
_TIMED_OUT = "Sizing stopped at sizing.time_limit_seconds."


class Answer(NamedTuple):
    design: Settlement
    lower_bound: float
    solver: Solver.ValueType
    note: str = ""

    @property
    def gap(self) -> float:
        cost = self.design.account.annual_cost
        return max(cost - self.lower_bound, 0) / max(abs(cost), 1)

    @property
    def proven(self) -> bool:
        return self.design.serves and self.gap <= 2 * GAP

    def noting(self, note: str) -> "Answer":
        return self._replace(note=f"{self.note} {note}".strip())


def cheapest_design(workforce: Workforce) -> Answer:
    study = workforce.problem.study
    if study.solver == SOLVER_CUTS:
        answer = _by_cuts(workforce)
    else:  # an LP that is stopped has no design to show, so under a time limit the cuts go first
        answer = _by_lp(workforce, _pooled(workforce) if study.sizing.time_limit_seconds else None)
    if count := answer.design.cautious_scenarios:
        answer = answer.noting(
            f"{count:,} of {workforce.problem.scenario_count:,} scenarios were dispatched cautiously, as the LP was "
            f"out of time or beyond its {LP_STEPS:,} steps in one scenario or {DISPATCH_STEPS:,} in all."
        )
    return answer.noting(_BURNING) if workforce.problem.burning_pays and not answer.proven else answer


def _pooled(workforce: Workforce) -> Answer:
    sizes, lower_bound = cutting_planes(workforce)
    return Answer(Settlement(workforce, share(workforce.problem, sizes)), lower_bound, SOLVER_CUTS)


def _by_cuts(workforce: Workforce) -> Answer:
    problem, answer = workforce.problem, _pooled(workforce)
    design = answer.design
    if design.unsplit:
        answer = answer.noting(_UNSPLIT)
        dispatched = answer.noting(
            f"The LP dispatched {len(design.schedules):,} of {problem.scenario_count:,} scenarios."
        )
        if answer.proven:
            return dispatched if design.schedules else answer
        if design.serves and design.cautious_scenarios:  # the LP's design could be dispatched no better
            return answer if workforce.clock.left_seconds else answer.noting(_TIMED_OUT)
        if design.serves and (problem.limits.lower == problem.limits.upper).all() and not problem.burning_pays:
            return dispatched._replace(lower_bound=design.account.annual_cost, solver=SOLVER_HIGHS)
    elif answer.proven:
        return answer
    elif design.serves and not workforce.clock.left_seconds:
        return answer.noting(_TIMED_OUT)
    elif design.serves and problem.burning_pays:
        return answer  # the LP would find the same bound
    else:
        answer = answer.noting("The cutting planes could not prove their design the cheapest.")
    return _by_lp(workforce, answer)


def _by_lp(workforce: Workforce, fallback: Answer | None) -> Answer:
    """Size with the plain LP. If it is too large or too slow, a fallback that serves the load stands."""
    problem, clock = workforce.problem, workforce.clock
    asked, why = problem.study.solver != SOLVER_CUTS, fallback.note if fallback else ""
    fallback = fallback if fallback and fallback.design.serves else None
    groups = alike_groups(problem)
    steps = len(groups) * problem.copies * sum(len(period.pv_pu) for period in problem.periods)
    if steps > LP_STEPS:
        too_large = f"The LP takes {LP_STEPS:,} steps over all microgrids and scenarios, and this study has {steps:,}."
        if asked:
            raise InputError.at("solver", f"{too_large} Use cuts, or fewer scenarios or years.")
        if not fallback:
            raise InputError.at("scenarios.count", f"{why} {too_large} Use fewer scenarios, years or microgrids.")
        return fallback.noting(too_large)
    clock.activity = "solving the LP"
    try:
        design, lower_bound = _lp_design(workforce, groups)
    except TimeoutError:
        if not fallback:
            raise InfeasibleError(
                f"{_TIMED_OUT} No design had yet been found to serve the load: allow more time."
            ) from None
        return fallback.noting(f"{_TIMED_OUT} The LP had not finished, so the design is that of the cutting planes.")
    if asked:
        return Answer(design, lower_bound, problem.study.solver)
    return Answer(design, lower_bound, SOLVER_HIGHS, f"{why} The LP took over.")


def _lp_design(workforce: Workforce, groups: list[Ints]) -> tuple[Settlement, float]:
    problem, clock = workforce.problem, workforce.clock
    if not clock.left_seconds:
        raise TimeoutError
    if not (found := cheapest_sizes(problem.merged(groups), clock)):
        raise impossible(problem, Settlement(workforce, problem.limits.upper).shortest, problem.microgrids, clock)
    design = Settlement(workforce, share(problem, unmerge(problem, groups, found[0])))
    if design.cautious_scenarios and not clock.left_seconds:
        raise TimeoutError
    if design.cautious_scenarios and not design.serves:
        raise InputError.at("clustering.microgrids", f"{_UNSPLIT} The LP cannot dispatch so many: use fewer.")
    return design, found[1]
