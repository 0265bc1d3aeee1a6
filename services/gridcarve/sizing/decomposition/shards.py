"""Scenario work in shards that any worker can take. Only sizes, cuts and totals travel."""

import math
import os
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from copy import copy
from itertools import pairwise

import numpy as np

from gridcarve.arrays import Floats, Ints
from gridcarve.model import economics
from gridcarve.model.sizes import FIELDS
from gridcarve.sizing.dispatch.flows import Columns
from gridcarve.sizing.dispatch.pooled import outage_shortfall, pooled_dispatch
from gridcarve.sizing.problem import Problem, Scenario
from gridcarve.sizing.stopwatch import Stopwatch
from gridcarve.sizing.terms import TERMS
from gridcarve.sizing.terms.term import Effort, Plane, PooledIsland, ShadowPrices
from gridcarve.v1.clustering_pb2 import Clustering
from gridcarve.v1.shard_pb2 import Cut, DispatchedScenario, ShardReply, ShardRequest
from gridcarve.v1.study_pb2 import Study

Runner = Callable[[Sequence[ShardRequest]], Sequence[ShardReply]]
"""Has each request answered by an Evaluator of the same study, anywhere. The replies keep the requests' order."""
Hints = dict[int, list[ShadowPrices]]
"""By the year."""

# Work is counted in steps of one microgrid. A shard's least pays for its trip; its most keeps cancelling prompt.
_LEAST_WORK, _MOST_WORK = 500_000, 6_000_000
_USUAL_SHARDS = 16
_MOST_SCENARIOS = 500
MOST_SHORTFALLS = 8
"""That are kept from one try."""


