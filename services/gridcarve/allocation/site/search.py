"""The search for sites, over every step of every year: a local search with several starts.

Let s[c, r] be the share of resource r at candidate c, and let its sites share its output x[r, t] in those proportions.
In the linearised network, the objective's residuals in step t are then

    R (s x[:, t]) + g[t]

where R is the response to each candidate, and g to the loads and the existing generation. Their sum of squares over the
year is a quadratic form in s, but for a constant:

    the sum of  s[c, r] in_space[c, d] in_time[r, q] s[d, q]  +  twice the sum of  pull[c, r] s[c, r]

    in_space = R' R        in_time = sum over t of hours x x'        pull = sum over t of hours R' g x'

So once these are formed, a year costs no more than an hour. A descent takes one resource at a time, and tries every way
of moving two of its sites, until no such move helps. Last, it gives up the sites that gain less than they cost.
"""

from collections.abc import Mapping
from dataclasses import replace
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy.sparse import hstack

from gridcarve.allocation.fleet import existing_units, output_mva
from gridcarve.allocation.island import Island
from gridcarve.allocation.objective import QuadraticWeights
from gridcarve.allocation.site.resource import Placement, Resource
from gridcarve.arrays import Floats, Ints
from gridcarve.compiled import kernel
from gridcarve.errors import InfeasibleError
from gridcarve.model.kinds import Kind
from gridcarve.model.purchase import POWER
from gridcarve.model.sites import SHARE_ROUNDING
from gridcarve.stage import Progress

_MOST_SWEEPS = 12
_PRICING_SWEEPS = 100
# With more sites than this, one is moved at a time.
_MOST_SITES_FOR_PAIRS = 4
_SHAKEN_SHARE = 1 / 3
# By these shares a rival start, and a move, must be better. So rounding decides nothing.
_BETTER_START, _BETTER_MOVE = 1e-9, 1e-10
_RIDGE = 1e-9
"""Of the largest curvature. It keeps a split defined between sites that are alike."""
_SHARE_DIGITS = 9


class Charges(NamedTuple):
    """What equipment adds to the objective, over the hours of a search."""

    per_mvar: float = 0
    per_site: Mapping[Kind, float] = {}


_FREE = Charges()


