"""Small feeders with one oddity each, and ways to say the same feeder differently."""

import copy

import numpy as np

import gridcarve
from gridcarve.v1.feeder_pb2 import Feeder
from tests.feeders import random_year


def clustered(feeder, mode=None, **settings):
    study = gridcarve.Study(feeder=feeder, years=[random_year(24)], mode=mode, clustering=settings)
    return gridcarve.plan(study, until="clustering")


def groups(plan):
    return [set(microgrid.buses) for microgrid in plan.clustering.microgrids]


def feeder_of(*branches, sources=("1",), unloaded=()):
    """From (from_bus, to_bus, r_pu[, other fields]), with 0.1 MW at each bus but the sources and the `unloaded`."""
    feeder = Feeder(base_mva=1, sources=[{"bus": bus} for bus in sources])
    for a, b, r_pu, *other in branches:
        feeder.branches.add(**{"id": f"{a}-{b}", "from_bus": str(a), "to_bus": str(b), "r_pu": r_pu, **dict(*other)})
    for bus in dict.fromkeys(str(end) for branch in branches for end in branch[:2]):
        feeder.buses.add(id=bus, load_mw=0 if bus in (*sources, *unloaded) else 0.1)
    return feeder


def disguised(feeder, seed):
    """The feeder with other ids, rows, branch directions and base, and the old id of each new one."""
    rng, other = np.random.default_rng(seed), copy.deepcopy(feeder)
    new_id = {bus.id: f"b{n}" for bus, n in zip(feeder.buses, rng.permutation(len(feeder.buses)), strict=True)}
    factor = rng.choice([0.1, 3, 7, 100])
    other.base_mva *= factor
    for bus in other.buses:
        bus.id = new_id[bus.id]
    for item in (*other.sources, *other.generation):
        item.bus = new_id[item.bus]
    for branch in other.branches:
        branch.from_bus, branch.to_bus = new_id[branch.from_bus], new_id[branch.to_bus]
        if rng.random() < 0.5 and not branch.HasField("tap_ratio") and not branch.shift_degrees:
            branch.from_bus, branch.to_bus = branch.to_bus, branch.from_bus
        branch.r_pu *= factor
        branch.x_pu *= factor
    for rows in (other.buses, other.branches, other.sources):
        rows.sort(key=lambda _: rng.random())
    return other, {new: old for old, new in new_id.items()}
