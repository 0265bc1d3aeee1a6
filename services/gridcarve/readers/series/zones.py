"""Time zones, and stamps that follow daylight saving."""

import re
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from itertools import pairwise
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from gridcarve.arrays import Flags, Floats, Ints
from gridcarve.readers.series.stamps import DAY

_HOUR = 60
_EPOCH = datetime(1970, 1, 1)
_ABBREVIATIONS = {
    "CES?T|MES?Z": "Europe/Berlin",
    "EES?T": "Europe/Helsinki",
    "WES?T|BST": "Europe/London",
    "E[DP]T": "America/New_York",
    "C[DP]T": "America/Chicago",
    "M[DP]T": "America/Denver",
    "P[DP]T": "America/Los_Angeles",
    "AEDT": "Australia/Sydney",
    "EST": "UTC-5",
    "MST": "UTC-7",
    "PST": "UTC-8",
    "AEST": "UTC+10",
}
# One zone for each widespread rule of daylight saving.
_RULES = (
    "America/New_York",
    "Europe/Berlin",
    "Europe/London",
    "Europe/Helsinki",
    "Australia/Sydney",
    "Pacific/Auckland",
    "America/Santiago",
)


class _Change(NamedTuple):
    minute: int
    """Where on the wall clock the hour begins that is skipped or doubled."""
    forward: bool


def fixed_zone(offset_minutes: float) -> tzinfo:
    return timezone(timedelta(minutes=round(offset_minutes)))


def parse_zone(text: str) -> tzinfo | None:
    """A name such as Europe/Rome or CET, or an offset such as UTC-5 or +05:30."""
    if text.upper() in ("UTC", "GMT", "Z"):
        return UTC
    if match := re.fullmatch(r"(?:UTC|GMT)? ?([-+]?)(\d\d?)(?::?([0-5]\d)|(\.\d\d?))?", text, re.I):
        minutes = _HOUR * (int(match[2]) + float(match[4] or 0)) + int(match[3] or 0)
        return fixed_zone(-minutes if match[1] == "-" else minutes) if minutes <= 14 * _HOUR else None
    if zone := next((name for short, name in _ABBREVIATIONS.items() if re.fullmatch(short, text, re.I)), None):
        return parse_zone(zone)
    for name in (text, text.replace(" ", "_").title()):
        try:
            return ZoneInfo(name)
        except (KeyError, ValueError, OSError):
            continue
    return None


def zone_in(text: str) -> tzinfo | None:
    """The zone that a heading such as "Time (CET/CEST)" names."""
    text = text.replace("_", " ")
    for pattern in (*_ABBREVIATIONS, r"(?i:UTC|GMT)(?: ?[-+]\d\d?(?::?\d\d)?)?"):
        if match := re.search(rf"\b(?:{pattern})\b", text):
            return parse_zone(match[0])
    return None


def standard_offset(zone: tzinfo, year: int) -> int:
    """Minutes east of UTC in the zone's winter."""
    return min(_offset(zone, datetime(year, month, 1)) for month in (1, 7))


def offset_name(minutes: int) -> str:
    return str(fixed_zone(minutes))


def summer_time(minutes: Ints, step: int, blank: Flags, zone: tzinfo | None) -> tuple[Flags, Flags]:
    """Which wall-clock stamps are an hour ahead of standard time, and which lie in an hour that was skipped.

    The stamps overrule the zone: many meters in a zone with daylight saving keep standard time all year.
    """
    none = np.zeros(len(minutes), dtype=bool)
    first, last = int(minutes.min()), int(minutes.max())
    stamps, position, counts = np.unique(minutes, return_index=True, return_counts=True)
    seen = _seen_changes(np.unique(minutes[~blank]), stamps[counts == 2], step)
    if zone is not None and (rule := _changes(zone, first, last)):
        changes = _as_seen(rule, seen)
        if any(first < change.minute < last for change in changes) and not set(changes) & set(seen):
            return none, none
    else:
        changes = [] if zone is UTC else _likely_changes(seen, first, last)
    if not changes:
        return none, none

    repeat = ~none
    repeat[position] = False
    summer, skipped = np.full(len(minutes), not changes[0].forward), none.copy()
    for minute, forward in changes:
        within = (minute <= minutes) & (minutes < minute + _HOUR)
        summer[(minutes >= minute + _HOUR) | (within & repeat)] = forward
        skipped |= within & forward
    return summer, skipped


