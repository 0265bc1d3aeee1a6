"""Where in a sheet the table is: what stands above it, its header, and its rows."""

import re
from collections import Counter
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import groupby, zip_longest

from gridcarve.errors import InputError
from gridcarve.readers.numbers import HALF_WIDTH, is_blank, is_number
from gridcarve.readers.series.stamps import is_date, is_time
from gridcarve.readers.series.units import as_unit
from gridcarve.readers.table import Row, Sheet

MAX_COLUMNS = 2000
BLOCK = "block"
"""The column that is added to say under which header each row stood, where there are several."""

STEPS_PER_DAY = 24, 48, 96, 144, 288
_HEADING = re.compile(r"time|date|hour|load|demand|power|usage|price|pv|wind|solar|value", re.I)
_TOTAL = re.compile(r"(?:daily |day |sub)?(?:total|sum)", re.I)
_DATE_IN_TITLE = re.compile(r"\b\d{1,4}[-/.]\d\d?[-/.]\d{1,4}\b")
_QUANTITY = re.compile(r"(.*\d)\s?([^\d\s][^\d]{0,8}2?)")


@dataclass
class Table:
    sheet: Sheet
    header: list[str]
    """A name, perhaps empty, for each column."""
    rows: list[Row]
    above: list[Row] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    format: str = ""
    """That it was rewritten from, if any."""

    def place(self, row: int) -> str:
        return self.sheet.place(self.rows[row].line)

    def cells(self, column: int) -> list[str]:
        return [row.cell(column) for row in self.rows]

    @cached_property
    def samples(self) -> list[list[str]]:
        """Some of each column's cells that are not blank."""
        rows = _sample(self.rows)
        return [[cell for row in rows if not is_blank(cell := row.cell(i))] for i in range(len(self.header))]

    @cached_property
    def kinds(self) -> list[str]:
        """What most of each column's cells are: "date", "time", "number" or ""."""
        return [Counter(map(_kind, cells)).most_common(1)[0][0] if cells else "" for cells in self.samples]


def split_unit(cell: str) -> tuple[str, str]:
    """The number and the unit of "12 kW" or "54%"; any other cell as it is."""
    match = _QUANTITY.fullmatch(cell[:60])
    return (match[1], match[2]) if match and as_unit(match[2]).kind else (cell, "")


def find_table(sheet: Sheet) -> Table | None:
    """The longest run of rows with a date or a number in one column, taken up and down over any faulty rows."""
    rows, sample = sheet.rows, _sample(sheet.rows)
    if max(len(row.cells) for row in rows) > MAX_COLUMNS:
        raise InputError.at(sheet.place(), f"a table may have {MAX_COLUMNS} columns. Give each step a row.")
    counts = Counter((i, kind) for row in sample for i, cell in enumerate(row.cells) if (kind := _kind(cell)))
    if not counts:
        return None
    common = [key for key, count in counts.items() if count >= 0.6 * max(counts.values())]
    anchor, kind = min(common, key=lambda key: (key[1] == "number", key[0]))
    filled = [_kind(row.cell(anchor)) == kind for row in rows]
    width = Counter(len(row.cells) for row in sample if _kind(row.cell(anchor)) == kind).most_common(1)[0][0]
    first, end = _extent(rows, filled, width)
    end = _before_daily_table(rows, anchor, first, end)
    header, top = _header(rows[:first], width)
    table = Table(sheet, header, rows[first:end], rows[:top], list(sheet.notes))
    if top:
        table.notes.append(f"The table begins on line {rows[top].line}.")
    if end < len(rows):
        table.notes.append(f"Left out {len(rows) - end} row(s) below the table, from line {rows[end].line}.")
    body, headers = _blocks(table, filled[first:end], rows[:first][-40:], width)
    if len(body) < len(table.rows):
        table.notes.append(f"Left out {len(table.rows) - len(body)} row(s) that repeat the header or total a block.")
    table.rows = body
    _check_width(table)
    table.header = [name.translate(HALF_WIDTH) for name in header]
    table.header += [""] * (max(len(row.cells) for row in body) - len(header))
    table = _unfolded(_with_block_dates(_with_block_names(table, headers)))
    return table if len(table.rows) > 1 else None


