"""A log resampled to equal steps, on which a model is a linear filter."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from dtu_pyomo.core.arrays import Array, SparseMatrix
from dtu_pyomo.core.grid import DAY_MIN
from dtu_pyomo.core.step_function import StepFunction
from dtu_pyomo.fitting.log import Log

_SHORTEST_STEP_MIN = 15
_LONGEST_GAP_MIN = 3 * DAY_MIN
"""The rest of a longer gap is left out, since the building has forgotten its state by then."""


@dataclass(frozen=True)
class ResampledLog:
    """The indoor temperature at each step's edges, and the mean of everything else within each step."""

    step_min: float
    middles_min: Array
    known: Array
    """The steps that the log covers. The others hold fillers, which only carry the state across a gap."""
    indoor_c: Array
    outdoor_c: Array
    irradiance_w_per_m2: Array
    plant_kw: Array
    appliances_kw: Array

    @classmethod
    def of(cls, log: Log) -> "ResampledLog":
        time_min, usual_min = log.time_min, float(np.median(log.lengths_min))
        step_min = usual_min * math.ceil(_SHORTEST_STEP_MIN / usual_min - 0.05)
        edges_min = np.arange(time_min[0], time_min[-1] + 1e-3, step_min)
        row_before = np.searchsorted(time_min, edges_min + 1e-3) - 1
        edges_min = edges_min[edges_min - time_min[row_before] < _LONGEST_GAP_MIN]

        def means(values: Array) -> Array:
            steps = StepFunction(np.append(time_min[:-1], time_min[-1] + 1e-3), values)
            return steps.integral(edges_min[:-1], edges_min[1:]) / np.diff(edges_min)

        appliances_kw = np.zeros(len(time_min)) if log.appliances_kw is None else log.appliances_kw
        return cls(
            step_min=step_min,
            middles_min=edges_min[:-1] + step_min / 2,
            known=means(log.known) > 0.9,
            indoor_c=np.interp(edges_min, time_min, log.filled_c),
            outdoor_c=means(log.outdoor_c[:-1]),
            irradiance_w_per_m2=means(log.irradiance_w_per_m2[:-1]),
            plant_kw=means(log.plant_kw[:-1]),
            appliances_kw=means(appliances_kw[:-1]),
        )

    @cached_property
    def weather(self) -> Array:
        return np.array([self.outdoor_c, self.irradiance_w_per_m2])

    def steps_in(self, minutes: float) -> int:
        return max(round(minutes / self.step_min), 1)

    def averaging(self, chosen: Array, minutes: float) -> SparseMatrix:
        """The matrix that takes a value for each step to means of the chosen steps, in blocks of this length."""
        steps = np.flatnonzero(chosen)
        _, block, sizes = np.unique(steps // self.steps_in(minutes), return_inverse=True, return_counts=True)
        return sparse.csr_matrix((1 / sizes[block], (block, steps)), shape=(len(sizes), len(chosen)))
