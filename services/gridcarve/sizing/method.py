"""The sizing stage: the cheapest PV, wind, batteries and generators for each microgrid, with proof."""

from contextlib import suppress
from functools import cache

from gridcarve.errors import InfeasibleError, InputError
from gridcarve.model.kinds import SIZED
from gridcarve.sizing.decomposition.cutting_planes import cutting_planes
from gridcarve.sizing.decomposition.shards import Evaluator, Runner, ShardPool
from gridcarve.sizing.diagnosis import explained
from gridcarve.sizing.problem import LoadNotServedError
from gridcarve.sizing.result import describe, try_test_years, warnings
from gridcarve.sizing.site_choice import cheapest_that_fits
from gridcarve.sizing.stopwatch import Stopwatch
from gridcarve.stage import Progress, quiet
from gridcarve.v1.outage_pb2 import RIDE_THROUGH_ALONE
from gridcarve.v1.plan_pb2 import Plan
from gridcarve.v1.study_pb2 import MODE_GRID, Study


def size(study: Study, plan: Plan, progress: Progress = quiet, *, runner: Runner | None = None) -> Plan:
    """Add `sizing` and `test_years` to a clustered plan. Without a runner, shards are answered on this machine."""
    stopwatch = Stopwatch(study.sizing.time_limit_seconds, progress)
    shards = ShardPool(Evaluator(study, plan.clustering), runner, stopwatch)
    try:
        answer = cheapest_that_fits(shards).billed()
    except LoadNotServedError as failure:
        raise explained(failure, stopwatch) from None
    if shards.problem.is_discrete and (
        study.sizing.limits or study.allocation.bus_limits or study.allocation.site_buses
    ):
        answer = answer._replace(continuous_bound=_bound_in_any_size(study, plan, stopwatch))
    result = Plan()
    result.CopyFrom(plan)
    describe(answer, result.sizing)
    result.warnings.extend(warnings(answer))
    try_test_years(answer.design, stopwatch, result)
    if shards.problem.promised_groups and stopwatch.left_seconds:
        with suppress(InfeasibleError, InputError):  # out of time, or too large for the LP
            without = cheapest_that_fits(shards.for_problem(shards.problem.without_ride_through())).billed()
            result.sizing.ride_through_annual_cost = max(answer.annual_cost - without.annual_cost, 0)
    result.sizing.solve_seconds = stopwatch.elapsed_seconds
    return result


def _bound_in_any_size(given: Study, plan: Plan, stopwatch: Stopwatch) -> float:
    """The search's own lies within limits that were rounded to whole units, and so may be too high."""
    study = Study()
    study.CopyFrom(given)
    for kind in (kind for kind in SIZED if kind.is_offered(study)):
        for key in (f"unit_{kind.unit.lower()}", f"min_site_{kind.unit.lower()}", "cost_per_site"):
            kind.keys(study).ClearField(key)
    shards = ShardPool(Evaluator(study, plan.clustering), None, stopwatch)
    return cutting_planes(shards).lower_bound + shards.problem.constant_cost


@cache
def warm_up(with_outages: bool = True) -> None:
    """Load the compiled kernels, or compile them on the first run after an install, by sizing two steps of one bus."""
    study, plan = Study(), Plan()
    study.feeder.base_mva = 1
    study.feeder.buses.add(id="1", load_mw=1)
    study.feeder.sources.add(bus="1")
    study.generator.SetInParent()
    study.scenarios.count = 1
    year = study.years.add()
    year.load.values[:], year.pv.values[:] = [1, 1], [1, 0]
    plan.clustering.microgrids.add(buses=["1"])
    size(study, plan)
    if with_outages:
        study.mode, study.outage.ride_through, study.outage.fuel_store_mwh = MODE_GRID, RIDE_THROUGH_ALONE, 1
        size(study, plan)
