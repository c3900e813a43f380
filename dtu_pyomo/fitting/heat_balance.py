"""A network with gains by time of week, fitted to the heat that the measured temperature needed.

Under a thermostat the temperature hardly moves, so a free run says little, and what a bid needs is power. With a
mass's time constant fixed, its temperature is a filter of logged series, and the air's heat balance is linear in
all that is left. Each mass links to the air and to outdoors, and takes some sun.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy import sparse
from scipy.optimize import minimize, nnls

from dtu_pyomo.config.buildings import OUTDOOR
from dtu_pyomo.config.weekly import Weekly
from dtu_pyomo.core.arrays import Array
from dtu_pyomo.fitting.free_run import first_order
from dtu_pyomo.fitting.log import Log
from dtu_pyomo.fitting.model import Model, Parameter, network_of

LEAST_DATED_H = 72
"""A shorter log gets one constant gain."""

_DAYS = ("weekdays", "saturday", "sunday")
_MASSES = {1: {}, 2: {"mass": (0.3, 100.0)}, 3: {"contents": (0.4, 2.0), "mass": (5.0, 40.0)}}
"""By the number of nodes, each mass and the range of its time constant in hours."""
_SMOOTHING, _SMOOTHING_METERED, _DAYS_ALIKE = 0.2, 1.0, 0.1
"""Weights on the differences between neighbouring hours' gains, and days', where a half hour's error weighs 1."""
_WARM_UP_MIN = 720
_LEAST_INDOORS = 0.05
"""The least share of a mass's conductance that is to the air; at none, its capacity would be infinite."""
_STORAGE_H = 2
_FOLDS = 6
_WINDOWS, _HEAVIER = ((1, 1), (1, 2, 3, 2, 1), (1, 2, 3, 4, 5, 6, 5, 4, 3, 2, 1)), 1.04
"""Weights of half hours in a running mean; and how much more storage a longer one must find, to be used."""
_QUICKEST_AIR_H = 0.05
"""Beside a mass, a log may not show the air's own capacity at all. It is then given this time constant."""


@dataclass(frozen=True)
class _Solution:
    weights: Array
    """Of the columns of `_Balance.columns`."""
    gains_kw: Array
    misfit: float


def fit_balance(
    log: Log, rows: Array, mode: str, nodes: int, timezone: str | None, *, weekly: bool = True
) -> Model | None:
    """The best fit to the intervals that start in `rows`. None if there are too few, or a node holds no heat."""
    balance = _Balance(log, mode, weekly=weekly)
    fitted = log.known & rows[:-1] & (log.time_min[:-1] - log.time_min[0] >= min(_WARM_UP_MIN, 15 * log.duration_h))
    if np.count_nonzero(fitted) < 4 * _FOLDS:
        return None
    regression, lags_h = _clear_of_noise(balance, fitted, _MASSES[nodes])
    columns = balance.columns(list(lags_h.values()))
    solution = regression.solve(columns)
    figures = _figures(solution.weights, lags_h)
    if not all(value > 0 for name, value in figures.items() if name.endswith("capacity_kwh_per_k")):
        return None

    # The jackknife, on blocks of days, as neighbouring errors are much alike.
    fold = np.cumsum(fitted) * _FOLDS // (np.count_nonzero(fitted) + 1)
    folds = (_Regression(balance, fitted & (fold != i), regression.window) for i in range(_FOLDS))
    refits = [_figures(each.solve(columns).weights, lags_h) for each in folds]
    parameters = {
        name: Parameter(value, float(np.std([refit[name] for refit in refits]) * np.sqrt(_FOLDS - 1)))
        for name, value in figures.items()
    }
    heat_loss, storage, share = (parameters.pop(name) for name in ("heat_loss", "storage", "appliances.share"))
    usual_kw = regression.means(balance.appliances_kw)
    gains = balance.as_gains(solution.gains_kw + share.value * usual_kw, timezone)
    keys = {name: _keys_of(name, figures) for name in ("air", *lags_h)}
    keys["air"]["gains_kw"] = gains
    pairs = [("air", OUTDOOR), *(pair for name in lags_h for pair in (("air", name), (name, OUTDOOR)))]
    links = [(inner, outer, figures[f"{inner}-{outer}.conductance_kw_per_k"]) for inner, outer in pairs]
    if log.appliances_kw is not None:
        parameters["appliances.share"] = share
    return Model(
        network_of(mode, keys, [link for link in links if link[2] > 0]),
        {name: parameter for name, parameter in parameters.items() if parameter.value > 0},
        heat_loss,
        doubt=storage.error / storage.value,
        metered_kw=share.value * (balance.appliances_kw - usual_kw[balance.slots]),
        window=regression.window,
    )


