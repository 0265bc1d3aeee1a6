"""The user's own microgrids, checked against the feeder."""

from collections.abc import Iterator

import numpy as np

from gridcarve.arrays import Ints
from gridcarve.clustering.graph import members
from gridcarve.errors import Fault
from gridcarve.network.topology import Topology
from gridcarve.study.wording import listed, refuse
from gridcarve.v1.clustering_pb2 import ClusteringSettings
from gridcarve.v1.study_pb2 import Study


def own_partition(study: Study, topology: Topology) -> Ints:
    """The position of each bus's microgrid, or -1. A bus that can belong to none is left out even if it is listed."""
    owner = np.full(len(topology.bus_ids), -1)
    for position, part in enumerate(study.clustering.partition):
        owner[topology.indices(part.buses)] = position
    owner[~members(topology)] = -1
    refuse(study, _faults(topology, study.clustering, owner))
    return owner


def _faults(topology: Topology, settings: ClusteringSettings, owner: Ints) -> Iterator[Fault]:
    ids = np.array(topology.bus_ids, dtype=object)
    if len(missing := ids[members(topology) & (owner < 0)]):
        yield Fault("clustering.partition", f"no microgrid holds bus {listed(missing)}. Add each to one.")

    inner = owner[topology.from_bus] == owner[topology.to_bus]
    piece = topology.components(topology.closed & inner)
    for position in range(len(settings.partition)):
        place, buses = f"clustering.partition[{position}].buses", np.flatnonzero(owner == position)
        if not len(buses):
            yield Fault(place, "all are above the substation or cut off from every source. Remove this microgrid.")
        elif len(apart := buses[piece[buses] != np.bincount(piece[buses]).argmax()]):
            yield Fault(
                place,
                f"no closed path within the microgrid joins bus {listed(ids[apart])} to the rest of it. "
                "Move those buses, or close a branch with feeder.close.",
            )

    uncut = topology.closed & topology.within(owner >= 0) & ~inner & ~topology.has_switch
    if settings.switches_only and uncut.any():
        branches = [topology.feeder.branches[i].id for i in np.flatnonzero(uncut)]
        yield Fault(
            "clustering.partition",
            f"branch {listed(branches)} is a boundary but has no switch. Move it, or turn off switches_only.",
        )
