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
from dtu_pyomo.readers.log import Readings, read_readings
from dtu_pyomo.scenario.glitches import without_glitches
from dtu_pyomo.tables.hints import Hints

OLDEST_H = 48
KEPT_DAYS = 14
"""Enough for the slowest node to forget how it was started."""
IMPLAUSIBLE_K = 10
"""A room this far outside its limits is more likely a broken sensor, or another unit."""
_HIGHEST_COP = 6


def reading_of(config: Config) -> LogReading:
    """How the site's log is read: as `history` says, and otherwise as the building was fitted."""
    fitted = dict(config.building.log or LogReading())
    given = {key: value for key, value in config.history or () if key != "file" and value is not None}
    # What was found out about one column says nothing of another.
    if any(given[key] != fitted[key] for key in given.keys() & {"power", "heat"}):
        fitted |= dict.fromkeys(("power", "heat", "unit", "running_total"))
    if given.get("indoor", fitted["indoor"]) != fitted["indoor"]:
        fitted["temperature_unit"] = None
    return LogReading().model_copy(update=fitted | given)


def read_history(config: Config, source: Path | pd.DataFrame, notes: Notes) -> Readings:
    """The rows up to the last indoor reading at or before the horizon's start."""
    grid, name = config.horizon.grid, source if isinstance(source, Path) else "The log"
    if grid.start_s is None:
        raise InputError("a log can only be placed before a dated horizon; set horizon.start.")
    readings = read_readings(source, reading_of(config), Hints(grid=grid), notes, live=True)
    if not readings.dated:
        raise InputError(f"{name}: has no dates, so it cannot be placed before the horizon; add them.")
    minutes = grid.minutes(readings.time_s)
    measured = np.flatnonzero((minutes < 1e-3) & ~np.isnan(readings.indoor_c))
    if not measured.size:
        raise InputError(f"{name}: has no indoor reading up to {grid.label(0)}; give an earlier log, or start later.")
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


def as_run(readings: Readings, config: Config, name: str, notes: Notes) -> Readings:
    """With the plant's readings positive, and none that this building could not have given."""
    building, plant_kw = config.building, readings.plant_kw
    if building.mode == "cooling" and not (plant_kw > 0).any():  # some logs count heat removed as negative
        readings = replace(readings, plant_kw=np.abs(plant_kw))
    rating_kw = building.max_power_kw * (_HIGHEST_COP if readings.reading.heat else 1)
    return without_glitches(readings, name, notes, rating_kw)


def is_plausible(indoor_c: Array, config: Config) -> Array:
    """Near the limits, or near what the site's own thermostat holds."""
    held = [config.limits.min_c, config.limits.max_c, *([config.thermostat.setpoint_c] if config.thermostat else [])]
    usual_c = np.concatenate([per_step(value, config.horizon.grid) for value in held])
    return (indoor_c >= usual_c.min() - IMPLAUSIBLE_K) & (indoor_c <= usual_c.max() + IMPLAUSIBLE_K)
