"""A network small enough for an exact optimisation, and equal to the whole one at a given operating point."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array, csr_array
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from gridcarve.arrays import Complexes, Floats, Ints
from gridcarve.network.circuit import Circuit

_WHOLE_UP_TO_NODES = 80
_ONE_NODE_BELOW_PU = 1e-5
"""A branch that drops less under the island's whole load would spoil the optimiser's scaling."""


class Reduced(NamedTuple):
    nodes: Ints
    """Those of the circuit that are kept."""
    position: Ints
    """Of each of the circuit's nodes among the kept ones, or of the node that stands for it, or -1."""
    admittance: csr_array
    voltage_pu: Complexes
    """Kept nodes by steps, at the operating point."""
    injected_mva: Complexes
    """The same, with what the other nodes inject moved to them."""
    buses: Floats
    """How many buses each kept node stands for."""


def reduced(circuit: Circuit, wanted: Ints, voltage_pu: Complexes, scale_mva: float) -> Reduced:
    """Kron reduction onto the held and the wanted nodes. A small network is kept whole."""
    short = scale_mva / abs(circuit.series_pu) < _ONE_NODE_BELOW_PU
    links = coo_array((np.ones(short.sum()), (circuit.from_node[short], circuit.to_node[short])), (circuit.size,) * 2)
    group = connected_components(links, directed=False)[1]
    if circuit.size <= _WHOLE_UP_TO_NODES:
        wanted = np.arange(len(circuit.buses))
    wanted = np.concatenate([circuit.held, wanted, _junctions(circuit, np.concatenate([circuit.held, wanted]))])
    kept = wanted[np.sort(np.unique(group[wanted], return_index=True)[1])]
    gone = np.setdiff1d(np.arange(circuit.size), kept)
    position_of_group = np.full(circuit.size, -1)
    position_of_group[group[kept]] = np.arange(len(kept))

    whole = circuit.admittance
    follows = np.zeros((len(gone), len(kept)), dtype=complex)
    if len(gone):
        follows = -splu(whole[gone][:, gone].tocsc()).solve(whole[gone][:, kept].toarray())
    admittance = whole[kept][:, kept].toarray() + whole[kept][:, gone] @ follows
    voltage = voltage_pu[kept]
    buses = 1 + abs(follows[gone < len(circuit.buses)]).sum(axis=0)
    injected = voltage * np.conj(admittance @ voltage)
    return Reduced(kept, position_of_group[group], csr_array(admittance), voltage, injected, buses)


def _junctions(circuit: Circuit, wanted: Ints) -> Ints:
    """Where paths between wanted nodes meet. Keeping these keeps a radial network radial."""
    neighbours: list[set[int]] = [set() for _ in range(circuit.size)]
    for a, b in zip(circuit.from_node.tolist(), circuit.to_node.tolist(), strict=True):
        neighbours[a].add(b)
        neighbours[b].add(a)
    staying, pending = set(wanted.tolist()), list(range(circuit.size))
    while pending:
        node = pending.pop()
        if node not in staying and len(neighbours[node]) == 1:
            other = neighbours[node].pop()
            neighbours[other].discard(node)
            pending.append(other)
    degree = np.array([len(others) for others in neighbours])
    # A tree has fewer junctions than wanted nodes. A mesh may have any number, and gains nothing from them.
    return np.flatnonzero(degree > 2)[: len(staying)]
