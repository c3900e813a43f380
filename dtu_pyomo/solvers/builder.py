"""The one way to write a linear programme: named arrays of columns and rows, stacked into a sparse matrix."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np
from scipy import sparse

from dtu_pyomo.core.arrays import Array, SparseMatrix
from dtu_pyomo.solvers.linear import Algebraic, Linear

Bound = Array | float


class Rows(NamedTuple):
    """Linear constraints, `lower <= matrix @ x <= upper`."""

    matrix: SparseMatrix
    lower: Array
    upper: Array

    @classmethod
    def stacked(cls, parts: Sequence["Rows"], width: int) -> "Rows":
        """One above another. Columns that a part lacks are zero."""
        empty = cls(sparse.csr_matrix((0, width)), np.empty(0), np.empty(0))
        narrow, lowers, uppers = zip(empty, *parts, strict=True)
        matrices = [sparse.csr_matrix(matrix, copy=True) for matrix in narrow]
        for matrix in matrices:
            matrix.resize(matrix.shape[0], width)
        return cls(sparse.vstack(matrices, format="csr"), np.concatenate(lowers), np.concatenate(uppers))

    def only(self, chosen: Array) -> "Rows":
        return Rows(self.matrix[chosen], self.lower[chosen], self.upper[chosen])


class Programme(NamedTuple):
    """Minimise `cost @ x + offset`, with x between `lower` and `upper`, and whole where `integer` is true."""

    cost: Array
    lower: Array
    upper: Array
    rows: Rows
    integer: Array | None = None
    offset: float = 0

    def objective(self, x: Algebraic) -> Algebraic:
        return (self.cost * x).sum() + self.offset


class Builder(Protocol):
    """Where columns and rows go: into arrays, or into a Pyomo block. What is written on this serves both."""

    def columns(self, name: str, shape: tuple[int, ...], lower: Bound = ..., upper: Bound = ...) -> Algebraic: ...

    def rows(self, name: str, body: Algebraic, lower: Bound = ..., upper: Bound = ...) -> object: ...


class ProgrammeBuilder:
    """A programme that is being written. A name may be used again, as each member of a pool does."""

    def __init__(self) -> None:
        self._named: dict[str, list[Array]] = {}
        self._columns = [np.empty((3, 0))]  # lower, upper, and whether whole
        self._limits = [np.empty((2, 0))]
        self._entries = [np.empty((3, 0))]  # row, column and weight
        self._constants = [np.empty((2, 0))]  # row and constant
        self._costs: list[Linear] = []
        self._width = self._height = 0

    def columns(self, name: str, shape: tuple[int, ...], lower: Bound = -np.inf, upper: Bound = np.inf) -> Linear:
        numbers = self._numbered(name, self._width, shape)
        self._columns.append(_table(shape, lower, upper, 0))
        self._width += numbers.size
        return Linear.of(numbers)

    def rows(self, name: str, body: Algebraic, lower: Bound = -np.inf, upper: Bound = np.inf) -> Array:
        """A row for each element of the body, which may be numbers that `add_to` adds to. Returns their numbers."""
        numbers = self._numbered(name, self._height, body.shape)
        self._limits.append(_table(body.shape, lower, upper))
        self._height += numbers.size
        self.add_to(numbers, body)
        return numbers

    def add_to(self, rows: Array, body: Algebraic) -> None:
        """Add each element to the row in the same place. A row may be given many times."""
        if isinstance(body, Linear):
            self._entries.append(_table(body.columns.shape, rows[..., None], body.columns, body.weights))
        self._constants.append(_table(body.shape, rows, body.constant if isinstance(body, Linear) else body))

    def minimise(self, cost: Linear) -> None:
        """Add the sum of these to the objective."""
        self._costs.append(cost.sum())

    def include(self, name: str, other: Programme, weight: float = 1) -> Linear:
        """Add a whole programme, with its objective times `weight`. Returns its columns."""
        columns = self.columns(name, other.cost.shape, other.lower, other.upper)
        if other.integer is not None:
            self._columns[-1][-1] = other.integer
        rows = self.rows(f"{name} rows", np.zeros(len(other.rows.lower)), other.rows.lower, other.rows.upper)
        matrix = other.rows.matrix.tocoo()
        self._entries.append(np.array([rows[matrix.row], columns.numbers[matrix.col], matrix.data]))
        self.minimise(weight * other.objective(columns))
        return columns

    def numbers(self, name: str) -> Array:
        """Of all the columns, or all the rows, with this name."""
        return np.concatenate([np.empty(0, dtype=int), *self._named.get(name, ())], axis=None)

    def programme(self) -> Programme:
        rows, columns, weights = np.hstack(self._entries)
        matrix = sparse.csr_matrix((weights, (rows.astype(int), columns.astype(int))), (self._height, self._width))
        matrix.eliminate_zeros()
        rows, constants = np.hstack(self._constants)
        limits = np.hstack(self._limits) - np.bincount(rows.astype(int), constants, self._height)
        objective = Linear.total(self._costs)
        cost = np.bincount(objective.columns, objective.weights, self._width)
        lower, upper, whole = np.hstack(self._columns)
        return Programme(cost, lower, upper, Rows(matrix, *limits), whole > 0, float(objective.constant))

    def _numbered(self, name: str, first: int, shape: tuple[int, ...]) -> Array:
        numbers = np.asarray(first + np.arange(np.prod(shape, dtype=int)).reshape(shape))
        self._named.setdefault(name, []).append(numbers)
        return numbers


def rows_of(body: Linear, lower: Bound, upper: Bound) -> Rows:
    """More rows for a programme that is loaded already."""
    columns, weights = (each.reshape(body.constant.size, -1) for each in (body.columns, body.weights))
    matrix = sparse.csr_matrix((weights.ravel(), (np.indices(columns.shape)[0].ravel(), columns.ravel())))
    return Rows(matrix, *_table(body.shape, lower - body.constant, upper - body.constant))


def _table(shape: tuple[int, ...], *parts: Bound) -> Array:
    """A row for each part, broadcast to the shape and flattened."""
    table = np.empty((len(parts), *shape))
    for i, part in enumerate(parts):
        table[i] = part
    return table.reshape(len(parts), -1)
