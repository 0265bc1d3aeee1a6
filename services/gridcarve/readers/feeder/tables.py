"""Bus and branch tables in Excel or CSV, in ohms and kW."""

import math
import re
from collections.abc import Callable, Mapping
from pathlib import Path

from gridcarve.errors import Fault, InputError
from gridcarve.readers.bus_ids import plain
from gridcarve.readers.feeder.columns import BRANCHES, BUSES, Layout, Record, Table, tables_in
from gridcarve.readers.feeder.draft import Draft, FeederFile
from gridcarve.readers.numbers import is_number
from gridcarve.readers.table import read_sheets
from gridcarve.v1.feeder_pb2 import BRANCH_KIND_LINE, BRANCH_KIND_SWITCH, BRANCH_KIND_TRANSFORMER

SUFFIXES = ".csv", ".tsv", ".txt", ".xlsx", ".xlsm", ".xls"

_MOST_FAULTS = 20
_TABLE_WORD = re.compile("buses|bus|nodes?|branches|branch|lines?")
_EXAMPLES = {"bus": "bus, kv, load_kw, load_kvar, source_pu", "branch": "from_bus, to_bus, r_ohm, x_ohm"}
_YES = dict.fromkeys(("1", "yes", "y", "true", "x"), True) | dict.fromkeys(("0", "no", "n", "false"), False)
_CLOSED = {
    **dict.fromkeys(("closed", "on", "nc", "n.c.", "n/c", "normally closed", "in service"), True),
    **dict.fromkeys(("open", "off", "n.o.", "n/o", "normally open", "out of service"), False),
    **_YES,
}
_CLEARS_FAULTS = "breaker", "recloser", "fuse"
_KINDS = {
    **dict.fromkeys(("line", "cable", "overhead"), BRANCH_KIND_LINE),
    **dict.fromkeys(("switch", *_CLEARS_FAULTS, "tie"), BRANCH_KIND_SWITCH),
    **dict.fromkeys(("transformer", "trafo", "regulator"), BRANCH_KIND_TRANSFORMER),
}


def holds_table(path: Path) -> bool:
    """Whether a file has either table. A meter export may well have columns From and To, but no impedance."""
    tables = [table for sheet in read_sheets(path) for table in tables_in(sheet)]
    return any(table.layout is BUSES or table.columns & {"r_ohm", "r_ohm_per_km", "x_ohm"} for table in tables)


def read_tables(path: Path) -> FeederFile:
    """`path` is a file with both tables, one of two files that are named alike, or their folder."""
    draft = Draft(path, "tables")
    tables = [] if path.is_dir() else _tables(path, draft)
    if path.is_dir() or len(tables) == 1:
        tables += [table for other in _companions(path) for table in _tables(other, draft)]
    buses, branches = _only(path, tables, BUSES), _only(path, tables, BRANCHES)
    draft.files = list(dict.fromkeys(table.sheet.path for table in tables))
    if _TABLE_WORD.fullmatch(path.stem.lower()):
        draft.feeder.name = path.resolve().parent.name
    apparent_power = ["load_kva"] if "power_factor" in buses.columns else []
    _require(buses, ["kv"], ["load_kw", *apparent_power], ["load_kvar", "power_factor"])
    _require(branches, ["r_ohm", "r_ohm_per_km"], ["x_ohm", "x_ohm_per_km"])
    _add_buses(draft, buses)
    spellings = {plain(bus): bus for bus in draft.buses}
    if not (records := branches.records(draft)) and len(draft.buses) > 1:
        raise InputError.at(branches.place, "the branch table has no rows. Add one for each branch.")
    _add_each(
        records, lambda record: _add_branch(draft, record, spellings if len(spellings) == len(draft.buses) else {})
    )
    return draft.finish()


def _add_each(records: list[Record], add: Callable[[Record], None]) -> None:
    """A typed table seldom has only one faulty row, so all are named at once."""
    faults: list[Fault] = []
    for record in records:
        try:
            add(record)
        except InputError as error:
            faults += error.faults
    if faults:
        raise InputError(*faults[:_MOST_FAULTS])


