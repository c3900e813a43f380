"""A table's timeline, from whichever columns it keeps its times in."""

import re
from collections.abc import Sequence
from dataclasses import replace
from datetime import UTC, date, datetime, time, timedelta, tzinfo
from functools import lru_cache

import numpy as np

from dtu_pyomo.core.arrays import Array
from dtu_pyomo.core.dates import DAY_S, instants_s, moment, split_stamp, wall_s
from dtu_pyomo.core.errors import InputError, quoted
from dtu_pyomo.core.grid import DAY_MIN, Grid
from dtu_pyomo.tables.hints import Hints
from dtu_pyomo.tables.names import plain, words
from dtu_pyomo.tables.table import Table
from dtu_pyomo.tables.times.columns import (
    SPREADSHEET_DAYS,
    TimeColumns,
    find_time_columns,
    is_end,
    is_start,
    kind_of,
    range_ends,
    range_joint,
    unix_unit_s,
)
from dtu_pyomo.tables.times.durations import durations_s
from dtu_pyomo.tables.times.timeline import Timeline, from_stamps, zoned
from dtu_pyomo.tables.times.wall_clock import after_last_moments
from dtu_pyomo.tables.times.zone import stated_zone

_SPREADSHEET_1970 = 25_569  # its day number
_LONGEST_DAY_MIN = 1500


def read_timeline(table: Table, hints: Hints, *, instants: bool = False) -> Timeline:
    """Rows that are read at `instants`, as a log's and a running total's are, take no end from a duration."""
    return _timeline(table, replace(hints, where=None), instants or bool(hints.running_total))


@lru_cache(maxsize=4)  # a fleet's members read the same few tables
def _timeline(table: Table, hints: Hints, instants: bool) -> Timeline:
    found = find_time_columns(table)
    if found.kind in ("elapsed", "number"):
        timeline = _from_numbers(table, found, hints)
    elif found.kind == "date":
        timeline = _from_numbered_periods(table, found, hints)
    elif found.day is None and not _has_dates(table, found):
        timeline = _from_clock_times(table, found, hints)
    else:
        timeline = from_stamps(table, *_cells(table, found), hints, _title(table, found))
    columns = found.used
    if found.lead is not None:
        timeline, columns = _after_the_issue(table, timeline, found.lead), [*columns, found.lead]
    if found.start is not None and is_start(plain(table.names[found.start])):
        hints = replace(hints, infer_stamps=False)
    timeline, which = _with_stamps(timeline, hints)
    if found.duration is not None and not instants and (timeline.start_s is None or timeline.end_s is None):
        lengths_s = durations_s(table, found.duration, timeline.times_s)
        if lengths_s is not None:
            timeline = _lasting(table, timeline, found.duration, lengths_s)
            columns, which = [*columns, found.duration], f"{which} and durations"
    names = " and ".join(quoted(table.names[i]) for i in columns)
    return replace(timeline, columns=frozenset(columns), how=f"{names} as {which}, {timeline.how}")


def as_whole_days(table: Table, timeline: Timeline, hints: Hints) -> Timeline:
    """In a list of dates, such as holidays, a row lasts to the midnight after its last day."""
    found = find_time_columns(table)
    if found.kind != "datetime" or found.duration is not None or any(kind_of(table, i) != "date" for i in found.used):
        return timeline
    first, last = table.columns[found.used[0]], table.columns[found.used[-1]]
    if any(re.search(r"\d:\d", cell) for cell in last) and "xlsx" not in table.raw.how and len(found.used) > 1:
        return timeline  # an end that is written as 00:00 is that instant
    starts, ends = ([split_stamp(cell).day for cell in cells] for cells in (first, last))
    ends = [f"{end or start} 24:00" for start, end in zip(starts, ends, strict=True)]
    days = from_stamps(table, starts, ends, hints, _title(table, found))
    names = " to ".join(quoted(table.names[i]) for i in found.used)
    return replace(days, columns=timeline.columns, how=f"{names} as whole days, {days.how}")


