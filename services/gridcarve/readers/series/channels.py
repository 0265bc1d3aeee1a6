"""A meter's channels: which way each counts, those that share the same rows, and the registers that add up."""

import re
from collections import Counter
from dataclasses import replace

import numpy as np

from gridcarve.arrays import Floats
from gridcarve.errors import InputError
from gridcarve.readers.numbers import is_blank
from gridcarve.readers.series.layout import BLOCK, MAX_COLUMNS, Table
from gridcarve.readers.series.time_columns import parts_of_time
from gridcarve.readers.series.units import unit_in
from gridcarve.readers.table import Row
from gridcarve.study.wording import listed

# A meter's channels, in words and as OBIS codes such as 1.8.0.
IMPORT = (
    "import|delivered|consum|off.?take|afname|pr[ée]l[èe]v|soutirage|bezug|verbrauch|prelievo|from.(?:the.)?grid|"
    r"(?<![\d.])1\.(?:8|29)\.\d|^ae.kwh"
)
EXPORT = (
    "export|received|inject|inyec|feed.?in|einspeis|teruglever|surplus|excedent|vertid|immiss|return|r(?:ü|ue)cklief|"
    r"to.(?:the.)?grid|outflow|\bsold\b|(?<![\d.])2\.(?:8|29)\.\d|^as.kwh|(?<!\S)(?:a-|-a)(?!\S)"
)
GENERATION = r"generat|generaci|produ[ck](?!t\b)|erzeug|opwek|\bgen\b|yield|(?:solar|pv)\b.*wh\b(?!/)"
TIME_OF_USE = (
    r"(?<![a-z])(?:day|night|dag|nacht|tag|jour|nuit|(?:off|on|mid).?peak|peak|shoulder|high|low|normaal|laag|dal|"
    r"pleines|creuses|[hn]t|h[pc]|(?:t|tariff|rate) ?\d|[12]\.8\.[1-9])(?:tarie?f+)?(?![a-z])"
)
UNIT_COLUMN = r"unit[eé]?s?(?: of measure(?:ment)?)?|uom|einheit|eenheid|unidad"

_REGISTER = re.compile(f"{IMPORT}|{EXPORT}|{GENERATION}|{TIME_OF_USE}|reactive", re.I)
_VALUE = re.compile("value|volume|usage|energy|quantity|reading|amount|wert|valeur|kwh", re.I)
_MOST_REGISTERS = 24
_MOST_OVERLAP = 0.1
"""Of the steps. Two registers may both run in the one in which the rate changes."""
_RISES_PER_FALL = 5
_MOSTLY_WHOLE = 0.8
"""Of the steps. Where so many have every register, a blank is a reading that was lost."""


def side_by_side(table: Table) -> Table:
    """Where a column names each row's register, the table with a column for each register instead."""
    if (naming := _naming_column(table)) is None:
        return table
    timing = _timing_columns(table)
    value = _value_column(table, timing)
    if value is None or not timing:
        return table
    _require_one_meter(table)

    registers = list(dict.fromkeys(table.cells(naming)))
    # Where each time has one row, the registers that it does not name stood still.
    absent = "" if table.format or table.header[naming] == BLOCK or _has_repeats(table) else "0"
    rows, seen = dict[tuple[object, ...], Row](), Counter[tuple[str, ...]]()
    positions = {register: len(timing) + i for i, register in enumerate(registers)}
    for row in table.rows:
        register, times = row.cell(naming), [row.cell(i) for i in timing]
        seen[register, *times] += 1  # An hour comes twice when the clocks go back.
        key = seen[register, *times], *times
        if key not in rows:
            rows[key] = Row(row.line, [*times, *[absent] * len(registers)])
        rows[key].cells[positions[register]] = row.cell(value)
    units = _units_of_registers(table, naming, value)
    names = [f"{register} ({units[register]})" if units[register] else register for register in registers]
    header, note = [*(table.header[i] for i in timing), *names], f"The rows are those of {listed(registers)}."
    return replace(table, header=header, rows=list(rows.values()), notes=[*table.notes, note])


