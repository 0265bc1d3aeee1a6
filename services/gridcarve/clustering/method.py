"""Stage I: divide the feeder into connected microgrids (the paper's Algorithm 1)."""

import copy
import re
from collections.abc import Iterator
from itertools import islice

import numpy as np

from gridcarve.arrays import Flags, Floats, Ints
from gridcarve.clustering import distance
from gridcarve.clustering.balance import balanced_cut
from gridcarve.clustering.count import LeafWords, feasible_count, suggested_count
from gridcarve.clustering.graph import Graph, graph_of, members, trunk_sections, unsplit
from gridcarve.clustering.linkage import average_linkage, cut
from gridcarve.clustering.partition import own_partition
from gridcarve.clustering.screen import Boundaries, Screen
from gridcarve.errors import Fault
from gridcarve.network.topology import Topology
from gridcarve.reliability.fault_tree import FaultTree
from gridcarve.reliability.indices import Assessment, Stakes
from gridcarve.reliability.rivals import has_microgrids
from gridcarve.stage import Progress
from gridcarve.study.keys import with_defaults
from gridcarve.study.project import over_project
from gridcarve.study.validation.study_size import MAX_MICROGRID_STEPS
from gridcarve.study.wording import listed, named_microgrids, refuse
from gridcarve.v1.clustering_pb2 import (
    BALANCING_LOAD,
    CHOOSE_BY_COST,
    DISTANCE_VOLTAGE_SENSITIVITY,
    Clustering,
    ClusteringSettings,
    Leaf,
    Microgrid,
)
from gridcarve.v1.plan_pb2 import Plan, Rival
from gridcarve.v1.reliability_pb2 import ORIGIN_NO_MICROGRIDS, ORIGIN_PAPER, ORIGIN_SEARCH, Choice, Origin
from gridcarve.v1.study_pb2 import MODE_GRID, MODE_ISLANDED, Study

_NEARLY_ALL = 0.85
_SEARCHED = 4
"""So many of the screened partitions are planned in full."""


def cluster(study: Study, plan: Plan, progress: Progress) -> Plan:
    complete, topology = with_defaults(study), Topology(study.feeder)
    settings = complete.clustering
    progress("measuring the feeder")
    by_sensitivity = settings.distance == DISTANCE_VOLTAGE_SENSITIVITY
    distances = distance.voltage_sensitivity(topology, progress) if by_sensitivity else distance.impedance(topology)
    loaded = _loaded(study, topology)
    graph, warnings = _graph(study, topology, distances, loaded)
    progress("merging buses")
    merges, leaves = average_linkage(graph.sizes, graph.links), len(graph.sizes)

    if settings.partition:
        names, owner = [part.name for part in settings.partition], own_partition(study, topology)
    else:
        given, islands = study.clustering.HasField("microgrids"), leaves - len(merges)
        count, of_count = feasible_count(settings.microgrids, given, leaves, islands, _leaf_words(study, topology))
        warnings += of_count
        names = [f"MG{number + 1}" for number in range(count)]
        if settings.balance == BALANCING_LOAD:
            load_mw = np.bincount(graph.leaf_of + 1, np.maximum(topology.load_mva.real, 0), leaves + 1)[1:]
            clusters = balanced_cut(load_mw.tolist(), graph.links, count)
        else:
            clusters = cut(leaves, merges, count)
        owner = np.array([*clusters, -1])[graph.leaf_of]
    refuse(study, _unknown_names(study, names))

    progress("describing the microgrids")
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
    result = _with_clustering(plan, clustering, owner[loaded], warnings)
    result.warnings.extend(_lopsided(clustering, settings))
    if not study.HasField("reliability"):
        return result

    progress("following the faults")
    planned = over_project(study)
    tree, plans = FaultTree(topology, planned.reliability), [result]
    if settings.choose_by == CHOOSE_BY_COST:
        screen, plans = Screen(planned, tree, Stakes.of(planned, tree, clustering), progress), []
        for origin, own in _candidates(planned, screen, owner):
            clustering.ClearField("microgrids")
            clustering.microgrids.extend(_microgrids(topology, _names(own, origin), own, complete.mode))
            plans.append(result if origin == ORIGIN_PAPER else _with_clustering(plan, clustering, own[loaded], []))
            plans[-1].choice.CopyFrom(Choice(origin=origin, screened=screen.screened))
    for each in plans:
        each.reliability.CopyFrom(Assessment(planned, tree, each.clustering, has_microgrids(each)).before())
        each.warnings.extend(tree.warnings())
    plans[0].rivals.extend(Rival(plan=each) for each in plans[1:])
    return plans[0]


