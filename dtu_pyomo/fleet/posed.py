"""A linear programme on a pool's totals, apart from any model of what its members can do."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from dtu_pyomo.core.arrays import Array
from dtu_pyomo.solvers.highs import MatrixExtension, extended
from dtu_pyomo.solvers.matrices import Rows
from dtu_pyomo.solvers.programme import LoadedProgramme, Programme, Solution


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

    def bound(self, price: Array, totals: Array) -> float:
        """Lagrange's bound on the optimum, given the totals with which the members answer a price."""
        self._alone.set_cost(self.columns, self.programme.cost[self.columns] - price)
        solution = self._alone.solve()
        return solution.objective + float(price @ totals) if solution else np.inf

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
        lower, upper = self.programme.lower.copy(), self.programme.upper.copy()
        lower[self.columns] = np.maximum(lower[self.columns], self.least)
        upper[self.columns] = np.minimum(upper[self.columns], self.most)
        return LoadedProgramme(self.programme._replace(lower=lower, upper=upper))
