"""Sizing for an outage that starts in any step. The cuts, the LP and a plain check of each outage share no code."""

import csv

import numpy as np
import pytest
from scipy.optimize import linprog

import gridcarve
from gridcarve.errors import InfeasibleError
from gridcarve.model.economics import PROVEN_GAP
from gridcarve.sizing.decomposition import shards
from gridcarve.sizing.decomposition.cutting_planes import cutting_planes
from gridcarve.sizing.lp import model
from gridcarve.sizing.method import size
from gridcarve.sizing.stopwatch import Stopwatch
from gridcarve.stage import quiet
from gridcarve.study.keys import with_defaults
from tests.sizing.studies import Size, build, columns_of, sized, sizes_of, week, year
from tests.sizing.test_agreement import random_study

FLAT, HALF_SUN = [1] * 24, [0] * 6 + [1] * 12 + [0] * 6
ALONE = {"ride_through": "RIDE_THROUGH_ALONE"}


def random_outage_study(seed):
    study, plan = random_study(1000 + seed)
    rng, microgrids = np.random.default_rng(seed), plan.clustering.microgrids
    study.mode = "MODE_GRID"
    study.ClearField("wind")
    study.outage.ride_through = rng.choice(["RIDE_THROUGH_ALONE", "RIDE_THROUGH_TOGETHER"])
    study.outage.hours, study.outage.critical_share = int(rng.choice([1, 3, 7, 30])), rng.uniform(0.2, 1)
    for position, own in enumerate(microgrids):
        own.island = 0
        own.boundary_branches.extend([f"tie {position}", f"tie {position + 1}"][: rng.choice([1, 2, 2])])
        if rng.random() < 0.5:
            study.outage.critical.add(microgrid=own.name, share=rng.choice([0, 0.1, 0.7, 1]))
    if rng.random() < 0.4:
        study.generator.capital_per_mw, study.outage.hours = 2e5, min(study.outage.hours, 7)
        study.outage.fuel_store_mwh = study.feeder.buses[0].load_mw * rng.uniform(0, 2)
    return study, plan


@pytest.mark.parametrize("seed", [*range(17), *range(21, 34)])
def test_cuts_equal_the_lp(seed):
    study, plan = random_outage_study(seed)
    evaluator, stopwatch = shards.Evaluator(study, plan.clustering), Stopwatch(0, quiet)
    found = model.cheapest_sizes(evaluator.problem.as_promised(), stopwatch)
    if not found:
        with pytest.raises(InfeasibleError, match=r"^No design (serves|rides)"):
            sized(study, plan)
        return
    optimum, slack = found[1], PROVEN_GAP * abs(found[1]) + 1e-3
    bound = cutting_planes(shards.ShardPool(evaluator, None, stopwatch))[1]
    assert bound <= optimum + slack / 100
    if len(plan.clustering.microgrids) == 1:
        assert bound == pytest.approx(optimum, abs=slack)
    sizing = sized(study, plan).sizing
    assert sizing.annual_cost >= optimum - slack
    assert sizing.annual_cost <= optimum + slack or (evaluator.problem.has_negative_price and sizing.gap > 0)


def least_fuel_mwh(study, sizes, need_mw, level_mwh):
    """Of one outage, or None if it is not survived. The variables are charge, discharge and generation."""
    battery, steps = study.battery, len(need_mw)
    ones, so_far, none = np.eye(steps), np.tri(steps), np.zeros((steps, steps))
    rise = np.hstack([battery.charge_efficiency * so_far, -so_far / battery.discharge_efficiency, none])
    above_mwh = level_mwh - battery.soc_min * sizes[Size.BATTERY_MWH] + 1e-5
    room_mwh = battery.soc_max * sizes[Size.BATTERY_MWH] - level_mwh + 1e-5
    limits = np.concatenate([1e-5 - need_mw, np.full(steps, above_mwh), np.full(steps, room_mwh)])
    most = np.repeat(sizes[[Size.BATTERY_CONVERTER_MW, Size.BATTERY_CONVERTER_MW, Size.GENERATOR_MW]], steps)
    rows = np.vstack([np.hstack([ones, -ones, -ones]), -rise, rise])
    return linprog(np.repeat([0, 0, 1], steps), rows, limits, bounds=np.column_stack([0 * most, most])).fun


