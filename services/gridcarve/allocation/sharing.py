"""How the units share a step's totals: the objective [20] as a small quadratic program, solved by DAQP."""

from typing import NamedTuple

import daqp
import numpy as np

from gridcarve.allocation import linear
from gridcarve.allocation.fleet import Fleet
from gridcarve.allocation.limits import Cuts
from gridcarve.arrays import Floats, Ints

# What it costs to pass a soft bound. To hold a limit, compensators grow first, and batteries leave their plan last.
_COMPENSATOR, _GRID, _GENERATOR, _BATTERY, _LIMIT, _BALANCE = 1e2, 1e3, 2e3, 4e3, 1e5, 1e7
_SOFT = 8
_UNBOUNDED = 1e30


class Targets(NamedTuple):
    """For some steps, which are the last axis."""

    low: Floats
    """Each unit's bounds. A battery's are its plan, and a compensator's its rating."""
    high: Floats
    supply_mva: np.ndarray
    """What the units are to inject together."""
    generator_mw: Floats
    least_supply_mw: Floats
    """At the limits of import and of export."""
    most_supply_mw: Floats


class Sharing:
    """The dispatch is a column of the units' outputs, then the change in the reference voltage."""

    def __init__(self, fleet: Fleet, emphasis: linear.Emphasis) -> None:
        island, circuit = fleet.island, fleet.circuit
        self._fleet = fleet
        response = linear.joined(linear.respond(circuit, fleet.unit_pattern_mva), linear.of_reference(circuit))
        self.cuts = Cuts(fleet, response._replace(**{} if not island.on_grid else _without_reference(response)))
        # Powers in units of the island's scale, and the reference in per cent, keep the program well conditioned.
        self._unit = np.append(np.full(len(fleet), island.scale_mva), 0.01)
        rows = linear.residuals(response, emphasis) * self._unit
        curvature, slope = rows.T @ rows, linear.against(circuit, rows, island.load_pattern_mva, emphasis)
        size = curvature.diagonal()[:-1].max(initial=0) or 1
        self._curvature, self._slope = curvature / size + 1e-5 * np.eye(len(curvature)), slope / size

        total_mva = np.append(fleet.unit_pattern_mva.sum(axis=0), 0)
        self._stretching = np.flatnonzero(fleet.of("battery", "compensator"))
        generators = np.append(fleet.of("generator"), False)
        self._rows = np.vstack(
            [total_mva.real, total_mva.real, total_mva.imag, generators, np.eye(len(fleet) + 1)[self._stretching]]
        )

    def dispatch(
        self, steps: Ints, targets: Targets, load_levels: Floats, sizes: Floats, free_batteries: bool
    ) -> Floats:
        slopes = np.ascontiguousarray((self._slope[:, :-1] @ load_levels + self._slope[:, -1:]).T)
        low, high = self._bounds(targets, sizes, free_batteries)
        prices = self._prices()
        dispatch = np.empty((len(steps), len(self._unit)))
        cut = self.cuts.count[steps] > 0
        dispatch[~cut] = _solve_each(self._curvature, slopes[~cut], self._rows, low[~cut], high[~cut], prices)
        if cut.any():
            rows, bounds = self.cuts.rows(steps[cut])
            scale_mva = self._fleet.island.scale_mva
            dispatch[cut] = _solve_each(
                self._curvature,
                slopes[cut],
                np.concatenate(
                    [np.broadcast_to(self._rows, (len(rows), *self._rows.shape)), rows * self._unit / scale_mva], 1
                ),
                np.hstack([low[cut], np.full(bounds.shape, -_UNBOUNDED)]),
                np.hstack([high[cut], np.minimum(bounds / scale_mva, _UNBOUNDED)]),
                np.append(prices, np.full(self.cuts.slots, _LIMIT)),
            )
        return (dispatch * self._unit).T

    def _bounds(self, targets: Targets, sizes: Floats, free_batteries: bool) -> tuple[Floats, Floats]:
        """Steps by the variables' bounds and then the rows'."""
        fleet, island = self._fleet, self._fleet.island
        always = np.ones_like(targets.generator_mw)
        reference = (0 if island.on_grid else 50) * island.scale_mva * always
        supply, reactive_room = targets.supply_mva, _UNBOUNDED if island.on_grid else 0
        battery = fleet.of("battery")[self._stretching, None]
        most = np.where(
            battery, sizes[self._stretching, 1:], np.minimum(fleet.caps[self._stretching, 1:], 2 * island.scale_mva)
        )
        held = battery & (not free_batteries)
        low = [targets.low, -reference, supply.real, targets.least_supply_mw, supply.imag - reactive_room]
        high = [targets.high, reference, supply.real, targets.most_supply_mw, supply.imag + reactive_room]
        low += [targets.generator_mw, np.where(held, targets.low[self._stretching], -most)]
        high += [targets.generator_mw, np.where(held, targets.high[self._stretching], most)]
        return np.vstack(low).T / island.scale_mva, np.vstack(high).T / island.scale_mva

    def _prices(self) -> Floats:
        """For each variable and row; 0 marks a hard one."""
        fleet = self._fleet
        units = _BATTERY * fleet.of("battery") + _COMPENSATOR * fleet.of("compensator")
        return np.concatenate([units, [0, _GRID, _BALANCE, _BALANCE, _GENERATOR], np.zeros(len(self._stretching))])


def _without_reference(response: linear.Response) -> dict[str, np.ndarray]:
    keep = np.append(np.ones(response.voltage_pu.shape[1] - 1), 0)
    return {"voltage_pu": response.voltage_pu * keep, "current_mva": response.current_mva * keep}


def _solve_each(curvature: Floats, slopes: Floats, rows: Floats, low: Floats, high: Floats, prices: Floats) -> Floats:
    """One program for each row of `slopes`, each started from the last one's active set. `rows` may be one per program."""
    count, variables = slopes.shape
    solutions = np.empty((count, variables))
    # DAQP takes a row of zeros for a fault unless its bounds allow 0.
    empty = np.zeros(low.shape, dtype=bool)
    empty[:, variables:] = ~rows.any(axis=-1)
    low, high = np.where(empty, -_UNBOUNDED, low).copy(), np.where(empty, _UNBOUNDED, high).copy()
    sense = np.where(prices > 0, _SOFT, 0).astype(np.int32)
    give = 0.1 / np.maximum(prices, 1)

    def started(t: int) -> daqp.Model:
        model = daqp.Model()
        model.settings = {"primal_tol": 1e-9}
        model.setup(curvature, slopes[t], rows[t] if rows.ndim == 3 else rows, high[t], low[t], sense.copy())
        model.soft_weights(give, give, prices, prices)
        return model

    model = started(0) if count else None
    for t in range(count):
        model.update(None, slopes[t], rows[t] if rows.ndim == 3 else None, high[t], low[t])
        solution, _, status, _ = model.solve()
        if status < 0:
            model = started(t)
            solution, _, status, _ = model.solve()
            STATS[status] += 1
        solutions[t] = solution if status > 0 else np.nan
    return solutions


import collections

STATS = collections.Counter()
