"""What a download says of itself, above its table or by its columns."""

import re
from dataclasses import dataclass, replace
from datetime import UTC, tzinfo

from gridcarve.readers.series.channels import UNIT_COLUMN
from gridcarve.readers.series.heading import Heading, number, zone_at
from gridcarve.readers.series.layout import Table
from gridcarve.readers.series.records import NEM12, SRW
from gridcarve.readers.series.units import NO_UNIT, Unit, named, unit_in
from gridcarve.readers.series.zones import fixed_zone, parse_zone

_ENDING = re.compile(r"end of (?:the |each )?(?:interval|period|hour)|(?:interval|period|hour).ending", re.I)


@dataclass
class Origin:
    name: str = ""
    column: str = ""
    """A pattern for the name of the column that such a file is downloaded for."""
    role: str = ""
    """The series of a year which that column is."""
    unit: Unit = NO_UNIT
    adds_up: bool = False
    """Several such columns are parts of one series."""
    capacity_kw: float | None = None
    zone: tzinfo | None = None
    """The stamps' zone."""
    local_zone: tzinfo | None = None
    """The site's zone."""
    standard_time: bool = False
    """The stamps are in the site's standard time, whichever zone that is."""
    ending: bool | None = None
    ending_columns: str = ""
    """A pattern for those whose stamps end their steps, where the others' do not."""
    latitude: float | None = None
    longitude: float | None = None
    sampled_minutes: float | None = None
    """Where the weather is that of an instant: how long after its stamp."""
    wind_height_m: float = 10
    grouped: bool = False
    """The source never writes three decimals, so a mark before three digits separates thousands."""


def origin_of(table: Table) -> Origin:
    above, header = Heading(table.above), " ; ".join(table.header).lower()
    for recognise in (_pvwatts, _ninja, _pvgis, _open_meteo, _nasa_power, _nsrdb, _tmy3, _ieso, _entsoe):
        if origin := recognise(table, above, header):
            return origin
    origin = _as_stated(table, above)
    if table.format == NEM12:
        return replace(origin, name=NEM12, column=r"e\w+ import", role="load", zone=zone_at(10), adds_up=True)
    return replace(origin, name=SRW, role="wind", standard_time=True) if table.format == SRW else origin


def _as_stated(table: Table, above: Heading) -> Origin:
    """By any file, in labels above its table. A column that never changes may also give the site."""

    def site(label: str, negative: str) -> float | None:
        columns = [set(table.samples[i]) for i, name in enumerate(table.header) if re.fullmatch(label, name, re.I)]
        constant = next((number(*cells) for cells in columns if len(cells) == 1), None)
        return constant if (stated := above.degrees(label, negative)) is None else stated

    return Origin(
        unit=_stated_unit(table, above),
        zone=above.zone("(?:data )?time ?zone|utc offset") or above.zone_in_words(),
        local_zone=above.zone("(?:site|local) time ?zone"),
        ending=True if _ENDING.search(above.about_the_clock()) else None,
        latitude=site(r"\blat(?:itude)?", "S"),
        longitude=site(r"\b(?:lon(?:g|gitude)?|lng)", "W"),
        wind_height_m=above.metres("(?:hub|measurement|anemometer|sensor) height|height above ground") or 10,
    )


def _stated_unit(table: Table, above: Heading) -> Unit:
    """Under a label such as "Unit". A title's unit counts only where there is one column that it can mean."""
    labelled = [*above.values(f"(?:measurement )?(?:{UNIT_COLUMN})"), *re.findall(r"(?im)^\W*units? (.*)", above.text)]
    in_title = above.title_unit() if table.kinds.count("number") == 1 else NO_UNIT
    return next((unit for unit in map(unit_in, labelled) if unit.kind), in_title)


def _open_meteo(table: Table, above: Heading, header: str) -> Origin | None:
    """Its stamps keep one offset all year. Light is the mean of the step before its stamp, and all else is sampled."""
    if (seconds := above.number("utc.offset.seconds")) is None:
        return None
    return replace(
        _as_stated(table, above),
        name="Open-Meteo",
        zone=zone_at(seconds / 3600),
        local_zone=above.zone("timezone"),
        ending=False,
        ending_columns=r".*(?:radiation|irradiance)(?!.instant)",
    )


