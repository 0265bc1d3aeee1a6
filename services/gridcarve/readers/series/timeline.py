"""When each row of a table begins, and how long it lasts."""

from dataclasses import dataclass, field
from datetime import UTC, tzinfo

import numpy as np

from gridcarve.arrays import Flags, Ints
from gridcarve.errors import InputError
from gridcarve.readers.series.calendar import YEAR, on_leap_day, typical, year_of
from gridcarve.readers.series.layout import Table
from gridcarve.readers.series.origin import Origin
from gridcarve.readers.series.stamps import DAY, NO_YEAR, Stamps, parse_stamps
from gridcarve.readers.series.time_columns import Times
from gridcarve.readers.series.zones import numbered_in_standard_time, parse_zone, standard_offset, summer_time, zone_in
from gridcarve.v1.files_pb2 import STAMPS_END, FileKeys

_STEPS = (60, 30, 20, 15, 12, 10, 6, 5, 4, 3, 2, 1)
_LEAP_ORIGIN, _PLAIN_ORIGIN = (int(np.datetime64(f"{year}-01-01", "m").astype(int)) for year in (2000, 2001))


@dataclass
class Timeline:
    rows: Ints
    """Positions in the table."""
    minutes: Ints
    """Each row's start, since 1970 on the file's clock without daylight saving. In order, and perhaps repeated."""
    lengths: Ints
    dated: bool = True
    """False where the file does not say on which day it begins."""
    real_year: bool = False
    offset: int | None = None
    """Of the file's clock from UTC, in minutes; None for the site's standard time."""
    local_offset: int | None = None
    """Of the site's standard time, where the file or its keys tell."""
    phase: int = 0
    """How many minutes into their steps the stamps are."""
    ending: bool = False
    notes: list[str] = field(default_factory=list)

    @property
    def step(self) -> int:
        return int(np.gcd.reduce(self.lengths))


def timeline(table: Table, times: Times, origin: Origin, keys: FileKeys, blank: Flags, step: int) -> Timeline:
    """`step` is what the study says of rows without times, or 0."""
    line = _counted(table, times, step) if times.stamps is None else _stamped(table, times, origin, keys, blank)
    if not times.dated:
        start = _start(table, keys.start)
        has_leap_day = line.minutes[-1] + line.lengths[-1] == YEAR + DAY
        line.minutes = line.minutes + (start or (_LEAP_ORIGIN if has_leap_day else _PLAIN_ORIGIN))
        line.dated = line.real_year = bool(start)
        if len(line.rows) * line.step == YEAR:  # These rows have no 29 February, whichever year `start` names.
            line.minutes += DAY * np.maximum.accumulate(on_leap_day(line.minutes))
    _set_clock(line, table, times, origin, keys)
    return line


def _start(table: Table, text: str) -> int:
    if not text:
        return 0
    stamps = parse_stamps([text], lambda _: f"{table.sheet.place()}, `start`")
    return int(stamps.days[0] * DAY + stamps.minutes[0])


