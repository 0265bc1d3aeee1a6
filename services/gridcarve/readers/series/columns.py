"""Which column of a table holds a series, and in what unit."""

import re
from collections.abc import Iterable
from difflib import get_close_matches
from functools import lru_cache

from gridcarve.errors import InputError
from gridcarve.model.kinds import PLANTS
from gridcarve.readers.numbers import is_blank
from gridcarve.readers.series.channels import EXPORT, GENERATION, IMPORT, UNIT_COLUMN, is_a_rate
from gridcarve.readers.series.heading import Heading
from gridcarve.readers.series.layout import MAX_COLUMNS, Table, split_unit
from gridcarve.readers.series.origin import Origin
from gridcarve.readers.series.units import NO_UNIT, Unit, as_unit, named, unit_in
from gridcarve.study.wording import listed

ROLES = ("load", *(kind.name for kind in PLANTS), "price")

_WORDS = {
    "load": f"load|demand|usage|{IMPORT}|last$|(?<!generation )charge$|carga",
    "pv": "(?<![a-z])pv|solar|photovolt",
    "wind": "wind(?!ing|ow)|turbine|[eé]oli",
    "price": "price|tariff|lmp|lbmp|hoep|preis|prix|precio",
}
_OTHER = re.compile(
    r"forecast|residual|reactive|apparent|(?<![a-z])[km]?var?h?(?![a-z])|volt(?!aic)|current|power ?factor|"
    r"frequency|temp|direction|gust|chill|zenith|azimuth|angle|height|elevation|"
    rf"quality|flag|status|cost|duration|account|(?<![a-z])id(?![a-z])|^l(?:at|ong?)(?:itude)?$|{EXPORT}"
)
_MONEY_OR_LIMIT = re.compile("[$€£]|credit|revenue|earning|limit", re.I)
_QUANTITIES = {
    "ghi": r"ghi|g\(h\)|global horizontal(?: irradiance| radiation)?|shortwave radiation(?: instant)?|"
    "allsky sfc sw dwn",
    "dni": r"dni|gb\(n\)|beam(?: irradiance)?|direct normal(?: irradiance| radiation)?(?: instant)?|allsky sfc sw dni",
    "dhi": r"dhi|gd\(h\)|diffuse(?: horizontal)?(?: irradiance| radiation)?(?: instant)?|allsky sfc sw diff",
    "plane": r"g\(i\)|poa|plane of array irradiance|gti(?:fixedtilt)?|global tilted irradiance(?: instant)?",
    "plane_beam": r"gb\(i\)",
    "plane_sky": r"gd\(i\)",
    "plane_ground": r"gr\(i\)",
    "air": r"t2m|temp air|air ?temp|(?:ambient |air )?temperature(?: 2m)?|dry-bulb|tdry",
    "speed": r"ws ?\d+ ?m|wspd|wind ?speed(?: ?(?:at )?\d+(?:\.0)? ?m)?",
}
_WEATHER = re.compile("|".join(f"(?P<{quantity}>{names})" for quantity, names in _QUANTITIES.items()))


@lru_cache(maxsize=MAX_COLUMNS)
def bare(name: str) -> str:
    """A column's name without its unit, in lower case."""
    return " ".join(re.sub(r"(?<=.{2})\s*[(\[](?![hin]\)).*", "", name[:200]).replace("_", " ").lower().split())


def label(table: Table, column: int) -> str:
    return table.header[column] or f"column {column + 1}"


def weather_columns(table: Table) -> dict[str, int]:
    """The first column of each quantity of weather."""
    return {quantity: i for i in reversed(range(len(table.header))) if (quantity := quantity_of(table, i))}


def quantity_of(table: Table, column: int) -> str:
    """Of weather, if the column is any."""
    match = _WEATHER.fullmatch(bare(table.header[column]))
    return str(match.lastgroup) if match and table.kinds[column] == "number" else ""


def height_m(name: str) -> float | None:
    stated = re.search(r"(?<![\d.])([1-9]\d{0,2})(?:\.0)? ?m(?![a-z/])", name, re.I)
    return float(stated[1]) if stated else None


def named_columns(table: Table, text: str) -> list[int]:
    """Those that the `column` key names, with + between several."""
    is_one = "+" not in text or any(text.casefold() in (name.casefold(), bare(name)) for name in table.header)
    return [
        _named_column(table, name.strip())
        for name in ([text] if is_one else re.split(r" \+ " if " + " in text else r"\+", text))
    ]


def _named_column(table: Table, name: str) -> int:
    """By its whole name, by its name without the unit, or by its number."""
    wanted = " ".join(name.casefold().split())
    for matches in (
        [i for i, header in enumerate(table.header) if header == name],
        [i for i, header in enumerate(table.header) if header.casefold() == wanted],
        [i for i, header in enumerate(table.header) if bare(header) == wanted.replace("_", " ")],
        [i for i in range(len(table.header)) if wanted in (str(i + 1), f"column {i + 1}")],
    ):
        if len(matches) > 1:
            numbers = " or ".join(str(i + 1) for i in matches)
            raise InputError.at(table.sheet.place(), f"several columns are named {name!r}. Set `column` to {numbers}.")
        if matches:
            return matches[0]
    close = get_close_matches(name, table.header, 1)
    hint = (
        f"Did you mean {close[0]!r}?"
        if close
        else f"Set `column` to one of: {labels(table, range(len(table.header)))}."
    )
    raise InputError.at(table.sheet.place(), f"there is no column {name!r}. {hint}")


