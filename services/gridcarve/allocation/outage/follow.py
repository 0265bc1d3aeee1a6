"""One outage from its start to its end under AC power flow, with each battery at its own level."""

from typing import NamedTuple

import numpy as np

from gridcarve.allocation.outage.island_flows import FLAT_OUT, IslandFlows, Solved
from gridcarve.arrays import Complexes, Floats, Ints, fill
from gridcarve.model.battery import discharge_mw, stored_mw
from gridcarve.model.outage import fuel_store_mwh
from gridcarve.model.outage_energy import thriftiest_levels
from gridcarve.model.purchase import POWER, SIZE
from gridcarve.stage import quiet
from gridcarve.v1.operation_pb2 import Operation

_PASSES = 6
_TOLERANCE = 1e-4
"""Of the island's whole power, and of an hour of it."""


class Followed(NamedTuple):
    flows: IslandFlows
    """For the outage's steps."""
    output: Floats
    """Shape (the fleet's rows, steps)."""
    power_mva: Complexes
    """Shape (placed units, steps)."""
    soc_mwh: Floats
    """Shape (batteries, steps)."""
    solved: Solved
    fuel_mwh: float
    holds: bool


def follow(whole_year: IslandFlows, steps: Ints, sizes: Floats, built: Floats, first_soc_mwh: Floats) -> Followed:
    """The island is run as if it had `sizes`, and judged by those that are `built`.

    The dispatch and the losses are found in turn until they agree. The generators run no more than they must.
    """
    flows, fleet, battery = whole_year.only(steps), whole_year.fleet, whole_year.battery
    step_hours = float(flows.island.conditions.step_hours[steps[0]])
    empty_mwh, full_mwh = (share * built[fleet.is_battery, SIZE] for share in (battery.soc_min, battery.soc_max))
    first_mwh = pooled_level_mwh(flows, sizes, (first_soc_mwh - empty_mwh)[:, None])[0]
    for _ in range(_PASSES):
        able = flows.capability(sizes)
        pooled_mwh = thriftiest_levels(flows.falls(able, slice(None)), first_mwh, flows.usable_mwh(sizes), battery)
        battery_mw, soc_mwh = np.empty((len(full_mwh), len(steps))), first_soc_mwh
        for step, rise_mwh in enumerate(np.diff(pooled_mwh, prepend=first_mwh)):
            before_mwh, soc_mwh = soc_mwh, np.minimum(soc_mwh + able.battery_shares * rise_mwh, full_mwh)
            battery_mw[:, step] = discharge_mw((before_mwh - soc_mwh) / step_hours, battery)
        output = flows.dispatch(able, battery_mw, FLAT_OUT)
        solved = flows.solve(output, quiet)
        flows.loss_mw[:], flows.mvar[:], flows.unbalance_mva[:] = solved.loss_mw, solved.mvar, solved.unbalance_mva

    power_mva = np.array([fleet.power_mva(unit, output) for unit in range(len(fleet.placed))])
    power_mva[fleet.forming_unit] += solved.slack_mva
    placed = slice(len(fleet.placed))
    rises_mwh = step_hours * stored_mw(-power_mva.real[fleet.is_battery[placed]], battery)
    soc_mwh = first_soc_mwh[:, None] + rises_mwh.cumsum(axis=1)
    fuel_mwh = step_hours * power_mva.real[fleet.is_fuelled[placed]].sum()
    loading_mva = abs(power_mva)
    loading_mva[fleet.forming_unit] += solved.unbalance_mva
    short = max(
        (loading_mva - built[placed, POWER, None]).max(),
        (empty_mwh[:, None] - soc_mwh).max(initial=0),
        fuel_mwh - fuel_store_mwh(flows.island.conditions.study, len(flows.island.microgrids)),
    )
    holds = short <= _TOLERANCE * flows.island.scale_mva and not solved.excess.any()
    return Followed(flows, output, power_mva, soc_mwh, solved, fuel_mwh, bool(holds))


def pooled_level_mwh(flows: IslandFlows, sizes: Floats, levels_mwh: Floats) -> Floats:
    """Of the batteries as one, from each one's above its lowest. As they keep their shares, the emptiest decides."""
    return (levels_mwh / flows.battery_shares(sizes)[:, None]).min(axis=0, initial=flows.usable_mwh(sizes))


def write(followed: Followed, operation: Operation) -> None:
    """Its sites, its existing generation, its voltages, and one balance for the whole island."""
    flows, fleet, solved = followed.flows, followed.flows.fleet, followed.solved
    conditions, steps = flows.island.conditions, flows.steps
    names = [own.name for own in conditions.plan.clustering.microgrids]
    soc_mwh = dict(zip(np.flatnonzero(fleet.is_battery).tolist(), followed.soc_mwh, strict=True))
    at_bus: dict[int, dict[str, Floats]] = {}
    balance = {"load_mw": flows.island.load_mva.real[steps], "loss_mw": solved.loss_mw}
    for number, (unit, power_mva) in enumerate(zip(fleet.placed, followed.power_mva, strict=True)):
        site = at_bus.setdefault(unit.bus, {"v_pu": solved.site_pu[number]})
        active = {unit.kind.output_field: power_mva.real} | ({"soc_mwh": soc_mwh[number]} if number in soc_mwh else {})
        for columns, added in ((site, active | {"var_mvar": power_mva.imag}), (balance, active)):
            columns.update({name: columns.get(name, 0) + values for name, values in added.items()})
    for bus, columns in sorted(at_bus.items()):
        fill(operation.sites.add(bus=conditions.topology.bus_ids[bus]), **columns)
    for existing, output_mw in zip(fleet.existing, followed.output[fleet.is_existing], strict=True):
        fill(operation.existing.add(microgrid=names[existing.microgrid], kind=existing.follows), p_mw=output_mw)

    free_units = np.flatnonzero(fleet.is_free).tolist()
    potential_mw = np.sum([fleet.potential_mw(fleet.sizes, unit, steps) for unit in free_units], axis=0)
    fill(
        operation.microgrids.add(name=", ".join(names[row] for row in sorted(flows.island.microgrids))),
        existing_mw=followed.output[fleet.is_existing].sum(axis=0),
        available_mw=fleet.available_mw(fleet.sizes, fleet.is_free, steps).sum(axis=0),
        curtailed_mw=potential_mw - followed.output[fleet.is_free].sum(axis=0),
        **balance,
    )
    fill(operation.after, v_min_pu=solved.lowest_pu, v_max_pu=solved.highest_pu, loss_mw=solved.loss_mw)
