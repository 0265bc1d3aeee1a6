"""The admittances of an energised part of a feeder, on a base of 1 MVA."""

import numpy as np
from scipy.sparse import csr_array, diags_array
from scipy.sparse.linalg import splu

from gridcarve.arrays import Complexes, Flags, Ints
from gridcarve.network.topology import Topology

# A link of no impedance is given enough to drop this many p.u. under the feeder's whole load.
# Its current can then be found like any other, and double precision still has eight digits to spare.
_LEAST_DROP_PU = 1e-8


class Circuit:
    """The `live` buses and the `usable` branches that touch them, with the `held` buses at a set voltage.

    Nodes are the live buses in the feeder's order, then one for the loose end of each half-open branch.
    """

    def __init__(self, topology: Topology, live: Flags, usable: Flags, held: Ints, held_pu: Complexes) -> None:
        self.topology = topology
        self.buses = np.flatnonzero(live)
        self.node_of = np.where(live, np.cumsum(live) - 1, -1)
        self.held, self.held_pu = self.node_of[held], held_pu
        self._connect(usable)
        self._admit()
        self.free = np.setdiff1d(np.arange(self.size), self.held)
        rows = self.admittance[self.free]
        self.factors = splu(rows[:, self.free].tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0.01)
        self.no_load_pu = np.zeros(self.size, dtype=complex)
        self.no_load_pu[self.held] = held_pu
        self.no_load_pu[self.free] = self.factors.solve(-(rows @ self.no_load_pu))

    @classmethod
    def on_grid(cls, topology: Topology, live: Flags) -> "Circuit":
        """These buses, fed by the sources among them."""
        set_points = {
            topology.index[source.bus]: (source.v_pu or 1) * np.exp(1j * np.radians(source.angle_degrees))
            for source in topology.feeder.sources
            if live[topology.index[source.bus]]
        }
        every_branch = np.ones_like(topology.closed)
        return cls(topology, live, every_branch, np.array(list(set_points)), np.array(list(set_points.values())))

    def response_pu(self, currents: Complexes) -> Complexes:
        """The rise in every node's voltage for each column of injected currents."""
        rise = np.zeros(currents.shape, dtype=complex)
        rise[self.free] = self.factors.solve(currents[self.free].astype(complex))
        return rise

    def _connect(self, usable: Flags) -> None:
        topology = self.topology
        is_open = np.array([(b.open_at_from, b.open_at_to) for b in topology.feeder.branches], dtype=bool)
        ends = self.node_of[np.column_stack([topology.from_bus, topology.to_bus])]
        loose = is_open.reshape(-1, 2) | (ends < 0)
        self.branches = np.flatnonzero(usable & ~loose.all(axis=1))
        ends, loose = ends[self.branches], loose[self.branches]
        self.size = len(self.buses) + int(loose.sum())
        ends[loose] = np.arange(len(self.buses), self.size)
        self.from_node, self.to_node = ends.T.copy()

    def _admit(self) -> None:
        topology, feeder = self.topology, self.topology.feeder
        branches = [feeder.branches[i] for i in self.branches]
        least_pu = _LEAST_DROP_PU / max(abs(topology.load_mva).sum(), 1e-3)
        impedance = topology.impedance_pu[self.branches]
        self.series_pu: Complexes = np.reciprocal(np.where(abs(impedance) < least_pu, 1j * least_pu, impedance))
        self.end_shunt_pu = np.array([complex(b.g_pu, b.b_pu) for b in branches], dtype=complex) * feeder.base_mva / 2
        self.ratio = np.array(
            [(b.tap_ratio or 1) * np.exp(1j * np.radians(b.shift_degrees)) for b in branches], dtype=complex
        )
        self.rating_mva = np.array([b.rating_mva or np.inf for b in branches], dtype=float)
        self.shunt_pu = np.zeros(self.size, dtype=complex)
        self.shunt_pu[: len(self.buses)] = [
            complex(feeder.buses[i].shunt_mw, feeder.buses[i].shunt_mvar) for i in self.buses
        ]

        def incidence(nodes: Ints, values: Complexes) -> csr_array:
            return csr_array((values, (np.arange(len(nodes)), nodes)), (len(nodes), self.size))

        at_from = incidence(self.from_node, 1 / self.ratio)
        at_to = incidence(self.to_node, np.ones_like(self.ratio))
        shunt = diags_array(self.end_shunt_pu)
        # Each of these maps node voltages to currents.
        self.series_current = (diags_array(self.series_pu) @ (at_from - at_to)).tocsr()
        inner_from, into_to = self.series_current + shunt @ at_from, shunt @ at_to - self.series_current
        self.end_currents = ((diags_array(1 / self.ratio.conj()) @ inner_from).tocsr(), into_to.tocsr())
        self.admittance = (at_from.conj().T @ inner_from + at_to.T @ into_to + diags_array(self.shunt_pu)).tocsr()
