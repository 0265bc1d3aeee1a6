"""What a plan comes to, in the few sentences that open the report and close the command."""

from collections.abc import Iterable
from typing import Literal, NamedTuple

from gridcarve.model.economics import PROVEN_GAP, gap
from gridcarve.model.kinds import KINDS
from gridcarve.model.sizes import FIELDS
from gridcarve.reliability.rivals import has_microgrids
from gridcarve.report.words import RESOURCES, SIZES, amount, count, is_short, money, number, percent
from gridcarve.study.wording import listed
from gridcarve.v1.allocation_pb2 import Allocation, OrderLine, ViolationKind
from gridcarve.v1.equipment_pb2 import Capacity
from gridcarve.v1.outage_pb2 import RIDE_THROUGH_ALONE, MicrogridSurvival, Outage, Survival
from gridcarve.v1.plan_pb2 import Plan
from gridcarve.v1.reliability_pb2 import ORIGIN_PAPER
from gridcarve.v1.sizing_pb2 import Sizing

_TIMES = "\N{MULTIPLICATION SIGN}"
_MOST_SITES_LISTED = 8
_WORTH_A_WORD = 0.01
"""As a share of a size, or of the energy."""
_MORE_SITES = "allow more sites (allocation.max_sites, allocation.forbidden_buses)"
_MORE_ROOM = "raise allocation.headroom, and any allocation.bus_limits that the sizes have reached"
_REMEDIES = {
    "VIOLATION_KIND_UNDERVOLTAGE": ("raise the source's voltage", "lower allocation.v_min_pu", _MORE_SITES),
    "VIOLATION_KIND_OVERVOLTAGE": ("lower the source's voltage", "raise allocation.v_max_pu", _MORE_SITES),
    "VIOLATION_KIND_OVERLOAD": ("reinforce the overloaded branches", _MORE_SITES),
    "VIOLATION_KIND_UNSERVED": (_MORE_ROOM, "price unserved energy (costs.unserved_per_mwh)"),
    "VIOLATION_KIND_IMBALANCE": (_MORE_ROOM, "set a least battery or generator (sizing.limits)"),
    "VIOLATION_KIND_OUTAGE": (_MORE_ROOM, _MORE_SITES, "lower the critical load, or store more fuel (outage)"),
    "VIOLATION_KIND_UNBALANCE": ("even out the phases' loads", "set a larger least battery converter (sizing.limits)"),
}


class Finding(NamedTuple):
    topic: str
    headline: str
    detail: str
    tone: Literal["plain", "good", "caution", "bad", "unknown"] = "plain"


def findings(plan: Plan) -> list[Finding]:
    found = [_cost(plan), _holding(plan), _unseen_years(plan)] if plan.HasField("sizing") else []
    found += [_outage(plan)] if plan.outage.microgrids else []
    return found + ([_faults(plan)] if plan.HasField("reliability") else [])


def how_many(plan: Plan) -> str:
    return count(len(plan.clustering.microgrids), "microgrid") if has_microgrids(plan) else "No microgrids"


def priced(plan: Plan) -> Allocation | Sizing:
    """The last stage that put a price on the plan."""
    return plan.allocation if plan.HasField("allocation") else plan.sizing


def capacities(plan: Plan) -> dict[str, Capacity]:
    """What each microgrid is to build: as placed if the plan got that far, else as sized."""
    if not plan.HasField("allocation"):
        return {microgrid.name: microgrid.capacity for microgrid in plan.sizing.microgrids}
    return {
        microgrid.name: added([site.capacity for site in plan.allocation.sites if site.microgrid == microgrid.name])
        for microgrid in plan.clustering.microgrids
    }


def added(parts: list[Capacity]) -> Capacity:
    return Capacity(**{field: sum(getattr(part, field) for part in parts) for field in SIZES})


def sized_total(plan: Plan) -> Capacity:
    return added([microgrid.capacity for microgrid in plan.sizing.microgrids])


def built_total(plan: Plan) -> Capacity:
    return added(list(capacities(plan).values()))


def equipment(capacity: Capacity) -> str:
    sizes = [(*SIZES[field], getattr(capacity, field)) for field in RESOURCES]
    return ", ".join(f"{label} {amount(size, unit)}" for label, unit, size in sizes if size > 0) or "nothing to build"


def ordered(line: OrderLine) -> str:
    """Such as "3 x 500 kW"."""
    if not line.units:
        return f"a converter of {amount(line.converter_mw, 'MW')}"
    return f"{line.units} {_TIMES} " * (line.units > 1) + amount(line.unit_size, line.size_unit)


def order_by_kind(order: Iterable[OrderLine]) -> list[str]:
    """A line of text for each kind."""
    lines = {kind: [f"{ordered(own)} at bus {own.bus}" for own in order if own.kind == kind.name] for kind in KINDS}
    return [f"{kind.plural}: {listed(own, _MOST_SITES_LISTED)}" for kind, own in lines.items() if own]


