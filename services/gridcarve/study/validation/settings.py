"""Rules that tie one setting to another, or to the feeder's buses."""

from collections.abc import Iterator

from gridcarve.errors import Fault
from gridcarve.model.finance import MOST_YEARS
from gridcarve.model.kinds import FUELLED, KINDS, PLANTS
from gridcarve.model.outage import rides_through
from gridcarve.network.topology import CONSTANT, generation_kind
from gridcarve.study.validation.references import repeated, unknown_buses
from gridcarve.study.wording import listed, named_microgrids
from gridcarve.v1.clustering_pb2 import CHOOSE_BY_COST
from gridcarve.v1.study_pb2 import MODE_GRID, Study


def faults(given: Study, complete: Study) -> Iterator[Fault]:
    yield from _partition(given)
    yield from _reliability(given)
    for rule in (_bands, _escalation, _export_price, _size_limits, _buses, _fixed_sites, _weights, _outage, _fuelled):
        yield from rule(complete)


def _partition(study: Study) -> Iterator[Fault]:
    settings, key = study.clustering, "clustering.partition"
    parts = settings.partition
    if parts and settings.HasField("microgrids") and settings.microgrids != len(parts):
        yield Fault("clustering.microgrids", f"is {settings.microgrids}, but {key} has {len(parts)}. Remove one key.")
    for i, part in enumerate(parts):
        if not (part.name and part.buses):
            yield Fault(f"{key}[{i}]", "needs both a name and buses.")
    yield from repeated(key, [part.name for part in parts if part.name], "the name", "Give each microgrid its own.")
    yield from repeated(key, [bus for part in parts for bus in part.buses], "bus", "Keep it in one microgrid.")


def _reliability(study: Study) -> Iterator[Fault]:
    if study.HasField("reliability") and study.mode != MODE_GRID:
        yield Fault("reliability", "is for a feeder that the grid supplies. Set `mode: grid`, or leave it out.")
    if study.clustering.choose_by != CHOOSE_BY_COST:
        return
    if not study.HasField("reliability"):
        fix = "Add `reliability: {lost_load_per_mwh: 10000}`, with your own price."
        yield Fault("clustering.choose_by", f"weighs what microgrids cost against the load that faults lose. {fix}")
    unknown = "but with `clustering.choose_by: cost` the microgrids are not known beforehand"
    if study.clustering.partition:
        yield Fault("clustering.partition", f"draws the microgrids, {unknown}. Remove one of the two keys.")
    for place, name in named_microgrids(study):
        yield Fault(place, f'names the microgrid "{name}", {unknown}. Name buses instead, or choose by distance.')


def _bands(study: Study) -> Iterator[Fault]:
    for section, low_key, high_key in (("battery", "soc_min", "soc_max"), ("allocation", "v_min_pu", "v_max_pu")):
        low, high = (getattr(getattr(study, section), key) for key in (low_key, high_key))
        if low >= high:
            yield Fault(f"{section}.{low_key}", f"is {low:g}, but must be below {section}.{high_key}, {high:g}.")


def _escalation(study: Study) -> Iterator[Fault]:
    costs = study.costs
    rates = [costs.energy_escalation, costs.fuel_escalation, costs.upkeep_escalation, costs.load_growth]
    if costs.project_years > MOST_YEARS and any([*rates, *(kind.keys(study).fade_per_year for kind in PLANTS)]):
        most = f"with escalation, growth or fade at most {MOST_YEARS}"
        yield Fault("costs.project_years", f"is {costs.project_years:g}, but {most}.")


def _export_price(study: Study) -> Iterator[Fault]:
    grid = study.grid
    trades = study.mode == MODE_GRID and grid.export_limit_mw > 0 and grid.import_limit_mw > 0
    flat_tariff = not grid.tariff.energy and any(not year.price.values for year in (*study.years, *study.test_years))
    if trades and flat_tariff and grid.export_per_mwh > grid.import_per_mwh:
        yield Fault(
            "grid.export_per_mwh",
            f"is {grid.export_per_mwh:g}, above grid.import_per_mwh, {grid.import_per_mwh:g}: power would be bought "
            "only to be sold again. Price export at or below import.",
        )


