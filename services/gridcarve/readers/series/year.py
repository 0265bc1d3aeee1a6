"""A study file's entry for a year, as a Year whose series share one calendar, clock and step."""

from pathlib import Path, PureWindowsPath
from typing import Any, NamedTuple

import numpy as np

from gridcarve.arrays import Floats
from gridcarve.errors import InputError
from gridcarve.model.kinds import PLANTS
from gridcarve.readers.keys import setting, take
from gridcarve.readers.series.calendar import YEAR, stamp
from gridcarve.readers.series.clock import shift_to, year_clock
from gridcarve.readers.series.columns import ROLES, bare, columns_for, labels
from gridcarve.readers.series.convert import convert
from gridcarve.readers.series.file import Reading, SeriesFile
from gridcarve.readers.series.likely import doubts
from gridcarve.readers.series.placing import Period, Placed
from gridcarve.readers.series.zones import offset_name, zone_in
from gridcarve.readers.text import locate
from gridcarve.v1.files_pb2 import FileKeys, SeriesKeys
from gridcarve.v1.series_pb2 import Series, Year


class _Source(NamedTuple):
    role: str
    reading: Reading
    series: Series
    """Where its values go."""


class YearReader:
    """Reads a study's years, opening each file once."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._files: dict[tuple[bytes, tuple[str, ...]], SeriesFile] = {}

    @property
    def files(self) -> list[SeriesFile]:
        return list(self._files.values())

    def read(self, entry: dict[str, Any], year: Year, place: str) -> None:
        take({key: value for key, value in entry.items() if key not in (*ROLES, "own_loads", "start")}, year)
        if (step := setting(year, "step_minutes")) not in (5, 6, 10, 12, 15, 20, 30, 60):
            raise InputError.at(place, f"steps of {step:g} minutes do not fill an hour. Set `step_minutes` to 15, say.")
        sources = self._sources(entry, year, place)
        clock = year_clock([source.reading for source in sources], entry.get("time_zone", ""), place)
        period = None
        for source in sources:
            period = _fill(source, clock, int(step), period)

        load = sources[0].reading
        name = "local standard time" if clock is None else offset_name(clock)
        load.file.note(f"The year's series are matched by month, day and time, in {name}, without 29 February.")
        keys = load.file.keys
        year.name = year.name or f"{PureWindowsPath(keys.path).stem} {keys.year or ''}".strip()
        if period and (load.timeline.real_year or period.start % YEAR):
            year.start = stamp(period.start)

    def _sources(self, entry: dict[str, Any], year: Year, place: str) -> list[_Source]:
        """The load first. A year's own `path` gives the series that it has columns for and that have no other."""
        if "load" not in entry and "path" not in entry:
            raise InputError.at(place, "a year needs a load. Give it `path` or `load`.")
        sources = [
            self._source(entry, entry.get(role, {}), role, getattr(year, role), place)
            for role in ROLES
            if role in entry or role == "load" or ("path" in entry and self._has_column(entry, role, place))
        ]
        for own in entry.get("own_loads", []):
            if "load" not in own or ("bus" in own) == ("microgrid" in own):
                raise InputError.at(place, "each of `own_loads` needs a `load`, and either a `bus` or a `microgrid`.")
            target = take({key: value for key, value in own.items() if key != "load"}, year.own_loads.add())
            sources.append(self._source(entry, own["load"], "load", target.load, place))
        _report_unused(self._open(entry, {}, place) if "path" in entry else sources[0].reading.file, sources)
        return sources

    def _has_column(self, entry: dict[str, Any], role: str, place: str) -> bool:
        file = self._open(entry, {}, place)
        return bool(columns_for(file.table, file.origin, file.value_columns, role)) and not file.origin.column

    def _source(self, entry: dict[str, Any], given: dict[str, Any], role: str, series: Series, place: str) -> _Source:
        file, keys = self._open(entry, given, place), take(given, SeriesKeys())
        rows = len(file.table.rows)
        # Rows without times are at the year's step, unless their number shows a whole year at another.
        if "step_minutes" in entry and not keys.step_minutes and rows % 8760 and rows % 8784:
            keys.step_minutes = int(entry["step_minutes"])
        reading, own = file.read(role, keys), given if "path" in given else entry | given
        if reading.unit.kind == "speed" and "time_zone" not in given and _has_a_site_but_no_zone(file):
            file.warn(
                "The file gives its site but no zone, and is read as local. If it is in UTC, set its `time_zone`."
            )
        needs = {
            "sheet": (file.table.sheet.name, "a workbook"),
            "start": (not file.times.dated, "a file without dates"),
            "year": (reading.timeline.real_year, "a file with dates of real years"),
            "stamps": (file.times.stamps and not reading.timeline.phase, "a file with times at its steps' edges"),
            "dates": (file.times.dated, "a file with dates"),
        }
        if "step_minutes" in given and file.times.stamps:
            file.warn("`step_minutes` of this series does nothing: it is for a file without times.")
        for key, (is_met, purpose) in needs.items():
            if key in own and not is_met:
                file.warn(f"`{key}` does nothing here: it is for {purpose}.")
        return _Source(role, reading, series)

    def _open(self, entry: dict[str, Any], given: dict[str, Any], place: str) -> SeriesFile:
        keys = take(entry | given, FileKeys())
        if not keys.path:
            raise InputError.at(place, "a series has no file. Give it, or its year, a `path`.")
        path = locate(self._folder, keys.path, place)
        wanted = (given["column"],) if "column" in given and path.suffix.lower().startswith(".xls") else ()
        if (key := (keys.SerializeToString(deterministic=True), wanted)) not in self._files:
            self._files[key] = SeriesFile(path, keys, wanted)
        return self._files[key]


