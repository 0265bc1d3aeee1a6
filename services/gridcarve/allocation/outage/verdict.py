"""Survival under AC power flow, and whether a plan keeps its promise to ride through.

An outage is survived if the island works in each of its steps, and the stored energy and the fuel last, losses and all.
Where the plan makes a promise, the outages that come closest to failing are also followed from start to end.
"""

from typing import NamedTuple

import numpy as np

from gridcarve.allocation.inherited import Inherited
from gridcarve.allocation.outage import follow
from gridcarve.allocation.outage.island_flows import FLAT_OUT, ROUNDING, Capability, IslandFlows
from gridcarve.allocation.outage.reserve import Secured
from gridcarve.allocation.outage.survival import summarised
from gridcarve.allocation.results.violations import moment
from gridcarve.allocation.verify.replay import Replay
from gridcarve.arrays import Flags, Floats, Ints
from gridcarve.model.outage import fuel_store_mwh, joined_groups, rides_through, single_groups, steps_in
from gridcarve.model.outage_energy import Endurance, endurance
from gridcarve.model.purchase import POWER, SIZE
from gridcarve.stage import Progress
from gridcarve.study.wording import listed
from gridcarve.v1.allocation_pb2 import VIOLATION_KIND_OUTAGE, Violation
from gridcarve.v1.outage_pb2 import HardestOutage
from gridcarve.v1.plan_pb2 import Plan

_CLOSEST_FOLLOWED = 5
_DIGITS = 6
"""Of an hour at the island's whole power. Outages that are closer than this are equally hard."""

Lasting = dict[tuple[int, ...], list[Endurance]]
"""By an island's microgrids: how long it lasts in each year."""


class _Tried(NamedTuple):
    """Every outage of one island."""

    flows: IslandFlows
    sizes: Floats
    """That it is run with."""
    built: Floats
    able: Capability
    first_soc_mwh: Floats
    """Shape (batteries, steps): at the start of each step."""
    first_level_mwh: Floats
    """Of the batteries as one."""
    years: list[Endurance]


def add_verdict(plan: Plan, replays: list[Replay], inherited: Inherited, progress: Progress) -> Lasting:
    """To a plan on the grid, whose `outage` has the energy balances."""
    study, outage = replays[0].island.conditions.study, plan.outage
    found: dict[tuple[int, ...], _Tried] = {}
    for replay in replays:
        for secured in replay.secured:
            tried = _tried(replay, secured.flows, secured.sizes, outage.horizon_hours)
            found[tuple(sorted(secured.flows.island.microgrids))] = tried
            _judge_promise(plan, tried, secured)
    for field, groups in (("alone_ac", single_groups), ("together_ac", joined_groups)):
        for group in groups(plan.clustering):
            if (key := tuple(group)) not in found:
                replay = next(replay for replay in replays if group[0] in replay.island.microgrids)
                tried = _as_built(replay, group, inherited, outage.horizon_hours, progress)
                found[key] = _or_apart(tried, [found[row,] for row in group]) if len(group) > 1 else tried
            survival = summarised(study.years, found[key].years, outage)
            survival.has_reference = found[key].flows.fleet.forming_unit is not None
            survival.hindrance = _hindrance(found[key])
            for row in group:
                getattr(outage.microgrids[row], field).CopyFrom(survival)
    if rides_through(study):
        outage.ride_through = study.outage.ride_through
        outage.holds = all(violation.kind != VIOLATION_KIND_OUTAGE for violation in plan.allocation.violations)
        plan.allocation.holds &= outage.holds
        if plan.sizing.HasField("ride_through_annual_cost"):
            for_islands = sum(secured.added_annual_cost for replay in replays for secured in replay.secured)
            outage.added_annual_cost = plan.sizing.ride_through_annual_cost + for_islands
    return {key: tried.years for key, tried in found.items()}


def _as_built(replay: Replay, group: Ints, inherited: Inherited, horizon_hours: int, progress: Progress) -> _Tried:
    """An island that was not promised. It is solved in one state, and only where it has the active power."""
    flows = IslandFlows(replay.fleet, replay.sizes, group, inherited)
    sizes = flows.fleet.sizes
    if flows.fleet.forming_unit is not None and flows.has_load:
        free_mw = flows.fleet.available_mw(sizes, flows.fleet.is_free).sum(axis=0)
        has_power = free_mw + sizes[flows.fleet.can_form, POWER].sum() >= flows.island.load_mva.real
        if has_power.any():
            flows.examine(sizes, (FLAT_OUT,), has_power, progress)
    return _tried(replay, flows, sizes, horizon_hours)


def _tried(replay: Replay, flows: IslandFlows, sizes: Floats, horizon_hours: int) -> _Tried:
    fleet, conditions, battery = flows.fleet, flows.island.conditions, flows.battery
    built = sizes.copy()
    built[: len(flows.rows)] = replay.sizes[flows.rows]
    soc_mwh = replay.dispatch.supply.soc_mwh[np.isin(np.flatnonzero(replay.fleet.is_battery), flows.rows)]
    first_soc_mwh = np.hstack([np.roll(soc_mwh[:, year], 1, axis=1) for year in conditions.years])
    empty_mwh = battery.soc_min * built[fleet.is_battery, SIZE, None]
    first_level_mwh = follow.pooled_level_mwh(flows, sizes, first_soc_mwh - empty_mwh)

    able = flows.capability(sizes)
    works = (~able.lacks_mvar & ~flows.breaks_limits & (fleet.forming_unit is not None)) | (not flows.has_load)
    years = [
        endurance(
            flows.falls(able, year),
            works[year],
            first_level_mwh[year],
            steps_in(conditions.study.outage.hours, conditions.step_hours[year.start]),
            steps_in(horizon_hours, conditions.step_hours[year.start]),
            flows.usable_mwh(sizes),
            fuel_store_mwh(conditions.study, len(flows.island.microgrids)),
            battery,
            ROUNDING * flows.island.scale_mva,
        )
        for year in conditions.years
    ]
    return _Tried(flows, sizes, built, able, first_soc_mwh, first_level_mwh, years)


