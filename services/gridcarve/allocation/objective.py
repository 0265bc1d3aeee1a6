"""The weights of losses, voltage deviation and compensators [20-24]."""

from dataclasses import dataclass

import numpy as np

from gridcarve.allocation import linear
from gridcarve.allocation.fleet import Fleet
from gridcarve.allocation.island import Island
from gridcarve.allocation.siting import SiteSearch
from gridcarve.arrays import Floats
from gridcarve.network import flow
from gridcarve.stage import Progress
from gridcarve.v1.allocation_pb2 import Weights

_LEAST_DEVIATION_PU = 1e-4


@dataclass(frozen=True)
class Objective:
    """weights x (a day's losses [21], a day's sum of |1 - V| [22], the compensators' rating [23])."""

    weights: Weights
    typical_deviation_pu: float

    def emphasis(self, island: Island) -> linear.Emphasis:
        """As a quadratic: |d| becomes the parabola that meets it at 0 and at four times the typical deviation."""
        per_bus = self.weights.deviation_per_pu / (4 * self.typical_deviation_pu)
        per_branch = self.weights.loss_per_mwh * linear.resistance_pu(island.circuit)
        return linear.Emphasis(np.full(island.bus_count, per_bus), per_branch)


def balanced(searches: dict[Island, SiteSearch], progress: Progress) -> Objective:
    """Weigh each term by 1 over its own minimum on the day of the highest load [24], unless the user gave a weight."""
    conditions = next(iter(searches)).conditions
    hours = conditions.peak_day_hours()
    minima = sum(_minima(island, search, hours, progress) for island, search in searches.items())
    bus_hours = 24 * sum(island.bus_count for island in searches)
    peak_mva = np.abs(np.sum([island.load_mva for island in searches], axis=0)).max() or 1
    energy_mwh = abs(conditions.load_mw @ hours) or peak_mva
    loss_mwh, deviation_pu, var_mvar = np.maximum(
        minima, [1e-4 * energy_mwh, _LEAST_DEVIATION_PU * bus_hours, 0.01 * peak_mva]
    )
    weights = Weights(loss_per_mwh=1 / loss_mwh, deviation_per_pu=1 / deviation_pu, compensator_per_mvar=1 / var_mvar)
    weights.MergeFrom(conditions.study.allocation.weights)
    return Objective(weights, deviation_pu / bus_hours)


def _minima(island: Island, search: SiteSearch, hours: Floats, progress: Progress) -> Floats:
    steps = np.flatnonzero(hours)

    def solved(fleet: Fleet, output: Floats) -> tuple[Floats, Floats]:
        blocks = list(flow.solve(fleet.circuit, fleet.pattern_mva, np.vstack([output, island.load_levels[:, steps]])))
        v_pu = np.hstack([block.magnitude_pu[: island.bus_count] for block in blocks])
        loss_mw = np.hstack([block.branch_loss_mw.sum(axis=0) for block in blocks])
        return loss_mw, v_pu if island.on_grid else v_pu / np.median(v_pu, axis=0)

    def sited(weights: Weights) -> Fleet:
        return Fleet(island, search.best(Objective(weights, 1).emphasis(island), hours, 1, progress))

    for_loss, for_voltage = sited(Weights(loss_per_mwh=1)), sited(Weights(deviation_per_pu=1))
    loss_mw, _ = solved(for_loss, for_loss.sized_output(steps))
    output = for_voltage.sized_output(steps)
    _, v_pu = solved(for_voltage, output)
    if island.on_grid:
        output[for_voltage.of("compensator")] = 0
        var_mvar = _mvar_to_hold_voltage(island, solved(for_voltage, output)[1])
    else:
        var_mvar = abs(island.load_mva.imag[steps] - sum(map(island.charging_mvar, island.microgrids))).max()
    return np.array([loss_mw @ hours[steps], abs(1 - v_pu).sum(axis=0) @ hours[steps], var_mvar])


def _mvar_to_hold_voltage(island: Island, v_pu: Floats) -> float:
    """What the worst bus would need at its own terminals: no other site does it with less."""
    settings, circuit = island.conditions.study.allocation, island.circuit
    excess_pu = np.maximum(settings.v_min_pu - v_pu, v_pu - settings.v_max_pu).max(axis=1)
    worst = excess_pu.argmax()
    reactance_pu = circuit.response_pu((np.arange(circuit.size) == worst).astype(complex))[worst].imag
    return min(max(excess_pu[worst], 0) / reactance_pu, island.scale_mva) if reactance_pu > 0 else 0
