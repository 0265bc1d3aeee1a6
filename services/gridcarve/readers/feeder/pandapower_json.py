"""The tables of a pandapower JSON file as plain data. The modules and classes that it names are never looked up."""

import json
import math
from contextlib import suppress
from pathlib import Path
from typing import Any

from gridcarve.errors import InputError
from gridcarve.readers.feeder.draft import LARGEST
from gridcarve.readers.text import read_text

_RESAVE = "Save the network again with pandapower.to_json."


class Element:
    """One row of a table. A blank cell is the same as a missing column."""

    def __init__(self, path: Path, table: str, index: object, cells: dict[str, Any]) -> None:
        self.table, self.index, self.columns = table, _label(index), cells.keys()
        self.name = f"{table} {self.index}"
        self.place = f"{path}, {self.name}"
        self.cells = {column: cell for column, cell in cells.items() if cell is not None and cell == cell}

    @property
    def in_service(self) -> bool:
        return self.flag("in_service", True)

    def number(self, column: str, default: float | None = None) -> float:
        cell = self.cells.get(column, default)
        if cell is None:
            raise InputError.at(self.place, f"it has no {column}. Fill it in.")
        with suppress(TypeError, ValueError, OverflowError):
            if abs(float(cell)) < LARGEST:
                return float(cell)
        raise InputError.at(self.place, f"{column} is {str(cell)[:40]!r}. Give a number of a likely size.")

    def rating(self, column: str) -> float:
        """A limit, or 0 for none."""
        cell = self.cells.get(column)
        return 0 if isinstance(cell, float) and cell >= LARGEST else self.number(column, 0)

    def positive(self, column: str, default: float | None = None) -> float:
        if not 1e-9 < (value := self.number(column, default)) < 1e9:
            raise InputError.at(self.place, f"{column} is {value:g}. Give a positive number.")
        return value

    def pair(self, real: str, imaginary: str, default: float | None = None) -> complex:
        return complex(self.number(real, default), self.number(imaginary, default))

    def flag(self, column: str, default: bool = False) -> bool:
        cell = self.cells.get(column, default)
        if not isinstance(cell, int | float):
            raise InputError.at(self.place, f"{column} is {str(cell)[:40]!r}. Give true or false.")
        return bool(cell)

    def text(self, column: str) -> str:
        return _label(self.cells.get(column, ""))

    def point(self) -> tuple[float, float]:
        """The place of a bus, from its GeoJSON or from a row of the older `bus_geodata`; NaN if it has none."""
        try:
            geo = self.cells.get("geo")
            x, y, *_ = _unwrapped(geo)["coordinates"] if geo else (self.cells["x"], self.cells["y"])
            return float(x), float(y)
        except (KeyError, TypeError, ValueError, OverflowError, RecursionError):
            return math.nan, math.nan


class Network:
    def __init__(self, path: Path) -> None:
        self.path = path
        try:
            document = _unwrapped(json.loads(read_text(path)))
        except json.JSONDecodeError as error:
            raise InputError.at(f"{path}, line {error.lineno}", f"this is not JSON: {error.msg}. {_RESAVE}") from None
        except (RecursionError, ValueError):
            raise InputError.at(path, f"it is nested too deeply, or holds an endless number. {_RESAVE}") from None
        if not isinstance(document, dict) or "bus" not in document:
            raise InputError.at(path, f"this is not a pandapower network: it has no bus table. {_RESAVE}")
        self._document: dict[str, Any] = document
        options = document.get("user_pf_options")
        settings = {name: _number_or_text(document.get(name)) for name in ("name", "version", "sn_mva", "f_hz")}
        self.settings = Element(path, "network", "settings", (options if isinstance(options, dict) else {}) | settings)

    @property
    def tables(self) -> list[str]:
        return [
            name
            for name, value in self._document.items()
            if isinstance(value, dict) and value.get("_class") == "DataFrame" and not name.startswith(("res_", "_"))
        ]

    def characteristics(self, table: str) -> dict[tuple[str, str], Element]:
        """A table's rows by characteristic and step."""
        return {(row.text("id_characteristic"), row.text("step")): row for row in self[table]}

    def __getitem__(self, table: str) -> list[Element]:
        try:
            frame = _unwrapped(self._document.get(table, {}))
            rows = _split_rows(frame) if "data" in frame and "columns" in frame else _column_rows(frame)
        except (KeyError, TypeError, ValueError, AttributeError, RecursionError):
            raise InputError.at(f"{self.path}, {table}", f"the table is damaged. {_RESAVE}") from None
        return [Element(self.path, table, index, cells) for index, cells in rows]


def _unwrapped(value: Any) -> Any:
    """pandapower wraps each object in a note of its class, often as JSON within JSON."""
    if isinstance(value, dict):
        value = value.get("_object", value)
    return json.loads(value) if isinstance(value, str) else value


def _number_or_text(value: Any) -> Any:
    return value.get("_object") if isinstance(value, dict) else value


def _split_rows(frame: dict[str, Any]) -> list[tuple[object, dict[str, Any]]]:
    rows = zip(frame["index"], frame["data"], strict=True)
    return [(index, dict(zip(frame["columns"], cells, strict=True))) for index, cells in rows]


def _column_rows(frame: dict[str, Any]) -> list[tuple[object, dict[str, Any]]]:
    rows: dict[object, dict[str, Any]] = {}
    for column, cells in frame.items():
        for index, cell in cells.items():
            rows.setdefault(index, {})[column] = cell
    return list(rows.items())


def _label(cell: object) -> str:
    """A column that has held a blank stores its ids as 7.0."""
    text = str(int(cell) if isinstance(cell, float) and cell.is_integer() else cell)
    return text.encode(errors="replace").decode()
