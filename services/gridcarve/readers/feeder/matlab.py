"""The assignments of a MATPOWER case file, worked out as arithmetic on matrices. Nothing in the file is run."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from gridcarve.arrays import Floats, Ints
from gridcarve.errors import InputError

Value = Floats | str | list[Any]
"""A matrix, a text, or the cells of a cell array."""

_MOST_NESTING = 32
# All results together may hold this many numbers per character of the file, so work stays in proportion to its size.
_NUMBERS_PER_CHARACTER = 200


def _numbered(names: str, first: int = 1) -> dict[str, int]:
    return {name: number for number, name in enumerate(names.split(), first)}


# What each of MATPOWER's index functions returns, in order.
INDEX_FUNCTIONS = {
    "idx_bus": _numbered("PQ PV REF NONE")
    | _numbered("BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN LAM_P LAM_Q MU_VMAX MU_VMIN"),
    "idx_brch": _numbered("F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS")
    | _numbered("PF QF PT QT MU_SF MU_ST", 14)
    | _numbered("ANGMIN ANGMAX", 12)
    | _numbered("MU_ANGMIN MU_ANGMAX", 20),
    "idx_gen": _numbered("GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN")
    | _numbered("MU_PMAX MU_PMIN MU_QMAX MU_QMIN", 22)
    | _numbered("PC1 PC2 QC1MIN QC1MAX QC2MIN QC2MAX RAMP_AGC RAMP_10 RAMP_30 RAMP_Q APF", 11),
    "idx_cost": _numbered("PW_LINEAR POLYNOMIAL") | _numbered("MODEL STARTUP SHUTDOWN NCOST COST"),
}
_CONSTANTS = {"pi": np.pi, "Inf": np.inf, "inf": np.inf, "NaN": np.nan, "nan": np.nan, "true": 1, "false": 0}
_FUNCTIONS = {name: getattr(np, name) for name in ("sqrt", "abs", "sin", "cos", "tan", "asin", "acos", "atan")}
_OPERATIONS = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power}

_DIGITS = r"(?:\d++(?:\.(?![*/^]|\.\.)\d*+)?+|\.\d++)(?:[eE][-+]?\d++)?+"
_NUMBER = re.compile(_DIGITS, re.ASCII)
_PLAIN_ROW = re.compile(rf"(?:[-+]?{_DIGITS}(?:[ \t,]++|(?=[;\n\]%])))++(?=[;\n\]%])", re.ASCII)
_NAME = re.compile(r"[A-Za-z]\w*+(?:\.[A-Za-z]\w*+)*+")
_TEXT = re.compile(r"'(?:[^'\n]|'')*+'|\"(?:[^\"\n]|\"\")*+\"")
_BLOCK_COMMENT = r"[%#]\{[ \t]*+\n(?s:.*?)(?:^[ \t]*+[%#]\}[ \t]*+$|\Z)"
_SPACE = re.compile(rf"(?:^[ \t]*+{_BLOCK_COMMENT}|[^\S\n]++|[%#].*+|\.\.\..*+\n)*+", re.MULTILINE)
_HEADER = re.compile(r"function\b[ \t\[]*+(\w*+).*+")
_INDEX_CALL = re.compile(rf"\[([\w\s,.~]*+)\]\s*+=\s*+({'|'.join(INDEX_FUNCTIONS)})(?:\(\))?")
_END = re.compile(r"return\b|function\b|end(?:function)?+[; \t]*+(?=[\n%])")
_SUM, _PRODUCT, _POWER = re.compile(r"[-+]"), re.compile(r"\.?[*/]"), re.compile(r"\.?\^")
_BREAK, _WHOLE_AXIS = re.compile(r"[;,\n]"), re.compile(r":(?=\s*+[,)])")


def evaluate(path: Path, text: str) -> dict[str, Value]:
    """The file's variables, with the fields of the structure that it returns under their own names."""
    with np.errstate(all="ignore"):
        return _Script(path, text).variables()


