"""Benders decomposition with in-out steps (Ben-Ameur and Neto, 2007), for one island at a time.

Only the sizes x tie the scenarios together. The problem is

    minimise  unit_costs . x + Q(x)     over the x that serve the load in every scenario

where Q, the expected cost of operation, is convex. Trying some x in every scenario gives cuts (see terms/): a plane
below Q, and a plane for each shortfall.

1. Grow a first guess until it serves the load. That is `best`, the "in" point.
2. The master LP finds the cheapest x that the cuts allow. That is `target`, the "out" point, and its cost is a lower
   bound.
3. Try a point between the two, and add its cuts. If it serves the load and is cheaper, it is the new `best`.
4. Go back to 2 until the gap between `best` and the bound has closed.
"""

import math
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import lru_cache, partial

import numpy as np

from gridcarve.arrays import Floats
from gridcarve.model.kinds import PLANTS, SIZED, Role
from gridcarve.model.merit_order import SHED
from gridcarve.sizing.decomposition.decisions import Decisions
from gridcarve.sizing.decomposition.master import Master
from gridcarve.sizing.decomposition.shards import MOST_SHORTFALLS, Hints, ShardPool, worst_shortfalls
from gridcarve.sizing.problem import FORGIVEN_SHORTFALL
from gridcarve.sizing.terms import TERMS
from gridcarve.sizing.terms.term import PooledIsland
from gridcarve.v1.shard_pb2 import Cut

# Of the gap that was asked for.
_GAP_GROWTH_FOR_SLIVERS = 1.5
_FINER_WITHOUT_SLIVERS = 0.1
# Where the cost is near 0, the gap is taken against this share of a typical cost.
_LEAST_COST_SHARE = 1e-3

# A kind's size and its converter's, per MW of peak load: the first guess, and the scale of each decision.
_TYPICAL = {Role.PLANT: (1, 0.7), Role.STORAGE: (4, 0.5), Role.FUELLED: (0.5,)}
_TYPICAL_HOURS_AT_PEAK = 1000
_MOST_DOUBLINGS = 8
_GROWTH_OF_ROUGH_SIZES = 1, 1.1, 1.3
_MOST_STEPS, _MOST_STEPS_PER_DECISION = 500, 100

# A step goes a share of the way to the target: 1 / sqrt(decisions), and further when energy is free. From rough sizes
# it also keeps within a trust region, which grows. All these were tuned on real years.
_FURTHER_WHEN_FREE, _LEAST_STRIDE_WHEN_FREE = 1.5, 0.3
_FIRST_TRUST, _TRUST_GROWTH = 0.05, 1.03
_GAP_LEFT_BY_REHEARSAL = 0.05

# A cost that takes a search of its own is found to this share of the open gap, which counts as at most the next.
_ROUGHNESS, _WIDEST_GAP = 0.4, 0.1

_ROUNDING = 1e-11
"""A shortfall, as a share of the peak load."""
_SLIVER = 2e-3
"""Of a typical size: less is not worth a site."""
_GROWTH_WITHOUT_SLIVERS = 1, 1.0001, 1.01
_MOST_WATCHED, _MOST_WATCHED_BYTES = 32, 300e6