def _has_a_site_but_no_zone(file: SeriesFile) -> bool:
    """As older downloads of the WIND Toolkit have, which are in UTC. Nothing in wind itself shows a wrong clock."""
    origin, stamps = file.origin, file.times.stamps
    if origin.longitude is None or stamps is None:
        return False
    return not (origin.zone or origin.standard_time or stamps.offsets is not None or zone_in(file.times.heading))


def _fill(source: _Source, clock: int | None, step: int, period: Period | None) -> Period:
    """Write the series over the period, which the first one sets."""
    role, reading, series = source
    values, series.unit = convert(reading, role)
    placed = Placed(reading, values, shift_to(clock, reading, role), step)
    period = period or placed.period_for_year()
    means = placed.over(period)
    series.values.extend(means.tolist())
    if reading.name != role or reading.unit.symbol:
        reading.file.note(f"The {role} is {reading.label}{f', in {unit}' if (unit := reading.unit.symbol) else ''}.")
    judge(reading, role, means, period.start, step)
    return period


def judge(reading: Reading, role: str, means: Floats, start: int, step: int) -> None:
    """Warn of what is unlikely in it, and of its keys that did nothing."""
    for doubt in doubts(role, means, start + step * (np.arange(len(means)) + 0.5)):
        reading.file.warn(f"{reading.label} {doubt}")
    keys, kind = reading.keys, reading.unit.kind
    needs = {
        "capacity_kw": (
            role not in ("load", "price") and kind in ("", "power", "energy"),
            "a plant's output in kW or kWh",
        ),
        "tilt_degrees azimuth_degrees losses": (kind == "irradiance", "PV from irradiance"),
        "latitude longitude": (role not in ("load", "price") or reading.timeline.offset is not None, "weather"),
        "hub_height_m measured_at_m": (kind == "speed", "wind from speeds"),
        "exports": (role == "load" and any(reading.other_channels()), "a load whose file has export or generation"),
    }
    for names, (is_met, purpose) in needs.items():
        if idle := [field.name for field, _ in keys.ListFields() if field.name in names.split() and not is_met]:
            reading.file.warn(f"For {reading.label}, `{'`, `'.join(idle)}` does nothing: it is for {purpose}.")


def _report_unused(file: SeriesFile, sources: list[_Source]) -> None:
    used = {i for source in sources if source.reading.file.place == file.place for i in source.reading.columns}
    absent = [kind.name for kind in PLANTS if kind.name not in {source.role for source in sources}]
    unused = [i for i in file.value_columns if i not in used]
    for name, cells in zip(file.table.header, file.table.samples, strict=True):
        if not cells and bare(name) in ROLES:
            file.warn(f"The column {name} is empty, and was not used.")
    if absent:
        others = f" Columns not used: {labels(file.table, unused)}; `column` names one." if unused else ""
        file.warn(f"The year has no {' and no '.join(absent)} series, so none can be built.{others}")
    elif unused:
        file.note(f"Columns not used: {labels(file.table, unused)}.")
