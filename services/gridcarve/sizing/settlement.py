"""What a design really costs: every scenario dispatched microgrid by microgrid, and priced."""

from contextlib import suppress
from functools import cached_property

import numpy as np

from gridcarve.arrays import Floats
from gridcarve.sizing.clock import Clock
from gridcarve.sizing.dispatch import Columns, Schedule, cautious_schedule, dispatch, pooled_dispatch
from gridcarve.sizing.limits import capacity
from gridcarve.sizing.lp import LP_STEPS, cheapest_schedule
from gridcarve.sizing.problem import Problem, Scenario
from gridcarve.sizing.shards import Workforce, record
from gridcarve.study import economics
from gridcarve.v1.shard_pb2 import ShardReply

_UNSERVED = economics.TOTALS.index("unserved_mwh")
# The share of the peak load that may go unserved on average, by the rounding of fixed sizes.
_FORGIVEN = 1e-6
DISPATCH_STEPS = 1_000_000
"""The most that LPs dispatch for one design, one scenario after another. Their schedules are kept."""


def operate(problem: Problem, scenario: Scenario, sizes: Floats, clock: Clock) -> tuple[Columns, bool]:
    """The dispatch, with shedding as a last resort, and whether it is only a cautious one."""
    if columns := pooled_dispatch(problem, scenario, sizes):
        return columns, False
    schedule = _unsplit_schedule(problem, scenario, sizes, clock)
    return dispatch(problem, scenario, sizes, schedule), schedule.cautious


def _unsplit_schedule(problem: Problem, scenario: Scenario, sizes: Floats, clock: Clock) -> Schedule:
    """The LP's, if its size and the time limit allow."""
    if scenario.load_mw.size <= LP_STEPS and clock.left_seconds:
        with suppress(TimeoutError):
            return cheapest_schedule(problem, scenario, sizes, clock)
    return cautious_schedule(problem, scenario, sizes)


class Settlement:
    def __init__(self, workforce: Workforce, sizes: Floats) -> None:
        self.problem, self.sizes, self._evaluator = workforce.problem, sizes, workforce.evaluator
        problem, clock = workforce.problem, workforce.clock
        clock.activity = "dispatching the design"
        replies = [*workforce.ask(sizes), ShardReply()]
        self.unsplit = {number for reply in replies for number in reply.unsplit_scenarios}
        self.schedules: dict[int, Schedule] = {}
        """Of the unsplit scenarios that the LP dispatched. The others follow a cautious schedule."""
        affordable = len(self.unsplit) * len(sizes) * problem.longest_steps <= DISPATCH_STEPS
        for done, number in enumerate(sorted(self.unsplit)):
            clock.activity = f"dispatching scenario {done + 1} of {len(self.unsplit)} battery by battery"
            clock.tick()
            scenario = self._scenario(number)
            if affordable and not (schedule := _unsplit_schedule(problem, scenario, sizes, clock)).cautious:
                self.schedules[number] = schedule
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
        if number in self.unsplit:
            schedule = self.schedules.get(number) or cautious_schedule(self.problem, scenario, self.sizes)
            return dispatch(self.problem, scenario, self.sizes, schedule)
        columns = pooled_dispatch(self.problem, scenario, self.sizes)
        assert columns, "it split when its shard was dispatched"
        return columns

    @property
    def cautious_scenarios(self) -> int:
        return len(self.unsplit) - len(self.schedules)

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
