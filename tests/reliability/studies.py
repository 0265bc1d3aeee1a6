"""Seeded radial feeders with switchgear, ties and failure rates."""

import numpy as np

from gridcarve.v1.study_pb2 import Study
from tests.feeders import random_feeder, random_year


def faulty_study(seed, buses=14, ties=2, steps=48, **keys):
    rng, feeder = np.random.default_rng(seed), random_feeder(buses, seed, loops=ties, drop_pu=0.03)
    for bus in feeder.buses:
        bus.customers = int(rng.integers(1, 200)) * (bus.load_mw > 0)
    for number, branch in enumerate(feeder.branches):
        branch.faults_per_year, branch.repair_hours = rng.uniform(0.02, 0.4), rng.choice([0.5, 3, 6.5, 12])
        branch.switchable, branch.clears_faults = rng.random(2) < [0.3, 0.15]
        branch.switch_bus = branch.to_bus if (branch.switchable or branch.clears_faults) and rng.random() < 0.3 else ""
        branch.open_at_from = branch.open_at_to = number >= buses - 1
    keys.setdefault("reliability", {})
    return Study(feeder=feeder, years=[random_year(steps, seed)], mode="MODE_GRID", **keys)
