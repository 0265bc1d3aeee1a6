"""Downloads as they come: the reference files, and other loads of their kinds."""

from itertools import pairwise

import numpy as np
import pandas as pd
import pytest

from gridcarve.errors import InputError
from gridcarve.readers.inspection import inspect
from tests.readers.files import assert_values, noise, read_year, refusal, stamps, table
from tests.readers.series.test_plants import DAY, VALUES, output


@pytest.mark.parametrize(
    ("name", "column", "unit", "steps", "minutes", "total", "peak"),
    [
        ("ieso_PUB_Demand_2024.csv", "Ontario Demand", "MW", 8784, 60, 140417171, 23852),
        ("pvwatts_hourly_toronto_200kW.csv", "AC System Output (W)", "W", 8760, 60, 254647604.839, 166666.667),
        ("ninja_wind_berlin_2014.csv", "electricity", "kW", 8760, 60, 2073.584, 0.966),
        ("pvgis_tmy_45N_8E.csv", "G(h)", "W/m2", 8760, 60, 1435861, 971),
        ("pvgis_hourly_14_rows.csv", "Gb(i)+Gd(i)+Gr(i)", "W/m2", 14, 60, 68.23, 35.2),
        ("nsrdb_sam_tmy_boston.csv", "GHI", "W/m2", 8760, 60, 1481239, 991),
        ("entsoe_total_load_FI_2021.csv", "Actual Total Load [MW] - BZN|FI", "MW", 8760, 60, 84706967, 14267),
        ("one_column_load_8760.csv", "", "", 8760, 60, 8841.944, 2.3908),
        ("ucsd_police_building_15min.csv", "RealPower", "", 14688, 15, 629817.68, 65.076),
        ("house_thermal_load.xlsx", "Heating load", "", 8760, 60, 17682.42, 7.7677),
        ("house_thermal_load.xlsx", "Cooling load", "", 8760, 60, 13201.59, 10.8541),
    ],
)
def test_reference_readings(shared, name, column, unit, steps, minutes, total, peak):
    facts = inspect(shared / "data/series" / name, {"column": column} if name.endswith("xlsx") else {})
    assert [facts[key] for key in ("column", "unit", "steps", "step_minutes")] == [column, unit, steps, minutes]
    assert [facts["sum"], facts["peak"]] == pytest.approx([total, peak], abs=1e-3)


def test_reference_files_that_are_refused(shared, tmp_path):
    with pytest.raises(InputError, match="Set `column` to one of: Heating load, Cooling load"):
        inspect(shared / "data/series/house_thermal_load.xlsx", {})
    with pytest.raises(InputError, match="only 14 h"):
        output(tmp_path, "pv", shared / "data/series/pvgis_hourly_14_rows.csv")
    with pytest.raises(InputError, match="holds no pv"):
        output(tmp_path, "pv", shared / "data/series/ninja_wind_berlin_2014.csv")
    assert "`unit`" in refusal(tmp_path, f"'{shared}/data/series/one_column_load_8760.csv'")


def test_reference_loads_are_in_order(shared, tmp_path):
    def read(name, unit):
        return read_year(tmp_path, f"{{load: {{path: '{shared}/data/series/{name}', unit: {unit}}}}}")

    ieso = pd.read_csv(shared / "data/series/ieso_PUB_Demand_2024.csv", skiprows=3).query("Date != '2024-02-29'")
    year, _ = read("ieso_PUB_Demand_2024.csv", "shape")
    assert_values(year.load, 1e3 * ieso["Ontario Demand"])
    assert year.start == "2024-01-01T00:00"

    entsoe = pd.read_csv(shared / "data/series/entsoe_total_load_FI_2021.csv").dropna()
    assert_values(read("entsoe_total_load_FI_2021.csv", "shape")[0].load, 1e3 * entsoe.iloc[:, 2])

    meter = pd.read_csv(shared / "data/series/ucsd_police_building_15min.csv").RealPower.to_numpy()
    year, said = read("ucsd_police_building_15min.csv", "kW")
    assert_values(year.load, meter[::-1].reshape(-1, 4).mean(axis=1))
    assert "Only part of a year: 153 day(s) from 1 June" in said


