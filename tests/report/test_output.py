import json

import numpy as np
import openpyxl
import pandas as pd
import pytest

from gridcarve.errors import InputError
from gridcarve.report import output
from gridcarve.report.output import write_plan
from gridcarve.report.plan_json import read_plan, without_operations
from gridcarve.report.summary import summary
from gridcarve.report.tables import tables
from tests.report.plans import HOSTILE, KINDS, planned

SUPPLIES = ["pv_mw", "wind_mw", "battery_mw", "generator_mw", "grid_mw"]


def names(directory):
    return {path.name for path in directory.glob("[!.]*")}


@pytest.mark.parametrize("kind", KINDS)
def test_plan_json_is_the_plan_without_its_operations(tmp_path, kind):
    study, plan = planned(kind)
    assert {path.name for path in write_plan(study, plan, tmp_path)} == names(tmp_path)
    assert "operations" not in json.loads((tmp_path / "plan.json").read_text()).get("sizing", {})
    read, expected = tables(read_plan(tmp_path / "plan.json")), tables(without_operations(plan))
    for name, frame in expected.items():
        pd.testing.assert_frame_equal(read[name], frame)


def test_zeros_are_written_out(tmp_path):
    write_plan(*planned("unbuilt"), tmp_path)
    plan = json.loads((tmp_path / "plan.json").read_text())
    assert [microgrid["capacity"]["pv_mw"] for microgrid in plan["sizing"]["microgrids"]] == [0, 0, 0]
    assert (plan["allocation"]["unserved_mwh"], plan["allocation"]["violations"], plan["test_years"]) == (0, [], [])


@pytest.mark.parametrize("content", [None, b"", b"[]", b"{}", b'{"sizing": 3}', b"\xff\xfe"])
def test_another_file_is_not_taken_for_a_plan(tmp_path, content):
    if content is not None:
        (tmp_path / "plan.json").write_bytes(content)
    with pytest.raises(InputError, match=r"plan\.json: "):
        read_plan(tmp_path / "plan.json")


@pytest.mark.parametrize("kind", ["cooperative", "islanded", "mapped", "unbuilt"])
def test_the_csv_files_are_complete_and_balance(tmp_path, kind):
    study, plan = planned(kind)
    write_plan(study, plan, tmp_path)
    dispatch, balance = (
        pd.read_csv(tmp_path / "dispatch.csv", dtype={"bus": str}),
        pd.read_csv(tmp_path / "balance.csv"),
    )
    assert (
        ",".join(dispatch)
        == "year,scenario,step,bus,pv_mw,wind_mw,battery_mw,soc_mwh,var_mvar,generator_mw,grid_mw,v_pu"
    )
    buses = {site.bus for site in plan.allocation.sites} | ({"1"} if kind in ("mapped", "unbuilt") else set())
    steps = {(year.name, step) for year in study.years for step in range(len(year.load.values))}
    assert sorted(zip(dispatch.year, dispatch.step, dispatch.bus, strict=True)) == sorted(
        (*s, b) for s in steps for b in buses
    )
    supplied = balance[[*SUPPLIES, "existing_mw", "exchange_mw", "unserved_mw"]].sum(axis=1)
    assert abs(supplied - balance.load_mw - balance.loss_mw).max() < 4e-6
    by_site, by_microgrid = (table.groupby(["year", "step"])[SUPPLIES].sum() for table in (dispatch, balance))
    assert np.allclose(by_site, by_microgrid, rtol=0, atol=4e-6)
    for name, table in (("dispatch", dispatch), ("balance", balance)):
        pd.testing.assert_frame_equal(tables(plan)[name], table, atol=1e-9)


def test_a_shorter_plan_leaves_nothing_of_a_longer_one(tmp_path):
    write_plan(*planned("mapped"), tmp_path, ["excel", "geojson", "pandapower"])
    assert len(names(tmp_path)) == 7
    assert json.loads((tmp_path / "plan.pandapower.json").read_text())["_class"] == "pandapowerNet"
    write_plan(*planned("sized"), tmp_path)
    assert names(tmp_path) == {"plan.json", "report.html"}


def test_a_full_disk_leaves_the_earlier_result(tmp_path, monkeypatch):
    def full(*_):
        raise OSError(28, "No space left on device")

    write_plan(*planned("sized"), tmp_path)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    monkeypatch.setattr(output, "write_steps", full)
    with pytest.raises(OSError, match="No space"):
        write_plan(*planned("cooperative"), tmp_path)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


@pytest.mark.parametrize(("extra", "message"), [("pdf", "Choose from excel"), ("geojson", "needs coordinates")])
def test_an_export_that_cannot_be_made_is_refused(tmp_path, extra, message):
    with pytest.raises(InputError, match=message):
        write_plan(*planned("sized"), tmp_path, [extra])
    assert not names(tmp_path)


