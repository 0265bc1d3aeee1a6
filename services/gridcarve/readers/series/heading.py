"""What stands above a table, as labels and their values, however it is laid out."""

import re
from datetime import UTC, tzinfo
from itertools import pairwise

from gridcarve.readers.numbers import is_number, to_number
from gridcarve.readers.series.units import NO_UNIT, Unit, as_unit
from gridcarve.readers.series.zones import fixed_zone, parse_zone, zone_in
from gridcarve.readers.table import Row

_MOST_ROWS = 200
_NUMBER = r"([-+]?\d{1,12}(?:[.,]\d+)?(?:e[-+]?\d\d?)?)"
_SIDES = {"S": "south", "W": "west"}
_METRES_PER_FOOT = 0.3048
_CLOCK = re.compile(r"\b(?:times|time ?(?:stamps?|zone|standard|reference)|tz|zeitzone|interval|convention)\b", re.I)
_OTHER_CLOCK = re.compile(r"site|local|\b(?:from|not)\b", re.I)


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

    def degrees(self, label: str, negative: str) -> float | None:
        """A latitude or a longitude. `negative` is S or W, which may follow either the label or the number."""
        side = rf"(?:{negative}|{_SIDES[negative]})\b"
        after_label = rf"(?:{label}) ?\((?:°|deg\w*)? ?{side}"
        after_number = rf"(?:{label})[ \t:;\"=]+{_NUMBER} ?(?:°|deg\w*)?[ ;]*{side}"
        degrees = self.number(label)
        return -abs(degrees) if degrees and re.search(f"{after_label}|{after_number}", self.text, re.I) else degrees

    def metres(self, label: str) -> float | None:
        length = self.number(label)
        is_in_feet = re.search(rf"(?:{label})[^a-z\n]*(?:ft|feet)\b", self.text, re.I)
        return length * _METRES_PER_FOOT if length and is_in_feet else length

    def about_the_clock(self) -> str:
        """The lines that say how the stamps are meant, such as "All times in UTC". None of them has a date."""
        lines = self.text.replace("_", " ").splitlines()
        return "\n".join(line for line in lines if _CLOCK.search(line) and not re.search(r"\d{4}|\d/\d", line))

    def zone_in_words(self) -> tzinfo | None:
        """The stamps' zone, unless the line speaks of another: the site's, or one that they were converted from."""
        lines = (line for line in self.about_the_clock().splitlines() if not _OTHER_CLOCK.search(line))
        return next(filter(None, map(zone_in, lines)), None)

    def title_unit(self) -> Unit:
        """That with which the titles end, as in "All values in kWh" or "Usage (kWh)", if they agree."""
        titles = (row.cells[0][:200] for row in self._rows if len(row.cells) == 1)
        endings = (re.search(r"\bin (\S+?)\.?$|\(([^()]+)\)$", title) for title in titles)
        units = {as_unit(ending[1] or ending[2]) for ending in endings if ending} - {NO_UNIT}
        return units.pop() if len(units) == 1 else NO_UNIT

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
