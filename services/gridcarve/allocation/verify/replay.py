"""A dispatched fleet under AC power flow in every step, and the verdict on it."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gridcarve.allocation.fleet import Fleet
from gridcarve.allocation.inherited import Inherited, tolerances
from gridcarve.allocation.island import Island
from gridcarve.allocation.limits import LimitKind, Limits
from gridcarve.allocation.operate.headroom import Headroom, largest_sizes
from gridcarve.allocation.operate.passes import Dispatch
from gridcarve.allocation.outage.reserve import Secured
from gridcarve.allocation.verify.breaches import Breaches
from gridcarve.allocation.verify.record import Record
from gridcarve.arrays import Floats, Ints
from gridcarve.model.merit_order import may_shed
from gridcarve.model.purchase import POWER, SIZE
from gridcarve.stage import Progress

_IMBALANCE = 1e-3
"""Of the island's whole power. A smaller mismatch is below what its meters could show."""
_NO_SOLUTION = 1e6
_SHARE_DIGITS = 12


class Verdict(NamedTuple):
    violations: Breaches
    """They fail the plan."""
    left: Breaches
    """These are inherited, and do not."""
    worse: Breaches
    """How much further out than on the bare feeder the inherited ones are, in the steps where the play allows that."""


def replay(dispatch: Dispatch, inherited: Inherited, headroom: Headroom, progress: Progress) -> "Replay":
    fleet, conditions = dispatch.fleet, dispatch.fleet.island.conditions
    built = fleet.site_buses[dispatch.sizes[: len(fleet.site_buses)].any(axis=1)]
    limits = Limits(conditions, fleet.controls, built)
    watched = np.union1d(built, fleet.circuit.bus_of_node[fleet.circuit.slack.node])
    record = Record(conditions, limits, dispatch.flow_input, watched, np.arange(len(limits.connections)))
    beyond_any_site = (limits.kind == LimitKind.OVERLOAD) & ~limits.carries_sites & conditions.topology.has_phases
    hours = conditions.step_hours
    verdict = Verdict(Breaches(limits, hours), Breaches(limits, hours, beyond_any_site), Breaches(limits, hours))
    for solved in fleet.flow.solve(dispatch.flow_input):
        progress(f"replaying under AC power flow: {100 * solved.steps.start // conditions.steps} %")
        measured = limits.measure(solved)
        record.add(solved, measured)
        if len(broken := limits.broken(measured)):
            _judge(verdict, limits, inherited, broken, limits.excess(measured, broken).actual, solved.steps)
    return Replay(dispatch, record, verdict, *_rate_forming_unit(dispatch, record, headroom))


def _judge(verdict: Verdict, limits: Limits, inherited: Inherited, broken: Ints, excess: Floats, steps: slice) -> None:
    """A breach is the feeder's own as far as the bare feeder passes that limit in that step.

    Where the bare feeder could be further out with its regulators elsewhere in their bands, that counts too, up to the
    worst that it really is in the year. So does what its customers' voltage can do to a branch that no site feeds.

        inherited where  the bare feeder could be past the limit,  and  excess <= the bare feeder's + a tolerance
    """
    ids, is_rating = limits.id[broken], (limits.kind[broken] == LimitKind.OVERLOAD)[:, None]
    bare = inherited.table(ids, np.arange(steps.start, steps.stop))
    no_worse = tolerances(limits, broken)
    possible = np.where(limits.carries_sites[broken, None], bare.actual, bare.with_play)
    excused = np.where(is_rating, possible, np.minimum(possible, inherited.worst[ids, None]))
    is_inherited = (possible > 0) & (excess <= excused + no_worse)
    verdict.violations.add(broken, excess * ~is_inherited, steps)
    verdict.left.add(broken, excess * is_inherited, steps)
    verdict.worse.add(broken, (excess - bare.actual) * (is_inherited & (excess > bare.actual + no_worse)), steps)


