"""Meter exports: channels, registers, and what goes wrong with them."""

import re
from datetime import timedelta

import numpy as np
import pytest

from gridcarve.readers.inspection import inspect
from tests.readers.files import assert_values, noise, read_year, refusal, stamps, table

TIMES = stamps("2023-06-05", 48)
USED, GIVEN = (500 * noise(48)).round(1), (50 * noise(48, seed=1)).round(1)
IS_DAY = np.array([7 <= time.hour < 22 for time in TIMES])


def nem12():
    lines = ["100,NEM12,202306080100,FROM,TO"]
    for suffix, values in (("B1", GIVEN), ("E1", USED)):
        lines.append(f"200,0000000001,E1B1,{suffix},{suffix},N1,1,kWh,30,")
        for day, halves in enumerate(np.repeat(values / 2, 2).reshape(2, -1)):
            lines.append(f"300,2023060{5 + day},{','.join(map(str, halves))},A,,,20230608010000,")
    return "\n".join([*lines, "900\n"])


def daily_blocks():
    lines = ["Energy Usage Information"]
    for day in (0, 24):
        for way, values in (("Delivered", USED), ("Received", GIVEN)):
            lines += ["", f"Data for period starting: {TIMES[day]}  for 24 hours"]
            lines.append(f"Energy {way} time period,Usage {way}(Real energy in kilowatt-hours),Reading quality")
            lines += [f"{TIMES[i]} to {TIMES[i] + timedelta(hours=1)},{values[i]}," for i in range(day, day + 24)]
    return "\n".join(lines)


def registers_in_rows():
    rows = [
        f"{time},{way} {'Day' if is_day else 'Night'},{value},kWh"
        for time, is_day, *values in zip(TIMES, IS_DAY, USED, GIVEN, strict=True)
        for way, value in zip(("Offtake", "Injection"), values, strict=True)
    ]
    return table("From,Register,Volume,Unit", rows)


