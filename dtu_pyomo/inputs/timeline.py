"""The times of a table's rows, as elapsed seconds or as instants."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import UTC, tzinfo
from typing import cast
from zoneinfo import ZoneInfo

import numpy as np

from dtu_pyomo.errors import InputError, quoted
from dtu_pyomo.inputs.dates import DateOrder, Stamp, parse_day, parse_zone, possible_orders, split_stamp, wall_s
from dtu_pyomo.inputs.grid import Array, Grid
from dtu_pyomo.inputs.table import Table, plain
from dtu_pyomo.inputs.time_columns import RANGE, TimeColumns, find_time_columns
from dtu_pyomo.inputs.wall_clock import ends_s, shows_clock_change, starts_s

DAY_S = 86_400
_SPREADSHEET_1970 = 25_569  # its day number


@dataclass(frozen=True)
class Hints:
    """What the user has said about a file's times, and what may be assumed where they have not."""

    timezone: str | None = None
    date_order: DateOrder | None = None
    grid: Grid | None = None
    own_records: bool = False
    """A meter file, call or log is the site's own, so it keeps the plan's clock unless it shows another."""
    flags: bool = False
    """Whether the user sets these on the command line, for the wording of remedies."""

    @classmethod
    def for_own_records(cls, grid: Grid | None, timezone: str | None, date_order: str | None) -> "Hints":
        """For a file named on the command line."""
        if date_order is not None and date_order.lower() not in ("dmy", "mdy"):
            raise InputError(f"--date-order: {quoted(date_order)} is unknown; choose dmy or mdy.")
        return cls(
            timezone, cast(DateOrder | None, date_order and date_order.lower()), grid, own_records=True, flags=True
        )

    def option(self, name: str) -> str:
        return f"--{name.replace('_', '-')}" if self.flags else f"`{name}`"


@dataclass(frozen=True)
class Timeline:
    """NaN marks a row whose time is unusable; `problems` says why. One of the two ends may be absent."""

    start_s: Array | None
    end_s: Array | None
    dated: bool
    how: str
    columns: frozenset[int] = frozenset()
    problems: dict[int, str] = field(default_factory=dict)
    warning: str | None = None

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
    return replace(timeline, columns=frozenset(i for i in (found.start, found.end, found.day) if i is not None))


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
    days = [split_stamp(cell).day for cell in table.columns[found.day]]
    if found.kind == "date":
        return days, None

    def dated(cells: Sequence[str]) -> list[str]:
        pairs = zip(days, cells, strict=True)
        return [cell if split_stamp(cell).day or not cell else f"{day} {cell}" for day, cell in pairs]

    return (dated(starts), ends) if starts else (None, dated(ends or []))


def from_stamps(
    table: Table, starts: Sequence[str] | None, ends: Sequence[str] | None, hints: Hints, title: str = ""
) -> Timeline:
    """Rows with a date and time. An end that is only a clock time is the next such after the start."""
    leading = starts or ends or []
    stamps = [split_stamp(cell) for cell in leading]
    order = _date_order(table, {stamp.day for stamp in stamps}, hints)
    wall, offset_s = _wall_s(stamps, order)
    problems = {
        row: f"{quoted(leading[row])} is not a date and time; write it like 2026-06-15 23:00"
        for row in np.flatnonzero(np.isnan(wall)).tolist()
    }
    end = _wall_s(list(map(split_stamp, ends)), order, after=wall) if starts and ends else None
    timeline = _zoned(table, (wall, offset_s), end, hints, title)
    spelling = {"dmy": "day first, ", "mdy": "month first, "}[order] if re.match(r"\d\d?\W\d", leading[0]) else ""
    timeline = replace(timeline, how=spelling + timeline.how, problems=timeline.problems | problems)
    return timeline if starts else replace(timeline, start_s=None, end_s=timeline.start_s)


def _wall_s(stamps: list[Stamp], order: DateOrder, after: Array | None = None) -> tuple[Array, Array]:
    days = {text: parse_day(text, order) for text in {stamp.day for stamp in stamps}}
    midnights = {text: wall_s(day) if day else np.nan for text, day in days.items()}
    seconds = np.array([stamp.seconds for stamp in stamps], dtype=float)
    wall = np.array([midnights[stamp.day] for stamp in stamps]) + np.nan_to_num(seconds)
    if after is not None:
        undated = np.array([not stamp.day for stamp in stamps])
        wall = np.where(undated, after + (seconds - after) % DAY_S, wall)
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
    zone, how = _zone(table, wall, hints, title) if naive.any() else (UTC, "times with their own offsets")
    start_s, skipped, unsure = starts_s(wall, offset_s, zone)
    problems = {int(row): f"this time does not exist in {zone}, as the clocks go forward" for row in skipped}
    problems |= {
        int(row): f"the clocks go back in {zone}, and this time stands once, not twice, so the repeated hour is "
        "missing; add its rows, or write the times with offsets"
        for row in unsure
    }
    warning = None
    if not hints.own_records and any(sum(bool(column[row]) for column in table.columns) > 1 for row in skipped):
        warning = (
            f"line {table.lines[skipped[0]]} has a time that does not exist in {zone}, so the file probably keeps "
            f"UTC or a fixed offset; check {hints.option('timezone')}."
        )
    end_s = None if end is None else ends_s(end[0], end[1], wall, start_s, zone, offset_s)
    return Timeline(start_s, end_s, True, how, problems=problems, warning=warning)


