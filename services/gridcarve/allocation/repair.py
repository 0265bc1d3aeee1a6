"""One island's way through siting, operation and the replay, and round again until the plan holds.

After an attempt that breaks a limit, the next one counts the places and hours of the breach for more. The best attempt
stands. The work is bounded by counts, and never by the clock.
"""

from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from gridcarve.allocation.fleet import Fleet, PlacedUnit
from gridcarve.allocation.island import Island
from gridcarve.allocation.limits import SEVERITY, LimitKind, Limits, limit_ids
from gridcarve.allocation.objective import Objective, QuadraticWeights
from gridcarve.allocation.operate.headroom import Headroom
from gridcarve.allocation.operate.passes import FightingControlsError, operate
from gridcarve.allocation.operate.trial import trial_objective
from gridcarve.allocation.outage.promise import Promise
from gridcarve.allocation.outage.reserve import Secured
from gridcarve.allocation.site import exact
from gridcarve.allocation.site.design_steps import design_steps
from gridcarve.allocation.site.resource import Placement, as_units
from gridcarve.allocation.site.search import Charges, SiteSearch
from gridcarve.allocation.site.slivers import without_slivers
from gridcarve.allocation.site.steering import Steering
from gridcarve.allocation.site.support import with_support
from gridcarve.allocation.verify.bare import Bare
from gridcarve.allocation.verify.replay import Replay, replay
from gridcarve.arrays import Floats, Ints
from gridcarve.model.clock import HOURS_PER_DAY
from gridcarve.model.kinds import COMPENSATOR
from gridcarve.model.outage import rides_through
from gridcarve.stage import Progress

_MOST_ATTEMPTS = 6
_MOST_FRUITLESS = 2
# An attempt is fruitless unless it takes what is broken below this share of the best so far.
_PROGRESS = 0.9
# In nodes times steps. A year of a feeder with ten thousand nodes is about 1e8.
_MOST_WORK_TO_HOLD, _MOST_WORK_TO_CURE = 1e8, 1e7
# On a feeder with phases, an inherited breach of less than a tap step is not worth other sites.
_SLIGHT_SEVERITY = 0.00625 * SEVERITY[LimitKind.LOW_VOLTAGE]
_ROUNDING = 1e-9
# As a share of a size, or of the island's whole power.
_NO_CHANGE = 2e-3
_STARTS = 8
# The search assumes fixed proportions. Off the grid, where compensators are built anyway, the dispatch may then cancel
# most of the voltage deviation, or little of it: that differs from feeder to feeder. So the search is made both ways,
# with this share of the squared deviation and with all of it, and a trial decides.
_LEFT_BY_DISPATCH = 0.06
_STARTS_OF_THE_RIVAL = 3
_CLEARLY_BETTER = 0.95
"""A trial is only this exact. In doubt the first stands, as it nearly always has the lower losses."""
_TROUBLED_STEPS_PER_KIND = 3
_LEAST_DEVIATION_PU = 1e-3
_THRIFT_LEFT_BY_FAILURE = 0.05


class _Score(NamedTuple):
    """Hours times severity. The less the better, and failures count first."""

    failing: float
    inherited: float
    """Of the breaches that other sites might cure."""

    @classmethod
    def of(cls, attempt: Replay) -> "_Score":
        hours, left = attempt.island.conditions.yearly_hours, attempt.verdict.left.severity
        slight = _SLIGHT_SEVERITY * attempt.island.topology.has_phases
        return cls(float(attempt.severity @ hours), float((left * (left > slight)) @ hours))


class _Siting(NamedTuple):
    units: list[PlacedUnit]
    """But for the compensators that steer regulators."""
    ipopt_failed: bool
    secured: list[Secured]


class _Lessons(NamedTuple):
    """What earlier attempts have taught the siting."""

    weights: QuadraticWeights
    hours: Floats
    """That each step counts for."""
    troubled: Ints
    """Steps that broke a limit."""
    need_pu: Floats
    """How far each customer's voltage has been outside its limits."""
    thrift: float = 1
    """The share of a site's price that counts. It matters less than that the plan holds."""


