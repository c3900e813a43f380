"""A proven bound on Problem 2 for one node, by Bellman's recursion on the room's temperature.

The value function is piecewise linear, and is only ever rounded downwards. So its value at the start is a lower
bound, which closes on the optimum as `detail` grows.
"""

import math

import numpy as np

from dtu_pyomo.capacity.polylines import Moves, Polyline, cheapest, distinct, valleys
from dtu_pyomo.capacity.problem import CapacityProblem
from dtu_pyomo.capacity.ranges import FEEBLE_K
from dtu_pyomo.core.arrays import Array

_POINTS = 24
"""Across the temperature's range, for each unit of detail."""
_LEEWAY_K = 1e-6
"""Given to the limits, so that rounding cannot close a range that is a single point."""


class BellmanRecursion:
    def __init__(self, problem: CapacityProblem, detail: int) -> None:
        self._problem, self._step, self._points = problem, problem.plant.exact_step, _POINTS * detail
        self._to_go: dict[int, Polyline] = {}
        self.bound = self._backward(self._moves(problem.tangents(detail)))

    def schedule(self) -> Array:
        """Forwards, with the power in each step that costs least, now and from then on."""
        problem, step, cap = self._problem, self._step, self._problem.plant.terms.cap
        schedule, now_c = problem.reference.copy(), problem.plant.initial_state_c
        for k, after in sorted(self._to_go.items()):
            coasted_c, push_k = step.apply(k, now_c, 0), step.power[k, 0] or FEEBLE_K
            u = ((after.x - coasted_c) / push_k).clip(0, cap[k])
            schedule[k] = u[np.argmin(problem.cost(k, u) + np.interp(coasted_c + push_k * u, *after))]
            now_c = coasted_c + push_k * schedule[k]
        return schedule

    def _backward(self, moves: list[Moves]) -> float:
        ranges, grid = self._problem.ranges, np.linspace(0, 1, self._points)
        low_c, high_c = ranges.low_c[:, 0] - _LEEWAY_K, ranges.high_c[:, 0] + _LEEWAY_K
        after = Polyline(np.array([low_c[-1], high_c[-1]]), np.zeros(2))
        for k in reversed(range(len(moves))):
            self._to_go[k], kept = after, self._step.state[k, 0, 0] or FEEBLE_K
            first_c, last_c = sorted([(after.x[0] - moves[k].x.max()) / kept, (after.x[-1] - moves[k].x.min()) / kept])
            first_c, last_c = max(first_c + FEEBLE_K, low_c[k]), min(last_c - FEEBLE_K, high_c[k])
            if last_c - first_c < _LEEWAY_K / 10:  # feasible on the optimiser's mesh, but not quite on exact steps
                return -math.inf
            tried_c = np.concatenate([valleys(after, moves[k]) / kept, first_c + (last_c - first_c) * grid])
            start_c = distinct(tried_c, first_c, last_c)
            costs = cheapest(after, moves[k], kept * start_c)
            if not np.isfinite(costs).all():
                return -math.inf
            after = Polyline(start_c, costs).thinned(4 * self._points)
        return float(after.y.min()) + self._problem.offset

    def _moves(self, tangents: int) -> list[Moves]:
        """What it costs to move the room in each step, below the reference and above it. Each is made of tangents."""
        problem, step, cap = self._problem, self._step, self._problem.plant.terms.cap
        edges = np.column_stack([np.zeros_like(cap), np.minimum(problem.reference, cap), cap])
        least, span = edges[:, :2, None], np.diff(edges)[:, :, None]
        # Two tangents to a parabola meet half way between the points that they touch.
        u = least + span * np.r_[0, (np.arange(tangents) + 0.5) / tangents, 1]
        below = problem.square * (span / tangents / 2) ** 2 * np.r_[0, np.ones(tangents), 0]
        costs = problem.cost(np.s_[:], u.T).T - below
        paid = np.outer(problem.pay, [0, 1] if problem.plant.terms.sign > 0 else [-1, 0])[:, :, None]
        marginal = (
            problem.price[:, None, None] - paid + 2 * problem.square * (least + span * np.linspace(0, 1, tangents + 1))
        )
        push_k = np.where(np.abs(step.power) > FEEBLE_K, step.power, FEEBLE_K)[:, :, None]
        moves, endless = [], np.full((2, 1), np.inf)
        for k, (x, y, slopes) in enumerate(
            zip(step.constant[:, :, None] + push_k * u, costs, marginal / push_k, strict=True)
        ):
            rising = np.s_[:, :: 1 if push_k[k] > 0 else -1]
            moves.append(Moves(x[rising], y[rising], np.hstack([-endless, slopes[rising], endless])))
        return moves
