"""The few lines that close a command."""

from collections.abc import Iterable

from gridcarve.report.findings import capacities, equipment, findings, how_many, order_by_kind, proof, remedies
from gridcarve.report.words import MODES, amount, count, printable
from gridcarve.study.wording import listed
from gridcarve.v1.plan_pb2 import Plan

_MOST_LINES, _MOST_INHERITED = 10, 4


def summary(plan: Plan) -> str:
    microgrids, built = plan.clustering.microgrids, capacities(plan)
    title = ", ".join(filter(None, [how_many(plan), MODES.get(plan.mode)]))
    lines = [f"{plan.name}: {title}" if plan.name else title]
    lines += _few(
        [
            f"  {microgrid.name} ({count(len(microgrid.buses), 'bus', 'buses')}, {amount(microgrid.load_mw, 'MW')})"
            + (f": {equipment(built[microgrid.name])}" if microgrid.name in built else "")
            for microgrid in microgrids
        ]
    )
    lines += order_by_kind(plan.allocation.order)
    if switches := [f"at bus {own.at_bus} towards {own.towards_bus}" for own in plan.reliability.new_switches]:
        lines += [f"New switches: {listed(switches, _MOST_LINES)}"]
    lines += [f"{finding.topic}: {finding.headline}. {finding.detail}" for finding in findings(plan)]
    lines += [proof(plan)]
    lines += _few([f"Violation: {violation.description}" for violation in plan.allocation.violations])
    lines += [remedies(plan)]
    lines += _few([f"Inherited: {breach.description}" for breach in plan.allocation.inherited], _MOST_INHERITED)
    return "\n".join([*(printable(line) for line in lines if line), *warning_lines(plan.warnings)])


def warning_lines(warnings: Iterable[str]) -> list[str]:
    return _few([printable(f"Warning: {warning}") for warning in warnings])


def _few(lines: list[str], most: int = _MOST_LINES) -> list[str]:
    if len(lines) <= most:
        return lines
    return [*lines[: most - 1], f"  and {len(lines) - most + 1} more, in plan.json"]
