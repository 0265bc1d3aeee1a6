"""Compensators for the customers whose voltage is at risk.

On the grid the objective seldom finds a compensator worth its price, and then has no say in where one should stand by.
The dispatch builds one only where a limit needs it. So those sites go where they can do most for the voltages that are
likely to need it: one after another, each for what the earlier ones leave undone.
"""

import numpy as np

from gridcarve.allocation.island import Island
from gridcarve.allocation.site.resource import Placement, by_resource
from gridcarve.allocation.site.search import SiteSearch
from gridcarve.arrays import Floats
from gridcarve.model.purchase import POWER

# A compensator is counted on for this share of the island's whole power.
_FAIR_SIZE = 0.1
# It is moved only if it would then do this share of all that is needed.
_WORTH_A_SITE = 0.02


def with_support(island: Island, search: SiteSearch, placements: list[Placement], need_pu: Floats) -> list[Placement]:
    """`need_pu` is how far each customer's voltage may have to be moved."""
    fair_mvar, least_gain_pu = _FAIR_SIZE * island.scale_mva, _WORTH_A_SITE * need_pu.sum()
    at_risk = np.flatnonzero(need_pu)
    can_move_pu = {
        resource: abs(search.pu_per_unit(resource)[at_risk]) * np.minimum(resource.caps[:, POWER], fair_mvar)
        for resource in by_resource(placements)
        if resource.kind.is_reactive
    }
    spare = [p for p in placements if p.resource in can_move_pu and not p.share]
    settled, left_pu = [p for p in placements if p not in spare], need_pu[at_risk]
    for placement in (p for p in settled if p.resource in can_move_pu):
        left_pu = np.maximum(left_pu - can_move_pu[placement.resource][:, placement.candidate], 0)

    while spare and len(at_risk):
        gains_pu = {}
        for resource in by_resource(spare):
            gains_pu[resource] = np.minimum(can_move_pu[resource], left_pu[:, None]).sum(axis=0).round(9)
            gains_pu[resource][[p.candidate for p in settled if p.resource is resource]] = 0
        resource = max(gains_pu, key=lambda resource: gains_pu[resource].max())
        if gains_pu[resource].max() <= least_gain_pu:
            break
        chosen = Placement(resource, int(gains_pu[resource].argmax()), 0)
        spare.remove(chosen if chosen in spare else next(p for p in spare if p.resource is resource))
        settled.append(chosen)
        left_pu = np.maximum(left_pu - can_move_pu[resource][:, chosen.candidate], 0)
    return settled + spare
