"""Problem 1 (equation 13): the cheapest schedule without a call. Constraints (i) to (iii) are the transcription's."""

from pyomo.core import Objective

from dtu_pyomo.problems.given.data import ProblemData
from dtu_pyomo.solvers.components import PyomoBlock, PyomoModel


def declare(problem: PyomoBlock, m: PyomoModel, data: ProblemData) -> None:
    problem.objective = Objective(expr=data.objective(m.u, data.config.regularisation.reference))
