"""The study's keys, as the protos declare them, and their defaults."""

from collections.abc import Sequence
from typing import Any

from google.protobuf.descriptor import FieldDescriptor
from google.protobuf.message import Message

from gridcarve.model.kinds import KINDS
from gridcarve.study.price_sets import PRICE_SETS
from gridcarve.v1 import key_pb2
from gridcarve.v1.series_pb2 import Year
from gridcarve.v1.study_pb2 import Study


def key_of(field: FieldDescriptor) -> key_pb2.Key:
    options: Any = field.GetOptions()
    return options.Extensions[key_pb2.key]


def with_defaults(study: Study) -> Study:
    """A copy of the study in which every key that has a default is set."""
    complete = Study()
    if study.prices in PRICE_SETS:
        complete.CopyFrom(PRICE_SETS[study.prices])
        for kind in (kind for kind in KINDS if not kind.is_offered(study)):
            complete.ClearField(kind.name)  # type: ignore[arg-type]
        complete.MergeFrom(study)
    else:
        complete.CopyFrom(study)  # which, unlike merging, makes no second copy on the way
    for message in (complete, *complete.years, *complete.test_years, *complete.outage.critical):
        _set_defaults(message)
    _name_years(complete.years, "year")
    _name_years(complete.test_years, "test year")
    return complete


def _name_years(years: Sequence[Year], word: str) -> None:
    """Results tell years apart by their names, so where several have none, each is named for its place."""
    taken = {year.name for year in years}
    unnamed = [(place, year) for place, year in enumerate(years, 1) if not year.name]
    for place, year in unnamed if len(unnamed) > 1 else ():
        year.name = f"{word} {place}"
        while year.name in taken:
            year.name += " (unnamed)"


def _set_defaults(message: Any) -> None:
    for field in message.DESCRIPTOR.fields:
        if field.is_repeated:
            continue
        value, key = getattr(message, field.name), key_of(field)
        if isinstance(value, Message):
            if field.containing_oneof is None or message.HasField(field.name):
                _set_defaults(value)
        elif key.HasField("preset") and (not message.HasField(field.name) or (field.enum_type and value == 0)):
            setattr(message, field.name, type(value)(key.preset))
