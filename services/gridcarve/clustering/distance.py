"""Electrical distances between the two ends of each closed branch."""

import numpy as np
from scipy.sparse import coo_array, csc_array, diags_array
from scipy.sparse.linalg import splu

from gridcarve.arrays import Complexes, Flags, Floats, Ints
from gridcarve.network.topology import Topology
from gridcarve.stage import Progress

# A stiff source's voltage does not move at all. This share of a typical branch keeps its distances finite.
_SOURCE_IMPEDANCE_SHARE = 1e-3
# A branch any shorter, as a share of the longest, would drown its neighbours in rounding error.
_LEAST_IMPEDANCE_SHARE = 1e-12


def impedance(topology: Topology) -> Floats:
    """|R + jX| [1] on a base of 1 MVA, with parallel branches combined."""
    _, spans, a, b = _spans(topology)
    pair = np.unique(np.minimum(a, b) * len(topology.bus_ids) + np.maximum(a, b), return_inverse=True)[1]
    admittance = np.zeros(len(pair), dtype=complex)
    np.add.at(admittance, pair, _admittance(topology, spans))
    distance = np.zeros(len(spans))
    distance[spans] = 1 / abs(admittance[pair])
    return distance


def voltage_sensitivity(topology: Topology, progress: Progress) -> Floats:
    """-ln(S_ab S_ba / (S_aa S_bb)), where S_ab is how far a's voltage moves for each MVA injected at b.

    It is 0 between buses whose voltages move as one. At nominal voltage, S is the bus impedance matrix in magnitude.
    """
    node, spans, a, b = _spans(topology)
    distance = np.zeros(len(spans))
    if not spans.any():
        return distance
    y, size = _admittance(topology, spans), node.max() + 1
    grounded = np.zeros(size)
    grounded[node[topology.sources]] = grounded[node[~topology.supplied]] = np.median(abs(y)) / _SOURCE_IMPEDANCE_SHARE
    rows, columns = np.concatenate([a, b, a, b]), np.concatenate([a, b, b, a])
    matrix = coo_array((np.concatenate([y, y, -y, -y]), (rows, columns)), (size, size)) + diags_array(grounded)
    s_aa, s_bb, s_ab = np.split(
        abs(_inverse_at(csc_array(matrix), np.concatenate([a, b, a]), np.concatenate([a, b, b]), progress)), 3
    )
    # Rounded well above the noise of the factorisation, so that equal distances tie.
    distance[spans] = abs(np.log(s_aa * s_bb / s_ab**2)).round(8)
    return distance


def _spans(topology: Topology) -> tuple[Ints, Flags, Ints, Ints]:
    """Each bus's node, the closed branches between two nodes, and the nodes at their ends."""
    node = topology.components(topology.closed & (topology.impedance_pu == 0))
    a, b = node[topology.from_bus], node[topology.to_bus]
    spans = topology.closed & (a != b)
    return node, spans, a[spans], b[spans]


def _admittance(topology: Topology, branches: Flags) -> Complexes:
    """A negative reactance counts by its size, so that no two branches cancel."""
    z = topology.impedance_pu[branches]
    least = _LEAST_IMPEDANCE_SHARE * abs(z).max(initial=_LEAST_IMPEDANCE_SHARE)
    return 1 / np.where(abs(z) < least, least, abs(z.real) + 1j * abs(z.imag))


def _inverse_at(matrix: csc_array, rows: Ints, columns: Ints, progress: Progress) -> Complexes:
    """Entries of a symmetric matrix's inverse, within the matrix's own pattern, by Takahashi's recurrence on L D L'."""
    factors = splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    lower, pivots = factors.L, factors.U.diagonal().tolist()
    starts, indices, values = lower.indptr.tolist(), lower.indices.tolist(), lower.data.tolist()
    inverse: list[dict[int, complex]] = [{} for _ in pivots]
    for j in reversed(range(len(pivots))):
        if j % 50 == 0:
            progress("finding voltage sensitivities")
        below = {indices[k]: values[k] for k in range(starts[j], starts[j + 1]) if indices[k] != j}
        for i in below:
            inverse[i][j] = inverse[j][i] = -sum(inverse[i].get(k, 0) * value for k, value in below.items())
        inverse[j][j] = 1 / pivots[j] - sum(inverse[j][k] * value for k, value in below.items())
    order = factors.perm_c
    return np.array([inverse[i][j] for i, j in zip(order[rows].tolist(), order[columns].tolist(), strict=True)])
