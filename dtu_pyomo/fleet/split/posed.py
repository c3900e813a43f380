"""A linear programme on a pool's totals, apart from any model of what its members can do."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from dtu_pyomo.core.arrays import Array
from dtu_pyomo.solvers.highs import MatrixExtension, extended
from dtu_pyomo.solvers.matrices import Rows
from dtu_pyomo.solvers.programme import LoadedProgramme, Programme, Solution, TimeLimitError

_MOST_NODES = 50
_PRICING_TOLERANCE = 1e-7


class Answer(NamedTuple):
    """A price, and the totals that it brings. No totals that the members can reach cost less at that price."""

    price: Array
    totals: Array


@dataclass(frozen=True)
class Posed:
    programme: Programme
    columns: Array
    """Where it has the pool's totals."""
    least: Array
    most: Array
    """The totals' own ranges."""

    @property
    def bill_weight(self) -> float:
        return float(self.programme.cost[self.columns[-1]])

    def solved_with(self, members: MatrixExtension) -> tuple[Solution, Array] | None:
        """The optimum for one model of the members, and the price at which they would choose their part in it."""
        felt = self._felt
        tied = replace(members, tied=[None] * len(felt), ties=members.ties[felt])
        solution = LoadedProgramme(extended(self.programme, tied, self.columns[felt].tolist())).solve()
        if solution is None:
            return None
        price = np.zeros(len(self.columns))
        price[felt] = -solution.row_duals[len(self.programme.rows.lower) :][: len(felt)]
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
            picked = sparse.identity(len(self.programme.cost), format="csr")[self.columns]
            loaded.add_rows(Rows(sparse.csr_matrix(prices) @ picked, least, np.full(len(least), np.inf)))
        try:
            solution = loaded.solve(node_limit=_MOST_NODES)
        except TimeLimitError:
            return -np.inf
        return solution.bound if solution else -np.inf

    def relaxed(self) -> "Posed":
        return replace(self, programme=self.programme._replace(integer=None))

    def elastic(self) -> "Posed":
        """The programme for how near the totals can come to meeting the constraints, in shares of their ranges."""
        old, felt = self.programme, self._felt
        count, totals = len(old.cost), len(self.columns)
        picked, free = (
            sparse.identity(size, format="csr")[rows] for size, rows in ((count, self.columns[felt]), (totals, felt))
        )
        ranges = sparse.diags((self.most - self.least)[felt])
        matrix = sparse.bmat([[old.rows.matrix, None, None, None], [picked, -free, ranges, -ranges]])
        zeros, slacks = np.zeros(len(felt)), np.ones(2 * len(felt))
        programme = Programme(
            np.r_[np.zeros(count + totals), slacks],
            np.r_[old.lower, self.least, 0 * slacks],
            np.r_[old.upper, self.most, np.inf * slacks],
            Rows(matrix, np.r_[old.rows.lower, zeros], np.r_[old.rows.upper, zeros]),
        )
        return replace(self, programme=programme, columns=count + np.arange(totals))

    @cached_property
    def _felt(self) -> Array:
        """The totals that it depends on. The others have no price, and leaving them out saves most of the time."""
        programme, columns = self.programme, self.columns
        in_a_row = programme.rows.matrix.getnnz(axis=0)[columns] > 0
        bounded = (programme.lower[columns] > self.least) | (programme.upper[columns] < self.most)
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
