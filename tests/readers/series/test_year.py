"""One calendar, one clock and one step."""

from datetime import UTC, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gridcarve.v1.series_pb2 import LOAD_UNIT_KW, LOAD_UNIT_SHAPE
from tests.readers.files import assert_values, noise, read_year, refusal, stamps, table

LOAD, TIMES = noise(), stamps()
SUN = np.maximum(0, np.sin((np.arange(8760) % 24 - 5.5) * np.pi / 12)).round(4) * noise(seed=1)
MARCH = 59 * 24


def wall_clock(zone, standard_hours, times=TIMES):
    return [(time - timedelta(hours=standard_hours)).replace(tzinfo=UTC).astimezone(ZoneInfo(zone)) for time in times]


def naive(times):
    return [time.replace(tzinfo=None) for time in times]


def without(items, start, count=1):
    return [*items[:start], *items[start + count :]]


@pytest.mark.parametrize("dated", [True, False])
def test_a_leap_years_spikes_still_meet_on_1_march(tmp_path, dated):
    load, price, pv = np.full(8784, 0.5), np.full(8784, 50), np.zeros(8760)
    load[MARCH + 36], price[MARCH + 36], pv[MARCH + 12] = 1, 900, 1
    leap = (
        table("time,load,price", stamps("2020-01-01", 8784), load, price) if dated else table("load,price", load, price)
    )
    year, said = read_year(tmp_path, "{path: a.csv, pv: b.csv}", a=leap, b=table("pv", pv))
    assert [np.argmax(series.values) for series in (year.load, year.price, year.pv)] == [MARCH + 12] * 3
    assert len(year.load.values) == 8760
    assert "Left out 29 February" in said


@pytest.mark.parametrize("ending", [0, 1])
def test_a_leap_year_without_its_leap_day_has_no_gap(tmp_path, ending):
    times = [time for time in stamps(f"2020-01-01 0{ending}:00", 8784) if (time.month, time.day) != (2, 29)]
    year, said = read_year(tmp_path, a=table("time,load,pv,wind", times, LOAD, SUN, LOAD))
    assert_values(year.load, LOAD)
    assert "Warning" not in said


ZONES = [("America/Toronto", -5), ("Europe/Berlin", 1), ("Europe/London", 0), ("Australia/Sydney", 10)]


@pytest.mark.parametrize(("zone", "hours"), ZONES)
@pytest.mark.parametrize("told", ["not at all", "by the key", "by offsets", "newest first", "hour-ending"])
def test_daylight_saving_shifts_no_step(tmp_path, zone, hours, told):
    early = zone == "Australia/Sydney"  # Its year begins in summer, at 23:00 standard time.
    times = wall_clock(zone, hours + early, stamps("2021-01-01 01:00") if told == "hour-ending" else TIMES)
    times, order = times if told == "by offsets" else naive(times), -1 if told == "newest first" else 1
    content = table("ending,load" if told == "hour-ending" else "time,load", times[::order], LOAD[::order])
    year, said = read_year(
        tmp_path, f"{{path: a.csv, time_zone: {zone if told == 'by the key' else 'null'}}}", a=content
    )
    assert_values(year.load, np.roll(LOAD, -early))
    assert year.start == "2021-01-01T00:00"
    assert "filled" not in said


def test_a_doubled_hour_of_quarters_that_was_sorted(tmp_path):
    times, load = naive(wall_clock("America/Chicago", -6, stamps("2021-11-01", 1344, 15))), noise(1344)
    order = np.argsort(times, kind="stable")
    content = table("time,load", np.array(times)[order], load[order])
    year, _ = read_year(tmp_path, "{path: a.csv, step_minutes: 15}", a=content)
    assert_values(year.load, load)
    assert year.start == "2021-11-01T00:00"


def test_hours_counted_to_23_and_25(tmp_path):
    dates = [time.date() for time in wall_clock("America/New_York", -5)]
    first = {date: i for i, date in reversed(list(enumerate(dates)))}
    hours = [i - first[date] + 1 for i, date in enumerate(dates)]
    assert_values(read_year(tmp_path, a=table("date,hour,load", dates, hours, LOAD))[0].load, LOAD)


def test_a_meter_that_keeps_standard_time_in_a_zone_that_does_not(tmp_path):
    year, _ = read_year(tmp_path, "{path: a.csv, time_zone: America/Toronto}", a=table("time,load", TIMES, LOAD))
    assert_values(year.load, LOAD)


def test_a_summer_is_put_back_only_if_its_zone_is_known(tmp_path):
    content = table("time,load", stamps("2021-07-01", 48), LOAD[:48])
    assert read_year(tmp_path, a=content)[0].start == "2021-07-01T00:00"
    assert read_year(tmp_path, "{path: a.csv, time_zone: europe/rome}")[0].start == "2021-06-30T23:00"
    assert "there is no zone 'Rome'" in refusal(tmp_path, "{path: a.csv, time_zone: Rome}")


