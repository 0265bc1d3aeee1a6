"""Peak shaving: the caps on import with which a pooled island of given sizes is cheapest, in one scenario.

    minimise  price . billed peaks + the cost of energy under the caps,     billed peak >= share * cap

The cost of energy is convex in the caps, and one sweep of the year gives it with its slopes. Kelley's cutting planes
then find the caps. Months are tied together only by the battery's level between them, so each sweep gives a cut for
every month, in its caps and in those two levels. That takes about as many sweeps as one month alone would.

The small LP's duals weigh the sweeps, month by month. Their prices, mixed by those weights, are optimal for the whole.

Any prices give valid cuts, whatever the sizes. So those of an earlier search spare most of the sweeps.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from gridcarve.arrays import Floats, Ints
from gridcarve.compiled import add, kernel
from gridcarve.model.battery import Battery
from gridcarve.model.demand import DemandCharges
from gridcarve.model.merit_order import FIRST_FUELLED, FREE, IMPORT, SHED, UNSOLD
from gridcarve.sizing.decomposition.master import own_highs_threads, small_lp, solve_small_lp
from gridcarve.sizing.decomposition.offers import clear_market, storage_offers
from gridcarve.sizing.decomposition.sweep import storage_values
from gridcarve.sizing.terms.storage import converter_earning
from gridcarve.sizing.terms.term import PooledIsland, ShadowPrices

_GAP = 3e-7
"""Of what the island's peak would cost in demand charges."""
_MOST_SWEEPS = 200
_HINTS = 6
_JUST_UNDER = 1 - 1e-6


class Shaved(NamedTuple):
    """Costs are in MW-steps times prices."""

    caps_mw: Floats
    """In each step, as are the next two."""
    price: Floats
    value: Floats
    """Of stored energy."""
    least_cost: float
    """Of energy and demand together. No caps undercut it."""
    unresolved: float
    """What these caps cost beyond that."""


@own_highs_threads()
def shave_peaks(island: PooledIsland, charges: DemandCharges) -> Shaved:
    search, hints = _PeakSearch(island, charges), island.effort.hints
    tolerance = max(search.tolerance, island.effort.tolerance / island.scenario.period.yearly_hours)
    for prices in hints:
        search.learn(prices)
    tried = [] if hints else [(search.sweep(caps_mw), caps_mw) for caps_mw in search.first_caps_mw()]
    while True:
        caps_mw, least_cost = search.cheapest_caps_mw()
        cost, best_mw = min(tried, key=lambda own: own[0], default=(np.inf, caps_mw))
        if cost - least_cost <= tolerance or len(tried) == _MOST_SWEEPS:
            break
        caps_mw = np.maximum(caps_mw, search.least_caps_mw)
        tried.append((search.sweep(caps_mw), caps_mw))
    hints[:] = search.tightest()
    caps_mw = search.eased_mw(best_mw)[charges.peaks.group]
    return Shaved(caps_mw, *search.mixed(), least_cost, max(cost - least_cost, 0))


