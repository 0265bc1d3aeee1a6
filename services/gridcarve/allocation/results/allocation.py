"""The islands' replays, put together as one Allocation."""

import numpy as np

from gridcarve.allocation.conditions import Conditions
from gridcarve.allocation.results.ledger import Ledger
from gridcarve.allocation.results.order import order_lines, site_counts
from gridcarve.allocation.results.summary import network_summary, network_trace
from gridcarve.allocation.results.violations import inherited_breaches, violations
from gridcarve.allocation.verify.bare import Bare
from gridcarve.allocation.verify.replay import Replay
from gridcarve.arrays import Floats
from gridcarve.model import economics
from gridcarve.model.appraisal import appraise
from gridcarve.model.bill import Meter, bill_message
from gridcarve.model.finance import bought
from gridcarve.v1.allocation_pb2 import Allocation


def allocation_message(conditions: Conditions, replays: list[Replay], bare: Bare, headroom: float) -> Allocation:
    used = max(replay.headroom_used for replay in replays)
    allocation = Allocation(headroom_used=used, headroom=max(headroom, used))
    _describe_network(allocation, conditions, replays, bare)
    _describe_operation(allocation, conditions, replays, bare)
    return allocation


def _describe_network(allocation: Allocation, conditions: Conditions, replays: list[Replay], bare: Bare) -> None:
    bus_ids = conditions.topology.bus_ids
    allocation.reference_buses.extend(bus_ids[bus] for replay in replays for bus in replay.grid_mw)
    dead = np.setdiff1d(range(len(bus_ids)), np.concatenate([replay.island.buses for replay in replays]))
    allocation.deenergised_buses.extend(bus_ids[bus] for bus in dead)
    allocation.violations.extend(violation for replay in replays for violation in violations(replay))
    allocation.inherited.extend(breach for replay in replays for breach in inherited_breaches(replay, bare))
    allocation.holds = not allocation.violations
    after = network_summary(conditions, [replay.record for replay in replays])
    allocation.after.CopyFrom(after)
    allocation.loss_mwh, allocation.v_min_pu, allocation.v_max_pu = after.loss_mwh, after.v_min_pu, after.v_max_pu
    if bare.is_solved:
        allocation.before.CopyFrom(network_summary(conditions, [bare.record]))


def _describe_operation(allocation: Allocation, conditions: Conditions, replays: list[Replay], bare: Bare) -> None:
    ledger, sizing = Ledger(conditions, replays), conditions.plan.sizing
    allocation.sites.extend(ledger.sites())
    allocation.order.extend(order_lines(conditions.study, list(allocation.sites)))
    equipment = bought(conditions.study, ledger.capacity(), site_counts(allocation.order))
    totals = ledger.yearly_totals()
    account = economics.account(conditions.study, equipment, economics.probabilities(conditions.study) @ totals)
    allocation.annual_cost, allocation.unserved_mwh = account.annual_cost, account.energy.unserved_mwh
    allocation.costs.CopyFrom(account.costs)
    allocation.energy.CopyFrom(account.energy)
    bare_mw = _bare_balances_mw(conditions, bare) if bare.is_solved else None
    grid_only = _grid_only(conditions, bare_mw)
    allocation.appraisal.CopyFrom(appraise(conditions.study, equipment, totals, grid_only))
    if conditions.on_grid:
        _describe_bills(allocation, conditions, ledger, bare_mw)
    for sized, year in zip(sizing.operations, conditions.years, strict=True):
        operation = allocation.operations.add(
            year=sized.year, scenario=sized.scenario, steps=sized.steps, step_minutes=sized.step_minutes
        )
        ledger.write(operation, year)
        operation.after.CopyFrom(network_trace([replay.record for replay in replays], year))
        if bare.is_solved:
            operation.before.CopyFrom(network_trace([bare.record], year))


def _describe_bills(
    allocation: Allocation, conditions: Conditions, ledger: Ledger, bare_mw: tuple[Floats, Floats] | None
) -> None:
    study, after, before = conditions.study, [], []
    for year, prices, steps in zip(study.years, conditions.prices, conditions.years, strict=True):
        meter = prices.meter or Meter(study, year)
        after.append(meter.bill(*economics.traded_mw(ledger.by_microgrid("grid_mw", steps))))
        if bare_mw:
            before.append(meter.bill(*economics.bare_trade_mw(study, prices, *(mw[:, steps] for mw in bare_mw))))
    for bill, by_year in ((allocation.bill, after), (allocation.bill_before, before)):
        if by_year:
            bill.CopyFrom(bill_message(np.average(by_year, axis=0, weights=economics.probabilities(study))))


def _grid_only(conditions: Conditions, bare_mw: tuple[Floats, Floats] | None) -> list[economics.GridOnly]:
    """Doing nothing has losses too, in the same steps as the plan. If its flow has no solution, they are left out."""
    study = conditions.study
    if not bare_mw:
        sized = conditions.plan.sizing.appraisal
        return [economics.GridOnly(sized.grid_only_annual_cost, sized.grid_only_bill)] * len(study.years)
    load_mw, existing_mw = bare_mw
    return [
        economics.grid_only(study, prices, load_mw[:, steps], existing_mw[:, steps])
        for prices, steps in zip(conditions.prices, conditions.years, strict=True)
    ]


def _bare_balances_mw(conditions: Conditions, bare: Bare) -> tuple[Floats, Floats]:
    """The load with its losses, and the existing generation, in each separate part that has microgrids."""
    topology, circuit = conditions.topology, bare.record.circuit
    part_of_bus = topology.components(topology.closed)
    part_of_microgrid = part_of_bus[topology.indices(own.buses[0] for own in conditions.plan.clustering.microgrids)]
    parts = np.unique(part_of_microgrid)[:, None]
    supplied_mw = (parts == part_of_bus[circuit.bus_of_node[circuit.slack.node]]) @ bare.record.supply_mva.real
    by_microgrid_mw = [
        groups.total_mva.real[:, None] * conditions.profiles_pu[name] for name, groups in conditions.existing.items()
    ]
    existing_mw = (parts == part_of_microgrid) @ np.sum(by_microgrid_mw, axis=0)
    return supplied_mw + existing_mw, existing_mw
