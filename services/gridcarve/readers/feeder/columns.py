"""Finding the bus and branch tables in sheets, whatever their columns are called and whatever stands around them."""

import math
import re
from collections.abc import Iterator
from itertools import zip_longest
from typing import NamedTuple

from gridcarve.errors import InputError
from gridcarve.readers.feeder.draft import Draft
from gridcarve.readers.numbers import is_blank
from gridcarve.readers.table import Row, Sheet

_MOST_TITLE_ROWS = 50
_TOTAL = re.compile(r"(grand |sub)?(totals?|sum|summe|gesamt)\b", re.IGNORECASE)
_REMARK = re.compile(r"(notes?|comments?|remarks?|description|)")

_POWER, _REACTIVE = {"kw": 1, "mw": 1e3, "w": 1e-3}, {"kvar": 1, "mvar": 1e3, "var": 1e-3}
_OHM = dict.fromkeys(("ohm", "ohms", "ω"), 1.0)
_OHM_PER_KM = {
    f"{ohm}{per}{unit}": 1 / km for ohm in _OHM for per in ("", "per") for unit, km in (("km", 1), ("mile", 1.609344))
}
_FAULTS, _PER_YEAR = "(faults?|failures?)(rate)?(1|f)?", ("peryear", "peryr", "year", "yr")
_PER_KM_YEAR = {
    f"{per}{unit}{year}": 1 / km
    for per in ("", "per")
    for unit, km in (("km", 1), ("mile", 1.609344))
    for year in _PER_YEAR
}


class Column(NamedTuple):
    spellings: str
    """A pattern for the header before its unit, in lower case and with only letters and digits."""
    units: dict[str, float] | None = None
    """What each unit is worth in the column's own. None for text."""


class Layout(NamedTuple):
    name: str
    columns: dict[str, Column]
    telltales: list[set[str]]
    """A header has a column from each of these sets."""


BUSES = Layout(
    "bus",
    {
        "bus": Column("(bus|node)(id|no|number|name|i)?|id"),
        "kv": Column("(base|nominal|rated)?(voltage|vn|un|v|u)?", {"kv": 1}),
        "load_kw": Column("(peak)?(load|demand)?(p|pd|pl|pload|(active|real)(power|load)?)?", _POWER),
        "load_kvar": Column("(peak)?(load|demand)?(q|qd|ql|qload|reactive(power|load)?)?", _REACTIVE),
        "load_kva": Column("(peak)?(load|demand|s|apparentpower)", {"kva": 1, "mva": 1e3}),
        "power_factor": Column("powerfactor|pf|cosphi|cosφ", {"": 1}),
        "source_pu": Column("(source|slack|substation)(voltage|v)?", {"pu": 1}),
        "source": Column("(is)?(source|slack|substation)"),
        "capacitor_kvar": Column("capacitors?|cap|shunt", _REACTIVE),
        "pv_kw": Column("pv|solar", _POWER | {"kwp": 1}),
        "wind_kw": Column("wind", _POWER),
        "generation_kw": Column("generation|generator|gen", _POWER),
        "battery_kwh": Column("(battery|storage)(energy)?", {"kwh": 1, "mwh": 1e3}),
        "battery_kw": Column("(battery|storage)(converter|power)?", _POWER),
        "customers": Column("(number|num|no|n)?(of)?(customers?|cust)(count)?", {"": 1}),
        "x": Column("x|easting", {"": 1, "m": 1}),
        "y": Column("y|northing", {"": 1, "m": 1}),
        "longitude": Column("longitude|long?|lng", {"": 1}),
        "latitude": Column("latitude|lat", {"": 1}),
    },
    [{"bus"}, {"kv", "load_kvar", "source_pu", "source"}],
)
BRANCHES = Layout(
    "branch",
    {
        "from_bus": Column("(from|f|sending(end)?)(bus|node)|(bus|node)(1|from)|from"),
        "to_bus": Column("(to|t|receiving(end)?)(bus|node)|(bus|node)(2|to)|to"),
        "name": Column("(branch|line)(id|no|number|name)?|name|id"),
        "kind": Column("kind|type"),
        "status": Column("status|state|closed|inservice"),
        "r_ohm": Column("r|resistance", _OHM),
        "x_ohm": Column("x|reactance", _OHM),
        "r_ohm_per_km": Column("r|resistance", _OHM_PER_KM),
        "x_ohm_per_km": Column("x|reactance", _OHM_PER_KM),
        "length_km": Column("length", {"km": 1, "m": 1e-3, "mile": 1.609344, "miles": 1.609344, "ft": 0.0003048}),
        "b_us": Column("b|susceptance|charging", {"us": 1, "μs": 1}),
        "rating_a": Column("rating|ampacity|maxi|imax", {"a": 1, "amps": 1, "ka": 1e3}),
        "rating_kva": Column("rating|size|sn", {"kva": 1, "mva": 1e3}),
        "faults_per_year": Column(_FAULTS, dict.fromkeys(_PER_YEAR, 1.0)),
        "faults_per_km_year": Column(_FAULTS, _PER_KM_YEAR),
        "repair_hours": Column("(mean)?repair(time)?|mttr", dict.fromkeys(("hours", "hrs", "hr", "h"), 1.0)),
        "tap": Column("tap(ratio)?", {"": 1, "pu": 1}),
    },
    [{"from_bus"}, {"to_bus"}],
)
_UNITS = {unit for layout in (BUSES, BRANCHES) for column in layout.columns.values() for unit in column.units or ()}


