"""A config's `history`: the part of the site's log that a plan may start from."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from dtu_pyomo.config.schema import Config
from dtu_pyomo.config.site import LogReading
from dtu_pyomo.config.varying import per_step
from dtu_pyomo.core.arrays import Array
from dtu_pyomo.core.errors import InputError
from dtu_pyomo.core.notes import Notes
from dtu_pyomo.core.plausibility import Standstill, dropouts
from dtu_pyomo.readers.log import Readings, read_readings
from dtu_pyomo.scenario.glitches import in_words, without_glitches, without_standstills
from dtu_pyomo.tables.hints import Hints
from dtu_pyomo.tables.table import Table

OLDEST_H = 48
KEPT_DAYS = 14
"""Enough for the slowest node to forget how it was started."""
IMPLAUSIBLE_K = 10
"""A room this far outside its limits is more likely a broken sensor, or another unit."""
_HIGHEST_COP = 6
_FRESH_STEPS = 2
_LONGEST_SILENCE_MIN = 720


def reading_of(config: Config) -> LogReading:
    """How the site's log is read: as `history` says, and otherwise as the building was fitted."""
    return reading_with(config.building.log, config.history)


def reading_with(when_fitted: LogReading | None, changes: LogReading | None) -> LogReading:
    fitted = dict(when_fitted or LogReading())
    given = {key: value for key, value in changes or () if key != "file" and value is not None}
    # What was found out about one column says nothing of another.
    if any(given[key] != fitted[key] for key in given.keys() & {"power", "heat"}):
        fitted |= dict.fromkeys(("power", "heat", "unit", "running_total", "running_kw"))
    if given.get("solar", fitted["solar"]) != fitted["solar"]:
        fitted["solar_unit"] = None
    if given.get("indoor", fitted["indoor"]) != fitted["indoor"]:
        fitted["temperature_unit"] = None
    return LogReading().model_copy(update=fitted | given)


def max_age_min(config: Config) -> float:
    """How old an indoor reading may be, and still stand for now."""
    return reading_of(config).max_age_min or _FRESH_STEPS * config.horizon.step_min


def read_history(config: Config, source: Path | pd.DataFrame | Table, notes: Notes) -> Readings:
    """The rows up to the last indoor reading at or before the horizon's start."""
    grid, name = config.horizon.grid, source if isinstance(source, Path) else "The log"
    if grid.start_s is None:
        raise InputError("a log can only be placed before a dated horizon; set horizon.start.")
    readings = read_readings(source, reading_of(config), Hints(grid=grid), notes, live=True)
    if not readings.dated:
        raise InputError(f"{name}: has no dates, so it cannot be placed before the horizon; add them.")
    readings = readings.part(np.flatnonzero(grid.minutes(readings.time_s) < 1e-3))
    if np.isnan(readings.indoor_c).all():
        raise InputError(f"{name}: has no indoor reading up to {grid.label(0)}; give an earlier log, or start later.")
    readings = _while_its_sensor_worked(readings, config, Path(name), notes)
    minutes, measured = grid.minutes(readings.time_s), np.flatnonzero(~np.isnan(readings.indoor_c))
    last, sound = measured[-1], is_plausible(readings.indoor_c, config)
    if minutes[last] < -60 * OLDEST_H:
        raise InputError(
            f"{name}: its last indoor reading before the horizon is at {grid.label(minutes[last])}, over {OLDEST_H} "
            "hours too early to start from; give a newer log, or check horizon.start."
        )
    if not sound[last]:
        raise InputError(
            f"{name}: its last indoor reading, {readings.indoor_c[last]:g} °C at {grid.label(minutes[last])}, is over "
            f"{IMPLAUSIBLE_K} K outside the limits; check the sensor, or set history.temperature_unit."
        )
    first = np.flatnonzero(sound & (minutes >= minutes[last] - 1440 * KEPT_DAYS))[0]
    rows = np.arange(first, last + 1)
    readings = replace(readings, indoor_c=np.where(sound, readings.indoor_c, np.nan)).part(rows)
    readings = as_run(readings, config, Path(name).name, notes)
    return readings.part(np.arange(np.flatnonzero(~np.isnan(readings.indoor_c))[-1] + 1))


def _while_its_sensor_worked(readings: Readings, config: Config, path: Path, notes: Notes) -> Readings:
    """Without the indoor readings of a sensor that has fallen silent, or been lost."""
    reported_s = readings.reported_s[~np.isnan(readings.indoor_c)]
    # A sensor that writes only changes is silent in a steady room, so it may be as silent as it has been before.
    before_min = min(np.diff(reported_s).max(initial=0) / 60, _LONGEST_SILENCE_MIN)
    silence_min = reading_of(config).max_age_min or max(max_age_min(config), before_min)
    if readings.time_s[-1] - reported_s[-1] > 60 * silence_min:
        readings = readings.part(np.arange(np.searchsorted(readings.time_s, reported_s[-1] - 1) + 1))
    lost = dropouts(readings.time_s / 60, readings.indoor_c, usual_c(config))
    last = np.flatnonzero(~np.isnan(readings.indoor_c))[-2:]
    if is_plausible(readings.indoor_c[last], config).tolist() == [True, False]:  # lost just now
        lost.append(Standstill(int(last[-1]), int(last[-1]), float(readings.indoor_c[last[-1]])))
    sound = without_standstills(readings, "indoor_c", lost, "as a lost sensor's does", path.name, notes)
    recent = config.horizon.grid.minutes(sound.time_s) >= -60 * OLDEST_H
    if recent.any() and lost and np.isnan(sound.indoor_c[recent]).all():
        raise InputError(
            f"{path}: {in_words(readings, 'indoor_c', lost)}, as a lost sensor's does, so nothing in the last "
            f"{OLDEST_H} hours shows how the plan starts; check the sensor."
        )
    return sound


def as_run(readings: Readings, config: Config, name: str, notes: Notes) -> Readings:
    """With the plant's readings positive, and none that this building could not have given."""
    building = config.building
    rating_kw = building.max_power_kw * (_HIGHEST_COP if readings.reading.heat else 1)
    return without_glitches(readings.with_positive_plant(), name, notes, rating_kw)


def is_plausible(indoor_c: Array, config: Config) -> Array:
    return is_near(indoor_c, *usual_c(config))


def is_near(indoor_c: Array, low_c: float, high_c: float) -> Array:
    """Whether a room that is kept between these two could read so."""
    return (indoor_c >= low_c - IMPLAUSIBLE_K) & (indoor_c <= high_c + IMPLAUSIBLE_K)


def usual_c(config: Config) -> tuple[float, float]:
    """The span of the limits, and of what the site's own thermostat holds."""
    held = [config.limits.min_c, config.limits.max_c, *([config.thermostat.setpoint_c] if config.thermostat else [])]
    held_c = np.concatenate([per_step(value, config.horizon.grid) for value in held])
    return float(held_c.min()), float(held_c.max())
