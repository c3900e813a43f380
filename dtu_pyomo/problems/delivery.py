"""Problem 3 (equation 16): the cheapest schedule that meets the instructions."""

import numpy as np
from pyomo.core import Objective

from dtu_pyomo.core.arrays import Array
from dtu_pyomo.solvers.components import PyomoBlock, PyomoExpression, PyomoModel


def declare(problem: PyomoBlock, m: PyomoModel, cost: PyomoExpression, sign: int, origin: Array, asked: Array) -> None:
    problem.objective = Objective(expr=cost)

    @problem.Constraint(np.flatnonzero(asked).tolist())
    def instructed(_: PyomoBlock, k: int) -> PyomoExpression:  # (iv)
        return sign * (m.u[k] - float(origin[k])) >= float(asked[k])