def _counted(table: Table, times: Times, step: int) -> Timeline:
    rows = np.arange(len(table.rows))
    counts = rows if times.counts is None else times.counts
    whole = {minutes // each: each for each in _STEPS for minutes in (YEAR, YEAR + DAY)}
    lines = np.array([row.line for row in table.rows]) - table.rows[0].line
    if times.counts is None and len(rows) not in whole and lines[-1] + 1 in whole:
        counts = lines  # An empty line of a lone column is a blank value.
    size = int(counts.max()) + 1
    near = next((length for length in whole if abs(size - length) < 0.002 * length), None)
    if size not in whole and not step and (near or size > 8784):
        hint = f", and a year has {near:,}. Add or delete rows" if near else ". Add a column of times"
        message = f"the rows have no times and end here, after {size:,} steps{hint}, or set `step_minutes`."
        raise InputError.at(table.place(-1), message)
    step = step or whole.get(size, 60)
    _check_step(table, step)
    order = np.argsort(counts, kind="stable")
    note = f"The rows have no times: read as steps of {step} minutes, which `step_minutes` overrides."
    return Timeline(rows[order], counts[order] * step, np.full(len(rows), step), notes=[note])


def _check_step(table: Table, step: float) -> None:
    if step not in _STEPS:
        message = f"the rows are {step:g} minutes apart. Export them at an hour or a whole part of one, such as 15."
        raise InputError.at(table.sheet.place(), message)


def _stamped(table: Table, times: Times, origin: Origin, keys: FileKeys, blank: Flags) -> Timeline:
    assert times.stamps is not None
    stamps, notes = times.stamps, [times.stamps.note] if times.stamps.note else []
    days = typical(stamps.days) if times.dated else stamps.days
    real_year = times.dated and days is stamps.days
    if times.dated and not real_year and year_of(int(stamps.days[0]) * DAY) != NO_YEAR:
        notes.append("A typical year: its months come from different years.")
    zone, standard = _zone(table, times, origin, keys), None
    if times.per_day >= 24 and real_year and not origin.standard_time:
        standard = numbered_in_standard_time(days, stamps.minutes, times.per_day, zone)
    if standard is not None:
        notes.append("The days are numbered from local midnight, with daylight saving: put back to standard time.")
    within_day = stamps.minutes if standard is None else standard
    rows, minutes = np.arange(len(days)), np.round(days * DAY + within_day).astype(np.int64)
    if np.median(np.sign(np.diff(minutes))) < 0:
        rows, minutes = rows[::-1], minutes[::-1]
        notes.append("The rows run newest first, and were turned round.")
    # Some meters date the midnight that ends a day with that day.
    minutes[1:] += DAY * ((minutes[1:] % DAY == 0) & (np.diff(minutes) >= -DAY + 1) & (np.diff(minutes) <= -DAY + 60))
    minutes, step, phase = _on_grid(table, rows, minutes, notes)

    ending = _is_ending(minutes, phase, times, origin, keys)
    if stamps.offsets is not None:
        minutes = minutes - (stamps.offsets[rows] - stamps.offsets.min()).astype(np.int64)
    elif real_year and not origin.standard_time and standard is None:
        rows, minutes = _to_standard_time(table, rows, minutes, step, ending, blank, zone, notes)
    order = np.argsort(minutes, kind="stable")
    if moved := int((np.diff(minutes) < 0).sum()):
        notes.append(f"The rows were sorted by time: {moved} stood before an earlier one.")
    rows, minutes = rows[order], minutes[order]
    lengths = _lengths(-minutes[::-1], step)[::-1] if ending else _lengths(minutes, step)
    if ending:
        notes.append("Each stamp marks the end of its step; `stamps: start` overrides this.")
    if len(set(lengths.tolist())) > 1:
        notes.append(f"The step changes within the file, between {lengths.min()} and {lengths.max()} minutes.")
    return Timeline(
        rows, minutes - ending * lengths, lengths, real_year=real_year, phase=phase, ending=ending, notes=notes
    )


def _on_grid(table: Table, rows: Ints, minutes: Ints, notes: list[str]) -> tuple[Ints, int, int]:
    """Stamps moved onto whole steps, the step, and how far into their steps they were."""
    apart = np.diff(np.unique(minutes))
    if not len(apart):
        raise InputError.at(table.sheet.place(), "every row has the same time. Export the times too.")
    gaps, counts = np.unique(apart, return_counts=True)
    step = int(gaps[counts.argmax()])
    # Where the step changes within the file, the finer one rules if it lasts for a day.
    step = min([step, *(int(g) for g, count in zip(gaps, counts, strict=True) if g * count >= DAY and step % g == 0)])
    _check_step(table, step)
    phase = int(np.bincount(minutes % step).argmax())
    snapped = np.round((minutes - phase) / step).astype(np.int64) * step
    astray = np.abs(minutes - phase - snapped)
    if astray.max() > step / 4:
        message = f"this time is off the file's steps of {step} minutes. Correct it, or delete the row."
        raise InputError.at(table.place(int(rows[astray.argmax()])), message)
    if astray.any():
        notes.append(f"Moved {np.count_nonzero(astray)} stamp(s) to the nearest step, by up to {astray.max()} minutes.")
    if phase:
        notes.append(f"The stamps are {phase} minutes into their steps.")
    return snapped, step, phase


def _is_ending(minutes: Ints, phase: int, times: Times, origin: Origin, keys: FileKeys) -> bool:
    """Unless the key or the file says, stamps end their steps if they run from one step after midnight to midnight."""
    if phase:
        return False
    if keys.stamps:
        return keys.stamps == STAMPS_END
    stated = times.ending if origin.ending is None else origin.ending
    first, second, last = np.unique(minutes)[[0, 1, -1]]
    return stated if stated is not None else bool(first % DAY == second - first and last % DAY == 0)


def _to_standard_time(
    table: Table,
    rows: Ints,
    minutes: Ints,
    step: int,
    ending: bool,
    blank: Flags,
    zone: tzinfo | None,
    notes: list[str],
) -> tuple[Ints, Ints]:
    summer, skipped = summer_time(minutes - ending * step, step, blank[rows], zone)
    if summer.any():
        notes.append(f"The stamps follow daylight saving: {summer.sum():,} were put back an hour, to standard time.")
    elif zone is None:
        notes.append("The stamps name no zone and show no daylight saving: read as local standard time (`time_zone`).")
    if skipped.any():
        line = table.rows[rows[skipped.argmax()]].line
        notes.append(f"Left out {skipped.sum()} row(s), from line {line}, in the hour that the clocks skip.")
    return rows[~skipped], (minutes - 60 * summer)[~skipped]


def _lengths(minutes: Ints, step: int) -> Ints:
    """The step, but for runs of a day or more at a longer one."""
    stamps, position = np.unique(minutes, return_inverse=True)
    apart = np.diff(stamps, append=2 * stamps[-1] - stamps[max(len(stamps) - 2, 0)])
    starts = np.flatnonzero(np.diff(apart, prepend=-1))
    run = np.repeat(sizes := np.diff(starts, append=len(apart)), sizes)
    regular = (apart == step) | ((apart <= 60) & (run * apart >= DAY))
    latest = np.maximum.accumulate(np.where(regular, np.arange(len(apart)), 0))
    return np.clip(np.where(regular[latest], apart[latest], step), step, np.maximum(apart, step))[position]


def given_zone(place: str, name: str) -> tzinfo | None:
    if name and (zone := parse_zone(name)) is None:
        raise InputError.at(place, f"there is no zone {name[:40]!r}. Set `time_zone` to one like Europe/Rome or UTC-5.")
    return zone if name else None


def _zone(table: Table, times: Times, origin: Origin, keys: FileKeys) -> tzinfo | None:
    """The stamps' zone. What the file states outranks the key."""
    given = given_zone(table.sheet.place(), keys.time_zone)
    return origin.zone or zone_in(times.heading) or (None if origin.standard_time and given is UTC else given)


def _set_clock(line: Timeline, table: Table, times: Times, origin: Origin, keys: FileKeys) -> None:
    year = year_of(int(line.minutes[0])) if line.real_year else 2020
    zone, stamps = _zone(table, times, origin, keys), times.stamps or Stamps(line.rows, np.zeros(0))
    if stamps.offsets is not None:
        line.offset = int(stamps.offsets.min())
    elif zone is not None:
        line.offset = standard_offset(zone, year)
    zones = (origin.local_zone, given_zone(table.sheet.place(), keys.time_zone), zone)
    local = next((zone for zone in zones if zone not in (None, UTC)), None)
    if local is not None:
        line.local_offset = standard_offset(local, year)
    else:
        line.local_offset = times.local_offset if line.offset == 0 else line.offset
