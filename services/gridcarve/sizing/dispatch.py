"""From sizes to what each microgrid does in each step."""

from typing import NamedTuple

import numpy as np

from gridcarve.arrays import Floats, Ints
from gridcarve.sizing.cuts import Pool
from gridcarve.sizing.limits import Size
from gridcarve.sizing.problem import Problem, Scenario
from gridcarve.sizing.stack import FREE, GENERATOR, IMPORT, SHED, UNSOLD, offers
from gridcarve.sizing.storage import storage_levels, storage_values

Columns = dict[str, Floats]
"""The columns of Balance, each microgrids by steps."""

# Of the peak load: less is rounding.
_NEGLIGIBLE = 1e-8


class Schedule(NamedTuple):
    """All that ties steps or islands together. Given it, each island's step is a matter of merit order."""

    stored_mwh: Floats
    """Microgrids by steps: the energy above the lowest level, at the end of the step."""
    import_limit_mw: Floats
    """Islands by steps: each one's part of the feeder's limit."""
    export_limit_mw: Floats


def pooled_dispatch(problem: Problem, scenario: Scenario, sizes: Floats) -> Columns | None:
    """Each island's cheapest dispatch as a pool, or None if that does not split among batteries and islands."""
    stored_mwh, shape = np.empty_like(scenario.load_mw), (len(problem.islands), 1)
    merit, battery = scenario.period.merit, problem.battery
    for members in problem.islands:
        pool = Pool(problem, scenario.of(members), sizes[members])
        offered = offers(merit, pool.supply_mw, pool.converter_mw, battery)
        absorbed_mw = np.minimum(pool.supply_mw[SHED] + pool.supply_mw[UNSOLD], pool.converter_mw)
        values = storage_values(offered, pool.room)
        level = storage_levels(offered, pool.room, values, absorbed_mw / battery.discharge_efficiency)
        stored_mwh[members] = _shares(sizes[members, Size.BATTERY_MWH, None]) * level * scenario.period.step_hours
    schedule = Schedule(stored_mwh, np.full(shape, problem.import_limit_mw), np.full(shape, problem.export_limit_mw))
    columns = dispatch(problem, scenario, sizes, schedule)
    excess_mw = max(
        (abs(columns["battery_mw"]).max(axis=1) - sizes[:, Size.BATTERY_CONVERTER_MW]).max(),
        np.maximum(columns["grid_mw"], 0).sum(axis=0).max() - problem.import_limit_mw,
        np.maximum(-columns["grid_mw"], 0).sum(axis=0).max() - problem.export_limit_mw,
    )
    return columns if excess_mw <= _NEGLIGIBLE * problem.scale_mw(problem.microgrids) else None


def dispatch(problem: Problem, scenario: Scenario, sizes: Floats, schedule: Schedule) -> Columns:
    """Follow a schedule at the least cost, and then with the least exchange."""
    size, battery = sizes.T[:, :, None], problem.battery
    drawn_mw = (np.roll(schedule.stored_mwh, 1, axis=1) - schedule.stored_mwh) / scenario.period.step_hours
    # One net power for each battery, so that [12] holds by construction.
    battery_mw = drawn_mw * np.where(drawn_mw > 0, battery.discharge_efficiency, 1 / battery.charge_efficiency)
    pv_mw, wind_mw = size[Size.PV_MW] * scenario.pv_pu, size[Size.WIND_MW] * scenario.wind_pu
    offered_mw = {
        "pv_mw": np.minimum(pv_mw, size[Size.PV_CONVERTER_MW]),
        "wind_mw": np.minimum(wind_mw, size[Size.WIND_CONVERTER_MW]),
        "existing_mw": scenario.existing_mw,
    }
    available_mw = offered_mw["pv_mw"] + offered_mw["wind_mw"] + scenario.existing_mw
    supplied_mw = np.empty((5, *battery_mw.shape))
    for island, members in enumerate(problem.islands):
        supplied_mw[:, members] = _supply(
            scenario.of(members),
            battery_mw[members],
            available_mw[members],
            size[Size.GENERATOR_MW, members],
            (schedule.import_limit_mw[island], schedule.export_limit_mw[island]),
            _NEGLIGIBLE * problem.scale_mw(members),
        )
    free_mw, generator_mw, grid_mw, exchange_mw, unserved_mw = supplied_mw
    used = _ratio(free_mw, available_mw)
    return {name: used * power_mw for name, power_mw in offered_mw.items()} | {
        "load_mw": scenario.load_mw,
        "battery_mw": battery_mw,
        "soc_mwh": schedule.stored_mwh + problem.study.battery.soc_min * size[Size.BATTERY_MWH],
        "generator_mw": generator_mw,
        "grid_mw": grid_mw,
        "exchange_mw": exchange_mw,
        "curtailed_mw": np.maximum(pv_mw + wind_mw + scenario.existing_mw - free_mw, 0),
        "unserved_mw": unserved_mw,
        "available_mw": available_mw,
    }


def _supply(
    scenario: Scenario,
    battery_mw: Floats,
    available_mw: Floats,
    generator_mw: Floats,
    grid_limits_mw: tuple[Floats, Floats],
    negligible_mw: float,
) -> list[Floats]:
    """An island's free supply, generators, grid, exchange and unserved load, by microgrid."""
    need_mw = scenario.load_mw - battery_mw
    limit_mw = np.empty((5, need_mw.shape[1]))
    limit_mw[FREE], limit_mw[GENERATOR] = available_mw.sum(axis=0), generator_mw.sum()
    limit_mw[SHED], (limit_mw[IMPORT], limit_mw[UNSOLD]) = scenario.load_mw.sum(axis=0), grid_limits_mw
    total_mw = _in_order(need_mw.sum(axis=0) + limit_mw[UNSOLD], limit_mw, scenario.period.merit.source)
    total_mw[IMPORT] -= limit_mw[UNSOLD] - total_mw[UNSOLD]
    total_mw[abs(total_mw) < negligible_mw] = 0

    unserved_mw = _shares(scenario.load_mw) * total_mw[SHED]
    need_mw -= unserved_mw
    own_mw = []
    for source, most_mw in ((FREE, available_mw), (GENERATOR, generator_mw)):
        local_mw = np.clip(need_mw, 0, most_mw)
        local_mw *= np.minimum(_ratio(total_mw[source], local_mw.sum(axis=0)), 1)
        own_mw.append(local_mw + _shares(most_mw - local_mw) * np.maximum(total_mw[source] - local_mw.sum(axis=0), 0))
        need_mw -= own_mw[-1]
    grid_mw = _shares(np.maximum(need_mw * np.sign(total_mw[IMPORT]), 0)) * total_mw[IMPORT]
    exchange_mw = need_mw - grid_mw
    exchange_mw[abs(exchange_mw) < 3 * negligible_mw] = 0
    return [*own_mw, grid_mw, exchange_mw, unserved_mw]


def _in_order(demand_mw: Floats, limit_mw: Floats, order: Ints) -> Floats:
    """What each source gives when the cheapest go first."""
    total_mw, steps = np.zeros_like(limit_mw), np.arange(len(demand_mw))
    for source in order.T:
        total_mw[source, steps] = taken_mw = np.clip(demand_mw, 0, limit_mw[source, steps])
        demand_mw = demand_mw - taken_mw
    return total_mw


def _shares(weights: Floats) -> Floats:
    return _ratio(weights, weights.sum(axis=0))


def _ratio(part: Floats, whole: Floats) -> Floats:
    return part / np.where(whole > 0, whole, np.inf)