def _rate_forming_unit(dispatch: Dispatch, record: Record, headroom: Headroom) -> tuple[Floats, Floats]:
    """The unit that forms an island's voltage carries its unbalance, and its rating holds in each phase.

    needed = the largest over the phases of |output + phases * (that phase's supply - the mean supply)|

    Returns the sizes with that unit enlarged as far as the headroom goes, and its overload in each step.
    """
    fleet, sizes, supply_mva = dispatch.fleet, dispatch.sizes.copy(), record.supply_mva
    if (unit := fleet.forming_unit) is None or len(supply_mva) == 1:
        return sizes, np.zeros(supply_mva.shape[1])
    unbalance_mva = supply_mva - supply_mva.mean(axis=0)
    needed_mva = abs(fleet.power_mva(unit, dispatch.output) + len(supply_mva) * unbalance_mva).max(axis=0)
    wanted_mva = min(needed_mva[record.converged].max(initial=0), largest_sizes(fleet, headroom.widest)[unit, POWER])
    sizes[unit, POWER] = max(sizes[unit, POWER], wanted_mva)
    if not fleet.placed[unit].kind.converter_field:
        sizes[unit, SIZE] = sizes[unit, POWER]
    sizes = fleet.rounded_up(sizes)
    overload = needed_mva / sizes[unit, POWER] - 1
    return sizes, np.where(overload > _IMBALANCE, overload, 0)


@dataclass(frozen=True)
class Replay:
    dispatch: Dispatch
    record: Record
    verdict: Verdict
    sizes: Floats
    """Those that are built."""
    converter_overload: Floats
    """Of the unit that forms the voltage, in each step."""
    ipopt_failed: bool = False
    """On these sites, so that the search's own split stands."""
    secured: tuple[Secured, ...] = ()
    """Its islands that have to ride through an outage."""

    @property
    def fleet(self) -> Fleet:
        return self.dispatch.fleet

    @property
    def island(self) -> Island:
        return self.dispatch.fleet.island

    @property
    def headroom_used(self) -> float:
        """The most by which a microgrid's total of a kind passes the sized."""
        fleet, used = self.fleet, [0.0]
        for unit in np.flatnonzero(fleet.is_sized & ~fleet.is_added).tolist():
            built, sized = (
                sizes[fleet.siblings(unit) & ~fleet.is_added].sum(axis=0) for sizes in (self.sizes, fleet.sizes)
            )
            used += (built[sized > 0] / sized[sized > 0] - 1).tolist()
        return round(max(used), _SHARE_DIGITS)

    @cached_property
    def imbalance_mva(self) -> Floats:
        """What the slack buses have to supply or absorb, and may not."""
        supply_mva = self.record.supply_mva.sum(axis=0)
        if self.island.on_grid:
            supply_mva = self._beyond_grid_limits_mw
        return np.where(abs(supply_mva) > _IMBALANCE * self.island.scale_mva, abs(supply_mva), 0)

    @cached_property
    def grid_mw(self) -> dict[int, Floats]:
        """By slack bus, less what only the flow's tolerance puts beyond the limits of import and export."""
        circuit = self.fleet.circuit
        slack_buses = circuit.bus_of_node[circuit.slack.node]
        buses = list(dict.fromkeys(slack_buses.tolist()))
        rounding_mw = np.where(self.imbalance_mva > 0, 0, self._beyond_grid_limits_mw) / len(buses)
        return {
            bus: (self.record.supply_mva[slack_buses == bus].real.sum(axis=0) - rounding_mw) * self.island.on_grid
            for bus in buses
        }

    @cached_property
    def unserved_mw(self) -> Floats:
        """Where the study does not price it."""
        return np.maximum(self.dispatch.supply.shed_mw, 0) * (not may_shed(self.island.conditions.study))

    @cached_property
    def severity(self) -> Floats:
        """Of what fails in each step; 0 if it holds."""
        power = (self.imbalance_mva + self.unserved_mw) / self.island.scale_mva
        return (
            self.verdict.violations.severity + self.converter_overload + power + _NO_SOLUTION * ~self.record.converged
        )

    @property
    def _beyond_grid_limits_mw(self) -> Floats:
        supply_mw = self.record.supply_mva.real.sum(axis=0)
        return supply_mw - np.clip(supply_mw, self.dispatch.least_grid_mw, self.dispatch.most_grid_mw)
