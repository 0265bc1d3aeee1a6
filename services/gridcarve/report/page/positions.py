"""Where each bus is drawn: at its coordinates, or else on a tidy tree."""

from typing import NamedTuple

import numpy as np

from gridcarve.arrays import Floats
from gridcarve.network.topology import Topology


class Positions(NamedTuple):
    x: Floats
    y: Floats
    parent: list[int]
    """The bus before each on the way from a source, or -1."""
    is_tree: bool


def positions(topology: Topology) -> Positions:
    """Coordinates are used if most buses have them. A bus without any is drawn on its neighbour."""
    order, parent = _spanning_forest(topology)
    buses = topology.feeder.buses
    xy = np.array([(bus.x, bus.y) if bus.HasField("x") and bus.HasField("y") else (np.nan, np.nan) for bus in buses])
    known = np.isfinite(xy).all(axis=1)
    if 2 * known.sum() <= len(buses) or not np.ptp(xy[known], axis=0).any():
        return Positions(*_tidy_tree(order, parent), parent, is_tree=True)
    links = [(bus, parent[bus]) for bus in order if parent[bus] >= 0]
    for bus, neighbour in [(above, below) for below, above in reversed(links)] + links:
        if known[neighbour] and not known[bus]:
            xy[bus], known[bus] = xy[neighbour], True
    return Positions(xy[:, 0], xy[:, 1], parent, is_tree=False)


def _spanning_forest(topology: Topology) -> tuple[list[int], list[int]]:
    """The buses in breadth-first order from the sources, and the parent of each."""
    size = len(topology.bus_ids)
    neighbours: list[list[int]] = [[] for _ in range(size)]
    for a, b in zip(
        topology.from_bus[topology.closed].tolist(), topology.to_bus[topology.closed].tolist(), strict=True
    ):
        neighbours[a].append(b)
        neighbours[b].append(a)
    parent: dict[int, int] = {}
    for root in [*topology.sources.tolist(), *range(size)]:
        if root not in parent:
            parent[root], queue = -1, [root]
            for bus in queue:
                reached = {other: bus for other in neighbours[bus] if other not in parent}
                parent |= reached
                queue += reached
    return list(parent), [parent[bus] for bus in range(size)]


def _tidy_tree(order: list[int], parent: list[int]) -> tuple[Floats, Floats]:
    """A single-line diagram: the longest run goes straight on, and each lateral takes the first free row below.

    The farthest lateral is placed first, so no two cross.
    """
    depth, reach = [0] * len(order), [0] * len(order)
    children: list[list[int]] = [[] for _ in order]
    for bus in order:
        if parent[bus] >= 0:
            depth[bus] = depth[parent[bus]] + 1
            children[parent[bus]].append(bus)
    for bus in reversed(order):
        children[bus].sort(key=reach.__getitem__)
        reach[bus] = reach[children[bus][-1]] if children[bus] else depth[bus]
    row, free_row = np.zeros(len(order)), np.zeros(max(depth) + 1)
    waiting = [bus for bus in reversed(order) if parent[bus] < 0]
    while waiting:
        bus = waiting.pop()
        span = slice(max(0, depth[bus] - 1), reach[bus] + 1)
        row[bus] = free_row[span].max()
        free_row[span] = row[bus] + 1
        while children[bus]:
            *laterals, onward = children[bus]
            waiting += reversed(laterals)
            row[onward], bus = row[bus], onward
    return np.array(depth, dtype=float), -row
