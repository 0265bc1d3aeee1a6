"""Formats that are no table, rewritten as one. They are taken from a sheet, so a spreadsheet may have saved them."""

import re
from math import lcm
from typing import NamedTuple

from gridcarve.errors import InputError
from gridcarve.readers.numbers import Stored, is_number
from gridcarve.readers.series.heading import number
from gridcarve.readers.series.layout import Table
from gridcarve.readers.series.stamps import DAY
from gridcarve.readers.series.units import as_unit
from gridcarve.readers.table import MAX_CELLS, Row, Sheet

NEM12, SRW = "NEM12", "SAM wind resource"

_CHANNELS = {"E": "import", "B": "export", "Q": "reactive", "K": "reactive"}
_NEM12_MINUTES = "1", "5", "10", "15", "30", "60"
_SRW_ROWS = 5
_SRW_NAMES = {"speed": "wind speed", "direction": "direction", "temperature": "temperature", "pressure": "pressure"}


def rewritten(sheet: Sheet) -> Table | None:
    return _nem12(sheet) or _srw(sheet)


class _Day(NamedTuple):
    """Of one channel of NEM12."""

    line: int
    values: list[str]
    unit: str


def _nem12(sheet: Sheet) -> Table | None:
    """Australia's meter data, in UTC+10 all year."""
    kinds = [row.cell(0) for row in sheet.rows]
    start = next((at for at, kind in enumerate(kinds[:20]) if kind == "200"), None)
    if start is None or kinds[start + 1 : start + 2] != ["300"] or is_number(sheet.rows[start].cell(7) or "0"):
        return None
    days = _nem12_days(sheet, sheet.rows[start:])
    # Channels may differ in step, and change their unit. Each day takes its finest step, and each channel one unit.
    steps, units = dict[tuple[str, str], int](), dict[str, str]()
    for (meter, channel, date), day in days.items():
        steps[meter, date] = lcm(steps.get((meter, date), 1), len(day.values))
        units.setdefault(channel, day.unit)
    if sum(steps[meter, date] for meter, _, date in days) > MAX_CELLS // 2:
        raise InputError.at(sheet.place(), "the file has too many intervals. Export only the period you need.")
    rows = []
    for (meter, channel, date), day in sorted(days.items(), key=lambda item: item[0][2]):
        parts = steps[meter, date] // len(day.values)
        factor = as_unit(day.unit).factor / as_unit(units[channel]).factor / parts
        for step, minute in enumerate(range(0, DAY, DAY // steps[meter, date])):
            value = day.values[step // parts]
            if value and factor != 1:
                value = Stored(factor * (number(value) or 0))
            time = f"{date} {minute // 60:02}:{minute % 60:02}"
            rows.append(Row(day.line, [time, value, units[channel], channel, meter]))
    return Table(sheet, ["start", "value", "unit", "channel", "meter"], rows, notes=list(sheet.notes), format=NEM12)


def _nem12_days(sheet: Sheet, records: list[Row]) -> dict[tuple[str, str, str], _Day]:
    """By meter, channel and date. Of a day that was sent twice, the later holds.

    A record 200 names a channel, each 300 after it has a day, and a 400 gives the quality of a part of that day.
    The quality N means that there was no reading.
    """
    days, values = {}, list[str]()
    for record in records:
        place = sheet.place(record.line)
        if record.cell(0) == "200":
            meter, suffix, unit, minutes = (record.cell(column) for column in (1, 4, 7, 8))
            if minutes not in _NEM12_MINUTES:
                raise InputError.at(place, f"{minutes[:20]!r} is no length of an interval. Correct it.")
            channel, count = f"{suffix} {_CHANNELS.get(suffix[:1].upper(), 'other')}", DAY // int(minutes)
        elif record.cell(0) == "300":
            values, quality = record.cells[2 : 2 + count], record.cell(2 + count)
            if len(values) < count or is_number(quality) or not all(map(is_number, filter(None, values))):
                message = f"a day of {minutes}-minute intervals has {count} values, and then its quality. Correct it."
                raise InputError.at(place, message)
            values = [""] * count if quality.upper() == "N" else values
            days[meter, channel, record.cell(1)] = _Day(record.line, values, unit)
        elif record.cell(0) == "400" and record.cell(3).upper() == "N":
            first, last = (number(record.cell(column)) or 0 for column in (1, 2))
            values[:] = ["" if first <= step <= last else value for step, value in enumerate(values, 1)]
    return days


def _srw(sheet: Sheet) -> Table | None:
    """A row for the site, a description, and a row each of names, units and heights."""
    top = [[cell.lower() for cell in row.cells] for row in sheet.rows[: 2 * _SRW_ROWS]]
    at = next((at for at, cells in enumerate(top) if "speed" in cells and set(cells) <= _SRW_NAMES.keys()), None)
    if at is None or len(sheet.rows) < at + _SRW_ROWS or any(map(is_number, top[at + 1] if at + 1 < len(top) else "0")):
        return None
    units, heights = sheet.rows[at + 1 : at + 3]
    header = [
        f"{_SRW_NAMES[name]} at {re.split('[.,]', heights.cell(column))[0]} m ({units.cell(column)})"
        for column, name in enumerate(top[at])
    ]
    site = next((row for row in sheet.rows[:at] if is_number(row.cell(5)) and is_number(row.cell(6))), Row(0, []))
    above = [Row(site.line, ["latitude", site.cell(5), "longitude", site.cell(6)])]
    return Table(sheet, header, sheet.rows[at + 3 :], above, list(sheet.notes), format=SRW)