LAYOUTS = {
    "NEM12": nem12(),
    "daily blocks": daily_blocks(),
    "registers in rows": registers_in_rows(),
    "registers in columns": table(
        "time,Import day (kWh),Import night (kWh),Export (kWh)", TIMES, USED * IS_DAY, USED * ~IS_DAY, GIVEN
    ),
    "day and night by name alone": table(
        "time,Day (kWh),Night (kWh),To grid (kWh)", TIMES, USED * IS_DAY, USED * ~IS_DAY, GIVEN
    ),
    "blank out of its turn": table(
        "time,Import tariff 1 (kWh),Import tariff 2 (kWh),Solar (kWh)",
        TIMES,
        USED * IS_DAY,
        np.where(IS_DAY, "-", USED),
        GIVEN,
    ),
    "OBIS codes": table("time,1.8.1 (kWh),1.8.2 (kWh),2.8.0 (kWh)", TIMES, USED * IS_DAY, USED * ~IS_DAY, GIVEN),
    "a unit above": "UOM,kWh\n" + table("time,Consumption,Generation,Net", TIMES, USED, GIVEN, (USED - GIVEN).round(1)),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_the_load_is_what_was_used_and_exports_draw_a_warning(tmp_path, saved, layout):
    year, said = read_year(tmp_path, "{load: a.csv}", a=saved(LAYOUTS[layout]))
    assert_values(year.load, USED)
    assert "Set `exports`" in said
    facts = inspect(tmp_path / "a.csv", {})
    assert (facts["unit"], facts["sum"]) == ("kWh", pytest.approx(USED.sum()))
    assert any("Set `exports`" in warning for warning in facts["warnings"])


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize(("key", "sign"), [("subtract", -1), ("add", 1), ("ignore", 0)])
def test_the_exports_key(tmp_path, layout, key, sign):
    year, said = read_year(tmp_path, f"{{load: {{path: a.csv, exports: {key}}}}}", a=LAYOUTS[layout])
    assert_values(year.load, USED + sign * GIVEN)
    assert "`exports`" not in said
    assert ("not the gross load" in said) == (key == "add" and not re.search("Generation|Solar", LAYOUTS[layout]))


def test_the_gross_load_behind_a_net_meter(tmp_path):
    content = table("time,Import (kWh),Export (kWh),Generation (MWh)", TIMES, USED, GIVEN, 3e-3 * GIVEN)
    assert_values(read_year(tmp_path, "{load: {path: a.csv, exports: add}}", a=content)[0].load, USED + 2 * GIVEN)


def test_columns_that_may_overlap_are_added_only_when_asked(tmp_path):
    content = table("time,Usage A (kWh),Usage B (Wh)", TIMES, USED, 1e3 * GIVEN)
    assert "put + between them" in refusal(tmp_path, "{load: a.csv}", a=content)
    assert_values(read_year(tmp_path, "{load: {path: a.csv, column: Usage A + Usage B}}")[0].load, USED + GIVEN)


def test_a_short_day_of_nem12_is_refused_with_its_line(tmp_path):
    assert "line 6: a day of 30-minute intervals has 48" in refusal(
        tmp_path, a=nem12().replace(f"{USED[0] / 2},{USED[0] / 2},", "", 1)
    )


@pytest.mark.parametrize("fault", ["drops out", "resets", "rolls over"])
def test_a_register_that_fails_leaves_a_gap(tmp_path, fault):
    readings = 9400 + 30 * np.arange(48)
    if fault == "drops out":
        readings[20] = 0
    else:
        readings[20:] -= 10_000 if fault == "rolls over" else readings[20] - 7
    year, said = read_year(tmp_path, a=table("time,Import (kWh)", TIMES, readings))
    assert_values(year.load, [30] * 48)
    assert "drops out or is reset in 1 row(s), the first on line 22" in said


def test_a_dash_is_a_blank_among_units_too(tmp_path, saved):
    rows = [f"{time},{'-,-' if i == 9 else '200,kwh'}" for i, time in enumerate(TIMES)]
    assert_values(read_year(tmp_path, a=saved(table("Start,Usage,Units", rows)))[0].load, [200] * 48)
    assert inspect(tmp_path / "a.csv", {})["blank"] == 1


def test_a_unit_under_its_label_above_the_table(tmp_path, saved):
    content = "Identifiant,Type,Unite\n01,Courbe de charge,W\n" + table("Horodate,Valeur", TIMES, 1e3 * USED)
    assert_values(read_year(tmp_path, a=saved(content))[0].load, USED)


def nem12_channel(suffix, unit, minutes, hourly, days=(0, 1)):
    steps = np.repeat(hourly * minutes / 60, 60 // minutes).reshape(2, -1)
    records = (f"300,2023060{5 + day},{','.join(map(str, steps[day]))},V,,,20230608010000,\n" for day in days)
    return f"200,0000000001,E1E2,{suffix},{suffix},N1,1,{unit},{minutes},\n" + "".join(records)


@pytest.mark.parametrize(
    ("channels", "load"),
    [
        ([("E1", "kWh", 15, USED), ("E2", "Wh", 30, 1e3 * GIVEN)], USED + GIVEN),
        ([("E1", "Wh", 30, 1e3 * USED, [0]), ("E1", "KWH", 30, USED, [1])], USED),
        ([("E1", "kWh", 30, GIVEN), ("E1", "kWh", 30, USED)], USED),
        ([("E1", "kWh", 30, USED), ("E2", "kWh", 30, GIVEN, [0])], USED + GIVEN * (np.arange(48) < 24)),
    ],
    ids=["two steps", "a change of unit", "sent twice", "a circuit that ends"],
)
def test_nem12_channels_that_differ(tmp_path, saved, channels, load):
    content = "".join(nem12_channel(*channel) for channel in channels)
    assert_values(read_year(tmp_path, a=saved(content))[0].load, load)


def test_nem12_intervals_without_a_reading_are_a_gap(tmp_path, saved):
    content = nem12_channel("E1", "kWh", 30, USED) + "400,1,20,A,,\n400,21,24,N,,\n400,25,48,A,,\n500,O,S1,,\n900\n"
    assert "filled 2 h in 1 gap" in read_year(tmp_path, a=saved(content))[1]


def test_blocks_with_their_date_in_the_title_and_a_total(tmp_path, saved):
    blocks = [
        f"Date: {TIMES[day]:%Y-%m-%d}\n"
        + table("Time,kWh", [f"{time:%H:%M}" for time in TIMES[:24]], USED[day : day + 24])
        + f"Total,{USED[day : day + 24].sum():.1f}\n"
        for day in (0, 24)
    ]
    year, _ = read_year(tmp_path, a=saved("".join(blocks)))
    assert_values(year.load, USED)
    assert year.start == "2023-06-05T00:00"


def test_rows_that_are_either_import_or_export(tmp_path):
    gives = np.array([time.hour == 12 for time in TIMES])
    content = table("time,Flow,kWh", TIMES, np.where(gives, "Export", "Import"), USED)
    year, said = read_year(tmp_path, a=content)
    assert_values(year.load, USED * ~gives)
    assert "Set `exports`" in said


def test_an_export_register_that_seldom_rises(tmp_path):
    given = 5 * (np.arange(48) == 12)
    content = table("time,Import (kWh),Export (kWh)", TIMES, 9400 + 30 * np.arange(48), 3 + given.cumsum() - given)
    assert_values(read_year(tmp_path, "{load: {path: a.csv, exports: subtract}}", a=content)[0].load, 30 - given)


def test_a_new_register_that_drops_out(tmp_path):
    readings = (100 + 30 * np.arange(48)) * (np.arange(48) != 5)
    assert_values(read_year(tmp_path, a=table("time,Import (kWh)", TIMES, readings))[0].load, [30] * 48)


def test_a_count_of_each_days_energy_draws_a_warning(tmp_path):
    content = table("time,Energy (kWh)", TIMES, USED.reshape(2, -1).cumsum(axis=1).ravel() - np.repeat(USED[::24], 24))
    assert "starts again" in read_year(tmp_path, a=content)[1]


@pytest.mark.parametrize("name", ["Export credit ($)", "Export limit (kW)", "Generation charge ($)", "Product code"])
def test_what_is_no_export_channel(tmp_path, name):
    assert "`exports`" not in read_year(tmp_path, a=table(f"time,Usage (kWh),{name}", TIMES, USED, GIVEN))[1]


def test_a_meters_number_is_no_series(tmp_path, saved):
    content = table("PRM,Horodate,Valeur,Unite", [30000000000001] * 48, TIMES, USED, ["kW"] * 48)
    assert_values(read_year(tmp_path, a=saved(content))[0].load, USED)


@pytest.mark.parametrize("title", ["All values in kWh", "Interval data (kWh)", "Measurement unit,kWh"])
def test_a_unit_in_a_title(tmp_path, saved, title):
    assert_values(read_year(tmp_path, a=saved(table(f"{title}\ntime,value", TIMES, USED)))[0].load, USED)


def test_a_steady_column_does_not_take_turns_with_another(tmp_path):
    content = table("time,Load high (kW),Load low (kW)", TIMES, USED, [40] * 48)
    assert "Set `column`" in refusal(tmp_path, "{load: a.csv}", a=content)


def test_the_pv_of_a_plain_year_is_no_channel(tmp_path):
    content = table("time,load (kWh),pv (kWh)", TIMES, USED, GIVEN)
    assert "`exports`" not in read_year(tmp_path, "{path: a.csv, pv: {capacity_kw: 50}}", a=content)[1]
