"""A price, weather or other series from a file, as one value a step."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from dtu_pyomo.config.repeating import at_any_time
from dtu_pyomo.config.varying import Role, SeriesFile, over_horizon, per_step
from dtu_pyomo.config.weekly import Weekly
from dtu_pyomo.core.arrays import Array
from dtu_pyomo.core.dates import DAY_S
from dtu_pyomo.core.errors import InputError, quoted
from dtu_pyomo.core.grid import DAY_MIN, TINY_MIN, Grid, divides
from dtu_pyomo.core.notes import Notes
from dtu_pyomo.core.step_function import StepFunction
from dtu_pyomo.core.units import parse_unit
from dtu_pyomo.readers.columns import hints_of, read_column, table_with
from dtu_pyomo.readers.day_rows import find_slots, read_day_rows
from dtu_pyomo.readers.meter import read_meter
from dtu_pyomo.readers.series_units import check_plausible, series_unit
from dtu_pyomo.readers.site_series import narrowed
from dtu_pyomo.tables.hints import Hints
from dtu_pyomo.tables.intervals import Intervals, usual_spacing
from dtu_pyomo.tables.selection import entity_column
from dtu_pyomo.tables.table import Table
from dtu_pyomo.tables.times.layouts import read_timeline
from dtu_pyomo.tables.times.timeline import warn_of

DAYS_BEFORE = 2
"""As far back as a log may end."""


def read_series(
    given: SeriesFile,
    role: Role,
    grid: Grid,
    market_unit: str | None,
    notes: Notes,
    needed_min: Sequence[tuple[float, float]] = (),
    *,
    reply: list[Table] | None = None,
    first_by_min: float = 0,
) -> Array:
    """`given.add` and `given.fill` must already be read. Outside the spans of `needed_min`, a missing value is 0.

    A server's `reply` stands in for the file. A first value that starts by `first_by_min` holds back to minute 0.
    """
    values = _read(given, role, hints_of(given, grid), market_unit, notes, reply)
    if 0 < (first_min := np.fmin.reduce(values.start_min, initial=np.inf)) <= first_by_min:
        values = replace(values, start_min=np.where(values.start_min == first_min, 0, values.start_min))
        notes.files[-1] += f"; its first value, for {grid.label(first_min)}, holds back to the horizon's start"
    fill = None
    if given.fill is not None:
        fill = over_horizon(given.fill, grid)
    elif needed_min:
        fill = StepFunction(
            np.r_[-np.inf, np.ravel(needed_min), np.inf], np.r_[np.tile([0, np.nan], len(needed_min)), 0]
        )
    filled = values.complete(0, grid.duration_min, fill, remedy="set `fill` to a value for such times")
    own = values.step_function(0, grid.duration_min)
    _note_gaps(own, given, grid, values.table.path, notes)
    steps = (filled.on_steps(grid.edges_min, role.tightest) + per_step(given.add, grid, role.tightest)) * given.scale
    if given.fill is None and needed_min:  # no fee is due on a payment that does not exist
        has_any = StepFunction(own.edges_min, ~np.isnan(own.values)).on_steps(grid.edges_min, np.maximum)
        steps = np.where(has_any, steps, 0)
    return np.round(steps, 10) + 0.0


def _note_gaps(own: StepFunction, given: SeriesFile, grid: Grid, path: Path, notes: Notes) -> None:
    gaps = np.flatnonzero(np.isnan(own.values) & (np.diff(own.edges_min) > TINY_MIN))
    # A list of holidays has none on most days.
    if np.isnan(own.values).all() and not isinstance(given.fill, Weekly):
        notes.warn(path, f"it has no value in the horizon, so {notes.subject} is all filled in; check its dates.")
    elif gaps.size and given.fill is not None:
        hours = np.diff(own.edges_min)[gaps].sum() / 60
        first, last = grid.label(own.edges_min[gaps[0]]), grid.label(own.edges_min[gaps[-1] + 1])
        notes.files[-1] += f"; {round(hours, 2):g} h filled in by `fill`, between {first} and {last}"


def read_week(given: SeriesFile, role: Role, grid: Grid, reply: list[Table] | None = None) -> Weekly | None:
    """The week around a dated horizon. A day that the file lacks is like the nearest; None without any whole day."""
    if grid.start_s is None or not divides(grid.step_min, DAY_MIN) or not isinstance(given.add, float):
        return None
    week = Grid(grid.step_min, round(7 * DAY_MIN / grid.step_min), grid.zone, grid.start_s - DAYS_BEFORE * DAY_S)
    with suppress(InputError):  # what is ambiguous over a week may be clear on the horizon
        function = _read(given, role, hints_of(given, week), None, Notes(), reply).step_function(0, week.duration_min)
        steps = function.at(week.edges_min[:-1] + week.step_min / 2)
        days = pd.DataFrame(steps.reshape(7, -1))
        if given.fill is None:
            days = days.ffill().bfill()
        else:
            usual = at_any_time(given.fill, grid, week.edges_min - DAYS_BEFORE * DAY_MIN)
            days = days.fillna(pd.DataFrame(usual.reshape(7, -1)))
        if days.notna().all(axis=None):
            return Weekly.of_steps(week, (days.to_numpy().ravel() + given.add) * given.scale)
    return None


def _read(
    given: SeriesFile, role: Role, hints: Hints, market_unit: str | None, notes: Notes, reply: list[Table] | None
) -> Intervals:
    """In the config's unit."""
    source, given = narrowed(reply or Path(str(given.file)), given, notes.subject)
    weather = notes.subject.startswith("weather.")
    if reply:
        hints = replace(hints, is_reply=True, infer_stamps=not weather)
    table = table_with(source, given.column, role.quantity, hints)
    path = table.path
    slots = find_slots(table, given.column, hints) if role.quantity == "power" or not given.column else []
    if role.quantity == "power" and (given.running_total or slots):
        return read_meter(source, hints, notes, given.column, given.unit)
    if given.running_total:
        raise InputError(f"{path}: `register` is for a running total of energy, not a {role.quantity}; leave it out.")
    # Rows that lie over a pattern or a limit are exceptions to it, such as holidays.
    days = given.fill is not None and not weather and not (role.quantity == "price" and isinstance(given.fill, float))
    if role.quantity in ("temperature", "irradiance") and not (days or slots) and _is_daily(table, hints):
        raise InputError(f"{path}: has daily values, which are too coarse; use hourly values or finer.")
    if slots:
        written = read_day_rows(table, slots, hints)
    else:
        written = read_column(table, given.column, role.quantity, hints, weather=weather, days=days)
    table, timeline, column = written.table, written.timeline, int(written.columns[0])
    if table.holds_text(column) and np.isnan(written.values).all():
        raise table.error(0, f"{table.no_number(column, 0)}, or add a column of values")
    stated = parse_unit(given.unit or table.unit_of(column, role.quantity) or "")
    if role.quantity == "power" and stated and stated.quantity == "energy":
        return read_meter(source, hints, notes, given.column, given.unit)
    text, unit, assumed = series_unit(table, column, given.unit, role.quantity, market_unit, notes)
    values = written.values * unit.scale + unit.offset
    if unit.quantity == "irradiation":
        values = (
            values * 60 / np.where(written.end_min > written.start_min, written.end_min - written.start_min, np.nan)
        )
    if assumed:
        check_plausible(table, column, text, written.values * given.scale, role.quantity, notes)
    layout = "one day a row," if slots else f"column {quoted(table.name_of(column))}"
    table.note(notes, f"{layout} in {text}{' (assumed)' if assumed else ''}", timeline.how)
    warn_of(timeline, table, written.values, hints, notes)
    return replace(written, values=values)


def _is_daily(table: Table, hints: Hints) -> bool:
    if entity_column(table) is not None:
        return False
    timeline = read_timeline(table, hints)
    return timeline.dated and timeline.end_s is None and usual_spacing(timeline.times_s) >= DAY_S - 3600
