"""A Pyomo model as arrays. Each component is translated once, however often the model is solved."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from pyomo.core import Constraint, Objective, Var
from pyomo.repn import generate_standard_repn
from scipy import sparse

from dtu_pyomo.core.arrays import Array, SparseMatrix
from dtu_pyomo.solvers.components import PyomoConstraint, PyomoExpression, PyomoModel, PyomoVariable
from dtu_pyomo.solvers.condensing import eliminate


class Rows(NamedTuple):
    """Linear constraints, `lower <= matrix @ x <= upper`."""

    matrix: SparseMatrix
    lower: Array
    upper: Array


class Interior(NamedTuple):
    """Unbounded variables, and as many linear equations that define them. A solver need see neither."""

    variables: list[PyomoVariable]
    equations: list[PyomoConstraint]


@dataclass(frozen=True, eq=False)
class Structure:
    """What is active in a model. Constraints on a single variable have become its `floor` and `ceiling`."""

    variables: list[PyomoVariable]
    rows: Rows
    floor: Array
    ceiling: Array
    nonlinear: list[PyomoConstraint]
    objective: PyomoExpression

    def bounds(self) -> tuple[Array, Array]:
        own = np.array([(v.value, v.value) if v.fixed else v.bounds for v in self.variables], dtype=float)
        return np.fmax(own[:, 0], self.floor), np.fmin(own[:, 1], self.ceiling)

    def columns(self, variables: list[PyomoVariable]) -> list[int]:
        column = {id(variable): i for i, variable in enumerate(self.variables)}
        return [column[id(variable)] for variable in variables]

    def load(self, values: Array) -> None:
        for variable, value in zip(self.variables, values.tolist(), strict=False):
            if not variable.fixed:
                variable.set_value(value, skip_validation=True)

    def linear_cost(self) -> tuple[Array, float]:
        """A linear objective's coefficients and constant, with fixed variables at their values."""
        terms = generate_standard_repn(self.objective.expr, quadratic=False)
        weights = dict(zip(map(id, terms.linear_vars), terms.linear_coefs, strict=True))
        return np.array([weights.get(id(variable), 0.0) for variable in self.variables]), terms.constant


class _Linear(NamedTuple):
    variables: Sequence[Any]
    weights: Sequence[float]
    lower: float
    upper: float


class Translator:
    def __init__(self, model: PyomoModel, interior: Interior | None = None) -> None:
        self._model = model
        self._interior = interior or Interior([], [])
        self._translated: dict[int, tuple[Any, list[_Linear], list[Any]]] = {}
        self._structures: dict[tuple[int, ...], tuple[Structure, list[Any]]] = {}

    def structure(self) -> Structure:
        """The same object whenever the same components are active."""
        (objective,) = self._model.component_data_objects(Objective, active=True)
        components = list(self._model.component_objects(Constraint, active=True))
        key = (id(objective), *map(id, components))
        if key not in self._structures:
            hidden = set(map(id, [*self._interior.variables, *self._interior.equations]))
            variables = [v for v in self._model.component_data_objects(Var, active=True) if id(v) not in hidden]
            shown = [component for component in components if id(component) not in hidden]
            with _freed(variables):
                structure = self._assemble(variables, shown, objective)
            # Only the last two are kept, with their components, whose ids must not be given to others.
            self._structures = dict([*self._structures.items()][-1:]) | {key: (structure, components)}
            self._translated = {i: translated for i, translated in self._translated.items() if i in key}
        return self._structures[key][0]

    def _assemble(
        self, variables: list[PyomoVariable], components: list[PyomoConstraint], objective: PyomoExpression
    ) -> Structure:
        count = len(variables)
        column = {id(variable): i for i, variable in enumerate([*variables, *self._interior.variables])}
        floor, ceiling, general = np.full(count, -np.inf), np.full(count, np.inf), []
        for row in (row for component in components for row in self._translate(component)[0]):
            if len(row.variables) == 1 and (i := column[id(row.variables[0])]) < count:
                low, high = (row.lower / row.weights[0], row.upper / row.weights[0])[:: 1 if row.weights[0] > 0 else -1]
                floor[i], ceiling[i] = max(floor[i], low), min(ceiling[i], high)
            elif row.variables or not row.lower <= 0 <= row.upper:
                general.append(row)
        rows = _stacked(general, column)
        if self._interior.variables:
            defining = _stacked([row for c in self._interior.equations for row in self._translate(c)[0]], column)
            matrix, offset = eliminate(defining.matrix[:, count:], defining.matrix[:, :count], defining.lower)
            kept, inner = rows.matrix[:, :count], rows.matrix[:, count:]
            rows = Rows(kept + inner @ matrix, rows.lower - inner @ offset, rows.upper - inner @ offset)
        nonlinear = [constraint for component in components for constraint in self._translate(component)[1]]
        return Structure(variables, rows, floor, ceiling, nonlinear, objective)

    def _translate(self, component: PyomoConstraint) -> tuple[list[_Linear], list[Any]]:
        if id(component) not in self._translated:
            pairs = [(constraint, _linear(constraint)) for constraint in component.values() if constraint.active]
            # The component is held, so that its id is not given to another.
            self._translated[id(component)] = (component, [r for _, r in pairs if r], [c for c, r in pairs if not r])
        return self._translated[id(component)][1:]


@contextmanager
def _freed(variables: list[PyomoVariable]) -> Iterator[None]:
    """Pyomo would fold fixed variables into constants, and their values are still to change."""
    fixed = [variable for variable in variables if variable.fixed]
    for variable in fixed:
        variable.fixed = False
    try:
        yield
    finally:
        for variable in fixed:
            variable.fixed = True


def _linear(constraint: PyomoConstraint) -> _Linear | None:
    lower, body, upper = constraint.to_bounded_expression(evaluate_bounds=True)
    terms = generate_standard_repn(body, quadratic=False)
    if not terms.is_linear():
        return None
    low = -np.inf if lower is None else lower - terms.constant
    high = np.inf if upper is None else upper - terms.constant
    return _Linear(terms.linear_vars, terms.linear_coefs, low, high)


def _stacked(rows: list[_Linear], column: dict[int, int]) -> Rows:
    weights = [weight for row in rows for weight in row.weights]
    columns = [column[id(variable)] for row in rows for variable in row.variables]
    starts = np.cumsum([0, *(len(row.weights) for row in rows)])
    matrix = sparse.csr_matrix((weights, columns, starts), shape=(len(rows), len(column)), dtype=float)
    return Rows(matrix, np.array([row.lower for row in rows]), np.array([row.upper for row in rows]))
