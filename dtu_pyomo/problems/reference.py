"""Problem 1 (equation 13): the cheapest night without a call."""

from typing import Any

from pyomo.core import Objective

from dtu_pyomo.core.arrays import Array
from dtu_pyomo.core.errors import SolverError
from dtu_pyomo.problems.asset import BuildingAsset, LoadedModel, Schedule
from dtu_pyomo.problems.data import ProblemData
from dtu_pyomo.problems.diagnosis import why_limits_fail


def declare(problem: Any, m: Any, data: ProblemData) -> None:
    problem.objective = Objective(expr=data.objective(m.u, data.config.regularisation.reference))


def solve_reference(asset: BuildingAsset) -> Schedule:
    def job(loaded: LoadedModel) -> tuple[Array, None]:
        loaded.pose("reference", declare, asset.data)
        try:
            solved = loaded.solve()
        except SolverError as failure:  # IPOPT does not always recognise infeasibility
            raise why_limits_fail(asset) or failure from failure
        if not solved:
            raise why_limits_fail(asset) or asset.no_schedule("reference")
        return loaded.u, None

    return asset.checked("reference", job)[0]