def _tables(path: Path, draft: Draft) -> list[Table]:
    found = []
    for sheet in read_sheets(path):
        found += (tables := list(tables_in(sheet)))
        for note in sheet.notes:
            draft.note(note.rstrip("."), path.name)
        if sheet.name and not tables:
            say = draft.warn if any(is_number(cell) for row in sheet.rows for cell in row.cells) else draft.note
            say("These sheets hold no bus or branch table, and are left out", sheet.name)
    return found


def _companions(path: Path) -> list[Path]:
    def family(file: Path) -> str:
        return re.sub(f"({_TABLE_WORD.pattern})(?!.*({_TABLE_WORD.pattern}))", "*", file.stem.lower())

    files = sorted((path if path.is_dir() else path.parent).iterdir())
    named = [file for file in files if file.suffix.lower() in SUFFIXES and "*" in family(file)]
    return [file for file in named if path.is_dir() or (family(file) == family(path) and file.stem != path.stem)]


def _only(path: Path, tables: list[Table], layout: Layout) -> Table:
    found = [table for table in tables if table.layout is layout]
    if len(found) > 1:
        raise InputError.at(found[1].place, f"a {layout.name} table is also at {found[0].place}. Merge the two.")
    if not found:
        raise InputError.at(
            path,
            f"no {layout.name} table was found. Give one with the columns {_EXAMPLES[layout.name]}: "
            "as a sheet of the workbook, or in a pair of files such as buses.csv and branches.csv.",
        )
    return found[0]


def _require(table: Table, *needs: list[str]) -> None:
    if missing := [" or ".join(names) for names in needs if table.columns.isdisjoint(names)]:
        raise InputError.at(
            table.place, f"the {table.layout.name} table has no column {'; '.join(missing)}. Add it, with its unit."
        )


def _add_buses(draft: Draft, table: Table) -> None:
    records = table.records(draft)
    voltages = {record.numbers["kv"] for record in records if "kv" in record.numbers}
    for record in records:
        if "kv" not in record.numbers and len(voltages) == 1:
            (record.numbers["kv"],) = voltages
            draft.note("The only kv in the table is also taken for bus", _text(record, "bus"))
    _add_each(records, lambda record: _add_bus(draft, record))
    if not records:
        raise InputError.at(table.place, "the bus table has no rows. Add one for each bus.")
    if not draft.feeder.sources:
        remedy = "In a column source_pu, give the substation's bus its voltage, such as 1, and leave the rest blank."
        raise InputError.at(table.place, f"no bus is the source. {remedy}")
    if {"longitude", "latitude"} <= table.columns:
        draft.feeder.geographic = True
    else:
        draft.guess_geographic()


def _add_bus(draft: Draft, record: Record) -> None:
    place, bus, numbers = record.place, _text(record, "bus"), record.numbers
    if not 0.01 <= (kv := _number(record, "kv")) <= 1200:
        raise InputError.at(place, f"bus {bus} has {kv:g} kV. Give its line-to-line voltage in kV.")
    draft.add_bus(place, bus, base_kv=kv, customers=_not_negative(record, "customers"))
    if numbers.keys().isdisjoint({"load_kw", "load_kva"}):
        draft.note("A blank load is read as 0, at bus", bus)
    draft.add_load(place, bus, _load_kva(record) / 1e3)
    draft.add_shunt(place, bus, complex(0, numbers.get("capacitor_kvar", 0) / 1e3))
    if numbers.get("source_pu") or _choice(record, "source", _YES):
        draft.add_source(place, bus, numbers.get("source_pu") or 1)
    for column, kind in (("pv_kw", "pv"), ("wind_kw", "wind"), ("generation_kw", "constant")):
        if size_kw := numbers.get(column):
            draft.add_generation(place, f"{kind} at {bus}", bus, [kind], p_mw=size_kw / 1e3, q_mvar=0)
    if numbers.get("battery_kwh") or numbers.get("battery_kw"):
        energy_mwh, converter_mw = (numbers.get(column, 0) / 1e3 for column in ("battery_kwh", "battery_kw"))
        draft.add_battery(place, f"battery at {bus}", bus, energy_mwh, converter_mw)
    x, y = (
        numbers.get(degrees, numbers.get(plain, math.nan)) for degrees, plain in (("longitude", "x"), ("latitude", "y"))
    )
    draft.locate(bus, x, y)


