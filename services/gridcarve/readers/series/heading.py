"""What stands above a table, as labels and their values, however it is laid out."""

import re
from datetime import UTC, tzinfo
from itertools import pairwise

from gridcarve.readers.numbers import is_number, to_number
from gridcarve.readers.series.zones import fixed_zone, parse_zone
from gridcarve.readers.table import Row

_MOST_ROWS = 200
_NUMBER = r"([-+]?\d{1,12}(?:[.,]\d+)?(?:e[-+]?\d\d?)?)"


class Heading:
    """A value follows its label in the same cell, or stands in the next cell, or in the cell below."""

    def __init__(self, rows: list[Row]) -> None:
        self._rows = rows[:_MOST_ROWS]
        self.text = "\n".join(" ; ".join(row.cells) for row in self._rows)

    def values(self, label: str) -> list[str]:
        """All that could be this label's, the likeliest first. The label is a pattern, and may have a unit after it."""
        whole, found = re.compile(rf"\W*(?:{label})(?: ?[(\[][^()]*[)\]])*\W*", re.I), []
        for row, below in pairwise([*self._rows, Row(0, [])]):
            for column, cell in enumerate(row.cells):
                name, *rest = re.split("[:=]", cell[:200].replace("_", " "), maxsplit=1)
                if whole.fullmatch(name):
                    found += [cell[len(name) + 1 :].strip() if rest else "", row.cell(column + 1), below.cell(column)]
        return list(filter(None, found))

    def number(self, label: str) -> float | None:
        """Also within a sentence, as in "Location: Latitude 43.65 Longitude -79.4"."""
        within = re.search(rf"(?:{label})(?: ?\([^()\n]*\))*[ \t:;\"=]+{_NUMBER}", self.text, re.I | re.M)
        cells = [within[1]] if within else filter(is_number, self.values(label))
        return next((number(cell) for cell in cells), None)

    def zone(self, label: str) -> tzinfo | None:
        """By its name, or as hours from UTC."""
        zones = (zone_at(number(cell)) if is_number(cell) else parse_zone(cell) for cell in self.values(label))
        return next(filter(None, zones), None)

    def legend(self, name: str) -> str:
        """The rest of the line that begins with a column's name."""
        lines = (" ".join(row.cells) for row in self._rows)
        return next((line[len(name) :] for line in lines if name and re.match(rf"{re.escape(name)}[\s:]", line)), "")


def number(text: str) -> float | None:
    return to_number(text, "," if "," in text else ".")


def zone_at(hours: float | None) -> tzinfo | None:
    return None if hours is None or abs(hours) > 14 else fixed_zone(60 * hours) if hours else UTC