class SiteSearch:
    def __init__(self, island: Island, resources: list[Resource]) -> None:
        self._island, self._resources = island, resources
        column_of: dict[tuple[int, complex], int] = {}  # resources that inject alike at one bus share a column
        self._columns = [
            np.array([column_of.setdefault((bus, output_mva(resource.kind)), len(column_of)) for bus in resource.buses])
            for resource in resources
        ]
        candidates_mva = island.site_pattern_mva([bus for bus, _ in column_of], [mva for _, mva in column_of])
        self._response = island.linear_model.to_injections(candidates_mva)
        existing, no_load = existing_units(island), np.ones(island.conditions.steps)
        self._given_mva = hstack([island.load_pattern_mva, *(unit.pattern_mva for unit in existing)], format="csr")
        self._given_levels = np.vstack([island.load_levels, *(unit.planned_mw for unit in existing), no_load])

    def best(
        self, weights: QuadraticWeights, hours: Floats, starts: int, progress: Progress, charges: Charges = _FREE
    ) -> list[Placement]:
        """The best of several descents, with each step counted for so many hours. The later half start near the best.

        On the grid the compensators are sited as if they were free, and then cut back to what is worth its charge.
        """
        if not self._resources:
            return []
        form, random = self._form(weights, hours), np.random.default_rng(0)
        value, splits = form.descend(random, form.shaken(random, near=None))
        for start in range(1, starts):
            progress("searching for sites")
            near = splits if start > starts / 2 else None
            rival_value, rival_splits = form.descend(random, form.shaken(random, near))
            if rival_value < value - _BETTER_START * abs(value):
                value, splits = rival_value, rival_splits
        per_site = np.array([charges.per_site.get(own.kind, 0) for own in self._resources])
        if per_site.any():
            _, splits = form.descend(random, form.with_fewer_sites(splits, per_site))
        if charges.per_mvar:
            per_share = charges.per_mvar * np.array([own.sizes[POWER] for own in self._resources])
            splits = form.without_unprofitable(form.priced(splits, per_share), per_share, per_site)
        placements = []
        for resource, split in zip(self._resources, splits, strict=True):
            self._require_all_placed(resource, split)
            placements += [Placement(resource, int(at), float(share)) for at, share in zip(*split, strict=True)]
        return placements

    def pu_per_unit(self, resource: Resource) -> Floats:
        """Shape (customers, the resource's candidates): the rise in voltage for a MW, or a compensator's MVAr."""
        return self._response.voltage_pu[:, self._columns[self._resources.index(resource)]]

    def _require_all_placed(self, resource: Resource, split: "_Split") -> None:
        """Sizing keeps to what the buses can take, so this stops only sizes that came from elsewhere."""
        if not resource.kind.is_reactive and split.shares.sum() < 1 - 2 * SHARE_ROUNDING:
            name = self._island.conditions.plan.clustering.microgrids[resource.microgrid].name
            raise InfeasibleError(
                f"the buses of {name} can take only {split.shares.sum():.0%} of its {resource.kind.name}. "
                "Raise allocation.bus_limits or allocation.max_sites."
            )

    def _form(self, weights: QuadraticWeights, hours: Floats) -> "_Form":
        island = self._island
        response = weights.residuals(self._response)
        if not island.on_grid:  # The reference voltage is free, so only what it cannot cancel counts.
            of_voltages = response[: len(island.customers)]
            to_shift = np.sqrt(weights.per_customer) * island.linear_model.to_source_scale().voltage_pu[:, 0]
            of_voltages -= np.outer(to_shift, to_shift @ of_voltages / (to_shift @ to_shift or 1))
        outputs = np.array([resource.output for resource in self._resources])
        with_given = weights.products(island.linear_model, response, self._given_mva)
        return _Form(
            in_space=response.T @ response,
            in_time=(outputs * hours) @ outputs.T,
            pull=with_given @ (self._given_levels @ (outputs * hours).T),
            columns=self._columns,
            choices=[_Choice(own, is_optional=island.on_grid and own.kind.is_reactive) for own in self._resources],
        )


class _Split(NamedTuple):
    """Some of a resource's candidates, and the share at each."""

    sites: Ints
    shares: Floats

    def value(self, curvature: Floats, slope: Floats) -> float:
        return float((curvature[np.ix_(self.sites, self.sites)] @ self.shares + 2 * slope[self.sites]) @ self.shares)


