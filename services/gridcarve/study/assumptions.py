"""The start of a plan: all that is needed to make it again."""

from collections.abc import Iterator
from typing import Any

from google.protobuf.descriptor import FieldDescriptor

from gridcarve import __version__
from gridcarve.study.idle_keys import idle_keys
from gridcarve.study.keys import key_of, with_defaults
from gridcarve.study.tariff_words import tariff_lines
from gridcarve.study.unit_warnings import unit_warnings
from gridcarve.study.wording import enum_word
from gridcarve.v1.plan_pb2 import Assumption, Plan
from gridcarve.v1.series_pb2 import Series
from gridcarve.v1.study_pb2 import Study
from gridcarve.v1.tariff_pb2 import Tariff

FORMAT_VERSION = 1


def new_plan(study: Study) -> Plan:
    complete = with_defaults(study)
    of_files = (f"{file.path}: {warning}" for file in study.inputs for warning in file.warnings)
    return Plan(
        format_version=FORMAT_VERSION,
        gridcarve_version=__version__,
        name=study.name or study.feeder.name,
        mode=complete.mode,
        assumptions=_assumptions(study, complete, "", sparse=False),
        inputs=study.inputs,
        warnings=[*dict.fromkeys(of_files), *unit_warnings(study), *idle_keys(study)],
    )


def _assumptions(given: Any, complete: Any, prefix: str, sparse: bool) -> Iterator[Assumption]:
    """One for each key. Within the items of a list, `sparse` leaves out the keys that have no value."""
    for field in complete.DESCRIPTOR.fields:
        path, value, key = prefix + field.name, getattr(complete, field.name), key_of(field)
        is_set = bool(value) if field.is_repeated or not field.has_presence else complete.HasField(field.name)
        if isinstance(value, Series):
            if value.values and field.name == "load":
                unit = enum_word(Series.DESCRIPTOR.fields_by_name["unit"], value.unit) if value.unit else "pu"
                yield Assumption(key=f"{path}.unit", value=unit, given=bool(value.unit))
        elif isinstance(value, Tariff) and is_set:
            yield from (Assumption(key=f"{path}.{name}", value=text, given=True) for name, text in tariff_lines(value))
        elif field.message_type and not field.is_repeated and (is_set or not field.containing_oneof):
            yield from _assumptions(getattr(given, field.name), value, f"{path}.", sparse)
        elif not key.help or path == "name" or (sparse and not is_set):
            continue
        elif field.message_type and is_set:
            for i, (item, completed) in enumerate(zip(getattr(given, field.name), value, strict=True)):
                yield from _item(item, completed, f"{path}[{i}]")
        elif is_set:
            stated = (not field.has_presence or given.HasField(field.name)) and getattr(given, field.name) == value
            yield Assumption(key=path, value=_text(field, value), unit=key.unit, given=stated)
        else:
            yield Assumption(key=path, value="not set")


def _item(given: Any, complete: Any, path: str) -> Iterator[Assumption]:
    if hasattr(given, "from_bus"):
        yield Assumption(key=path, value=f"{given.from_bus}, {given.to_bus}", given=True)
    else:
        yield from _assumptions(given, complete, f"{path}.", sparse=True)


def _text(field: FieldDescriptor, value: Any) -> str:
    if field.is_repeated:
        return ", ".join(value)
    if field.enum_type:
        return enum_word(field, value)
    return str(value).lower().removesuffix(".0") if isinstance(value, bool | float) else str(value)
