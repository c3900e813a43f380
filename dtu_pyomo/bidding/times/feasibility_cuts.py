"""Every way that a bid can be called, tried in each world. One that fails gives a linear limit on all bids."""

from collections.abc import Sequence
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import sparse

from dtu_pyomo.bidding.times.choices import Choices, Times
from dtu_pyomo.bidding.times.subproblem import LoadedPlant, PlantRows
from dtu_pyomo.core.arrays import Array
from dtu_pyomo.core.calls import Call, asked_kw
from dtu_pyomo.plant.terms import POWER_TOLERANCE
from dtu_pyomo.solvers.matrices import Rows
from dtu_pyomo.solvers.programme import Programme, Solution

SHORT = POWER_TOLERANCE / 4
"""A shortfall in normalised power that is more than a solver's rounding."""
_NO_FLOOR = -2
"""Below any move, by more than any room to spare."""
_SHORT_PRICE = 1e4
"""In bills at full power."""


class FeasibilityCut(NamedTuple):
    """Any bid's normalised power, whether it is on and whether a block starts, by period, sum to `most` or less."""

    weights: Array
    most: float


class FeasibilityCuts:
    """What has been found of the plant's limits, beyond delivering the whole bid in the expected world."""

    def __init__(self, choices: Choices, nominal: PlantRows, adverse: PlantRows) -> None:
        self.found: list[FeasibilityCut] = []
        self._choices, self._nominal, self._has_margins = choices, nominal, adverse is not nominal
        cases = [nominal, adverse] if self._has_margins else [nominal]
        self._cases = [_with_floors(case, bill_weight=0, short_price=1) for case in cases]
        self._adverse = self._cases[-1]

    @property
    def work(self) -> float:
        return sum(case.work for case in self._cases)

    def learn_most(self, start: int, end: int) -> None:
        """Find the most that one block can offer, which also says something of all others."""
        most = self._choices.most[start, end]
        cut = self._fails(self._adverse, ((start, end),), np.array([most])) if most else None
        if cut and (self._has_margins or self._choices.notice_steps[start]):
            self.found.append(cut)

    def broken_by(self, times: Times, powers: Array) -> list[FeasibilityCut]:
        """New limits, one for each block that this bid could not have called first."""
        # A later block that is called at the very start is only a part of the whole.
        later = [b for b, (start, _) in enumerate(times) if b and self._choices.notice_steps[start]]
        ways = list(product(self._cases, later))
        if self._has_margins and times:
            ways.append((self._adverse, 0))
        broken = [cut for case, first in ways if (cut := self._fails(case, times[first:], powers[first:]))]
        self.found += broken
        return broken

    def holds(self, blocks: Sequence[Call], step: int) -> bool:
        return _held(self._adverse, self._floors(blocks), step, spare=1).objective <= POWER_TOLERANCE

    def least_bill(self, blocks: Sequence[Call]) -> float:
        return float((self._nominal.costs * self.cheapest(blocks)).sum())

    def cheapest(self, blocks: Sequence[Call]) -> Array:
        """Each building's normalised power in the expected world, if just these are called, at their notice."""
        step = self._choices.terms.called_step(blocks)
        return self._billed.powers(_held(self._billed, self._floors(blocks), step, spare=0))

    @cached_property
    def _billed(self) -> LoadedPlant:
        steps, full_bill = self._nominal.costs.shape[1], np.abs(self._nominal.costs).sum()
        return _with_floors(self._nominal, bill_weight=steps / (full_bill or 1), short_price=_SHORT_PRICE * steps)

    def _floors(self, blocks: Sequence[Call]) -> Array:
        terms = self._choices.terms
        asked = asked_kw(blocks, terms.grid) / terms.max_power_kw
        return np.where(asked > 0, np.minimum(self._choices.origin + asked, terms.cap), _NO_FLOOR)

    def _fails(self, case: LoadedPlant, times: Times, powers: Array) -> FeasibilityCut | None:
        choices, first = self._choices, times[0][0]
        floors, step = np.full(len(choices.origin), float(_NO_FLOOR)), choices.notice_steps[first]
        for (start, end), power in zip(times, powers, strict=True):
            steps = slice(choices.periods[start].steps.start, choices.periods[end - 1].steps.stop)
            floors[steps] = choices.origin[steps] + power
        solution = _held(case, floors, step, spare=1)
        base, slope = case.tangent(solution)
        per_power, per_period = choices.by_period(slope), choices.by_period(slope * choices.origin)
        choices.limit_by(per_power, per_period, -base[choices.notice_steps])
        if solution.objective <= SHORT:
            return None
        weights = np.array([per_power, per_period, np.zeros(choices.count)])
        if step:  # short notice only limits a bid with a block that starts there, and what it offers from then on
            weights[:, :first], weights[-1, first] = 0, base[step] - base[0]
        return FeasibilityCut(weights, -base[0])


def _with_floors(plant: PlantRows, *, bill_weight: float, short_price: float) -> LoadedPlant:
    """Its own variables are a floor for each step, and the most by which any is missed."""
    steps = plant.caps.shape[1]
    zeros, no_rows = np.zeros(steps + 1), Rows(sparse.csr_matrix((0, steps + 1)), np.empty(0), np.empty(0))
    floors = sparse.hstack([sparse.identity(steps), -np.ones((steps, 1))])
    return LoadedPlant(plant, Programme(np.append(zeros[1:], short_price), zeros, zeros, no_rows), floors, bill_weight)


def _held(plant: LoadedPlant, floors: Array, step: int, *, spare: float) -> Solution:
    """Room to spare, up to `spare`, counts as a negative shortfall."""
    while True:
        solution = plant.solve(np.append(floors, -spare), np.append(floors, np.inf), step)
        if not plant.tightened(solution):
            return solution
