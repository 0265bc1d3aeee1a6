"""What an OpenDSS circuit says of faults: rates, repair times, lengths, customers and switchgear.

OpenDSS's own default rate is per unit of length, whatever that unit is. So only what the script states is read.
"""

from collections import Counter
from typing import Any, NamedTuple

from gridcarve.readers.feeder.draft import Draft
from gridcarve.readers.feeder.opendss.buses import Buses
from gridcarve.readers.feeder.opendss.engine import SWITCHGEAR, UNSTATED
from gridcarve.readers.feeder.opendss.solution import Passive, Terminal, elements, terminals_of

_KM_PER_UNIT = {
    "mi": 1.609344,
    "kft": 0.3048,
    "km": 1,
    "m": 1e-3,
    "ft": 3.048e-4,
    "in": 2.54e-5,
    "cm": 1e-5,
    "mm": 1e-6,
}


class _Element(NamedTuple):
    length_km: float | None
    faults_per_year: float | None
    repair_hours: float | None


class _Switch(NamedTuple):
    terminal: int
    clears_faults: bool


class FaultData:
    """It is read before the circuit is taken apart."""

    def __init__(self, draft: Draft, dss: Any) -> None:
        self._draft, self._switches = draft, dict[str, _Switch]()
        for name in elements(dss, *SWITCHGEAR):
            switched, clears_faults = dss.Properties.Value("switchedobj").lower(), not name.startswith("swtcontrol.")
            if switched not in self._switches or (clears_faults and dss.CktElement.Enabled()):
                terminal = int(dss.Properties.Value("switchedterm")) - 1
                self._switches[switched] = _Switch(terminal, clears_faults and dss.CktElement.Enabled())
        self._elements = {name: _element(dss, name) for name in elements(dss, *UNSTATED.keys() - {"load"})}
        self._customers: list[tuple[Terminal, int]] = [
            (terminals_of(dss.CktElement)[0], load.NumCust()) for load in dss.Loads
        ]

    def add_customers(self, buses: Buses) -> None:
        """Once any load has a NumCust, the others count as one each, as they do in OpenDSS."""
        if any(count >= 0 for _, count in self._customers):
            by_bus = Counter[str]()
            for terminal, count in self._customers:
                by_bus[buses.terminal(terminal).bus] += count if count >= 0 else 1
            for bus, count in by_bus.items():
                self._draft.buses[bus].customers = count

    def switch_fields(self, group: list[Passive]) -> dict[str, Any]:
        """Of the branch that these elements make."""
        found = [(passive, self._switches[passive.name]) for passive in group if passive.name in self._switches]
        if not found:
            return {}
        passive, switch = max(found, key=lambda own: own[1].clears_faults)
        bus = passive.terminals[min(max(switch.terminal, 0), len(passive.terminals) - 1)].bus
        return {"switchable": True, "clears_faults": switch.clears_faults, "switch_bus": bus}

    def rate_fields(self, group: list[Passive]) -> dict[str, Any]:
        """A fault in any of the elements is one of their branch."""
        own = [self._elements[passive.name] for passive in group if passive.name in self._elements]
        rates = [element.faults_per_year for element in own if element.faults_per_year is not None]
        repairs = [(e.repair_hours, e.faults_per_year or 1e-9) for e in own if e.repair_hours is not None]
        return {
            "length_km": max((element.length_km for element in own if element.length_km is not None), default=None),
            "faults_per_year": sum(rates) if rates else None,
            "repair_hours": sum(h * rate for h, rate in repairs) / sum(rate for _, rate in repairs)
            if repairs
            else None,
        }


def _element(dss: Any, name: str) -> _Element:
    """lasting faults = FaultRate * pctperm / 100, for a line times its length in its own unit"""
    rate, share, repair_hours = (float(dss.Properties.Value(key)) for key in ("faultrate", "pctperm", "repair"))
    length, km_per_unit = 1.0, None
    if name.startswith("line."):
        length, km_per_unit = (
            float(dss.Properties.Value("length")),
            _KM_PER_UNIT.get(dss.Properties.Value("units").lower()),
        )
    return _Element(
        length_km=abs(length) * km_per_unit if km_per_unit else None,
        faults_per_year=abs(rate * share / 100 * length) if rate >= 0 else None,
        repair_hours=repair_hours if repair_hours >= 0 else None,
    )
