"""Has the kernels compiled and the solvers loaded, by allocating a day on three buses."""

from gridcarve.allocation.method import allocate
from gridcarve.v1.outage_pb2 import RIDE_THROUGH_ALONE
from gridcarve.v1.plan_pb2 import Plan
from gridcarve.v1.study_pb2 import MODE_COOPERATIVE, MODE_GRID, Study

_STEPS = 24


def warm_up() -> None:
    study = _study()
    for mode in (MODE_COOPERATIVE, MODE_GRID):
        study.mode = mode
        if mode == MODE_GRID:
            study.outage.ride_through, study.outage.hours = RIDE_THROUGH_ALONE, 2
            study.reliability.SetInParent()
        allocate(study, _sized())


def _study() -> Study:
    study = Study()
    study.scenarios.count, study.feeder.base_mva = 1, 1
    study.feeder.sources.add(bus="0")
    for bus in range(3):
        study.feeder.buses.add(id=str(bus), base_kv=11, load_mw=0.5 * bool(bus), load_mvar=0.1 * bool(bus))
    for bus in range(2):
        study.feeder.branches.add(id=str(bus), from_bus=str(bus), to_bus=str(bus + 1), r_pu=0.01, x_pu=0.01)
    year = study.years.add()
    year.load.values[:] = year.pv.values[:] = [1] * _STEPS
    return study


def _sized() -> Plan:
    """The sun never sets, and there is plenty to spare."""
    plan = Plan()
    plan.clustering.microgrids.add(name="MG1", buses=["0", "1", "2"])
    capacity = plan.sizing.microgrids.add(name="MG1").capacity
    capacity.pv_mw = capacity.pv_converter_mw = capacity.battery_mwh = capacity.battery_converter_mw = 4
    operation = plan.sizing.operations.add(steps=_STEPS, step_minutes=60)
    operation.microgrids.add(name="MG1", load_mw=[1] * _STEPS, pv_mw=[1] * _STEPS, soc_mwh=[2] * _STEPS)
    return plan
