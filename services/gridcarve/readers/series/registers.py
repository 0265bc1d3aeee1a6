"""A column of energy that counts up, as a meter's register does, and the power between its readings."""

import numpy as np

from gridcarve.arrays import Flags, Floats
from gridcarve.readers.series.file import Reading
from gridcarve.readers.series.stamps import DAY

_LEAST_READINGS, _LEAST_RISING = 24, 0.25
# It may fall so many times, or in this share of its steps.
_FEW_FALLS, _SHARE_OF_FALLS = 2, 0.01
_LEAP = 30
"""Times a high rise. After a fall, such a rise is the register coming back, and no use of energy."""


def register_kw(reading: Reading, energy_kwh: Floats) -> Floats | None:
    """None unless it is a register. Where it drops out or is reset, the power is a gap."""
    line, is_dropout = reading.timeline, _dropouts(reading.values)
    energy_kwh = np.where(is_dropout, np.nan, energy_kwh)
    if not _counts_up(reading, energy_kwh):
        return None
    reading.is_of_a_register = True
    reading.file.note(f"{reading.label} keeps rising: read as a meter's register, by its differences.")
    rate_kw = np.diff(energy_kwh) * 60 / np.diff(line.minutes)
    is_fault = _faults(energy_kwh, rate_kw)
    if len(faulty := np.flatnonzero(np.append(False, is_fault) | is_dropout)):
        reading.file.warn(
            f"The register {reading.label} drops out or is reset in {len(faulty)} row(s), the first on line "
            f"{reading.line(faulty[0])}. Those steps count as gaps."
        )
    return np.insert(np.where(is_fault, np.nan, rate_kw), 0 if line.ending else len(rate_kw), np.nan)


def _counts_up(reading: Reading, energy_kwh: Floats) -> bool:
    """It often rises, and hardly ever falls."""
    known = np.flatnonzero(~np.isnan(energy_kwh))
    rises = np.diff(energy_kwh[known])
    falls = known[1:][rises < 0]
    if len(known) < _LEAST_READINGS or not (reading.is_of_a_register or (rises > 0).mean() > _LEAST_RISING):
        return False
    minutes = reading.timeline.minutes
    if len(falls) and (np.diff(minutes[[0, *falls, -1]]) <= DAY).all():
        if (
            len(set(minutes[falls] % DAY)) == 1
            and np.median(energy_kwh[falls] / energy_kwh[falls - 1].clip(1e-9)) < 0.1
        ):
            reading.file.warn(
                f"{reading.label} rises through each day and then starts again, as a count of the day's energy does. "
                "It was read as energy per step. If it is such a count, give its differences instead."
            )
        return False
    return len(falls) <= max(_FEW_FALLS, _SHARE_OF_FALLS * len(rises))


def _faults(energy_kwh: Floats, rate_kw: Floats) -> Flags:
    """The steps in which a register falls, and those in which it comes back."""
    falls = rate_kw < 0
    if not falls.any() or not (rate_kw > 0).any():
        return falls
    leaps = rate_kw > _LEAP * np.quantile(rate_kw[rate_kw > 0], 0.9)
    is_back_at_once = np.append(False, falls[:-1] & (energy_kwh[2:] >= energy_kwh[:-2]))
    return np.asarray(falls | leaps | is_back_at_once)


def _dropouts(values: Floats) -> Flags:
    """The readings of 0 after which a register goes on from where it was."""
    counting = np.flatnonzero(values > 0)
    if len(counting) < 2:
        return np.zeros(len(values), dtype=bool)
    following = np.searchsorted(counting, np.arange(len(values))).clip(max=len(counting) - 1)
    after, before = values[counting[following]], values[counting[(following - 1).clip(min=0)]]
    usual_rise = np.median(abs(np.diff(values[counting])))
    return np.asarray((values == 0) & (after >= before) & (after > _LEAP * usual_rise))
