"""The one calendar of all series: 365 days, matched by month, day and time, with no 29 February."""

import numpy as np

from gridcarve.arrays import Flags, Ints
from gridcarve.readers.series.stamps import DAY, NO_YEAR

YEAR = 365 * DAY

_MONTH_STARTS = np.cumsum([0, 31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30])


def _parts(days: Ints) -> tuple[Ints, Ints]:
    """Months since 1970, and days since each month began."""
    dates = days.astype("datetime64[D]")
    months = dates.astype("datetime64[M]")
    return months.astype(np.int64), (dates - months).astype(np.int64)


def year_of(minute: int) -> int:
    return int(np.datetime64(minute, "m").astype("datetime64[Y]").astype(int)) + 1970


def on_leap_day(minutes: Ints) -> Flags:
    months, days = _parts(minutes // DAY)
    return (months % 12 == 1) & (days == 28)


def without_leap_days(minutes: Ints) -> Ints:
    """Minutes since 1970, counted as if every year had 365 days."""
    months, days = _parts(minutes // DAY)
    return months // 12 * YEAR + (_MONTH_STARTS[months % 12] + days) * DAY + minutes % DAY


def stamp(minute: int) -> str:
    """A minute counted without leap days, as 2020-01-01T00:00."""
    year, within = divmod(minute, YEAR)
    return f"{1970 + year}{str(np.datetime64(within, 'm'))[4:]}"


def day_and_time(minute: int) -> str:
    moment = np.datetime64(minute % YEAR, "m").item()
    return f"{moment.day} {moment:%B %H:%M}"


def typical(days: Ints) -> Ints:
    """The days moved into one year if they have none, or if each month is from a year of its own; else as they are."""
    months, within = _parts(days)
    distinct = np.unique(months)
    mixed = len(distinct) == len(np.unique(distinct % 12)) == 12 and np.ptp(distinct) > 12
    if not mixed and distinct[0] // 12 + 1970 != NO_YEAR:
        return days
    first = np.datetime64("2000-01" if on_leap_day(days * DAY).any() else "2001-01")
    return (first + months % 12).astype("datetime64[D]").astype(np.int64) + within
