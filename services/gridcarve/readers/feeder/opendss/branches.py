"""An OpenDSS circuit's lines, transformers and shunts: as they are wired, and as a balanced equivalent."""

import math
from collections import defaultdict

from gridcarve.errors import InputError
from gridcarve.readers.feeder.draft import Draft, rating
from gridcarve.readers.feeder.opendss.buses import Buses
from gridcarve.readers.feeder.opendss.customers import admittance_message
from gridcarve.readers.feeder.opendss.equivalent import Admittance, Section, star
from gridcarve.readers.feeder.opendss.faults import FaultData
from gridcarve.readers.feeder.opendss.solution import Passive, Terminal
from gridcarve.v1.feeder_pb2 import BRANCH_KIND_LINE, BRANCH_KIND_SWITCH, BRANCH_KIND_TRANSFORMER, Branch


class BranchReader:
    def __init__(self, draft: Draft, buses: Buses, faults: FaultData) -> None:
        self._draft, self._buses, self._faults = draft, buses, faults
        wiring = draft.feeder.wiring
        self._tapped = {(regulator.element, regulator.terminal) for regulator in wiring.regulators}
        self._switched_banks = {bank.name for bank in wiring.capacitors}

    def add_all(self) -> None:
        """Elements between the same buses, such as the phases of a regulator bank, make one branch."""
        groups, voltages = defaultdict(list), self._buses.voltages()
        for passive in self._buses.passives:
            groups[frozenset(passive.buses), passive.is_open].append(passive)
        for group in groups.values():
            name, buses = " + ".join(passive.name for passive in group), group[0].buses
            if len(buses) > 3:
                raise InputError.at(self._place(name), "it joins more than three buses. Split it into several.")
            admittance = Admittance([(passive.nodes, passive.siemens) for passive in group], voltages)
            if len(buses) == 1 and not group[0].is_open:
                self._add_shunts(name, admittance, group)
            elif len(buses) == 2:
                section = self._section(name, admittance, buses, loaded=not group[0].is_open)
                branch = self._add_branch(name, (buses[0], buses[1]), section, group, rated_at=buses[1])
                self._wire(group, dict.fromkeys(buses, branch))
            elif len(buses) == 3:
                self._add_star(name, admittance, group)

    def _place(self, name: str) -> str:
        return f"{self._draft.path}, {name}"

    def _add_shunts(self, name: str, admittance: Admittance, group: list[Passive]) -> None:
        if all(passive.name.startswith(("capacitor.", "reactor.")) for passive in group):
            self._draft.add_shunt(self._place(name), group[0].buses[0], admittance.shunt_mva())
        self._wire([passive for passive in group if passive.name not in self._switched_banks], {})

    def _add_star(self, name: str, admittance: Admittance, group: list[Passive]) -> None:
        draft = self._draft
        a, b, c = buses = group[0].buses
        centre = draft.add_bus(self._place(name), f"{name} star", base_kv=draft.buses[a].base_kv, internal=True).id
        draft.feeder.wiring.buses.add(bus=centre)
        draft.note("The star point of a three-winding transformer is an added bus", centre)
        arms = star(*(self._section(name, admittance, pair, loaded=False) for pair in ((a, b), (a, c), (b, c))))
        arm_to = {
            bus: self._add_branch(f"{name} {bus}", ends, arm, group, rated_at=bus)
            for bus, ends, arm in zip(buses, ((a, centre), (centre, b), (centre, c)), arms, strict=True)
        }
        self._wire(group, arm_to)

    def _section(self, name: str, admittance: Admittance, ends: tuple[str, ...], loaded: bool) -> Section:
        if section := admittance.section(ends[0], ends[1], loaded):
            return section
        raise InputError.at(self._place(name), f"no phase of it joins {ends[0]} to {ends[1]}. Check its nodes.")

    def _add_branch(
        self, name: str, ends: tuple[str, str], section: Section, group: list[Passive], rated_at: str
    ) -> Branch:
        if any(passive.windings for passive in group):
            kind, fields = BRANCH_KIND_TRANSFORMER, {"tap_ratio": section.ratio, "shift_degrees": section.shift_degrees}
        else:
            kind, fields = BRANCH_KIND_SWITCH if all(passive.is_switch for passive in group) else BRANCH_KIND_LINE, {}
        is_open, is_star = group[0].is_open, len(group[0].buses) == 3
        # A jumper beside a bank of regulators has no say in its rating.
        ratings_mva = [self._rated_mva(p, rated_at) for p in group if p.windings or kind != BRANCH_KIND_TRANSFORMER]
        of_faults = {"switchable": is_open} | self._faults.rate_fields(group)
        if not is_star:
            of_faults |= self._faults.switch_fields(group)
        elif ends[0] != group[0].buses[0] and of_faults["faults_per_year"]:  # its first arm counts for all
            of_faults["faults_per_year"] = 0
        return self._draft.add_branch(
            self._place(name),
            name,
            ends,
            _rounded(section.impedance_pu, 13),
            _rounded(section.shunt_pu, 9),
            kind=kind,
            rating_mva=rating(sum(ratings_mva) if all(ratings_mva) else 0),
            open_at_from=is_open,
            open_at_to=is_open,
            **of_faults,
            **fields,
        )

    def _rated_mva(self, passive: Passive, bus: str) -> float:
        position = next(i for i, terminal in enumerate(passive.terminals) if terminal.bus == bus)
        if passive.windings:
            return passive.windings[position].rated_mva
        return passive.amps * self._mva_per_amp(passive.terminals[position])

    def _mva_per_amp(self, terminal: Terminal) -> float:
        """With an ampere in each of its phases."""
        phases = set(terminal.conductors).intersection(self._buses.phases[terminal.bus])
        return len(phases) * self._buses.base_kv[terminal.bus] / math.sqrt(3) / 1e3

    def _wire(self, group: list[Passive], branch_at: dict[str, Branch]) -> None:
        for passive in group:
            element = self._draft.feeder.wiring.elements.add(
                name=passive.name, admittance=admittance_message(passive.siemens)
            )
            for position, (bus, conductors) in enumerate(passive.terminals):
                terminal = element.terminals.add(bus=bus, conductors=conductors)
                if branch := branch_at.get(bus):
                    terminal.branch = branch.id
                    terminal.mva_per_amp = self._metering(group, passive, position, branch)

    def _metering(self, group: list[Passive], passive: Passive, position: int, branch: Branch) -> float:
        """The factor that brings the branch to its rating just when this terminal carries its own rated current.

        A transformer between two buses is measured at one winding: the first that has no tap changer.
        """
        terminal = passive.terminals[position]
        if not passive.windings:
            if branch.kind == BRANCH_KIND_TRANSFORMER:
                return 0
            if branch.rating_mva:
                return branch.rating_mva / passive.amps
            return sum(self._mva_per_amp(end) for p in group for end in p.terminals if end.bus == terminal.bus)
        untapped = [i for i in range(len(passive.windings)) if (passive.name, i) not in self._tapped]
        if len(passive.buses) == 2 and [position] != untapped[:1]:
            return 0
        kv, rated_mva = passive.windings[position]
        own_mva_per_amp = kv / 1e3 * (1 if passive.phases == 1 else passive.phases / math.sqrt(3))
        return own_mva_per_amp * (branch.rating_mva / rated_mva if branch.rating_mva else 1)


def _rounded(value: complex, digits: int) -> complex:
    """Without the noise that would give a pure reactance a trace of negative resistance."""
    return complex(round(value.real, digits) + 0.0, round(value.imag, digits) + 0.0)
