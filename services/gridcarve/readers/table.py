"""CSV files and Excel workbooks as rows of trimmed text."""

import csv
import io
import re
import warnings
import zipfile
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime, timedelta
from itertools import islice, pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gridcarve.arrays import Floats
from gridcarve.errors import InputError
from gridcarve.readers.numbers import Stored, decimal_mark, is_blank, is_number, to_number
from gridcarve.readers.text import decode, encoding_notes, read_bytes

MAX_ROWS = 1_100_000
MAX_CELLS = 10_000_000
MAX_UNZIPPED_BYTES = 300_000_000

_SAMPLE_LINES = 400
_ZIP, _OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_TOO_LARGE = f"a table may have {MAX_ROWS:,} rows and {MAX_CELLS:,} cells. Export only the period and columns you need."


class Row(NamedTuple):
    line: int
    cells: list[str]

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""


class Sheet(NamedTuple):
    """A CSV file, or a sheet of a workbook. Empty rows, and empty cells at a row's end, are left out."""

    path: Path
    rows: list[Row]
    name: str = ""
    delimiter: str = ""
    notes: tuple[str, ...] = ()

    def place(self, line: int | None = None) -> str:
        whole = f"{self.path}, sheet {self.name}" if self.name else str(self.path)
        return whole if line is None else f"{whole}, {'row' if self.name else 'line'} {line}"

    def numbers(
        self,
        rows: Sequence[Row],
        column: int,
        decimal: str | None = None,
        remedy: str = "Write the numbers without thousands separators, or save the table as .xlsx.",
    ) -> Floats:
        """A column's values, NaN where blank. `remedy` ends the message about a 1,234 that could be either."""
        cells = [row.cell(column) for row in rows]
        decimal = decimal or decimal_mark(cells) or self._decimal_mark(rows, column, remedy)
        if decimal == "." and (plain := _plain(cells)) is not None:
            return plain
        values = np.full(len(cells), np.nan)
        for i, cell in enumerate(cells):
            if (value := to_number(cell, decimal)) is not None:
                values[i] = value
            elif not is_blank(cell):
                mark = f" with '{decimal}' as its decimal mark, like the others" if is_number(cell) else ""
                raise InputError.at(self.place(rows[i].line), f"{cell[:40]!r} is not a number{mark}. Correct it.")
        return values

    def _decimal_mark(self, rows: Sequence[Row], column: int, remedy: str) -> str:
        """For a column that does not tell by itself: the other columns' mark, or the one that suits the delimiter."""
        marked = (row for row in rows if re.search("[.,]", row.cell(column)) and is_number(row.cell(column)))
        doubtful = next((row for row in marked if not isinstance(row.cell(column), Stored)), None)
        if doubtful is None:
            return "."
        cell = doubtful.cell(column)
        mark = decimal_mark(cell for row in rows[:_SAMPLE_LINES] for cell in row.cells)
        if mark or self.delimiter == "," or ("," in cell) == (self.delimiter == ";"):
            return mark or ("," if self.delimiter == ";" else ".")
        either = f"{to_number(cell, '.'):g} or {to_number(cell, ','):g}"
        raise InputError.at(self.place(doubtful.line), f"{cell} may mean {either}, and no other number tells. {remedy}")


def read_sheets(path: Path) -> list[Sheet]:
    """The sheets that hold anything; at least one. The content decides between CSV and Excel, not the file's name."""
    return parse_sheets(read_bytes(path), path)


def is_workbook(data: bytes) -> bool:
    return data.startswith((_ZIP, _OLD_EXCEL))


def parse_sheets(data: bytes, path: Path) -> list[Sheet]:
    if data.startswith(_OLD_EXCEL):
        raise InputError.at(path, "this is an .xls workbook, or one with a password. Save it as .xlsx, without one.")
    sheets = _workbook(data, path) if is_workbook(data) else [_csv(data, path)]
    if not (filled := [sheet for sheet in sheets if sheet.rows]):
        raise InputError.at(path, "the file is empty.")
    return filled


def _plain(cells: list[str]) -> Floats | None:
    try:
        values = np.array(cells, dtype=float)
    except ValueError:
        return None
    return values if (np.abs(values) < 1e100).all() and "_" not in "".join(cells) else None


def _row(line: int, cells: list[str]) -> Row:
    while cells and not cells[-1]:
        cells.pop()
    return Row(line, cells)


