"""Money as a piecewise-linear function of a schedule. Every optimiser takes its objective from this."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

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
    excesses: tuple["Excess", ...] = ()
    """Costs of only the power above a threshold. `above` makes one."""

    def __add__(self, other: "Cost") -> "Cost":
        parts, excesses = self.positive_parts + other.positive_parts, self.excesses + other.excesses
        return Cost(self.per_power + other.per_power, self.fixed + other.fixed, parts, excesses)

    def __call__(self, u: Array) -> float:
        parts = sum(table.at(u).max(axis=1, initial=0).sum() for table in self.positive_parts)
        excesses = sum(cost(np.maximum(u - threshold, 0)) for threshold, cost in self.excesses)
        return float(self.per_power @ u + self.fixed + parts + excesses)

    def above(self, threshold: Array) -> "Cost":
        """The same cost of (u - threshold)+, for thresholds from 0 to 1. Its positive parts must not fall with u."""
        if not threshold.any():
            return self
        linear = Cost(self.per_power * (threshold == 0), self.fixed)
        rest = replace(self, per_power=self.per_power * _is_inside(threshold), fixed=0)
        return (
            linear
            if rest.is_linear and not rest.per_power.any()
            else replace(linear, excesses=(Excess(threshold, rest),))
        )

    @property
    def is_linear(self) -> bool:
        return not (self.positive_parts or self.excesses)

    @property
    def is_convex(self) -> bool:
        """It is not where the power above a threshold is cheaper than the power below."""
        return all((cost.per_power >= 0).all() for _, cost in self.excesses)

    @cached_property
    def convex(self) -> "Cost":
        """With each concave step's chord, from off to full power, in its place. It is nowhere above this cost."""
        per_power, excesses = self.per_power, []
        for threshold, cost in self.excesses:
            per_power = per_power + cost.per_power.clip(max=0) * (1 - threshold)
            excesses.append(Excess(threshold, replace(cost, per_power=cost.per_power.clip(0))))
        return replace(self, per_power=per_power, excesses=tuple(excesses))

    def stated(self, builder: Builder, name: str, u: Algebraic) -> Algebraic:
        """`convex`, in a model's variables. Each positive part is a variable above its entries (the epigraph form)."""
        total = (self.convex.per_power * u).sum() + self.fixed
        for i, table in enumerate(self.positive_parts):
            part = builder.columns(f"{name}_{i}", table.shape[:1], 0, _largest(table))
            builder.rows(f"{name}_{i}_covers", part[:, None] - table.at(u), lower=0)
            total = total + part.sum()
        for i, excess in enumerate(self.convex.excesses):
            total = total + excess.stated(builder, f"{name}_excess_{i}", u)
        return total

    def tangent(self, u: Array) -> "Cost":
        """The linear cost that is equal to `convex` at `u`. It is nowhere above this one."""
        per_power = self.convex.per_power.copy()
        for table in self.positive_parts:
            entries = table.at(u)
            rows = np.flatnonzero(entries.max(axis=1) > 0)
            largest = table[rows, entries[rows].argmax(axis=1)]
            np.add.at(per_power, largest.columns, largest.weights)
        for threshold, cost in self.convex.excesses:
            per_power += cost.tangent(np.maximum(u - threshold, 0)).per_power * (u >= threshold)
        return Cost(per_power, self.convex(u) - float(per_power @ u))

    @property
    def bounds(self) -> Array:
        """The least and the most that any schedule can cost."""
        parts = sum(_largest(table).sum() for table in self.positive_parts)
        own = np.array([self.per_power.clip(max=0).sum(), self.per_power.clip(0).sum() + parts])
        return self.fixed + own + sum(cost.bounds for _, cost in self.excesses)

    @property
    def steepest(self) -> float:
        """The most that full power for one step can change it."""
        parts = sum(np.abs(table.weights).max() for table in self.positive_parts)
        return float(np.abs(self.per_power).max() + parts + sum(cost.steepest for _, cost in self.excesses))


class Excess(NamedTuple):
    """A cost whose argument is the positive part (u - threshold)+."""

    threshold: Array
    cost: Cost

    def stated(self, builder: Builder, name: str, u: Algebraic) -> Algebraic:
        """Only a step in which power can be on either side of the threshold needs a variable."""
        excess, inside = u * (1.0 * (self.threshold == 0)), _is_inside(self.threshold)
        if inside.any():
            part = builder.columns(name, (int(inside.sum()),), 0, 1)
            builder.rows(f"{name}_covers", part - u[inside], lower=-self.threshold[inside])
            excess = excess + part[np.cumsum(inside) - 1] * (1.0 * inside)
        return self.cost.stated(builder, f"{name}_cost", excess)


def _is_inside(threshold: Array) -> Array:
    return (threshold > 0) & (threshold < 1)


def _largest(table: Linear) -> Array:
    return (table.weights.clip(0).sum(axis=-1) + table.constant).max(axis=1, initial=0)