def _after_the_issue(table: Table, issued: Timeline, column: int) -> Timeline:
    if (leads_s := durations_s(table, column, np.full_like(issued.times_s, np.nan))) is None:
        raise InputError(f"{table.path}: {quoted(table.names[column])} has no unit; head it like 'lead time (h)'.")
    return replace(issued, start_s=issued.times_s + leads_s, whole_days_of_ends=False)


def _lasting(table: Table, timeline: Timeline, column: int, lengths_s: Array) -> Timeline:
    """With the missing end of each row's interval."""
    problems = {
        row: f"{quoted(table.columns[column][row])} is not a duration; write it like PT1H30M, 90 min or 01:30"
        for row in np.flatnonzero(~(lengths_s >= 0)).tolist()
    }
    lengths_s = np.resize(np.where(lengths_s >= 0, lengths_s, np.nan), timeline.times_s.size)
    start_s = timeline.times_s - lengths_s if timeline.start_s is None else timeline.start_s
    return replace(timeline, start_s=start_s, end_s=start_s + lengths_s, problems=problems | timeline.problems)


def _with_stamps(timeline: Timeline, hints: Hints) -> tuple[Timeline, str]:
    """Settle which end of its interval a lone time is, and say so."""
    if timeline.start_s is not None and timeline.end_s is not None:
        return timeline, "starts and ends"
    may_be_ends = hints.stamps == "end" if hints.stamps else hints.infer_stamps
    if timeline.dated and may_be_ends and (closed_s := after_last_moments(timeline.times_s)) is not None:
        return replace(timeline, start_s=None, end_s=closed_s), "each interval's last minute or second"
    if hints.stamps:
        ends, which = hints.stamps == "end", f"{hints.stamps}s"
    elif timeline.start_s is None:
        ends, which = True, "ends"
    elif not (hints.infer_stamps and (timeline.whole_days_of_ends or _ends_the_sites_days(timeline, hints))):
        ends, which = False, "starts"
    elif hints.is_reply or _could_be_days_on_another_clock(timeline, hints):
        warning = f"its last row is at midnight; if its times are ends, set {hints.setting('stamps', 'end')}."
        ends, which, timeline = False, "starts", replace(timeline, warning=timeline.warning or warning)
    else:
        ends, which = True, f"ends, since its days end at midnight (else set {hints.setting('stamps', 'start')})"
    times_s = timeline.times_s
    return replace(timeline, start_s=None if ends else times_s, end_s=times_s if ends else None), which


def _ends_the_sites_days(timeline: Timeline, hints: Hints) -> bool:
    """A meter's export of local days may be stamped in UTC. Hourly rows would look the same as starts of UTC days."""
    times_s = np.unique(timeline.times_s[~np.isnan(timeline.times_s)])
    if not (timeline.dated and hints.own_records and hints.grid and times_s.size > 2):
        return False
    spacing_s = times_s[1] - times_s[0]
    edges = (moment(float(edge_s), hints.grid.zone) for edge_s in (times_s[0] - spacing_s, times_s[-1]))
    return bool(spacing_s < 3600 and all(edge.time() == time() for edge in edges))


def _could_be_days_on_another_clock(timeline: Timeline, hints: Hints) -> bool:
    """Hourly starts also run from 01:00 to midnight, if a publisher's days are those of a clock an hour behind."""
    if timeline.zone is None or timeline.zone_assumed or np.isnan(timeline.times_s).all():
        return False
    first_s = float(np.nanmin(timeline.times_s))
    return any(moment(first_s, zone).time() == time() for zone in (UTC, hints.grid.zone if hints.grid else UTC))


def _has_dates(table: Table, found: TimeColumns) -> bool:
    if found.kind == "range" and found.start is not None:
        cells = table.sample(found.start)
        return bool(split_stamp(range_ends(cells[0], range_joint(cells))[0]).day)
    return found.kind != "clock"


def _title(table: Table, found: TimeColumns) -> str:
    return " ".join(table.names[i] for i in found.used)


