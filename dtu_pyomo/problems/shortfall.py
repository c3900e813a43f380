"""Instructions that cannot be met: the best effort, and the most that could have been asked."""

import math
from bisect import bisect_left
from collections.abc import Sequence

import numpy as np
from pyomo.core import Constraint, ConstraintList, NonNegativeReals, Objective, Var

from dtu_pyomo.core.arrays import Array
from dtu_pyomo.core.calls import Call, asked_kw
from dtu_pyomo.core.errors import DtuError, InfeasibleError
from dtu_pyomo.plant.terms import POWER_TOLERANCE
from dtu_pyomo.problems.asset import Asset, BuildingAsset, LoadedModel
from dtu_pyomo.problems.diagnosis import why_limits_fail
from dtu_pyomo.solvers.components import PyomoBlock, PyomoExpression, PyomoModel


def least_short(
    asset: Asset, loaded: LoadedModel, cost: PyomoExpression, origin: Array, calls: Sequence[Call]
) -> float:
    """Minimise the energy short on the calls' own times, then the cost. Returns the worst shortfall in power."""
    terms, grid = asset.terms, asset.terms.grid
    pieces = [(call, k) for call in calls for k in grid.steps_in(call.start_min, call.end_min)]

    def declare(problem: PyomoBlock, m: PyomoModel) -> None:
        problem.short = short = Var(range(len(pieces)), domain=NonNegativeReals, initialize=0.5)
        problem.instructed = ConstraintList()
        energy_short = 0
        for i, (call, k) in enumerate(pieces):
            moved = terms.sign * (m.u[k] - float(origin[k]))
            problem.instructed.add(moved + short[i] >= call.power_kw / terms.max_power_kw)
            share = min(call.end_min / grid.step_min, k + 1) - max(call.start_min / grid.step_min, k)
            energy_short += share * short[i]
        problem.objective = Objective(expr=energy_short)

    problem = loaded.pose("best_effort", declare)
    least = loaded.solve()
    if least is None:
        diagnosis = why_limits_fail(asset) if isinstance(asset, BuildingAsset) else None
        raise diagnosis or asset.no_schedule("delivery")
    if pieces:
        problem.no_shorter = Constraint(expr=problem.objective.expr <= least.objective + POWER_TOLERANCE / 4)
    problem.objective.deactivate()
    problem.cost = Objective(expr=cost)
    if not loaded.solve():
        raise asset.no_schedule("delivery")
    moved = terms.sign * (loaded.u - origin)
    return max((call.power_kw / terms.max_power_kw - moved[k] for call, k in pieces), default=0)


def why_not_met(asset: Asset, loaded: LoadedModel, origin: Array, calls: Sequence[Call]) -> DtuError:
    """Name the first call that fails, with the most that could be delivered in its place."""
    terms = asset.terms
    most_kw: dict[int, float] = {}

    def fails(i: int) -> bool:
        if calls[i].end_min <= 0:  # over before a re-plan
            return False
        most_kw[i] = _most(asset, loaded, origin, calls[:i], calls[i]) * terms.max_power_kw
        return most_kw[i] < calls[i].power_kw - POWER_TOLERANCE * terms.max_power_kw / 2

    i = bisect_left(range(len(calls)), True, key=fails)
    if i == len(calls):
        return asset.no_schedule("delivery")
    call, digits = calls[i], 2 if terms.max_power_kw < 1000 else 1
    # Rounded down, so that the figure can be asked for as it stands.
    shown_kw = math.floor(max(most_kw[i] + POWER_TOLERANCE * terms.max_power_kw / 2, 0) * 10**digits) / 10**digits
    grid, room = terms.grid, terms.room(origin)
    full = [k for k in grid.steps_in(call.start_min, call.end_min) if room[k] < POWER_TOLERANCE]
    cause = ", with earlier instructions met" if i else ""
    if full:
        name = "reference" if terms.baseline_kw is None else "baseline"
        cause = f", as the {name} leaves no room at {grid.label(full[0] * grid.step_min)}"
    return InfeasibleError(
        f"Instruction {i + 1} ({call.power_kw:g} kW, {grid.span(call.start_min, call.end_min)}) cannot be met: "
        f"the most that could be delivered then is {shown_kw:.{digits}f} kW{cause}. "
        "Ask for less or for other times, or use `deliver --best-effort`."
    )


def _most(asset: Asset, loaded: LoadedModel, origin: Array, earlier: Sequence[Call], call: Call) -> float:
    terms = asset.terms
    asked = asked_kw(earlier, terms.grid) / terms.max_power_kw - POWER_TOLERANCE / 2
    steps = terms.grid.steps_in(call.start_min, call.end_min)

    def declare(problem: PyomoBlock, m: PyomoModel) -> None:
        moved = [terms.sign * (m.u[k] - level) for k, level in enumerate(origin.tolist())]
        problem.power = Var(initialize=0)
        problem.earlier = Constraint(np.flatnonzero(asked > 0).tolist(), rule=lambda _, k: moved[k] >= float(asked[k]))
        problem.held = Constraint(steps, rule=lambda p, k: moved[k] >= p.power)
        problem.objective = Objective(expr=-problem.power)

    loaded.pose("most", declare)
    outcome = loaded.solve()
    return -outcome.objective if outcome else -math.inf
