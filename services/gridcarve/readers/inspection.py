"""What was understood of a file, as plain facts."""

from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from gridcarve.errors import InputError
from gridcarve.network.snapshot import snapshot
from gridcarve.network.topology import Topology
from gridcarve.readers.feeder import is_feeder, read_feeder
from gridcarve.readers.keys import take
from gridcarve.readers.series.clock import shift_to
from gridcarve.readers.series.columns import label, role_of
from gridcarve.readers.series.convert import MAX_UNITLESS_LOAD, convert
from gridcarve.readers.series.file import Reading, SeriesFile
from gridcarve.readers.series.placing import Placed
from gridcarve.readers.series.year import judge
from gridcarve.readers.study import load_study
from gridcarve.readers.study_file import StudyFile
from gridcarve.readers.urdb import is_urdb, read_urdb
from gridcarve.study.idle_keys import idle_keys
from gridcarve.study.tariff_words import tariff_lines
from gridcarve.study.unit_warnings import unit_warnings
from gridcarve.study.validation import feeder as feeder_rules
from gridcarve.study.wording import listed
from gridcarve.v1.feeder_pb2 import Feeder
from gridcarve.v1.files_pb2 import FileKeys, SeriesKeys
from gridcarve.v1.series_pb2 import Series

Facts = dict[str, Any]


def inspect(path: Path, settings: dict[str, str]) -> Facts:
    """`settings` are the keys that a study would give for this file, with their values in YAML."""
    if path.suffix.lower() in (".yaml", ".yml"):
        return _study(path, settings)
    if is_urdb(path):
        tariff, notes, warnings = read_urdb(path)
        return {"kind": "tariff", **dict(tariff_lines(tariff)), "notes": notes, "warnings": warnings}
    feeder = "column" not in settings and is_feeder(path)
    file = StudyFile(path, Feeder.DESCRIPTOR if feeder else Series.DESCRIPTOR)
    for key, text in settings.items():
        file.override(key, text)
    file.check()
    return _feeder(path, file.keys) if feeder else _series(path, file.keys)


def _buses(feeder: Feeder) -> int:
    """As many as the file has: without the star points that were added."""
    return sum(not bus.internal for bus in feeder.buses)


def _study(path: Path, settings: dict[str, str]) -> Facts:
    study = load_study(path, settings)
    return {
        "kind": "study",
        "buses": _buses(study.feeder),
        "years": [year.name for year in study.years],
        "test_years": [year.name for year in study.test_years],
        **dict(tariff_lines(study.grid.tariff)),
        "notes": [f"{entry.path}: {note}" for entry in study.inputs for note in entry.notes],
        "warnings": [f"{entry.path}: {warning}" for entry in study.inputs for warning in entry.warnings]
        + [*unit_warnings(study), *idle_keys(study)],
    }


def _feeder(path: Path, keys: Facts) -> Facts:
    read = read_feeder(path)
    if faults := list(feeder_rules.faults(take(keys, read.feeder))):
        raise InputError(*(fault._replace(place=f"{path}, {fault.place}") for fault in faults))
    topology = Topology(read.feeder)
    flow, load_mva, warnings = snapshot(topology), topology.load_mva.sum(), list(read.warnings)
    unsupplied = [bus for bus, supplied in zip(topology.bus_ids, topology.supplied, strict=True) if not supplied]
    if unsupplied:
        load_kw = 1e3 * topology.load_mva[~topology.supplied].real.sum()
        warnings.append(f"No closed path supplies bus {listed(unsupplied)}, with {load_kw:,.6g} kW of load.")
    if flow is None:
        message = f"the power flow does not converge at the total load of {load_mva.real:,.6g} MW."
        causes = "loads in kW read as MW, ohms read as p.u., lengths in m read as km, or a bus with the wrong kV"
        raise InputError.at(path, f"{message} Check the units: {causes}.")
    own = {f"opendss_{name}": value for name, value in read.own_result._asdict().items()} if read.own_result else {}
    return {
        "kind": "feeder",
        "format": read.format,
        "buses": _buses(read.feeder),
        "branches": len(topology.closed),
        "open_branches": int((~topology.closed).sum()),
        "source_buses": [source.bus for source in read.feeder.sources],
        "unsupplied_buses": unsupplied,
        "load_mw": float(load_mva.real),
        "load_mvar": float(load_mva.imag),
        "generation_mw": sum((unit.p_mw for unit in topology.feeder.generation), 0.0),
        "loss_kw": 1e3 * flow.loss_mw,
        "v_min_pu": min(flow.v_pu.values()),
        "v_min_bus": min(flow.v_pu, key=flow.v_pu.__getitem__),
        **_phase_facts(topology),
        **own,
        "notes": read.notes,
        "warnings": warnings,
    }


def _phase_facts(topology: Topology) -> Facts:
    if not topology.has_phases:
        return {}
    wiring = topology.feeder.wiring
    return {
        "trunk_buses": int(topology.trunk.sum()),
        "regulators": [regulator.name for regulator in wiring.regulators],
        "switched_banks": [bank.name for bank in wiring.capacitors],
    }


def _judge(reading: Reading) -> None:
    """As a study would, if the file tells which series it is, and all that is needed to convert it."""
    role = (
        {"irradiance": "pv", "speed": "wind"}.get(reading.unit.kind)
        or reading.file.origin.role
        or role_of(reading.name)
    )
    with suppress(InputError):
        values, _ = convert(reading, role or "load")
        placed = Placed(reading, values, shift_to(reading.timeline.local_offset, reading, role), 60)
        period = placed.period_for_year()
        if role and (reading.timeline.offset is None or reading.timeline.local_offset is not None):
            judge(reading, role, placed.over(period), period.start, 60)


def _series(path: Path, keys: Facts) -> Facts:
    series_keys = take(keys, SeriesKeys())
    file = SeriesFile(path, take(keys, FileKeys()), (series_keys.column,))
    reading = file.read("", series_keys)
    step = reading.timeline.step
    try:
        placed = Placed(reading, reading.values, 0, step)
        placed.over(placed.period_for_year())
        _judge(reading)
    except InputError as error:
        file.warn(f"A study would refuse this file: {error.faults[0].message}")
    if reading.unit.kind == "unknown":
        file.warn(f"{reading.unit.symbol} is no unit that gridcarve knows. A study needs `unit`.")
    elif not reading.unit.kind:
        file.note(
            f"The file states no unit. A study takes a load of up to {MAX_UNITLESS_LOAD} as a multiple of the feeder's "
            "own; give any other its `unit`, such as kW, kWh or shape."
        )
    return {
        "kind": "series",
        "format": file.origin.name or "table",
        "column": reading.name,
        "unit": "" if reading.unit.kind == "unknown" else reading.unit.symbol,
        "steps": len(reading.values),
        "step_minutes": step,
        "blank": int(np.isnan(reading.values).sum()),
        "sum": float(np.nansum(reading.values)),
        "peak": float(np.nanmax(reading.values)),
        "other_columns": [label(file.table, i) for i in file.value_columns if i not in reading.columns],
        "notes": list(file.input.notes),
        "warnings": list(file.input.warnings),
    }
