import numpy as np
import pytest

from gridcarve import pipeline
from gridcarve.arrays import fill
from gridcarve.report.page.periods import periods
from gridcarve.report.page.report import report_page
from gridcarve.v1.series_pb2 import Year
from gridcarve.v1.study_pb2 import Study
from tests.feeders import random_feeder, random_year


def test_the_hardest_week_keeps_every_step_when_the_rest_is_averaged():
    load = np.ones((20, 8760))
    load[13, 2400:2568] = 2
    years = [Year(name=str(i), step_minutes=60, load={"values": values}) for i, values in enumerate(load)]
    hardest, *others = periods(years, [], series_per_year=150)
    assert (hardest.year.name, hardest.week, len(others)) == ("13", range(2400, 2568), 19)
    assert 1 < hardest.stride < others[0].stride
    assert set(range(2400, 2569)) <= set(hardest.starts)


@pytest.mark.parametrize(("buses", "microgrids", "years"), [(5000, 8, 20), (5000, 40, 3)])
def test_the_page_stays_under_ten_megabytes(buses, microgrids, years):
    """A plan of the largest shape, with every column filled: really planning it would take minutes."""
    study = Study(feeder=random_feeder(buses), years=[random_year(8760, i, str(i)) for i in range(years)])
    study.clustering.microgrids = microgrids
    rng = np.random.default_rng(0)
    for bus in study.feeder.buses:
        bus.x, bus.y = rng.uniform(0, 1e6, 2)
    plan = pipeline.plan(study, until="clustering")
    operation = plan.allocation.operations.add(year="0", steps=8760, step_minutes=60)
    for microgrid in plan.clustering.microgrids:
        plan.sizing.microgrids.add(name=microgrid.name)
        plan.allocation.sites.add(bus=microgrid.buses[0], microgrid=microgrid.name, capacity={"battery_mwh": 1})
        operation.microgrids.add(name=microgrid.name)
    for part in (*operation.microgrids, operation.before, operation.after):
        fill(part, **{field.name: rng.normal(size=8760) for field in part.DESCRIPTOR.fields if field.is_repeated})
    for year in study.years[1:]:
        plan.allocation.operations.append(operation)
        plan.allocation.operations[-1].year = year.name
    for summary in (plan.allocation.before, plan.allocation.after):
        summary.loading = 1
        for bus in study.feeder.buses:
            summary.buses.add(bus=bus.id, v_min_pu=rng.random(), v_mean_pu=rng.random(), v_max_pu=rng.random())
    assert 7e6 < len(report_page(study, plan)) < 10e6
