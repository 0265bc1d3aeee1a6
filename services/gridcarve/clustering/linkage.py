"""Average linkage [2] on a sparse graph, with an infinite distance between buses that no branch joins.

In that limit the closest clusters are those with the fewest bus pairs per joining link, |A| |B| / e,
and among them those whose links are shortest on average.
"""

from collections.abc import Iterator, Sequence
from heapq import heappop, heappush
from typing import NamedTuple

from gridcarve.clustering.graph import Link, rounded
from gridcarve.v1.clustering_pb2 import Merge


def average_linkage(sizes: Sequence[int], links: Sequence[Link]) -> list[Merge]:
    """Merge until no link is left. Of two merges that tie, the one with the earlier link comes first."""
    forest = _Forest(sizes)
    for rank, link in enumerate(links):
        forest.connect(link.a, link.b, _Border(1, link.distance, rank))
    return list(forest.merges())


def cut(leaves: int, merges: Sequence[Merge], clusters: int) -> list[int]:
    """Each leaf's cluster when this many remain. Clusters are numbered in the order of their first leaves."""
    made = leaves - clusters
    top = list(range(leaves + made))
    for i in reversed(range(made)):
        top[merges[i].left] = top[merges[i].right] = top[leaves + i]
    numbers: dict[int, int] = {}
    return [numbers.setdefault(cluster, len(numbers)) for cluster in top[:leaves]]


class _Border(NamedTuple):
    """All the links between two clusters."""

    links: int
    total_distance: float
    rank: int

    def joined(self, other: "_Border") -> "_Border":
        return _Border(self.links + other.links, self.total_distance + other.total_distance, min(self.rank, other.rank))


class _Offer(NamedTuple):
    """A neighbour as one cluster saw it. Offers sort alike whatever that cluster's own size."""

    buses_per_link: float
    distance: float
    rank: int
    neighbour: int
    neighbour_size: int
    border: _Border


_Priority = tuple[float, float, int]


class _Forest:
    """The larger side of each border keeps the offer, and only a cluster's best offer waits in the common queue.

    So a hub that swallows its neighbours one by one does not reprice all the others each time.
    An offer only gets worse as its neighbour grows, and is corrected when it reaches the front.
    """

    def __init__(self, sizes: Sequence[int]) -> None:
        self._size = list(sizes)
        self._borders: list[dict[int, _Border]] = [{} for _ in sizes]
        self._offers: list[list[_Offer]] = [[] for _ in sizes]
        self._queue: list[tuple[_Priority, int]] = []
        self._queued: dict[int, _Priority] = {}

    def connect(self, a: int, b: int, border: _Border) -> None:
        if b in self._borders[a]:
            border = border.joined(self._borders[a][b])
        self._borders[a][b] = self._borders[b][a] = border
        self._offer(a, b)

    def merges(self) -> Iterator[Merge]:
        label = list(range(len(self._size)))
        made = len(label)
        while self._queue:
            priority, cluster = heappop(self._queue)
            if self._queued.get(cluster) != priority:
                continue
            del self._queued[cluster]
            offer = heappop(self._offers[cluster])
            if self._borders[cluster].get(offer.neighbour) is offer.border:
                if self._size[offer.neighbour] == offer.neighbour_size:
                    left, right = sorted((label[cluster], label[offer.neighbour]))
                    yield Merge(left=left, right=right, height=priority[0], distance_pu=offer.distance)
                    cluster = self._merge(cluster, offer.neighbour)
                    label[cluster], made = made, made + 1
                else:
                    self._offer(cluster, offer.neighbour)
            self._enqueue(cluster)

    def _merge(self, a: int, b: int) -> int:
        gone, kept = sorted((a, b), key=lambda cluster: len(self._borders[cluster]))
        self._size[kept] += self._size[gone]
        self._queued.pop(gone, None)
        for neighbour, border in self._borders[gone].items():
            del self._borders[neighbour][gone]
            if neighbour != kept:
                self.connect(kept, neighbour, border)
        return kept

    def _offer(self, a: int, b: int) -> None:
        small, large = sorted((a, b), key=self._size.__getitem__)
        border, size = self._borders[a][b], self._size[small]
        distance = rounded(border.total_distance / border.links)
        heappush(self._offers[large], _Offer(size / border.links, distance, border.rank, small, size, border))
        self._enqueue(large)

    def _enqueue(self, cluster: int) -> None:
        if not self._offers[cluster]:
            return
        best = self._offers[cluster][0]
        priority = (self._size[cluster] * best.neighbour_size / best.border.links, best.distance, best.rank)
        if self._queued.get(cluster) != priority:
            self._queued[cluster] = priority
            heappush(self._queue, (priority, cluster))
