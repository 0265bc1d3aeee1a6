"""Each folder here holds a study and its plan as one release wrote them. Never edit one: a release adds its own."""

import json

import pytest
from google.protobuf import json_format

import gridcarve
from gridcarve.report.plan_json import plan_json
from tests.compatibility.releases import RELEASES

each_release = pytest.mark.parametrize("release", RELEASES, ids=lambda folder: folder.name)


def stored_study(release):
    return gridcarve.Study.FromString((release / "study.binpb").read_bytes())


def stored_plan(release):
    """Strictly: a field that has gone is an error."""
    return json_format.Parse((release / "plan.json").read_text(), gridcarve.Plan())


def paths(document, prefix=""):
    """`sizing.microgrids.name` and the like, for each value in a JSON document."""
    if isinstance(document, dict):
        return {path for key, value in document.items() for path in paths(value, f"{prefix}.{key}")}
    if isinstance(document, list):
        return {path for item in document for path in paths(item, prefix)}
    return {prefix}


def test_this_release_has_its_folder():
    assert gridcarve.__version__ in [release.name for release in RELEASES]


@each_release
def test_its_study_file_still_means_the_same(release):
    read, stored = gridcarve.load_study(release / "study.yaml"), stored_study(release)
    assert [file.sha256 for file in read.inputs] == [file.sha256 for file in stored.inputs]
    for study in (read, stored):
        study.ClearField("inputs")
    assert read == stored


@each_release
def test_its_study_still_gives_the_same_microgrids_cost_and_fields(release):
    now, then = gridcarve.plan(stored_study(release)), stored_plan(release)
    assert [(m.name, m.buses) for m in now.clustering.microgrids] == [
        (m.name, m.buses) for m in then.clustering.microgrids
    ]
    assert now.sizing.annual_cost == pytest.approx(then.sizing.annual_cost, rel=1e-4)
    assert now.allocation.holds
    assert paths(json.loads((release / "plan.json").read_text())) <= paths(json.loads(plan_json(now)))


@each_release
def test_its_plan_still_opens(release):
    plan = gridcarve.read_plan(release / "plan.json")
    assert plan == stored_plan(release)
    assert plan.gridcarve_version == release.name
    assert list(gridcarve.tables(plan)["sites"]["bus"]) == [site.bus for site in plan.allocation.sites]
