"""A study file's YAML as plain keys, checked against the protos. Text stays text until its key says what it is."""

import re
from difflib import get_close_matches
from pathlib import Path
from typing import Any

import yaml
from google.protobuf.descriptor import Descriptor, FieldDescriptor
from yaml import MappingNode, Node, ScalarNode, SequenceNode

from gridcarve.errors import Fault, InputError
from gridcarve.readers.keys import choices, is_file, is_pair, keys_of
from gridcarve.readers.numbers import decimal_mark, to_number
from gridcarve.readers.series.units import as_unit, given
from gridcarve.study.keys import key_of
from gridcarve.study.validation import fields
from gridcarve.v1.files_pb2 import FileKeys, SeriesKeys, Unit
from gridcarve.v1.study_pb2 import Study

MAX_STUDY_BYTES = 2_000_000
MAX_DEPTH = 12
MAX_VALUES = 500_000

_Loader = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_FLAGS = {"true": True, "yes": True, "on": True, "1": True, "false": False, "no": False, "off": False, "0": False}


class StudyFile:
    """Collects keys from a file and from overrides, with every fault in them and the place of each key."""

    def __init__(self, path: Path, root: Descriptor = Study.DESCRIPTOR) -> None:
        self.keys: dict[str, Any] = {}
        self._path, self._root = path, root
        self._places: dict[str, str] = {}
        self._faults: list[Fault] = []
        self._in_file, self._values, self._decimal = True, 0, "."

    def parse(self, text: str) -> None:
        if len(text) > MAX_STUDY_BYTES:
            raise InputError.at(self._path, f"a study file may have {MAX_STUDY_BYTES / 1e6:.0f} MB. Is this one?")
        node = _compose(text, str(self._path))
        if not isinstance(node, MappingNode):
            raise InputError.at(self._path, "a study is a list of `key: value` lines, with at least feeder and years.")
        self._decimal = decimal_mark(re.findall(r"(?m): +([\d.,]*\d) *(?:#|$|}|, )", text)) or ""
        self.keys = self._section(node, self._root, "")

    def override(self, dotted: str, text: str) -> None:
        """Set a key such as battery.soc_min or years[0].weight to a value in YAML."""
        self._in_file, self._decimal = False, "."
        node = _compose(text, dotted)
        self._set(self.keys, self._root, "", re.split(r"\]?\.|\[", dotted.removesuffix("]")), node)

    def _set(self, keys: dict[str, Any], message: Descriptor, path: str, steps: list[str], node: Node | None) -> None:
        name, *steps = steps
        if (field := self._field(name, message, path, None)) is None:
            return
        path, entries = f"{path}.{field.name}".lstrip("."), keys.get(field.name, [])
        if not steps and (node is None or _is_null(node)):
            keys.pop(field.name, None)
        elif not steps and node:
            keys[field.name] = self._value(node, field, path)
        elif field.message_type and not field.is_repeated:
            self._set(keys.setdefault(field.name, {}), field.message_type, path, steps, node)
        elif not field.is_repeated or steps[0] not in map(str, range(len(entries))):
            self._fault(None, f"{path}.{steps[0]}", "the study has no such entry. Name one like years[0].weight.")
        elif field.message_type and steps[1:]:
            self._set(entries[int(steps[0])], field.message_type, f"{path}[{steps[0]}]", steps[1:], node)
        elif node and not steps[1:]:
            entries[int(steps[0])] = self._single(node, field, f"{path}[{steps[0]}]")
        else:
            self._fault(None, f"{path}[{steps[0]}]", "this entry takes one value.")

    def check(self) -> None:
        if self._faults:
            raise InputError(*self._faults[:50])

    def place(self, path: str) -> str:
        """The file and line of a key, or of the nearest section around it."""
        known = path.partition(" ")[0]
        while known and known not in self._places:
            known = re.sub(r"(?:^|[.\[])[^.\[]*$", "", known)
        return f"{self._places.get(known, self._path)}, {path}"

    def _mark(self, node: Node | None, path: str) -> None:
        line = f", line {node.start_mark.line + 1}" if node and self._in_file else ""
        self._places[path] = f"{self._path}{line}"

    def _fault(self, node: Node | None, path: str, message: str) -> None:
        self._mark(node, path)
        self._faults.append(Fault(f"{self._places[path]}, {path}", message))

    def _field(self, name: str, message: Descriptor, path: str, node: Node | None) -> FieldDescriptor | None:
        known, plain = keys_of(message), _plain(name)
        if plain not in known:
            self._fault(node, f"{path}.{name[:60]}".lstrip("."), f"there is no such key. {_suggestion(plain, message)}")
        return known.get(plain)

    def _section(self, node: Node, message: Descriptor, path: str) -> dict[str, Any]:
        if is_pair(message):
            buses = [_text(bus) for bus in node.value if isinstance(bus, ScalarNode)]
            if isinstance(node, SequenceNode) and len(buses) == len(node.value) == 2:
                return dict(zip(("from_bus", "to_bus"), buses, strict=True))
            self._fault(node, path, "write each branch as a pair of buses, like [[7, 8], [9, 10]].")
            return {}
        if isinstance(node, ScalarNode) and is_file(message):
            return {"path": _text(node)}
        if not isinstance(node, MappingNode):
            self._fault(node, path, f"this takes keys of its own, like {{{next(iter(keys_of(message)))}: ...}}.")
            return {}
        keys: dict[str, Any] = {}
        merged: dict[str, Any] = {}
        for name, value in _pairs(node):
            if not isinstance(name, ScalarNode):
                self._fault(name, path, "a key must be a word.")
            elif name.value == "<<":
                for other in value.value if isinstance(value, SequenceNode) else [value]:
                    merged = self._section(other, message, path) | merged
            elif field := self._field(_text(name), message, path, name):
                inner = f"{path}.{field.name}".lstrip(".")
                self._mark(name, inner)
                if field.name in keys:
                    self._fault(name, inner, "this key is given twice. Join the two, or delete one.")
                keys[field.name] = None if _is_null(value) else self._value(value, field, inner)
        return {name: value for name, value in (merged | keys).items() if value is not None}

    def _value(self, node: Node, field: FieldDescriptor, path: str) -> Any:
        if not self._in_file:
            self._mark(node, path)
        if not field.is_repeated:
            return self._single(node, field, path)
        if isinstance(node, ScalarNode) and field.message_type is None:
            return [part.strip() for part in re.split("[,;]", _text(node))]
        items = node.value if isinstance(node, SequenceNode) else [node]
        if field.message_type and is_pair(field.message_type) and items and isinstance(items[0], ScalarNode):
            items = [node]
        for i, item in enumerate(items):
            self._mark(item, f"{path}[{i}]")
        return [self._single(item, field, f"{path}[{i}]") for i, item in enumerate(items)]

    def _single(self, node: Node, field: FieldDescriptor, path: str) -> Any:
        if field.message_type:
            return self._section(node, field.message_type, path)
        if not isinstance(node, ScalarNode):
            return self._fault(node, path, "this takes one value, not a list or keys.")
        try:
            value = _scalar(_text(node), field, self._decimal)
        except ValueError as error:
            return self._fault(node, path, str(error))
        for keys in (FileKeys, SeriesKeys):  # They never reach the Study, nor its validation.
            for fault in fields.faults(keys(**{field.name: value}), "") if field in keys.DESCRIPTOR.fields else ():
                self._fault(node, path, fault.message)
        return value


