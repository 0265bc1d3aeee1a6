"""How each limit's excess changes with a dispatch, in the linearised network, and what follows from that."""

import numpy as np
from numpy.typing import NDArray

from gridcarve.allocation.fleet import Fleet
from gridcarve.allocation.limits import LimitKind, Limits
from gridcarve.allocation.operate.sharing import MOST_REFERENCE_SHIFT, unit_response
from gridcarve.arrays import Flags, Floats, Ints
from gridcarve.model.purchase import POWER, SIZE
from gridcarve.network.connections import SITE
from gridcarve.network.gauges import VoltageGauges
from gridcarve.network.linear import LinearModel

# If the island's whole power changes a branch's loading by less than this, the branch carries only its own customers.
_LEAST_LOADING_LEVERAGE = 0.02
# What gets past a regulator is a small difference of large effects, which the linearised network does not get right.
# Behind one, a slope below this share of the largest is taken as 0, or a cut would pull that lever to its end.
_SLIGHT = 0.15


class Slopes:
    """Its arrays have an entry or a row for each limit."""

    def __init__(self, fleet: Fleet, limits: Limits) -> None:
        self._fleet, self._limits = fleet, limits
        voltage_pu, flow_mva = unit_response(fleet, limits.model)
        of_stillness = limits.stillness.slopes(limits.model.state_change_pu(fleet.unit_pattern_mva))
        of_stillness = np.column_stack([of_stillness, np.zeros(len(of_stillness))])  # It is kept only on the grid.
        self._direct = np.vstack([-voltage_pu, voltage_pu, self._loading_by_voltage(), of_stillness])
        self._along_flow = np.zeros(self._direct.shape, dtype=complex)
        self._along_flow[limits.kind == LimitKind.OVERLOAD] = flow_mva[limits.rated] / limits.rating_mva[:, None]

        followed = LinearModel(fleet.controls, limits.gauges, holding=True).followed_regulator()
        regulator = np.concatenate([followed, followed, np.full(len(limits) - 2 * len(followed), -1)])
        self.is_regulated: Flags = regulator >= 0
        self.is_steered: Flags = np.append(limits.steered, False)[regulator]
        self.zone: Ints = self._zones(regulator)
        """Shared by the limits of one kind in one microgrid that follow one bank of regulators."""
        is_slight = abs(self._direct) < _SLIGHT * abs(self._direct).max(axis=1, keepdims=True)
        self._direct[is_slight & (self.is_regulated & ~self.is_steered)[:, None]] = 0

        response = abs(self._direct) + abs(self._along_flow)
        self.leverage: Floats = response.max(axis=1)
        """Of the row of the dispatch that moves it most."""
        is_movable = (limits.kind != LimitKind.OVERLOAD) | (
            self.leverage * fleet.island.scale_mva > _LEAST_LOADING_LEVERAGE
        )
        self.reach: Floats = self._reach(response) * is_movable
        """More than the units can move it."""

    def of(self, limits: NDArray[np.integer], directions: NDArray[np.complexfloating]) -> Floats:
        """A last axis is added for the rows of the dispatch. A rating's slope is for a flow in the given direction."""
        return self._direct[limits] + (self._along_flow[limits] * directions.conj()[..., None]).real

    def _loading_by_voltage(self) -> Floats:
        """Loads of constant power draw less current at a higher voltage. Others may not, and count for nothing."""
        fleet, circuit, rated = self._fleet, self._fleet.circuit, self._limits.rated
        if circuit.topology.has_phases:
            return np.zeros((len(rated), len(fleet) + 1))
        ends = circuit.network.connections.at(SITE, circuit.topology.to_bus[circuit.branches[rated]])
        return -unit_response(
            fleet, LinearModel(fleet.controls, VoltageGauges.across(circuit, ends), holding=False)
        ).voltage_pu

    def _reach(self, response: Floats) -> Floats:
        """With every unit swung over its whole range, and a compensator as large as the whole load."""
        fleet, compensators = self._fleet, self._fleet.is_compensator
        power_mw = np.where(fleet.is_existing, fleet.sizes[:, SIZE], fleet.sizes[:, POWER]) * ~compensators
        power_mw[fleet.is_converter_var] = fleet.sizes[fleet.var_hosts, POWER]
        by_unit, by_reference = response[:, :-1], response[:, -1]
        by_others = by_unit[:, compensators].max(axis=1, initial=0) + MOST_REFERENCE_SHIFT * by_reference
        return 2 * by_unit @ power_mw + fleet.island.scale_mva * by_others

    def _zones(self, regulator: Ints) -> Ints:
        island, limits = self._fleet.island, self._limits
        bank = np.array([*(island.topology.index[r.meter.bus] for r in limits.controls.regulator_messages), -1])
        is_rating, is_stillness = limits.kind == LimitKind.OVERLOAD, limits.kind == LimitKind.STILLNESS
        # A stillness condition has no microgrid or bank. Its rule and its bus stand in for them.
        owner, group = np.empty(len(limits), dtype=np.int64), bank[regulator]
        owner[~is_rating], owner[is_rating] = (
            island.bus_owner[limits.place[~is_rating]],
            island.branch_owner[limits.place[is_rating]],
        )
        owner[is_stillness], group[is_stillness] = limits.stillness.rule, limits.stillness.bus
        return np.unique(np.column_stack([limits.kind, owner, group]), axis=0, return_inverse=True)[1]
