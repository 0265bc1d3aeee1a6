"""Regulators that the plan has to steer, and the compensator that does it.

A plan keeps a margin for each regulator's whole band wherever it can. It cannot for a customer close behind a regulator
whose band reaches above the limit: no unit moves that voltage, and it is too high whenever the tap happens to be. The
bare feeder has such hours, and a plan would have others. But within the band the tap stands still, so a compensator at
the regulator can hold the voltage in the band's lower part. That is practical only where the tap has little work to do,
as at a substation.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gridcarve.allocation.island import Island
from gridcarve.allocation.limits import LimitKind, limit_ids
from gridcarve.allocation.site.resource import Placement, Resource
from gridcarve.allocation.verify.bare import Bare
from gridcarve.arrays import Flags
from gridcarve.model.purchase import POWER
from gridcarve.model.sites import allowed_sites
from gridcarve.network.linear import currents_at_no_load
from gridcarve.v1.wiring_pb2 import Regulator

# A smaller excess is within what a regulator resolves.
_LEAST_EXCESS_PU = 0.002
# Shares of the island's whole power: the most reactive power that is spent on a margin, and on steering.
_MOST_FOR_A_MARGIN = 0.25
_MOST_FOR_STEERING = 0.6


class Steering(NamedTuple):
    regulators: frozenset[str]
    compensators: list[Placement]
    customers: Flags
    """Those who follow these regulators."""


def steering(island: Island, resources: list[Resource], bare: Bare) -> Steering:
    steered: set[str] = set()
    compensators: list[Placement] = []
    hopeless = _beyond_any_margin(island, resources, bare)
    following = island.linear_model.followed_regulator()
    regulators = island.controls.regulator_messages
    for bus in dict.fromkeys(regulators[number].meter.bus for number in following[hopeless & (following >= 0)]):
        bank = [regulator for regulator in regulators if regulator.meter.bus == bus]
        placement = _compensator_at(island, resources, bank[0], compensators)
        if placement and _is_practical(island, bare, bank, placement):
            steered.update(regulator.name for regulator in bank)
            compensators.append(placement)
    return Steering(
        frozenset(steered), compensators, np.isin(following, [n for n, r in enumerate(regulators) if r.name in steered])
    )


def _beyond_any_margin(island: Island, resources: list[Resource], bare: Bare) -> Flags:
    """The customers who are too high with play, and whom no compensator of a fair size could bring down."""
    excess_pu = bare.worst_with_play[limit_ids(island.conditions, LimitKind.HIGH_VOLTAGE, island.customers)]
    too_high = (excess_pu > _LEAST_EXCESS_PU) & island.on_grid & bool(island.controls.regulator_messages)
    buses = [bus for resource in resources if resource.kind.is_reactive for bus in resource.buses]
    if not (too_high.any() and buses):
        return too_high
    pu_per_mvar = island.linear_model.to_injections(island.site_pattern_mva(buses, [1j] * len(buses))).voltage_pu
    return too_high & (excess_pu > pu_per_mvar.max(axis=1) * _MOST_FOR_A_MARGIN * island.scale_mva)


def _compensator_at(
    island: Island, resources: list[Resource], regulator: Regulator, taken: list[Placement]
) -> Placement | None:
    """On the regulator's source side if that may be built on, since the voltage is lower there."""
    conditions, topology = island.conditions, island.topology
    element = next(element for element in topology.feeder.wiring.elements if element.name == regulator.element)
    for name in sorted(
        {terminal.bus for terminal in element.terminals}, key=lambda name: (name == regulator.meter.bus, name)
    ):
        bus = topology.index[name]
        for resource in resources:
            if resource.kind.is_reactive and resource.microgrid == conditions.owner[bus]:
                microgrid = conditions.plan.clustering.microgrids[resource.microgrid]
                sites = allowed_sites(conditions.study, topology, microgrid, resource.kind)
                if name in sites.buses and sum(p.resource.microgrid == resource.microgrid for p in taken) < sites.most:
                    caps = sites.caps[sites.buses.index(name)]
                    own = replace(resource, buses=np.array([bus]), caps=caps[None], most_sites=1)
                    rating_mvar = min(_MOST_FOR_STEERING * island.scale_mva, caps[POWER])
                    return Placement(own, 0, rating_mvar / own.sizes[POWER])
    return None


def _is_practical(island: Island, bare: Bare, bank: list[Regulator], compensator: Placement) -> bool:
    """Whether the compensator can take over all the work that the taps do on the bare feeder, away from their stops."""
    controls, names = bare.record.controls, {regulator.name for regulator in bank}
    taps = controls.taps(bare.record.positions)[[regulator.name in names for regulator in controls.regulator_messages]]
    if any(own.min() <= r.min_tap or own.max() >= r.max_tap for r, own in zip(bank, taps, strict=True)):
        return False
    swing_volts = max((np.ptp(own) + r.tap_step) * abs(r.volts_per_tap) for r, own in zip(bank, taps, strict=True))
    at_rating = island.site_pattern_mva([compensator.bus], [1j * compensator.share * compensator.resource.sizes[POWER]])
    change_pu = island.circuit.response_pu(currents_at_no_load(island.circuit, at_rating))
    moved_volts = island.controls.seen_change_volts(change_pu)[
        [r.name in names for r in island.controls.regulator_messages]
    ]
    return bool(swing_volts < moved_volts.min())


def leaving_room(resources: list[Resource], compensators: list[Placement]) -> list[Resource]:
    """The resources, less the sites that these compensators take."""
    kept = []
    for resource in resources:
        taken = [
            p.bus
            for p in compensators
            if (p.resource.kind, p.resource.microgrid) == (resource.kind, resource.microgrid)
        ]
        free = ~np.isin(resource.buses, taken)
        if most_sites := min(resource.most_sites - len(taken), int(free.sum())):
            kept.append(replace(resource, buses=resource.buses[free], caps=resource.caps[free], most_sites=most_sites))
    return [resource for resource in kept if resource.most_sites > 0]
