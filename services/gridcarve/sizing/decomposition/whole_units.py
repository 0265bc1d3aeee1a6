"""From the cheapest design in any size to the cheapest that can be bought: outer approximation (Duran and Grossmann).

A choice says how many units each lot has, or for a lot without units, how many sites. See lots.py.

1. Round the continuous optimum up. That is the first choice.
2. Search for the other sizes that suit the choice, with the same master and its cuts. Stop if it cannot beat the best.
3. Solve the master with whole numbers. Its cost is a lower bound, and its solution is the next choice.
4. Go back to 2 until the bound has reached the best.
"""

import math
from contextlib import suppress

from gridcarve.arrays import Floats
from gridcarve.sizing.decomposition.search import Search
from gridcarve.sizing.lots import add_lots, buyable_total
from gridcarve.sizing.lp.solvers import by_highs
from gridcarve.sizing.stopwatch import Stopwatch

_MOST_CHOICES = 60
_MOST_NODES = 2000
# The sizes that a choice leaves free grow by these shares of themselves and of a typical size, until they serve.
_GROWTHS = 0, 1e-3, 0.03, 0.3, 3, math.inf
_NOTHING = 1e-8
"""Of a typical size."""
_QUICK = {"mip_heuristic_effort": 0.0, "mip_heuristic_run_feasibility_jump": False}
"""HiGHS's heuristics take longer than such a small tree does."""


def cheapest_buyable(search: Search, stopwatch: Stopwatch, gap: float) -> tuple[Floats, float]:
    """The decisions, and a bound on the cost of any that can be bought. The search has found the continuous ones."""
    choices = _Choices(search)
    best, bound = choices.rounded_up(search.best), search.lower_bound
    if not choices.lots:
        return best, bound
    point, cost, tried = best, math.inf, set[bytes]()
    for _ in range(_MOST_CHOICES):
        lower, upper, site_cost = choices.bounds_at(point)
        if (choice := lower.tobytes() + upper.tobytes()) in tried:
            break
        tried.add(choice)
        search.allow_more_steps()
        guesses = (point + growth * (point + search.typical) for growth in _GROWTHS)
        to_beat = cost - gap * abs(cost) if cost < math.inf else cost
        found, found_cost = search.cheapest_within(lower, upper, guesses, to_beat - site_cost, gap)
        if found_cost + site_cost < cost:
            best, cost = found, found_cost + site_cost
        if not search.in_time() or not (following := choices.cheapest(stopwatch)):
            break
        point, bound = following[0], max(bound, following[1])
        if cost < math.inf and cost - bound <= gap * abs(cost):
            break
    if cost < math.inf and search.in_time():
        lower, upper, site_cost = choices.bounds_at(best)
        search.allow_more_steps()
        best, _ = search.without_slivers(best, cost - site_cost, min(bound, cost) - site_cost, lower, upper, gap)
    return best, bound


class _Choices:
    def __init__(self, search: Search) -> None:
        self._search, self._decisions = search, search.decisions
        self.lots = {position: entry.lot for position, entry in enumerate(search.decisions.entries) if entry.lot}
        """By their position among the decisions."""

    def rounded_up(self, point: Floats) -> Floats:
        point = point.copy()
        for at, lot in self.lots.items():
            is_built = point[at] - lot.installed > _NOTHING * self._search.typical[at]
            point[at] = buyable_total(lot, point[at]) if is_built else lot.installed
        return point

    def bounds_at(self, point: Floats) -> tuple[Floats, Floats, float]:
        """The decisions that make the same choice as this buyable point, and what its sites cost."""
        lower, upper, site_costs = self._decisions.lower.copy(), self._decisions.upper.copy(), {}
        for at, lot in self.lots.items():
            if is_built := point[at] > lot.installed:
                site_costs[lot.site] = lot.site_cost * lot.sites_for(point[at])
            if is_built and not lot.purchase.unit:
                lower[at] = max(lower[at], lot.installed + lot.purchase.least)
                if len(lot.room):
                    upper[at] = min(upper[at], lot.installed + lot.room[lot.sites_for(point[at]) - 1])
            else:
                lower[at] = upper[at] = point[at]
        return lower, upper, sum(site_costs.values())

    def cheapest(self, stopwatch: Stopwatch) -> tuple[Floats, float] | None:
        """The buyable point that the cuts take for the cheapest, and their bound."""
        search, decisions = self._search, self._decisions
        program, sizes = search.master.as_program(decisions.lower, decisions.upper)
        totals, most = [sizes[[at]] for at in self.lots], decisions.upper[list(self.lots)]
        add_lots(program, list(self.lots.values()), totals, most, search.scale_cost)
        with suppress(TimeoutError):
            if found := by_highs(program.matrices(), stopwatch, mip_max_nodes=_MOST_NODES, **_QUICK):
                return self.rounded_up(sizes.at(found.values)), found.cost * search.scale_cost
        return None
