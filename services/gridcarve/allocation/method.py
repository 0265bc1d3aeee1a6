"""The allocation stage, from a sized plan to a verified one."""

import time

import numpy as np
from threadpoolctl import threadpool_limits

from gridcarve.allocation.conditions import Conditions
from gridcarve.allocation.island import Island, islands
from gridcarve.allocation.operate.headroom import allowed_headroom
from gridcarve.allocation.outage.carrying import assessed
from gridcarve.allocation.outage.survival import survival
from gridcarve.allocation.outage.verdict import add_verdict
from gridcarve.allocation.repair import Repair
from gridcarve.allocation.results.allocation import allocation_message
from gridcarve.allocation.results.violations import require_solutions
from gridcarve.allocation.results.warnings import warnings
from gridcarve.allocation.site.candidates import resources, suited_to_bare_feeder
from gridcarve.allocation.site.resource import Resource
from gridcarve.allocation.site.search import SiteSearch
from gridcarve.allocation.site.steering import leaving_room, steering
from gridcarve.allocation.site.weights import weighted_objective
from gridcarve.allocation.verify.bare import Bare, bare_feeder
from gridcarve.arrays import Ints
from gridcarve.errors import InputError
from gridcarve.reliability.rivals import has_microgrids
from gridcarve.stage import Progress, quiet
from gridcarve.study.project import over_project
from gridcarve.v1.plan_pb2 import Plan
from gridcarve.v1.study_pb2 import Study


def allocate(study: Study, plan: Plan, progress: Progress = quiet) -> Plan:
    started = time.perf_counter()
    # The matrices are small, and one thread adds them up in the same order on every machine.
    with threadpool_limits(1):
        conditions = Conditions(over_project(study), plan)
        to_place = {island: resources(island) for island in islands(conditions)}
        if not to_place:
            raise InputError.at(
                "years", "the load is 0 in every step, so there is nothing to allocate. Check the series."
            )
        bare = bare_feeder(conditions, _possible_sites(conditions, to_place), progress)
        result = place(conditions, to_place, bare, progress)
    result.allocation.solve_seconds = time.perf_counter() - started
    return result


def _possible_sites(conditions: Conditions, to_place: dict[Island, list[Resource]]) -> Ints:
    """The resources' candidates, and the ends of regulators, where a compensator may stand to steer one."""
    topology = conditions.topology
    buses = [bus for own in to_place.values() for resource in own for bus in resource.buses]
    regulated = {regulator.element for regulator in topology.feeder.wiring.regulators}
    for element in topology.feeder.wiring.elements:
        if element.name in regulated:
            buses += [topology.index[terminal.bus] for terminal in element.terminals]
    return np.unique(buses).astype(np.int64)


def place(conditions: Conditions, to_place: dict[Island, list[Resource]], bare: Bare, progress: Progress) -> Plan:
    searches, steerings = {}, {}
    for island, own in to_place.items():
        progress("choosing candidates for the sites")
        steerings[island] = steering(island, own, bare)
        searches[island] = SiteSearch(
            island, leaving_room(suited_to_bare_feeder(island, own, bare), steerings[island].compensators)
        )
    objective, headroom = weighted_objective(searches, progress), allowed_headroom(conditions)
    replays = [
        Repair(island, search, steerings[island], objective, bare, progress).best_plan(headroom)
        for island, search in searches.items()
    ]
    require_solutions(conditions, replays, bare)

    progress("writing up the plan")
    result = Plan()
    result.CopyFrom(conditions.plan)
    result.allocation.CopyFrom(allocation_message(conditions, replays, bare, headroom.allowed))
    result.allocation.weights.CopyFrom(objective.weights)
    result.warnings.extend(warnings(conditions, replays, result.allocation, headroom.allowed))
    result.outage.CopyFrom(survival(conditions.study, result))
    if conditions.on_grid:
        lasting = add_verdict(result, replays, bare.inherited, progress)
        if conditions.study.HasField("reliability"):
            result.reliability.CopyFrom(assessed(conditions, result, lasting))
    if not has_microgrids(result):
        result.ClearField("outage")
    return result