def _before_daily_table(rows: list[Row], anchor: int, first: int, end: int) -> int:
    """Where the table ends, if one with a row for each day follows it, as in Open-Meteo's files."""
    if ":" not in rows[first].cell(anchor):
        return end
    last_timed = next(at for at in reversed(range(first, end)) if ":" in rows[at].cell(anchor))
    is_followed = last_timed + 2 < end and _is_names(rows[last_timed + 1], 2)
    return last_timed + 1 if is_followed else end


def _blocks(table: Table, filled: list[bool], heading: list[Row], width: int) -> tuple[list[Row], list[list[str]]]:
    """The rows but for totals, and titles and headers that come again with other dates; and the header over each."""

    def wording(row: Row) -> str:
        return re.sub(r"\d+", "0", " ".join(row.cells))

    titles = {wording(row) for row in heading if len(row.cells) == 1 < width or not _kind(row.cell(0))}
    header, body, headers = table.header, [], []
    for row, is_filled in zip(table.rows, filled, strict=True):
        if not is_filled and width > 1 and len(row.cells) == len(table.header) and _is_names(row, width):
            header = [" ".join(name.split()) for name in row.cells] if row.cells != heading[-1].cells else table.header
        elif is_filled or not (wording(row) in titles or _TOTAL.match(row.cell(0))):
            body.append(row)
            headers.append(header)
    return body, headers


def _with_block_dates(table: Table) -> Table:
    """Where the rows have only times, and each day's block has a title with its date, each row gets that date."""
    if "time" not in table.kinds or "date" in table.kinds:
        return table
    in_table, size = {row.line: row for row in table.rows}, len(table.header)
    date, rows = "", []
    for row in table.sheet.rows:
        if row.line in in_table:
            rows.append(Row(row.line, [*map(in_table[row.line].cell, range(size)), date]))
        elif found := _DATE_IN_TITLE.search(" ".join(row.cells)[:200]):
            date = found[0]
    dates = {row.cells[-1] for row in rows}
    return replace(table, header=[*table.header, "date"], rows=rows) if len(dates) > 1 and all(dates) else table


def _with_block_names(table: Table, headers: list[list[str]]) -> Table:
    """Where blocks have different headers, each row gets the name that its value stood under."""
    if len({tuple(name.casefold() for name in header) for header in headers}) < 2:
        return table
    numbers = [i for i, kind in enumerate(table.kinds) if kind == "number"]
    if len(numbers) != 1:
        other = next(at for at, header in enumerate(headers) if header != headers[0])
        raise InputError.at(
            table.place(other), "the rows from here on have another header. Give each table its own file."
        )
    differs, size = len({header[numbers[0]] for header in headers}) > 1, len(table.header)
    names = [header[numbers[0]] if differs else f"{header[0]} {header[numbers[0]]}" for header in headers]
    rows = [Row(row.line, [*map(row.cell, range(size)), name]) for row, name in zip(table.rows, names, strict=True)]
    header = [name if i not in numbers else "value" for i, name in enumerate(table.header)]
    return Table(table.sheet, [*header, BLOCK], rows, table.above, table.notes)


