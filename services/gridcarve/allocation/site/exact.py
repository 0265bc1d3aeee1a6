"""The paper's third stage on chosen sites and design steps, under the exact AC equations, in Ipopt.

It settles how each resource is split among its sites, and how large the compensators are:

    minimise    w1 * losses + w2 * deviation + w3 * compensators' rating + a penalty on broken limits   [20-25]
    subject to  the power balance at each node                                                        [26, 27]
                each unit's limits                                                                    [28-36]
                each resource's shares add up to 1                                                    [37-42]

The circuit is a balanced one, in which a node is a bus. Its voltage is V = e + jf, and its current I = Y V = a + jb.
"""

from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import casadi
import numpy as np
from scipy.sparse import csc_matrix, csr_array

from gridcarve.allocation.fleet import Fleet, output_mva
from gridcarve.allocation.island import Island
from gridcarve.allocation.limits import SEVERITY, LimitKind
from gridcarve.allocation.site.design_steps import DesignSteps
from gridcarve.allocation.site.reduction import Reduced, reduced
from gridcarve.allocation.site.resource import Placement, as_units
from gridcarve.arrays import Complexes, Floats, Ints
from gridcarve.model.kinds import BATTERY, FUELLED, PLANTS
from gridcarve.model.purchase import POWER, SIZE
from gridcarve.model.sites import SHARE_ROUNDING
from gridcarve.network.gauges import BranchGauges
from gridcarve.v1.allocation_pb2 import Weights

_IPOPT: dict[str, Any] = {"print_level": 0, "sb": "yes", "max_iter": 80, "tol": 1e-7, "mu_strategy": "adaptive"}
_PENALTY_PER_PU = 100
"""As a multiple of the objective at the start."""
# The design steps are not all the steps, so it aims this far within the limits.
_VOLTAGE_MARGIN_PU = 5e-4
_MOST_LOADING = 0.98
# An overload is weighed against a voltage as the replay weighs them. Its square grows twice as fast.
_SQUARED_LOADING_PER_PU = 2 * SEVERITY[LimitKind.LOW_VOLTAGE] / SEVERITY[LimitKind.OVERLOAD]
# Of the island's whole power. It leaves an interior where nothing is available, or all of it is needed.
_HAIRS_BREADTH = 1e-5
_WATCHED_PER_MICROGRID = 4
_WATCHED_LOADING = 0.7


class _Parts(NamedTuple):
    """Of complex expressions, which CasADi lacks."""

    real: casadi.MX
    imag: casadi.MX


def refined(
    island: Island, placements: list[Placement], weights: Weights, steps: DesignSteps
) -> list[Placement] | None:
    """The placements with their best shares, or None if Ipopt does not converge."""
    if not placements:
        return []
    # In the main thread CasADi swallows a signal such as Ctrl-C, and reports it as a failure to converge.
    with ThreadPoolExecutor(1) as thread:
        shares = thread.submit(lambda: _Problem(island, placements, steps).best_shares(weights)).result()
    if shares is None:
        return None
    return [own._replace(share=max(0.0, float(share))) for own, share in zip(placements, shares, strict=True)]


