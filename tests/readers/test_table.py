import io
import zipfile
from datetime import datetime, time, timedelta

import numpy as np
import openpyxl
import pytest

from gridcarve.errors import InputError
from gridcarve.readers import table, text
from gridcarve.readers.numbers import to_number
from gridcarve.readers.table import parse_sheets, read_sheets


def column(content, index=-1, path="a.csv"):
    (sheet,) = parse_sheets(content.encode(), path)
    return sheet.numbers(sheet.rows[1:], index % len(sheet.rows[0].cells)).tolist()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-16-le", "utf-32", "cp1252"])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends(encoding, end):
    assert text.decode(f"Zähler,€{end}1,2{end}".encode(encoding), "a") == "Zähler,€\n1,2\n"


def test_one_legacy_letter_spoils_no_other():
    assert text.decode("Zähler ".encode() + "Süd".encode("cp1252"), "a") == "Zähler Süd"


@pytest.mark.parametrize(
    ("cell", "decimal", "value"),
    [
        ("1,234.5", ".", 1234.5),
        ("1.234,5", ",", 1234.5),
        ("1\u00a0234,5", ",", 1234.5),
        ("1'234.5", ".", 1234.5),
        ("12,34,567", ".", 1234567),
        ("\u22125", ".", -5),
        ("($5.50)", ".", -5.5),
        ("5.5-", ".", -5.5),
        ("\uff11\uff0e\uff15", ".", 1.5),
        ("1,5E-3", ",", 0.0015),
        ("1,5", ".", None),
        ("0,123", ".", None),
        ("1_000", ".", None),
        ("inf", ".", None),
        ("1e999", ".", None),
        ("01.01.2021", ",", None),
    ],
)
def test_numbers(cell, decimal, value):
    assert to_number(cell, decimal) == value


@pytest.mark.parametrize(
    ("content", "values"),
    [
        ("a;b\n1;0,5\n2;1.234,5", [0.5, 1234.5]),
        ("a;b\n0,5;1.234\n2;2.345", [1234, 2345]),
        ("a;b\n1;1,234\n2;2,345", [1.234, 2.345]),
        ('a,b\n1,"1,234"\n2,"2,345"', [1234, 2345]),
        ('a,b\n1,"1,234"\n2,"0,345"', [1.234, 0.345]),
        ("a\tb\n1\t1.234\n2\t2.345", [1.234, 2.345]),
        ("sep=|\na|b\n1|2,5", [2.5]),
        ("load\n0,94\n1,5\n2", [0.94, 1.5, 2]),
        ("0,7\n1,5\n2,9\n3,4", [5, 9, 4]),
        (' a , b \n\n 1 , "2" ,\n,,\n', [2]),
    ],
)
def test_delimiters_and_decimal_marks(content, values):
    assert column(content) == values


@pytest.mark.parametrize("content", ["a;b\n1;1.234\n2;2.345", "a\tb\n1\t1,234\n2\t2,345"])
def test_a_mark_that_could_be_either_is_refused(content):
    with pytest.raises(InputError, match=r"line 2: 1.234 may mean"):
        column(content)


@pytest.mark.parametrize("cell", ["about 3", "inf", "1_0", "#DIV/0!", '"1,5"'])
def test_a_cell_that_is_no_number_is_named(cell):
    with pytest.raises(InputError, match=r"a.csv, line 4: .* is not a number"):
        column(f"a,b\n1,0.5\n\n2,{cell}")


def test_blanks():
    assert np.isnan(column("a,b\n1,\n2,N/A\n3,-\n4,NaN\n5,1")).tolist() == [True] * 4 + [False]


def test_a_workbook_keeps_its_numbers_beside_typed_ones(tmp_path):
    book = openpyxl.Workbook()
    for row in ([1.234, datetime(2021, 1, 2, 3), time(0, 15), timedelta(days=1)], [], ["0,5"]):
        book.active.append(row)
    book.save(tmp_path / "named wrongly.csv")
    (sheet,) = read_sheets(tmp_path / "named wrongly.csv")
    assert sheet.numbers(sheet.rows, 0).tolist() == [1.234, 0.5]
    assert sheet.rows[0].cells[1:] == ["2021-01-02 03:00:00", "00:15:00", "24:00"]
    assert sheet.place(sheet.rows[1].line).endswith("sheet Sheet, row 3")


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"", "empty"),
        (b",,\n,,\n", "empty"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + bytes(range(256)), "not a text file"),
        (b"PK\x03\x04 cut short", "damaged"),
        (b"\xd0\xcf\x11\xe0", "Save it as .xlsx"),
        (b"\xff\xfea\0b", "damaged"),
        (b'a,b\n"1,2\n' + b"3,4\n" * 50_000, "Close the quote"),
        (b"1\n" * (table.MAX_ROWS + 1), "1,100,000 rows"),
    ],
    ids=range(8),
)
def test_files_that_hold_no_table(data, message):
    with pytest.raises(InputError, match=message):
        parse_sheets(data, "a.csv")


def test_size_limits_come_before_reading(tmp_path, monkeypatch):
    with (tmp_path / "large.csv").open("wb") as file:
        file.truncate(text.MAX_BYTES + 1)
    with pytest.raises(InputError, match="limit is 100 MB"):
        read_sheets(tmp_path / "large.csv")
    with zipfile.ZipFile(packed := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("sheet.xml", bytes(2_000_000))
    monkeypatch.setattr(table, "MAX_UNZIPPED_BYTES", 1_000_000)
    with pytest.raises(InputError, match="may unpack to 1 MB"):
        parse_sheets(packed.getvalue(), "a.xlsx")


def test_paths_typed_on_windows(tmp_path):
    (tmp_path / "data").mkdir()
    (tmp_path / "data" / "Load.CSV").write_text("1")
    assert text.locate(tmp_path, r"data\load.csv", "study").read_text() == "1"
    with pytest.raises(InputError, match=r"Did you mean Load\.CSV"):
        text.locate(tmp_path, "data/Laod.CSV", "study")