@dataclass(frozen=True)
class Repair:
    island: Island
    search: SiteSearch
    steering: Steering
    objective: Objective
    bare: Bare
    progress: Progress

    def best_plan(self, headroom: Headroom) -> Replay:
        """The best attempt, and so never one that is worse than the first."""
        lessons, placements = self._first_search()
        best, least, fruitless = None, _Score(np.inf, np.inf), 0
        for number in range(_MOST_ATTEMPTS):
            siting = self._sited(self._searched(lessons, _STARTS) if number else placements, lessons, headroom)
            attempt = self._attempt(siting, headroom)
            score = _Score.of(attempt)
            fruitless = 0 if score < tuple(_PROGRESS * part for part in least) else fruitless + 1
            if best is None or score < least:
                best, best_siting, least = attempt, siting, score
            if not self._is_worth_another(least, number + 1, fruitless):
                break
            lessons = _learned(lessons, attempt, strength=2.0**number)
        assert best is not None
        if least.failing and best.headroom_used > headroom.allowed + _ROUNDING:  # widened in vain
            return self._attempt(best_siting, headroom.never_widened())
        if least.inherited and not least.failing:
            return self._cured_by_schedule(best, best_siting, headroom) or best
        return best

    def _first_search(self) -> tuple[_Lessons, list[Placement]]:
        island, weights = self.island, self.objective.quadratic(self.island)
        whole = _Lessons(weights, island.conditions.yearly_hours, np.zeros(0, dtype=np.int64), self._at_risk_pu())
        if island.on_grid:
            return whole, self._searched(whole, _STARTS)
        lessened = whole._replace(weights=weights._replace(per_customer=weights.per_customer * _LEFT_BY_DISPATCH))
        rivals = [(lessened, self._searched(lessened, _STARTS)), (whole, self._searched(whole, _STARTS_OF_THE_RIVAL))]
        fleets = [Fleet(island, as_units(placements), regulators_act=False) for _, placements in rivals]
        steps = design_steps(fleets[0], whole.troubled)
        first, rival = (trial_objective(fleet, self.objective, *steps) for fleet in fleets)
        return rivals[1] if rival < _CLEARLY_BETTER * first else rivals[0]

    def _cured_by_schedule(self, best: Replay, siting: _Siting, headroom: Headroom) -> Replay | None:
        """The same sites, if batteries and generators can cure all that is left with no curtailment or larger size."""
        island, left = self.island, best.verdict.left
        has_only_overloads = (left.kind[left.size > 0] == LimitKind.OVERLOAD).all()
        if not best.fleet.can_form.any() or (island.topology.has_phases and not has_only_overloads):
            return None
        strict = replace(self, bare=self.bare._replace(inherited=self.bare.inherited.emptied()))
        attempt = strict._attempt(siting, headroom.never_widened())
        curtailed_mw = (best.dispatch.output - attempt.dispatch.output)[best.fleet.is_free].sum(axis=0).mean()
        is_as_good = curtailed_mw < _NO_CHANGE * island.scale_mva
        is_as_good &= attempt.headroom_used < best.headroom_used + _NO_CHANGE
        return attempt if is_as_good and not attempt.severity.any() else None

    def _at_risk_pu(self) -> Floats:
        """On the bare feeder, with play. A steered regulator's customers have a compensator already."""
        island, kinds = self.island, (LimitKind.LOW_VOLTAGE, LimitKind.HIGH_VOLTAGE)
        low_pu, high_pu = (
            self.bare.worst_with_play[limit_ids(island.conditions, kind, island.customers)] for kind in kinds
        )
        return np.maximum(low_pu, high_pu * ~self.steering.customers)

    def _is_worth_another(self, least: _Score, attempts: int, fruitless: int) -> bool:
        """On a large feeder with phases an attempt takes minutes, so there the work done is counted too."""
        island = self.island
        work = attempts * island.circuit.size * island.conditions.steps * island.topology.has_phases
        if least.failing:
            return fruitless < _MOST_FRUITLESS and work < _MOST_WORK_TO_HOLD
        most_fruitless = 1 if island.topology.has_phases else _MOST_FRUITLESS
        return least.inherited > 0 and fruitless < most_fruitless and work < _MOST_WORK_TO_CURE

    def _attempt(self, siting: _Siting, headroom: Headroom) -> Replay:
        attempt = self._with_best_controls(siting.units, headroom)
        return replace(attempt, ipopt_failed=siting.ipopt_failed, secured=tuple(siting.secured))

    def _with_best_controls(self, units: list[PlacedUnit], headroom: Headroom) -> Replay:
        """Off the grid, regulators that are set for the grid may work against the plan. Then it does without them.

        In order, until one holds: with the regulators acting, giving up if they fight it; with them locked; and if it
        gave up, with them acting to the end. On the grid, it does without steering if controls cannot be kept still.
        """
        if self.steering.regulators:
            with suppress(FightingControlsError):
                fleet = Fleet(self.island, units + as_units(self.steering.compensators))
                return self._operated(fleet, headroom, self.steering.regulators)
        unrated = as_units([own._replace(share=0) for own in self.steering.compensators])
        fleet, attempts = Fleet(self.island, units + unrated), []
        if self.island.on_grid or not fleet.controls.any_regulator_acts:
            return self._operated(fleet, headroom)
        with suppress(FightingControlsError):
            attempts.append(self._operated(fleet, headroom, may_give_up=True))
        has_given_up = not attempts
        if has_given_up or attempts[-1].severity.any():
            attempts.append(self._operated(Fleet(self.island, units, regulators_act=False), headroom))
        if has_given_up and attempts[-1].severity.any():
            attempts.append(self._operated(fleet, headroom))
        return min(attempts, key=_Score.of)

    def _operated(
        self, fleet: Fleet, headroom: Headroom, steered: Collection[str] = (), may_give_up: bool = False
    ) -> Replay:
        limits = Limits(self.island.conditions, fleet.controls, fleet.site_buses, steered)
        inherited, weights = self.bare.inherited, self.objective.quadratic(self.island)
        dispatch = operate(fleet, weights, limits, inherited, headroom, self.progress, may_give_up)
        return replay(dispatch, inherited, headroom, self.progress)

    def _searched(self, lessons: _Lessons, starts: int) -> list[Placement]:
        """The search also rates the compensators where the exact AC model cannot: it knows neither phases nor sites."""
        objective, days = self.objective, lessons.hours.sum() / HOURS_PER_DAY
        is_rated_here = self.island.topology.has_phases or objective.per_site[COMPENSATOR] > 0
        charges = Charges(
            per_mvar=objective.weights.compensator_per_mvar * days * is_rated_here,
            per_site={kind: weight * days * lessons.thrift for kind, weight in objective.per_site.items()},
        )
        return self.search.best(lessons.weights, lessons.hours, starts, self.progress, charges)

    def _sited(self, placements: list[Placement], lessons: _Lessons, headroom: Headroom) -> _Siting:
        island, search, weights = self.island, self.search, self.objective.weights
        ipopt_failed = False
        if not island.topology.has_phases:
            self.progress("solving the exact AC model")
            steps = design_steps(Fleet(island, as_units(placements)), lessons.troubled)
            refined = exact.refined(island, placements, weights, steps)
            placements, ipopt_failed = refined or placements, refined is None
        placements = without_slivers(island, placements)
        if island.on_grid and island.topology.has_phases:
            placements = with_support(island, search, placements, lessons.need_pu)
        if island.conditions.study.allocation.converters_give_var:  # compensators then only stand by
            placements = [own._replace(share=0) if own.resource.kind.is_reactive else own for own in placements]
        if not rides_through(island.conditions.study):
            return _Siting(as_units(placements), ipopt_failed, [])
        units, secured = Promise(island, self.objective, self.bare.inherited, headroom, self.progress).keep(placements)
        return _Siting(units, ipopt_failed, secured)