class _Problem:
    """Rows are nodes or placements, columns are steps, and powers are in units of the island's `scale_mva`."""

    def __init__(self, island: Island, placements: list[Placement], design: DesignSteps) -> None:
        """The variables start from an AC power flow of the placements as they are."""
        self._placements, self._steps, self._hours = placements, design.steps, design.hours
        self._fleet = fleet = Fleet(island, as_units(placements))
        self._scale_mva = island.scale_mva
        output = fleet.planned_output(design.steps)
        blocks = list(fleet.flow.solve(fleet.flow.as_built(np.vstack([output, island.load_levels[:, design.steps]]))))
        self._network, self._branches = _operating_point(fleet, np.hstack([block.state_pu for block in blocks]))
        self._slack_mvar = np.hstack([block.supply_mva.imag for block in blocks])
        self._first_output = output[: len(placements)] / self._scale_mva

        self._opti = casadi.Opti()
        self._share = self._variable(np.array([[own.share] for own in placements]))
        self._output = self._variable(self._first_output)
        self._magnitude = self._variable(np.abs(self._network.voltage_pu))
        self._angle = self._variable(np.angle(self._network.voltage_pu))
        self._voltage = _Parts(self._magnitude * casadi.cos(self._angle), self._magnitude * casadi.sin(self._angle))
        # S = V conj(I) = (ea + fb) + j(fa - eb)
        (e, f), (a, b) = self._voltage, _times(self._network.admittance / self._scale_mva, self._voltage)
        self._injected = _Parts(e * a + f * b, f * a - e * b)

    def best_shares(self, weights: Weights) -> Floats | None:
        self._place_all()
        self._limit_units()
        self._keep_sized_totals()
        self._balance_power()
        objective = (
            weights.loss_per_mwh * self._loss_mwh()
            + weights.deviation_per_pu * self._deviation_pu()
            + weights.compensator_per_mvar * self._compensator_mvar()
        )
        # Relative to where it starts, so that neither tolerance nor penalty depends on the size of the weights.
        at_start = abs(self._opti.value(objective, self._opti.initial())) or 1
        self._opti.minimize(objective / at_start + _PENALTY_PER_PU * self._beyond_limits_pu())
        self._opti.solver("ipopt", {"print_time": False, "detect_simple_bounds": True}, _IPOPT)
        try:
            return np.atleast_1d(self._opti.solve().value(self._share))
        except RuntimeError:
            return None

    def _place_all(self) -> None:
        """sum of shares = 1,  0 <= share <= what its bus can take   [37-42]"""
        for resource in dict.fromkeys(own.resource for own in self._placements):
            units = [unit for unit, own in enumerate(self._placements) if own.resource is resource]
            candidates = [self._placements[unit].candidate for unit in units]
            if resource.kind.is_reactive:
                largest_mvar = np.minimum(resource.caps[candidates, POWER], self._fleet.island.largest_compensator_mvar)
                most = largest_mvar / resource.sizes[POWER]
                if self._fleet.purchases[units[0]].cost_per_site:  # the search has judged which are worth that
                    most *= [self._placements[unit].share > 0 for unit in units]
            else:
                most = resource.greatest_shares[candidates] + SHARE_ROUNDING
                self._opti.subject_to(casadi.sum1(self._share[units]) == 1)
            self._opti.subject_to(self._opti.bounded(0, self._share[units], most))

    def _limit_units(self) -> None:
        """0 <= P <= share * min(size * profile, converter)   [28-31]
        |Q| <= share * rating                               [32, 33]

        A battery takes its share of sizing's schedule, which keeps [34-36].
        """
        for unit, (resource, _, _) in enumerate(self._placements):
            output, share = self._output[unit, :].T, self._share[unit] / self._scale_mva
            if resource.kind is BATTERY:
                self._opti.subject_to(output == share * resource.output[self._steps])
                continue
            available = np.minimum(resource.sizes[SIZE] * resource.profile_pu[self._steps], resource.sizes[POWER])
            most = share * casadi.DM(available)
            self._opti.subject_to(output <= most + _HAIRS_BREADTH)
            self._opti.subject_to(output >= (-most if resource.kind.is_reactive else -_HAIRS_BREADTH))

    def _keep_sized_totals(self) -> None:
        """The plants together, and each kind of generator, give what they gave in sizing. The slack supplies losses."""
        for kinds in (PLANTS, *([kind] for kind in FUELLED)):
            if units := np.flatnonzero(self._fleet.of(*kinds)).tolist():
                self._opti.subject_to(self._first_output[units].sum(axis=0) == casadi.sum1(self._output[units, :]).T)

    def _balance_power(self) -> None:
        """V conj(Y V) = what the units inject + what the loads and existing generation do   [26, 27]"""
        network, fleet = self._network, self._fleet
        nodes, count = len(network.nodes), len(self._placements)
        at = network.position[fleet.circuit.node_of[fleet.site_buses]]
        per_output = [output_mva(unit.kind) for unit in fleet.placed]
        sites = csr_array((per_output, (at, range(count))), (nodes, count), complex)
        given = network.injected_mva / self._scale_mva - sites @ self._first_output
        active = self._injected.real - _matrix(sites.real) @ self._output - given.real
        reactive = self._injected.imag - _matrix(sites.imag) @ self._output - given.imag

        slack = np.unique(network.position[fleet.circuit.slack.node]).tolist()
        if free := np.setdiff1d(range(nodes), slack).tolist():
            self._opti.subject_to(casadi.vec(casadi.vertcat(active[free, :], reactive[free, :])) == 0)
        self._fix(self._angle, slack, np.angle(network.voltage_pu))
        if fleet.island.on_grid:
            self._fix(self._magnitude, slack, np.abs(network.voltage_pu))
        elif fleet.is_compensator.any():
            # At the operating point the slack made up for the compensators. Here it may not.
            self._opti.subject_to(casadi.vec(reactive[slack, :] + self._slack_mvar / self._scale_mva) == 0)

    def _loss_mwh(self) -> casadi.MX:
        """The sum over hours and nodes of the active power injected   [21]"""
        return self._scale_mva * casadi.sum1(self._injected.real) @ self._hours

    def _deviation_pu(self) -> casadi.MX:
        """The sum over hours and buses of |1 - V|, as the least d with d >= 1 - V and d >= V - 1   [22]"""
        deviation = self._variable(np.abs(1 - np.abs(self._network.voltage_pu)))
        for sign in (-1, 1):
            self._opti.subject_to(casadi.vec(deviation - sign * (1 - self._magnitude)) >= 0)
        return casadi.DM(self._network.buses).T @ deviation @ self._hours

    def _compensator_mvar(self) -> casadi.MX:
        """The sum of their ratings, whose price is in the weight   [23]"""
        sizes_mvar = [own.resource.sizes[POWER] * own.resource.kind.is_reactive for own in self._placements]
        return casadi.dot(self._share, casadi.DM(sizes_mvar))

    def _beyond_limits_pu(self) -> casadi.MX:
        """The sum of each place's worst excess. It is a penalty and no constraint, so that the least bad plan remains.

        v_min - excess <= V <= v_max + excess   [25]
        |flow / rating|^2 <= 1 + excess
        """
        settings, nodes = self._fleet.island.conditions.study.allocation, len(self._network.nodes)
        excess = self._variable(np.zeros((nodes + len(self._branches), 1)))
        self._opti.subject_to(excess >= 0)
        in_each_step = casadi.repmat(excess, 1, len(self._steps))
        at_nodes = in_each_step[:nodes, :]
        self._opti.subject_to(casadi.vec(self._magnitude + at_nodes) >= settings.v_min_pu + _VOLTAGE_MARGIN_PU)
        self._opti.subject_to(casadi.vec(self._magnitude - at_nodes) <= settings.v_max_pu - _VOLTAGE_MARGIN_PU)
        if len(self._branches):
            loading = _times(self._loading_per_pu(), self._voltage)
            allowed_more = _SQUARED_LOADING_PER_PU * in_each_step[nodes:, :]
            self._opti.subject_to(casadi.vec(loading.real**2 + loading.imag**2 - allowed_more) <= _MOST_LOADING**2)
        return casadi.sum1(excess)

    def _loading_per_pu(self) -> csr_array:
        """Shape (watched branches, nodes): takes voltages to currents, as shares of their ratings."""
        circuit, position = self._fleet.circuit, self._network.position
        kept = np.flatnonzero(position >= 0)
        shape = circuit.state_size, len(self._network.nodes)
        to_state = csr_array((np.ones(len(kept)), (kept, position[kept])), shape)
        rating_mva = circuit.topology.rating_mva[circuit.branches[self._branches], None]
        return csr_array((circuit.branch_flow[self._branches] @ to_state) / rating_mva)

    def _variable(self, start: Floats) -> casadi.MX:
        variable = self._opti.variable(*start.shape)
        self._opti.set_initial(variable, start)
        return variable

    def _fix(self, variable: casadi.MX, rows: list[int], values: Floats) -> None:
        self._opti.subject_to(casadi.vec(variable[rows, :]) == values[rows].ravel(order="F"))


