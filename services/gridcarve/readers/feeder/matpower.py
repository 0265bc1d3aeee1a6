"""MATPOWER cases, as `.m` or `.mat`."""

from pathlib import Path
from typing import Any

import numpy as np

from gridcarve.errors import InputError
from gridcarve.readers.feeder import matlab
from gridcarve.readers.feeder.draft import Draft, FeederFile, rating
from gridcarve.readers.text import read_text
from gridcarve.v1.feeder_pb2 import BRANCH_KIND_LINE, BRANCH_KIND_SWITCH, BRANCH_KIND_TRANSFORMER

Case = dict[str, Any]
Row = dict[str, float]

_BUS_TYPES = _, _REGULATED, _REFERENCE, _ISOLATED = 1, 2, 3, 4
# The index function that names each matrix's columns, and the first and last of those that are read.
_COLUMNS = {
    "bus": ("idx_bus", "BUS_I", "BASE_KV"),
    "gen": ("idx_gen", "GEN_BUS", "PMAX"),
    "branch": ("idx_brch", "F_BUS", "BR_STATUS"),
}
_READ = {"baseMVA", *_COLUMNS, "gentype", "genfuel"}
_NOT_ELEMENTS = {"version", "gencost", "areas", "bus_name", "order", "success", "et", "iterations", "f", "internal"}


def read_m(path: Path) -> FeederFile:
    return read_case(path, matlab.evaluate(path, read_text(path)))


def read_case(path: Path, case: Case) -> FeederFile:
    draft = Draft(path, "MATPOWER")
    buses, units, branches = (_rows(path, case, matrix) for matrix in _COLUMNS)
    base_mva = np.ravel(case["baseMVA"] if _is_numeric(case.get("baseMVA")) else []).real
    if len(base_mva) != 1 or not 1e-9 < base_mva[0] < 1e9:
        raise InputError.at(path, "mpc.baseMVA must be one positive number. Set it, as in `mpc.baseMVA = 10;`.")
    draft.feeder.base_mva = base_mva[0]
    for place, bus in buses.items():
        _add_bus(draft, place, bus)
    by_id = {_id(bus["BUS_I"]): bus for bus in buses.values()}
    _add_units(draft, case, units, by_id)
    for place, branch in branches.items():
        _add_branch(draft, place, branch, by_id)
    for name in sorted(case.keys() - _READ - _NOT_ELEMENTS):
        if not (_is_numeric(case[name]) and case[name].size == 0):
            draft.warn("These fields of the case are not modelled, and are left out", name)
    if unknown := [bus.id for bus in draft.feeder.buses if not bus.base_kv]:
        draft.note("The base voltage is 0, so all stays in per unit, at bus", *unknown)
    return draft.finish()


def _rows(path: Path, case: Case, name: str) -> dict[str, Row]:
    """A matrix's rows by their place in the file, each with MATPOWER's names for its columns."""
    function, first, last = _COLUMNS[name]
    names = list(matlab.INDEX_FUNCTIONS[function])
    names = names[names.index(first) : names.index(last) + 1]
    if not _is_numeric(case.get(name)):
        raise InputError.at(path, f"it has no matrix mpc.{name}. A MATPOWER case needs baseMVA, bus, gen and branch.")
    matrix = np.atleast_2d(case[name]).real.astype(float) if case[name].size else np.zeros((0, len(names)))
    if matrix.ndim != 2 or matrix.shape[1] < len(names):
        raise InputError.at(f"{path}, mpc.{name}", f"it needs {len(names)} columns, up to {last}. Add the rest.")
    rows = {
        f"{path}, mpc.{name} row {number}": dict(zip(names, values, strict=False))
        for number, values in enumerate(matrix.tolist(), 1)
    }
    for row, column in np.argwhere(np.isnan(matrix[:, : len(names)])):
        if names[column] not in ("QMAX", "QMIN", "PMAX", "MBASE", "RATE_A", "RATE_B", "RATE_C"):
            raise InputError.at(list(rows)[row], f"{names[column]} is not a number. Correct it.")
    return rows


def _add_bus(draft: Draft, place: str, bus: Row) -> None:
    if bus["BUS_TYPE"] not in _BUS_TYPES:
        raise InputError.at(place, f"the bus type is {bus['BUS_TYPE']:g}. Use 1, 2, 3 or 4.")
    draft.add_bus(
        place,
        _id(bus["BUS_I"]),
        base_kv=bus["BASE_KV"],
        load_mw=bus["PD"],
        load_mvar=bus["QD"],
        shunt_mw=bus["GS"],
        shunt_mvar=bus["BS"],
    )


def _add_units(draft: Draft, case: Case, units: dict[str, Row], buses: dict[str, Row]) -> None:
    """The units at a reference bus stand for the grid; the others are existing generation."""
    source_pu = {bus_id: bus["VM"] for bus_id, bus in buses.items() if bus["BUS_TYPE"] == _REFERENCE}
    if not source_pu:
        raise InputError.at(f"{draft.path}, mpc.bus", "no bus is the source. Give the substation's bus type 3.")
    labels = [case[name] for name in ("genfuel", "gentype") if isinstance(case.get(name), list)]
    for row, (place, unit) in enumerate(units.items()):
        bus_id, name = draft.bus(place, _id(unit["GEN_BUS"])).id, f"gen {row + 1}"
        if unit["GEN_STATUS"] <= 0:
            draft.note("Out of service, and left out", name)
        elif bus_id in source_pu:
            source_pu[bus_id] = unit["VG"]
        else:
            draft.add_generation(
                place,
                name,
                bus_id,
                [cells[row] for cells in labels if row < len(cells) and isinstance(cells[row], str)],
                p_mw=unit["PG"],
                q_mvar=unit["QG"],
                installed_mw=max(rating(unit["PMAX"]), unit["PG"]),
                v_pu=unit["VG"] if buses[bus_id]["BUS_TYPE"] == _REGULATED else None,
            )
    for bus_id, v_pu in source_pu.items():
        draft.add_source(f"{draft.path}, bus {bus_id}", bus_id, v_pu, buses[bus_id]["VA"])


def _add_branch(draft: Draft, place: str, branch: Row, buses: dict[str, Row]) -> None:
    ends = _id(branch["F_BUS"]), _id(branch["T_BUS"])
    from_kv, to_kv = (draft.bus(place, end).base_kv for end in ends)
    impedance_pu, tap_ratio = complex(branch["BR_R"], branch["BR_X"]), branch["TAP"] or 1
    transforms = tap_ratio != 1 or branch["SHIFT"] or (from_kv and to_kv and from_kv != to_kv)
    is_open = branch["BR_STATUS"] <= 0 or any(buses[end]["BUS_TYPE"] == _ISOLATED for end in ends)
    draft.add_branch(
        place,
        "-".join(ends),
        ends,
        impedance_pu,
        complex(0, branch["BR_B"]),
        kind=BRANCH_KIND_TRANSFORMER if transforms else BRANCH_KIND_LINE if impedance_pu else BRANCH_KIND_SWITCH,
        tap_ratio=tap_ratio if transforms else None,
        shift_degrees=branch["SHIFT"],
        rating_mva=rating(branch["RATE_A"]),
        open_at_from=is_open,
        open_at_to=is_open,
        switchable=is_open,
    )


def _is_numeric(value: object) -> bool:
    return isinstance(value, np.ndarray) and value.dtype.kind in "iufc"


def _id(number: float) -> str:
    return f"{number:.15g}"
