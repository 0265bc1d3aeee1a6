from itertools import product

import numpy as np
import pytest

from gridcarve.model.kinds import BATTERY
from gridcarve.model.purchase import Purchase


@pytest.mark.parametrize("seed", range(30))
def test_a_split_among_all_leaves_the_widest_margin(seed):
    rng = np.random.default_rng(seed)
    least, weights = int(rng.integers(1, 3)), rng.uniform(0.01, 1, 3) ** 2
    units = int(rng.integers(3 * least, 16))
    purchase = Purchase(BATTERY, unit=0.1, least=0.1 * least, converter_ratio=0, cost_per_site=0)
    found = purchase.split_among_all(0.1 * units, weights, np.full(3, np.inf)) / 0.1
    splits = np.array([own for own in product(range(least, units), repeat=3) if sum(own) == units])
    assert found.round(9).tolist() in splits.tolist()
    assert (found / weights).min() == pytest.approx((splits / weights).min(axis=1).max())
