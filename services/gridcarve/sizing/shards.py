"""Scenario work in shards that any worker can take. Only sizes, cuts and totals travel."""

import os
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise

import numpy as np

from gridcarve.arrays import Floats, Ints
from gridcarve.sizing.clock import Clock
from gridcarve.sizing.cuts import Plane, Pool
from gridcarve.sizing.dispatch import Columns, pooled_dispatch
from gridcarve.sizing.limits import Size
from gridcarve.sizing.problem import Problem, Scenario
from gridcarve.study import economics
from gridcarve.v1.clustering_pb2 import Clustering
from gridcarve.v1.shard_pb2 import Cut, DispatchedScenario, ShardReply, ShardRequest
from gridcarve.v1.study_pb2 import Study

Runner = Callable[[Sequence[ShardRequest]], Sequence[ShardReply]]
"""Has each request answered by an Evaluator of the same study, anywhere. The replies keep the requests' order."""

# Work is counted in steps of one microgrid. A shard's least pays for its trip; its most keeps cancelling prompt.
_LEAST_WORK, _MOST_WORK, _USUAL_SHARDS = 500_000, 6_000_000, 16
_MOST_SCENARIOS = 500
SHORTFALLS = 8
"""The most that are kept from one try."""


def shard_requests(problem: Problem, sizes: Floats, island: int | None = None) -> list[ShardRequest]:
    """Requests that cover all scenarios. The study alone sets the split, so no sum depends on who does the work."""
    work = problem.scenario_count * problem.longest_steps * len(sizes)
    usual = min(_USUAL_SHARDS, 2 ** int(work // _LEAST_WORK).bit_length() // 2)
    count = max(usual, -(-work // _MOST_WORK), -(-problem.scenario_count // _MOST_SCENARIOS))
    edges = sorted({shard * problem.scenario_count // count for shard in range(count + 1)})
    return [
        ShardRequest(first_scenario=first, scenario_count=stop - first, island=island, sizes=sizes.ravel().tolist())
        for first, stop in pairwise(edges)
    ]


class Evaluator:
    """Answers one run's shards. It keeps no noisy scenario, so its memory does not grow with their number."""

    def __init__(self, study: Study, clustering: Clustering) -> None:
        self.problem = Problem(study, clustering)
        self._plain: dict[int, Scenario] = {}

    def answer(self, request: ShardRequest) -> ShardReply:
        numbers = range(request.first_scenario, request.first_scenario + request.scenario_count)
        sizes = np.array(request.sizes).reshape(-1, len(Size))
        if request.HasField("island"):
            return self._cuts(numbers, self.problem.islands[request.island], sizes)
        reply = ShardReply()
        for number in numbers:
            scenario = self.scenario(number, self.problem.microgrids)
            if (columns := pooled_dispatch(self.problem, scenario, sizes)) is None:
                reply.unsplit_scenarios.append(number)
            else:
                record(reply, self.problem, number, scenario, columns)
        return reply

    def scenario(self, number: int, microgrids: Ints) -> Scenario:
        if self.problem.noisy:
            return self.problem.scenario(number, microgrids)
        if number not in self._plain:
            self._plain[number] = self.problem.scenario(number, self.problem.microgrids)
        return self._plain[number].of(microgrids)

    def _cuts(self, numbers: range, members: Ints, sizes: Floats) -> ShardReply:
        value, slopes, found = 0.0, np.zeros_like(sizes), []
        for number in numbers:
            scenario = self.scenario(number, members)
            pool = Pool(self.problem, scenario, sizes)
            for plane in (pool.spill_cost(), pool.supply_cost()) if self.problem.priced else (pool.spill_cost(),):
                value += scenario.probability * plane.value
                slopes += scenario.probability * plane.slopes
            found += [(number, plane) for plane in pool.shortfalls()]
        return ShardReply(cost=Cut(value=value, slopes=slopes.ravel().tolist()), shortfalls=worst_shortfalls(found))


def worst_shortfalls(found: Iterable[tuple[int, Plane]]) -> list[Cut]:
    """Of shortfalls and the scenarios that they were found in, those furthest from being met."""
    worst = sorted(found, key=lambda item: -item[1].value)[:SHORTFALLS]
    return [Cut(value=plane.value, slopes=plane.slopes.ravel().tolist(), scenario=number) for number, plane in worst]


def record(reply: ShardReply, problem: Problem, number: int, scenario: Scenario, columns: Columns) -> None:
    """Add a dispatched scenario to a reply."""
    totals = economics.yearly_totals(scenario.period.tariff, columns)
    reply.totals[:] = (scenario.probability * totals.ravel() + np.array(reply.totals or 0)).tolist()
    reply.dispatched.append(
        DispatchedScenario(
            scenario=number,
            totals=totals.sum(axis=0).tolist(),
            grid_only_annual_cost=_grid_only_cost(problem, scenario),
            drawdown_mwh=np.ptp(columns["soc_mwh"].sum(axis=0)),
        )
    )


def _grid_only_cost(problem: Problem, scenario: Scenario) -> float:
    """With nothing built, and no limit on import. Existing generation serves the load, and sells what it can."""
    prices, study = scenario.period.prices, problem.study
    net_mw = (scenario.load_mw - scenario.existing_mw).sum(axis=0)
    sold_mw = np.clip(-net_mw, 0, study.grid.export_limit_mw) * (prices.export_per_mwh > 0)
    hourly = np.maximum(net_mw, 0) * prices.import_per_mwh - sold_mw * prices.export_per_mwh
    return float(np.mean(hourly - study.costs.curtailment_per_mwh * net_mw)) * economics.HOURS_PER_YEAR


class Workforce:
    """Gets a run's shards answered: by the runner if there is one, or else by threads on this machine's cores."""

    def __init__(self, evaluator: Evaluator, runner: Runner | None, clock: Clock) -> None:
        self.evaluator, self.problem, self.clock = evaluator, evaluator.problem, clock
        self._runner = runner or self._in_threads

    def ask(self, sizes: Floats, island: int | None = None) -> Sequence[ShardReply]:
        self.clock.tick()
        requests = shard_requests(self.problem, sizes, island)
        return self._runner(requests) if len(requests) > 1 else [self.evaluator.answer(requests[0])]

    def without_noise(self) -> "Workforce":
        """For the years as they are. Other workers know only the noisy study, so this thread does it all."""
        study = Study()
        study.CopyFrom(self.problem.study)
        study.scenarios.count = 0
        evaluator = Evaluator(study, self.problem.clustering)
        return Workforce(evaluator, lambda requests: list(map(evaluator.answer, requests)), self.clock)

    def _in_threads(self, requests: Sequence[ShardRequest]) -> list[ShardReply]:
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        threads, replies = ThreadPoolExecutor(cores), []
        try:
            for reply in threads.map(self.evaluator.answer, requests):
                replies.append(reply)
                self.clock.tick()
        finally:
            threads.shutdown(cancel_futures=True)
        return replies
