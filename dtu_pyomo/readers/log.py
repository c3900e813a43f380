"""A building's log of temperatures and power, as readings in order of time."""

from dataclasses import dataclass, replace
from datetime import tzinfo
from pathlib import Path

import numpy as np
import pandas as pd

from dtu_pyomo.config.site import LogReading
from dtu_pyomo.core.arrays import Array
from dtu_pyomo.core.dates import parse_zone, zone_name
from dtu_pyomo.core.errors import InputError, quoted
from dtu_pyomo.core.notes import Notes
from dtu_pyomo.readers.log_columns import Channel, find_channels
from dtu_pyomo.readers.log_values import Converter
from dtu_pyomo.tables.formats.raw import MAX_ROWS
from dtu_pyomo.tables.frames import table_of, zone_in
from dtu_pyomo.tables.hints import Hints
from dtu_pyomo.tables.selection import entity_column, selected, ways_to_choose
from dtu_pyomo.tables.table import Table, read_table
from dtu_pyomo.tables.times.layouts import read_timeline
from dtu_pyomo.tables.times.timeline import Timeline, warn_of

_STEPS_S = (300, 600, 900)
"""A history of changes is laid on rows this far apart: the longest that its thermometer keeps up with."""
_LATE_S = 20
"""A change that is recorded this soon after a row's time belongs to that row."""
_KNOWN_SHARE = 0.8
"""A row needs an entity to have been available for this much of its time."""


@dataclass(frozen=True)
class Readings:
    """A log's rows in order of time, with NaN for what is missing.

    The indoor temperature is that at the row's time. The other inputs hold from the row's time to the next.
    """

    time_s: Array
    """Seconds since 1970 in UTC if `dated`, or else elapsed seconds as written."""
    dated: bool
    indoor_c: Array
    outdoor_c: Array
    plant_kw: Array
    """The column of power or of heat."""
    irradiance_w_per_m2: Array
    appliances_kw: Array
    zone: tzinfo | None
    """The site's clock. None where times are taken as written, as if in UTC."""
    reading: LogReading
    """The options as they were resolved, with which a later log is read alike."""
    unit_assumed: bool
    """Whether nothing showed the unit of the plant's column."""
    reported_s: Array
    """When each row's indoor reading was written. In a history of changes, that may be long before the row."""

    def part(self, rows: Array) -> "Readings":
        columns = ("time_s", "indoor_c", "outdoor_c", "plant_kw", "irradiance_w_per_m2", "appliances_kw")
        return replace(self, **{name: getattr(self, name)[rows] for name in (*columns, "reported_s")})


def read_readings(
    source: Path | pd.DataFrame | Table, reading: LogReading, hints: Hints, notes: Notes, *, live: bool = False
) -> Readings:
    """A `live` log is still being written, and a plant waits on it: its bad rows and cells are passed over."""
    hints = replace(
        hints,
        timezone=reading.timezone or hints.timezone,
        date_order=reading.date_order or hints.date_order,
        stamps=reading.stamps or hints.stamps,
        where=reading.where or hints.where,
        running_total=hints.running_total if reading.running_total is None else reading.running_total,
        infer_stamps=not live,
        own_records=True,
        site_timezone=True,
    )
    table = read_table(source) if isinstance(source, Path) else source
    table = selected(table_of(table) if isinstance(table, pd.DataFrame) else table, hints)
    channels = find_channels(table, reading, hints, notes, live=live)
    timeline = read_timeline(table, hints)
    converter = Converter(reading, hints, notes, live)
    if entity_column(table) is None:
        time_s, values = _from_columns(table, timeline, channels, converter)
    else:
        time_s, values = _from_changes(table, timeline, channels, converter)
    table.note(notes, f"{len(time_s):,} rows", *converter.how, timeline.how)
    if entity_column(table) is None and (timeline.warning or timeline.skipped):
        warn_of(timeline, table, table.numbers(channels["indoor"].column), hints, notes)

    zone = parse_zone(hints.timezone) if hints.timezone else timeline.zone
    if isinstance(source, pd.DataFrame) and not hints.timezone:
        zone = zone_in(source) or zone
    resolved = {role: channel.name for role, channel in channels.items()} | {
        "unit": converter.plant_unit,
        "temperature_unit": converter.temperature_unit,
        "timezone": hints.timezone or (zone and zone_name(zone)),
        "date_order": timeline.date_order,
        "stamps": "end" if timeline.start_s is None else "start",
        "running_total": bool(hints.running_total),
        "where": hints.where and dict(hints.where),
    }
    missing = np.full(len(time_s), np.nan)
    return Readings(
        time_s,
        timeline.dated,
        values["indoor"],
        values.get("outdoor", missing),
        values.get("heat", values.get("power", missing)),
        values.get("solar", missing),
        values.get("appliances", missing),
        zone,
        LogReading().model_copy(update=resolved),
        converter.unit_assumed,
        values.get("reported", time_s),
    )


