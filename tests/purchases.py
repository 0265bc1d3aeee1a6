"""Seeded rules on what can be bought, and the check that a capacity keeps to them."""

import numpy as np
import pytest

from gridcarve.model.kinds import KINDS


def add_random_rules(study, seed, scale_mw):
    rng = np.random.default_rng([seed, 1])
    for kind in (kind for kind in KINDS if kind.is_offered(study)):
        keys, suffix = kind.keys(study), kind.unit.lower()
        rules = {
            f"unit_{suffix}": scale_mw * rng.choice([0.03, 0.1, 0.25]),
            f"min_site_{suffix}": scale_mw * rng.choice([0.05, 0.4]),
            "cost_per_site": scale_mw * rng.choice([1e4, 3e5]),
        }
        if kind.converter_field:
            rules["converter_ratio"] = rng.choice([0.25, 0.5] if kind.unit == "MWh" else [0.77, 1])
        for key, value in rules.items():
            if rng.random() < 0.45:
                setattr(keys, key, value)


def assert_buyable(study, capacity):
    for kind in KINDS:
        keys, suffix, size = kind.keys(study), kind.unit.lower(), getattr(capacity, kind.size_field)
        if unit := getattr(keys, f"unit_{suffix}"):
            assert size / unit == pytest.approx(round(size / unit), abs=1e-6), kind
        assert not size or size >= getattr(keys, f"min_site_{suffix}") * (1 - 1e-6), kind
        if kind.converter_field and keys.converter_ratio:
            assert getattr(capacity, kind.converter_field) == pytest.approx(keys.converter_ratio * size), kind
