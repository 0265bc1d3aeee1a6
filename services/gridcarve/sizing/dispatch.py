"""From sizes to what each microgrid does in each step."""

from copy import copy
from typing import NamedTuple

import numpy as np

from gridcarve.arrays import Floats, Ints
from gridcarve.compiled import kernel
from gridcarve.sizing.cuts import Pool
from gridcarve.sizing.limits import RESOURCES, Size
from gridcarve.sizing.problem import Problem, Scenario
from gridcarve.sizing.stack import FREE, GENERATOR, IMPORT, SHED, UNSOLD, Battery

Columns = dict[str, Floats]
"""The columns of Balance, each microgrids by steps."""

_COLUMNS = (
    *("load_mw", "pv_mw", "wind_mw", "existing_mw", "battery_mw", "soc_mwh"),
    *("generator_mw", "grid_mw", "exchange_mw", "curtailed_mw", "unserved_mw", "available_mw"),
)
_LOAD, _PV, _WIND, _EXISTING, _BATTERY, _SOC = range(6)
_GENERATOR, _GRID, _EXCHANGE, _CURTAILED, _UNSERVED, _AVAILABLE = range(6, 12)
# Of the peak load: less is rounding.
_NEGLIGIBLE = 1e-8


class Schedule(NamedTuple):
    """All that ties steps or islands together. Given it, each island's step is a matter of merit order."""

    stored_mwh: Floats
    """Microgrids by steps: the energy above the lowest level, at the end of the step."""
    import_limit_mw: Floats
    """Islands by steps: each one's part of the feeder's limit."""
    export_limit_mw: Floats
    cautious: bool = False
    """It keeps every limit, but a cheaper one may exist."""


def pooled_dispatch(problem: Problem, scenario: Scenario, sizes: Floats) -> Columns | None:
    """Each island's cheapest dispatch as a pool, or None if that does not split among batteries and islands."""
    columns = dispatch(
        problem, scenario, sizes, _pooled_schedule(problem, scenario, sizes, np.ones(len(problem.islands)))
    )
    excess_mw = max(
        (abs(columns["battery_mw"]).max(axis=1) - sizes[:, Size.BATTERY_CONVERTER_MW]).max(),
        np.maximum(columns["grid_mw"], 0).sum(axis=0).max() - problem.import_limit_mw,
        -np.minimum(columns["grid_mw"], 0).sum(axis=0).min() - problem.export_limit_mw,
    )
    return columns if excess_mw <= _NEGLIGIBLE * problem.scale_mw(problem.microgrids) else None


def cautious_schedule(problem: Problem, scenario: Scenario, sizes: Floats) -> Schedule:
    """One that always splits: batteries are held to their island's hours of storage, and islands to fixed shares."""
    held = sizes.copy()
    for members in problem.islands:
        block = members[:, None], RESOURCES["battery"]
        if (totals := sizes[block].sum(axis=0)).all():
            held[block] = np.outer((sizes[block] / totals).min(axis=1), totals)
    peaks_mw = np.array([scenario.load_mw[members].sum(axis=0).max() for members in problem.islands])
    return _pooled_schedule(problem, scenario, held, peaks_mw / (peaks_mw.sum() or 1))._replace(cautious=True)


def _pooled_schedule(problem: Problem, scenario: Scenario, sizes: Floats, grid_shares: Floats) -> Schedule:
    stored_mwh, part = np.empty_like(scenario.load_mw), copy(problem)
    import_mw, export_mw = grid_shares * problem.import_limit_mw, grid_shares * problem.export_limit_mw
    for island, members in enumerate(problem.islands):
        part.import_limit_mw, part.export_limit_mw = import_mw[island], export_mw[island]
        battery_mwh = sizes[members, Size.BATTERY_MWH]
        pooled_mwh = Pool(part, scenario.of(members), sizes[members]).stored_mwh()
        stored_mwh[members] = np.outer(battery_mwh / (battery_mwh.sum() or 1), pooled_mwh)
    return Schedule(stored_mwh, import_mw[:, None], export_mw[:, None])


def dispatch(problem: Problem, scenario: Scenario, sizes: Floats, schedule: Schedule) -> Columns:
    """Follow a schedule at the least cost, and then with the least exchange."""
    period, table = scenario.period, np.empty((len(_COLUMNS), *scenario.load_mw.shape))
    table[_LOAD], table[_EXISTING] = scenario.load_mw, scenario.existing_mw
    table[_SOC] = schedule.stored_mwh + problem.study.battery.soc_min * sizes[:, [Size.BATTERY_MWH]]
    _prepare(table, scenario.pv_pu, scenario.wind_pu, schedule.stored_mwh, sizes, problem.battery, period.step_hours)
    for island, members in enumerate(problem.islands):
        limit_mw = np.zeros((5, table.shape[2]))
        limit_mw[IMPORT], limit_mw[UNSOLD] = schedule.import_limit_mw[island], schedule.export_limit_mw[island]
        _balance(table, members, limit_mw, period.merit.source, _NEGLIGIBLE * problem.scale_mw(members))
    return dict(zip(_COLUMNS, table, strict=True))