def proof(plan: Plan) -> str:
    """What is proven about the plan, and what is not."""
    sizing = plan.sizing
    if not plan.HasField("sizing"):
        return "The plan stops after clustering: nothing is sized, priced or checked yet." + _of_the_choice(plan)
    is_discrete = sizing.HasField("buyable_bound")
    bound = sizing.buyable_bound if is_discrete else sizing.lower_bound
    cheapest = "cheapest" + " of those that can be bought" * is_discrete
    open_gap = gap(sizing.annual_cost, bound) if is_discrete else sizing.gap
    if open_gap <= PROVEN_GAP:
        text = (
            f"The sizes are proven {cheapest}, to within {100 * PROVEN_GAP:g} %, at {money(sizing.annual_cost)} a year"
        )
    else:
        text = (
            f"The sizes are not proven {cheapest}: they cost {money(sizing.annual_cost)} a year, "
            f"{percent(open_gap)} above the proven bound of {money(bound)},"
        )
    text += " before network losses."
    if is_discrete:
        text += f" That is {percent(sizing.gap)} above the bound for equipment of any size on free sites."
    if plan.HasField("allocation"):
        text += _beyond_the_sized(plan)
        text += " The sites are the best that a search on a linearised network found. Others may be a little better."
    return text + _of_the_choice(plan)


def _beyond_the_sized(plan: Plan) -> str:
    sized, placed = sized_total(plan), built_total(plan)
    grown = [
        f"{label} {amount(getattr(placed, field) - getattr(sized, field), unit)}"
        for field, (label, unit) in SIZES.items()
        if field in FIELDS and getattr(placed, field) > (1 + _WORTH_A_WORD) * getattr(sized, field)
    ]
    return f" To hold under AC power flow the plan has more, outside that proof: {', '.join(grown)}." * bool(grown)


def _of_the_choice(plan: Plan) -> str:
    choice = plan.choice
    if not plan.HasField("choice"):
        return ""
    if not choice.candidates:
        return " The microgrids are the likeliest by an estimate: the choice by cost is made only after allocation."
    text = f" The partition is not proven cheapest: it is the best of {len(choice.candidates)} planned in full, "
    text += f"after {choice.screened:,} were screened."
    if choice.origin == ORIGIN_PAPER:
        return f"{text} It is the one that clustering by distance gives."
    if choice.saving_over_paper > 0:
        return f"{text} It saves {money(choice.saving_over_paper)} a year over clustering by distance."
    return text


def remedies(plan: Plan) -> str:
    """What may mend a plan that does not hold, from the kinds of its violations alone: none of it was tried."""
    kinds = (ViolationKind.Name(violation.kind) for violation in plan.allocation.violations)
    steps = dict.fromkeys(step for kind in kinds for step in _REMEDIES.get(kind, ()))
    return f"What to try: {'; '.join(steps)}." if steps else ""


def _cost(plan: Plan) -> Finding:
    stage = priced(plan)
    appraisal = stage.appraisal
    nothing, savings = money(appraisal.grid_only_annual_cost), appraisal.annual_savings
    if abs(savings) < 0.5:
        detail = f"The same as doing nothing and buying it all from the grid ({nothing})."
    else:
        side = "less" if savings > 0 else "more"
        detail = f"{money(abs(savings))} {side} than doing nothing and buying it all from the grid ({nothing})."
    if appraisal.HasField("payback_years") and savings > 0:
        detail += f" Pays back in {number(appraisal.payback_years, 2)} years."
    if (fuelled_share := stage.energy.generator_mwh / (stage.energy.load_mwh or 1)) >= _WORTH_A_WORD:
        detail += f" Generators supply {percent(round(fuelled_share, 2))} of the load."
    return Finding("Cost", f"{money(stage.annual_cost)} a year", detail)


def _holding(plan: Plan) -> Finding:
    topic, allocation = "Power flow", plan.allocation
    if not plan.HasField("allocation"):
        return Finding(topic, "Not checked yet", "The plan stops after sizing: it has no sites to check.", "unknown")
    detail = (
        f"Voltage runs from {allocation.v_min_pu:.3f} to {allocation.v_max_pu:.3f} p.u., "
        f"and {amount(allocation.loss_mwh, 'MWh')} a year is lost in the network."
    )
    if any(outcome.scenario for outcome in plan.sizing.scenarios):
        detail += " Each year's worst scenario was checked."
    if allocation.inherited:
        detail = f"{_inherited(allocation)} {detail}"
    if not allocation.holds:
        violations = count(len(allocation.violations), "violation")
        return Finding(topic, "Does not hold", f"It has {violations}. {detail}", "bad")
    if is_short(allocation.unserved_mwh):
        shed = f"It sheds {amount(allocation.unserved_mwh, 'MWh')} a year, at the study's price."
        return Finding(topic, "Holds, by shedding load", f"{shed} {detail}", "caution")
    if allocation.inherited:
        return Finding(topic, "Holds, but inherited breaches remain", detail, "caution")
    return Finding(topic, "Holds in every hour", detail, "good")


