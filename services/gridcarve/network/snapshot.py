"""The feeder as its file has it: on the grid, at its stated load and generation."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from gridcarve.arrays import Floats
from gridcarve.network import flow
from gridcarve.network.circuit import Circuit
from gridcarve.network.topology import Topology


class Snapshot(NamedTuple):
    loss_mw: float
    v_pu: dict[str, float]
    """By the id of each supplied bus."""


def snapshot(topology: Topology) -> Snapshot | None:
    """The feeder's own power flow, or None if it does not converge."""
    circuit = Circuit.on_grid(topology, topology.supplied)
    injected_mva = np.zeros(circuit.size, dtype=complex)
    injected_mva[: len(circuit.buses)] = -topology.load_mva[circuit.buses]
    set_points = {}
    for unit in topology.feeder.generation:
        if (node := circuit.node_of[topology.index[unit.bus]]) >= 0:
            injected_mva[node] += complex(unit.p_mw, unit.q_mvar)
            if unit.HasField("v_pu") and node not in circuit.held:
                set_points[node] = unit.v_pu
    regulated = list(set_points)
    per_mvar = np.zeros((circuit.size, len(regulated)), dtype=complex)
    per_mvar[regulated, np.arange(len(regulated))] = 1j
    pattern = csr_array(np.column_stack([injected_mva, per_mvar]))
    reactance_pu = circuit.response_pu(per_mvar.imag.astype(complex))[regulated]
    turn = np.exp(1j * np.angle(circuit.no_load_pu[regulated]))
    sensitivity = (reactance_pu * np.outer(turn.conj(), turn)).imag

    levels: Floats = np.zeros((1 + len(regulated), 1))
    levels[0] = 1
    for _ in range(100):
        (solved,) = flow.solve(circuit, pattern, levels)
        if not solved.converged.all():
            break
        v_pu = solved.magnitude_pu[:, 0]
        error_pu = np.array(list(set_points.values())) - v_pu[regulated]
        if abs(error_pu).max(initial=0) < 1e-8:
            loss_mw = solved.branch_loss_mw.sum() + circuit.shunt_pu.real @ v_pu**2
            return Snapshot(
                float(loss_mw),
                {
                    topology.bus_ids[b]: float(v)
                    for b, v in zip(circuit.buses, v_pu, strict=False)
                    if not topology.feeder.buses[b].internal
                },
            )
        levels[1:, 0] += np.linalg.lstsq(sensitivity, error_pu)[0]
    return None
