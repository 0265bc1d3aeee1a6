"""The output of PV and wind, from downloads of weather or of another plant's output."""

import json
from importlib.resources import files

import numpy as np
import pandas as pd
import pytest
from pvlib import iotools

from gridcarve.errors import InputError
from tests.readers.files import noise, read_year, stamps, table

TMY3 = files("pvlib") / "data" / "723170TYA.CSV"
DAY, VALUES = stamps("2021-06-01", 24), noise(24)
SUN = np.maximum(0, np.sin((np.arange(24) - 5.5) * np.pi / 12)).round(3)
LOAD = table("time,load", DAY, VALUES)
FLAT = table("load", [0.5] * 8760)


def output(folder, role, path, keys="", load=FLAT):
    year, said = read_year(folder, f"{{load: a.csv, {role}: {{path: '{path}', {keys}}}}}", a=load)
    return np.array(getattr(year, role).values), said


def peak_hour(values):
    by_hour = np.reshape(values, (-1, 24)).sum(axis=0)
    return by_hour @ (np.arange(24) + 0.5) / by_hour.sum()


def test_reference_plants_are_scaled_and_keep_local_time(shared, tmp_path):
    pvwatts = shared / "data/series/pvwatts_hourly_toronto_200kW.csv"
    np.testing.assert_allclose(output(tmp_path, "pv", pvwatts)[0], pd.read_csv(pvwatts, skiprows=31).iloc[:, -1] / 2e5)
    ninja = shared / "data/series/ninja_wind_berlin_2014.csv"
    in_utc = pd.read_csv(ninja, skiprows=3).electricity
    np.testing.assert_allclose(output(tmp_path, "wind", ninja)[0], np.roll(in_utc, 1))


def test_our_pv_model_against_pvwatts_on_its_own_weather(shared, tmp_path):
    path = shared / "data/series/pvwatts_hourly_toronto_200kW.csv"
    theirs = pd.read_csv(path, skiprows=31).iloc[:, -1] / 2e5
    ours, _ = output(tmp_path, "pv", path, "column: Plane of Array Irradiance")
    assert ours.sum() == pytest.approx(theirs.sum(), rel=0.04)
    assert np.corrcoef(ours, theirs)[0, 1] > 0.995


@pytest.mark.parametrize(
    ("name", "peer"),
    [("pvgis_tmy_45N_8E.csv", iotools.read_pvgis_tmy), ("nsrdb_sam_tmy_boston.csv", iotools.read_nsrdb_psm4)],
)
def test_reference_weather_against_pvlibs_readers(shared, tmp_path, name, peer):
    path = shared / "data/series" / name
    ghi = np.roll(peer(path)[0]["ghi"], 1 if "pvgis" in name else 0)
    flat, _ = output(tmp_path, "pv", path, "tilt_degrees: 0")
    assert np.corrcoef(flat, ghi)[0, 1] > 0.99
    tilted, said = output(tmp_path, "pv", path)
    assert 1.1 * flat.sum() < tilted.sum() < 1.3 * flat.sum()
    assert 11.4 < peak_hour(tilted) < 13
    assert "tilted 35° and facing 180°" in said


def test_weather_from_far_away_keeps_its_noon(shared, tmp_path):
    entry = f"{{load: a.csv, pv: '{shared}/data/series/pvgis_tmy_45N_8E.csv', time_zone: America/Toronto}}"
    year, said = read_year(tmp_path, entry, a=FLAT)
    assert 11.4 < peak_hour(year.pv.values) < 13
    assert "far from the year's" in said


@pytest.fixture(scope="module")
def greensboro():
    return iotools.read_tmy3(TMY3)[0]


def epw(weather, source="TMY3", roll=0):
    head = [f"LOCATION,Greensboro,NC,USA,{source},723170,36.1,-79.95,-5.0,273", "DESIGN CONDITIONS,0"]
    head += ["TYPICAL/EXTREME PERIODS,0", "GROUND TEMPERATURES,0", "HOLIDAYS/DAYLIGHT SAVINGS,No,0,0,0"]
    head += ["COMMENTS 1,a; b", "COMMENTS 2,", "DATA PERIODS,1,1,Data,Sunday, 1/ 1,12/31"]
    values = np.roll(weather[["temp_air", "ghi", "dni", "dhi", "wind_speed"]].to_numpy(), roll, axis=0)
    rows = [
        f"{1980 + 7 * t.month % 12},{t.month},{t.day},{t.hour + 1},60,?9?9,{air},"
        f"0,0,0,0,0,0,{ghi},{dni},{dhi},0,0,0,0,0,{wind}" + ",0" * 13
        for t, (air, ghi, dni, dhi, wind) in zip(stamps(), values, strict=True)
    ]
    return "\n".join(head + rows)


@pytest.mark.parametrize("role", ["pv", "wind"])
def test_epw_and_tmy3_of_one_site_agree(tmp_path, greensboro, role):
    expected, _ = output(tmp_path, role, TMY3)
    assert 0.1 < expected.mean() < 0.18
    for content in (epw(greensboro), epw(greensboro).replace(",", ";").replace(".", ",")):
        (tmp_path / "site.epw").write_text(content)
        np.testing.assert_allclose(output(tmp_path, role, "site.epw")[0], expected, atol=1e-9)


def test_pvgis_writes_its_epw_in_utc(tmp_path, greensboro):
    (tmp_path / "pvgis.epw").write_text(epw(greensboro, "ECMWF/ERA", roll=5))
    np.testing.assert_allclose(output(tmp_path, "wind", "pvgis.epw")[0], output(tmp_path, "wind", TMY3)[0])


