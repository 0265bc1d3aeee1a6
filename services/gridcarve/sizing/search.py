"""Cutting planes over the sizes: try some, learn cuts from every scenario, and try again until the gap closes."""

import math
from collections.abc import Iterable
from contextlib import suppress
from functools import lru_cache, partial

import numpy as np

from gridcarve.arrays import Floats
from gridcarve.sizing.cuts import Pool
from gridcarve.sizing.diagnosis import impossible
from gridcarve.sizing.limits import Size
from gridcarve.sizing.master import Master
from gridcarve.sizing.shards import Workforce, worst_shortfalls
from gridcarve.sizing.sharing import Totals
from gridcarve.v1.shard_pb2 import Cut

GAP = 1e-6
"""The share of the cost by which a finished search may miss the optimum."""

# Of each size, per MW of peak load.
_FIRST_GUESS = (1, 0.7, 1, 0.7, 4, 0.5, 0.5)
# Shortfalls, as shares of the peak load: one that is rounding, and one that rounding a fixed size may cause.
_ROUNDING, _FORGIVEN = 1e-11, 1e-6
_WATCHED_SCENARIOS, _WATCHED_BYTES = 32, 300e6
_STRIDE, _REHEARSED, _CUTS_PER_TRY = {True: 0.4, False: 0.6}, 0.03, 8


def cutting_planes(workforce: Workforce) -> tuple[Floats, float]:
    """Sizes that serve the load as far as pools can tell, and a cost that no design undercuts."""
    problem, clock = workforce.problem, workforce.clock
    searches = [Search(workforce, island) for island in range(len(problem.islands))]
    sizes = np.zeros_like(problem.limits.lower)
    for done, search in enumerate(searches):
        with suppress(ArithmeticError):  # the gap stays open, and the LP takes over
            search.improve(until_seconds=clock.elapsed_seconds + clock.left_seconds / (len(searches) - done))
        search.totals.place(search.best, sizes)
    return sizes, sum(search.lower_bound for search in searches)


