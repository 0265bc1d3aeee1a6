"""Cutting planes over the sizes: try some, learn cuts from every scenario, and try again until the gap closes."""

import math
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import lru_cache, partial

import numpy as np

from gridcarve.arrays import Floats
from gridcarve.sizing.cuts import Pool
from gridcarve.sizing.diagnosis import impossible
from gridcarve.sizing.limits import Size
from gridcarve.sizing.master import Master
from gridcarve.sizing.shards import SHORTFALLS, Workforce, worst_shortfalls
from gridcarve.sizing.sharing import Totals
from gridcarve.v1.shard_pb2 import Cut

GAP = 1e-5
"""The share of the cost by which a finished search may miss the optimum."""
# Under this many steps in all, tries cost so little that the search goes on to a finer gap.
_SHORT_STEPS, _SHORT_GAP = 5000, 1e-7

# Of each size, per MW of peak load.
_TYPICAL = (1, 0.7, 1, 0.7, 4, 0.5, 0.5)
# Shortfalls, as shares of the peak load: one that is rounding, and one that rounding a fixed size may cause.
_ROUNDING, _FORGIVEN = 1e-11, 1e-6
# Of a typical size: less is not worth a site.
_SLIVER = 2e-3
_WATCHED_SCENARIOS, _WATCHED_BYTES = 32, 300e6


def cutting_planes(workforce: Workforce) -> tuple[Floats, float]:
    """Sizes that serve the load as far as pools can tell, and a cost that no design undercuts."""
    problem, clock = workforce.problem, workforce.clock
    calm = workforce.without_noise() if problem.noisy else None
    searches = []
    for island, members in enumerate(problem.islands):
        searches.append(search := Search(workforce, island))
        if shortfall := search.start(_rough_sizes(Search(calm, island)) if calm else None):
            raise impossible(problem, shortfall.scenario, members, clock)
    sizes = np.zeros_like(problem.limits.lower)
    gap = _SHORT_GAP if problem.scenario_count * problem.longest_steps < _SHORT_STEPS else GAP
    for done, search in enumerate(searches):
        search.improve(gap, seconds=clock.left_seconds / (len(searches) - done))
        search.totals.place(search.best, sizes)
    return sizes, sum(search.lower_bound for search in searches)


def _rough_sizes(search: "Search") -> Floats | None:
    """The years without noise are quick to size, and end near the noisy optimum."""
    if search.start(None):
        return None
    search.improve(1e-3, seconds=math.inf)
    return search.sizes(search.best)


