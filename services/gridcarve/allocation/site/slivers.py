"""Shares that can be bought, and no site for a unit that is too small to be worth one."""

import numpy as np

from gridcarve.allocation.island import Island
from gridcarve.allocation.site.resource import Placement, by_resource
from gridcarve.model.purchase import POWER, SIZE, Purchase
from gridcarve.model.sites import SHARE_ROUNDING, greatest_shares

_LEAST_SHARE = 0.05
"""Of its resource."""
_LEAST_SIZE = 0.005
"""In MW, or MWh. On a feeder so small that this is over that share of its whole power, the share holds instead."""


def without_slivers(island: Island, placements: list[Placement]) -> list[Placement]:
    """Hand a small share to the resource's largest, if its bus has room.

    A small compensator keeps its site with no rating, since the dispatch may yet need one there.
    """
    kept = []
    for resource, own in by_resource(placements).items():
        largest, *others = own = sorted(own, key=lambda p: -p.share)
        purchase = island.conditions.purchases[resource.kind]
        if resource.kind.is_reactive:
            least_share = island.least_compensator_mvar / resource.sizes[POWER]
            own = [p._replace(share=p.share * (p.share >= least_share)) for p in own]
            kept += _buyable_compensators(purchase, own) if purchase.least else own
            continue
        room = resource.greatest_shares[largest.candidate] - largest.share
        least_size = min(_LEAST_SIZE, _LEAST_SHARE * island.scale_mva)
        least_share = max(_LEAST_SHARE, least_size / (resource.sizes.max() or 1))
        if purchase.least and others and (split := _split(purchase, own, resource.sizes[SIZE], least_share)):
            kept += [p for p in split if p.share]
            continue
        most_handed_over = min(least_share, room / max(len(others), 1) + SHARE_ROUNDING)
        staying = [p for p in others if p.share > most_handed_over]
        kept += [largest._replace(share=1 - sum(p.share for p in staying)), *staying]
    return kept if island.on_grid else _with_one_compensator_rated(island, placements, kept)


def _split(purchase: Purchase, own: list[Placement], total: float, least_share: float = 0) -> list[Placement] | None:
    """One resource's placements, with this size in parts that can be bought. Failing that, the fleet rounds them up."""
    resource, shares = own[0].resource, np.array([p.share for p in own])
    most_shares = greatest_shares(resource.caps[[p.candidate for p in own]], resource.sizes)
    most_shares = np.minimum(most_shares, total / resource.sizes[SIZE])
    most = purchase.at_most(np.outer(most_shares, resource.sizes))[:, SIZE]
    if (sizes := purchase.split(total, shares, most, least_share * total)) is None:
        return None
    return [p._replace(share=size / resource.sizes[SIZE]) for p, size in zip(own, sizes.tolist(), strict=True)]


def _buyable_compensators(purchase: Purchase, own: list[Placement]) -> list[Placement]:
    """Their total is rounded up, unless it is less than half of the least size."""
    total_mvar = sum(p.share for p in own) * own[0].resource.sizes
    if total_mvar[SIZE] < purchase.least / 2:
        return [p._replace(share=0) for p in own]
    return _split(purchase, own, purchase.at_least(total_mvar)[SIZE]) or own


def _with_one_compensator_rated(island: Island, given: list[Placement], kept: list[Placement]) -> list[Placement]:
    """Off the grid some reactive power is always needed. One unit of the least size gives it, not a sliver at each."""
    compensators = [p for p in given if p.resource.kind.is_reactive]
    if not compensators or any(p.share for p in kept if p.resource.kind.is_reactive):
        return kept
    first = max(compensators, key=lambda p: p.share * p.resource.sizes[POWER])
    least_mvar = max(island.least_compensator_mvar, island.conditions.purchases[first.resource.kind].least)
    rating_mvar = min(least_mvar, first.resource.caps[first.candidate, POWER])
    rated = first._replace(share=rating_mvar / first.resource.sizes[POWER])
    return [rated if (p.resource, p.candidate) == (first.resource, first.candidate) else p for p in kept]