def _compose(text: str, place: str) -> Node | None:
    text = re.sub(r"(?m)^[ \t]+", lambda indent: indent[0].expandtabs(2), text.replace("\u00a0", " "))
    try:
        _check_size(text, place)
        return yaml.compose(text, _Loader)
    except yaml.MarkedYAMLError as error:
        mark = error.problem_mark
        remedy = "Check the indentation and brackets, and put text with a colon or a backslash in 'single quotes'."
        raise InputError.at(f"{place}, line {mark.line + 1}" if mark else place, f"{error.problem}. {remedy}") from None
    except (yaml.YAMLError, UnicodeError):
        raise InputError.at(place, "this holds characters that YAML does not allow. Save it as plain text.") from None


def _check_size(text: str, place: str) -> None:
    """Counts values as aliases would multiply them, before any are built."""
    total, sizes, opened = 0, dict[str | None, int](), list[tuple[str | None, int]]()
    for event in yaml.parse(text, _Loader):
        if isinstance(event, yaml.CollectionStartEvent):
            opened.append((event.anchor, total))
            sizes[event.anchor] = MAX_VALUES
        elif isinstance(event, yaml.CollectionEndEvent):
            anchor, before = opened.pop()
            sizes[anchor] = total - before
        total += sizes.get(event.anchor, 1) if isinstance(event, yaml.AliasEvent) else 1
        if len(opened) > MAX_DEPTH or total > MAX_VALUES:
            raise InputError.at(place, f"a study may nest {MAX_DEPTH} deep and hold {MAX_VALUES:,} values.")


