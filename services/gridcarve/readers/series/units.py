"""The units of series, and how files spell them.

A name is cut into words, in which a fraction such as W m-2 or ct. per kWh is one word. A word is a unit as a whole,
or it is none. General libraries of units know neither currencies nor where in a header the unit is.
"""

import re
from itertools import pairwise
from typing import Literal, NamedTuple

from gridcarve.v1 import files_pb2

Kind = Literal["", "unknown", "share", "shape", "power", "energy", "price", "irradiance", "speed"]


class Unit(NamedTuple):
    symbol: str
    kind: Kind
    factor: float = 1
    """To p.u., kW, kWh, a price per MWh, W/m2 or m/s."""
    spelling: str = ""
    is_per_step: bool = False
    """For light that is given as its sum over a step. The factor is then to Wh/m2."""


NO_UNIT = Unit("", "")

_MAJOR = (
    r"(?!k)[a-z]{0,2}[$€£¥₹]|euros?|dollars?|pounds?|kr|fr|zł|usd|eur|gbp|cad|aud|nzd|chf|sek|nok|dkk|pln|czk|huf|ron|bgn|"
    "try|jpy|cny|rmb|krw|inr|rs|brl|mxn|clp|cop|zar|sgd|php|twd|hkd|thb|myr|idr|vnd|pkr|bdt|lkr|npr|aed|sar|ils|egp|"
    "mad|ngn|kes|ghs|tzs|ugx|etb|xof|xaf|ars|pen|isk|rsd|uah|rub|yen|yuan|kč|lei|円|元|원"
)
_MINOR = (
    r"(?:us|au|ca|nz|eur|euro|[$€])?(?:c|cts?|cents?|¢)(?:[$€]|eur|usd)?|centimes?|p|pence|rp|rappen|snt|[oöø]re|gr"
)
_CENTS = "(?:euro?)?(?:cts?|cents?)|¢|pence"
"""Those of the hundredths that cannot be taken for any other word."""
_PRICE = "(?:unit)?price|preis|prix|precio|rate|tariff|cost"
_OF_A_STEP = r"(?:/(?:interval|period|step|\d+min))?"
_ELECTRIC = "(?:ac|dc|el?)?"
_PREFIXES = {"g": 1e6, "m": 1e3, "k": 1, "": 1e-3}

_UNITS = {
    "pu": Unit("pu", "share", 1, r"pu|([km]?w)h?/\1(?:p|dc)?"),
    "cents_per_kwh": Unit("cents/kWh", "price", 10, f"(?:{_MINOR})/kwh|ct?kwh"),
    "per_kwh": Unit("per kWh", "price", 1e3, f"(?:{_MAJOR}|{_PRICE})?/kwh"),
    "per_mwh": Unit("per MWh", "price", 1, f"(?:{_MAJOR}|{_PRICE})?/mwh"),
    "kw_per_m2": Unit("kW/m2", "irradiance", 1e3, "kw/m2|kwh/m2/h"),
    "w_per_m2": Unit("W/m2", "irradiance", 1, "w/m2|wh/m2/h"),
    "mj_per_m2_h": Unit("MJ/m2/h", "irradiance", 1e6 / 3600, "mj(?:/m2)?/h"),
    "wh_per_m2": Unit("Wh/m2", "irradiance", 1, "wh/m2", is_per_step=True),
    "kwh_per_m2": Unit("kWh/m2", "irradiance", 1e3, "kwh/m2", is_per_step=True),
    "j_per_m2": Unit("J/m2", "irradiance", 1 / 3600, "j/m2", is_per_step=True),
    "kj_per_m2": Unit("kJ/m2", "irradiance", 1e3 / 3600, "kj/m2", is_per_step=True),
    "mj_per_m2": Unit("MJ/m2", "irradiance", 1e6 / 3600, "mj/m2", is_per_step=True),
    "j_per_cm2": Unit("J/cm2", "irradiance", 1e4 / 3600, "j/cm2", is_per_step=True),
    "m_per_s": Unit("m/s", "speed", 1, "m/s"),
    "km_per_h": Unit("km/h", "speed", 1 / 3.6, "km/h|kph|kmh"),
    "mph": Unit("mph", "speed", 0.44704, "mph|mp/h|mi(?:les)?/h"),
    "knots": Unit("knots", "speed", 0.514444, "knots?|kn|kts?"),
    **{
        f"{prefix}wh": Unit(
            f"{prefix.upper().replace('K', 'k')}Wh", "energy", factor, f"{prefix}wh{_ELECTRIC}{_OF_A_STEP}"
        )
        for prefix, factor in _PREFIXES.items()
    },
    **{
        f"{prefix}w": Unit(
            f"{prefix.upper().replace('K', 'k')}W", "power", factor, f"{prefix}w{_ELECTRIC}|{prefix}wh/h"
        )
        for prefix, factor in _PREFIXES.items()
    },
    "percent": Unit("%", "share", 0.01, "%|percent"),
    "shape": Unit("shape", "shape", 1, "shape"),
}
# In order, on text in lower case.
_RESPELLINGS = (
    (r"\^|\*\*", ""),
    (r"(?<![a-z])p\.u\.?|per unit", "pu"),
    ("giga(?=watt)", "g"),
    ("mega(?=watt)", "m"),
    ("kilo(?=watt)", "k"),
    (r"(?<![a-z])([gmk]?)watts?", r"\1w"),
    (r"(?<![a-z])([gmk]?w)[ ·.*-]?(?:hours?|hr|h)(?![a-z]|-1)", r"\1h"),
    (r"(?<![a-z])(?:sq\.?|square) ?m(?:et(?:er|re)s?)?\b", "m2"),
    (r"(?<![a-z])kilomet(?:er|re)s(?= per|/)", "km"),
    (r"(?<![a-z])met(?:er|re)s(?= per|/)", "m"),
    (r"[ ·.*]?(c?m)-2", r"/\g<1>2"),
    (r"(?<=[ ·.*m])(s|hr?|d|day|a|yr|[km]wh)-1", r"/\1"),
    (r"\.? ?/ ?|\.?(?:^| )(?:per|pro|par|por) ", "/"),
    (r"/(?:hr|hour)\b", "/h"),
    (r"/sec(?:ond)?\b", "/s"),
    (r"(?<=\d) min\b", "min"),
    # Names such as ghi_w_m2 and price_eur_mwh have lost their stroke.
    (r"(?<![a-z])(k?wh?|[km]?j) ?(c?m2)", r"\1/\2"),
    (r"(?<![a-z\d])(m|km) (s|h)\b", r"\1/\2"),
    (rf"(?<![a-z])({_MAJOR}|{_MINOR.replace('|p|', '|')}) ([km]wh)\b", r"\1/\2"),
)
_PART_OF_A_UNIT = re.compile(r"[gmk]?wh?p?|[km]?j|c?m2|ft2?|[ck]?m|mi|btu")
_FOREIGN_UNIT = re.compile(rf"[km]vah?|langleys?|ly|beaufort|bft|therms?|m?m?btu|{_CENTS}")
_SCALED = re.compile(r"(?<![\w.,])(?:0[.,]0*1|1?[ ,']?000s?|10\^-?\d|1e-?\d|thousands?)(?![\d.,])|\b[x*] ?10+\b")
"""As in "1000 kWh", "kW x 10" or "0.1 m/s"."""
_SIGNS = str.maketrans("_²¹⁻\N{MINUS SIGN}⋅", " 21--·")


