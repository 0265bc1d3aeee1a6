import hashlib
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from gridcarve.errors import InputError
from gridcarve.readers.study import load_study
from gridcarve.v1.study_pb2 import MODE_GRID, MODE_ISLANDED
from tests.readers.files import EXAMPLE, noise, read_study, table

DAY = table("load,pv,wind", noise(24), noise(24, 1), noise(24, 2))


def read(folder, keys, overrides=None):
    return read_study(
        folder, keys if keys.startswith("years:") or "\nyears:" in keys else f"{keys}\nyears: [a.csv]", overrides, a=DAY
    )


def test_the_reference_cases_hold_their_years_exactly(shared):
    for case in (shared / "cases").glob("*.yaml"):
        study = load_study(case)
        assert not [warning for file in study.inputs for warning in file.warnings]
        for year in study.years:
            expected = pd.read_csv(shared / f"data/profiles/{year.name}.csv", index_col=0)
            for name in expected:
                np.testing.assert_allclose(getattr(year, name).values, expected[name], rtol=1e-15)


def test_only_given_keys_are_set_and_zero_survives(tmp_path):
    study = read(tmp_path, "mode: grid\nbattery: {soc_min: 0}\ngenerator: {}\nwind: {buses: [8, '15']}\ngrid:")
    assert study.mode == MODE_GRID
    assert [field.name for field, _ in study.battery.ListFields()] == ["soc_min"]
    assert study.HasField("generator")
    assert not study.HasField("grid")
    assert study.wind.buses == ["8", "15"]


def test_switching(tmp_path):
    study = read(tmp_path, f"feeder: {{path: '{EXAMPLE}', open: [[7, 8]], close: [8, 21]}}")
    assert [(pair.from_bus, pair.to_bus) for pair in (*study.feeder.open, *study.feeder.close)] == [
        ("7", "8"),
        ("8", "21"),
    ]


def test_every_file_is_listed_with_its_checksum(tmp_path):
    for name in ("buses.csv", "branches.csv"):
        (tmp_path / "net").mkdir(exist_ok=True)
        (tmp_path / "net" / name).write_bytes((EXAMPLE / name).read_bytes())
    study = read(tmp_path, "feeder: net/buses.csv\nyears: [a.csv, {path: a.csv, max_gap_hours: 1}]")
    assert [file.path for file in study.inputs] == ["study.yaml", "net/buses.csv", "net/branches.csv", "a.csv"]
    assert all(file.sha256 == hashlib.sha256((tmp_path / file.path).read_bytes()).hexdigest() for file in study.inputs)
    assert [year.name for year in study.years] == ["a", "a (2)"]


@pytest.mark.parametrize(
    "keys",
    [
        "mode: islanded\ncosts: {discount_rate: 0.06}\npv: {capital_per_mw: 1200000}",
        "Mode: Islanded \nCOSTS:\n\tDiscount Rate: 6%\n\n\npv:\n\u00a0 capital-per-mw: $1,200,000",
        "mode: \u201cislanded\u201d\ncosts: {discount_rate: 0,06}\npv: {capital_per_mw: 1.200.000}",
        "\ufeff---\r\nmode: 'islanded'\r\ncosts: {discount_rate: '6e-2'}\r\npv: {capital_per_mw: 1,200,000}\r\n",
        "mode: islanded\ncosts: {discount_rate: .06}\npv: {<<: {capital_per_mw: 1_200_000}}",
    ],
)
def test_as_people_type_it(tmp_path, keys):
    study = read(tmp_path, keys)
    assert (study.mode, study.costs.discount_rate, study.pv.capital_per_mw) == (MODE_ISLANDED, 0.06, 1.2e6)


