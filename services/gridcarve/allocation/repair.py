"""Site, size and operate one island, and try again with more care for whatever broke, until the plan holds."""

from functools import cached_property

import numpy as np

from gridcarve.allocation import exact, linear
from gridcarve.allocation.dispatch import Dispatch
from gridcarve.allocation.fleet import Fleet, Placement
from gridcarve.allocation.headroom import Headroom
from gridcarve.allocation.island import Island
from gridcarve.allocation.objective import Objective
from gridcarve.allocation.replay import Replay
from gridcarve.allocation.siting import SiteSearch
from gridcarve.arrays import Floats, Ints
from gridcarve.stage import Progress

_MOST_ATTEMPTS = 6
_MOST_FRUITLESS = 2
_STARTS = 8
_TYPICAL_STEPS = 12
_LEFT_BY_DISPATCH = 0.06
"""The search assumes fixed proportions. Off the grid, where compensators are built anyway, the dispatch then cancels
most of the deviation. Counting this part of its square gave the least true objective on the 33-bus feeder."""
_SLIVER = 0.01
_IMBALANCE = 1e-4
"""Of the island's scale."""


class Attempt:
    """A dispatched fleet, judged by AC power flow alone."""

    def __init__(self, dispatch: Dispatch, progress: Progress) -> None:
        self.dispatch, self.fleet, self.island = dispatch, dispatch.fleet, dispatch.fleet.island
        fleet, island = self.fleet, self.island
        watched = np.union1d([p.node for p in fleet.placements], fleet.circuit.held).astype(np.int64)
        levels = dispatch.levels(slice(None))
        self.replay = Replay(
            island.conditions, fleet.circuit, fleet.pattern_mva, levels, dispatch.held_scale, watched, progress
        )

    @property
    def headroom_used(self) -> float:
        sized = self.fleet.sizes
        growing = ~self.fleet.of("compensator", "existing")[:, None] & (sized > 0)
        return float((self.dispatch.sizes[growing] / sized[growing]).max(initial=1) - 1)

    @cached_property
    def imbalance_mva(self) -> Floats:
        """What the held buses have to supply or absorb, and may not."""
        supply_mva = self.replay.supply_mva.sum(axis=0)
        if self.island.on_grid:
            supply_mva = supply_mva.real - np.clip(supply_mva.real, *self.dispatch.grid_range_mw)
        return np.where(abs(supply_mva) > _IMBALANCE * self.island.scale_mva, abs(supply_mva), 0)

    @cached_property
    def grid_mw(self) -> Floats:
        """At each held bus, less what only the flow's tolerance puts beyond the limits of import and export."""
        supply_mw = self.replay.supply_mva.real * self.island.on_grid
        beyond_mw = supply_mw.sum(axis=0) - np.clip(supply_mw.sum(axis=0), *self.dispatch.grid_range_mw)
        return supply_mw - np.where(self.imbalance_mva > 0, 0, beyond_mw) / len(supply_mw)

    @cached_property
    def unserved_mw(self) -> Floats:
        """Where the study does not price it."""
        shed_mw, priced = self.dispatch.totals.shed_mw, self.island.conditions.study.costs.HasField("unserved_per_mwh")
        return np.where((shed_mw > 0) & (not priced), shed_mw, 0)

    @cached_property
    def badness(self) -> Floats:
        """In each step, 0 if it holds. A per cent of voltage weighs as ten of a rating or of the load."""
        replay = self.replay
        power = (self.imbalance_mva + self.unserved_mw) / self.island.scale_mva
        return (
            10 * (replay.low.by_step + replay.high.by_step)
            + replay.overloaded.by_step
            + power
            + 1e6 * ~replay.converged
        )


def best_attempt(
    island: Island, search: SiteSearch, objective: Objective, headroom: Headroom, progress: Progress
) -> Attempt:
    hours = island.conditions.yearly_hours
    emphasis = objective.emphasis(island)
    search_emphasis = emphasis if island.on_grid else emphasis._replace(per_bus=emphasis.per_bus * _LEFT_BY_DISPATCH)
    search_hours, troubled = hours, np.array([], dtype=np.int64)
    best, fruitless = None, 0
    for number in range(_MOST_ATTEMPTS):
        fleet = Fleet(island, search.best(search_emphasis, search_hours, _STARTS, progress))
        progress("solving the exact AC model")
        fleet = Fleet(
            island, _without_slivers(exact.refined(fleet, objective.weights, *_design_steps(fleet, troubled)))
        )
        attempt = Attempt(Dispatch(fleet, emphasis, headroom, progress), progress)
        badness = attempt.badness @ hours
        fruitless = 0 if best is None or badness < 0.9 * best.badness @ hours else fruitless + 1
        if best is None or badness < best.badness @ hours:
            best = attempt
        if not badness or fruitless == _MOST_FRUITLESS:
            break
        search_emphasis = _stressed(search_emphasis, attempt, 2.0**number)
        search_hours = (search_hours + hours.sum() * (attempt.badness > 0) / (attempt.badness > 0).sum()) / 2
        troubled = np.union1d(troubled, _worst_steps(attempt))
    assert best is not None
    if best.badness.any() and best.headroom_used > headroom.allowed + 1e-9:  # widened in vain
        return Attempt(Dispatch(best.fleet, emphasis, Headroom(headroom.allowed, headroom.allowed), progress), progress)
    return best