@pytest.mark.parametrize("start", ["2021-01-01 00:00", "2021-01-01 05:00"])
def test_pv_in_utc_keeps_its_noon(tmp_path, start):
    pv = table("time (UTC),pv", stamps(start), np.roll(SUN, 5 - int(start[11:13])))
    load = table("time,load", naive(wall_clock("America/Toronto", -5)), LOAD)
    assert "Set the year's `time_zone`" in refusal(tmp_path, "{load: a.csv, pv: b.csv}", a=load, b=pv)
    year, said = read_year(tmp_path, "{load: a.csv, pv: b.csv, time_zone: America/Toronto}")
    assert_values(year.pv, SUN)
    assert_values(year.load, LOAD)
    assert "Moved from UTC to UTC-05:00" in said


def test_a_column_of_local_times_tells_the_zone(tmp_path):
    local = naive(wall_clock("America/New_York", -5))
    content = table("datetime_beginning_utc,datetime_beginning_ept,load", stamps("2021-01-01 05:00"), local, LOAD)
    year, said = read_year(tmp_path, a=content)
    assert_values(year.load, LOAD)
    assert "Moved from UTC to UTC-05:00" in said


def test_a_leap_year_in_utc_loses_the_local_29_february(tmp_path):
    load = noise(8784)
    content = table("time,load", [f"{time}Z" for time in stamps("2019-12-31 14:00", 8784)], load)
    year, _ = read_year(tmp_path, "{path: a.csv, time_zone: UTC+10, year: 2020}", a=content)
    assert_values(year.load, without(load, MARCH, 24))
    assert year.start == "2020-01-01T00:00"


def test_half_an_hours_shift_keeps_the_energy(tmp_path):
    year, _ = read_year(tmp_path, "{path: a.csv, time_zone: Asia/Kolkata}", a=table("utc_time,load", TIMES, LOAD))
    assert_values(year.load, (np.roll(LOAD, 5) + np.roll(LOAD, 6)) / 2)


def test_a_sun_that_peaks_at_dusk_draws_a_warning(tmp_path):
    _, said = read_year(tmp_path, a=table("time,load,pv", TIMES, LOAD, np.roll(SUN, 6)))
    assert "Warning: pv peaks at about 18:00" in said


@pytest.mark.parametrize(
    ("row", "named"), [(0, "before line 2"), (4000, "between lines 4001 and 4002"), (8759, "after line 8760")]
)
def test_8759_rows_name_the_missing_one(tmp_path, row, named):
    year, said = read_year(tmp_path, a=table("time,load", without(TIMES, row), without(LOAD, row)))
    np.testing.assert_array_equal(without(year.load.values, row), without(LOAD, row))
    assert "Warning: load: filled 1 h in 1 gap(s)" in said
    assert named in said


def test_8759_rows_without_times_are_refused(tmp_path):
    assert "line 8760: the rows have no times and end here, after 8,759 steps" in refusal(
        tmp_path, a=table("load", LOAD[1:])
    )


@pytest.mark.parametrize("blank", ["", "n/a", "-9999"])
@pytest.mark.parametrize("dated", [True, False])
def test_one_blank_is_named_and_not_zeroed(tmp_path, blank, dated):
    cells = [*LOAD[:99], blank, *LOAD[100:]]
    year, said = read_year(tmp_path, a=table("time,load", TIMES, cells) if dated else table("load", cells))
    assert_values(year.load, [*LOAD[:99], (LOAD[98] + LOAD[100]) / 2, *LOAD[100:]])
    assert "line 101" in said or "between lines 100 and 102" in said


def test_a_long_gap_is_refused_with_its_rows_until_a_key_allows_it(tmp_path):
    sun = np.tile(SUN[:24], 365)
    content = table("time,load,pv", TIMES, LOAD, [*sun[:240], *[""] * 48, *sun[288:]])
    assert "pv has no values for 48 h from 11 January 00:00 (lines 242 to 289)" in refusal(tmp_path, a=content)
    assert_values(read_year(tmp_path, "{path: a.csv, max_gap_hours: 48}")[0].pv, sun)


def test_many_short_gaps_are_refused(tmp_path):
    cells = ["" if i % 5 == 2 else value for i, value in enumerate(LOAD)]
    assert "lacks 20% of its values" in refusal(tmp_path, a=table("time,load", TIMES, cells))


