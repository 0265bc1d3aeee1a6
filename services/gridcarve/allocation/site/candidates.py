"""What each microgrid has to place, and where it may go [43]."""

from dataclasses import replace
from itertools import product

import numpy as np

from gridcarve.allocation.island import Island
from gridcarve.allocation.limits import LimitKind, limit_ids
from gridcarve.allocation.site.installed import apart_from_installed
from gridcarve.allocation.site.resource import Resource
from gridcarve.allocation.verify.bare import Bare
from gridcarve.arrays import Flags, Floats, Ints
from gridcarve.errors import InfeasibleError
from gridcarve.model.installed import Installed, installed_units
from gridcarve.model.kinds import BATTERY, KINDS, Kind
from gridcarve.model.purchase import SIZE
from gridcarve.model.sites import SHARE_ROUNDING, allowed_sites, greatest_shares
from gridcarve.model.sizes import columns_of, stated_bounds
from gridcarve.network.connections import SITE
from gridcarve.network.topology import CONSTANT, Topology
from gridcarve.v1.allocation_pb2 import SITE_BUSES_ANY

_MOST_CANDIDATES = 480
_CANDIDATES_PER_MICROGRID = (16, 100)
_HALVINGS = 12
_JUST_UNDER = 0.999
"""So that rounding does not decide whether equal loads reach a quota."""
# Even a load of unity power factor leaves the lines' own reactive power, and voltage, to be seen to.
_LEAST_REACTIVE_SHARE = 0.1


def resources(island: Island) -> list[Resource]:
    conditions, found = island.conditions, []
    shortlist = _shortlist(island)
    installed = installed_units(conditions.study, conditions.plan.clustering)
    for microgrid, kind in product(map(int, island.microgrids), KINDS):
        own = [unit for unit in installed if (unit.microgrid, unit.kind) == (microgrid, kind)]
        whole = _unsited(island, microgrid, kind, own)
        if not whole.sizes.any():
            continue
        for resource in apart_from_installed(conditions, whole, own) if own else [whole]:
            if not resource.installed.any():
                buses, caps, most_sites = _candidates(island, microgrid, kind, resource.sizes, shortlist)
                resource = replace(resource, buses=buses, caps=caps, most_sites=most_sites)
            if len(resource.buses):
                found.append(resource)
            elif not kind.is_reactive:
                name = conditions.plan.sizing.microgrids[microgrid].name
                raise InfeasibleError(f"{name} has no bus that may take its {kind.name}. Allow one under allocation.")
    return found


def added_resource(island: Island, microgrid: int, kind: Kind, sizes: Floats) -> Resource | None:
    """One unit that normal operation does not use, if the study allows any of its kind here."""
    conditions = island.conditions
    upper = stated_bounds(conditions.study, [own.name for own in conditions.plan.clustering.microgrids]).upper
    if (purchase := conditions.purchases[kind]).has_rules:
        sizes = purchase.at_least(sizes)
    buses, caps, _ = _candidates(island, microgrid, kind, sizes, _shortlist(island))
    has_room = greatest_shares(caps, sizes) >= 1
    if not (kind.is_offered(conditions.study) and upper[microgrid, columns_of(kind)].all() and has_room.any()):
        return None
    idle, always = np.zeros(conditions.steps), np.ones(conditions.steps)
    level_mwh = conditions.study.battery.soc_max * sizes[SIZE] * always * (kind is BATTERY)
    return Resource(kind, microgrid, sizes, idle, level_mwh, always, buses[has_room], caps[has_room], 1, is_added=True)


def _unsited(island: Island, microgrid: int, kind: Kind, own: list[Installed]) -> Resource:
    """All of a kind that a microgrid has, as yet with no candidates."""
    conditions = island.conditions
    if kind.is_reactive:
        output = _reactive_demand_mvar(island, microgrid)
        sizes = np.full(2, abs(output).max())
    else:
        output = conditions.sized(kind.output_field, microgrid)
        sized = conditions.plan.sizing.microgrids[microgrid].capacity
        sizes = np.array([getattr(sized, field) for field in (kind.size_field, kind.power_field)])
        sizes += np.sum([unit.sizes for unit in own], axis=0)
    level_mwh = conditions.sized("soc_mwh", microgrid) * (kind is BATTERY)
    profile_pu = conditions.profiles_pu.get(kind.name, conditions.profiles_pu[CONSTANT])[microgrid]
    return Resource(kind, microgrid, sizes, output, level_mwh, profile_pu, np.zeros(0, np.int64), np.zeros((0, 2)), 0)