class Search:
    """One island's search. Once started it holds `best`, a design that was checked in every scenario."""

    def __init__(self, workforce: Workforce, island: int) -> None:
        self._workforce, self._clock, self._island = workforce, workforce.clock, island
        self._problem = problem = workforce.problem
        members = problem.islands[island]
        self.totals = totals = Totals(problem, members)
        self.best, self.cost, self.lower_bound = totals.upper, math.inf, -math.inf

        self._unit_costs, self._scale_mw = problem.unit_costs[totals.kinds], problem.scale_mw(members)
        self._typical = totals.of(np.tile(_TYPICAL, (len(members), 1)) * self._scale_mw / len(members))
        dearest_per_mwh = max(abs(period.merit.price[:-1]).max() for period in problem.periods)
        self._scale_cost = self._unit_costs @ self._typical + 1000 * self._scale_mw * dearest_per_mwh or 1
        self._master = Master(totals.lower, totals.upper, self._unit_costs, self._scale_mw, self._scale_cost)
        self._master.bound_cost(-problem.most_earned, np.zeros_like(self._unit_costs))
        self._slack_mw = _ROUNDING * self._scale_mw
        # A step's share of the way to the target, and the most that it changes a size. Both were tuned on real years.
        self._reach = math.inf
        self._stride = len(totals.kinds) ** -0.5 if problem.priced else max(1.5 * len(totals.kinds) ** -0.5, 0.3)

        # The scenarios that last fell short, newest first. Sizes that fail in them are not worth a full round.
        self._watched: list[int] = []
        kept = int(_WATCHED_BYTES / (32 * len(problem.names) * problem.longest_steps))
        self._scenario = lru_cache(min(kept, _WATCHED_SCENARIOS))(
            partial(workforce.evaluator.scenario, microgrids=members)
        )

    def start(self, near: Floats | None) -> Cut | None:
        """Grow sizes until they serve the load. If not even the limits do, return what those fall short by."""
        for totals in self._guesses(near):
            if not (worst := self._try(totals.clip(self.totals.lower, self.totals.upper))):
                return None
        assert worst
        if worst.value > _FORGIVEN * self._scale_mw:
            return worst
        self._slack_mw = 2 * worst.value
        return self._try(self.totals.upper)

    def improve(self, gap: float, seconds: float) -> None:
        self._until_seconds, self._steps_left = self._clock.elapsed_seconds + seconds, 500 + 100 * len(self.best)
        with suppress(ArithmeticError):  # the gap stays open, and the LP takes over
            while self._unfinished(self.cost, gap):
                self._advance(gap)
            if self._in_time():
                self._try(self._target)
                self._pin_slivers(self.lower_bound + 1.5 * gap * abs(self.cost), gap)

    def sizes(self, totals: Floats) -> Floats:
        return (self.totals.spread @ totals).reshape(-1, len(Size))

    def _guesses(self, near: Floats | None) -> Iterator[Floats]:
        if near is not None:
            self._reach = 0.05
            yield from (growth * self.totals.of(near) for growth in (1, 1.1, 1.3))
            self._reach = math.inf
        yield from (2**doublings * self._typical for doublings in range(8))
        yield self.totals.upper  # more of anything never hurts

    def _advance(self, gap: float) -> None:
        self._try(self._step(self.best) if self._problem.priced else self._rehearse(gap))

    def _pin_slivers(self, affordable: float, gap: float) -> None:
        """Steps of part of the way never reach a limit such as 0. Put sizes that are near one on it, if affordable."""
        lower, upper, near = self.totals.lower, self.totals.upper, _SLIVER * self._typical
        upper = np.where(self.best < lower + near, lower, upper)
        lower = np.where(self.best > upper - near, upper, lower)
        if (self.best.clip(lower, upper) == self.best).all():
            return
        best, cost, lower_bound = self.best, self.cost, self.lower_bound
        self._master.restrict(lower, upper)
        try:
            self.cost = math.inf
            if not all(self._try((growth * best).clip(lower, upper)) for growth in (1, 1.0001, 1.01)):
                while (
                    self.cost > affordable and self._unfinished(self.cost, gap / 10) and self.lower_bound < affordable
                ):
                    self._advance(gap / 10)
        finally:
            self.lower_bound = lower_bound
            if self.cost > affordable:
                self.best, self.cost = best, cost

    def _unfinished(self, cost: float, gap: float) -> bool:
        """Find the master's target, and say whether to go on from a design of this cost."""
        self._target, self.lower_bound = self._master.solve()
        self._steps_left -= 1
        return self._gap(cost) > gap and self._steps_left > 0 and self._in_time()

    def _gap(self, cost: float) -> float:
        return (cost - self.lower_bound) / max(abs(cost), 1e-3 * self._scale_cost)

    def _in_time(self) -> bool:
        return self._clock.elapsed_seconds < self._until_seconds

    def _step(self, centre: Floats) -> Floats:
        """Go only part of the way to the master's target, which on its own would leap from corner to corner."""
        way = self._target - centre
        self._reach *= 1.03
        return centre + way * min(self._stride, self._reach / (abs(way) / (centre + self._typical)).max(initial=1e-9))

    def _rehearse(self, gap: float) -> Floats:
        """When energy is free, the cost needs no scenario: close most of the gap on the watched ones alone."""
        centre, cost, rates = self.best, self.cost, self._unit_costs + self._cost_slopes
        while True:
            self._clock.tick()
            if not self._fails_watched(totals := self._step(centre)):
                centre, cost = totals, self.cost + rates @ (totals - self.best)
            if not self._unfinished(cost, max(gap / 2, 0.05 * self._gap(self.cost))):
                return centre

    def _try(self, totals: Floats) -> Cut | None:
        """Learn from these sizes, and keep them if they are the best so far. Returns their worst shortfall."""
        if worst := self._fails_watched(totals):
            return worst
        replies = self._workforce.ask(self.sizes(totals), self._island)
        operating_cost = sum(reply.cost.value for reply in replies)
        self._cost_slopes = sum(np.array(reply.cost.slopes) for reply in replies) @ self.totals.spread
        self._master.bound_cost(float(operating_cost - self._cost_slopes @ totals), self._cost_slopes)
        worst = self._learn(totals, (cut for reply in replies for cut in reply.shortfalls))
        if not worst and (cost := self._unit_costs @ totals + operating_cost) < self.cost:
            self.best, self.cost = totals, cost
        if self._gap(self.cost) < 1:
            self._clock.activity = f"within {self._gap(self.cost):.3%} of the cheapest design"
        return worst

    def _fails_watched(self, totals: Floats) -> Cut | None:
        sizes = self.sizes(totals)
        pools = ((number, Pool(self._problem, self._scenario(number), sizes)) for number in self._watched)
        return self._learn(totals, worst_shortfalls((n, plane) for n, pool in pools for plane in pool.shortfalls()))

    def _learn(self, totals: Floats, shortfalls: Iterable[Cut]) -> Cut | None:
        broken = sorted((cut for cut in shortfalls if cut.value > self._slack_mw), key=lambda cut: -cut.value)[
            :SHORTFALLS
        ]
        for cut in broken:
            slopes = np.array(cut.slopes) @ self.totals.spread
            # A forgiven shortfall must not leave the master without a solution.
            self._master.require(min(cut.value - slopes @ totals, -slopes @ self.totals.upper), slopes)
        self._watched = list(dict.fromkeys([*(cut.scenario for cut in broken), *self._watched]))[:_WATCHED_SCENARIOS]
        return broken[0] if broken else None