def _csv(data: bytes, path: Path) -> Sheet:
    text = decode(data, path)
    if text.count("\n") > MAX_ROWS or sum(map(text.count, ",;\t|")) > 2 * MAX_CELLS:
        raise InputError.at(path, _TOO_LARGE)
    if declared := re.match(r'"?sep=([,;|\t])"?\n', text, re.IGNORECASE):
        delimiter, text = declared[1], text[declared.end() - 1 :]
    elif not (delimiter := _delimiter(text)) and _delimiter(mended := _in_columns(text)):
        delimiter, text = _delimiter(mended), mended
    if text.count(delimiter or "\0") > MAX_CELLS:
        raise InputError.at(path, _TOO_LARGE)
    reader = csv.reader(io.StringIO(text), delimiter=delimiter or "\0", skipinitialspace=True)
    try:
        rows = [_row(reader.line_num, list(map(str.strip, cells))) for cells in reader]
    except csv.Error:
        raise InputError.at(f"{path}, line {reader.line_num}", "a cell runs on. Close the quote above it.") from None
    return Sheet(path, [row for row in rows if row.cells], delimiter=delimiter, notes=tuple(encoding_notes(data)))


def _in_columns(text: str) -> str:
    """Lines that a spreadsheet took for single cells and quoted, or whose columns are lined up with spaces."""
    text = re.sub(r'(?m)^"(.*)"$', lambda line: line[1].replace('""', '"'), text)
    return re.sub(r"(?<=\S)  +(?=\S)", "\t", text)


def _delimiter(text: str) -> str:
    """The mark that cuts most lines into equally many cells. Commas come last, as they also stand within numbers."""
    lines = list(islice(filter(str.strip, text[:1_000_000].split("\n")), _SAMPLE_LINES))
    unquoted = [re.sub(r'"[^"]*"', "x", line) for line in lines]
    score = {}
    for mark in "\t;|,":
        counts = Counter(count for line in unquoted if (count := line.count(mark)))
        score[mark] = max(counts.values(), default=0)
    best = next(mark for mark in score if score[mark] >= 0.6 * max(score.values()))
    only_in_a_title = score[best] <= len(lines) // 10
    return "" if only_in_a_title or (best == "," and _one_column(list(map(str.strip, lines)))) else best


def _one_column(lines: list[str]) -> bool:
    """Whether lines such as 0,94 are single numbers: no header names two columns, and no first column counts up."""
    first = next((i for i, line in enumerate(lines) if is_number(line)), None)
    if first is None or (first and "," in lines[first - 1]) or sum(map(is_number, lines)) < 0.8 * len(lines[first:]):
        return False
    heads = [line.rpartition(",")[0] for line in lines[first:]]
    counting = [
        a.isdecimal() and b.isdecimal() and len(a + b) < 20 and int(b) - int(a) == 1 for a, b in pairwise(heads)
    ]
    return sum(counting) < 0.9 * len(counting)


def _workbook(data: bytes, path: Path) -> list[Sheet]:
    import openpyxl

    try:
        if sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(data)).infolist()) > MAX_UNZIPPED_BYTES:
            raise InputError.at(path, f"a workbook may unpack to {MAX_UNZIPPED_BYTES / 1e6:.0f} MB. Export less.")
        with warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            sheets = []
            for sheet in book.worksheets:
                # Many programs write a wrong size for the sheet, which would cut it short.
                sheet.reset_dimensions()
                sheets.append(Sheet(path, list(_sheet_rows(sheet.values, path)), name=sheet.title))
            return sheets
    except InputError:
        raise
    except Exception:  # openpyxl lets through whatever its zip and XML parsers raise.
        raise InputError.at(path, "this is no Excel workbook, or a damaged one. Unzip it, or save it again.") from None


def _sheet_rows(values: Iterable[Sequence[object]], path: Path) -> Iterator[Row]:
    cells = 0
    for line, stored in enumerate(values, 1):
        cells += len(stored)
        if line > MAX_ROWS or cells > MAX_CELLS:
            raise InputError.at(path, _TOO_LARGE)
        if (row := _row(line, [_text(value) for value in stored])).cells:
            yield row


def _text(value: object) -> str:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return Stored(repr(value).removesuffix(".0"))
    if isinstance(value, datetime) and value.year <= 1900:  # How a time of 24:00 is stored.
        value = value - datetime(1899, 12, 31)
    if isinstance(value, timedelta):
        return "{}:{:02}".format(*divmod(round(value.total_seconds() / 60), 60))
    return "" if value is None else str(value).strip()
