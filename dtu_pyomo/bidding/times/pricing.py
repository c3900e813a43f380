"""The best powers for given times. It is a linear programme, whose duals also bound what any other times can earn.

The programme holds only the expected world, with the whole bid called. Every other way to be called comes back
from `Limits` as a row, if it fails. This is Benders' decomposition.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse

from dtu_pyomo.bidding.times.choices import Choices, Times
from dtu_pyomo.bidding.times.feasibility_cuts import SHORT, FeasibilityCut, FeasibilityCuts
from dtu_pyomo.bidding.times.optimality_cuts import OptimalityCuts
from dtu_pyomo.bidding.times.subproblem import LoadedPlant, PlantRows
from dtu_pyomo.core.arrays import Array, SparseMatrix
from dtu_pyomo.plant.terms import POWER_TOLERANCE
from dtu_pyomo.solvers.matrices import Rows
from dtu_pyomo.solvers.programme import RELATIVE_GAP, Programme, Solution

_KINDS = _POWER, _ON, _STARTS, _CHANGE = range(4)
"""The programme has a variable of each kind for each period, and then one for the most that any step falls short."""
_SHORT_PRICE = 100
"""Of falling short by full power, as a multiple of all the money in play."""
_MOST_BRANCHES = 40
"""In making one bid's powers whole multiples of `step_kw`."""
_MOST_ROUNDS = 200
"""Of new limits for one bid's powers."""


class Priced(NamedTuple):
    expected_profit: float
    times: Times
    powers: Array


NO_BID = Priced(0.0, (), np.empty(0))


class Pricer:
    """Tries times. It keeps the best bid that it has seen, and all that it has learned of the rest."""

    def __init__(self, choices: Choices, nominal: PlantRows, feasibility_cuts: FeasibilityCuts) -> None:
        self.choices, self.feasibility_cuts, self.optimality_cuts = choices, feasibility_cuts, OptimalityCuts(choices)
        self.best = NO_BID
        self.tried: set[Times] = {()}
        self.unsettled = 0.0
        """The most that could be earned at times whose pricing was cut short."""
        probability = choices.terms.call_probability
        in_play = float(np.abs(choices.pay).sum() + probability * np.abs(nominal.costs).sum())
        self._money = in_play / max(choices.count, 1) or 1.0
        """The programme's unit."""
        self._uncalled_cost = probability * float((nominal.costs * nominal.uncalled_u).sum())
        self._plant = LoadedPlant(nominal, self._own_part(), self._floors(), probability / self._money)
        self._any_change = 1 + choices.most.max(initial=0)
        self._limit_rows: dict[int, FeasibilityCut] = {}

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
            if profit <= self.to_beat or solution.values[len(_KINDS) * self.choices.count] > SHORT:
                return None
            if self._plant.tightened(solution):
                continue
            broken = self.feasibility_cuts.broken_by(times, solution.values[starts])
            if not broken:
                return Priced(profit, times, solution.values[starts])
            for cut in broken:
                weights = np.concatenate([cut.weights, np.zeros(self.choices.count), -1], axis=None)
                self._limit_rows[self._plant.add_limit(weights, cut.most)] = cut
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
        solution = self._plant.solve(np.append(lower, 0), np.append(upper, np.inf), called_step)
        self._add_ceiling(solution)
        return solution

    def _add_ceiling(self, solution: Solution) -> None:
        """The pay, less the plant's tangent, plus each limit's slack at its price."""
        choices, money = self.choices, self._money
        base, slope = self._plant.tangent(solution)
        weights, allowed = np.zeros((_CHANGE, choices.count)), 0.0
        for row, cut in self._limit_rows.items():
            if (price := -solution.row_duals[row]) > 0:
                weights, allowed = weights + price * cut.weights, allowed + price * cut.most
        self.optimality_cuts.add(
            per_power=choices.pay - money * (choices.by_period(slope) + weights[_POWER]),
            per_period=-money * (choices.by_period(slope * choices.origin) + weights[_ON]),
            per_start=-money * weights[_STARTS],
            if_first=self._uncalled_cost - money * (base[choices.notice_steps] - allowed),
        )

    def _own_part(self) -> Programme:
        """Its rows say that `_CHANGE` is each period's power less the last one's."""
        count = self.choices.count
        zeros, same = np.zeros(len(_KINDS) * count + 1), sparse.identity(count)
        cost = np.r_[-self.choices.pay / self._money, zeros[count:-1], _SHORT_PRICE * count]
        unused = sparse.csr_matrix((count, count))
        changes = sparse.hstack([same - sparse.eye(count, k=-1), unused, unused, -same, unused[:, :1]])
        return Programme(cost, zeros, zeros, Rows(changes, zeros[:count], zeros[:count]))

    def _floors(self) -> SparseMatrix:
        covered, origin = self.choices.covered, self.choices.origin
        unused = sparse.csr_matrix(covered.shape)
        return sparse.hstack([covered, sparse.diags(origin) @ covered, unused, unused, -np.ones((len(origin), 1))])
