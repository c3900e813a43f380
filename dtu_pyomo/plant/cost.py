"""Money as a convex, piecewise-linear function of a schedule. Every optimiser takes its objective from this."""

from dataclasses import dataclass

import numpy as np

from dtu_pyomo.core.arrays import Array
from dtu_pyomo.solvers.builder import Builder
from dtu_pyomo.solvers.linear import Algebraic, Linear


@dataclass(frozen=True)
class Cost:
    """`per_power @ u + fixed`, plus some positive parts, where u is the normalised power in each step."""

    per_power: Array
    fixed: float = 0
    positive_parts: tuple[Linear, ...] = ()
    """Tables of expressions in u. Each row adds its largest entry to the cost, if that is above zero."""

    def __add__(self, other: "Cost") -> "Cost":
        parts = self.positive_parts + other.positive_parts
        return Cost(self.per_power + other.per_power, self.fixed + other.fixed, parts)

    def __call__(self, u: Array) -> float:
        parts = sum(table.at(u).max(axis=1, initial=0).sum() for table in self.positive_parts)
        return float(self.per_power @ u + self.fixed + parts)

    def stated(self, builder: Builder, name: str, u: Algebraic) -> Algebraic:
        """In a model's variables. Each positive part is a variable above its entries (the epigraph form)."""
        total = (self.per_power * u).sum() + self.fixed
        for i, table in enumerate(self.positive_parts):
            part = builder.columns(f"{name}_{i}", table.shape[:1], 0, _largest(table))
            builder.rows(f"{name}_{i}_covers", part[:, None] - table.at(u), lower=0)
            total = total + part.sum()
        return total

    def tangent(self, u: Array) -> "Cost":
        """The linear cost that is equal to this one at `u`, and nowhere above it."""
        per_power = self.per_power.copy()
        for table in self.positive_parts:
            entries = table.at(u)
            rows = np.flatnonzero(entries.max(axis=1) > 0)
            largest = table[rows, entries[rows].argmax(axis=1)]
            np.add.at(per_power, largest.columns, largest.weights)
        return Cost(per_power, self(u) - float(per_power @ u))

    @property
    def bounds(self) -> Array:
        """The least and the most that any schedule can cost."""
        parts = sum(_largest(table).sum() for table in self.positive_parts)
        return self.fixed + np.array([self.per_power.clip(max=0).sum(), self.per_power.clip(0).sum() + parts])

    @property
    def steepest(self) -> float:
        """The most that full power for one step can change it."""
        return float(np.abs(self.per_power).max() + sum(np.abs(table.weights).max() for table in self.positive_parts))


def _largest(table: Linear) -> Array:
    return (table.weights.clip(0).sum(axis=-1) + table.constant).max(axis=1, initial=0)