def _nasa_power(table: Table, above: Heading, header: str) -> Origin | None:
    """Unless it says UTC, its clock is that of the sun, to the nearest hour."""
    if "nasa/power" not in above.text.lower():
        return None
    origin, in_utc = _as_stated(table, above), re.search(r"\bin UTC\b", above.text, re.I)
    zone = zone_at(0 if in_utc else None if origin.longitude is None else round(origin.longitude / 15))
    return replace(origin, name="NASA POWER", zone=zone, ending=False)


def _pvwatts(table: Table, above: Heading, header: str) -> Origin | None:
    if "ac system output" not in header:
        return None
    west, south = above.number(r"^long\w* \(deg w\)"), above.number(r"^lat\w* \(deg s\)")
    return Origin(
        "PVWatts",
        "ac system output",
        "pv",
        capacity_kw=above.number("dc system size|dc rating"),
        standard_time=True,
        latitude=-south if south else above.number("^lat(?:itude)?"),
        longitude=-west if west else above.number("^long?(?:itude)?|^lng"),
    )


def _ninja(table: Table, above: Heading, header: str) -> Origin | None:
    if "renewables.ninja" not in above.text.lower() and not header.startswith("time ; local_time ; electricity"):
        return None
    product = re.search(r"renewables\.ninja (wind|solar|pv)", above.text, re.I)
    local, capacity_kw = re.search(r"local.time in ([\w/+-]+)", above.text, re.I), above.number(r"\bcapacity")
    stated = unit_in(" ".join(re.findall(r"(?:electricity|output) in (\w+)", above.text, re.I)))
    return Origin(
        "renewables.ninja",
        "electricity$|output$|national$",
        "" if product is None else "wind" if product[1].lower() == "wind" else "pv",
        unit=named("kW") if capacity_kw and not stated.kind else stated,
        capacity_kw=capacity_kw,
        zone=UTC,
        local_zone=parse_zone(local[1]) if local else None,
        latitude=above.number(r"\blat"),
        longitude=above.number(r"\blon"),
    )


def _pvgis(table: Table, above: Heading, header: str) -> Origin | None:
    if not re.search(r"\bg[bd]?\([hin]\)", header) and "radiation database" not in above.text.lower():
        return None
    offset_h = above.number("irradiance time offset")
    return Origin(
        "PVGIS",
        "p$",
        "pv",
        unit=named("W"),
        capacity_kw=above.number("nominal power of the pv system"),
        zone=UTC,
        ending=False,
        latitude=above.number("^latitude"),
        longitude=above.number("^longitude"),
        sampled_minutes=60 * (offset_h or 0),
    )


def _nsrdb(table: Table, above: Heading, header: str) -> Origin | None:
    """NSRDB's layout, which SAM shares: a row of names and a row of values above the table."""
    for names, values in zip(table.above, table.above[1:], strict=False):
        site = {name.lower(): cell for name, cell in zip(names.cells, values.cells, strict=False)}
        if {"latitude", "longitude", "time zone"} <= site.keys():
            hours, local_hours = number(site["time zone"]), number(site.get("local time zone", site["time zone"]))
            nsrdb = site.get("source", "").upper() == "NSRDB"
            return Origin(
                "NSRDB" if nsrdb else "SAM weather",
                role="pv",
                zone=zone_at(hours),
                local_zone=zone_at(local_hours),
                latitude=number(site["latitude"]),
                longitude=number(site["longitude"]),
                sampled_minutes=0 if "minute" in header and nsrdb else None,
                wind_height_m=2 if nsrdb else 10,
            )
    return None


def _tmy3(table: Table, above: Heading, header: str) -> Origin | None:
    if "ghi source" not in header or not table.above or len(site := table.above[-1].cells) < 6:
        return None
    hours, latitude, longitude = map(number, site[3:6])
    return Origin("TMY3", role="pv", zone=zone_at(hours), ending=True, latitude=latitude, longitude=longitude)


def _ieso(table: Table, above: Heading, header: str) -> Origin | None:
    if "ontario demand" not in header:
        return None
    return Origin("IESO", "ontario demand", "load", named("MW"), zone=fixed_zone(-300), grouped=True)


def _entsoe(table: Table, above: Heading, header: str) -> Origin | None:
    if "actual total load" in header:
        return Origin("ENTSO-E", "actual total load", "load", named("MW"), grouped=True)
    return Origin("ENTSO-E", "day-ahead (energy )?price", "price") if "mtu" in header and "price" in header else None
