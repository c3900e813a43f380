"""One solve of model predictive control: the rest of a called horizon, as a linear programme on exact steps.

It is Problem 3 with every constraint made soft, so it always has an answer. The penalties are exact (Kerrigan and
Maciejowski, 2000), and rank the limits first, then the call, then blocks that may still be called, then the comfort
margin, and last the cost.
"""

from typing import NamedTuple

import numpy as np

from dtu_pyomo.core.arrays import Array
from dtu_pyomo.core.errors import SolverError
from dtu_pyomo.plant.band import comfort_margin_k
from dtu_pyomo.plant.delivery import Delivery
from dtu_pyomo.plant.plant import Plant
from dtu_pyomo.plant.programme import add_plant
from dtu_pyomo.solvers.builder import ProgrammeBuilder
from dtu_pyomo.solvers.programme import LoadedProgramme

SAME_U = 1e-4
"""Normalised powers closer than this are the same to a plant."""

_OUTWEIGHS = 10
"""Each kind of breach costs this many times the most that it could save in the kinds after it."""
_PIECES = 6
"""The regulariser is a broken line of this many pieces."""
_LEAST_PRICE = 1e-4
"""A share of the usual price that is always charged, so that free power is not wasted."""


class MpcSolution(NamedTuple):
    u: Array
    short_u: Array
    """How far each step is from its bound."""
    at_risk_u: Array
    """And from the bound that it would have if it were called."""


def solve_mpc(plant: Plant, bound_u: Array, reserved_u: Array) -> MpcSolution:
    """`bound_u` is the least power for turning up or the most for turning down, and NaN where there is no call.

    `reserved_u` is the same for the blocks that may still be called.
    """
    builder, steps = ProgrammeBuilder(), plant.grid.steps
    delivery, reserve = (Delivery.within(plant.terms, each) for each in (bound_u, reserved_u))
    u = builder.columns("u", (steps,), 0, plant.terms.cap)
    states_c, net_cost = add_plant(builder, plant, u, ends_c=None)
    short, at_risk = delivery.soft(builder, u), reserve.soft(builder, u)

    moments, low_c, high_c = _watched(plant)
    margin_k = comfort_margin_k(plant.comfort_margin_k, low_c, high_c)
    into_margin_k = builder.columns("into_margin_k", (2, *low_c.shape), 0, margin_k)
    past_limit_k = builder.columns("past_limit_k", (2, *low_c.shape), 0)
    below_k, above_k = into_margin_k[0] + past_limit_k[0], into_margin_k[1] + past_limit_k[1]
    room_c = plant.room_at(moments).of(states_c[:-1], u)
    builder.rows("limits", room_c + below_k - above_k, low_c + margin_k, high_c - margin_k)

    pieces = builder.columns("pieces of u", (steps, _PIECES), 0, 1 / _PIECES)
    builder.rows("pieces add up", pieces.sum(axis=1) - u, 0, 0)
    slopes = plant.config.regularisation.delivery * (2 * np.arange(_PIECES) + 1) / _PIECES
    per_money = 1 / (plant.money_per_unit * plant.grid.step_min)
    builder.minimise(per_money * net_cost + ((slopes + _LEAST_PRICE) * pieces).sum())

    dearest = per_money * plant.net_cost.steepest + slopes.max() + 1
    u_per_k = 1 / max(np.abs(plant.exact_step.power[:, 0]).min(), 1e-6)
    builder.minimise(_OUTWEIGHS * dearest * u_per_k * into_margin_k)
    reserve_price = _OUTWEIGHS**2 * dearest * steps
    call_price = reserve_price * (_OUTWEIGHS if reserve.steps.size else 1)
    builder.minimise(reserve_price * at_risk)
    builder.minimise(call_price * short)
    builder.minimise(_OUTWEIGHS * call_price * u_per_k * past_limit_k)

    solution = LoadedProgramme(builder.programme(), presolve="off").solve()  # it is too small to repay that
    if solution is None:
        raise SolverError("HiGHS found no schedule, though one exists.")
    solved_u = u.at(solution.values).clip(0, plant.terms.cap)
    return MpcSolution(solved_u, _missed_u(delivery, solved_u), _missed_u(reserve, solved_u))


def _missed_u(delivery: Delivery, u: Array) -> Array:
    short_u = np.bincount(delivery.steps, delivery.short(u), len(u))
    return np.where(short_u > SAME_U, short_u, 0)


def _watched(plant: Plant) -> tuple[Array, Array, Array]:
    """The shares of a step at which the room is watched, and its limits then."""
    limits, (low_c, high_c) = plant.limits, plant.limits.ends_c()
    if len(plant.start_c) == 1:  # it moves one way within a step
        return np.ones(1), low_c[:, None], high_c[:, None]
    low_c, high_c = np.column_stack([low_c, limits.min_c]), np.column_stack([high_c, limits.max_c])
    # A room that starts outside its limits is not driven past them to get back half a step sooner.
    start_c, margin_k = plant.initial_state_c[0], plant.comfort_margin_k
    low_c[0, 1], high_c[0, 1] = min(low_c[0, 1], start_c - margin_k), max(high_c[0, 1], start_c + margin_k)
    return np.array([1, 0.5]), low_c, high_c
