"""A fitted model, whichever way it was found, and how well it predicts a log."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from dtu_pyomo.config.buildings import Link, Node, RcNetwork
from dtu_pyomo.config.site import Accuracy
from dtu_pyomo.config.weekly import Weekly
from dtu_pyomo.core.arrays import Array
from dtu_pyomo.fitting.log import Log
from dtu_pyomo.thermal.buildings import NetworkModel, series_of
from dtu_pyomo.thermal.linear import Affine, rates_of
from dtu_pyomo.thermal.observer import observe, settled_c, steps_over
from dtu_pyomo.thermal.tracking import Tracked, track

AHEAD_MIN = 360
_LASTING_MIN = 180
"""An error that matters to a bid lasts about as long as a block and its preparation."""
_STEP_AHEAD_MIN = 30
_MOST_THERMOSTAT_K = 0.3


class Parameter(NamedTuple):
    value: float
    error: float


@dataclass(frozen=True, eq=False)
class Model:
    """A network whose plant moves 1 kW at full power, so that its normalised power is heat in kW."""

    network: RcNetwork
    parameters: Mapping[str, Parameter]
    heat_loss_kw_per_k: Parameter
    doubt: float
    """The largest relative standard error of what a log must show."""
    free_run_c: Array | None = None
    """Every node at every row, where the fit chose the run's start itself."""
    metered_kw: Array | None = None
    """In each interval, the gain from metered appliances beyond their weekly mean."""
    window: tuple[int, ...] = (1,)
    """The weights of the running mean of half hours that the log's noise called for."""

    @property
    def nodes(self) -> int:
        return len(self.network.nodes)

    @property
    def is_weekly(self) -> bool:
        return isinstance(self.network.nodes["air"].gains_kw, Weekly)

    @cached_property
    def state(self) -> Array:
        """A in dx/dt = A x + ..., a minute."""
        still = series_of(
            self.network, {"outdoor_c": np.zeros(1), "irradiance_w_per_m2": np.zeros(1)}, lambda _: np.ones(1)
        )
        return rates_of(NetworkModel(self.network), [{name: values[0] for name, values in still.items()}]).state[0]

    @property
    def time_constants_h(self) -> list[float]:
        return sorted((1 / 60 / np.maximum(-np.linalg.eigvals(self.state).real, 1e-9)).tolist())


def network_of(mode: str, nodes: Mapping[str, Mapping[str, Any]], links: Sequence[tuple[str, str, float]]) -> RcNetwork:
    """Unchecked, since a search makes thousands. The first node is the air."""
    return RcNetwork.model_construct(
        model="rc_network",
        mode=mode,
        max_power_kw=1.0,
        cop=1.0,
        controlled="air",
        nodes={name: Node.model_construct(initial_temperature_c=0.0, **keys) for name, keys in nodes.items()},
        links=tuple(Link.model_construct(between=link[:2], conductance_kw_per_k=link[2]) for link in links),
    )


class Prediction:
    """A model run over a log in two ways: power from the measured temperature, and temperature from the power."""

    def __init__(self, model: Model, log: Log) -> None:
        self.model, self.log = model, log
        weather = {"outdoor_c": log.outdoor_c[:-1], "irradiance_w_per_m2": log.irradiance_w_per_m2[:-1]}
        series = series_of(model.network, weather, log.sampled)
        self._metered_kw = np.zeros(len(log.lengths_min)) if model.metered_kw is None else model.metered_kw
        series["air.gains_kw"] = series["air.gains_kw"] + self._metered_kw
        self._step: Affine = steps_over(NetworkModel(model.network), series, log.lengths_min)
        own_c = model.free_run_c
        self._start_c = settled_c(self._step, log.time_min, log.filled_c) if own_c is None else own_c[:, 0]

    @cached_property
    def _observed(self) -> Tracked:
        return observe(self._step, self._start_c, self.log.filled_c[1:])

    @property
    def heat_kw(self) -> Array:
        """In each interval, what the measured temperature implies."""
        return self._observed.u

    @property
    def tracked_c(self) -> Array:
        """The best guess of each node at each row."""
        return np.vstack([self._start_c, self._observed.states_c]).T

    @cached_property
    def free_run_c(self) -> Array:
        if self.model.free_run_c is not None:
            return self.model.free_run_c
        heat_kw = np.where(self.log.starts[1:], self.heat_kw, self.log.plant_kw[:-1])  # a gap's is not known
        return np.vstack([self._start_c, track(self._step, self._start_c, heat_kw, heat_kw, heat_kw).states_c]).T

    def rmse_k(self, rows: Array) -> float:
        return float(np.sqrt(np.mean((self.free_run_c[0] - self.log.indoor_c)[rows] ** 2)))

    def power_error(self, rows: Array, window: Sequence[int] = (1,)) -> float:
        """Half-hourly: the sum of absolute errors, over the sum of power."""
        log, intervals = self.log, self.log.known & _between(rows)[:-1]
        if not intervals.any():
            return math.inf
        averaging = log.smoothed(intervals, window)
        predicted_kw, metered_kw = averaging @ self.heat_kw, averaging @ log.plant_kw[:-1]
        # Where the plant was off throughout, its usual power is the only scale.
        scale_kw = max(np.abs(metered_kw).mean(), 0.1 * np.abs(log.plant_kw).mean())
        return float(np.abs(np.maximum(predicted_kw, 0) - metered_kw).mean() / scale_kw)

    def errors_ahead_k(self, rows: Array, ahead_min: float = AHEAD_MIN) -> Array:
        """The errors of forecasts that start from the tracked state at these rows, with the inputs known."""
        log = self.log
        later = np.minimum(np.searchsorted(log.time_min, log.time_min + ahead_min - 1e-6), len(log.time_min) - 1)
        spans_min = log.time_min[later] - log.time_min
        usable = rows & log.measured[later] & (log.stretch[later] == log.stretch) & (spans_min >= ahead_min - 1e-6)
        rates, shapes = (part.real for part in np.linalg.eig(self.model.state))
        # The model is linear, so a forecast is the free run plus the decay of the difference at its start.
        modes_k = np.exp(np.outer(rates, spans_min)) * np.linalg.solve(shapes, self.tracked_c - self.free_run_c)
        return (self.free_run_c[0, later] + shapes[0] @ modes_k - log.indoor_c[later])[usable]

    def accuracy(self, held_out: Array, timezone: str | None) -> Accuracy:
        """The lasting error in heat has its size from the held-out rows, and its course through the day from all."""
        log, side = self.log, 1 if self.model.network.mode == "heating" else -1
        # A plan knows only the appliances' weekly mean.
        missed_kw = np.where(log.known, self.heat_kw + side * self._metered_kw - log.plant_kw[:-1], 0)
        middles_min = log.time_min[:-1] + log.lengths_min / 2
        running = np.r_[0, np.cumsum(missed_kw * log.lengths_min)]
        ends = np.interp(middles_min + np.array([[-0.5], [0.5]]) * _LASTING_MIN, log.time_min, running)
        squares = ((ends[1] - ends[0]) / _LASTING_MIN) ** 2
        usual, tested = squares[log.known].mean(), squares[log.known & _between(held_out)[:-1]]
        optimism = max(tested.mean() / usual, 1) if tested.size and usual else 1
        gains_kw: float | Weekly = _rounded(math.sqrt(optimism * usual))
        if log.start_s is not None:
            hours = log.clock().hour.to_numpy() // 3 * 3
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