class _Choice:
    """Finds a resource's best sites while the others stay. The shares of an optional one need not add up to 1."""

    def __init__(self, resource: Resource, is_optional: bool) -> None:
        self._resource = resource
        self.greatest_shares, self.is_optional = resource.greatest_shares, is_optional
        self._candidates, self._count = len(resource.buses), resource.most_sites
        self._moved = min(self._count, 2 if self._count <= _MOST_SITES_FOR_PAIRS else 1)
        self._arrivals = np.array(list(combinations(range(self._candidates), self._moved)))

    def with_one_less(self) -> "_Choice":
        return _Choice(replace(self._resource, most_sites=self._count - 1), self.is_optional)

    def at_random(self, random: np.random.Generator) -> _Split:
        sites = random.choice(self._candidates, self._count, replace=False)
        return _Split(sites, np.minimum(self.greatest_shares[sites], 1 / self._count))

    def improved(self, curvature: Floats, slope: Floats, now: _Split) -> _Split:
        """Minimise s' curvature s + 2 slope' s, among the moves that leave least of the resource unplaced."""
        curvature = curvature + np.eye(len(slope)) * (_RIDGE * curvature.diagonal().max() or 1)
        for staying in combinations(range(self._count), self._count - self._moved):
            kept = now.sites[list(staying)]
            arrivals = self._arrivals[~(self._arrivals[:, :, None] == kept).any(axis=(1, 2))]
            # A row for each way of choosing the sites. The first is the present one, which wins a tie.
            sites = np.vstack([now.sites, np.hstack([np.broadcast_to(kept, (len(arrivals), len(kept))), arrivals])])
            own_curvature, own_slope = curvature[sites[:, :, None], sites[:, None, :]], slope[sites]
            best_shares = self._best_shares(own_curvature[1:], own_slope[1:], self.greatest_shares[sites[1:]])
            shares = np.vstack([now.shares, best_shares])
            value = (((own_curvature @ shares[:, :, None])[:, :, 0] + 2 * own_slope) * shares).sum(axis=1)
            if not self.is_optional:
                unplaced = (1 - shares.sum(axis=1)).round(_SHARE_DIGITS)
                value[unplaced > unplaced.min()] = np.inf
            best = np.argmax(value <= value.min() + _BETTER_MOVE * abs(value.min()))
            now = _Split(sites[best], shares[best])
        return now

    def _best_shares(self, curvature: Floats, slope: Floats, greatest: Floats) -> Floats:
        """For each row of sites: the best shares if they had no bounds, which are then brought within them.

        s = inverse(curvature) (m - slope), where the multiplier m makes them add up to 1
        """
        unconstrained, per_multiplier = _solve_each(curvature, np.array([-slope, np.ones_like(slope)]))
        if self.is_optional:
            return np.clip(unconstrained, 0, greatest)
        multiplier = (1 - unconstrained.sum(axis=1)) / per_multiplier.sum(axis=1)
        shares = np.clip(unconstrained + per_multiplier * multiplier[:, None], 0, greatest)
        shares /= np.maximum(1, shares.sum(axis=1, keepdims=True))
        room, missing = greatest - shares, 1 - shares.sum(axis=1, keepdims=True)
        all_room = room.sum(axis=1, keepdims=True)
        return shares + room * np.minimum(
            1, np.divide(missing, all_room, out=np.ones_like(missing), where=all_room > 0)
        )


@kernel
def _solve_each(matrices: Floats, right_sides: Floats) -> Floats:
    """Gaussian elimination on many tiny positive definite matrices, where a library's call costs more than the sums.

    The shapes are (systems, n, n) and (sides, systems, n).
    """
    left, solved, size = matrices.copy(), right_sides.copy(), matrices.shape[1]
    for system in range(len(left)):
        for pivot in range(size):
            for row in range(size):
                if row != pivot:
                    factor = left[system, row, pivot] / left[system, pivot, pivot]
                    for column in range(size):
                        left[system, row, column] -= factor * left[system, pivot, column]
                    for side in range(len(solved)):
                        solved[side, system, row] -= factor * solved[side, system, pivot]
        for side in range(len(solved)):
            for row in range(size):
                solved[side, system, row] /= left[system, row, row]
    return solved


