"""How much a log can show, before any model is fitted: the room's movement, and its thermometer's resolution."""

import numpy as np
from scipy.optimize import nnls

from dtu_pyomo.fitting.log import Log
from dtu_pyomo.fitting.resampling import ResampledLog
from dtu_pyomo.fitting.state_space import recurrence

_STEADY_SWING_K, _TELLING_SWING_K = 0.4, 1.0
"""A room that keeps within the first shows nothing of what the building stores. Beyond the second it is trusted."""
_COARSE_K = 0.45
"""A thermometer with steps larger than this is coarse. Half a degree Celsius and a whole Fahrenheit both are."""


def swing_k(log: Log) -> float:
    """The range of the hourly mean temperature, without its rarest extremes."""
    hour = np.unique(log.time_min[log.measured] // 60, return_inverse=True)[1]
    means_c = np.bincount(hour, log.indoor_c[log.measured]) / np.bincount(hour)
    return float(np.ptp(np.quantile(means_c, [0.02, 0.98])))


def movement_share(log: Log) -> float:
    """From 0 for a steady room to 1 for one that moves enough. One step of a coarse thermometer is not movement."""
    return float(
        np.interp(swing_k(log) - resolution_k(log) * is_coarse(log), [_STEADY_SWING_K, _TELLING_SWING_K], [0, 1])
    )


def resolution_k(log: Log) -> float:
    """The thermometer's step: the smallest change that it often shows. It is 0 if readings seldom repeat."""
    changes_k = np.abs(np.diff(log.indoor_c[log.measured]))
    moved = changes_k > 1e-6
    return float(np.quantile(changes_k[moved], 0.1)) if 0 < moved.mean() < 0.8 else 0.0


def is_coarse(log: Log) -> bool:
    """A room that jumps between exact set-points is not: a coarse thermometer's readings lie a whole step apart."""
    step_k, levels_c = resolution_k(log), np.unique(np.round(log.indoor_c[log.measured], 2))
    return _COARSE_K < step_k < 1.1 and bool(np.median(np.diff(levels_c)) > _COARSE_K)


def runs_steadily(log: Log) -> bool:
    """Whether the plant mostly keeps near one power, and drifts from it slowly, as a heat pump that never stops does.

    Such a log may be right and still show no link between power and temperature.
    """
    steps = ResampledLog.of(log)
    power_kw = steps.averaging(steps.known, 60) @ steps.plant_kw
    lower, middle, upper = np.quantile(power_kw, [0.25, 0.5, 0.75])
    # In values that are independent of each other, the median change is over half of this spread.
    return bool(upper - lower < middle / 2 and np.median(np.abs(np.diff(power_kw))) < (upper - lower) / 2)


def explained_share(log: Log, sign: int) -> float:
    """R² of the plant's hourly power on the temperatures and the sun, with each effect held to its physical sign.

    `sign` is 1 if the plant heats and -1 if it cools.
    """
    steps = ResampledLog.of(log)
    indoor_c, hourly = steps.indoor_c[1:], steps.averaging(steps.known, 60)
    columns = [np.diff(steps.indoor_c), indoor_c - steps.outdoor_c, -steps.irradiance_w_per_m2, -steps.appliances_kw]
    for decay in np.exp(-steps.step_min / np.array([120, 720])):
        lagged_c = recurrence(decay, np.r_[indoor_c[0], (1 - decay) * indoor_c[1:]])
        columns.append(indoor_c - lagged_c)
    table, power_kw = hourly @ (sign * np.column_stack(columns)), hourly @ steps.plant_kw
    power_kw = np.minimum(power_kw, np.quantile(power_kw, 0.98))
    misfit = nnls(table - table.mean(axis=0), power_kw - power_kw.mean(), maxiter=1000)[1]
    return float(1 - misfit**2 / (len(power_kw) * power_kw.var())) if power_kw.var() else 1.0