def test_a_newer_entsoe_export_across_the_autumn_change(tmp_path):
    edges = pd.date_range("2025-10-25", "2025-10-28", freq="15min", tz="Europe/Berlin")
    names = [f"{t:%d/%m/%Y %H:%M:%S}" + (f" ({t:%Z})" if (t.day, t.hour) == (26, 2) else "") for t in edges]
    ranges, load = [f'"{a} - {b}"' for a, b in pairwise(names)], noise(len(edges) - 1)
    header = '"MTU (CET/CEST)","Area","Actual Total Load (MW)","Day-ahead Total Load Forecast (MW)"'
    year, _ = read_year(tmp_path, a=table(header, ranges, ['"BZN|NL"'] * len(load), load, load / 2))
    assert_values(year.load, load.reshape(-1, 4).mean(axis=1))
    assert year.start == "2025-10-24T23:00"


@pytest.mark.parametrize("mark", ".,")
def test_a_provinces_demand_is_in_thousands_with_either_mark(tmp_path, mark):
    rows = [f"2024-01-01;{hour + 1};14{mark}{400 + hour}" for hour in range(24)]
    year, _ = read_year(tmp_path, "{path: a.csv, load: {unit: shape}}", a=table("Date;Hour;Ontario Demand", rows))
    assert_values(year.load, 1e3 * np.arange(14400, 14424))


def test_a_utilitys_meter_export(tmp_path):
    times, kwh = stamps("2021-06-01", 96, 15), 300 * noise(96)
    rows = [
        f"Electric usage,{t:%F,%H:%M,%H}:{t.minute + 14},{v},kWh,${v / 7:.2f}," for t, v in zip(times, kwh, strict=True)
    ]
    head = 'Name,A CUSTOMER\nAddress,"1 MAIN ST, TOWN"\nAccount Number,1234\n\n'
    year, _ = read_year(tmp_path, a=head + table("TYPE,DATE,START TIME,END TIME,USAGE,UNITS,COST,NOTES", rows))
    assert_values(year.load, kwh.reshape(-1, 4).sum(axis=1))


def green_button(*channels):
    """Each channel is its flow direction, unit code, power of ten and values."""
    entries = ["<content><e:LocalTimeParameters><e:tzOffset>-28800</e:tzOffset></e:LocalTimeParameters></content>"]
    for i, (direction, uom, power, values) in enumerate(channels):
        readings = "\n".join(
            f"<e:IntervalReading><e:cost>9</e:cost><e:timePeriod><e:duration>3600</e:duration><e:start>"
            f"{1622534400 + 3600 * hour}</e:start></e:timePeriod><e:value>{value}</e:value></e:IntervalReading>"
            for hour, value in enumerate(values)
        )
        entries += [
            f'<link rel="up" href="/M/{i}/IntervalBlock"/>'
            f"<content><e:IntervalBlock>{readings}</e:IntervalBlock></content>",
            f'<link rel="self" href="/M/{i}"/><link rel="related" href="/T/{i}"/><content><e:MeterReading/></content>',
        ]
        entries.insert(
            0,
            f'<link rel="self" href="/T/{i}"/><content><e:ReadingType><e:flowDirection>{direction}</e:flowDirection>'
            f"<e:powerOfTenMultiplier>{power}</e:powerOfTenMultiplier><e:uom>{uom}</e:uom></e:ReadingType></content>",
        )
    body = "\n".join(f"<entry>{entry}</entry>" for entry in entries)
    return f'<?xml version="1.0" encoding="UTF-8"?>\n<feed xmlns:e="http://naesb.org/espi">{body}</feed>'


