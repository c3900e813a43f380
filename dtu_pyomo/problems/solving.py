"""The procedure around Problems 1 and 3: pose, solve, replay, and say why where that fails."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import chain

import numpy as np

from dtu_pyomo.core.arrays import Array
from dtu_pyomo.core.calls import Call, asked_kw
from dtu_pyomo.core.errors import InfeasibleError, SolverError
from dtu_pyomo.plant.schedule import Schedule
from dtu_pyomo.plant.terms import POWER_TOLERANCE
from dtu_pyomo.problems import delivery, reference
from dtu_pyomo.problems.asset import Asset, BuildingAsset
from dtu_pyomo.problems.diagnosis import why_limits_fail
from dtu_pyomo.problems.loaded import LoadedModel
from dtu_pyomo.problems.shortfall import least_short, why_not_met
from dtu_pyomo.problems.sides import on_cheaper_sides

_MARGINS_KEPT = (1, 0.6, 0.3)
_NEARLY_MET = 0.05
"""A shortfall under this share of full power may be only the difference between two meshes."""


def solve_reference(asset: BuildingAsset) -> Schedule:
    """Margins never make a horizon infeasible: if need be, the asset gives up its comfort margin."""
    if asset.plant.comfort_margin_k:
        with suppress(InfeasibleError, SolverError):
            return _reference(asset)
        asset.drop_comfort_margin()
    return _reference(asset)


def _reference(asset: BuildingAsset) -> Schedule:
    plant, schedule, usual = asset.plant, None, None
    if plant.config.market.reference == "thermostat":
        usual = plant.holding(plant.usual_setpoints_c(plant.band))
        # A thermostat does not look ahead, so it can miss a limit that tightens. Only then is there a problem to solve.
        schedule = plant.replayed(usual.u) if plant.is_linear and "reference" not in asset.customise else None
    while schedule is None:
        loaded = asset.load("reference")
        if usual is None:
            loaded.pose("reference", reference.declare, plant)
        else:
            loaded.pose("reference", reference.declare_nearest, usual.states_c[:, 0])
        try:
            solved = loaded.solve()
        except SolverError as failure:  # IPOPT does not always recognise infeasibility
            raise why_limits_fail(asset) or failure from failure
        if not solved:
            raise why_limits_fail(asset) or asset.no_schedule("reference")
        schedule = asset.checked("reference", loaded, loaded.u)
    return on_cheaper_sides(asset, schedule, _reference) if usual is None else schedule


def solve_delivery(
    asset: Asset,
    origin: Array,
    calls: Sequence[Call],
    *,
    awaited: Sequence[Call] = (),
    best_effort: bool = False,
    cost_only: bool = False,
) -> Schedule:
    """Calls are measured from `origin`. Blocks that are only `awaited` are delivered as far as the calls allow.

    `cost_only` leaves out the regulariser and a user's additions, which makes it a linear programme.
    """
    if schedule := _with_power_margin(asset, origin, [*calls, *awaited], cost_only):
        return schedule
    nearest = partial(_nearest_delivery, origin=origin, ranks=[calls, awaited], cost_only=cost_only)
    again = partial(
        solve_delivery, origin=origin, calls=calls, awaited=awaited, best_effort=best_effort, cost_only=cost_only
    )
    try:
        schedule, short = nearest(asset)
    except (InfeasibleError, SolverError):
        if relaxed := asset.without_comfort_margin():
            return again(relaxed)
        if not asset.terms.grid.skipped_min:
            raise
        # A plan that meets a limit only just in time leaves the rest of it no room for another mesh's rounding.
        asset = asset.loosened()
        schedule, short = nearest(asset)
    if not any(short):
        return schedule
    if relaxed := asset.without_comfort_margin():
        return again(relaxed)
    rank = 0 if short[0] else 1
    if short[rank] < _NEARLY_MET:
        # A bid that takes the building right to a limit on one mesh may just fail to fit on another.
        retried, still_short = nearest(asset.loosened())
        if not any(still_short[: rank + 1]):
            return retried
    if short[0] and not best_effort:
        raise why_not_met(asset, asset.load(_problem_name(cost_only), linear=cost_only), origin, calls)
    return schedule


def _with_power_margin(asset: Asset, origin: Array, calls: Sequence[Call], cost_only: bool) -> Schedule | None:
    """With as much of the asset's margin in power as can be had. None if it has none, or cannot meet the calls."""
    terms = asset.terms
    if terms.margin is None or not calls:
        return None
    plain = asset.on_terms(replace(terms, margin=None))
    for kept in _MARGINS_KEPT:
        with suppress(InfeasibleError):
            aimed = terms.margin.share_of(kept).aimed(terms, origin, calls)
            return solve_delivery(plain, origin, aimed, cost_only=cost_only)
    return None


def _nearest_delivery(
    asset: Asset, origin: Array, ranks: Sequence[Sequence[Call]], cost_only: bool
) -> tuple[Schedule, list[float]]:
    """The schedule that comes nearest to each rank of calls in turn, and their worst shortfalls."""
    terms, problem = asset.terms, _problem_name(cost_only)
    asked, room = asked_kw(list(chain(*ranks)), terms.grid) / terms.max_power_kw, terms.room(origin)
    # Rounding in the reference must not make a call for all the spare power infeasible.
    asked = np.where(asked - room < POWER_TOLERANCE, np.minimum(asked, room), asked)
    schedule = None
    while schedule is None:
        loaded = asset.load(problem, linear=cost_only)
        cost = loaded.model.net_cost if cost_only else asset.cost(loaded.model)
        loaded.pose("delivery", delivery.declare, cost, terms.sign, origin, asked)
        short = [0.0] * len(ranks) if _solves(loaded) else least_short(asset, loaded, cost, origin, ranks)
        schedule = asset.checked(problem, loaded, loaded.u)

    def as_near(other: Asset) -> Schedule | None:
        found, now_short = _nearest_delivery(other, origin, ranks, cost_only)
        return found if np.all(np.subtract(now_short, short) <= POWER_TOLERANCE) else None

    return on_cheaper_sides(asset, schedule, as_near, called=asked > 0), short


def _solves(loaded: LoadedModel) -> bool:
    with suppress(SolverError):  # a real failure comes again in the best effort
        return loaded.solve() is not None
    return False


def _problem_name(cost_only: bool) -> str:
    return "called block" if cost_only else "delivery"
