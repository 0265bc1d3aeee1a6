"""The paper's second stage as one plain LP. Numbers in brackets are its equations."""

from typing import NamedTuple

import numpy as np

from gridcarve.arrays import Floats
from gridcarve.sizing.clock import Clock
from gridcarve.sizing.dispatch import Schedule
from gridcarve.sizing.limits import Size
from gridcarve.sizing.problem import Problem, Scenario
from gridcarve.sizing.program import Expression, Program
from gridcarve.sizing.solvers import solve
from gridcarve.sizing.stack import SHED
from gridcarve.study.economics import HOURS_PER_YEAR

LP_STEPS = 100_000
"""The most that one LP takes, over all its microgrids and scenarios: about 1.5 GB."""


class Flows(NamedTuple):
    """Microgrids by steps, in MW. `stored` is the MWh above the lowest level at the end of the step."""

    bought: Expression
    sold: Expression
    exchange: Expression
    pv: Expression
    wind: Expression
    existing: Expression
    generator: Expression
    unserved: Expression
    charge: Expression
    discharge: Expression
    stored: Expression


def cheapest_sizes(problem: Problem, clock: Clock) -> tuple[Floats, float] | None:
    """The sizes and their yearly cost, or None if none serve the load. Raises TimeoutError at the time limit."""
    lp, (lower, upper, _) = Program(), problem.limits
    sizes = lp.variables(lower.shape, lower, upper)  # [16, 17]
    lp.pay(problem.unit_costs * sizes)  # [3, 4]
    for number in range(problem.scenario_count):
        scenario = problem.scenario(number, problem.microgrids)
        flows = _flows(lp, problem, scenario, problem.may_shed)
        _constrain(lp, problem, scenario, sizes, flows)
        _pay(lp, problem, scenario, sizes, flows)
    solution = solve(lp.matrices(), problem.study.solver, clock)
    return solution and (sizes.at(solution.values), solution.cost)


def _flows(lp: Program, problem: Problem, scenario: Scenario, may_shed: bool) -> Flows:
    shape = scenario.load_mw.shape
    return Flows(
        bought=lp.optional(shape, problem.import_limit_mw),  # [18]
        sold=lp.optional(shape, problem.export_limit_mw),
        exchange=lp.variables(shape, -np.inf) if len(problem.islands) < len(problem.names) else Expression(),  # [19]
        pv=lp.variables(shape),
        wind=lp.variables(shape),
        existing=lp.optional(shape, scenario.existing_mw),
        generator=lp.optional(shape, problem.limits.upper[:, [Size.GENERATOR_MW]]),
        unserved=lp.optional(shape, scenario.load_mw * may_shed),
        charge=lp.variables(shape),
        discharge=lp.variables(shape),
        stored=lp.variables(shape),
    )


def _constrain(lp: Program, problem: Problem, scenario: Scenario, sizes: Expression, flows: Flows) -> None:
    bought, sold, exchange, pv, wind, existing, generator, unserved, charge, discharge, stored = flows
    size, battery = [sizes[:, [column]] for column in Size], problem.battery
    before = np.roll(np.arange(scenario.load_mw.shape[1]), 1)  # the year ends where it began
    storing = battery.charge_efficiency * charge - 1 / battery.discharge_efficiency * discharge

    supply = bought - sold + exchange + pv + wind + existing + generator + unserved
    lp.equal(supply + discharge - charge, scenario.load_mw)  # [6]
    for members in problem.islands:
        lp.equal(exchange[members].total(), 0)  # [7]
    lp.at_most(pv, scenario.pv_pu * size[Size.PV_MW])  # [8]
    lp.at_most(wind, scenario.wind_pu * size[Size.WIND_MW])  # [9]
    lp.equal(stored, stored[:, before] + scenario.period.step_hours * storing)  # [10]
    lp.at_most(stored, battery.usable * size[Size.BATTERY_MWH])  # [11]
    lp.at_most(pv, size[Size.PV_CONVERTER_MW])  # [13]
    lp.at_most(wind, size[Size.WIND_CONVERTER_MW])  # [14]
    lp.at_most(charge + discharge, size[Size.BATTERY_CONVERTER_MW])  # [15], and the convex hull of [12]
    lp.at_most(generator, size[Size.GENERATOR_MW])
    lp.at_most(bought.total(), problem.import_limit_mw)
    lp.at_most(sold.total(), problem.export_limit_mw)


def _pay(lp: Program, problem: Problem, scenario: Scenario, sizes: Expression, flows: Flows) -> None:
    """The expected operating cost [3, 5]. Payments for exchange cancel, by [7]."""
    study, tariff, costs = problem.study, scenario.period.tariff, problem.study.costs
    hours = scenario.probability * HOURS_PER_YEAR / scenario.load_mw.shape[1]
    emitted = study.grid.emissions_t_per_mwh * flows.bought + study.generator.emissions_t_per_mwh * flows.generator
    available = scenario.pv_pu * sizes[:, [Size.PV_MW]] + scenario.wind_pu * sizes[:, [Size.WIND_MW]]
    spilled = available - flows.pv - flows.wind - flows.existing + flows.charge - flows.discharge
    hourly = (
        tariff.import_per_mwh * flows.bought
        - tariff.export_per_mwh * flows.sold
        + study.generator.fuel_per_mwh * flows.generator
        + costs.emissions_per_t * emitted
        + costs.unserved_per_mwh * flows.unserved
        + costs.curtailment_per_mwh * spilled
    )
    lp.pay(hours * hourly, constant=hours * costs.curtailment_per_mwh * scenario.existing_mw.sum())


def cheapest_schedule(problem: Problem, scenario: Scenario, sizes: Floats, clock: Clock) -> Schedule:
    """The same LP with the sizes fixed, and shedding as a last resort.

    If its batteries burn energy, it is solved again with each held to the direction that its level took.
    Raises TimeoutError at the time limit.
    """
    shape, dearest = scenario.load_mw.shape, scenario.period.merit.price[SHED, 0]
    scenario, hours = scenario._replace(probability=1), HOURS_PER_YEAR / shape[1]
    lp = Program()
    fixed, flows = lp.variables(sizes.shape, sizes, sizes), _flows(lp, problem, scenario, may_shed=True)
    _constrain(lp, problem, scenario, fixed, flows)
    _pay(lp, problem, scenario, fixed, flows)
    if not problem.may_shed:
        lp.pay(10 * dearest * hours * flows.unserved)
    lp.pay(1e-5 * hours * flows.discharge)  # of equal schedules, that which cycles least

    def solved() -> Floats:
        solution = solve(lp.matrices(), problem.study.solver, clock)
        assert solution, "batteries may rest and load may be shed"
        return solution.values

    values = solved()
    if np.minimum(flows.charge.at(values), flows.discharge.at(values)).max() > 1e-9:
        stored_mwh = flows.stored.at(values)
        rising = stored_mwh > np.roll(stored_mwh, 1, axis=1)
        lp.equal(flows.discharge[rising], 0)
        lp.equal(flows.charge[~rising], 0)
        values = solved()

    def parts(used: Expression, limit_mw: float) -> Floats:
        used_mw = np.array([used[members].total().at(values) for members in problem.islands]).clip(0)
        return used_mw + (limit_mw - used_mw.sum(axis=0)).clip(0) / len(used_mw)

    stored_mwh = flows.stored.at(values).clip(0, problem.battery.usable * sizes[:, [Size.BATTERY_MWH]])
    return Schedule(
        stored_mwh, parts(flows.bought, problem.import_limit_mw), parts(flows.sold, problem.export_limit_mw)
    )