def _timing_columns(table: Table) -> list[int]:
    parts = parts_of_time(table.header)
    return [i for i, name in enumerate(table.header) if table.kinds[i] in ("date", "time") or (name and parts[i])]


def _value_column(table: Table, timing: list[int]) -> int | None:
    """The one that is named for values, or else the one whose numbers vary, as a meter's own number does not."""
    numbers = [i for i, kind in enumerate(table.kinds) if kind == "number" and i not in timing]
    named = [i for i in numbers if _VALUE.search(table.header[i])]
    found = named or [i for i in numbers if len(set(table.samples[i])) > 1]
    return found[0] if len(found) == 1 else None


def _units_of_registers(table: Table, naming: int, value: int) -> dict[str, str]:
    """From a column of units, or else from the name of the values."""
    column = next((i for i, name in enumerate(table.header) if re.fullmatch(UNIT_COLUMN, name, re.I)), MAX_COLUMNS)
    of_all = "" if table.header[naming] == BLOCK else unit_in(table.header[value]).symbol
    own: dict[str, str] = {}
    for row in table.rows:
        register, unit = row.cell(naming), row.cell(column)
        if not is_blank(unit) and own.setdefault(register, unit).lower() != unit.lower():
            raise InputError.at(table.sheet.place(row.line), f"{register} changes its unit here. Give it one unit.")
    return dict.fromkeys(table.cells(naming), of_all) | own


def _naming_column(table: Table) -> int | None:
    for column, name in enumerate(table.header):
        if table.kinds[column]:
            continue
        labels = set(table.cells(column))
        if name == BLOCK or (name == "channel" and table.format):
            return column if len(labels) <= MAX_COLUMNS else None
        if 1 < len(labels) <= _MOST_REGISTERS and all(map(_REGISTER.search, labels)):
            gives_out = {bool(re.search(f"{EXPORT}|{GENERATION}", label, re.I)) for label in labels}
            if gives_out == {True, False} or _has_repeats(table):
                return column
    return None


def _has_repeats(table: Table) -> bool:
    """Of times, beyond those of a clock change. Otherwise the rows make one series, whatever rate each is at."""
    timing = _timing_columns(table)
    return len({tuple(map(row.cell, timing)) for row in table.rows}) < 0.98 * len(table.rows)


def _require_one_meter(table: Table) -> None:
    if table.format and len(meters := dict.fromkeys(table.cells(table.header.index("meter")))) > 1:
        raise InputError.at(
            table.sheet.place(), f"the file has several meters. Set `only` to one of: {listed(meters)}."
        )


def is_a_rate(name: str) -> bool:
    return bool(re.search(TIME_OF_USE, name.replace("_", " "), re.I))


def take_turns(values: list[Floats]) -> bool:
    """One at a time runs, as day and night do. Registers that count up show that in their rises."""
    known = np.nan_to_num(values)
    rises = np.diff(known)
    count_up = (rises > 0).sum() > _RISES_PER_FALL * (rises < 0).sum()
    running = rises if count_up else known
    return bool((np.count_nonzero(running, axis=0) > 1).mean() < _MOST_OVERLAP)


def added(values: list[Floats], are_circuits: bool) -> Floats:
    """A blank is a gap in the sum, unless its register waits for its turn, or its circuit is not metered then."""
    is_known = ~np.isnan(values)
    if are_circuits:
        readings_so_far = is_known.cumsum(axis=1)
        is_excused = (readings_so_far == 0) | (readings_so_far == readings_so_far[:, -1:])
    else:
        is_excused = np.full(is_known.shape, is_known.all(axis=0).mean() < _MOSTLY_WHOLE and take_turns(values))
    has_sum = is_known.any(axis=0) & (is_known | is_excused).all(axis=0)
    return np.where(has_sum, np.nansum(values, axis=0), np.nan)
