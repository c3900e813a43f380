"""Arrays of linear expressions, which add, scale, index and broadcast as NumPy's arrays of numbers do.

So a formula that is written with those operations serves for numbers, for a linear programme's columns, and for an
array of Pyomo variables.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from dtu_pyomo.core.arrays import Array

Algebraic: TypeAlias = Any
"""An array of numbers, a `Linear`, or an array of Pyomo expressions."""


@dataclass(frozen=True, eq=False)
class Linear:
    """Each element is `weights @ x[columns] + constant`. The first two have an extra last axis, of terms."""

    columns: Array
    weights: Array
    constant: Array

    __array_ufunc__ = None  # so that `array * linear` comes here, and is not done element by element

    @classmethod
    def of(cls, columns: Array) -> "Linear":
        """The variables with these numbers."""
        return cls(columns[..., None], np.ones((*columns.shape, 1)), np.zeros(columns.shape))

    @classmethod
    def total(cls, parts: Sequence["Linear"]) -> "Linear":
        constant = np.asarray(sum(part.constant for part in parts))
        parts = [part.spread(constant.shape) for part in parts]
        columns, weights = [part.columns for part in parts], [part.weights for part in parts]
        return cls(np.concatenate(columns, axis=-1), np.concatenate(weights, axis=-1), constant)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.constant.shape

    @property
    def numbers(self) -> Array:
        """The columns of plain variables."""
        return self.columns[..., 0]

    def at(self, x: Algebraic) -> Algebraic:
        """Its value, with `x[i]` in place of column i."""
        return (self.weights * x[self.columns]).sum(axis=-1) + self.constant

    def spread(self, shape: tuple[int, ...]) -> "Linear":
        """Broadcast to a shape."""
        if shape == self.shape:
            return self
        zeros = np.zeros((*shape, 1), dtype=int)
        return Linear(self.columns + zeros, self.weights + zeros, self.constant + zeros[..., 0])

    def sum(self, axis: int | None = None) -> "Linear":
        if axis is None:
            return Linear(self.columns.ravel(), self.weights.ravel(), np.asarray(self.constant.sum()))
        constant, axis = np.asarray(self.constant.sum(axis)), axis % len(self.shape)
        columns, weights = (
            np.moveaxis(each, axis, -1).reshape(*constant.shape, each.shape[axis] * each.shape[-1])
            for each in (self.columns, self.weights)
        )
        return Linear(columns, weights, constant)

    def __getitem__(self, index: Any) -> "Linear":
        with_terms = (*np.index_exp[index], slice(None))
        return Linear(self.columns[with_terms], self.weights[with_terms], np.asarray(self.constant[index]))

    def __add__(self, other: Algebraic) -> "Linear":
        if isinstance(other, Linear):
            return Linear.total([self, other])
        constant = np.asarray(self.constant + other)
        spread = self.spread(constant.shape)
        return Linear(spread.columns, spread.weights, constant)

    def __mul__(self, factor: Array | float) -> "Linear":
        constant = np.asarray(self.constant * factor)
        return Linear(self.spread(constant.shape).columns, self.weights * np.asarray(factor)[..., None], constant)

    def __sub__(self, other: Algebraic) -> "Linear":
        return self + other * -1

    def __rsub__(self, other: Array | float) -> "Linear":
        return self * -1 + other

    __radd__, __rmul__ = __add__, __mul__