def named(symbol: str) -> Unit:
    return next(unit for unit in _UNITS.values() if unit.symbol == symbol)


def given(unit: files_pb2.Unit.ValueType) -> Unit:
    """The unit that a study's `unit` key names."""
    return _UNITS.get(files_pb2.Unit.Name(unit).removeprefix("UNIT_").lower(), NO_UNIT)


def unit_in(text: str) -> Unit:
    """The unit in a name such as "Load (kW)" or "load_kw". In "200 kW plant (W)", it is the one in brackets."""
    text = text[:200].lower()
    outside = re.sub(r"\b\d+(?:\.\d+)? ?[kmg]w\b|[()\[\]]", " ", text.replace("_", " "))
    brackets = re.findall(r"[(\[]([^()\[\]]*)[)\]]", text)
    for part in brackets:
        if (unit := _first_unit(part, text)).kind:
            return Unit(part, "unknown") if _SCALED.search(part) else unit
    if (unit := _first_unit(outside, text)).kind:
        return unit
    return next((Unit(part, "unknown") for part in brackets if _FOREIGN_UNIT.fullmatch(part)), NO_UNIT)


def _first_unit(part: str, name: str) -> Unit:
    """In one part of a name. A price per kWh is in cents if any part of the name says so."""
    words = _words(part)
    for word, following in pairwise([*words, ""]):
        if word == "w" and following:  # as in "W side"
            continue
        is_in_pence = word == "p" and following == "kwh" and re.search(_PRICE, name)  # as in "price_p_kwh"
        unit = _as_one("p/kwh" if is_in_pence else word)
        if unit is _UNITS["per_kwh"]:
            names_a_currency = re.fullmatch(f"(?:{_MAJOR})/kwh", word)
            if any(re.fullmatch(_CENTS if names_a_currency else _MINOR, other) for other in _words(name)):
                return _UNITS["cents_per_kwh"]
        if unit.kind:
            return unit
    return NO_UNIT


def as_unit(text: str) -> Unit:
    """The known unit that the whole text is."""
    words = _words(text.lower())
    return _known(words[0]) if len(words) == 1 else NO_UNIT


def _words(text: str) -> list[str]:
    text = " ".join(text[:200].translate(_SIGNS).split())
    for pattern, spelling in _RESPELLINGS:
        text = re.sub(pattern, spelling, text)
    return re.findall(r"%|[\w/$€£¥₹¢·*]+", text)


def _known(word: str) -> Unit:
    return next((unit for unit in _UNITS.values() if re.fullmatch(unit.spelling, word)), NO_UNIT)


def _as_one(word: str) -> Unit:
    """A fraction with a unit's part in it that is not known as a whole is an unknown unit."""
    above, _, below = word.partition("/")
    if (unit := _known(word)).kind:
        return unit
    is_a_name = above.isalpha() and not _PART_OF_A_UNIT.fullmatch(above) and not re.fullmatch(_MAJOR, above)
    if is_a_name and (_known(below).kind == "power" or re.fullmatch("e|load|energ.*|consum.*|usage|verbrauch", above)):
        return _known(below)  # as in "Load / kW"
    parts = re.split("[/·*]", word)
    return Unit(word, "unknown") if len(parts) > 1 and any(map(_PART_OF_A_UNIT.fullmatch, parts)) else NO_UNIT


def words(*kinds: Kind) -> list[str]:
    """The values of the `unit` key, as people write them: all, or those of some kinds."""
    keys = [name.removeprefix("UNIT_").lower() for name in files_pb2.Unit.keys()[1:]]
    units = [(key, _UNITS[key]) for key in keys if not kinds or _UNITS[key].kind in kinds]
    return [unit.symbol if unit.symbol.lower() == key else key for key, unit in units]
