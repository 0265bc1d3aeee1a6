import heapq

import numpy as np
import pytest
from scipy.cluster.hierarchy import cut_tree, linkage
from scipy.spatial.distance import squareform

from gridcarve.clustering import linkage as sparse
from gridcarve.clustering.graph import Link
from tests.clustering.cases import clustered, groups
from tests.feeders import random_feeder


def dense_tree(feeder):
    """The paper's Algorithm 1 to the letter: an N x N matrix with a large constant, in SciPy."""
    admittance = np.zeros((len(feeder.buses),) * 2, dtype=complex)
    for branch in feeder.branches:
        admittance[int(branch.from_bus) - 1, int(branch.to_bus) - 1] += 1 / complex(branch.r_pu, branch.x_pu)
    admittance = abs(admittance + admittance.T)
    distance = np.full(admittance.shape, 1e5 / admittance[admittance > 0].min())
    distance[admittance > 0] = 1 / admittance[admittance > 0]
    return linkage(squareform(distance, checks=False), "average")


@pytest.mark.parametrize("loops", [0, 12])
@pytest.mark.parametrize("seed", range(15))
def test_every_merge_is_that_of_scipys_dense_average_linkage(seed, loops):
    feeder = random_feeder(10 + 4 * seed, seed, loops)
    tree = clustered(feeder).clustering
    ours = [{int(bus) - 1 for bus in leaf.buses} for leaf in tree.leaves]
    theirs = [{bus} for bus in range(len(feeder.buses))]
    for merge, (left, right, *_) in zip(tree.merges, dense_tree(feeder), strict=True):
        ours.append(ours[merge.left] | ours[merge.right])
        theirs.append(theirs[int(left)] | theirs[int(right)])
        assert ours[-1] == theirs[-1]


@pytest.mark.parametrize("count", [1, 2, 5, 17, 40])
def test_the_microgrids_are_scipys_cut(count):
    feeder = random_feeder(40, seed=count)
    label = cut_tree(dense_tree(feeder), count)[:, 0]
    expected = {frozenset(str(bus + 1) for bus in np.flatnonzero(label == c)) for c in range(count)}
    assert set(map(frozenset, groups(clustered(feeder, microgrids=count)))) == expected


def test_a_merge_records_bus_pairs_per_link_and_the_mean_distance():
    ring = [Link(0, 1, 1.0), Link(2, 3, 2.0), Link(1, 2, 3.0), Link(0, 3, 5.0)]
    merges = sparse.average_linkage([1, 1, 1, 1], ring)
    assert [(m.left, m.right, m.height, m.distance_pu) for m in merges] == [(0, 1, 1, 1), (2, 3, 1, 2), (4, 5, 2, 4)]


@pytest.mark.parametrize(
    "parent",
    [lambda i: 0, lambda i: i - 1, lambda i: 0 if i % 2 else i - 1, lambda i: i % 30 if i >= 30 else 0],
    ids=["star", "chain", "spider", "stars"],
)
def test_the_work_grows_in_proportion_to_the_buses(parent, monkeypatch):
    pushes = []
    monkeypatch.setattr(sparse, "heappush", lambda heap, item: (pushes.append(1), heapq.heappush(heap, item)))
    buses, rng = 10_000, np.random.default_rng(0)
    merges = sparse.average_linkage([1] * buses, [Link(parent(i), i, rng.random()) for i in range(1, buses)])
    assert len(merges) == buses - 1
    assert len(pushes) < 10 * buses
