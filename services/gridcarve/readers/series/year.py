"""A study file's entry for a year, as a Year whose series share one calendar, clock and step."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from gridcarve.errors import InputError
from gridcarve.readers.keys import setting, take
from gridcarve.readers.series.calendar import YEAR, stamp, year_of
from gridcarve.readers.series.columns import ROLES, columns_for, labels
from gridcarve.readers.series.convert import convert
from gridcarve.readers.series.file import Reading, SeriesFile
from gridcarve.readers.series.placing import Period, Placed
from gridcarve.readers.series.stamps import DAY
from gridcarve.readers.series.timeline import given_zone
from gridcarve.readers.series.zones import offset_name, standard_offset
from gridcarve.readers.text import locate
from gridcarve.v1.files_pb2 import FileKeys, SeriesKeys
from gridcarve.v1.series_pb2 import Series, Year

_MAX_ZONE_DISTANCE = 150


class _Source(NamedTuple):
    role: str
    keys: SeriesKeys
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
        own = {key: value for key, value in entry.items() if key not in (*ROLES, "own_loads", "start")}
        take(own, year)
        step = setting(year, "step_minutes")
        if step not in (5, 6, 10, 12, 15, 20, 30, 60):
            raise InputError.at(place, f"steps of {step:g} minutes do not fill an hour. Set `step_minutes` to 15, say.")
        sources = list(self._sources(entry, year, place))
        load = sources[0].reading
        clock = _clock(sources, entry.get("time_zone", ""), place)
        period = None
        for role, keys, reading, series in sources:
            values, series.unit = convert(reading, role, keys)
            placed = Placed(reading, values, _shift(reading, role, clock), int(step))
            period = period or placed.period_for_year()
            series.values.extend(placed.over(period).tolist())
            reading.file.note(f"Took {reading.label}{f' in {s}' if (s := reading.unit.symbol) else ''} as {role}.")
            if role == "pv":
                _check_sun(reading, series, period, int(step))
        assert period is not None
        name = "local standard time" if clock is None else offset_name(clock)
        load.file.note(f"The year's series are matched by month, day and time, in {name}, without 29 February.")
        year.name = year.name or Path(load.file.keys.path.replace("\\", "/")).stem + _year_suffix(load)
        if load.timeline.real_year or period.start % YEAR:
            year.start = stamp(period.start)

    def _sources(self, entry: dict[str, Any], year: Year, place: str) -> Iterator[_Source]:
        """The load first. A year's own `path` gives the series that it has columns for and that have no other."""
        if "load" not in entry and "path" not in entry:
            raise InputError.at(place, "a year needs a load. Give it `path` or `load`.")
        found = []
        for role in ROLES:
            if role in entry or role == "load" or ("path" in entry and self._has_column(entry, role, place)):
                found.append(self._source(entry, entry.get(role, {}), role, getattr(year, role), place))
        for own in entry.get("own_loads", []):
            if "load" not in own or ("bus" in own) == ("microgrid" in own):
                raise InputError.at(place, "each of `own_loads` needs a `load`, and either a `bus` or a `microgrid`.")
            target = take({key: value for key, value in own.items() if key != "load"}, year.own_loads.add())
            found.append(self._source(entry, own["load"], "load", target.load, place))
        if "path" in entry:
            _report_unused(self._open(entry, {}, place), found)
        yield from found

    def _has_column(self, entry: dict[str, Any], role: str, place: str) -> bool:
        file = self._open(entry, {}, place)
        return bool(columns_for(file.table, file.origin, file.value_columns, role)) and not file.origin.column

    def _source(self, entry: dict[str, Any], given: dict[str, Any], role: str, series: Series, place: str) -> _Source:
        file, keys = self._open(entry, given, place), take(given, SeriesKeys())
        rows = len(file.table.rows)
        if "step_minutes" in entry and not keys.step_minutes and rows % 8760 and rows % 8784:
            keys.step_minutes = int(entry["step_minutes"])
        return _Source(role, keys, file.read(role, keys), series)

    def _open(self, entry: dict[str, Any], given: dict[str, Any], place: str) -> SeriesFile:
        keys = take(entry | given, FileKeys())
        if not keys.path:
            raise InputError.at(place, "a series has no file. Give it, or its year, a `path`.")
        path = locate(self._folder, keys.path, place)
        wanted = (given["column"],) if "column" in given and path.suffix.lower().startswith(".xls") else ()
        if (key := (keys.SerializeToString(deterministic=True), wanted)) not in self._files:
            self._files[key] = SeriesFile(path, keys, wanted)
        return self._files[key]


