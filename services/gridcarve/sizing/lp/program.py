"""A linear or mixed-integer program written in whole arrays of variables, and the sparse matrices that it comes to."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from gridcarve.arrays import Flags, Floats, Ints

Numbers = Floats | float


@dataclass(frozen=True)
class Expression:
    """An array of linear expressions: a sum of coefficients times variables, which broadcast as arrays do."""

    terms: tuple[tuple[Floats, Ints], ...] = ()

    __array_ufunc__ = None  # so that numpy leaves `array * expression` to __rmul__

    def __add__(self, other: "Expression") -> "Expression":
        return Expression(self.terms + other.terms)

    def __sub__(self, other: "Expression") -> "Expression":
        return self + -1 * other

    def __rmul__(self, factor: Numbers) -> "Expression":
        scaled = (np.broadcast_arrays(factor * c, variables) for c, variables in self.terms)
        return Expression(tuple((c, variables) for c, variables in scaled))

    def __getitem__(self, index: Any) -> "Expression":
        return Expression(tuple((c[index], variables[index]) for c, variables in self.terms))

    def total(self) -> "Expression":
        """The sum over the first axis."""
        return Expression(tuple(row for term in self.terms for row in zip(*term, strict=True)))

    def at(self, solution: Floats) -> Floats:
        return sum((c * solution[variables] for c, variables in self.terms), np.zeros(1))


class Matrices(NamedTuple):
    """Minimise constant + cost . x, with lower <= x <= upper and rows . x <= limit, or = limit where `equal`."""

    constant: float
    cost: Floats
    lower: Floats
    upper: Floats
    rows: csr_array
    limit: Floats
    equal: Flags
    is_whole: Flags
    """Of each variable."""


class Program:
    def __init__(self) -> None:
        self._lower: list[Floats] = []
        self._upper: list[Floats] = []
        self._is_whole: list[Flags] = []
        self._constraints: list[tuple[Expression, Floats, bool]] = []
        self._objective, self._constant = Expression(), 0.0

    def variables(
        self, shape: tuple[int, ...], lower: Numbers = 0, upper: Numbers = np.inf, is_whole: bool = False
    ) -> Expression:
        first = sum(map(len, self._lower))
        self._lower.append(np.broadcast_to(lower, shape).ravel())
        self._upper.append(np.broadcast_to(upper, shape).ravel())
        self._is_whole.append(np.full(len(self._lower[-1]), is_whole))
        return Expression(((np.ones(shape), first + np.arange(np.prod(shape)).reshape(shape)),))

    def optional(self, shape: tuple[int, ...], upper: Numbers) -> Expression:
        """Variables from 0 to `upper`, or none at all if that leaves them no room."""
        return self.variables(shape, upper=upper) if np.any(upper) else Expression()

    def at_most(self, left: Expression, right: Expression | Numbers) -> None:
        self._constrain(left, right, equal=False)

    def equal(self, left: Expression, right: Expression | Numbers) -> None:
        self._constrain(left, right, equal=True)

    def pay(self, cost: Expression, constant: float = 0) -> None:
        """Add every element to the objective."""
        self._objective += cost
        self._constant += constant

    def matrices(self) -> Matrices:
        lower, upper = np.concatenate(self._lower, dtype=float), np.concatenate(self._upper, dtype=float)
        cost = np.zeros(len(lower))
        for coefficients, variables in self._objective.terms:
            np.add.at(cost, variables, coefficients)
        entries, count = [], 0
        for left, limit, _ in self._constraints:
            rows = count + np.arange(limit.size).reshape(limit.shape)
            entries += [[part.ravel() for part in np.broadcast_arrays(*term, rows)] for term in left.terms]
            count += limit.size
        coefficient, column, row = map(np.concatenate, zip(*entries, strict=True))
        matrix = csr_array((coefficient, (row, column)), (count, len(lower)))
        matrix.eliminate_zeros()
        limits = np.concatenate([limit.ravel() for _, limit, _ in self._constraints], dtype=float)
        equal = np.concatenate([np.full(limit.size, equal) for _, limit, equal in self._constraints])
        return Matrices(self._constant, cost, lower, upper, matrix, limits, equal, np.concatenate(self._is_whole))

    def _constrain(self, left: Expression, right: Expression | Numbers, equal: bool) -> None:
        if not left.terms:
            return
        if isinstance(right, Expression):
            left, right = left - right, 0
        shape = np.broadcast_shapes(*(variables.shape for _, variables in left.terms))
        self._constraints.append((left, np.broadcast_to(right, shape), equal))