def _from_columns(
    table: Table, timeline: Timeline, channels: dict[str, Channel], converter: Converter
) -> tuple[Array, dict[str, Array]]:
    numbers = np.array([channel.numbers(lenient=converter.live) for channel in channels.values()])
    rows = _in_order(table, timeline, numbers, channels, converter)
    time_s, ends = timeline.times_s[rows], timeline.start_s is None
    return time_s, {
        role: converter.converted(role, channel, rows, time_s, values[rows], ends=ends)
        for (role, channel), values in zip(channels.items(), numbers, strict=True)
    }


def _in_order(
    table: Table, timeline: Timeline, numbers: Array, channels: dict[str, Channel], converter: Converter
) -> Array:
    """The rows that have a time, earliest first, each once."""
    time_s, blank = timeline.times_s, np.asarray(np.isnan(numbers).all(axis=0))
    _check_times(table, timeline, ~blank, converter.live)
    rows = np.flatnonzero(~np.isnan(time_s) & ~blank)
    if not rows.size:
        rows = np.flatnonzero(~np.isnan(time_s))
    rows = rows[np.argsort(time_s[rows], kind="stable")]
    repeats = np.flatnonzero(np.diff(time_s[rows]) == 0)
    for first, again in zip(rows[repeats].tolist(), rows[repeats + 1].tolist(), strict=True):
        # A row that adds to the one before, as when the indoor reading was written first, is no conflict.
        conflict = np.any(np.abs(numbers[:, first] - numbers[:, again]) > 0)
        numbers[:, again] = np.where(np.isnan(numbers[:, again]), numbers[:, first], numbers[:, again])
        if not conflict:
            continue
        read = {channel.column for channel in channels.values()}
        remedy = ways_to_choose(table, [first, again], read, converter.hints)
        if not converter.live or (remedy and 4 * len(repeats) > len(rows)):
            remedy = remedy or f"keep one, or if the clocks went back, set {converter.hints.option('timezone')}"
            raise table.error(again, f"has the time of line {table.lines[first]}, with other values; {remedy}")
    return np.delete(rows, repeats)


def _check_times(table: Table, timeline: Timeline, needed: Array, live: bool) -> None:
    unreadable = [row for row, problem in timeline.problems.items() if "clocks" not in problem and needed[row]]
    if unreadable and not live:
        raise table.error(unreadable[0], timeline.problems[unreadable[0]])
    if np.isnan(timeline.times_s).all():
        raise table.error(0, timeline.problems.get(0, "has no time; add one"))


def _from_changes(
    table: Table, timeline: Timeline, channels: dict[str, Channel], converter: Converter
) -> tuple[Array, dict[str, Array]]:
    """Each entity changes at its own times. All are laid on regular rows, with a last one at the latest change."""
    _check_times(table, timeline, np.ones(len(table.lines), bool), converter.live)
    changes = {}
    for role, channel in channels.items():
        own_s = np.round(timeline.times_s[channel.rows])
        rows = np.argsort(own_s, kind="stable")[: np.count_nonzero(~np.isnan(own_s))]
        rows = rows[np.diff(own_s[rows], append=np.inf) > 0]
        values = channel.numbers(lenient=converter.live)[rows]
        changes[role] = own_s[rows], converter.converted(role, channel, rows, own_s[rows], values, ends=False)
    indoor_s, indoor_c = changes.pop("indoor")
    if not indoor_s.size:
        raise InputError(f"{table.path}: no row of {quoted(channels['indoor'].name)} has a time; add them.")
    last_s = max([indoor_s[-1], *(own_s[-1] for own_s, _ in changes.values() if own_s.size)])
    time_s = _regular_s(table, indoor_s, last_s)
    laid = {role: _means(own_s, values, time_s) for role, (own_s, values) in changes.items()}
    latest = np.searchsorted(indoor_s, time_s + _LATE_S, side="right") - 1
    return time_s, laid | {"indoor": indoor_c[latest], "reported": indoor_s[latest]}


def _means(changed_s: Array, values: Array, time_s: Array) -> Array:
    """From each row to the next, of values that hold until they change. The last row has the last value."""
    if not values.size:
        return np.full(time_s.size, np.nan)
    edges_s, known = np.append(changed_s, time_s[-1] + _LATE_S) - time_s[0], ~np.isnan(values)
    rows_s = time_s - time_s[0]
    total, known_s = (
        np.diff(np.interp(rows_s, edges_s, np.append(0, np.cumsum(each * np.diff(edges_s)))))
        for each in (np.where(known, values, 0), known)
    )
    return np.append(total / np.where(known_s > _KNOWN_SHARE * np.diff(rows_s), known_s, np.nan), values[-1])


def _regular_s(table: Table, indoor_s: Array, last_s: float) -> Array:
    usual_s = np.median(np.diff(indoor_s)) if indoor_s.size > 1 else 0
    step_s = max((step for step in _STEPS_S if step <= usual_s + _LATE_S), default=_STEPS_S[0])
    first_s = np.ceil((indoor_s[0] - _LATE_S) / step_s) * step_s
    if (last_s - first_s) / step_s > MAX_ROWS:
        raise InputError(f"{table.path}: spans over {MAX_ROWS:,} steps; check its dates, or use a shorter file.")
    return np.append(np.arange(first_s, last_s - 2 * _LATE_S, step_s), round(last_s))