def test_an_export_that_needs_sites_is_left_out_aloud(tmp_path, caplog):
    write_plan(*planned("sized"), tmp_path, ["pandapower"])
    assert "plan.pandapower.json is not written" in caplog.text


def test_the_workbook_holds_the_plan_and_no_formula(tmp_path):
    study, plan = planned("hostile")
    write_plan(study, plan, tmp_path, ["excel"])
    book = openpyxl.load_workbook(tmp_path / "plan.xlsx")
    assert {cell.data_type for sheet in book for row in sheet.iter_rows() for cell in row} == {"s", "n", "b"}
    figures = dict(book["summary"].values)
    assert (figures["name"], figures["allocation.holds"]) == (HOSTILE, True)
    assert figures["allocation.annual_cost"] == pytest.approx(plan.allocation.annual_cost)
    sites = pd.read_excel(tmp_path / "plan.xlsx", "sites")
    assert list(sites.bus) == [site.bus for site in plan.allocation.sites]
    assert list(sites.battery_mwh) == pytest.approx([site.capacity.battery_mwh for site in plan.allocation.sites])


def test_geojson_has_every_bus_and_branch(tmp_path):
    study, plan = planned("mapped")
    write_plan(study, plan, tmp_path, ["geojson"])
    features = json.loads((tmp_path / "plan.geojson").read_text())["features"]
    buses, branches = features[:14], features[14:]
    assert buses[1]["geometry"] == {"type": "Point", "coordinates": [7.81, 48.4]}
    assert buses[-1]["geometry"] is None and branches[-1]["geometry"] is None
    assert branches[0]["geometry"] == {"type": "LineString", "coordinates": [[7.8, 48.4], [7.81, 48.4]]}
    assert sum(branch["properties"]["boundary"] for branch in branches) == 2
    wind_mw = {bus["properties"]["id"]: mw for bus in buses if (mw := bus["properties"]["wind_mw"])}
    assert wind_mw and wind_mw == {s.bus: s.capacity.wind_mw for s in plan.allocation.sites if s.capacity.wind_mw}


def test_tables_have_the_same_columns_however_far_the_plan_got():
    whole, begun = tables(planned("mapped")[1]), tables(planned("clustered")[1])
    assert {name: list(frame) for name, frame in whole.items()} == {name: list(frame) for name, frame in begun.items()}
    assert all(frame.columns.is_unique and all(frame.columns) for frame in whole.values())
    assert begun["sites"].empty and not begun["summary"].key.str.startswith("sizing").any()
    assert whole["sizes"].annual_cost.sum() == pytest.approx(planned("mapped")[1].sizing.annual_cost)


@pytest.mark.parametrize(
    ("kind", "said", "unsaid"),
    [
        ("cooperative", "Holds in every hour", "Violation"),
        ("cooperative", "Others may be a little better", "not proven cheapest"),
        ("failing", "Violation: ", "Holds"),
        ("failing", "What to try: reinforce the overloaded branches", "v_max_pu"),
        ("cooperative", "The share of 24-hour outages in which 50 % of the load", "What to try"),
        ("inherited", "Holds, but inherited breaches remain", "Violation"),
        ("inherited", "Inherited: For ", "Holds in every hour"),
        ("sized", "Not checked yet", "Others may be"),
        ("clustered", "stops after clustering", "$"),
        ("hostile", "Warning: ", "\x1b"),
    ],
)
def test_the_summary_claims_only_what_the_plan_shows(kind, said, unsaid):
    text = summary(planned(kind)[1])
    assert said in text and unsaid not in text
    assert len(text.splitlines()) < 30


def test_a_gap_is_not_called_proven():
    plan = without_operations(planned("sized")[1])
    plan.sizing.gap = 0.03
    assert "not proven cheapest" in summary(plan)


def test_equipment_beyond_the_sized_is_not_called_proven():
    plan = without_operations(planned("unbuilt")[1])
    assert "outside that proof" not in summary(plan)
    plan.allocation.sites.add(microgrid="MG1", capacity={"generator_mw": 0.25})
    assert "outside that proof: Generator 250 kW." in summary(plan)


def test_generators_that_run_on_the_grid_are_named():
    plan = without_operations(planned("unbuilt")[1])
    assert "Generators supply" not in summary(plan)
    plan.allocation.energy.generator_mwh = 0.45 * plan.allocation.energy.load_mwh
    assert "Generators supply 45 % of the load." in summary(plan)


def test_a_place_that_was_within_its_limit_is_not_said_to_be_still_outside():
    plan = without_operations(planned("unbuilt")[1])
    for hours_before in (3, 0, 0):
        plan.allocation.inherited.add(hours_before=hours_before)
    assert "still is at 1 place. The plan takes 2 places from just within" in summary(plan)
