import gridcarve
from gridcarve.study.assumptions import new_plan
from gridcarve.v1.study_pb2 import MODE_COOPERATIVE, Study
from tests.feeders import random_feeder, random_year


def assumed(**keys):
    plan = new_plan(Study(feeder=random_feeder(4), years=[random_year(2)], **keys))
    return {a.key: (a.value, a.unit, a.given) for a in plan.assumptions}


def test_each_key_is_marked_as_given_or_default():
    found = assumed(mode="MODE_GRID", battery={"soc_min": 0}, pv={"life_years": 20}, solver="SOLVER_UNSPECIFIED")
    assert found["mode"] == ("grid", "", True)
    assert found["battery.soc_min"] == ("0", "", True)
    assert found["pv.life_years"] == ("20", "years", True)
    assert found["pv.capital_per_mw"] == ("2500000", "$/MW", False)
    assert found["solver"] == ("cuts", "", False)
    assert found["years[0].step_minutes"] == ("60", "min", False)
    assert found["years[0].load.unit"] == ("pu", "", False)
    assert found["costs.unserved_per_mwh"] == ("not set", "", False)


def test_a_generator_has_defaults_only_once_it_is_asked_for():
    assert assumed()["generator"] == ("not set", "", False)
    assert assumed(generator={})["generator.fuel_per_mwh"] == ("350", "$/MWh", False)


def test_lists_show_what_they_hold_and_no_more():
    found = assumed(wind={"buses": ["2", "3"]}, sizing={"limits": [{"max": {"pv_mw": 0.123456789012}}]})
    assert found["wind.buses"] == ("2, 3", "", True)
    assert {key: value for key, (value, _, _) in found.items() if key.startswith("sizing.limits")} == {
        "sizing.limits[0].max.pv_mw": "0.123456789012"
    }
    assert not [key for key in found if key.startswith(("feeder.buses", "feeder.branches", "inputs"))]


def test_a_new_plan_carries_its_versions_and_its_inputs_with_their_warnings():
    study = Study(feeder=random_feeder(4), inputs=[{"path": "a.csv", "sha256": "ab", "warnings": ["a gap"]}])
    study.feeder.open.add(from_bus="1", to_bus="2")
    plan = new_plan(study)
    assert (plan.format_version, plan.gridcarve_version) == (1, gridcarve.__version__)
    assert (plan.name, plan.mode, plan.inputs) == ("random 4", MODE_COOPERATIVE, study.inputs)
    assert plan.warnings == ["a.csv: a gap"]
    assert (plan.assumptions[0].key, plan.assumptions[0].value) == ("feeder.open[0]", "1, 2")
