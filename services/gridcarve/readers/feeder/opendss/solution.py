"""What OpenDSS knows of a solved circuit's buses and passive elements, as plain data."""

import cmath
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from gridcarve.arrays import Complexes
from gridcarve.readers.feeder.opendss.engine import Engine
from gridcarve.readers.feeder.opendss.equivalent import Node, Voltages

PASSIVE_CLASSES = "line", "reactor", "capacitor", "transformer", "autotrans"
# A conductor below this is a neutral, or dead.
LIVE_PU = 0.3


class Passive(NamedTuple):
    name: str
    buses: tuple[str, ...]
    """Each once, in the order of the terminals."""
    nodes: list[Node]
    siemens: Complexes
    is_open: bool
    is_switch: bool
    amps: float
    sizes_mva: list[float]
    """A transformer's, at each of its buses."""


class Network(NamedTuple):
    base_kv: dict[str, float]
    voltages: Voltages
    passives: list[Passive]


def elements(dss: Any, *classes: str) -> Iterator[str]:
    """Make each element of these classes the active one in turn, enabled or not."""
    for kind in classes:
        dss.Basic.SetActiveClass(kind)
        for name in dss.ActiveClass.AllNames() if dss.ActiveClass.Count() else ():
            dss.Circuit.SetActiveElement(f"{kind}.{name}")
            yield f"{kind}.{name}".lower()


def bus_of(terminal: str) -> str:
    return terminal.partition(".")[0].lower()


def network(engine: Engine) -> Network:
    """This leaves the circuit with its open branches closed, which OpenDSS needs in order to describe them."""
    dss = engine.dss
    solved, base_kv = _volts(dss), _base_kv(dss)
    passives, opened = [], []
    for name in elements(dss, *PASSIVE_CLASSES):
        if dss.CktElement.Enabled() and not is_open(dss.CktElement):
            passives.append(_passive(dss, name, opened=False))
        elif len(buses := set(map(bus_of, dss.CktElement.BusNames()))) > 1 and buses <= base_kv.keys():
            opened.append(name)
    for name in opened:
        dss.Circuit.SetActiveElement(name)
        dss.CktElement.Enabled(True)
        for terminal in range(dss.CktElement.NumTerminals()):
            dss.CktElement.Close(terminal + 1, 0)
    if not all(base_kv.values()):
        engine.command(f"set voltagebases={_rated_kv(dss, base_kv)}")
    engine.command("calcvoltagebases")
    engine.command("buildy")
    for name in opened:
        dss.Circuit.SetActiveElement(name)
        passives.append(_passive(dss, name, opened=True))
    fed = {bus for (bus, _), volts in solved.items() if abs(volts) > 1}
    base_kv = {bus: (bus in fed and base_kv[bus]) or kv for bus, kv in _base_kv(dss).items() if bus in base_kv}
    nominal = {
        node: _nominal(node[1], solved.get(node, 0) if node[0] in fed else volts, base_kv[node[0]])
        for node, volts in _volts(dss).items()
        if node[0] in base_kv
    }
    return Network(base_kv, Voltages(solved, nominal), passives)


def _volts(dss: Any) -> dict[Node, complex]:
    nodes = (name.lower().rpartition(".") for name in dss.Circuit.AllNodeNames())
    volts = np.array(dss.Circuit.AllBusVolts(), dtype=float).view(complex).tolist()
    return {(bus, int(number)): value for (bus, _, number), value in zip(nodes, volts, strict=True)}


def _base_kv(dss: Any) -> dict[str, float]:
    base_kv = {}
    for index, bus in enumerate(dss.Circuit.AllBusNames()):
        dss.Circuit.SetActiveBusi(index)
        base_kv[bus.lower()] = float(f"{dss.Bus.kVBase() * math.sqrt(3):.9g}")
    return base_kv


def _rated_kv(dss: Any, base_kv: dict[str, float]) -> list[float]:
    """Line-to-line voltages for buses that the script gave no base: those of its sources and windings."""
    rated = [
        *base_kv.values(),
        *(source.BasekV() * (1 if source.Phases() > 1 else math.sqrt(3)) for source in dss.Vsources),
    ]
    for transformer in dss.Transformers:
        conductors, nodes = (
            dss.CktElement.NumConductors(),
            dss.CktElement.NodeOrder() if dss.CktElement.Enabled() else [],
        )
        for winding in range(transformer.NumWindings()):
            transformer.Wdg(winding + 1)
            to_ground = conductors == 2 and not {*nodes[2 * winding : 2 * winding + 2]} <= {1, 2, 3}
            kv = transformer.kV() * (math.sqrt(3) if to_ground else 1)
            rated += [] if any(math.isclose(kv, other, rel_tol=0.02) for other in rated) else [kv]
    return sorted(set(filter(None, rated)))


def _nominal(conductor: int, volts: complex, base_kv: float) -> complex:
    base_volts = base_kv * 1e3 / math.sqrt(3)
    if abs(volts) > LIVE_PU * base_volts:
        return base_volts * volts / abs(volts)
    return cmath.rect(base_volts, -2 * math.pi / 3 * (conductor - 1)) if conductor <= 3 and abs(volts) < 1e-3 else 0


def is_open(element: Any) -> bool:
    phases, terminals = range(1, element.NumPhases() + 1), range(1, element.NumTerminals() + 1)
    return any(all(element.IsOpen(terminal, phase) for phase in phases) for terminal in terminals)


def _passive(dss: Any, name: str, opened: bool) -> Passive:
    element, kind = dss.CktElement, name.partition(".")[0]
    terminals, conductors = [bus_of(terminal) for terminal in element.BusNames()], element.NumConductors()
    nodes = [(terminals[i // conductors], number) for i, number in enumerate(element.NodeOrder())]
    buses = tuple(dict.fromkeys(bus for bus, number in nodes if number))
    sizes_mva = []
    if kind in ("transformer", "autotrans"):
        kva = [float(size) for size in dss.Properties.Value("kvas").strip("[] ").replace(",", " ").split()]
        # The normal rating is 110 % of the nameplate unless the script says otherwise.
        stated = float(dss.Properties.Value("normhkva")) / kva[0] if kva[0] else 1
        share = 1 if math.isclose(stated, 1.1) else stated
        sizes_mva = [share * kva[terminals.index(bus)] / 1e3 for bus in buses]
    return Passive(
        name,
        buses,
        nodes,
        np.array(element.YPrim(), dtype=float).view(complex).reshape(len(nodes), len(nodes)).T,
        opened,
        kind == "line" and dss.Properties.Value("switch").lower().startswith(("y", "t")),
        max(element.NormalAmps(), 0) if kind in ("line", "reactor") else 0,
        sizes_mva,
    )
