"""Seeded feeders and years for property tests."""

import numpy as np

from gridcarve.v1.feeder_pb2 import Feeder
from gridcarve.v1.series_pb2 import Series, Year


def random_feeder(buses, seed=0, loops=0, load_mw=4.0, drop_pu=0.06):
    """A random tree fed at bus "1", with about `drop_pu` of voltage drop at its full load."""
    rng = np.random.default_rng(seed)
    parent = [0] + [int(rng.integers(max(0, i - 8) if rng.random() < 0.9 else 0, i)) for i in range(1, buses)]
    load = np.append(0, rng.uniform(0.2, 1, buses - 1))
    load *= load_mw / load.sum()
    resistance, carried, drop = rng.uniform(0.2, 1, buses), load.copy(), np.zeros(buses)
    for i in range(buses - 1, 0, -1):
        carried[parent[i]] += carried[i]
    for i in range(1, buses):
        drop[i] = drop[parent[i]] + 1.4 * resistance[i] * carried[i]
    resistance *= drop_pu / drop.max()

    feeder = Feeder(name=f"random {buses}", base_mva=1)
    feeder.sources.add(bus="1")
    for i in range(buses):
        feeder.buses.add(id=str(i + 1), base_kv=12.66, load_mw=load[i], load_mvar=load[i] * rng.uniform(0.2, 0.6))
    pairs = [(parent[i], i) for i in range(1, buses)] + [rng.choice(buses, 2, replace=False) for _ in range(loops)]
    for number, (a, b) in enumerate(pairs):
        r_pu = resistance[b]
        feeder.branches.add(
            id=f"line {number}", from_bus=str(a + 1), to_bus=str(b + 1), r_pu=r_pu, x_pu=r_pu * rng.uniform(0.5, 1.5)
        )
    return feeder


def random_year(steps=168, seed=0, name="year"):
    rng = np.random.default_rng(seed)
    hour = np.arange(steps) % 24
    load = 0.65 + 0.25 * np.sin((hour - 11) * np.pi / 12) + rng.uniform(-0.1, 0.1, steps)
    pv = np.maximum(0, np.sin((hour - 6) * np.pi / 12)) * np.repeat(rng.uniform(0.2, 1, steps // 24 + 1), 24)[:steps]
    wind = np.clip(0.3 + 0.1 * np.convolve(rng.normal(size=steps + 11), np.ones(12) / 2, "valid"), 0, 1)
    return Year(name=name, load=Series(values=load), pv=Series(values=pv.round(6)), wind=Series(values=wind))
