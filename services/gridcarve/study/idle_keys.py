"""Keys that a study gives, and that do nothing in it."""

from collections.abc import Iterator
from fnmatch import fnmatchcase
from typing import Any, NamedTuple

import numpy as np
from google.protobuf.message import Message

from gridcarve.model.billing_calendar import BillingCalendar
from gridcarve.model.kinds import KINDS, PLANTS
from gridcarve.network.topology import generation_kind
from gridcarve.study.keys import key_of, with_defaults
from gridcarve.study.wording import listed
from gridcarve.v1.clustering_pb2 import CHOOSE_BY_COST
from gridcarve.v1.feeder_pb2 import BRANCH_KIND_SWITCH, BRANCH_KIND_TRANSFORMER
from gridcarve.v1.series_pb2 import Year
from gridcarve.v1.study_pb2 import MODE_GRID, MODE_ISLANDED, Study


class _Rule(NamedTuple):
    keys: str
    """Patterns, with spaces between."""
    applies: object
    why: str


def idle_keys(given: Study) -> Iterator[str]:
    """A key that only repeats its default says nothing, and is left out."""
    stated = list(_stated(given, ""))
    for keys, applies, why in _rules(with_defaults(given)):
        if applies and (idle := [key for key in stated if any(fnmatchcase(key, own) for own in keys.split())]):
            stated = [key for key in stated if key not in idle]
            yield f"{listed(idle, 4)} {'does' if len(idle) == 1 else 'do'} nothing {why}."


def _stated(message: Any, prefix: str) -> Iterator[str]:
    for field, value in message.ListFields():
        key = key_of(field)
        if field.name in ("wiring", "tariff"):
            continue  # These may come from files, and are not the study's own words.
        if isinstance(value, Message):
            yield from _stated(value, f"{prefix}{field.name}.")
        elif field.name in ("years", "test_years", "limits", "bus_limits"):
            for number, entry in enumerate(value):
                yield from _stated(entry, f"{prefix}{field.name}[{number}].")
        elif key.help and not _is_default(field, value):
            yield prefix + field.name


def _is_default(field: Any, value: Any) -> bool:
    key = key_of(field)
    return key.HasField("preset") and (value == key.preset or bool(field.enum_type and value == 0))


def _rules(study: Study) -> Iterator[_Rule]:
    yield from _of_the_grid(study)
    yield from _of_equipment(study)
    yield from _of_the_microgrids(study)
    yield from _of_faults(study) if study.HasField("reliability") else ()
    weights = study.allocation.weights
    yield _Rule("years?0?.weight", len(study.years) == 1, "with one year")
    yield _Rule("test_years*.weight", True, "for a test year, which is tried by itself")
    yield _Rule("scenarios.seed", not study.scenarios.count, "while scenarios.count is 0")
    yield _Rule("feeder.use_batteries", not study.feeder.batteries, "as the feeder's file has no batteries")
    yield _Rule(
        "allocation.site_buses", not study.feeder.HasField("wiring"), "on a balanced feeder, which is all trunk"
    )
    has_all_weights = len(weights.ListFields()) == len(weights.DESCRIPTOR.fields)
    yield _Rule("allocation.weigh_by", has_all_weights, "while allocation.weights gives every weight")
    loaded = {bus.id for bus in study.feeder.buses if bus.load_mw or bus.load_mvar}
    has_every_share = loaded <= {own.bus for own in study.outage.critical}
    yield _Rule(
        "outage.critical_share",
        has_every_share and study.outage.critical,
        "while outage.critical gives every load its share",
    )


def _of_the_grid(study: Study) -> Iterator[_Rule]:
    grid, years = study.grid, (*study.years, *study.test_years)
    off_the_grid = "off the grid. Set `mode: grid` to use it"
    yield _Rule("grid.import_limit_mw", study.mode != MODE_GRID, off_the_grid)
    # Off the grid, export still counts in the cost of doing nothing, if the feeder ever has power to spare.
    loads = [load for year in years for load in (year.load, *(own.load for own in year.own_loads))]
    has_negative_load = any(bus.load_mw < 0 for bus in study.feeder.buses) or any(
        min(load.values, default=0) < 0 for load in loads
    )
    sells = study.mode == MODE_GRID or study.feeder.generation or has_negative_load
    yield _Rule("grid.export_*", not sells, off_the_grid)
    yield _Rule("grid.export_per_mwh", not grid.export_limit_mw, "while grid.export_limit_mw is 0. Raise that to sell")
    rates = grid.tariff.energy
    prices_every_hour = rates and all(_is_priced_by_rates(study, year) for year in years)
    yield _Rule("grid.import_per_mwh", prices_every_hour, "while grid.tariff prices every hour")
    yield _Rule("grid.import_per_mwh", all(year.price.values for year in years), "while every year has a price series")
    has_own_credit = prices_every_hour and all(rate.HasField("export_per_mwh") for rate in rates)
    yield _Rule("grid.export_per_mwh", has_own_credit, "while every rate of grid.tariff has its own")


