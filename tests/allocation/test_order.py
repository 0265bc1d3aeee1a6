"""Equipment that can be bought, through placement, headroom and repair."""

import pytest

import gridcarve
from gridcarve.report.summary import summary
from gridcarve.study.keys import with_defaults
from tests.allocation.physics import assert_physical
from tests.allocation.studies import plain_study, random_study
from tests.purchases import add_random_rules, assert_buyable


def assert_can_be_ordered(study, plan):
    allocation = plan.allocation
    for site in allocation.sites:
        assert_buyable(study, site.capacity)
    assert sum(line.capital_cost for line in allocation.order) == pytest.approx(allocation.appraisal.capital_cost)
    kinds = [getattr(with_defaults(study), line.kind) for line in allocation.order if line.units]
    assert allocation.costs.sites == pytest.approx(sum(kind.cost_per_site / kind.life_years for kind in kinds))


@pytest.mark.parametrize("seed", range(12))
def test_random_studies_hold_with_what_can_be_bought(seed):
    study = random_study(seed)
    add_random_rules(study, seed, scale_mw=sum(bus.load_mw for bus in study.feeder.buses))
    plan = gridcarve.plan(study)
    assert_physical(study, plan)
    assert_can_be_ordered(study, plan)


@pytest.mark.parametrize("seed", range(4))
def test_islands_ride_through_on_what_can_be_bought(seed):
    outage = {"ride_through": ["RIDE_THROUGH_ALONE", "RIDE_THROUGH_TOGETHER"][seed % 2], "hours": 6}
    study = plain_study(
        "grid", seed=seed, outage=outage, **{"generator": {"fuel_per_mwh": 300}} if seed % 4 > 1 else {}
    )
    add_random_rules(study, seed, scale_mw=2)
    plan = gridcarve.plan(study)
    assert plan.allocation.holds
    assert plan.outage.holds
    assert_can_be_ordered(study, plan)


def test_a_price_on_sites_leaves_fewer_of_them():
    counts = [
        sum(line.kind == "wind" for line in gridcarve.plan(plain_study("grid", wind=keys)).allocation.order)
        for keys in ({}, {"cost_per_site": 1e5}, {"cost_per_site": 1e6})
    ]
    assert counts[0] > counts[1] >= counts[2] == 1


def test_weighed_by_money_compensators_are_built_only_while_they_pay():
    built = []
    for price in (1e3, 5e6):
        keys = {"compensator": {"capital_per_mvar": price}, "allocation": {"weigh_by": "WEIGH_BY_MONEY"}}
        allocation = gridcarve.plan(plain_study("grid", drop_pu=0.03, **keys)).allocation
        built.append(sum(site.capacity.var_mvar for site in allocation.sites))
        assert allocation.weights.compensator_per_mvar == pytest.approx(price / 20 / 365)
    assert built[0] > 0.5
    assert built[1] == 0


def test_losses_that_only_a_whole_unit_can_supply_take_one_and_no_more():
    none = {"max": {"pv_mw": 0, "wind_mw": 0, "battery_mwh": 0}}
    study = plain_study("cooperative", generator={"unit_mw": 0.01}, sizing={"limits": [none]})
    plan = gridcarve.plan(study)
    assert_physical(study, plan)
    needed_mw = max(map(sum, zip(*(own.generator_mw for own in plan.allocation.operations[0].microgrids), strict=True)))
    assert 0 <= sum(site.capacity.generator_mw for site in plan.allocation.sites) - needed_mw < 0.0101


def test_the_summary_lists_the_order():
    plan = gridcarve.plan(plain_study("grid", wind={"unit_mw": 0.5}))
    line = max((line for line in plan.allocation.order if line.kind == "wind"), key=lambda line: line.units)
    assert f"{line.units} \N{MULTIPLICATION SIGN} 500 kW at bus {line.bus}" in summary(plan)
