"""The indices against published figures, and against a plain simulation of faults that shares no code with them."""

import numpy as np
import pytest

import gridcarve
from gridcarve.allocation import method
from gridcarve.errors import InputError
from gridcarve.v1.study_pb2 import Study
from tests.feeders import random_feeder, random_year
from tests.reliability.studies import faulty_study


def reached(starts, links):
    found, waiting = set(starts), list(starts)
    while waiting:
        bus = waiting.pop()
        new = {b if a == bus else a for a, b in links if bus in (a, b)} - found
        found |= new
        waiting += new
    return found


def hours_without_power(study, faulted, boundaries):
    """Of each bus that a fault on this branch cuts off. A branch is a point between its two ends."""
    closed = [b for b in study.feeder.branches if not b.open_at_from]
    sources = {source.bus for source in study.feeder.sources}
    near = {b.id: (b.from_bus, b.id) for b in closed}  # the feeders here run from from_bus to to_bus
    far = {b.id: (b.id, b.to_bus) for b in closed}
    device = {b.id: far[b.id] if b.switch_bus == b.to_bus else near[b.id] for b in closed}
    wires = {*near.values(), *far.values()}
    switches = {device[b.id] for b in closed if b.switchable or b.clears_faults or b.id in boundaries}
    ties = {(b.from_bus, b.to_bus) for b in study.feeder.branches if b.open_at_from}
    breakers = {device[b.id] for b in closed if b.clears_faults}

    shorted = reached([faulted.id], wires - breakers)
    live = reached(sources - shorted, {link for link in wires if shorted.isdisjoint(link)})
    section = reached([faulted.id], wires - switches)
    restored = reached(sources - section, {link for link in wires | ties if section.isdisjoint(link)})
    switched_hours = min(study.reliability.switching_hours, faulted.repair_hours)
    dark = [bus.id for bus in study.feeder.buses if bus.id not in live]
    return {bus: switched_hours if bus in restored else faulted.repair_hours for bus in dark}


def simulated(study, plan, lasting, draws=2500):
    """SAIFI, SAIDI and unserved energy for each of some random faults, scaled to a year."""
    rng, settings, load = np.random.default_rng(0), study.reliability, np.array(study.years[0].load.values)
    microgrids = [set(own.buses) for own in plan.clustering.microgrids] if lasting else []
    boundaries = {branch for own in plan.clustering.microgrids for branch in own.boundary_branches if lasting}
    faults = [(dict.fromkeys((b.id for b in study.feeder.buses), settings.grid_outage_hours), None)]
    rates = [settings.grid_outages_per_year]
    for branch in (branch for branch in study.feeder.branches if not branch.open_at_from):
        lies_at = branch.from_bus if branch.switch_bus == branch.to_bus else branch.to_bus
        faults.append((hours_without_power(study, branch, boundaries), lies_at))
        rates.append(branch.faults_per_year)

    def energy(start, hours):
        return np.interp(hours, range(50), np.append(0, np.resize(np.roll(load, -start), 49).cumsum()))

    customers, found = sum(bus.customers for bus in study.feeder.buses), np.zeros((draws, 3))
    for draw, number in enumerate(rng.choice(len(rates), draws, p=np.divide(rates, sum(rates)))):
        (dark, lies_at), start = faults[number], rng.integers(len(load))
        islands = [(row, own) for row, own in enumerate(microgrids) if own <= dark.keys() and lies_at not in own]
        carried = {bus: lasting[row,][0].steps[start] for row, own in islands for bus in own}
        for bus in (bus for bus in study.feeder.buses if bus.id in dark):
            hours, share = dark[bus.id], study.outage.critical_share
            on_hours = min(carried.get(bus.id, 0), hours)
            found[draw] += [
                bus.customers / customers * (1 - share * (on_hours == hours)),
                bus.customers / customers * (hours - share * on_hours),
                bus.load_mw * (energy(start, hours) - share * energy(start, on_hours)),
            ]
    return found * sum(rates)


