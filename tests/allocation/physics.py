"""What must be true of every plan, checked from its messages alone and a dense power flow of the tests' own."""

from collections import Counter

import numpy as np
import pytest

from gridcarve.arrays import column
from gridcarve.study.keys import with_defaults
from gridcarve.v1.study_pb2 import MODE_GRID, MODE_ISLANDED

SUPPLIES = ["pv_mw", "wind_mw", "existing_mw", "battery_mw", "generator_mw", "grid_mw", "exchange_mw", "unserved_mw"]
SIZED = [
    "pv_mw",
    "pv_converter_mw",
    "wind_mw",
    "wind_converter_mw",
    "battery_mwh",
    "battery_converter_mw",
    "generator_mw",
]


def assert_physical(study, plan):
    study, allocation = with_defaults(study), plan.allocation
    assert allocation.holds, [violation.description for violation in allocation.violations[:3]]
    slack_mw = 1e-5 * sum(abs(bus.load_mw) for bus in study.feeder.buses)
    _assert_capacities(study, plan, slack_mw)
    for year, operation in zip(study.years, allocation.operations, strict=True):
        _assert_energy_balances(study, operation, slack_mw)
        _assert_devices(study, year, allocation, operation, slack_mw)
        if not study.scenarios.count and not study.feeder.generation:
            _assert_flow(study, plan, year, operation, slack_mw)


def _assert_capacities(study, plan, slack_mw):
    for sized, microgrid in zip(plan.sizing.microgrids, plan.clustering.microgrids, strict=True):
        sites = [site.capacity for site in plan.allocation.sites if site.bus in microgrid.buses]
        for field in SIZED:
            least, placed = getattr(sized.capacity, field), sum(getattr(site, field) for site in sites)
            assert least - slack_mw <= placed <= least * (1 + plan.allocation.headroom) + slack_mw
        counts = Counter(field.name for site in sites for field, _ in site.ListFields())
        assert max(counts.values(), default=0) <= study.allocation.max_sites


def _assert_energy_balances(study, operation, slack_mw):
    def of(name):
        return np.array([column(getattr(balance, name), operation.steps) for balance in operation.microgrids])

    assert sum(map(of, SUPPLIES)) == pytest.approx(of("load_mw") + of("loss_mw"), abs=slack_mw / 100)
    assert abs(of("exchange_mw").sum(axis=0)).max() < slack_mw / 100
    assert of("loss_mw").sum(axis=0) == pytest.approx(
        column(operation.after.loss_mw, operation.steps), abs=10 * slack_mw
    )
    assert of("curtailed_mw").min() > -slack_mw
    limits = (study.grid.export_limit_mw, study.grid.import_limit_mw) if study.mode == MODE_GRID else (0, 0)
    assert -limits[0] - slack_mw / 100 <= of("grid_mw").sum(axis=0).min()
    assert of("grid_mw").sum(axis=0).max() <= limits[1] + slack_mw / 100
    assert study.mode != MODE_ISLANDED or not of("exchange_mw").any()
    assert study.costs.HasField("unserved_per_mwh") or not of("unserved_mw").any()


def _assert_devices(study, year, allocation, operation, slack_mw):
    battery, sizes = study.battery, {site.bus: site.capacity for site in allocation.sites}
    for site in (site for site in operation.sites if site.bus in sizes):
        size, of = sizes[site.bus], lambda name, site=site: column(getattr(site, name), operation.steps)
        power, soc = of("battery_mw"), of("soc_mwh")
        drawn = np.where(power > 0, power / battery.discharge_efficiency, power * battery.charge_efficiency)
        assert np.roll(soc, 1) - drawn * year.step_minutes / 60 == pytest.approx(soc, abs=slack_mw / 100)
        assert battery.soc_min * size.battery_mwh - slack_mw <= soc.min()
        assert soc.max() <= battery.soc_max * size.battery_mwh + slack_mw
        for name, most in [("battery_mw", "battery_converter_mw"), ("var_mvar",) * 2, ("generator_mw",) * 2]:
            assert abs(of(name)).max() <= getattr(size, most) + slack_mw
        for kind in ("pv", "wind"):
            profile = column(getattr(year, kind).values, operation.steps) * (1.3 if study.scenarios.count else 1)
            most_mw = np.minimum(getattr(size, f"{kind}_mw") * profile, getattr(size, f"{kind}_converter_mw"))
            assert ((of(f"{kind}_mw") >= 0) & (of(f"{kind}_mw") <= most_mw + slack_mw)).all()


def _assert_flow(study, plan, year, operation, slack_mw):
    """For feeders of plain lines on 1 MVA."""
    owner = {bus: position for position, m in enumerate(plan.clustering.microgrids) for bus in m.buses}
    buses = [bus for bus in study.feeder.buses if bus.id not in plan.allocation.deenergised_buses]
    index = {bus.id: i for i, bus in enumerate(buses)}
    lines = [b for b in study.feeder.branches if b.from_bus in index and b.to_bus in index]
    lines = [b for b in lines if study.mode != MODE_ISLANDED or owner[b.from_bus] == owner[b.to_bus]]
    incidence, ones = np.zeros((len(lines), len(buses))), np.arange(len(lines))
    incidence[ones, [index[b.from_bus] for b in lines]], incidence[ones, [index[b.to_bus] for b in lines]] = 1, -1
    to_current = incidence / np.array([complex(b.r_pu, b.x_pu) for b in lines])[:, None]
    admittance = incidence.T @ to_current

    def served(bus):
        balance = operation.microgrids[owner[bus.id]]
        return 1 - column(balance.unserved_mw, operation.steps) / np.maximum(
            column(balance.load_mw, operation.steps), 1e-12
        )

    power = np.array([-complex(b.load_mw, b.load_mvar) * np.array(year.load.values) * served(b) for b in buses])
    voltage = np.ones_like(power)
    for site in operation.sites:
        names = ("pv_mw", "wind_mw", "battery_mw", "generator_mw", "grid_mw")
        power[index[site.bus]] += sum(column(getattr(site, name), operation.steps) for name in names)
        power[index[site.bus]] += 1j * column(site.var_mvar, operation.steps)
        voltage[index[site.bus]] = site.v_pu
    held = [index[bus] for bus in plan.allocation.reference_buses]
    free = np.setdiff1d(range(len(buses)), held)
    impedance, pull = np.linalg.inv(admittance[np.ix_(free, free)]), admittance[np.ix_(free, held)] @ voltage[held]
    for _ in range(60):
        voltage[free] = impedance @ (np.conj(power[free] / voltage[free]) - pull)

    missing = (voltage * np.conj(admittance @ voltage) - power)[held]
    assert abs(missing.real if study.mode == MODE_GRID else missing).max() < 10 * slack_mw
    for site in operation.sites:
        assert abs(voltage[index[site.bus]]) == pytest.approx(np.array(site.v_pu), abs=1e-6)
    assert study.allocation.v_min_pu - 1e-5 <= abs(voltage).min()
    assert abs(voltage).max() <= study.allocation.v_max_pu + 1e-5
    assert (abs(to_current @ voltage).max(axis=1) <= [1.0001 * (b.rating_mva or np.inf) for b in lines]).all()
