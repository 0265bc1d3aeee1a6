"""Which buses may take each kind of equipment [43], and how much of it."""

import math
from typing import Any, NamedTuple

from gridcarve.v1.clustering_pb2 import Microgrid
from gridcarve.v1.study_pb2 import Study

FIELDS = {
    "pv": ("pv_mw", "pv_converter_mw"),
    "wind": ("wind_mw", "wind_converter_mw"),
    "battery": ("battery_mwh", "battery_converter_mw"),
    "generator": ("generator_mw", "generator_mw"),
    "compensator": ("var_mvar", "var_mvar"),
}
"""Each kind's two fields of a Capacity: its size, and the most power that it can pass."""


class Sites(NamedTuple):
    caps: dict[str, tuple[float, ...]]
    """By FIELDS, for each bus that may be used."""
    most: int
    """How many of them may be used together."""
    fixed: bool


def allowed_sites(study: Study, microgrid: Microgrid, kind: str) -> Sites:
    settings = study.allocation
    fixed = set(getattr(settings.sites, kind)).intersection(microgrid.buses)
    buses = (fixed or set(microgrid.buses)).difference(settings.forbidden_buses)
    buses.difference_update(bus.id for bus in study.feeder.buses if bus.internal)
    if kind == "wind" and study.wind.buses:
        buses.intersection_update(study.wind.buses)
    caps: dict[str, tuple[float, ...]] = {bus: (math.inf, math.inf) for bus in microgrid.buses if bus in buses}
    for limit in settings.bus_limits:
        if limit.bus in caps:
            caps[limit.bus] = tuple(map(min, caps[limit.bus], (bound(limit.max, field) for field in FIELDS[kind])))
    caps = {bus: room for bus, room in caps.items() if min(room) > 0}
    return Sites(caps, len(caps) if fixed else min(len(caps), settings.max_sites), bool(fixed))


def bound(bounds: Any, field: str, otherwise: float = math.inf) -> float:
    """A field of a CapacityBound, if it is set."""
    return getattr(bounds, field) if bounds.HasField(field) else otherwise