def _design_steps(fleet: Fleet, troubled: Ints) -> tuple[Ints, Floats]:
    """Steps typical of the years, with their hours of a day, and steps at the extremes, which only have to hold."""
    island = fleet.island
    hours, steps = island.conditions.yearly_hours, np.arange(island.conditions.steps)
    output = fleet.sized_output(steps)
    by_kind = np.array(
        [output[fleet.of(kind)].sum(axis=0) for kind in ("pv", "wind", "existing", "battery", "generator")]
    )
    # Rounded, so that noise in the last digits does not pick other steps.
    features = (np.vstack([by_kind, island.load_mva.real, island.load_mva.imag]) / island.scale_mva).round(6)
    # Halve the most spread group along its widest feature, and take from each group the step nearest to its mean.
    groups = [steps]
    while len(groups) < _TYPICAL_STEPS:
        spread = np.array([features[:, group].var(axis=1) * hours[group].sum() for group in groups])
        widest, feature = np.unravel_index(spread.argmax(), spread.shape)
        values = features[feature, groups[widest]]
        if (above := values > values.mean()).all() or not above.any():
            break
        group = groups.pop(widest)
        groups += [group[above], group[~above]]
    typical = [
        g[((features[:, g] - features[:, g].mean(axis=1, keepdims=True)) ** 2).sum(axis=0).argmin()] for g in groups
    ]
    *_, battery, _, load, reactive = features
    series = (load, (load - features[:-2].sum(axis=0)).round(4) if island.on_grid else reactive, battery)
    extremes = np.union1d([pick(values) for values in series for pick in (np.argmin, np.argmax)], troubled)
    extremes = np.setdiff1d(extremes, typical).astype(np.int64)
    day_hours = [24 * hours[group].sum() / hours.sum() for group in groups]
    # An extreme step counts a little, or its dispatch would be left undecided.
    return np.append(typical, extremes), np.append(day_hours, np.full(len(extremes), 0.02))


def _without_slivers(placements: list[Placement]) -> list[Placement]:
    """Hand a share too small to be worth a site to the resource's largest, if its bus has room."""
    kept = []
    for resource in dict.fromkeys(p.resource for p in placements):
        largest, *others = sorted((p for p in placements if p.resource is resource), key=lambda p: -p.share)
        if resource.kind == "compensator":
            kept += [p._replace(share=p.share * (p.share > _SLIVER / 10)) for p in (largest, *others)]
            continue
        room = resource.share_caps[largest.candidate] - largest.share
        others = [p for p in others if p.share > min(_SLIVER, room / len(others) + 1e-7)]
        kept += [largest._replace(share=1 - sum(p.share for p in others)), *others]
    return kept


def _stressed(emphasis: linear.Emphasis, attempt: Attempt, strength: float) -> linear.Emphasis:
    """Make the places that broke a limit count, together, for `strength` times as much as the whole objective."""
    replay = attempt.replay
    deviation_pu = abs(replay.bus_v_pu - 1).max(axis=0)
    whole = emphasis.per_bus @ deviation_pu**2 + emphasis.per_branch @ replay.peak_mva**2 or 1
    at_bus, at_branch = 10 * (replay.low.size + replay.high.size), replay.overloaded.size
    factor = strength * whole / (at_bus.sum() + at_branch.sum() or 1)
    return linear.Emphasis(
        emphasis.per_bus + factor * at_bus / np.maximum(deviation_pu, 1e-3) ** 2,
        emphasis.per_branch + factor * at_branch / replay.circuit.rating_mva**2,
    )


def _worst_steps(attempt: Attempt) -> Ints:
    replay, steps = attempt.replay, [int(attempt.badness.argmax())]
    for breaches in (replay.low, replay.high, replay.overloaded):
        worst = np.argsort(-breaches.size)[:3]
        steps += breaches.worst_step[worst[breaches.size[worst] > 0]].tolist()
    return np.array(steps)
