"""The graph that is clustered, in an order that owes nothing to the numbering of the buses."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from gridcarve.arrays import Flags, Floats, Ints
from gridcarve.network.topology import Topology

_Neighbours = dict[int, dict[int, float]]


class Link(NamedTuple):
    a: int
    b: int
    distance: float


class Graph(NamedTuple):
    """Leaves are the sets of buses that no boundary may split. They and their links run outward from the sources."""

    leaf_of: Ints
    """For each bus; -1 where it belongs to no microgrid."""
    sizes: list[int]
    links: list[Link]


def members(topology: Topology) -> Flags:
    """The buses that belong to a microgrid."""
    return topology.supplied & ~topology.upstream


def rounded(value: float) -> float:
    """To ten digits, so that a change of base neither makes nor breaks a tie."""
    return float(f"{value:.9e}")


def unsplit(topology: Topology, switches_only: bool) -> Flags:
    """The branches that cannot be a boundary: those with no switch if one is needed, else those with no impedance."""
    inner = topology.closed & topology.within(members(topology))
    return inner & (~topology.has_switch if switches_only else topology.impedance_pu == 0)


def trunk_sections(topology: Topology, uncut: Flags, loaded: Flags) -> Flags:
    """`uncut`, and more: so that every section has a bus of the trunk to build on, and some load.

    Laterals and services stay with their trunk, and a stretch of trunk with no load joins the nearest that has some.
    """
    inner = topology.closed & topology.within(members(topology))
    uncut = uncut | (inner & ~topology.within(topology.trunk))
    section = topology.components(uncut)
    has_load = np.isin(section, section[loaded])
    branch_to, outward = topology.tree_from(np.flatnonzero(has_load), inner)
    entries = outward[np.unique(section[outward], return_index=True)[1]]
    uncut[branch_to[entries[~has_load[entries]]]] = True
    return uncut


def graph_of(topology: Topology, distance: Floats, uncut: Flags) -> Graph:
    """`distance` is between the ends of each branch. Buses joined without impedance are one node, and count once."""
    member = members(topology)
    inner = topology.closed & topology.within(member)
    solid = topology.impedance_pu == 0
    node, section = topology.components(uncut & solid), topology.components(uncut)

    neighbours: _Neighbours = {n: {} for n in node[member].tolist()}
    ends = node[topology.from_bus[inner]].tolist(), node[topology.to_bus[inner]].tolist()
    for a, b, length in zip(*ends, distance[inner].tolist(), strict=True):
        if a != b:
            neighbours[a][b] = neighbours[b][a] = rounded(length)
    position = _outward(topology, node, neighbours)

    section_of = dict(zip(node.tolist(), section.tolist(), strict=True))
    numbers: dict[int, int] = {}
    leaf = {n: numbers.setdefault(section_of[n], len(numbers)) for n in position}
    links = [
        Link(leaf[a], leaf[b], neighbours[a][b])
        for a in position
        for b in sorted(neighbours[a], key=position.__getitem__)
        if position[a] < position[b] and leaf[a] != leaf[b]
    ]
    return Graph(np.array([leaf.get(n, -1) for n in node.tolist()]), np.bincount(list(leaf.values())).tolist(), links)


def _outward(topology: Topology, node: Ints, neighbours: _Neighbours) -> dict[int, int]:
    """Each node's position: by layer, then by parent, then by all that lies beyond it. Ids part only mirror images."""
    crossing = topology.closed & (topology.upstream[topology.from_bus] | topology.upstream[topology.to_bus])
    fed = np.concatenate([topology.sources, topology.from_bus[crossing], topology.to_bus[crossing]])
    layers = _layers(neighbours.keys() & node[fed].tolist(), neighbours)
    shape = _shapes(layers, neighbours, np.bincount(node, topology.load_mva.real).tolist())
    ids = defaultdict(list)
    for n, bus in zip(node.tolist(), topology.bus_ids, strict=True):
        ids[n].append((len(bus), bus))

    position: dict[int, int] = {}
    for layer in layers:
        parents = {n: sorted((position[m], d) for m, d in neighbours[n].items() if m in position) for n in layer}
        for *_, n in sorted((parents[n], shape[n], min(ids[n]), n) for n in layer):
            position[n] = len(position)
    return position


def _layers(roots: set[int], neighbours: _Neighbours) -> list[set[int]]:
    layers, seen = [roots], set(roots)
    while layer := {m for n in layers[-1] for m in neighbours[n]} - seen:
        layers.append(layer)
        seen |= layer
    return layers


def _shapes(layers: list[set[int]], neighbours: _Neighbours, load_mw: list[float]) -> dict[int, int]:
    """A number for each node, equal within a layer only where the loads and distances beyond are alike."""
    shape: dict[int, int] = {}
    for layer in reversed(layers):
        # The second round tells nodes apart by their neighbours in the same layer, which loops give them.
        for _ in range(2):
            looks = {
                n: (-rounded(load_mw[n]), *sorted((shape.get(m, -1), m in layer, d) for m, d in neighbours[n].items()))
                for n in layer
            }
            numbers = {look: number for number, look in enumerate(sorted(set(looks.values())))}
            shape |= {n: numbers[look] for n, look in looks.items()}
    return shape