def _size_limits(study: Study) -> Iterator[Fault]:
    for i, limit in enumerate(study.sizing.limits):
        path = f"sizing.limits[{i}]"
        for key in ("min", "max", "fixed"):
            bound = getattr(limit, key)
            if bound.var_mvar:  # a capacity pasted from plan.json has a 0 here
                yield Fault(f"{path}.{key}.var_mvar", "sizing has no compensators. Use allocation.bus_limits.")
            for kind in KINDS:
                if key != "max" and getattr(bound, kind.size_field) > 0 and not kind.is_offered(study):
                    fix = f"the study has no {kind.name}. Add the key {kind.name}."
                    yield Fault(f"{path}.{key}.{kind.size_field}", fix)
        for low_key, high_key in (("min", "max"), ("min", "fixed"), ("fixed", "max")):
            highs = {field.name: value for field, value in getattr(limit, high_key).ListFields()}
            for field, low in getattr(limit, low_key).ListFields():
                if low > (high := highs.get(field.name, low)):
                    place = f"{path}.{low_key}.{field.name}"
                    yield Fault(place, f"is {low:g}, but must not be above {high_key}.{field.name}, {high:g}.")


def _buses(study: Study) -> Iterator[Fault]:
    allocation, known = study.allocation, {bus.id for bus in study.feeder.buses}
    uses = [(f"{kind.name}.buses", kind.fit_buses(study)) for kind in KINDS]
    uses += [("allocation.forbidden_buses", list(allocation.forbidden_buses))]
    uses += [(f"outage.critical[{i}].bus", [own.bus]) for i, own in enumerate(study.outage.critical) if own.bus]
    uses += [(f"allocation.sites.{field.name}", buses) for field, buses in allocation.sites.ListFields()]
    uses += [(f"clustering.partition[{i}].buses", part.buses[:]) for i, part in enumerate(study.clustering.partition)]
    if not known:
        return
    for place, buses in uses:
        yield from unknown_buses(place, buses, known)
    for i, limit in enumerate(allocation.bus_limits):
        yield from unknown_buses(f"allocation.bus_limits[{i}].bus", [limit.bus], known)
    limited = [limit.bus for limit in allocation.bus_limits]
    yield from repeated("allocation.bus_limits", limited, "bus", "Give all its limits in one entry.")


def _fixed_sites(study: Study) -> Iterator[Fault]:
    forbidden = set(study.allocation.forbidden_buses)
    for kind in KINDS:
        place, buses = f"allocation.sites.{kind.name}", getattr(study.allocation.sites, kind.name)
        yield from repeated(place, buses, "bus", "List it once.")
        if barred := [bus for bus in buses if bus in forbidden]:
            yield Fault(place, f"bus {listed(barred)} is in allocation.forbidden_buses too. Keep it in one list.")
        if (fit := set(kind.fit_buses(study))) and (unfit := [bus for bus in buses if bus not in fit]):
            yield Fault(place, f"bus {listed(unfit)} is not in {kind.name}.buses. Add it there, or choose another.")


def _weights(study: Study) -> Iterator[Fault]:
    weights = study.allocation.weights
    if [value for _, value in weights.ListFields()] == [0] * len(weights.DESCRIPTOR.fields):
        yield Fault("allocation.weights", "all are 0, which leaves nothing to minimise. Raise at least one.")


def _outage(study: Study) -> Iterator[Fault]:
    if rides_through(study) and study.mode != MODE_GRID:
        yield Fault("outage.ride_through", "is for the day when the grid fails. Set `mode: grid`, or leave it out.")
    for i, own in enumerate(study.outage.critical):
        if bool(own.bus) == bool(own.microgrid):
            yield Fault(f"outage.critical[{i}]", "needs either a bus or a microgrid.")
    for place in ("bus", "microgrid"):
        names = filter(None, (getattr(own, place) for own in study.outage.critical))
        yield from repeated("outage.critical", names, place, "Give it one share.")


def _fuelled(study: Study) -> Iterator[Fault]:
    named, kind = study.feeder.fuelled, FUELLED[0]
    known = [unit.id for unit in study.feeder.generation if generation_kind(unit) == CONSTANT and unit.p_mw > 0]
    if unknown := [f'"{name}"' for name in named if name not in known]:
        choice = f"Name one of {listed(known)}." if known else "Give it its rating as its output, in the feeder's file."
        yield Fault("feeder.fuelled", f"the feeder has no generator {listed(unknown)} with an output. {choice}")
    if named and not kind.is_offered(study):
        yield Fault(
            "feeder.fuelled",
            f"needs a price of fuel. Add `{kind.name}: {{fuel_per_mwh: 350}}`, and to size no more generators, "
            f"`sizing: {{limits: [{{max: {{{kind.size_field}: 0}}}}]}}`.",
        )
