import numpy as np
import pytest

from gridcarve.model import economics
from gridcarve.model.appraisal import appraise
from gridcarve.model.finance import annuity, bought
from gridcarve.model.tariff import Prices
from gridcarve.study.keys import with_defaults
from gridcarve.v1.equipment_pb2 import Capacity
from gridcarve.v1.series_pb2 import Year
from gridcarve.v1.study_pb2 import Study


def test_the_annuity_repays_the_capital():
    assert sum(annuity(0.06, 20) / 1.06**year for year in range(1, 21)) == pytest.approx(1)
    assert annuity(1e-18, 20) == pytest.approx(annuity(0, 20)) == 0.05


def test_each_technology_has_its_own_life_and_upkeep():
    costs = economics.unit_costs(with_defaults(Study(battery={"life_years": 10, "upkeep_per_mwh_year": 500})))
    assert (costs["pv_mw"], costs["battery_mwh"], costs["battery_converter_mw"]) == (125_000, 20_500, 47_000)


def test_an_operation_is_priced_line_by_line():
    study = with_defaults(
        Study(
            costs={"curtailment_per_mwh": 10, "emissions_per_t": 100, "unserved_per_mwh": 1000},
            grid={"export_per_mwh": 60},
            pv={"upkeep_per_mw_year": 1000},
            generator={},
            years=[{}],
        )
    )
    rates = Prices.of(study, Year(load={"values": [1, 1]}, price={"values": [200, 40]}))
    columns = {
        "load_mw": [4, 2],
        "grid_mw": [2, -1],
        "generator_mw": [1, 0],
        "battery_mw": [0.5, -1],
        "unserved_mw": [0.5, 0],
        "curtailed_mw": [0, 1],
    }
    totals = economics.yearly_totals(rates, {name: np.array(values, float) for name, values in columns.items()})
    plant = bought(study, Capacity(pv_mw=2, pv_converter_mw=1), {})
    result = economics.account(study, plant, totals)
    per_step = {
        "grid_import": 400,
        "grid_export": -40,
        "fuel": 350,
        "emissions": 150,
        "curtailment": 15,
        "unserved": 500,
    }
    lines = {name: 4380 * cost for name, cost in per_step.items()} | {"pv": 250e3, "converters": 23.5e3, "upkeep": 2e3}
    assert {field.name: value for field, value in result.costs.ListFields()} == pytest.approx(lines)
    assert result.annual_cost == pytest.approx(sum(lines.values()))

    appraisal = appraise(study, plant, totals[None], [economics.GridOnly(result.annual_cost + 273.5e3, 0)])
    assert (appraisal.capital_cost, appraisal.payback_years) == pytest.approx((5.47e6, 10))
    assert appraisal.net_present_cost == pytest.approx(20 * result.annual_cost)
    assert appraisal.cost_per_mwh == pytest.approx(result.annual_cost / (5.5 * 4380))
    assert not appraise(study, plant, totals[None], [economics.GridOnly(0, 0)]).HasField("payback_years")
