"""A solved OpenDSS circuit as a Feeder."""

import cmath
import math
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np
from opendssdirect import DSSException

from gridcarve.errors import InputError
from gridcarve.readers.feeder.draft import Draft, FeederFile, OwnResult, rating
from gridcarve.readers.feeder.opendss.engine import Engine
from gridcarve.readers.feeder.opendss.equivalent import Admittance, Section, star
from gridcarve.readers.feeder.opendss.solution import (
    LIVE_PU,
    PASSIVE_CLASSES,
    Network,
    Passive,
    bus_of,
    elements,
    is_open,
    network,
)
from gridcarve.v1.feeder_pb2 import BRANCH_KIND_LINE, BRANCH_KIND_SWITCH, BRANCH_KIND_TRANSFORMER

_SWITCHGEAR = "swtcontrol", "recloser", "relay", "fuse"
_CONTROLS = "regcontrol", "capcontrol"
_METERS = "monitor", "energymeter", "sensor"
_KNOWN = {*PASSIVE_CLASSES, *_SWITCHGEAR, *_CONTROLS, *_METERS, "vsource", "load", "generator", "pvsystem"}
_WEAK_DROP_PU = 0.005
_CONSTANT_POWER, _VARIABLE, _HOLDS_VOLTAGE = 1, 0, 3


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
    engine.solve()
    loss_kw = dss.Circuit.Losses()[0] / 1e3 / _reported_phases(dss)
    if not (dss.Solution.Converged() and math.isfinite(loss_kw)):
        raise InputError.at(
            draft.path,
            f"OpenDSS's own power flow does not converge, with {sum(load.kW() for load in dss.Loads):,.0f} kW of load. "
            "Check the units of the loads and of the lines' lengths.",
        )
    draft.feeder.name = dss.Circuit.Name()
    for bus in map(str.lower, dss.Circuit.AllBusNames()):
        draft.add_bus(str(draft.path), bus)
        draft.locate(bus, *engine.coordinates.get(bus, (math.nan, math.nan)))
    if not draft.feeder.geographic:
        draft.guess_geographic()
    _add_loads(draft, dss)
    _add_generation(draft, dss)
    _name_the_rest(draft, dss)
    solved = network(engine)
    for bus, kv in solved.base_kv.items():
        draft.buses[bus].base_kv = kv
    _add_sources(draft, dss, solved)
    _add_passives(draft, solved, {dss.Properties.Value("switchedobj").lower() for _ in elements(dss, *_SWITCHGEAR)})
    v_pu = [abs(volts) * math.sqrt(3) / 1e3 / solved.base_kv[bus] for (bus, _), volts in solved.voltages.solved.items()]
    return draft.finish()._replace(own_result=OwnResult(loss_kw, min((v for v in v_pu if v > LIVE_PU), default=0)))


def _disable_open_loads(draft: Draft, dss: Any) -> None:
    """OpenDSS goes on computing their currents, which upsets its solution."""
    for name in elements(dss, "load"):
        if dss.CktElement.Enabled() and is_open(dss.CktElement):
            dss.CktElement.Enabled(False)
            draft.warn("Loads whose terminals are open are left out", name)


def _reported_phases(dss: Any) -> int:
    """OpenDSS reports three times the powers of a positive-sequence model, whose own figures are for one phase."""
    return 3 if dss.Settings.CktModel() else 1


def _active(draft: Draft, dss: Any) -> tuple[str, str, str]:
    """The place, name and first bus of the active element."""
    name = dss.CktElement.Name().lower()
    return f"{draft.path}, {name}", name, bus_of(dss.CktElement.BusNames()[0])


def _add_loads(draft: Draft, dss: Any) -> None:
    if (multiplier := dss.Solution.LoadMult()) != 1:
        draft.note(f"Loads are multiplied by the script's LoadMult of {multiplier:g}")
    if dss.Settings.CktModel():
        draft.warn("The script is a one-phase model of a balanced feeder. Set feeder.power_scale to 3")
    for load in dss.Loads:
        place, name, bus = _active(draft, dss)
        if shape := load.Yearly() or load.Daily():
            draft.warn("Loads follow the study's series, not their load shapes", shape)
        scale = multiplier if load.Status() == _VARIABLE else 1
        draft.add_load(place, bus, complex(load.kW(), load.kvar()) * scale / 1e3)
        if load.Model() != _CONSTANT_POWER:
            draft.warn("Loads that depend on voltage are read as constant power", name)


def _add_generation(draft: Draft, dss: Any) -> None:
    for units in (dss.Generators, dss.PVsystems):
        for unit in units:
            place, name, bus = _active(draft, dss)
            drawn_kw, drawn_kvar = dss.CktElement.TotalPowers()[:2]
            if units is dss.PVsystems:
                label, size_kw = "pv", min(unit.Pmpp(), unit.kVARated())
            else:
                label, size_kw = name, unit.kW()
                if unit.Model() == _HOLDS_VOLTAGE:
                    draft.warn("Generators that hold a voltage keep the reactive power of OpenDSS's solution", name)
            p_mw, q_mvar = (round(-drawn / 1e3 / _reported_phases(dss), 9) + 0.0 for drawn in (drawn_kw, drawn_kvar))
            draft.add_generation(place, name, bus, [label], p_mw=p_mw, q_mvar=q_mvar, installed_mw=size_kw / 1e3)


