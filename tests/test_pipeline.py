import copy

import pytest

import gridcarve
from tests.stack import tiny_study


def test_each_stage_adds_its_part_and_the_study_is_left_as_given():
    study, activities = tiny_study(), []
    given = copy.deepcopy(study)
    plan = gridcarve.plan(study, progress=activities.append)
    assert study == given
    assert plan.allocation.holds
    assert plan.clustering == gridcarve.plan(study, until="clustering").clustering
    assert list(dict.fromkeys(a.partition(": ")[0] for a in activities)) == ["clustering", "sizing", "allocation"]


def test_an_unknown_stage_is_refused():
    with pytest.raises(gridcarve.InputError, match='no stage "size"'):
        gridcarve.plan(tiny_study(), until="size")


def test_a_faulty_study_reaches_no_stage():
    activities = []
    with pytest.raises(gridcarve.InputError, match=r"battery\.soc_min"):
        gridcarve.plan(tiny_study(battery={"soc_min": 2}), progress=activities.append)
    assert activities == []
