"""A Pyomo model as arrays. Each constraint is translated once, however often the model is solved or refilled.

Pyomo's `generate_standard_repn` finds the terms. Its `LinearStandardFormCompiler` would also do the stacking, but
only for a whole linear model, at its parameters' present values. So it would run for every solve, and on the
paper's case takes 6 times as long as restacking the kept terms (benchmarks/speed.py).
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from itertools import compress
from typing import NamedTuple

import numpy as np
from pyomo.common.collections import ComponentSet
from pyomo.core import Constraint, Objective, Var, is_constant, value
from pyomo.repn import generate_standard_repn
from scipy import sparse

from dtu_pyomo.core.arrays import Array
from dtu_pyomo.core.errors import InputError
from dtu_pyomo.solvers.builder import Rows
from dtu_pyomo.solvers.components import PyomoConstraint, PyomoExpression, PyomoModel, PyomoVariable
from dtu_pyomo.solvers.condensing import eliminate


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

    def columns(self, variables: Sequence[PyomoVariable]) -> list[int]:
        return [self._column[id(variable)] for variable in variables]

    @cached_property
    def _column(self) -> dict[int, int]:
        return {id(variable): i for i, variable in enumerate(self.variables)}

    def load(self, values: Array) -> None:
        for variable, found in zip(self.variables, values.tolist(), strict=False):
            if not variable.fixed:
                variable.set_value(found, skip_validation=True)

    def linear_cost(self) -> tuple[Array, float]:
        """A linear objective's coefficients and constant, with fixed variables at their values."""
        terms = generate_standard_repn(self.objective.expr, quadratic=False)
        if not terms.is_linear():
            raise InputError(f"HiGHS cannot take the nonlinear objective {self.objective.name}; make it linear.")
        weights = dict(zip(map(id, terms.linear_vars), terms.linear_coefs, strict=True))
        return np.array([weights.get(id(variable), 0.0) for variable in self.variables]), terms.constant


class _Part(NamedTuple):
    """Some of a model's constraints, without its interior."""

    rows: Rows
    floor: Array
    ceiling: Array
    nonlinear: list[PyomoConstraint]


class Translator:
    """Parameters are read when a structure is first asked for, so new values need a new translator.

    With an `interior`, what the model has at first must stay as it is. It is the bulk of every problem that is posed
    on it, and is stacked and condensed only once.
    """

    def __init__(self, model: PyomoModel, interior: Interior | None = None) -> None:
        self._model = model
        self._interior = interior or Interior([], [])
        self._hidden = set(map(id, [*self._interior.variables, *self._interior.equations]))
        self._own_components = ComponentSet(model.component_objects((Var, Constraint)) if interior else ())
        self._own_variables = self._shown([each for each in self._own_components if each.ctype is Var])
        self._own: tuple[tuple[int, ...], _Part] | None = None
        self._structures: dict[tuple[int, ...], tuple[Structure, list[PyomoConstraint]]] = {}

    def structure(self) -> Structure:
        """The same object whenever the same components are active."""
        (objective,) = self._model.component_data_objects(Objective, active=True)
        components = [c for c in self._model.component_objects(Constraint, active=True) if id(c) not in self._hidden]
        key = (id(objective), *map(id, components))
        if key not in self._structures:
            structure = self._assemble(components, objective)
            # Only the last two are kept, with their components, whose ids must not be given to others.
            self._structures = dict([*self._structures.items()][-1:]) | {key: (structure, [objective, *components])}
        return self._structures[key][0]

    def _assemble(self, components: list[PyomoConstraint], objective: PyomoExpression) -> Structure:
        more = [each for each in self._model.component_objects(Var, active=True) if each not in self._own_components]
        variables = self._own_variables + self._shown(more)
        own = [component for component in components if component in self._own_components]
        key = tuple(map(id, own))
        if self._own is None or self._own[0] != key:
            self._own = key, self._part(own, self._own_variables)
        first, count = self._own[1], len(self._own_variables)
        added = self._part([c for c in components if c not in self._own_components], variables)
        added.floor[:count] = np.maximum(added.floor[:count], first.floor)
        added.ceiling[:count] = np.minimum(added.ceiling[:count], first.ceiling)
        rows = Rows.stacked([first.rows, added.rows], len(variables))
        return Structure(variables, rows, added.floor, added.ceiling, first.nonlinear + added.nonlinear, objective)

    def _part(self, components: list[PyomoConstraint], variables: list[PyomoVariable]) -> _Part:
        count = len(variables)
        if not components:
            return _Part(Rows.stacked([], count), np.full(count, -np.inf), np.full(count, np.inf), [])
        with _freed(variables):
            shown = [_terms_of(component) for component in components]
            defining = [_terms_of(component) for component in self._interior.equations]
        column = {id(variable): i for i, variable in enumerate([*variables, *self._interior.variables])}
        rows, floor, ceiling = _without_bounds(_rows(shown, column), count)
        kept, inner = rows.matrix[:, :count], rows.matrix[:, count:]
        rows = rows._replace(matrix=kept)
        if inner.nnz:
            square = _rows(defining, column)
            matrix, offset = eliminate(square.matrix[:, count:], square.matrix[:, :count], square.lower)
            rows = Rows(kept + inner @ matrix, rows.lower - inner @ offset, rows.upper - inner @ offset)
        return _Part(rows, floor, ceiling, [c for terms in shown for c in terms.nonlinear if c.active])

    def _shown(self, components: list[PyomoVariable]) -> list[PyomoVariable]:
        return [variable for each in components for variable in each.values() if id(variable) not in self._hidden]


