"""Problem 2 on a linear building, relaxed step by step to the convex hull of "paid" and "not paid".

The chord lets a step be paid for a swing that the limits would never allow. Here a step is paid for a share of
itself, and each share has to keep the limits on its own. With whole shares it is Problem 2 itself on exact steps,
except that tangents stand in for the regulariser, and the limits are watched only at chosen moments.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from dtu_pyomo.capacity.branching import POLISHES, Incumbent, Relaxed
from dtu_pyomo.capacity.problem import CapacityProblem
from dtu_pyomo.capacity.ranges import FEEBLE_K
from dtu_pyomo.core.arrays import Array
from dtu_pyomo.solvers.matrices import Rows
from dtu_pyomo.solvers.programme import LoadedProgramme, Programme
from dtu_pyomo.thermal.linear import Affine

_SIMPLEX_STATES = 1000
"""Steps times nodes, up to which the simplex method is the quicker over a few solves."""
_FLIPS = 10

_Terms = list[tuple[Array, Array | float]]
"""A sum for each step: in each term, a column a step and its weight."""


class _EachStep(NamedTuple):
    """One constraint a step."""

    terms: _Terms
    lower: Array | float = -np.inf
    upper: Array | float = np.inf


class CapacityHull:
    """The linear programme, with a column a step for each variable. The move from the reference is `forth - back`.

    `moments` are the shares of a step at which the limits hold, besides its end. `must_pay` adds constraint (iv).
    """

    def __init__(
        self, problem: CapacityProblem, detail: int, moments: Sequence[float] = (), *, must_pay: bool = False
    ) -> None:
        self.problem, plant = problem, problem.plant
        steps, nodes = plant.exact_step.power.shape
        columns = np.arange(5 * steps + (steps + 1) * nodes)
        self._width, states = len(columns), columns[5 * steps :].reshape(-1, nodes)
        self._paid, self._forth, self._back, *self._squares = columns[: 5 * steps].reshape(5, steps)
        self._start_c, self._end_c = states[:-1], states[1:]

        shares, most_forth, most_back = self._shares()
        constraints = [*self._dynamics(), *shares, *map(self._limits_at, moments)]
        for part in np.linspace(0, 1, problem.tangents(detail) + 1)[1:]:
            constraints += self._tangents(part * most_forth, part * most_back)
        rows = self._stacked(constraints)
        self._programme = Programme(
            self._cost(problem.square),
            *self._bounds(most_forth, most_back),
            self._with_min_profit(rows) if must_pay else rows,
            offset=problem.value(problem.reference),
        )
        self._loaded = LoadedProgramme(self._programme, central=states.size > _SIMPLEX_STATES, presolve="off")
        self._values = self._row_duals = np.empty(0)

    @property
    def prices(self) -> Array:
        """From the last solve, and a row a step: the cost of a kelvin in each other node at its end."""
        return -self._row_duals[: self._end_c.size].reshape(-1, len(self._paid))[1:].T

    def solve(self, pattern: Array) -> Relaxed | None:
        decided = ~np.isnan(pattern) & (self.problem.pay > 0)
        self._loaded.set_bounds(self._paid, np.where(decided, pattern, 0), np.where(decided, pattern, 1))
        solution = self._loaded.solve()
        if solution is None:
            return None
        self._values, self._row_duals = solution.values, solution.row_duals
        values = solution.values
        overpaid = self.problem.pay * np.minimum(values[self._forth], values[self._back])
        return Relaxed(solution.objective, self._schedule(values), overpaid.clip(0))

    def polished(self, u: Array) -> Array:
        """The best schedule for the pattern of one that may be a little outside the limits, and so on while it helps.

        Here a step may move against its pattern, and is only paid wrongly for that. So no pattern is infeasible.
        """
        problem, cost, steps = self.problem, self._programme.cost, len(u)
        self._loaded.set_bounds(self._paid, np.zeros(steps), np.ones(steps))
        columns, pay, found = np.r_[self._forth, self._back], problem.pay.clip(0), [problem.reference]
        for _ in range(POLISHES):
            pattern = problem.pattern(u)
            self._loaded.set_cost(columns, cost[columns] + np.r_[pay * (1 - pattern), pay * pattern])
            solution = self._loaded.solve()
            if solution is None:
                break
            found.append(u := self._schedule(solution.values))
            if (problem.pattern(u) == pattern).all():
                break
        self._loaded.set_cost(columns, cost[columns])
        return problem.cheapest(found)

    def flipped(self, u: Array, least_gain: float) -> Array:
        """Change the pattern of one step at a time, in the few steps where the duals promise most."""
        problem, pattern = self.problem, self.problem.pattern(u)
        if self.solve(pattern) is None:
            return u
        reduced_cost = (self._programme.cost - self._programme.rows.matrix.T @ self._row_duals)[self._paid]
        promise = np.where(problem.pay > 0, (2 * pattern - 1) * reduced_cost, 0)
        for k in np.argsort(-promise, kind="stable")[: min((promise > least_gain).sum(), _FLIPS)]:
            pattern = problem.pattern(u)
            pattern[k] = 1 - pattern[k]
            if solved := self.solve(pattern):
                u = problem.cheapest([u, solved.u])
        return u

    def in_whole_steps(self, gap: float, time_limit_s: float) -> Incumbent | None:
        """The integer programme to within `gap` of its optimum, from the last solution."""
        integer = np.isin(np.arange(self._width), self._paid[self.problem.pay > 0])
        loaded = LoadedProgramme(self._programme._replace(integer=integer), mip_rel_gap=0.0, mip_abs_gap=gap)
        solution = loaded.solve(time_limit_s, start=self._values if self._values.size else None)
        return Incumbent(self._schedule(solution.values), solution.bound) if solution else None

    def _schedule(self, values: Array) -> Array:
        return self.problem.reference + self.problem.plant.terms.sign * (values[self._forth] - values[self._back])

    def _cost(self, square: float) -> Array:
        problem, cost = self.problem, np.zeros(self._width)
        slope = problem.plant.terms.sign * (problem.price + 2 * square * problem.reference)
        cost[self._forth], cost[self._back], cost[self._squares] = slope - problem.pay, -slope, square
        return cost

    def _bounds(self, most_forth: Array, most_back: Array) -> tuple[Array, Array]:
        plant, lower, upper = self.problem.plant, np.zeros(self._width), np.full(self._width, np.inf)
        upper[self._paid], upper[self._forth], upper[self._back] = 1, most_forth, most_back
        lower[self._end_c] = -np.inf
        lower[self._end_c[:, 0]], upper[self._end_c[:, 0]] = plant.band.ends_c()
        lower[self._start_c[0]] = upper[self._start_c[0]] = list(plant.start_c.values())
        return lower, upper

    def _dynamics(self) -> list[_EachStep]:
        ends = [self._temperature(self.problem.plant.exact_step, node) for node in range(self._end_c.shape[1])]
        return [
            _EachStep([*terms, (end_c, -1)], -constant_c, -constant_c)
            for (terms, constant_c), end_c in zip(ends, self._end_c.T, strict=True)
        ]

    def _limits_at(self, moment: float) -> _EachStep:
        plant = self.problem.plant
        terms, constant_c = self._temperature(plant.rates.after(moment * plant.grid.step_min), 0)
        return _EachStep(terms, plant.band.min_c - constant_c, plant.band.max_c - constant_c)

    def _temperature(self, later: Affine, node: int) -> tuple[_Terms, Array]:
        """A node's, some time into each step: terms and a constant."""
        push_k = self.problem.plant.terms.sign * later.power[:, node]
        terms = [*zip(self._start_c.T, later.state[:, node].T, strict=True), (self._forth, push_k)]
        return [*terms, (self._back, -push_k)], later.constant[:, node] + later.power[:, node] * self.problem.reference

    def _shares(self) -> tuple[list[_EachStep], Array, Array]:
        """The hull with each share's own temperature eliminated, and the most that a step can move either way."""
        problem, terms, step = self.problem, self.problem.plant.terms, self.problem.plant.exact_step
        # Temperatures are turned over where need be, so that a move forth raises them.
        side, push_k = np.where(terms.sign * step.power[:, 0] < 0, -1, 1), np.abs(step.power[:, 0])
        low_c, high_c = np.sort(side * np.array(problem.plant.band.ends_c()), axis=0)
        # Where a step can end, if it alone keeps to the reference.
        carried_c = np.sort(step.state[:, 0] * np.array(problem.ranges)[:, :-1], axis=0).sum(axis=2)
        unmoved_c = carried_c + step.power[:, 0] * problem.reference + step.constant[:, 0]
        unmoved_low_c, unmoved_high_c = np.sort(side * unmoved_c, axis=0)

        room, felt_k = terms.room(problem.reference), np.maximum(push_k, FEEBLE_K)
        most_forth = np.clip((high_c - unmoved_low_c + FEEBLE_K) / felt_k, 0, room)
        most_back = np.clip((unmoved_high_c - low_c + FEEBLE_K) / felt_k, 0, np.maximum(terms.cap - room, 0))
        paid, forth, back, end = self._paid, self._forth, self._back, (self._end_c[:, 0], side)
        constraints = [
            _EachStep([(forth, 1), (paid, -most_forth)], upper=0),
            _EachStep([(back, 1), (paid, most_back)], upper=most_back),
            _EachStep([end, (back, push_k), (paid, unmoved_high_c - high_c)], upper=unmoved_high_c),
            _EachStep([end, (forth, -push_k), (paid, low_c - unmoved_low_c)], lower=low_c),
        ]
        return constraints, most_forth, most_back

    def _tangents(self, forth: Array, back: Array) -> list[_EachStep]:
        """To the square of each share's move, at these moves."""
        forth_squared, back_squared = self._squares
        return [
            _EachStep([(forth_squared, 1), (self._forth, -2 * forth), (self._paid, forth**2)], lower=0),
            _EachStep([(back_squared, 1), (self._back, -2 * back), (self._paid, -(back**2))], lower=-(back**2)),
        ]

    def _stacked(self, constraints: list[_EachStep]) -> Rows:
        steps = len(self._paid)
        firsts, columns, weights = zip(
            *[(i * steps, *term) for i, each in enumerate(constraints) for term in each.terms], strict=True
        )
        ones, places = np.ones(steps), (np.add.outer(firsts, np.arange(steps)).ravel(), np.ravel(columns))
        entries, shape = np.ravel([ones * weight for weight in weights]), (len(constraints) * steps, self._width)
        return Rows(
            sparse.csc_matrix((entries, places), shape=shape),
            np.ravel([ones * each.lower for each in constraints]),
            np.ravel([ones * each.upper for each in constraints]),
        )

    def _with_min_profit(self, rows: Rows) -> Rows:
        matrix = sparse.vstack([rows.matrix, sparse.csr_matrix(self._cost(square=0))])
        return Rows(matrix, np.r_[rows.lower, -np.inf], np.r_[rows.upper, -self.problem.gamma])
