"""Stage I: divide the feeder into connected microgrids (the paper's Algorithm 1)."""

import copy
import re
from collections.abc import Iterator

import numpy as np

from gridcarve.arrays import Flags, Ints
from gridcarve.clustering import distance
from gridcarve.clustering.count import feasible_count, suggested_count
from gridcarve.clustering.graph import graph_of, members
from gridcarve.clustering.linkage import average_linkage, cut
from gridcarve.clustering.partition import own_partition
from gridcarve.errors import Fault
from gridcarve.network.topology import Topology
from gridcarve.stage import Progress
from gridcarve.study.keys import with_defaults
from gridcarve.study.wording import listed, refuse, year_paths
from gridcarve.v1.clustering_pb2 import DISTANCE_VOLTAGE_SENSITIVITY, Clustering, Leaf, Microgrid
from gridcarve.v1.plan_pb2 import Plan
from gridcarve.v1.study_pb2 import MODE_GRID, MODE_ISLANDED, Study


def cluster(study: Study, plan: Plan, progress: Progress) -> Plan:
    complete, topology = with_defaults(study), Topology(study.feeder)
    settings = complete.clustering
    progress("measuring the feeder")
    by_sensitivity = settings.distance == DISTANCE_VOLTAGE_SENSITIVITY
    distances = distance.voltage_sensitivity(topology, progress) if by_sensitivity else distance.impedance(topology)
    graph = graph_of(topology, distances, settings.switches_only)
    progress("merging buses")
    merges, leaves = average_linkage(graph.sizes, graph.links), len(graph.sizes)

    warnings: list[str] = []
    if settings.partition:
        names, owner = [part.name for part in settings.partition], own_partition(study, topology)
    else:
        given, islands = study.clustering.HasField("microgrids"), leaves - len(merges)
        count, warnings = feasible_count(settings.microgrids, given, leaves, islands, settings.switches_only)
        names = [f"MG{number + 1}" for number in range(count)]
        owner = np.array([*cut(leaves, merges, count), -1])[graph.leaf_of]
    refuse(study, _unknown_names(study, names))

    progress("describing the microgrids")
    loaded = _loaded(study, topology)
    suggested, reason = suggested_count(merges, np.isin(np.arange(leaves), graph.leaf_of[loaded]).tolist())
    unsupplied, upstream = _bus_lists(topology, np.select([~topology.supplied, topology.upstream], [0, 1], -1), 2)
    clustering = Clustering(
        microgrids=_microgrids(topology, names, owner, complete.mode),
        leaves=[Leaf(buses=buses) for buses in _bus_lists(topology, graph.leaf_of, leaves)],
        merges=merges,
        suggested_microgrids=suggested,
        suggestion_reason=reason,
        unsupplied_buses=unsupplied,
        unsupplied_load_mw=topology.load_mva[~topology.supplied].real.sum(),
        upstream_buses=upstream,
    )
    result = copy.deepcopy(plan)
    result.clustering.CopyFrom(clustering)
    result.warnings.extend([*warnings, *_warnings(clustering, owner[loaded])])
    return result


def _microgrids(topology: Topology, names: list[str], owner: Ints, mode: int) -> list[Microgrid]:
    island = _islands(topology, owner, mode)
    numbers: dict[int, int] = {}
    microgrids = []
    for name, buses in zip(names, _bus_lists(topology, owner, len(names)), strict=True):
        at = topology.indices(buses)
        load_mva, number = topology.load_mva[at].sum(), numbers.setdefault(island[at[0]], len(numbers))
        microgrids.append(
            Microgrid(name=name, buses=buses, load_mw=load_mva.real, load_mvar=load_mva.imag, island=number)
        )
    ends = np.column_stack([owner[topology.from_bus], owner[topology.to_bus]])
    for branch in np.flatnonzero(topology.closed & (ends[:, 0] != ends[:, 1])):
        for side in ends[branch][ends[branch] >= 0]:
            microgrids[side].boundary_branches.append(topology.feeder.branches[branch].id)
    for microgrid in microgrids:
        microgrid.boundary_branches.sort(key=_natural)
    return microgrids


def _islands(topology: Topology, owner: Ints, mode: int) -> Ints:
    """A label for each bus, shared by those that can exchange power."""
    if mode == MODE_ISLANDED:
        return owner
    live = topology.supplied if mode == MODE_GRID else members(topology)
    return topology.components(topology.closed & topology.within(live))


def _bus_lists(topology: Topology, group: Ints, groups: int) -> list[list[str]]:
    lists: list[list[str]] = [[] for _ in range(groups)]
    for bus in np.flatnonzero(group >= 0):
        lists[group[bus]].append(topology.bus_ids[bus])
    return [sorted(buses, key=_natural) for buses in lists]


def _natural(name: str) -> tuple[str, str]:
    """Sorts 9 before 10."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), name), name


def _loaded(study: Study, topology: Topology) -> Flags:
    loaded = topology.load_mva != 0
    loaded[topology.indices(own.bus for year in study.years for own in year.own_loads if own.HasField("bus"))] = True
    return loaded


def _unknown_names(study: Study, names: list[str]) -> Iterator[Fault]:
    uses = [(f"sizing.limits[{i}]", limit.microgrid) for i, limit in enumerate(study.sizing.limits)]
    for path, year in year_paths(study):
        uses += [(f"{path}.own_loads[{i}]", own.microgrid) for i, own in enumerate(year.own_loads)]
    known = {"", *names}
    for place, name in uses:
        if name not in known:
            yield Fault(f"{place}.microgrid", f'there is no microgrid "{name}". Name one of {listed(names)}.')


def _warnings(clustering: Clustering, loaded_microgrids: Ints) -> Iterator[str]:
    if clustering.unsupplied_buses:
        yield (
            f"No closed path joins bus {listed(clustering.unsupplied_buses)} to a source, so "
            f"{clustering.unsupplied_load_mw * 1000:,.6g} kW of load is unsupplied and left out of the plan."
        )
    loaded = set(loaded_microgrids.tolist())
    if idle := [microgrid.name for i, microgrid in enumerate(clustering.microgrids) if i not in loaded]:
        yield f"There is no load in microgrid {listed(idle)}, so no equipment is planned there."
