"""The choice by cost, against every partition planned in full."""

import re
from itertools import combinations

import pytest

import gridcarve
from gridcarve.errors import InputError
from gridcarve.report.summary import summary
from gridcarve.v1.reliability_pb2 import ORIGIN_NO_MICROGRIDS, ORIGIN_PAPER
from gridcarve.v1.study_pb2 import Study
from tests.reliability.studies import faulty_study
from tests.reliability.test_indices import reached
from tests.stack import Up, eventually, outcome, untimed

ALONE = {"ride_through": "RIDE_THROUGH_ALONE", "hours": 6}
BY_COST = {"choose_by": "CHOOSE_BY_COST"}


def with_boundaries(study, boundaries):
    fixed = Study()
    fixed.CopyFrom(study)
    fixed.ClearField("clustering")
    links = [(b.from_bus, b.to_bus) for b in study.feeder.branches if not b.open_at_from and b not in boundaries]
    for first in ("1", *(branch.to_bus for branch in boundaries)):
        fixed.clustering.partition.add(name=f"from {first}", buses=sorted(reached([first], links)))
    return fixed


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_the_choice_is_as_good_as_the_best_of_all_partitions(seed):
    keys = [{"outage": ALONE}, {"outage": ALONE, "generator": {}}, {}, {"outage": ALONE | {"hours": 1}}][seed]
    reliability = {"lost_load_per_mwh": [30_000, 10_000][seed % 2]}
    study = faulty_study(seed, buses=6, ties=seed % 2, steps=24, reliability=reliability, clustering=BY_COST, **keys)
    lines = study.feeder.branches[:5]
    plans = [gridcarve.plan(with_boundaries(study, own)) for count in range(6) for own in combinations(lines, count)]
    best = min(plan.reliability.cost.total for plan in plans if plan.allocation.holds)
    assert gridcarve.plan(study).reliability.cost.total <= 1.005 * best


def test_the_chosen_plan_is_that_of_its_partition_and_beats_the_papers():
    study = faulty_study(1, outage=ALONE, reliability={"lost_load_per_mwh": 50_000}, clustering=BY_COST)
    plan = gridcarve.plan(study)
    chosen, candidates = plan.choice.candidates[0], {own.origin: own for own in plan.choice.candidates}
    assert chosen.cost.total == min(own.cost.total for own in plan.choice.candidates)
    assert not plan.rivals and ORIGIN_NO_MICROGRIDS in candidates

    boundaries = [branch for branch in study.feeder.branches if branch.id in chosen.boundaries]
    assert gridcarve.plan(with_boundaries(study, boundaries)).reliability.cost.total == pytest.approx(chosen.cost.total)
    lacking = {branch.id for branch in boundaries if not (branch.switchable or branch.clears_faults)}
    assert {switch.branch for switch in plan.reliability.new_switches} == lacking
    assert chosen.cost.switches == pytest.approx(len(lacking) * 60_000 / 20)
    study.ClearField("clustering")
    papers = gridcarve.plan(study).reliability.cost.total
    assert candidates[ORIGIN_PAPER].cost.total == papers
    assert 0 < plan.choice.saving_over_paper == pytest.approx(papers - chosen.cost.total)
    assert "The partition is not proven cheapest" in summary(plan)


def test_where_lost_load_is_cheap_no_microgrid_is_built(tmp_path):
    study = faulty_study(2, outage=ALONE | {"hours": 24}, reliability={"lost_load_per_mwh": 1}, clustering=BY_COST)
    plan = gridcarve.plan(study)
    assert plan.choice.origin == ORIGIN_NO_MICROGRIDS
    assert plan.reliability.after == plan.reliability.before
    assert not (plan.HasField("outage") or plan.reliability.cost.controllers or plan.reliability.new_switches)
    assert "No microgrids" in summary(plan) and "rides through no outage" in summary(plan)
    gridcarve.write_plan(study, plan, tmp_path, extras=["excel"])


def test_boundaries_keep_to_switches_and_limits_at_buses_hold():
    limits = {"forbidden_buses": ["5", "6", "7", "8"]}
    study = faulty_study(3, outage=ALONE, clustering=BY_COST | {"switches_only": True}, allocation=limits)
    plan = gridcarve.plan(study)
    assert not any(candidate.cost.switches for candidate in plan.choice.candidates)
    assert {site.bus for site in plan.allocation.sites}.isdisjoint(limits["forbidden_buses"])


def test_a_partition_that_gives_no_plan_is_shown_with_its_reason():
    nothing = {"limits": [{"max": {"battery_mwh": 0, "wind_mw": 0}}]}
    plan = gridcarve.plan(faulty_study(4, outage=ALONE, clustering=BY_COST, sizing=nothing))
    assert plan.choice.origin == ORIGIN_NO_MICROGRIDS and not plan.choice.HasField("saving_over_paper")
    assert all("No design rides through" in candidate.failure for candidate in plan.choice.candidates[1:])


@pytest.mark.parametrize("until", ["clustering", "sizing"])
def test_a_plan_that_stops_early_says_that_nothing_is_chosen_yet(until, tmp_path):
    study = faulty_study(1, clustering=BY_COST)
    plan = gridcarve.plan(study, until=until)
    assert not plan.rivals and "made only after allocation" in summary(plan)
    gridcarve.write_plan(study, plan, tmp_path)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"sizing": {"limits": [{"microgrid": "MG1"}]}}, r"sizing\.limits\[0\]\.microgrid: .*not known beforehand"),
        ({"outage": {"critical": [{"microgrid": "MG2"}]}}, "Name buses instead"),
        ({"reliability": None}, "Add `reliability"),
    ],
)
def test_refusals(keys, message):
    with pytest.raises(InputError, match=message):
        gridcarve.plan(faulty_study(0, clustering=BY_COST, **keys))


@pytest.mark.slow
def test_the_services_share_the_candidates_survive_a_kill_and_choose_alike(tmp_path):
    study = faulty_study(1, steps=4000, outage=ALONE, reliability={"lost_load_per_mwh": 50_000}, clustering=BY_COST)
    with Up(tmp_path, "--sizing-workers=2", "--allocation-workers=2") as up:
        run = up.client.submit(study)
        eventually(lambda: re.search(r"allocation.*helping with shards", up.process.log.read_text()))
        holder = int(up.client.get(run.id).stages[-1].worker.rpartition(":")[2])
        up.kill(next(name for name, pid in up.pids().items() if pid == holder))
        assert outcome(up.client, run).stages[-1].failures == 1
        assert untimed(up.client.get_plan(run.id)) == untimed(gridcarve.plan(study))
        assert re.search(r"helped with [1-9]", up.process.log.read_text())
