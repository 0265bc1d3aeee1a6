import numpy as np
import pytest

from gridcarve.errors import InputError
from gridcarve.network.topology import Topology
from gridcarve.study.injections import Demand, existing_generation
from gridcarve.v1.clustering_pb2 import Clustering
from gridcarve.v1.feeder_pb2 import GENERATION_KIND_PV
from gridcarve.v1.study_pb2 import Study

CLUSTERING = Clustering(microgrids=[{"name": "A", "buses": ["a", "b"]}, {"name": "B", "buses": ["c", "d"]}])


def study_of(*years, **more):
    buses = [{"id": "a"}, {"id": "b", "load_mw": 1}, {"id": "c", "load_mw": 1}, {"id": "d", "load_mw": 2}]
    return Study(feeder={"base_mva": 1, "buses": buses}, years=years, **more)


def load_mw(study, year=None):
    return Demand(study, Topology(study.feeder), CLUSTERING).microgrid_mw(year or study.years[0])


def series(values, unit):
    return {"values": values, "unit": f"LOAD_UNIT_{unit}"}


@pytest.mark.parametrize(
    "load", [series([0.5, 1], "PU"), series([2, 4], "MW"), series([2e3, 4e3], "KW"), series([7, 14], "SHAPE")]
)
def test_every_unit_gives_the_same_load(load):
    assert load_mw(study_of({"load": load})) == pytest.approx(np.array([[0.5, 1], [1.5, 3]]))


def test_a_shape_keeps_growth_and_takes_its_peak_from_the_sized_years_alone():
    study = study_of(
        {"load": series([10], "SHAPE")}, {"load": series([20], "SHAPE")}, test_years=[{"load": series([30], "SHAPE")}]
    )
    assert [load_mw(study, year).sum() for year in (*study.years, *study.test_years)] == pytest.approx([2, 4, 6])


def test_own_loads_are_part_of_a_total():
    own = [{"bus": "c", "load": series([500], "KW")}, {"microgrid": "B", "load": series([2], "MW")}]
    assert load_mw(study_of({"load": series([5], "MW"), "own_loads": own}))[:, 0] == pytest.approx([3, 2])
    with pytest.raises(InputError, match="step 0 the load is 1 MW less than the own loads"):
        load_mw(study_of({"load": series([1], "MW"), "own_loads": own}))


def test_a_bus_without_load_has_one_only_in_the_years_that_give_it():
    plain = {"load": series([1], "PU")}
    study = study_of(plain | {"own_loads": [{"bus": "a", "load": series([300], "KW")}]}, plain)
    assert [load_mw(study, year)[0, 0] for year in study.years] == pytest.approx([1.3, 1])


def test_existing_generation_is_counted_in_its_microgrid_at_its_installed_size():
    feeder = study_of().feeder
    feeder.generation.add(bus="d", kind=GENERATION_KIND_PV, p_mw=0, installed_mw=2)
    feeder.generation.add(bus="a", p_mw=1, q_mvar=0.5)
    existing = existing_generation(Topology(feeder), CLUSTERING)
    assert existing["pv"].total_mva.tolist() == [0, 2]
    assert existing["constant"].total_mva.tolist() == [1 + 0.5j, 0]