def _load_kva(record: Record) -> complex:
    numbers, factor = record.numbers, record.numbers.get("power_factor", 1)
    if not 0 < abs(factor) <= 1:
        raise InputError.at(record.place, f"the power factor is {factor:g}. Give one up to 1, negative if it leads.")
    load_kw = numbers.get("load_kw", 0)
    if "load_kw" not in numbers and numbers.get("load_kva"):
        load_kw = numbers["load_kva"] * abs(_number(record, "power_factor"))
    return complex(load_kw, numbers.get("load_kvar", load_kw * math.tan(math.acos(factor))))


def _add_branch(draft: Draft, record: Record, spellings: dict[str, str]) -> None:
    numbers, typed = record.numbers, (_text(record, "from_bus"), _text(record, "to_bus"))
    start, end = (draft.bus(record.place, spellings.get(plain(bus), bus)) for bus in typed)
    kind, tap = _choice(record, "kind", _KINDS), numbers.get("tap") or 1
    if not 0.5 <= tap <= 1.5:
        raise InputError.at(record.place, f"the tap is {tap:g}. Give it as a ratio, such as 0.975.")
    if start.base_kv != end.base_kv or tap != 1:
        if kind not in (None, BRANCH_KIND_TRANSFORMER):
            raise InputError.at(record.place, "only a transformer has a tap or joins two voltages. Correct kind or kv.")
        if kind is None and start.base_kv != end.base_kv:
            draft.note("A branch between two voltages is read as a transformer", f"{start.id}-{end.id}")
        kind = BRANCH_KIND_TRANSFORMER
    ohm = complex(*(_ohm(record, part, kind == BRANCH_KIND_SWITCH) for part in "rx"))
    is_open, base_ohm = _choice(record, "status", _CLOSED) is False, end.base_kv**2 / draft.feeder.base_mva
    ratings_kva = numbers.get("rating_kva", 0), math.sqrt(3) * end.base_kv * numbers.get("rating_a", 0)
    draft.add_branch(
        record.place,
        record.texts.get("name", f"{start.id}-{end.id}"),
        (start.id, end.id),
        ohm / base_ohm,
        complex(0, numbers.get("b_us", 0) / 1e6 * base_ohm),
        kind=kind or (BRANCH_KIND_LINE if ohm else BRANCH_KIND_SWITCH),
        tap_ratio=tap if kind == BRANCH_KIND_TRANSFORMER else None,
        rating_mva=min((kva for kva in ratings_kva if kva), default=0) / 1e3,
        open_at_from=is_open,
        open_at_to=is_open,
        switchable=is_open,
        clears_faults=plain(record.texts.get("kind", "")) in _CLEARS_FAULTS,
        length_km=_not_negative(record, "length_km"),
        faults_per_year=_faults_per_year(record),
        repair_hours=_not_negative(record, "repair_hours"),
    )


def _faults_per_year(record: Record) -> float | None:
    if "faults_per_year" not in record.numbers and (per_km := _not_negative(record, "faults_per_km_year")) is not None:
        return per_km and per_km * _number(record, "length_km")
    return _not_negative(record, "faults_per_year")


def _not_negative(record: Record, column: str) -> float | None:
    if (value := record.numbers.get(column)) is not None and value < 0:
        raise InputError.at(record.place, f"{column} is {value:g}. Give 0 or more, or leave it blank.")
    return value


def _ohm(record: Record, part: str, optional: bool) -> float:
    if f"{part}_ohm" not in record.numbers and f"{part}_ohm_per_km" in record.numbers:
        return record.numbers[f"{part}_ohm_per_km"] * _number(record, "length_km")
    return record.numbers.get(f"{part}_ohm", 0) if optional else _number(record, f"{part}_ohm")


def _text(record: Record, column: str) -> str:
    if column not in record.texts:
        raise InputError.at(record.place, f"{column} is blank. Fill it in.")
    return record.texts[column]


def _number(record: Record, column: str) -> float:
    if column not in record.numbers:
        raise InputError.at(record.place, f"{column} is blank. Fill it in.")
    return record.numbers[column]


def _choice(record: Record, column: str, meanings: Mapping[str, int]) -> int | None:
    word = plain(record.texts.get(column, ""))
    if word and word not in meanings:
        raise InputError.at(record.place, f"{column} is {word[:40]!r}. Use one of {', '.join(meanings)}.")
    return meanings.get(word)