def _with_clustering(plan: Plan, clustering: Clustering, loaded_microgrids: Ints, warnings: list[str]) -> Plan:
    result = copy.deepcopy(plan)
    result.clustering.CopyFrom(clustering)
    result.warnings.extend([*warnings, *_warnings(clustering, loaded_microgrids)])
    return result


def _candidates(study: Study, screen: Screen, papers: Ints) -> list[tuple[Origin.ValueType, Ints]]:
    """Each bus's microgrid in the partitions that are to be planned in full, the likeliest first."""
    steps = sum(len(year.load.values) for year in study.years)
    most = min(study.clustering.max_microgrids, MAX_MICROGRID_STEPS // steps // (_SEARCHED + 2))
    found = [(ORIGIN_SEARCH, screen.owner(own)) for own in islice(screen.best_few(most), _SEARCHED)]
    is_papers = [len(set(zip(own, papers, strict=True))) == len(set(own)) == len(set(papers)) for _, own in found]
    at = is_papers.index(True) if any(is_papers) else len(found)
    found[at : at + 1] = [(ORIGIN_PAPER, papers)]
    return [*found, (ORIGIN_NO_MICROGRIDS, screen.owner(Boundaries()))]


def _names(owner: Ints, origin: Origin.ValueType) -> list[str]:
    numbers = range(1, owner.max() + 2)
    if origin != ORIGIN_NO_MICROGRIDS:
        return [f"MG{number}" for number in numbers]
    return [f"Feeder {number}" for number in numbers] if len(numbers) > 1 else ["Feeder"]


def _graph(study: Study, topology: Topology, distances: Floats, loaded: Flags) -> tuple[Graph, list[str]]:
    """On a feeder with phases, boundaries fall on the trunk, unless that gives fewer microgrids than were asked."""
    uncut = unsplit(topology, study.clustering.switches_only)
    if not topology.has_phases:
        return graph_of(topology, distances, uncut), []
    graph = graph_of(topology, distances, trunk_sections(topology, uncut, loaded & members(topology)))
    if study.clustering.microgrids <= len(graph.sizes):
        return graph, []
    sections = f"The three-phase trunk has only {len(graph.sizes)} sections with load"
    return graph_of(topology, distances, uncut), [f"{sections}, so some microgrids are laterals or have no load."]


def _leaf_words(study: Study, topology: Topology) -> LeafWords:
    if study.clustering.switches_only:
        return LeafWords("sections between switches", ", or turn off clustering.switches_only")
    is_trunk = topology.has_phases and not study.clustering.HasField("microgrids")
    return LeafWords("sections of the trunk that have load" if is_trunk else "buses that can be parted", "")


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
    for place, name in named_microgrids(study):
        if name not in names:
            yield Fault(place, f'there is no microgrid "{name}". Name one of {listed(names)}.')


def _warnings(clustering: Clustering, loaded_microgrids: Ints) -> Iterator[str]:
    if clustering.unsupplied_buses:
        yield (
            f"No closed path joins bus {listed(clustering.unsupplied_buses)} to a source, so "
            f"{clustering.unsupplied_load_mw * 1000:,.6g} kW of load is unsupplied and left out of the plan."
        )
    loaded = set(loaded_microgrids.tolist())
    if idle := [microgrid.name for i, microgrid in enumerate(clustering.microgrids) if i not in loaded]:
        yield f"There is no load in microgrid {listed(idle)}, so it gets only equipment that serves its neighbours."


def _lopsided(clustering: Clustering, settings: ClusteringSettings) -> Iterator[str]:
    total_mw = sum(max(microgrid.load_mw, 0) for microgrid in clustering.microgrids)
    largest = max(clustering.microgrids, key=lambda microgrid: microgrid.load_mw)
    loaded = sum(microgrid.load_mw > 0 for microgrid in clustering.microgrids)
    if loaded > 1 and largest.load_mw > _NEARLY_ALL * total_mw > 0 and not settings.partition:
        advice = "Set clustering.balance to load, for more equal microgrids."
        if settings.balance == BALANCING_LOAD:
            advice = "No boundary can part it further: it may hold other feeders' load, lumped at one bus."
        yield f"{largest.name} holds {largest.load_mw / total_mw:.0%} of the load. {advice}"
