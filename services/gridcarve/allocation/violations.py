"""What a plan that could not be repaired still breaks: where, for how long and by how much."""

from collections.abc import Iterator
from datetime import datetime

import numpy as np

from gridcarve.allocation.conditions import Conditions
from gridcarve.allocation.repair import Attempt
from gridcarve.allocation.replay import Breaches
from gridcarve.study.clock import step_times
from gridcarve.v1 import allocation_pb2 as messages

_WORDING = {
    messages.VIOLATION_KIND_UNDERVOLTAGE: "bus {place} is up to {size:.4f} p.u. below its voltage limit",
    messages.VIOLATION_KIND_OVERVOLTAGE: "bus {place} is up to {size:.4f} p.u. above its voltage limit",
    messages.VIOLATION_KIND_OVERLOAD: "branch {place} is up to {size:.1%} above its rating",
    messages.VIOLATION_KIND_UNSERVED: "up to {size:.4g} MW of load is unserved in {place}",
    messages.VIOLATION_KIND_IMBALANCE: "up to {size:.4g} MVA can be neither supplied nor absorbed in {place}",
}


def violations(attempt: Attempt) -> Iterator[messages.Violation]:
    """One for each kind and place, the largest of each kind first."""
    island, replay = attempt.island, attempt.replay
    conditions, circuit = island.conditions, replay.circuit
    buses = [conditions.topology.bus_ids[bus] for bus in circuit.buses]
    branches = [conditions.topology.feeder.branches[branch].id for branch in circuit.branches]
    whole = [", ".join(conditions.plan.clustering.microgrids[m].name for m in island.microgrids)]
    unserved, imbalance = Breaches(1, conditions.steps), Breaches(1, conditions.steps)
    for breaches, excess in ((unserved, attempt.unserved_mw), (imbalance, attempt.imbalance_mva)):
        breaches.add(np.array([0]), excess[None], slice(0, conditions.steps), conditions.step_hours)
    for kind, places, breaches in (
        (messages.VIOLATION_KIND_UNSERVED, whole, unserved),
        (messages.VIOLATION_KIND_IMBALANCE, whole, imbalance),
        (messages.VIOLATION_KIND_OVERLOAD, branches, replay.overloaded),
        (messages.VIOLATION_KIND_UNDERVOLTAGE, buses, replay.low),
        (messages.VIOLATION_KIND_OVERVOLTAGE, buses, replay.high),
    ):
        for at in np.argsort(-breaches.size, kind="stable")[: np.count_nonzero(breaches.size)]:
            hours, size, step = breaches.hours[at], breaches.size[at], int(breaches.worst_step[at])
            position = conditions.year_of(step)
            what = _WORDING[kind].format(place=places[at], size=size)
            yield messages.Violation(
                kind=kind,
                place=places[at],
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
