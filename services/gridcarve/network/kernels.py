"""The compiled loops of the power flow. Steps lie side by side, so that each loop runs in vector registers."""

import numpy as np

from gridcarve.arrays import Complexes, Flags, Floats, Ints
from gridcarve.compiled import kernel

LANES, WORK_ARRAYS = 32, 6
_TOLERANCE_PU = 1e-8
_MOST_ITERATIONS = 300

Rows = tuple[Ints, Ints, Complexes]
"""A sparse matrix by rows: where each row starts, its columns, its values."""


@kernel
def settle(
    lower: Rows,
    upper: Rows,
    row_node: Ints,
    column_node: Ints,
    injected: Complexes,
    no_load: Complexes,
    scale: Floats,
    work: Floats,
) -> tuple[Complexes, Flags]:
    """Iterate V = V0 + Z conj(S / V), where Z is the inverse of `lower @ upper`."""
    nodes, steps = injected.shape
    voltage, converged = np.empty((nodes, steps), np.complex128), np.empty(steps, np.bool_)
    forward, backward = np.arange(len(row_node)), np.arange(len(row_node) - 1, -1, -1)
    for start in range(0, steps, LANES):
        held = scale[start : start + LANES]
        lanes = len(held)
        part = work[: WORK_ARRAYS * nodes * lanes].reshape(WORK_ARRAYS, nodes, lanes)
        p, q, e, f, re, im = part[0], part[1], part[2], part[3], part[4], part[5]  # unpacking would hide their layout
        for node in range(nodes):
            for s in range(lanes):
                p[node, s], q[node, s] = injected[node, start + s].real, injected[node, start + s].imag
                e[node, s], f[node, s] = no_load[node].real * held[s], no_load[node].imag * held[s]
        for _ in range(_MOST_ITERATIONS):
            _currents(row_node, p, q, e, f, re, im)
            _substitute(lower, re, im, forward)
            _substitute(upper, re, im, backward)
            change = _advance(column_node, e, no_load.real, held, re) + _advance(column_node, f, no_load.imag, held, im)
            converged[start : start + lanes] = change < nodes * _TOLERANCE_PU**2
            if converged[start : start + lanes].all():
                break
        for node in range(nodes):
            for s in range(lanes):
                voltage[node, start + s] = complex(e[node, s], f[node, s])
    return voltage, converged


@kernel
def _currents(nodes: Ints, p: Floats, q: Floats, e: Floats, f: Floats, re: Floats, im: Floats) -> None:
    for row in range(len(nodes)):
        node = nodes[row]
        for s in range(re.shape[1]):
            inverse = 1.0 / (e[node, s] ** 2 + f[node, s] ** 2)
            re[row, s] = (p[node, s] * e[node, s] + q[node, s] * f[node, s]) * inverse
            im[row, s] = (p[node, s] * f[node, s] - q[node, s] * e[node, s]) * inverse


@kernel
def _advance(nodes: Ints, part: Floats, no_load: Floats, held: Floats, rise: Floats) -> Floats:
    """Set the real or the imaginary part of the voltages, and return each lane's sum of squared changes."""
    change = np.zeros(len(held))
    for row in range(len(nodes)):
        node, base = nodes[row], no_load[nodes[row]]
        for s in range(len(held)):
            new = base * held[s] + rise[row, s]
            change[s] += (new - part[node, s]) ** 2
            part[node, s] = new
    return change


@kernel
def _substitute(triangle: Rows, re: Floats, im: Floats, rows: Ints) -> None:
    """Solve a triangular system in place."""
    starts, columns, values = triangle
    for row in rows:
        real, imag, diagonal = re[row], im[row], 1.0 + 0.0j
        for entry in range(starts[row], starts[row + 1]):
            if columns[entry] == row:
                diagonal = values[entry]
                continue
            a, b, x, y = values[entry].real, values[entry].imag, re[columns[entry]], im[columns[entry]]
            for s in range(len(real)):
                real[s], imag[s] = real[s] - a * x[s] + b * y[s], imag[s] - a * y[s] - b * x[s]
        if diagonal != 1:
            a, b = diagonal.real / _square(diagonal), diagonal.imag / _square(diagonal)
            for s in range(len(real)):
                real[s], imag[s] = a * real[s] + b * imag[s], a * imag[s] - b * real[s]


@kernel
def measure(
    voltage: Complexes, from_node: Ints, to_node: Ints, series: Complexes, end_shunt: Complexes, ratio: Complexes
) -> tuple[Floats, Floats, Floats]:
    """Voltage magnitudes, and each branch's larger end current and its loss."""
    current, loss = np.empty((len(series), voltage.shape[1])), np.empty((len(series), voltage.shape[1]))
    for branch in range(len(series)):
        y, shunt, turn = series[branch], end_shunt[branch], 1.0 / ratio[branch]
        sending, receiving = voltage[from_node[branch]], voltage[to_node[branch]]
        for s in range(voltage.shape[1]):
            near, far = sending[s] * turn, receiving[s]
            through = y * (near - far)
            current[branch, s] = np.sqrt(max(_square((through + shunt * near) * turn), _square(through - shunt * far)))
            loss[branch, s] = y.real * _square(near - far) + shunt.real * (_square(near) + _square(far))
    return np.sqrt(voltage.real**2 + voltage.imag**2), current, loss


@kernel
def _square(value: complex) -> float:
    return value.real**2 + value.imag**2
