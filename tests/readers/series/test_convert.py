"""Which column is taken, and what its numbers come to."""

import numpy as np
import pytest

from gridcarve.v1.series_pb2 import LOAD_UNIT_KW, LOAD_UNIT_MW, LOAD_UNIT_PU, LOAD_UNIT_SHAPE, LOAD_UNIT_UNSPECIFIED
from tests.readers.files import assert_values, noise, read_year, refusal, stamps, table

TIMES, VALUES = stamps(steps=48, minutes=30), noise(48)
HOURLY = VALUES.reshape(-1, 2).mean(axis=1)


@pytest.mark.parametrize(
    ("header", "key", "scale", "unit", "factor"),
    [
        ("load", "null", 1, LOAD_UNIT_UNSPECIFIED, 1),
        ("load [p.u.]", "null", 1, LOAD_UNIT_PU, 1),
        ("load_mw", "null", 1, LOAD_UNIT_MW, 1),
        ("Demand (W)", "null", 1e6, LOAD_UNIT_KW, 1e3),
        ("Usage kWh", "null", 1e3, LOAD_UNIT_KW, 2e3),
        ("Usage kWh", "shape", 1e3, LOAD_UNIT_SHAPE, 2e3),
        ("RealPower", "kW", 1e3, LOAD_UNIT_KW, 1e3),
        ("RealPower", "MWh", 1, LOAD_UNIT_KW, 2e3),
        ("load (kW)", "MW", 1, LOAD_UNIT_MW, 1),
        ("500 kW site", "null", 1, LOAD_UNIT_UNSPECIFIED, 1),
    ],
)
def test_load_units(tmp_path, header, key, scale, unit, factor):
    content = table(f"time,{header}", TIMES, scale * VALUES)
    year, _ = read_year(tmp_path, f"{{path: a.csv, load: {{unit: {key}}}}}", a=content)
    assert year.load.unit == unit
    assert_values(year.load, factor * HOURLY)


def test_a_load_above_2_is_asked_for_its_unit(tmp_path):
    message = refusal(tmp_path, a=table("time,load", TIMES, [*VALUES[1:], 2.5]))
    assert "line 49: load peaks here at 2.5 and has no unit. Set the load's `unit`" in message


def test_a_register_is_read_by_its_differences(tmp_path):
    content = table("time,Reading (kWh)", stamps(steps=49, minutes=30), 7e5 + np.cumsum([0, *1e3 * VALUES]))
    assert_values(read_year(tmp_path, a=content)[0].load, 2e3 * HOURLY)


@pytest.mark.parametrize(
    ("header", "factor"), [("price", 1), ("Import (EUR/MWh)", 1), ("Tariff $/kWh", 1e3), ("Price (p/kWh)", 10)]
)
def test_price_units(tmp_path, header, factor):
    year, said = read_year(tmp_path, a=table(f"time,load,{header}", TIMES, VALUES, VALUES - 0.3))
    assert_values(year.price, factor * (HOURLY - 0.3))
    assert ("`unit: per_kwh`" in said) == (factor == 1)


def test_a_plants_output_needs_its_size(tmp_path):
    content = table("time,load,Wind (kWh)", TIMES, VALUES, 400 * VALUES)
    assert "Set `capacity_kw`" in refusal(tmp_path, a=content)
    assert_values(read_year(tmp_path, "{path: a.csv, wind: {capacity_kw: 800}}")[0].wind, HOURLY)
    assert "line 2: Wind (kWh) gives" in refusal(tmp_path, "{path: a.csv, wind: {capacity_kw: 8}}")


def test_an_inverters_use_at_night_is_counted(tmp_path):
    year, said = read_year(tmp_path, a=table("time,load,pv", TIMES, VALUES, [-0.001, -0.001, *VALUES[2:]]))
    assert_values(year.pv, [0, *HOURLY[1:]])
    assert "raised 2 small negative value(s) to 0, the first on line 2" in said


@pytest.mark.parametrize(
    "others",
    ["Load forecast,Reactive load", "Voltage,Power factor", "Export,Cost", "kVArh,Temperature", "Account,Flag"],
)
def test_columns_that_are_not_the_load(tmp_path, others):
    content = table(f"time,{others},Active", TIMES, VALUES / 2, VALUES / 3, VALUES)
    assert_values(read_year(tmp_path, a=content)[0].load, HOURLY)


def test_two_likely_columns_ask(tmp_path):
    content = table("time,Load A,Load B", TIMES, VALUES / 2, VALUES)
    assert "2 columns may hold the load. Set `column` to one of: Load A, Load B" in refusal(tmp_path, a=content)
    assert "Did you mean 'Load B'" in refusal(tmp_path, "{path: a.csv, load: {column: Laod B}}")
    for column in ("load b", 3):
        assert_values(read_year(tmp_path, f"{{path: a.csv, load: {{column: {column}}}}}")[0].load, HOURLY)


def test_a_column_of_another_series_is_not_taken(tmp_path):
    content = table("time,load", TIMES, VALUES)
    assert "no column is named for the pv" in refusal(tmp_path, "{load: a.csv, pv: a.csv}", a=content)


def test_an_empty_price_column_draws_a_warning(tmp_path):
    _, said = read_year(tmp_path, a=table("time,load,price", TIMES, VALUES, [""] * 48))
    assert "Warning: The column price is empty" in said


def test_a_misnamed_column_is_not_lost_in_silence(tmp_path):
    year, said = read_year(tmp_path, a=table("time,load,pv,wnid", TIMES, VALUES, VALUES, VALUES))
    assert not year.wind.values
    assert "Warning: The year has no wind series" in said
    assert "wnid" in said
