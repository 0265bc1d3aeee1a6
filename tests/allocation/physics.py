"""What must be true of every plan, checked from its messages alone and a dense power flow of the tests' own."""

from collections import Counter

import numpy as np
import pytest

from gridcarve.arrays import column
from gridcarve.study.keys import with_defaults
from gridcarve.study.project import over_project
from gridcarve.study.scenarios import noise
from gridcarve.v1.feeder_pb2 import GenerationKind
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
    study, allocation = over_project(study), plan.allocation
    assert allocation.holds, [violation.description for violation in allocation.violations[:3]]
    slack_mw = 1e-5 * sum(abs(bus.load_mw) for bus in study.feeder.buses)
    assert_capacities(study, plan)
    for position, operation in enumerate(allocation.operations):
        levels = _levels(study, position, operation)
        _assert_energy_balances(study, operation, slack_mw)
        _assert_devices(study, plan, levels, operation, slack_mw)
        _assert_flow(study, plan, levels, operation, slack_mw)


def _levels(study, position, operation):
    """Of the load and of each kind of generation, by microgrid and step, with the noise of the replayed scenario."""
    year, steps = study.years[position], operation.steps
    factors = noise(study, position, operation.scenario, len(operation.microgrids), steps)
    names = ("load", "pv", "wind")
    levels = {name: own * column(getattr(year, name).values, steps) for name, own in zip(names, factors, strict=True)}
    return levels | {"constant": np.ones(factors[0].shape)}


def _owners(plan):
    return {bus: position for position, own in enumerate(plan.clustering.microgrids) for bus in own.buses}


def assert_capacities(study, plan):
    """All that was sized is placed, within the buses' limits, and no more of the headroom is used than is allowed."""
    study, growth = with_defaults(study), [0]
    for sized, microgrid in zip(plan.sizing.microgrids, plan.clustering.microgrids, strict=True):
        sites = [site.capacity for site in plan.allocation.sites if site.bus in microgrid.buses]
        for field in SIZED:
            least, placed = getattr(sized.capacity, field), sum(getattr(site, field) for site in sites)
            assert placed >= least * (1 - 1e-6) if least else placed == 0
            growth += [placed / least - 1] if least else []
        counts = Counter(field.name for site in sites for field, _ in site.ListFields())
        assert max(counts.values(), default=0) <= study.allocation.max_sites
    assert max(growth) == pytest.approx(plan.allocation.headroom_used, abs=1e-6)
    if study.allocation.HasField("headroom"):
        assert max(growth) <= study.allocation.headroom + 1e-6
    elif not any("headroom was widened" in warning for warning in plan.warnings):
        bare = [(own.before.loss_mw, own.microgrids) for own in plan.allocation.operations if own.before.loss_mw]
        loss_shares = [np.array(loss) / np.sum([column(b.load_mw, len(loss)) for b in of], axis=0) for loss, of in bare]
        assert max(growth) <= max([0.05, *(np.max(shares) for shares in loss_shares)]) + 1e-6
    sites = {site.bus: site.capacity for site in plan.allocation.sites}
    for limit in (limit for limit in study.allocation.bus_limits if limit.bus in sites):
        for field, most in limit.max.ListFields():
            assert getattr(sites[limit.bus], field.name) <= most * (1 + 1e-5)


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


def _assert_devices(study, plan, levels, operation, slack_mw):
    battery, sizes = study.battery, {site.bus: site.capacity for site in plan.allocation.sites}
    for site in (site for site in operation.sites if site.bus in sizes):
        size, of = sizes[site.bus], lambda name, site=site: column(getattr(site, name), operation.steps)
        power, soc = of("battery_mw"), of("soc_mwh")
        drawn = np.where(power > 0, power / battery.discharge_efficiency, power * battery.charge_efficiency)
        assert np.roll(soc, 1) - drawn * operation.step_minutes / 60 == pytest.approx(soc, abs=slack_mw / 100)
        assert battery.soc_min * size.battery_mwh - slack_mw <= soc.min()
        assert soc.max() <= battery.soc_max * size.battery_mwh + slack_mw
        spare_mvar = size.var_mvar + slack_mw
        for kind in ("pv", "wind", "battery", "generator"):
            rating_mva = getattr(size, "generator_mw" if kind == "generator" else f"{kind}_converter_mw") + slack_mw
            assert abs(of(f"{kind}_mw")).max() <= rating_mva
            spare_mvar += np.sqrt(rating_mva**2 - of(f"{kind}_mw") ** 2) * study.allocation.converters_give_var
        assert (abs(of("var_mvar")) <= spare_mvar).all()
        for kind in ("pv", "wind"):
            profile = levels[kind][_owners(plan)[site.bus]]
            most_mw = np.minimum(getattr(size, f"{kind}_mw") * profile, getattr(size, f"{kind}_converter_mw"))
            assert ((of(f"{kind}_mw") >= 0) & (of(f"{kind}_mw") <= most_mw + slack_mw)).all()


def _existing_mw(study, plan, levels, operation, slack_mw):
    """By bus. A microgrid's generators of one kind share its output by their size."""
    owner, names, by_bus = _owners(plan), [own.name for own in plan.clustering.microgrids], Counter()
    for given in operation.existing:
        microgrid, kind = names.index(given.microgrid), GenerationKind.Value(f"GENERATION_KIND_{given.kind.upper()}")
        units = [unit for unit in study.feeder.generation if (owner[unit.bus], unit.kind) == (microgrid, kind)]
        installed_mw, output_mw = sum(unit.p_mw for unit in units), column(given.p_mw, operation.steps)
        assert ((output_mw >= 0) & (output_mw <= installed_mw * levels[given.kind][microgrid] + slack_mw)).all()
        for unit in units:
            by_bus[unit.bus] += output_mw * unit.p_mw / installed_mw
    return by_bus


def _assert_flow(study, plan, levels, operation, slack_mw):
    """For feeders of plain lines on 1 MVA."""
    owner = _owners(plan)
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

    power = np.array([-complex(b.load_mw, b.load_mvar) * levels["load"][owner[b.id]] * served(b) for b in buses])
    for bus, output_mw in _existing_mw(study, plan, levels, operation, slack_mw).items():
        power[index[bus]] += output_mw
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