def numbered_in_standard_time(days: Ints, minutes: Floats, per_day: int, zone: tzinfo | None) -> Floats | None:
    """Minutes since midnight in standard time, for days whose steps are numbered from local midnight.

    That shows as a day of 23 or 25 hours with no number left out, on which a zone's clocks change. Otherwise None.
    """
    order, step = np.lexsort((minutes, days)), DAY / per_day
    dates, starts, counts = np.unique(days[order], return_index=True, return_counts=True)
    is_odd = abs(counts - per_day) * step == _HOUR
    is_unbroken = np.isclose(minutes[order][starts + counts - 1] - minutes.min(), (counts - 1) * step)
    shown = {
        (int(date), bool(count < per_day))
        for date, count in zip(dates, counts, strict=True)
        if date in dates[is_odd & is_unbroken]
    }
    if not shown:
        return None
    first, last = int(dates[0]) * DAY, int(dates[-1] + 1) * DAY
    zones = list(map(ZoneInfo, _RULES)) if zone is None else [zone]
    rules = [
        {((change.minute + _HOUR) // DAY, change.forward) for change in _changes(own, first, last)} for own in zones
    ]
    rule = max(rules, key=lambda own: len(own & shown))
    if not rule & shown:
        return None
    counted = np.empty(len(days))
    counted[order] = minutes.min() + step * (np.arange(len(days)) - np.repeat(starts, counts))
    changed_on, is_forward = np.array(sorted(rule)).T
    begins_in_summer = is_forward[np.searchsorted(changed_on, days) - 1]
    is_counted = np.isin(days, np.intersect1d(changed_on, dates[is_odd]))
    return np.where(is_counted, counted, minutes) - _HOUR * begins_in_summer


def _offset(zone: tzinfo, wall: datetime) -> int:
    return (zone.utcoffset(wall) or timedelta()) // timedelta(minutes=1)


def _changes(zone: tzinfo, first: int, last: int) -> list[_Change]:
    """The zone's changes of an hour, from a year before these minutes to their end."""

    def offset(minute: int) -> int:
        return _offset(zone, _EPOCH + timedelta(minutes=minute))

    changes = []
    for day, following in pairwise(range((first // DAY - 366) * DAY, last + 2 * DAY, DAY)):
        if abs(jump := offset(following) - offset(day)) == _HOUR:
            after = next(minute for minute in range(day, following + 1, 15) if offset(minute) != offset(day))
            changes.append(_Change(after - _HOUR, jump > 0))
    return changes


def _seen_changes(filled: Ints, doubled: Ints, step: int) -> list[_Change]:
    """Each hour that is missing from the stamps or doubled in them, if they are few enough to mean something."""
    # Where the step changes within the file, a stamp's own is the one that led up to it twice.
    before = np.diff(filled, prepend=filled[:1])
    own = np.where((before == np.roll(before, 1)) & (before <= _HOUR), before, step)
    missing = (filled + own)[:-1][before[1:] == own[:-1] + _HOUR]
    hourly = set(filled[own == _HOUR].tolist())
    runs = np.split(doubled, np.flatnonzero(np.diff(doubled) > step) + 1)
    seen = [_Change(int(minute), True) for minute in missing]
    for run in filter(len, runs):
        if len(run) * (_HOUR if run[0] in hourly else step) == _HOUR:
            seen.append(_Change(int(run[0]), False))
    return sorted(change for change in seen if (change.minute + _HOUR) % DAY <= 5 * _HOUR)


def _as_seen(rule: list[_Change], seen: list[_Change]) -> list[_Change]:
    """Stamps that end their step show a change an hour from where the rule has it."""
    shown = set(seen)
    nearby = ([change._replace(minute=change.minute + hours * _HOUR) for hours in (0, -1, 1)] for change in rule)
    return [next((change for change in options if change in shown), options[0]) for options in nearby]


def _likely_changes(seen: list[_Change], first: int, last: int) -> list[_Change]:
    if not seen:
        return []
    if len(seen) == 2 and seen[0].forward != seen[1].forward and 120 < (seen[1].minute - seen[0].minute) / DAY < 250:
        return seen
    rules = (_as_seen(_changes(ZoneInfo(name), first, last), seen) for name in _RULES)
    best = max(rules, key=lambda rule: len(set(rule) & set(seen)))
    shown = set(best) & set(seen)
    # One missing hour among several is more likely a gap.
    lone_gap = all(change.forward for change in shown) and len(seen) > len(shown) + 2
    return best if shown and not lone_gap else []