def _inherited(allocation: Allocation) -> str:
    new = sum(not breach.hours_before for breach in allocation.inherited)
    text = "The feeder is outside its limits without the plan"
    if old := len(allocation.inherited) - new:
        text += f", and with it still is at {count(old, 'place')}"
    if new:
        text += f". The plan takes {count(new, 'place')} from just within a limit to just past it"
    return f"{text}."


def _unseen_years(plan: Plan) -> Finding:
    topic, years = "Unseen years", plan.test_years
    if not years:
        return Finding(topic, "Not tested", "Add test_years to try the sizes on weather they never saw.", "unknown")
    short = [year for year in years if is_short(year.unserved_mwh)]
    if not short:
        names = listed([year.name for year in years], 3)
        cost = money(max(year.annual_cost for year in years))
        return Finding(topic, "All load served", f"At no more than {cost} a year. Tried in {names}.", "good")
    worst = max(short, key=lambda year: year.unserved_mwh)
    return Finding(
        topic,
        f"Short in {len(short)} of {count(len(years), 'year')}",
        f"At worst the sizes leave {amount(worst.unserved_mwh, 'MWh')} unserved, in {worst.name}.{_as_sized(plan)}",
        "caution",
    )


def _as_sized(plan: Plan) -> str:
    used = plan.allocation.headroom_used
    return (
        f" That is before allocation made them up to {percent(round(used, 2))} larger." if used >= _WORTH_A_WORD else ""
    )


def _faults(plan: Plan) -> Finding:
    before, after, cost = plan.reliability.before, plan.reliability.after, plan.reliability.cost
    if not plan.reliability.HasField("after"):
        detail = f"Each customer is without power for so long today (SAIDI), in {number(before.saifi)} interruptions."
        return Finding("Faults", f"{number(before.saidi_hours)} h a year", detail)
    detail = (
        f"Without power, for each customer (SAIDI); today {number(before.saidi_hours)} h. Lost load is worth "
        f"{money(after.lost_load_cost)} a year, against {money(before.lost_load_cost)}. With it, switches and "
        f"controllers, the whole cost is {money(cost.total)}."
    )
    return Finding("Faults", f"{number(after.saidi_hours)} h a year", detail)


def survivals(microgrid: MicrogridSurvival) -> tuple[Survival, Survival]:
    """Alone and together: under AC power flow where the plan has that, and else as an energy balance."""
    if microgrid.HasField("alone_ac"):
        return microgrid.alone_ac, microgrid.together_ac
    return microgrid.alone, microgrid.together


def survived_share(outage: Outage) -> float | None:
    """The headline: of the weakest microgrid if each has to ride through alone, and else of the weakest group."""
    case = 0 if outage.ride_through == RIDE_THROUGH_ALONE else 1
    return min((survivals(microgrid)[case].survived_share for microgrid in outage.microgrids), default=None)


def _outage(plan: Plan) -> Finding:
    outage, headline = plan.outage, f"{percent(survived_share(plan.outage) or 0)} survived"
    has_own_shares = any(assumption.key.startswith("outage.critical[") for assumption in plan.assumptions)
    load = "the critical load" if has_own_shares else f"{percent(outage.critical_share)} of the load"
    if outage.HasField("holds"):
        return _ride_through(plan, headline, load)
    weakest = min(outage.microgrids, key=lambda microgrid: survivals(microgrid)[0].survived_share)
    alone, _ = survivals(weakest)
    detail = f"The share of {outage.hours}-hour outages in which {load} is served"
    detail += " under AC power flow" if weakest.HasField("alone_ac") else ", by energy alone"
    if alone.survived_share == 1 and weakest.neighbours:
        detail += ", with sharing or without"
    elif weakest.neighbours:
        detail += f". Without sharing, the weakest ({weakest.name}) survives {percent(alone.survived_share)}"
    return Finding("Outages", headline, f"{detail}.")


def _ride_through(plan: Plan, headline: str, load: str) -> Finding:
    outage, is_alone = plan.outage, plan.outage.ride_through == RIDE_THROUGH_ALONE
    who = "Each microgrid alone" if is_alone else "Each group of joined microgrids"
    if not outage.holds:
        return Finding("Outages", f"Only {headline}", f"{who} was to carry {load} for {outage.hours} hours.", "bad")
    detail = f"{who} carries {load} for {outage.hours} hours from any start, under AC power flow."
    if is_short(fuel_mwh := max(survivals(microgrid)[not is_alone].fuel_mwh for microgrid in outage.microgrids)):
        detail += f" One burns fuel for up to {amount(fuel_mwh, 'MWh')}."
    if outage.HasField("added_annual_cost"):
        detail += f" Riding through adds {money(outage.added_annual_cost)} a year."
    if plan.test_years:
        least = min(year.survived_alone if is_alone else year.survived_together for year in plan.test_years)
        detail += f" In the test years, {percent(least)} by energy alone.{_as_sized(plan) * (least < 1)}"
    return Finding("Outages", headline, detail, "good")
