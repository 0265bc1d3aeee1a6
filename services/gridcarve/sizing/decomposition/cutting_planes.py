"""The default solver: a search for each island, and then one for its lots."""

import math

import numpy as np

from gridcarve.arrays import Floats
from gridcarve.model.economics import PROVEN_GAP
from gridcarve.sizing.decomposition.master import own_highs_threads
from gridcarve.sizing.decomposition.search import Search
from gridcarve.sizing.decomposition.shards import ShardPool
from gridcarve.sizing.decomposition.whole_units import cheapest_buyable
from gridcarve.sizing.problem import Found, LoadNotServedError

# Shares of the cost. The search takes half of what counts as proven, and dropping slivers may take half of the rest.
_GAP = PROVEN_GAP / 2
_ROUGH_GAP = 1e-3
# Under this many steps in all, tries cost so little that the search goes on to a finer gap.
_SHORT_STEPS, _SHORT_GAP = 5000, 1e-7


@own_highs_threads()
def cutting_planes(shards: ShardPool) -> Found:
    """Sizes that serve the load as far as pooled islands can tell, and a cost that no design undercuts."""
    problem, stopwatch = shards.problem, shards.stopwatch
    calm = shards.without_noise() if problem.noisy else None
    searches = [Search(shards, island) for island in range(len(problem.islands))]
    for island, search in enumerate(searches):
        if shortfall := search.start(_rough_sizes(Search(calm, island)) if calm else None):
            raise LoadNotServedError(problem, shortfall.scenario, problem.islands[island])
    sizes, lower_bound, continuous_bound = np.zeros_like(problem.bounds.lower), 0.0, 0.0
    gap = _SHORT_GAP if problem.scenario_count * problem.longest_steps < _SHORT_STEPS else _GAP
    for done, search in enumerate(searches):
        search.improve(gap, seconds=stopwatch.left_seconds / (len(searches) - done))
        best, bound = cheapest_buyable(search, stopwatch, _GAP)
        search.decisions.write(best, sizes)
        lower_bound += bound + search.decisions.constant_cost
        continuous_bound += search.lower_bound + search.decisions.constant_cost
    return Found(sizes, lower_bound, continuous_bound)


def _rough_sizes(search: Search) -> Floats | None:
    """The years without noise are quick to size, and end near the noisy optimum."""
    if search.start(None):
        return None
    search.improve(_ROUGH_GAP, seconds=math.inf)
    return search.sizes()
