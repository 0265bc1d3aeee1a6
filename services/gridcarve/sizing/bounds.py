"""The least and greatest size of everything in each microgrid [16, 17]: the study's, tightened to what buses hold."""

from collections.abc import Iterator

import numpy as np

from gridcarve.arrays import Flags
from gridcarve.errors import Fault, InputError
from gridcarve.model.kinds import BATTERY, SIZED, Kind
from gridcarve.model.purchase import POWER, SIZE, Purchase
from gridcarve.model.sites import SHARE_ROUNDING, AllowedSites, allowed_sites
from gridcarve.model.sizes import FIELDS, Bounds, columns_of, power_column, size_column, stated_bounds
from gridcarve.network.topology import Topology
from gridcarve.v1.clustering_pb2 import Clustering
from gridcarve.v1.study_pb2 import Study

_DEFAULT_MOST_MW, _DEFAULT_MOST_MWH = 1000.0, 8000.0
DEFAULT_UPPER = np.array([_DEFAULT_MOST_MWH if field == BATTERY.size_field else _DEFAULT_MOST_MW for field in FIELDS])

SitesByKind = dict[tuple[int, Kind], AllowedSites]
"""By a microgrid's row and a kind."""


def all_sites(study: Study, topology: Topology, clustering: Clustering) -> SitesByKind:
    return {
        (row, kind): allowed_sites(study, topology, microgrid, kind)
        for row, microgrid in enumerate(clustering.microgrids)
        for kind in SIZED
    }


def size_bounds(study: Study, topology: Topology, names: list[str], sites: SitesByKind, energised: Flags) -> Bounds:
    """No design that can be placed is outside them. Some that are inside cannot be placed: see site_choice.py."""
    lower, upper, cause = stated_bounds(study, names)
    upper = np.where(np.isinf(upper), np.maximum(lower, DEFAULT_UPPER), upper)
    for (row, kind), own in sites.items():
        for column, most in zip(columns_of(kind), own.roomiest_total(), strict=False):
            if not kind.is_offered(study):
                upper[row, column], cause[row, column] = 0, f"the lack of a {kind.name} section"
            elif most < upper[row, column]:
                upper[row, column], cause[row, column] = most, site_keys(study, topology, kind, own)
    bounds = Bounds(lower, upper, cause)
    for kind in SIZED:
        _keep_to_buyable(bounds, Purchase.of(study, kind))
    if faults := [*_crossed(bounds, names)] or [*_too_large_for_sites(study, topology, bounds, names, sites)]:
        raise InputError(*faults)
    lower[~energised] = upper[~energised] = 0  # allocation places nothing there
    return bounds


def _keep_to_buyable(bounds: Bounds, purchase: Purchase) -> None:
    """Round the study's own bounds inwards. Those on a tied converter pass to the size."""
    lower, upper, cause = bounds
    size, power = size_column(purchase.kind), power_column(purchase.kind)
    for row in range(len(lower)) if purchase.has_rules else ():
        lower[row, [size, power]] = purchase.at_least(lower[row, [size, power]])
        causes = [cause[row, column] for column in (size, power) if (row, column) in cause]
        most = purchase.at_most(upper[row, [size, power]])
        if causes and most[SIZE] < upper[row, size]:
            upper[row, size], cause[row, size] = most[SIZE], f"{causes[0]}, with {purchase.keys}"
        if causes and purchase.converter_ratio:
            upper[row, power], cause[row, power] = most[POWER], cause.get((row, size), causes[0])
    is_rounding = np.isclose(lower, upper, rtol=SHARE_ROUNDING, atol=0) & (lower > upper) & purchase.has_rules
    upper[is_rounding] = lower[is_rounding]


def site_keys(study: Study, topology: Topology, kind: Kind, sites: AllowedSites) -> str:
    """The keys that decide how much these sites hold."""
    settings = study.allocation
    is_given = {
        f"{kind.name}.buses": kind.fit_buses(study),
        f"allocation.sites.{kind.name}": sites.fixed,
        "allocation.forbidden_buses": settings.forbidden_buses,
        "allocation.bus_limits": settings.bus_limits,
        "the ratings of its services": any(topology.service_mva[topology.indices(sites.buses)] < np.inf),
        Purchase.of(study, kind).keys: Purchase.of(study, kind).keys and settings.bus_limits,
        "allocation.max_sites": len(sites.buses) > sites.most,
    }
    return " and ".join(key for key, given in is_given.items() if given) or "its lack of a bus to build at"


def _crossed(bounds: Bounds, names: list[str]) -> Iterator[Fault]:
    lower, upper, cause = bounds
    for row, column in np.argwhere(lower > upper).tolist():
        yield Fault(
            "sizing.limits",
            f"{FIELDS[column]} of {names[row]} must be at least {lower[row, column]:g}, "
            f"but is held to {upper[row, column]:g} by {cause[row, column]}. Change one of the two.",
        )


def _too_large_for_sites(
    study: Study, topology: Topology, bounds: Bounds, names: list[str], sites: SitesByKind
) -> Iterator[Fault]:
    for (row, kind), own in sites.items():
        least = bounds.lower[row, [size_column(kind), power_column(kind)]]
        if least.any() and (share := own.placeable_share(least)) < 1 - SHARE_ROUNDING:
            yield Fault(
                "sizing.limits",
                f"{names[row]} must have {least[0]:g} {kind.unit} of {kind.name} with a converter of {least[1]:g} MW. "
                f"Each site takes an equal share of the two, and {site_keys(study, topology, kind, own)} leave room "
                f"for only {share:.0%}. Change one of these.",
            )
