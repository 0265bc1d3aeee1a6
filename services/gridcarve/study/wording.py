"""How messages about a study name its parts."""

import re
from collections.abc import Collection, Iterable, Iterator
from operator import attrgetter

from google.protobuf.descriptor import FieldDescriptor

from gridcarve.errors import Fault, InputError
from gridcarve.v1.series_pb2 import Year
from gridcarve.v1.study_pb2 import Study


def refuse(study: Study, faults: Iterable[Fault]) -> None:
    """Raise these faults, if any. A path gains the id of the item that it passes: `feeder.buses[6].load_mw ("7")`."""
    if named := [fault._replace(place=_with_id(study, fault.place)) for fault in faults]:
        raise InputError(*named)


def _with_id(study: Study, place: str) -> str:
    if not (match := re.match(r"([\w.]+)\[(\d+)\]", place)):
        return place
    item = attrgetter(match[1])(study)[int(match[2])]
    name = getattr(item, "id", "") or getattr(item, "name", "")
    return f'{place} ("{name[:80]}")' if name else place


def year_paths(study: Study) -> Iterator[tuple[str, Year]]:
    """The years and the test years, each with its path."""
    for key, years in (("years", study.years), ("test_years", study.test_years)):
        for position, year in enumerate(years):
            yield f"{key}[{position}]", year


def listed(names: Collection[str], most: int = 10) -> str:
    shown = ", ".join(list(names)[:most])
    return shown if len(names) <= most else f"{shown} and {len(names) - most:,} more"


def enum_word(field: FieldDescriptor, number: int) -> str:
    """An enum's value as a study file spells it: `cooperative` for MODE_COOPERATIVE."""
    assert field.enum_type
    values = field.enum_type.values_by_number
    return values[number].name.removeprefix(values[0].name.removesuffix("UNSPECIFIED")).lower()


def named_microgrids(study: Study) -> list[tuple[str, str]]:
    """Each key that names a microgrid, and the name."""
    uses = [(f"sizing.limits[{i}]", limit.microgrid) for i, limit in enumerate(study.sizing.limits)]
    uses += [(f"outage.critical[{i}]", own.microgrid) for i, own in enumerate(study.outage.critical)]
    for path, year in year_paths(study):
        uses += [(f"{path}.own_loads[{i}]", own.microgrid) for i, own in enumerate(year.own_loads)]
    return [(f"{place}.microgrid", name) for place, name in uses if name]
