import json
import re

import pytest

from gridcarve.cli.main import main
from gridcarve.readers.study import load_study
from gridcarve.study.keys import with_defaults
from gridcarve.v1.series_pb2 import LOAD_UNIT_KW, LOAD_UNIT_SHAPE
from tests.readers.files import EXAMPLE, noise, table


def test_the_example(tmp_path):
    assert main(["init", str(tmp_path / "new" / "example")]) == 0
    assert load_study(tmp_path / "new/example/study.yaml") == load_study(EXAMPLE / "study.yaml")


def test_no_file_is_overwritten(tmp_path, capsys):
    (tmp_path / "year.csv").write_text("mine")
    assert main(["init", str(tmp_path)]) == 2
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("year.csv", "mine")]
    assert "already has year.csv" in capsys.readouterr().err
    assert main(["init", str(tmp_path / "year.csv")]) == 2


@pytest.mark.parametrize(
    ("header", "scale", "unit"), [("kW", 3e3, LOAD_UNIT_KW), ("MW", 2e4, LOAD_UNIT_SHAPE), ("load", 9, LOAD_UNIT_SHAPE)]
)
def test_a_load_that_is_not_the_feeders_own_becomes_a_shape(tmp_path, capsys, header, scale, unit):
    (load := tmp_path / "Anna's #1: load.csv").write_text(table(header, scale * noise(24)))
    assert main(["init", str(tmp_path / "study"), "--load", str(load)]) == 0
    assert load_study(tmp_path / "study/study.yaml").years[0].load.unit == unit
    assert ("unit: shape" in capsys.readouterr().out) == (unit == LOAD_UNIT_SHAPE)


def test_an_own_study_has_a_title_and_shows_the_prices_to_set(tmp_path, capsys):
    path = tmp_path / "Anna's: 7" / "study.yaml"
    assert main(["init", str(path.parent), "--feeder", str(EXAMPLE / "buses.csv")]) == 0
    assert "set your own" in capsys.readouterr().out
    untouched = load_study(path)
    assert untouched.name == "Anna's: 7" and not untouched.HasField("pv")

    path.write_text(re.sub(r"(?m)^# (?=\w+: \{)", "", path.read_text()))
    uncommented = load_study(path)
    assert uncommented.pv.HasField("converter_per_mw")
    for study in (untouched, uncommented):
        study.ClearField("inputs")
    assert with_defaults(uncommented) == with_defaults(untouched)


def test_what_is_left_to_settle_is_listed(tmp_path, capsys):
    (load := tmp_path / "two.csv").write_text(table("Load A,Load B", noise(24), noise(24)))
    assert main(["init", str(tmp_path / "study"), "--load", str(load)]) == 0
    assert "Set `column` to one of: Load A, Load B" in capsys.readouterr().out
    assert main(["init", str(tmp_path / "other"), "--pv", "absent.csv"]) == 2
    assert not (tmp_path / "other").exists()


def test_untouched_downloads_run_to_a_report(shared, tmp_path):
    downloads = {
        "feeder": "feeders/matpower/case33bw.m",
        "load": "series/ieso_PUB_Demand_2024.csv",
        "pv": "series/pvwatts_hourly_toronto_200kW.csv",
        "wind": "series/ninja_wind_berlin_2014.csv",
    }
    assert (
        main(["init", str(tmp_path), *(f"--{flag}={shared / 'data' / name}" for flag, name in downloads.items())]) == 0
    )
    assert main(["plan", str(tmp_path / "study.yaml"), "--out", str(tmp_path / "out")]) == 0
    plan = json.loads((tmp_path / "out/plan.json").read_text())
    assert any("divided by the plant's 200 kW" in note for file in plan["inputs"] for note in file["notes"])
    assert "pvwatts_hourly_toronto_200kW.csv" in (tmp_path / "out/report.html").read_text("utf-8")
