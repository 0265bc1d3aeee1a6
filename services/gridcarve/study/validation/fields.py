"""Rules for one field at a time. Ranges come from the `(key)` options in the protos."""

import math
from collections.abc import Callable, Iterator
from functools import cache
from typing import Any

from google.protobuf.descriptor import FieldDescriptor
from google.protobuf.message import Message
from google.protobuf.unknown_fields import UnknownFieldSet

from gridcarve.errors import Fault
from gridcarve.study.keys import key_of
from gridcarve.study.wording import enum_word
from gridcarve.v1.key_pb2 import Key

# Beyond these the solvers take a number for infinity, or for zero.
LARGEST = 1e12
_SMALLEST = 1e-9
_LONGEST_TEXT = 1000

# The feeder's data are not study keys, so they carry no option.
_FEEDER_RANGES = {
    "Feeder.base_mva": Key(min=1e-6, max=1e6),
    "Bus.base_kv": Key(min=0),
    "Branch.tap_ratio": Key(min=0.1, max=10),
    "Branch.rating_mva": Key(min=0),
    "Bus.customers": Key(min=0),
    "Branch.length_km": Key(min=0),
    "Branch.faults_per_year": Key(min=0),
    "Branch.repair_hours": Key(min=0, max=8760),
    "Source.v_pu": Key(min=0.5, max=1.5),
    "Generation.p_mw": Key(min=0),
    "Generation.installed_mw": Key(min=0),
    "Generation.v_pu": Key(min=0.5, max=1.5),
    "ExistingBattery.energy_mwh": Key(above=0),
    "ExistingBattery.converter_mw": Key(above=0),
    "Terminal.mva_per_amp": Key(min=0),
    "LoadWiring.nominal_kv": Key(min=0),
    "VoltageModel.v_low_pu": Key(min=0),
    "VoltageModel.v_max_pu": Key(min=0),
    "PowerTerm.exponent": Key(min=-10, max=10),
    "Regulator.tap": Key(min=0.1, max=10),
    "Regulator.min_tap": Key(min=0.1, max=10),
    "Regulator.max_tap": Key(min=0.1, max=10),
    "Regulator.tap_step": Key(min=1e-6),
    "RegulatorSetting.band_volts": Key(min=0),
}

_Rule = Callable[[Any], str | None]


def unknown_fields(message: Message, path: str) -> Iterator[Fault]:
    """A later version's, which must not be passed over."""
    if len(unknown := UnknownFieldSet(message)):
        number = unknown[0].field_number
        yield Fault(path, f"this version has no field number {number}. Leave it out, or upgrade gridcarve.")


def faults(message: Message, path: str, skip: str = "") -> Iterator[Fault]:
    yield from unknown_fields(message, path or "study")
    prefix = f"{path}." if path else ""
    for field, value in message.ListFields():
        if field.name == skip:
            continue
        if field.message_type is None:
            if not field.is_repeated and (wrong := _rule(field)(value)):
                yield Fault(prefix + field.name, wrong)
        elif field.is_repeated:
            for i, item in enumerate(value):
                yield from faults(item, f"{prefix}{field.name}[{i}]")
        else:
            yield from faults(value, prefix + field.name)


@cache
def _rule(field: FieldDescriptor) -> _Rule:
    if field.enum_type:
        known = field.enum_type.values_by_number
        words = ", ".join(enum_word(field, number) for number in known if number)
        return lambda number: None if number in known else f"{number} is not a known value. Give one of {words}."
    if field.type == field.TYPE_STRING:
        return lambda text: f"is over {_LONGEST_TEXT} characters. Shorten it." if len(text) > _LONGEST_TEXT else None
    return _range_rule(_FEEDER_RANGES.get(field.full_name.removeprefix("gridcarve.v1.")) or key_of(field))


def _range_rule(key: Key) -> _Rule:
    low, high = key.min if key.HasField("min") else -LARGEST, key.max if key.HasField("max") else LARGEST
    low_text = f"at least {low:g}"
    if key.HasField("above"):
        low, low_text = key.above + _SMALLEST, f"above {key.above:g}, by {_SMALLEST:g} or more"
    hint = " It is a share: write 0.06 for 6 %." if high == 1 else ""

    def rule(value: float) -> str | None:
        if low <= value <= high:
            return None
        if not math.isfinite(value):
            return f"is {value}, but must be a finite number."
        if value < low:
            return f"is {value:.12g}, but must be {low_text}."
        return f"is {value:.12g}, but must be at most {high:g}.{hint}"

    return rule