def as_rows(constraints: list[PyomoConstraint], structure: Structure) -> Rows | None:
    """With fixed variables at their values, as these are now. None if that still leaves one of them nonlinear."""
    terms = _Terms(constraints)
    return None if terms.nonlinear else _rows([terms], {id(v): i for i, v in enumerate(structure.variables)})


class _Numbers:
    """Numbers, of which some may be parameters or expressions of them."""

    def __init__(self, items: list[PyomoExpression]) -> None:
        self._moves = np.array([not is_constant(item) for item in items], dtype=bool)
        self._moving = list(compress(items, self._moves))
        self._still = np.array([value(item) for item in compress(items, ~self._moves)], dtype=float)

    def now(self) -> Array:
        numbers = np.empty(len(self._moves))
        numbers[~self._moves], numbers[self._moves] = self._still, [item() for item in self._moving]
        return numbers


class _Terms:
    """Some constraints, with the linear ones taken apart."""

    def __init__(self, constraints: list[PyomoConstraint]) -> None:
        self.linear: list[PyomoConstraint] = []
        self.nonlinear: list[PyomoConstraint] = []
        self.variables: list[PyomoVariable] = []
        self.lengths: list[int] = []
        weights, limits = [], []
        for constraint in constraints:
            lower, body, upper = constraint.to_bounded_expression()
            found = generate_standard_repn(body, quadratic=False, compute_values=False)
            if not found.is_linear():
                self.nonlinear.append(constraint)
                continue
            self.linear.append(constraint)
            self.variables += found.linear_vars
            self.lengths.append(len(found.linear_vars))
            weights += found.linear_coefs
            limits += [-np.inf if lower is None else lower, np.inf if upper is None else upper, found.constant]
        self.weights, self.limits = _Numbers(weights), _Numbers(limits)


def _terms_of(component: PyomoConstraint) -> _Terms:
    """They are kept on the component's block, and so last as long as it does."""
    kept = component.parent_block().private_data()
    translated, terms = kept.get(component.local_name, (None, None))
    if translated is not component or len(terms.linear) + len(terms.nonlinear) != len(component):
        terms = _Terms(list(component.values()))
        kept[component.local_name] = component, terms
    return terms


def _rows(parts: list[_Terms], column: dict[int, int]) -> Rows:
    """The active linear constraints, at the parameters' present values."""
    weights = np.concatenate([[], *(terms.weights.now() for terms in parts)])
    lower, upper, constant = np.concatenate([[], *(terms.limits.now() for terms in parts)]).reshape(-1, 3).T
    columns = [column[id(variable)] for terms in parts for variable in terms.variables]
    starts = np.cumsum([0, *(length for terms in parts for length in terms.lengths)])
    matrix = sparse.csr_matrix((weights, columns, starts), shape=(len(lower), len(column)))
    matrix.eliminate_zeros()
    active = np.array([constraint.active for terms in parts for constraint in terms.linear], dtype=bool)
    rows = Rows(matrix, lower - constant, upper - constant)
    return rows if active.all() else rows.only(active)


def _without_bounds(rows: Rows, count: int) -> tuple[Rows, Array, Array]:
    """The rows that say more than a bound, and the floor and ceiling that the rest give the first `count` columns."""
    matrix, lengths = rows.matrix, np.diff(rows.matrix.indptr)
    single = np.flatnonzero(lengths == 1)
    single = single[matrix.indices[matrix.indptr[single]] < count]
    columns, weights = matrix.indices[matrix.indptr[single]], matrix.data[matrix.indptr[single]]
    low, high = rows.lower[single] / weights, rows.upper[single] / weights
    floor, ceiling = np.full(count, -np.inf), np.full(count, np.inf)
    np.maximum.at(floor, columns, np.where(weights > 0, low, high))
    np.minimum.at(ceiling, columns, np.where(weights > 0, high, low))
    needed = (lengths > 0) | (rows.lower > 0) | (rows.upper < 0)
    needed[single] = False
    return rows.only(needed), floor, ceiling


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
