"""Small real plans of every kind that the results must show. Each is planned once; do not change them."""

from functools import cache

from gridcarve import pipeline
from gridcarve.v1.study_pb2 import Study
from tests.feeders import random_feeder, random_year
from tests.opendss import REGULATED, feeder_from

HOSTILE = '=1+1</script><img src="http://127.0.0.1:9/x" onerror="alert(1)"><b>%{x}&amp;'


def small_study(buses=14, steps=24 * 10, **keys):
    years = [random_year(steps, 1, "first"), random_year(steps, 2, "second")]
    return Study(name="Test feeder", feeder=random_feeder(buses, 3), years=years, **keys)


def _mapped():
    study = small_study(mode="MODE_GRID", scenarios={"count": 3}, test_years=[random_year(240, 9, "unseen")])
    study.feeder.geographic = True
    for number, bus in enumerate(study.feeder.buses[:-1]):
        bus.x, bus.y = 7.8 + 0.01 * (number % 4), 48.4 + 0.01 * (number // 4)
    for branch in study.feeder.branches:
        branch.rating_mva = 12
    return study


def _overloaded(strict):
    study = small_study(buses=3, steps=24, clustering={"microgrids": 1}, allocation={"forbidden_buses": ["2", "3"]})
    study.feeder.branches[0].rating_mva = 0.5
    study.allocation.strict_limits = strict
    return study


def _phased():
    return Study(feeder=feeder_from(REGULATED), years=[random_year(72, 1)], mode="MODE_GRID")


def _hostile():
    study = small_study(
        buses=8, steps=24, inputs=[{"path": HOSTILE, "notes": [HOSTILE], "warnings": [f"{HOSTILE}\x1b[2J"]}]
    )
    study.name = study.years[0].name = HOSTILE
    for bus in study.feeder.buses:
        bus.id = HOSTILE + bus.id
    for branch in study.feeder.branches:
        branch.id, branch.from_bus, branch.to_bus = (HOSTILE + x for x in (branch.id, branch.from_bus, branch.to_bus))
    study.feeder.sources[0].bus = study.feeder.buses[0].id
    for microgrid in pipeline.plan(study, until="clustering").clustering.microgrids:
        study.clustering.partition.add(name=HOSTILE + microgrid.name, buses=microgrid.buses)
    return study


def _chosen():
    study = _hostile()
    study.ClearField("clustering")
    keys = {"clustering": {"choose_by": "CHOOSE_BY_COST"}, "reliability": {"faults_per_km_year": 1}}
    study.MergeFrom(Study(mode="MODE_GRID", **keys))
    return study


def _resilient():
    outage = {"ride_through": "RIDE_THROUGH_ALONE", "hours": 8, "fuel_store_mwh": 1}
    keys = {"generator": {}, "clustering": {"microgrids": 2}, "test_years": [random_year(48, 9, "unseen")]}
    return small_study(buses=8, steps=48, mode="MODE_GRID", outage=outage, **keys)


_TARIFF = {"name": HOSTILE, "energy": [{"per_mwh": 90}], "demand": [{"per_mw_month": 30_000}], "fixed_per_month": 400}
_KINDS = {
    "cooperative": (small_study, None),
    "islanded": (lambda: small_study(buses=8, steps=24, mode="MODE_ISLANDED", clustering={"microgrids": 2}), None),
    "mapped": (_mapped, None),
    "unbuilt": (lambda: small_study(steps=48, mode="MODE_GRID", grid={"import_per_mwh": 1}), None),
    "single": (lambda: small_study(buses=2, steps=24, clustering={"microgrids": 1}), None),
    "failing": (lambda: _overloaded(strict=True), None),
    "inherited": (lambda: _overloaded(strict=False), None),
    "phased": (_phased, None),
    "resilient": (_resilient, None),
    "billed": (lambda: small_study(steps=48, mode="MODE_GRID", grid={"tariff": _TARIFF}), None),
    "hostile": (_hostile, None),
    "chosen": (_chosen, None),
    "sized": (small_study, "sizing"),
    "clustered": (small_study, "clustering"),
}
KINDS = list(_KINDS)


@cache
def planned(kind):
    make, until = _KINDS[kind]
    study = make()
    return study, pipeline.plan(study, until=until)
