"""The network linearised about its no-load voltages, where losses and squared deviations are quadratic forms."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csc_array, csr_array

from gridcarve.arrays import Complexes, Floats
from gridcarve.network.circuit import Circuit

_COLUMNS_AT_ONCE = 256


class Response(NamedTuple):
    """To each of several columns of injections."""

    voltage_pu: Floats
    """The rise at each bus."""
    current_mva: Complexes
    """Through each branch."""


class Emphasis(NamedTuple):
    """What an hour's squared voltage deviations and currents add to the objective."""

    per_bus: Floats
    per_branch: Floats


def respond(circuit: Circuit, pattern_mva: csr_array | csc_array) -> Response:
    no_load = circuit.no_load_pu[:, None]
    rise = circuit.response_pu(np.conj(pattern_mva.toarray() / no_load))
    return Response((rise * abs(no_load) / no_load).real[: len(circuit.buses)], circuit.series_current @ rise)


def at_no_load(circuit: Circuit) -> Response:
    """The deviation from 1 p.u. and the currents when nothing is injected."""
    no_load = circuit.no_load_pu[:, None]
    return Response(abs(no_load[: len(circuit.buses)]) - 1, circuit.series_current @ no_load)


def of_reference(circuit: Circuit, lift_pu: float) -> Response:
    """To raising the held voltages by this share."""
    deviation, current = at_no_load(circuit)
    return Response((deviation + 1) * lift_pu, current * lift_pu)


def joined(*responses: Response) -> Response:
    return Response(np.hstack([r.voltage_pu for r in responses]), np.hstack([r.current_mva for r in responses]))


def resistance_pu(circuit: Circuit) -> Floats:
    return np.maximum((1 / circuit.series_pu).real, 0)


def residuals(response: Response, emphasis: Emphasis) -> Floats:
    """Rows whose sum of squares is the objective."""
    current = np.sqrt(emphasis.per_branch)[:, None] * response.current_mva
    return np.vstack([np.sqrt(emphasis.per_bus)[:, None] * response.voltage_pu, current.real, current.imag])


def against(circuit: Circuit, rows: Floats, pattern_mva: csr_array, emphasis: Emphasis) -> Floats:
    """The products of `rows` with the residuals of each column of a pattern, and last with those of no load.

    A few columns are held at a time, as every bus may have a load series of its own.
    """
    pattern = csc_array(pattern_mva)
    responses = (
        respond(circuit, pattern[:, start : start + _COLUMNS_AT_ONCE])
        for start in range(0, pattern.shape[1], _COLUMNS_AT_ONCE)
    )
    products = [rows.T @ residuals(response, emphasis) for response in responses]
    return np.hstack([*products, rows.T @ residuals(at_no_load(circuit), emphasis)])
