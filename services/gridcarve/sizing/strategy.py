"""Which solver sizes a study, and what happens when its answer is not proven."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from typing import NamedTuple

import numpy as np

from gridcarve.arrays import Ints
from gridcarve.errors import InfeasibleError, InputError
from gridcarve.model.economics import PROVEN_GAP, gap
from gridcarve.model.kinds import BATTERY, FUELLED
from gridcarve.model.sizes import columns_of, size_column
from gridcarve.sizing.decomposition.cutting_planes import cutting_planes
from gridcarve.sizing.decomposition.decisions import Decisions
from gridcarve.sizing.decomposition.shards import ShardPool
from gridcarve.sizing.dispatch.settlement import Design, settle
from gridcarve.sizing.lots import all_lots
from gridcarve.sizing.lp.model import LP_STEPS, cheapest_sizes, lp_steps
from gridcarve.sizing.problem import Found, LoadNotServedError, Problem
from gridcarve.sizing.split import across_pools, alike_groups, following_load, unmerged
from gridcarve.v1.sizing_pb2 import SOLVER_CUTS, SOLVER_HIGHS, Solver

_UNSPLIT = (
    "The pooled dispatch does not split among batteries of unequal hours or reserves, "
    "or islands that share a grid limit."
)
_BURNING = (
    "At a negative price the bound lets a battery charge and discharge at once. "
    "The dispatch does not, and the cost is that of the dispatch."
)
_STAND_IN = (
    "The tariff's tiers or its minimum are in play. The sizes and the bound are for one price in each rate and no "
    "minimum; the cost is that of the whole bill."
)
_SHARED_PEAK = "The feeder's separate parts share one demand charge, which only the LP can size for."
_UNPROVEN = "The cutting planes could not prove their design the cheapest."
_CLOSE_ENOUGH = 5e-4
"""A gap that is not worth another search."""
_SAME_COST = 1e-9
"""As a share."""
_SMALL_MILP = 10_000
"""In steps times lots."""
_TIMED_OUT = "Sizing stopped at sizing.time_limit_seconds."


class Answer(NamedTuple):
    design: Design
    lower_bound: float
    continuous_bound: float
    """Also on designs that cannot be bought."""
    solver: Solver.ValueType
    note: str = ""
    is_billed: bool = False
    """Until it is, its cost has the stand-in for the bill, as its bound does."""

    @classmethod
    def of(cls, shards: ShardPool, found: Found, solver: Solver.ValueType) -> "Answer":
        design, constant = settle(shards, following_load(shards.problem, found.sizes)), shards.problem.constant_cost
        return cls(design, found.lower_bound + constant, found.continuous_bound + constant, solver)

    @property
    def annual_cost(self) -> float:
        return self.design.account.annual_cost - (0 if self.is_billed else self.design.beyond_stand_in)

    @property
    def gap(self) -> float:
        return gap(self.annual_cost, self.lower_bound)

    @property
    def proven(self) -> bool:
        return self.design.serves_load and self.gap <= PROVEN_GAP

    def noting(self, note: str) -> "Answer":
        return self._replace(note=f"{self.note} {note}".strip())

    def billed(self) -> "Answer":
        answer = self._replace(is_billed=True)
        return answer.noting(_STAND_IN) if answer.gap > self.gap + PROVEN_GAP / 10 and not answer.proven else answer


def cheapest_design(shards: ShardPool) -> Answer:
    """Within the problem's bounds. Raises LoadNotServedError."""
    problem = shards.problem
    if problem.shares_a_peak:
        answer = _by_lp(shards, fallback=None)
    elif problem.study.solver == SOLVER_CUTS:
        answer = _by_cuts_or_else_lp(shards)
    else:  # an LP that is stopped has no design to show, so under a time limit the cuts go first
        answer = _by_lp(shards, fallback=_by_cuts(shards) if problem.study.sizing.time_limit_seconds else None)
    if len(problem.pools) > len(problem.islands):
        answer = _with_spare_shared(shards, answer)
    _require_true_bound(answer)
    if count := answer.design.cautious_scenarios:
        answer = answer.noting(
            f"{count:,} of {problem.scenario_count:,} scenarios were dispatched cautiously, as the LP was "
            "out of time or would have been too large."
        )
    return answer.noting(_BURNING) if problem.has_negative_price and not answer.proven else answer