@pytest.mark.parametrize("name", ["007", "no", "1e3", "2020-01-01", "12:30", "=1+1"])
def test_names_stay_as_typed(tmp_path, name):
    assert read(tmp_path, f"name: {name}").name == name


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("batery: {}", "line 1, batery: there is no such key. Did you mean battery?"),
        ("battery:\n  soc_mim: 1", "line 2, battery.soc_mim: there is no such key. Did you mean soc_min?"),
        ("microgrids: 3", "Did you mean clustering.microgrids?"),
        ("grid: {mode: grid}", "`mode` belongs at the top"),
        ("years: [{path: a.csv, unit: kW}]", "Did you mean load.unit"),
        ("inputs: []", "no such key"),
        ("mode: islnded", "not one of islanded, cooperative, grid. Did you mean islanded?"),
        ("mode: grid\nmode: grid", "line 2, mode: this key is given twice"),
        ("mode: [grid]", "takes one value"),
        ("clustering: 3", "like {microgrids: ...}"),
        ("clustering: {microgrids: 2.5}", "whole number"),
        ("clustering: {switches_only: maybe}", "neither true nor false"),
        ("grid: {import_limit_mw: 1,500}", "1,500 may mean 1500 or 1.5"),
        ("grid: {import_limit_mw: 500 kW}", "Write it in MW, without a unit"),
        ("grid: {import_limit_mw: .nan}", "not a number"),
        ("feeder: {path: x, open: [[1, 2, 3]]}", "pair of buses"),
        ("feeder:", "feeder: this is required"),
        ("years: []", "years: this is required"),
        ("years: [b.csv]", "line 1, years[0]: there is no file"),
        ("years: [{pv: a.csv}]", "a year needs a load"),
        ("years: [{path: a.csv, step_minutes: 45}]", "do not fill an hour"),
        ("years: [{path: a.csv, load: {capacity_kw: -1}}]", "capacity_kw"),
        ("mode: grid\n  pv: {", "study.yaml, line 2: "),
        ("a: " + "[" * 50, "may nest 12 deep"),
        ("a: &a [*a]", "may nest 12 deep"),
        ("a0: &a0 [1]\n" + "".join(f"a{i + 1}: &a{i + 1} [{f'*a{i},' * 9}]\n" for i in range(9)), "500,000 values"),
        ("\nbattery:\n  soc_max: 0.9\n  soc_min: 20", "study.yaml, line 4, battery.soc_min: "),
        ("wind:\n  buses: [8, 99]", "study.yaml, line 2, wind.buses"),
    ],
    ids=range(28),
)
def test_faults_name_their_place_and_fix(tmp_path, keys, message):
    with pytest.raises(InputError) as caught:
        read(tmp_path, keys)
    assert message in str(caught.value)


def test_all_faults_come_at_once(tmp_path):
    with pytest.raises(InputError) as caught:
        read(tmp_path, "mdoe: grid\npv: {life_years: long}\ngrid: {export: 1}")
    assert len(caught.value.faults) == 3


def test_overrides(tmp_path):
    changes = {"mode": "grid", "years[0].weight": "2", "wind.buses": "[8]", "feeder.open": "[[17, 18]]", "pv": "null"}
    study = read(tmp_path, "mode: islanded\npv: {life_years: 5}", changes)
    assert (study.mode, study.years[0].weight, study.wind.buses) == (MODE_GRID, 2, ["8"])
    assert (study.feeder.open[0].to_bus, study.HasField("pv")) == ("18", False)
    assert "mode was set to grid." in study.inputs[0].notes


@pytest.mark.parametrize(
    ("key", "message"),
    [("pv.life", "life_years"), ("years.1.weight", "no such entry"), ("mode.x", "no such entry"), ("", "no such key")],
)
def test_faulty_overrides(tmp_path, key, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, "", {key: "1"})


def test_a_plain_study_loads_no_heavy_library():
    code = f"import gridcarve, sys; gridcarve.load_study({str(EXAMPLE / 'study.yaml')!r}); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert not {"pandas", "pvlib", "openpyxl"} & set(loaded)
