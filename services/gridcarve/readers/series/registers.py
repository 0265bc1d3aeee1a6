"""A column of energy that counts up, as a meter's register does, and the power between its readings."""

import numpy as np

from gridcarve.arrays import Floats
from gridcarve.readers.series.file import Reading
from gridcarve.readers.series.stamps import DAY

_LEAST_READINGS, _LEAST_RISING = 24, 0.25
# It may fall so many times, or in this share of its steps.
_FEW_FALLS, _SHARE_OF_FALLS = 2, 0.01
_LEAP = 30
"""Times a high rise. After a fall, such a rise is the register coming back, and no use of energy."""


def register_kw(reading: Reading, energy_kwh: Floats) -> Floats | None:
    """None unless it is a register. Where it drops out or is reset, the power is a gap."""
    line, energy_kwh = reading.timeline, _without_dropouts(reading.values, energy_kwh)
    known = np.flatnonzero(~np.isnan(energy_kwh))
    rises = np.diff(energy_kwh[known])
    falls = known[1:][rises < 0]
    if len(known) < _LEAST_READINGS or (rises > 0).mean() <= _LEAST_RISING:
        return None
    is_daily = len(falls) and (np.diff(line.minutes[[0, *falls, -1]]) <= DAY).all()
    if is_daily or len(falls) > max(_FEW_FALLS, _SHARE_OF_FALLS * len(rises)):
        return None

    reading.file.note(f"{reading.label} keeps rising: read as a meter's register, by its differences.")
    rate_kw = np.diff(energy_kwh) * 60 / np.diff(line.minutes)
    is_fault = (rate_kw < 0) | ((rate_kw > _LEAP * np.nanquantile(rate_kw[rate_kw > 0], 0.9)) & bool(len(falls)))
    faulty = np.flatnonzero(np.append(False, is_fault) | (np.isnan(energy_kwh) & ~np.isnan(reading.values)))
    if len(faulty):
        reading.file.warn(
            f"The register {reading.label} drops out or is reset in {len(faulty)} row(s), the first on line "
            f"{reading.line(faulty[0])}. Those steps count as gaps."
        )
    return np.insert(np.where(is_fault, np.nan, rate_kw), 0 if line.ending else len(rate_kw), np.nan)


def _without_dropouts(values: Floats, energy_kwh: Floats) -> Floats:
    """Readings of 0, after which it goes on from where it was, are blanks."""
    counting = np.flatnonzero(values > 0)
    if not len(counting):
        return energy_kwh
    after = np.searchsorted(counting, np.arange(len(values))).clip(max=len(counting) - 1)
    goes_on = values[counting[after]] >= values[counting[(after - 1).clip(min=0)]]
    is_far_from_0 = values[counting[after]] > _LEAP * np.median(
        abs(np.diff(values[counting])) if len(counting) > 1 else 0
    )
    return np.where((values == 0) & goes_on & is_far_from_0, np.nan, energy_kwh)
