"""What a design really costs: every scenario dispatched microgrid by microgrid, and priced."""

from functools import cached_property

import numpy as np

from gridcarve.arrays import Floats
from gridcarve.sizing.clock import Clock
from gridcarve.sizing.dispatch import Columns, Schedule, dispatch, pooled_dispatch
from gridcarve.sizing.limits import capacity
from gridcarve.sizing.lp import cheapest_schedule
from gridcarve.sizing.problem import Problem, Scenario
from gridcarve.sizing.shards import Workforce, record
from gridcarve.study import economics
from gridcarve.v1.shard_pb2 import ShardReply

_UNSERVED = economics.TOTALS.index("unserved_mwh")
# The share of the peak load that may go unserved on average, by the rounding of fixed sizes.
_FORGIVEN = 1e-6


def operate(problem: Problem, scenario: Scenario, sizes: Floats, clock: Clock) -> Columns:
    """The cheapest dispatch, with shedding as a last resort."""
    return pooled_dispatch(problem, scenario, sizes) or dispatch(
        problem, scenario, sizes, cheapest_schedule(problem, scenario, sizes, clock)
    )


class Settlement:
    def __init__(self, workforce: Workforce, sizes: Floats) -> None:
        self.problem, self.sizes, self._evaluator = workforce.problem, sizes, workforce.evaluator
        problem, clock = workforce.problem, workforce.clock
        clock.activity = "dispatching the design"
        replies = [*workforce.ask(sizes), ShardReply()]
        self.schedules: dict[int, Schedule] = {}
        """Of the scenarios that needed the LP."""
        unsplit = [number for reply in replies for number in reply.unsplit_scenarios]
        for done, number in enumerate(unsplit):
            clock.activity = f"dispatching scenario {done + 1} of {len(unsplit)} with the LP"
            scenario = self._scenario(number)
            self.schedules[number] = cheapest_schedule(problem, scenario, sizes, clock)
            record(replies[-1], problem, number, scenario, self.columns(number))
        self.scenarios = sorted(
            (done for reply in replies for done in reply.dispatched), key=lambda done: done.scenario
        )
        self.totals = np.sum([reply.totals for reply in replies if reply.totals], axis=0).reshape(len(sizes), -1)
        """Expected, by microgrid."""
        self.capacity = capacity(sizes.sum(axis=0))
        self.account = economics.account(problem.study, self.capacity, self.totals.sum(axis=0))

    def columns(self, number: int) -> Columns:
        scenario = self._scenario(number)
        if number in self.schedules:
            return dispatch(self.problem, scenario, self.sizes, self.schedules[number])
        columns = pooled_dispatch(self.problem, scenario, self.sizes)
        assert columns, "it split when its shard was dispatched"
        return columns

    @cached_property
    def shortest(self) -> int:
        """The scenario with the most unserved energy."""
        return max(self.scenarios, key=lambda done: done.totals[_UNSERVED]).scenario

    @property
    def serves(self) -> bool:
        """No load goes unserved unless the study prices it."""
        problem = self.problem
        forgiven_mwh = _FORGIVEN * problem.scale_mw(problem.microgrids) * economics.HOURS_PER_YEAR
        return problem.may_shed or self.scenarios[self.shortest].totals[_UNSERVED] <= forgiven_mwh

    def _scenario(self, number: int) -> Scenario:
        return self._evaluator.scenario(number, self.problem.microgrids)
