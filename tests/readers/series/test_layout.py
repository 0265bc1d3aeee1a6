"""One series as people save it gives one result."""

import calendar

import numpy as np
import openpyxl
import pytest

from tests.readers.files import assert_values, noise, read_year, refusal, stamps, table

TIMES, LOAD = stamps("2021-03-30", 72), noise(72)
PLAIN = table("time,load", TIMES, LOAD)
BODY = PLAIN.partition("\n")[2]


def spelt(*formats):
    return [[time.strftime(each) for time in TIMES] for each in formats]


SAVED = {
    "title": "Feeder 7\n\n" + PLAIN,
    "details": "Account,12345\nFrom,2021-03-30\nTo,2021-04-01\n\n" + PLAIN,
    "totals": PLAIN + f"Total,{LOAD.sum()}\n",
    "unlabelled totals": PLAIN + f",{LOAD.sum()}\nExported by the meter\n",
    "capitals and spaces": " TIME , Load \n" + BODY.replace(",", " , "),
    "semicolons": PLAIN.replace(",", ";").replace(".", ","),
    "unicode text": PLAIN.replace(",", "\t").encode("utf-16"),
    "units row": "time,load\n,p.u.\n" + BODY,
    "group row": "When,What\n" + PLAIN,
    "no header": BODY,
    "header repeated": PLAIN.replace("2021-03-31 00", "time,load\n2021-03-31 00"),
    "columns reversed": table("load,time", LOAD, TIMES),
    "newest first": table("time,load", TIMES[::-1], LOAD[::-1]),
    "shuffled": table("time,load", *zip(*sorted(zip(TIMES, LOAD, strict=True), key=lambda row: row[1]), strict=True)),
    "a row twice": PLAIN + BODY.splitlines()[5],
    "numbered rows": table(",time,load", range(72), TIMES, LOAD),
    "percent": table("time,load", TIMES, [f"{100 * value:.2f}%" for value in LOAD]),
    "lines in quotes": "".join(f'"{line}"\n' for line in PLAIN.splitlines()),
    "spaces between": table("time  load", [f"{t:%Y-%m-%dT%H:%M}  {v}" for t, v in zip(TIMES, LOAD, strict=True)]),
    "date and time": table("Date,Time,Load", *spelt("%m/%d/%Y", "%H:%M"), LOAD),
    "date and range": table("Date,Interval,Load", *spelt("%F"), [f"{t.hour}:00-{t.hour + 1}:00" for t in TIMES], LOAD),
    "date alone": table("Date,Load", *spelt("%d.%m.%Y"), LOAD),
    "date and hour ending": table("Date,HE,Load", *spelt("%F"), [t.hour + 1 for t in TIMES], LOAD),
    "date and 24:00": table("Date,Time,Load", *spelt("%F"), [f"{t.hour + 1}:00" for t in TIMES], LOAD),
    "midnight ends its date": table("Date,Time,Load", *spelt("%F"), [f"{(t.hour + 1) % 24}:00" for t in TIMES], LOAD),
    "date and hhmm": table("Date,Time,Load", *spelt("%Y%m%d", "%H%M"), LOAD),
    "date and period": table("Date,Settlement Period,Load", *spelt("%F"), [t.hour + 1 for t in TIMES], LOAD),
    "parts": table("Year,Month,Day,Hour,Load", *spelt("%Y", "%b", "%d", "%H"), LOAD),
    "ending by name": table("Interval End,load", stamps("2021-03-30 01:00", 72), LOAD),
    "ending by span": table("time,load", stamps("2021-03-30 01:00", 72), LOAD),
    "start and end": table("End,Start,load", stamps("2021-03-30 01:00", 72), TIMES, LOAD),
    "bare midnights": PLAIN.replace(" 00:00:00", ""),
    "a drifting clock": PLAIN.replace("05:00:00", "05:01:10").replace("08:00:00", "07:59:58"),
    "serial days": table("time,load", [f"{44285 + i / 24:.6f}" for i in range(72)], LOAD),
    "seconds since 1970": table("timestamp,load", [calendar.timegm(t.timetuple()) for t in TIMES], LOAD),
    "a day in each row": table("Date," + ",".join(f"H{h + 1}" for h in range(24)), TIMES[::24], *LOAD.reshape(3, 24).T),
    **{
        spelling: table("time,load", [f'"{cell}"' for cell in spelt(spelling)[0]], LOAD)
        for spelling in (
            "%Y-%m-%dT%H:%M:%S.000",
            "%Y-%m-%dT%H:%M+01:00",
            "%Y/%m/%d %H:%M",
            "%d/%m/%Y %H:%M",
            "%m/%d/%y %I:%M %p",
            "%d.%m.%Y %H.%M",
            "%d-%b-%y %H:%M",
            "%d %B %Y %Hh%M",
            "%a, %b %d, %Y %I %p",
            "%Y%m%d%H%M",
            "%Y%m%d:%H10",
        )
    },
}


@pytest.mark.parametrize("way", SAVED)
def test_the_clean_files_result(tmp_path, way):
    year, _ = read_year(tmp_path, a=SAVED[way])
    assert_values(year.load, LOAD)
    assert year.start == "2021-03-30T00:00"


