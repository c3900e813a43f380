"""Problem 3 (equation 16): the cheapest night that meets the instructions."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from pyomo.core import Objective

from dtu_pyomo.core.arrays import Array
from dtu_pyomo.core.calls import Call, asked_kw
from dtu_pyomo.core.errors import SolverError
from dtu_pyomo.problems.asset import Asset, LoadedModel, Schedule
from dtu_pyomo.problems.shortfall import least_short, why_not_met
from dtu_pyomo.problems.terms import POWER_TOLERANCE

_NEARLY_MET = 0.05


def declare(problem: Any, m: Any, cost: Any, sign: int, reference: Array, asked: Array) -> None:
    problem.objective = Objective(expr=cost)

    @problem.Constraint(np.flatnonzero(asked).tolist())
    def instructed(_: Any, k: int) -> Any:  # (iv)
        return sign * (m.u[k] - float(reference[k])) >= float(asked[k])


def solve_delivery(
    asset: Asset, reference: Array, calls: Sequence[Call], *, best_effort: bool = False, bill_only: bool = False
) -> Schedule:
    """`bill_only` leaves out the regulariser and a user's additions, which makes it a linear programme."""
    terms = asset.terms
    asked, room = asked_kw(calls, terms.grid) / terms.max_power_kw, terms.room(reference)
    # Rounding in the reference must not make a call for all the spare power infeasible.
    asked = np.where(asked - room < POWER_TOLERANCE, np.minimum(asked, room), asked)

    problem = "called block" if bill_only else "delivery"

    def attempt(asset: Asset) -> tuple[Schedule, float]:
        def job(loaded: LoadedModel) -> tuple[Array, float]:
            cost = loaded.model.bill if bill_only else asset.cost(loaded.model)
            loaded.pose("delivery", declare, cost, terms.sign, reference, asked)
            with suppress(SolverError):  # a real failure comes again below
                if loaded.solve():
                    return loaded.u, 0
            short = least_short(asset, loaded, cost, reference, calls)
            return loaded.u, short

        return asset.checked(problem, job, linear=bill_only)

    schedule, short = attempt(asset)
    # A bid that takes the building right to a limit on one mesh may just fail to fit on another.
    if POWER_TOLERANCE < short < _NEARLY_MET and (retried := attempt(asset.loosened()))[1] <= POWER_TOLERANCE:
        return retried[0]
    if short > POWER_TOLERANCE and not best_effort:
        raise why_not_met(asset, asset.load(problem, linear=bill_only), reference, calls)
    return schedule
