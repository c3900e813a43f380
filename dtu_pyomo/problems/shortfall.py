"""Instructions that cannot be met: the best effort, and the most that could have been asked."""

import math
from bisect import bisect_left
from collections.abc import Sequence

import numpy as np
from pyomo.core import Block, Constraint, Objective

from dtu_pyomo.core.arrays import Array
from dtu_pyomo.core.calls import Call
from dtu_pyomo.core.errors import DtuError, InfeasibleError
from dtu_pyomo.plant.delivery import Delivery
from dtu_pyomo.plant.terms import POWER_TOLERANCE
from dtu_pyomo.problems.asset import Asset, BuildingAsset
from dtu_pyomo.problems.diagnosis import why_limits_fail
from dtu_pyomo.problems.loaded import LoadedModel
from dtu_pyomo.solvers.components import BlockBuilder, PyomoBlock, PyomoExpression, PyomoModel, as_array


def least_short(
    asset: Asset, loaded: LoadedModel, cost: PyomoExpression, origin: Array, ranks: Sequence[Sequence[Call]]
) -> list[float]:
    """Minimise the energy short of each rank of calls in turn, and then the cost (lexicographic optimisation).

    Returns each rank's worst shortfall in normalised power, which is 0 if it is met.
    """
    grid, deliveries = asset.terms.grid, [Delivery.of(asset.terms, origin, calls) for calls in ranks]
    problem = loaded.pose("best_effort", lambda *_: None)
    for number, (calls, delivery) in enumerate(zip(ranks, deliveries, strict=True)):
        hours = [each for call in calls for each in grid.hours_in(*call[:2])[grid.touched(*call[:2])]]
        if not hours:
            continue
        problem.add_component(f"rank_{number}", rank := Block(concrete=True))
        short = delivery.soft(BlockBuilder(rank), as_array(loaded.model.u))
        rank.objective = Objective(expr=(short * hours).sum() / grid.step_h)
        least = _solved(asset, loaded)
        rank.no_shorter = Constraint(expr=rank.objective.expr <= least + POWER_TOLERANCE / 4)
        rank.objective.deactivate()
    problem.cost = Objective(expr=cost)
    _solved(asset, loaded)
    worst = [float(delivery.short(loaded.u).max(initial=0)) for delivery in deliveries]
    return [short if short > POWER_TOLERANCE else 0 for short in worst]


def _solved(asset: Asset, loaded: LoadedModel) -> float:
    if outcome := loaded.solve():
        return outcome.objective
    diagnosis = why_limits_fail(asset) if isinstance(asset, BuildingAsset) else None
    raise diagnosis or asset.no_schedule("delivery")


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
    """The most normalised power for one call's times: the room to spare, if it asked for none."""
    terms = asset.terms
    met, wanted = Delivery.of(terms, origin, earlier), Delivery.of(terms, origin, [call._replace(power_kw=0)])

    def declare(problem: PyomoBlock, m: PyomoModel) -> None:
        builder, u = BlockBuilder(problem), as_array(m.u)
        builder.rows("earlier", met.short(u), upper=POWER_TOLERANCE / 2)
        problem.objective = Objective(expr=wanted.soft(builder, u, worst=True, spare=np.inf).sum())

    loaded.pose("most", declare)
    outcome = loaded.solve()
    return -outcome.objective if outcome else -math.inf
