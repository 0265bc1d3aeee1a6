"""Which microgrids can be sized as one, and how what is built is then split among them.

Within a pool it seldom matters to the cost where a unit stands. Of the designs that cost the same, the one is taken
whose sizes follow the microgrids' loads, or where each rides through alone, their critical loads.
"""

import numpy as np

from gridcarve.arrays import Floats, Ints
from gridcarve.model.kinds import BATTERY, PLANTS, SIZED, Kind
from gridcarve.model.purchase import parts
from gridcarve.model.sizes import FIELDS, columns_of, power_column, size_column
from gridcarve.sizing.bounds import DEFAULT_UPPER
from gridcarve.sizing.lots import Lot, buyable_total, is_interchangeable, lots_of, takes_any_amount
from gridcarve.sizing.problem import Problem

_ROUNDING = 1e-9
_SAVED_NEAR_THE_LOAD = 0.03
"""About this share of what a unit costs comes back in losses, if it stands near its load. So much a site may cost."""


def with_any_converter(problem: Problem, members: Ints, kind: Kind) -> Ints:
    """The members whose converter may be whatever suits their size of this kind."""
    lower, upper, _ = problem.bounds
    size, converter = size_column(kind), power_column(kind)
    ample = np.minimum(upper[members, size], DEFAULT_UPPER[converter])
    return members[(lower[members, converter] == 0) & (upper[members, converter] >= ample)]


def alike_groups(problem: Problem) -> list[Ints]:
    """Microgrids that one can stand for: of one pool, with the same weather, and with no bounds of their own."""
    is_plain = problem.has_plain_bounds() & (not problem.noisy)
    for period in problem.periods:
        is_plain &= (period.load_mw >= 0).all(axis=1)
    groups = []
    for members in problem.pools:
        groups += [members[is_plain[members]], *members[~is_plain[members], None]]
    return sorted((group for group in groups if len(group)), key=min)  # noise goes by position


def unmerged(problem: Problem, groups: list[Ints], group_sizes: Floats) -> Floats:
    """Each microgrid's sizes, from a row for each group."""
    sizes = np.empty((len(problem.names), len(FIELDS)))
    for group, row in zip(groups, group_sizes, strict=True):
        for column, total in enumerate(row):
            sizes[group, column] = by_load(problem, total, group, column)
    return sizes


def by_load(problem: Problem, total: float, microgrids: Ints, column: int) -> Floats:
    """Parts of one size that follow the load, as far as their bounds allow."""
    lower, upper, _ = problem.bounds
    return parts(total, problem.weights[microgrids], lower[microgrids, column], upper[microgrids, column])


def following_load(problem: Problem, sizes: Floats) -> Floats:
    """Of the designs that cost the same as this one, that which follows the load as far as the bounds allow."""
    lower, upper, _ = problem.bounds
    sizes = np.clip(sizes, lower, upper)
    for members in problem.pools:
        for kind in SIZED:
            if problem.purchases[kind].has_rules:
                _split_buyable(problem, members, kind, sizes)
            elif is_interchangeable(problem, kind) and not _split_alike(problem, members, kind, sizes):
                _split_alike(problem, with_any_converter(problem, members, kind), kind, sizes)
        is_rounding = sizes[members] < _ROUNDING * problem.scale_mw(members)
        sizes[members] = np.where(is_rounding, lower[members], sizes[members])
    for members in problem.islands if problem.purchases[BATTERY].is_discrete else ():
        _join_stray_converters(problem, members, sizes)
    for kind in SIZED:  # neither a unit nor its converter is of use without the other
        size, converter = size_column(kind), power_column(kind)
        for idle, needed in ((size, converter), (converter, size)):
            sizes[:, idle] = np.where(sizes[:, needed] > 0, sizes[:, idle], lower[:, idle])
    return sizes


