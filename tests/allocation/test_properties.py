import numpy as np
import pytest

import gridcarve
from gridcarve.v1.study_pb2 import Study
from tests.allocation.physics import assert_physical
from tests.allocation.studies import plain_study, random_study


@pytest.mark.parametrize("seed", range(18))
def test_random_studies_obey_physics_in_every_step(seed):
    study = random_study(seed)
    assert_physical(study, gridcarve.plan(study))


def sizes_by_bus(plan, original=lambda bus: bus):
    return {
        (original(site.bus), field.name): size
        for site in plan.allocation.sites
        for field, size in site.capacity.ListFields()
    }


@pytest.mark.parametrize(("mode", "buses"), [("islanded", 25), ("cooperative", 25), ("grid", 25), ("cooperative", 200)])
def test_renumbering_and_shuffling_the_buses_changes_nothing(mode, buses):
    study, other, rng = plain_study(mode, buses), Study(), np.random.default_rng(1)
    other.CopyFrom(study)
    new_id = {bus.id: str(10 * number) for bus, number in zip(study.feeder.buses, rng.permutation(buses), strict=True)}
    for name in ("buses", "branches"):
        items = getattr(study.feeder, name)
        other.feeder.ClearField(name)
        getattr(other.feeder, name).extend(items[i] for i in rng.permutation(len(items)))
    for items, fields in (("buses", ["id"]), ("branches", ["from_bus", "to_bus"]), ("sources", ["bus"])):
        for item in getattr(other.feeder, items):
            for field in fields:
                setattr(item, field, new_id[getattr(item, field)])
    plan, renumbered = gridcarve.plan(study), gridcarve.plan(other)
    original = {new: old for old, new in new_id.items()}.get
    assert sizes_by_bus(renumbered, original) == pytest.approx(sizes_by_bus(plan), rel=1e-3, abs=1e-4)
    assert renumbered.allocation.loss_mwh == pytest.approx(plan.allocation.loss_mwh, rel=1e-3)


@pytest.mark.parametrize("base_mva", [10, 100])
def test_the_feeders_base_changes_nothing(base_mva):
    study, rebased = plain_study("cooperative"), plain_study("cooperative")
    rebased.feeder.base_mva = base_mva
    for branch in rebased.feeder.branches:
        branch.r_pu, branch.x_pu = branch.r_pu * base_mva, branch.x_pu * base_mva
    assert sizes_by_bus(gridcarve.plan(rebased)) == pytest.approx(sizes_by_bus(gridcarve.plan(study)), rel=1e-4)


@pytest.mark.parametrize("mode", ["grid", "cooperative"])
def test_a_plan_for_a_growing_load_holds_in_every_stage_and_is_written(mode, tmp_path):
    study = plain_study(mode, costs={"load_growth": 0.02, "discount_rate": 0.05}, pv={"fade_per_year": 0.005})
    plan = gridcarve.plan(study)
    assert_physical(study, plan)
    peaks_mw = [max(operation.microgrids[0].load_mw) for operation in plan.allocation.operations]
    assert np.divide(peaks_mw, peaks_mw[0]) == pytest.approx([1, 1.02**9, 1.02**19])
    appraisal = plan.allocation.appraisal
    assert sum(own.total / 1.05**own.year for own in appraisal.cash_flow) == pytest.approx(appraisal.net_present_cost)
    gridcarve.write_plan(study, plan, tmp_path, extras=["excel"])
    assert "in project year 20" in (tmp_path / "report.html").read_text("utf-8")