def suited_to_bare_feeder(island: Island, found: list[Resource], bare: Bare) -> list[Resource]:
    """On a feeder with phases, drop the candidates that its voltages with nothing installed speak against.

    On the grid, a bus whose voltage is too high already, as right behind a regulator, is no place for a unit.
    A compensator may stand beyond a step-down transformer, but only if a customer there is at risk: nothing on the
    trunk can mend that voltage without spoiling the trunk's own.
    """
    conditions, topology, kept = island.conditions, island.topology, []
    if not topology.has_phases:
        return found
    table = conditions.network.connections

    def buses_beyond(kind: LimitKind, connections: Ints) -> Flags:
        is_beyond = bare.worst_with_play[limit_ids(conditions, kind, connections)] > 0
        return np.isin(range(len(topology.bus_ids)), table.bus[connections[is_beyond]])

    customers = island.customers
    at_risk = buses_beyond(LimitKind.LOW_VOLTAGE, customers) | buses_beyond(LimitKind.HIGH_VOLTAGE, customers)
    too_high = buses_beyond(LimitKind.HIGH_VOLTAGE, table.at(SITE, island.buses))
    needs_support = _stepped_down_to_risk(topology, at_risk)
    for resource in found:
        if resource.installed.any():
            kept.append(resource)
            continue
        microgrid = conditions.plan.clustering.microgrids[resource.microgrid]
        sites = allowed_sites(conditions.study, topology, microgrid, resource.kind)
        own = np.isin(resource.buses, topology.indices(sites.buses)) | needs_support[resource.buses]
        better = own & ~too_high[resource.buses]
        if island.on_grid and not sites.fixed and (resource.greatest_shares[better] >= 1).any():
            own = better
        if own.any():
            most_sites = min(resource.most_sites, int(own.sum()))
            kept.append(replace(resource, buses=resource.buses[own], caps=resource.caps[own], most_sites=most_sites))
    return kept


def _stepped_down_to_risk(topology: Topology, at_risk: Flags) -> Flags:
    """The stepped-down buses of each level that feeds a bus at risk."""
    level = topology.components(topology.closed & ~topology.changes_level)
    branch_to, outward = topology.tree_from(np.flatnonzero(topology.trunk), topology.closed)
    feeds_risk = at_risk.copy()
    for bus in outward[branch_to[outward] >= 0][::-1].tolist():
        feeds_risk[topology.other_end(branch_to[bus], bus)] |= feeds_risk[bus]
    return topology.stepped_down & np.isin(level, level[feeds_risk])


def _reactive_demand_mvar(island: Island, microgrid: int) -> Floats:
    load_mva = island.microgrid_load_mva(microgrid)
    demand_mvar, least_mvar = load_mva.imag - island.charging_mvar(microgrid), _LEAST_REACTIVE_SHARE * np.abs(load_mva)
    return demand_mvar if abs(demand_mvar).max() > least_mvar.max() else least_mvar


def _candidates(island: Island, microgrid: int, kind: Kind, sizes: Floats, shortlist: Ints) -> tuple[Ints, Floats, int]:
    """The first allowed buses of the shortlist, and those that can take most; their caps; and how many may be used."""
    conditions, topology = island.conditions, island.topology
    named = [topology.bus_ids[bus] for bus in np.flatnonzero(topology.stepped_down & kind.is_reactive)]
    sites = allowed_sites(conditions.study, topology, conditions.plan.clustering.microgrids[microgrid], kind, named)
    caps = np.zeros((len(topology.bus_ids), 2))
    caps[topology.indices(sites.buses)] = sites.caps
    ordered = shortlist[caps[shortlist].all(axis=1)]
    roomiest = ordered[np.argsort(-greatest_shares(caps[ordered], sizes), kind="stable")]
    most = np.clip(_MOST_CANDIDATES // len(island.microgrids), *_CANDIDATES_PER_MICROGRID)
    buses = np.union1d(ordered[:most], roomiest[: sites.most])
    buses = buses[np.argsort(conditions.remoteness[buses])]
    most_sites = sites.most
    if (least := conditions.purchases[kind].least) and not kind.is_reactive:
        needed = 1 + (np.cumsum(greatest_shares(caps[roomiest], sizes)) < 1 - SHARE_ROUNDING).sum()
        most_sites = min(most_sites, int(max(needed, sizes[SIZE] / least + SHARE_ROUNDING)))
    return buses, caps[buses], most_sites


def _shortlist(island: Island) -> Ints:
    """The island's buses, in an order whose every beginning is spread evenly over the load, trunks first.

    Walking in from the leaves, a bus is taken when the load gathered since the last one reaches a quota.
    Halving the quota again and again gives the order.
    """
    conditions, topology = island.conditions, island.topology
    by_bus_mva = abs(conditions.loads.pattern_mva[:, island.load_groups])
    load_mva = by_bus_mva @ abs(island.load_levels).max(axis=1, initial=0)
    inner = topology.closed & topology.within(island.circuit.live)
    branch_to, outward = topology.tree_from(np.array([island.nearest_bus]), inner)
    parent = np.full(len(load_mva), -1)
    parent[outward[1:]] = topology.other_end(branch_to[outward[1:]], outward[1:])
    may_take = (
        topology.trunk
        | topology.stepped_down
        | (conditions.study.allocation.site_buses == SITE_BUSES_ANY)
        | (not topology.has_phases)
    )

    rank = np.full(len(load_mva), np.inf)
    inward = [(bus, int(parent[bus]), bool(may_take[bus])) for bus in outward[::-1].tolist()]
    for halving in reversed(range(_HALVINGS)):
        quota, gathered = _JUST_UNDER * load_mva.sum() / 2**halving, load_mva.tolist()
        for bus, above, is_candidate in inward:
            if is_candidate and gathered[bus] >= quota:
                rank[bus] = halving
            elif above >= 0:
                gathered[above] += gathered[bus]
    return island.buses[np.lexsort((conditions.remoteness[island.buses], rank[island.buses]))]
