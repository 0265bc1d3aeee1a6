"""A series file, opened once, and the series that are read from it."""

import hashlib
import re
from dataclasses import dataclass, replace
from itertools import chain
from pathlib import Path

import numpy as np

from gridcarve.arrays import Floats
from gridcarve.errors import InputError
from gridcarve.readers.keys import setting
from gridcarve.readers.numbers import decimal_mark
from gridcarve.readers.series import channels, columns, units
from gridcarve.readers.series.formats import open_table
from gridcarve.readers.series.layout import split_unit
from gridcarve.readers.series.time_columns import read_times
from gridcarve.readers.series.timeline import Timeline, timeline
from gridcarve.readers.series.units import Unit
from gridcarve.readers.table import Row
from gridcarve.readers.text import read_bytes
from gridcarve.v1.files_pb2 import DECIMAL_COMMA, DECIMAL_POINT, FileKeys, SeriesKeys
from gridcarve.v1.series_pb2 import Input

_MISSING_CODES = (-999, -9900, -9999, -99999)


class SeriesFile:
    def __init__(self, path: Path, keys: FileKeys, wanted: tuple[str, ...] = ()) -> None:
        data = read_bytes(path)
        self.keys = keys
        self.table, self.origin = open_table(data, path, keys, wanted)
        self.times = read_times(self.table, keys.dates)
        self.value_columns = [i for i, kind in enumerate(self.table.kinds) if self._holds_values(i, kind)]
        self.input = Input(path=keys.path, sha256=hashlib.sha256(data).hexdigest())
        self._timelines: dict[tuple[bytes, int, bool | None], Timeline] = {}
        if self.times.stamps is None:
            self._drop_totals()
        self.note(*([f"Read as a file of {self.origin.name}."] if self.origin.name else []), *self.table.notes)

    @property
    def place(self) -> str:
        return self.table.sheet.place()

    def note(self, *notes: str) -> None:
        self.input.notes.extend([note for note in notes if note not in self.input.notes])

    def warn(self, warning: str) -> None:
        if warning not in self.input.warnings:
            self.input.warnings.append(warning)

    def read(self, role: str, keys: SeriesKeys) -> "Reading":
        """The series for a role of a year, or with no role the one that the file is about."""
        table, parts = self.table, self._columns(role, keys)
        first, name = parts[0], "+".join(table.header[i] for i in parts)
        own = [self.unit_of(i, keys) for i in parts]
        if any(unit.kind != own[0].kind for unit in own):
            raise InputError.at(self.place, f"{name} are not in units of one kind. Set `column` to one of them.")
        addends = [self.numbers(i) * (unit.factor / own[0].factor) for i, unit in zip(parts, own, strict=True)]
        values = channels.added(addends, self.origin.adds_up)
        for column, addend in zip(parts, addends, strict=True):
            if self.origin.adds_up and (absent := np.count_nonzero(np.isnan(addend) & ~np.isnan(values))):
                self.warn(f"{table.header[column]} begins late or ends early, and counts as 0 in {absent:,} step(s).")
        if np.isnan(values).all():
            raise InputError.at(self.place, f"{columns.label(table, first)} has no values. Set `column` to another.")
        line = self._timeline(values, keys.step_minutes, name)
        reading = Reading(self, keys, parts, name, own[0], line, values[line.rows]).without_repeats()
        is_load = role == "load" or (not role and (self.origin.role or columns.role_of(name)) in ("load", ""))
        if is_load and not keys.exports and (others := [*chain(*reading.other_channels())]):
            self.warn(
                f"The load is {reading.label}, and {columns.labels(table, others)} is not subtracted from it. Set "
                "`exports` to subtract for the net load, to add if this is net already and you want the gross, "
                "or to ignore."
            )
        return reading

    def unit_of(self, column: int, keys: SeriesKeys) -> Unit:
        return units.given(keys.unit) if keys.unit else columns.unit_of(self.table, self.origin, column)

    def _columns(self, role: str, keys: SeriesKeys) -> list[int]:
        """Those that add up to the series."""
        table, weather = self.table, columns.weather_columns(self.table)
        if keys.column:
            return columns.named_columns(table, keys.column)
        likely = columns.likely_columns(table, self.origin, self.value_columns, role, setting(keys, "hub_height_m"))
        rates = columns.with_other_rates(table, self.value_columns, likely)
        are_rates = len(rates) > 1 and channels.take_turns([self.numbers(i) for i in rates])
        if are_rates or (self.origin.adds_up and len(likely) > 1):
            registers = rates if are_rates else likely
            names = columns.labels(table, registers)
            self.note(f"{names} are registers of one meter, and were added; `column` overrides this.")
            return registers
        if len(likely) == 1:
            parts = [weather[name] for name in ("plane_beam", "plane_sky", "plane_ground") if name in weather]
            return parts if likely[0] in parts else likely
        raise columns.which_column(table, likely, self.value_columns, role)

    def numbers(self, column: int) -> Floats:
        """A value for each row of the table, NaN where it has none."""
        table = self.table
        rows, at = table.rows, column
        if suffix := next((split_unit(cell)[1] for cell in table.samples[column]), ""):
            rows, at = [Row(row.line, [row.cell(column).removesuffix(suffix)]) for row in rows], 0
        decimal = {DECIMAL_POINT: ".", DECIMAL_COMMA: ","}.get(self.keys.decimal)
        if self.origin.grouped and not decimal and not decimal_mark(cells := table.cells(column)):
            decimal = "," if "." in "".join(cells) else "."
        values = table.sheet.numbers(rows, at, decimal, "Set `decimal: point` or `decimal: comma`.")
        return np.where(np.isin(values, _MISSING_CODES), np.nan, values)

    def _holds_values(self, column: int, kind: str) -> bool:
        """A column that is named for a role counts whatever it holds, so that its faults are found."""
        named = columns.bare(self.table.header[column]) in columns.ROLES
        return column not in self.times.columns and (kind == "number" or (named and any(self.table.cells(column))))

    def _drop_totals(self) -> None:
        """Without times, only its value tells a totals row that has no label."""
        if self.value_columns and len(self.table.rows) % 24 == 1 and self.times.counts is None:
            *values, last = self.numbers(self.value_columns[0])
            if last and np.isclose(np.nansum(values), last, rtol=1e-4):
                self.table.notes.append(f"Left out the total on line {self.table.rows.pop().line}.")

    def _timeline(self, values: Floats, step: int, name: str) -> Timeline:
        blank, origin = np.isnan(values), self.origin
        if origin.ending_columns and re.match(origin.ending_columns, name, re.I):
            origin = replace(origin, ending=True)
        if (key := (blank.tobytes(), step, origin.ending)) not in self._timelines:
            self._timelines[key] = timeline(self.table, self.times, origin, self.keys, blank, step)
        self.note(*self._timelines[key].notes)
        return self._timelines[key]


