"""A way to write a linear programme as arrays, many rows at a time."""

import math

import numpy as np
from scipy import sparse

from dtu_pyomo.core.arrays import Array, SparseMatrix
from dtu_pyomo.solvers.matrices import Rows
from dtu_pyomo.solvers.programme import Programme

Sum = list[tuple[Array, Array | float]]
"""Columns and their weights. They broadcast, to a row for each element."""


class ProgrammeBuilder:
    """A programme being written. `columns` hands out numbers, in which the other methods write rows."""

    def __init__(self) -> None:
        self._columns: list[Array] = []
        self._entries: list[Array] = []
        self._limits: list[Array] = []
        self._width = self._height = 0

    def columns(
        self,
        shape: int | tuple[int, ...],
        lower: Array | float = -np.inf,
        upper: Array | float = np.inf,
        cost: Array | float = 0,
    ) -> Array:
        numbers = self._width + np.arange(np.prod(shape)).reshape(shape)
        self._columns.append(_flat(numbers, cost, lower, upper)[1:])
        self._width += numbers.size
        return numbers

    def rows(self, terms: Sum, lower: Array | float = -np.inf, upper: Array | float = np.inf) -> None:
        shape = np.broadcast_shapes(*(np.shape(part) for term in terms for part in term))
        numbers = self._new_rows(shape, lower, upper)
        self._entries += [_flat(numbers, column, weight) for column, weight in terms]

    def total(self, columns: Array, weights: Array, most: float) -> None:
        self._entries.append(_flat(self._new_rows((1,), -np.inf, most), columns, weights))

    def equate(self, left: SparseMatrix, left_columns: Array, right: SparseMatrix, right_columns: Array) -> None:
        matrix, columns = sparse.hstack([left, -right], format="coo"), np.r_[left_columns, right_columns]
        self._entries.append(
            _flat(self._new_rows(matrix.shape[:1], 0, 0)[matrix.row], columns[matrix.col], matrix.data)
        )

    def programme(self) -> Programme:
        rows, columns, weights = np.hstack(self._entries)
        matrix = sparse.csc_matrix((weights, (rows.astype(int), columns.astype(int))), (self._height, self._width))
        matrix.eliminate_zeros()
        cost, lower, upper = np.hstack(self._columns)
        return Programme(cost, lower, upper, Rows(matrix, *np.hstack(self._limits)))

    def _new_rows(self, shape: tuple[int, ...], lower: Array | float, upper: Array | float) -> Array:
        numbers = self._height + np.arange(math.prod(shape)).reshape(shape)
        self._limits.append(_flat(numbers, lower, upper)[1:])
        self._height += numbers.size
        return numbers


def _flat(*parts: Array | float) -> Array:
    return np.array([part.ravel() for part in np.broadcast_arrays(*parts)], dtype=float)