class Search:
    """One island's search. Once started it holds `best`, a design that was checked in every scenario."""

    def __init__(self, shards: ShardPool, island: int) -> None:
        self._shards, self._stopwatch, self._island = shards, shards.stopwatch, island
        self._problem = problem = shards.problem
        members = problem.islands[island]
        self.decisions = decisions = Decisions(problem, members)
        self.best, self.cost, self.lower_bound = decisions.upper, math.inf, -math.inf

        self._scale_mw = problem.scale_mw(members)
        typical_row = [size for kind in SIZED for size in _TYPICAL[kind.role][: len(kind.fields)]]
        self.typical = decisions.of(np.tile(typical_row, (len(members), 1)) * self._scale_mw / len(members))
        dearest_per_mwh = max(abs(period.merit_order.price_per_mwh[:SHED]).max() for period in problem.periods)
        typical_energy_cost = _TYPICAL_HOURS_AT_PEAK * self._scale_mw * dearest_per_mwh
        self.scale_cost = decisions.unit_costs @ self.typical + typical_energy_cost or 1
        self.master = Master(decisions.lower, decisions.upper, decisions.unit_costs, self._scale_mw, self.scale_cost)
        self.master.bound_cost(-problem.most_earned, np.zeros_like(decisions.unit_costs))
        self._slack_mw = _ROUNDING * self._scale_mw

        self._hints: Hints = {}
        self._trust = math.inf
        self._stride = len(decisions.entries) ** -0.5
        if not problem.has_priced_energy:
            self._stride = max(_FURTHER_WHEN_FREE * self._stride, _LEAST_STRIDE_WHEN_FREE)

        self._watched: list[int] = []
        """The scenarios that last fell short, newest first. Sizes that fail in them are not worth a full round."""
        series = 2 + len(PLANTS)  # with the load and the existing generation
        scenario_bytes = series * len(problem.names) * problem.longest_steps * np.dtype(float).itemsize
        kept = min(int(_MOST_WATCHED_BYTES / scenario_bytes), _MOST_WATCHED)
        self._scenario = lru_cache(kept)(partial(shards.evaluator.scenario, microgrids=members))

    def start(self, rough_sizes: Floats | None) -> Cut | None:
        """Grow sizes until they serve the load. If not even the upper bounds do, return what those fall short by."""
        for guess in self._guesses(rough_sizes):
            if not (worst := self._try(guess.clip(self.decisions.lower, self.decisions.upper))):
                return None
        assert worst
        if worst.value > FORGIVEN_SHORTFALL * self._scale_mw:
            return worst
        self._slack_mw = 2 * worst.value
        return self._try(self.decisions.upper)

    def improve(self, gap: float, seconds: float) -> None:
        self._until_seconds = self._stopwatch.elapsed_seconds + seconds
        self.allow_more_steps()
        with suppress(ArithmeticError):  # the gap stays open, and the LP takes over
            while self._unfinished(self.cost, gap):
                self._advance(gap)
            if self.in_time():
                self._try(self._target)
                bounds = self.decisions.lower, self.decisions.upper
                self.best, self.cost = self.without_slivers(self.best, self.cost, self.lower_bound, *bounds, gap)

    def cheapest_within(
        self,
        lower: Floats,
        upper: Floats,
        guesses: Iterable[Floats],
        to_beat: float,
        gap: float,
        good_enough: float = -math.inf,
    ) -> tuple[Floats, float]:
        """Search again in a part of the bounds, from the first guess that serves the load, while it may beat this cost.

        Returns what it finds, with an infinite cost if that is nothing. `best` and the bound stay as they were.
        """
        before = self.best, self.cost, self.lower_bound
        self.master.restrict(lower, upper)
        try:
            self.cost = math.inf
            with suppress(ArithmeticError):
                if all(self._try(guess.clip(lower, upper)) for guess in guesses):
                    self.master.keep_newest(MOST_SHORTFALLS)  # they rule this part out
                else:
                    while self.cost > good_enough and self._unfinished(self.cost, gap) and self.lower_bound < to_beat:
                        self._advance(gap)
                    self.master.keep_binding()
            return self.best, self.cost
        finally:
            self.best, self.cost, self.lower_bound = before

    def without_slivers(
        self, point: Floats, cost: float, bound: float, lower: Floats, upper: Floats, gap: float
    ) -> tuple[Floats, float]:
        """Steps of part of the way never reach a bound such as 0. Put sizes that are near one on it, if affordable.

        The search goes on with those sizes pinned. If it finds nothing affordable, the point and its cost stay.
        """
        near, affordable = _SLIVER * self.typical, max(cost, bound + _GAP_GROWTH_FOR_SLIVERS * gap * abs(cost))
        upper = np.where(point < lower + near, lower, upper)
        lower = np.where(point > upper - near, upper, lower)
        if (point.clip(lower, upper) == point).all():
            return point, cost
        guesses = (growth * point for growth in _GROWTH_WITHOUT_SLIVERS)
        found = self.cheapest_within(lower, upper, guesses, affordable, _FINER_WITHOUT_SLIVERS * gap, affordable)
        return found if found[1] <= affordable else (point, cost)

    def allow_more_steps(self) -> None:
        self._steps_left = _MOST_STEPS + _MOST_STEPS_PER_DECISION * len(self.best)

    def sizes(self) -> Floats:
        """Of `best`, for the island's microgrids. Only where they ride through outages does the split matter."""
        if not self._problem.outage_groups:
            return self.decisions.even_sizes(self.best)
        sizes = np.zeros_like(self._problem.bounds.lower)
        self.decisions.write(self.best, sizes)
        return sizes[self._problem.islands[self._island]]

    def _guesses(self, rough_sizes: Floats | None) -> Iterator[Floats]:
        if rough_sizes is not None:
            self._trust = _FIRST_TRUST
            yield from (growth * self.decisions.of(rough_sizes) for growth in _GROWTH_OF_ROUGH_SIZES)
            self._trust = math.inf
        yield from (2**doublings * self.typical for doublings in range(_MOST_DOUBLINGS))
        yield self.decisions.upper  # more of anything never hurts

    def _advance(self, gap: float) -> None:
        self._try(self._step_from(self.best) if self._problem.has_priced_energy else self._rehearse(gap))

    def _unfinished(self, cost: float, gap: float) -> bool:
        """Find the master's target, and say whether to go on from a design of this cost."""
        self._target, self.lower_bound = self.master.solve()
        self._steps_left -= 1
        return self._gap(cost) > gap and self._steps_left > 0 and self.in_time()

    def _gap(self, cost: float) -> float:
        if math.isinf(cost):
            return cost
        return (cost - self.lower_bound) / max(abs(cost), _LEAST_COST_SHARE * self.scale_cost)

    def in_time(self) -> bool:
        return self._stopwatch.elapsed_seconds < self._until_seconds

    def _step_from(self, inside: Floats) -> Floats:
        """Go only part of the way to the master's target, which on its own would leap from corner to corner."""
        way = self._target - inside
        self._trust *= _TRUST_GROWTH
        largest_change = (abs(way) / (inside + self.typical)).max(initial=_ROUNDING)
        return inside + way * min(self._stride, self._trust / largest_change)

    def _rehearse(self, gap: float) -> Floats:
        """When energy is free, the cost needs no scenario: close most of the gap on the watched ones alone."""
        inside, cost = self.best, self.cost
        marginal_costs = self.decisions.unit_costs + self._cost_slopes
        while True:
            self._stopwatch.tick()
            if not self._fails_watched(point := self._step_from(inside)):
                inside, cost = point, self.cost + marginal_costs @ (point - self.best)
            if not self._unfinished(cost, max(gap / 2, _GAP_LEFT_BY_REHEARSAL * self._gap(self.cost))):
                return inside

    def _try(self, point: Floats) -> Cut | None:
        """Learn from this point, and keep it if it is the best so far. Returns its worst shortfall."""
        if worst := self._fails_watched(point):
            return worst
        tolerance = _ROUGHNESS * min(self.cost - self.lower_bound, _WIDEST_GAP * self.scale_cost)
        replies = self._shards.ask(self.decisions.even_sizes(point), self._island, tolerance, self._hints)
        operating_cost = sum(reply.cost.value for reply in replies)
        self._cost_slopes = self.decisions.slopes(np.sum([reply.cost.slopes[:] for reply in replies], axis=0))
        self.master.bound_cost(float(operating_cost - self._cost_slopes @ point), self._cost_slopes)
        worst = self._learn_shortfalls(point, (cut for reply in replies for cut in reply.shortfalls))
        operating_cost += sum(reply.unresolved_cost for reply in replies)
        if not worst and (cost := self.decisions.unit_costs @ point + operating_cost) < self.cost:
            self.best, self.cost = point, cost
        if self._gap(self.cost) < 1:
            self._stopwatch.activity = f"within {self._gap(self.cost):.3%} of the cheapest design"
        return worst

    def _fails_watched(self, point: Floats) -> Cut | None:
        if not self._watched:
            return None
        sizes = self.decisions.even_sizes(point)
        found = (
            (number, plane)
            for number in self._watched
            for plane in PooledIsland(TERMS, self._problem, self._scenario(number), sizes).shortfall_cuts()
        )
        return self._learn_shortfalls(point, worst_shortfalls(found))

    def _learn_shortfalls(self, point: Floats, shortfalls: Iterable[Cut]) -> Cut | None:
        broken = sorted((cut for cut in shortfalls if cut.value > self._slack_mw), key=lambda cut: -cut.value)
        broken = broken[:MOST_SHORTFALLS]
        for cut in broken:
            slopes = self.decisions.slopes(np.array(cut.slopes[:]))
            # value + slopes . (x - point) <= 0, eased if need be so that the upper bounds meet it. Otherwise a
            # forgiven shortfall would leave the master without a solution.
            self.master.require(min(float(cut.value - slopes @ point), float(-slopes @ self.decisions.upper)), slopes)
        self._watched = list(dict.fromkeys([*(cut.scenario for cut in broken), *self._watched]))[:_MOST_WATCHED]
        return broken[0] if broken else None
