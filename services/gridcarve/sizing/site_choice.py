"""Sizes that fit the buses: branch and bound, where a bus's limits make the choice of sites matter.

The bounds on sizes take the roomiest sites for a kind's size, and apart from that for its converter. With one site that
may hold 100 MWh at 1.5 MW and another 2 MWh at 2 MW, they allow 100 MWh at 2 MW, which neither can take. So:

1. Size within the bounds. If the design fits its sites, as it nearly always does, it is the answer.
2. Otherwise take a kind and microgrid that does not fit. Find a corner (size, converter) below it, beyond which nothing
   fits. Size again in two branches: with the size held to the corner, and with the converter held to it.
3. Size also within bounds in which everything fits, to have a design in hand.

With one site, the corner cuts off only what cannot be built, so the least bound of the branches is a proof. Several
sites might hold more if each had its own hours of storage, which is not tried. There the proof stays the bound from
before the branching, and the plan shows the gap.
"""

import heapq
import math
from itertools import count

import numpy as np

from gridcarve.arrays import Floats, Ints
from gridcarve.errors import InfeasibleError, InputError
from gridcarve.model.kinds import Kind
from gridcarve.model.purchase import POWER, SIZE
from gridcarve.model.sites import SHARE_ROUNDING, AllowedSites
from gridcarve.model.sizes import Bounds, columns_of
from gridcarve.sizing.bounds import site_keys
from gridcarve.sizing.decomposition.shards import ShardPool
from gridcarve.sizing.problem import LoadNotServedError, Problem
from gridcarve.sizing.strategy import Answer, cheapest_design
from gridcarve.v1.sizing_pb2 import SOLVER_CUTS

# Without a time limit the branches are bounded by a count: so many steps of scenarios in all, within these limits.
_STEPS_TO_SPEND = 1e7
_FEWEST_BRANCHES, _MOST_BRANCHES = 3, 40
_LP_COST_PER_STEP = 300
"""Against a step of the cutting planes."""
_JUST_BEYOND = 1 + SHARE_ROUNDING / 10
_BISECTIONS = 60

_EQUAL_SHARES = (
    "Limits at the buses make the choice of sites matter. Each site takes an equal share of a unit's size and of its "
    "converter; the bound allows for any shares."
)
_UNFINISHED = "Not every choice of sites was tried. To narrow the choice, name some in allocation.sites."


def cheapest_that_fits(shards: ShardPool) -> Answer:
    """Raises LoadNotServedError. Off the grid the islands are independent, so each is settled by itself."""
    problem, answer = shards.problem, cheapest_design(shards)
    independent = [] if any(problem.grid_limits) else problem.islands
    unproven, notes, continuous_bound = 0.0, list[str](), answer.continuous_bound
    for microgrids in (*independent, problem.microgrids):
        if _misfit(answer, microgrids):
            tree = _BranchAndBound(shards, microgrids)
            answer, lower_bound = tree.best_answer(answer)
            unproven += answer.lower_bound - lower_bound
            notes += tree.notes
    answer = answer._replace(lower_bound=answer.lower_bound - unproven, continuous_bound=continuous_bound)
    return answer if answer.proven else answer.noting(" ".join(dict.fromkeys(notes)))