def _learned(lessons: _Lessons, attempt: Replay, strength: float) -> _Lessons:
    """From the plan's own failures if it has any, and else from the inherited breaches that it left.

    hours = half of the old + half of their sum, spread over the steps in trouble
    need = half of the old + strength * the breach at the customer's bus
    """
    fails = attempt.severity.any()
    breaches = attempt.verdict.violations if fails else attempt.verdict.left
    severity = attempt.severity if fails else breaches.severity
    in_trouble = severity > 0
    hours = (lessons.hours + lessons.hours.sum() * in_trouble / in_trouble.sum()) / 2
    troubled = [int(severity.argmax())]
    for kind in LimitKind:
        size = np.where(breaches.kind == kind, breaches.size, 0)
        worst = np.argsort(-size)[:_TROUBLED_STEPS_PER_KIND]
        troubled += breaches.worst_step[worst[size[worst] > 0]].tolist()
    island, is_rating = attempt.island, breaches.kind == LimitKind.OVERLOAD
    at_bus_pu, at_branch = np.zeros(len(island.topology.bus_ids)), np.zeros(len(island.topology.closed))
    np.add.at(at_bus_pu, breaches.place[~is_rating], breaches.size[~is_rating])
    at_branch[breaches.place[is_rating]] = breaches.size[is_rating]
    at_customer_pu = at_bus_pu[island.conditions.network.connections.bus[island.customers]]
    weights = _stressed(lessons.weights, attempt, SEVERITY[LimitKind.LOW_VOLTAGE] * at_customer_pu, at_branch, strength)
    need_pu = lessons.need_pu / 2 + strength * at_customer_pu
    thrift = lessons.thrift * (_THRIFT_LEFT_BY_FAILURE if fails else 1)
    return _Lessons(weights, hours, np.union1d(lessons.troubled, troubled), need_pu, thrift)


def _stressed(
    weights: QuadraticWeights, attempt: Replay, at_customer: Floats, at_branch: Floats, strength: float
) -> QuadraticWeights:
    """Make the places that broke a limit count, together, for `strength` times as much as the whole objective.

    A place's weight grows by  strength * whole objective * its share of all breaches / its own squared residual.
    """
    island, record, topology = attempt.island, attempt.record, attempt.island.topology
    customer_bus, branches = island.conditions.network.connections.bus[island.customers], record.circuit.branches
    bus_deviation_pu = np.zeros(len(topology.bus_ids))
    np.maximum.at(
        bus_deviation_pu, record.phases.bus, np.maximum(1 - record.phase_v_pu.lowest, record.phase_v_pu.highest - 1)
    )
    deviation_pu = np.maximum(bus_deviation_pu[customer_bus], _LEAST_DEVIATION_PU)
    whole = weights.per_customer @ deviation_pu**2 + weights.per_branch @ record.peak_mva**2 or 1
    factor = strength * whole / (at_customer.sum() + at_branch.sum() or 1)
    return QuadraticWeights(
        weights.per_customer + factor * at_customer / deviation_pu**2,
        weights.per_branch + factor * (at_branch / topology.rating_mva**2)[branches],
    )
