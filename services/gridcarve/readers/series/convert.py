"""A file's numbers in the units of a study."""

from dataclasses import replace

import numpy as np

from gridcarve.arrays import Floats
from gridcarve.errors import InputError
from gridcarve.model.kinds import PLANTS
from gridcarve.readers.series import weather
from gridcarve.readers.series.columns import unit_of
from gridcarve.readers.series.file import Reading
from gridcarve.readers.series.registers import register_kw
from gridcarve.readers.series.units import Kind, words
from gridcarve.study.injections import MW_PER_UNIT
from gridcarve.v1.files_pb2 import EXPORTS_ADD, EXPORTS_SUBTRACT
from gridcarve.v1.series_pb2 import (
    LOAD_UNIT_KW,
    LOAD_UNIT_MW,
    LOAD_UNIT_PU,
    LOAD_UNIT_SHAPE,
    LOAD_UNIT_UNSPECIFIED,
    LoadUnit,
)

MAX_UNITLESS_LOAD = 2
MAX_OUTPUT = 1.5

_WEATHER: dict[str, tuple[Kind, ...]] = {"pv": ("irradiance",), "wind": ("speed",)}
_KINDS: dict[str, tuple[Kind, ...]] = {
    "load": ("share", "shape", "power", "energy"),
    **{plant.name: ("share", "power", "energy", *_WEATHER.get(plant.name, ())) for plant in PLANTS},
    "price": ("price",),
}


def convert(reading: Reading, role: str) -> tuple[Floats, LoadUnit.ValueType]:
    """Each row's mean over its step, and for a load its unit."""
    unit = reading.unit
    if unit.kind and unit.kind not in _KINDS[role]:
        remedy = f"Set `column` to another, or `unit` to one of: {', '.join(words(*_KINDS[role]))}."
        fault = "is no unit that gridcarve knows" if unit.kind == "unknown" else f"no {role} is"
        raise InputError.at(reading.file.place, f"{reading.label} is in {unit.symbol}, which {fault}. {remedy}")
    if role == "load":
        return _load(reading)
    return reading.values * unit.factor if role == "price" else _output(reading, role), LOAD_UNIT_UNSPECIFIED


def power_kw(reading: Reading) -> Floats:
    values = reading.values * reading.unit.factor
    if reading.unit.kind != "energy":
        return values
    if (rate_kw := register_kw(reading, values)) is not None:
        return rate_kw
    reading.file.note(f"{reading.label} is energy per step, and was turned into mean power.")
    return values * 60 / reading.timeline.lengths


def _load(reading: Reading) -> tuple[Floats, LoadUnit.ValueType]:
    """What a meter takes in, and as `exports` says, what it gives out."""
    values, unit = _own_load(reading)
    exports, generation = reading.other_channels()
    signs = {
        EXPORTS_SUBTRACT: dict.fromkeys(exports or generation, -1),
        EXPORTS_ADD: dict.fromkeys(exports, -1 if generation else 1) | dict.fromkeys(generation, 1),
    }.get(reading.keys.exports, {})
    if reading.keys.exports == EXPORTS_ADD and exports and not generation:
        reading.file.warn(
            "The export was added back, but that is not the gross load: the file has no generation, so it cannot "
            "tell what the site used of its own."
        )
    for column, sign in signs.items():
        other = reading.beside(column)
        given, own_unit = _own_load(other)
        if own_unit != unit and {own_unit, unit} != {LOAD_UNIT_KW, LOAD_UNIT_MW}:
            raise InputError.at(
                reading.file.place, f"{other.label} and {reading.label} need a unit each. Name both in the header."
            )
        values = values + sign * np.nan_to_num(abs(given)) * MW_PER_UNIT.get(own_unit, 1) / MW_PER_UNIT.get(unit, 1)
        reading.file.note(f"{other.label} was {'added to' if sign > 0 else 'subtracted from'} the load.")
    return values, unit


def _own_load(reading: Reading) -> tuple[Floats, LoadUnit.ValueType]:
    unit, values = reading.unit, reading.values
    if not unit.kind and np.nanmax(values) > MAX_UNITLESS_LOAD:
        raise InputError.at(
            reading.place(int(np.nanargmax(values))),
            f"{reading.label} peaks here at {np.nanmax(values):g} and has no unit. Set the load's `unit` to kW, MW, "
            "kWh or MWh if it is the feeder's total, to shape to scale its peak to the feeder's load, or to pu.",
        )
    if unit.kind == "shape":
        # Years whose files differ in unit or step still share one scale.
        stated = replace(reading, unit=unit_of(reading.file.table, reading.file.origin, reading.column))
        return power_kw(stated), LOAD_UNIT_SHAPE
    if unit.symbol == "MW":
        return values, LOAD_UNIT_MW
    if unit.kind in ("power", "energy"):
        return power_kw(reading), LOAD_UNIT_KW
    return values * unit.factor, LOAD_UNIT_PU if unit.kind else LOAD_UNIT_UNSPECIFIED


def _output(reading: Reading, role: str) -> Floats:
    file, keys, unit = reading.file, reading.keys, reading.unit
    if unit.kind in ("irradiance", "speed"):
        return weather.pv_output(reading) if role == "pv" else weather.wind_output(reading)
    capacity_kw = keys.capacity_kw or file.origin.capacity_kw
    values = reading.values * unit.factor
    if unit.kind in ("power", "energy") or (keys.capacity_kw and not unit.kind):
        if not capacity_kw or capacity_kw < 0:
            remedy = "Set `capacity_kw` to the plant's size, or `unit: pu` if it is output per unit installed."
            raise InputError.at(
                file.place, f"{reading.label} is in {unit.symbol}, from a plant of no stated size. {remedy}"
            )
        values = power_kw(reading) / capacity_kw
        file.note(f"{reading.label}, in {unit.symbol or 'kW'}, was divided by the plant's {capacity_kw:g} kW.")
    if (beyond := (values > MAX_OUTPUT) | (values < -0.05)).any():
        at = int(beyond.argmax())
        message = (
            f"{reading.label} gives {values[at]:g} MW per MW installed. Correct it, or set `unit` and `capacity_kw`."
        )
        raise InputError.at(reading.place(at), message)
    if (below := values < 0).any():
        first = reading.line(int(below.argmax()))
        file.note(f"{reading.label}: raised {below.sum()} small negative value(s) to 0, the first on line {first}.")
    return np.maximum(values, 0)