@pytest.mark.parametrize(
    "content",
    [
        table("load", LOAD),
        table("load", LOAD).replace(".", ","),
        table("", LOAD),
        table("load", [*LOAD, LOAD.sum()]),
        table("hour,load", range(1, 73), LOAD),
        table("hour,load", np.arange(72) % 24, LOAD),
        table("time,load", range(72), LOAD),
        table("time,load", *spelt("%H:%M"), LOAD),
        table("", range(72), LOAD),
    ],
    ids=range(9),
)
def test_rows_without_dates(tmp_path, content):
    year, _ = read_year(tmp_path, a=content)
    assert_values(year.load, LOAD)
    assert year.start == ""


def test_a_day_that_may_be_either_asks_and_the_key_settles_it(tmp_path):
    day = table("time,load", [f"01/02/2021 {hour}:00" for hour in range(24)], LOAD[:24])
    assert "line 2: 01/02/2021 may have its day or its month first. Set `dates" in refusal(tmp_path, a=day)
    assert read_year(tmp_path, "{path: a.csv, dates: day_first}")[0].start == "2021-02-01T00:00"
    assert read_year(tmp_path, "{path: a.csv, dates: month_first}")[0].start == "2021-01-02T00:00"


@pytest.mark.parametrize("spelling", ["%d/%m/%Y %H:%M", "%m/%d/%Y %H:%M"])
def test_days_that_follow_each_other_settle_it(tmp_path, spelling):
    times = [time.strftime(spelling) for time in stamps("2021-02-03", 72)]
    year, said = read_year(tmp_path, a=table("time,load", times, LOAD))
    assert year.start == "2021-02-03T00:00"
    assert "as only then do they follow each other" in said


def test_a_thousands_mark_that_may_be_decimal_asks(tmp_path):
    content = table("time,load (kW)", TIMES, [f"{1 + value:.3f}" for value in LOAD]).replace(",", ";")
    assert "Set `decimal: point` or `decimal: comma`" in refusal(tmp_path, a=content)
    assert min(read_year(tmp_path, "{path: a.csv, decimal: comma}")[0].load.values) > 1000


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("2021-03-30 00:00:00", "soon", "line 2: 'soon' is not a date"),
        ("2021-03-31 00:00:00", "2021-03-32 00:00", "line 26: '2021-03-32' is not a date"),
        ("2021-03-31 00:00:00", "2021-03-31 99:00", "line 26: '2021-03-31 99:00' is not a time"),
        ("2021-03-31 00:00:00", "", "line 26: this row has no time"),
        ("2021-03-31 00:00:00", "2021-03-31 00:29", "line 26: this time is off"),
        ("2021-03-31 00:00:00", "2021-03-31 01:00", "line 27: this row has the time of line 26"),
        ("2021-03-31 00:00:00,", "2021-03-31 00:00,1,", "line 26: 3 cells stand under 2 names"),
        ("2021-03-31 00:00:00,", "2021-03-31 00:00,about ", "line 26: 'about"),
    ],
)
def test_a_faulty_row_is_named(tmp_path, old, new, message):
    assert message in refusal(tmp_path, a=PLAIN.replace(old, new))


@pytest.mark.parametrize("line", [2, 5, 40, 71])
def test_a_faulty_cell_of_a_lone_column_is_not_taken_for_a_title(tmp_path, line):
    cells = list(map(str, LOAD))
    cells[line - 1] = "oops"
    assert f"line {line}: 'oops'" in refusal(tmp_path, a="\n".join(cells))


@pytest.mark.parametrize("cell", ["NaN", "#N/A"])
def test_a_lone_columns_first_blank_is_not_taken_for_its_name(tmp_path, cell):
    year, said = read_year(tmp_path, a="\n".join([cell, *map(str, LOAD[1:])]))
    assert_values(year.load, [LOAD[1], *LOAD[1:]])
    assert "(line 1)" in said


def test_stacked_meters(tmp_path):
    content = table("meter,time,load", ["A"] * 72 + ["B"] * 72, TIMES * 2, [*LOAD / 2, *LOAD])
    assert "set `only`" in refusal(tmp_path, a=content)
    assert_values(read_year(tmp_path, "{path: a.csv, only: b}")[0].load, LOAD)


def test_a_workbooks_sheets(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Exported from SCADA"])
    for number, share in ((7, 1), (8, 0.5)):
        sheet = book.create_sheet(f"F{number}")
        sheet.append(["Day", "Time", f"Feeder {number}"])
        for time, value in zip(TIMES, LOAD, strict=True):
            sheet.append([time.date(), time.time(), share * value])
    book.save(tmp_path / "scada.xlsx")
    assert "Set `sheet` to one of: F7, F8" in refusal(tmp_path, "scada.xlsx")
    assert_values(read_year(tmp_path, "{path: scada.xlsx, sheet: f8}")[0].load, LOAD / 2)
    assert_values(read_year(tmp_path, "{load: {path: scada.xlsx, column: Feeder 7}}")[0].load, LOAD)
