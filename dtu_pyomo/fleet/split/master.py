"""Dantzig-Wolfe's master problem: a linear programme on a pool's totals, with no model of its members."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dtu_pyomo.core.arrays import Array
from dtu_pyomo.fleet.aggregate import Aggregate
from dtu_pyomo.solvers.builder import Programme, ProgrammeBuilder, rows_of
from dtu_pyomo.solvers.linear import Linear
from dtu_pyomo.solvers.programme import LoadedProgramme, Solution, TimeLimitError

_MOST_NODES = 50
_PRICING_TOLERANCE = 1e-7


class Answer(NamedTuple):
    """A price, and the totals that it brings. No totals that the members can reach cost less at that price."""

    price: Array
    totals: Array


@dataclass(frozen=True)
class MasterProblem:
    programme: Programme
    columns: Array
    """Where it has the pool's totals."""
    least: Array
    most: Array
    """The totals' own ranges."""

    @property
    def cost_weight(self) -> float:
        return float(self.programme.cost[self.columns[-1]])

    def solved_with(self, members: Aggregate) -> tuple[Solution, Array] | None:
        """The optimum for one model of the members, and the price at which they would choose their part in it."""
        programme, ties = members.tied_to(self.programme, self.columns, self._used_steps)
        solution = LoadedProgramme(programme).solve()
        if solution is None:
            return None
        price = np.zeros(len(self.columns))
        price[[*self._used_steps, -1]] = -solution.row_duals[ties]
        return solution, price

    def bound(self, answer: Answer) -> float:
        """Lagrange's bound on a linear programme's optimum."""
        self._alone.set_cost(self.columns, self.programme.cost[self.columns] - answer.price)
        solution = self._alone.solve()
        return solution.objective + float(answer.price @ answer.totals) if solution else np.inf

    def bound_within(self, answers: Sequence[Answer]) -> float:
        """A bound on an integer programme's optimum, with the answers as all that is known of the members."""
        loaded = LoadedProgramme(self._in_range)
        if known := [answer for answer in answers if answer.price.any()]:
            prices = np.array([answer.price / np.abs(answer.price).max() for answer in known])
            least = (prices * [answer.totals for answer in known]).sum(axis=1) - _PRICING_TOLERANCE
            loaded.add_rows(rows_of((prices * Linear.of(self.columns)).sum(axis=1), least, np.inf))
        try:
            solution = loaded.solve(node_limit=_MOST_NODES)
        except TimeLimitError:
            return -np.inf
        return solution.bound if solution else -np.inf

    def relaxed(self) -> "MasterProblem":
        return replace(self, programme=self.programme._replace(integer=None))

    def elastic(self) -> "MasterProblem":
        """Phase one: minimise how far the pool's power is from any that meets the constraints."""
        builder, steps = ProgrammeBuilder(), self._used_steps
        wanted = builder.include("problem", self.programme, weight=0)[self.columns[steps]]
        totals = builder.columns("totals", self.columns.shape, self.least, self.most)
        distance = builder.columns("distance", (2, len(steps)), 0)
        builder.rows("near", wanted - totals[steps] + distance[0] - distance[1], 0, 0)
        builder.minimise(distance)
        return replace(self, programme=builder.programme(), columns=totals.numbers)

    @cached_property
    def _used_steps(self) -> Array:
        """The steps whose power it depends on. The others have no price, and leaving them out saves time."""
        programme, columns = self.programme, self.columns[:-1]
        in_a_row = programme.rows.matrix.getnnz(axis=0)[columns] > 0
        bounded = (programme.lower[columns] > 0) | (programme.upper[columns] < 1)
        return np.flatnonzero(in_a_row | bounded | (programme.cost[columns] != 0))

    @cached_property
    def _alone(self) -> LoadedProgramme:
        return LoadedProgramme(self._in_range)

    @property
    def _in_range(self) -> Programme:
        lower, upper = self.programme.lower.copy(), self.programme.upper.copy()
        lower[self.columns] = np.maximum(lower[self.columns], self.least)
        upper[self.columns] = np.minimum(upper[self.columns], self.most)
        return self.programme._replace(lower=lower, upper=upper)