@pytest.mark.parametrize("by_lp", [True, False])
@pytest.mark.parametrize("keys", [{}, {"generator": {"capital_per_mw": 2e5}, "fuel_store_mwh": 0.8}])
def test_every_outage_of_the_sized_dispatch_is_survived(keys, by_lp, monkeypatch):
    keys, shares = dict(keys), {"MG1": 0.3, "MG2": 1}
    outage = ALONE | {"hours": 5, "critical": [{"microgrid": name, "share": share} for name, share in shares.items()]}
    outage |= {"fuel_store_mwh": keys.pop("fuel_store_mwh")} if keys else {}
    study, plan = week([1, 0.5], 48, mode="grid", outage=outage, scenarios={"count": 2}, **keys)
    if not by_lp:
        monkeypatch.setattr("gridcarve.sizing.dispatch.settlement._DISPATCH_STEPS_WITH_OUTAGES", 0)
        monkeypatch.setattr("gridcarve.sizing.dispatch.settlement._AS_A_LAST_RESORT", 0)
    result = sized(study, plan)
    assert result.sizing.gap <= (PROVEN_GAP if by_lp else 0.03)
    flows = columns_of(result.sizing.operations[0])
    for row, (sizes, share) in enumerate(zip(sizes_of(result), shares.values(), strict=True)):
        need_mw = share * flows["load_mw"][row] - flows["available_mw"][row]
        for start in range(48):
            window, level_mwh = np.roll(need_mw, -start)[:5], flows["soc_mwh"][row, start - 1]
            assert least_fuel_mwh(with_defaults(study), sizes, window, level_mwh) <= 0.8 + 1e-4


@pytest.mark.parametrize("solver", ["cuts", "highs"])
def test_a_night_on_batteries_by_hand(solver):
    # 0.5 MW for 4 hours draws 2 / 0.9 MWh, from 70 % of the battery. The grid is too cheap for anything else.
    study, plan = build([1], [year(FLAT)], "grid", solver, outage=ALONE | {"hours": 4}, grid={"import_per_mwh": 10})
    sizing = sized(study, plan).sizing
    capacity = sizing.microgrids[0].capacity
    assert (capacity.battery_mwh, capacity.battery_converter_mw) == pytest.approx((2 / 0.9 / 0.7, 0.5), rel=1e-5)
    assert sizing.ride_through_annual_cost == pytest.approx(2 / 0.9 / 0.7 * 10_000 + 0.5 * 23_500, rel=1e-5)


def test_the_reference_cases(shared):
    for row in csv.DictReader((shared / "cases/outages/expected.csv").read_text().splitlines()):
        sizing = gridcarve.plan(gridcarve.load_study(shared / "cases/outages" / row["case"]), until="sizing").sizing
        assert sizing.lower_bound - 0.01 <= float(row["annual_cost"]) <= sizing.annual_cost + 0.01
        assert sizing.gap <= PROVEN_GAP


@pytest.mark.parametrize("solver", ["cuts", "highs"])
@pytest.mark.parametrize(
    ("most", "keys", "said"),
    [
        ({"battery_mwh": 1}, {}, r"2633.3 kWh of stored energy in the 6-hour outage .*max\.battery_mwh, for battery"),
        (
            {"battery_converter_mw": 0.2},
            {},
            r"300 kW of power in an outage on .*max\.battery_converter_mw, for battery",
        ),
        ({"battery_mwh": 0}, {"fuel_store_mwh": 1}, r"fuel for 2000 kWh in the 6-hour outage .*outage\.fuel_store_mwh"),
    ],
)
def test_an_impossible_demand_names_who_when_how_much_and_the_limit(solver, most, keys, said):
    limits, outage = [{"microgrid": "MG2", "max": most}], ALONE | {"hours": 6} | keys
    generator = {"generator": {}} if keys else {}
    study, plan = build(
        [1, 1], [year(FLAT, pv=HALF_SUN)], "grid", solver, outage=outage, sizing={"limits": limits}, **generator
    )
    with pytest.raises(InfeasibleError, match=rf"^No design rides through every outage.* MG2 lacks {said}"):
        sized(study, plan)


