"""Numbers as people type them."""

import re
from collections.abc import Iterable

_BLANKS = frozenset({"", "-", "--", "\u2013", "\u2014", "n/a", "#n/a", "na", "n/e", "nan", "null", "none"})
HALF_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}
"""Translates the full-width letters and digits of East Asian keyboards."""

_DECORATION = str.maketrans({"\u2212": "-", "\u2013": "-"} | dict.fromkeys("$€£¥")) | HALF_WIDTH
_SPACERS = " '\u00a0\u2009\u202f\u2019"


def _pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?:[{thousands}{_SPACERS}]\d{{2,3}})*[{thousands}{_SPACERS}]\d{{3}}"
    return re.compile(rf"[-+]?(?:(?:{grouped}|\d+)(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][-+]?\d+)?", re.ASCII)


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_TO_PYTHON = {".": str.maketrans("", "", "," + _SPACERS), ",": str.maketrans(",", ".", "." + _SPACERS)}


class Stored(str):
    """A number that a workbook stored as one, so that its point is a decimal point whatever its neighbours use."""

    __slots__ = ()


def is_blank(cell: str) -> bool:
    return cell.lower() in _BLANKS


def is_number(cell: str) -> bool:
    return to_number(cell, ".") is not None or to_number(cell, ",") is not None


def to_number(cell: str, decimal: str = ".") -> float | None:
    """The cell's value with this decimal mark, or None if it is no finite number."""
    if isinstance(cell, Stored):
        decimal = "."
    text = cell.translate(_DECORATION).strip().removeprefix("'")
    if text.startswith("(") and text.endswith(")"):
        text = "-" + text[1:-1]
    elif text.endswith("-"):
        text = "-" + text[:-1]
    if len(text) > 60 or not _PATTERNS[decimal].fullmatch(text):
        return None
    value = float(text.translate(_TO_PYTHON[decimal]))
    return value if abs(value) < 1e100 else None


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The mark of the first cell that can be read only one way: 0,5 tells, and 1,234 does not."""
    for cell in cells:
        if ("." in cell or "," in cell) and not isinstance(cell, Stored):
            marks = [mark for mark in ".," if to_number(cell, mark) is not None]
            if len(marks) == 1:
                return marks[0]
    return None
