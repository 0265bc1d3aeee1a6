import itertools

import numpy as np
import pytest

from gridcarve.network.topology import Topology
from gridcarve.report.page.positions import positions
from tests.feeders import random_feeder


@pytest.mark.parametrize("seed", range(8))
def test_no_line_of_the_tree_runs_through_another_bus(seed):
    topology = Topology(random_feeder(120, seed, loops=seed % 3))
    at = positions(topology)
    spots = {(x, y): bus for bus, (x, y) in enumerate(zip(at.x, at.y, strict=True))}
    assert at.is_tree and len(spots) == 120
    for bus, parent in enumerate(at.parent):
        if parent >= 0:
            assert at.x[bus] == at.x[parent] + 1 and at.y[bus] <= at.y[parent]
            passed = itertools.product([at.x[parent]], np.arange(at.y[bus], at.y[parent]))
            assert not spots.keys() & set(passed)


def test_a_very_long_feeder_needs_no_recursion():
    feeder = random_feeder(3000)
    for number, branch in enumerate(feeder.branches, 1):
        branch.from_bus = str(number)
    assert list(positions(Topology(feeder)).x) == list(range(3000))


def test_a_bus_without_coordinates_is_drawn_on_a_neighbour():
    feeder = random_feeder(20)
    for bus in feeder.buses[1:-3]:
        bus.x, bus.y = int(bus.id), 5
    at = positions(Topology(feeder))
    assert not at.is_tree and list(at.x[1:-3]) == list(range(2, 18)) and set(at.y) == {5}


def test_coordinates_that_are_all_alike_are_not_used():
    feeder = random_feeder(20)
    for bus in feeder.buses:
        bus.x = bus.y = 0
    assert positions(Topology(feeder)).is_tree