class _BranchAndBound:
    """Over the sites of some microgrids."""

    def __init__(self, shards: ShardPool, microgrids: Ints) -> None:
        self._shards, self._microgrids = shards, microgrids
        self._best: Answer | None = None
        self._open: list[tuple[float, int, Answer]] = []
        """A heap of the answers that do not fit, by their lower bound."""
        self._order = count()
        self._leaf_costs: list[float] = []
        """No design that can be built costs less than the least of these and of the open answers' bounds."""
        self._failure: Exception | None = None
        self.notes: list[str] = []
        """Why the search is no proof, if it is none."""

    def best_answer(self, first: Answer) -> tuple[Answer, float]:
        """The best that fits, and a lower bound on all that do."""
        problem = self._shards.problem
        cost_per_step = 1 if first.solver == SOLVER_CUTS else _LP_COST_PER_STEP
        steps = problem.scenario_count * problem.longest_steps * cost_per_step
        self._take(first)
        for _ in range(np.clip(int(_STEPS_TO_SPEND // steps), _FEWEST_BRANCHES, _MOST_BRANCHES)):
            if self._is_finished() or (self._best and not self._shards.stopwatch.left_seconds):
                break
            self._branch(heapq.heappop(self._open)[-1])
        if not self._is_finished():
            self.notes.append(_UNFINISHED)
        if self._best is None:
            assert self._failure, "where everything fits, there is a design or a reason why not"
            if isinstance(self._failure, LoadNotServedError):
                self._failure.is_proven = not self.notes
            raise self._failure
        return self._best, min(*self._leaf_costs, *(cost for cost, _, _ in self._open), self._best.lower_bound)

    def _is_finished(self) -> bool:
        return not self._open or bool(self._best and self._best._replace(lower_bound=self._open[0][0]).proven)

    def _branch(self, parent: Answer) -> None:
        problem, sizes = parent.design.problem, parent.design.new_sizes
        misfit = _misfit(parent, self._microgrids)
        assert misfit
        (row, kind), sites = misfit, problem.sites[misfit]
        if sites.most > 1:
            self._leave_unproven(parent, _EQUAL_SHARES)
        corner = _corner(sites, sizes[row, columns_of(kind)])
        for most in ([corner[SIZE], math.inf], [math.inf, corner[POWER]]):
            if branch := self._sized(parent, {misfit: np.array(most)}):
                self._take(branch)
        if in_hand := self._sized(parent, _boxes_that_fit(problem, sizes, self._microgrids)):
            self._keep_if_best(in_hand)

    def _sized(self, parent: Answer, most: dict[tuple[int, Kind], Floats]) -> Answer | None:
        bounds = _tightened(parent.design.problem, most)
        if (bounds.lower > bounds.upper).any():
            return None
        try:
            return cheapest_design(self._shards.for_problem(self._shards.problem.within(bounds)))
        except LoadNotServedError as failure:
            self._failure = failure
        except (InfeasibleError, InputError) as failure:  # out of time, or too large for the LP
            self._failure = failure
            self._leave_unproven(parent, _UNFINISHED)
        return None

    def _leave_unproven(self, parent: Answer, note: str) -> None:
        self._leaf_costs.append(parent.lower_bound)
        self.notes.append(note)

    def _take(self, answer: Answer) -> None:
        if _misfit(answer, self._microgrids):
            heapq.heappush(self._open, (answer.lower_bound, next(self._order), answer))
        else:
            self._leaf_costs.append(answer.lower_bound)
            self._keep_if_best(answer)

    def _keep_if_best(self, answer: Answer) -> None:
        if self._best is None or answer.annual_cost < self._best.annual_cost:
            self._best = answer


def _misfit(answer: Answer, microgrids: Ints) -> tuple[int, Kind] | None:
    """The first of these microgrids, and its kind, whose sizes fit no choice of its sites."""
    for (row, kind), sites in answer.design.problem.sites.items():
        sizes = answer.design.new_sizes[row, columns_of(kind)]
        if kind.converter_field and row in microgrids and not _fits(sites, sizes, SHARE_ROUNDING):
            return row, kind
    return None


def _fits(sites: AllowedSites, sizes: Floats, rounding: float = 0) -> bool:
    return not sizes.any() or sites.placeable_share(sizes) >= 1 - rounding


def _largest(sites: AllowedSites, sizes: Floats, measure: int) -> float:
    """The most of one measure that fits with the other as it is, up to what it is now. Found by bisection."""
    trial, low, high = sizes.copy(), 0.0, float(sizes[measure])
    if _fits(sites, sizes):
        return high
    for _ in range(_BISECTIONS):
        trial[measure] = middle = (low + high) / 2
        low, high = (middle, high) if _fits(sites, trial) else (low, middle)
    return low


def _corner(sites: AllowedSites, sizes: Floats) -> Floats:
    """A point below these sizes such that nothing fits that is larger in both measures.

    Whatever is smaller than something that fits, fits too. So what fits lies under a staircase, or a falling curve:

        power
          |--B            Shrink the sizes x towards 0 until they meet the edge, at e.
          |  |        x   Go left just above e until something fits, and then down just right of that.
          |  c-----e--A   That is the inner corner c, which cuts off more than e would.
          |           |
          +-------------- size
    """
    power_on_edge = sizes[POWER] * sites.placeable_share(sizes)
    size = _largest(sites, np.array([sizes[SIZE], power_on_edge * _JUST_BEYOND]), SIZE)
    power = _largest(sites, np.array([size * _JUST_BEYOND, sizes[POWER]]), POWER)
    return np.array([size, power])


def _boxes_that_fit(problem: Problem, sizes: Floats, microgrids: Ints) -> dict[tuple[int, Kind], Floats]:
    """Upper bounds within which everything fits in these microgrids."""
    boxes = {}
    for (row, kind), sites in problem.sites.items():
        lower, upper = ((side - problem.installed)[row, columns_of(kind)] for side in problem.bounds[:2])
        if kind.converter_field and row in microgrids and not _fits(sites, upper):
            wanted = sizes[row, columns_of(kind)]
            boxes[row, kind] = _outer_corner(sites, wanted if wanted.all() else upper, lower, upper)
    return boxes


def _outer_corner(sites: AllowedSites, wanted: Floats, lower: Floats, upper: Floats) -> Floats:
    """A point that fits and cannot be enlarged, such as A above, in about the wanted proportions."""
    size_on_edge = wanted[SIZE] * sites.placeable_share(wanted)
    most_with_least_power = _largest(sites, np.array([upper[SIZE], lower[POWER]]), SIZE)
    size = max(min(size_on_edge, most_with_least_power), lower[SIZE])
    power = max(_largest(sites, np.array([size, upper[POWER]]), POWER), lower[POWER])
    return np.array([max(size, _largest(sites, np.array([upper[SIZE], power]), SIZE)), power])


def _tightened(problem: Problem, most: dict[tuple[int, Kind], Floats]) -> Bounds:
    lower, upper, cause = problem.bounds.lower, problem.bounds.upper.copy(), dict(problem.bounds.cause)
    for (row, kind), values in most.items():
        for column, value in zip(columns_of(kind), values + problem.installed[row, columns_of(kind)], strict=True):
            if value < upper[row, column]:
                upper[row, column] = value
                cause[row, column] = site_keys(problem.study, problem.topology, kind, problem.sites[row, kind])
    return Bounds(lower, upper, cause)