def across_pools(problem: Problem, sizes: Floats, kind: Kind) -> Floats:
    """Each island's total of a kind, shared anew by load among those that have some. It may no longer ride through."""
    shared, columns = sizes.copy(), columns_of(kind)
    takes_part = (sizes[:, size_column(kind)] > 0) & takes_any_amount(problem, kind)
    for members in problem.islands:
        if len(rows := members[takes_part[members]]) > 1:
            totals, most = sizes[rows][:, columns].sum(axis=0), problem.bounds.upper[rows, size_column(kind)]
            own = problem.purchases[kind].split_among_all(totals[0], problem.weights[rows], most)
            shared[rows[:, None], columns] = np.outer(own, totals / totals[0])
    return shared


def _split_alike(problem: Problem, members: Ints, kind: Kind, sizes: Floats) -> bool:
    """Give each member one share of both size and converter, which is as good as a pool, if the bounds allow it."""
    columns = [column for column in columns_of(kind) if sizes[members, column].any()]
    if len(members) < 2 or not columns:
        return True
    block = members[:, None], columns
    totals, lower, upper = sizes[block].sum(axis=0), problem.bounds.lower[block], problem.bounds.upper[block]
    least_share, most_share = (lower / totals).max(axis=1), (upper / totals).min(axis=1)
    if max((least_share - most_share).max(), least_share.sum() - 1, 1 - most_share.sum()) > _ROUNDING:
        return False
    shares = parts(1, problem.weights[members], least_share, np.maximum(least_share, most_share))
    sizes[block] = np.clip(np.outer(shares, totals), lower, upper)
    return True


def _split_buyable(problem: Problem, members: Ints, kind: Kind, sizes: Floats) -> None:
    """The sizes first, and then their converters."""
    size, converter = size_column(kind), power_column(kind)
    lots = lots_of(problem, members, kind)
    for lot in lots:
        sizes[lot.microgrids, size] = _parts_of_lot(problem, lot, sizes)
    if not lots and is_interchangeable(problem, kind):
        sizes[members, size] = by_load(problem, sizes[members, size].sum(), members, size)

    if ratio := problem.purchases[kind].converter_ratio:
        installed = problem.installed[members]
        sizes[members, converter] = installed[:, converter] + ratio * (sizes[members, size] - installed[:, size])
    elif kind.converter_field:
        for group in [lot.microgrids for lot in lots] if kind in PLANTS else [members]:
            _share_converters(problem, group, kind, sizes, problem.bounds.lower[group, converter])


def _share_converters(problem: Problem, group: Ints, kind: Kind, sizes: Floats, least_mw: Floats) -> None:
    """In proportion to the sizes, as far as the bounds allow."""
    size, converter = sizes[group, size_column(kind)], power_column(kind)
    if size.any():
        most_mw = np.where(size > 0, problem.bounds.upper[group, converter], least_mw)
        sizes[group, converter] = parts(sizes[group, converter].sum(), size, least_mw, most_mw)


def _join_stray_converters(problem: Problem, members: Ints, sizes: Floats) -> None:
    """The search pools an island's batteries, and so may leave a converter in a pool that has none."""
    size_mwh, converter_mw = sizes[members][:, columns_of(BATTERY)].T
    least_mw = np.where(size_mwh > 0, converter_mw, problem.bounds.lower[members, power_column(BATTERY)])
    if (least_mw < converter_mw).any() and not problem.purchases[BATTERY].converter_ratio:
        _share_converters(problem, members, BATTERY, sizes, least_mw)


def _parts_of_lot(problem: Problem, lot: Lot, sizes: Floats) -> Floats:
    own, columns = sizes[lot.microgrids], columns_of(lot.purchase.kind)
    total = own[:, lot.column].sum()
    is_rounding = total - lot.installed < _ROUNDING * problem.scale_mw(lot.microgrids)
    total = buyable_total(lot, lot.installed if is_rounding else total)
    if len(own) == 1 or not total:
        return np.full(len(own), total)
    saved = _SAVED_NEAR_THE_LOAD * own[:, columns].sum(axis=0) @ problem.unit_costs[columns]
    worth_a_site = total * lot.site_cost / (saved or 1)
    found = lot.purchase.split(total, problem.weights[lot.microgrids], np.full(len(own), np.inf), worth_a_site)
    assert found is not None, "one microgrid can take it all"
    return found
