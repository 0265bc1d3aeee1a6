"""What a download says of itself, above its table or by its columns."""

import re
from dataclasses import dataclass
from datetime import UTC, tzinfo

from gridcarve.readers.numbers import to_number
from gridcarve.readers.series.layout import Table
from gridcarve.readers.series.units import NO_UNIT, Unit, named, unit_in
from gridcarve.readers.series.zones import fixed_zone, parse_zone

_NUMBER = r"([-+]?\d{1,12}(?:[.,]\d+)?(?:e[-+]?\d\d?)?)"


@dataclass
class Origin:
    name: str = ""
    column: str = ""
    """A pattern for the name of the column that such a file is downloaded for."""
    role: str = ""
    """The series of a year which that column is."""
    unit: Unit = NO_UNIT
    capacity_kw: float | None = None
    zone: tzinfo | None = None
    """The stamps' zone."""
    local_zone: tzinfo | None = None
    """The site's zone."""
    standard_time: bool = False
    """The stamps are in the site's standard time, whichever zone that is."""
    ending: bool | None = None
    latitude: float | None = None
    longitude: float | None = None
    sampled_minutes: float | None = None
    """Where the weather is that of an instant: how long after its stamp."""
    wind_height_m: float = 10
    grouped: bool = False
    """The source never writes three decimals, so a mark before three digits separates thousands."""


def origin_of(table: Table) -> Origin:
    text = "\n".join(" ; ".join(row.cells) for row in table.above[:200])
    header = " ; ".join(table.header).lower()
    for recognise in (_pvwatts, _ninja, _pvgis, _nsrdb, _tmy3, _ieso, _entsoe):
        if origin := recognise(table, text, header):
            return origin
    unit = re.search(r"^\W*(?:units?|uom)\b(.*)", text, re.I | re.M)
    zone = re.search(r"^\W*time ?zone[ :;=]+([^;\n]+)", text, re.I | re.M)
    return Origin(
        unit=unit_in(unit[1]) if unit else NO_UNIT,
        zone=parse_zone(zone[1].strip()) if zone else None,
        latitude=_stated(text, r"\blatitude"),
        longitude=_stated(text, r"\blongitude"),
    )


def _stated(text: str, label: str) -> float | None:
    """The number after a label, as in "Latitude (DD): 43.65"."""
    match = re.search(rf"(?:{label})(?: ?\([^()\n]*\))*[\s:;\"=]+{_NUMBER}", text, re.I | re.M)
    return None if match is None else _number(match[1])


def _number(text: str) -> float | None:
    return to_number(text, "," if "," in text else ".")


def _zone(hours: float | None) -> tzinfo | None:
    return None if hours is None or abs(hours) > 14 else fixed_zone(60 * hours)


def _pvwatts(table: Table, text: str, header: str) -> Origin | None:
    if "ac system output" not in header:
        return None
    west, south = _stated(text, r"^long\w* \(deg w\)"), _stated(text, r"^lat\w* \(deg s\)")
    return Origin(
        "PVWatts",
        "ac system output",
        "pv",
        capacity_kw=_stated(text, "dc system size|dc rating"),
        standard_time=True,
        latitude=-south if south else _stated(text, "^lat(?:itude)?"),
        longitude=-west if west else _stated(text, "^long?(?:itude)?|^lng"),
    )


def _ninja(table: Table, text: str, header: str) -> Origin | None:
    if "renewables.ninja" not in text.lower() and not header.startswith("time ; local_time ; electricity"):
        return None
    product = re.search(r"renewables\.ninja (wind|solar|pv)", text, re.I)
    local, capacity_kw = re.search(r"local.time in ([\w/+-]+)", text, re.I), _stated(text, r"\bcapacity")
    stated = unit_in(" ".join(re.findall(r"(?:electricity|output) in (\w+)", text, re.I)))
    return Origin(
        "renewables.ninja",
        "electricity$|output$|national$",
        "" if product is None else "wind" if product[1].lower() == "wind" else "pv",
        unit=named("kW") if capacity_kw and not stated.kind else stated,
        capacity_kw=capacity_kw,
        zone=UTC,
        local_zone=parse_zone(local[1]) if local else None,
        latitude=_stated(text, r"\blat"),
        longitude=_stated(text, r"\blon"),
    )


def _pvgis(table: Table, text: str, header: str) -> Origin | None:
    if not re.search(r"\bg[bd]?\([hin]\)", header) and "radiation database" not in text.lower():
        return None
    offset_h = _stated(text, "irradiance time offset")
    return Origin(
        "PVGIS",
        "p$",
        "pv",
        unit=named("W"),
        capacity_kw=_stated(text, "nominal power of the pv system"),
        zone=UTC,
        ending=False,
        latitude=_stated(text, "^latitude"),
        longitude=_stated(text, "^longitude"),
        sampled_minutes=60 * (offset_h or 0),
    )


def _nsrdb(table: Table, text: str, header: str) -> Origin | None:
    """NSRDB's layout, which SAM shares: a row of names and a row of values above the table."""
    for names, values in zip(table.above, table.above[1:], strict=False):
        site = {name.lower(): cell for name, cell in zip(names.cells, values.cells, strict=False)}
        if {"latitude", "longitude", "time zone"} <= site.keys():
            hours, local_hours = _number(site["time zone"]), _number(site.get("local time zone", site["time zone"]))
            nsrdb = site.get("source", "").upper() == "NSRDB"
            return Origin(
                "NSRDB" if nsrdb else "SAM weather",
                role="pv",
                zone=_zone(hours),
                local_zone=_zone(local_hours),
                latitude=_number(site["latitude"]),
                longitude=_number(site["longitude"]),
                sampled_minutes=0 if "minute" in header and nsrdb else None,
                wind_height_m=2 if nsrdb else 10,
            )
    return None


def _tmy3(table: Table, text: str, header: str) -> Origin | None:
    if "ghi source" not in header or not table.above or len(site := table.above[-1].cells) < 6:
        return None
    hours, latitude, longitude = map(_number, site[3:6])
    return Origin("TMY3", role="pv", zone=_zone(hours), ending=True, latitude=latitude, longitude=longitude)


def _ieso(table: Table, text: str, header: str) -> Origin | None:
    if "ontario demand" not in header:
        return None
    return Origin("IESO", "ontario demand", "load", named("MW"), zone=fixed_zone(-300), grouped=True)


def _entsoe(table: Table, text: str, header: str) -> Origin | None:
    if "actual total load" in header:
        return Origin("ENTSO-E", "actual total load", "load", named("MW"), grouped=True)
    return Origin("ENTSO-E", "day-ahead (energy )?price", "price") if "mtu" in header and "price" in header else None