def _year_suffix(load: Reading) -> str:
    return f" {load.file.keys.year}" if load.file.keys.year else ""


def _report_unused(file: SeriesFile, sources: list[_Source]) -> None:
    used = {source.reading.column for source in sources if source.reading.file.place == file.place}
    absent = [role for role in ("pv", "wind") if role not in {source.role for source in sources}]
    unused = [i for i in file.value_columns if i not in used]
    if absent:
        others = f" Columns not used: {labels(file.table, unused)}; `column` names one." if unused else ""
        file.warn(f"The year has no {' and no '.join(absent)} series, so none can be built.{others}")
    elif unused:
        file.note(f"Columns not used: {labels(file.table, unused)}.")


def _site_offset(reading: Reading) -> int | None:
    """The zone of the file's own site: as stated, or else by its longitude."""
    longitude = reading.file.origin.longitude
    by_longitude = None if longitude is None or not abs(longitude) <= 180 else 60 * round(longitude / 15)
    return by_longitude if reading.timeline.local_offset is None else reading.timeline.local_offset


def _clock(sources: list[_Source], zone_name: str, place: str) -> int | None:
    """The offset from UTC of the year's standard time. None where it is unknown, and no series needs it."""
    readings = [source.reading for source in sources]
    load = readings[0].timeline
    if (zone := given_zone(place, zone_name)) and zone_name.upper() not in ("UTC", "GMT", "Z"):
        return standard_offset(zone, year_of(int(load.minutes[0])) if load.real_year else 2020)
    if stated := [reading.timeline.local_offset for reading in readings if reading.timeline.local_offset is not None]:
        return stated[0]
    in_utc = [reading for reading in readings if reading.timeline.offset is not None]
    if not in_utc:
        return None
    if (offset := next((o for o in map(_site_offset, readings) if o is not None), None)) is not None:
        in_utc[0].file.warn(
            f"No file names the local zone: {offset_name(offset)} was taken from the longitude. Set the year's `time_zone`."
        )
        return offset
    if len(in_utc) < len(readings):
        message = (
            "this file is in UTC, and another of its year in local time. Set the year's `time_zone` to the site's."
        )
        raise InputError.at(in_utc[0].file.place, message)
    return 0


def _shift(reading: Reading, role: str, clock: int | None) -> int:
    """The minutes to add to the reading's stamps. Weather from far away keeps its own local time, and so its noon."""
    offset, site, file = reading.timeline.offset, _site_offset(reading), reading.file
    if clock is None:
        return 0
    if (
        role in ("pv", "wind")
        and site is not None
        and abs((site - clock + DAY / 2) % DAY - DAY / 2) > _MAX_ZONE_DISTANCE
    ):
        file.warn(
            f"This site, in {offset_name(site)}, is far from the year's {offset_name(clock)}. It keeps its own local time."
        )
        clock = site
    elif offset is None and site not in (None, clock):
        file.warn(
            f"The stamps are taken to be in {offset_name(clock)}, like the year's. If not, set this file's `time_zone`."
        )
    if offset is None or offset == clock:
        return 0
    file.note(f"Moved from {offset_name(offset)} to {offset_name(clock)}.")
    return clock - offset


def _check_sun(reading: Reading, series: Series, period: Period, step: int) -> None:
    values = np.array(series.values)
    turn = 2 * np.pi * (period.start + step * (np.arange(len(values)) + 0.5)) / DAY
    centre = values @ np.exp(1j * turn)
    hour = np.angle(centre) * 12 / np.pi % 24
    if abs(centre) > 0.3 * values.sum() and not 9.5 < hour < 15:
        reading.file.warn(f"{reading.label} peaks at about {hour:.0f}:00 local time. Check this file's `time_zone`.")
