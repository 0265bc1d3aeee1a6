"""Voltage limits [25] and ratings, as linear cuts that each step gathers when its AC flow breaks them."""

import numpy as np

from gridcarve.allocation import linear
from gridcarve.allocation.fleet import Fleet
from gridcarve.arrays import Complexes, Flags, Floats, Ints
from gridcarve.network.flow import Flow

_VOLTAGE_MARGIN_PU = 1e-4
_RATING_MARGIN = 2e-3
_SAME_DIRECTION = 0.04
_FAR_PU = 0.1
_FAIR_LEVERAGE = 0.01
TOLERANCE = 1e-6
"""In p.u. of voltage, or as a share of a rating."""


class Cuts:
    """A place is a bus, whose quantity is its voltage, or a branch, whose quantity is its current over its rating.

    A cut bounds a place's quantity along one direction. It is moved after each flow, to be exact at the last dispatch.
    """

    def __init__(self, fleet: Fleet, response: linear.Response) -> None:
        island, circuit = fleet.island, fleet.circuit
        self._fleet, self._settings = fleet, island.conditions.study.allocation
        self._response = np.vstack([response.voltage_pu, response.current_mva / circuit.rating_mva[:, None]])
        # A cut is priced by the power it takes to keep it, but one that gains next to nothing by it yields to others.
        self._leverage = np.maximum(np.linalg.norm(self._response, axis=1), _FAIR_LEVERAGE / island.scale_mva)
        self._reach = _reach(fleet, abs(self._response))
        self._bus_zones = [np.flatnonzero(island.real & (island.bus_owner == m)) for m in island.microgrids]
        self._branch_zones = [np.flatnonzero(island.branch_owner == m) for m in island.microgrids]
        self._slots = min(8 + 4 * len(island.microgrids), 40)
        shape = (island.conditions.steps, self._slots)
        self._place, self._direction = np.zeros(shape, dtype=np.int64), np.zeros(shape, dtype=np.complex64)
        self._bound, self.count = np.full(shape, np.inf), np.zeros(shape[0], dtype=np.int64)
        self.moved: Flags = np.zeros(shape[0], dtype=bool)

    def rows(self, steps: Ints) -> tuple[Floats, Floats]:
        """For these steps, the cuts as `rows @ dispatch <= bounds`."""
        used = slice(self.count[steps].max(initial=0))
        place, direction = self._place[steps, used], self._direction[steps, used]
        leverage = self._leverage[place]
        rows = (self._response[place] * (direction.conj() / leverage)[:, :, None]).real
        return rows, self._bound[steps, used] / leverage

    def update(self, steps: Ints, solved: Flow, dispatch: Floats) -> None:
        """Add a cut for each microgrid's worst breach of each kind, and move the old ones."""
        settings, buses = self._settings, self._fleet.island.bus_count
        v_pu, rating_mva = solved.magnitude_pu[:buses], self._fleet.circuit.rating_mva[:, None]
        self.moved[steps] = False
        under_pu, over_pu = settings.v_min_pu - v_pu.min(axis=0), v_pu.max(axis=0) - settings.v_max_pu
        if (np.maximum(under_pu, over_pu) > 0).any():
            # One side at a time: far from the linearisation, the lesser breach may only be an effect of the greater.
            both = (under_pu > 0) & (over_pu > 0) & (np.maximum(under_pu, over_pu) > _FAR_PU)
            for zone in self._bus_zones:
                for sign, limit_pu in ((-1, settings.v_min_pu), (1, settings.v_max_pu)):
                    waits = both & (sign * (over_pu - under_pu) < 0)
                    at, worst = _worst(sign * (v_pu[zone] - limit_pu) * ~waits, self._reach[zone])
                    self._add(steps[at], zone[worst], np.full(len(at), sign, dtype=complex))
        if (solved.current_mva.max(axis=1, initial=0) > rating_mva[:, 0]).any():
            for zone in self._branch_zones:
                at, worst = _worst(solved.current_mva[zone] / rating_mva[zone] - 1, self._reach[buses + zone])
                loading = self._quantity(buses + zone[worst], at, solved)
                self._add(steps[at], buses + zone[worst], loading / abs(loading))
        self._move(steps, solved, dispatch)

    def _add(self, steps: Ints, places: Ints, directions: Complexes) -> None:
        same = (self._place[steps] == places[:, None]) & (
            abs(self._direction[steps] - directions[:, None]) < _SAME_DIRECTION
        )
        new = ~same.any(axis=1) & (self.count[steps] < 3 * self._slots)
        steps, slot = steps[new], self.count[steps[new]] % self._slots
        self._place[steps, slot], self._direction[steps, slot] = places[new], directions[new]
        self._bound[steps, slot] = np.inf
        self.count[steps] += 1

    def _move(self, steps: Ints, solved: Flow, dispatch: Floats) -> None:
        at, slot = np.nonzero(self._direction[steps])
        place, direction = self._place[steps[at], slot], self._direction[steps[at], slot].conj()
        voltage_pu = np.where(direction.real > 0, self._settings.v_max_pu, -self._settings.v_min_pu)
        is_bus = place < self._fleet.island.bus_count
        margin = np.where(is_bus, _VOLTAGE_MARGIN_PU, _RATING_MARGIN)
        room = np.where(is_bus, voltage_pu, 1) - margin - (direction * self._quantity(place, at, solved)).real
        modelled = (direction * np.einsum("cu,uc->c", self._response[place], dispatch[:, at])).real
        old = self._bound[steps[at], slot]
        # A cut that holds with room to spare, and did not bind, is no reason to dispatch the step again.
        matters = (room < 0) | (old - modelled < margin)
        self.moved[steps[at[matters & (abs(modelled + room - old) > margin / 2)]]] = True
        self._bound[steps[at], slot] = np.where(abs(modelled + room - old) > margin / 2, modelled + room, old)

    def _quantity(self, places: Ints, at: Ints, solved: Flow) -> Complexes:
        circuit, buses = self._fleet.circuit, self._fleet.island.bus_count
        quantity = solved.magnitude_pu[np.minimum(places, buses - 1), at].astype(complex)
        branch, at = places[places >= buses] - buses, at[places >= buses]
        near, far = solved.voltage_pu[circuit.from_node[branch], at], solved.voltage_pu[circuit.to_node[branch], at]
        direction = np.exp(1j * np.angle(circuit.series_pu[branch] * (near / circuit.ratio[branch] - far)))
        quantity[places >= buses] = direction * solved.current_mva[branch, at] / circuit.rating_mva[branch]
        return quantity


def _reach(fleet: Fleet, response: Floats) -> Floats:
    """More than the units can move each place, with compensators as large as the island's whole load."""
    scale_mva, var = fleet.island.scale_mva, fleet.of("compensator")
    power_mw = np.where(fleet.of("existing"), fleet.sizes[:, 0], fleet.sizes[:, 1])
    by_unit, lift = response[:, :-1], response[:, -1]
    return 2 * by_unit @ (power_mw * ~var) + scale_mva * (by_unit[:, var].max(axis=1, initial=0) + 50 * lift)


def _worst(excess: Floats, reach: Floats) -> tuple[Ints, Ints]:
    """The steps in which some place is past its limit, and the worst in each. What is out of reach is not chased."""
    excess = np.where(excess < reach[:, None], excess, 0)
    at = np.flatnonzero(excess.max(axis=0, initial=0) > 0)
    return at, excess[:, at].argmax(axis=0) if len(at) else at
