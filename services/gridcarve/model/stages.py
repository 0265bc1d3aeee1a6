"""A load that grows, as a few stages of the project. Each is planned in full, with the same equipment.

The costs of any other year lie between those of the stages on either side of it, in proportion to its load.
"""

import numpy as np

from gridcarve.arrays import Floats, Ints
from gridcarve.model.finance import year_shares
from gridcarve.v1.economics_pb2 import Costs

MOST_STAGES = 3


def stage_years(costs: Costs) -> Ints:
    """The project's first, middle and last year. Without growth one stage stands for all."""
    last = len(year_shares(costs)) if costs.load_growth else 1
    return np.unique(np.linspace(1, last, MOST_STAGES).astype(np.int64))


def load_factors(costs: Costs, years: Ints) -> Floats:
    """On today's load."""
    return (1 + costs.load_growth) ** years.astype(float)


def stage_shares(costs: Costs) -> Floats:
    """Shape (stages, years of the project): how far each stage stands for each year."""
    years, rising = np.arange(1, len(year_shares(costs)) + 1), np.sign(costs.load_growth)
    at_stages, in_years = (rising * load_factors(costs, own) for own in (stage_years(costs), years))
    return np.array([np.interp(in_years, at_stages, is_stage) for is_stage in np.eye(len(at_stages))])
