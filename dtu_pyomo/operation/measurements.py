"""The part of a site's log that `control` goes by, and why not if its last reading cannot be acted on."""

import os
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd

from dtu_pyomo.config.schema import Config
from dtu_pyomo.core.arrays import Array
from dtu_pyomo.core.errors import InputError, quoted
from dtu_pyomo.core.grid import TINY_MIN, Grid
from dtu_pyomo.core.notes import Notes
from dtu_pyomo.core.plausibility import dropouts, spikes
from dtu_pyomo.fitting.history import believed
from dtu_pyomo.operation.control_step import Measurements
from dtu_pyomo.readers.log import Readings, read_readings
from dtu_pyomo.scenario.history import as_run, is_plausible, max_age_min, reading_of, usual_c
from dtu_pyomo.tables.hints import Hints
from dtu_pyomo.tables.names import matching
from dtu_pyomo.tables.table import Table

Log: TypeAlias = str | os.PathLike[str] | pd.DataFrame | Table

_LEADING_READINGS = 3


def read_measurements(
    config: Config, log: Log | None, now_min: float | None, notes: Notes
) -> tuple[Measurements, str | None]:
    """The log up to its last indoor reading by now, and a warning if that reading cannot be acted on."""
    try:
        name = "The log" if isinstance(log, pd.DataFrame | Table) else str(log)
        return measurements_in(read_live(config, log, notes), config, now_min, name, notes)
    except InputError as error:
        if now_min is None:
            raise
        return no_reading(config, error)


def read_live(config: Config, log: Log | None, notes: Notes) -> Readings:
    """Only the room and the plant, since `control` goes by the forecast's weather. A member may have no log."""
    if log is None:
        raise InputError(f"The log has no row for {quoted(config.name)}; check its `member` column.")
    needed = reading_of(config).model_copy(update=dict.fromkeys(("outdoor", "solar", "appliances")))
    if isinstance(log, Table) and needed.where:  # a member's rows are chosen already, and that column is gone
        left = {column: value for column, value in needed.where.items() if matching(column, log.names)}
        needed = needed.model_copy(update={"where": left or None})
    source = log if isinstance(log, pd.DataFrame | Table) else Path(log)
    return read_readings(source, needed, Hints(grid=config.horizon.grid), notes, live=True)


def no_reading(config: Config, cause: InputError) -> tuple[Measurements, str]:
    nothing = np.empty(0)
    return Measurements(
        nothing, nothing, nothing, reading_of(config)
    ), f"There is no reading ({str(cause).rstrip('.')})"


def minutes_of(readings: Readings, grid: Grid, name: str) -> Array:
    """The rows' times, from the horizon's start."""
    if readings.dated and grid.start_s is None:
        raise InputError(f"{name}: has dates, but the plan has none; count its times in minutes, headed time_min.")
    return grid.minutes(readings.time_s) if readings.dated else readings.time_s / 60


def measurements_in(
    readings: Readings, config: Config, now_min: float | None, name: str, notes: Notes
) -> tuple[Measurements, str | None]:
    """The same for a log that has been read."""
    grid = config.horizon.grid
    time_min = minutes_of(readings, grid, name)
    # A logger's clock may run a little ahead of the caller's.
    latest_min = np.inf if now_min is None else now_min + min(1, grid.step_min / 2)
    measured = np.flatnonzero(~np.isnan(readings.indoor_c) & (time_min <= latest_min))
    if not measured.size:
        raise InputError(
            f"{name}: has no indoor reading{'' if now_min is None else ' yet'}; check its sensor and column."
        )
    last = measured[-1]
    now_c = readings.indoor_c[last]
    reported_min = time_min[last] - (readings.time_s[last] - readings.reported_s[last]) / 60
    age_min = (time_min[last] if now_min is None else now_min) - reported_min
    fault = _fault(time_min[measured], readings.indoor_c[measured], age_min, config)

    # What came before the horizon is in the plan already, but for the readings that lead into it.
    first = max(int(np.count_nonzero(time_min[measured] < 0)) - _LEADING_READINGS, 0)
    rows = np.arange(measured[first], last + 1)
    readings = readings.part(rows)
    if not fault:
        readings = as_run(readings, config, Path(name).name, notes)
        readings, is_stuck = believed(config, readings, time_min[rows], Path(name).name, notes)
        fault = "stuck" if is_stuck else None
    warning = fault and f"The last indoor reading, {now_c:g} °C at {grid.label(reported_min)}, is {fault}"
    indoor_c = np.r_[readings.indoor_c[:-1], now_c]
    *_, setpoint_c = np.nan, *readings.setpoint_c[~np.isnan(readings.setpoint_c)]
    return Measurements(time_min[rows], indoor_c, readings.plant_kw, readings.reading, setpoint_c), warning


def _fault(time_min: Array, indoor_c: Array, age_min: float, config: Config) -> str | None:
    """What is wrong with the last of these readings, in a word."""
    if age_min > max_age_min(config) + TINY_MIN:
        return "stale"
    sound = is_plausible(indoor_c, config)
    for lost in dropouts(time_min, indoor_c, usual_c(config)):
        sound[lost.rows] = False
    return "implausible" if not sound[-1] or spikes(time_min[sound], indoor_c[sound])[-1] else None
