"""Why no design serves the load: who is short, when, by how much, and which limit to relax."""

from collections.abc import Iterator
from copy import copy
from datetime import datetime

import numpy as np

from gridcarve.arrays import Flags, Floats, Ints
from gridcarve.errors import InfeasibleError
from gridcarve.sizing.clock import Clock
from gridcarve.sizing.limits import RESOURCES
from gridcarve.sizing.problem import Problem
from gridcarve.sizing.settlement import operate
from gridcarve.study.clock import step_times
from gridcarve.study.wording import listed
from gridcarve.v1.study_pb2 import MODE_GRID, MODE_ISLANDED

# Times the peak load: as good as no limit.
_AMPLE = 1e4


def impossible(problem: Problem, number: int, members: Ints, clock: Clock) -> InfeasibleError:
    """The error for microgrids that are short in a scenario with every size at its limit."""
    scenario, upper = problem.scenario(number, problem.microgrids), problem.limits.upper
    period = scenario.period

    def unserved_mwh(sizes: Floats, import_limit_mw: float) -> tuple[Floats, bool]:
        relaxed = copy(problem)
        relaxed.import_limit_mw = import_limit_mw
        columns, cautious = operate(relaxed, scenario, sizes, clock)
        return columns["unserved_mw"][members] * period.step_hours, cautious

    clock.activity = "finding why no design serves the load"
    short_mwh, cautious = unserved_mwh(upper, problem.import_limit_mw)
    left_mwh = {keys: unserved_mwh(sizes, mw)[0].sum() for keys, sizes, mw in _relaxations(problem, members)}
    names = [problem.names[member] for member in members[short_mwh.any(axis=1)]]
    steps = short_mwh.sum(axis=0) > 0
    year = problem.study.years[number // problem.copies]
    first = datetime.fromisoformat(str(step_times(year, np.array(steps.argmax()))))
    where = f'year "{period.name}"' + (f", scenario {number % problem.copies}" if problem.noisy else "")
    return InfeasibleError(
        f"No design serves the load. With every size at its limit, {listed(names)} "
        f"{'is' if len(names) == 1 else 'are'} {'up to ' * cautious}{_energy(short_mwh.sum())} short in {where}, "
        f"over {steps.sum() * period.step_hours:g} hours (steps {_ranges(steps)}), "
        f"the first on {first.day} {first:%B at %H:%M}. {_advice(problem, left_mwh)}"
    )


def _relaxations(problem: Problem, members: Ints) -> Iterator[tuple[str, Floats, float]]:
    """Each resource's limits lifted in turn, then the import limit, then all at once."""
    _, upper, cause = problem.limits
    ample, import_mw = _AMPLE * problem.scale_mw(members), problem.import_limit_mw
    everything, all_keys = upper.copy(), []
    for resource, columns in RESOURCES.items():
        if resource == "generator" and not problem.study.HasField("generator"):
            continue
        causes = [cause[row, size] for row in members for size in columns if (row, size) in cause]
        keys = listed(dict.fromkeys(causes)) or f"the default limit on {columns[0].field} (sizing.limits)"
        lifted, block = upper.copy(), (members[:, None], columns)
        lifted[block] = everything[block] = max(ample, upper[block].max())
        all_keys += causes
        yield f"{keys}, for {resource}", lifted, import_mw
    if import_mw:
        yield "grid.import_limit_mw", upper, ample
    if all_keys:
        yield f"{listed(dict.fromkeys(all_keys))} together", everything, import_mw


def _advice(problem: Problem, left_mwh: dict[str, float]) -> str:
    study = problem.study
    cures = [keys for keys, left in left_mwh.items() if not left]
    if len(cures) > 1 and cures[-1].endswith("together"):
        cures.pop()
    if study.mode == MODE_GRID and not problem.import_limit_mw:
        cures.append("grid.import_limit_mw")
    others = ["price unserved energy (costs.unserved_per_mwh)"]
    others += [] if study.HasField("generator") else ["add a generator"]
    others += ["let microgrids share (mode: cooperative)"] * (study.mode == MODE_ISLANDED and len(problem.names) > 1)
    others += [] if study.mode == MODE_GRID else ["use the grid (mode: grid)"]
    if cures:
        return f"Relax {'; or '.join(cures)}. Otherwise {', or '.join(others)}."
    return f"No limit on a size is to blame, as there is too little sun and wind: {', or '.join(others)}."


def _energy(energy_mwh: float) -> str:
    amount, unit = (1000 * energy_mwh, "kWh") if energy_mwh < 10 else (energy_mwh, "MWh")
    return f"{amount:,.0f} {unit}" if amount >= 1e4 else f"{amount:.5g} {unit}"


def _ranges(steps: Flags) -> str:
    edges = np.flatnonzero(np.diff(steps, prepend=False, append=False)).reshape(-1, 2)
    return listed([f"{first}-{stop - 1}" if stop - first > 1 else str(first) for first, stop in edges])
