"""Writes what follows from the protos' keys: the tables in docs/study.md, and the study file's JSON schema.

Run `python docs/make_keys.py` after changing a key.
"""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from google.protobuf.descriptor import Descriptor, FieldDescriptor

from gridcarve.readers.keys import choices, is_file, is_pair, keys_of
from gridcarve.readers.series.units import words
from gridcarve.study.keys import key_of
from gridcarve.study.wording import enum_word
from gridcarve.v1.equipment_pb2 import CapacityBound
from gridcarve.v1.files_pb2 import FileKeys, Unit
from gridcarve.v1.series_pb2 import Series, Year
from gridcarve.v1.study_pb2 import Study

ROOT = Path(__file__).resolve().parents[1]
MANUAL = ROOT / "docs" / "study.md"
SCHEMA = ROOT / "services" / "gridcarve" / "example" / "study.schema.json"
MARK = "<!-- docs/make_keys.py writes everything below. -->\n"

# Messages that several keys take get one table of their own.
_SHARED = {
    Year.DESCRIPTOR: "A year",
    Series.DESCRIPTOR: "A series",
    FileKeys.DESCRIPTOR: "A file",
    CapacityBound.DESCRIPTOR: "Sizes",
}
_ID = {"type": ["string", "number"]}


def manual() -> str:
    tables = {"The study": Study.DESCRIPTOR} | {title: message for message, title in _SHARED.items()}
    head = "| Key | Unit or values | Default | Meaning |\n|---|---|---|---|\n"
    sections = (f"\n### {title}\n\n{head}{''.join(_rows(message, ''))}" for title, message in tables.items())
    return MANUAL.read_text("utf-8").partition(MARK)[0] + MARK + "".join(sections)


def _rows(message: Descriptor, prefix: str) -> Iterator[str]:
    for name, field in keys_of(message).items():
        key, inner = key_of(field), field.message_type
        if field.containing_type is FileKeys.DESCRIPTOR and message is not FileKeys.DESCRIPTOR:
            continue
        if key.help or inner in _SHARED:
            default = _default(field)
            shown = "" if default is None else f"`{json.dumps(default).strip(chr(34))}`"
            yield f"| `{prefix}{name}` | {_values(field)} | {shown} | {key.help} |\n"
        if inner and inner not in _SHARED:
            yield from _rows(inner, f"{prefix}{name}{'[]' * field.is_repeated}.")


def _values(field: FieldDescriptor) -> str:
    key = key_of(field)
    if field.message_type and (title := _SHARED.get(field.message_type)):
        text = f"[{title.lower()}](#{title.lower().replace(' ', '-')})"
        return f"list, each {text}" if field.is_repeated else f"{text}, {key.unit}".removesuffix(", ")
    if field.enum_type:
        return ", ".join(f"`{word}`" for word in _words(field))
    bounds = [f"{word} {bound:g}" for word, bound in _bounds(field, "from", "above", "to").items()]
    return ", ".join(filter(None, ["list" * field.is_repeated, key.unit, " ".join(bounds)]))


def _bounds(field: FieldDescriptor, least: str, above: str, most: str) -> dict[str, float]:
    names = {"min": least, "above": above, "max": most}
    return {names[option.name]: value for option, value in key_of(field).ListFields() if option.name in names}


def _words(field: FieldDescriptor) -> list[str]:
    return words() if field.enum_type is Unit.DESCRIPTOR else list(choices(field))


def _default(field: FieldDescriptor) -> str | float | None:
    key = key_of(field)
    if not key.HasField("preset"):
        return None
    if field.enum_type:
        return enum_word(field, int(key.preset))
    if field.type == field.TYPE_BOOL:
        return bool(key.preset)
    return int(key.preset) if key.preset.is_integer() else key.preset


def schema() -> str:
    definitions: dict[str, Any] = {}
    study = _object(Study.DESCRIPTOR, definitions) | {"required": ["feeder", "years"]}
    head = {"$schema": "http://json-schema.org/draft-07/schema#", "title": "gridcarve study"}
    return json.dumps(head | study | {"definitions": definitions}, indent=1) + "\n"


def _object(message: Descriptor, definitions: dict[str, Any]) -> dict[str, Any]:
    if is_pair(message):
        return {"type": "array", "items": _ID, "minItems": 2, "maxItems": 2}
    properties = {name: _property(field, definitions) for name, field in keys_of(message).items()}
    kind = ["object", "string"] if is_file(message) else "object"
    return {"type": kind, "properties": properties, "additionalProperties": False}


def _property(field: FieldDescriptor, definitions: dict[str, Any]) -> dict[str, Any]:
    key, value = key_of(field), dict[str, Any]()
    if inner := field.message_type:
        definitions[inner.name] = _object(inner, definitions)
        value = {"allOf": [{"$ref": f"#/definitions/{inner.name}"}]}
    elif field.enum_type:
        value = {"enum": list(dict.fromkeys([*_words(field), *choices(field)]))}
    elif field.type in (field.TYPE_STRING, field.TYPE_BOOL):
        value = _ID if field.type == field.TYPE_STRING else {"type": "boolean"}
    else:
        value = {"type": "number"} if field.type == field.TYPE_DOUBLE else {"type": "integer", "minimum": 0}
        value |= _bounds(field, "minimum", "exclusiveMinimum", "maximum")
    about = {"description": f"{key.help} ({key.unit})" if key.unit else key.help} if key.help else {}
    default = {} if _default(field) is None else {"default": _default(field)}
    return about | ({"type": "array", "items": value} if field.is_repeated else value) | default


if __name__ == "__main__":
    MANUAL.write_text(manual(), "utf-8")
    SCHEMA.write_text(schema(), "utf-8")
