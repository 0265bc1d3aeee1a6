"""The zone, site, height and averaging that a header states give what the same keys would."""

import numpy as np
import pytest

from tests.readers.files import assert_values, noise, read_year, stamps, table

LOAD = table("time,load", stamps("2023-06-05", 48), noise(48))
TIMES = stamps("2023-06-04", 120)
SPEED = (12 * noise(120, seed=1)).round(2)
LIGHT = np.tile(np.maximum(0, 800 - 130 * abs(np.arange(24) - 11.5)), 5) * noise(120).round(1)
LIGHT_IN_UTC = np.roll(LIGHT, 6).round()
SITE = "latitude: 41.5, longitude: -90.2"


def series(folder, role, content, keys=""):
    entry = f"{{time_zone: America/Chicago, load: a.csv, {role}: {{path: b.csv, {keys}}}}}"
    return getattr(read_year(folder, entry, a=LOAD, b=content)[0], role)


def plain_wind(folder, zone, height_m):
    content = table("time,wind speed (m/s)", TIMES, SPEED)
    return series(folder, "wind", content, f"time_zone: {zone}, measured_at_m: {height_m}").values


def plain_pv(folder, light, keys):
    return series(folder, "pv", table("time,GHI (W/m2)", TIMES, light), f"{SITE}, {keys}").values


def open_meteo(offset_s, zone, column, values):
    head = "latitude,longitude,elevation,utc_offset_seconds,timezone,timezone_abbreviation"
    body = table(f"time,{column}", [f"{time:%Y-%m-%dT%H:%M}" for time in TIMES], values)
    return f"{head}\n41.5,-90.2,200.0,{offset_s},{zone},{zone[:3]}\n\n{body}"


@pytest.mark.parametrize(("offset_s", "zone", "key"), [(0, "GMT", "UTC"), (-18000, "America/Chicago", "UTC-5")])
def test_open_meteo_wind(tmp_path, saved, offset_s, zone, key):
    content = open_meteo(offset_s, zone, "wind_speed_100m (km/h)", (3.6 * SPEED).round(3))
    assert_values(series(tmp_path, "wind", saved(content)), plain_wind(tmp_path, key, 100))


def test_open_meteo_light_is_the_mean_of_the_hour_before(tmp_path, saved):
    content = open_meteo(0, "GMT", "shortwave_radiation (W/m²)", LIGHT_IN_UTC)
    expected = plain_pv(tmp_path, LIGHT_IN_UTC, "time_zone: UTC, stamps: end")
    assert_values(series(tmp_path, "pv", saved(content)), expected)


def test_wind_toolkit(tmp_path, saved):
    rows = [f"{time.year},{time.month},{time.day},{time.hour},30" for time in TIMES]
    head = "SiteID,1,Site Timezone,-6,Data Timezone,0,Longitude,-90.2,Latitude,41.5\n"
    names = "Year,Month,Day,Hour,Minute,wind speed at 10m (m/s),wind speed at 100m (m/s)"
    content = head + table(names, rows, SPEED / 2, SPEED)
    assert_values(series(tmp_path, "wind", saved(content)), plain_wind(tmp_path, "UTC", 100))


def test_srw(tmp_path, saved):
    speed = (12 * noise()).round(2)
    head = "1,town,ST,US,2012,41.5,-90.2,200,1,8760\nMade up\nTemperature,Speed,Speed\nC,m/s,m/s\n"
    content = head + table("50,50,100", [9] * 8760, speed / 2, speed)
    expected = series(tmp_path, "wind", table("wind speed (m/s)", speed), "measured_at_m: 100").values
    assert_values(series(tmp_path, "wind", saved(content)), expected)


@pytest.mark.parametrize(("clock", "zone", "light"), [("UTC", "UTC", LIGHT_IN_UTC), ("LST", "UTC-6", LIGHT.round())])
def test_nasa_power(tmp_path, saved, clock, zone, light):
    head = f"""-BEGIN HEADER-
NASA/POWER Source Native Resolution Hourly Data
Dates (month/day/year): 06/04/2023 through 06/08/2023 in {clock}
Location: Latitude  41.5   Longitude -90.2
Parameter(s):
ALLSKY_SFC_SW_DWN     CERES SYN1deg All Sky Surface Shortwave Downward Irradiance (Wh/m^2)
-END HEADER-
"""
    rows = [f"{time.year},{time.month},{time.day},{time.hour}" for time in TIMES]
    content = head + table("YEAR,MO,DY,HR,ALLSKY_SFC_SW_DWN", rows, light)
    assert_values(series(tmp_path, "pv", saved(content)), plain_pv(tmp_path, light, f"time_zone: {zone}"))


