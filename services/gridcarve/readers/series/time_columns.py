"""Which columns of a table tell the time, and what they say."""

import re
from typing import NamedTuple

import numpy as np

from gridcarve.arrays import Floats, Ints
from gridcarve.errors import InputError
from gridcarve.readers.numbers import is_number
from gridcarve.readers.series.layout import STEPS_PER_DAY, Table
from gridcarve.readers.series.stamps import (
    DAY,
    NO_YEAR,
    Stamps,
    day_number,
    is_compact,
    month_of,
    numeric_stamps,
    parse_stamps,
)
from gridcarve.readers.series.units import unit_in

_PARTS = {
    "year": "year|yr|yyyy|jahr|année|año",
    "month": "month|mo|mon|monat|mois|mes",
    "day": "day|dy|day of month|tag|jour|d[ií]a",
    "day of year": "doy|day of (?:the )?year",
    "hour": r"(?:start |end )?(?:hours?|hr|he?|stunde|heure|hora)(?: ?(?:ending|beginning|end|start|of (?:the )?\w+))?",
    "minute": "minutes?|mins?",
    "period": "(?:settlement |trading )?(?:period|interval|step|time ?step|index|row|no|n|t|#|unnamed: 0)|",
}
_STAMP = re.compile(r"time|date|datum|zeit|fecha|stamp|epoch|start|^ts$|^utc$|(?:interval|period).?end", re.I)
_ENDING = re.compile(
    r"(?<![a-z])(?:end|ending|ende|he|to|bis|fin)(?![a-z])|hourending|endtime|enddate|(?:period|interval)end", re.I
)
_RANGE = re.compile(r"(?:from|von|start|begin)\W+(?:to|bis|end)", re.I)
_CLERICAL = re.compile("revis|updat|creat|publish|modif", re.I)
_LOCAL = re.compile(r"local|(?<![a-z])(?:[ecmp][sdp]t|[cew]es?t)(?![a-z])", re.I)


class Times(NamedTuple):
    stamps: Stamps | None
    """None where the rows have no time."""
    columns: set[int]
    """All that tell time, and so hold no series."""
    heading: str = ""
    dated: bool = False
    ending: bool | None = None
    counts: Ints | None = None
    """Without stamps: each row's number from 0, where a column counts them."""
    local_offset: int | None = None
    """How far a second column, of local times, is ahead of the stamps in winter."""
    per_day: int = 0
    """Where each day's steps are numbered, and not timed: how many an ordinary day has."""


def read_times(table: Table, order: int) -> Times:
    parts = _parts(table)
    named = [i for i, name in enumerate(table.header) if _STAMP.search(name) and not unit_in(name).kind]
    numeric = [i for i in named if table.kinds[i] == "number" and i not in parts.values()]
    coded = [i for i in numeric if _is_coded(table, i)]
    dates = [i for i, kind in enumerate(table.kinds) if kind == "date" or i in coded]
    clocks = [i for i, kind in enumerate(table.kinds) if kind == "time"]
    counters = [i for i in numeric if i not in coded and re.fullmatch("time|zeit", _bare(table.header[i]))]
    columns = {*dates, *clocks, *parts.values(), *counters}

    used = [_best(table, dates)] if dates else []
    if used:
        stamps = _stamps(table, used[0], order)
    elif {"month", "day"} <= parts.keys() or {"year", "day of year"} <= parts.keys():
        stamps = Stamps(_days(table, parts), np.zeros(len(table.rows)))
    else:
        counter = next(iter([*clocks, *(parts[name] for name in ("hour", "period") if name in parts), *counters]), None)
        return _undated(table, counter, parts, columns)

    ending, per_day = None, 0
    if not stamps.minutes.any():
        if clocks:
            used.append(_best(table, clocks))
            stamps = _stamps(table, used[-1], order)._replace(days=stamps.days, note=stamps.note)
        elif (column := parts.get("hour", parts.get("period", next(iter(counters), None)))) is not None:
            used.append(column)
            minutes, ending = _minutes(table, column, parts, stamps.days)
            stamps, per_day = stamps._replace(minutes=minutes), _per_day(stamps.days) * ("minute" not in parts)
        else:
            stamps, ending, per_day = stamps._replace(minutes=_in_turn(stamps.days)), False, _per_day(stamps.days)
    if not per_day and stamps.minutes.min() > 0 and stamps.minutes.max() >= DAY:
        per_day = _per_day(stamps.days)  # Hours may be numbered as 01:00 to 25:00.
    heading = " ".join(table.header[i] for i in used)
    local = [i for i in dates if i not in used and _LOCAL.search(table.header[i])]
    ahead = _ahead(_stamps(table, _best(table, local), order), stamps) if local and len(used) == 1 else None
    return Times(
        stamps, columns, f"{heading} {stamps.words}", True, _ending(heading, stamps, ending), None, ahead, per_day
    )


