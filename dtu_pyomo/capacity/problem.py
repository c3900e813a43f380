"""The cost and the payment of each step of Problem 2, as arrays (equation 15)."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dtu_pyomo.capacity.ranges import Ranges, ranges_of
from dtu_pyomo.core.arrays import Array
from dtu_pyomo.plant.cost import Cost
from dtu_pyomo.plant.plant import Plant
from dtu_pyomo.problems.capacity import payment_weights

_UNMOVED = 1e-7
"""A smaller move from the reference than this is a solver's rounding."""
_MOST_TANGENTS = 256


@dataclass(frozen=True)
class CapacityProblem:
    """One instance of Problem 2. Every part of the search reads the weights of equation 15 from here."""

    plant: Plant
    reference: Array
    alpha: float

    @cached_property
    def price(self) -> Array:
        """Of full power in each step. A cost that is not linear is replaced by its tangent at the reference."""
        return self._tangent.per_power / self.plant.money_per_unit

    @cached_property
    def offset(self) -> float:
        """With the steps' `cost`, this adds up to the objective if the net cost is linear, and otherwise to no more."""
        return self._tangent.fixed / self.plant.money_per_unit

    @cached_property
    def _tangent(self) -> Cost:
        return self.plant.net_cost.tangent(self.reference)

    @cached_property
    def pay(self) -> Array:
        return payment_weights(self.plant)

    @property
    def square(self) -> float:
        return self.alpha * self.plant.grid.step_min

    @property
    def gamma(self) -> float:
        return self.plant.config.market.min_profit / self.plant.money_per_unit

    @cached_property
    def scale(self) -> float:
        """A typical size of the objective: the reference's energy cost, but at least 1% of full power's."""
        return max(abs(float(self.price @ self.reference)), 0.01 * self.plant.grid.duration_min)

    @cached_property
    def ranges(self) -> Ranges:
        return ranges_of(self.plant)

    @property
    def is_separable(self) -> bool:
        """Whether one temperature carries all that a step needs to know, so that Bellman's recursion is exact."""
        return len(self.plant.start_c) == 1 and self.plant.net_cost.is_linear

    @property
    def undecided(self) -> Array:
        """The pattern that leaves open every step with a payment to win."""
        return np.where(self.pay > 0, np.nan, 0)

    def tangents(self, detail: int) -> int:
        """How many stand in for the regulariser on each side of the reference. Their error falls as 1 / detail."""
        return min(max(math.ceil(10 * math.sqrt(self.alpha * detail)), 1), _MOST_TANGENTS)

    def moved(self, u: Array) -> Array:
        return self.plant.terms.sign * (u - self.reference)

    def pattern(self, u: Array) -> Array:
        return (self.moved(u) > _UNMOVED).astype(float)

    def cost(self, k: int | slice, u: Array) -> Array:
        """What some powers add to the objective in step k."""
        moved = self.plant.terms.sign * (u - self.reference[k])
        return u * (self.price[k] + self.square * u) - self.pay[k] * np.maximum(moved, 0)

    def value(self, u: Array) -> float:
        """Equation 15, with the true positive part."""
        return float(self.plant.objective(u, self.alpha) - self.pay @ np.maximum(self.moved(u), 0))

    def gain(self, u: Array) -> float:
        return self.value(self.reference) - self.value(u)

    def profit(self, u: Array) -> float:
        """The paper's NNP: the gain without the regulariser."""
        return self.gain(u) + self.square * float(u @ u - self.reference @ self.reference)

    def pays(self, u: Array) -> bool:
        """Constraint (iv)."""
        return self.profit(u) >= self.gamma - _UNMOVED * self.scale

    def cheapest(self, schedules: Iterable[Array]) -> Array:
        return min(schedules, key=self.value)