def _sample(rows: list[Row]) -> list[Row]:
    # An odd stride, so as not to meet the same hour of every day.
    return rows[:: len(rows) // 200 * 2 + 1]


def _kind(cell: str) -> str:
    if is_date(cell):
        return "date"
    return "number" if is_number(cell) or is_number(split_unit(cell)[0]) else "time" if is_time(cell) else ""


def _extent(rows: list[Row], filled: list[bool], width: int) -> tuple[int, int]:
    runs = [list(run) for ok, run in groupby(range(len(rows)), filled.__getitem__) if ok]
    longest = max(runs, key=len)
    first = longest[0]
    for run in reversed(runs[: runs.index(longest)]):
        if len(rows[run[-1]].cells) != width and len(run) < 20:
            break
        over, under = rows[max(run[0] - 1, 0)], rows[run[-1] + 1]
        if len(run) == 1 and run[0] and _is_names(under, width) and not _HEADING.search(over.cell(0)):
            break  # A row of values under their own labels, such as the site's latitude.
        first = run[0]
    # A first row that is faulty is still a row, to be refused by its line.
    if first > 1 and any(map(_kind, rows[first - 1].cells)) and _is_names(rows[first - 2], width):
        first -= not _HEADING.search(" ".join(rows[first - 1].cells))
    while (
        first
        and width == 1
        and re.fullmatch(r"(?i)n/?a|nan|inf\w*|-|#\S+[!?A]|\D*\d[.,]\d\d+", rows[first - 1].cell(0))
    ):
        first -= 1
    return first, runs[-1][-1] + 1


def _is_names(row: Row, width: int) -> bool:
    return len(row.cells) >= width and not any(map(_kind, row.cells)) and bool(_HEADING.search(" ".join(row.cells)))


def _header(above: list[Row], width: int) -> tuple[list[str], int]:
    """The columns' names, each with what a row of units says of it, and the position of their row."""
    above = above.copy()
    while above and re.fullmatch(r"[-=: ]+", "".join(above[-1].cells)):
        above.pop()
    if not above or 2 * len(above[-1].cells) <= width:
        return [], len(above)
    last = above[-1].cells
    if len(above) > 1 and len(above[-2].cells) >= len(last) and not _HEADING.search(" ".join(last)):
        units_only = all(is_blank(cell) or as_unit(cell).kind for cell in last)
        if units_only or (width > 1 and _is_names(above[-2], width)):
            pairs = zip_longest(above[-2].cells, last, fillvalue="")
            names = [name if is_blank(unit) else f"{name} ({unit.strip('()[]')})" for name, unit in pairs]
            return names, len(above) - 2
    return [" ".join(name.split()) for name in last], len(above) - 1


def _check_width(table: Table) -> None:
    """A row with more numbers than its header has names has had one cut in two, and the rest moved along."""
    width = len(table.header)
    if table.sheet.delimiter == "," and width > 1:
        for i, row in enumerate(table.rows):
            if len(row.cells) > width and row.cells[width][:1].isdigit() and not is_date(row.cells[width]):
                message = f"{len(row.cells)} cells stand under {width} names. Name each column, and quote any 1,234."
                raise InputError.at(table.place(i), message)


def _unfolded(table: Table) -> Table:
    """A table with a row for each day and a column for each time, as one with a row for each step."""
    timed = [i for i, name in enumerate(table.header) if is_time(name)]
    hours = [i for i, name in enumerate(table.header) if re.fullmatch(r"(?:he?|hr|hour|sp|p)? ?\d{1,3}", name, re.I)]
    steps = timed or hours
    per_day = max((count for count in STEPS_PER_DAY if count <= len(steps)), default=0)
    if not per_day or len(steps) not in (per_day, per_day + per_day // 24 * (not timed)) or "date" not in table.kinds:
        return table
    day = table.kinds.index("date")
    if len(set(table.cells(day))) > len(table.rows) / 2 and any(re.search(r"[1-9]\d?:", s) for s in table.samples[day]):
        return table
    labels = {i: table.header[i] if timed else re.sub(r"\D", "", table.header[i]) for i in steps}
    texts = [i for i, kind in enumerate(table.kinds) if not kind and i not in labels]
    rows, short_day = [], per_day * 23 // 24
    for row in table.rows:
        count = len(steps)
        while not timed and count > short_day and is_blank(row.cell(steps[count - 1])):  # as when the clocks change
            count -= 1
        rows += [Row(row.line, [row.cell(day), labels[i], row.cell(i), *map(row.cell, texts)]) for i in steps[:count]]
    header = ["date", "time" if timed else "period", "value", *(table.header[i] for i in texts)]
    return Table(table.sheet, header, rows, table.above, [*table.notes, f"Each row is a day of {len(steps)} steps."])