class _PeakSearch:
    """The LP has a cap for each group of steps, each billed peak, and for each month its last level and its cost."""

    def __init__(self, island: PooledIsland, charges: DemandCharges) -> None:
        self._island, self._peaks, self._period = island, charges.peaks, island.scenario.period
        self._per_mw = charges.per_mw_year / self._period.yearly_hours
        self._offered_mw, self._limit_mw = island.offered_mw.copy(), island.problem.grid_limits.import_mw
        self._scale_mw = float(island.offered_mw[SHED].max()) or island.problem.scale_mw(island.scenario.microgrids)
        self._scale_price = float(self._per_mw.max())
        self.tolerance = _GAP * self._scale_mw * self._per_mw.sum()

        assert self._period.prices.meter
        month = self._period.prices.meter.calendar.month
        self._edges = np.flatnonzero(np.diff(month, prepend=-1, append=-1))
        """Where each run of steps of one month begins, and where the last ends."""
        self._months = [slice(start, stop) for start, stop in pairwise(self._edges.tolist())]
        peak_count, group_count = self._peaks.shares.shape
        counts = group_count, peak_count, len(self._edges) - 1, len(self._edges) - 1
        self._caps, self._billed, self._levels, self._costs = np.split(np.arange(sum(counts)), np.cumsum(counts)[:-1])

        lower, upper, cost = np.zeros(sum(counts)), np.full(sum(counts), np.inf), np.zeros(sum(counts))
        upper[self._caps] = self._limit_mw
        lower[self._levels] = np.minimum(island.floor[self._edges[1:] - 1], island.usable_energy)
        upper[self._levels] = island.usable_energy
        lower[self._costs], cost[self._costs], cost[self._billed] = -np.inf, 1, self._per_mw / self._scale_price
        self._highs = small_lp(lower / self._scale_mw, upper / self._scale_mw, cost)

        peaks, groups = np.nonzero(self._peaks.shares)
        rows = np.zeros((len(peaks), len(cost)))
        rows[range(len(peaks)), self._billed[peaks]] = 1
        rows[range(len(peaks)), self._caps[groups]] = -self._peaks.shares[peaks, groups]
        self._require(rows, np.zeros(len(peaks)))
        self._first_cut = len(peaks)
        self._prices: list[ShadowPrices] = []
        self._least: list[Floats] = []
        self.least_caps_mw = self._least_caps_mw()

    def first_caps_mw(self) -> list[Floats]:
        return [np.full(len(self._caps), self._limit_mw), self.least_caps_mw]

    def _least_caps_mw(self) -> Floats:
        """Just less than will serve the load with the converter and the generators flat out."""
        offered_mw = self._offered_mw
        if self._island.problem.may_shed:
            return np.zeros(len(self._caps))
        unmet_mw = offered_mw[SHED] - offered_mw[FREE] - offered_mw[FIRST_FUELLED:SHED].sum(axis=0)
        return self._raised_mw(_JUST_UNDER * self._peaks.highest_mw(unmet_mw - self._island.converter_mw))

    def sweep(self, caps_mw: Floats) -> float:
        """The cost of these caps. It learns from the prices that they give."""
        island, order, battery = self._island, self._period.merit_order, self._island.problem.battery
        self._offered_mw[IMPORT] = caps_mw[self._peaks.group]
        offers = storage_offers(order, self._offered_mw, island.converter_mw, battery)
        value = storage_values(offers, island.usable_energy, island.floor)
        price, _ = clear_market(order.price_per_mwh, self._offered_mw, offers.margin, battery, value)
        constants, worth = self.learn(ShadowPrices(first_step=0, power=price, stored=value, in_money=True))
        last = self._edges[1:] - 1
        fall = value[last] - value[(last + 1) % len(value)]
        between_months = np.minimum(fall * island.floor[last], fall * island.usable_energy).sum()
        demand_cost = self._per_mw @ (self._peaks.shares * caps_mw).max(axis=1)
        return float(constants.sum() - (worth @ caps_mw).sum() + between_months + demand_cost)

    def learn(self, prices: ShadowPrices) -> tuple[Floats, Floats]:
        """Add each month's cut, and return their constants and the worth of import:

        cost >= constant - worth of import . caps + last value * last level - first value * the level before
        """
        island, price, value = self._island, prices.power, prices.stored
        self._prices.append(prices)
        constants, worth = _monthly_cuts(
            self._period.merit_order.price_per_mwh,
            self._offered_mw,
            price,
            value,
            island.problem.battery,
            island.converter_mw,
            island.usable_energy,
            island.floor,
            self._edges,
            self._peaks.group,
            len(self._caps),
        )
        months, last = np.arange(len(constants)), self._edges[1:] - 1
        first_value, last_value = value[self._edges[:-1]], value[last]
        rows = np.zeros((len(months), self._highs.getNumCol()))
        rows[:, self._caps] = worth / self._scale_price
        rows[months, self._levels] -= last_value / self._scale_price
        rows[months, self._levels[months - 1]] += first_value / self._scale_price
        rows[months, self._costs] = 1
        self._least.append(constants / (self._scale_price * self._scale_mw))
        self._require(rows, self._least[-1])
        return constants, worth

    def cheapest_caps_mw(self) -> tuple[Floats, float]:
        """That the cuts allow, and their cost. Raises ArithmeticError if rounding defeats HiGHS."""
        solution, cost = solve_small_lp(self._highs)
        caps_mw = np.array(solution.col_value)[self._caps].clip(min=0) * self._scale_mw
        return self._raised_mw(caps_mw), cost * self._scale_price * self._scale_mw

    def mixed(self) -> tuple[Floats, Floats]:
        """The prices of power and the values of stored energy."""
        weights = self._by_cut(self._highs.getSolution().row_dual)
        price, value = np.zeros((2, self._period.steps))
        for number, month in np.argwhere(weights > 0).tolist():
            steps = self._months[month]
            price[steps] += weights[number, month] * self._prices[number].power[steps]
            value[steps] += weights[number, month] * self._prices[number].stored[steps]
        return price, value

    def tightest(self) -> list[ShadowPrices]:
        """A few years of prices, pieced together from those whose cuts come nearest to binding in each month."""
        solution = self._highs.getSolution()
        slack = self._by_cut(solution.row_value) - np.array(self._least)
        slack[self._by_cut(solution.row_dual) > 0] = -np.inf
        pieced = []
        for numbers in np.argsort(slack, axis=0, kind="stable")[:_HINTS].tolist():
            parts = [(self._prices[number], steps) for number, steps in zip(numbers, self._months, strict=True)]
            power = np.concatenate([prices.power[steps] for prices, steps in parts])
            stored = np.concatenate([prices.stored[steps] for prices, steps in parts])
            pieced.append(ShadowPrices(first_step=0, power=power, stored=stored, in_money=True))
        return pieced

    def _by_cut(self, by_row: list[float]) -> Floats:
        """Shape (prices learnt from, months)."""
        return np.reshape(by_row[self._first_cut :], (len(self._prices), -1))

    def eased_mw(self, caps_mw: Floats) -> Floats:
        """The cheapest caps lie just where load would be shed. These leave room for what the tolerance may hide."""
        if self._island.problem.may_shed:
            return caps_mw
        margin_mw = 2 * self.tolerance / self._period.merit_order.price_per_mwh[SHED, 0]
        return self._raised_mw(caps_mw + margin_mw)

    def _raised_mw(self, caps_mw: Floats) -> Floats:
        """As far as that costs nothing."""
        return np.minimum(self._peaks.caps_mw((self._peaks.shares * caps_mw).max(axis=1)), self._limit_mw)

    def _require(self, rows: Floats, least: Floats) -> None:
        at, columns = np.nonzero(rows)
        starts = np.searchsorted(at, np.arange(len(rows)))
        self._highs.addRows(len(rows), least, np.full(len(rows), np.inf), len(at), starts, columns, rows[at, columns])