def _ahead(local: Stamps, stamps: Stamps) -> int | None:
    minutes = np.round((local.days - stamps.days) * DAY + local.minutes - stamps.minutes)
    return int(minutes.min()) if np.ptp(minutes) <= 60 and np.abs(minutes).max() <= 14 * 60 else None


def _bare(name: str) -> str:
    return re.sub(r"[(\[].*", "", name).replace("_", " ").strip().lower()


def parts_of_time(header: list[str]) -> list[str | None]:
    """The part that each column is named for. "Day (kWh)", or "Day" beside "Night", is a register instead."""
    has_night = any(re.search(r"\b(?:night|nacht|nuit)\b", name, re.I) for name in header)
    parts = [next((part for part in _PARTS if re.fullmatch(_PARTS[part], _bare(name))), None) for name in header]
    return [
        None if part == "day" and "month" not in parts and (has_night or unit_in(name).kind) else part
        for name, part in zip(header, parts, strict=True)
    ]


def _parts(table: Table) -> dict[str, int]:
    """The columns named for a part of the time. A column with no name, or a vague one, must also count up."""
    parts: dict[str, int] = {}
    for i, part in enumerate(parts_of_time(table.header)):
        if part is None or len(table.header) == 1 or not (table.kinds[i] == "number" or part == "month"):
            continue
        if part != "period" or _counts_up(table.cells(i)):
            parts.setdefault(part, i)
    return parts


def _counts_up(cells: list[str]) -> bool:
    numbers = np.array([int(cell) if cell.isdecimal() and len(cell) < 10 else -2 for cell in cells])
    return bool(np.mean(np.abs(np.diff(numbers)) == 1) > 0.9)


def _is_coded(table: Table, column: int) -> bool:
    cells = table.samples[column]
    rows = [row for row in table.rows[:50] if is_number(row.cell(column))]
    return all(map(is_compact, cells)) or (bool(rows) and numeric_stamps(table.sheet.numbers(rows, column)) is not None)


def _best(table: Table, columns: list[int]) -> int:
    """Of several columns of stamps, the best dates the reading, has times, marks its step's start and is in UTC."""

    def rank(i: int) -> tuple[bool, ...]:
        name, cells = table.header[i], table.samples[i]
        timed = any(":" in cell for cell in cells)
        aside = len(set(cells)) == 1 or bool(_CLERICAL.search(name))
        return aside, not timed, bool(_ENDING.search(name)), "utc" not in name.lower()

    return min(columns, key=rank)


def _numbers(table: Table, column: int) -> Floats:
    values = table.sheet.numbers(table.rows, column)
    if (bad := ~(np.abs(values) < 1e13)).any():
        raise InputError.at(table.place(int(bad.argmax())), "this row has no time. Fill it in, or delete the row.")
    return values


def _stamps(table: Table, column: int, order: int) -> Stamps:
    if table.kinds[column] != "number" or all(map(is_compact, table.samples[column])):
        return parse_stamps(table.cells(column), table.place, order)
    values = _numbers(table, column)
    if (stamps := numeric_stamps(values)) is None:
        odd = int(np.abs(values - np.median(values)).argmax())
        raise InputError.at(table.place(odd), f"{values[odd]:g} is not a time like the others. Correct it.")
    return stamps


