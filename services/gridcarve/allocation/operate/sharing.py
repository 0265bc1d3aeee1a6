"""How the units share a step's supply: the objective [20] as a small quadratic program.

Its variables, a `dispatch`, are each unit's output and last a shift of the reference voltage. In the linearised network
the voltage deviations and the flows are linear in them, so the objective is a sum of squares:

    minimise    |response @ dispatch + the loads' response|^2
    subject to  each unit within its bounds, and a converter that gives reactive power within its rating
                the units together give the supply that was planned, and off the grid the reactive power too
                each kind of generator gives what was planned
                the step's cuts (see limit_cuts.py)

Most constraints are soft, and their prices set the order in which remedies are used.
"""

from typing import NamedTuple

import numpy as np

from gridcarve.allocation.fleet import Fleet
from gridcarve.allocation.objective import QuadraticWeights
from gridcarve.allocation.operate.programs import UNBOUNDED, Constraints, solve_each
from gridcarve.arrays import Complexes, Flags, Floats
from gridcarve.model.kinds import FUELLED
from gridcarve.model.purchase import POWER
from gridcarve.network.gauges import VoltageGauges
from gridcarve.network.linear import LinearModel, Response, joined

# What it costs to pass a soft bound. To hold a limit, compensators grow first, and batteries leave their plan last.
# A cure of an inherited breach is worth a compensator, and not worth a change in what is bought, burnt or curtailed.
_HARD = 0
_COMPENSATOR_PRICE = 3e1
CURE_PRICE = 3e2
_GRID_PRICE = 1e3
_GENERATOR_PRICE = 2e3
_LARGE_COMPENSATOR_PRICE = 3e3
_BATTERY_PRICE = 4e3
LIMIT_PRICE = 1e5
_BALANCE_PRICE = 1e7

# A shift as large as the island's whole power is this share of the voltage, which keeps the program well conditioned.
_SHIFT_PU = 0.01
MOST_REFERENCE_SHIFT = 50
"""As a multiple of the island's whole power, and so half of the voltage."""
# A compensator beyond this share of the island's whole power, and beyond its rating, is a last resort.
_LARGE_COMPENSATOR = 0.25
# Of the largest curvature. It decides between units that are as good as each other.
_TIE_BREAK = 1e-5
# Of a polygon of twelve sides with a corner at full active power. It gives up at most 3.4 % of a rating.
_POLYGON_NORMALS = (np.arange(6) + 0.5) * np.pi / 6


class Targets(NamedTuple):
    """For some steps, which are the last axis."""

    low: Floats
    """Shape (units, steps). A battery's bounds are its plan, and a compensator's its rating."""
    high: Floats
    """Shape (units, steps)."""
    reach_low: Floats
    """Shape (units, steps): how far a battery or compensator can go beyond those, to hold a limit."""
    reach_high: Floats
    """Shape (units, steps)."""
    supply_mva: Complexes
    """What the units are to inject together."""
    least_supply_mw: Floats
    """At the limit of import."""
    most_supply_mw: Floats
    """At the limit of export."""
    fuelled_mw: Floats
    """Shape (FUELLED, steps)."""


class CutRows(NamedTuple):
    """`slopes @ dispatch <= bounds`, each scaled so that passing it by 1 costs LIMIT_PRICE."""

    has_cuts: Flags
    """For each step. The other fields have only the steps that do."""
    slopes: Floats
    """Shape (steps, cuts, dispatch)."""
    bounds: Floats
    """Shape (steps, cuts)."""


class _Bound(NamedTuple):
    """low <= rows @ dispatch <= high"""

    rows: Floats
    low: Floats
    high: Floats
    price: Floats | float


def reference_pu_per_shift(fleet: Fleet) -> float:
    return 0 if fleet.island.on_grid else _SHIFT_PU / fleet.island.scale_mva


def unit_response(fleet: Fleet, model: LinearModel) -> Response:
    """To each row of a dispatch."""
    to_shift = Response._make(part * reference_pu_per_shift(fleet) for part in model.to_source_scale())
    return joined(model.to_injections(fleet.unit_pattern_mva), to_shift)