def figures(indices):
    return np.array([indices.saifi, indices.saidi_hours, indices.unserved_mwh])


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.slow
def test_before_and_after_agree_with_a_monte_carlo_of_faults(seed, monkeypatch):
    settings = {"switching_hours": 1.5, "grid_outages_per_year": 0.3 * (seed % 2), "grid_outage_hours": 9}
    outage = {"critical_share": 0.8, "hours": 2, "ride_through": "RIDE_THROUGH_ALONE" if seed % 4 else None}
    study, assessed, lasting = (
        faulty_study(seed, ties=seed % 4, reliability=settings, outage=outage),
        method.assessed,
        {},
    )
    monkeypatch.setattr(method, "assessed", lambda *given: lasting.update(given[-1]) or assessed(*given))
    plan = gridcarve.plan(study)
    for indices, islands in ((plan.reliability.before, {}), (plan.reliability.after, lasting)):
        draws = simulated(study, plan, islands)
        assert (abs(figures(indices) - draws.mean(axis=0)) < 4 * draws.std(axis=0) / len(draws) ** 0.5 + 1e-9).all()
    parts = [own.after for own in plan.reliability.microgrids]
    assert sum(own.unserved_mwh for own in parts) == pytest.approx(plan.reliability.after.unserved_mwh)
    assert plan.reliability.after.saidi_hours < plan.reliability.before.saidi_hours


@pytest.mark.parametrize("seed", range(40))
def test_every_bus_has_the_hours_that_fault_by_fault_gives(seed):
    study = faulty_study(seed, buses=25, ties=seed % 7, reliability={"switching_hours": 1})
    if seed % 3 == 0:  # a second substation feeds a part, and another part has no supply
        for branch in (study.feeder.branches[12], study.feeder.branches[19]):
            branch.open_at_from = branch.open_at_to = True
        study.feeder.sources.add(bus=study.feeder.branches[12].to_bus)
    plan = gridcarve.plan(study, until="clustering")
    expected = {bus.bus: 0 for bus in plan.reliability.buses}
    for branch in (b for b in study.feeder.branches if not b.open_at_from and b.to_bus in expected):
        for bus, hours in hours_without_power(study, branch, ()).items():
            if bus in expected:
                expected[bus] += branch.faults_per_year * hours
    assert {bus.bus: bus.hours_before for bus in plan.reliability.buses} == pytest.approx(expected)


def test_bus_2_of_the_roy_billinton_test_system(shared, tmp_path):
    (tmp_path / "load.csv").write_text("load\n" + "1\n" * 24)
    feeder = shared / "data/reliability/rbts_bus2"
    (tmp_path / "study.yaml").write_text(f"feeder: {feeder}\nyears: [load.csv]\nmode: grid\nreliability: {{}}")
    reliability = gridcarve.plan(gridcarve.load_study(tmp_path / "study.yaml"), until="clustering").reliability
    assert figures(reliability.before) == pytest.approx([0.24821, 0.76557, 8.8438], rel=1e-4)
    assert not reliability.assumed


def plain(loops=0, **keys):
    return Study(feeder=random_feeder(8, loops=loops), years=[random_year(24)], **{"mode": "MODE_GRID"} | keys)


def test_what_the_file_lacks_is_assumed_and_said():
    study = plain(reliability={"faults_per_km_year": 0.1, "repair_hours": 4})
    study.feeder.branches[0].length_km = 3
    plan = gridcarve.plan(study, until="clustering")
    length_km = 3 + sum(abs(complex(b.r_pu, b.x_pu)) for b in study.feeder.branches[1:]) * 12.66**2 / 0.5
    before = plan.reliability.before
    assert (before.saifi, before.caidi_hours, before.customers) == pytest.approx((0.1 * length_km, 4, 800))
    for key in ("faults_per_km_year", "ohm_per_km", "repair_hours", "kw_per_customer"):
        assert sum(f"(reliability.{key})" in warning for warning in plan.warnings) == 1


def test_a_study_that_does_not_ask_has_none_and_the_same_plan():
    asked, unasked = (gridcarve.plan(plain(**keys)) for keys in ({"reliability": {}}, {}))
    assert not unasked.HasField("reliability")
    assert (asked.allocation.sites, asked.outage) == (unasked.allocation.sites, unasked.outage)


@pytest.mark.parametrize(
    ("study", "message"),
    [
        (plain(loops=1, reliability={}), r"closes a loop.*feeder\.open: \[\[\d+, \d+\]\]"),
        (plain(reliability={}, mode="MODE_ISLANDED"), "Set `mode: grid`"),
    ],
)
def test_refusals(study, message):
    with pytest.raises(InputError, match=message):
        gridcarve.plan(study)
