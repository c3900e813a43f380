"""What the three problems share: constraints (i) to (iii), discretised by pyomo.dae.

The continuous set is one step, `tau` from 0 to 1, and everything is also indexed by step. So power is
constant within a step by construction, inputs may jump between steps, and building takes linear time.
"""

import math
from collections.abc import Callable
from itertools import pairwise, product
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from pyomo.core import (
    Block,
    ConcreteModel,
    Constraint,
    Expression,
    Param,
    RangeSet,
    Reals,
    Set,
    TransformationFactory,
    Var,
)
from pyomo.dae import ContinuousSet, DerivativeVar
from pyomo.dae.plugins import colloc  # noqa: F401 - registers dae.collocation without all of pyomo.environ

from dtu_pyomo.plant.plant import Plant
from dtu_pyomo.solvers.components import (
    BlockBuilder,
    PyomoExpression,
    PyomoModel,
    PyomoParameter,
    PyomoSet,
    PyomoVariable,
    as_array,
)
from dtu_pyomo.solvers.matrices import Interior

_SCHEMES = {"radau": "LAGRANGE-RADAU", "legendre": "LAGRANGE-LEGENDRE"}
_ELEMENT_ERROR = 5e-6
"""Allowed in the first element, as a share of the fastest transient."""
_GROWTH, _NARROWEST = 1.6, 1e-4

_Change: TypeAlias = Callable[[int, list[PyomoVariable]], list[PyomoExpression]]
"""From a step and every node's temperature at some point in it, each node's rate of change in kelvin a step."""


class Shape(NamedTuple):
    """All that a linear building's model depends on, but for the values of its parameters."""

    steps: int
    nodes: tuple[str, ...]
    links: tuple[tuple[int, int], ...]
    """The places in `Rates.matrix` that are not always zero. A nonlinear building has none."""
    mesh: tuple[float, ...]
    order: int
    collocation: str

    @classmethod
    def of(cls, plant: Plant, mesh: list[float]) -> "Shape":
        places = np.argwhere(plant.rates.matrix.any(axis=0)).tolist() if plant.is_linear else []
        links = tuple((node, source) for node, source in places)
        solver, nodes = plant.config.solver, tuple(plant.start_c)
        return cls(plant.grid.steps, nodes, links, tuple(mesh), solver.order, solver.collocation)

    @property
    def points(self) -> int:
        return self.steps * len(self.nodes) * (len(self.mesh) - 1) * self.order


def transcribe(plant: Plant, shape: Shape) -> PyomoModel:
    """A model with normalised power `u`, and temperatures that follow it inside the limits."""
    m = ConcreteModel()
    m.steps = RangeSet(0, shape.steps - 1)
    m.nodes = Set(initialize=shape.nodes)
    m.tau = ContinuousSet(initialize=shape.mesh)
    m.given = given = Block()  # the building's numbers
    given.max_power_kw = _parameter()
    m.u = Var(m.steps)
    m.power_kw = Expression(m.steps, rule=lambda m, k: given.max_power_kw * m.u[k])
    m.bill, m.net_cost, given.epigraph = Expression(), Expression(), Block()
    m.end_c = Var(m.steps, m.nodes)
    m.state_c = Var(m.steps, m.nodes, m.tau)
    m.change_k = DerivativeVar(m.state_c, wrt=m.tau)

    # Discretise before writing constraints, so that none can miss the new points.
    TransformationFactory("dae.collocation").apply_to(
        m, nfe=len(shape.mesh) - 1, ncp=shape.order, scheme=_SCHEMES[shape.collocation]
    )
    _dynamics(m, _linear_change(m, shape) if plant.is_linear else _own_change(m, plant))
    _limits(m)
    fill(m, plant)
    return m


def _dynamics(m: PyomoModel, change: _Change) -> None:
    """Constraint (i), and the start of (iii)."""
    nodes, given = list(m.nodes), m.given
    m.dynamics = Constraint(m.steps, m.nodes, m.tau)
    for k, tau in product(m.steps, _points(m)):
        for node, change_k in zip(nodes, change(k, [m.state_c[k, node, tau] for node in nodes]), strict=True):
            m.dynamics[k, node, tau] = change_k == m.change_k[k, node, tau]

    given.start_c = _parameter(m.nodes)

    @m.Constraint(m.steps, m.nodes)
    def continuity(m: PyomoModel, k: int, node: str) -> PyomoExpression:
        return m.state_c[k, node, 0] == (m.end_c[k - 1, node] if k else given.start_c[node])

    m.step_end = Constraint(m.steps, m.nodes, rule=lambda m, k, node: m.end_c[k, node] == m.state_c[k, node, 1])


def _points(m: PyomoModel) -> list[float]:
    """Where in a step the dynamics hold."""
    return [tau for tau in m.tau if (0, m.nodes.first(), tau) in m.change_k_disc_eq]


def _linear_change(m: PyomoModel, shape: Shape) -> _Change:
    """The building's matrices are parameters, so the model serves any other building of its shape."""
    given = m.given
    given.links = Set(initialize=shape.links, dimen=2)
    given.rate = _parameter(m.steps, given.links)

    def change(k: int, state_c: list[PyomoVariable]) -> list[PyomoExpression]:
        inputs, changes_k = [*state_c, m.u[k], 1], [0] * len(state_c)
        for node, source in shape.links:
            changes_k[node] += given.rate[k, node, source] * inputs[source]
        return changes_k

    return change


