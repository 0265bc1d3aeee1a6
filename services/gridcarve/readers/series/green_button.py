"""Green Button (ESPI) XML as a table with a column for each meter channel."""

from collections import Counter
from dataclasses import dataclass, field
from datetime import UTC
from pathlib import Path
from xml.parsers import expat

from gridcarve.errors import InputError
from gridcarve.readers.numbers import Stored, to_number
from gridcarve.readers.series.layout import MAX_COLUMNS, Table
from gridcarve.readers.series.origin import Origin
from gridcarve.readers.series.zones import fixed_zone
from gridcarve.readers.table import MAX_CELLS, Row, Sheet

MAX_DEPTH = 32

_UNITS = {"72": "Wh", "38": "W"}
_DIRECTIONS = {"1": "delivered", "4": "net", "19": "received"}
_Reading = dict[str, str]


@dataclass
class _Entry:
    """An Atom entry: its links, the texts of its elements by name, and its interval readings."""

    links: list[tuple[str, str]] = field(default_factory=list)
    texts: dict[str, str] = field(default_factory=dict)
    readings: list[_Reading] = field(default_factory=list)

    def hrefs(self, *relations: str) -> list[str]:
        return [href for relation, href in self.links if relation in relations]


def read_green_button(text: str, path: Path) -> tuple[Table, Origin]:
    entries = _entries(text, path)
    notes: list[str] = []
    columns: dict[str, list[tuple[int, float, float]]] = {}
    for kind, readings in _channels(entries, path):
        direction = _DIRECTIONS.get(kind.get("flowDirection", "1"), "other")
        seconds = Counter(reading.get("duration") for reading in readings).most_common(1)[0][0]
        if (unit := _UNITS.get(kind.get("uom", ""))) is None or (to_number(seconds or "") or 0) > 3600:
            notes.append(f"Left out a channel of {len(readings)} readings: not real power at steps of an hour or less.")
            continue
        scale = 10.0 ** min(max(to_number(kind.get("powerOfTenMultiplier", "")) or 0, -12), 12)
        twins = sum(name.startswith(direction) for name in columns)
        name = f"{direction} {twins + 1} ({unit})" if twins else f"{direction} ({unit})"
        columns[name] = [_reading(reading, scale, path) for reading in readings]
    if not columns:
        raise InputError.at(path, "this XML holds no Green Button readings of electricity at steps of an hour or less.")
    rows = _rows(list(columns.values()), path)
    offset_s = next((to_number(entry.texts["tzOffset"]) for entry in entries if "tzOffset" in entry.texts), None)
    local_zone = fixed_zone(offset_s / 60) if offset_s is not None and abs(offset_s) <= 14 * 3600 else None
    origin = Origin("Green Button", "delivered", "load", zone=UTC, local_zone=local_zone, ending=False)
    return Table(Sheet(path, rows), ["time", *columns], rows, notes=notes), origin


def _reading(reading: _Reading, scale: float, path: Path) -> tuple[int, float, float]:
    start, value = to_number(reading.get("start", "")), to_number(reading.get("value", ""))
    if start is None or value is None:
        raise InputError.at(f"{path}, line {reading['line']}", "this reading lacks a start or a value. Delete it.")
    return int(reading["line"]), start, value * scale


def _rows(columns: list[list[tuple[int, float, float]]], path: Path) -> list[Row]:
    """A row for each start. A start that a channel repeats gets a second row, to be judged like any repeat."""
    if len(columns) > MAX_COLUMNS or len(columns) * sum(map(len, columns)) > 10 * MAX_CELLS:
        raise InputError.at(path, "the file has too many channels. Export fewer meters.")
    rows: dict[tuple[float, int], Row] = {}
    for column, readings in enumerate(columns, 1):
        repeats: Counter[float] = Counter()
        for line, start, value in readings:
            repeats[start] += 1
            row = rows.setdefault((start, repeats[start]), Row(line, [Stored(start), *[""] * len(columns)]))
            row.cells[column] = Stored(value)
    return [rows[key] for key in sorted(rows)]


def _channels(entries: list[_Entry], path: Path) -> list[tuple[dict[str, str], list[_Reading]]]:
    """Readings with their ReadingType. Blocks link to a MeterReading, and that links to the type."""
    kinds = [entry for entry in entries if "ReadingType" in entry.texts]
    kind_at = {href: kind for kind in kinds for href in kind.hrefs("self")}
    meters = [entry for entry in entries if "MeterReading" in entry.texts]
    meter_at = {href: meter for meter in meters for href in meter.hrefs("self", "related")}
    channels: dict[int, tuple[dict[str, str], list[_Reading]]] = {}
    for block in (entry for entry in entries if entry.readings):
        hrefs = [part for href in block.hrefs("up", "self") for part in (href, href.partition("/IntervalBlock")[0])]
        meter = next((meter_at[href] for href in hrefs if href in meter_at), None)
        linked = [kind_at[href] for href in (meter or block).hrefs("related") if href in kind_at] or kinds
        if len(linked) != 1:
            place = f"{path}, line {block.readings[0]['line']}"
            raise InputError.at(place, "no one ReadingType gives these readings' unit. Download the file again.")
        channels.setdefault(id(meter or linked[0]), (linked[0].texts, []))[1].extend(block.readings)
    return list(channels.values())


def _entries(text: str, path: Path) -> list[_Entry]:
    parser = expat.ParserCreate()
    entries, names, parts = [_Entry()], list[str](), list[str]()

    def refuse(message: str) -> InputError:
        return InputError.at(f"{path}, line {parser.CurrentLineNumber}", message)

    def start(tag: str, attributes: dict[str, str]) -> None:
        names.append(name := tag.rpartition(":")[2])
        parts.clear()
        if len(names) > MAX_DEPTH:
            raise refuse(f"elements may nest {MAX_DEPTH} deep. This is not a Green Button file.")
        if name == "entry":
            entries.append(_Entry())
        elif name == "link":
            entries[-1].links.append((attributes.get("rel", ""), attributes.get("href", "").rstrip("/")))
        elif name == "IntervalReading":
            entries[-1].readings.append({"line": str(parser.CurrentLineNumber)})

    def end(_: str) -> None:
        name, entry = names.pop(), entries[-1]
        texts = entry.readings[-1] if "IntervalReading" in names and entry.readings else entry.texts
        if name != "line":
            texts.setdefault(name, "".join(parts).strip())
        parts.clear()

    def doctype(*_: object) -> None:
        raise refuse("a Green Button file has no DOCTYPE. Download it again.")

    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.CharacterDataHandler, parser.StartDoctypeDeclHandler = parts.append, doctype
    body = text.lstrip()
    try:
        parser.Parse(body, True)
    except expat.ExpatError as error:
        place = f"{path}, line {error.lineno + text[: len(text) - len(body)].count(chr(10))}"
        raise InputError.at(
            place, f"the XML is damaged ({expat.ErrorString(error.code)}). Download it again."
        ) from None
    return entries
