"""A bus's id, without what a spreadsheet or a typist may vary: letter case, and 7.0 for 7."""

import re
from collections import Counter
from typing import Any

from gridcarve.readers.keys import keys_of
from gridcarve.v1.allocation_pb2 import FixedSites
from gridcarve.v1.study_pb2 import Study

_BUS_KEYS = "bus", "buses", "from_bus", "to_bus", "forbidden_buses"


def plain(text: str) -> str:
    return re.sub(r"^(\d+)[.,]0+$", r"\1", text).casefold()


def respell_buses(study: Study) -> None:
    """Spell each bus that a key names as the feeder does, where only one can be meant."""
    uses = Counter(plain(bus.id) for bus in study.feeder.buses)
    _respell(study, {plain(bus.id): bus.id for bus in study.feeder.buses if uses[plain(bus.id)] == 1})


def _respell(message: Any, spellings: dict[str, str]) -> None:
    for field, value in message.ListFields():
        if field.message_type and field.name in keys_of(message.DESCRIPTOR):
            for inner in value if field.is_repeated else [value]:
                _respell(inner, spellings)
        elif not field.message_type and (field.name in _BUS_KEYS or isinstance(message, FixedSites)):
            if field.is_repeated:
                value[:] = [spellings.get(plain(bus), bus) for bus in value]
            else:
                setattr(message, field.name, spellings.get(plain(value), value))
