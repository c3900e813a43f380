"""The times of a table's rows, as elapsed seconds or as instants, and how stamps become them."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import UTC, tzinfo

import numpy as np

from dtu_pyomo.core.arrays import Array
from dtu_pyomo.core.dates import DAY_S, DateOrder, Stamp, is_day, parse_day, possible_orders, split_stamp, wall_s
from dtu_pyomo.core.errors import InputError, quoted
from dtu_pyomo.core.grid import Grid
from dtu_pyomo.core.notes import Notes
from dtu_pyomo.tables.hints import Hints
from dtu_pyomo.tables.table import Table
from dtu_pyomo.tables.times.wall_clock import (
    ends_s,
    exclusive_ends,
    iso_wall_s,
    runs_to_midnight,
    starts_s,
    with_closing_midnights,
)
from dtu_pyomo.tables.times.zone import Zone, abbreviated_offset_s, zone_of, zone_with_offsets


@dataclass(frozen=True)
class Timeline:
    """NaN marks a row whose time is unusable; `problems` says why. One of the two ends may be absent.

    For a table that repeats every day, the times go through its rows once for each day.
    """

    start_s: Array | None
    end_s: Array | None
    dated: bool
    how: str
    columns: frozenset[int] = frozenset()
    problems: dict[int, str] = field(default_factory=dict)
    warning: str | None = None
    zone: tzinfo | None = None
    """The clock that the times follow, if anything showed it."""
    date_order: DateOrder | None = None
    """If the dates are spelt so that it matters."""
    zone_assumed: bool = False
    skipped: tuple[int, ...] = ()
    """The times that do not exist, as the clocks go forward."""
    whole_days_of_ends: bool = False
    """Whether the times run from just after one midnight to another, or over days with 24:00 but no 00:00."""

    @property
    def times_s(self) -> Array:
        """The starts, or the ends if it has only those."""
        times_s = self.end_s if self.start_s is None else self.start_s
        assert times_s is not None
        return times_s

    def minutes(self, table: Table, grid: Grid) -> tuple[Array | None, Array | None]:
        if self.dated and grid.start_s is None:
            raise InputError(f"{table.path}: has dates, but the horizon has none; set horizon.start.")
        zero_s = grid.start_s if self.dated else 0
        start, end = (None if s is None else np.round((s - zero_s) / 60, 6) for s in (self.start_s, self.end_s))
        return start, end


def from_stamps(
    table: Table, starts: Sequence[str] | None, ends: Sequence[str] | None, hints: Hints, title: str = ""
) -> Timeline:
    """Rows with a date and time. An end that is only a clock time is the next such after the start."""
    leading = starts or ends or []
    order: DateOrder = "dmy"
    closed_days = False
    if iso := iso_wall_s(leading):
        wall, offset_s = iso
    else:
        stamps = [split_stamp(cell) for cell in leading]
        order = _date_order(table, {stamp.day for stamp in stamps}, hints)
        wall, offset_s = _wall_s(stamps, order)
        _settle_abbreviations(table, leading, stamps, offset_s, hints)
        clocks = {stamp.seconds for stamp in stamps}
        closed_days = DAY_S in clocks and 0 not in clocks and np.fmax.reduce(wall) - np.fmin.reduce(wall) >= DAY_S
    if not (starts and ends):
        wall = with_closing_midnights(wall)
    problems = {
        row: f"{quoted(leading[row])} is not a date and time; write it like 2026-06-15 23:00"
        for row in np.flatnonzero(np.isnan(wall)).tolist()
    }
    end = None
    if starts and ends:
        end_wall, end_offset_s = iso_wall_s(ends) or _wall_s(list(map(split_stamp, ends)), order, after=wall)
        end = exclusive_ends(wall, end_wall), end_offset_s
    timeline = zoned(table, (wall, offset_s), end, hints, title)
    timeline = replace(
        timeline, problems=timeline.problems | problems, whole_days_of_ends=closed_days or timeline.whole_days_of_ends
    )
    if re.match(r"\d\d?\W\d", leading[0]):
        spelling = "day first" if order == "dmy" else "month first"
        timeline = replace(timeline, how=f"{spelling}, {timeline.how}", date_order=order)
    return timeline if starts else replace(timeline, start_s=None, end_s=timeline.start_s)


def _wall_s(stamps: list[Stamp], order: DateOrder, after: Array | None = None) -> tuple[Array, Array]:
    days = {text: parse_day(text, order) for text in {stamp.day for stamp in stamps}}
    midnights = {text: wall_s(day) if day else np.nan for text, day in days.items()}
    seconds = np.array([stamp.seconds for stamp in stamps], dtype=float)
    wall = np.array([midnights[stamp.day] for stamp in stamps]) + np.nan_to_num(seconds)
    if after is not None:
        undated = np.array([not stamp.day for stamp in stamps])
        wall = np.where(undated, after + (seconds - after - 1) % DAY_S + 1, wall)
    return wall, np.array([stamp.offset_s for stamp in stamps], dtype=float)


def _settle_abbreviations(
    table: Table, cells: Sequence[str], stamps: list[Stamp], offset_s: Array, hints: Hints
) -> None:
    found: dict[str, float] = {}
    for row, stamp in enumerate(stamps):
        if stamp.offset_s is not None and math.isnan(stamp.offset_s) and is_day(stamp.day):
            ending = cells[row][-4:]
            if ending not in found:
                found[ending] = abbreviated_offset_s(table, row % len(table.lines), cells[row], hints)
            offset_s[row] = found[ending]


def _date_order(table: Table, days: set[str], hints: Hints) -> DateOrder:
    usual = hints.usual_order
    orders = [hints.date_order] if hints.date_order else possible_orders(days, are_scattered=usual is not None)
    if len(orders) > 1 and hints.own_records and hints.grid and hints.grid.start_s is not None:
        horizon = {hints.grid.moment(minute).date() for minute in (0, hints.grid.duration_min)}
        on_horizon = [order for order in orders if any(parse_day(day, order) in horizon for day in days)]
        if usual is None:
            orders = on_horizon or orders
        elif usual in on_horizon or not on_horizon:
            orders = [usual]
    if len(orders) > 1:
        example = min(day for day in days if parse_day(day, "dmy") != parse_day(day, "mdy"))
        raise InputError(
            f"{table.path}: {quoted(example)} could have the day first or the month first; set "
            f"{hints.option('date_order')} to dmy or mdy."
        )
    return orders[0]


def zoned(
    table: Table, start: tuple[Array, Array], end: tuple[Array, Array] | None, hints: Hints, title: str
) -> Timeline:
    wall, offset_s = start
    naive = np.isnan(offset_s) & ~np.isnan(wall)
    zone = zone_of(table, wall, hints, title) if naive.any() else Zone(None, "times with their own offsets")
    clock = zone.clock or UTC
    start_s, skipped, unsure = starts_s(wall, offset_s, clock)
    problems = {int(row): f"this time does not exist in {clock}, as the clocks go forward" for row in skipped}
    problems |= {
        int(row): f"the clocks go back in {clock}, and this time stands once, not twice, so the repeated hour is "
        "missing; add its rows, or write the times with offsets"
        for row in unsure
    }
    return Timeline(
        start_s,
        None if end is None else ends_s(end[0], end[1], wall, start_s, clock, offset_s),
        dated=True,
        how=zone.how,
        problems=problems,
        warning=zone.warning,
        zone=zone.clock if naive.any() else zone_with_offsets(start_s, offset_s, hints),
        zone_assumed=zone.assumed,
        skipped=tuple(skipped.tolist()),
        whole_days_of_ends=runs_to_midnight(wall),
    )


def warn_of(timeline: Timeline, table: Table, values: Array, hints: Hints, notes: Notes) -> None:
    """Pass on warnings about the zone. `values` has one for each time."""
    if timeline.warning:
        notes.warn(table.path, timeline.warning)
    # A publisher may leave a blank or a 0 for the skipped hour, but not a reading.
    valued = [i for i in timeline.skipped if abs(values[i]) > 0]
    if valued:
        notes.warn(
            table.path,
            f"line {table.lines[valued[0] * len(table.lines) // len(values)]} has a time that does not exist in "
            f"{timeline.zone}, so the file probably keeps UTC or a fixed offset; check {hints.option('timezone')}.",
        )
