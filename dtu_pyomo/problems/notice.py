"""A call that comes during the horizon: the plant runs as planned until then, and only the rest is re-planned."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from dtu_pyomo.core.arrays import Array
from dtu_pyomo.core.calls import Call
from dtu_pyomo.plant.band import TOLERANCE_K
from dtu_pyomo.plant.plant import Plant
from dtu_pyomo.plant.schedule import Schedule
from dtu_pyomo.problems.asset import Asset
from dtu_pyomo.problems.solving import solve_delivery


def solve_called(
    asset: Asset,
    reference: Schedule,
    calls: Sequence[Call],
    called_min: float | None = None,
    *,
    best_effort: bool = False,
    cost_only: bool = False,
    ran: Schedule | None = None,
) -> Schedule:
    """Problem 3 as the market sets it: measured from its baseline, and for calls that came at their notice.

    `called_min` is when they came, if not then. Until that time the plant follows `ran`, or else the reference.
    """
    terms, ran = asset.terms, ran or reference
    step = terms.called_step(calls, called_min)
    ahead = solve_delivery(
        rest_of(asset, ran, step),
        terms.origin(reference.u)[step:],
        counted_from(calls, step * terms.grid.step_min),
        best_effort=best_effort,
        cost_only=cost_only,
    )
    return joined(asset, ran, ahead)


def rest_of(asset: Asset, ran: Schedule, step: int) -> Asset:
    """The asset over what is left of the horizon, when it has followed a schedule up to this step."""
    if step == 0:
        return asset
    pairs = zip(asset.plants, ran.parts, strict=True)
    return asset.with_plants([building_from(plant, step, plant.states_c(own.u)[step], own.u) for plant, own in pairs])


def building_from(plant: Plant, step: int, start_c: Array, ran_u: Array) -> Plant:
    """The rest of the horizon. A limit that was lifted for the whole plan stays lifted."""
    limits = replace(plant.true_band, warning=None)
    # A schedule that rides a limit is a rounding error outside it half the time.
    inside_c = np.clip(start_c[0], limits.min_c[step], limits.max_c[step])
    if abs(inside_c - start_c[0]) <= TOLERANCE_K:
        start_c = np.r_[inside_c, start_c[1:]]
    return replace(plant, limits=limits).from_step(step, dict(zip(plant.start_c, start_c.tolist(), strict=True)), ran_u)


def counted_from(calls: Sequence[Call], minute: float) -> list[Call]:
    return [Call(start_min - minute, end_min - minute, power_kw) for start_min, end_min, power_kw in calls]


def joined(asset: Asset, ran: Schedule, ahead: Schedule) -> Schedule:
    """The whole horizon: one schedule, until another for the rest of it takes over."""
    step = len(ran.u) - len(ahead.u)
    if step == 0:
        return ahead
    whole = []
    for plant, before, after in zip(asset.plants, ran.parts, ahead.parts, strict=True):
        assert before.temperature_c is not None and after.temperature_c is not None
        u = np.r_[before.u[:step], after.u]
        whole.append(plant.schedule(u, np.r_[before.temperature_c[:step], after.temperature_c]))
    return asset.pooled(whole)
