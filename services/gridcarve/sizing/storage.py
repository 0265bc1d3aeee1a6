"""The cheapest cyclic use of one battery [10, 11], without an LP. Energy is in MW-steps above the lowest level."""

import numpy as np

from gridcarve.arrays import Floats
from gridcarve.compiled import kernel
from gridcarve.sizing.stack import Offers, add


@kernel
def storage_values(offers: Offers, room: float) -> Floats:
    """What stored energy is worth in each step: the dual of [10].

    The least cost of reaching each level is convex, so it is kept as segments sorted by slope. A step merges in
    its own and trims what falls outside the battery. Begun from the slope that would balance an endless battery,
    one lap of the year reaches the cyclic state. Going back, the value changes only where a trim forces it to.
    """
    steps, value = len(offers.least), _balancing_slope(offers)
    floor, ceiling, mark = np.empty(steps), np.empty(steps), steps // 16
    start = np.empty((2, 1))
    start[0, 0], start[1, 0] = value, room
    zero = steps - steps  # a literal would compile the sweep twice
    first = _sweep(offers, start, zero, mark, floor, ceiling)
    second = _sweep(offers, _sweep(offers, first, mark, steps, floor, ceiling), zero, mark, floor, ceiling)
    if not _alike(first, second, 1e-12 * room):  # otherwise the second lap would repeat the first from here on
        _sweep(offers, second, mark, steps, floor, ceiling)
    values = np.empty(steps)
    for _ in range(2):
        for step in range(steps - 1, -1, -1):
            values[step] = value = min(max(value, floor[step]), ceiling[step])
    return values


@kernel
def _sweep(offers: Offers, segments: Floats, start: int, stop: int, floor: Floats, ceiling: Floats) -> Floats:
    """Carry the rows of slopes and lengths through some steps, noting the slope at which each end is trimmed."""
    least, first, offered_slope, offered_length = offers.least, offers.first, offers.slope, offers.length
    # Unsigned, so that the compiler need not allow for negative indices.
    head, tail, one = np.uint64(0), np.uint64(segments.shape[1]), np.uint64(1)
    live = np.empty((2, segments.shape[1] + first[stop] - first[start]))
    slope, length = live[0], live[1]
    for given in range(tail):
        slope[given], length[given] = segments[0, given], segments[1, given]
    for step in range(np.uint64(start), np.uint64(stop)):
        under, over = -least[step], least[step]
        for offer in range(np.uint64(first[step]), np.uint64(first[step + one])):
            new_slope, new_length, at = offered_slope[offer], offered_length[offer], tail
            over += new_length
            while at > head and slope[at - one] > new_slope:
                at -= one
            if at > head and slope[at - one] == new_slope:
                length[at - one] += new_length
                continue
            moved = tail
            while moved > at:
                slope[moved], length[moved] = slope[moved - one], length[moved - one]
                moved -= one
            slope[at], length[at] = new_slope, new_length
            tail += one
        low, high = -np.inf, np.inf
        while under > 0 and head < tail:
            low, length[head], under = slope[head], length[head] - under, under - length[head]
            head += np.uint64(under >= 0)
        while over > 0 and head < tail:
            high, length[tail - one], over = slope[tail - one], length[tail - one] - over, over - length[tail - one]
            tail -= np.uint64(over >= 0)
        floor[step], ceiling[step] = low, high
    return live[:, head:tail].copy()


@kernel
def _alike(first: Floats, second: Floats, tolerance: float) -> bool:
    if first.shape[1] != second.shape[1]:
        return False
    differences = 0
    for at in range(first.shape[1]):
        differences += first[0, at] != second[0, at] or abs(first[1, at] - second[1, at]) > tolerance
    return differences == 0


@kernel
def _balancing_slope(offers: Offers) -> float:
    """The least slope up to which the offers put back, over the year, all that can be drawn."""
    drawn, low, high = 0.0, np.inf, -np.inf
    for step in range(len(offers.least)):
        drawn = add(drawn, -offers.least[step])
    for offer in range(len(offers.slope)):
        low, high = min(low, offers.slope[offer]), max(high, offers.slope[offer])
    while low < high:
        middle, total, below, above = min((low + high) / 2, np.nextafter(high, low)), 0.0, low, high
        for offer in range(len(offers.slope)):
            slope, cheap = offers.slope[offer], offers.slope[offer] <= middle
            total = add(total, offers.length[offer] * cheap)
            below, above = max(below, slope if cheap else low), min(above, high if cheap else slope)
        low, high = (low, below) if total >= drawn else (above, high)
    return low if len(offers.slope) else 0.0


@kernel
def storage_levels(offers: Offers, room: float, values: Floats, absorbed: Floats) -> Floats:
    """Of all cheapest schedules, the level after each step in the one that keeps the battery fullest.

    No step draws more than the island can have `absorbed`, which repairs a schedule that burns energy.
    """
    steps = len(values)
    least, most, level = offers.least.copy(), offers.least.copy(), np.empty(steps)
    for step in range(steps):
        for offer in range(offers.first[step], offers.first[step + 1]):
            least[step] += offers.length[offer] * (offers.slope[offer] < values[step])
            most[step] += offers.length[offer] * (offers.slope[offer] <= values[step])
        level[step - 1] = 0 if values[step] < values[step - 1] else room
    for _ in range(2):
        for step in range(steps):
            level[step] = min(level[step], level[step - 1] + most[step])
    for _ in range(2):
        for step in range(steps - 1, -1, -1):
            level[step - 1] = max(min(level[step - 1], level[step] - least[step]), 0)
    for _ in range(2):
        for step in range(steps):
            level[step] = max(level[step], level[step - 1] - absorbed[step])
    return level
