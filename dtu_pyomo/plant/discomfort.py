"""Best effort: limits that the plant cannot hold give way to the schedule that is least far outside them.

Discomfort is counted in kelvin-hours. Once the limits have given way, every problem is posed as usual, so the
reference is the cheapest schedule with that discomfort, and no bid or call can add to it.
"""

from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dtu_pyomo.core.arrays import Array
from dtu_pyomo.core.errors import InfeasibleError, SolverError
from dtu_pyomo.plant.band import Band
from dtu_pyomo.plant.plant import Plant
from dtu_pyomo.plant.programme import add_plant, watched_moments
from dtu_pyomo.solvers.builder import ProgrammeBuilder
from dtu_pyomo.solvers.programme import LoadedProgramme
from dtu_pyomo.thermal.tracking import track

_HELD_K = 1e-6
_CORRECTIONS = 6
"""Of a nonlinear building's linear model, each by its error on the last schedule."""


class _Nearest(NamedTuple):
    """The schedule of least discomfort, and the furthest that it is outside the limits."""

    u: Array
    outside_k: float


def with_least_discomfort(plant: Plant) -> Plant:
    """The same plant, if it can hold its limits."""
    with suppress(InfeasibleError):  # from a start outside them, with no way back
        if _nearest(plant, plant.true_band).outside_k <= _HELD_K:
            return plant
    limits = plant.limits
    run = plant.replay(_nearest(plant, limits).u)
    return replace(plant, limits=replace(limits.admitting(run), warning=limits.breaches(run, plant.grid)))


def _nearest(plant: Plant, limits: Band) -> _Nearest:
    nearest = _nearest_if_linear(plant, limits, np.zeros(plant.grid.steps))
    for _ in range(0 if plant.is_linear else _CORRECTIONS):
        nearest = _nearest_if_linear(plant, limits, plant.replay(nearest.u).end_c - _linear_end_c(plant, nearest.u))
    return nearest


def _nearest_if_linear(plant: Plant, limits: Band, error_k: Array) -> _Nearest:
    """`error_k` is added to the linear model's room."""
    builder, steps = ProgrammeBuilder(), plant.grid.steps
    u = builder.columns("u", (steps,), 0, plant.terms.cap)
    states_c, _ = add_plant(builder, plant, u, ends_c=None)
    outside_k = builder.columns("outside_k", (2, steps), 0)
    below_k, above_k, (low_c, high_c) = outside_k[0], outside_k[1], limits.ends_c()
    builder.rows("low", states_c[1:, 0] + error_k + below_k, lower=low_c)
    builder.rows("high", states_c[1:, 0] + error_k - above_k, upper=high_c)
    if (moments := watched_moments(plant, 1)).size:
        inside_c = plant.room_at(moments).of(states_c[:-1], u) + error_k[:, None]
        # A room that is coming back has been further out at the step's start, which the step before has counted.
        start_c, before = plant.initial_state_c[0], np.maximum(np.arange(steps) - 1, 0)
        min_c, max_c = limits.min_c.copy(), limits.max_c.copy()
        min_c[0], max_c[0] = min(min_c[0], start_c), max(max_c[0], start_c)
        builder.rows("low inside", inside_c + (below_k + below_k[before])[:, None], lower=min_c[:, None])
        builder.rows("high inside", inside_c - (above_k + above_k[before])[:, None], upper=max_c[:, None])
    # No order asks for a set-point outside the limits, so one that can be held is not broken to ease another later.
    avoidable = np.array([plant.reach.warmest_c[1:] + error_k >= low_c, plant.reach.coldest_c[1:] + error_k <= high_c])
    builder.minimise(np.where(avoidable, 10 * steps, 1) * outside_k)
    solution = LoadedProgramme(builder.programme()).solve()
    if solution is None:
        raise SolverError("HiGHS found no schedule nearest to the limits, though one exists.")
    return _Nearest(u.at(solution.values).clip(0, plant.terms.cap), float(outside_k.at(solution.values).max()))


def _linear_end_c(plant: Plant, u: Array) -> Array:
    return track(plant.exact_step, plant.initial_state_c, np.zeros(len(u)), most=u, least=u).states_c[:, 0]
