"""What the three problems share: constraints (i) to (iii), discretised by pyomo.dae.

The continuous set is one step, `tau` from 0 to 1, and everything is also indexed by step. So power is
constant within a step by construction, inputs may jump between steps, and building takes linear time.
"""

import math
from itertools import pairwise

import numpy as np
from pyomo.core import ConcreteModel, Constraint, Expression, RangeSet, Set, TransformationFactory, Var
from pyomo.dae import ContinuousSet, DerivativeVar
from pyomo.dae.plugins import colloc  # noqa: F401 - registers dae.collocation without all of pyomo.environ

from dtu_pyomo.problems.data import ProblemData
from dtu_pyomo.solvers.components import PyomoExpression, PyomoModel
from dtu_pyomo.solvers.matrices import Interior

_SCHEMES = {"radau": "LAGRANGE-RADAU", "legendre": "LAGRANGE-LEGENDRE"}


def transcribe(data: ProblemData, mesh: list[float]) -> PyomoModel:
    """A model with normalised power `u`, and temperatures that follow it inside the limits."""
    m = ConcreteModel(name=data.config.name)
    m.steps = RangeSet(0, data.grid.steps - 1)
    m.nodes = Set(initialize=list(data.start_c))
    m.tau = ContinuousSet(initialize=mesh)
    m.u = Var(m.steps, bounds=lambda _, k: (0, float(data.terms.cap[k])), initialize=lambda _, k: data.terms.cap[k] / 2)
    m.power_kw = Expression(m.steps, rule=lambda m, k: data.terms.max_power_kw * m.u[k])
    m.bill = Expression(expr=data.bill(m.u))
    m.end_c = Var(m.steps, m.nodes, initialize=lambda _, k, node: data.start_c[node])
    m.state_c = Var(m.steps, m.nodes, m.tau, initialize=lambda _, k, node, tau: data.start_c[node])
    m.change_k = DerivativeVar(m.state_c, wrt=m.tau, initialize=0)

    # Discretise before writing constraints, so that none can miss the new points.
    solver = data.config.solver
    TransformationFactory("dae.collocation").apply_to(
        m, nfe=len(mesh) - 1, ncp=solver.order, scheme=_SCHEMES[solver.collocation]
    )
    _dynamics(m, data)
    _limits(m, data)
    return m


def _dynamics(m: PyomoModel, data: ProblemData) -> None:
    """Constraint (i), and the start of (iii)."""
    nodes, step_min = list(m.nodes), data.grid.step_min
    points = [tau for tau in m.tau if (0, nodes[0], tau) in m.change_k_disc_eq]
    m.dynamics = Constraint(m.steps, m.nodes, m.tau)
    for k, conditions in enumerate(data.conditions):
        power_kw = m.power_kw[k].expr
        for tau in points:
            rates = data.building.derivative({node: m.state_c[k, node, tau] for node in nodes}, power_kw, conditions)
            for node in nodes:
                m.dynamics[k, node, tau] = m.change_k[k, node, tau] == step_min * rates[node]
    for tau in set(m.tau) - set(points):
        m.change_k[:, :, tau].fix(0)  # in no equation, and a free variable would make the problem singular

    @m.Constraint(m.steps, m.nodes)
    def continuity(m: PyomoModel, k: int, node: str) -> PyomoExpression:
        return m.state_c[k, node, 0] == (m.end_c[k - 1, node] if k else data.start_c[node])

    m.step_end = Constraint(m.steps, m.nodes, rule=lambda m, k, node: m.end_c[k, node] == m.state_c[k, node, 1])


def _limits(m: PyomoModel, data: ProblemData) -> None:
    """Constraints (ii) and (iii)."""
    band, room = data.band, m.nodes.first()
    m.temperature_c = Expression(m.steps, rule=lambda m, k: m.end_c[k, room])
    # One state under constant inputs moves one way only, so the step's end is the only point to watch.
    m.watched = Set(initialize=list(m.tau)[1:] if len(m.nodes) > 1 else [1])

    @m.Constraint(m.steps, m.watched)
    def path_limits(m: PyomoModel, k: int, tau: float) -> PyomoExpression:
        if tau == 1:
            return float(band.end_min_c[k]), m.end_c[k, room], float(band.end_max_c[k])
        return float(band.min_c[k]), m.state_c[k, room, tau], float(band.max_c[k])

    m.terminal_limits = Constraint(expr=(band.final_min_c, m.end_c[m.steps.last(), room], band.final_max_c))


def interior(m: PyomoModel) -> Interior:
    """All that lies inside the steps follows from each step's start and power."""
    variables = [*m.state_c.values(), *(variable for variable in m.change_k.values() if not variable.fixed)]
    legendre = m.component("state_c_tau_cont_eq")  # that scheme has no point at an element's end
    return Interior(
        variables, [m.change_k_disc_eq, m.dynamics, m.continuity, *([] if legendre is None else [legendre])]
    )


def first_mesh(data: ProblemData) -> list[float]:
    """Element edges inside a step. They start as short as the fastest time constant needs, and then grow."""
    order = data.config.solver.order
    # Radau's error in one element of z time constants is this times z ** (2 * order).
    constant = (
        math.factorial(order) * math.factorial(order - 1) / math.factorial(2 * order) / math.factorial(2 * order - 1)
    )
    width = min((5e-6 / constant) ** (1 / (2 * order)), 1) * data.rates.fastest_min / data.grid.step_min
    edges = [0.0]
    while edges[-1] < 1:
        edges.append(edges[-1] + max(width, 1e-4))
        width = max(width, 1e-4) * 1.6
    return np.round(np.array(edges) / edges[-1], 6).tolist()


def refined(mesh: list[float]) -> list[float]:
    return sorted({*mesh, *(round((left + right) / 2, 6) for left, right in pairwise(mesh))})
