"""A log with a set-point, on quarter hours, and the spells in it that show something of the thermostat."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from dtu_pyomo.core.arrays import Array
from dtu_pyomo.core.step_function import StepFunction
from dtu_pyomo.fitting.gains import slots_at
from dtu_pyomo.fitting.log import Log

IDLE_SHARE = 0.03
"""Of its rating. A plant that draws less is idle."""

_SHORTEST_STEP_MIN = 15
_SETTLING_MIN, _LONG_IDLE_MIN = 60, 180
"""A plant takes the first to settle after a change of set-point, or after standing idle for the second."""
_LEAST_LOAD, _MOST_LOAD = 0.1, 0.8
"""Of its rating. Below, it hardly works the thermostat; above, it may be falling behind."""
_LIGHT_LOAD = 0.25
_CHANGE_K = 0.2
_FAR_K = 2
"""A room this far from its set-point is not being held at it."""


@dataclass(frozen=True)
class ThermostatLog:
    """A value for each step, or NaN where the log does not show it."""

    log: Log
    edges_min: Array
    side: int
    """1 for heating and -1 for cooling."""
    rating_kw: float
    heat_per_kw: float
    """By which the log's plant column is divided to give power."""

    @classmethod
    def of(cls, log: Log, side: int, rating_kw: float, heat_per_kw: float) -> "ThermostatLog":
        step_min = max(float(np.median(log.lengths_min)), _SHORTEST_STEP_MIN)
        return cls(log, np.arange(log.time_min[0], log.time_min[-1] + 1e-6, step_min), side, rating_kw, heat_per_kw)

    def means(self, values: Array) -> Array:
        """Of a value that holds between the log's rows."""
        known = self.log.known & ~np.isnan(values)
        sums, shown = (
            StepFunction(self.log.time_min, each).on_steps(self.edges_min)
            for each in (np.where(known, values, 0), known)
        )
        return np.where(shown > 0.99, sums / np.maximum(shown, 0.99), np.nan)

    def steps_in(self, minutes: float) -> int:
        return max(round(minutes / (self.edges_min[1] - self.edges_min[0])), 1)

    def mean_before(self, values: Array, minutes: float) -> Array:
        """Over the steps that end with each one."""
        return pd.Series(values).rolling(self.steps_in(minutes)).mean().to_numpy()

    def mean_after(self, values: Array, minutes: float) -> Array:
        """Over the steps that start with each one."""
        return self.mean_before(values[::-1], minutes)[::-1]

    @cached_property
    def slots(self) -> Array:
        return slots_at(self.log, (self.edges_min[:-1] + self.edges_min[1:]) / 2)

    @cached_property
    def power_kw(self) -> Array:
        return self.means(self.log.plant_kw[:-1]) / self.heat_per_kw

    @cached_property
    def setpoint_c(self) -> Array:
        return self.means(self.log.setpoint_c[:-1])

    @cached_property
    def errors_k(self) -> Array:
        """The room less the set-point, at the start and at the end of each step."""
        room_c = np.interp(self.edges_min, self.log.time_min, self.log.filled_c)
        return np.array([room_c[:-1], room_c[1:]]) - self.setpoint_c

    @property
    def surplus_k(self) -> Array:
        """How far past its set-point the room stays throughout a step, so that the plant has nothing to do."""
        return (self.side * self.errors_k).min(axis=0)

    @property
    def shortfall_k(self) -> Array:
        """How far short of it."""
        return (-self.side * self.errors_k).min(axis=0)

    @cached_property
    def changes(self) -> Array:
        """The steps that start on a new set-point."""
        return np.abs(np.diff(self.setpoint_c, prepend=np.nan)) > _CHANGE_K

    @cached_property
    def _settled(self) -> Array:
        """The steps in which the room is near a set-point that has stood for a while."""
        was_idle = self.mean_before(self.power_kw, _LONG_IDLE_MIN)[:-1] < IDLE_SHARE * self.rating_kw
        settled = self.mean_before(self.changes | np.r_[False, was_idle], _SETTLING_MIN) == 0
        return settled & (np.abs(self.errors_k[1]) < _FAR_K)

    @cached_property
    def working(self) -> Array:
        """Those in which the plant is at work."""
        return self._settled & (self._loads.min(axis=0) > _LEAST_LOAD)

    @property
    def ticking_over(self) -> Array:
        """The settled steps in which it runs, under a light load. Under a heavy one it may be catching up."""
        return self._settled & (self.power_kw > IDLE_SHARE * self.rating_kw) & (self._loads[0] < _LIGHT_LOAD)

    @cached_property
    def holding(self) -> Array:
        """The working steps in which it has power to spare."""
        return self.working & (self._loads.max(axis=0) < _MOST_LOAD)

    @cached_property
    def _loads(self) -> Array:
        """As shares of the rating, in the hour up to each step and in the hour from it."""
        return np.array([self.mean_before(self.power_kw, 60), self.mean_after(self.power_kw, 60)]) / self.rating_kw
