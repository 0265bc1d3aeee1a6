"""Equipment that comes in whole units, has a least size or needs a site, as both solvers take it.

A lot is one kind in those microgrids of a pool that have no bounds of their own on it, or else in one microgrid. Only
its total is held to the rules of model/purchase.py, since split.py can then share that out.

    new size = unit * a whole number
    least * is_built <= new size <= most * is_built
    new size <= what the roomiest buses hold, as many as it has sites
    cost += the cost of the sites, once for all the lots that could share one

Further sites serve the network, and so it is allocation that pays for them.
"""

from typing import NamedTuple

import numpy as np

from gridcarve.arrays import Flags, Floats, Ints
from gridcarve.model.kinds import PLANTS, SIZED, Kind
from gridcarve.model.purchase import SIZE, Purchase
from gridcarve.model.sites import SHARE_ROUNDING
from gridcarve.model.sizes import columns_of, size_column
from gridcarve.sizing.bounds import DEFAULT_UPPER
from gridcarve.sizing.lp.program import Expression, Program
from gridcarve.sizing.problem import Problem


class Lot(NamedTuple):
    purchase: Purchase
    microgrids: Ints
    site: tuple[Kind, int]
    """It is the same for lots that could share a site."""
    site_cost: float
    """In a year."""
    installed: float
    room: Floats
    """What its roomiest bus holds, its two roomiest, and so on. It is empty if one holds any amount."""

    def sites_for(self, total: float) -> int:
        new = total - self.installed
        return int(new > 0) + int((self.room[:-1] < new * (1 - SHARE_ROUNDING)).sum())

    @property
    def column(self) -> int:
        return size_column(self.purchase.kind)


def is_interchangeable(problem: Problem, kind: Kind) -> bool:
    """Under noise, each microgrid has its own sun and wind."""
    return not (problem.noisy and kind in PLANTS)


def takes_any_amount(problem: Problem, kind: Kind) -> Flags:
    """The microgrids that have no bounds of their own on this kind."""
    lower, upper = (side[:, columns_of(kind)] for side in problem.bounds[:2])
    return ((lower == 0) & (upper == DEFAULT_UPPER[columns_of(kind)])).all(axis=1)


def lots_of(problem: Problem, pool: Ints, kind: Kind) -> list[Lot]:
    """There are none of a kind that comes in any size at one price."""
    if not problem.purchases[kind].is_discrete:
        return []
    is_plain = takes_any_amount(problem, kind)[pool]
    plain = pool[is_plain]
    groups = [plain] if len(plain) and is_interchangeable(problem, kind) else list(plain[:, None])
    sharing = [*((group, plain[0]) for group in groups), *((np.array([row]), row) for row in pool[~is_plain])]
    installed = problem.installed[:, size_column(kind)]
    return [
        Lot(
            problem.purchases[kind],
            group,
            (kind, int(first)),
            problem.site_costs[kind],
            installed[group].sum(),
            _room(problem, group[0], kind),
        )
        for group, first in sharing
    ]


def _room(problem: Problem, row: int, kind: Kind) -> Floats:
    sites = problem.sites[row, kind]
    room = np.cumsum(-np.sort(-sites.caps[:, SIZE])[: sites.most])
    return room if np.isfinite(room).all() and problem.site_costs[kind] else room[:0]


def all_lots(problem: Problem) -> list[Lot]:
    return [lot for pool in problem.pools for kind in SIZED for lot in lots_of(problem, pool, kind)]


def site_counts(problem: Problem, new_sizes: Floats) -> list[dict[Kind, float]]:
    """That sizing pays for, by microgrid. Those that could share one pay for it by their size."""
    sharing: dict[tuple[Kind, int], list[Lot]] = {}
    for lot in all_lots(problem):
        sharing.setdefault(lot.site, []).append(lot)
    counts: list[dict[Kind, float]] = [{} for _ in problem.names]
    for (kind, _), lots in sharing.items():
        rows = np.concatenate([lot.microgrids for lot in lots])
        sizes = new_sizes[rows, size_column(kind)]
        sites = max(lot.sites_for(lot.installed + new_sizes[lot.microgrids, lot.column].sum()) for lot in lots)
        for row, size in zip(rows, sizes, strict=True):
            counts[row][kind] = sites * size / sizes.sum() if size else 0
    return counts


def add_lots(program: Program, lots: list[Lot], totals: list[Expression], most: Floats, money: float = 1) -> None:
    """The rows at the top of this file. Each lot's total includes what is installed; `money` is the cost's unit."""
    sites = {lot.site: program.variables((1,), is_whole=bool(len(lot.room))) for lot in lots}
    for site, cost in {lot.site: lot.site_cost for lot in lots}.items():
        program.pay(cost / money * sites[site])
    for lot, total, most_total in zip(lots, totals, most, strict=True):
        is_built = program.variables((1,), upper=1, is_whole=True)
        program.at_most(is_built, sites[lot.site])
        for count, (room, added) in enumerate(zip(lot.room, np.diff(lot.room, prepend=0), strict=True), 1):
            program.at_most(total - added * sites[lot.site], lot.installed + room - added * count)
        program.at_most(total - (most_total - lot.installed) * is_built, lot.installed)
        program.at_most(lot.purchase.least * is_built - total, -lot.installed)
        if lot.purchase.unit:
            program.equal(total - lot.purchase.unit * program.variables((1,), is_whole=True), lot.installed)


def buyable_total(lot: Lot, total: float) -> float:
    """The least that is no less."""
    return lot.installed + float(lot.purchase.at_least(np.array([total - lot.installed, 0]))[SIZE])
