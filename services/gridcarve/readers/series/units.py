"""The units of series, and how files spell them."""

import re
from typing import Literal, NamedTuple

from gridcarve.v1 import files_pb2

Kind = Literal["", "share", "shape", "power", "energy", "price", "irradiance", "speed"]


class Unit(NamedTuple):
    symbol: str
    kind: Kind
    factor: float = 1
    """To p.u., kW, kWh, a price per MWh, W/m2 or m/s."""
    spelling: str = ""


NO_UNIT = Unit("", "")

# A unit stands before those that are a part of it.
_UNITS = {
    "pu": Unit("pu", "share", 1, r"p\.?u\.?|per unit|([km]?w)h? ?(?:/|per) ?\1(?:p|dc)?"),
    "cents_per_kwh": Unit("cents/kWh", "price", 10, r"(?:c|ct|cents?|¢|p|pence) ?(?:/|per) ?kwh"),
    "per_kwh": Unit("per kWh", "price", 1e3, r"(?:[a-z]{3}|[$€£])? ?(?:/|per) ?kwh"),
    "per_mwh": Unit("per MWh", "price", 1, r"(?:[a-z]{3}|[$€£])? ?(?:/|per) ?mwh"),
    "kw_per_m2": Unit("kW/m2", "irradiance", 1e3, r"kwh? ?/ ?m\^?[2²]"),
    "w_per_m2": Unit("W/m2", "irradiance", 1, r"wh? ?/ ?m\^?[2²]"),
    "m_per_s": Unit("m/s", "speed", 1, "m/s"),
    "km_per_h": Unit("km/h", "speed", 1 / 3.6, "km/h|kph"),
    "mph": Unit("mph", "speed", 0.44704, "mph"),
    "knots": Unit("knots", "speed", 0.514444, "knots|kn|kts?"),
    "gwh": Unit("GWh", "energy", 1e6, "gwh"),
    "mwh": Unit("MWh", "energy", 1e3, "mwh|megawatt.?hours?"),
    "kwh": Unit("kWh", "energy", 1, "kw[ ·-]?h|kilowatt.?hours?"),
    "wh": Unit("Wh", "energy", 1e-3, "wh|watt.?hours?"),
    "gw": Unit("GW", "power", 1e6, "gw"),
    "mw": Unit("MW", "power", 1e3, "mw|megawatts?"),
    "kw": Unit("kW", "power", 1, "kw|kilowatts?"),
    "w": Unit("W", "power", 1e-3, r"(?<=[(\[])w|(?<= )w$|^w$|watts?"),
    "percent": Unit("%", "share", 0.01, "%|percent"),
    "shape": Unit("shape", "shape", 1, "shape"),
}


def named(symbol: str) -> Unit:
    return next(unit for unit in _UNITS.values() if unit.symbol == symbol)


def given(unit: files_pb2.Unit.ValueType) -> Unit:
    """The unit that a study's `unit` key names."""
    return _UNITS.get(files_pb2.Unit.Name(unit).removeprefix("UNIT_").lower(), NO_UNIT)


def unit_in(text: str) -> Unit:
    """The unit in a name such as "Load (kW)" or "load_kw". In "200 kW plant (W)", it is the one in brackets."""
    text = text[:200].replace("_", " ").lower()
    for part in (*re.findall(r"[(\[][^()\[\]]*[)\]]", text), re.sub(r"\b\d+(?:\.\d+)? ?[kmg]w\b", "", text)):
        for unit in _UNITS.values():
            if re.search(rf"(?<![a-z])(?:{unit.spelling})(?![a-z])", part):
                return unit
    return NO_UNIT


def as_unit(text: str) -> Unit:
    """The unit that the whole text is."""
    text = text.strip("()[] ").replace("_", " ").lower()
    return next((unit for unit in _UNITS.values() if re.fullmatch(unit.spelling, text)), NO_UNIT)


def words(*kinds: Kind) -> list[str]:
    """The values of the `unit` key, as people write them: all, or those of some kinds."""
    keys = [name.removeprefix("UNIT_").lower() for name in files_pb2.Unit.keys()[1:]]
    units = [(key, _UNITS[key]) for key in keys if not kinds or _UNITS[key].kind in kinds]
    return [unit.symbol if unit.symbol.lower() == key else key for key, unit in units]
