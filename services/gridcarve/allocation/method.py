"""Stage III: place the sized equipment and compensators on buses, so that the plan holds in every step."""

import time
from collections.abc import Iterator

import numpy as np
from scipy.sparse import csr_array, hstack
from threadpoolctl import threadpool_limits

from gridcarve.allocation import objective, outage
from gridcarve.allocation.conditions import Conditions
from gridcarve.allocation.headroom import allowed_headroom, size_limits
from gridcarve.allocation.island import Island, islands
from gridcarve.allocation.ledger import Ledger
from gridcarve.allocation.repair import Attempt, best_attempt
from gridcarve.allocation.replay import Replay
from gridcarve.allocation.resources import Resource, resources
from gridcarve.allocation.siting import SiteSearch
from gridcarve.allocation.summary import network_summary, network_trace
from gridcarve.allocation.violations import moment, violations
from gridcarve.errors import InfeasibleError, InputError
from gridcarve.stage import Progress, quiet
from gridcarve.study import economics
from gridcarve.study.keys import with_defaults
from gridcarve.study.wording import listed
from gridcarve.v1.allocation_pb2 import Allocation
from gridcarve.v1.plan_pb2 import Plan
from gridcarve.v1.study_pb2 import Study


def allocate(study: Study, plan: Plan, progress: Progress = quiet) -> Plan:
    started = time.perf_counter()
    # The matrices are small, and one thread adds them up in the same order on every machine.
    with threadpool_limits(1):
        conditions = Conditions(with_defaults(study), plan)
        result = place(conditions, {island: resources(island) for island in islands(conditions)}, progress)
    result.allocation.solve_seconds = time.perf_counter() - started
    return result


def place(conditions: Conditions, to_place: dict[Island, list[Resource]], progress: Progress) -> Plan:
    searches = {island: SiteSearch(island, own) for island, own in to_place.items()}
    if not searches:
        raise InputError.at("years", "the load is 0 in every step, so there is nothing to allocate. Check the series.")
    goal, headroom = objective.balanced(searches, progress), allowed_headroom(conditions)
    attempts = [best_attempt(island, search, goal, headroom, progress) for island, search in searches.items()]
    _require_convergence(conditions, attempts)
    before = _bare_feeder(conditions, progress)

    result = Plan()
    result.CopyFrom(conditions.plan)
    allocation = result.allocation
    allocation.weights.CopyFrom(goal.weights)
    allocation.headroom_used = max(attempt.headroom_used for attempt in attempts)
    allocation.headroom = max(headroom.allowed, allocation.headroom_used)
    _describe_network(allocation, conditions, attempts, before)
    _describe_operation(allocation, conditions, attempts, before)
    result.warnings.extend(_warnings(conditions, attempts, allocation, headroom.allowed))
    result.outage.CopyFrom(outage.survival(conditions.study, result))
    return result


def _require_convergence(conditions: Conditions, attempts: list[Attempt]) -> None:
    failed = np.flatnonzero(~np.all([attempt.replay.converged for attempt in attempts], axis=0))
    if len(failed):
        raise InfeasibleError(
            f"the AC power flow has no solution in {len(failed)} steps, the first {moment(conditions, failed[0])}: "
            "the feeder cannot carry this load. Check its units, or raise allocation.max_sites."
        )


def _bare_feeder(conditions: Conditions, progress: Progress) -> list[Replay]:
    """The feeder on the grid with nothing installed, or no replay if its flow does not converge."""
    circuit = conditions.on_grid_circuit
    patterns = [-conditions.loads.pattern_mva, *(groups.pattern_mva for groups in conditions.existing.values())]
    levels = np.vstack([conditions.load_levels, *(conditions.profiles[kind] for kind in conditions.existing)])
    pattern = csr_array(hstack(patterns))[circuit.buses]
    pattern.resize(circuit.size, len(levels))
    replay = Replay(conditions, circuit, pattern, levels, None, circuit.held, progress)
    return [replay] if replay.converged.all() else []


