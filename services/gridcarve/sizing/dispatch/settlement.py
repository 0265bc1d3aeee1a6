"""What a design really costs: every scenario dispatched microgrid by microgrid, and priced.

A scenario is dispatched in the first of three ways that works: as pooled islands, by the LP, or cautiously.
"""

from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gridcarve.arrays import Floats
from gridcarve.model import economics
from gridcarve.model.clock import HOURS_PER_YEAR
from gridcarve.model.finance import Bought, bought
from gridcarve.model.kinds import SIZED
from gridcarve.model.sizes import capacity
from gridcarve.sizing.decomposition.shards import Evaluator, ShardPool, add_dispatched
from gridcarve.sizing.dispatch.by_lp import cheapest_schedule
from gridcarve.sizing.dispatch.flows import Columns, Schedule, follow_schedule
from gridcarve.sizing.dispatch.pooled import cautious_schedule, pooled_dispatch
from gridcarve.sizing.lots import site_counts
from gridcarve.sizing.lp.model import LP_STEPS
from gridcarve.sizing.problem import FORGIVEN_SHORTFALL, Problem, Scenario
from gridcarve.sizing.stopwatch import Stopwatch
from gridcarve.v1.shard_pb2 import DispatchedScenario, ShardReply

DISPATCH_STEPS = 1_000_000
"""The most that LPs dispatch for one design, one scenario after another. Their schedules are kept."""
# With reserves nearly every scenario is unsplit, and a cautious dispatch is mostly nearly as cheap. So the LPs get
# about a second, and only as a last resort about half a minute.
_DISPATCH_STEPS_WITH_OUTAGES, _AS_A_LAST_RESORT = 8_000, 30_000
_FORGIVEN_IN_OUTAGES = 4 * FORGIVEN_SHORTFALL
"""The search forgives twice what it finds at the bounds, and the split among microgrids rounds."""
_UNSERVED = economics.TOTALS.index("unserved_mwh")
_BEYOND_STAND_IN = economics.TOTALS.index("beyond_stand_in")


@dataclass(frozen=True)
class Design:
    """Sizes, and what they do in every scenario."""

    problem: Problem
    evaluator: Evaluator
    sizes: Floats
    scenarios: list[DispatchedScenario]
    totals: Floats
    """Shape (microgrids, TOTALS): their expected values."""
    unsplit: set[int]
    """The scenarios whose pooled dispatch does not split."""
    lp_schedules: dict[int, Schedule]
    """Of those among them that the LP dispatched. The others follow a cautious schedule."""

    @property
    def new_sizes(self) -> Floats:
        """Those that are to be built."""
        return np.maximum(self.sizes - self.problem.installed, 0)

    @cached_property
    def bought(self) -> Bought:
        by_microgrid = site_counts(self.problem, self.new_sizes)
        sites = {kind: sum(own.get(kind, 0) for own in by_microgrid) for kind in SIZED}
        return bought(self.problem.study, capacity(self.new_sizes.sum(axis=0)), sites)

    @cached_property
    def account(self) -> economics.Account:
        return economics.account(self.problem.study, self.bought, self.totals.sum(axis=0))

    @property
    def beyond_stand_in(self) -> float:
        """What tiers and a minimum add to the bill that the solvers minimise: see model/bill.py."""
        return float(self.totals[:, _BEYOND_STAND_IN].sum())

    @property
    def cautious_scenarios(self) -> int:
        return len(self.unsplit) - len(self.lp_schedules)

    @cached_property
    def shortest_scenario(self) -> int:
        """That which is furthest from riding through, or else that with the most unserved energy."""
        return max(self.scenarios, key=lambda done: (self._outage_shortfall(done), done.totals[_UNSERVED])).scenario

    @property
    def serves_load(self) -> bool:
        """No load goes unserved unless the study prices it, and the outages that it asks for are ridden through."""
        problem, shortest = self.problem, self.scenarios[self.shortest_scenario]
        forgiven_mwh = FORGIVEN_SHORTFALL * problem.scale_mw(problem.microgrids) * HOURS_PER_YEAR
        return not self._outage_shortfall(shortest) and (problem.may_shed or shortest.totals[_UNSERVED] <= forgiven_mwh)

    def _outage_shortfall(self, done: DispatchedScenario) -> float:
        forgiven = _FORGIVEN_IN_OUTAGES * self.problem.scale_mw(self.problem.microgrids)
        return done.outage_shortfall if done.outage_shortfall > forgiven else 0

    def columns(self, number: int) -> Columns:
        """A scenario's dispatch, made again."""
        problem, sizes = self.problem, self.sizes
        scenario = self.evaluator.scenario(number, problem.microgrids)
        if number in self.unsplit:
            schedule = self.lp_schedules.get(number) or cautious_schedule(problem, scenario, sizes)
            return follow_schedule(problem, scenario, sizes, schedule)
        columns = pooled_dispatch(problem, scenario, sizes)
        assert columns, "it split when its shard was dispatched"
        return columns


def settle(shards: ShardPool, sizes: Floats, is_last_resort: bool = False) -> Design:
    problem, stopwatch = shards.problem, shards.stopwatch
    stopwatch.activity = "dispatching the design"
    replies = shards.ask(sizes)
    unsplit = sorted(number for reply in replies for number in reply.unsplit_scenarios)

    own_reply, lp_schedules = ShardReply(), {}
    most_steps = DISPATCH_STEPS
    if problem.promised_groups:
        most_steps = _AS_A_LAST_RESORT if is_last_resort else _DISPATCH_STEPS_WITH_OUTAGES
    is_affordable = len(unsplit) * len(sizes) * problem.longest_steps <= most_steps
    for done, number in enumerate(unsplit):
        stopwatch.activity = f"dispatching scenario {done + 1} of {len(unsplit)} battery by battery"
        stopwatch.tick()
        scenario = shards.evaluator.scenario(number, problem.microgrids)
        if is_affordable:
            schedule = _lp_or_cautious_schedule(problem, scenario, sizes, stopwatch)
        else:
            schedule = cautious_schedule(problem, scenario, sizes)
        if not schedule.cautious:
            lp_schedules[number] = schedule
        add_dispatched(own_reply, problem, number, scenario, sizes, follow_schedule(problem, scenario, sizes, schedule))

    replies = [*replies, own_reply]
    scenarios = sorted((done for reply in replies for done in reply.dispatched), key=lambda done: done.scenario)
    totals = np.sum([reply.totals for reply in replies if reply.totals], axis=0).reshape(len(sizes), -1)
    return Design(problem, shards.evaluator, sizes, scenarios, totals, set(unsplit), lp_schedules)


def dispatch_one(problem: Problem, scenario: Scenario, sizes: Floats, stopwatch: Stopwatch) -> tuple[Columns, bool]:
    """One scenario's dispatch, with shedding as a last resort, and whether it is only a cautious one."""
    if columns := pooled_dispatch(problem, scenario, sizes):
        return columns, False
    schedule = _lp_or_cautious_schedule(problem, scenario, sizes, stopwatch)
    return follow_schedule(problem, scenario, sizes, schedule), schedule.cautious


def _lp_or_cautious_schedule(problem: Problem, scenario: Scenario, sizes: Floats, stopwatch: Stopwatch) -> Schedule:
    """The LP's, if its size and the time limit allow."""
    if scenario.load_mw.size <= LP_STEPS and stopwatch.left_seconds:
        with suppress(TimeoutError):
            return cheapest_schedule(problem, scenario, sizes, stopwatch)
    return cautious_schedule(problem, scenario, sizes)
