"""A log without the readings that no building could give: a logger's error codes, and sensors that have died."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import UTC

import numpy as np

from dtu_pyomo.core.arrays import Array
from dtu_pyomo.core.dates import moment
from dtu_pyomo.core.grid import DAY_MIN
from dtu_pyomo.core.notes import Notes
from dtu_pyomo.core.plausibility import Standstill, dropouts, frozen, rows_in, spikes, stuck
from dtu_pyomo.readers.log import Readings

_OVER_RATING, _UNDER_ZERO = 2, 0.1
"""As shares of the plant's rating, which may itself be only the highest reading of a mild week."""
_OVER_USUAL = 10
_WORDS = {"indoor_c": "indoor", "outdoor_c": "outdoor", "plant_kw": "plant"}
_WORKING_SHARES = (0.1, 0.9)
"""Of the plant's highest reading. Off, on standby or flat out, it may truly draw one power for days."""
_HARD_WEATHER_K, _LEAST_DRIFT_K = 10, 0.5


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
    readings = _without_dead_sensors(readings, name, notes)
    time_min, plant_kw = readings.time_s / 60, readings.plant_kw
    found = {
        "indoor_c": spikes(time_min, readings.indoor_c),
        "outdoor_c": spikes(time_min, readings.outdoor_c),
        "plant_kw": outliers(plant_kw) if rating_kw is None else beyond_rating(plant_kw, rating_kw),
    }
    for column, wrong in found.items():
        if wrong.any():
            count = f"{wrong.sum():,} {_WORDS[column]} {'reading is' if wrong.sum() == 1 else 'readings are'}"
            notes.warnings.append(
                f"{name}: {count} implausible, and left out (the last: {getattr(readings, column)[wrong][-1]:g}); "
                "check the logger, and the column's unit."
            )
            readings = blanked(readings, column, wrong)
    return readings


def without_standstills(
    readings: Readings, column: str, found: list[Standstill], cause: str, name: str, notes: Notes
) -> Readings:
    """With those rows of the column blank, and a warning that gives the latest and its `cause`."""
    if not found:
        return readings
    notes.warnings.append(
        f"{name}: {in_words(readings, column, found)}, {cause}. Those readings are left out; check the "
        f"{'meter' if column == 'plant_kw' else 'sensor'}."
    )
    return blanked(readings, column, rows_in(found, len(readings.time_s)))


def in_words(readings: Readings, column: str, found: Sequence[Standstill]) -> str:
    def when(row: int) -> str:
        time_s = readings.time_s[row]
        return f"{moment(time_s, readings.zone or UTC):%Y-%m-%d %H:%M}" if readings.dated else f"minute {time_s / 60:g}"

    first, last, _ = found[-1]
    value = getattr(readings, column)[first]  # the standstill may have been found in another unit
    unit, more = "kW" if column == "plant_kw" else "°C", f" (the last of {len(found)} such spells)" * (len(found) > 1)
    return f"the {_WORDS[column]} reading stays at {value:.4g} {unit} from {when(first)} to {when(last)}{more}"


def blanked(readings: Readings, column: str, rows: Array) -> Readings:
    return replace(readings, **{column: np.where(rows, np.nan, getattr(readings, column))})  # type: ignore[arg-type]


def _without_dead_sensors(readings: Readings, name: str, notes: Notes) -> Readings:
    """Those that the log itself gives away, with no model of the building."""
    time_min, size_kw = readings.time_s / 60, np.abs(readings.plant_kw)
    least_kw, most_kw = np.fmax.reduce(size_kw, initial=0) * np.array(_WORKING_SHARES)
    for column in ("indoor_c", "outdoor_c"):
        lost = dropouts(time_min, getattr(readings, column))
        readings = without_standstills(readings, column, lost, "as a lost sensor's does", name, notes)
    unchanging = {
        "outdoor_c": frozen(time_min, readings.outdoor_c),
        "plant_kw": [run for run in frozen(time_min, readings.plant_kw) if least_kw < abs(run.value) < most_kw],
    }
    for column, found in unchanging.items():
        readings = without_standstills(readings, column, found, "though it is never that steady otherwise", name, notes)
    if steady := frozen(time_min, readings.indoor_c):  # a good thermostat can do that, so these readings stay
        notes.warnings.append(f"{name}: {in_words(readings, 'indoor_c', steady)}; check that the sensor still works.")
    unmetered = stuck(time_min, size_kw, 0.75 * DAY_MIN, lambda run: not run.value and _is_held(readings, run))
    return without_standstills(readings, "plant_kw", unmetered, "yet the room keeps its temperature", name, notes)


def _is_held(readings: Readings, run: Standstill) -> bool:
    """Whether the room stays as far from a cold outdoors as when the meter showed the plant heating it."""
    running = np.abs(readings.plant_kw) > 0
    above_k = readings.indoor_c - readings.outdoor_c
    running, during = running & ~np.isnan(above_k), rows_in([run], len(above_k)) & ~np.isnan(above_k)
    if not (running.any() and during.any()) or above_k[running].mean() < _HARD_WEATHER_K:
        return False
    last_day = during & (readings.time_s > readings.time_s[run.last] - 60 * DAY_MIN)
    as_warm = last_day.any() and readings.indoor_c[last_day].max() > readings.indoor_c[running].mean() - _LEAST_DRIFT_K
    rewarms = np.fmax.reduce(readings.indoor_c[during] - np.minimum.accumulate(readings.indoor_c[during])) > 1
    holds = readings.indoor_c[during].min() > readings.indoor_c[running].mean() - _LEAST_DRIFT_K
    return bool(as_warm and (rewarms or holds) and above_k[during].mean() > 0.9 * above_k[running].mean())
