import numpy as np
import pytest

from gridcarve.model.economics import PROVEN_GAP
from gridcarve.model.finance import annuity, equipment, level_factor, level_output
from gridcarve.model.kinds import PLANTS
from gridcarve.study.keys import with_defaults
from gridcarve.v1.study_pb2 import Study
from tests.sizing.studies import build, sized, week, year


def test_the_factors_of_reopt():
    costs = {"discount_rate": 0.083, "project_years": 25}
    study = with_defaults(
        Study(
            costs=costs, pv={"capital_per_mw": 1600, "incentive_share": 0.26, "fade_per_year": 0.005, "life_years": 25}
        )
    )
    worth = 1 / annuity(0.083, 25)
    assert [worth * level_factor(study.costs, rate) for rate in (0.017, 0.025)] == pytest.approx([12.20954, 13.20886])
    assert worth * equipment(study)["pv_mw"].repayment(study.costs) == pytest.approx(1215.8818)
    assert level_output(study, PLANTS[0], 0.017) == pytest.approx(0.957122)


def test_a_cash_flow_by_hand():
    """1 MW of PV that always shines replaces the grid. It lasts two years of three."""
    study, plan = build(
        [1],
        [year([1, 1], pv=[1, 1])],
        mode="grid",
        costs={"project_years": 3, "energy_escalation": 0.1},
        grid={"import_per_mwh": 1e6 / 8760},
        pv={"capital_per_mw": 1e6, "converter_per_mw": 0, "life_years": 2, "incentive_share": 0.3},
    )
    appraisal = sized(study, plan).sizing.appraisal
    columns = [[getattr(own, name) / 1e6 for own in appraisal.cash_flow] for name in ("total", "doing_nothing")]
    assert np.allclose(columns, [[1, -0.3, 1, -0.5], [0, 1.1, 1.21, 1.331]], atol=1e-5)
    assert (appraisal.payback_years, appraisal.discounted_payback_years) == pytest.approx((0.7 / 1.1, 1 / 1.4), 1e-4)
    assert np.polyval([1.831, 0.21, 1.4, -1], 1 / (1 + appraisal.rate_of_return)) == pytest.approx(0, abs=1e-4)


@pytest.mark.parametrize("seed", range(12))
def test_the_cash_flow_is_worth_the_net_present_cost_that_both_solvers_find(seed):
    rng = np.random.default_rng(seed)
    costs = {f"{name}_escalation": rng.uniform(-0.02, 0.06) for name in ("energy", "fuel", "upkeep")}
    costs |= {
        "discount_rate": rng.choice([0, 0.07]),
        "project_years": rng.choice([0.5, 12.5, 25]),
        "emissions_per_t": 30,
    }
    keys = {
        kind: {"life_years": rng.choice([7.5, 12.5, 30]), "incentive_share": rng.choice([0, 0.4]), upkeep: 9000}
        for kind, upkeep in (
            ("pv", "upkeep_per_mw_year"),
            ("battery", "converter_upkeep_per_mw_year"),
            ("generator", "upkeep_per_mw_year"),
        )
    }
    costs["load_growth"] = rng.choice([0, 0.02, -0.01])
    keys["pv"]["fade_per_year"] = rng.choice([0, 0.01])
    keys["battery"] |= {"fade_per_year": 0.02, "replacement_share": rng.choice([0.5, 1]), "capital_per_mwh": 5e4}
    tariff = {"demand": [{"per_mw_month": 20_000}], "fixed_per_month": 500}
    by_cuts, by_lp = (
        sized(*week(steps=48, mode="grid", solver=solver, costs=costs, grid={"tariff": tariff}, **keys)).sizing
        for solver in ("cuts", "highs")
    )
    assert by_cuts.annual_cost == pytest.approx(by_lp.lower_bound, rel=PROVEN_GAP)
    appraisal, rate = by_cuts.appraisal, costs["discount_rate"]
    present = sum(own.total / (1 + rate) ** own.year for own in appraisal.cash_flow)
    assert present == pytest.approx(appraisal.net_present_cost)
    assert appraisal.cash_flow[0].total == pytest.approx(appraisal.capital_cost)
    assert appraisal.cash_flow[-1].salvage <= 0
    worth = 1 / annuity(rate, costs["project_years"])
    assert appraisal.cash_flow[-1].present_savings_so_far == pytest.approx(worth * appraisal.annual_savings)


NOTHING = {"limits": [{"max": {"pv_mw": 0, "wind_mw": 0, "battery_mwh": 0}}]}


@pytest.mark.parametrize(("unit", "value"), [("PU", 1), ("SHAPE", 7), ("KW", 1000)])
def test_a_growing_load_is_paid_for_year_by_year_and_served_in_the_last(unit, value):
    costs = {"project_years": 9, "discount_rate": 0.05, "fuel_escalation": 0.02, "load_growth": 0.1}
    years = [year([value, value / 2], name) for name in ("wet", "dry")]
    years[1]["load"]["values"][1] = 0
    for own in years:
        own["load"]["unit"] = f"LOAD_UNIT_{unit}"
    keys = {"generator": {"fuel_per_mwh": 100}, "sizing": NOTHING, "test_years": years[:1]}
    plan = sized(*build([1], years, costs=costs, **keys))
    assert plan.sizing.microgrids[0].capacity.generator_mw == pytest.approx(1.1**9, rel=1e-4)
    fuel = [own.fuel for own in plan.sizing.appraisal.cash_flow[1:]]
    assert fuel == pytest.approx([100 * 8760 * 0.625 * (1.1 * 1.02) ** number for number in range(1, 10)])
    assert plan.test_years[0].annual_cost > 100 * 8760 * 0.75 * 1.1**9


def test_a_plant_that_fades_is_built_larger_and_noise_does_not_age_it_twice():
    sizes = []
    for fade in (0, 0.1):
        keys = {"pv": {"fade_per_year": fade}, "costs": {"project_years": 2}, "scenarios": {"count": 1}}
        study, plan = build([1], [year([1, 1], pv=[1, 1])], sizing={"limits": [{"max": {"battery_mwh": 0}}]}, **keys)
        sizes.append(sized(study, plan).sizing.microgrids[0].capacity.pv_mw)
    assert sizes[0] / sizes[1] == pytest.approx(0.95, rel=1e-4)


def test_a_battery_is_topped_up_and_replaced_at_its_later_price():
    keys = {"capital_per_mwh": 1e5, "life_years": 10, "fade_per_year": 0.02, "replacement_share": 0.6}
    limits = [{"fixed": {"battery_mwh": 1, "battery_converter_mw": 0}}]
    study, plan = build([1], [year([1, 1])], mode="grid", battery=keys, sizing={"limits": limits})
    cash_flow = sized(study, plan).sizing.appraisal.cash_flow
    assert {own.year: own.capital for own in cash_flow if own.capital} == pytest.approx({0: 1e5, 10: 6e4})
    assert [own.upkeep for own in cash_flow[1:]] == pytest.approx([1200] * 20)


def test_a_named_set_of_prices_gives_way_to_the_study_and_adds_no_generator():
    study = with_defaults(Study(prices="PRICES_NREL_2025", pv={"upkeep_per_mw_year": 0}))
    assert (study.pv.capital_per_mw, study.pv.upkeep_per_mw_year, study.costs.discount_rate) == (1_546_000, 0, 0.0624)
    assert not study.HasField("generator")
    assert with_defaults(Study(prices="PRICES_NREL_2025", generator={})).generator.fuel_per_mwh == 172
