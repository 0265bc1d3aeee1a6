"""AC power flow [26, 27] for many steps of one circuit."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from gridcarve.arrays import Complexes, Flags, Floats
from gridcarve.network import kernels
from gridcarve.network.circuit import Circuit

_BLOCK_CELLS = 1 << 18


class Flow(NamedTuple):
    """A block of solved steps. The last axis of each array is the step."""

    steps: slice
    converged: Flags
    """Where not, the rest is a linear estimate: fit to steer a repair, never to report."""
    voltage_pu: Complexes
    magnitude_pu: Floats
    supply_mva: Complexes
    """What each held node has to supply beyond its given injection."""
    current_mva: Floats
    """At each branch's more loaded end, as MVA at 1 p.u."""
    branch_loss_mw: Floats


def solve(circuit: Circuit, pattern_mva: csr_array, levels: Floats, held_scale: Floats | None = None) -> Iterator[Flow]:
    """Solve each step, a block at a time so that memory does not grow with the year.

    The nodes inject `pattern_mva @ levels`, and `held_scale` multiplies the held voltages.
    """
    factors = circuit.factors
    lower, upper = (
        (m.indptr.astype(np.int64), m.indices.astype(np.int64), m.data) for m in (factors.L.tocsr(), factors.U.tocsr())
    )
    row_node, column_node = circuit.free[np.argsort(factors.perm_r)], circuit.free[np.argsort(factors.perm_c)]
    held_rows = circuit.admittance[circuit.held]
    count = levels.shape[1]
    scale = np.ones(count) if held_scale is None else held_scale
    block = max(1, _BLOCK_CELLS // (circuit.size * kernels.LANES)) * kernels.LANES
    work = np.empty(kernels.WORK_ARRAYS * circuit.size * kernels.LANES)  # fresh memory would cost more than the sums
    for start in range(0, count, block):
        steps = slice(start, min(start + block, count))
        injected = np.ascontiguousarray(pattern_mva @ levels[:, steps], dtype=complex)
        voltage, converged = kernels.settle(
            lower, upper, row_node, column_node, injected, circuit.no_load_pu, scale[steps].copy(), work
        )
        if not converged.all():
            no_load = np.outer(circuit.no_load_pu, scale[steps][~converged])
            voltage[:, ~converged] = no_load + circuit.response_pu(np.conj(injected[:, ~converged] / no_load))
        supply = voltage[circuit.held] * np.conj(held_rows @ voltage) - injected[circuit.held]
        magnitude, current, loss = kernels.measure(
            voltage, circuit.from_node, circuit.to_node, circuit.series_pu, circuit.end_shunt_pu, circuit.ratio
        )
        yield Flow(steps, converged, voltage, magnitude, supply, current, loss)
