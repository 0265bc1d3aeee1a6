"""pandapower networks saved as JSON, read without pandapower and modelled as its power flow models them."""

import math
from collections.abc import Iterator
from itertools import count
from pathlib import Path
from typing import Any

from gridcarve.errors import InputError
from gridcarve.readers.feeder.draft import Draft, FeederFile, rating
from gridcarve.readers.feeder.pandapower_json import Element, Network
from gridcarve.readers.feeder.pandapower_transformers import Nameplates, tap_has_no_type
from gridcarve.readers.feeder.transformer import add_transformer
from gridcarve.v1.feeder_pb2 import BRANCH_KIND_LINE, BRANCH_KIND_SWITCH, BRANCH_KIND_TRANSFORMER

_MODELLED = {
    *("bus", "ext_grid", "line", "trafo", "trafo3w", "impedance", "switch", "shunt", "ward", "xward"),
    *("load", "asymmetric_load", "motor", "sgen", "asymmetric_sgen", "gen", "storage"),
}
_SWITCHED_TABLES = {"l": "line", "t": "trafo", "t3": "trafo3w"}
_VOLTAGE_DEPENDENCE = [f"const_{kind}{part}_percent" for kind in "zi" for part in ("", "_p", "_q")]


def read_pandapower(path: Path) -> FeederFile:
    return _Reader(Network(path)).read()