def _with_spare_shared(shards: ShardPool, answer: Answer) -> Answer:
    """Units beyond what the outages need cost the same in any microgrid, and a solver may leave them all in one.

    Under AC power flow each island needs more than was sized. With its share of those units, it has less to buy.
    """
    for kind in (*FUELLED, BATTERY):
        sizes = across_pools(shards.problem, answer.design.sizes, kind)
        if shards.stopwatch.left_seconds and not np.allclose(sizes, answer.design.sizes, atol=0):
            rival = answer._replace(design=settle(shards, sizes))
            if rival.design.serves_load and gap(rival.annual_cost, answer.annual_cost) <= _SAME_COST:
                answer = rival
    return answer


def _require_true_bound(answer: Answer) -> None:
    """A bound above the cost of a design that serves the load is no bound, and would pass for a perfect proof."""
    turnover = sum(abs(amount) for _, amount in answer.design.account.costs.ListFields())
    if answer.lower_bound - answer.annual_cost > PROVEN_GAP * max(turnover, 1):
        raise ArithmeticError(
            f"sizing's lower bound of {answer.lower_bound:,.2f} is above the cost of its design, "
            f"{answer.annual_cost:,.2f}, so neither can be trusted. Please report this study, and try the other solver"
        )


def _by_cuts(shards: ShardPool) -> Answer:
    return Answer.of(shards, cutting_planes(shards), SOLVER_CUTS)


def _by_cuts_or_else_lp(shards: ShardPool) -> Answer:
    answer = _by_cuts(shards)
    if shards.problem.is_discrete and not answer.proven:
        return _when_discrete(shards, answer)
    if answer.design.unsplit:
        return _when_unsplit(shards, answer.noting(_UNSPLIT))
    if answer.proven:
        return answer
    if answer.design.serves_load and not shards.stopwatch.left_seconds:
        return answer.noting(_TIMED_OUT)
    if answer.design.serves_load and shards.problem.has_negative_price:
        return answer  # the LP would find the same bound
    return _by_lp(shards, fallback=answer.noting(_UNPROVEN))


def _when_discrete(shards: ShardPool, answer: Answer) -> Answer:
    """A MILP may take any time. Unasked, it is solved only if it is small, or if nothing else serves the load."""
    problem = shards.problem
    answer = _nearer_its_bound(shards, answer.noting(_UNSPLIT) if answer.design.unsplit else answer)
    if answer.proven:
        return answer
    is_small = lp_steps(problem, len(problem.names), was_asked_for=False) * len(all_lots(problem)) <= _SMALL_MILP
    if is_small or not answer.design.serves_load:
        return _by_lp(shards, fallback=answer.noting(_UNPROVEN))
    return answer.noting(
        f"{_UNPROVEN} `solver: highs` can, on a short study." if shards.stopwatch.left_seconds else _TIMED_OUT
    )


def _when_unsplit(shards: ShardPool, answer: Answer) -> Answer:
    problem, design = shards.problem, answer.design
    by_lp = answer.noting(f"The LP dispatched {len(design.lp_schedules):,} of {problem.scenario_count:,} scenarios.")
    if answer.proven:
        return by_lp if design.lp_schedules else answer
    if design.cautious_scenarios and problem.promised_groups:
        answer = _nearer_its_bound(shards, answer)
    if answer.design.serves_load and design.cautious_scenarios:  # the LP's design could be dispatched no better
        return answer if shards.stopwatch.left_seconds else answer.noting(_TIMED_OUT)
    is_the_only_design = (problem.bounds.lower == problem.bounds.upper).all()
    if design.serves_load and is_the_only_design and not problem.has_negative_price:
        return by_lp._replace(lower_bound=answer.annual_cost, solver=SOLVER_HIGHS)
    answer = _by_lp(shards, fallback=answer)
    return answer if answer.proven or not problem.promised_groups else _nearer_its_bound(shards, answer)


def _nearer_its_bound(shards: ShardPool, answer: Answer) -> Answer:
    """With reserves, it may not matter to the bound where energy and converters stand, but it does to the dispatch."""
    for rival in _rivals(shards, answer.design):
        if (answer.design.serves_load and answer.gap < _CLOSE_ENOUGH) or not shards.stopwatch.left_seconds:
            break
        with suppress(LoadNotServedError):
            design = rival()
            is_better = answer._replace(design=design).annual_cost < answer.annual_cost or not answer.design.serves_load
            lower, upper, _ = shards.problem.bounds
            is_allowed = design.serves_load and (lower <= design.sizes).all() and (design.sizes <= upper).all()
            answer = answer._replace(design=design) if is_allowed and is_better else answer
    return answer


