import json

import pandas as pd
import pytest

from gridcarve import pipeline
from gridcarve.cli.main import main
from gridcarve.cli.sweep import combinations
from gridcarve.client import Client
from gridcarve.errors import InputError
from gridcarve.v1.service_pb2 import RUN_STATE_CANCELLED
from tests.browser import blank_charts, chromium, opened, traces
from tests.feeders import random_year
from tests.stack import Puppets, Up, free_ports

FEEDER = """function mpc = feeder
mpc.version = '2';
mpc.baseMVA = 1;
mpc.bus = [
1 3 0   0   0 0 1 1 0 12.66 1 1.1 0.9;
2 1 0.3 0.1 0 0 1 1 0 12.66 1 1.1 0.9;
3 1 0.2 0.1 0 0 1 1 0 12.66 1 1.1 0.9;
4 1 0.4 0.1 0 0 1 1 0 12.66 1 1.1 0.9;
];
mpc.gen = [1 0 0 10 -10 1 1 1 10 0];
mpc.branch = [
1 2 0.004 0.004 0 0 0 0 0 0 1 -360 360;
2 3 0.009 0.009 0 0 0 0 0 0 1 -360 360;
3 4 0.005 0.005 0 0 0 0 0 0 1 -360 360;
];
"""


@pytest.fixture
def sweep(tmp_path):
    year = random_year(72)
    series = {name: list(getattr(year, name).values) for name in ("load", "pv", "wind")}
    pd.DataFrame(series).to_csv(tmp_path / "year.csv", index=False)
    (tmp_path / "feeder.m").write_text(FEEDER)
    (tmp_path / "study.yaml").write_text("feeder: feeder.m\nyears: [year.csv]\nclustering: {microgrids: 2}\n")
    return lambda *words, out="out": main(["sweep", str(tmp_path / "study.yaml"), *words, "--out", str(tmp_path / out)])


def test_every_combination_is_tried_and_lists_stay_whole():
    assert combinations(["mode=grid, islanded", "wind.buses=[8,15],[28]"]) == [
        {"mode": mode, "wind.buses": buses} for mode in ("grid", "islanded") for buses in ("[8,15]", "[28]")
    ]
    values = [point["name"] for point in combinations(["""name="a,b", 'c]',it's,that's,{x: [1, 2], y: 3},x=1"""])]
    assert values == ['"a,b"', "'c]'", "it's", "that's", "{x: [1, 2], y: 3}", "x=1"]


@pytest.mark.parametrize(
    ("ranges", "message"),
    [
        (["mode"], "give a key and its values"),
        (["=1,2"], "give a key and its values"),
        (["mode=grid,,islanded"], "no gaps"),
        (["mode=grid", "mode=islanded"], "given twice"),
        ([f"{key}=1,2,3,4,5,6" for key in "abc"], "216 points are too many"),
    ],
)
def test_a_bad_range_is_refused(ranges, message):
    with pytest.raises(InputError, match=message):
        combinations(ranges)


def test_the_modes_give_the_papers_table_3(sweep, tmp_path):
    assert sweep("mode=islanded,cooperative,grid") == 0
    table = pd.read_csv(tmp_path / "out/sweep.csv")
    assert list(table["mode"]) == ["islanded", "cooperative", "grid"] and set(table.status) == {"holds"}
    assert table.sized_annual_cost.diff().max() <= 1e-4 * table.sized_annual_cost.max()
    for row in table.itertuples():
        plan = json.loads((tmp_path / "out" / row.folder / "plan.json").read_text())
        assert plan["mode"] == f"MODE_{row.mode.upper()}"
        assert row.annual_cost == pytest.approx(plan["allocation"]["annual_cost"])
        assert row.sized_wind_mw == pytest.approx(sum(m["capacity"]["wind_mw"] for m in plan["sizing"]["microgrids"]))


