"""A proven bound on Problem 2, by Bellman's recursion on the controlled temperature, rounded downwards.

In each step the other nodes may be anywhere in their range, and pay a price for leaving their own equations. Any
prices give a bound (it is a Lagrangian relaxation). With one node there are none, and the bound closes on the
optimum as `detail` grows.
"""

import math

import numpy as np

from dtu_pyomo.capacity.polylines import Moves, Polyline, cheapest, distinct, valleys
from dtu_pyomo.capacity.problem import CapacityProblem
from dtu_pyomo.capacity.ranges import FEEBLE_K
from dtu_pyomo.core.arrays import Array

_POINTS = 24
"""Across the temperature's range, for each unit of detail."""
_MOST_PATHS = 200
_RUIN_K = 1.0
"""A path that strays this far outside the limits is charged the objective's whole scale."""
_LEEWAY_K = 1e-6
"""Given to the limits, so that rounding cannot close a range that is a single point."""


class BellmanRecursion:
    """`prices` has a row a step: the cost of a kelvin in each other node at its end."""

    def __init__(self, problem: CapacityProblem, prices: Array, detail: int) -> None:
        self._problem, self._step, self._points = problem, problem.plant.exact_step, _POINTS * detail
        prices = np.vstack([prices[:-1], np.zeros_like(prices[-1])])  # nothing follows from where they finish
        # What the other nodes' equations charge for each node's start, for the power, and in any case.
        charges = np.einsum("ki,kij->kj", prices, self._step.matrix[:, 1:])
        charges[1:, 1:-2] -= prices[:-1]
        self._start_price, self._power_price = charges[:, :-2], charges[:, -2]
        self._prices, self._paths = prices, min(self._points, _MOST_PATHS)
        self._to_go: dict[int, Polyline] = {}
        self.bound = self._backward(self._moves(problem.tangents(detail))) + float(charges[:, -1].sum())

    def schedule(self) -> Array:
        """Forwards on the true equations, keeping the most promising path to each part of the temperature's range."""
        problem, step, cap = self._problem, self._step, self._problem.plant.terms.cap
        states_c, spent, choices = problem.ranges.low_c[:1], np.zeros(1), []
        for k, after in sorted(self._to_go.items()):
            coasted_c, aims_c = states_c @ step.state[k].T + step.constant[k], after.thinned(2 * self._paths).x
            u = ((aims_c - coasted_c[:, :1]) / (step.power[k, 0] or FEEBLE_K)).clip(0, cap[k]).ravel()
            parents = np.arange(len(u)) // len(aims_c)
            states_c = coasted_c[parents] + u[:, None] * step.power[k]
            inside_c = states_c[:, 0].clip(after.x[0], after.x[-1])
            spent = spent[parents] + problem.cost(k, u) + problem.scale * np.abs(states_c[:, 0] - inside_c) / _RUIN_K
            parts = np.rint((inside_c - after.x[0]) / (after.x[-1] - after.x[0]) * self._paths).astype(int)
            kept = _least_in_each(parts, spent + after.at(inside_c) + states_c[:, 1:] @ self._prices[k])
            states_c, spent = states_c[kept], spent[kept]
            choices.append((k, u[kept], parents[kept]))
        schedule, path = problem.reference.copy(), spent.argmin()
        for k, u, parents in reversed(choices):
            schedule[k], path = u[path], parents[path]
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
            costs = cheapest(after, moves[k], kept * start_c) + self._start_price[k, 0] * start_c
            if not np.isfinite(costs).all():
                return -math.inf
            after = Polyline(start_c, costs).thinned(4 * self._points)
        return float(after.y.min())

    def _moves(self, tangents: int) -> list[Moves]:
        """In each step, what it costs to add to the controlled temperature, below the reference and above it."""
        problem, step, (low_c, high_c) = self._problem, self._step, self._problem.ranges
        cap, others = problem.plant.terms.cap, np.s_[:, None, 1:]
        edges = np.column_stack([np.zeros_like(cap), np.minimum(problem.reference, cap), cap])
        least, span = edges[:, :2], np.diff(edges)
        paid = np.outer(problem.pay, [0, 1] if problem.plant.terms.sign > 0 else [-1, 0])
        touching = least[:, :, None] + span[:, :, None] * np.linspace(0, 1, tangents + 1)
        marginal = ((problem.price + self._power_price)[:, None] - paid)[:, :, None] + 2 * problem.square * touching
        widths = span[:, :, None] * np.r_[0.5, np.ones(tangents - 1), 0.5] / tangents

        # From the least of everything, each tangent's stretch of power and each other node's range is one line.
        effect, price, low_c = step.state[:, 0][others], self._start_price[others], low_c[:-1][others]
        free_k = np.repeat(high_c[:-1][others] - low_c, 2, axis=1)
        rise_k = np.concatenate([step.power[:, :1, None] * widths, effect * free_k], axis=2)
        costs = np.concatenate([marginal * widths, price * free_k], axis=2)
        base_k = step.constant[:, :1] + step.power[:, :1] * least + (effect * low_c).sum(axis=2)
        base = problem.cost(np.s_[:], least.T).T + self._power_price[:, None] * least + (price * low_c).sum(axis=2)
        return _cheapest_first(base_k, base, rise_k, costs)


def _cheapest_first(base_k: Array, base: Array, rise_k: Array, costs: Array) -> list[Moves]:
    """Lines that can each be taken in any part, joined into a convex polyline."""
    felt = np.abs(rise_k) > FEEBLE_K
    taken = np.where(felt, rise_k < 0, costs < 0)
    slopes = np.divide(costs, rise_k, out=np.zeros_like(costs), where=felt)
    order = np.argsort(slopes, axis=2, kind="stable")
    slopes, lengths_k = (np.take_along_axis(each, order, axis=2) for each in (slopes, np.abs(rise_k)))
    x = np.dstack([base_k + rise_k.sum(axis=2, where=rise_k < 0), lengths_k]).cumsum(axis=2)
    y = np.dstack([base + costs.sum(axis=2, where=taken), slopes * lengths_k]).cumsum(axis=2)
    endless = np.full(base.shape, np.inf)
    return [Moves(*each) for each in zip(x, y, np.dstack([-endless, slopes, endless]), strict=True)]


def _least_in_each(groups: Array, values: Array) -> Array:
    """The index of a least value in each group."""
    least, index = np.full(groups.max() + 1, np.inf), np.full(groups.max() + 1, -1)
    np.minimum.at(least, groups, values)
    hits = np.flatnonzero(values == least[groups])
    np.maximum.at(index, groups[hits], hits)
    return index[index >= 0]