def _or_apart(joined: _Tried, members: list[_Tried]) -> _Tried:
    """Batteries at unequal levels may last longer in separate islands, and the microgrids are free to part."""
    years = []
    for position, own in enumerate(joined.years):
        apart_steps = np.min([member.years[position].steps for member in members], axis=0)
        apart_fuel = np.sum([member.years[position].fuel for member in members], axis=0)
        years.append(
            Endurance(
                np.maximum(own.steps, apart_steps),
                np.where(own.fuel > 0, own.fuel, apart_fuel * (apart_steps > own.steps)),
            )
        )
    return joined._replace(years=years)


def _hindrance(tried: _Tried) -> str:
    flows, yearly_hours = tried.flows, tried.flows.island.conditions.yearly_hours
    if not flows.has_load:
        return ""
    if flows.fleet.forming_unit is None:
        return "has no battery or generator to form its voltage"
    troubles = {"lacks reactive power": tried.able.lacks_mvar, "breaks a voltage or a rating": flows.breaks_limits}
    return " and ".join(
        f"{what} for {steps @ yearly_hours:,.0f} h a year" for what, steps in troubles.items() if steps.any()
    )


def _judge_promise(plan: Plan, tried: _Tried, secured: Secured) -> None:
    flows, conditions = tried.flows, tried.flows.island.conditions
    counts = [steps_in(conditions.study.outage.hours, conditions.step_hours[year.start]) for year in conditions.years]
    fails = np.concatenate([own.steps < count for own, count in zip(tried.years, counts, strict=True)])
    if flows.fleet.forming_unit is not None:
        hardest, *others = _closest_to_failing(tried, secured.reserve_mwh, fails)
        for start in (hardest, *others):
            position = conditions.year_of(start)
            year, first_step = conditions.years[position], start - conditions.years[position].start
            steps = year.start + (first_step + np.arange(counts[position])) % (year.stop - year.start)
            followed = follow.follow(flows, steps, tried.sizes, tried.built, tried.first_soc_mwh[:, start])
            fails[start] |= not followed.holds
            if start == hardest:
                _write_hardest(plan, followed, position, first_step, secured.reserve_mwh[start])
    if fails.any():
        plan.allocation.violations.append(_violation(flows, fails, _hindrance(tried)))


def _closest_to_failing(tried: _Tried, reserve_mwh: Floats, fails: Flags) -> list[int]:
    """The hardest first. Then that with the most fuel, that with the greatest need, and those with least to spare."""
    conditions, scale_mva = tried.flows.island.conditions, tried.flows.island.scale_mva
    fuel_mwh = np.concatenate([own.fuel for own in tried.years])
    hardness = [(values / scale_mva).round(_DIGITS) for values in (tried.able.need_mw, fuel_mwh, reserve_mwh)]
    starts = [np.lexsort((*hardness, fails))[-1], fuel_mwh.argmax(), tried.able.need_mw.argmax()]
    spare_mwh = np.where(reserve_mwh > 0, tried.first_level_mwh - reserve_mwh, np.inf)
    apart_hours = np.cumsum(conditions.step_hours)
    for _ in range(_CLOSEST_FOLLOWED):
        starts.append(closest := spare_mwh.argmin())
        spare_mwh[abs(apart_hours - apart_hours[closest]) < conditions.study.outage.hours] = np.inf
    return list(dict.fromkeys(map(int, starts)))


def _write_hardest(plan: Plan, followed: follow.Followed, position: int, first_step: int, reserve_mwh: float) -> None:
    flows, of_year = followed.flows, plan.allocation.operations[position]
    operation = plan.outage.operations.add(
        year=of_year.year,
        scenario=of_year.scenario,
        steps=len(flows.steps),
        step_minutes=of_year.step_minutes,
        first_step=first_step,
        steps_in_year=of_year.steps,
    )
    follow.write(followed, operation)
    hardest = HardestOutage(
        year=of_year.year,
        first_step=first_step,
        reference_bus=flows.island.topology.bus_ids[flows.fleet.reference_bus],
        reserve_mwh=reserve_mwh,
        fuel_mwh=followed.fuel_mwh,
    )
    for row in flows.island.microgrids:
        plan.outage.microgrids[row].hardest.CopyFrom(hardest)


def _violation(flows: IslandFlows, fails: Flags, hindrance: str) -> Violation:
    conditions, first = flows.island.conditions, int(fails.argmax())
    place = listed([conditions.plan.clustering.microgrids[row].name for row in sorted(flows.island.microgrids)])
    position, hours = conditions.year_of(first), fails @ conditions.step_hours
    return Violation(
        kind=VIOLATION_KIND_OUTAGE,
        place=place,
        year=conditions.plan.sizing.operations[position].year,
        hours=hours,
        worst_step=first - conditions.years[position].start,
        size=fails @ conditions.yearly_hours / conditions.yearly_hours.sum(),
        description=(
            f"Outages that start in {hours:g} h are not ridden through by {place}, the first "
            f"{moment(conditions, first)}. As an island it {hindrance or 'runs short of power, stored energy or fuel'}."
        ),
    )