def _operating_point(fleet: Fleet, state_pu: Complexes) -> tuple[Reduced, Ints]:
    """The network reduced to the sites and each microgrid's most stressed places, and the branches among those."""
    island, circuit, topology = fleet.island, fleet.circuit, fleet.island.topology
    current_mva, _ = BranchGauges(circuit).read(state_pu)
    loading = current_mva.max(axis=1) / topology.rating_mva[circuit.branches] * topology.closed[circuit.branches]
    wanted, watched = circuit.node_of[fleet.site_buses].tolist(), []
    for microgrid in island.microgrids:
        nodes = np.flatnonzero(island.conditions.owner[circuit.buses] == microgrid)
        wanted += [nodes[abs(state_pu[nodes]).min(axis=1).argmin()], nodes[abs(state_pu[nodes]).max(axis=1).argmax()]]
        near_rating = np.flatnonzero(
            (island.branch_owner[circuit.branches] == microgrid) & (loading > _WATCHED_LOADING)
        )
        watched += near_rating[np.argsort(-loading[near_rating])][:_WATCHED_PER_MICROGRID].tolist()
    branches = np.array(watched, dtype=np.int64)
    ends = circuit.node_of[np.array([topology.from_bus, topology.to_bus])[:, circuit.branches[branches]]]
    network = reduced(circuit, np.concatenate([wanted, *ends]).astype(np.int64), state_pu, island.scale_mva)
    at_from, at_to = network.position[ends]
    return network, branches[(at_from != at_to) & (at_from >= 0) & (at_to >= 0)]


def _matrix(values: csr_array) -> casadi.DM:
    sparse = csc_matrix(values, copy=True)
    sparse.eliminate_zeros()
    return casadi.DM(sparse)


def _times(matrix: csr_array, vector: _Parts) -> _Parts:
    real, imag = _matrix(matrix.real), _matrix(matrix.imag)
    return _Parts(real @ vector.real - imag @ vector.imag, real @ vector.imag + imag @ vector.real)