class _Balance:
    """The air's heat balance in each of a log's intervals: heat = columns @ weights - gains[slot]."""

    def __init__(self, log: Log, mode: str, *, weekly: bool) -> None:
        self.log = log
        self.heat_kw = (1 if mode == "heating" else -1) * log.plant_kw[:-1]
        self.appliances_kw = np.zeros(len(self.heat_kw)) if log.appliances_kw is None else log.appliances_kw[:-1]
        self.weekly = weekly and log.start_s is not None and log.duration_h >= LEAST_DATED_H
        self.slots = np.zeros(len(self.heat_kw), int)
        if self.weekly:
            clock = log.clock()
            self.slots = (24 * np.maximum(clock.day_of_week - 4, 0) + clock.hour).to_numpy()
        filled_c = log.filled_c
        self._indoor_c, self._warming_k_per_h = (
            (filled_c[:-1] + filled_c[1:]) / 2,
            np.diff(filled_c) / log.lengths_min * 60,
        )

    def columns(self, lags_h: list[float]) -> Array:
        """Four for the air, and three for each mass, all with weights of 0 or more."""
        indoor_c, outdoor_c, sun = self._indoor_c, self.log.outdoor_c[:-1], self.log.irradiance_w_per_m2[:-1] / 1000
        columns = [self._warming_k_per_h, indoor_c - outdoor_c, -sun, -self.appliances_kw]
        for lag_h in lags_h:
            stored_k, lost_k = (indoor_c - self._lagged(values, lag_h) for values in (indoor_c, outdoor_c))
            columns += [stored_k, _LEAST_INDOORS * stored_k + (1 - _LEAST_INDOORS) * lost_k, -self._lagged(sun, lag_h)]
        return np.column_stack(columns)

    def penalty(self) -> Array:
        """Rows whose products with the gains should be small."""
        if not self.weekly:
            return np.zeros((1, 1))
        smoothing = _SMOOTHING if self.log.appliances_kw is None else _SMOOTHING_METERED
        hours, days = np.eye(24) - np.roll(np.eye(24), 1, axis=1), np.diff(np.eye(len(_DAYS)), axis=0)
        return np.vstack([smoothing * np.kron(np.eye(len(_DAYS)), hours), _DAYS_ALIKE * np.kron(days, np.eye(24))])

    def as_gains(self, gains_kw: Array, timezone: str | None) -> float | Weekly:
        rounded_kw = [float(f"{value:.4g}") for value in gains_kw]
        if not self.weekly:
            return rounded_kw[0]
        days = {day: {f"{hour:02}:00": rounded_kw[24 * i + hour] for hour in range(24)} for i, day in enumerate(_DAYS)}
        return Weekly(weekly=days, timezone=timezone)

    def _lagged(self, values: Array, lag_h: float) -> Array:
        """Each interval's mean of a first-order lag, which starts at the first day's mean."""
        lag_min, time_min = 60 * lag_h, self.log.time_min
        start = values[: max(np.searchsorted(time_min, time_min[0] + 1440), 1)].mean()
        ends = first_order(time_min, time_min == time_min[0], -1 / lag_min, np.append(values, 0) / lag_min, start)
        return values - lag_min * np.diff(ends) / self.log.lengths_min


class _Regression:
    """Least squares on running means of half hours. The gains are free, so they are eliminated once for any columns."""

    def __init__(self, balance: _Balance, intervals: Array, window: tuple[int, ...]) -> None:
        self.balance, self.window, self._penalty = balance, window, balance.penalty()
        count = len(balance.slots)
        one_hot = sparse.csr_matrix(
            (np.ones(count), (np.arange(count), balance.slots)), (count, self._penalty.shape[1])
        )
        self._averaging = balance.log.smoothed(intervals, window)
        self._in_slot = self._averaging @ one_hot
        self._smoother = np.linalg.pinv((self._in_slot.T @ self._in_slot).toarray() + self._penalty.T @ self._penalty)

    def means(self, values: Array) -> Array:
        """In each slot, smoothed."""
        return self._smoother @ (self._in_slot.T @ (self._averaging @ values))

    def solve(self, columns: Array) -> _Solution:
        table = self._averaging @ np.column_stack([columns, self.balance.heat_kw])
        means = self._smoother @ (self._in_slot.T @ table)
        triangle: Array = np.asarray(
            np.linalg.qr(np.vstack([table - self._in_slot @ means, self._penalty @ means]), mode="r")
        )
        weights, misfit = nnls(triangle[:, :-1], triangle[:, -1], maxiter=1000)
        return _Solution(weights, means[:, :-1] @ weights - means[:, -1], misfit)


