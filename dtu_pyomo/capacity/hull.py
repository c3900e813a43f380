"""Problem 2 on a linear building, relaxed step by step to the convex hull of "paid" and "not paid".

The chord lets a step be paid for a swing that the limits would never allow. Here a share of each step is paid, and
each share has to keep the limits on its own (the disjunctive hull of Balas, 1985). With whole shares this is
Problem 2 on exact steps, except that tangents stand in for the regulariser.
"""

from collections.abc import Sequence

import numpy as np

from dtu_pyomo.capacity.branching import Incumbent, Relaxed
from dtu_pyomo.capacity.problem import CapacityProblem
from dtu_pyomo.capacity.ranges import FEEBLE_K
from dtu_pyomo.core.arrays import Array
from dtu_pyomo.plant.programme import add_plant
from dtu_pyomo.solvers.builder import ProgrammeBuilder
from dtu_pyomo.solvers.programme import LoadedProgramme

_SIMPLEX_STATES = 1000
"""Steps times nodes, up to which the simplex method is the quicker over a few solves."""
_FLIPS = 10


class CapacityHull:
    """The linear programme. The paid share moves `forth` from the reference, and the other share moves `back`.

    `moments` are the shares of a step at which the limits hold, besides its end. `must_pay` adds constraint (iv).
    """

    def __init__(
        self, problem: CapacityProblem, detail: int, moments: Sequence[float] = (), *, must_pay: bool = False
    ) -> None:
        self.problem, plant, reference, builder = problem, problem.plant, problem.reference, ProgrammeBuilder()
        # Temperatures are turned over where need be, so that a move forth raises them.
        push_k = plant.terms.sign * plant.exact_step.power[:, 0]
        side, push_k = np.where(push_k < 0, -1, 1), np.abs(push_k)
        low_c, high_c = np.sort(side * np.array(plant.band.ends_c()), axis=0)
        unmoved_low_c, unmoved_high_c = np.sort(side * _unmoved_ends_c(problem), axis=0)
        room, felt_k = plant.terms.room(reference), np.maximum(push_k, FEEBLE_K)
        most_forth = np.clip((high_c - unmoved_low_c + FEEBLE_K) / felt_k, 0, room)
        most_back = np.clip((unmoved_high_c - low_c + FEEBLE_K) / felt_k, 0, np.maximum(plant.terms.cap - room, 0))

        self._paid = paid = builder.columns("paid", room.shape, 0, 1)
        self._forth = forth = builder.columns("forth", room.shape, 0, most_forth)
        self._back = back = builder.columns("back", room.shape, 0, most_back)
        self._u = u = reference + plant.terms.sign * (forth - back)
        states_c, net_cost = add_plant(builder, plant, u, plant.band.ends_c())
        if moments:
            inside_c = plant.room_at(np.array(moments)).of(states_c[:-1], u)
            builder.rows("limits inside steps", inside_c, plant.band.min_c[:, None], plant.band.max_c[:, None])

        # The hull, with each share's own temperature eliminated.
        end_c, unpaid = side * states_c[1:, 0], 1 - paid
        builder.rows("forth only if paid", forth - most_forth * paid, upper=0)
        builder.rows("back only if not", back - most_back * unpaid, upper=0)
        builder.rows("paid share's limit", end_c + push_k * back - paid * high_c - unpaid * unmoved_high_c, upper=0)
        builder.rows("unpaid share's limit", end_c - push_k * forth - unpaid * low_c - paid * unmoved_low_c, lower=0)

        squares = builder.columns("squared moves", (2, len(room)), 0)
        for square, move, share, most in ((squares[0], forth, paid, most_forth), (squares[1], back, unpaid, most_back)):
            at = np.linspace(0, most, problem.tangents(detail) + 1)[1:]
            builder.rows("tangents", square - 2 * at * move + at**2 * share, lower=0)

        loss = net_cost * (1 / plant.money_per_unit) - (problem.pay * forth).sum()
        if must_pay:
            builder.rows("min_profit", loss, upper=plant.objective(reference, 0) - problem.gamma)
        builder.minimise(loss + problem.square * (squares.sum() + (reference * (2 * u - reference)).sum()))
        self._programme, is_large = builder.programme(), states_c.constant.size > _SIMPLEX_STATES
        self._loaded = LoadedProgramme(self._programme, central=is_large, presolve="off")
        self._values = self._reduced_costs = np.empty(0)

    def solve(self, pattern: Array) -> Relaxed | None:
        decided = ~np.isnan(pattern) & (self.problem.pay > 0)
        self._loaded.set_bounds(self._paid.numbers, np.where(decided, pattern, 0), np.where(decided, pattern, 1))
        solution = self._loaded.solve()
        if solution is None:
            return None
        self._values, self._reduced_costs, values = solution.values, solution.column_duals, solution.values
        overpaid = self.problem.pay * np.minimum(self._forth.at(values), self._back.at(values))
        return Relaxed(solution.objective, self._u.at(values), overpaid.clip(0))

    def flipped(self, u: Array, least_gain: float) -> Array:
        """Change the pattern of one step at a time, in the few steps where the reduced costs promise most."""
        problem, pattern = self.problem, self.problem.pattern(u)
        if self.solve(pattern) is None:
            return u
        promise = np.where(problem.pay > 0, (2 * pattern - 1) * self._paid.at(self._reduced_costs), 0)
        for k in np.argsort(-promise, kind="stable")[: min((promise > least_gain).sum(), _FLIPS)]:
            pattern = problem.pattern(u)
            pattern[k] = 1 - pattern[k]
            if solved := self.solve(pattern):
                u = problem.cheapest([u, solved.u])
        return u

    def in_whole_steps(self, gap: float, time_limit_s: float) -> Incumbent | None:
        """The integer programme to within `gap` of its optimum, from the last solution."""
        integer = np.isin(np.arange(len(self._programme.cost)), self._paid.numbers[self.problem.pay > 0])
        loaded = LoadedProgramme(self._programme._replace(integer=integer), mip_rel_gap=0.0, mip_abs_gap=gap)
        solution = loaded.solve(time_limit_s, start=self._values if self._values.size else None)
        return Incumbent(self._u.at(solution.values), solution.bound) if solution else None


def _unmoved_ends_c(problem: CapacityProblem) -> Array:
    """The least and the most at which the room can end a step in which the plant keeps to the reference."""
    step = problem.plant.exact_step
    carried_c = np.sort(step.state[:, 0] * np.array(problem.ranges)[:, :-1], axis=0).sum(axis=2)
    return carried_c + step.power[:, 0] * problem.reference + step.constant[:, 0]
