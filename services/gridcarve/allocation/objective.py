"""Allocation's objective [20-23], and the sum of squares that stands in for it in the site search and the dispatch.

    w1 x a day's losses  +  w2 x a day's sum of |1 - V|  +  w3 x the compensators' rating  +  w4 x the sites

In the linearised network the losses are the sum of r |flow|^2 over the branches. |1 - V| is replaced by a parabola.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy.sparse import csc_array, csr_array

from gridcarve.allocation.island import Island
from gridcarve.arrays import Floats
from gridcarve.model.kinds import Kind
from gridcarve.network.linear import LinearModel, Response
from gridcarve.v1.allocation_pb2 import Weights

# Every bus may have a load series of its own, so only this many responses are held at a time.
_COLUMNS_AT_ONCE = 256
# The parabola meets |1 - V| at 0, and at this many times the typical deviation.
_PARABOLA_REACH = 4


class QuadraticWeights(NamedTuple):
    """What an hour's squared voltage deviations and squared flows add to the objective."""

    per_customer: Floats
    per_branch: Floats

    def residuals(self, response: Response) -> Floats:
        """Rows whose sum of squares is the objective."""
        flow = np.sqrt(self.per_branch)[:, None] * response.flow_mva
        return np.vstack([np.sqrt(self.per_customer)[:, None] * response.voltage_pu, flow.real, flow.imag])

    def products(self, model: LinearModel, rows: Floats, pattern_mva: csr_array) -> Floats:
        """Of the columns of `rows` with the residuals of each column of a pattern, and last with those of no load."""
        pattern = csc_array(pattern_mva)
        responses = (
            model.to_injections(pattern[:, start : start + _COLUMNS_AT_ONCE])
            for start in range(0, pattern.shape[1], _COLUMNS_AT_ONCE)
        )
        products = [rows.T @ self.residuals(response) for response in responses]
        return np.hstack([*products, rows.T @ self.residuals(model.deviation_at_no_load())])


@dataclass(frozen=True)
class Objective:
    weights: Weights
    typical_deviation_pu: float
    per_site: Mapping[Kind, float] = field(default_factory=dict)
    """The weight of the losses that cost as much as a site does."""

    def quadratic(self, island: Island) -> QuadraticWeights:
        per_customer = self.weights.deviation_per_pu / (_PARABOLA_REACH * self.typical_deviation_pu)
        resistance_pu = np.maximum(island.topology.impedance_pu[island.circuit.branches].real, 0)
        return QuadraticWeights(np.full(len(island.customers), per_customer), self.weights.loss_per_mwh * resistance_pu)
