"""Seeded studies that between them use every option that allocation meets."""

import numpy as np

from gridcarve.v1.study_pb2 import Study
from tests.feeders import random_feeder, random_year


def plain_study(mode, buses=20, seed=0, drop_pu=0.06, **keys):
    feeder = random_feeder(buses, seed, drop_pu=drop_pu)
    return Study(feeder=feeder, years=[random_year(96, seed)], mode=f"MODE_{mode.upper()}", **keys)


def random_study(seed):
    rng = np.random.default_rng(seed)

    def sometimes(chance=0.3):
        return rng.random() < chance

    load_mw, buses = rng.choice([0.05, 4, 40]), int(rng.integers(6, 120 if sometimes(0.2) else 40))
    study = Study(
        feeder=random_feeder(buses, seed, int(rng.integers(3)), load_mw, rng.uniform(0.02, 0.12)),
        years=[random_year(int(rng.choice([48, 100])), seed + i, f"year {i}") for i in range(1 + sometimes())],
        mode=["MODE_ISLANDED", "MODE_COOPERATIVE", "MODE_GRID"][seed % 3],
        clustering={"microgrids": int(rng.integers(1, 5))},
        allocation={"max_sites": int(rng.choice([1, 2, 2, 3]))},
    )
    if sometimes():
        study.years[0].step_minutes = 30
    if sometimes():
        study.generator.fuel_per_mwh = rng.uniform(100, 400)
    if sometimes(0.2):
        study.costs.unserved_per_mwh = rng.uniform(300, 2000)
    if sometimes():
        study.costs.curtailment_per_mwh = 10
    if sometimes(0.2):
        study.scenarios.count = 3
    if sometimes(0.4):
        study.grid.import_limit_mw = load_mw * rng.uniform(0.2, 0.8)
    if sometimes(0.4):
        study.grid.export_limit_mw, study.grid.export_per_mwh = load_mw * rng.uniform(0.2, 1), rng.uniform(0, 60)
    if sometimes():
        study.years[0].price.values.extend(rng.uniform(70, 400, len(study.years[0].load.values)))
    if sometimes(0.2):
        for kind in rng.integers(1, 4, 3):
            bus = str(rng.integers(2, buses + 1))
            study.feeder.generation.add(id=f"{bus} {kind}", bus=bus, kind=int(kind), p_mw=load_mw * rng.uniform(0, 0.5))
    if sometimes(0.2):
        study.battery.charge_efficiency, study.battery.soc_min = 0.95, 0.1
    return study