def _cells(table: Table, found: TimeColumns) -> tuple[Sequence[str] | None, Sequence[str] | None]:
    starts, ends = (None if i is None else _with_offsets(table, i) for i in (found.start, found.end))
    if found.kind == "range" and starts and found.start is not None:
        joint = range_joint(table.sample(found.start))
        halves = [[*range_ends(re.sub(r"\s*\(\w+\)", "", cell), joint), ""] for cell in starts]
        starts, ends = [half[0] for half in halves], [half[1] for half in halves]
    if found.day is None:
        return starts, ends
    days = [split_stamp(cell).day for cell in table.columns[found.day]]

    def dated(cells: Sequence[str]) -> list[str]:
        pairs = zip(days, cells, strict=True)
        return [cell if split_stamp(cell).day or not cell else f"{day} {cell}" for day, cell in pairs]

    return (dated(starts), ends) if starts else (None, dated(ends or []))


def _with_offsets(table: Table, column: int) -> Sequence[str]:
    """Local clock times take their offsets from their twins in UTC, as `From_Local` does from `From_UTC`."""
    cells, name = table.columns[column], plain(table.names[column])
    twin = table.find(re.escape(name.removesuffix("_local")) + "_utc")
    if twin is None:
        return cells

    def with_offset(cell: str, in_utc: str) -> str:
        shown, true = split_stamp(cell), split_stamp(in_utc)
        if shown.seconds is None or true.seconds is None or shown.offset_s is not None:
            return cell
        return f"{cell}{(round((shown.seconds - true.seconds) / 3600) + 11) % 24 - 11:+03}"

    return list(map(with_offset, cells, table.columns[twin]))


def _from_numbers(table: Table, found: TimeColumns, hints: Hints) -> Timeline:
    leading = found.used[0]
    start, end = (None if i is None else table.numbers(i) for i in (found.start, found.end))
    times = table.numbers(leading)
    problems = {int(row): table.no_number(leading, int(row)) for row in np.flatnonzero(np.isnan(times))}
    known = np.unique(times[~np.isnan(times)])
    unit_s, dated = found.unit_s, False
    how = "elapsed " + {1.0: "seconds", 60.0: "minutes"}.get(unit_s, "hours")
    if found.kind == "number" and known.size > 1 and _are_day_numbers(known):
        no_offset = np.full(times.size, np.nan)
        last = None if end is None else (np.round((end - _SPREADSHEET_1970) * DAY_S), no_offset)
        first = np.round((times - _SPREADSHEET_1970) * DAY_S), no_offset
        days = zoned(table, first, last, hints, _title(table, found))
        return replace(days, how=f"spreadsheet day numbers, {days.how}", problems=days.problems | problems)
    if found.kind == "number" and known.size and (unix_s := unix_unit_s(known[0], known[-1])):
        unit_s, dated, how = unix_s, True, "Unix time"
    elif found.kind == "number" and hints.grid:
        raise InputError(
            f"{table.path}: {quoted(table.names[leading])} holds numbers of no stated unit; write clock times "
            "like 01:30, or dates; or if they count minutes, head them start_min and end_min."
        )
    start_s, end_s = (None if counts is None else counts * unit_s for counts in (start, end))
    return Timeline(start_s, end_s, dated, how, problems=problems)


def _are_day_numbers(known: Array) -> bool:
    return bool(SPREADSHEET_DAYS[0] < known[0] < known[-1] < SPREADSHEET_DAYS[1] and np.diff(known).min() < 1)