class Record(NamedTuple):
    """A row, without its blank cells."""

    place: str
    texts: dict[str, str]
    numbers: dict[str, float]


class Table(NamedTuple):
    sheet: Sheet
    layout: Layout
    header: Row
    rows: list[Row]

    @property
    def place(self) -> str:
        return self.sheet.place(self.header.line)

    @property
    def columns(self) -> set[str]:
        return _names(self.header, self.layout)

    def records(self, draft: Draft) -> list[Record]:
        rows = self._body(draft)
        records = [Record(self.sheet.place(row.line), {}, {}) for row in rows]
        for name, (position, scale) in self._positions(draft, rows).items():
            if self.layout.columns[name].units is None:
                for record, row in zip(records, rows, strict=True):
                    if not is_blank(row.cell(position)):
                        record.texts[name] = row.cell(position)
            else:
                for record, value in zip(records, self.sheet.numbers(rows, position).tolist(), strict=True):
                    if not math.isnan(value):
                        record.numbers[name] = value * scale
        return records

    def _positions(self, draft: Draft, rows: list[Row]) -> dict[str, tuple[int, float]]:
        for row in rows:
            if len(row.cells) > len(self.header.cells):
                raise InputError.at(
                    self.sheet.place(row.line),
                    "this row is wider than the header. Name every column, and quote commas.",
                )
        positions: dict[str, tuple[int, float]] = {}
        for position, cell in enumerate(self.header.cells):
            name, scale = _meaning(cell, self.layout)
            if name in positions:
                first = self.header.cells[positions[name][0]]
                raise InputError.at(self.place, f"both {first!r} and {cell!r} may be {name}. Rename or remove one.")
            if name:
                positions[name] = position, scale
            elif not _REMARK.fullmatch(_letters(cell)):
                draft.warn(f"These columns of the {self.layout.name} table are not understood, and are left out", cell)
        return positions

    def _body(self, draft: Draft) -> list[Row]:
        """The rows but for repeated headers, and totals or remarks at the end."""
        rows = [row for row in self.rows if row.cells != self.header.cells and not row.cells[0].startswith("#")]
        ids = [i for i, cell in enumerate(self.header.cells) if _meaning(cell, self.layout)[0].endswith("bus")]
        while rows and _is_footer(rows[-1], ids):
            draft.note("Left out as a total or a remark", self._within_file(rows.pop()))
        if rows and not any(map(rows[-1].cell, ids)):
            draft.warn("A last row that names no bus is taken for a total", self._within_file(rows.pop()))
        return rows

    def _within_file(self, row: Row) -> str:
        return f"row {row.line} of the {self.layout.name} table"


def _is_footer(row: Row, id_columns: list[int]) -> bool:
    first, *rest = filter(None, row.cells)
    if len(id_columns) == 2 and all(map(row.cell, id_columns)):
        return False
    return bool(_TOTAL.match(first)) or (" " in first and not rest)


def tables_in(sheet: Sheet) -> Iterator[Table]:
    """Each table runs down to the other kind's header."""
    starts: list[tuple[int, Layout]] = []
    for i in range(len(sheet.rows)):
        if not starts and i > _MOST_TITLE_ROWS:
            return
        layout = _layout_of(_with_units(sheet.rows[i : i + 2]))
        if layout and not (starts and starts[-1][1] is layout):
            starts.append((i, layout))
    for (start, layout), (end, _) in zip(starts, [*starts[1:], (len(sheet.rows), BUSES)], strict=False):
        header = _with_units(sheet.rows[start : start + 2])
        yield Table(sheet, layout, header, sheet.rows[start + 1 + (header is not sheet.rows[start]) : end])


def _with_units(rows: list[Row]) -> Row:
    """The first row, joined by the second if that holds only units."""
    first, second = rows[0], rows[-1]
    if second is first or not all(_letters(cell) in _UNITS for cell in second.cells):
        return first
    pairs = zip_longest(first.cells, second.cells, fillvalue="")
    return Row(
        first.line, [name if _letters(name).endswith(_letters(unit)) else f"{name} {unit}" for name, unit in pairs]
    )


def _layout_of(row: Row) -> Layout | None:
    if sum(cell[:1].isalpha() for cell in row.cells) < max(2, len(row.cells) / 2):
        return None
    for layout in (BRANCHES, BUSES):
        names = _names(row, layout)
        if all(names & telltale for telltale in layout.telltales):
            return layout
    return None


def _names(header: Row, layout: Layout) -> set[str]:
    return {_meaning(cell, layout)[0] for cell in header.cells}


def _meaning(cell: str, layout: Layout) -> tuple[str, float]:
    """The column that a header names, or "", and the worth of its unit."""
    letters = _letters(cell)
    for name, column in layout.columns.items():
        for unit, scale in (column.units or {"": 1}).items():
            if letters.endswith(unit) and re.fullmatch(f"({column.spellings})(in)?", letters.removesuffix(unit)):
                return name, scale
    return "", 1


def _letters(cell: str) -> str:
    return re.sub(r"[\W_]", "", cell[:80].casefold())
