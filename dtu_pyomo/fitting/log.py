"""A site's readings as a log to fit: whole rows, split wherever there is a long gap."""

from dataclasses import dataclass
from datetime import UTC, tzinfo
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import sparse

from dtu_pyomo.config.weekly import Weekly
from dtu_pyomo.core.arrays import Array, SparseMatrix
from dtu_pyomo.core.errors import InputError
from dtu_pyomo.core.grid import PERIOD_MIN, Grid
from dtu_pyomo.readers.log import Readings

LONG_GAP_ROWS = 4
LONG_GAP_MIN = 60
"""A gap is long if it is longer than both."""

_SHORTEST_STRETCH = 6
_UNMEASURED_MIN = 180
"""Between indoor readings further apart than this, the temperature is not known."""


@dataclass(frozen=True)
class Log:
    """A row's inputs hold until the next row. Only `indoor_c` has blanks, and never at a stretch's ends."""

    time_min: Array
    stretch: Array
    """Which unbroken stretch each row is in, counted from 0."""
    indoor_c: Array
    outdoor_c: Array
    plant_kw: Array
    """The plant's electricity, or its heat if the log has only that. It is positive in either mode."""
    irradiance_w_per_m2: Array
    appliances_kw: Array | None
    setpoint_c: Array
    start_s: float | None
    """Minute 0, in a dated log."""
    zone: tzinfo

    @classmethod
    def of(cls, readings: Readings, path: Path) -> "Log":
        time_min, reading = (readings.time_s - readings.time_s[0]) / 60, readings.reading
        sun = readings.irradiance_w_per_m2 if reading.solar else np.zeros(len(time_min))
        appliances_kw = readings.appliances_kw if reading.appliances else np.zeros(len(time_min))
        complete = ~np.isnan(readings.outdoor_c + readings.plant_kw + sun + appliances_kw)
        stretches = _stretches(time_min, readings.indoor_c, np.flatnonzero(complete))
        if not stretches:
            raise InputError(
                f"{path}: has no stretch of {_SHORTEST_STRETCH} rows with all its readings, so it is too short to fit; "
                "check the columns, or log a week or more."
            )
        rows = np.concatenate(stretches)
        return cls(
            time_min=time_min[rows],
            stretch=np.repeat(np.arange(len(stretches)), list(map(len, stretches))),
            indoor_c=readings.indoor_c[rows],
            outdoor_c=readings.outdoor_c[rows],
            plant_kw=readings.plant_kw[rows],
            irradiance_w_per_m2=sun[rows],
            appliances_kw=appliances_kw[rows] if reading.appliances else None,
            setpoint_c=readings.setpoint_c[rows],
            start_s=float(readings.time_s[0]) if readings.dated else None,
            zone=readings.zone or UTC,
        )

    @property
    def starts(self) -> Array:
        return np.diff(self.stretch, prepend=-1) > 0

    @property
    def measured(self) -> Array:
        return ~np.isnan(self.indoor_c)

    @property
    def duration_h(self) -> float:
        return float(self.lengths_min[~self.starts[1:]].sum()) / 60

    @property
    def lengths_min(self) -> Array:
        """Of the intervals between rows, of which there is one fewer."""
        return np.diff(self.time_min)

    @property
    def middles_min(self) -> Array:
        return self.time_min[:-1] + self.lengths_min / 2

    @property
    def filled_c(self) -> Array:
        return np.interp(self.time_min, self.time_min[self.measured], self.indoor_c[self.measured])

    @property
    def known(self) -> Array:
        """The intervals whose inputs and change of temperature the log shows."""
        read_min = self.time_min[self.measured]
        apart_min = np.diff(read_min)[np.cumsum(self.measured)[:-1] - 1]
        return ~self.starts[1:] & (apart_min <= max(_UNMEASURED_MIN, LONG_GAP_ROWS * np.median(self.lengths_min)))

    def half_hourly(self, intervals: Array) -> SparseMatrix:
        """The matrix that takes a value an interval to means over half hours, of the chosen intervals."""
        chosen = np.flatnonzero(intervals)
        _, half_hour = np.unique((self.time_min[chosen] + 1e-3) // PERIOD_MIN, return_inverse=True)
        shares = self.lengths_min[chosen] / np.bincount(half_hour, self.lengths_min[chosen])[half_hour]
        return sparse.csr_matrix((shares, (half_hour, chosen)), shape=(half_hour[-1] + 1, len(intervals)))

    def clock(self, minutes: Array) -> pd.DatetimeIndex:
        """The site's local time at these minutes of a dated log."""
        assert self.start_s is not None
        return pd.to_datetime(self.start_s + 60 * minutes, unit="s", utc=True).tz_convert(self.zone)

    def sampled(self, value: object) -> Array:
        """A number or a weekly pattern, in each interval."""
        if isinstance(value, Weekly):
            return value.step_function(Grid(self.time_min[-1], 1, self.zone, self.start_s)).on_steps(self.time_min)
        return np.full(len(self.time_min) - 1, value, dtype=float)


def _stretches(time_min: Array, indoor_c: Array, complete: Array) -> list[Array]:
    """The rows of each unbroken stretch. Over a short gap in the inputs, the last ones hold."""
    if len(complete) < _SHORTEST_STRETCH:
        return []
    long_min = max(LONG_GAP_ROWS * float(np.median(np.diff(time_min))), LONG_GAP_MIN) + 1e-6
    stretches = []
    for rows in np.split(complete, np.flatnonzero(np.diff(time_min[complete]) > long_min) + 1):
        measured = np.flatnonzero(~np.isnan(indoor_c[rows]))
        if len(measured) >= _SHORTEST_STRETCH:
            stretches.append(rows[measured[0] : measured[-1] + 1])
    return stretches
