"""The net under every format: it catches what was misread, and is quiet on good files."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from gridcarve.readers.inspection import inspect
from gridcarve.readers.series.likely import doubts
from tests.readers.files import EXAMPLE, read_year, stamps, table

YEAR = pd.read_csv(EXAMPLE / "year.csv")
LOAD, PV, WIND = (YEAR[role].to_numpy() for role in ("load", "pv", "wind"))
MINUTES = 60 * (np.arange(8760) + 0.5)
IS_SUMMER = abs(np.arange(8760) - 4600) < 2600


@pytest.mark.parametrize(
    ("role", "values", "cause"),
    [
        ("pv", PV / 44, "too low to be likely. Check `unit`"),
        ("wind", np.full(8760, 0.899), "`measured_at_m`"),
        ("pv", np.roll(PV, 6), "`time_zone`"),
        ("pv", np.where(IS_SUMMER, np.roll(PV, 1), PV), "as if on summer time"),
        ("pv", WIND / 2, "power at midnight"),
        ("price", np.full(8760, 25e3), "`unit: cents_per_kwh`"),
        ("price", np.full(8760, 0.25), "`unit: per_kwh`"),
        ("load", np.cumsum(LOAD), "as a meter's register does"),
        ("load", np.where(np.arange(8760) == 99, 50, LOAD), "has a spike"),
        ("load", PV**4, "load factor"),
        ("load", -LOAD, "never above 0"),
        ("load", np.where(abs(np.arange(8760) - 999) < 30, 0, LOAD), "is 0 for 59 h"),
        ("load", np.roll(LOAD, 10), "`time_zone`"),
    ],
)
def test_what_was_misread_is_doubted(role, values, cause):
    assert cause in " ".join(doubts(role, values, MINUTES))


def test_a_doubt_is_a_warning_in_a_study_and_in_inspect(tmp_path):
    _, said = read_year(tmp_path, a=table("time,load,price", stamps(steps=48), LOAD[:48], [25e3] * 48))
    assert "Warning: price is about 25,000 per MWh" in said
    assert "price is about 25,000" in " ".join(inspect(tmp_path / "a.csv", {"column": "price"})["warnings"])


def test_good_files_draw_no_doubt(shared, tmp_path, monkeypatch):
    judged = []

    def record(role, values, minutes):
        judged.append(list(doubts(role, values, minutes)))
        return []

    monkeypatch.setattr("gridcarve.readers.series.year.doubts", record)
    entries = [f"'{path}'" for path in [EXAMPLE / "year.csv", *(shared / "data/profiles").glob("*.csv")]]
    for name, role, keys in [
        ("ieso_PUB_Demand_2024.csv", "load", "unit: shape"),
        ("entsoe_total_load_FI_2021.csv", "load", "unit: shape"),
        ("one_column_load_8760.csv", "load", "unit: kW"),
        ("ucsd_police_building_15min.csv", "load", "unit: kW"),
        ("house_thermal_load.xlsx", "load", "unit: kW, column: Heating load"),
        ("house_thermal_load.xlsx", "load", "unit: kW, column: Cooling load"),
        ("pvwatts_hourly_toronto_200kW.csv", "pv", ""),
        ("pvgis_tmy_45N_8E.csv", "pv", ""),
        ("nsrdb_sam_tmy_boston.csv", "pv", ""),
        ("ninja_wind_berlin_2014.csv", "wind", ""),
    ]:
        series = {"load": "a.csv", role: f"{{path: '{Path(shared, 'data/series', name)}', {keys}}}"}
        entries.append(f"{{{', '.join(f'{key}: {value}' for key, value in series.items())}}}")
    for entry in entries:
        judged.clear()
        read_year(tmp_path, entry, a=table("load", LOAD))
        assert judged and not any(judged), (entry, judged)
