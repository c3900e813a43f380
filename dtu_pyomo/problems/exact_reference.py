"""Problem 1 on a linear plant's exact steps, as a quadratic programme. It is for thousands of members at a time."""

from contextlib import suppress

import numpy as np

from dtu_pyomo.core.errors import SolverError
from dtu_pyomo.plant.plant import Plant
from dtu_pyomo.plant.programme import JointProgramme
from dtu_pyomo.plant.schedule import Schedule
from dtu_pyomo.solvers.programme import LoadedProgramme

_ITERATIONS_A_COLUMN = 20
"""HiGHS's active-set method needs about one, but can cycle."""


def exact_reference(plant: Plant) -> Schedule | None:
    """The cheapest schedule, replayed. None if it was not found: then only the transcription can say why."""
    programme, u, *_ = JointProgramme.of([plant], np.array([1 / plant.money_per_unit]), [0])
    loaded = LoadedProgramme(programme, qp_iteration_limit=_ITERATIONS_A_COLUMN * len(programme.cost))
    loaded.add_squares(u.numbers, plant.config.regularisation.reference * plant.grid.step_min)
    with suppress(SolverError):
        if solution := loaded.solve():
            return plant.replayed(u.at(solution.values)[0])
    return None