@kernel
def _monthly_cuts(
    price_per_mwh: Floats,
    offered_mw: Floats,
    price: Floats,
    value: Floats,
    battery: Battery,
    converter_mw: float,
    usable_energy: float,
    floor: Floats,
    edges: Ints,
    group: Ints,
    group_count: int,
) -> tuple[Floats, Floats]:
    """The dual cost of balance.py, month by month: without what import earns, and what a MW of each cap earns."""
    constants, worth = np.zeros(len(edges) - 1), np.zeros((len(edges) - 1, group_count))
    for month in range(len(constants)):
        # Slices and one sum to a loop, so that the compiler can take several steps at a time.
        start, stop = edges[month], edges[month + 1]
        power, stored, own_floor, own_group = price[start:stop], value[start:stop], floor[start:stop], group[start:stop]
        load_mw, export_mw = offered_mw[SHED, start:stop], offered_mw[UNSOLD, start:stop]
        export_price, import_price = price_per_mwh[UNSOLD, start:stop], price_per_mwh[IMPORT, start:stop]
        cost = 0.0
        for i in range(len(power)):
            demand = power[i] * load_mw[i] + (power[i] - export_price[i]) * export_mw[i]
            cost = add(cost, demand - converter_mw * converter_earning(power[i], stored[i], battery))
        for i in range(len(power) - 1):
            fall = stored[i] - stored[i + 1]
            cost = add(cost, min(fall * own_floor[i], fall * usable_energy))
        for source in range(len(offered_mw)):
            if source != IMPORT:
                source_mw, source_price = offered_mw[source, start:stop], price_per_mwh[source, start:stop]
                for i in range(len(power)):
                    cost = add(cost, -source_mw[i] * max(power[i] - source_price[i], 0.0))
        for i in range(len(power)):
            if power[i] > import_price[i]:
                worth[month, own_group[i]] += power[i] - import_price[i]
        constants[month] = cost
    return constants, worth
