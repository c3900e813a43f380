"""A site's bill over many days. Its peak is carried through each calendar month, and then starts afresh."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from dtu_pyomo.core.arrays import Array
from dtu_pyomo.core.grid import DAY_MIN, TINY_MIN
from dtu_pyomo.plant.meter import SiteMeter

_UNDATED_MONTH_MIN = 30 * DAY_MIN


@dataclass(frozen=True)
class MonthlyBill:
    """The meter's own `peak_so_far_kw` belongs to the month in which it starts. `plant_kw` has a power a step."""

    meter: SiteMeter

    def peak_so_far_kw(self, plant_kw: Array, minute: float) -> float:
        """For a plan that starts at this minute. A step whose power is unknown, NaN, counts as importing nothing."""
        month = self._months_at(np.array([minute]))[0]
        over = (self._months == month) & (self.meter.periods_min[1:] < minute + TINY_MIN)
        return float(self._peaks_kw(plant_kw)[over].max(initial=self.meter.peak_so_far_kw * (month == self._months[0])))

    def costs(self, plant_kw: Array) -> Array:
        """What the plant adds to the site's bill in each step. A rise in the peak is charged when it happens.

        Where the other loads later reach that peak by themselves, it is refunded then.
        """
        meter = self.meter
        added_kw = pd.Series(self._peaks_kw(plant_kw) - self._peaks_kw(0))
        rises_kw = added_kw.groupby(self._months).diff().fillna(added_kw)
        steps = (meter.periods_min[:-1] / meter.grid.step_min + TINY_MIN).astype(int)
        return meter.energy_cost(plant_kw) + meter.peak_price * np.bincount(steps, rises_kw, meter.grid.steps)

    def _peaks_kw(self, plant_kw: Array | float) -> Array:
        """The month's peak after each half hour."""
        imports_kw = self.meter.half_hourly_kw(plant_kw)
        imports_kw[0] = max(imports_kw[0], self.meter.peak_so_far_kw)
        return pd.Series(imports_kw).groupby(self._months).cummax().to_numpy()

    @cached_property
    def _months(self) -> Array:
        return self._months_at(self.meter.periods_min[:-1])

    def _months_at(self, minutes: Array) -> Array:
        grid = self.meter.grid
        if grid.start_s is None:
            return minutes // _UNDATED_MONTH_MIN
        times = pd.to_datetime(np.round(grid.start_s + 60 * minutes), unit="s", utc=True).tz_convert(grid.zone)
        return np.asarray(12 * times.year + times.month)
