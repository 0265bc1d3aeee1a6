"""Voltage limits [25] and ratings, as linear cuts that each step gathers when its AC flow breaks them."""

import numpy as np

from gridcarve.allocation import linear
from gridcarve.allocation.fleet import Fleet
from gridcarve.arrays import Complexes, Flags, Floats, Ints
from gridcarve.network.flow import Flow

_VOLTAGE_MARGIN_PU = 1e-4
_RATING_MARGIN = 2e-3
_SAME_DIRECTION = 0.04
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
        self._leverage = np.linalg.norm(self._response, axis=1)
        movable = self._leverage > 1e-5 / island.scale_mva
        buses, branches = movable[: island.bus_count] & island.real, movable[island.bus_count :]
        self._bus_zones = [z for m in island.microgrids if len(z := np.flatnonzero(buses & (island.bus_owner == m)))]
        self._branch_zones = [
            z for m in island.microgrids if len(z := np.flatnonzero(branches & (island.branch_owner == m)))
        ]
        self.slots = min(8 + 4 * len(island.microgrids), 40)
        shape = (island.conditions.steps, self.slots)
        self._place, self._direction = np.zeros(shape, dtype=np.int32), np.zeros(shape, dtype=np.complex64)
        self._bound, self.count = np.full(shape, np.inf), np.zeros(shape[0], dtype=np.int64)
        self.moved: Flags = np.zeros(shape[0], dtype=bool)

    def rows(self, steps: Ints) -> tuple[Floats, Floats]:
        """For these steps, the cuts as `rows @ dispatch <= bounds`, with rows of length 1 or 0."""
        place, direction = self._place[steps], self._direction[steps]
        leverage = np.where(direction != 0, self._leverage[place], 1)
        return (self._response[place] * (direction.conj() / leverage)[:, :, None]).real, self._bound[steps] / leverage

    def update(self, steps: Ints, solved: Flow, dispatch: Floats) -> None:
        """Add a cut for each microgrid's worst breach of each kind, and move the old ones."""
        settings, buses = self._settings, self._fleet.island.bus_count
        v_pu, rating_mva = solved.magnitude_pu[:buses], self._fleet.circuit.rating_mva[:, None]
        self.moved[steps] = False
        if v_pu.min() < settings.v_min_pu or v_pu.max() > settings.v_max_pu:
            for zone in self._bus_zones:
                for sign, limit_pu in ((-1, settings.v_min_pu), (1, settings.v_max_pu)):
                    at, worst = _worst(sign * (v_pu[zone] - limit_pu))
                    self._add(steps[at], zone[worst], np.full(len(at), sign, dtype=complex))
        if (solved.current_mva.max(axis=1, initial=0) > rating_mva[:, 0]).any():
            for zone in self._branch_zones:
                at, worst = _worst(solved.current_mva[zone] / rating_mva[zone] - 1)
                loading = self._quantity(buses + zone[worst], at, solved)
                self._add(steps[at], buses + zone[worst], loading / abs(loading))
        self._move(steps, solved, dispatch)

    def _add(self, steps: Ints, places: Ints, directions: Complexes) -> None:
        same = (self._place[steps] == places[:, None]) & (
            abs(self._direction[steps] - directions[:, None]) < _SAME_DIRECTION
        )
        new = ~same.any(axis=1) & (self.count[steps] < 3 * self.slots)
        steps, slot = steps[new], self.count[steps[new]] % self.slots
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


def _worst(excess: Floats) -> tuple[Ints, Ints]:
    """The steps in which some place is past its limit, and the worst place in each."""
    at = np.flatnonzero(excess.max(axis=0) > 0)
    return at, excess[:, at].argmax(axis=0)
