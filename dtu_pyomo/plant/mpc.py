"""The rest of a called horizon as one linear programme on exact steps, which always has an answer.

It is Problem 3 with every constraint given a price, in this order: the limits, the call, the inset, and last the
bill. So one solve does what a delivery, its best effort and its diagnosis do in several.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from dtu_pyomo.core.arrays import Array
from dtu_pyomo.core.errors import SolverError
from dtu_pyomo.plant.plant import Plant
from dtu_pyomo.plant.programme import step_rows
from dtu_pyomo.solvers.matrices import Rows
from dtu_pyomo.solvers.programme import LoadedProgramme, Programme

SAME_U = 1e-4
"""Normalised powers closer than this are the same to a plant."""

_OUTWEIGHS = 10
"""Each kind of breach costs this many times the most that it could save in the kinds after it."""
_PIECES = 6
"""Of the broken line that stands for the regulariser."""
_LEAST_PRICE = 1e-4
"""As a share of the usual, so that power which costs nothing is still not wasted."""


class Lookahead(NamedTuple):
    u: Array
    short_u: Array
    """How far each step is from its bound."""


def look_ahead(plant: Plant, bound_u: Array) -> Lookahead:
    """`bound_u` is the least power for turning up or the most for turning down, and NaN where there is no call."""
    (steps, nodes), sign, called = plant.exact_step.power.shape, plant.terms.sign, np.flatnonzero(~np.isnan(bound_u))
    watched, low_c, high_c = _watched(plant)
    shapes = [(steps,), (steps, nodes), (steps, _PIECES), (len(called),), (4, *low_c.shape)]
    sizes = [int(np.prod(shape)) for shape in shapes]
    columns = np.split(np.arange(sum(sizes)), np.cumsum(sizes)[:-1])
    u, end_c, pieces, short, breaches = (part.reshape(shape) for part, shape in zip(columns, shapes, strict=True))

    stepped, constant = step_rows(plant, watched)
    row = np.arange(constant.size).reshape(constant.shape)
    sum_row, call_row = np.split(row.size + np.arange(steps + len(called)), [steps])
    entries: list[tuple[Array, Array, Array | int]] = [  # rows, columns and values
        (stepped.row, stepped.col, stepped.data),
        (row[:, nodes:], breaches, np.array([1, -1, 1, -1])[:, None, None]),
        (sum_row, u, -1),
        (sum_row[:, None], pieces, 1),
        (call_row, u[called], sign),
        (call_row, short, 1),
    ]
    i, j, values = (
        np.concatenate(part, axis=None) for part in zip(*(np.broadcast_arrays(*each) for each in entries), strict=True)
    )
    margin_k, dynamics = np.minimum(plant.comfort_margin_k, (high_c - low_c) / 4), np.zeros((steps, nodes))
    rows = Rows(
        sparse.coo_matrix((values, (i, j)), shape=(row.size + steps + len(called), sum(sizes))),
        np.r_[(np.hstack([dynamics, low_c + margin_k]) - constant).ravel(), np.zeros(steps), sign * bound_u[called]],
        np.r_[
            (np.hstack([dynamics, high_c - margin_k]) - constant).ravel(), np.zeros(steps), np.full(len(called), np.inf)
        ],
    )
    cost, lower, upper = np.zeros(sum(sizes)), np.zeros(sum(sizes)), np.full(sum(sizes), np.inf)
    lower[end_c], upper[u], upper[pieces], upper[breaches[:2]] = -np.inf, plant.terms.cap, 1 / _PIECES, margin_k

    cost[u] = plant.price / plant.price_scale + _LEAST_PRICE
    cost[pieces] = plant.config.regularisation.delivery * (2 * np.arange(_PIECES) + 1) / _PIECES
    dearest = np.abs(cost[u]).max() + cost[pieces].max() + 1
    u_per_k = 1 / max(np.abs(plant.exact_step.power[:, 0]).min(), 1e-6)
    cost[breaches[:2]] = _OUTWEIGHS * dearest * u_per_k
    cost[short] = _OUTWEIGHS**2 * dearest * steps
    cost[breaches[2:]] = _OUTWEIGHS**3 * dearest * steps * u_per_k

    solution = LoadedProgramme(Programme(cost, lower, upper, rows)).solve()
    if solution is None:
        raise SolverError("HiGHS found no schedule, though one exists.")
    short_u = np.zeros(steps)
    short_u[called] = np.where(solution.values[short] > SAME_U, solution.values[short], 0)
    return Lookahead(np.clip(solution.values[u], 0, plant.terms.cap), short_u)


def _watched(plant: Plant) -> tuple[list[Array], Array, Array]:
    """The maps from each step's start to the moments at which the room is watched; and the limits then."""
    step, limits = plant.exact_step.matrix, plant.limits
    low_c, high_c = limits.ends_c()
    if len(plant.start_c) == 1:  # it moves one way within a step
        return [step], low_c[:, None], high_c[:, None]
    low_c, high_c = np.column_stack([low_c, limits.min_c]), np.column_stack([high_c, limits.max_c])
    # A room that starts outside its limits is not driven past them to get back half a step sooner.
    start_c = next(iter(plant.start_c.values()))
    low_c[0, 1], high_c[0, 1] = (
        min(low_c[0, 1], start_c - plant.comfort_margin_k),
        max(high_c[0, 1], start_c + plant.comfort_margin_k),
    )
    return [step, plant.after(plant.grid.step_min / 2).matrix], low_c, high_c
