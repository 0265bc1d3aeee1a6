"""The feeder's own batteries and fuelled generators, as resources that have their site already."""

from dataclasses import replace

import numpy as np

from gridcarve.allocation.conditions import Conditions
from gridcarve.allocation.site.resource import Resource
from gridcarve.arrays import Floats
from gridcarve.model.installed import Installed
from gridcarve.model.purchase import POWER, SIZE
from gridcarve.model.sites import SHARE_ROUNDING, allowed_sites


def apart_from_installed(conditions: Conditions, whole: Resource, own: list[Installed]) -> list[Resource]:
    """One resource for each of the feeder's own units, and one for what remains of `whole`, which includes them.

    Sizing ran them all as one, which they can do only with equal hours of storage. So an installed battery is first
    given the energy or the converter that it lacks for that, as far as its bus allows.
    """
    microgrid = conditions.plan.clustering.microgrids[whole.microgrid]
    sites = allowed_sites(conditions.study, conditions.topology, microgrid, whole.kind, [unit.bus for unit in own])
    caps = np.array([sites.caps[sites.buses.index(u.bus)] if u.bus in sites.buses else np.zeros(2) for u in own])
    installed = np.array([unit.sizes for unit in own])
    new = np.maximum(whole.sizes - installed.sum(axis=0), 0)
    added = np.clip(np.outer((installed / whole.sizes).max(axis=1), whole.sizes) - installed, 0, caps)
    if (purchase := conditions.purchases[whole.kind]).has_rules:  # what is bought stays in one piece
        added[:, SIZE] = 0
        added[:, POWER] *= bool(whole.kind.converter_field) and not purchase.converter_ratio
    added *= np.minimum(1, np.divide(new, added.sum(axis=0), out=np.zeros(2), where=added.any(axis=0)))
    added[added < SHARE_ROUNDING * whole.sizes] = 0

    def part(sizes: Floats) -> Resource:
        share = sizes[SIZE] / whole.sizes[SIZE]
        return replace(whole, sizes=sizes, output=share * whole.output, level_mwh=share * whole.level_mwh)

    parts = [
        replace(
            part(unit.sizes + more),
            buses=conditions.topology.indices([unit.bus]),
            caps=(unit.sizes + cap)[None],
            most_sites=1,
            installed=unit.sizes,
        )
        for unit, more, cap in zip(own, added, caps, strict=True)
    ]
    rest = new - added.sum(axis=0)
    return [*parts, part(rest)] if (rest > SHARE_ROUNDING * whole.sizes).any() else parts
