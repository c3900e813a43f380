"""Benders feasibility cuts (Benders, 1962).

A bid must be deliverable whichever block is called first, in the nominal and the adverse case. If it is not, the
duals of the failed solve give an inequality that rules it out, along with every bid that fails for the same reason.
"""

from collections.abc import Sequence
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np

from dtu_pyomo.bidding.times.choices import Choices, Times
from dtu_pyomo.bidding.times.subproblem import CaseProgramme, Subproblem
from dtu_pyomo.core.arrays import Array
from dtu_pyomo.core.calls import Call, asked_kw
from dtu_pyomo.plant.terms import POWER_TOLERANCE
from dtu_pyomo.solvers.builder import ProgrammeBuilder
from dtu_pyomo.solvers.programme import Solution

SHORT = POWER_TOLERANCE / 4
"""A shortfall in normalised power that is more than a solver's rounding."""
_NO_FLOOR = -2
"""For a step with no call. It is too far below any level to count as the least room to spare."""
_SHORT_PRICE = 1e4
"""In bills at full power."""


class FeasibilityCut(NamedTuple):
    """`weights` has three rows, by period: for a bid's power, whether it is on, and whether a block starts.

    Any deliverable bid's weighted sum is at most `most`.
    """

    weights: Array
    most: float


class FeasibilityCuts:
    """Tries calls, and keeps the cuts that it finds. It also serves as the finished bid's `Trials`."""

    def __init__(self, choices: Choices, nominal: CaseProgramme, adverse: CaseProgramme) -> None:
        self.found: list[FeasibilityCut] = []
        self._choices, self._nominal, self._has_margins = choices, nominal, adverse is not nominal
        cases = [nominal, adverse] if self._has_margins else [nominal]
        self._cases = [_TrialCall(case, cost_weight=0, short_price=1) for case in cases]
        self._adverse = self._cases[-1]

    @property
    def work(self) -> float:
        return sum(case.work for case in self._cases)

    def learn_most(self, start: int, end: int) -> None:
        """Find the most that one block can offer. The duals also limit what other blocks can."""
        most = self._choices.most[start, end]
        cut = self._fails(self._adverse, ((start, end),), np.array([most])) if most else None
        if cut and (self._has_margins or self._choices.notice_steps[start]):
            self.found.append(cut)

    def broken_by(self, times: Times, powers: Array) -> list[FeasibilityCut]:
        """A new cut for each way of calling this bid that cannot be delivered."""
        # A later block that is called at the very start is only a part of the whole bid.
        later = [b for b, (start, _) in enumerate(times) if b and self._choices.notice_steps[start]]
        ways = list(product(self._cases, later))
        if self._has_margins and times:
            ways.append((self._adverse, 0))
        broken = [cut for case, first in ways if (cut := self._fails(case, times[first:], powers[first:]))]
        self.found += broken
        return broken

    def holds(self, blocks: Sequence[Call], step: int) -> bool:
        return self._adverse.tried(self._floors(blocks), step, spare=1).objective <= POWER_TOLERANCE

    def least_cost(self, blocks: Sequence[Call]) -> float:
        asset = self._nominal.asset
        return float(
            asset.copies @ [plant.net_cost(u) for plant, u in zip(asset.plants, self.cheapest(blocks), strict=True)]
        )

    def cheapest(self, blocks: Sequence[Call]) -> Array:
        """Each plant's normalised power in the nominal case, if just these are called, at their notice."""
        step = self._choices.terms.called_step(blocks)
        return self._costed.u.at(self._costed.tried(self._floors(blocks), step, spare=0).values)

    @cached_property
    def _costed(self) -> "_TrialCall":
        steps, span = self._choices.terms.grid.steps, float(np.ptp(self._nominal.asset.cost_bounds))
        return _TrialCall(self._nominal, cost_weight=steps / (span or 1), short_price=_SHORT_PRICE * steps)

    def _floors(self, blocks: Sequence[Call]) -> Array:
        terms = self._choices.terms
        asked = asked_kw(blocks, terms.grid) / terms.max_power_kw
        return np.where(asked > 0, np.minimum(self._choices.origin + asked, terms.cap), _NO_FLOOR)

    def _fails(self, case: "_TrialCall", times: Times, powers: Array) -> FeasibilityCut | None:
        choices, first = self._choices, times[0][0]
        floors, step = np.full(len(choices.origin), float(_NO_FLOOR)), choices.notice_steps[first]
        for (start, end), power in zip(times, powers, strict=True):
            steps = choices.steps[start:end]
            floors[steps] = choices.origin[steps] + power
        solution = case.tried(floors, step, spare=1)
        base, slope = case.tangent(solution)
        per_power, per_period = choices.by_period(slope), choices.by_period(slope * choices.origin)
        choices.limit_by(per_power, per_period, -base[choices.notice_steps])
        if solution.objective <= SHORT:
            return None
        weights = np.array([per_power, per_period, np.zeros(choices.count)])
        if step:  # short notice only limits a bid with a block that starts there, and what it offers from then on
            weights[:, :first], weights[-1, first] = 0, base[step] - base[0]
        return FeasibilityCut(weights, -base[0])


class _TrialCall(Subproblem):
    """A subproblem whose floors are given as numbers."""

    def __init__(self, case: CaseProgramme, *, cost_weight: float, short_price: float) -> None:
        builder = ProgrammeBuilder()
        self._floors = builder.columns("floor", (case.asset.terms.grid.steps,))
        super().__init__(builder, case, self._floors, cost_weight=cost_weight, short_price=short_price)

    def tried(self, floors: Array, called_step: int, *, spare: float) -> Solution:
        while True:
            solution = self.solve(self._floors, floors, floors, called_step, spare=spare)
            if not self.tightened(solution):
                return solution
