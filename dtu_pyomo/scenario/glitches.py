"""Readings that no building could give, such as a logger's error codes."""

from dataclasses import replace
from typing import Any

import numpy as np

from dtu_pyomo.core.arrays import Array
from dtu_pyomo.core.notes import Notes
from dtu_pyomo.readers.log import Readings

LEAP_K, _LEAP_MIN = 8, 30
"""No room, and no weather, moves this far in this long."""
_SOON_MIN = 60
_OVER_RATING, _UNDER_ZERO = 2, 0.1
"""As shares of the plant's rating, which may itself be only the highest reading of a mild week."""
_OVER_USUAL = 10


def spikes(time_min: Array, temperature_c: Array) -> Array:
    """A reading that leaps away from the one before and back to the one after; or, if it is the last, just leaps."""
    read, found = np.flatnonzero(~np.isnan(temperature_c)), np.zeros(len(time_min), bool)
    if len(read) < 2:
        return found
    change_k, apart_min = np.diff(temperature_c[read]), np.diff(time_min[read])
    leaps = (np.abs(change_k) > LEAP_K) & (apart_min <= _SOON_MIN)
    found[read[1:-1]] = leaps[:-1] & leaps[1:] & (change_k[:-1] * change_k[1:] < 0)
    found[read[-1]] = leaps[-1] and apart_min[-1] <= _LEAP_MIN and not found[read[-2]]
    return found


def beyond_rating(plant_kw: Array, rating_kw: Array | float) -> Array:
    return (plant_kw > _OVER_RATING * rating_kw) | (plant_kw < -_UNDER_ZERO * rating_kw)


def outliers(plant_kw: Array) -> Array:
    """Where no rating is known: a lone reading far above both its neighbours, and nearly all that the plant does."""
    size_kw = np.abs(np.nan_to_num(plant_kw))
    if not size_kw.any():
        return np.zeros(len(plant_kw), bool)
    around_kw = np.maximum(np.r_[0, size_kw[:-1]], np.r_[size_kw[1:], 0])
    return size_kw > _OVER_USUAL * np.maximum(around_kw, np.quantile(size_kw[size_kw > 0], 0.995, method="lower"))


def without_glitches(readings: Readings, name: str, notes: Notes, rating_kw: float | None = None) -> Readings:
    """With those readings blank, and a warning for each column that had any."""
    time_min, plant_kw = readings.time_s / 60, readings.plant_kw
    found = {
        "indoor_c": ("indoor", spikes(time_min, readings.indoor_c)),
        "outdoor_c": ("outdoor", spikes(time_min, readings.outdoor_c)),
        "plant_kw": ("plant", outliers(plant_kw) if rating_kw is None else beyond_rating(plant_kw, rating_kw)),
    }
    sound: dict[str, Any] = {}
    for column, (word, wrong) in found.items():
        if wrong.any():
            values = getattr(readings, column)
            count = f"{wrong.sum():,} {word} {'reading is' if wrong.sum() == 1 else 'readings are'}"
            notes.warnings.append(
                f"{name}: {count} implausible, and left out (the last: {values[wrong][-1]:g}); check the logger, and "
                "the column's unit."
            )
            sound[column] = np.where(wrong, np.nan, values)
    return replace(readings, **sound)