def _clear_of_noise(
    balance: _Balance, intervals: Array, ranges_h: dict[str, tuple[float, float]]
) -> tuple[_Regression, dict[str, float]]:
    """A thermometer's noise makes a building look lighter than it is. Longer means are used while they mend that."""
    best, stored = None, 0.0
    for window in _WINDOWS:
        regression = _Regression(balance, intervals, window)
        lags_h = dict(zip(ranges_h, _best_lags_h(regression, list(ranges_h.values())), strict=True))
        columns = balance.columns(list(lags_h.values()))
        solution = regression.solve(columns)
        storage = _figures(solution.weights, lags_h)["storage"]
        if best and storage < _HEAVIER * stored:
            break
        best, stored = (regression, lags_h), storage
        missed_kw = balance.log.half_hourly(intervals) @ (
            columns @ solution.weights - solution.gains_kw[balance.slots] - balance.heat_kw
        )
        # A reading's noise is undone in the next half hour, whereas a model's own error lasts.
        if missed_kw[1:] @ missed_kw[:-1] >= 0:
            break
    assert best is not None
    return best


def _best_lags_h(regression: _Regression, ranges_h: list[tuple[float, float]]) -> list[float]:
    if not ranges_h:
        return []

    def misfit(logarithms: Array) -> float:
        return regression.solve(regression.balance.columns(np.exp(logarithms).tolist())).misfit

    bounds = np.log(ranges_h)
    starts = product(*(np.linspace(low, high, 8 // len(bounds) + 1)[1:-1] for low, high in bounds))
    options = {"xatol": 0.03, "fatol": np.inf, "maxfev": 40}
    best = minimize(
        misfit, min(map(np.array, starts), key=misfit), method="Nelder-Mead", bounds=bounds, options=options
    )
    return np.exp(best.x).tolist()


def _figures(weights: Array, lags_h: dict[str, float]) -> dict[str, float]:
    """The network that the weights stand for, with its heat loss and the heat that it stores within hours."""
    capacity, direct, aperture, share = weights[:4].tolist()
    figures = {
        "air.capacity_kwh_per_k": capacity,
        f"air-{OUTDOOR}.conductance_kw_per_k": direct,
        "air.solar_aperture_m2": aperture,
        "appliances.share": share,
        "heat_loss": direct,
        "storage": capacity,
    }
    for (name, lag_h), (stored, lost, sun) in zip(lags_h.items(), weights[4:].reshape(-1, 3).tolist(), strict=True):
        inner = stored + lost
        indoors = (stored + _LEAST_INDOORS * lost) / inner if inner else 1  # the air's share of its conductance
        figures |= {
            f"{name}.capacity_kwh_per_k": lag_h * inner / indoors,
            f"air-{name}.conductance_kw_per_k": inner,
            f"{name}-{OUTDOOR}.conductance_kw_per_k": inner * (1 - indoors) / indoors,
            f"{name}.solar_aperture_m2": sun / indoors,
        }
        figures["heat_loss"] += inner * (1 - indoors)
        figures["storage"] -= inner * indoors * lag_h * float(np.expm1(-_STORAGE_H / lag_h))
    if lags_h and figures["heat_loss"]:
        links = direct + sum(figures[f"air-{name}.conductance_kw_per_k"] for name in lags_h)
        figures["air.capacity_kwh_per_k"] = max(capacity, _QUICKEST_AIR_H * links)
    return figures


def _keys_of(node: str, figures: dict[str, float]) -> dict[str, float | Weekly]:
    return {key: figures[f"{node}.{key}"] for key in ("capacity_kwh_per_k", "solar_aperture_m2")}