class _Reader:
    def __init__(self, network: Network) -> None:
        self._network = network
        self._draft = Draft(network.path, "pandapower")
        self._dead: set[str] = set()
        # Whether each line or transformer that has switches is open at a bus.
        self._switches: dict[str, dict[str, bool]] = {}
        self._with_breakers: set[str] = set()

    def read(self) -> FeederFile:
        settings, feeder = self._network.settings, self._draft.feeder
        if settings.text("version").startswith(("0.", "1.")):
            raise InputError.at(
                self._network.path,
                f"pandapower {settings.text('version')} wrote this, in kW and with other signs. "
                "Convert it with a current one: pandapower.to_json(pandapower.from_json(OLD), NEW).",
            )
        feeder.name, feeder.base_mva = settings.text("name") or feeder.name, settings.positive("sn_mva", 1)
        self._buses()
        self._switchgear()
        self._lines()
        self._transformers()
        self._impedances()
        self._loads()
        self._shunts()
        self._generation()
        self._batteries()
        self._sources()
        self._name_the_rest()
        return self._draft.finish()

    def _buses(self) -> None:
        buses = self._network["bus"]
        for bus in buses:
            self._draft.add_bus(bus.place, bus.index, base_kv=bus.positive("vn_kv"))
            if not bus.in_service:
                self._dead.add(bus.index)
        for bus in [*self._network["bus_geodata"], *buses]:
            if bus.index in self._draft.buses:
                self._draft.locate(bus.index, *bus.point())
        self._draft.guess_geographic()

    def _switchgear(self) -> None:
        """Bus-to-bus switches are branches. The others belong to a line or a transformer."""
        rx_ratio = self._network.settings.number("switch_rx_ratio", 2)
        for switch in self._network["switch"]:
            bus, other, is_open = self._bus(switch), switch.text("element"), not switch.flag("closed", True)
            if table := _SWITCHED_TABLES.get(switch.text("et")):
                states = self._switches.setdefault(f"{table} {other}", {})
                if switch.text("type") == "CB":
                    self._with_breakers.add(f"{table} {other}")
                states[bus] = states.get(bus, False) or is_open
            elif switch.text("et") != "b":
                raise InputError.at(switch.place, f"et is {switch.text('et')!r}. Use b, l, t or t3.")
            elif bus != other:
                z_pu = max(switch.number("z_ohm", 0), 0) / self._base_ohm(bus)
                is_open = is_open or not self._dead.isdisjoint((bus, other))
                self._draft.add_branch(
                    switch.place,
                    switch.name,
                    (bus, other),
                    z_pu * complex(rx_ratio, 1) / math.hypot(rx_ratio, 1),
                    kind=BRANCH_KIND_SWITCH,
                    clears_faults=switch.text("type") == "CB",
                    open_at_from=is_open,
                    open_at_to=is_open,
                )

    def _lines(self) -> None:
        radians_per_second = 2 * math.pi * self._network.settings.positive("f_hz", 50)
        for line in self._network["line"]:
            ends = self._bus(line, "from_bus"), self._bus(line, "to_bus")
            km, parallel, base_ohm = line.number("length_km"), line.positive("parallel", 1), self._base_ohm(ends[0])
            siemens_per_km = complex(
                line.number("g_us_per_km", 0) / 1e6, radians_per_second * line.number("c_nf_per_km", 0) / 1e9
            )
            mva = math.sqrt(3) * self._draft.buses[ends[0]].base_kv * line.rating("max_i_ka")
            self._draft.add_branch(
                line.place,
                line.name,
                ends,
                line.pair("r_ohm_per_km", "x_ohm_per_km") * km / parallel / base_ohm,
                siemens_per_km * km * parallel * base_ohm,
                kind=BRANCH_KIND_LINE,
                length_km=abs(km),
                rating_mva=_derated(line, mva * parallel),
                **self._state(line, ends, line.in_service),
            )

    def _transformers(self) -> None:
        draft, plates = self._draft, Nameplates(self._network)
        for trafo in self._network["trafo"]:
            ends, plate = (self._bus(trafo, "hv_bus"), self._bus(trafo, "lv_bus")), plates.two_winding(trafo)
            state = self._state(trafo, ends, trafo.in_service and self._dead.isdisjoint(ends))
            add_transformer(
                draft, trafo.place, trafo.name, ends, plate, rating_mva=_derated(trafo, plate.size_mva), **state
            )
        taken = [int(bus) for bus in draft.buses if bus.isdecimal() and len(bus) < 20]
        for trafo, star in zip(self._network["trafo3w"], map(str, count(max(taken, default=0) + 1)), strict=False):
            draft.add_bus(trafo.place, star, base_kv=draft.buses[self._bus(trafo, "hv_bus")].base_kv, internal=True)
            draft.note("The star point of a three-winding transformer is an added bus", f"{star} for {trafo.name}")
            for side, plate in plates.three_winding(trafo).items():
                bus = self._bus(trafo, f"{side}_bus")
                ends = (bus, star) if side == "hv" else (star, bus)
                state = self._state(trafo, ends, trafo.in_service and bus not in self._dead)
                name, mva = f"{trafo.name} {side}", _derated(trafo, plate.size_mva)
                add_transformer(draft, trafo.place, name, ends, plate, rating_mva=mva, **state)
        for trafo in [*self._network["trafo"], *self._network["trafo3w"]]:
            if tap_has_no_type(trafo):
                draft.warn("A tap with no tap_changer_type is left at neutral, as in pandapower", trafo.name)
            if trafo.flag("tap_dependent_impedance"):
                draft.warn("The impedance at the neutral tap is used at every tap", trafo.name)

    def _impedances(self) -> None:
        for link in self._network["impedance"]:
            ends = self._bus(link, "from_bus"), self._bus(link, "to_bus")
            size_mva, in_service = link.positive("sn_mva"), link.in_service and self._dead.isdisjoint(ends)
            forward_pu, backward_pu = link.pair("rft_pu", "xft_pu"), link.pair("rtf_pu", "xtf_pu")
            if forward_pu != backward_pu:
                self._draft.warn("An impedance that differs by direction is read as the mean of the two", link.name)
            from_kv, to_kv = (self._draft.buses[end].base_kv for end in ends)
            self._draft.add_branch(
                link.place,
                link.name,
                ends,
                (forward_pu + backward_pu) / 2 * self._draft.feeder.base_mva / size_mva,
                kind=BRANCH_KIND_LINE if from_kv == to_kv else BRANCH_KIND_TRANSFORMER,
                rating_mva=size_mva,
                **self._state(link, ends, in_service),
            )
            for bus, end in zip(ends, "ft", strict=True) if in_service else ():
                self._draft.add_shunt(link.place, bus, link.pair(f"g{end}_pu", f"b{end}_pu", 0) * size_mva)

    def _loads(self) -> None:
        draft = self._draft
        for load, bus in self._connected("load", "asymmetric_load"):
            draft.add_load(load.place, bus, self._power_mva(load) * load.number("scaling", 1))
            if any(load.number(column, 0) for column in _VOLTAGE_DEPENDENCE):
                draft.warn("Loads that depend on voltage are read as constant power", load.name)
        for motor, bus in self._connected("motor"):
            shaft_mw = motor.number("pn_mech_mw") * motor.number("loading_percent", 100) / 100
            drawn_mw = shaft_mw * motor.number("scaling", 1) / motor.positive("efficiency_percent", 100) * 100
            mvar_per_mw = math.tan(math.acos(min(motor.positive("cos_phi"), 1)))
            draft.add_load(motor.place, bus, drawn_mw * complex(1, mvar_per_mw))
        for ward, bus in self._connected("ward", "xward"):
            draft.add_load(ward.place, bus, ward.pair("ps_mw", "qs_mvar"))
            draft.add_shunt(ward.place, bus, ward.pair("pz_mw", "qz_mvar").conjugate())
            if ward.number("pz_mw"):
                draft.warn("What the constant impedance of a ward draws is counted as loss", ward.name)
            if "vm_pu" in ward.cells:
                draft.warn("The voltage source within an extended ward is not modelled, and is left out", ward.name)

    def _shunts(self) -> None:
        by_step = self._network.characteristics("shunt_characteristic_table")
        for shunt, bus in self._connected("shunt"):
            if not shunt.flag("step_dependency_table"):
                drawn_mva = shunt.pair("p_mw", "q_mvar", 0) * shunt.number("step", 1)
            elif row := by_step.get((shunt.text("id_characteristic_table"), shunt.text("step"))):
                drawn_mva = row.pair("p_mw", "q_mvar", 0)
            else:
                raise InputError.at(shunt.place, "shunt_characteristic_table has no row for its step. Add one.")
            bus_kv = self._draft.buses[bus].base_kv
            self._draft.add_shunt(
                shunt.place, bus, drawn_mva.conjugate() * (bus_kv / shunt.positive("vn_kv", bus_kv)) ** 2
            )

    def _generation(self) -> None:
        for unit, bus in self._connected("sgen", "asymmetric_sgen", "gen"):
            if unit.flag("slack"):
                self._draft.warn("A slack generator is read as a connection to the grid", unit.name)
                self._draft.add_source(unit.place, bus, unit.number("vm_pu"))
                continue
            stated_mva = self._power_mva(unit)
            output_mva = stated_mva * unit.number("scaling", 1)
            if unit.rating("sn_mva") > 1.25 * max(stated_mva.real, output_mva.real):
                self._draft.warn("Generation is sized by its p_mw, though its sn_mva is well above that", unit.name)
            self._draft.add_generation(
                unit.place,
                unit.name,
                bus,
                [unit.text(column) for column in ("type", "profile", "name")],
                p_mw=output_mva.real,
                q_mvar=output_mva.imag,
                installed_mw=max(stated_mva.real, output_mva.real, 0),
                v_pu=unit.positive("vm_pu") if unit.table == "gen" else None,
            )

    def _batteries(self) -> None:
        for unit, bus in self._connected("storage"):
            converter_mw = unit.rating("sn_mva") or unit.rating("max_p_mw") or abs(unit.number("p_mw", 0))
            self._draft.add_battery(unit.place, unit.name, bus, unit.rating("max_e_mwh"), converter_mw)

    def _sources(self) -> None:
        for grid, bus in self._connected("ext_grid"):
            self._draft.add_source(grid.place, bus, grid.number("vm_pu", 1), grid.number("va_degree", 0))
        if not self._draft.feeder.sources:
            raise InputError.at(self._network.path, "no ext_grid is in service. Add one at the substation's bus.")

    def _name_the_rest(self) -> None:
        """Any other table whose rows can be in service holds equipment, whatever later versions call it."""
        for table in self._network.tables:
            for element in self._network[table] if table not in _MODELLED else ():
                if "in_service" in element.columns and element.in_service:
                    self._draft.warn(f"Elements of the table {table} are not modelled, and are left out", element.name)
        if self._network.settings.flag("consider_line_temperature"):
            self._draft.warn("Lines have their stated resistance: their temperature is not modelled")

    def _connected(self, *tables: str) -> Iterator[tuple[Element, str]]:
        for table in tables:
            for element in self._network[table]:
                if element.in_service and self._bus(element) not in self._dead:
                    yield element, self._bus(element)
                else:
                    self._draft.note("Out of service, and left out", element.name)

    def _power_mva(self, element: Element) -> complex:
        if not element.table.startswith("asymmetric"):
            return complex(element.number("p_mw"), element.number("q_mvar", 0))
        self._draft.warn("Unbalanced power is shared equally among the phases", element.name)
        return sum(element.pair(f"p_{phase}_mw", f"q_{phase}_mvar", 0) for phase in "abc")

    def _state(self, branch: Element, ends: tuple[str, str], in_service: bool) -> dict[str, Any]:
        switches = self._switches.get(branch.name, {})
        at_from, at_to = (not in_service or end in self._dead or switches.get(end, False) for end in ends)
        switchable = not branch.in_service or not switches.keys().isdisjoint(ends)
        return {
            "open_at_from": at_from,
            "open_at_to": at_to,
            "switchable": switchable,
            "clears_faults": branch.name in self._with_breakers,
        }

    def _bus(self, element: Element, column: str = "bus") -> str:
        return self._draft.bus(element.place, element.text(column)).id

    def _base_ohm(self, bus: str) -> float:
        return self._draft.buses[bus].base_kv ** 2 / self._draft.feeder.base_mva


def _derated(branch: Element, mva: float) -> float:
    allowed_percent = min(branch.rating("max_loading_percent") or 100, 100)
    return rating(mva * branch.number("df", 1) * allowed_percent / 100)