def _zone(table: Table, wall: Array, hints: Hints, title: str) -> tuple[tzinfo, str]:
    if hints.timezone:
        try:
            return parse_zone(hints.timezone), f"{hints.timezone} time, as set"
        except ValueError as error:
            raise InputError(f"{hints.option('timezone')}: {error}.") from error
    if stated := _stated_zone(table, title):
        return stated, f"{stated} time, as its header shows"
    local = hints.grid.zone if hints.grid else ZoneInfo("Europe/London")
    if shows_clock_change(wall, local):
        return local, f"{local} time, as its clock change shows"
    if hints.own_records:
        return (local, f"{local} time, the plan's") if hints.grid else (UTC, "times as written")
    raise InputError(
        f"{table.path}: its times show no zone; set {hints.option('timezone')} to {local} for local clock time, "
        "to UTC, or to a fixed offset such as UTC+1."
    )


def _stated_zone(table: Table, title: str) -> tzinfo | None:
    if re.fullmatch(r"-?\d{1,5}", offset := table.stated("utc_offset_seconds")):
        title = f"utc{'-' if offset[0] == '-' else '+'}{abs(int(offset)) // 3600:02}:{abs(int(offset)) // 60 % 60:02}"
    title = title.lower().replace("_", " ")
    # Octopus's downloads are in UK clock time, and do not say so.
    if re.search(r"\bbst\b|europe/london", title) or (
        plain(title) == "period_from_period_to" and table.find("agile_.*")
    ):
        return ZoneInfo("Europe/London")
    if re.search(r"\bces?t\b", title):
        return ZoneInfo("Europe/Brussels")
    if match := re.search(r"\b(utc|gmt)([+-](1[0-4]|0?\d)(:[0-5]\d)?)?\b", title):
        return parse_zone(match[0])
    return None


def _from_numbers(table: Table, found: TimeColumns, hints: Hints) -> Timeline:
    assert found.start is not None
    start = table.numbers(found.start)
    end = None if found.end is None else table.numbers(found.end)
    problems = {int(row): table.no_number(found.start, int(row)) for row in np.flatnonzero(np.isnan(start))}
    known = np.unique(start[~np.isnan(start)])
    unit_s, dated, how = (
        found.unit_s,
        False,
        "elapsed " + {1: "seconds", 60: "minutes"}.get(int(found.unit_s), "hours"),
    )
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
            f"{table.path}: {quoted(table.names[found.start])} holds numbers of no stated unit; head it start_min "
            "(and the ends end_min), or write dates."
        )
    return Timeline(start * unit_s, None if end is None else end * unit_s, dated, how, problems=problems)


def _from_settlement_periods(table: Table, day: int, period: int, hints: Hints) -> Timeline:
    hints = replace(hints, timezone=hints.timezone or "Europe/London")
    days = from_stamps(table, [split_stamp(cell).day for cell in table.columns[day]], None, hints)
    start_s = days.times_s + 1800 * (table.numbers(period) - 1)
    return replace(days, start_s=start_s, end_s=start_s + 1800, how=f"settlement periods, {hints.timezone} days")


def _from_clock_times(table: Table, found: TimeColumns, hints: Hints) -> Timeline:
    starts, ends = _cells(table, found)
    grid = hints.grid
    if grid is None or grid.start_s is None or grid.duration_min > 1500 or not starts:
        raise InputError(
            f"{table.path}: has clock times without dates, which need a dated horizon of a day at most; add the "
            "dates, set horizon.start, or use start_min and end_min."
        )
    if hints.timezone or _stated_zone(table, _title(table, found)):
        grid = replace(grid, zone=_zone(table, np.empty(0), hints, _title(table, found))[0])
    minutes, problems = np.full((2, len(starts)), np.nan), {}
    for row, cell in enumerate(starts):
        try:
            minutes[0, row] = grid.parse_minute(cell)
            minutes[1, row] = grid.parse_minute(ends[row], after_min=minutes[0, row]) if ends else np.nan
        except ValueError as error:
            problems[row] = str(error)
    return Timeline(
        60 * minutes[0], 60 * minutes[1] if ends else None, False, f"clock times in {grid.zone}", problems=problems
    )
