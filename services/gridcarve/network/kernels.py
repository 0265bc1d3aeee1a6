"""The compiled loops of the power flow. Steps lie side by side, so that each loop runs in vector registers."""

import numpy as np

from gridcarve.arrays import Complexes, Flags, Floats, Ints
from gridcarve.compiled import kernel

LANES = 32
_TOLERANCE_PU = 1e-9
_MOST_ITERATIONS = 300

Rows = tuple[Ints, Ints, Complexes]
"""A sparse matrix by rows: where each row starts, its columns, its values."""


@kernel
def settle(
    lower: Rows, upper: Rows, row_node: Ints, column_node: Ints, pattern: Rows, levels: Floats, no_load: Complexes,
    scale: Floats,
) -> tuple[Complexes, Flags]:  # fmt: skip
    """Iterate V = V0 + Z conj(S / V), where Z is the inverse of `lower @ upper`."""
    nodes, steps = len(no_load), len(scale)
    voltage, converged = np.empty((nodes, steps), np.complex128), np.empty(steps, np.bool_)
    p, q, e, f = np.empty((4, nodes, LANES))
    re, im = np.empty((2, len(row_node), LANES))
    change = np.empty(LANES)
    for start in range(0, steps, LANES):
        width = min(LANES, steps - start)
        held = scale[start : start + width]
        for node in range(nodes):
            for s in range(width):
                p[node, s] = q[node, s] = 0.0
                e[node, s], f[node, s] = no_load[node].real * held[s], no_load[node].imag * held[s]
            for entry in range(pattern[0][node], pattern[0][node + 1]):
                level, mva = levels[pattern[1][entry], start : start + width], pattern[2][entry]
                for s in range(width):
                    p[node, s] += mva.real * level[s]
                    q[node, s] += mva.imag * level[s]
        for _ in range(_MOST_ITERATIONS):
            for row, node in enumerate(row_node):
                for s in range(width):
                    inverse = 1.0 / (e[node, s] ** 2 + f[node, s] ** 2)
                    re[row, s] = (p[node, s] * e[node, s] + q[node, s] * f[node, s]) * inverse
                    im[row, s] = (p[node, s] * f[node, s] - q[node, s] * e[node, s]) * inverse
                _substitute(lower, row, re, im, width)
            change[:] = 0.0
            for row in range(len(row_node) - 1, -1, -1):
                _substitute(upper, row, re, im, width)
                node = column_node[row]
                real, imag = no_load[node].real, no_load[node].imag
                for s in range(width):
                    new_e, new_f = real * held[s] + re[row, s], imag * held[s] + im[row, s]
                    change[s] += (new_e - e[node, s]) ** 2 + (new_f - f[node, s]) ** 2
                    e[node, s], f[node, s] = new_e, new_f
            converged[start : start + width] = change[:width] < nodes * _TOLERANCE_PU**2
            if converged[start : start + width].all():
                break
        for node in range(nodes):
            for s in range(width):
                voltage[node, start + s] = complex(e[node, s], f[node, s])
    return voltage, converged


@kernel
def _substitute(triangle: Rows, row: int, re: Floats, im: Floats, width: int) -> None:
    """Solve one row of a triangular system in place."""
    diagonal = 1.0 + 0.0j
    for entry in range(triangle[0][row], triangle[0][row + 1]):
        other, value = triangle[1][entry], triangle[2][entry]
        if other == row:
            diagonal = value
            continue
        for s in range(width):
            re[row, s] -= value.real * re[other, s] - value.imag * im[other, s]
            im[row, s] -= value.real * im[other, s] + value.imag * re[other, s]
    if diagonal != 1.0:
        value = 1.0 / diagonal
        for s in range(width):
            real, imag = re[row, s], im[row, s]
            re[row, s], im[row, s] = value.real * real - value.imag * imag, value.real * imag + value.imag * real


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
