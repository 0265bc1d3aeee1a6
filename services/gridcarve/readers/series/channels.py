"""A meter's channels: which way each counts, those that share the same rows, and the registers that add up."""

import re
from collections import Counter
from dataclasses import replace

import numpy as np

from gridcarve.arrays import Floats
from gridcarve.errors import InputError
from gridcarve.readers.numbers import is_blank
from gridcarve.readers.series.layout import BLOCK, MAX_COLUMNS, Table
from gridcarve.readers.series.time_columns import part_of_time
from gridcarve.readers.series.units import unit_in
from gridcarve.readers.table import Row
from gridcarve.study.wording import listed

IMPORT = "import|delivered|consum|off.?take|afname|pr[ée]l[èe]v|soutirage|bezug|verbrauch|prelievo"
EXPORT = "export|received|inject|inyec|feed.?in|einspeis|teruglever|surplus|excedent|vertid|immiss|returned"
GENERATION = "generat|generaci|produ[ck]|erzeug|opwek"
TIME_OF_USE = (
    r"(?<![a-z])(?:day|night|dag|nacht|jour|nuit|(?:off|on|mid).?peak|peak|shoulder|[hn]t|h[pc]|(?:t|tariff|rate) ?\d)"
    r"(?![a-z])"
)
UNIT_COLUMN = r"unit[eé]?s?(?: of measure(?:ment)?)?|uom|einheit|eenheid|unidad"

_REGISTER = re.compile(f"{IMPORT}|{EXPORT}|{GENERATION}|{TIME_OF_USE}|reactive", re.I)
_VALUE = re.compile("value|volume|usage|energy|quantity|reading|amount|wert|valeur|kwh", re.I)
_MOST_REGISTERS = 24
_MOST_OVERLAP = 0.1
"""Of the steps. Two registers may both run in the one in which the rate changes."""


def side_by_side(table: Table) -> Table:
    """Where a column names each row's register, the table with a column for each register instead."""
    if (naming := _naming_column(table)) is None:
        return table
    timing = [i for i, name in enumerate(table.header) if table.kinds[i] in ("date", "time") or part_of_time(name)]
    numbers = [i for i, kind in enumerate(table.kinds) if kind == "number" and i not in timing]
    numbers = [i for i in numbers if _VALUE.search(table.header[i])] or [
        i for i in numbers if len({*table.samples[i]}) > 1
    ]
    if len(numbers) != 1 or not timing:
        return table
    units = next((i for i, name in enumerate(table.header) if re.fullmatch(UNIT_COLUMN, name, re.I)), MAX_COLUMNS)
    _require_one_meter(table)

    columns, rows, seen = dict[str, int](), dict[tuple[object, ...], Row](), Counter[tuple[str, ...]]()
    for row in table.rows:
        register, times = row.cell(naming), [row.cell(i) for i in timing]
        column = columns.setdefault(register, len(timing) + len(columns))
        seen[register, *times] += 1  # An hour comes twice when the clocks go back.
        cells = rows.setdefault((seen[register, *times], *times), Row(row.line, times)).cells
        cells += [""] * (column + 1 - len(cells))
        cells[column] = row.cell(numbers[0])
    unit_of = {row.cell(naming): row.cell(units) for row in table.rows if not is_blank(row.cell(units))}
    of_all = "" if table.header[naming] == BLOCK else unit_in(table.header[numbers[0]]).symbol
    names = [f"{name} ({unit})" if (unit := unit_of.get(name, of_all)) else name for name in columns]
    header, note = [*(table.header[i] for i in timing), *names], f"The rows are those of {listed(columns)}."
    return replace(table, header=header, rows=list(rows.values()), notes=[*table.notes, note])


def _naming_column(table: Table) -> int | None:
    for column, name in enumerate(table.header):
        if table.kinds[column]:
            continue
        labels = set(table.cells(column))
        is_given = name == BLOCK or (name == "channel" and table.format)
        are_registers = 1 < len(labels) <= _MOST_REGISTERS and all(map(_REGISTER.search, labels))
        if is_given or (are_registers and _has_repeats(table)):
            return column
    return None


def _has_repeats(table: Table) -> bool:
    """Otherwise the rows already make one series, whatever rate each is at."""
    timing = [i for i, name in enumerate(table.header) if table.kinds[i] in ("date", "time") or part_of_time(name)]
    return len({tuple(map(row.cell, timing)) for row in table.rows}) < 0.9 * len(table.rows)


def _require_one_meter(table: Table) -> None:
    if table.format and len(meters := dict.fromkeys(table.cells(table.header.index("meter")))) > 1:
        raise InputError.at(
            table.sheet.place(), f"the file has several meters. Set `only` to one of: {listed(meters)}."
        )


def are_rates_of_one_meter(names: list[str], values: list[Floats]) -> bool:
    """As day and night are: each is named for a time of use, and one at a time runs."""
    if not all(re.search(TIME_OF_USE, name.replace("_", " "), re.I) for name in names):
        return False
    known = np.nan_to_num(values)
    return bool(min((np.count_nonzero(own, axis=0) > 1).mean() for own in (known, np.diff(known))) < _MOST_OVERLAP)


def added(values: list[Floats]) -> Floats:
    """A register that takes turns with others is blank while they run. A blank in any other is a gap in the sum."""
    is_known = ~np.isnan(values)
    takes_turns = is_known.all(axis=0).mean() < 0.5
    return np.where(is_known.any(axis=0) if takes_turns else is_known.all(axis=0), np.nansum(values, axis=0), np.nan)