def _is_priced_by_rates(study: Study, year: Year) -> bool:
    """In every step, so that none is left to the flat price."""
    calendar = BillingCalendar(year)
    return bool(np.any([calendar.within(rate.when) for rate in study.grid.tariff.energy], axis=0).all())


def _of_equipment(study: Study) -> Iterator[_Rule]:
    has_fuel, existing = study.HasField("generator"), {generation_kind(unit) for unit in study.feeder.generation}
    for kind in PLANTS:
        is_absent = not any(getattr(year, kind.name).values for year in (*study.years, *study.test_years))
        least_sizes = [sizes for limit in study.sizing.limits for sizes in (limit.min, limit.fixed)]
        is_forced = any(getattr(sizes, field) for sizes in least_sizes for field in kind.fields)
        keys = f"{kind.name}.* allocation.sites.{kind.name} *.max.{kind.name}_*"
        yield _Rule(
            keys, is_absent and not (is_forced or kind.name in existing), f"as no year has a {kind.name} series"
        )
    # Off the grid, the rise of fuel also weighs the project's years against each other.
    years_differ = study.costs.load_growth or any(kind.keys(study).fade_per_year for kind in PLANTS)
    weighs_years = study.mode != MODE_GRID and years_differ
    yield _Rule("costs.fuel_escalation", not (has_fuel or weighs_years), "without a generator")
    yield _Rule(
        "outage.fuel_store_mwh allocation.sites.generator *.max.generator_mw", not has_fuel, "without a generator"
    )
    upkeeps = (value for kind in KINDS for field, value in kind.keys(study).ListFields() if "upkeep" in field.name)
    yield _Rule(
        "costs.upkeep_escalation", not (any(upkeeps) or study.battery.fade_per_year), "while nothing has upkeep"
    )
    is_bought_once = study.battery.life_years >= study.costs.project_years and not study.battery.fade_per_year
    yield _Rule("battery.replacement_share", is_bought_once, "while battery.life_years lasts the whole project")
    for kind in KINDS:
        settings, unit = kind.keys(study), kind.unit.lower()
        is_implied = getattr(settings, f"unit_{unit}") >= getattr(settings, f"min_site_{unit}")
        yield _Rule(
            f"{kind.name}.min_site_{unit}", is_implied, f"while one unit of {kind.name}.unit_{unit} is as large"
        )


def _of_the_microgrids(study: Study) -> Iterator[_Rule]:
    clustering, by_cost = study.clustering, study.clustering.choose_by == CHOOSE_BY_COST
    count = len(clustering.partition) or clustering.microgrids
    yield _Rule("clustering.balance", clustering.partition, "while clustering.partition draws the microgrids")
    yield _Rule("clustering.max_microgrids", not by_cost, "unless clustering.choose_by is cost")
    yield _Rule("costs.exchange_per_mwh", study.mode == MODE_ISLANDED, "in islanded mode, which has no exchange")
    yield _Rule("costs.exchange_per_mwh clustering.balance", count == 1 and not by_cost, "with one microgrid")


def _of_faults(study: Study) -> Iterator[_Rule]:
    branches, buses = study.feeder.branches, study.feeder.buses
    yield _Rule(
        "reliability.grid_outage_hours",
        not study.reliability.grid_outages_per_year,
        "while reliability.grid_outages_per_year is 0",
    )
    has_no_rate = not study.reliability.faults_per_km_year
    yield _Rule("reliability.ohm_per_km", has_no_rate, "while reliability.faults_per_km_year is 0")
    faulty = [own for own in branches if own.kind != BRANCH_KIND_SWITCH]
    transformers, lines = (
        [own for own in faulty if (own.kind == BRANCH_KIND_TRANSFORMER) == is_so] for is_so in (True, False)
    )
    unrated = [own for own in lines if not own.HasField("faults_per_year")]
    gaps: list[tuple[str, list[Any], str]] = [
        ("faults_per_km_year", lines, "faults_per_year"),
        ("ohm_per_km", unrated, "length_km"),
        (
            "repair_hours",
            [*lines, *(own for own in branches if own.kind == BRANCH_KIND_SWITCH and own.faults_per_year)],
            "repair_hours",
        ),
        ("transformer_faults_per_year", transformers, "faults_per_year"),
        ("transformer_repair_hours", transformers, "repair_hours"),
        ("kw_per_customer", [bus for bus in buses if bus.load_mw > 0], "customers"),
    ]
    for key, needing, field in gaps:
        yield _Rule(
            f"reliability.{key}",
            all(own.HasField(field) for own in needing),
            "as the feeder's file leaves it no gap to fill",
        )