def _pairs(node: MappingNode) -> list[tuple[Node, Node]]:
    """YAML cuts {rate: 0,06} at the comma, leaving a key 06 with no value. This joins such numbers again."""
    pairs: list[tuple[Node, Node]] = []
    for name, value in node.value:
        last = pairs[-1][1] if pairs else None
        digits = isinstance(name, ScalarNode) and re.fullmatch(r"\d[\d.]* ?%?", name.value) and value.value == ""
        if digits and isinstance(last, ScalarNode) and name.start_mark.index == last.end_mark.index + 1:
            pairs[-1] = pairs[-1][0], ScalarNode(last.tag, f"{last.value},{name.value}", last.start_mark, name.end_mark)
        else:
            pairs.append((name, value))
    return pairs


def _is_null(node: Node) -> bool:
    return node.tag.endswith(":null")


def _text(node: ScalarNode) -> str:
    return re.sub("^[\u201c\u201e\u2018](.*)[\u201d\u201c\u2019]$", r"\1", node.value.strip())


def _plain(name: str) -> str:
    return re.sub(r"[\s-]+", "_", name.strip().lower())


def _suggestion(name: str, message: Descriptor) -> str:
    here = list(keys_of(message))
    homes = _homes(name, message) or _homes(name, Study.DESCRIPTOR)
    close = get_close_matches(name[:60], here, 1) or [key for key in here if name and key.startswith(name)]
    if name in keys_of(Study.DESCRIPTOR) and not close:
        return f"`{name}` belongs at the top, not indented."
    if close or homes:
        return f"Did you mean {' or '.join((homes if len(homes) == 1 else close or homes)[:3])}?"
    return f"The keys here are {', '.join(here)}."


def _homes(name: str, message: Descriptor) -> list[str]:
    sections = {key: field.message_type for key, field in keys_of(message).items() if field.message_type}
    return [f"{section}.{name}" for section, inner in sections.items() if name in keys_of(inner)]


def _scalar(text: str, field: FieldDescriptor, decimal: str) -> Any:
    if field.type == field.TYPE_STRING:
        return text
    if field.type == field.TYPE_BOOL:
        if text.lower() not in _FLAGS:
            raise ValueError(f"{text[:40]!r} is neither true nor false.")
        return _FLAGS[text.lower()]
    return _choice(text, field) if field.enum_type else _number(text, field, decimal)


def _choice(text: str, field: FieldDescriptor) -> int:
    options = choices(field)
    if field.enum_type is Unit.DESCRIPTOR and (spelt := as_unit(text)).kind:
        text = next((name for name, number in options.items() if given(Unit.ValueType(number)) == spelt), text)
    if (name := _plain(text)) not in options:
        close = get_close_matches(name[:60], options, 1)
        hint = f" Did you mean {close[0]}?" if close else ""
        raise ValueError(f"{text[:40]!r} is not one of {', '.join(options)}.{hint}")
    return options[name]


def _number(text: str, field: FieldDescriptor, decimal: str) -> float:
    """`decimal` is the mark of the file's other numbers, if they tell."""
    key, whole = key_of(field), field.type not in (field.TYPE_DOUBLE, field.TYPE_FLOAT)
    percent = text.endswith("%") and key.unit in ("", "p.u.")
    digits = (text[:-1] if percent else text).replace("_", "")
    point, comma = to_number(digits, "."), to_number(digits, ",")
    if point is not None and comma is not None and point != comma:
        # 200,000 is no way to write 200, and a lone point is YAML's own decimal mark.
        if whole or digits.endswith(",000") or (decimal == "," and digits.endswith("00.000")):
            point = max(point, comma, key=abs)
        elif decimal == "," and "," in digits:
            point = comma
        elif decimal != "." and ("," in digits or decimal == ","):
            raise ValueError(f"{text} may mean {point:g} or {comma:g}. Write the one that you mean.")
    if (value := comma if point is None else point) is None:
        raise ValueError(
            f"{text[:40]!r} is not a number. Write it{f' in {key.unit},' * bool(key.unit)} without a unit."
        )
    value = value / 100 if percent else value
    if whole and not (value.is_integer() and 0 <= value < 2**31):
        raise ValueError(f"{text} must be a whole number from 0 to {2**31 - 1}.")
    return int(value) if whole else value
