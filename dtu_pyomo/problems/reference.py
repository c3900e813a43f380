"""Problem 1 (equation 13): the cheapest night without a call."""

from typing import Any

from pyomo.core import Objective

from dtu_pyomo.core.arrays import Array
from dtu_pyomo.core.errors import SolverError
from dtu_pyomo.problems.bench import BuildingBench, Schedule, Session
from dtu_pyomo.problems.diagnosis import why_limits_fail
from dtu_pyomo.problems.night import Night


def declare(problem: Any, m: Any, night: Night) -> None:
    problem.objective = Objective(expr=night.objective(m.u, night.config.regularisation.reference))


def solve_reference(bench: BuildingBench) -> Schedule:
    def job(session: Session) -> tuple[Array, None]:
        session.pose("reference", declare, bench.night)
        try:
            solved = session.solve()
        except SolverError as failure:  # IPOPT does not always recognise infeasibility
            raise why_limits_fail(bench) or failure from failure
        if not solved:
            raise why_limits_fail(bench) or bench.no_schedule("reference")
        return session.u, None

    return bench.checked("reference", job)[0]
