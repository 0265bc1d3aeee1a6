"""Sizing for equipment that can be bought, against a MILP that is written out here and shares no code with it."""

import highspy
import numpy as np
import pytest

from gridcarve.errors import InfeasibleError, InputError
from gridcarve.study.keys import with_defaults
from gridcarve.v1.sizing_pb2 import SOLVER_CUTS, SOLVER_HIGHS
from gridcarve.v1.study_pb2 import MODE_GRID
from tests.feeders import random_year
from tests.purchases import add_random_rules, assert_buyable
from tests.sizing.studies import build, sized, week
from tests.sizing.test_agreement import random_study
from tests.sizing.test_ride_through import random_outage_study

MOST = 200


def milp_cost(study):
    """Of one pool in one year, with no discounting and no export."""
    year, battery, model = study.years[0], study.battery, highspy.Highs()
    highspy.Highs.resetGlobalScheduler(True)
    model.silent()
    model.setOptionValue("mip_rel_gap", 1e-7)
    load_mw = sum(bus.load_mw for bus in study.feeder.buses) * np.array(year.load.values)
    steps, size, power = len(load_mw), {}, {}
    for name, unit in (("pv", "mw"), ("wind", "mw"), ("battery", "mwh"), ("generator", "mw")):
        keys = getattr(study, name)
        size[name] = power[name] = model.addVariable(obj=getattr(keys, f"capital_per_{unit}") / keys.life_years)
        is_built = model.addBinary(obj=keys.cost_per_site / keys.life_years)
        model.addConstr(size[name] <= MOST * is_built)
        model.addConstr(size[name] >= getattr(keys, f"min_site_{unit}") * is_built)
        if step := getattr(keys, f"unit_{unit}"):
            model.addConstr(size[name] == step * model.addIntegral())
        if name != "generator":
            power[name] = model.addVariable(obj=keys.converter_per_mw / keys.life_years)
            if keys.converter_ratio:
                model.addConstr(power[name] == keys.converter_ratio * size[name])
    level = model.addVariables(steps)
    for step in range(steps):
        pv, wind, charge, discharge = model.addVariables(4)
        fuel = model.addVariable(obj=study.generator.fuel_per_mwh * 8760 / steps)
        bought = model.addVariable(ub=MOST * (study.mode == MODE_GRID), obj=study.grid.import_per_mwh * 8760 / steps)
        stored = battery.charge_efficiency * charge - discharge * (1 / battery.discharge_efficiency)
        model.addConstrs(
            pv + wind + discharge - charge + fuel + bought == load_mw[step],
            pv <= year.pv.values[step] * size["pv"],
            wind <= year.wind.values[step] * size["wind"],
            pv <= power["pv"],
            wind <= power["wind"],
            fuel <= power["generator"],
            charge <= power["battery"],
            discharge <= power["battery"],
            level[step] == level[(step - 1) % steps] + stored,
            level[step] <= battery.soc_max * size["battery"],
            level[step] >= battery.soc_min * size["battery"],
        )
    model.run()
    return model.getObjectiveValue()


@pytest.mark.parametrize("seed", range(16))
def test_whole_units_cost_what_a_milp_finds(seed):
    study, plan = build(
        (1, 0.6, 0.4)[: 1 + seed % 3],
        mode=["cooperative", "grid"][seed % 2],
        solver="highs" if seed % 5 == 4 else "cuts",
        generator={"fuel_per_mwh": [250, 900][seed % 4 // 2]},
    )
    study.years.append(random_year(48, seed))
    add_random_rules(study, seed, scale_mw=3)
    sizing = sized(study, plan).sizing
    assert sizing.annual_cost == pytest.approx(milp_cost(with_defaults(study)), rel=1e-4)
    assert sizing.solver == study.solver
    for microgrid in sizing.microgrids:
        assert_buyable(study, microgrid.capacity)


@pytest.mark.parametrize(
    ("make", "seed"),
    [
        *((random_study, seed) for seed in (*range(7), 10, 25, 43)),
        *((random_outage_study, n) for n in (0, 2, 3, 4, 44)),
    ],
)
def test_the_two_solvers_agree_under_any_options(make, seed):
    study, plan = make(seed)
    add_random_rules(study, seed, scale_mw=sum(bus.load_mw for bus in study.feeder.buses))
    for year in study.years:
        year.price.values[:] = np.abs(year.price.values)
    found = []
    for study.solver in (SOLVER_CUTS, SOLVER_HIGHS):
        try:
            found.append(sized(study, plan).sizing)
        except (InfeasibleError, InputError) as error:
            found.append(type(error))
    if isinstance(found[0], type):
        assert found[0] == found[1]
        return
    assert found[0].annual_cost == pytest.approx(found[1].annual_cost, rel=1e-3)
    for microgrid in (*found[0].microgrids, *found[1].microgrids):
        assert_buyable(study, microgrid.capacity)


def test_the_gap_is_to_the_cheapest_design_of_any_size():
    any_size = sized(*week()).sizing
    whole = sized(*week(wind={"unit_mw": 2, "cost_per_site": 1e5}, battery={"unit_mwh": 5})).sizing
    assert not any_size.HasField("buyable_bound")
    assert whole.lower_bound == pytest.approx(any_size.annual_cost, rel=2e-5)
    assert whole.gap == pytest.approx(1 - any_size.annual_cost / whole.annual_cost, abs=2e-5)
    assert whole.buyable_bound == pytest.approx(whole.annual_cost, rel=2e-5)
    assert whole.costs.sites == pytest.approx(1e5 / 20)


def test_limits_that_no_whole_number_of_units_meets_name_the_unit():
    study, plan = week(wind={"unit_mw": 2}, sizing={"limits": [{"fixed": {"wind_mw": 3}}]})
    with pytest.raises(InputError, match=r"at least 4, but is held to 2 by .*fixed\.wind_mw, with wind\.unit_mw"):
        sized(study, plan)
