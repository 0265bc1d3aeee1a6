"""Microgrids as an island in an outage: what their units can give in each step, under AC power flow.

The island is run by a simple rule. Its regulators are at the neutral tap and its switched capacitors off. The strongest
battery or generator forms the voltage, at a level that may differ from step to step. Each battery takes a fixed share
of the batteries' power. Reactive power comes from compensators and from what the plants' converters have spare, and
the rest from batteries and generators by their ratings S, which leaves each of them

    P <= S * sqrt(1 - (that rest / the sum of their ratings)^2)

What a step's flow is depends on the battery's level, and so on when the outage began. It lies between two states: FLAT
OUT, with the generators at their most and the batteries charging if they can, and SPARING, with no charging and the
generators at their least. A step works if both keep the limits, and its losses are taken as the greater of the two.
"""

from copy import copy
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gridcarve.allocation.fleet import Fleet, former
from gridcarve.allocation.inherited import Inherited, tolerances
from gridcarve.allocation.island import Island
from gridcarve.allocation.limits import Limits
from gridcarve.arrays import Complexes, Flags, Floats, Ints
from gridcarve.model.battery import Battery
from gridcarve.model.outage import fuel_store_mwh
from gridcarve.model.outage_energy import Drain, Ratings, drain
from gridcarve.model.purchase import POWER, SIZE
from gridcarve.network.connections import SITE
from gridcarve.network.flow import FlowInput
from gridcarve.stage import Progress

FLAT_OUT, SPARING = 0, 1
ROUNDING = 1e-6
"""Of the island's whole power."""
_MOST_REMEDIES = 3
_NO_SOLUTION = 1.0
"""As an excess."""


class Capability(NamedTuple):
    """Of some sizes, in each step."""

    need_mw: Floats
    """The critical load and the losses, less what is free."""
    ratings: Ratings
    lacks_mvar: Flags
    """Reactive power or unbalance alone would take more than the units' ratings."""
    free_mw: Floats
    """Shape (units, steps): what each plant or existing unit may give."""
    spare_mvar: Floats
    """Shape (units, steps): of compensators and plants."""
    firm_mva: Floats
    """Shape (units, steps): the ratings of batteries and generators, less what unbalance takes."""
    battery_shares: Floats


class Solved(NamedTuple):
    """One state, in some steps."""

    slack_mva: Complexes
    """What the unit that forms the voltage gives beyond its dispatch."""
    loss_mw: Floats
    """With the loads' response to their voltage."""
    mvar: Floats
    """What the units give together, with that."""
    unbalance_mva: Floats
    """What that unit needs in its most loaded phase beyond the mean, times the phases."""
    excess: Floats
    """The most by which a limit is passed, beyond what the bare feeder excuses."""
    lowest_pu: Floats
    highest_pu: Floats
    site_pu: Floats
    """Shape (placed units, steps)."""


