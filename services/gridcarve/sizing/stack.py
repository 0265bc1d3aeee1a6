"""One island in one step: its sources in order of price, and what they make the battery's charge cost."""

import math
from typing import NamedTuple

import numba
import numpy as np

from gridcarve.arrays import Floats, Ints
from gridcarve.compiled import kernel
from gridcarve.study.economics import Prices

# The sources, in the order in which they are used at equal prices. Export is a load at its limit, and
# UNSOLD the source that takes it back. FREE is PV, wind and existing generation.
FREE, UNSOLD, IMPORT, GENERATOR, SHED = range(5)


class Battery(NamedTuple):
    charge_efficiency: float
    discharge_efficiency: float
    usable: float
    """The share of its size between the lowest and the highest level."""


class MeritOrder(NamedTuple):
    source: Ints
    """Steps by ranks, cheapest first."""
    price: Floats
    """Sources by steps."""
    burning_pays: bool
    """A price is negative, so that it pays to lose energy in the battery."""


class Offers(NamedTuple):
    """Each step's convex cost of changing the stored energy: from its least change, segments of rising slope.

    Energy is in MW-steps. Step t has the segments from first[t] up to first[t + 1].
    """

    least: Floats
    first: Ints
    slope: Floats
    length: Floats
    margin: Floats
    """Three rows: the price of power when the battery discharges flat out, rests, and charges flat out."""


def merit_order(prices: Prices, battery: Battery, import_mw: float, export_mw: float, generator: bool) -> MeritOrder:
    price = np.zeros((5, len(prices.import_per_mwh)))
    price[UNSOLD], price[IMPORT], price[GENERATOR] = (
        prices.export_per_mwh,
        prices.import_per_mwh,
        prices.generator_per_mwh,
    )
    # Where no load may be shed it is a last resort: dearer than any other energy, even by way of the battery.
    last_resort = 2 * price.max() / (battery.charge_efficiency * battery.discharge_efficiency) + 1
    price[SHED] = last_resort if math.isinf(prices.unserved_per_mwh) else prices.unserved_per_mwh
    present = np.flatnonzero([True, export_mw, import_mw, generator, True])
    source = np.ascontiguousarray(present[np.argsort(price[present].T, kind="stable")])
    return MeritOrder(source, price, bool(price[present].min() < 0))


@numba.njit(fastmath={"reassoc"})
def add(total: float, term: float) -> float:
    """For sums whose order does not matter, which the compiler can then take several terms at a time."""
    return total + term


@kernel
def stored(charge_mw: float, battery: Battery) -> float:
    """The change of stored energy that a net charge brings [10]."""
    return charge_mw * battery.charge_efficiency if charge_mw > 0 else charge_mw / battery.discharge_efficiency


@kernel
def offers(merit: MeritOrder, supply_mw: Floats, converter_mw: float, battery: Battery) -> Offers:
    """`supply_mw` is sources by steps; SHED's row is also the load.

    Where burning pays, [12] is relaxed to its convex hull: charge and discharge together stay within the converter.
    """
    steps, ranks = merit.source.shape
    gain, drain = battery.charge_efficiency, 1 / battery.discharge_efficiency
    mean, burnt = (gain + drain) / 2, converter_mw * (drain - gain) / 2
    least, first = np.empty(steps), np.zeros(steps + 1, dtype=np.int64)
    slope, length, count = np.empty(steps * (ranks + 2)), np.empty(steps * (ranks + 2)), 0
    margin = np.empty((3, steps))
    for step in range(steps):
        charge_mw = -supply_mw[SHED, step] - supply_mw[UNSOLD, step]
        low = max(charge_mw, -converter_mw)
        burning = merit.burning_pays
        discharging, resting, charging = -np.inf, -np.inf, np.inf
        least[step] = low * mean - burnt if burning else low * drain
        for rank in range(ranks):
            source = merit.source[step, rank]
            price = merit.price[source, step]
            discharging = price if charge_mw <= -converter_mw else discharging
            resting = price if charge_mw <= 0 else resting
            charge_mw += supply_mw[source, step]
            high = min(max(charge_mw, low), converter_mw)
            if burning and price >= 0:
                burning = False
                slope[count], length[count] = 0, max(stored(low, battery) - (low * mean - burnt), 0)
                count += 1
            if burning:
                slope[count], length[count] = price / mean, (high - low) * mean
                count += high > low
            elif high > low:
                slope[count], length[count] = price / drain, (min(high, 0) - low) * drain
                count += low < 0
                slope[count], length[count] = price / gain, (high - max(low, 0)) * gain
                count += high > 0
            low = high
            if charge_mw > converter_mw:
                charging = price
                break
        margin[0, step], margin[1, step], margin[2, step] = discharging, resting, charging
        first[step + 1] = count
    return Offers(least, first, slope[:count], length[:count], margin)


@kernel
def clear(
    merit: MeritOrder, supply_mw: Floats, offers: Offers, battery: Battery, value: Floats
) -> tuple[Floats, float]:
    """The price that clears each step when stored energy has this value, and the sources' part of the dual cost."""
    gain, drain = battery.charge_efficiency, 1 / battery.discharge_efficiency
    price, margin, cost = np.empty_like(value), offers.margin, 0.0
    for step in range(len(value)):
        bid, ask = value[step] * gain, value[step] * drain
        wanted = min(max(margin[1, step], bid), ask) if value[step] >= 0 else (bid + ask) / 2
        price[step] = min(max(wanted, margin[0, step]), margin[2, step])
    for step in range(len(value)):
        unsold = (price[step] - merit.price[UNSOLD, step]) * supply_mw[UNSOLD, step]
        cost = add(cost, price[step] * supply_mw[SHED, step] + unsold)
    for source in range(len(supply_mw)):
        for step in range(len(value)):
            cost = add(cost, -supply_mw[source, step] * max(price[step] - merit.price[source, step], 0.0))
    return price, cost