class _Form(NamedTuple):
    """The quadratic form at the top of this file."""

    in_space: Floats
    """Shape (columns, columns)."""
    in_time: Floats
    """Shape (resources, resources)."""
    pull: Floats
    """Shape (columns, resources)."""
    columns: list[Ints]
    """Of each resource's candidates."""
    choices: list[_Choice]

    def shaken(self, random: np.random.Generator, near: list[_Split] | None) -> list[_Split]:
        """Random sites, for all the resources or for some of those that are `near`."""
        splits = [choice.at_random(random) for choice in self.choices]
        if not near:
            return splits
        return [fresh if random.random() < _SHAKEN_SHARE else old for fresh, old in zip(splits, near, strict=True)]

    def descend(self, random: np.random.Generator, splits: list[_Split]) -> tuple[float, list[_Split]]:
        """Improve one resource after another."""
        splits, shares = splits.copy(), self._shares(splits)
        effect = self.in_space @ shares
        for _ in range(_MOST_SWEEPS):
            sites_before = [set(split.sites) for split in splits]
            for resource in random.permutation(len(splits)):
                columns = self.columns[resource]
                effect[:, resource] = shares[:, resource] = 0
                splits[resource] = split = self.choices[resource].improved(
                    *self._own(resource, effect), splits[resource]
                )
                shares[columns[split.sites], resource] = split.shares
                effect[:, resource] = self.in_space[:, columns[split.sites]] @ split.shares
            if sites_before == [set(split.sites) for split in splits]:
                break
        return float(np.sum(shares * (effect @ self.in_time + 2 * self.pull))), splits

    def with_fewer_sites(self, splits: list[_Split], per_site: Floats) -> list[_Split]:
        """Each resource gives up one site after another, while that loses less than it costs. `choices` follow."""
        splits = splits.copy()
        for resource in np.flatnonzero(per_site).tolist():
            while len((now := splits[resource]).sites) > 1:
                fewer, shares = self.choices[resource].with_one_less(), self._shares(splits)
                shares[:, resource], staying = 0, np.argsort(now.shares, kind="stable")[1:]
                curvature, slope = self._own(resource, self.in_space @ shares)
                rival = fewer.improved(curvature, slope, _Split(now.sites[staying], now.shares[staying]))
                is_placed = fewer.is_optional or rival.shares.sum() > now.shares.sum() - SHARE_ROUNDING
                if not is_placed or rival.value(curvature, slope) - now.value(curvature, slope) > per_site[resource]:
                    break
                splits[resource], self.choices[resource] = rival, fewer
        return splits

    def without_unprofitable(self, splits: list[_Split], per_share: Floats, per_site: Floats) -> list[_Split]:
        """An optional resource is left with no share if it gains less than it and its sites cost."""
        splits = splits.copy()
        for resource in np.flatnonzero(per_site * [choice.is_optional for choice in self.choices]).tolist():
            now, shares = splits[resource], self._shares(splits)
            shares[:, resource] = 0
            cost = per_share[resource] * now.shares.sum() + per_site[resource] * np.count_nonzero(now.shares)
            if now.value(*self._own(resource, self.in_space @ shares)) + cost > 0:
                splits[resource] = now._replace(shares=0 * now.shares)
        return splits

    def priced(self, splits: list[_Split], costs: Floats) -> list[_Split]:
        """The optional resources' shares, where a share of 1 costs so much of each. Found by coordinate descent."""
        shares = self._shares(splits)
        optional = [
            (resource, site)
            for resource, choice in enumerate(self.choices)
            if choice.is_optional
            for site in splits[resource].sites
        ]
        for resource, site in optional * _PRICING_SWEEPS:
            column = self.columns[resource][site]
            slope = self.in_space[column] @ shares @ self.in_time[resource] + self.pull[column, resource]
            curvature = self.in_space[column, column] * self.in_time[resource, resource]
            best = shares[column, resource] - (slope + costs[resource] / 2) / curvature if curvature > 0 else 0
            shares[column, resource] = np.clip(best, 0, self.choices[resource].greatest_shares[site])
        return [
            _Split(sites, shares[self.columns[resource][sites], resource]) for resource, (sites, _) in enumerate(splits)
        ]

    def _own(self, resource: int, effect: Floats) -> tuple[Floats, Floats]:
        """The curvature and the slope in one resource's shares. `effect` is in_space s, without those."""
        columns = self.columns[resource]
        curvature = self.in_space[np.ix_(columns, columns)] * self.in_time[resource, resource]
        return curvature, effect[columns] @ self.in_time[resource] + self.pull[columns, resource]

    def _shares(self, splits: list[_Split]) -> Floats:
        """s, of shape (columns, resources)."""
        shares = np.zeros_like(self.pull)
        for resource, split in enumerate(splits):
            shares[self.columns[resource][split.sites], resource] = split.shares
        return shares
