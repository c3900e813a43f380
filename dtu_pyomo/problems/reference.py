"""Problem 1 (equation 13): the cheapest schedule without a call. Constraints (i) to (iii) are the transcription's."""

from pyomo.core import Objective

from dtu_pyomo.core.arrays import Array
from dtu_pyomo.plant.plant import Plant
from dtu_pyomo.solvers.components import PyomoBlock, PyomoModel, as_array


def declare(problem: PyomoBlock, m: PyomoModel, plant: Plant) -> None:
    problem.objective = Objective(
        expr=plant.objective(as_array(m.u), plant.config.regularisation.reference, m.net_cost)
    )


def declare_nearest(problem: PyomoBlock, m: PyomoModel, wanted_c: Array) -> None:
    """In its place, for `market.reference: thermostat`: the schedule nearest to the thermostat's temperatures."""
    problem.objective = Objective(expr=((as_array(m.temperature_c) - wanted_c) ** 2).sum())
