import json

import pytest

from gridcarve.cli.main import main
from gridcarve.readers.study import load_study
from gridcarve.study.keys import with_defaults
from gridcarve.study.price_sets import PRICE_SETS
from gridcarve.v1.series_pb2 import LOAD_UNIT_KW, LOAD_UNIT_SHAPE
from gridcarve.v1.study_pb2 import PRICES_NREL_2025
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


def settings_of(study):
    study = with_defaults(study)
    for field in ("name", "feeder", "years", "inputs"):
        study.ClearField(field)
    return study


def test_an_own_study_has_a_title_and_the_settings_of_the_realistic_example(tmp_path, capsys):
    path = tmp_path / "Anna's: 7" / "study.yaml"
    assert main(["init", str(path.parent), "--feeder", str(EXAMPLE / "buses.csv")]) == 0
    assert "set your own" in capsys.readouterr().out
    assert main(["init", str(tmp_path), "--example", "realistic"]) == 0
    own, example = load_study(path), load_study(tmp_path / "study.yaml")
    assert own.name == "Anna's: 7"
    assert settings_of(own) == settings_of(example)
    assert main(["init", str(tmp_path / "paper"), "--example", "paper", "--feeder", str(EXAMPLE / "buses.csv")]) == 2


def test_the_realistic_example_spells_out_the_named_prices():
    example, named = load_study(EXAMPLE / "realistic.yaml"), PRICE_SETS[PRICES_NREL_2025]
    for section, keys in named.ListFields():
        for key, value in keys.ListFields():
            assert getattr(getattr(example, section.name), key.name) == pytest.approx(value), key.name


def test_units_suit_the_size_of_the_feeder_and_a_tariff_replaces_the_flat_prices(tmp_path):
    (tmp_path / "buses.csv").write_text(
        "bus,load_kw,load_kvar,base_kv,source_pu\n1,0,0,0.4,1\n2,70,9,0.4,\n3,1,0,0.4,\n"
    )
    (tmp_path / "branches.csv").write_text("from,to,r_ohm,x_ohm\n1,2,0.01,0.01\n2,3,0.01,0.01\n")
    record = {"flatdemandstructure": [[{"rate": 9}]], "flatdemandmonths": [0] * 12, "fixedmonthlycharge": 20}
    (tmp_path / "rate.json").write_text(json.dumps(record))
    files = ["--feeder", str(tmp_path / "buses.csv"), "--tariff", str(tmp_path / "rate.json")]
    assert main(["init", str(tmp_path / "study"), *files]) == 0
    study = load_study(tmp_path / "study/study.yaml")
    assert (study.wind.unit_mw, study.pv.cost_per_site, study.pv.capital_per_mw) == (0.01, 2000, 1_546_000)
    assert study.grid.tariff.fixed_per_month == 20 and not study.grid.HasField("demand_per_mw_month")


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