@kernel
def _prepare(
    table: Floats, pv_pu: Floats, wind_pu: Floats, stored_mwh: Floats, sizes: Floats, battery: Battery, hours: float
) -> None:
    """Run the batteries, and set every other source flat out. Exchange holds what is still needed."""
    for row in range(len(sizes)):
        pv_mw, pv_limit_mw, wind_mw, wind_limit_mw = sizes[row, 0], sizes[row, 1], sizes[row, 2], sizes[row, 3]
        for step in range(table.shape[2]):
            at = table[:, row, step]
            drawn_mw = (stored_mwh[row, step - 1] - stored_mwh[row, step]) / hours
            # [10], with one net power for each battery, so that [12] holds by construction
            at[_BATTERY] = min(drawn_mw * battery.discharge_efficiency, drawn_mw / battery.charge_efficiency)
            at[_PV] = min(pv_mw * pv_pu[row, step], pv_limit_mw)
            at[_WIND] = min(wind_mw * wind_pu[row, step], wind_limit_mw)
            at[_AVAILABLE] = at[_PV] + at[_WIND] + at[_EXISTING]
            at[_CURTAILED] = pv_mw * pv_pu[row, step] + wind_mw * wind_pu[row, step] + at[_EXISTING]
            at[_GENERATOR], at[_EXCHANGE] = sizes[row, 6], at[_LOAD] - at[_BATTERY]


@kernel
def _balance(table: Floats, members: Ints, limit_mw: Floats, order: Ints, negligible_mw: float) -> None:
    """Take an island's sources in merit order [6], and share each one's total among the microgrids."""
    steps, need_mw = table.shape[2], table[_EXCHANGE]
    demand_mw, total_mw, grid_mw = limit_mw[UNSOLD].copy(), np.zeros_like(limit_mw), np.empty(steps)
    for row in members:
        for step in range(steps):
            demand_mw[step] += need_mw[row, step]
            limit_mw[FREE, step] += table[_AVAILABLE, row, step]
            limit_mw[GENERATOR, step] += table[_GENERATOR, row, step]
            limit_mw[SHED, step] += table[_LOAD, row, step]
    for step in range(steps):
        for rank in range(order.shape[1]):
            source = order[step, rank]
            total_mw[source, step] = min(demand_mw[step], limit_mw[source, step]) * (demand_mw[step] > negligible_mw)
            demand_mw[step] -= total_mw[source, step]
        grid_mw[step] = total_mw[IMPORT, step] - (limit_mw[UNSOLD, step] - total_mw[UNSOLD, step])
    for row in members:
        for step in range(steps):
            table[_UNSERVED, row, step] = table[_LOAD, row, step] * _ratio(total_mw[SHED, step], limit_mw[SHED, step])
            need_mw[row, step] -= table[_UNSERVED, row, step]

    free_mw = table[_GRID]  # until the grid's turn
    _share(total_mw[FREE], table[_AVAILABLE], members, need_mw, free_mw)
    for row in members:
        for step in range(steps):
            used = _ratio(free_mw[row, step], table[_AVAILABLE, row, step])
            for column in (_PV, _WIND, _EXISTING):
                table[column, row, step] *= used
            table[_CURTAILED, row, step] = max(table[_CURTAILED, row, step] - free_mw[row, step], 0)
    _share(total_mw[GENERATOR], table[_GENERATOR], members, need_mw, table[_GENERATOR])
    _connect(grid_mw, members, need_mw, table[_GRID], 3 * negligible_mw)


@kernel
def _share(total_mw: Floats, most_mw: Floats, members: Ints, need_mw: Floats, given_mw: Floats) -> None:
    """Each microgrid first meets its own need. The rest comes from all, in proportion to what they have spare."""
    own_mw, spare_mw = np.zeros_like(total_mw), np.zeros_like(total_mw)
    for row in members:
        for step in range(len(total_mw)):
            own = min(max(need_mw[row, step], 0), most_mw[row, step])
            own_mw[step] += own
            spare_mw[step] += most_mw[row, step] - own
    for row in members:
        for step in range(len(total_mw)):
            own = min(max(need_mw[row, step], 0), most_mw[row, step])
            extra = (most_mw[row, step] - own) * _ratio(total_mw[step] - own_mw[step], spare_mw[step])
            given_mw[row, step] = own * _ratio(total_mw[step], own_mw[step]) + extra
            need_mw[row, step] -= given_mw[row, step]


@kernel
def _connect(total_mw: Floats, members: Ints, need_mw: Floats, grid_mw: Floats, negligible_mw: float) -> None:
    """Import goes to the microgrids that are short, and export comes from those with power over."""
    wanted_mw = np.zeros_like(total_mw)
    for row in members:
        for step in range(len(total_mw)):
            grid_mw[row, step] = need_mw[row, step] if need_mw[row, step] * total_mw[step] > 0 else 0
            wanted_mw[step] += abs(grid_mw[row, step])
    for row in members:
        for step in range(len(total_mw)):
            grid_mw[row, step] *= _ratio(abs(total_mw[step]), wanted_mw[step])
            left_mw = need_mw[row, step] - grid_mw[row, step]
            need_mw[row, step] = left_mw if abs(left_mw) > negligible_mw else 0


@kernel
def _ratio(part: float, whole: float) -> float:
    return min(part / whole, 1.0) if part > 0 and whole > 0 else 0.0