def _own_change(m: PyomoModel, plant: Plant) -> _Change:
    nodes = list(m.nodes)

    def change(k: int, state_c: list[PyomoVariable]) -> list[PyomoExpression]:
        power_kw = plant.terms.max_power_kw * m.u[k]
        rates = plant.building.derivative(dict(zip(nodes, state_c, strict=True)), power_kw, plant.conditions[k])
        return [plant.grid.step_min * rates[node] for node in nodes]

    return change


def _limits(m: PyomoModel) -> None:
    """Constraints (ii) and (iii)."""
    room, given = m.nodes.first(), m.given
    m.temperature_c = Expression(m.steps, rule=lambda m, k: m.end_c[k, room])
    given.min_c, given.max_c, given.end_min_c, given.end_max_c = (_parameter(m.steps) for _ in range(4))
    given.final_min_c, given.final_max_c = _parameter(), _parameter()
    # One state under constant inputs moves one way only, so the step's end is the only point to watch.
    m.watched = Set(initialize=list(m.tau)[1:] if len(m.nodes) > 1 else [1])

    @m.Constraint(m.steps, m.watched)
    def path_limits(m: PyomoModel, k: int, tau: float) -> PyomoExpression:
        if tau == 1:
            return given.end_min_c[k], m.end_c[k, room], given.end_max_c[k]
        return given.min_c[k], m.state_c[k, room, tau], given.max_c[k]

    m.terminal_limits = Constraint(expr=(given.final_min_c, m.end_c[m.steps.last(), room], given.final_max_c))


def _parameter(*index: PyomoSet) -> PyomoParameter:
    return Param(*index, mutable=True, within=Reals, initialize=0.0)


def fill(m: PyomoModel, plant: Plant) -> None:
    """Give a model a building's numbers, and put it in the state in which every solve starts."""
    m.name, given = plant.config.name, m.given
    _store(given.max_power_kw, plant.terms.max_power_kw)
    given.epigraph.clear()
    m.bill.set_value(plant.bill.stated(BlockBuilder(given.epigraph), "bill", as_array(m.u)))
    m.net_cost.set_value(m.bill + plant.later_cost.stated(BlockBuilder(given.epigraph), "later", as_array(m.u)))
    _store(given.start_c, list(plant.start_c.values()))
    for name in ("min_c", "max_c", "end_min_c", "end_max_c", "final_min_c", "final_max_c"):
        _store(given.component(name), getattr(plant.band, name))
    if plant.is_linear:
        matrix = plant.rates.matrix
        _store(given.rate, plant.grid.step_min * matrix[:, matrix.any(axis=0)])

    for u, cap in zip(m.u.values(), plant.terms.cap.tolist(), strict=True):
        u.bounds, u.fixed = (0, cap), False
        u.set_value(cap / 2, skip_validation=True)
    for end_c in m.end_c.values():
        end_c.bounds, end_c.fixed = (None, None), False
    for (_, node, *_), state_c in (*m.end_c.items(), *m.state_c.items()):
        state_c.set_value(plant.start_c[node], skip_validation=True)
    points = set(_points(m))
    for (*_, tau), change_k in m.change_k.items():
        change_k.set_value(0, skip_validation=True)
        change_k.fixed = tau not in points  # in no equation, and a free variable would make the problem singular
    for constraint in m.component_objects(Constraint):
        constraint.activate()


def _store(parameter: PyomoParameter, values: ArrayLike) -> None:
    parameter.store_values(dict(zip(parameter, np.ravel(values).tolist(), strict=True)), check=False)


def interior(m: PyomoModel) -> Interior:
    """All that lies inside the steps follows from each step's start and power."""
    variables = [*m.state_c.values(), *(variable for variable in m.change_k.values() if not variable.fixed)]
    legendre = m.component("state_c_tau_cont_eq")  # that scheme has no point at an element's end
    return Interior(
        variables, [m.change_k_disc_eq, m.dynamics, m.continuity, *([] if legendre is None else [legendre])]
    )


def first_mesh(order: int, fastest_steps: float) -> list[float]:
    """Element edges inside a step. They start as short as the fastest time constant needs, and then grow.

    They depend only on how many there are, so like buildings have the same mesh.
    """
    # Radau's error in one element of z time constants is this times z ** (2 * order).
    constant = (
        math.factorial(order) * math.factorial(order - 1) / math.factorial(2 * order) / math.factorial(2 * order - 1)
    )
    first = max(min((_ELEMENT_ERROR / constant) ** (1 / (2 * order)), 1) * fastest_steps, _NARROWEST)
    edges = [0.0]
    while first * edges[-1] < 1:
        edges.append(1 + _GROWTH * edges[-1])
    return np.round(np.array(edges) / edges[-1], 6).tolist()


def refined(mesh: list[float]) -> list[float]:
    return sorted({*mesh, *(round((left + right) / 2, 6) for left, right in pairwise(mesh))})