class _Script:
    def __init__(self, path: Path, text: str) -> None:
        self._path, self._text, self._at = path, "\n".join(text.splitlines()) + "\n", 0
        self._values: dict[str, Value] = {name: _scalar(value) for name, value in _CONSTANTS.items()}
        self._allowance = _NUMBERS_PER_CHARACTER * len(text)
        self._depth = 0

    def variables(self) -> dict[str, Value]:
        while self._take(_BREAK):
            pass
        header = self._take(_HEADER)
        while self._peek() and not self._take(_END):
            if not self._take(_BREAK):
                self._statement()
        prefix = f"{header[1] if header else 'mpc'}."
        fields = {name.removeprefix(prefix): value for name, value in self._values.items() if name.startswith(prefix)}
        return fields or self._values

    def _statement(self) -> None:
        if call := self._take(_INDEX_CALL):
            names, numbers = re.findall(r"\w+|~", call[1]), INDEX_FUNCTIONS[call[2]].values()
            self._values.update(zip(names, map(_scalar, numbers), strict=False))
        elif (name := self._expect(_NAME)[0]) == "define_constants":
            self._values |= {key: _scalar(n) for indices in INDEX_FUNCTIONS.values() for key, n in indices.items()}
        elif self._peek() == "(":
            self._assign_part(name)
        else:
            self._expect("=")
            self._values[name] = self._expression()
        self._expect(_BREAK)

    def _assign_part(self, name: str) -> None:
        if name not in self._values:
            raise self._refusal()
        matrix = self._matrix(self._values[name]).copy()
        rows, columns = self._subscripts(matrix)
        self._expect("=")
        value = self._matrix(self._expression())
        shape = len(rows), len(columns)
        if not value.size and len(columns) == matrix.shape[1]:
            matrix = np.delete(matrix, rows, axis=0)
        elif value.size == 1 or value.squeeze().shape == tuple(length for length in shape if length != 1):
            matrix[np.ix_(rows, columns)] = value if value.size == 1 else value.reshape(shape)
        else:
            raise self._refusal("the two sides of this statement differ in size. Correct it.")
        self._values[name] = matrix

    def _expression(self, in_row: bool = False) -> Value:
        value = self._sum(in_row)
        if not self._take(":"):
            return value
        first, last = self._matrix(value), self._matrix(self._sum(in_row))
        if first.size != 1 or last.size != 1:
            raise self._refusal()
        self._spend(abs(last - first).item())
        return np.arange(first.item(), last.item() + 1e-9)[None]

    def _sum(self, in_row: bool) -> Value:
        value = self._product(in_row)
        while self._peek() in ("+", "-"):
            # Within brackets, `1 -2` is two numbers and `1 - 2` is one.
            if in_row and self._after_space() and not self._text[self._at + 1].isspace():
                break
            value = self._apply(value, self._expect(_SUM)[0], self._product(in_row))
        return value

    def _product(self, in_row: bool) -> Value:
        value = self._signed(lambda: self._power(in_row))
        while operator := self._take(_PRODUCT):
            value = self._apply(value, operator[0], self._signed(lambda: self._power(in_row)))
        return value

    def _power(self, in_row: bool) -> Value:
        value = self._operand(in_row)
        while operator := self._take(_POWER):
            value = self._apply(value, operator[0], self._signed(lambda: self._operand(in_row)))
        return value

    def _signed(self, read: Callable[[], Value]) -> Value:
        negative = False
        while sign := self._take(_SUM):
            negative ^= sign[0] == "-"
        return -self._matrix(read()) if negative else read()

    def _operand(self, in_row: bool) -> Value:
        self._depth += 1
        if self._depth > _MOST_NESTING:
            raise self._refusal(f"brackets are nested more than {_MOST_NESTING} deep. Simplify the statement.")
        value: Value
        if number := self._take(_NUMBER):
            value = _scalar(float(number[0]))
        elif text := self._take(_TEXT):
            value = text[0][1:-1]
        elif self._take("["):
            value = self._bracketed_matrix()
        elif self._take("{"):
            value = [cell for _, row in self._rows("}") for cell in row]
        elif self._peek() == "(":
            value = self._parenthesised()
        else:
            value = self._named(in_row)
        self._depth -= 1
        if self._peek() == "'" and not self._after_space():
            self._at += 1
            return self._matrix(value).T
        return value

    def _parenthesised(self) -> Value:
        self._expect("(")
        value = self._expression()
        self._expect(")")
        return value

    def _named(self, in_row: bool) -> Value:
        name = self._expect(_NAME)[0]
        if name not in self._values and name in _FUNCTIONS:
            return _FUNCTIONS[name](self._matrix(self._parenthesised()))
        if name not in self._values:
            raise self._refusal()
        if self._peek() != "(" or (in_row and self._after_space()):
            return self._values[name]
        matrix = self._matrix(self._values[name])
        return matrix[np.ix_(*self._subscripts(matrix))]

    def _subscripts(self, matrix: Floats) -> tuple[Ints, Ints]:
        self._expect("(")
        rows = self._subscript(matrix.shape[0])
        self._expect(",")
        columns = self._subscript(matrix.shape[1])
        self._expect(")")
        self._spend(len(rows) * len(columns))
        return rows, columns

    def _subscript(self, length: int) -> Ints:
        if self._take(_WHOLE_AXIS):
            return np.arange(length)
        outer_end, self._values["end"] = self._values.get("end", ""), _scalar(length)
        numbers = self._matrix(self._expression()).ravel()
        self._values["end"] = outer_end
        if not ((numbers >= 1) & (numbers <= length) & (numbers % 1 == 0)).all():
            raise self._refusal(f"an index here is not a whole number from 1 to {length}. Correct it.")
        return numbers.astype(np.int64) - 1

    def _bracketed_matrix(self) -> Floats:
        blocks: list[Floats] = []
        for start, row in self._rows("]"):
            parts = [matrix for matrix in map(self._matrix, row) if matrix.size]
            if len({len(part) for part in parts}) > 1:
                raise self._refusal()
            blocks += [np.hstack(parts)] if parts else []
            if blocks and (width := blocks[-1].shape[1]) != blocks[0].shape[1]:
                self._at = start
                raise self._refusal(f"this row has {width} values and the first has {blocks[0].shape[1]}. Correct it.")
        return np.vstack(blocks) if blocks else np.zeros((0, 0))

    def _rows(self, closing: str) -> list[tuple[int, list[Value]]]:
        """Each row's position in the text, and its items."""
        rows: list[tuple[int, list[Value]]] = [(self._at, [])]
        while not self._take(closing):
            if mark := self._take(_BREAK):
                rows += [(self._at, [])] if mark[0] != "," else []
            elif not self._peek():
                self._at = rows[0][0]
                raise self._refusal(f"the file ends before this bracket's closing {closing}. Is it cut short?")
            elif not rows[-1][1] and (plain := self._take(_PLAIN_ROW)):
                rows[-1][1].append(np.array([plain[0].replace(",", " ").split()], dtype=float))
            elif rows[-1][1] and not (self._after_space() or self._text[self._at - 1] == ","):
                raise self._refusal()
            else:
                rows[-1][1].append(self._expression(in_row=True))
        return rows

    def _apply(self, left: Value, operator: str, right: Value) -> Floats:
        a, b = self._matrix(left), self._matrix(right)
        scalars = {"*": 1 in (a.size, b.size), "/": b.size == 1, "^": a.size == b.size == 1}
        if not scalars.get(operator, a.shape == b.shape or 1 in (a.size, b.size)):
            raise self._refusal()
        return _OPERATIONS[operator[-1]](a, b)

    def _matrix(self, value: Value) -> Floats:
        if not isinstance(value, np.ndarray):
            raise self._refusal()
        self._spend(value.size)
        return value

    def _spend(self, numbers: float) -> None:
        if not numbers <= self._allowance:
            raise self._refusal("the statements build far more numbers than the file holds. Save the case as .mat.")
        self._allowance -= int(numbers)

    def _peek(self) -> str:
        if space := _SPACE.match(self._text, self._at):
            self._at = space.end()
        return self._text[self._at : self._at + 1]

    def _after_space(self) -> bool:
        return self._text[self._at - 1].isspace()

    def _take(self, wanted: str | re.Pattern[str]) -> Any:
        """The character or the match that comes next, if it is the one wanted."""
        following = self._peek()
        if isinstance(wanted, str):
            self._at += following == wanted
            return following == wanted
        if found := wanted.match(self._text, self._at):
            self._at = found.end()
        return found

    def _expect(self, wanted: str | re.Pattern[str]) -> Any:
        if not (found := self._take(wanted)):
            raise self._refusal()
        return found

    def _refusal(self, message: str = "") -> InputError:
        number = self._text.count("\n", 0, min(self._at, len(self._text) - 1)) + 1
        line = " ".join(self._text.split("\n")[number - 1].split())[:80]
        return InputError.at(
            f"{self._path}, line {number}",
            message
            or f"`{line}` is not understood, and case files are never run. "
            "Write its result into the matrices, or save the case from MATPOWER as .mat.",
        )


def _scalar(number: float) -> Floats:
    return np.full((1, 1), float(number))
