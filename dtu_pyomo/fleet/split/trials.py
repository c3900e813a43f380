"""Trial calls on a split pool. They only inform a reader, so no schedule is kept, or replayed."""

from collections.abc import Sequence
from functools import cache, cached_property

import numpy as np
from pyomo.core import Objective

from dtu_pyomo.bidding.cases import Case, cases_of
from dtu_pyomo.bidding.trials import Deliveries
from dtu_pyomo.core.arrays import Array
from dtu_pyomo.core.calls import Call, asked_kw
from dtu_pyomo.fleet.split.solver import SplitSolver
from dtu_pyomo.plant.delivery import Delivery
from dtu_pyomo.plant.schedule import Schedule
from dtu_pyomo.plant.terms import POWER_TOLERANCE
from dtu_pyomo.problems import delivery
from dtu_pyomo.problems.asset import Asset
from dtu_pyomo.problems.notice import rest_of
from dtu_pyomo.solvers.components import BlockBuilder, PyomoBlock, PyomoModel, as_array

_COST_GAP, _COST_GAP_OF_MANY, _MANY_MEMBERS = 0.01, 0.04, 500
"""The most by which one block's cost, and so its break-even price, is overstated. Each round asks every member."""
_MOST_ROUNDS = 6
"""A call that needs more, to show that it holds, is within about 0.1% of not holding."""


class SplitTrials:
    def __init__(self, pool: Asset, reference: Schedule) -> None:
        self._pool, self._reference = pool, reference
        self._origin = pool.terms.origin(reference.u)
        self._holds = cache(self._tried)

    def least_cost(self, blocks: Sequence[Call]) -> float:
        pool, step = self._pool, self._pool.terms.called_step(blocks)
        rest = rest_of(pool, self._reference, step)
        loaded = rest.load("called block")
        asked = self._asked(blocks)[step:]
        loaded.pose("delivery", delivery.declare, loaded.model.net_cost, pool.terms.sign, self._origin[step:], asked)
        assert isinstance(loaded.solver, SplitSolver)
        outcome = loaded.solver.solve(_COST_GAP if len(pool.plants) <= _MANY_MEMBERS else _COST_GAP_OF_MANY)
        if outcome is None:  # it is too near the limits to tell without the allowances that a delivery makes
            return Deliveries(pool, self._reference).least_cost(blocks)
        uncalled = rest.copies @ [
            plant.net_cost(own.u[step:]) for plant, own in zip(rest.plants, self._reference.parts, strict=True)
        ]
        return float(self._reference.net_cost + outcome.objective - uncalled)

    def holds(self, blocks: Sequence[Call], step: int) -> bool:
        """Most bids can be called either no later than promised or at the last moment, so those are tried first."""
        terms, calls = self._pool.terms, tuple(blocks)
        earliest, latest = min(terms.called_step(calls) + 1, step), max(terms.step_after(calls[0].start_min), step)
        return self._holds(calls, earliest) and (self._holds(calls, latest) or self._holds(calls, step))

    def _tried(self, blocks: Sequence[Call], step: int) -> bool:
        """Where the rounds end before it is clear that they hold, they are taken not to."""
        rest, asked = rest_of(*self._adverse, step), self._asked(blocks)[step:]
        call = Delivery.within(rest.terms, np.where(asked > 0, self._origin[step:] + rest.terms.sign * asked, np.nan))

        def declare(problem: PyomoBlock, m: PyomoModel) -> None:
            # The worst shortfall gives prices even with room to spare, and their sum gives one to every short step.
            builder, u = BlockBuilder(problem), as_array(m.u)
            worst, each = call.soft(builder, u, worst=True, spare=1), call.soft(builder, u)
            problem.objective = Objective(expr=worst.sum() + each.sum() / len(each))

        loaded = rest.load("called block")
        loaded.pose("shortfall", declare)
        assert isinstance(loaded.solver, SplitSolver)
        return loaded.solver.reaches(POWER_TOLERANCE, _MOST_ROUNDS)

    def _asked(self, blocks: Sequence[Call]) -> Array:
        terms = self._pool.terms
        return np.minimum(asked_kw(blocks, terms.grid) / terms.max_power_kw, terms.room(self._origin))

    @cached_property
    def _adverse(self) -> Case:
        return cases_of(self._pool, self._reference)[-1]