def _rivals(shards: ShardPool, first: Design) -> Iterator[Callable[[], Design]]:
    """Searches with equal hours of storage, and last a slower dispatch.

    Batteries of any size are shared out by the critical load, and then as first found. Others are tied to a converter.
    """
    battery, problem = shards.problem.purchases[BATTERY], shards.problem
    size_mwh, converter_mw = first.new_sizes[:, columns_of(BATTERY)].T
    if battery.is_discrete and not battery.converter_ratio and len(problem.names) > 1 and size_mwh.any():
        ratios = converter_mw[size_mwh > 0] / size_mwh[size_mwh > 0]
        for ratio in dict.fromkeys([converter_mw.sum() / size_mwh.sum(), ratios.max(), 2 * ratios.max()]):
            yield partial(_design_by_cuts, shards.for_problem(problem.with_battery_ratio(ratio)))
    for weights in (shards.problem.mean_critical_mw, first.sizes[:, size_column(BATTERY)]):
        if _allows_shares(shared := shards.problem.with_battery_shares(weights)):
            yield partial(_design_by_cuts, shards.for_problem(shared))
    if first.cautious_scenarios:
        yield partial(settle, shards, first.sizes, is_last_resort=True)


def _design_by_cuts(shards: ShardPool) -> Design:
    return _by_cuts(shards).design


def _allows_shares(problem: Problem) -> bool:
    """The bounds leave room for them, and batteries come in any size."""
    if problem.purchases[BATTERY].has_rules:
        return False
    without_share = problem.bounds.lower[problem.battery_shares == 0][:, columns_of(BATTERY)]
    decisions = [Decisions(problem, members) for members in problem.islands]
    return not without_share.any() and all((own.lower <= own.upper).all() for own in decisions)


def _by_lp(shards: ShardPool, fallback: Answer | None) -> Answer:
    """Size with the plain LP. If it is too large or too slow, a fallback that serves the load stands."""
    problem = shards.problem
    was_asked_for = problem.study.solver != SOLVER_CUTS
    why = fallback.note if fallback else _SHARED_PEAK * problem.shares_a_peak
    fallback = fallback if fallback and fallback.design.serves_load else None
    groups = alike_groups(problem)
    steps = lp_steps(problem, len(groups), was_asked_for)
    if steps > LP_STEPS:
        too_large = f"The LP takes {LP_STEPS:,} steps over all microgrids and scenarios, and this study has {steps:,}."
        if was_asked_for and not problem.shares_a_peak:
            raise InputError.at("solver", f"{too_large} Use cuts, or fewer scenarios or years.")
        if not fallback:
            raise InputError.at("scenarios.count", f"{why} {too_large} Use fewer scenarios, years or microgrids.")
        return fallback.noting(too_large)
    shards.stopwatch.activity = "solving the LP"
    try:
        answer = _lp_answer(shards, groups)
    except TimeoutError:
        if not fallback:
            raise InfeasibleError(
                f"{_TIMED_OUT} No design had yet been found to serve the load: allow more time."
            ) from None
        return fallback.noting(f"{_TIMED_OUT} The LP had not finished, so the design is that of the cutting planes.")
    return answer if was_asked_for else answer._replace(solver=SOLVER_HIGHS, note=f"{why} The LP took over.")


def _lp_answer(shards: ShardPool, groups: list[Ints]) -> Answer:
    problem, stopwatch = shards.problem, shards.stopwatch
    if not stopwatch.left_seconds:
        raise TimeoutError
    if not (found := cheapest_sizes(problem.merged(groups), stopwatch)):
        raise LoadNotServedError(problem, settle(shards, problem.bounds.upper).shortest_scenario, problem.microgrids)
    answer = Answer.of(shards, found._replace(sizes=unmerged(problem, groups, found.sizes)), problem.study.solver)
    design = answer.design
    if design.cautious_scenarios and not stopwatch.left_seconds:
        raise TimeoutError
    if design.cautious_scenarios and not design.serves_load:
        raise InputError.at("clustering.microgrids", f"{_UNSPLIT} The LP cannot dispatch so many: use fewer.")
    return answer