def test_a_failed_point_loses_no_other(sweep, tmp_path):
    assert sweep("clustering.microgrids=99,2", "sizing.limits=[],[{max: {pv_mw: 0, wind_mw: 0}}]") == 0
    table = pd.read_csv(tmp_path / "out/sweep.csv")
    assert list(table.status) == ["failed", "failed", "holds", "failed"]
    assert "99" in table.error[0] and table.error.isna().sum() == 1
    with chromium() as browser, opened(browser, tmp_path / "out/sweep.html") as page:
        assert page.locator("#points td.bad").all_inner_texts() == ["Failed"] * 3
        assert blank_charts(page) == []
        stacked = [sum(bars) for bars in zip(*(trace["x"] for trace in traces(page, "costs").values()), strict=True)]
        assert stacked == pytest.approx([0, 0, table.annual_cost[2], 0], abs=2)
        assert (tmp_path / "out" / page.get_attribute("#points a", "href")).is_file()


def test_a_crash_loses_no_other_point_but_is_not_success(sweep, tmp_path, monkeypatch):
    def plan(study, real=pipeline.plan, **options):
        return real(study, **options) if study.battery.soc_min else 1 / 0

    monkeypatch.setattr(pipeline, "plan", plan)
    assert sweep("battery.soc_min=0,0.1", "--until", "sizing") == 1
    assert list(pd.read_csv(tmp_path / "out/sweep.csv").status) == ["failed", "sized"]


def test_an_earlier_sweep_is_replaced_whole_or_not_at_all(sweep, tmp_path, capsys):
    def listed():
        return sorted(path.name for path in (tmp_path / "out").glob("[!.]*"))

    assert sweep("battery.soc_min=0,0.1,0.2", "--until", "sizing") == 0
    assert sweep("batery.soc_min=0,0.1") == 2
    assert capsys.readouterr().err.count("batery") == 1
    assert sweep("mode=grid,islanded", "--server", f"127.0.0.1:{free_ports(1)[0]}") == 1
    assert listed() == ["point-1", "point-2", "point-3", "sweep.csv", "sweep.html"]
    assert sweep("battery.soc_min=0", "--until", "sizing") == 0
    assert listed() == ["point-1", "sweep.csv", "sweep.html"]


@pytest.mark.slow
def test_the_services_give_the_same_table(sweep, tmp_path):
    ranges = ("mode=cooperative,grid", "clustering.microgrids=1,2,99")
    with Up(tmp_path) as up:
        assert sweep(*ranges, "--server", up.process.addresses["grpc"], out="remote") == 0
    assert sweep(*ranges) == 0
    remote, local = (pd.read_csv(tmp_path / out / "sweep.csv").drop(columns="error") for out in ("remote", "out"))
    pd.testing.assert_frame_equal(remote, local)


def test_ctrl_c_cancels_every_point_on_the_server(sweep, tmp_path, monkeypatch):
    def interrupted(*_):
        raise KeyboardInterrupt

    with Puppets(tmp_path, stages=()) as services:
        monkeypatch.setattr(Client, "watch", interrupted)
        assert sweep("mode=islanded,cooperative,grid", "--server", services.gateway.addresses["grpc"]) == 130
        assert [run.state for run in services.client.runs()] == [RUN_STATE_CANCELLED] * 3
    assert not (tmp_path / "out").exists()


def test_a_sweep_over_the_outage_draws_the_price_of_resilience(sweep, tmp_path):
    assert sweep("outage.hours=24,2,8", "mode=grid", "outage.ride_through=alone") == 0
    table = pd.read_csv(tmp_path / "out/sweep.csv").sort_values("outage.hours")
    assert list(table.survived_share) == [1, 1, 1]
    assert table.sized_annual_cost.is_monotonic_increasing
    with chromium() as browser, opened(browser, tmp_path / "out/sweep.html") as page:
        (curve,) = traces(page, "resilience").values()
        added = [json.loads((tmp_path / "out" / own / "plan.json").read_text())["outage"] for own in table.folder]
        assert (curve["x"], curve["y"]) == ([2, 8, 24], [outage["added_annual_cost"] for outage in added])
        assert blank_charts(page) == []


def test_each_warning_is_printed_once(sweep, capsys):
    assert sweep("grid.import_per_mwh=120,200", "--until=sizing") == 0
    assert sum("Only part of a year" in line for line in capsys.readouterr().out.splitlines()) == 1
