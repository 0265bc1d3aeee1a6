"""How the units share a step's totals: the objective [20] as a small quadratic program."""

from typing import NamedTuple

import numpy as np

from gridcarve.allocation import linear
from gridcarve.allocation.fleet import Fleet
from gridcarve.allocation.limits import Cuts
from gridcarve.allocation.programs import UNBOUNDED, Constraints, solve_each
from gridcarve.arrays import Complexes, Floats, Ints

# What it costs to pass a soft bound. To hold a limit, compensators grow first, and batteries leave their plan last.
_COMPENSATOR, _GRID, _GENERATOR, _BATTERY, _LIMIT, _BALANCE = 1e2, 1e3, 2e3, 4e3, 1e5, 1e7


class Targets(NamedTuple):
    """For some steps, which are the last axis."""

    low: Floats
    """Each unit's bounds. A battery's are its plan, and a compensator's its rating."""
    high: Floats
    supply_mva: Complexes
    """What the units are to inject together."""
    generator_mw: Floats
    least_supply_mw: Floats
    """At the limit of import. The next is at that of export."""
    most_supply_mw: Floats
    reach_low: Floats
    """How far each battery and compensator can go beyond `low` and `high`, to hold a limit."""
    reach_high: Floats


class Sharing:
    """A dispatch has a row for each unit's output, and a last one that lifts the reference voltage."""

    def __init__(self, fleet: Fleet, emphasis: linear.Emphasis) -> None:
        island, circuit = fleet.island, fleet.circuit
        self._island = island
        # A per cent of voltage counts as the island's whole power, which keeps the program well conditioned.
        self.lift_pu = 0 if island.on_grid else 0.01 / island.scale_mva
        reference = linear.of_reference(circuit, self.lift_pu)
        response = linear.joined(linear.respond(circuit, fleet.unit_pattern_mva), reference)
        self.cuts = Cuts(fleet, response)
        rows = linear.residuals(response, emphasis)
        curvature = rows.T @ rows
        size = curvature.diagonal()[:-1].max(initial=0) or 1
        self._curvature = curvature / size + 1e-5 * np.eye(len(curvature))
        self._slope = linear.against(circuit, rows, island.load_pattern_mva, emphasis) / size

        total_mva = np.append(fleet.unit_pattern_mva.sum(axis=0), 0)
        generators, self.elastic = np.append(fleet.of("generator"), False), fleet.of("battery", "compensator")
        each_elastic = np.eye(len(fleet), len(fleet) + 1)[self.elastic]
        self._rows = np.vstack([total_mva.real, total_mva.real, total_mva.imag, generators, each_elastic])
        self._prices = np.concatenate(
            [
                _BATTERY * fleet.of("battery") + _COMPENSATOR * fleet.of("compensator"),
                [0, _GRID, _BALANCE, _BALANCE, _GENERATOR],
                np.zeros(len(each_elastic)),
            ]
        )

    def dispatch(self, steps: Ints, targets: Targets, load_levels: Floats) -> Floats:
        """NaN in any step whose program could not be solved."""
        scale_mva = self._island.scale_mva
        slopes = np.ascontiguousarray((self._slope[:, :-1] @ load_levels + self._slope[:, -1:]).T) / scale_mva
        low, high = (np.vstack(bounds).T / scale_mva for bounds in self._bounds(targets))
        dispatch, cut = np.empty(slopes.shape), self.cuts.count[steps] > 0
        plain = Constraints(self._rows, low[~cut], high[~cut], self._prices)
        dispatch[~cut] = solve_each(self._curvature, slopes[~cut], plain)
        rows, bounds = self.cuts.rows(steps[cut])
        with_cuts = Constraints(
            np.concatenate([np.broadcast_to(self._rows, (len(rows), *self._rows.shape)), rows], axis=1),
            np.hstack([low[cut], np.full(bounds.shape, -UNBOUNDED)]),
            np.hstack([high[cut], np.minimum(bounds / scale_mva, UNBOUNDED)]),
            np.append(self._prices, np.full(bounds.shape[1], _LIMIT)),
        )
        dispatch[cut] = solve_each(self._curvature, slopes[cut], with_cuts)
        return dispatch.T * scale_mva

    def _bounds(self, targets: Targets) -> tuple[list[Floats], list[Floats]]:
        """Of the variables, then of the rows."""
        lift = np.full_like(targets.generator_mw, 50 * self._island.scale_mva)
        active, reactive = targets.supply_mva.real, targets.supply_mva.imag
        from_grid, generated = UNBOUNDED * self._island.on_grid, targets.generator_mw
        return (
            [targets.low, -lift, active, targets.least_supply_mw, reactive - from_grid, generated, targets.reach_low],
            [targets.high, lift, active, targets.most_supply_mw, reactive + from_grid, generated, targets.reach_high],
        )
