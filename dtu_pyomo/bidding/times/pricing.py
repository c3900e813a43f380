"""The best powers for given times: the master problem of a Benders decomposition.

It is a linear programme for the nominal case, with the whole bid called. Every other way to be called is tried apart,
and comes back as a feasibility cut if it fails. Its own duals give an optimality cut on what other times can earn.
"""

import math
from typing import NamedTuple

import numpy as np

from dtu_pyomo.bidding.times.choices import Choices, Times
from dtu_pyomo.bidding.times.feasibility_cuts import SHORT, FeasibilityCut, FeasibilityCuts
from dtu_pyomo.bidding.times.optimality_cuts import OptimalityCuts
from dtu_pyomo.bidding.times.subproblem import CaseProgramme, Subproblem
from dtu_pyomo.core.arrays import Array
from dtu_pyomo.plant.terms import POWER_TOLERANCE
from dtu_pyomo.solvers.builder import ProgrammeBuilder
from dtu_pyomo.solvers.programme import RELATIVE_GAP, Solution

_KINDS = _POWER, _ON, _STARTS, _CHANGE = range(4)
"""The programme has a variable of each kind for each period."""
_SHORT_PRICE = 100
"""Of falling short by full power, as a multiple of all the money in play."""
_MOST_BRANCHES = 40
"""In making one bid's powers whole multiples of `step_kw`."""
_MOST_ROUNDS = 200
"""Of new cuts for one bid's powers."""


class Priced(NamedTuple):
    expected_profit: float
    times: Times
    powers: Array


NO_BID = Priced(0.0, (), np.empty(0))


class Pricer:
    """Tries times. It keeps the best bid that it has seen, and all that it has learned of the rest."""

    def __init__(self, choices: Choices, nominal: CaseProgramme, feasibility_cuts: FeasibilityCuts) -> None:
        self.choices, self.feasibility_cuts, self.optimality_cuts = choices, feasibility_cuts, OptimalityCuts(choices)
        self.best = NO_BID
        self.tried: set[Times] = {()}
        self.unsettled = 0.0
        """The most that could be earned at times whose pricing was cut short."""
        probability = choices.terms.call_probability
        in_play = float(np.abs(choices.pay).sum() + probability * np.ptp(nominal.asset.cost_bounds))
        self._money = in_play / max(choices.count, 1) or 1.0
        """The programme's unit."""
        self._uncalled_cost = probability * nominal.uncalled.net_cost
        builder = ProgrammeBuilder()
        self._offer = offer = builder.columns("offer", (len(_KINDS), choices.count), 0, 0)
        builder.rows("changes", offer[_POWER, 1:] - offer[_POWER, :-1] - offer[_CHANGE, 1:], 0, 0)
        builder.minimise(-choices.pay / self._money * offer[_POWER])
        period, is_offered = np.zeros((2, choices.terms.grid.steps), dtype=int)
        period[choices.steps], is_offered[choices.steps] = np.arange(choices.count)[:, None], 1
        floors = is_offered * (offer[_POWER, period] + choices.origin * offer[_ON, period])
        self._plant = Subproblem(
            builder, nominal, floors, cost_weight=probability / self._money, short_price=_SHORT_PRICE * choices.count
        )
        self._any_change = 1 + choices.most.max(initial=0)
        self._cut_rows: dict[int, FeasibilityCut] = {}

    @property
    def work(self) -> float:
        return self._plant.work + self.feasibility_cuts.work + self.optimality_cuts.work

    @property
    def to_beat(self) -> float:
        return self.best.expected_profit * (1 + RELATIVE_GAP) + POWER_TOLERANCE * self._money

    def price(self, times: Times) -> None:
        """Branch and bound on the powers, which only branches for `step_kw`."""
        self.tried.add(times)
        choices = self.choices
        branches = [(math.inf, np.full(len(times), choices.least), np.full(len(times), np.inf))]
        for taken in range(_MOST_BRANCHES):
            while branches and branches[-1][0] <= self.to_beat:
                branches.pop()
            if not branches:
                return
            _, least, most = branches.pop()
            if (found := self._deliverable(times, least, most)) is None:
                continue
            below = choices.rounded_down(found.powers)
            if (found.powers - below <= SHORT).all():
                self.best = found
                continue
            if taken == 0:  # so that there is a bid before the branches run out
                self.best = self._deliverable(times, below, below) or self.best
            furthest = np.arange(len(times)) == np.argmax(found.powers - below)
            branches += [
                (found.expected_profit, least, np.where(furthest, below, most)),
                (found.expected_profit, np.where(furthest, below + choices.unit, least), most),
            ]
        self.unsettled = max([self.unsettled, *(bound for bound, _, _ in branches)])

    def _deliverable(self, times: Times, least: Array, most: Array) -> Priced | None:
        """The best powers in a range, if they beat the best bid."""
        starts, ends = np.array(times).T
        for _ in range(_MOST_ROUNDS):
            most = np.minimum(most, self.choices.most[starts, ends])
            if (most == 0).any() or (least > most + SHORT).any():
                return None
            solution = self._solve(times, least, np.maximum(least, most))
            profit = self._uncalled_cost - solution.objective * self._money
            if profit <= self.to_beat or self._plant.short.at(solution.values) > SHORT:
                return None
            if self._plant.tightened(solution):
                continue
            powers = solution.values[self._offer.numbers[_POWER, starts]]
            broken = self.feasibility_cuts.broken_by(times, powers)
            if not broken:
                return Priced(profit, times, powers)
            for cut in broken:
                self._cut_rows[self._plant.add_cut((cut.weights * self._offer[:_CHANGE]).sum(), cut.most)] = cut
        self.unsettled = max(self.unsettled, profit)
        return None

    def _solve(self, times: Times, least: Array, most: Array) -> Solution:
        lower, upper = np.zeros((2, len(_KINDS), self.choices.count))
        lower[_CHANGE], upper[_CHANGE] = -self._any_change, self._any_change
        for (start, end), low, high in zip(times, least, most, strict=True):
            lower[_POWER, start:end], upper[_POWER, start:end] = low, high
            lower[_ON, start:end] = upper[_ON, start:end] = lower[_STARTS, start] = upper[_STARTS, start] = 1
            lower[_CHANGE, start + 1 : end] = upper[_CHANGE, start + 1 : end] = 0
        called_step = self.choices.notice_steps[times[0][0]]
        solution = self._plant.solve(self._offer, lower, upper, called_step)
        self._add_optimality_cut(solution)
        return solution

    def _add_optimality_cut(self, solution: Solution) -> None:
        """The pay, less the plant's tangent, plus each feasibility cut's slack at its price."""
        choices, money = self.choices, self._money
        base, slope = self._plant.tangent(solution)
        weights, allowed = np.zeros((_CHANGE, choices.count)), 0.0
        for row, cut in self._cut_rows.items():
            if (price := -solution.row_duals[row]) > 0:
                weights, allowed = weights + price * cut.weights, allowed + price * cut.most
        self.optimality_cuts.add(
            per_power=choices.pay - money * (choices.by_period(slope) + weights[_POWER]),
            per_period=-money * (choices.by_period(slope * choices.origin) + weights[_ON]),
            per_start=-money * weights[_STARTS],
            if_first=self._uncalled_cost - money * (base[choices.notice_steps] - allowed),
        )
