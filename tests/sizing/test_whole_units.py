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
from tests.sizing.studies import build, sized, sizes_of, week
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


@pytest.mark.parametrize("size_mw", [0.3, 0.6, 0.7, 5.1])
def test_a_whole_number_of_units_may_be_fixed(size_mw):
    limits = [{"fixed": {"pv_mw": size_mw, "pv_converter_mw": round(0.7 * size_mw, 6)}}]
    sizing = sized(*week(mode="grid", pv={"unit_mw": 0.1, "converter_ratio": 0.7}, sizing={"limits": limits})).sizing
    assert [own.capacity.pv_mw for own in sizing.microgrids] == [size_mw] * 3


def test_the_bound_in_any_size_has_the_limits_as_they_were_given():
    keys = {"mode": "grid", "sizing": {"limits": [{"max": {"wind_mw": 0.9}}]}}
    whole, any_size = (sized(*week(wind=wind, **keys)).sizing for wind in ({"unit_mw": 0.5}, {}))
    assert whole.lower_bound == pytest.approx(any_size.annual_cost, rel=2e-5)


@pytest.mark.parametrize("solver", ["cuts", "highs"])
@pytest.mark.parametrize(("cost_per_site", "sites"), [(1e4, 2), (1.5e6, 1), (2e7, 0)])
def test_sizing_pays_for_as_many_sites_as_the_buses_limits_need(solver, cost_per_site, sites):
    limits = [{"bus": bus, "max": {"wind_mw": most}} for bus, most in (("1", 0.9), ("1b", 0.1))]
    keys = {"wind": {"cost_per_site": cost_per_site}, "allocation": {"bus_limits": limits}}
    sizing = sized(*week((2,), mode="grid", solver=solver, **keys)).sizing
    assert sizing.costs.sites == pytest.approx(sites * cost_per_site / 20)
    assert sizing.microgrids[0].capacity.wind_mw == pytest.approx([0, 0.9, 1][sites], rel=1e-4)


@pytest.mark.parametrize("seed", range(6))
def test_whole_units_of_one_kind_leave_no_sliver_of_another(seed):
    study, plan = build((1, 0.6), battery={"unit_mwh": 5}, wind={"capital_per_mw": 2e7})
    study.years.append(random_year(48, seed))
    sizes = sizes_of(sized(study, plan))
    assert sizes[sizes > 0].min() > 1e-3