@dataclass
class Reading:
    """One series in the order of time, in the file's own unit and step."""

    file: SeriesFile
    keys: SeriesKeys
    columns: list[int]
    """That add up to it."""
    name: str
    unit: Unit
    timeline: Timeline
    values: Floats
    """NaN where blank."""
    is_of_a_register: bool = False
    """It is known to come from a meter that counts up: so it is a register too, however seldom it rises."""

    @property
    def column(self) -> int:
        return self.columns[0]

    def beside(self, column: int) -> "Reading":
        """Another column in the same rows. It has this one's unit, unless it states its own."""
        file = self.file
        own, stated = (columns.unit_of(file.table, file.origin, i) for i in (column, self.column))
        unit = own if own.kind not in ("", "unknown") and own != stated else self.unit
        values = file.numbers(column)[self.timeline.rows]
        return replace(self, columns=[column], name=file.table.header[column], unit=unit, values=values)

    def other_channels(self) -> tuple[list[int], list[int]]:
        """The columns of export and of generation that are not empty or all 0."""
        table, exports, generation = self.file.table, list[int](), list[int]()
        for column in self.file.value_columns:
            name = table.header[column]
            is_export = re.search(channels.EXPORT, name, re.I)
            if column in self.columns or not (is_export or re.search(channels.GENERATION, name, re.I)):
                continue
            if columns.bare(self.name) == "load" and columns.bare(name) in columns.ROLES:
                continue  # A plain year, whose plants are not behind the load's meter.
            is_power = not columns.is_other(re.sub(channels.EXPORT, "", name, flags=re.I))
            if is_power and any(re.search("[1-9]", cell) for cell in table.cells(column)):
                (exports if is_export else generation).append(column)
        return exports, generation

    @property
    def label(self) -> str:
        return self.name or f"column {self.column + 1}"

    @property
    def site(self) -> tuple[float, float] | None:
        """Latitude and longitude, from the keys or else from the file."""
        keys, origin = self.keys, self.file.origin
        latitude = keys.latitude if keys.HasField("latitude") else origin.latitude
        longitude = keys.longitude if keys.HasField("longitude") else origin.longitude
        if latitude is None or longitude is None or not (abs(latitude) <= 90 and abs(longitude) <= 180):
            return None
        return latitude, longitude

    def line(self, position: int) -> int:
        return self.file.table.rows[self.timeline.rows[position]].line

    def place(self, position: int) -> str:
        return self.file.table.sheet.place(self.line(position))

    def without_repeats(self) -> "Reading":
        """One row for each time. Rows that repeat a time must agree, or be blank."""
        line = self.timeline
        if np.diff(line.minutes).all():
            return self
        order = np.lexsort((np.isnan(self.values), line.minutes))
        values, repeat = self.values[order], np.diff(line.minutes, prepend=line.minutes[0] - 1) == 0
        if (clash := repeat & ~np.isnan(values) & (values != np.roll(values, 1))).any():
            at = int(clash.argmax())
            raise InputError.at(
                self.place(order[at]),
                f"this row has the time of line {self.line(order[at - 1])}, and another value. Delete one; set `only` "
                "if the file stacks several meters, or `time_zone` if the clocks went back.",
            )
        first = self.line(order[repeat.argmax()])
        self.file.note(f"Left out {repeat.sum()} row(s) that repeat another's time, the first on line {first}.")
        kept = order[~repeat]
        line = replace(line, rows=line.rows[kept], minutes=line.minutes[kept], lengths=line.lengths[kept])
        return replace(self, timeline=line, values=self.values[kept])