def test_green_button_takes_delivered_electricity_with_its_multiplier(tmp_path):
    counts = (1e4 * VALUES).round().astype(int)
    content = green_button((19, 72, 0, counts // 2), (1, 72, 2, counts), (1, 169, 0, counts))
    year, said = read_year(tmp_path, a=content)
    assert_values(year.load, counts / 10)
    assert year.start == "2021-06-01T00:00"
    assert "Left out a channel of 24 readings" in said
    assert "received" in said


def test_green_button_with_two_meters_asks(tmp_path):
    content = green_button((1, 72, 3, range(100, 124)), (1, 38, 3, [7] * 24))
    assert "Set `column` to one of: delivered (Wh), delivered 2 (W)" in refusal(tmp_path, a=content)
    assert_values(read_year(tmp_path, "{load: {path: a.csv, column: delivered 2}}")[0].load, [7] * 24)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('<!DOCTYPE a [<!ENTITY b "c">]><a>&b;</a>', "no DOCTYPE"),
        ("<a>" * 1000, "nest 32 deep"),
        ("\n<feed><entry></feed>", "line 2: the XML is damaged"),
        ("<html/>", "holds no Green Button readings"),
        ('{"a": 1}', "only those of PVGIS"),
        ('{"inputs":' * 5000, "begins like PVGIS's JSON"),
        ("LOCATION,a\nDATA PERIODS,1", "begins like an EPW file"),
        ("time,load\n", "no series was found"),
    ],
    ids=range(8),
)
def test_files_that_hold_no_series(tmp_path, content, message):
    assert message in refusal(tmp_path, a=content)


@pytest.mark.parametrize("start", ["2025-03-28", "2025-10-24"])
def test_the_clocks_change_before_the_step_does(tmp_path, start):
    hours, load = pd.date_range(start, periods=144, freq="h", tz="Europe/Berlin"), noise(144)
    times = hours[:96].append(pd.date_range(hours[96], periods=4 * 48, freq="15min"))
    content = table(
        "MTU (CET/CEST),Actual Total Load (MW)", times.strftime("%d/%m/%Y %R"), load.repeat([1] * 96 + [4] * 48)
    )
    assert_values(read_year(tmp_path, a=content)[0].load, load)


def test_no_neighbour_stands_in_for_a_downloads_empty_column(tmp_path):
    content = table("Date,Hour,Market Demand,Ontario Demand", ["2024-01-01"] * 24, range(1, 25), VALUES, [""] * 24)
    assert "Ontario Demand has no values" in refusal(tmp_path, a=content)


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("Period from - to,kWh", "{0:%F %R} - {0:%F %H}:59,{1}"),
        ("USAGE_DATE,REVISION_DATE,USAGE_START_TIME,USAGE_KWH", "{0:%m/%d/%Y},{0:%m/%d/%Y} 23:40:12,{0:%R},{1}"),
    ],
)
def test_a_meters_other_times_do_not_move_its_readings(tmp_path, header, row):
    load = noise(48)
    year, _ = read_year(tmp_path, a=table(header, map(row.format, stamps("2021-06-20", 48), load)))
    assert_values(year.load, load)
    assert year.start == "2021-06-20T00:00"


def test_residual_load_is_not_taken_for_the_load(tmp_path):
    content = table("time,Gesamt [MWh],Residuallast [MWh]", DAY, VALUES, VALUES / 2)
    assert_values(read_year(tmp_path, a=content)[0].load, 1e3 * VALUES)


def test_inspect_guesses_no_unit_and_says_how_to_give_one(tmp_path):
    (path := tmp_path / "a.csv").write_text(table("time,RealPower", DAY, 60 * VALUES))
    bare, told = inspect(path, {}), inspect(path, {"unit": "kW"})
    assert (bare["unit"], told["unit"]) == ("", "kW")
    assert ["states no unit" in " ".join(facts["notes"]) for facts in (bare, told)] == [True, False]
