"""Problem 2 (equations 14 and 15): the most profitable departure from the reference.

The positive part y+ is the largest w*y over 0 <= w <= 1, which is exact and smooth. That makes the problem
nonconvex, so IPOPT is not left to choose w: the search in `capacity` fixes it at 1 in the paid steps and 0 elsewhere,
and IPOPT solves the convex problem that remains. Where the payment is negative the term is convex already, and an
ordinary slack stands for it. Constraints (i) to (iii) are the transcription's.
"""

import numpy as np
from pyomo.core import Constraint, Expression, NonNegativeReals, Objective, Set, UnitInterval, Var

from dtu_pyomo.core.arrays import Array
from dtu_pyomo.plant.plant import Plant
from dtu_pyomo.solvers.components import PyomoBlock, PyomoModel, as_array


def declare(problem: PyomoBlock, m: PyomoModel, plant: Plant, reference: Array) -> None:
    """`payment`, `alpha` and `gamma` are fixed variables, so that one model serves a whole sweep."""
    problem.payment = Var(m.steps)
    problem.alpha = Var()
    problem.gamma = Var()
    moved = [plant.terms.sign * (m.u[k] - level) for k, level in enumerate(reference.tolist())]

    problem.w = Var(m.steps, domain=UnitInterval, initialize=0.5)
    problem.charged = Set(initialize=np.flatnonzero(plant.terms.payment < 0).tolist())
    problem.excess = Var(problem.charged, domain=NonNegativeReals, initialize=0.5)
    problem.excess_covers = Constraint(problem.charged, rule=lambda p, k: p.excess[k] >= moved[k])
    positive_part = [problem.excess[k] if k in problem.charged else problem.w[k] * moved[k] for k in m.steps]

    problem.earned = Expression(expr=sum(problem.payment[k] * positive_part[k] for k in m.steps))
    problem.objective = Objective(
        expr=plant.objective(as_array(m.u), problem.alpha, m.net_cost) - problem.earned
    )  # (15)
    extra_cost = (m.net_cost - plant.net_cost(reference)) / plant.money_per_unit
    problem.min_profit = Constraint(expr=problem.earned - extra_cost >= problem.gamma)  # (iv)


def payment_weights(plant: Plant) -> Array:
    """R/P times the step's length."""
    return plant.terms.payment / plant.price_scale * plant.grid.step_min
