"""The one clock of a year's series: local standard time, to which each is shifted."""

from datetime import UTC

from gridcarve.errors import InputError
from gridcarve.readers.series.calendar import year_of
from gridcarve.readers.series.file import Reading
from gridcarve.readers.series.stamps import DAY
from gridcarve.readers.series.timeline import given_zone
from gridcarve.readers.series.zones import offset_name, standard_offset


def _site_offset(reading: Reading) -> int | None:
    """The zone of the file's own site: as stated, unless its longitude rules that out."""
    stated = reading.timeline.local_offset
    if reading.site is None:
        return stated
    solar = 60 * round(reading.site[1] / 15)
    return solar if stated is None or _far_apart(stated, solar) else stated


def _far_apart(offset: int, other: int) -> bool:
    """No country's clocks are more than three hours off its sun."""
    return abs((offset - other + DAY // 2) % DAY - DAY // 2) > 180


def year_clock(readings: list[Reading], zone_name: str, place: str) -> int | None:
    """The offset from UTC of the year's standard time. None where it is unknown, and no series needs it."""
    load = readings[0].timeline
    if (zone := given_zone(place, zone_name)) and zone is not UTC:
        return standard_offset(zone, year_of(int(load.minutes[0])) if load.real_year else 2020)
    if stated := [reading.timeline.local_offset for reading in readings if reading.timeline.local_offset is not None]:
        return stated[0]
    in_utc = [reading.file for reading in readings if reading.timeline.offset is not None]
    if not in_utc:
        return None
    remedy = "Set the year's `time_zone` to the site's."
    if (offset := next((o for o in map(_site_offset, readings) if o is not None), None)) is not None:
        in_utc[0].warn(f"No file names the local zone: {offset_name(offset)} was taken from the longitude. {remedy}")
        return offset
    if len(in_utc) < len(readings):
        raise InputError.at(in_utc[0].place, f"this file is in UTC, and another of its year in local time. {remedy}")
    return 0


def shift_to(clock: int | None, reading: Reading, role: str) -> int:
    """The minutes to add to the reading's stamps. Weather from far away keeps its own local time, and so its noon."""
    offset, site, file = reading.timeline.offset, _site_offset(reading), reading.file
    if clock is None:
        return 0
    if role in ("pv", "wind") and site is not None and _far_apart(site, clock):
        file.warn(f"This site ({offset_name(site)}) is far from the year's ({offset_name(clock)}), and keeps its time.")
        clock = site
    elif offset is None and site not in (None, clock):
        file.warn(f"The stamps are taken to be in the year's {offset_name(clock)}. If not, set their `time_zone`.")
    if offset is None or offset == clock:
        return 0
    file.note(f"Moved from {offset_name(offset)} to {offset_name(clock)}.")
    return clock - offset
