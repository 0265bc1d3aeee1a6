"""What each microgrid has to place, and where it may go [43]."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from gridcarve.allocation.island import Island
from gridcarve.arrays import Floats, Ints
from gridcarve.errors import InfeasibleError
from gridcarve.study.sites import FIELDS, allowed_sites

_MOST_CANDIDATES = 480
_CANDIDATES_PER_MICROGRID = (16, 100)


@dataclass(frozen=True, eq=False)
class Resource:
    """One kind of equipment in one microgrid."""

    kind: str
    microgrid: int
    sizes: Floats
    """By FIELDS. For compensators, which are not sized beforehand, the peak of `output`."""
    output: Floats
    """In each step, MW as sizing ran it, or the MVAr that the microgrid draws."""
    profile: Floats
    """Output that is available per unit of size."""
    nodes: Ints
    """The candidate sites."""
    caps: Floats
    """Candidates by FIELDS."""
    most_sites: int

    @property
    def per_unit_mva(self) -> complex:
        return 1j if self.kind == "compensator" else 1

    @property
    def share_caps(self) -> Floats:
        return np.minimum(1, (self.caps / np.maximum(self.sizes, 1e-300)).min(axis=1))


def resources(island: Island) -> list[Resource]:
    conditions, found = island.conditions, []
    shortlist = _shortlist(island)
    for microgrid in map(int, island.microgrids):
        sized = conditions.plan.sizing.microgrids[microgrid]
        for kind, fields in FIELDS.items():
            if kind == "compensator":
                output = _reactive_demand_mvar(island, microgrid)
                sizes = np.full(2, abs(output).max())
            else:
                output = conditions.sized(f"{kind}_mw", microgrid)
                sizes = np.array([getattr(sized.capacity, field) for field in fields])
            if not sizes.any():
                continue
            nodes, caps, most_sites = _candidates(island, microgrid, kind, shortlist)
            if len(nodes):
                profile = conditions.profiles.get(kind, conditions.profiles["constant"])[microgrid]
                found.append(Resource(kind, microgrid, sizes, output, profile, nodes, caps, most_sites))
            elif kind != "compensator":
                raise InfeasibleError(f"{sized.name} has no bus that may take its {kind}. Allow one under allocation.")
    return found


def _reactive_demand_mvar(island: Island, microgrid: int) -> Floats:
    load_mva = island.microgrid_load_mva(microgrid)
    demand_mvar = load_mva.imag - island.charging_mvar(microgrid)
    # Even a load of unity power factor leaves the lines' own reactive power, and voltage, to be seen to.
    return demand_mvar if abs(demand_mvar).max() > 0.1 * abs(load_mva).max() else 0.1 * np.abs(load_mva).astype(float)


def _candidates(island: Island, microgrid: int, kind: str, shortlist: Ints) -> tuple[Ints, Floats, int]:
    conditions = island.conditions
    sites = allowed_sites(conditions.study, conditions.plan.clustering.microgrids[microgrid], kind)
    caps = np.zeros((island.bus_count, 2))
    caps[island.circuit.node_of[conditions.topology.indices(sites.caps)]] = np.reshape([*sites.caps.values()], (-1, 2))
    ordered = shortlist[caps[shortlist].all(axis=1)]
    roomiest = ordered[np.argsort(-caps[ordered].min(axis=1), kind="stable")]
    most = np.clip(_MOST_CANDIDATES // len(island.microgrids), *_CANDIDATES_PER_MICROGRID)
    nodes = np.union1d(ordered[:most], roomiest[: sites.most])
    nodes = nodes[np.argsort(island.remoteness[nodes])]
    return nodes, caps[nodes], sites.most


def _shortlist(island: Island) -> Ints:
    """All buses, in an order whose every beginning is spread evenly over the load, trunks first.

    Walking in from the leaves, a bus is taken when the load gathered since the last one reaches a quota.
    Halving the quota again and again gives the order.
    """
    circuit = island.circuit
    links = csr_array((abs(1 / circuit.series_pu), (circuit.from_node, circuit.to_node)), (circuit.size,) * 2)
    load_mva = abs(island.load_pattern_mva) @ abs(island.load_levels).max(axis=1, initial=0)
    distance_pu, parent = dijkstra(links, directed=False, indices=island.nearest_node, return_predecessors=True)
    inward = np.argsort(-distance_pu).tolist()
    rank = np.full(circuit.size, np.inf)
    for halving in range(12):
        quota, gathered = 0.999 * load_mva.sum() / 2**halving, load_mva.tolist()
        for node in inward:
            if gathered[node] >= quota:
                rank[node] = min(rank[node], halving)
            elif parent[node] >= 0:
                gathered[parent[node]] += gathered[node]
    return np.lexsort((island.remoteness, rank[: island.bus_count]))