def labels(table: Table, columns: Iterable[int]) -> str:
    return listed([label(table, i) for i in columns])


def columns_for(table: Table, origin: Origin, values: list[int], role: str, hub_m: float = 0) -> list[int]:
    """The columns named for this role's series. A download's own counts even if empty, lest a neighbour stand in."""
    names, own = list(map(bare, table.header)), origin.column if origin.role in ("", role) else ""
    weather = weather_columns(table)
    if speeds := [i for i in values if quantity_of(table, i) == "speed"]:
        weather["speed"] = min(speeds, key=lambda i: abs((height_m(table.header[i]) or 0) - hub_m))
    quantities = {"pv": ("ghi", "plane", "plane_beam"), "wind": ("speed",)}.get(role, ())
    worded = [i for i in values if role_of(table.header[i]) == role and not quantity_of(table, i)]
    return (
        [i for i, name in enumerate(names) if own and re.match(own, name)]
        or [i for i in worded if names[i] == role]
        or worded
        or [weather[quantity] for quantity in quantities if quantity in weather][:1]
    )


def is_other(name: str) -> bool:
    """It is no series of power: a cost, say, or reactive power."""
    return bool(_OTHER.search(name[:200].lower()) or _MONEY_OR_LIMIT.search(name)) or role_of(name) == "price"


def role_of(name: str) -> str:
    """The role that a column's name speaks of. "Import price" is a price, and "PV delivered" is PV."""
    name, kind = name[:200].lower(), unit_in(name).kind
    if kind == "price":
        return "price"
    if kind == "energy" and re.search(rf"tariff ?\d|{IMPORT}|{EXPORT}", name):  # "Import tariff 1 (kWh)" is a register.
        name = name.replace("tariff", "")
    roles = (role for role in reversed(ROLES) if re.search(_WORDS.get(role, role), bare(name)))
    return "" if _OTHER.search(name) else next(roles, "")


def _is_identifier(table: Table, column: int) -> bool:
    """Such as a meter's number: the same long one in every row, without a unit."""
    cells, name = set(table.samples[column]), table.header[column]
    return len(cells) == 1 and bool(re.fullmatch(r"\d{5,}|.*E\+\d+", cells.pop())) and not unit_in(name).kind


def likely_columns(table: Table, origin: Origin, values: list[int], role: str, hub_m: float) -> list[int]:
    """For a role; with no role, for whichever the file is about."""
    place = table.sheet.place()
    if not values:
        raise InputError.at(place, "no column of numbers stands beside the times.")
    roles = [role] if role else [origin.role] if origin.role else ROLES
    likely = next(filter(None, (columns_for(table, origin, values, each, hub_m) for each in roles)), [])
    if not likely:
        if role and origin.role not in ("", role):
            raise InputError.at(place, f"this {origin.name} file holds no {role}. Name another file, or set `column`.")
        free = [i for i in values if not role_of(table.header[i]) and not quantity_of(table, i)]
        free = [i for i in free if role != "load" or not re.search(GENERATION, table.header[i], re.I)]
        free = [i for i in free if not _is_identifier(table, i)] or free
        likely = [i for i in free if not _OTHER.search(table.header[i].lower())] or (values if not role else [])
    return likely


def with_other_rates(table: Table, values: list[int], likely: list[int]) -> list[int]:
    """These columns, if each is a load at some rate, with any such as "Night (kWh)" that only names its rate."""
    header = table.header
    if not likely or not all(is_a_rate(header[i]) and role_of(header[i]) in ("", "load") for i in likely):
        return []
    rates = [i for i in values if is_a_rate(header[i]) and not role_of(header[i]) and not is_other(header[i])]
    return sorted({*likely, *(i for i in rates if not re.search(GENERATION, header[i], re.I))})


def which_column(table: Table, likely: list[int], values: list[int], role: str) -> InputError:
    what = f"the {role}" if role else "the series"
    problem = f"{len(likely)} columns may hold {what}" if likely else f"no column is named for {what}"
    several = " To add several, put + between them." * (len(likely) > 1 and role == "load")
    return InputError.at(
        table.sheet.place(), f"{problem}. Set `column` to one of: {labels(table, likely or values)}.{several}"
    )


def unit_of(table: Table, origin: Origin, column: int) -> Unit:
    """From the column's name or cells, from a column of units, or from what the file says above its table."""
    name = table.header[column]
    stated = [unit_in(name), *(as_unit(split_unit(cell)[1]) for cell in table.samples[column][:1])]
    stated.append(unit_in(Heading(table.above).legend(name)))
    if quantity := quantity_of(table, column):
        stated += [unit for unit in [origin.unit] if unit.kind == ("speed" if quantity == "speed" else "irradiance")]
        stated.append(NO_UNIT if quantity == "air" else named("m/s" if quantity == "speed" else "W/m2"))
    elif role_of(name) in ("", "load") or table.kinds.count("number") == 1:
        for i in (i for i, header in enumerate(table.header) if re.fullmatch(UNIT_COLUMN, bare(header))):
            if len(units := {cell.lower() for cell in table.cells(i) if not is_blank(cell)}) > 1:
                message = f"the rows are in several units ({', '.join(sorted(units)[:5])}). Set `only` to one of them."
                raise InputError.at(table.sheet.place(), message)
            stated += map(unit_in, units)
    if not origin.column or origin.role == "load" or re.match(origin.column, bare(name)):
        stated.append(origin.unit)
    return next((unit for unit in stated if unit.kind), NO_UNIT)