def shard_requests(
    problem: Problem, sizes: Floats, island: int | None = None, tolerance: float = 0
) -> list[ShardRequest]:
    """Requests that cover all scenarios. The study alone sets the split, so no sum depends on who does the work."""
    scenarios = problem.scenario_count
    work = scenarios * problem.longest_steps * len(sizes)
    worth_a_trip = 2 ** int(work // _LEAST_WORK).bit_length() // 2  # rounded down to a power of 2
    count = max(min(_USUAL_SHARDS, worth_a_trip), math.ceil(work / _MOST_WORK), math.ceil(scenarios / _MOST_SCENARIOS))
    edges = sorted({shard * scenarios // count for shard in range(count + 1)})
    return [
        ShardRequest(
            first_scenario=first,
            scenario_count=stop - first,
            island=island,
            sizes=sizes.ravel().tolist(),
            without_ride_through=not problem.outage_groups,
            tolerance=tolerance,
        )
        for first, stop in pairwise(edges)
    ]


class Evaluator:
    """Answers one run's shards. It keeps no noisy scenario, so its memory does not grow with their number."""

    def __init__(self, study: Study, clustering: Clustering) -> None:
        self.problem = Problem(study, clustering)
        self._without_ride_through = self.problem.without_ride_through()
        self._without_noise: dict[int, Scenario] = {}

    def answer(self, request: ShardRequest, hints: Hints | None = None) -> ShardReply:
        """Hints outlast a request only if they are given, as a worker's reply must not depend on its earlier work."""
        numbers = range(request.first_scenario, request.first_scenario + request.scenario_count)
        sizes = np.array(request.sizes[:]).reshape(-1, len(FIELDS))
        problem = self._without_ride_through if request.without_ride_through else self.problem
        if request.HasField("island"):
            return self._cuts(
                problem,
                numbers,
                problem.islands[request.island],
                sizes,
                request.tolerance,
                {} if hints is None else hints,
            )
        return self._dispatched(problem, numbers, sizes)

    def scenario(self, number: int, microgrids: Ints) -> Scenario:
        if self.problem.noisy:
            return self.problem.scenario(number, microgrids)
        if number not in self._without_noise:
            self._without_noise[number] = self.problem.scenario(number, self.problem.microgrids)
        return self._without_noise[number].of_rows(microgrids)

    def _cuts(
        self, problem: Problem, numbers: range, members: Ints, sizes: Floats, tolerance: float, hints: Hints
    ) -> ShardReply:
        value, unresolved, slopes, shortfalls = 0.0, 0.0, np.zeros(sizes.shape), []
        for number in numbers:
            scenario = self.scenario(number, members)
            effort = Effort(tolerance, hints.setdefault(number // problem.copies, []))
            island = PooledIsland(TERMS, problem, scenario, sizes, effort)
            for plane in island.cost_cuts():
                value += scenario.probability * plane.value
                unresolved += scenario.probability * plane.unresolved
                slopes += scenario.probability * plane.slopes
            shortfalls += [(number, plane) for plane in island.shortfall_cuts()]
        cost = Cut(value=value, slopes=slopes.ravel().tolist())
        return ShardReply(cost=cost, unresolved_cost=unresolved, shortfalls=worst_shortfalls(shortfalls))

    def _dispatched(self, problem: Problem, numbers: range, sizes: Floats) -> ShardReply:
        reply = ShardReply()
        for number in numbers:
            scenario = self.scenario(number, self.problem.microgrids)
            if columns := pooled_dispatch(problem, scenario, sizes):
                add_dispatched(reply, problem, number, scenario, sizes, columns)
            else:
                reply.unsplit_scenarios.append(number)
        return reply


def worst_shortfalls(found: Iterable[tuple[int, Plane]]) -> list[Cut]:
    """Of shortfalls and the scenarios that they were found in, those furthest from being met."""
    worst = sorted(found, key=lambda item: -item[1].value)[:MOST_SHORTFALLS]
    return [Cut(value=plane.value, slopes=plane.slopes.ravel().tolist(), scenario=number) for number, plane in worst]


def add_dispatched(
    reply: ShardReply, problem: Problem, number: int, scenario: Scenario, sizes: Floats, columns: Columns
) -> None:
    prices = scenario.period.prices
    load_mw = np.array([scenario.load_mw[members].sum(axis=0) for members in problem.islands])
    existing_mw = np.array([scenario.existing_mw[members].sum(axis=0) for members in problem.islands])
    totals = economics.yearly_totals(prices, columns)
    grid_only = economics.grid_only(problem.study, prices, load_mw, existing_mw)
    reply.totals[:] = (scenario.probability * totals.ravel() + np.array(reply.totals or 0)).tolist()
    reply.dispatched.append(
        DispatchedScenario(
            scenario=number,
            totals=totals.sum(axis=0).tolist(),
            grid_only_annual_cost=grid_only.annual_cost,
            grid_only_bill=grid_only.bill,
            drawdown_mwh=np.ptp(columns["soc_mwh"].sum(axis=0)),
            outage_shortfall=outage_shortfall(problem, scenario, sizes),
        )
    )


class ShardPool:
    """Gets a run's shards answered: by the runner if there is one, or else by threads on this machine's cores."""

    def __init__(self, evaluator: Evaluator, runner: Runner | None, stopwatch: Stopwatch) -> None:
        self.evaluator, self.problem, self.stopwatch = evaluator, evaluator.problem, stopwatch
        self._runner = runner or self._in_threads

    def ask(
        self, sizes: Floats, island: int | None = None, tolerance: float = 0, hints: Hints | None = None
    ) -> Sequence[ShardReply]:
        """For an island's cuts, or without one, for the whole feeder's dispatch."""
        self.stopwatch.tick()
        requests = shard_requests(self.problem, sizes, island, tolerance)
        return self._runner(requests) if len(requests) > 1 else [self.evaluator.answer(requests[0], hints)]

    def for_problem(self, problem: Problem) -> "ShardPool":
        """The same workers serve a problem with other bounds or shares, or without its ride-through."""
        changed = copy(self)
        changed.problem = problem
        return changed

    def without_noise(self) -> "ShardPool":
        """For the years as they are. Other workers know only the noisy study, so this thread does it all."""
        study = Study()
        study.CopyFrom(self.problem.given_study)
        study.scenarios.count = 0
        evaluator = Evaluator(study, self.problem.clustering)
        calm = ShardPool(evaluator, lambda requests: list(map(evaluator.answer, requests)), self.stopwatch)
        problem = calm.problem if self.problem.outage_groups else calm.problem.without_ride_through()
        return calm.for_problem(problem.within(self.problem.bounds))

    def _in_threads(self, requests: Sequence[ShardRequest]) -> list[ShardReply]:
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        threads, replies = ThreadPoolExecutor(cores), []
        try:
            for reply in threads.map(self.evaluator.answer, requests):
                replies.append(reply)
                self.stopwatch.tick()
        finally:
            threads.shutdown(cancel_futures=True)
        return replies
