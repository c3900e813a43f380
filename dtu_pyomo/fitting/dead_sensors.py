"""Readings that stand still while the building's own equations say that they cannot."""

from dataclasses import dataclass

import numpy as np

from dtu_pyomo.core.arrays import Array
from dtu_pyomo.core.plausibility import Standstill, rows_in, stuck
from dtu_pyomo.thermal.linear import Affine
from dtu_pyomo.thermal.tracking import track

SHORTEST_MIN = 60
_OFF_U, _FLAT_OUT_U = 0.03, 0.97
_TELLING_K, _TELLING_RESOLUTIONS = 1.5, 4
"""A fitted model may move three times as far as its building does, and a coarse thermometer may still miss that."""
_UNEXPLAINED_K, _UNEXPLAINED_SHARE = 2, 0.8
_TIMES_THE_WORST = 1.5


@dataclass(frozen=True)
class LogAgainstModel:
    """A log's rows, and what a linear model makes of the intervals between them."""

    time_min: Array
    indoor_c: Array
    step: Affine
    states_c: Array
    """Every node at each row, with the room as measured."""
    needed_u: Array
    """The normalised power that takes the room from each reading to the next."""
    metered_u: Array

    def dead_meters(self) -> list[Standstill]:
        """The meter holds one value that the room does not answer, by more than the model ever errs elsewhere."""
        lengths_min = np.diff(self.time_min)
        error = np.nan_to_num(self.needed_u - self.metered_u) * lengths_min

        def is_dead(run: Standstill) -> bool:
            indoor_c = self.states_c[run.first : run.last + 2, 0]
            if np.ptp(indoor_c) < 1e-6:  # if both stand still, either may be dead
                return False
            side = np.sign(error[run.rows].sum()) if run.value else 1
            elsewhere = np.where(rows_in([run], len(error)) | (self.metered_u == 0), 0, side * error)
            since_start = np.r_[0, np.cumsum(elsewhere)]
            window = np.interp(self.time_min + lengths_min[run.rows].sum(), self.time_min, since_start) - since_start
            if side * error[run.rows].sum() <= _TIMES_THE_WORST * window.max():
                return False
            coasted_c = self._free_run_c(run.rows)
            unexplained_k = np.abs(indoor_c[1:] - coasted_c)
            return bool(unexplained_k[-1] > max(_UNEXPLAINED_K, _UNEXPLAINED_SHARE * abs(coasted_c[-1] - indoor_c[0])))

        return stuck(self.time_min[:-1], self.metered_u, SHORTEST_MIN, is_dead)

    def dead_thermometers(self) -> list[Standstill]:
        """The reading holds while the plant is off or flat out. In between, a thermostat may truly hold the room."""
        changes_k = np.abs(np.diff(self.indoor_c[~np.isnan(self.indoor_c)])).round(6)
        resolution_k = min(changes_k[changes_k > 0].min(), 1) if changes_k.any() else 0
        telling_k = max(_TELLING_K, _TELLING_RESOLUTIONS * resolution_k)
        at_an_end = np.select([self.metered_u < _OFF_U, self.metered_u > _FLAT_OUT_U], [-1.0, 1.0])

        def is_dead(run: Standstill) -> bool:
            intervals = slice(run.first, run.last)
            spells = stuck(self.time_min[intervals], at_an_end[intervals], 0, lambda spell: spell.value)
            ran_c = (self._free_run_c(slice(run.first + first, run.first + last + 1)) for first, last, _ in spells)
            return any(np.abs(each - run.value).max() > telling_k for each in ran_c)

        return stuck(self.time_min, self.indoor_c, SHORTEST_MIN, is_dead)

    def _free_run_c(self, intervals: slice) -> Array:
        """The room at the end of each, under the metered power."""
        u, start_c = np.nan_to_num(self.metered_u[intervals]), self.states_c[intervals.start]
        return track(Affine(self.step.matrix[intervals]), start_c, np.zeros(len(u)), u, u).states_c[:, 0]
