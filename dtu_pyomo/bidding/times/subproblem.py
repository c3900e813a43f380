"""The plants' linear programme for one weather case, with a call on it.

It stays loaded in HiGHS, because the bid search solves it thousands of times.
"""

from typing import NamedTuple

import numpy as np

from dtu_pyomo.bidding.cases import Case
from dtu_pyomo.core.arrays import Array
from dtu_pyomo.core.errors import SolverError
from dtu_pyomo.plant.delivery import Delivery
from dtu_pyomo.plant.programme import JointProgramme
from dtu_pyomo.solvers.builder import ProgrammeBuilder, Rows, rows_of
from dtu_pyomo.solvers.linear import Linear
from dtu_pyomo.solvers.programme import LoadedProgramme, Solution

_DEVEX = 1
"""HiGHS's pricing rule that needs no setting up, which would take longer than most of these solves."""
_STRAY_K = 1e-4
"""A limit inside a step joins the programme once a schedule passes it by this much."""
_SOLVE_WORK, _PIVOT_WORK, _ROWS_TO_DOUBLE = 500, 12, 600
"""Roughly the microseconds that each takes in a small programme, and how large one must be to take twice that."""


class Tangent(NamedTuple):
    """From one solve's duals. A call that comes at `step` costs at least `base[step] + slope @ floors`."""

    base: Array
    slope: Array


class CaseProgramme:
    """An asset's plants in one case. Their limits are widened to whatever happens there with no call."""

    def __init__(self, case: Case, refinements: int) -> None:
        self.asset, self.uncalled = asset, uncalled = case
        self.caps = np.array([plant.terms.cap for plant in asset.plants])
        self.uncalled_u = np.array([own.u for own in uncalled.parts]).clip(0, self.caps)
        joint = JointProgramme.of(asset.plants, asset.copies, [refinements] * len(self.caps), self.uncalled_u)
        rows, self.least = joint.programme.rows, joint.programme.lower[joint.u.numbers]
        self.programme = joint.programme._replace(
            rows=rows.only(np.delete(np.arange(len(rows.lower)), joint.inside_rows))
        )
        self.u, self.lazy_rows = joint.u, rows.only(joint.inside_rows)
        """Few of the limits inside the steps ever bind, so each is added only once it is broken."""


class Subproblem:
    """A case's plants, which must reach a floor in each step or pay `short_price` for the worst shortfall.

    The floors are expressions in the caller's own columns, which it has put in the builder.
    """

    def __init__(
        self, builder: ProgrammeBuilder, case: CaseProgramme, floors: Linear, *, cost_weight: float, short_price: float
    ) -> None:
        terms = case.asset.terms
        self._case, self._cost_weight = case, cost_weight
        self._columns = builder.include("plants", case.programme, cost_weight)
        self.u = case.u.at(self._columns)
        pooled_u = (case.asset.shares[:, None] * self.u).sum(axis=0)
        self.short = Delivery(terms, np.arange(terms.grid.steps), floors).soft(builder, pooled_u, worst=True)
        builder.minimise(short_price * self.short)
        programme, self._floor_rows = builder.programme(), builder.numbers("worst_shortfall_covers")
        self._loaded = LoadedProgramme(programme, simplex_dual_edge_weight_strategy=_DEVEX)
        self._row_count, self._called_step = len(programme.rows.lower), 0
        self._watched = np.zeros(len(case.lazy_rows.lower), dtype=bool)
        self._baseline_in_range = terms.room(terms.origin(np.zeros(terms.grid.steps))) <= terms.cap

    @property
    def work(self) -> float:
        return work_of(self._loaded, self._row_count)

    def solve(self, own: Linear, lower: Array, upper: Array, called_step: int, *, spare: float = 0) -> Solution:
        """With these bounds on the caller's columns, and the plants running as if uncalled until that step."""
        self._loaded.set_bounds(own.numbers, lower, upper)
        self._loaded.set_bounds(self.short.numbers, np.array([-spare]), np.array([np.inf]))
        if called_step != self._called_step:
            case, waiting = self._case, np.arange(self.u.shape[1]) < called_step
            self._loaded.set_bounds(
                self.u.numbers, *(np.where(waiting, case.uncalled_u, free) for free in (case.least, case.caps))
            )
            self._called_step = called_step
        solution = self._loaded.solve()
        if solution is None:  # the call is soft, so running as if uncalled is always feasible
            raise SolverError("The solver found no schedule for a trial bid, though one should exist.")
        return solution

    def tightened(self, solution: Solution) -> bool:
        """Whether the solution passes limits inside its steps. If so, they are held from now on."""
        matrix, lower, upper = lazy = self._case.lazy_rows
        inside_c = matrix @ solution.values[self._columns.numbers]
        passed = (np.maximum(lower - inside_c, inside_c - upper) > _STRAY_K) & ~self._watched
        if passed.any():
            self._watched |= passed
            self._add(lazy.only(passed), self._columns.numbers)
        return bool(passed.any())

    def add_cut(self, body: Linear, most: float) -> int:
        """A soft limit on the caller's columns. Returns its row's number."""
        self._add(rows_of(body - self.short, -np.inf, most))
        return self._row_count - 1

    def tangent(self, solution: Solution) -> Tangent:
        """The Lagrangian of the plants' part of the objective. Only the bounds on power stay as constraints."""
        case, terms, shares = self._case, self._case.asset.terms, self._case.asset.shares
        u, prices = solution.values[self.u.numbers], solution.column_duals[self.u.numbers]
        floor_prices = np.maximum(solution.row_duals[self._floor_rows], 0)
        net_cost = case.programme.cost @ solution.values[self._columns.numbers] + case.programme.offset
        here = self._cost_weight * net_cost - floor_prices @ terms.level(shares @ u) - (prices * u).sum()
        best_u = np.where(prices < 0, case.caps, case.least)
        waiting, free = (prices * case.uncalled_u).sum(axis=0), (prices * best_u).sum(axis=0)
        base = here + free.sum() + np.r_[0, np.cumsum(waiting - free)]
        # Where every plant would rather be at level 0, any floor costs at least the lowest of their prices.
        reluctance = np.maximum((terms.sign * prices / shares[:, None]).min(axis=0), 0)
        return Tangent(base, floor_prices + reluctance * self._baseline_in_range)

    def _add(self, rows: Rows, columns: Array | None = None) -> None:
        self._loaded.add_rows(rows, columns)
        self._row_count += len(rows.lower)


def work_of(loaded: LoadedProgramme, rows: int) -> float:
    """A count that grows as the time taken does, but is the same however busy the machine is."""
    return (_SOLVE_WORK * loaded.solves + _PIVOT_WORK * loaded.pivots) * (1 + rows / _ROWS_TO_DOUBLE)
