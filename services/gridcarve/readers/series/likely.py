"""A net under every format: what was read, against what is physically likely. Each doubt names a cause and its key."""

from collections.abc import Iterator

import numpy as np

from gridcarve.arrays import Floats
from gridcarve.readers.series.calendar import YEAR, day_and_time
from gridcarve.readers.series.stamps import DAY

# The mean output per MW installed, over most of a year, and over any shorter time.
_CAPACITY_FACTORS = {"pv": ((0.06, 0.35), (0.01, 0.45)), "wind": ((0.05, 0.65), (0.002, 0.85))}
_MOST_OF_A_YEAR = 0.8 * YEAR
_NOON_HOURS = 9.5, 15
_MOST_AT_NIGHT = 0.05
_MOST_SEASONAL_HOURS = 0.7
_PRICES_PER_MWH = 2, 1500
_LEAST_LOAD_FACTOR = 0.1
_SPIKE = 4
"""Times the level that the load passes in one step of a hundred."""
_RISING, _RISING_STEPS = 0.9, 36
_MOST_DROPOUTS = 12
"""A load that stops more often, as heating does, is meant to."""
_NIGHT_HOURS, _CLEAR_RHYTHM = (23.5, 4), 0.1


def doubts(role: str, values: Floats, minutes: Floats) -> Iterator[str]:
    """Of a series in a study's units, with the middle of each step in local standard time. They follow its name."""
    if role == "load":
        yield from _of_load(values, minutes)
    elif role == "price":
        yield from _of_price(values)
    else:
        yield from _of_output(role, values, minutes)
    if role == "pv" and values.any():
        yield from _of_the_sun(values, minutes)


def _of_output(role: str, values: Floats, minutes: Floats) -> Iterator[str]:
    least, most = _CAPACITY_FACTORS.get(role, ((0, 1), (0, 1)))[int(np.ptp(minutes) < _MOST_OF_A_YEAR)]
    if values.any() and not least <= values.mean() <= most:
        keys = "`unit`, `capacity_kw` and `measured_at_m`" if role == "wind" else "`unit` and `capacity_kw`"
        side = "high" if values.mean() > most else "low"
        yield f"gives a capacity factor of {values.mean():.1%}, which is too {side} to be likely. Check {keys}."


def _of_the_sun(values: Floats, minutes: Floats) -> Iterator[str]:
    hour, rhythm = _peak_hour(values, minutes)
    at_night = abs((minutes / 60 + 12) % 24 - 12) < 2
    if rhythm > 0.3 and not _NOON_HOURS[0] < hour < _NOON_HOURS[1]:
        yield f"peaks at about {round(hour) % 24}:00 local time. Check this file's `time_zone`."
    elif values[at_night].sum() > _MOST_AT_NIGHT * values.sum() and np.ptp(values):
        yield "gives power at midnight. Check `column`, and `step_minutes` if the rows have no times."
    elif np.ptp(minutes) > _MOST_OF_A_YEAR:
        day = minutes % YEAR // DAY
        summer, winter = (
            _peak_hour(values * season, minutes)[0] for season in (abs(day - 182) < 50, abs(day - 182) > 132)
        )
        if abs(summer - winter) > _MOST_SEASONAL_HOURS and min(summer, winter) > 0:
            apart = f"{abs(summer - winter):.1f} h apart"
            yield f"peaks {apart} in June and December, as if on summer time. Set `time_zone`."


def _of_price(values: Floats) -> Iterator[str]:
    level = float(np.median(abs(values[values != 0]))) if values.any() else _PRICES_PER_MWH[0]
    if level < _PRICES_PER_MWH[0]:
        yield f"is about {level:.3g} per MWh. If it is per kWh, set `unit: per_kwh`."
    elif level > _PRICES_PER_MWH[1]:
        yield (
            f"is about {level:,.0f} per MWh. If it is in cents, set `unit: cents_per_kwh`; "
            "all prices must be in one currency."
        )


def _of_load(values: Floats, minutes: Floats) -> Iterator[str]:
    peak, usual = values.max(), np.quantile(values, 0.99, method="lower")
    changes, (hour, rhythm) = np.diff(values), _peak_hour(values.clip(min=0), minutes)
    if peak <= 0:
        yield "is never above 0. If the meter counts use as negative, turn its sign; otherwise check `column`."
    elif (
        len(changes) >= _RISING_STEPS
        and (changes > 0).mean() > _RISING
        and values[len(values) // 2] > values[:24].max()
    ):
        yield "nearly always rises, as a meter's register does. If it is one, set `unit` to its kWh."
    elif peak > _SPIKE * usual > 0:
        when = day_and_time(int(minutes[values.argmax()]))
        yield (
            f"has a spike of {peak / usual:.0f} times its usual peak, around {when}. "
            "Blank that row if it is a fault: `max_gap_hours` fills it."
        )
    elif values.mean() < _LEAST_LOAD_FACTOR * peak:
        yield (
            f"has a load factor of only {values.mean() / peak:.0%}. "
            "Check that `column` is the whole load, and not a net or an export."
        )
    elif rhythm > _CLEAR_RHYTHM and not _NIGHT_HOURS[1] <= hour <= _NIGHT_HOURS[0]:
        yield f"is highest at about {round(hour) % 24}:00 local time. Unless that is so, check this file's `time_zone`."
    idle_hours = _runs(values == 0) * np.diff(minutes).max(initial=0) / 60
    if 0 < len(idle_hours) <= _MOST_DROPOUTS and idle_hours.max() >= 24 and peak > 0:
        yield f"is 0 for {idle_hours.max():g} h on end. If the meter was out, blank those rows and set `max_gap_hours`."


def _peak_hour(values: Floats, minutes: Floats) -> tuple[float, float]:
    """Of the daily wave, and that wave's strength from 0 to 1."""
    centre = values @ np.exp(2j * np.pi * minutes / DAY)
    return float(np.angle(centre) * 12 / np.pi % 24), float(abs(centre) / (values.sum() or 1))


def _runs(flags: np.ndarray) -> Floats:
    """The length of each."""
    starts, ends = np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2).T
    return np.asarray(ends - starts, dtype=float)