@pytest.mark.parametrize("names", ["PeriodEnd,Period,Ghi", "period_end,period,ghi"])
def test_solcast(tmp_path, saved, names):
    content = table(names, [f"{time:%Y-%m-%dT%H:%M:%S}Z" for time in TIMES], ["PT60M"] * 120, LIGHT_IN_UTC)
    expected = plain_pv(tmp_path, LIGHT_IN_UTC, "time_zone: UTC, stamps: end")
    assert_values(series(tmp_path, "pv", saved(content), SITE), expected)


@pytest.mark.parametrize("zone", ["Europe/London", "null"])
@pytest.mark.parametrize("per_hour", [1, 2])
@pytest.mark.parametrize(
    ("days", "hours", "start"),
    [(("03-25", "03-26", "03-27"), (24, 23, 24), "03-25T00"), (("10-28", "10-29", "10-30"), (24, 25, 24), "10-27T23")],
)
def test_numbered_steps_around_one_clock_change(tmp_path, days, hours, start, per_hour, zone):
    rows = [f"2023-{day},{n + 1}" for day, count in zip(days, hours, strict=True) for n in range(count * per_hour)]
    values = noise(len(rows))
    content = table(f"Date,{'Hour' if per_hour == 1 else 'Settlement Period'},load", rows, values)
    year, said = read_year(tmp_path, f"{{load: a.csv, time_zone: {zone}}}", a=content)
    assert_values(year.load, values.reshape(-1, per_hour).mean(axis=1))
    assert year.start == f"2023-{start}:00"
    assert "gap" not in said


def test_hours_that_are_numbered_as_times(tmp_path):
    rows = [f"2023/10/{day},{hour + 1:02}:00" for day, hours in ((28, 24), (29, 25), (30, 24)) for hour in range(hours)]
    year, _ = read_year(tmp_path, a=table("Fecha,Hora,load", rows, noise(73)))
    assert_values(year.load, noise(73))
    assert year.start == "2023-10-27T23:00"


@pytest.mark.parametrize(
    ("line", "zone", "height_m"),
    [
        ("# All times in UTC", "UTC", 10),
        ("Time zone: Coordinated Universal Time (UTC)", "UTC", 10),
        ("Timestamps converted from UTC", "America/Chicago", 10),
        ("Timestamp of export: 2024-01-05 10:00 UTC", "America/Chicago", 10),
        ("Sensor height: 250 ft", "America/Chicago", 76.2),
    ],
)
def test_a_zone_or_a_height_in_words(tmp_path, saved, line, zone, height_m):
    content = table(f"{line}\ntime,wind speed (m/s)", TIMES, SPEED)
    assert_values(series(tmp_path, "wind", saved(content)), plain_wind(tmp_path, zone, height_m))


@pytest.mark.parametrize("longitude", ["Longitude: 90.2°W", "Longitude (deg W),90.2"])
def test_a_western_site_and_stamps_that_end_their_step(tmp_path, saved, longitude):
    content = table(f"Latitude: 41.5 N\n{longitude}\nTimestamps: end of interval\ntime UTC,GHI", TIMES, LIGHT_IN_UTC)
    expected = plain_pv(tmp_path, LIGHT_IN_UTC, "time_zone: UTC, stamps: end")
    assert_values(series(tmp_path, "pv", saved(content)), expected)


def test_wind_with_a_site_but_no_zone_draws_a_warning(tmp_path):
    content = table("SiteID,1\nLongitude,-90.2\nLatitude,41.5\ntime,wind speed at 100m (m/s)", TIMES, SPEED)
    for keys, is_warned in (("", True), ("time_zone: UTC", False)):
        entry = f"{{time_zone: America/Chicago, load: a.csv, wind: {{path: b.csv, {keys}}}}}"
        assert ("its site but no zone" in read_year(tmp_path, entry, a=LOAD, b=content)[1]) == is_warned


def test_open_meteo_with_a_daily_table_below(tmp_path, saved):
    daily = table("time,wind_speed_10m_max (m/s)", [time.date() for time in TIMES[::24]], SPEED[::24])
    content = open_meteo(0, "GMT", "wind_speed_100m (m/s)", SPEED) + "\n" + daily
    assert_values(series(tmp_path, "wind", saved(content)), plain_wind(tmp_path, "UTC", 100))


def test_a_day_of_the_year(tmp_path):
    content = table("YEAR,DOY,HR,WS50M", [f"{time:%Y,%j,%H}" for time in TIMES], SPEED)
    assert_values(series(tmp_path, "wind", content, "time_zone: UTC"), plain_wind(tmp_path, "UTC", 50))


def test_open_meteo_with_serial_days_and_a_table_as_wide_as_its_site(tmp_path):
    head = open_meteo(0, "GMT", "", SPEED).partition("\n\n")[0]
    days = 45081 + np.arange(120) / 24
    content = table(f"{head}\ntime,wind_speed_100m (m/s),a,b,c,d", days, *[SPEED] * 5)
    assert_values(series(tmp_path, "wind", content), plain_wind(tmp_path, "UTC", 100))
