import numpy as np
import pytest

from gridcarve.study.scenarios import noise
from gridcarve.v1.study_pb2 import Study

NOISY = Study(scenarios={"count": 5, "seed": 7})


def test_no_count_is_no_noise():
    assert np.array_equal(noise(Study(), 0, 0, 2, 5), np.ones((3, 2, 5)))


def test_factors_are_the_papers_clipped_gaussians():
    factors = noise(NOISY, 0, 0, 10, 50_000).reshape(3, -1)
    assert factors.mean(axis=1) == pytest.approx(1, abs=5e-4)
    assert factors.std(axis=1) == pytest.approx([0.05, 0.1, 0.1], rel=0.01)
    assert factors.min(axis=1) == pytest.approx([0.8, 0.7, 0.7])
    assert factors.max(axis=1) == pytest.approx([1.2, 1.3, 1.3])


def test_every_series_is_independent():
    reseeded = Study(scenarios={"count": 5, "seed": 8})
    draws = [noise(study, year, k, 2, 20_001) for study in (NOISY, reseeded) for year in (0, 1) for k in (0, 1)]
    series = np.reshape(draws, (-1, 20_001))
    correlation = np.corrcoef(np.vstack([series[:, 1:], series[:, :-1]]))
    assert abs(correlation - np.eye(len(correlation))).max() < 0.035


def test_a_draw_does_not_depend_on_what_else_is_drawn():
    more = Study(scenarios={"count": 500, "seed": 7})
    assert np.array_equal(noise(NOISY, 1, 3, [2, 0], 10), noise(more, 1, 3, 4, 30)[:, [2, 0], :10])
