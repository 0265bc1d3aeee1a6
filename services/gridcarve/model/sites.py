"""Which buses may take each kind of equipment [43], and how much of it."""

import math
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from gridcarve.arrays import Floats
from gridcarve.model.kinds import Kind
from gridcarve.model.outage import rides_through
from gridcarve.model.purchase import Purchase
from gridcarve.model.sizes import stated
from gridcarve.network.topology import Topology
from gridcarve.v1.allocation_pb2 import SITE_BUSES_ANY
from gridcarve.v1.clustering_pb2 import Microgrid
from gridcarve.v1.study_pb2 import MODE_GRID, Study

SHARE_ROUNDING = 1e-7


class AllowedSites(NamedTuple):
    buses: list[str]
    """Those that may be used."""
    caps: Floats
    """Shape (buses, 2): the most SIZE and POWER that each can take."""
    most: int
    """How many of them may be used together."""
    fixed: bool
    """The study names them."""

    def roomiest_total(self) -> Floats:
        """No choice of sites holds more SIZE than this, nor more POWER. It may be that none holds both."""
        return np.sort(self.caps, axis=0)[len(self.buses) - self.most :].sum(axis=0)

    def placeable_share(self, sizes: Floats) -> float:
        """The most of this SIZE and POWER that any choice of sites can take. From 1 upwards, they fit."""
        return float(np.sort(greatest_shares(self.caps, sizes))[len(self.buses) - self.most :].sum())


def greatest_shares(caps: Floats, sizes: Floats) -> Floats:
    """The share of a microgrid's SIZE and POWER that each site can take.

    A site takes one share of both, since only then do the sites together work as the one unit that was sized.
    """
    return np.divide(caps, sizes, out=np.full(caps.shape, math.inf), where=sizes > 0).min(axis=1)


def allowed_sites(
    study: Study, topology: Topology, microgrid: Microgrid, kind: Kind, also: Collection[str] = ()
) -> AllowedSites:
    """`also` are buses off the trunk that are admitted, as those that the study names are."""
    settings = study.allocation
    fixed = set(getattr(settings.sites, kind.name)).intersection(microgrid.buses)
    buses = (fixed or set(microgrid.buses)).difference(settings.forbidden_buses)
    buses = {bus for bus in buses if not topology.internal[topology.index[bus]]}
    if fit_buses := kind.fit_buses(study):
        buses.intersection_update(fit_buses)
    elif not fixed and _keeps_to_trunk(study, kind):
        buses.intersection_update([*_strongest_buses(topology, microgrid), *also])

    caps = {bus: {kind.power_field: topology.service_mva[topology.index[bus]]} for bus in buses}
    for limit in settings.bus_limits:
        if limit.bus in caps:
            for field, most in stated(limit.max).items():
                caps[limit.bus][field] = min(most, caps[limit.bus].get(field, math.inf))
    room = {bus: (own.get(kind.size_field, math.inf), own[kind.power_field]) for bus, own in caps.items()}
    if (purchase := Purchase.of(study, kind)).has_rules:
        room = {bus: tuple(purchase.at_most(np.array(most))) for bus, most in room.items()}
    usable = [bus for bus in microgrid.buses if bus in room and min(room[bus]) > 0]
    most_sites = len(usable) if fixed else min(len(usable), settings.max_sites)
    return AllowedSites(usable, np.reshape([room[bus] for bus in usable], (-1, 2)), most_sites, bool(fixed))


def _keeps_to_trunk(study: Study, kind: Kind) -> bool:
    """What may have to form the voltage of all three phases of an island stays on the trunk in any case."""
    may_island = study.mode != MODE_GRID or rides_through(study)
    return study.allocation.site_buses != SITE_BUSES_ANY or (kind.forms_voltage and may_island)


def _strongest_buses(topology: Topology, microgrid: Microgrid) -> list[str]:
    return [topology.bus_ids[bus] for bus in topology.strongest(topology.indices(microgrid.buses))]