def test_epws_codes_for_missing_values_are_gaps(tmp_path, greensboro):
    (tmp_path / "site.epw").write_text(epw(greensboro.assign(wind_speed=[3] * 8690 + [999] * 60 + [3] * 10)))
    with pytest.raises(InputError, match=r"wind_speed has no values for 60 h .*lines 8699 to 8758"):
        output(tmp_path, "wind", "site.epw")


def test_plain_weather_needs_its_site_and_its_clock(tmp_path, greensboro):
    (tmp_path / "w.csv").write_text(table("time,GHI", stamps(), np.roll(greensboro.ghi, 5)))
    site = "latitude: 36.1, longitude: -79.95"
    with pytest.raises(InputError, match="Set `latitude` and `longitude`"):
        output(tmp_path, "pv", "w.csv")
    with pytest.raises(InputError, match=r"the light peaks 5\.\d h after the sun"):
        output(tmp_path, "pv", "w.csv", site)
    from_ghi, _ = output(tmp_path, "pv", "w.csv", f"{site}, time_zone: UTC")
    assert from_ghi.sum() == pytest.approx(output(tmp_path, "pv", TMY3)[0].sum(), rel=0.03)
    assert 11.9 < peak_hour(from_ghi) < 12.8


def test_the_turbines_curve(tmp_path):
    (tmp_path / "w.csv").write_text(table("time,wind_speed_80m (km/h)", DAY, 3.6 * np.array([2, 8, 15, 26] * 6)))
    np.testing.assert_allclose(output(tmp_path, "wind", "w.csv", load=LOAD)[0][:4], [0, 883 / 2030, 1, 0])
    (tmp_path / "w.csv").write_text(table("time,WS10m", DAY, [8 / 10 ** (1 / 7)] * 24))
    assert output(tmp_path, "wind", "w.csv", "hub_height_m: 100", LOAD)[0][0] == pytest.approx(883 / 2030)


def test_nsrdb_half_hours_in_utc(tmp_path, greensboro):
    head = "Source,Latitude,Longitude,Time Zone,Local Time Zone\nNSRDB,36.1,-79.95,0,-5\n"
    parts = zip(*((t.year, t.month, t.day, t.hour, t.minute) for t in stamps(steps=17520, minutes=30)), strict=True)
    weather = np.roll(greensboro[["ghi", "dni", "dhi", "temp_air"]].to_numpy(), 5, axis=0).repeat(2, axis=0)
    (tmp_path / "w.csv").write_text(
        head + table("Year,Month,Day,Hour,Minute,GHI,DNI,DHI,Temperature", *parts, *weather.T)
    )
    assert np.corrcoef(output(tmp_path, "pv", "w.csv")[0], output(tmp_path, "pv", TMY3)[0])[0, 1] > 0.995


UTC_SUN = np.roll(SUN, -1)
BEFORE = stamps("2021-05-31", 48)
PVGIS_ROWS = [
    {"time": f"{t:%Y%m%d:%H}10", "P": 4e3 * p, "G(i)": 1e3 * p, "Int": 0}
    for t, p in zip(BEFORE, [*UTC_SUN] * 2, strict=True)
]
PVGIS_ROWS += [{"time": "20210602:0010", "P": 0, "G(i)": 0, "Int": 0}]
PLANTS = {
    "older PVWatts": "PVWatts: Hourly PV Performance Data,,\n"
    "Lat (deg N):,45\nLong (deg W):,75\nDC System Size (kW):,4\n"
    + table(
        "Month,Day,Hour,DC Array Output (W),AC System Output (W)", [6] * 24, [1] * 24, range(24), 4200 * SUN, 4e3 * SUN
    )
    + f"Totals, , ,1,{4e3 * SUN.sum()}\n",
    "ninja PV": "# Renewables.ninja Solar PV (Point API) - 45.000, 12.000\n"
    "# Units: time in UTC, local_time in Europe/Rome, electricity in kW, irradiance_direct in kW/m²\n"
    '# {"units": {"time": "UTC"}, "params": {"lat": "45", "lon": "12", "capacity": "2500", "tilt": "35"}}\n'
    + table(
        "time,local_time,electricity,irradiance_direct",
        BEFORE,
        stamps("2021-05-31 02:00", 48),
        2500 * np.tile(UTC_SUN, 2),
        np.tile(UTC_SUN, 2),
    ),
    "PVGIS hourly": "Latitude (decimal degrees):\t45.000\nLongitude (decimal degrees):\t12.000\n\nSlope: 30 deg. \n"
    "Nominal power of the PV system (c-Si) (kWp):\t4.0\n"
    + table("time,P,G(i),Int", *zip(*(row.values() for row in PVGIS_ROWS), strict=True))
    + "\nP: PV system power (W)\n",
    "PVGIS JSON": json.dumps(
        {
            "inputs": {"location": {"latitude": 45, "longitude": 12}, "pv_module": {"peak_power": 4.0}},
            "outputs": {"hourly": PVGIS_ROWS},
            "meta": {"inputs": {}},
        }
    ),
}


@pytest.mark.parametrize("kind", PLANTS)
def test_plants_of_other_sizes(tmp_path, kind):
    (tmp_path / "download").write_text(PLANTS[kind], "utf-8")
    np.testing.assert_allclose(output(tmp_path, "pv", "download", load=LOAD)[0], SUN)


@pytest.mark.parametrize("units", ["ELECTRICITY IN KW", "Electricity In K W", ""])
def test_ninjas_capacity_counts_however_its_units_are_spelt(tmp_path, units):
    (tmp_path / "download").write_text(PLANTS["ninja PV"].replace("electricity in kW", units), "utf-8")
    np.testing.assert_allclose(output(tmp_path, "pv", "download", load=LOAD)[0], SUN)