def _days(table: Table, parts: dict[str, int]) -> Ints:
    years = _numbers(table, parts["year"]) if "year" in parts else np.full(len(table.rows), NO_YEAR)
    if not {"month", "day"} <= parts.keys():
        new_years = (years.clip(1900, 2200).astype(int) - 1970).astype("datetime64[Y]").astype("datetime64[D]")
        return new_years.astype(np.int64) + _numbers(table, parts["day of year"]).clip(1, 366).astype(np.int64) - 1
    if table.kinds[parts["month"]] == "number":
        months = _numbers(table, parts["month"])
    else:
        months = np.array([month_of(cell) or 0 for cell in table.cells(parts["month"])], dtype=float)
    dates = list(zip(years.tolist(), months.tolist(), _numbers(table, parts["day"]).tolist(), strict=True))
    number = {date: day_number(*map(int, date)) for date in dict.fromkeys(dates)}
    if bad := next((date for date, day in number.items() if day is None), None):
        message = f"there is no day {bad[2]:g} of month {bad[1]:g} in this row's year. Correct it."
        raise InputError.at(table.place(dates.index(bad)), message)
    return np.array([number[date] for date in dates])


def _per_day(days: Ints) -> int:
    """The rows of an ordinary day. One on which the clocks change has an hour more or less."""
    rows = float(np.median(np.unique(days, return_counts=True)[1]))
    return next((count for count in STEPS_PER_DAY if abs(rows - count) <= count / 24), int(rows))


def _minutes(table: Table, column: int, parts: dict[str, int], days: Ints) -> tuple[Floats, bool | None]:
    """Minutes since midnight from a column of numbers, and whether they end their step."""
    values = _numbers(table, column)
    per_day = _per_day(days)
    if values.min() < 0 or values.max() > 2400 or (values.max() > 300 and (values % 100 >= 60).any()):
        return _in_turn(days), False  # It counts through the year, and says nothing that the dates do not.
    if values.max() > 300:
        return values // 100 * 60 + values % 100, None
    if values.max() <= 1 and per_day > 2:
        return values * DAY, None
    if column != parts.get("hour") and (values % 1 == 0).all():
        return (values - values.min()) * DAY / max(per_day, 24), False
    minutes = _numbers(table, parts["minute"]) if "minute" in parts else np.zeros(len(values))
    if values.min() == 1 and values.max() >= 24 and minutes.any():
        return (values - 1) * 60 + minutes, None
    return values * 60 + minutes, True if values.min() == 1 and values.max() >= 24 else None


def _in_turn(days: Ints) -> Floats:
    """Times for rows that have only a date: each day's rows follow each other through it."""
    starts = np.flatnonzero(np.diff(days, prepend=days[0] - 1))
    lengths = np.diff(starts, append=len(days))
    return (np.arange(len(days)) - np.repeat(starts, lengths)) * DAY / _per_day(days)


def _ending(heading: str, stamps: Stamps, by_numbers: bool | None) -> bool | None:
    if by_numbers is not None:
        return by_numbers
    if _RANGE.search(heading):
        return False
    if _ENDING.search(heading) or (stamps.minutes.max() >= DAY and stamps.minutes.min() > 0):
        return True
    return False if re.search("start|begin", heading, re.I) else None


def _undated(table: Table, column: int | None, parts: dict[str, int], columns: set[int]) -> Times:
    """Times of day or hours that run on from 1 January, or a column that counts the rows."""
    if column is None:
        return Times(None, columns)
    heading = table.header[column]
    if table.kinds[column] == "time":
        minutes = parse_stamps(table.cells(column), table.place).minutes
    else:
        values = _numbers(table, column)
        if values.max() > 1e7 or values.min() < 0:
            return Times(None, columns)
        if column != parts.get("hour") and (values % 1 == 0).all():
            counts = (values - values.min()).astype(np.int64)
            return Times(None, columns, counts=counts if _counts_up(table.cells(column)) else None)
        minutes = 60 * (values - (values.min() == 1)) + (_numbers(table, parts["minute"]) if "minute" in parts else 0)
    days = np.cumsum(np.diff(minutes, prepend=minutes[0]) < -DAY / 2, dtype=np.int64)
    return Times(Stamps(days, minutes), columns, heading)
