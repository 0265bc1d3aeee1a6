"""What a planner should know of an allocation, beyond its figures."""

from collections.abc import Iterator

import numpy as np

from gridcarve.allocation.conditions import Conditions
from gridcarve.allocation.operate.headroom import size_limits
from gridcarve.allocation.verify.replay import Replay
from gridcarve.model.outage import rides_through
from gridcarve.study.wording import listed
from gridcarve.v1.allocation_pb2 import Allocation

_ROUNDING = 1e-6


def warnings(conditions: Conditions, replays: list[Replay], allocation: Allocation, headroom: float) -> Iterator[str]:
    """`headroom` is what was allowed before any widening."""
    if allocation.headroom > headroom + _ROUNDING:
        why = "the plan holds" + ", and its islands have their reactive power" * rides_through(conditions.study)
        yield f"The headroom was widened from {headroom:.1%} to {allocation.headroom:.1%} so that {why}."
    for unit in (unit for replay in replays for unit in replay.fleet.placed if unit.is_added):
        name, bus = conditions.plan.clustering.microgrids[unit.microgrid].name, conditions.topology.bus_ids[unit.bus]
        yield f"{name} is given a {unit.kind.name} at bus {bus} that sizing did not ask for, to run as an island."
    if not allocation.holds and (rules := [own.keys for own in conditions.purchases.values() if own.keys]):
        yield f"Equipment of any size might hold where this does not. Try relaxing {', '.join(rules)}."
    if not allocation.HasField("before"):
        yield "With nothing installed the feeder's power flow has no solution in some steps, so it is not shown."
    if holding := [unit.id for unit in conditions.topology.feeder.generation if unit.HasField("v_pu")]:
        yield f"Generation {listed(holding)} holds its voltage in the file, but is planned at a fixed power factor."
    yield from _solver_troubles(conditions, replays)
    yield from _without_a_former(conditions, replays)
    yield from _beyond_size_limits(conditions, replays)
    yield from _off_the_trunk(conditions, allocation)
    yield from _locked_controls(allocation)


def _solver_troubles(conditions: Conditions, replays: list[Replay]) -> Iterator[str]:
    for replay in replays:
        if replay.ipopt_failed:
            yield (
                f"{_names(replay)}: Ipopt did not converge, so the split among the sites is that of the linearised "
                "search. The plan was checked as it is, but another split may lose less."
            )
        if hours := replay.dispatch.is_unsettled @ conditions.step_hours:
            yield (
                f"{_names(replay)}: the dispatch did not settle in {hours:g} h. "
                "The plan was checked as it is, but may be run better in those hours."
            )


def _names(replay: Replay) -> str:
    return listed([replay.island.conditions.plan.clustering.microgrids[m].name for m in replay.island.microgrids])


def _without_a_former(conditions: Conditions, replays: list[Replay]) -> Iterator[str]:
    for replay in replays:
        if not conditions.on_grid and replay.fleet.forming_unit is None:
            lack = "no battery or generator was sized" + " on the trunk" * conditions.topology.has_phases
            yield (
                f"{_names(replay)}: {lack}, and off the grid something must form the voltage. The plan assumes that "
                f"this is done at bus {conditions.topology.bus_ids[replay.fleet.reference_bus]}. "
                "To build one, give it a min in sizing.limits."
            )


def _beyond_size_limits(conditions: Conditions, replays: list[Replay]) -> Iterator[str]:
    names, beyond = [microgrid.name for microgrid in conditions.plan.clustering.microgrids], []
    for replay in replays:
        fleet = replay.fleet
        units = (replay.sizes > size_limits(fleet) * (1 + _ROUNDING)).any(axis=1)
        beyond += [
            f"{fleet.placed[unit].kind.name} in {names[fleet.microgrid[unit]]}" for unit in np.flatnonzero(units)
        ]
    if beyond:
        has_added = any(replay.fleet.is_added.any() for replay in replays)
        yield (
            f"To supply losses{' or to run an island' * rides_through(conditions.study)}, "
            f"headroom passes sizing.limits for {listed(dict.fromkeys(beyond))}. "
            + (
                "Only a max of 0 forbids a unit that is added for an island."
                if has_added
                else "Set allocation.headroom to 0 to forbid that."
            )
        )


def _off_the_trunk(conditions: Conditions, allocation: Allocation) -> Iterator[str]:
    topology = conditions.topology
    sites = [(site.bus, topology.index[site.bus]) for site in allocation.sites if site.capacity.ListFields()]
    described = [
        f"{name} ({topology.phase_count[bus]}-phase, {topology.base_kv[bus]:.3g} kV)"
        for name, bus in sites
        if not topology.trunk[bus]
    ]
    if described:
        yield (
            f"Some equipment is off the three-phase trunk, at bus {listed(described)}. "
            "To keep it away from there, use allocation.forbidden_buses."
        )


def _locked_controls(allocation: Allocation) -> Iterator[str]:
    if regulators := [regulator.name for regulator in allocation.after.regulators if regulator.locked]:
        yield (
            "Off the grid the plan needs these regulators held at the neutral tap, as they would run to their stops "
            f"or work against it: {listed(regulators)}."
        )
    if banks := [bank.name for bank in allocation.after.capacitors if bank.locked]:
        yield (
            "Off the grid the plan needs these capacitors switched off, as their controls cannot work there: "
            f"{listed(banks)}."
        )
