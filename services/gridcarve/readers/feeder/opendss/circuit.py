"""A solved OpenDSS circuit as a Feeder: its wiring and controls, and a balanced equivalent."""

import math
from pathlib import Path
from typing import Any

import numpy as np
from opendssdirect import DSSException

from gridcarve.errors import InputError
from gridcarve.readers.feeder.draft import Draft, FeederFile, OwnResult
from gridcarve.readers.feeder.opendss import customers
from gridcarve.readers.feeder.opendss.branches import BranchReader
from gridcarve.readers.feeder.opendss.buses import Buses
from gridcarve.readers.feeder.opendss.controls import add_controls
from gridcarve.readers.feeder.opendss.engine import SWITCHGEAR, Engine
from gridcarve.readers.feeder.opendss.faults import FaultData
from gridcarve.readers.feeder.opendss.solution import PASSIVE_CLASSES, elements, is_open, solved_network

_CONTROLS = "regcontrol", "capcontrol"
_METERS = "monitor", "energymeter", "sensor"
_KNOWN = {*PASSIVE_CLASSES, *SWITCHGEAR, *_CONTROLS, *_METERS, "vsource", "load", "generator", "pvsystem", "storage"}


def read(path: Path) -> FeederFile:
    draft = Draft(path, "OpenDSS")
    engine = Engine(draft)
    engine.run_script()
    try:
        with np.errstate(all="ignore"):
            return _read_solved(draft, engine)
    except (DSSException, np.linalg.LinAlgError) as error:
        raise InputError.at(path, f"its circuit is incomplete: {error.args[-1]}. Check it in OpenDSS.") from None


def _read_solved(draft: Draft, engine: Engine) -> FeederFile:
    dss = engine.dss
    _disable_open_loads(draft, dss)
    loss_kw = _solved_loss_kw(draft, engine)
    draft.feeder.name = dss.Circuit.Name()
    loads, units = customers.read_loads(draft, dss), customers.read_generation(draft, dss)
    sources, batteries = customers.read_sources(draft, dss), customers.read_batteries(dss)
    _name_the_rest(draft, engine)
    if engine.controls_act:
        add_controls(draft, dss)
    faults = FaultData(draft, dss)

    buses = Buses(solved_network(engine), {source.terminal.bus: source.line_kv for source in sources})
    _add_buses(draft, engine, buses)
    customers.add_loads(draft, buses, loads)
    customers.add_generation(draft, buses, units)
    customers.add_batteries(draft, buses, batteries)
    customers.add_sources(draft, buses, sources)
    faults.add_customers(buses)
    BranchReader(draft, buses, faults).add_all()
    if dss.Settings.CktModel():
        draft.warn("The script is a one-phase model of a balanced feeder. Set feeder.power_scale to 3")
        if draft.feeder.wiring.regulators or draft.feeder.wiring.capacitors:
            draft.warn("In such a model, regulators and switched capacitors stay as OpenDSS set them at this load")
        draft.feeder.ClearField("wiring")
    return draft.finish()._replace(own_result=OwnResult(loss_kw, buses.lowest_pu()), own_volts=buses.solved_volts)


def _disable_open_loads(draft: Draft, dss: Any) -> None:
    """OpenDSS goes on computing their currents, which upsets its solution."""
    for name in elements(dss, "load"):
        if dss.CktElement.Enabled() and is_open(dss.CktElement):
            dss.CktElement.Enabled(False)
            draft.warn("Loads whose terminals are open are left out", name)
            draft.feeder.wiring.left_out.append(name)


def _solved_loss_kw(draft: Draft, engine: Engine) -> float:
    dss = engine.dss
    engine.solve()
    loss_kw = dss.Circuit.Losses()[0] / 1e3 / customers.reported_phases(dss)
    if not (dss.Solution.Converged() and math.isfinite(loss_kw)):
        raise InputError.at(
            draft.path,
            f"OpenDSS's own power flow does not converge, with {sum(load.kW() for load in dss.Loads):,.0f} kW of load. "
            "Check the units of the loads and of the lines' lengths.",
        )
    return loss_kw


def _name_the_rest(draft: Draft, engine: Engine) -> None:
    dss = engine.dss
    for name in map(str.lower, dss.Circuit.AllElementNames()):
        kind = name.partition(".")[0]
        dss.Circuit.SetActiveElement(name)
        if not dss.CktElement.Enabled():
            draft.note("Disabled, and so open or left out", name)
        elif kind in _CONTROLS and not engine.controls_act:
            draft.note("With ControlMode off, these leave taps and capacitors as the script set them", name)
            draft.feeder.wiring.left_out.append(name)
        elif kind not in _KNOWN:
            draft.warn(f"Elements of the class {kind} are not modelled, and are left out", name)
            draft.feeder.wiring.left_out.append(name)


def _add_buses(draft: Draft, engine: Engine, buses: Buses) -> None:
    for bus, base_kv in buses.base_kv.items():
        draft.add_bus(str(draft.path), bus, base_kv=base_kv, internal=bus in buses.added)
        draft.locate(bus, *engine.coordinates.get(buses.added.get(bus, bus), (math.nan, math.nan)))
        draft.feeder.wiring.buses.add(bus=bus, phases=buses.phases.get(bus, ()))
    if buses.added:
        draft.note("Further nodes of a bus are another point than its first three, and so an added bus", *buses.added)
    if not draft.feeder.geographic:
        draft.guess_geographic()
