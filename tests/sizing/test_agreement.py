"""The cutting planes and the plain LP share no algorithm, so each checks the other."""

import numpy as np
import pytest

from gridcarve.errors import InfeasibleError
from gridcarve.model.sizes import FIELDS
from gridcarve.sizing.decomposition.cutting_planes import cutting_planes
from gridcarve.sizing.decomposition.shards import Evaluator, ShardPool
from gridcarve.sizing.lp.model import cheapest_sizes
from gridcarve.sizing.stopwatch import Stopwatch
from gridcarve.stage import quiet
from gridcarve.v1.sizing_pb2 import SOLVER_CUTS, SOLVER_HIGHS
from tests.feeders import random_year
from tests.sizing.studies import build, sized, sizes_of


def random_study(seed):
    rng = np.random.default_rng(seed)

    def some(chance=0.35, **choices):
        return {key: float(rng.choice(values)) for key, values in choices.items() if rng.random() < chance}

    count, unit_mw = int(rng.integers(1, 5)), rng.choice([0.02, 1, 30])
    limits = [
        {
            "microgrid": rng.choice(["", f"MG{rng.integers(count) + 1}"]),
            kind: some(0.3, **{field: unit_mw * rng.uniform(low, high, 3) for field in FIELDS[:-1]}),
        }
        for kind, low, high in (("min", 0, 0.5), ("max", 0.5, 4), ("fixed", 0.5, 3))
        if rng.random() < 0.3
    ]
    study, plan = build(
        unit_mw * rng.uniform(0.2, 1, count),
        mode=rng.choice(["islanded", "cooperative", "grid", "grid"]),
        islands=rng.integers(2, size=count).tolist() if rng.random() < 0.25 else None,
        scenarios={"count": int(rng.choice([0, 0, 1, 3])), "seed": seed},
        costs=some(
            discount_rate=[0.03, 0.1], curtailment_per_mwh=[10, 60], unserved_per_mwh=[150, 3000], emissions_per_t=[90]
        ),
        grid=some(
            0.5,
            import_per_mwh=[90, 400],
            import_limit_mw=unit_mw * np.array([0, 0.3, 1]),
            export_per_mwh=[30, 90],
            export_limit_mw=unit_mw * np.array([0.2, 2]),
        ),
        pv=some(capital_per_mw=[5e5, 1e6], converter_per_mw=[0, 1e5], life_years=[30], upkeep_per_mw_year=[2e4]),
        wind=some(capital_per_mw=[1e6, 4e6], life_years=[15], upkeep_per_mw_year=[5e4]),
        battery=some(
            capital_per_mwh=[3e4],
            converter_per_mw=[5e4],
            life_years=[10],
            charge_efficiency=[0.7, 1],
            discharge_efficiency=[0.8, 1],
            soc_min=[0, 0.4],
            soc_max=[1],
        ),
        sizing={"limits": limits},
        **{"generator": some(fuel_per_mwh=[60, 200], upkeep_per_mw_year=[1e4])} if rng.random() < 0.35 else {},
    )
    lowest_price = rng.choice([20, 20, -80])
    for position in range(rng.integers(1, 3)):
        year = random_year(int(rng.choice([17, 24, 48])), seed + 1000 * position, f"year {position}")
        year.weight, year.step_minutes, steps = rng.uniform(0.5, 2), rng.choice([15, 60, 60]), len(year.load.values)
        if rng.random() < 0.4:
            year.price.values.extend(rng.uniform(lowest_price, 400, steps).round(rng.choice([-2, 2])))
        if rng.random() < 0.3:
            year.own_loads.add(microgrid="MG1", load={"values": rng.uniform(-0.3, 1.5, steps)})
        study.years.append(year)
    for kind in ("PV", "WIND", "CONSTANT"):
        if rng.random() < 0.2:
            bus = str(rng.integers(count) + 1)
            study.feeder.generation.add(bus=bus, kind=f"GENERATION_KIND_{kind}", p_mw=unit_mw * rng.uniform(0, 1.5))
    if rng.random() < 0.2:
        study.wind.buses.append("1")
    return study, plan


@pytest.mark.parametrize("seed", [*range(80), 404])
def test_cuts_equal_the_lp(seed):
    study, plan = random_study(seed)
    if study.wind.buses:  # or a least size of wind would have no bus
        study.sizing.limits.add(min={"wind_mw": 0, "wind_converter_mw": 0})
    evaluator, stopwatch = Evaluator(study, plan.clustering), Stopwatch(0, quiet)
    problem = evaluator.problem
    found = cheapest_sizes(problem, stopwatch)
    if not found:
        with pytest.raises(InfeasibleError, match="kWh short"):
            sized(study, plan)
        return
    optimum = found[1]
    slack = 2e-5 * abs(optimum) + 1e-3
    assert cutting_planes(ShardPool(evaluator, None, stopwatch))[1] <= optimum + slack / 100

    result = sized(study, plan)
    sizing, sizes = result.sizing, sizes_of(result)
    assert (problem.bounds.lower <= sizes).all() and (sizes <= problem.bounds.upper).all()
    assert sizing.lower_bound == pytest.approx(optimum, abs=slack) or problem.has_negative_price
    assert sizing.annual_cost == pytest.approx(optimum, abs=slack) or (problem.has_negative_price and sizing.gap > 0)
    assert sizing.annual_cost >= optimum - slack
    if len(problem.islands) == 1 and not study.sizing.limits:
        assert sizing.solver == SOLVER_CUTS, sizing.solver_note


@pytest.mark.parametrize("seed", range(100, 115))
def test_the_lp_as_the_solver_is_dispatched_at_its_own_cost(seed):
    study, plan = random_study(seed)
    study.ClearField("wind")
    study.costs.unserved_per_mwh, study.solver = 2000, SOLVER_HIGHS
    for year in study.years:
        year.price.values[:] = np.abs(year.price.values)
    sizing = sized(study, plan).sizing
    assert (sizing.solver, sizing.solver_note) == (SOLVER_HIGHS, "")
    unmerged_cost = cheapest_sizes(Evaluator(study, plan.clustering).problem, Stopwatch(0, quiet)).lower_bound
    assert sizing.annual_cost == pytest.approx(sizing.lower_bound, rel=1e-7)
    assert sizing.annual_cost == pytest.approx(unmerged_cost, rel=1e-7)
