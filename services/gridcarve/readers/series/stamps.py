"""Dates and times of day as people write them."""

import re
from collections.abc import Callable, Sequence
from datetime import date
from functools import cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from gridcarve.arrays import Floats, Ints
from gridcarve.errors import InputError
from gridcarve.readers.numbers import to_number
from gridcarve.v1.files_pb2 import DATES_DAY_FIRST, DATES_MONTH_FIRST, DATES_YEAR_FIRST

DAY = 1440
NO_YEAR = 1904
"""Stands in for a year that the file does not give. It has a 29 February."""

_EPOCH = date(1970, 1, 1).toordinal()
_SERIAL_EPOCH = 25569
_ORDERS = {DATES_DAY_FIRST: "dmy", DATES_MONTH_FIRST: "mdy", DATES_YEAR_FIRST: "ymd"}
# English, German, French, Spanish, Italian, Portuguese and Dutch.
_MONTHS = (
    "jan|ene|gen|jän",
    "feb|f[eé]v",
    "m[aä]r|mrz|mrt",
    "a[pbv]r",
    "ma[yig]|mei",
    "jun|juin|giu",
    "jul|juil|lug",
    "aug|ao[uû]|ago",
    "se[pt]",
    "o[cktu]t",
    "nov",
    "d[eéi][cz]",
)
_MONTH = re.compile(rf"(?<![^\W\d])(?:{'|'.join(f'({names})' for names in _MONTHS)})[^\W\d]*", re.I)
_DATE = re.compile(
    r"(?:[^\W\d]{2,10}\.?,? )?(?:\d{1,4}[-/.] ?\d\d?[-/.] ?\d|\d\d?/\d\d? |\d{8}[:T ]\d|\d{4}年|"
    rf"\d{{1,4}}(?:st|nd|rd|th)?[-/. ]{{0,2}}{_MONTH.pattern}|{_MONTH.pattern}[-/. ]{{1,2}}\d\d?(?!\d))",
    re.I,
)
_TIME = re.compile(r"(?:^|(?<=[\sT_,]))\d\d?(?:[:h]\d\d|\.\d\d(?![./\d])|\s?[ap]\.?m\b)", re.I)
_CLOCK = re.compile(
    r"(\d\d?)(?:[:h.](\d\d))?(?::(\d\d(?:[.,]\d{1,9})?))?(?![\d:])\s*(?:([ap])\.?m\b\.?)?\s*"
    r"(?:(?:UTC|GMT)?([-+])(\d\d?):?(\d\d)?$|(?![^\W\d]*\d))",
    re.I | re.ASCII,
)
_COMPACT = re.compile(r"((?:19|20)\d{6})(?:[:T ]?(\d\d)(?:(\d\d)(?:\d\d)?)?(Z?))?")

Place = Callable[[int], str]
"""Names the place of the cell at a position."""


class Stamps(NamedTuple):
    days: Ints
    """Since 1970; zeros where the cells hold times alone."""
    minutes: Floats
    """Since midnight, up to 24:00."""
    offsets: Floats | None = None
    """Minutes east of UTC, where every stamp states them."""
    words: str = ""
    """What stands after the times, such as the name of a zone."""
    note: str = ""


def is_date(cell: str) -> bool:
    return bool(_DATE.match(cell))


def is_time(cell: str) -> bool:
    return bool(_TIME.match(cell)) and to_number(cell) is None


def month_of(text: str) -> int | None:
    return match.lastindex if (match := _MONTH.search(text)) else None


def day_number(year: int, month: int, day: int) -> int | None:
    try:
        return date(year, month, day).toordinal() - _EPOCH if 1900 <= year <= 2200 else None
    except (ValueError, OverflowError):
        return None


def parse_stamps(cells: Sequence[str], place: Place, order: int = 0) -> Stamps:
    """A column of dates, times or both. Each distinct date and time is parsed once."""
    dates, times = zip(*map(_split, cells), strict=True)
    clocks = {text: _clock(text) for text in set(times)}
    if None in clocks.values():
        bad = next(i for i, text in enumerate(times) if clocks[text] is None)
        raise InputError.at(place(bad), f"{cells[bad][:40]!r} is not a time of day. Write it as 13:45.")
    minutes, offsets = np.array([clocks[text] for text in times]).T
    if not all(cells):
        raise InputError.at(place(list(cells).index("")), "this row has no time. Fill it in, or delete the row.")
    days, note = _days(dates, place, order) if any(dates) else (np.zeros(len(cells), dtype=np.int64), "")
    # The "offset" of 00:00-01:00 is the end of a range, and changes with every row.
    stated = not np.isnan(offsets).any() and len(set(offsets)) <= 2
    words = " ".join(sorted({word for text in clocks for word in re.findall("[A-Z]{3,4}", text)}))
    return Stamps(days, minutes, offsets if stated else None, words, note)


