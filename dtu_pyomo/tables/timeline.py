"""The times of a table's rows, as elapsed seconds or as instants."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import UTC, timedelta, tzinfo

import numpy as np

from dtu_pyomo.core.arrays import Array
from dtu_pyomo.core.dates import DAY_S, DateOrder, Stamp, parse_day, possible_orders, split_stamp, wall_s
from dtu_pyomo.core.errors import InputError, quoted
from dtu_pyomo.core.grid import Grid
from dtu_pyomo.tables.file_zone import stated_zone, zone_of, zone_with_offsets
from dtu_pyomo.tables.hints import Hints
from dtu_pyomo.tables.table import Table
from dtu_pyomo.tables.time_columns import RANGE, TimeColumns, find_time_columns
from dtu_pyomo.tables.wall_clock import ends_s, iso_wall_s, runs_to_midnight, starts_s

_SPREADSHEET_1970 = 25_569  # its day number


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
    whole_days_of_ends: bool = False
    """Whether the times, as written, run from just after one midnight to another."""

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


def read_timeline(table: Table, hints: Hints) -> Timeline:
    found = find_time_columns(table)
    if found.kind in ("elapsed", "number"):
        timeline = _from_numbers(table, found, hints)
    elif found.kind == "date" and found.start is not None and found.day is not None:
        timeline = _from_settlement_periods(table, found.day, found.start, hints)
    elif found.day is None and not _has_dates(table, found):
        timeline = _from_clock_times(table, found, hints)
    else:
        timeline = from_stamps(table, *_cells(table, found), hints, _title(table, found))
    columns = [i for i in (found.day, found.start, found.end) if i is not None]
    timeline, which = _with_stamps(timeline, hints)
    names = " and ".join(quoted(table.names[i]) for i in columns)
    return replace(timeline, columns=frozenset(columns), how=f"{names} as {which}, {timeline.how}")


def _with_stamps(timeline: Timeline, hints: Hints) -> tuple[Timeline, str]:
    """Settle which end of its interval a lone time is, and say so."""
    if timeline.start_s is not None and timeline.end_s is not None:
        return timeline, "starts and ends"
    if hints.stamps:
        ends, which = hints.stamps == "end", f"{hints.stamps}s"
    elif timeline.start_s is None:
        ends, which = True, "ends"
    elif timeline.whole_days_of_ends and hints.infer_stamps:
        ends, which = True, f"ends, since its days end at midnight (else set {hints.setting('stamps', 'start')})"
    else:
        ends, which = False, "starts"
    times_s = timeline.times_s
    return replace(timeline, start_s=None if ends else times_s, end_s=times_s if ends else None), which


def _has_dates(table: Table, found: TimeColumns) -> bool:
    if found.kind == "range" and found.start is not None:
        return bool(split_stamp(RANGE.split(table.sample(found.start)[0])[0]).day)
    return found.kind != "clock"


def _title(table: Table, found: TimeColumns) -> str:
    return " ".join(table.names[i] for i in (found.start, found.end) if i is not None)


def _cells(table: Table, found: TimeColumns) -> tuple[Sequence[str] | None, Sequence[str] | None]:
    starts, ends = (None if i is None else table.columns[i] for i in (found.start, found.end))
    if found.kind == "range" and starts:
        halves = [[*RANGE.split(re.sub(r"\s*\(\w+\)", "", cell)), ""] for cell in starts]
        starts, ends = [half[0] for half in halves], [half[1] for half in halves]
    if found.day is None:
        return starts, ends
    if found.kind == "date":
        return table.columns[found.day], None
    days = [split_stamp(cell).day for cell in table.columns[found.day]]

    def dated(cells: Sequence[str]) -> list[str]:
        pairs = zip(days, cells, strict=True)
        return [cell if split_stamp(cell).day or not cell else f"{day} {cell}" for day, cell in pairs]

    return (dated(starts), ends) if starts else (None, dated(ends or []))


def from_stamps(
    table: Table, starts: Sequence[str] | None, ends: Sequence[str] | None, hints: Hints, title: str = ""
) -> Timeline:
    """Rows with a date and time. An end that is only a clock time is the next such after the start."""
    leading = starts or ends or []
    order: DateOrder = "dmy"
    if iso := iso_wall_s(leading):
        wall, offset_s = iso
    else:
        stamps = [split_stamp(cell) for cell in leading]
        order = _date_order(table, {stamp.day for stamp in stamps}, hints)
        wall, offset_s = _wall_s(stamps, order)
    problems = {
        row: f"{quoted(leading[row])} is not a date and time; write it like 2026-06-15 23:00"
        for row in np.flatnonzero(np.isnan(wall)).tolist()
    }
    end = _wall_s(list(map(split_stamp, ends)), order, after=wall) if starts and ends else None
    timeline = _zoned(table, (wall, offset_s), end, hints, title)
    timeline = replace(timeline, problems=timeline.problems | problems)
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


def _date_order(table: Table, days: set[str], hints: Hints) -> DateOrder:
    orders = [hints.date_order] if hints.date_order else possible_orders(days)
    if len(orders) > 1 and hints.own_records and hints.grid and hints.grid.start_s is not None:
        night = {hints.grid.moment(minute).date() for minute in (0, hints.grid.duration_min)}
        orders = [order for order in orders if any(parse_day(day, order) in night for day in days)] or orders
    if len(orders) > 1:
        example = min(day for day in days if parse_day(day, "dmy") != parse_day(day, "mdy"))
        raise InputError(
            f"{table.path}: {quoted(example)} could have the day first or the month first; set "
            f"{hints.option('date_order')} to dmy or mdy."
        )
    return orders[0]


def _zoned(
    table: Table, start: tuple[Array, Array], end: tuple[Array, Array] | None, hints: Hints, title: str
) -> Timeline:
    wall, offset_s = start
    naive = np.isnan(offset_s) & ~np.isnan(wall)
    zone, how = zone_of(table, wall, hints, title) if naive.any() else (None, "times with their own offsets")
    start_s, skipped, unsure = starts_s(wall, offset_s, zone or UTC)
    problems = {int(row): f"this time does not exist in {zone}, as the clocks go forward" for row in skipped}
    problems |= {
        int(row): f"the clocks go back in {zone}, and this time stands once, not twice, so the repeated hour is "
        "missing; add its rows, or write the times with offsets"
        for row in unsure
    }
    warning = None
    # A publisher may leave a blank row for the skipped hour, but not one with a value.
    if valued := [row for row in (skipped % len(table.lines)).tolist() if sum(bool(c[row]) for c in table.columns) > 1]:
        warning = (
            f"line {table.lines[valued[0]]} has a time that does not exist in {zone}, so the file probably keeps "
            f"UTC or a fixed offset; check {hints.option('timezone')}."
        )
    end_s = None if end is None else ends_s(end[0], end[1], wall, start_s, zone or UTC, offset_s)
    if not naive.any():
        zone = zone_with_offsets(start_s, offset_s, hints)
    return Timeline(
        start_s,
        end_s,
        True,
        how,
        problems=problems,
        warning=warning,
        zone=zone,
        whole_days_of_ends=runs_to_midnight(wall, start_s, hints.grid.zone if hints.grid else UTC),
    )


def _from_numbers(table: Table, found: TimeColumns, hints: Hints) -> Timeline:
    assert found.start is not None
    start = table.numbers(found.start)
    end = None if found.end is None else table.numbers(found.end)
    problems = {int(row): table.no_number(found.start, int(row)) for row in np.flatnonzero(np.isnan(start))}
    known = np.unique(start[~np.isnan(start)])
    unit_s, dated = found.unit_s, False
    how = "elapsed " + {1.0: "seconds", 60.0: "minutes"}.get(unit_s, "hours")
    if found.kind == "number" and known.size > 1 and 2e4 < known[0] < known[-1] < 8e4 and np.diff(known).min() < 1:
        no_offset = np.full(start.size, np.nan)
        first, last = (None if s is None else np.round((s - _SPREADSHEET_1970) * DAY_S) for s in (start, end))
        assert first is not None
        zoned = _zoned(
            table, (first, no_offset), None if last is None else (last, no_offset), hints, _title(table, found)
        )
        return replace(zoned, how=f"spreadsheet day numbers, {zoned.how}", problems=zoned.problems | problems)
    if found.kind == "number" and known.size and known[0] > 5e8 and known[-1] < 5e12:
        unit_s, dated, how = 1e-3 if known[0] > 5e11 else 1, True, "Unix time"
    elif found.kind == "number" and hints.grid:
        raise InputError(
            f"{table.path}: {quoted(table.names[found.start])} holds numbers of no stated unit; write clock times "
            "like 01:30, or dates; or if they count minutes, head them start_min and end_min."
        )
    return Timeline(start * unit_s, None if end is None else end * unit_s, dated, how, problems=problems)


def _from_settlement_periods(table: Table, day: int, period: int, hints: Hints) -> Timeline:
    hints = replace(hints, timezone=hints.timezone or "Europe/London")
    days = from_stamps(table, [split_stamp(cell).day for cell in table.columns[day]], None, hints)
    start_s = days.times_s + 1800 * (table.numbers(period) - 1)
    return replace(days, start_s=start_s, end_s=start_s + 1800, how=f"settlement periods, {hints.timezone} days")


def _from_clock_times(table: Table, found: TimeColumns, hints: Hints) -> Timeline:
    """A series repeats them every day; a call or a meter means their first occurrence."""
    starts, ends = _cells(table, found)
    grid = hints.grid
    if grid is None or grid.start_s is None or not starts or (hints.own_records and grid.duration_min > 1500):
        raise InputError(
            f"{table.path}: has clock times without dates, which this horizon cannot place; add the dates, set "
            "horizon.start, or use start_min and end_min."
        )
    zone, _ = stated_zone(table, hints, _title(table, found)) or (grid.zone, "")
    grid = replace(grid, zone=zone)
    if not hints.own_records:
        return _every_day(table, starts, ends, grid, replace(hints, timezone=str(zone)))
    minutes, problems = np.full((2, len(starts)), np.nan), {}
    for row, cell in enumerate(starts):
        try:
            minutes[0, row] = grid.parse_minute(cell)
            minutes[1, row] = grid.parse_minute(ends[row], after_min=minutes[0, row]) if ends else np.nan
        except ValueError as error:
            problems[row] = str(error)
    return Timeline(
        60 * minutes[0], 60 * minutes[1] if ends else None, False, f"clock times in {zone}", problems=problems
    )


def _every_day(table: Table, starts: Sequence[str], ends: Sequence[str] | None, grid: Grid, hints: Hints) -> Timeline:
    if len(starts) > 1440:
        raise InputError(f"{table.path}: has more clock times than a day has minutes; add their dates.")
    days = [grid.moment(0).date() + timedelta(days=n) for n in range(-1, int(grid.duration_min / 1440) + 3)]
    stamps = [f"{day} {cell}" if cell else "" for day in days for cell in starts]
    timeline = from_stamps(table, stamps, ends and [*ends] * len(days), hints)
    problems = {row % len(starts): problem for row, problem in timeline.problems.items()}
    return replace(timeline, how=f"clock times in {grid.zone}, every day", problems=problems, warning=None)