class Sharing:
    def __init__(self, fleet: Fleet, weights: QuadraticWeights, steered: Flags) -> None:
        self._fleet, island = fleet, fleet.island
        model = LinearModel(fleet.controls, VoltageGauges.across(fleet.circuit, island.customers), holding=~steered)
        response = weights.residuals(unit_response(fleet, model))
        curvature = response.T @ response
        largest = curvature.diagonal()[:-1].max(initial=0) or 1
        self._curvature = curvature / largest + _TIE_BREAK * np.eye(len(curvature))
        slopes = weights.products(model, response, island.load_pattern_mva) / largest
        self._slope_per_load, self._slope_at_no_load = slopes[:, :-1], slopes[:, -1:]

    def dispatch(self, targets: Targets, load_levels: Floats, cuts: CutRows) -> Floats:
        """Shape (dispatch, steps), with NaN in any step whose program could not be solved."""
        scale_mva, has_cuts = self._fleet.island.scale_mva, cuts.has_cuts
        slopes = np.ascontiguousarray((self._slope_per_load @ load_levels + self._slope_at_no_load).T) / scale_mva
        bounds = self._bounds(targets)
        rows = np.vstack([bound.rows for bound in bounds])[len(self._curvature) :]  # DAQP knows the variables' own
        low = np.vstack([bound.low for bound in bounds]).T / scale_mva
        high = np.vstack([bound.high for bound in bounds]).T / scale_mva
        prices = np.concatenate([np.full(len(bound.rows), bound.price, dtype=float) for bound in bounds])

        without_cuts = Constraints(rows, low[~has_cuts], high[~has_cuts], prices)
        with_cuts = Constraints(
            rows=np.concatenate([np.broadcast_to(rows, (has_cuts.sum(), *rows.shape)), cuts.slopes], axis=1),
            low=np.hstack([low[has_cuts], np.full(cuts.bounds.shape, -UNBOUNDED)]),
            high=np.hstack([high[has_cuts], np.minimum(cuts.bounds / scale_mva, UNBOUNDED)]),
            prices=np.append(prices, np.full(cuts.bounds.shape[1], LIMIT_PRICE)),
        )
        dispatch = np.empty(slopes.shape)
        dispatch[~has_cuts] = solve_each(self._curvature, slopes[~has_cuts], without_cuts)
        dispatch[has_cuts] = solve_each(self._curvature, slopes[has_cuts], with_cuts)
        return dispatch.T * scale_mva

    def _bounds(self, targets: Targets) -> list[_Bound]:
        """First on each variable, and then on sums of them."""
        fleet, island = self._fleet, self._fleet.island
        variables = np.eye(len(fleet) + 1)
        each_unit, reference_shift = variables[:-1], variables[-1:]
        total_mva = fleet.unit_pattern_mva.sum(axis=0)[None] @ each_unit
        each_fuel = np.array([fleet.of(kind) for kind in FUELLED]) @ each_unit
        is_elastic = fleet.is_battery | fleet.is_compensator

        every_step = np.ones_like(targets.least_supply_mw)
        most_shift = MOST_REFERENCE_SHIFT * island.scale_mva * every_step
        large_mvar = np.maximum(fleet.sizes[fleet.is_compensator, POWER], _LARGE_COMPENSATOR * island.scale_mva)
        large_mvar = np.outer(large_mvar, every_step)
        active_mw, reactive_mvar = targets.supply_mva.real, targets.supply_mva.imag
        from_grid_mvar = UNBOUNDED * island.on_grid
        unit_prices = _BATTERY_PRICE * fleet.is_battery + _COMPENSATOR_PRICE * fleet.is_compensator
        return [
            _Bound(each_unit, targets.low, targets.high, unit_prices),
            _Bound(reference_shift, -most_shift, most_shift, _HARD),
            _Bound(total_mva.real, active_mw, active_mw, _GRID_PRICE),
            _Bound(total_mva.real, targets.least_supply_mw, targets.most_supply_mw, _BALANCE_PRICE),
            _Bound(total_mva.imag, reactive_mvar - from_grid_mvar, reactive_mvar + from_grid_mvar, _BALANCE_PRICE),
            _Bound(each_fuel, targets.fuelled_mw, targets.fuelled_mw, _GENERATOR_PRICE),
            _Bound(each_unit[is_elastic], targets.reach_low[is_elastic], targets.reach_high[is_elastic], _HARD),
            _Bound(each_unit[fleet.is_compensator], -large_mvar, large_mvar, _LARGE_COMPENSATOR_PRICE),
            *(self._within_rating(each_unit, targets, angle) for angle in _POLYGON_NORMALS),
        ]

    def _within_rating(self, each_unit: Floats, targets: Targets, angle: float) -> _Bound:
        """P^2 + Q^2 <= S^2, by two opposite sides of a polygon within that circle."""
        fleet = self._fleet
        rows = np.cos(angle) * each_unit[fleet.var_hosts] + np.sin(angle) * each_unit[fleet.is_converter_var]
        most_mva = targets.high[fleet.is_converter_var] * np.cos(_POLYGON_NORMALS[0])
        return _Bound(rows, -most_mva, most_mva, _BALANCE_PRICE)