def numeric_stamps(values: Floats) -> Stamps | None:
    """A spreadsheet's serial days, or seconds or milliseconds since 1970."""
    for low, high, minutes_each in ((2e4, 8e4, DAY), (3e8, 4e9, 1 / 60), (3e11, 4e12, 1 / 60_000)):
        if ((low < values) & (values < high)).all():
            days, minutes = np.divmod(np.round(values * minutes_each), DAY)
            if minutes_each == DAY:
                return Stamps(days.astype(np.int64) - _SERIAL_EPOCH, minutes)
            return Stamps(days.astype(np.int64), minutes, np.zeros(len(values)))
    return None


def is_compact(cell: str) -> bool:
    """As 20240131, or 202401311345."""
    return bool(_COMPACT.fullmatch(cell))


def _split(cell: str) -> tuple[str, str]:
    if compact := _COMPACT.fullmatch(cell):
        return compact[1], f"{compact[2] or 0}:{compact[3] or '00'}{compact[4] or ''}"
    time = _TIME.search(cell, 0, 60)
    return (cell[: time.start()], cell[time.start() :]) if time else (cell, "0:00")


def _clock(text: str) -> tuple[float, float] | None:
    """Minutes since midnight, and the offset from UTC or NaN."""
    if not (match := _CLOCK.match(text)):
        return None
    hour, minute, second = (float((part or "0").replace(",", ".")) for part in match.group(1, 2, 3))
    if half := match[4]:
        hour = hour % 12 + 12 * (half in "pP")
    offset = 0.0 if text.endswith("Z") else np.nan
    if sign := match[5]:
        offset = int(sign + "1") * (60 * int(match[6]) + int(match[7] or 0))
    return (60 * hour + minute + second / 60, offset) if hour <= 25 and minute < 60 else None


def _days(dates: Sequence[str], place: Place, order: int) -> tuple[Ints, str]:
    """Of the orders of day, month and year that fit every date, the one in which the days follow each other."""
    distinct = list(dict.fromkeys(dates))
    fields = cache(_fields)
    readings = {name: [_day(*fields(text), name) for text in distinct] for name in _orders(distinct[0], order)}
    fitting = {name: known for name, days in readings.items() if len(known := _known(days)) == len(days)}
    if not fitting:
        days = min(readings.values(), key=lambda days: days.count(None))
        bad = distinct[days.index(None)]
        message = f"{bad.strip()[:40]!r} is not a date, or is not written like the others. Correct it."
        raise InputError.at(place(dates.index(bad)), message)
    jumps = {name: sum(abs(b - a) > 1 for a, b in pairwise(days)) for name, days in fitting.items()}
    best = min(jumps, key=lambda name: jumps[name])
    rivals = [name for name in fitting if fitting[name] != fitting[best]]
    if any(jumps[name] == jumps[best] for name in rivals):
        message = "may have its day or its month first. Set `dates: day_first` or `dates: month_first`."
        raise InputError.at(place(0), f"{distinct[0].strip()} {message}")
    first = {"d": "day", "m": "month", "y": "year"}[best[0]]
    note = f"Dates are read {first} first, as only then do they follow each other; `dates` overrides this."
    number = dict(zip(distinct, fitting[best], strict=True))
    return np.array([number[text] for text in dates]), note if rivals else ""


def _known(days: list[int | None]) -> list[int]:
    return [day for day in days if day is not None]


def _orders(sample: str, order: int) -> list[str]:
    if order:
        return [name for key, name in _ORDERS.items() if key == order]
    return ["dmy"] if re.match(r"\d\d?\. ?\d\d?\. ?\d{4}", sample) else list(_ORDERS.values())


def _fields(text: str) -> tuple[list[str], int | None]:
    numbers = re.findall("[0-9]+", text[:60])
    if len(numbers) == 1 and len(digits := numbers[0]) == 8:
        numbers = [digits[:4], digits[4:6], digits[6:]]
    return numbers, month_of(text) if len(numbers) < 3 else None


def _day(numbers: list[str], month: int | None, order: str) -> int | None:
    if numbers and len(numbers[0]) == 4:
        order = "ymd"
    if month:
        order = order.replace("m", "")
    if len(numbers) == len(order) - 1:
        order = order.replace("y", "")
    if len(numbers) != len(order):
        return None
    part = dict(zip(order, map(int, numbers), strict=True))
    year = part.get("y", NO_YEAR)
    return day_number(year + (0 if year > 99 else 2000 if year < 70 else 1900), month or part["m"], part["d"])
