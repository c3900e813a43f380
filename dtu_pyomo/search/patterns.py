"""The search for Problem 2's pattern: the steps in which the building is paid.

With `w` fixed the problem is convex. With `w` at the slope of the positive part's chord, it gives a lower
bound. A dynamic programme proposes patterns. Where it sees only an approximation, so does rounding the
chord's solution, and on a short horizon, branch and bound.
"""

import heapq
from contextlib import suppress
from dataclasses import dataclass
from itertools import count
from typing import Any

import numpy as np

from dtu_pyomo.core.arrays import Array
from dtu_pyomo.core.errors import DtuError, InfeasibleError, SolverError
from dtu_pyomo.core.units import price_unit
from dtu_pyomo.problems import capacity
from dtu_pyomo.problems.asset import BuildingAsset, LoadedModel, Schedule
from dtu_pyomo.search.dynamic_programme import best_schedule
from dtu_pyomo.solvers.components import PyomoBlock

_BRANCHING_STEPS = 16
_MOST_BRANCHES = 300
_GOOD_ENOUGH = 5e-4
"""Branching stops this near the best objective, as a share of the reference's."""


@dataclass(frozen=True)
class Capacity:
    schedule: Schedule
    objective: float
    normalised_profit: float
    lower_bound: float | None


def solve_capacity(asset: BuildingAsset, reference: Array) -> Capacity:
    data = asset.data
    alpha = data.config.regularisation.capacity
    schedule = None
    while schedule is None:
        loaded = asset.load("capacity")
        u, bound = _Search(asset, loaded, reference).run(alpha)
        schedule = asset.checked("capacity", loaded, u)
    objective = capacity.objective(data, schedule.u, reference, alpha)
    profit = capacity.normalised_profit(data, schedule.u, reference)
    return Capacity(schedule, objective, profit, min(bound, objective) if data.is_linear else None)


