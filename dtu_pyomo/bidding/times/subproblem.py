"""An asset in one world, held in HiGHS, so that a search can put thousands of calls to it.

A call is a floor on the plant's *move*: its normalised power, counted from the end that the market leads away from.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from dtu_pyomo.bidding.cases import Case
from dtu_pyomo.core.arrays import Array, SparseMatrix
from dtu_pyomo.core.errors import SolverError
from dtu_pyomo.plant.programme import Sampled, equations
from dtu_pyomo.problems.asset import Schedule, replayed
from dtu_pyomo.problems.notice import members_of, states_c
from dtu_pyomo.solvers.matrices import Rows
from dtu_pyomo.solvers.programme import LoadedProgramme, Programme, Solution

_DEVEX = 1
"""HiGHS's pricing rule that needs no setting up, which would take longer than most of these solves."""
_STRAY_K = 1e-4
"""A limit inside a step joins the programme once a schedule passes it by this much."""
_SOLVE_WORK, _PIVOT_WORK, _ROWS_TO_DOUBLE = 500, 12, 600
"""Roughly the microseconds that each takes in a small programme, and how large one must be to take twice that."""


class Tangent(NamedTuple):
    """From one solve's duals: any call's objective is at least `base[step] + slope @ floors`, if it comes at `step`."""

    base: Array
    slope: Array


class PlantRows:
    """An asset's exact steps in one world. The limits give way to whatever happens there with no call."""

    def __init__(self, case: Case, refinements: int) -> None:
        self.asset = asset = case.asset
        programme = equations([Sampled(plant, refinements) for plant in asset.plants])
        self.uncalled_u = np.array([own.u for own in members_of(case.uncalled)])
        pairs = zip(asset.plants, self.uncalled_u, strict=True)
        uncalled = np.concatenate([self.uncalled_u, *(states_c(plant, u)[1:] for plant, u in pairs)], axis=None)
        self.lower, self.upper = np.minimum(programme.lower, uncalled), np.maximum(programme.upper, uncalled)

        matrix, lower, upper = programme.rows.matrix.tocsr(), programme.rows.lower, programme.rows.upper
        equal = lower == upper
        self.steps = Rows(matrix[equal], lower[equal], upper[equal])
        inside = matrix[~equal] @ uncalled
        self.inside = Rows(matrix[~equal], np.minimum(lower[~equal], inside), np.maximum(upper[~equal], inside))

        self.caps = np.array([plant.terms.cap for plant in asset.plants])
        self.shares = asset.copies * [plant.terms.max_power_kw for plant in asset.plants] / asset.terms.max_power_kw
        self.costs = asset.copies[:, None] * [plant.full_power_cost for plant in asset.plants]

    def schedule(self, u: Array) -> Schedule | None:
        """From each building's power, if its replay keeps the limits."""
        members = [replayed(plant, own) for plant, own in zip(self.asset.plants, u, strict=True)]
        return self.asset.pooled(list(filter(None, members))) if all(members) else None


