"""Small studies for the sizing tests, and the checks that every sized plan must pass."""

from enum import IntEnum

import numpy as np
import pytest
from google.protobuf.json_format import ParseDict

from gridcarve.arrays import column
from gridcarve.model.economics import PROVEN_GAP, gap
from gridcarve.model.sizes import FIELDS
from gridcarve.sizing.method import size
from gridcarve.study.project import over_project
from gridcarve.v1.plan_pb2 import Plan
from gridcarve.v1.study_pb2 import MODE_GRID, MODE_ISLANDED, Study
from tests.feeders import random_year

Size = IntEnum("Size", [field.upper() for field in FIELDS], start=0)
"""The columns of sizes_of."""
SUPPLIES = ("pv_mw", "wind_mw", "existing_mw", "battery_mw", "generator_mw", "grid_mw", "exchange_mw", "unserved_mw")


def year(load, name="year", **series):
    return {"name": name, "load": {"values": list(load)}} | {key: {"values": list(v)} for key, v in series.items()}


def build(loads_mw, years=(), mode="cooperative", solver="cuts", islands=None, **keys):
    """A study and its clustered plan. Microgrid MGi has the loaded bus i, and the empty bus ib."""
    named = {"mode": f"MODE_{mode.upper()}", "solver": f"SOLVER_{solver.upper()}", "years": list(years)}
    study, plan = ParseDict(keys | named, Study()), Plan()
    study.feeder.base_mva = 1
    study.feeder.sources.add(bus="1")
    for position, load_mw in enumerate(loads_mw):
        bus = str(position + 1)
        study.feeder.buses.add(id=bus, load_mw=load_mw)
        study.feeder.buses.add(id=f"{bus}b")
        island = position if study.mode == MODE_ISLANDED else islands[position] if islands else 0
        plan.clustering.microgrids.add(name=f"MG{bus}", buses=[bus, f"{bus}b"], island=island)
    return study, plan


def week(loads_mw=(1, 0.6, 0.4), steps=168, **keys):
    study, plan = build(loads_mw, **keys)
    study.years.append(random_year(steps))
    return study, plan


def sized(study, plan, **options):
    """The plan, once it has been checked against the model."""
    result = size(study, plan, **options)
    check(over_project(study), result)
    return result


def sizes_of(plan):
    return np.array([[getattr(own.capacity, field) for field in FIELDS] for own in plan.sizing.microgrids])


def fix_sizes(study, plan, digits=17):
    for own, sizes in zip(plan.sizing.microgrids, sizes_of(plan), strict=True):
        fixed = {field: round(float(value), digits) for field, value in zip(FIELDS, sizes, strict=True)}
        study.sizing.limits.add(microgrid=own.name, fixed=fixed)


def columns_of(operation):
    names = [field.name for field in operation.microgrids[0].DESCRIPTOR.fields if field.is_repeated]
    return {n: np.array([column(getattr(own, n), operation.steps) for own in operation.microgrids]) for n in names}


def check(study, plan):
    sizing = plan.sizing
    assert sum(value for _, value in sizing.costs.ListFields()) == pytest.approx(sizing.annual_cost, abs=1e-3)
    assert sum(own.annual_cost for own in sizing.microgrids) == pytest.approx(sizing.annual_cost, abs=1e-3)
    assert sum(s.probability * s.annual_cost for s in sizing.scenarios) == pytest.approx(sizing.annual_cost, abs=1e-3)
    open_gap = gap(sizing.annual_cost, sizing.buyable_bound) if sizing.HasField("buyable_bound") else sizing.gap
    assert (open_gap > PROVEN_GAP) == any("the cheapest design may cost" in warning for warning in plan.warnings)
    assert len(sizing.operations) == len(study.years)
    for operation in sizing.operations:
        _check_operation(study, plan, operation)


def _check_operation(study, plan, operation):
    flows, size, battery = columns_of(operation), sizes_of(plan).T[:, :, None], study.battery
    power, soc, grid = flows["battery_mw"], flows["soc_mwh"], flows["grid_mw"]
    drawn = np.where(power > 0, power / battery.discharge_efficiency, power * battery.charge_efficiency)
    island = np.array([own.island for own in plan.clustering.microgrids])
    on_grid = study.mode == MODE_GRID
    excess = {
        "balance": abs(sum(flows[name] for name in SUPPLIES) - flows["load_mw"]),
        "exchange": np.array([abs(flows["exchange_mw"][island == label].sum(axis=0)) for label in island]),
        "cyclic level": abs(np.roll(soc, 1, axis=1) - drawn * operation.step_minutes / 60 - soc),
        "too full": soc - battery.soc_max * size[Size.BATTERY_MWH],
        "too empty": battery.soc_min * size[Size.BATTERY_MWH] - soc,
        "battery converter": abs(power) - size[Size.BATTERY_CONVERTER_MW],
        "pv converter": flows["pv_mw"] - size[Size.PV_CONVERTER_MW],
        "wind converter": flows["wind_mw"] - size[Size.WIND_CONVERTER_MW],
        "available": flows["pv_mw"] + flows["wind_mw"] + flows["existing_mw"] - flows["available_mw"],
        "generator": flows["generator_mw"] - size[Size.GENERATOR_MW],
        "import": grid.clip(0).sum(axis=0) - study.grid.import_limit_mw * on_grid,
        "export": (-grid).clip(0).sum(axis=0) - study.grid.export_limit_mw * on_grid,
        "shedding": flows["unserved_mw"] - flows["load_mw"] * study.costs.HasField("unserved_per_mwh"),
        "sign": -np.array([flows[name] for name in flows if name not in ("battery_mw", "grid_mw", "exchange_mw")]),
    }
    tolerance = 1e-5 * flows["load_mw"].sum(axis=0).max() + 1e-12
    assert {fault: values.max() for fault, values in excess.items() if not values.max() <= tolerance} == {}
