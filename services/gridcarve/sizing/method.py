"""The sizing stage: the cheapest PV, wind, batteries and generators for each microgrid, with proof."""

import gc
from functools import cache

from gridcarve.sizing.clock import Clock
from gridcarve.sizing.result import describe, try_test_years, warnings
from gridcarve.sizing.shards import Evaluator, Runner, Workforce
from gridcarve.sizing.strategy import cheapest_design
from gridcarve.stage import Progress, quiet
from gridcarve.v1.plan_pb2 import Plan
from gridcarve.v1.study_pb2 import Study


def size(study: Study, plan: Plan, progress: Progress = quiet, *, runner: Runner | None = None) -> Plan:
    """Add `sizing` and `test_years` to a clustered plan. Without a runner, shards are answered on this machine."""
    clock = Clock(study.sizing.time_limit_seconds, progress)
    answer = cheapest_design(Workforce(Evaluator(study, plan.clustering), runner, clock))
    result = Plan()
    result.CopyFrom(plan)
    sizing = result.sizing
    describe(answer.design, sizing)
    sizing.lower_bound, sizing.gap = min(answer.lower_bound, sizing.annual_cost), answer.gap
    sizing.solver, sizing.solver_note = answer.solver, answer.note
    result.warnings.extend(warnings(answer))
    try_test_years(answer.design, clock, result)
    sizing.solve_seconds = clock.elapsed_seconds
    return result


@cache
def warm_up() -> None:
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
    gc.freeze()  # one sweep of all that the compiler has loaded takes as long as sizing a year
