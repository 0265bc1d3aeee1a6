"""Benders' master problem: the small LP that finds the cheapest decisions x that an island's cuts still allow.

minimise    unit_costs . x + q
subject to  q >= constant + slopes . x     for each cost cut
            0 >= constant + slopes . x     for each shortfall cut
            lower <= x <= upper
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import highspy
import numpy as np

from gridcarve.arrays import Floats
from gridcarve.sizing.lp.program import Expression, Program

_TOLERANCE = 1e-9
# Cuts are dense, and slow every solve. Once there are twice this many per column, and some more, half are dropped.
_CUTS_PER_COLUMN, _SPARE_CUTS = 2, 100


@contextmanager
def own_highs_threads() -> Iterator[None]:
    """HiGHS keeps the number of threads of a thread's first model, and refuses others, such as the caller's."""
    highspy.Highs.resetGlobalScheduler(True)
    try:
        yield
    finally:
        highspy.Highs.resetGlobalScheduler(True)


def small_lp(lower: Floats, upper: Floats, cost: Floats) -> highspy.Highs:
    """With no rows yet, and set up to be solved again and again as they are added."""
    highs = highspy.Highs()
    highs.silent()
    highs.setOptionValue("threads", 1)
    highs.setOptionValue("presolve", "off")
    highs.setOptionValue("primal_feasibility_tolerance", _TOLERANCE)
    highs.setOptionValue("dual_feasibility_tolerance", _TOLERANCE)
    highs.addVars(len(cost), lower, upper)
    highs.changeColsCost(len(cost), np.arange(len(cost), dtype=np.int32), cost)
    return highs


def solve_small_lp(highs: highspy.Highs) -> tuple[highspy.HighsSolution, float]:
    """The solution and its cost. Raises ArithmeticError if rounding defeats HiGHS."""
    for _ in ("from the last basis", "afresh"):
        highs.run()
        if highs.getModelStatus() == highspy.HighsModelStatus.kOptimal:
            return highs.getSolution(), highs.getObjectiveValue()
        highs.clearSolver()
    raise ArithmeticError("rounding defeated the cutting planes. Try `solver: highs`")


@dataclass
class _Cut:
    """row . columns <= limit"""

    row: Floats
    limit: float
    is_kept: bool = False


class Master:
    """The columns are x and then q, scaled to be near 1 on any feeder."""

    def __init__(self, lower: Floats, upper: Floats, unit_costs: Floats, scale_mw: float, scale_cost: float) -> None:
        self._lower, self._upper, self._scale_mw, self._scale_cost = lower, upper, scale_mw, scale_cost
        self._columns = np.arange(len(lower) + 1, dtype=np.int32)
        self._cuts: list[_Cut] = []
        self._duals: list[float] = []
        self._costs = np.append(unit_costs * scale_mw / scale_cost, 1)
        self._highs = small_lp(
            np.append(lower / scale_mw, -np.inf),
            np.append(upper / scale_mw, np.inf),
            self._costs,
        )

    def restrict(self, lower: Floats, upper: Floats) -> None:
        self._lower, self._upper = lower, upper
        self._highs.changeColsBounds(len(lower), self._columns, lower / self._scale_mw, upper / self._scale_mw)

    def bound_cost(self, constant: float, slopes: Floats) -> None:
        """Operating cost >= constant + slopes . sizes"""
        row = np.append(slopes * (self._scale_mw / self._scale_cost), -1)
        self._add(row, -constant / self._scale_cost)

    def require(self, constant: float, slopes: Floats) -> None:
        """constant + slopes . sizes <= 0"""
        self._add(slopes, -constant / self._scale_mw)

    def solve(self) -> tuple[Floats, float]:
        """The sizes and their cost, which no design undercuts. Raises ArithmeticError if rounding defeats HiGHS."""
        solution, cost = solve_small_lp(self._highs)
        sizes = np.array(solution.col_value[:-1]) * self._scale_mw
        for limit in (self._lower, self._upper):
            sizes = np.where(abs(sizes - limit) <= _TOLERANCE * self._scale_mw, limit, sizes)
        self._forget(solution)
        return sizes.clip(self._lower, self._upper), cost * self._scale_cost

    def keep_binding(self) -> None:
        """The cuts that hold up the last solution are never dropped, so that its bound stays known."""
        for cut, dual in zip(self._cuts, self._duals, strict=False):
            cut.is_kept |= bool(dual)

    def keep_newest(self, count: int) -> None:
        for cut in self._cuts[-count:]:
            cut.is_kept = True

    def as_program(self, lower: Floats, upper: Floats) -> tuple[Program, Expression]:
        """The same within these bounds, to add to, and its x. Its costs are in units of `scale_cost`."""
        program, scale_mw = Program(), self._scale_mw
        columns = program.variables(
            self._costs.shape, np.append(lower / scale_mw, -np.inf), np.append(upper / scale_mw, np.inf)
        )
        program.pay(self._costs * columns)
        rows = np.array([np.pad(cut.row, (0, len(self._costs) - len(cut.row))) for cut in self._cuts])
        program.at_most((rows.T * columns[:, None]).total(), np.array([cut.limit for cut in self._cuts]))
        return program, scale_mw * columns[:-1]

    def _add(self, row: Floats, limit: float) -> None:
        self._highs.addRow(-np.inf, limit, len(row), self._columns, row)
        self._cuts.append(_Cut(row, limit))

    def _forget(self, solution: highspy.HighsSolution) -> None:
        """Drop the cuts furthest from binding. The solution stands, and any that is needed again is found again."""
        self._duals = solution.row_dual
        is_kept = np.array([cut.is_kept for cut in self._cuts])
        kept = _CUTS_PER_COLUMN * len(self._columns) + _SPARE_CUTS
        if len(self._cuts) > 2 * kept + is_kept.sum():
            slack = np.subtract([cut.limit for cut in self._cuts], solution.row_value)
            slack[is_kept | np.array(self._duals, dtype=bool)] = -np.inf
            dropped = np.sort(np.argsort(slack, kind="stable")[kept + is_kept.sum() :]).astype(np.int32)
            self._highs.deleteRows(len(dropped), dropped)
            staying = np.setdiff1d(range(len(self._cuts)), dropped).tolist()
            self._cuts, self._duals = [self._cuts[at] for at in staying], [self._duals[at] for at in staying]