class Search:
    """One island's search. From the start it holds `best`, a design that was checked in every scenario."""

    def __init__(self, workforce: Workforce, island: int) -> None:
        self._workforce, self._island = workforce, island
        self._problem = problem = workforce.problem
        self._members = members = problem.islands[island]
        self.totals = totals = Totals(problem, members)
        self._unit_costs, self._scale_mw = problem.unit_costs[totals.kinds], problem.scale_mw(members)
        self._slack = _ROUNDING * self._scale_mw
        guess = totals.of(np.outer(problem.peak_load_mw, _FIRST_GUESS))
        dearest_per_mwh = max(abs(period.merit.price[:-1]).max() for period in problem.periods)
        self._scale_cost = self._unit_costs @ guess + 1000 * self._scale_mw * dearest_per_mwh or 1
        self._master = Master(totals.lower, totals.upper, self._unit_costs, self._scale_mw, self._scale_cost)
        # The scenarios that last fell short, newest first. Sizes that fail in them are not worth a full round.
        self._watched: list[int] = []
        self._scenario = partial(workforce.evaluator.scenario, microgrids=members)
        self.best, self.cost, self.lower_bound = totals.upper, math.inf, -math.inf
        self._start(guess)

    def improve(self, until_seconds: float) -> None:
        scenario_bytes = 32 * len(self._members) * max(len(period.pv_pu) for period in self._problem.periods)
        self._scenario = lru_cache(int(_WATCHED_BYTES / scenario_bytes))(self._scenario)
        self._until_seconds, self._steps_left = until_seconds, 500 + 100 * len(self.best)
        try:
            while self._unfinished(self.cost, GAP):
                self._try(self._step(self.best) if self._problem.priced else self._rehearse())
            if self._in_time():
                self._try(self._target)
        finally:
            del self._scenario

    def _start(self, guess: Floats) -> None:
        """Double a guess until it serves the load. More of anything never hurts, so the limits are the last resort."""
        lower, upper = self.totals.lower, self.totals.upper
        for doublings in range(8):
            self._try((guess * 2**doublings).clip(lower, upper))
            if self.cost < math.inf:
                return
        if (worst := self._try(upper)) is not None:
            if worst.value > _FORGIVEN * self._scale_mw:
                raise impossible(self._problem, worst.scenario, self._members, self._workforce.clock)
            self._slack = 2 * worst.value
            self._try(upper)

    def _unfinished(self, cost: float, gap: float) -> bool:
        """Find the master's target, and say whether to go on from a design of this cost."""
        self._target, self.lower_bound = self._master.solve()
        self._steps_left -= 1
        open_gap = (cost - self.lower_bound) / max(abs(cost), 1e-3 * self._scale_cost)
        return open_gap > gap and self._steps_left > 0 and self._in_time()

    def _in_time(self) -> bool:
        return self._workforce.clock.elapsed_seconds < self._until_seconds

    def _step(self, centre: Floats) -> Floats:
        """Go only part of the way to the master's target, which on its own would leap from corner to corner."""
        totals = centre + _STRIDE[self._problem.priced] * (self._target - centre)
        return np.where(abs(totals - self._target) < 1e-6 * self._scale_mw, self._target, totals)

    def _rehearse(self) -> Floats:
        """When energy is free, the cost needs no scenario: close most of the gap on the watched ones alone."""
        centre, cost, rates = self.best, self.cost, self._unit_costs + self._cost_slopes
        while True:
            self._workforce.clock.tick()
            if self._fails_watched(totals := self._step(centre)) is None:
                centre, cost = totals, self.cost + rates @ (totals - self.best)
            if not self._unfinished(
                cost, max(GAP / 2, _REHEARSED * (self.cost - self.lower_bound) / abs(self.cost or 1))
            ):
                return centre

    def _try(self, totals: Floats) -> Cut | None:
        """Learn from these sizes, and keep them if they are the best so far. Returns their worst shortfall."""
        if (worst := self._fails_watched(totals)) is not None:
            return worst
        replies = self._workforce.ask(self._sizes(totals), self._island)
        operating_cost = sum(reply.cost.value for reply in replies)
        self._cost_slopes = sum(np.array(reply.cost.slopes) for reply in replies) @ self.totals.spread
        self._master.bound_cost(operating_cost - self._cost_slopes @ totals, self._cost_slopes)
        worst = self._learn(totals, (cut for reply in replies for cut in reply.shortfalls))
        if worst is None and (cost := self._unit_costs @ totals + operating_cost) < self.cost:
            self.best, self.cost = totals, cost
        if math.isfinite(gap := self.cost - self.lower_bound):
            self._workforce.clock.activity = f"within {gap / abs(self.cost or 1):.4%} of the cheapest design"
        return worst

    def _fails_watched(self, totals: Floats) -> Cut | None:
        sizes = self._sizes(totals)
        pools = {number: Pool(self._problem, self._scenario(number), sizes) for number in self._watched}
        found = ((number, plane) for number, pool in pools.items() for plane in pool.shortfalls())
        return self._learn(totals, worst_shortfalls(found))

    def _learn(self, totals: Floats, shortfalls: Iterable[Cut]) -> Cut | None:
        broken = sorted((cut for cut in shortfalls if cut.value > self._slack), key=lambda cut: -cut.value)[
            :_CUTS_PER_TRY
        ]
        for cut in broken:
            slopes = np.array(cut.slopes) @ self.totals.spread
            # A forgiven shortfall must not leave the master without a solution.
            self._master.require(min(cut.value - slopes @ totals, -slopes @ self.totals.upper), slopes)
        self._watched = list(dict.fromkeys([*(cut.scenario for cut in broken), *self._watched]))[:_WATCHED_SCENARIOS]
        return broken[0] if broken else None

    def _sizes(self, totals: Floats) -> Floats:
        return (self.totals.spread @ totals).reshape(-1, len(Size))