def _describe_network(
    allocation: Allocation, conditions: Conditions, attempts: list[Attempt], before: list[Replay]
) -> None:
    bus_ids, circuits = conditions.topology.bus_ids, [attempt.fleet.circuit for attempt in attempts]
    allocation.reference_buses.extend(bus_ids[bus] for circuit in circuits for bus in circuit.buses[circuit.held])
    dead = np.setdiff1d(range(len(bus_ids)), np.concatenate([circuit.buses for circuit in circuits]))
    allocation.deenergised_buses.extend(bus_ids[bus] for bus in dead)
    allocation.violations.extend(violation for attempt in attempts for violation in violations(attempt))
    allocation.holds = not allocation.violations
    after = network_summary(conditions, [attempt.replay for attempt in attempts])
    allocation.after.CopyFrom(after)
    allocation.loss_mwh, allocation.v_min_pu, allocation.v_max_pu = after.loss_mwh, after.v_min_pu, after.v_max_pu
    if before:
        allocation.before.CopyFrom(network_summary(conditions, before))


def _describe_operation(
    allocation: Allocation, conditions: Conditions, attempts: list[Attempt], before: list[Replay]
) -> None:
    ledger, sizing = Ledger(conditions, attempts), conditions.plan.sizing
    allocation.sites.extend(ledger.sites())
    account = economics.account(conditions.study, ledger.capacity(), ledger.yearly_totals())
    allocation.annual_cost, allocation.unserved_mwh = account.annual_cost, account.energy.unserved_mwh
    allocation.costs.CopyFrom(account.costs)
    allocation.energy.CopyFrom(account.energy)
    grid_only = sizing.appraisal.grid_only_annual_cost
    allocation.appraisal.CopyFrom(economics.appraise(conditions.study, ledger.capacity(), account, grid_only))
    for sized, year in zip(sizing.operations, conditions.years, strict=True):
        operation = allocation.operations.add(
            year=sized.year, scenario=sized.scenario, steps=sized.steps, step_minutes=sized.step_minutes
        )
        ledger.write(operation, year)
        operation.after.CopyFrom(network_trace([attempt.replay for attempt in attempts], year))
        if before:
            operation.before.CopyFrom(network_trace(before, year))


def _warnings(conditions: Conditions, attempts: list[Attempt], allocation: Allocation, default: float) -> Iterator[str]:
    if allocation.headroom > default + 1e-9:
        yield f"The headroom was widened from {default:.1%} to {allocation.headroom:.1%} so that the plan holds."
    if not allocation.HasField("before"):
        yield "With nothing installed the feeder's power flow has no solution in some steps, so it is not shown."
    if holding := [unit.id for unit in conditions.topology.feeder.generation if unit.HasField("v_pu")]:
        yield f"Generation {listed(holding)} holds its voltage in the file, but is planned at a fixed power factor."
    names, beyond = [microgrid.name for microgrid in conditions.plan.clustering.microgrids], []
    for attempt in attempts:
        fleet = attempt.fleet
        if not conditions.on_grid and not fleet.of("battery", "generator").any():
            yield (
                f"{listed([names[m] for m in attempt.island.microgrids])}: no battery or generator was sized, and off "
                f"the grid something must form the voltage. The plan assumes that this is done at bus "
                f"{attempt.island.bus_id(fleet.reference_node)}. To build one, give it a min in sizing.limits."
            )
        units = (attempt.dispatch.sizes > size_limits(fleet) * (1 + 1e-6)).any(axis=1)
        beyond += [f"{kind} in {names[m]}" for m, kind in zip(fleet.microgrid[units], fleet.kind[units], strict=True)]
    if beyond:
        yield (
            f"To supply losses, headroom passes sizing.limits for {listed(dict.fromkeys(beyond))}. "
            "Set allocation.headroom to 0 to forbid that."
        )
