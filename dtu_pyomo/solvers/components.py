"""Pyomo's components: names for their types, which Pyomo leaves as `Any`, and arrays of them."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from pyomo.core import ConstraintList, Var, polynomial_degree

from dtu_pyomo.core.arrays import Array
from dtu_pyomo.solvers.builder import Bound

PyomoModel: TypeAlias = Any
PyomoBlock: TypeAlias = Any
PyomoSet: TypeAlias = Any
PyomoParameter: TypeAlias = Any
PyomoVariable: TypeAlias = Any
PyomoConstraint: TypeAlias = Any
PyomoExpression: TypeAlias = Any
"""Where the same equation is also evaluated, it may be a number."""


def as_array(variables: PyomoVariable) -> Array:
    return np.fromiter(variables.values(), dtype=object)


def are_linear(expressions_in: Callable[[Array], Iterable[PyomoExpression]], count: int) -> bool:
    """Whether all that a function makes of this many variables is linear in them."""
    variables = Var(range(count))
    variables.construct()
    return all(polynomial_degree(each) in (0, 1) for each in expressions_in(as_array(variables)))


@dataclass(frozen=True)
class BlockBuilder:
    """A `Builder` that writes into a Pyomo block."""

    block: PyomoBlock

    def columns(self, name: str, shape: tuple[int, ...], lower: Bound = -np.inf, upper: Bound = np.inf) -> Array:
        bounds = np.column_stack([np.broadcast_to(each, shape).ravel() for each in (lower, upper)])
        variables = Var(range(len(bounds)), bounds=lambda _, i: tuple(bounds[i]))
        self.block.add_component(name, variables)
        return as_array(variables).reshape(shape)

    def rows(self, name: str, body: Array, lower: Bound = -np.inf, upper: Bound = np.inf) -> None:
        self.block.add_component(name, constraints := ConstraintList())
        for low, each, high in np.broadcast(lower, body, upper):
            constraints.add((float(low), each, float(high)))
