"""Quantities that are constant on intervals."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from dtu_pyomo.core.arrays import Array
from dtu_pyomo.core.grid import TINY_MIN


@dataclass(frozen=True)
class StepFunction:
    """A quantity that is `values[i]` from `edges_min[i]` to the next edge. NaN marks where it is unknown."""

    edges_min: Array
    values: Array

    def at(self, minutes: Array | float) -> Any:
        """The nearest value holds beyond the ends."""
        return self.values[np.searchsorted(self.edges_min[1:-1], minutes, side="right")]

    def integral(self, start_min: Array, end_min: Array) -> Array:
        """Value times minutes over each interval; NaN where any of the interval is unknown."""
        known = ~np.isnan(self.values)

        def total(values: Array) -> Array:
            running = np.concatenate([[0], np.cumsum(values * np.diff(self.edges_min))])
            return np.interp(end_min, self.edges_min, running) - np.interp(start_min, self.edges_min, running)

        covered = total(known) > end_min - start_min - 100 * TINY_MIN
        return np.where(covered, total(np.where(known, self.values, 0)), np.nan)

    def on_steps(self, edges_min: Array, tightest: np.ufunc | None = None) -> Array:
        """Each step's time-weighted mean, or the `tightest` of the values that it overlaps."""
        first = np.searchsorted(self.edges_min, edges_min[:-1] + TINY_MIN) - 1
        last = np.searchsorted(self.edges_min, edges_min[1:] - TINY_MIN)
        if tightest:
            return np.array([tightest.reduce(self.values[i:j]) for i, j in zip(first, last, strict=True)])
        means = self.integral(edges_min[:-1], edges_min[1:]) / np.diff(edges_min)
        return np.where(last - first == 1, self.values[first], means)  # a lone value stays exact