@pytest.mark.parametrize("dated", [True, False])
def test_35040_quarter_hours_keep_their_energy(tmp_path, dated):
    kwh = 500 * noise(35040)
    content = table("time,kWh", stamps(steps=35040, minutes=15), kwh) if dated else table("kWh", kwh)
    year, said = read_year(tmp_path, a=content)
    assert_values(year.load, kwh.reshape(-1, 4).sum(axis=1))
    assert year.load.unit == LOAD_UNIT_KW
    assert "Averaged steps of 15 minutes to 60" in said


STEPS = st.sampled_from([5, 10, 15, 20, 30, 60])


@settings(max_examples=30, deadline=None, derandomize=True, database=None)
@given(first=STEPS, second=STEPS, step=STEPS, ending=st.booleans())
def test_energy_survives_any_steps(tmp_path_factory, first, second, step, ending):
    if max(first, second) % min(first, second):
        second = first
    lengths = [first] * (2880 // first) + [second] * (2880 // second)
    edges = np.datetime64("2021-06-01T00:00") + np.cumsum([0, *lengths])
    kwh = 100 * noise(len(lengths))
    content = table("time,kWh", edges[1:] if ending else edges[:-1], kwh)
    year, _ = read_year(tmp_path_factory.mktemp("steps"), f"{{path: a.csv, step_minutes: {step}}}", a=content)
    assert len(year.load.values) * step == 4 * 1440
    assert sum(year.load.values) * step / 60 == pytest.approx(kwh.sum())


def test_daily_rows_are_refused(tmp_path):
    assert "1440 minutes apart" in refusal(tmp_path, a=table("time,load", stamps(steps=365, minutes=1440), LOAD[:365]))


def test_part_of_a_year_takes_the_same_days_of_the_others(tmp_path):
    load, pv = table("time,load", stamps("2020-03-01", 168), LOAD[:168]), table("time,pv", TIMES, SUN)
    year, said = read_year(tmp_path, "{load: a.csv, pv: b.csv}", a=load, b=pv)
    assert_values(year.pv, SUN[MARCH : MARCH + 168])
    assert "Warning: Only part of a year: 7 day(s) from 1 March" in said
    assert "must cover the load's whole period" in refusal(
        tmp_path, "{load: {path: b.csv, column: pv}, wind: {path: a.csv, column: load}}"
    )


def test_a_year_from_july_meets_a_calendar_year(tmp_path):
    load, pv = table("time,load", stamps("2021-07-01"), LOAD), table("pv", SUN)
    year, _ = read_year(tmp_path, "{load: a.csv, pv: b.csv}", a=load, b=pv)
    assert year.start == "2021-07-01T00:00"
    assert_values(year.load, LOAD)
    assert_values(year.pv, np.roll(SUN, -181 * 24))


def test_start_dates_a_bare_column(tmp_path):
    year, _ = read_year(tmp_path, "{path: a.csv, start: 2023-07-01}", a=table("load", LOAD))
    assert year.start == "2023-07-01T00:00"
    assert_values(year.load, LOAD)


def test_several_years_ask_which(tmp_path):
    load = noise(2 * 8760)
    assert "2021-01-01 to 2022-12-31. Set `year`" in refusal(
        tmp_path, a=table("time,load", stamps(steps=2 * 8760), load)
    )
    year, _ = read_year(tmp_path, "{path: a.csv, year: 2022}")
    assert_values(year.load, load[8760:])
    assert year.name == "a 2022"
    assert "Set `year` to one of those" in refusal(tmp_path, "{path: a.csv, year: 2019}")


def test_thirteen_months_give_the_last_twelve(tmp_path):
    load = noise(8760 + 744)
    year, said = read_year(tmp_path, a=table("time,load", stamps("2021-03-01", len(load)), load))
    assert_values(year.load, load[744:])
    assert "Warning: The rows run from 2021-03-01 to 2022-03-31" in said


def test_a_last_row_at_new_years_midnight_is_left_out_with_a_note(tmp_path):
    year, said = read_year(tmp_path, a=table("time,load", stamps(steps=8761), [*LOAD, 0.1]))
    assert_values(year.load, LOAD)
    assert "left out 1 h" in said


def test_own_loads(tmp_path):
    content = table("time,load,24,North (kW)", TIMES[:24], LOAD[:24], 7 * LOAD[24:48], 100 * LOAD[48:72])
    own = "[{bus: 24, load: {column: 24, unit: shape}}, {microgrid: MG1, load: {column: north}}]"
    year, _ = read_year(tmp_path, f"{{path: a.csv, own_loads: {own}}}", a=content)
    bus, microgrid = year.own_loads
    assert (bus.bus, bus.load.unit, microgrid.microgrid) == ("24", LOAD_UNIT_SHAPE, "MG1")
    assert_values(bus.load, 7 * LOAD[24:48])
    assert_values(microgrid.load, 100 * LOAD[48:72])
