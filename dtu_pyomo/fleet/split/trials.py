"""Trial calls on a split pool. They only inform a reader, so no schedule is kept, or replayed."""

from collections.abc import Sequence
from functools import cache, cached_property

import numpy as np
from pyomo.core import Constraint, NonNegativeReals, Objective, Var

from dtu_pyomo.bidding.cases import Case, cases_of
from dtu_pyomo.bidding.trials import Deliveries
from dtu_pyomo.core.arrays import Array
from dtu_pyomo.core.calls import Call, asked_kw
from dtu_pyomo.fleet.split.solver import SplitSolver
from dtu_pyomo.plant.terms import POWER_TOLERANCE
from dtu_pyomo.problems import delivery
from dtu_pyomo.problems.asset import Asset, Schedule
from dtu_pyomo.problems.notice import members_of, rest_of
from dtu_pyomo.solvers.components import PyomoBlock, PyomoModel

_COST_GAP = 0.01
"""The most by which one block's cost, and so its break-even price, is overstated."""
_MOST_ROUNDS = 6
"""A call that needs more, to show that it holds, is within about 0.1% of not holding."""


class SplitTrials:
    def __init__(self, pool: Asset, reference: Schedule) -> None:
        self._pool, self._reference = pool, reference
        self._origin = pool.terms.origin(reference.u)
        self._holds = cache(self._tried)

    def least_bill(self, blocks: Sequence[Call]) -> float:
        pool, step = self._pool, self._pool.terms.called_step(blocks)
        loaded = rest_of(pool, self._reference, step).load("called block")
        asked = self._asked(blocks)[step:]
        loaded.pose("delivery", delivery.declare, loaded.model.bill, pool.terms.sign, self._origin[step:], asked)
        assert isinstance(loaded.solver, SplitSolver)
        outcome = loaded.solver.solve(_COST_GAP)
        if outcome is None:  # it is too near the limits to tell without the allowances that a delivery makes
            return Deliveries(pool, self._reference).least_bill(blocks)
        members = zip(pool.copies, pool.plants, members_of(self._reference), strict=True)
        so_far = sum(copies * plant.full_power_cost[:step] @ own.u[:step] for copies, plant, own in members)
        return float(so_far + outcome.objective)

    def holds(self, blocks: Sequence[Call], step: int) -> bool:
        """Most bids can be called either no later than promised or at the last moment, so those are tried first."""
        terms, calls = self._pool.terms, tuple(blocks)
        earliest, latest = min(terms.called_step(calls) + 1, step), max(terms.step_after(calls[0].start_min), step)
        return self._holds(calls, earliest) and (self._holds(calls, latest) or self._holds(calls, step))

    def _tried(self, blocks: Sequence[Call], step: int) -> bool:
        """Where the rounds end before it is clear that they hold, they are taken not to."""
        sign, origin, asked = self._pool.terms.sign, self._origin[step:], self._asked(blocks)[step:]
        called = np.flatnonzero(asked).tolist()

        def declare(problem: PyomoBlock, m: PyomoModel) -> None:
            # The worst shortfall gives prices even with room to spare, and their sum gives one to every short step.
            short = {k: float(asked[k]) - sign * (m.u[k] - float(origin[k])) for k in called}
            problem.worst, problem.each = Var(bounds=(-1, None)), Var(called, domain=NonNegativeReals)
            problem.worst_covers = Constraint(called, rule=lambda p, k: p.worst >= short[k])
            problem.each_covers = Constraint(called, rule=lambda p, k: p.each[k] >= short[k])
            problem.objective = Objective(expr=problem.worst + sum(problem.each.values()) / len(called))

        loaded = rest_of(*self._adverse, step).load("called block")
        loaded.pose("shortfall", declare)
        assert isinstance(loaded.solver, SplitSolver)
        return loaded.solver.reaches(POWER_TOLERANCE, _MOST_ROUNDS)

    def _asked(self, blocks: Sequence[Call]) -> Array:
        terms = self._pool.terms
        return np.minimum(asked_kw(blocks, terms.grid) / terms.max_power_kw, terms.room(self._origin))

    @cached_property
    def _adverse(self) -> Case:
        return cases_of(self._pool, self._reference)[-1]