class IslandFlows:
    """It keeps what the flows have shown of each of its `steps`, and its `fleet` has the island's units alone."""

    def __init__(self, whole: Fleet, sizes: Floats, microgrids: Ints, inherited: Inherited) -> None:
        """Of a fleet on the grid, the units in these microgrids that have a size."""
        conditions, topology = whole.island.conditions, whole.island.topology
        can_run = sizes.all(axis=1) & ~(whole.is_fuelled & (fuel_store_mwh(conditions.study, len(microgrids)) == 0))
        self.rows = [row for row, unit in enumerate(whole.placed) if unit.microgrid in microgrids and can_run[row]]
        """Of the whole fleet, for each placed unit of the island's."""
        units = [replace(whole.placed[row], sizes=sizes[row]) for row in self.rows]
        live = np.isin(conditions.owner, microgrids)
        _, reference_bus = former(topology, np.flatnonzero(live), units)
        reference_bus = int(topology.strongest(np.flatnonzero(live))[0]) if reference_bus is None else reference_bus
        self.island = Island(conditions, live, topology.within(live), cut_off_at=reference_bus)
        self.fleet = fleet = Fleet(self.island, units, regulators_act=False)
        self.battery = Battery.of(conditions.study)
        self._inherited, self._limits = inherited, Limits(conditions, fleet.controls, fleet.site_buses)

        self.steps = np.arange(conditions.steps)
        self.loss_mw = np.zeros((2, len(self.steps)))
        """Shape (states, steps), as are the next three."""
        self.mvar = np.tile(self.island.load_mva.imag + self.island.own_mvar, (2, 1))
        """What the units must give."""
        self.unbalance_mva = np.zeros((2, len(self.steps)))
        self.excess = np.zeros((2, len(self.steps)))
        self.reference_pu = np.ones(len(self.steps))
        self.may_charge = np.ones(len(self.steps), dtype=bool)

    @property
    def has_load(self) -> bool:
        return bool(self.island.load_mva.any())

    @property
    def breaks_limits(self) -> Flags:
        return self.excess.max(axis=0) > 0

    def only(self, steps: Ints) -> "IslandFlows":
        """A copy for some of the steps, in any order."""
        part = copy(self)
        for name in ("steps", "loss_mw", "mvar", "unbalance_mva", "excess", "reference_pu", "may_charge"):
            setattr(part, name, getattr(self, name)[..., steps])
        return part

    def battery_shares(self, sizes: Floats) -> Floats:
        """Of their power. Each counts with as much of its energy as its converter can pass in some number of hours.

        Those hours are one battery's own: whichever gives them, as one, the greatest product of energy and power.
        """
        energy_mwh, converter_mw = sizes[self.fleet.is_battery].T
        hours = energy_mwh / converter_mw
        counted_mwh = np.minimum(energy_mwh, np.outer(hours, converter_mw))
        if not len(hours):
            return hours
        best = counted_mwh[np.argmax(counted_mwh.sum(axis=1) ** 2 / hours)]
        return best / best.sum()

    def usable_mwh(self, sizes: Floats) -> float:
        """Of the batteries as one, while they keep their shares."""
        by_battery_mwh = self.battery.usable_share * sizes[self.fleet.is_battery, SIZE] / self.battery_shares(sizes)
        return float(by_battery_mwh.min()) if len(by_battery_mwh) else 0.0

    def capability(self, sizes: Floats, caution: float = 1) -> Capability:
        """`caution` multiplies what the flows have shown."""
        fleet, shape = self.fleet, (len(self.fleet), len(self.steps))
        loss_mw = self.loss_mw.max(axis=0)
        demand_mw = self.island.load_mva.real[self.steps] + loss_mw + (caution - 1) * abs(loss_mw)
        free_mw = np.zeros(shape)
        free_mw[fleet.is_free] = fleet.available_mw(sizes, fleet.is_free, self.steps)
        most_used_mw = np.maximum(demand_mw, 0) + sizes[fleet.is_battery, POWER].sum()
        free_mw *= _share(most_used_mw, free_mw.sum(axis=0))

        spare_mvar, firm_mva = np.zeros(shape), np.zeros(shape)
        has_spare = fleet.is_compensator | (fleet.is_free & ~fleet.is_existing)
        spare_mvar[has_spare] = np.sqrt(np.maximum(sizes[has_spare, POWER, None] ** 2 - free_mw[has_spare] ** 2, 0))
        firm_mva[fleet.can_form] = sizes[fleet.can_form, POWER, None]
        if fleet.forming_unit is not None:
            firm_mva[fleet.forming_unit] -= caution * self.unbalance_mva.max(axis=0)
        rest_mvar = np.maximum(caution * abs(self.mvar).max(axis=0) - spare_mvar.sum(axis=0), 0)
        lacks_mvar = (firm_mva.min(axis=0, initial=0) < 0) | (rest_mvar > firm_mva.sum(axis=0))
        firm_mva = np.maximum(firm_mva, 0)

        firm_mw = firm_mva * np.sqrt(1 - _share(rest_mvar, firm_mva.sum(axis=0)) ** 2)
        shares = self.battery_shares(sizes)
        by_battery_mw = firm_mw[fleet.is_battery] / shares[:, None]
        battery_mw = by_battery_mw.min(axis=0) if len(by_battery_mw) else np.zeros(len(self.steps))
        ratings = Ratings(firm_mw[fleet.is_fuelled].sum(axis=0), battery_mw, battery_mw * self.may_charge)
        return Capability(demand_mw - free_mw.sum(axis=0), ratings, lacks_mvar, free_mw, spare_mvar, firm_mva, shares)

    def falls(self, able: Capability, steps: slice) -> Drain:
        """Over steps of one year."""
        step_hours = float(self.island.conditions.step_hours[self.steps[steps][0]])
        return drain(able.need_mw[steps], Ratings(*(mw[steps] for mw in able.ratings)), self.battery, step_hours)

    def examine(self, sizes: Floats, states: tuple[int, ...], wanted: Flags, progress: Progress) -> None:
        """Solve these states in the wanted steps. Where a limit breaks, try another voltage, and then not charging."""
        settings, pending = self.island.conditions.study.allocation, np.flatnonzero(wanted)
        for remedy in range(_MOST_REMEDIES + 1):
            part = self.only(pending)
            able = part.capability(sizes)
            solutions = [part.solve(part.dispatch(able, part._battery_mw(able, s), s), progress) for s in states]
            for state, solved in zip(states, solutions, strict=True):
                self.loss_mw[state, pending] = solved.loss_mw
                self.mvar[state, pending] = solved.mvar
                self.unbalance_mva[state, pending] = solved.unbalance_mva
                self.excess[state, pending] = solved.excess
            for values in (self.loss_mw, self.mvar, self.unbalance_mva) if len(states) == 1 else ():
                values[:] = values[states[0]]
            is_broken = self.breaks_limits[pending]
            if remedy == _MOST_REMEDIES or not is_broken.any():
                return
            below_pu = settings.v_min_pu - np.min([solved.lowest_pu for solved in solutions], axis=0)
            above_pu = np.max([solved.highest_pu for solved in solutions], axis=0) - settings.v_max_pu
            pending = pending[is_broken]
            centred_pu = self.reference_pu[pending] + np.nan_to_num(below_pu - above_pu)[is_broken] / 2
            self.reference_pu[pending] = centred_pu.clip(settings.v_min_pu, settings.v_max_pu)
            self.may_charge[pending] &= remedy == 0

    def dispatch(self, able: Capability, battery_mw: Floats, state: int) -> Floats:
        """Each row of the fleet's output, given each battery's. What is free goes before the generators."""
        fleet, free_mw = self.fleet, able.free_mw.sum(axis=0)
        rest_mw = self.island.load_mva.real[self.steps] + self.loss_mw[state] - battery_mw.sum(axis=0)
        output = able.free_mw * _share(rest_mw, free_mw)
        output[fleet.is_battery] = battery_mw
        generators_mva = able.firm_mva[fleet.is_fuelled]
        generated_mw = np.clip(rest_mw - free_mw, 0, able.ratings.generator)
        output[fleet.is_fuelled] = generators_mva * _share(generated_mw, generators_mva.sum(axis=0))

        wanted_mvar, spare_mvar = abs(self.mvar[state]), able.spare_mvar.sum(axis=0)
        mvar = able.spare_mvar * _share(wanted_mvar, spare_mvar)
        mvar += able.firm_mva * _share(wanted_mvar - spare_mvar, able.firm_mva.sum(axis=0))
        mvar *= np.sign(self.mvar[state])
        output[fleet.is_compensator] = mvar[fleet.is_compensator]
        output[fleet.is_converter_var] = mvar[fleet.var_hosts]
        return output

    def solve(self, output: Floats, progress: Progress) -> Solved:
        fleet, limits, count = self.fleet, self._limits, len(self.steps)
        levels = np.vstack([output, self.island.load_levels[:, self.steps]])
        positions = np.repeat(fleet.controls.at_rest[:, None], count, axis=1)
        nominal_mw = (fleet.pattern_mva.sum(axis=0) @ levels).real
        dispatched_mvar = output[fleet.is_compensator | fleet.is_converter_var].sum(axis=0)
        found = Solved._make(
            [np.empty(count, dtype=complex), *np.empty((6, count)), np.empty((len(fleet.placed), count))]
        )
        of_sites = np.isin(limits.connections, fleet.circuit.network.connections.at(SITE, fleet.site_buses))
        at_site = (fleet.site_buses[:, None] == limits.gauges.bus) & of_sites
        for solved in fleet.flow.solve(FlowInput(levels, self.reference_pu, positions)):
            progress(f"running the islands under AC power flow: {count - solved.steps.start} steps to go")
            block, measured = solved.steps, limits.measure(solved, with_losses=False)
            supply_mva = np.where(solved.converged, solved.supply_mva, 0)
            found.slack_mva[block] = supply_mva.sum(axis=0)
            found.loss_mw[block] = (nominal_mw[block] + supply_mva.real.sum(axis=0)) * solved.converged
            found.mvar[block] = dispatched_mvar[block] + supply_mva.imag.sum(axis=0)
            found.unbalance_mva[block] = len(supply_mva) * abs(supply_mva - supply_mva.mean(axis=0)).max(axis=0)
            found.lowest_pu[block], found.highest_pu[block] = measured.v_pu.min(axis=0), measured.v_pu.max(axis=0)
            found.site_pu[:, block] = at_site @ measured.v_pu / at_site.sum(axis=1, keepdims=True)
            found.excess[block] = _NO_SOLUTION * ~solved.converged
            if len(broken := limits.broken(measured)):
                bare = self._inherited.table(limits.id[broken], self.steps[block]).actual
                excused = bare + (bare > 0) * tolerances(limits, broken)
                excess = (limits.excess(measured, broken).actual - excused).max(axis=0)
                found.excess[block] = np.maximum(found.excess[block], excess)
        return found

    def _battery_mw(self, able: Capability, state: int) -> Floats:
        """Shape (batteries, steps). A battery that lacks power is overloaded, so that the losses are found."""
        total_mw = np.maximum(able.need_mw - able.ratings.generator, -able.ratings.charge)
        if state == SPARING:
            total_mw = np.maximum(total_mw, able.need_mw.clip(0, able.ratings.discharge))
        return np.outer(able.battery_shares, total_mw)


def _share(part: Floats, whole: Floats) -> Floats:
    """Between 0 and 1, and 1 of nothing."""
    return np.divide(part, whole, out=np.ones(whole.shape), where=whole > 0).clip(0, 1)
