import json

import pytest

from gridcarve.cli.main import main
from tests.readers.files import EXAMPLE, noise, table


def facts(capsys, *words):
    assert main(["inspect", *map(str, words), "--json"]) == 0
    return json.loads(capsys.readouterr().out)


def test_a_feeder(capsys):
    read = facts(capsys, EXAMPLE / "buses.csv")
    figures = [read[key] for key in ("buses", "load_mw", "load_mvar", "loss_kw", "v_min_pu")]
    assert figures == pytest.approx([33, 3.715, 2.3, 202.68, 0.9131], rel=1e-4)


def test_a_feeder_in_another_switching_state(capsys):
    read = facts(capsys, EXAMPLE / "buses.csv", "--set", "open=[[17, 18]]")
    assert read["unsupplied_buses"] == ["18"]
    assert "90 kW" in read["warnings"][0]


def test_loads_in_the_wrong_unit_give_their_total(tmp_path, capsys):
    (tmp_path / "buses.csv").write_text((EXAMPLE / "buses.csv").read_text().replace("load_kw", "load_mw"))
    (tmp_path / "branches.csv").write_text((EXAMPLE / "branches.csv").read_text())
    assert main(["inspect", str(tmp_path / "buses.csv")]) == 2
    assert "3,715 MW" in capsys.readouterr().err


def test_a_series_with_its_repairs(tmp_path, capsys):
    times, kwh = [f"01/02/2021 {hour}:00" for hour in range(24)], [1, 2, "", *[4] * 21]
    (path := tmp_path / "meter.csv").write_text(table("time,A: load (kWh),B: load (kWh)", times, noise(24), kwh))
    assert main(["inspect", str(path), "--column", "B: load"]) == 2
    assert "`dates: day_first`" in capsys.readouterr().err

    words = [str(path), "--column", "B: load", "--set", "dates=day_first"]
    read = facts(capsys, *words)
    expected = {"column": "B: load (kWh)", "unit": "kWh", "steps": 24, "step_minutes": 60, "sum": 87, "peak": 4}
    assert expected.items() <= read.items()
    assert main(["inspect", *words]) == 0
    assert "filled 1 h in 1 gap(s) from the values around them. The longest is from 1 February 02:00 (line 4)" in (
        capsys.readouterr().out
    )


def test_a_study(capsys):
    read = facts(capsys, EXAMPLE / "study.yaml")
    assert (read["buses"], read["years"], read["warnings"]) == (33, ["year"], [])


@pytest.mark.parametrize("name", ["absent.csv", "absent.m", "absent", "absent.yaml"])
def test_a_missing_file(tmp_path, capsys, name):
    assert main(["inspect", str(tmp_path / name)]) == 2
    assert "no such file" in capsys.readouterr().err
