"""Opens a series file of any format as a table. The content decides the format, not the file's name."""

import io
import re
import warnings
from collections.abc import Callable
from dataclasses import replace
from datetime import UTC
from pathlib import Path
from typing import Any

from gridcarve.errors import InputError
from gridcarve.readers.numbers import Stored
from gridcarve.readers.series.channels import side_by_side
from gridcarve.readers.series.green_button import read_green_button
from gridcarve.readers.series.layout import Table, find_table
from gridcarve.readers.series.origin import Origin, origin_of
from gridcarve.readers.series.records import rewritten
from gridcarve.readers.series.units import named
from gridcarve.readers.series.zones import fixed_zone
from gridcarve.readers.table import Row, Sheet, is_workbook, parse_sheets
from gridcarve.readers.text import decode
from gridcarve.v1.files_pb2 import FileKeys

_EPW_HEADER_LINES = 8
_EPW_MISSING = {"ghi": 9999, "dni": 9999, "dhi": 9999, "temp_air": 99.9, "wind_speed": 999}


def open_table(data: bytes, path: Path, keys: FileKeys, columns: tuple[str, ...] = ()) -> tuple[Table, Origin]:
    """`columns` are names that the study asks for, which may tell the sheet."""
    text = "" if is_workbook(data) else decode(data, path)
    head = text.lstrip()[:20].upper()
    if head.startswith("<"):
        return read_green_button(text, path)
    if head.startswith("{") and '"inputs"' not in text:
        raise InputError.at(path, "of series in JSON, only those of PVGIS are read. Download this one as CSV.")
    if head.startswith("{"):
        return _through_pvlib(_pvgis_json, text, path, "PVGIS's JSON")
    if re.match('"?LOCATION[,;\t"]', head) and "DATA PERIODS" in text[:20_000].upper():
        return _through_pvlib(_epw, text, path, "an EPW file")
    table = _choose_sheet(parse_sheets(data, path), keys.sheet, columns)
    if keys.only:
        wanted = keys.only.casefold()
        rows = [row for row in table.rows if any(cell.casefold() == wanted for cell in row.cells)]
        if len(rows) < 2:
            raise InputError.at(table.sheet.place(), f"no rows have a cell {keys.only!r}. Correct `only`.")
        note = f"Read only the {len(rows)} rows of {keys.only}."
        table = replace(table, rows=rows, notes=[*table.notes, note])
    table = side_by_side(table)
    return table, origin_of(table)


def _choose_sheet(sheets: list[Sheet], name: str, columns: tuple[str, ...]) -> Table:
    path, names = sheets[0].path, ", ".join(sheet.name for sheet in sheets)
    if name and names and not (sheets := [sheet for sheet in sheets if sheet.name.casefold() == name.casefold()]):
        raise InputError.at(path, f"there is no sheet {name!r}. Set `sheet` to one of: {names}.")
    tables = [table for sheet in sheets if (table := rewritten(sheet) or find_table(sheet))]
    if not tables:
        raise InputError.at(path, "no series was found. It needs a row for each step, with a column of numbers.")
    wanted = {column.casefold() for column in columns}
    tables = [table for table in tables if wanted & set(map(str.casefold, table.header))] or tables
    tables = [table for table in tables if len(table.rows) >= 24] or tables
    if len(tables) > 1:
        names = ", ".join(table.sheet.name for table in tables)
        raise InputError.at(path, f"several sheets hold series. Set `sheet` to one of: {names}.")
    if len(sheets) > 1:
        tables[0].notes.append(f"Read the sheet {tables[0].sheet.name}.")
    return tables[0]


def _through_pvlib(
    read: Callable[[str, Path], tuple[Table, Origin]], text: str, path: Path, what: str
) -> tuple[Table, Origin]:
    try:
        with warnings.catch_warnings(action="ignore"):
            return read(text, path)
    except (ValueError, LookupError, TypeError, AttributeError, ArithmeticError, RecursionError):
        raise InputError.at(path, f"this begins like {what}, but cannot be read as such. Download it again.") from None


def _table(frame: Any, stamps: list[str], lines: list[int], path: Path) -> Table:
    cells = ([stamp, *map(Stored, row)] for stamp, row in zip(stamps, frame.astype(float).values.tolist(), strict=True))
    rows = [Row(line, row) for line, row in zip(lines, cells, strict=True)]
    if len(rows) < 2:
        raise ValueError("no rows")
    return Table(Sheet(path, rows), ["time", *frame.columns], rows)


def _epw(text: str, path: Path) -> tuple[Table, Origin]:
    from pvlib.iotools import read_epw

    (sheet,) = parse_sheets(text.encode(), path)
    body = sheet.rows[_EPW_HEADER_LINES:]
    # pvlib takes only the plain spelling, so the rows are written out again: a spreadsheet may have saved them.
    plain = "\n".join(",".join(cell.replace(",", ".").replace("\n", " ") for cell in row.cells) for row in sheet.rows)
    frame, site = read_epw(io.StringIO(plain.replace('"', "")))
    per_hour = int(sheet.rows[_EPW_HEADER_LINES - 1].cell(2))
    stamps = [f"{hour:%Y-%m-%d %H}:{i % per_hour * 60 // per_hour:02}" for i, hour in enumerate(frame.index)]
    weather = frame[list(_EPW_MISSING)].astype(float)
    table = _table(weather.where(weather < list(_EPW_MISSING.values())), stamps, [row.line for row in body], path)
    zone = fixed_zone(60 * site["TZ"])
    origin = Origin("EPW", role="pv", zone=zone, ending=False, latitude=site["latitude"], longitude=site["longitude"])
    # PVGIS names the site's zone here, but writes its hours in UTC.
    offset_h = re.search(r"Irradiance Time Offset \(h\): ?(-?[\d.]+)", plain[:20_000], re.I)
    if offset_h or site["data_type"] == "ECMWF/ERA":
        origin.name, origin.zone, origin.local_zone = "PVGIS (EPW)", UTC, zone
        origin.sampled_minutes = 60 * (1 + float(offset_h[1])) if offset_h else 0
    return table, origin


def _pvgis_json(text: str, path: Path) -> tuple[Table, Origin]:
    from pvlib.iotools import read_pvgis_hourly, read_pvgis_tmy

    read = read_pvgis_tmy if '"tmy_hourly"' in text else read_pvgis_hourly
    frame, meta = read(io.StringIO(text), pvgis_format="json", map_variables=False)
    site, module = meta["inputs"]["location"], meta["inputs"].get("pv_module", {})
    starts = [match.start() for match in re.finditer(r'"\d{8}:\d{4}"', text)]
    lines = [1]
    for previous, start in zip([0, *starts], starts, strict=False):
        lines.append(lines[-1] + text.count("\n", previous, start))
    origin = Origin("PVGIS", "p$", "pv", named("W"), zone=UTC, ending=False)
    origin.capacity_kw = float(module["peak_power"]) if module.get("peak_power") else None
    origin.latitude, origin.longitude = float(site["latitude"]), float(site["longitude"])
    origin.sampled_minutes = 60 * float(site.get("irradiance_time_offset") or 0)
    return _table(frame, list(frame.index.strftime("%Y-%m-%d %H:%M")), lines[1:], path), origin