class _Search:
    def __init__(self, asset: BuildingAsset, loaded: LoadedModel, reference: Array) -> None:
        self.asset, self.loaded, self.reference = asset, loaded, reference
        self.data = data = asset.data
        self.problem = self._posed()
        self.pay = capacity.payment_weights(data)
        self.gamma = data.config.market.min_profit / data.money_per_unit
        _fix(self.problem.payment, self.pay)
        self.problem.gamma.fix(self.gamma)
        # The move y from the reference runs from `least` to `least + cap`; its chord is slope * (y - least).
        room = data.terms.room(reference)
        self.least = room - data.terms.cap
        self.slope = np.clip(room / np.maximum(data.terms.cap, 1e-12), 0, 1)
        self.scale = max(abs(float(data.objective(reference, 0))), 0.01 * data.grid.duration_min)

    def _posed(self) -> PyomoBlock:
        posed, charged = self.loaded.posed, np.flatnonzero(self.data.terms.payment < 0).tolist()
        if posed is not None and posed.local_name == "capacity" and list(posed.charged) == charged:
            return posed
        return self.loaded.pose("capacity", capacity.declare, self.data, self.reference)

    def run(self, alpha: float) -> tuple[Array, float]:
        """The best schedule and the lower bound. Constraint (iv) is dense, so it waits until it is broken."""
        u, bound = self._best(alpha)
        return u if self._pays(u) else self._best_that_pays(alpha, u), bound

    def _best(self, alpha: float) -> tuple[Array, float]:
        self.problem.min_profit.deactivate()
        self.problem.alpha.fix(alpha)
        undecided = np.where(self.pay > 0, np.nan, 0)
        root = self._solve(undecided)
        if root is None:
            raise self.asset.no_schedule("capacity")
        customised = "capacity" in self.asset.customise
        found = [root[1]] if customised else [self.reference, root[1]]
        trusted = self.data.is_linear and not customised  # whether the dynamic programme sees the true problem
        settled = trusted and len(self.data.start_c) == 1
        for _ in range(1 if len(self.data.start_c) == 1 else 3):  # each pass guides the next
            near_best = best_schedule(self.data, self.reference, alpha, found[-1])
            found += self._polished(self._moved(near_best) > 1e-9, alpha)
        for threshold in () if trusted else (0.5, 0.1, 0.9):
            found += self._polished(self._rounded(root[1], threshold), alpha)
        best = self._cheapest(found, alpha)
        if not settled and self.data.grid.steps <= _BRANCHING_STEPS:
            best = self._branch(undecided, root, best, alpha)
        return best, root[0]

    def _solve(self, pattern: Array) -> tuple[float, Array] | None:
        """The optimum and its value for w of 0, 1, or NaN for the chord."""
        chord = np.isnan(pattern)
        _fix(self.problem.w, np.where(chord, self.slope, pattern))
        outcome = self.loaded.solve()
        if outcome is None:
            return None
        return outcome.objective + float((self.pay * self.slope * self.least)[chord].sum()), self.loaded.u

    def _polished(self, pattern: Array, alpha: float) -> list[Array]:
        """Solve for a pattern, then for the pattern of that solution, while it helps."""
        found: list[Array] = []
        while len(found) < 3 and (solved := self._solve(pattern.astype(float))):
            found.append(solved[1])
            if self._value(solved[1], alpha) > solved[0] - 1e-5 * self.scale:
                break
            pattern = self._moved(solved[1]) > 1e-7
        return found

    def _rounded(self, u: Array, threshold: float) -> Array:
        """Sum-up rounding: a step is paid each time the relaxed shares add up to another whole step."""
        shares = (self._moved(u) - self.least) / np.maximum(self.data.terms.cap, 1e-12) * (self.pay > 0)
        return np.diff(np.floor(np.cumsum(shares) + threshold), prepend=0) > 0

    def _branch(self, undecided: Array, root: tuple[float, Array], best: Array, alpha: float) -> Array:
        """Branch and bound, best first."""
        order = count()
        queue = [(root[0], next(order), undecided, root[1])]
        for _ in range(_MOST_BRANCHES):
            if not queue:
                break
            bound, _, pattern, u = heapq.heappop(queue)
            if bound > self._value(best, alpha) - _GOOD_ENOUGH * self.scale or not np.isnan(pattern).any():
                break
            moved = self._moved(u)
            overpaid = self.pay * (self.slope * (moved - self.least) - np.maximum(moved, 0))
            k = np.where(np.isnan(pattern), overpaid, -np.inf).argmax()
            for paid in (0, 1):
                child = np.where(np.arange(len(pattern)) == k, paid, pattern)
                if solved := self._solve(child):
                    best = self._cheapest([best, solved[1]], alpha)
                    heapq.heappush(queue, (solved[0], next(order), child, solved[1]))
        return self._cheapest([best, *self._polished(self._moved(best) > 1e-7, alpha)], alpha)

    def _best_that_pays(self, alpha: float, unbound: Array) -> Array:
        """A binding (iv) acts as a smaller regulariser, so smaller ones supply the patterns to try."""
        richest, bound = self._best(0)
        if not self._pays(richest):
            raise self._too_little(richest, float(self.data.objective(self.reference, 0)) - bound)
        starts = [unbound, richest, *(self._best(alpha * share)[0] for share in (0.5, 0.2, 0.05))]
        self.problem.alpha.fix(alpha)
        self.problem.min_profit.activate()
        found = list(starts)
        for u in starts:
            with suppress(SolverError):  # a pattern that can only just pay leaves IPOPT no interior
                found += self._polished(self._moved(u) > 1e-7, alpha)
        return self._cheapest(list(filter(self._pays, found)), alpha)

    def _too_little(self, richest: Array, ceiling: float) -> DtuError:
        market, money = self.data.config.market, self.data.money_per_unit
        best = capacity.normalised_profit(self.data, richest, self.reference) * money
        currency = price_unit(market.price_unit).currency
        proven = self.data.is_linear and ceiling < self.gamma
        verdict = f"is impossible, as no schedule earns over {ceiling * money:.2f}" if proven else "was not reached"
        return InfeasibleError(
            f"market.min_profit ({market.min_profit:.2f} {currency}) {verdict}: the best profit found is {best:.2f} "
            f"{currency}. Lower it, or raise the payment."
        )

    def _moved(self, u: Array) -> Array:
        return self.data.terms.sign * (u - self.reference)

    def _value(self, u: Array, alpha: float) -> float:
        return capacity.objective(self.data, u, self.reference, alpha)

    def _cheapest(self, schedules: list[Array], alpha: float) -> Array:
        return min(schedules, key=lambda u: self._value(u, alpha))

    def _pays(self, u: Array) -> bool:
        return capacity.normalised_profit(self.data, u, self.reference) >= self.gamma - 1e-7 * self.scale


def _fix(variables: Any, values: Array) -> None:
    for variable, value in zip(variables.values(), values.tolist(), strict=True):
        variable.fix(value, skip_validation=True)
