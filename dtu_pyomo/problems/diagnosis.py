"""Why no schedule keeps the temperature limits, in numbers."""

from pyomo.core import Constraint, NonNegativeReals, Objective, Var, value

from dtu_pyomo.core.errors import InfeasibleError
from dtu_pyomo.plant.band import BEST_EFFORT
from dtu_pyomo.problems.asset import BuildingAsset
from dtu_pyomo.solvers.components import PyomoBlock, PyomoModel

_BROKEN_K = 1e-5


def why_limits_fail(asset: BuildingAsset) -> InfeasibleError | None:
    """None if the limits can be kept after all."""
    return _path_fault(asset) or _final_fault(asset)


def _path_fault(asset: BuildingAsset) -> InfeasibleError | None:
    grid = asset.plant.grid
    loaded = asset.load_afresh(whole=True)
    problem = loaded.pose("nearest", _declare_nearest)
    if not loaded.solve():
        return None
    for (k, tau), limit in loaded.model.path_limits.items():
        if problem.outside_k[k].value > _BROKEN_K and min(limit.lslack(), limit.uslack()) < -_BROKEN_K:
            name, limit_c = ("max_c", limit.ub) if limit.uslack() < 0 else ("min_c", limit.lb)
            worst_k = max(variable.value for variable in problem.outside_k.values())
            return InfeasibleError(
                f"The plant cannot hold limits.{name} ({limit_c:g} °C) at "
                f"{grid.label(round((k + tau) * grid.step_min, 1))}: "
                f"the nearest schedule is at {value(limit.body):.2f} °C then, and up to {worst_k:.2f} K outside the "
                f"limits. Widen them, or allow more power. {BEST_EFFORT}"
            )
    return None


def _declare_nearest(problem: PyomoBlock, m: PyomoModel) -> None:
    m.path_limits.deactivate()
    m.terminal_limits.deactivate()
    problem.outside_k = outside_k = Var(m.steps, domain=NonNegativeReals, initialize=1)
    limits = m.path_limits
    problem.low = Constraint(
        m.steps, m.watched, rule=lambda _, k, t: limits[k, t].body + outside_k[k] >= limits[k, t].lb
    )
    problem.high = Constraint(
        m.steps, m.watched, rule=lambda _, k, t: limits[k, t].body - outside_k[k] <= limits[k, t].ub
    )
    problem.objective = Objective(expr=sum(outside_k.values()))


def _final_fault(asset: BuildingAsset) -> InfeasibleError | None:
    plant, final_c = asset.plant, asset.plant.config.limits.final_c
    side = 1 if plant.building.mode == "cooling" else -1

    def declare(problem: PyomoBlock, m: PyomoModel) -> None:
        m.terminal_limits.deactivate()
        problem.objective = Objective(expr=side * m.terminal_limits.body)

    if final_c is None:
        return None
    loaded = asset.load_afresh()
    loaded.pose("furthest", declare)
    outcome = loaded.solve()
    if not outcome or outcome.objective <= side * final_c + _BROKEN_K / 10:
        return None
    return InfeasibleError(
        f"limits.final_c ({final_c:g} °C) is out of reach: the best that the building can reach in "
        f"{plant.grid.duration_min:g} minutes is {side * outcome.objective:.1f} °C "
        f"({outcome.objective - side * final_c:.2g} K short). Ease that limit, or lengthen the horizon. "
        f"{BEST_EFFORT}"
    )
