"""Model validation: how well a fitted model predicts a log, and the `accuracy` that follows from that."""

import math
from functools import cached_property

import numpy as np

from dtu_pyomo.config.site import Accuracy
from dtu_pyomo.config.weekly import Weekly
from dtu_pyomo.core.arrays import Array
from dtu_pyomo.fitting.log import Log
from dtu_pyomo.fitting.model import FittedModel
from dtu_pyomo.fitting.state_space import STORAGE_MIN
from dtu_pyomo.thermal.buildings import NetworkModel, series_of
from dtu_pyomo.thermal.linear import Affine
from dtu_pyomo.thermal.observer import observe, settled_c, steps_over
from dtu_pyomo.thermal.tracking import Tracked, track

AHEAD_MIN = 360
_STEP_AHEAD_MIN = 30
_MOST_THERMOSTAT_K = 0.3


class Prediction:
    """A model run over a log in two ways: power from the measured temperature, and temperature from the power."""

    def __init__(self, model: FittedModel, log: Log) -> None:
        self.model, self.log = model, log
        weather = {"outdoor_c": log.outdoor_c[:-1], "irradiance_w_per_m2": log.irradiance_w_per_m2[:-1]}
        series = series_of(model.network, weather, log.sampled)
        self._appliance_gain_kw = (
            np.zeros(len(log.lengths_min)) if model.appliance_gain_kw is None else model.appliance_gain_kw
        )
        series["air.gains_kw"] = series["air.gains_kw"] + self._appliance_gain_kw
        self.cop = series["cop"]
        self._step: Affine = steps_over(NetworkModel(model.network), series, log.lengths_min)
        own_c = model.free_run_c
        self._start_c = settled_c(self._step, log.time_min, log.filled_c) if own_c is None else own_c[:, 0]

    @cached_property
    def _observed(self) -> Tracked:
        return observe(self._step, self._start_c, self.log.filled_c[1:])

    @property
    def plant_kw(self) -> Array:
        """In each interval, what the plant's column should read, given the measured temperature."""
        return self._observed.u

    @property
    def tracked_c(self) -> Array:
        """The observer's estimate of each node at each row."""
        return np.vstack([self._start_c, self._observed.states_c]).T

    @cached_property
    def free_run_c(self) -> Array:
        if self.model.free_run_c is not None:
            return self.model.free_run_c
        plant_kw = np.where(self.log.starts[1:], self.plant_kw, self.log.plant_kw[:-1])  # unknown in a gap
        return np.vstack([self._start_c, track(self._step, self._start_c, plant_kw, plant_kw, plant_kw).states_c]).T

    def rmse_k(self, rows: Array) -> float:
        return float(np.sqrt(np.mean((self.free_run_c[0] - self.log.indoor_c)[rows] ** 2)))

    def power_error(self, rows: Array) -> float:
        """Half-hourly: the sum of absolute errors, over the sum of power."""
        log, intervals = self.log, self.log.known & _between(rows)[:-1]
        if not intervals.any():
            return math.inf
        averaging = log.half_hourly(intervals)
        predicted_kw, metered_kw = averaging @ self.plant_kw, averaging @ log.plant_kw[:-1]
        # Where the plant was off throughout, its usual power is the only scale.
        scale_kw = max(np.abs(metered_kw).mean(), 0.1 * np.abs(log.plant_kw).mean())
        return float(np.abs(np.maximum(predicted_kw, 0) - metered_kw).mean() / scale_kw)

    def errors_ahead_k(self, rows: Array, ahead_min: float = AHEAD_MIN) -> Array:
        """The errors of forecasts that start from the tracked state at these rows, with the inputs known."""
        log = self.log
        later = np.minimum(np.searchsorted(log.time_min, log.time_min + ahead_min - 1e-6), len(log.time_min) - 1)
        spans_min = log.time_min[later] - log.time_min
        usable = rows & log.measured[later] & (log.stretch[later] == log.stretch) & (spans_min >= ahead_min - 1e-6)
        rates, shapes, to_modes = self.model.system.modes
        # The model is linear, so a forecast is the free run plus the decay of the difference at its start.
        modes_k = np.exp(np.outer(rates, spans_min)) * (to_modes @ (self.tracked_c - self.free_run_c))
        return (self.free_run_c[0, later] + shapes[0] @ modes_k - log.indoor_c[later])[usable]

    def accuracy(self, held_out: Array, timezone: str | None) -> Accuracy:
        """The error in heat over three hours, by time of day. It is scaled up if the held-out rows show more."""
        log, side = self.log, 1 if self.model.network.mode == "heating" else -1
        # A plan knows only the appliances' weekly mean.
        missed_kw = np.where(
            log.known, self.cop * (self.plant_kw - log.plant_kw[:-1]) + side * self._appliance_gain_kw, 0
        )
        running = np.r_[0, np.cumsum(missed_kw * log.lengths_min)]
        ends = np.interp(log.middles_min + np.array([[-0.5], [0.5]]) * STORAGE_MIN, log.time_min, running)
        squares = ((ends[1] - ends[0]) / STORAGE_MIN) ** 2
        usual, tested = squares[log.known].mean(), squares[log.known & _between(held_out)[:-1]]
        optimism = max(tested.mean() / usual, 1) if tested.size and usual else 1
        gains_kw: float | Weekly = _rounded(math.sqrt(optimism * usual))
        if log.start_s is not None:
            hours = log.clock(log.middles_min).hour.to_numpy() // 3 * 3
            by_hour = {f"{hour:02}:00": squares[log.known & (hours == hour)] for hour in range(0, 24, 3)}
            if all(values.size for values in by_hour.values()):
                day = {clock: _rounded(math.sqrt(optimism * values.mean())) for clock, values in by_hour.items()}
                gains_kw = Weekly(weekly={"every_day": day}, timezone=timezone)
        strays_k = np.abs(self.errors_ahead_k(log.measured, _STEP_AHEAD_MIN))
        stray_k = min(float(np.quantile(strays_k, 0.95)), _MOST_THERMOSTAT_K) if strays_k.size else _MOST_THERMOSTAT_K
        return Accuracy(gains_kw=gains_kw, temperature_k=round(stray_k, 2))


def _between(rows: Array) -> Array:
    """Every row from the first of these to the last."""
    return (np.cumsum(rows) > 0) & (np.cumsum(rows[::-1])[::-1] > 0)


def _rounded(value: float) -> float:
    return float(f"{value:.3g}")
