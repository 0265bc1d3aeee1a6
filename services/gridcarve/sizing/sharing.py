"""Which microgrids can be sized as one, and how they then share what is built."""

import numpy as np

from gridcarve.arrays import Floats, Ints
from gridcarve.sizing.limits import GREATEST, RESOURCES, Size
from gridcarve.sizing.problem import Problem

_ROUNDING = 1e-9


class Totals:
    """An island's sizes, summed over the microgrids among which only the sum matters. The cutting planes seek these."""

    def __init__(self, problem: Problem, members: Ints) -> None:
        self._problem = problem
        self._groups: list[tuple[Ints, Size]] = []
        for resource, sizes in RESOURCES.items():
            pooled = _unrestricted(problem, members, sizes) if resource in ("pv", "wind") else members
            pooled = pooled if _interchangeable(problem, resource) else pooled[:0]
            groups = [pooled, *np.setdiff1d(members, pooled)[:, None]]
            self._groups += [(group, size) for group in groups if len(group) for size in sizes]
        spread = np.zeros((len(problem.names), len(Size), len(self._groups)))
        for total, (group, size) in enumerate(self._groups):
            spread[group, size, total] = 1 / len(group)
        self.spread = spread[members].reshape(-1, len(self._groups))
        """Takes totals to flattened sizes that are as good, though they may ignore a microgrid's limits."""
        self.kinds = np.array([size for _, size in self._groups])
        self.lower, self.upper = self.of(problem.limits.lower[members]), self.of(problem.limits.upper[members])

    def of(self, sizes: Floats) -> Floats:
        """From a row of sizes for each of the island's microgrids."""
        return sizes.ravel() @ (self.spread > 0)

    def place(self, totals: Floats, sizes: Floats) -> None:
        """Write the island's rows of `sizes`, within every limit."""
        lower, upper, _ = self._problem.limits
        for total, (group, size) in zip(totals, self._groups, strict=True):
            sizes[group, size] = _fill(total, self._problem.mean_load_mw[group], lower[group, size], upper[group, size])


def alike_groups(problem: Problem) -> list[Ints]:
    """Microgrids that one can stand for: of one island, with the same weather, and with no limits of their own."""
    lower, upper, _ = problem.limits
    widest = upper.max(axis=0)
    plain = ((lower == 0) & (upper == widest) & np.isin(widest, [0, *GREATEST])).all(axis=1) & (not problem.noisy)
    for period in problem.periods:
        plain &= (period.load_mw >= 0).all(axis=1)
    groups = [group for island in problem.islands for group in (island[plain[island]], *island[~plain[island], None])]
    return sorted((group for group in groups if len(group)), key=min)  # noise goes by position


def unmerge(problem: Problem, groups: list[Ints], totals: Floats) -> Floats:
    """Each microgrid's sizes, from a row for each group."""
    (lower, upper, _), sizes = problem.limits, np.empty_like(problem.limits.lower)
    for group, row in zip(groups, totals, strict=True):
        for size in Size:
            sizes[group, size] = _fill(row[size], problem.mean_load_mw[group], lower[group, size], upper[group, size])
    return sizes


def share(problem: Problem, sizes: Floats) -> Floats:
    """Of the designs that cost the same as this one, that which follows the load as far as limits allow."""
    lower, upper, _ = problem.limits
    sizes = np.clip(sizes, lower, upper)
    for members in problem.islands:
        for resource, columns in RESOURCES.items():
            if _interchangeable(problem, resource) and not _share_alike(problem, members, columns, sizes):
                _share_alike(problem, _unrestricted(problem, members, columns), columns, sizes)
        sizes[members] = np.where(
            sizes[members] < _ROUNDING * problem.scale_mw(members), lower[members], sizes[members]
        )
    for columns in RESOURCES.values():  # neither a resource nor its converter is of use without the other
        for idle, needed in zip(columns, reversed(columns), strict=True):
            sizes[:, idle] = np.where(sizes[:, needed] > 0, sizes[:, idle], lower[:, idle])
    return sizes


def _share_alike(problem: Problem, members: Ints, columns: list[Size], sizes: Floats) -> bool:
    """Give each member one share of both resource and converter, if limits allow. That is as good as a pool."""
    columns = [size for size in columns if sizes[members, size].any()]
    if len(members) < 2 or not columns:
        return True
    block = members[:, None], columns
    totals, lower, upper = sizes[block].sum(axis=0), problem.limits.lower[block], problem.limits.upper[block]
    least, most = (lower / totals).max(axis=1), (upper / totals).min(axis=1)
    if max((least - most).max(), least.sum() - 1, 1 - most.sum()) > _ROUNDING:
        return False
    shares = _fill(1, problem.mean_load_mw[members], least, np.maximum(least, most))
    sizes[block] = np.clip(np.outer(shares, totals), lower, upper)
    return True


def _interchangeable(problem: Problem, resource: str) -> bool:
    """Under noise, each microgrid has its own sun and wind."""
    return not (problem.noisy and resource in ("pv", "wind"))


def _unrestricted(problem: Problem, members: Ints, columns: list[Size]) -> Ints:
    """The members whose converter may be whatever suits their resource."""
    lower, upper, _ = problem.limits
    ample = np.minimum(upper[members, columns[0]], GREATEST[columns[-1]])
    return members[(lower[members, columns[-1]] == 0) & (upper[members, columns[-1]] >= ample)]


def _fill(total: float, weights: Floats, lower: Floats, upper: Floats) -> Floats:
    """Parts of a total, in proportion to the weights wherever they are not at a bound."""
    weights = np.maximum(weights, _ROUNDING * (weights.max() or 1))
    levels = np.unique([lower / weights, upper / weights])
    reached = np.clip(np.outer(levels, weights), lower, upper).sum(axis=1)
    if total >= reached[-1] * (1 - 1e-14):
        return upper
    return np.clip(np.interp(total, reached, levels) * weights, lower, upper)
