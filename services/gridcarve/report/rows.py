"""The plan's small tables as plain rows, with the protos' field names for headings."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from google.protobuf.descriptor import Descriptor, FieldDescriptor
from google.protobuf.message import Message

from gridcarve.report.findings import priced
from gridcarve.v1.allocation_pb2 import (
    Allocation,
    BranchLoading,
    BusVoltage,
    ControlActivity,
    OrderLine,
    Site,
    Violation,
)
from gridcarve.v1.clustering_pb2 import Microgrid
from gridcarve.v1.economics_pb2 import CashFlowYear
from gridcarve.v1.outage_pb2 import MicrogridSurvival
from gridcarve.v1.plan_pb2 import Assumption, Plan
from gridcarve.v1.reliability_pb2 import BusReliability, Candidate, MicrogridReliability, NewSwitch
from gridcarve.v1.series_pb2 import Input
from gridcarve.v1.sizing_pb2 import ScenarioOutcome, SizedMicrogrid, TestYear
from gridcarve.v1.tariff_pb2 import Bill

# These parts' fields have their unit in their name, and need no prefix.
_UNPREFIXED = {"capacity", "energy", "appraisal"}


class Table(NamedTuple):
    headings: list[str]
    rows: list[list[Any]]


def small_tables(plan: Plan) -> dict[str, Table]:
    """Always the same tables with the same headings. One that the plan did not get to has no rows."""
    allocation, microgrids = plan.allocation, plan.clustering.microgrids
    return {
        "summary": _summary(plan),
        "warnings": Table(["warning"], [[warning] for warning in plan.warnings]),
        "violations": _table(Violation, allocation.violations),
        "inherited": _table(Violation, allocation.inherited),
        "microgrids": _table(Microgrid, microgrids),
        "buses": Table(["bus", "microgrid"], [[bus, m.name] for m in microgrids for bus in m.buses]),
        "sizes": _table(SizedMicrogrid, plan.sizing.microgrids),
        "sites": _table(Site, allocation.sites),
        "order": _table(OrderLine, allocation.order),
        "cash_flow": _table(CashFlowYear, priced(plan).appraisal.cash_flow),
        "bills": _bills(allocation),
        "scenarios": _table(ScenarioOutcome, plan.sizing.scenarios),
        "test_years": _table(TestYear, plan.test_years),
        "voltages": _before_and_after(BusVoltage, allocation.before.buses, allocation.after.buses),
        "branches": _before_and_after(BranchLoading, allocation.before.branches, allocation.after.branches),
        "phases": _phases(allocation),
        "regulators": _before_and_after(ControlActivity, allocation.before.regulators, allocation.after.regulators),
        "capacitors": _before_and_after(ControlActivity, allocation.before.capacitors, allocation.after.capacitors),
        "outage": _table(MicrogridSurvival, plan.outage.microgrids),
        "reliability": _table(MicrogridReliability, plan.reliability.microgrids),
        "bus_reliability": _table(BusReliability, plan.reliability.buses),
        "new_switches": _table(NewSwitch, plan.reliability.new_switches),
        "candidates": _table(Candidate, plan.choice.candidates),
        "assumptions": _table(Assumption, plan.assumptions),
        "inputs": _table(Input, plan.inputs),
    }


def _summary(plan: Plan) -> Table:
    """Every single figure of the plan, by its path in plan.json."""
    paths = _paths(Plan.DESCRIPTOR)
    figures = [[".".join(field.name for field in path), _value(plan, path)] for path in paths]
    return Table(["key", "value"], [figure for figure in figures if figure[1] is not None])


def _table(kind: type[Message], messages: Iterable[Message]) -> Table:
    paths = _paths(kind.DESCRIPTOR)
    names = [[field.name for field in path] for path in paths]
    headings = ["_".join([*(part for part in parts if part not in _UNPREFIXED), last]) for *parts, last in names]
    return Table(headings, [[_value(message, path) for path in paths] for message in messages])


def _before_and_after(kind: type[Message], before: Iterable[Message], after: Iterable[Message]) -> Table:
    states = {"before": _table(kind, before), "after": _table(kind, after)}
    rows = [[state, *row] for state, table in states.items() for row in table.rows]
    return Table(["state", *states["after"].headings], rows)


def _bills(allocation: Allocation) -> Table:
    states = {"before": _table(Bill, allocation.bill_before.months), "after": _table(Bill, allocation.bill.months)}
    rows = [[state, month, *row] for state, table in states.items() for month, row in enumerate(table.rows, 1)]
    return Table(["state", "month", *states["after"].headings], rows)


def _phases(allocation: Allocation) -> Table:
    states = {"before": allocation.before, "after": allocation.after}
    rows = [
        [state, bus.bus, phase.phase, phase.v_min_pu, phase.v_mean_pu, phase.v_max_pu]
        for state, summary in states.items()
        for bus in summary.buses
        for phase in bus.phases
    ]
    return Table(["state", "bus", "phase", "v_min_pu", "v_mean_pu", "v_max_pu"], rows)


def _paths(message: Descriptor | Any) -> list[list[FieldDescriptor]]:
    """The way to each single value in a message, through the messages within it."""
    return [
        [field, *rest]
        for field in message.fields
        if not field.is_repeated
        for rest in (_paths(field.message_type) if field.message_type else [[]])
    ]


def _value(message: Any, path: Sequence[FieldDescriptor]) -> Any:
    """None where a stage or an optional figure is absent."""
    for field in path:
        if field.has_presence and field.name not in (*_UNPREFIXED, "costs") and not message.HasField(field.name):
            return None
        message = getattr(message, field.name)
    return enum.values_by_number[message].name if (enum := path[-1].enum_type) else message
