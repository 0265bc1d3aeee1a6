"""The vector that the search seeks: an island's sizes, each summed over the microgrids among which it may be moved."""

from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

import numpy as np

from gridcarve.arrays import Floats, Ints
from gridcarve.model.kinds import BATTERY, PLANTS, SIZED, Kind
from gridcarve.model.sizes import FIELDS, columns_of, power_column, size_column
from gridcarve.sizing.lots import Lot, is_interchangeable, lots_of
from gridcarve.sizing.problem import Problem
from gridcarve.sizing.split import by_load, with_any_converter


class Decision(NamedTuple):
    """The sum of one size over some microgrids."""

    column: int
    """Of FIELDS."""
    microgrids: Ints
    shares: Floats | None = None
    """Of the sum, where they are fixed."""
    lot: Lot | None = None


class Decisions:
    """What each entry of the vector is, and the step between such a vector and the island's array of sizes."""

    def __init__(self, problem: Problem, members: Ints) -> None:
        self._problem, self._members = problem, members
        self.entries = list(_entries(problem, members))
        spread = np.zeros((len(problem.names), len(FIELDS), len(self.entries)))
        for position, (column, microgrids, shares, _) in enumerate(self.entries):
            spread[microgrids, column, position] = 1 / len(microgrids) if shares is None else shares
        self._belongs = spread[members].reshape(-1, len(self.entries)) > 0
        self.unit_costs = problem.unit_costs[[entry.column for entry in self.entries]]

        # A tied converter is no decision:  converter = ratio * size + what the installed has beyond that
        self._ties = [
            (size_column(kind), power_column(kind), own.converter_ratio)
            for kind, own in problem.purchases.items()
            if own.converter_ratio
        ]
        self._beyond_ratio = np.zeros((len(members), len(FIELDS)))
        for size, converter, ratio in self._ties:
            spread[:, converter] = ratio * spread[:, size]
            self.unit_costs[spread[:, size].any(axis=0)] += ratio * problem.unit_costs[converter]
            self._beyond_ratio[:, converter] = (problem.installed[:, converter] - ratio * problem.installed[:, size])[
                members
            ]
        self.constant_cost = float(self._beyond_ratio.sum(axis=0) @ problem.unit_costs)
        self._spread = spread[members].reshape(-1, len(self.entries))

        lower, upper, _ = problem.bounds
        self.lower, self.upper = self.of(lower[members]), self.of(upper[members])
        for position, (column, microgrids, shares, _) in enumerate(self.entries):
            if shares is not None:
                self.lower[position] = (lower[microgrids, column] / shares).max()
                self.upper[position] = (upper[microgrids, column] / shares).min()

    def of(self, sizes: Floats) -> Floats:
        """From a row of sizes for each of the island's microgrids."""
        return sizes.ravel() @ self._belongs

    def even_sizes(self, vector: Floats) -> Floats:
        """Each sum in equal parts. To the cuts these are as good as any, though they may ignore the bounds."""
        return (self._spread @ vector).reshape(-1, len(FIELDS)) + self._beyond_ratio

    def slopes(self, by_size: Floats) -> Floats:
        """Of a plane, from its slopes in the flattened sizes."""
        return by_size @ self._spread

    def write(self, vector: Floats, sizes: Floats) -> None:
        """Into the island's rows of the feeder's `sizes`, within every bound."""
        for total, (column, microgrids, shares, _) in zip(vector, self.entries, strict=True):
            sizes[microgrids, column] = (
                by_load(self._problem, total, microgrids, column) if shares is None else total * shares
            )
        for size, converter, ratio in self._ties:
            sizes[self._members, converter] = ratio * sizes[self._members, size] + self._beyond_ratio[:, converter]


def _entries(problem: Problem, members: Ints) -> Iterator[Decision]:
    kinds = list(SIZED)
    if problem.battery_shares is not None:
        kinds.remove(BATTERY)
        sharing = members[problem.battery_shares[members] > 0]
        yield from (Decision(column, sharing, problem.battery_shares[sharing]) for column in _chosen(problem, BATTERY))
    for pool, kind in product((pool for pool in problem.pools if pool[0] in members), kinds):
        if lots := lots_of(problem, pool, kind):
            yield from (Decision(size_column(kind), lot.microgrids, lot=lot) for lot in lots)
            groups = [lot.microgrids for lot in lots] if kind in PLANTS else [pool]
            yield from (Decision(column, group) for group in groups for column in _chosen(problem, kind)[1:])
            continue
        # Plants add up only while each may have the converter that suits it. Other kinds are pooled in any case.
        together = with_any_converter(problem, pool, kind) if kind in PLANTS else pool
        together = together if is_interchangeable(problem, kind) else together[:0]
        for group in (together, *np.setdiff1d(pool, together)[:, None]):
            yield from (Decision(column, group) for column in _chosen(problem, kind) if len(group))


def _chosen(problem: Problem, kind: Kind) -> list[int]:
    """Its size's column, and its converter's unless that is tied."""
    return columns_of(kind)[:1] if problem.purchases[kind].converter_ratio else columns_of(kind)
