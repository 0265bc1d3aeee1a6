"""A key that does nothing says so."""

import pytest

from gridcarve.readers.inspection import inspect
from gridcarve.readers.study import load_study
from gridcarve.study.assumptions import new_plan
from gridcarve.study.idle_keys import idle_keys
from tests.readers.files import EXAMPLE, noise, read_study, read_year, stamps, table

YEAR = table("time,load,pv,wind", stamps(steps=24), *(noise(24, seed) for seed in range(3)))


def idle(folder, keys):
    return " ".join(idle_keys(read_study(folder, f"years: [a.csv]\n{keys}", a=YEAR)))


@pytest.mark.parametrize(
    ("key", "where_idle", "where_it_works"),
    [
        ("grid.export_per_mwh", "mode: grid\ngrid: {export_per_mwh: 50%s}", ", export_limit_mw: 1"),
        ("grid.import_limit_mw", "grid: {import_limit_mw: 2}%s", "\nmode: grid"),
        ("scenarios.seed", "scenarios: {seed: 4%s}", ", count: 3"),
        ("outage.fuel_store_mwh", "outage: {fuel_store_mwh: 3}%s", "\ngenerator: {}"),
        ("battery.replacement_share", "battery: {replacement_share: 0.5, life_years: 40}%s", ""),
        (
            "reliability.grid_outage_hours",
            "mode: grid\nreliability: {grid_outage_hours: 9%s}",
            ", grid_outages_per_year: 1",
        ),
        ("costs.fuel_escalation", "costs: {fuel_escalation: 0.02%s}", ", load_growth: 0.01"),
        ("sizing.limits[0].max.generator_mw", "sizing: {limits: [{max: {generator_mw: 1}}]}%s", "\ngenerator: {}"),
        ("reliability.ohm_per_km", "mode: grid\nreliability: {ohm_per_km: 1, faults_per_km_year: 0%s}", ".1"),
        (
            "grid.import_per_mwh",
            "mode: grid\ngrid: {import_per_mwh: 90, tariff: {energy: [{per_mwh: 70, when: [{to_hour: 9}]}, "
            "{per_mwh: 80, when: [{from_hour: 9%s}]}]}}",
            ", to_hour: 20",
        ),
        ("clustering.max_microgrids", "clustering: {max_microgrids: 4}%s", ""),
    ],
)
def test_a_key_is_named_only_where_it_is_idle(tmp_path, key, where_idle, where_it_works):
    assert f"{key} does nothing" in idle(tmp_path, where_idle % "")
    if where_it_works:
        assert key not in idle(tmp_path, where_idle % where_it_works)


def test_weights_that_weigh_nothing(tmp_path):
    keys = "years: [{path: a.csv, weight: 2}]\ntest_years: [{path: a.csv, weight: 3}]"
    said = " ".join(idle_keys(read_study(tmp_path, keys, a=YEAR)))
    assert "years[0].weight does nothing with one year" in said
    assert "test_years[0].weight does nothing" in said


def test_export_counts_off_the_grid_where_a_net_load_falls_below_0(tmp_path):
    year = table("time,load", stamps(steps=24), [-0.1, *noise(23)])
    study = read_study(tmp_path, "years: [a.csv]\ngrid: {export_per_mwh: 50, export_limit_mw: 1}", a=year)
    assert list(idle_keys(study)) == []


def test_the_plan_and_inspect_say_it(tmp_path):
    study = read_study(tmp_path, "years: [a.csv]\nmode: grid\ngrid: {export_per_mwh: 50}", a=YEAR)
    for warnings in (new_plan(study).warnings, inspect(tmp_path / "study.yaml", {})["warnings"]):
        assert "grid.export_per_mwh does nothing while grid.export_limit_mw is 0" in " ".join(warnings)


@pytest.mark.parametrize("name", ["study.yaml", "realistic.yaml"])
def test_the_examples_have_no_idle_key(name):
    assert list(idle_keys(load_study(EXAMPLE / name))) == []


@pytest.mark.parametrize("key", ["tilt_degrees: 20", "hub_height_m: 90", "exports: add", "sheet: a", "capacity_kw: 5"])
def test_a_files_key_that_does_nothing(tmp_path, key):
    _, said = read_year(tmp_path, f"{{load: {{path: a.csv, {key}}}}}", a=YEAR)
    assert f"`{key.partition(':')[0]}` does nothing" in said


def test_a_bus_that_a_spreadsheet_wrote_as_a_decimal(tmp_path):
    study = read_study(
        tmp_path,
        "feeder: buses.csv\nyears: [a.csv]\nclustering: {microgrids: 1}\nwind: {buses: [8]}",
        a=YEAR,
        buses="bus,kv,load_kw,load_kvar,source_pu\n1.0,11,0,0,1\n8.0,11,100,0,\n",
        branches="from_bus,to_bus,r_ohm,x_ohm\n1,8,0.1,0.1\n",
    )
    assert list(study.wind.buses) == [study.feeder.buses[1].id]
