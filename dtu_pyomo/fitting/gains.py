"""Internal gains by hour of the week, as a smooth profile through what the network leaves unexplained.

The smoothing is a difference penalty, chosen by cross-validation: Eilers and Marx, Statistical Science 11 (1996).
Outliers are weighed down by iteratively reweighted least squares: Holland and Welsch, Communications in Statistics,
Theory and Methods 6 (1977).
"""

from itertools import product

import numpy as np

from dtu_pyomo.config.weekly import Weekly
from dtu_pyomo.core.arrays import Array
from dtu_pyomo.core.grid import DAY_MIN, PERIOD_MIN
from dtu_pyomo.fitting.log import Log
from dtu_pyomo.fitting.resampling import ResampledLog

DAYS = ("weekdays", "saturday", "sunday")
SLOTS = 24 * len(DAYS)
"""A profile has one value for each hour of each kind of day."""
BETWEEN_HOURS = np.kron(np.eye(len(DAYS)), np.eye(24) - np.roll(np.eye(24), 1, axis=1))
BETWEEN_DAYS = np.kron(np.diff(np.eye(len(DAYS)), axis=0), np.eye(24))
"""Times a profile, these give its differences from hour to hour, and from one kind of day to the next."""

_LEAST_DATED_H = 72
_CONSTANT = 1e3
"""A penalty so heavy that the profile is flat."""
_PENALTIES = [(_CONSTANT, _CONSTANT), *product((10, 3, 1, 0.2), (4, 1, 0.2)), (0.05, 0.05)]
"""Weights on those two differences, where a half hour's error weighs 1. The smoothest come first."""
_CLEARLY_BETTER = 0.99
"""A rougher profile must bring the cross-validated error below this share of a smoother one's."""
_WORTH_A_PROFILE, _NO_OUTLIER = 0.005, 0.05
"""Shares of the plant's mean heat: the least by which a profile must beat a constant, and an error that is ordinary."""
_FOLDS, _REWEIGHTINGS = 5, 3


def shows_the_week(log: Log) -> bool:
    """Whether the log is dated, and long enough for gains by time of week."""
    return log.start_s is not None and log.duration_h >= _LEAST_DATED_H


def slots_at(log: Log, minutes: Array) -> Array:
    """The profile's slot at each time. A log that does not show the week uses one slot throughout."""
    if not shows_the_week(log):
        return np.zeros(len(minutes), int)
    clock = log.clock(minutes)
    return (24 * np.maximum(clock.day_of_week - 4, 0) + clock.hour).to_numpy()


def mean_profile(steps: ResampledLog, slots: Array, chosen: Array, values: Array) -> Array:
    """The mean of the chosen values in each slot, lightly smoothed."""
    return _smoothed(slots, chosen * steps.step_min / PERIOD_MIN, values, _PENALTIES[-1])


def robust_profile(steps: ResampledLog, slots: Array, chosen: Array, values: Array, mean_heat_kw: float) -> Array:
    """The usual value in each slot, with the smoothing that best predicts days that are left out."""
    weights = chosen * steps.step_min / PERIOD_MIN
    hours = steps.averaging(chosen, 60)
    fold = (steps.middles_min // DAY_MIN).astype(int) % _FOLDS

    def cross_validated_error(penalties: tuple[float, float]) -> float:
        profiles = np.array([_smoothed(slots, weights * (fold != i), values, penalties) for i in range(_FOLDS)])
        return float(np.abs(hours @ (values - profiles[fold, slots])).mean())

    best, least = _PENALTIES[0], cross_validated_error(_PENALTIES[0]) - _WORTH_A_PROFILE * mean_heat_kw
    for penalties in _PENALTIES[1:] if slots.any() else ():
        if (error := cross_validated_error(penalties)) < _CLEARLY_BETTER * least:
            best, least = penalties, error

    profile = _smoothed(slots, weights, values, best)
    for _ in range(_REWEIGHTINGS):
        # Huber's weights, on hours so that a plant's own cycling is not taken for outliers.
        sizes = np.abs(hours @ (values - profile[slots])) + 1e-12
        huber = (hours > 0).T @ np.minimum(max(np.median(sizes), _NO_OUTLIER * mean_heat_kw) / sizes, 1)
        profile = _smoothed(slots, weights * huber, values, best)
    return np.full(SLOTS, profile.mean()) if best == _PENALTIES[0] else profile


def as_gains(profile_kw: Array, timezone: str | None) -> float | Weekly:
    """The profile as a node's `gains_kw`."""
    rounded_kw = [float(f"{value:.4g}") for value in profile_kw]
    if len(set(rounded_kw)) == 1:
        return rounded_kw[0]
    days = {day: {f"{hour:02}:00": rounded_kw[24 * i + hour] for hour in range(24)} for i, day in enumerate(DAYS)}
    return Weekly(weekly=days, timezone=timezone)


_ROUGHNESS = BETWEEN_HOURS.T @ BETWEEN_HOURS, BETWEEN_DAYS.T @ BETWEEN_DAYS


def _smoothed(slots: Array, weights: Array, values: Array, penalties: tuple[float, float]) -> Array:
    normal = np.diag(np.bincount(slots, weights, SLOTS) + 1e-9)
    normal += penalties[0] ** 2 * _ROUGHNESS[0] + penalties[1] ** 2 * _ROUGHNESS[1]
    return np.linalg.solve(normal, np.bincount(slots, weights * values, SLOTS))
