"""What a plan still breaks, and what it inherits: where, for how long and by how much."""

from collections.abc import Iterator
from datetime import datetime
from typing import NamedTuple

import numpy as np

from gridcarve.allocation.conditions import Conditions
from gridcarve.allocation.limits import LimitKind
from gridcarve.allocation.verify.bare import Bare
from gridcarve.allocation.verify.breaches import Breaches
from gridcarve.allocation.verify.replay import Replay
from gridcarve.arrays import Floats
from gridcarve.errors import InfeasibleError
from gridcarve.model.clock import step_times
from gridcarve.v1 import allocation_pb2 as messages
from gridcarve.v1.allocation_pb2 import Violation, ViolationKind


class _Wording(NamedTuple):
    kind: ViolationKind.ValueType
    sentence: str
    size: str
    """Its format."""


_UNSERVED = _Wording(messages.VIOLATION_KIND_UNSERVED, "up to {size} of load is unserved in {place}", "{:.4g} MW")
_IMBALANCE = _Wording(
    messages.VIOLATION_KIND_IMBALANCE, "up to {size} can be neither supplied nor absorbed in {place}", "{:.4g} MVA"
)
_CONVERTER = _Wording(
    messages.VIOLATION_KIND_UNBALANCE,
    "a phase of the unit that forms the voltage at bus {place} is up to {size} above its rating",
    "{:.1%}",
)
_LIMITS = {
    LimitKind.OVERLOAD: _Wording(
        messages.VIOLATION_KIND_OVERLOAD, "branch {place} is up to {size} above its rating", "{:.1%}"
    ),
    LimitKind.LOW_VOLTAGE: _Wording(
        messages.VIOLATION_KIND_UNDERVOLTAGE, "bus {place} is up to {size} below its voltage limit", "{:.4f} p.u."
    ),
    LimitKind.HIGH_VOLTAGE: _Wording(
        messages.VIOLATION_KIND_OVERVOLTAGE, "bus {place} is up to {size} above its voltage limit", "{:.4f} p.u."
    ),
}


def violations(replay: Replay) -> Iterator[Violation]:
    """One for each kind and place, the largest of each kind first."""
    conditions, island = replay.island.conditions, replay.island
    whole = ", ".join(conditions.plan.clustering.microgrids[m].name for m in island.microgrids)
    whole = whole or f"the network at bus {conditions.topology.bus_ids[island.nearest_bus]}"
    yield from _of_series(conditions, _UNSERVED, whole, replay.unserved_mw)
    yield from _of_series(conditions, _IMBALANCE, whole, replay.imbalance_mva)
    reference = conditions.topology.bus_ids[replay.fleet.reference_bus]
    yield from _of_series(conditions, _CONVERTER, reference, replay.converter_overload)
    yield from (violation for _, _, violation in _of_limits(conditions, replay.verdict.violations))


def inherited_breaches(replay: Replay, bare: Bare) -> Iterator[Violation]:
    for kind, place, breach in _of_limits(replay.island.conditions, replay.verdict.left):
        breach.hours_before, breach.size_before = bare.breaches.at(kind, place)
        breach.hours_worse, worse_by = replay.verdict.worse.at(kind, place)
        before, worse = (_LIMITS[kind].size.format(size) for size in (breach.size_before, worse_by))
        if breach.hours_before:
            breach.description += f" With nothing installed: up to {before} for {breach.hours_before:g} h."
        else:
            breach.description += " With nothing installed it is only just within that limit."
        if breach.hours_worse:
            breach.description += (
                f" For {breach.hours_worse:g} h the plan makes it up to {worse} worse,"
                " which a regulator's band alone could do."
            )
        yield breach


def require_solutions(conditions: Conditions, replays: list[Replay], bare: Bare) -> None:
    """A step whose flow has no solution is no result. The load is blamed only if the bare feeder fails there too."""
    failed = np.flatnonzero(~np.all([replay.record.converged for replay in replays], axis=0))
    if not len(failed):
        return
    if bare.record.converged[failed].all():
        cause = (
            "With nothing installed, on the grid, the feeder has one in those steps, so the trouble lies in the sites "
            "that were found. Raise allocation.max_sites, or allow other buses."
        )
    else:
        cause = (
            "Nor has it with nothing installed: the feeder cannot carry this load. "
            "Check its units, or raise allocation.max_sites."
        )
    first = moment(conditions, failed[0])
    raise InfeasibleError(f"the AC power flow has no solution in {len(failed)} steps, the first {first}. {cause}")


def _of_series(conditions: Conditions, wording: _Wording, place: str, excess: Floats) -> Iterator[Violation]:
    if excess.any():
        hours = (excess > 0) @ conditions.step_hours
        yield _violation(conditions, wording, place, hours, excess.max(), int(excess.argmax()))


def _of_limits(conditions: Conditions, breaches: Breaches) -> Iterator[tuple[LimitKind, int, Violation]]:
    topology = conditions.topology
    for kind, wording in _LIMITS.items():
        size = np.where(breaches.kind == kind, breaches.size, 0)
        for at in np.argsort(-size, kind="stable")[: np.count_nonzero(size)]:
            place, step = int(breaches.place[at]), int(breaches.worst_step[at])
            name = topology.feeder.branches[place].id if kind == LimitKind.OVERLOAD else topology.bus_ids[place]
            yield kind, place, _violation(conditions, wording, name, breaches.hours[at], size[at], step)


def _violation(
    conditions: Conditions, wording: _Wording, place: str, hours: float, size: float, step: int
) -> Violation:
    position = conditions.year_of(step)
    what = wording.sentence.format(place=place, size=wording.size.format(size))
    return Violation(
        kind=wording.kind,
        place=place,
        year=conditions.plan.sizing.operations[position].year,
        hours=hours,
        worst_step=step - conditions.years[position].start,
        size=size,
        description=f"For {hours:g} h, {what}; the worst is {moment(conditions, step)}.",
    )


def moment(conditions: Conditions, step: int) -> str:
    position = conditions.year_of(step)
    within = step - conditions.years[position].start
    time = datetime.fromisoformat(str(step_times(conditions.study.years[position], np.array(within))))
    return f"on {time.day} {time:%B at %H:%M} (step {within} of {conditions.plan.sizing.operations[position].year})"