def _name_the_rest(draft: Draft, dss: Any) -> None:
    for name in map(str.lower, dss.Circuit.AllElementNames()):
        kind = name.partition(".")[0]
        dss.Circuit.SetActiveElement(name)
        if not dss.CktElement.Enabled():
            draft.note("Disabled, and so open or left out", name)
        elif kind in _CONTROLS:
            draft.warn("Regulators and switched capacitors stay all year as OpenDSS set them at this load", name)
        elif kind not in _KNOWN:
            draft.warn(f"Elements of the class {kind} are not modelled, and are left out", name)


def _add_sources(draft: Draft, dss: Any, solved: Network) -> None:
    """Each is held at the voltage that OpenDSS finds at its terminals, so its own impedance needs no branch."""
    phases = defaultdict(list)
    for source in dss.Vsources:
        _, name, bus = _active(draft, dss)
        for number in set(dss.CktElement.NodeOrder()[: source.Phases()]) & {1, 2, 3}:
            volts = solved.voltages.solved[bus, number] * cmath.rect(1, 2 * math.pi / 3 * (number - 1))
            phases[bus].append(volts)
            base_volts = source.BasekV() * 1e3 / (math.sqrt(3) if source.Phases() > 1 else 1)
            if abs(abs(volts) - source.PU() * base_volts) > _WEAK_DROP_PU * base_volts:
                draft.warn("A weak source is held all year at the voltage that it has under this load", name)
    if not phases:
        raise InputError.at(draft.path, "no Vsource is enabled. Enable the one at the substation.")
    for bus, turned in phases.items():
        v_pu = float(np.mean(np.abs(turned))) * math.sqrt(3) / 1e3 / solved.base_kv[bus]
        draft.add_source(f"{draft.path}, bus {bus}", bus, v_pu, math.degrees(cmath.phase(sum(turned))))


def _add_passives(draft: Draft, solved: Network, switched: set[str]) -> None:
    """Elements between the same buses, such as the phases of a regulator bank, make one branch."""
    groups = defaultdict(list)
    for passive in solved.passives:
        if len(passive.buses) > 1 or passive.name.startswith(("capacitor.", "reactor.")):
            groups[frozenset(passive.buses), passive.is_open].append(passive)
        else:
            draft.warn("A line or transformer within one bus is left out", passive.name)
    for group in groups.values():
        name, buses = " + ".join(passive.name for passive in group), group[0].buses
        admittance = Admittance([(passive.nodes, passive.siemens) for passive in group], solved.voltages)
        if len(buses) == 1:
            draft.add_shunt(f"{draft.path}, {name}", buses[0], admittance.shunt_mva())
        elif len(buses) == 2:
            section = _section(draft, name, admittance, buses, loaded=not group[0].is_open)
            switchable = any(passive.name in switched for passive in group)
            _add_branch(draft, name, (buses[0], buses[1]), section, group, buses[1], switchable)
        elif len(buses) == 3:
            _add_star(draft, name, admittance, group)
        elif buses:
            raise InputError.at(f"{draft.path}, {name}", "it joins more than three buses. Split it into several.")


def _add_star(draft: Draft, name: str, admittance: Admittance, group: list[Passive]) -> None:
    a, b, c = buses = group[0].buses
    centre = draft.add_bus(f"{draft.path}, {name}", f"{name} star", base_kv=draft.buses[a].base_kv, internal=True).id
    draft.note("The star point of a three-winding transformer is an added bus", centre)
    arms = star(*(_section(draft, name, admittance, pair, loaded=False) for pair in ((a, b), (a, c), (b, c))))
    for bus, ends, arm in zip(buses, ((a, centre), (centre, b), (centre, c)), arms, strict=True):
        _add_branch(draft, f"{name} {bus}", ends, arm, group, bus, switchable=False)


def _section(draft: Draft, name: str, admittance: Admittance, ends: tuple[str, ...], loaded: bool) -> Section:
    if section := admittance.section(ends[0], ends[1], loaded):
        return section
    raise InputError.at(f"{draft.path}, {name}", f"no phase of it joins {ends[0]} to {ends[1]}. Check its nodes.")


def _add_branch(
    draft: Draft,
    name: str,
    ends: tuple[str, str],
    section: Section,
    group: list[Passive],
    rated_at: str,
    switchable: bool,
) -> None:
    sizes_mva = [p.sizes_mva[p.buses.index(rated_at)] for p in group if p.sizes_mva]
    from_kv, to_kv = (draft.buses[end].base_kv for end in ends)
    if sizes_mva or from_kv != to_kv:
        kind, fields = BRANCH_KIND_TRANSFORMER, {"tap_ratio": section.ratio, "shift_degrees": section.shift_degrees}
    else:
        kind, fields = BRANCH_KIND_SWITCH if all(passive.is_switch for passive in group) else BRANCH_KIND_LINE, {}
    draft.add_branch(
        f"{draft.path}, {name}",
        name,
        ends,
        _rounded(section.impedance_pu, 13),
        _rounded(section.shunt_pu, 9),
        kind=kind,
        rating_mva=rating(sum(sizes_mva) or _amps(group, rated_at) * section.mva_per_amp),
        open_at_from=group[0].is_open,
        open_at_to=group[0].is_open,
        switchable=switchable or group[0].is_open,
        **fields,
    )


def _rounded(value: complex, digits: int) -> complex:
    """Without the noise that would give a pure reactance a trace of negative resistance."""
    return complex(round(value.real, digits) + 0.0, round(value.imag, digits) + 0.0)


def _amps(group: list[Passive], bus: str) -> float:
    """What the weakest phase may carry; 0 unless every element has a rating."""
    amps: dict[int, float] = defaultdict(float)
    for passive in group:
        for number in {number for at, number in passive.nodes if at == bus}:
            amps[number] += passive.amps
    return min(amps.values()) if all(passive.amps for passive in group) else 0