class LoadedPlant:
    """The plant beside a caller's `own` programme, whose variables set its floors: `moves >= floors @ variables`.

    The objective is the caller's, plus the bill times `bill_weight`. The caller's columns come first, and its
    rows follow the floors.
    """

    def __init__(self, prows: PlantRows, own: Programme, floors: SparseMatrix, bill_weight: float) -> None:
        terms, steps = prows.asset.terms, prows.asset.terms.grid.steps
        self._plant, self._sign, self._weight = prows, terms.sign, bill_weight
        self._powers = len(own.cost) + np.arange(prows.caps.size)
        self._own_count, self._columns = len(own.cost), len(own.cost) + len(prows.lower)
        self._far_end = np.zeros(steps) if terms.sign > 0 else terms.cap
        self._baseline_in_range = terms.room(terms.origin(np.zeros(steps))) <= terms.cap
        moves = sparse.kron(terms.sign * prows.shares[None], sparse.identity(steps), format="csr")
        moves.resize(steps, len(prows.lower))
        rows = Rows(
            sparse.bmat([[-floors, moves], [own.rows.matrix, None], [None, prows.steps.matrix]]),
            np.r_[-self._far_end, own.rows.lower, prows.steps.lower],
            np.r_[np.full(steps, np.inf), own.rows.upper, prows.steps.upper],
        )
        cost = np.r_[own.cost, bill_weight * prows.costs.ravel(), np.zeros(len(prows.lower) - prows.caps.size)]
        programme = Programme(cost, np.r_[own.lower, prows.lower], np.r_[own.upper, prows.upper], rows)
        self._loaded = LoadedProgramme(programme, simplex_dual_edge_weight_strategy=_DEVEX)
        self._row_count, self._called_step, self._solves = len(rows.lower), 0, 0
        self._watched = np.zeros(len(prows.inside.lower), dtype=bool)

    @property
    def work(self) -> float:
        return work_of(self._loaded, self._solves, self._row_count)

    def solve(self, lower: Array, upper: Array, called_step: int) -> Solution:
        """With these bounds on the caller's variables, and the plant as if uncalled until that step."""
        self._loaded.set_bounds(np.arange(self._own_count), lower, upper)
        if called_step != self._called_step:
            prows, waiting = self._plant, np.arange(self._plant.caps.shape[1]) < called_step
            least, most = (np.where(waiting, prows.uncalled_u, free).ravel() for free in (0, prows.caps))
            self._loaded.set_bounds(self._powers, least, most)
            self._called_step = called_step
        self._solves += 1
        solution = self._loaded.solve()
        if solution is None:  # callers may fall short at a price, so running as if uncalled is always feasible
            raise SolverError("The solver found no schedule for a trial bid, though one should exist.")
        return solution

    def powers(self, solution: Solution) -> Array:
        """Each building's, normalised."""
        return solution.values[self._powers].reshape(self._plant.caps.shape)

    def tightened(self, solution: Solution) -> bool:
        """Whether the solution passes limits inside its steps. If so, they are held from now on."""
        matrix, lower, upper = self._plant.inside
        inside_c = matrix @ solution.values[self._own_count :]
        passed = (np.maximum(lower - inside_c, inside_c - upper) > _STRAY_K) & ~self._watched
        if not passed.any():
            return False
        self._watched |= passed
        unused = sparse.csr_matrix((passed.sum(), self._own_count))
        self._add(Rows(sparse.hstack([unused, matrix[passed]]), lower[passed], upper[passed]))
        return True

    def add_limit(self, weights: Array, most: float) -> int:
        """Hold a weighted sum of the caller's variables down. Returns the new row's number."""
        row = np.pad(weights, (0, self._columns - self._own_count))
        self._add(Rows(sparse.csr_matrix(row), np.array([-np.inf]), np.array([most])))
        return self._row_count - 1

    def tangent(self, solution: Solution) -> Tangent:
        """The Lagrangian of the plant's part of the objective, with only the bounds on power kept."""
        prows, u = self._plant, self.powers(solution)
        floor_prices = np.maximum(solution.row_duals[: u.shape[1]], 0)
        prices = solution.column_duals[self._powers].reshape(u.shape)
        moves = self._far_end + self._sign * prows.shares @ u
        here = self._weight * (prows.costs * u).sum() - floor_prices @ moves - (prices * u).sum()
        waiting, free = (prices * prows.uncalled_u).sum(axis=0), (np.minimum(prices, 0) * prows.caps).sum(axis=0)
        base = here + free.sum() + np.r_[0, np.cumsum(waiting - free)]
        # Where every building would rather be at the far end, any floor costs at least the lowest of their prices.
        reluctance = np.maximum((self._sign * prices / prows.shares[:, None]).min(axis=0), 0)
        return Tangent(base, floor_prices + reluctance * self._baseline_in_range)

    def _add(self, rows: Rows) -> None:
        self._loaded.add_rows(rows)
        self._row_count += len(rows.lower)


def work_of(loaded: LoadedProgramme, solves: int, rows: int) -> float:
    """A count that time follows, and that is the same however busy the machine is."""
    return (_SOLVE_WORK * solves + _PIVOT_WORK * loaded.pivots) * (1 + rows / _ROWS_TO_DOUBLE)
