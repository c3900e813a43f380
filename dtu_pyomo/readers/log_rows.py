"""A log's series on one set of rows, whether they share their times or each has its own."""

from dataclasses import replace

import numpy as np

from dtu_pyomo.core.arrays import Array
from dtu_pyomo.core.errors import InputError, quoted
from dtu_pyomo.readers.log_values import Converter, is_gap
from dtu_pyomo.tables.channels import Channel
from dtu_pyomo.tables.formats.raw import MAX_ROWS
from dtu_pyomo.tables.selection import ways_to_choose
from dtu_pyomo.tables.table import Table
from dtu_pyomo.tables.times.layouts import read_timeline
from dtu_pyomo.tables.times.timeline import Timeline

_STEPS_S = (300, 600, 900)
"""A history of changes is laid on rows this far apart: the longest that its thermometer keeps up with."""
_LATE_S = 20
"""A change that is recorded this soon after a row's time belongs to that row."""
_KNOWN_SHARE = 0.8
"""A row needs an entity to have been available for this much of its time."""
_EVEN_SHARE = 0.8
"""A series with this share of its readings evenly spaced is sampled on a clock. Any other is written at changes."""


def on_rows(channels: dict[str, Channel], timeline: Timeline, converter: Converter) -> tuple[Array, dict[str, Array]]:
    """The rows' times, and each role's values. `timeline` is the indoor temperature's."""
    indoor = channels["indoor"]
    if indoor.by_change or any(channel.table is not indoor.table for channel in channels.values()):
        return _from_own_times(channels, timeline, converter, keep_blanks=True)
    numbers = np.array([channel.numbers(lenient=converter.live) for channel in channels.values()])
    if _are_staggered(numbers, list(channels).index("indoor"), timeline.times_s):
        return _from_own_times(channels, timeline, converter, keep_blanks=False)
    rows = _in_order(indoor.table, timeline, numbers, [channel.column for channel in channels.values()], converter)
    time_s, ends = timeline.times_s[rows], timeline.start_s is None
    return time_s, {
        role: converter.converted(role, channel, rows, time_s, values[rows], ends=ends)
        for (role, channel), values in zip(channels.items(), numbers, strict=True)
    }


def _are_staggered(numbers: Array, indoor: int, time_s: Array) -> bool:
    """Whether some column is mostly filled at times when the indoor temperature is blank, as in merged trends."""
    indoor_s = time_s[~np.isnan(numbers[indoor])]
    filled_s = (time_s[~np.isnan(values)] for values in numbers)
    return indoor_s.size > 2 and any(own_s.size > 2 and np.isin(own_s, indoor_s).mean() < 0.2 for own_s in filled_s)


def _in_order(
    table: Table, timeline: Timeline, numbers: Array, read: list[int], converter: Converter, keep_blanks: bool = False
) -> Array:
    """The rows that have a time, earliest first, each once."""
    time_s, blank = timeline.times_s, np.asarray(np.isnan(numbers).all(axis=0))
    _check_times(table, timeline, ~blank, converter.live)
    rows = np.flatnonzero(~np.isnan(time_s) & ~blank)
    if keep_blanks or not rows.size:
        rows = np.flatnonzero(~np.isnan(time_s))
    rows = rows[np.argsort(time_s[rows], kind="stable")]
    repeats = np.flatnonzero(np.diff(time_s[rows]) == 0)
    for first, again in zip(rows[repeats].tolist(), rows[repeats + 1].tolist(), strict=True):
        # A row that adds to the one before, as when the indoor reading was written first, is no conflict.
        conflict = np.any(np.abs(numbers[:, first] - numbers[:, again]) > 0)
        numbers[:, again] = np.where(np.isnan(numbers[:, again]), numbers[:, first], numbers[:, again])
        if not conflict:
            continue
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


def _from_own_times(
    channels: dict[str, Channel], timeline: Timeline, converter: Converter, *, keep_blanks: bool
) -> tuple[Array, dict[str, Array]]:
    """The inputs are averaged between the indoor readings, or onto regular rows if those are not evenly spaced."""
    hints = replace(
        converter.hints,
        stamps="end" if timeline.start_s is None else "start",
        date_order=converter.hints.date_order or timeline.date_order,
    )
    series = {}
    for role, channel in channels.items():
        own = timeline if role == "indoor" else read_timeline(channel.table, hints, instants=True)
        series[role] = _readings(role, channel, own, converter, keep_blanks)
    (indoor_s, indoor_c), indoor = series.pop("indoor"), channels["indoor"]
    if not indoor_s.size:
        raise InputError(f"{indoor.table.path}: no row of {quoted(indoor.name)} has a time; add them.")
    if _is_sampled(indoor, indoor_s):
        time_s, latest = indoor_s, np.arange(indoor_s.size)
    else:
        last_s = max([indoor_s[-1], *(own_s[-1] for own_s, _ in series.values() if own_s.size)])
        time_s = _regular_s(indoor.table, indoor_s, last_s)
        latest = np.searchsorted(indoor_s, time_s + _LATE_S, side="right") - 1
    means = {
        role: _means(*(_with_gaps(own_s, values) if _is_sampled(channels[role], own_s) else (own_s, values)), time_s)
        for role, (own_s, values) in series.items()
    }
    return time_s, means | {"indoor": indoor_c[latest], "reported": indoor_s[latest]}


def _readings(
    role: str, channel: Channel, timeline: Timeline, converter: Converter, keep_blanks: bool
) -> tuple[Array, Array]:
    """One series' times, in order, and its converted values."""
    numbers, time_s = channel.numbers(lenient=converter.live), timeline.times_s
    if channel.by_change:  # of two changes within a second, the later stands
        if not converter.live:
            _check_times(channel.table, timeline, np.ones(time_s.size, bool), live=False)
        time_s = np.round(time_s)
        rows = np.argsort(time_s, kind="stable")[: np.count_nonzero(~np.isnan(time_s))]
        rows = rows[np.diff(time_s[rows], append=np.inf) > 0]
    else:
        rows = _in_order(channel.table, timeline, numbers[None], [channel.column], converter, keep_blanks)
    ends = timeline.start_s is None and not channel.by_change
    return time_s[rows], converter.converted(role, channel, rows, time_s[rows], numbers[rows], ends=ends)


def _is_sampled(channel: Channel, time_s: Array) -> bool:
    if channel.by_change or time_s.size < 2:
        return False
    spacings_s = np.diff(time_s)
    return bool(np.isclose(spacings_s, np.median(spacings_s), rtol=0.1).mean() > _EVEN_SHARE)


def _with_gaps(time_s: Array, values: Array) -> tuple[Array, Array]:
    """A sampled value does not hold through a gap, or after its series has ended."""
    usual_s = float(np.median(np.diff(time_s)))
    before = np.flatnonzero(is_gap(np.diff(time_s, append=np.inf) / 60, usual_s / 60))
    return np.insert(time_s, before + 1, time_s[before] + usual_s), np.insert(values, before + 1, np.nan)


def _means(changed_s: Array, values: Array, time_s: Array) -> Array:
    """From each row to the next, of values that hold until they change. The last row has the value at its time."""
    in_time = changed_s <= time_s[-1] + _LATE_S
    changed_s, values = changed_s[in_time], values[in_time]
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