def test_other_workers_give_the_same_answer(monkeypatch):
    monkeypatch.setattr(shards, "_LEAST_WORK", 100)
    study, plan = week([1, 0.5], 48, mode="grid", outage=ALONE | {"hours": 5}, scenarios={"count": 4})
    other, asked = shards.Evaluator(study, plan.clustering), set()

    def runner(requests):
        asked.update(request.without_ride_through for request in requests)
        return [other.answer(request) for request in requests]

    here, there = size(study, plan).sizing, size(study, plan, runner=runner).sizing
    assert asked == {True, False}
    assert (here.annual_cost, here.ride_through_annual_cost) == (there.annual_cost, there.ride_through_annual_cost)


def test_a_darker_test_year_is_survived_less_often():
    study, plan = build([1], [year(FLAT, pv=HALF_SUN)], "grid", outage=ALONE | {"hours": 60})
    study.test_years.extend([study.years[0], study.years[0]])
    study.test_years[1].pv.values[:] = [0] * 24
    same, dark = sized(study, plan).test_years
    assert (same.survived_alone, same.survived_together) == (1, 1)
    assert dark.survived_alone < 1


@pytest.mark.parametrize("solver", ["cuts", "highs"])
def test_the_feeders_own_battery_and_diesel_count_and_cost_nothing_to_build(solver):
    keys = {"outage": ALONE | {"hours": 4}, "grid": {"import_per_mwh": 10}, "generator": {"capital_per_mw": 1e8}}
    study, plan = build([1], [year(FLAT)], "grid", solver, **keys)
    study.feeder.batteries.add(id="old", bus="1", energy_mwh=1, converter_mw=1)
    study.feeder.generation.add(id="diesel", bus="1", p_mw=0.2)
    assert sized(study, plan).sizing.energy.existing_mwh == pytest.approx(0.2 * 8760)
    study.feeder.use_batteries = True
    study.feeder.fuelled.append("diesel")
    sizing = size(study, plan).sizing
    new = sizing.microgrids[0].capacity
    assert (new.battery_mwh, new.battery_converter_mw, new.generator_mw) == pytest.approx(
        (1.2 / 0.63 - 1, 0, 0), abs=1e-5
    )
    assert sizing.annual_cost == pytest.approx(87_600 + 10_000 * (1.2 / 0.63 - 1), rel=1e-5)
    assert sizing.gap <= PROVEN_GAP


@pytest.mark.parametrize("solver", ["cuts", "highs"])
@pytest.mark.parametrize(("unit_mw", "expected_mw"), [(0.25, [2, 0.5, 0.5]), (0, [2.2, 0.4, 0.4])])
def test_generators_beyond_what_outages_need_follow_the_critical_load(solver, unit_mw, expected_mw):
    """Fuel is cheaper than the grid, so 3 MW are built. The outages need a tenth of that."""
    study, plan = build(
        [2.2, 0.4, 0.4],
        [year(FLAT)],
        "grid",
        solver,
        generator={"capital_per_mw": 1e5, "fuel_per_mwh": 10, "unit_mw": unit_mw},
        outage=ALONE | {"hours": 2, "critical_share": 0.1, "fuel_store_mwh": 100},
    )
    assert [own.capacity.generator_mw for own in sized(study, plan).sizing.microgrids] == pytest.approx(
        expected_mw, rel=1e-3
    )