def _from_numbered_periods(table: Table, found: TimeColumns, hints: Hints) -> Timeline:
    """Settlement periods, or hours, counted from a day's midnight."""
    day, counter = found.used
    numbers, name = table.numbers(counter), table.names[counter]
    days = [split_stamp(cell).day for cell in table.columns[day]]
    if found.unit_s == 1800 and re.fullmatch(r"settlement_?period|sp|period|hh\w*|half_?hour", plain(name)):
        hints, how = replace(hints, timezone=hints.timezone or "Europe/London"), "settlement periods"
    elif found.unit_s < 3600:
        how = f"periods of {found.unit_s / 60:g} minutes"
    elif 0 not in numbers and (24 in numbers or is_end(words(name))):
        how = "hours counted from 1"
    elif 0 in numbers or hints.stamps:
        stamps = [f"{day} {number:.0f}:00" for day, number in zip(days, numbers, strict=True)]
        return from_stamps(table, stamps, None, hints, _title(table, found))
    else:
        raise InputError(
            f"{table.path}: {quoted(name)} does not show whether hour 1 starts or ends at 01:00; set "
            f"{hints.option('stamps')} to start or end."
        )
    midnights = from_stamps(table, days, None, hints, _title(table, found))
    start_s = midnights.times_s + found.unit_s * (numbers - 1)
    return replace(midnights, start_s=start_s, end_s=start_s + found.unit_s, how=f"{how}, {midnights.how}")


def _from_clock_times(table: Table, found: TimeColumns, hints: Hints) -> Timeline:
    """A series repeats them every day; a call or a meter means their first occurrence."""
    starts, ends = _cells(table, found)
    grid = hints.grid
    if (
        grid is None
        or grid.start_s is None
        or not starts
        or (hints.own_records and grid.duration_min > _LONGEST_DAY_MIN)
    ):
        raise InputError(
            f"{table.path}: has clock times without dates, which this horizon cannot place; add the dates, set "
            "horizon.start, or use start_min and end_min."
        )
    stated = stated_zone(table, hints, _title(table, found))
    zone = (stated and stated.clock) or grid.zone
    grid = replace(grid, zone=zone)
    if not hints.own_records:
        return _every_day(table, starts, ends, grid, replace(hints, timezone=str(zone)))
    minutes, problems = np.full((2, len(starts)), np.nan), {}
    for row, cell in enumerate(starts):
        try:
            minutes[:, row] = _clock_span_min(cell, ends[row], grid) if ends else (grid.parse_minute(cell), np.nan)
        except ValueError as error:
            problems[row] = str(error)
    return Timeline(
        60 * minutes[0], 60 * minutes[1] if ends else None, False, f"clock times in {zone}", problems=problems
    )


def _clock_span_min(start: str, end: str, grid: Grid) -> tuple[float, float]:
    """Its first occurrence; or the one under way at the horizon's start, if that first is after the horizon."""
    start_min = grid.parse_minute(start)
    end_min = grid.parse_minute(end, after_min=start_min)
    if start_min >= grid.duration_min and (early_end_min := grid.parse_minute(end, after_min=0)) < start_min:
        return start_min - DAY_MIN, early_end_min
    return start_min, end_min


def _every_day(table: Table, starts: Sequence[str], ends: Sequence[str] | None, grid: Grid, hints: Hints) -> Timeline:
    if len(starts) > DAY_MIN:
        raise InputError(f"{table.path}: has more clock times than a day has minutes; add their dates.")
    days = [grid.moment(0).date() + timedelta(days=n) for n in range(-1, int(grid.duration_min / DAY_MIN) + 3)]
    # A day on which the clocks go back stands twice, so that its repeated hour does.
    days = sorted(days + [day for day in days if _goes_back(day, grid.zone)])
    stamps = [f"{day} {cell}" if cell else "" for day in days for cell in starts]
    timeline = from_stamps(table, stamps, ends and [*ends] * len(days), hints)
    if timeline.start_s is not None and timeline.end_s is not None:
        for i in timeline.skipped:  # a rate that starts in the skipped hour does so as if the clocks had not changed
            an_hour_before = wall_s(days[i // len(starts)]) + (split_stamp(stamps[i]).seconds or 0) - 3600
            timeline.start_s[i] = np.minimum(instants_s(an_hour_before, grid.zone)[0] + 3600, timeline.end_s[i])
    problems = {row % len(starts): problem for row, problem in timeline.problems.items()}
    return replace(timeline, how=f"clock times in {grid.zone}, every day", problems=problems, skipped=())


def _goes_back(day: date, zone: tzinfo) -> bool:
    first, last = (datetime.combine(day + timedelta(days=n), time(), zone).timestamp() for n in (0, 1))
    return last - first > DAY_S
