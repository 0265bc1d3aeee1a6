"""HiGHS and Gurobi, each given the same matrices."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from typing import NamedTuple

import highspy
import numpy as np

from gridcarve.arrays import Floats
from gridcarve.errors import InputError
from gridcarve.model.economics import PROVEN_GAP
from gridcarve.sizing.lp.program import Matrices
from gridcarve.sizing.stopwatch import Stopwatch
from gridcarve.v1.sizing_pb2 import SOLVER_GUROBI, Solver

_TOLERANCE = 1e-9
_WHOLE_GAP = PROVEN_GAP / 10


class Optimum(NamedTuple):
    values: Floats
    cost: float
    """With whole numbers, the bound on it."""


def solve(matrices: Matrices, solver: Solver.ValueType, stopwatch: Stopwatch) -> Optimum | None:
    """The optimum, or None if nothing is feasible. Raises TimeoutError at the time limit."""
    return (_gurobi if solver == SOLVER_GUROBI else by_highs)(matrices, stopwatch)


def by_highs(matrices: Matrices, stopwatch: Stopwatch, **options: float) -> Optimum | None:
    """If the options limit its branching, the best that it found within that."""
    highs, rows, statuses = highspy.Highs(), matrices.rows, highspy.HighsModelStatus
    highs.silent()
    highs.setOptionValue("threads", 1)
    highs.setOptionValue("time_limit", float(stopwatch.left_seconds))
    highs.setOptionValue("primal_feasibility_tolerance", _TOLERANCE)
    highs.addVars(len(matrices.cost), matrices.lower, matrices.upper)
    highs.changeColsCost(len(matrices.cost), np.arange(len(matrices.cost), dtype=np.int32), matrices.cost)
    least = np.where(matrices.equal, matrices.limit, -np.inf)
    highs.addRows(len(least), least, matrices.limit, rows.nnz, rows.indptr[:-1], rows.indices, rows.data)
    if len(whole := np.flatnonzero(matrices.is_whole)):
        highs.changeColsIntegrality(len(whole), whole, np.full(len(whole), highspy.HighsVarType.kInteger))
        options = {"mip_rel_gap": _WHOLE_GAP, "mip_abs_gap": 0.0, "mip_feasibility_tolerance": _TOLERANCE} | options
    for name, value in options.items():
        highs.setOptionValue(name, value)
    highs.changeObjectiveOffset(matrices.constant)
    highs.HandleUserInterrupt = True
    _watch(highs.run, highs.cancelSolve, stopwatch)
    status = highs.getModelStatus()
    if status in (statuses.kOptimal, statuses.kSolutionLimit):
        cost = highs.getInfo().mip_dual_bound if len(whole) else highs.getObjectiveValue()
        return Optimum(np.array(highs.getSolution().col_value), cost) if highs.getSolution().value_valid else None
    if status in (statuses.kInfeasible, statuses.kUnboundedOrInfeasible):
        return None
    if status == statuses.kTimeLimit:
        raise TimeoutError
    if status == statuses.kMemoryLimit:
        raise MemoryError
    raise RuntimeError(f"HiGHS ended with the status {highs.modelStatusToString(status)!r}.")


def _gurobi(matrices: Matrices, stopwatch: Stopwatch) -> Optimum | None:
    try:
        import gurobipy
    except ImportError:
        raise InputError.at("solver", "gurobipy is not installed. Install gridcarve[gurobi], or use cuts.") from None
    grb = gurobipy.GRB
    try:
        with gurobipy.Env(params={"OutputFlag": 0}) as environment, gurobipy.Model(env=environment) as model:
            model.Params.Threads, model.Params.FeasibilityTol = 1, _TOLERANCE
            model.Params.TimeLimit = min(stopwatch.left_seconds, grb.INFINITY)
            model.Params.MIPGap, model.Params.IntFeasTol = _WHOLE_GAP, _TOLERANCE
            types = np.where(matrices.is_whole, grb.INTEGER, grb.CONTINUOUS)
            values = model.addMVar(len(types), lb=matrices.lower, ub=matrices.upper, obj=matrices.cost, vtype=types)
            model.addMConstr(matrices.rows, values, np.where(matrices.equal, grb.EQUAL, grb.LESS_EQUAL), matrices.limit)
            _watch(model.optimize, model.terminate, stopwatch)
            if model.Status == grb.OPTIMAL:
                cost = model.ObjBound if matrices.is_whole.any() else model.ObjVal
                return Optimum(np.array(values.X), matrices.constant + cost)
            if model.Status in (grb.INFEASIBLE, grb.INF_OR_UNBD):
                return None
            if model.Status == grb.TIME_LIMIT:
                raise TimeoutError
            raise RuntimeError(f"Gurobi ended with the status {model.Status}.")
    except gurobipy.GurobiError as error:
        if error.errno == grb.Error.SIZE_LIMIT_EXCEEDED:
            fault = "is too small for this study's {1:,} variables and {0:,} constraints".format(*matrices.rows.shape)
        elif error.errno == grb.Error.NO_LICENSE:
            fault = f"is missing or has expired ({error})"
        elif error.errno in (grb.Error.NETWORK, grb.Error.JOB_REJECTED, grb.Error.CLOUD):
            fault = f"could not be had from its server ({error})"
        elif error.errno == grb.Error.OUT_OF_MEMORY:
            raise MemoryError from None
        else:
            raise
        fix = "Name a full licence in GRB_LICENSE_FILE, or use cuts or highs, which need none."
        raise InputError.at("solver", f"the Gurobi licence {fault}. {fix}") from None


def _watch(run: Callable[[], object], stop: Callable[[], object], stopwatch: Stopwatch) -> None:
    """Solve in a thread, so that progress is reported meanwhile and a cancelled run stops the solver."""
    with ThreadPoolExecutor(1) as thread:
        solving = thread.submit(run)
        try:
            while wait([solving], 0.1).not_done:
                stopwatch.tick()
        finally:
            while not solving.done():
                stop()
                wait([solving], 0.1)
    solving.result()
