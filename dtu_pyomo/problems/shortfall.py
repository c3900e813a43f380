"""Instructions that cannot be met: the best effort, and the most that could have been asked."""

import math
from bisect import bisect_left
from collections.abc import Sequence
from typing import Any

import numpy as np
from pyomo.core import Constraint, NonNegativeReals, Objective, Var

from dtu_pyomo.errors import DtuError, InfeasibleError
from dtu_pyomo.inputs.grid import Array
from dtu_pyomo.inputs.instructions import Call, as_stairs, asked_kw
from dtu_pyomo.problems.bench import Bench, BuildingBench, Session
from dtu_pyomo.problems.diagnosis import why_limits_fail
from dtu_pyomo.problems.night import POWER_TOLERANCE


def least_short(
    bench: Bench, session: Session, cost: Any, reference: Array, asked: Array, calls: Sequence[Call]
) -> Array:
    """Minimise the energy short, then the cost. Returns the shortfall in each called step."""
    grid, sign = bench.terms.grid, bench.terms.sign
    called = np.flatnonzero(asked).tolist()
    timed = as_stairs([call._replace(power_kw=1) for call in calls], grid)
    shares = timed.on_steps(grid.edges_min).tolist()

    def declare(problem: Any, m: Any) -> None:
        problem.short = short = Var(called, domain=NonNegativeReals, initialize=0.5)
        problem.instructed = Constraint(
            called, rule=lambda _, k: sign * (m.u[k] - float(reference[k])) + short[k] >= float(asked[k])
        )
        problem.objective = Objective(expr=sum(shares[k] * short[k] for k in called))

    problem = session.pose("best_effort", declare)
    least = session.solve()
    if least is None:
        raise (isinstance(bench, BuildingBench) and why_limits_fail(bench)) or bench.no_schedule("delivery")
    if called:
        problem.no_shorter = Constraint(expr=problem.objective.expr <= least.objective + POWER_TOLERANCE / 4)
    problem.objective.deactivate()
    problem.cost = Objective(expr=cost)
    if not session.solve():
        raise bench.no_schedule("delivery")
    return np.where(asked > 0, np.maximum(asked - sign * (session.u - reference), 0), 0)


def why_not_met(bench: Bench, session: Session, reference: Array, calls: Sequence[Call]) -> DtuError:
    """Name the first call that fails, with the most that could be delivered in its place."""
    terms = bench.terms
    most_kw: dict[int, float] = {}

    def fails(i: int) -> bool:
        most_kw[i] = _most(bench, session, reference, calls[:i], calls[i]) * terms.max_power_kw
        return most_kw[i] < calls[i].power_kw - POWER_TOLERANCE * terms.max_power_kw / 2

    i = bisect_left(range(len(calls)), True, key=fails)
    if i == len(calls):
        return bench.no_schedule("delivery")
    call, digits = calls[i], 2 if terms.max_power_kw < 1000 else 1
    # Rounded down, so that the figure can be asked for as it stands.
    shown_kw = math.floor(max(most_kw[i] + POWER_TOLERANCE * terms.max_power_kw / 2, 0) * 10**digits) / 10**digits
    return InfeasibleError(
        f"Instruction {i + 1} ({call.power_kw:g} kW, {terms.grid.span(call.start_min, call.end_min)}) cannot "
        "be met: the "
        f"most that could be delivered then is {shown_kw:.{digits}f} "
        f"kW{', with earlier instructions met' if i else ''}. "
        "Ask for less, or use `deliver --best-effort`."
    )


def _most(bench: Bench, session: Session, reference: Array, earlier: Sequence[Call], call: Call) -> float:
    terms = bench.terms
    asked = asked_kw(earlier, terms.grid) / terms.max_power_kw - POWER_TOLERANCE / 2
    steps = range(terms.grid.steps)[terms.grid.touched(call.start_min, call.end_min)]

    def declare(problem: Any, m: Any) -> None:
        moved = [terms.sign * (m.u[k] - level) for k, level in enumerate(reference.tolist())]
        problem.power = Var(initialize=0)
        problem.earlier = Constraint(np.flatnonzero(asked > 0).tolist(), rule=lambda _, k: moved[k] >= float(asked[k]))
        problem.held = Constraint(steps, rule=lambda p, k: moved[k] >= p.power)
        problem.objective = Objective(expr=-problem.power)

    session.pose("most", declare)
    outcome = session.solve()
    return -outcome.objective if outcome else -math.inf
