"""Formats that are no table, rewritten as one. They are taken from a sheet, so a spreadsheet may have saved them."""

import re

from gridcarve.errors import InputError
from gridcarve.readers.numbers import is_number
from gridcarve.readers.series.layout import Table
from gridcarve.readers.series.stamps import DAY
from gridcarve.readers.table import Row, Sheet

NEM12, SRW = "NEM12", "SAM wind resource"

_CHANNELS = {"E": "import", "B": "export", "Q": "reactive", "K": "reactive"}
_NEM12_MINUTES = "1", "5", "10", "15", "30", "60"
_SRW_ROWS = 5
_SRW_NAMES = {"speed": "wind speed", "direction": "direction", "temperature": "temperature", "pressure": "pressure"}


def rewritten(sheet: Sheet) -> Table | None:
    return _nem12(sheet) or _srw(sheet)


def _nem12(sheet: Sheet) -> Table | None:
    """Australia's meter data. A record 200 names a channel, and each 300 after it has a day, in UTC+10 all year."""
    kinds = [row.cell(0) for row in sheet.rows]
    start = next((at for at, kind in enumerate(kinds[:20]) if kind == "200"), None)
    if start is None or kinds[start + 1 : start + 2] != ["300"] or is_number(sheet.rows[start].cell(7) or "0"):
        return None
    rows = []
    for record in sheet.rows[start:]:
        if record.cell(0) == "200":
            meter, suffix, unit, minutes = (record.cell(column) for column in (1, 4, 7, 8))
            if minutes not in _NEM12_MINUTES:
                raise InputError.at(
                    sheet.place(record.line), f"{minutes[:20]!r} is no length of an interval. Correct it."
                )
            channel, starts = f"{suffix} {_CHANNELS.get(suffix[:1].upper(), 'other')}", range(0, DAY, int(minutes))
        elif record.cell(0) == "300":
            values, quality = record.cells[2 : 2 + len(starts)], record.cell(2 + len(starts))
            if len(values) < len(starts) or is_number(quality) or not all(map(is_number, filter(None, values))):
                message = (
                    f"a day of {minutes}-minute intervals has {len(starts)} values, and then its quality. Correct it."
                )
                raise InputError.at(sheet.place(record.line), message)
            for minute, value in zip(starts, values, strict=True):
                time = f"{record.cell(1)} {minute // 60:02}:{minute % 60:02}"
                rows.append(Row(record.line, [time, "" if quality.upper() == "N" else value, unit, channel, meter]))
    return Table(sheet, ["start", "value", "unit", "channel", "meter"], rows, notes=list(sheet.notes), format=NEM12)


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
