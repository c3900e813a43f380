"""Columns of wall-clock times as instants, through both clock changes."""

import re
from collections.abc import Sequence
from datetime import tzinfo

import numpy as np
import pandas as pd

from dtu_pyomo.core.arrays import Array
from dtu_pyomo.core.dates import DAY_S, offset_s_of

_ISO = re.compile(
    r"^((?:19|20|21)\d\d-\d\d-\d\d[T ]\d\d:\d\d(?::\d\d(?:\.\d{1,9})?)?)(Z|[+-](?:0\d|1[0-4]):?\d\d|)$",
    re.MULTILINE | re.ASCII,
)
_QUARTER_S = 900


def iso_wall_s(cells: Sequence[str]) -> tuple[Array, Array] | None:
    """The wall-clock times and offsets of a column that is all in ISO 8601, read at once. None for any other."""
    if not _ISO.fullmatch(cells[0]) or len(found := _ISO.findall("\n".join(cells))) != len(cells):
        return None
    times, offsets = zip(*found, strict=True)
    try:
        wall = np.array(times, "datetime64[ms]").astype(np.int64) / 1000
    except ValueError:
        return None
    offsets_s = {text: 0 if text == "Z" else offset_s_of(text) for text in set(offsets) if text}
    return wall, np.array([offsets_s.get(text, np.nan) for text in offsets], dtype=float)


def runs_to_midnight(wall: Array) -> bool:
    """Whether times run from one interval after a midnight to a later midnight, as the ends of whole days do."""
    times = np.unique(wall[~np.isnan(wall)])
    return bool(times.size > 2 and times[-1] % DAY_S == 0 and times[0] % DAY_S == times[1] - times[0] <= 3600)


def _readings_s(wall: Array, zone: tzinfo) -> Array:
    """The earlier and the later instant of each time: equal if it is unambiguous, NaN if it is skipped."""
    if (fixed := zone.utcoffset(None)) is not None:
        return np.array([wall, wall]) - fixed.total_seconds()
    whole = pd.DatetimeIndex(np.nan_to_num(wall).astype("datetime64[s]"))
    either = [
        whole.tz_localize(zone, ambiguous=np.full(len(wall), summer), nonexistent="NaT") for summer in (True, False)
    ]
    return np.sort([wall + (local.tz_convert(None) - whole).total_seconds().to_numpy() for local in either], axis=0)


def starts_s(wall: Array, offset_s: Array, zone: tzinfo) -> tuple[Array, Array, Array]:
    """The instants; the rows whose time is skipped; and the rows whose time could be either of two."""
    naive = np.isnan(offset_s) & ~np.isnan(wall)
    instants = wall - offset_s
    if not naive.any():
        return instants, np.empty(0, int), np.empty(0, int)
    earlier, later = _readings_s(wall, zone)
    instants = np.where(naive & (earlier == later), earlier, instants)
    repeated = np.flatnonzero(naive & (earlier < later))
    order = -1 if np.nansum(np.sign(np.diff(wall))) < 0 else 1
    for day in np.unique(wall[repeated] // DAY_S):
        rows = repeated[wall[repeated] // DAY_S == day][::order]
        # A file that is still growing may have run into that hour, and no further. A lone time in it may be either.
        runs_into_it = np.any((wall < wall[rows].min()) & (wall >= wall[rows].min() - 3600))
        is_last = bool(runs_into_it and wall[rows].max() == np.nanmax(wall))
        second = _second_time_round(wall[rows], ends_the_file=is_last)
        instants[rows] = np.where(np.isnan(second), np.nan, np.where(second == 1, later[rows], earlier[rows]))
    return instants, np.flatnonzero(naive & np.isnan(earlier)), repeated[np.isnan(instants[repeated])]


def _second_time_round(wall: Array, *, ends_the_file: bool) -> Array:
    """For the rows of a repeated hour, in order: 0 before the clocks go back, 1 after, NaN if it cannot be told."""
    steps_back = np.flatnonzero(np.diff(wall) <= 0)
    if steps_back.size == 1 or (ends_the_file and not steps_back.size):
        return (np.arange(wall.size) > steps_back.min(initial=wall.size)).astype(float)
    second = np.full(wall.size, np.nan)
    for time in np.unique(wall):
        if (rows := np.flatnonzero(wall == time)).size == 2:
            second[rows] = 0, 1
    return second


def with_closing_midnights(wall: Array) -> Array:
    """A day's last row may say 23:59 for 24:00, or 00:00 under that day's date."""
    off_the_grid = wall % _QUARTER_S > 0
    if off_the_grid.any() and np.all(wall[off_the_grid] % DAY_S >= DAY_S - 60) and off_the_grid.mean() < 0.25:
        wall = np.where(off_the_grid, np.ceil(wall / DAY_S) * DAY_S, wall)
    before, after = np.diff(wall, prepend=np.nan), np.diff(wall, append=np.inf)
    closing = (wall % DAY_S == 0) & (before > -DAY_S) & (before <= 3600 - DAY_S) & ((after >= DAY_S) | (after < -3600))
    return np.where(closing, wall + DAY_S, wall)


def after_last_moments(times_s: Array) -> Array | None:
    """The ends of intervals whose only time is their last minute or second: 17:29, 17:59. None for other times."""
    known_s = times_s[~np.isnan(times_s)]
    short_s = np.unique(-known_s % _QUARTER_S)
    if known_s.size < 3 or short_s.size > 1 or not (short_s[0] == 60 or 0 < short_s[0] <= 1):
        return None
    return times_s + float(short_s[0])


def exclusive_ends(start_wall: Array, end_wall: Array) -> Array:
    """Some publishers give an interval's last second, minute or day: 17:00 to 17:14, then 17:15 to 17:29."""
    end_wall = np.where(
        end_wall % 60 >= 59, np.where(start_wall % 60 == 0, np.ceil(end_wall / 60) * 60, end_wall), end_wall
    )
    for tick_s, multiple_s in ((60, 300), (DAY_S, DAY_S)):
        known = end_wall[~np.isnan(end_wall)]
        meets = np.isin(known + tick_s, start_wall) & ((known + tick_s) % multiple_s == 0)
        if known.size and meets.mean() >= 0.5 and not np.isin(known[meets], start_wall[start_wall != end_wall]).any():
            return np.where((end_wall + tick_s) % multiple_s == 0, end_wall + tick_s, end_wall)
    return end_wall


def ends_s(
    wall: Array, offset_s: Array, start_wall: Array, start_s: Array, zone: tzinfo, start_offset_s: Array
) -> Array:
    """Each end's first instant after its row's start."""
    earlier, later = _readings_s(wall, zone)
    ends = np.where(earlier > start_s, earlier, later)
    # Publishers label the rows at a clock change as if the clocks had not changed.
    as_labelled = np.where(wall > start_wall, start_s + wall - start_wall, np.nan)
    first, second = _readings_s(start_wall, zone)
    is_a_repeated_period = (first < second) & (wall - start_wall <= 3600)
    ends = np.where(np.isnan(ends) | is_a_repeated_period, np.fmin(ends, as_labelled), ends)
    offset_s = np.where(np.isnan(offset_s), start_offset_s, offset_s)
    return np.where(np.isnan(offset_s), ends, wall - offset_s)


def shows_clock_change(wall: Array, zone: tzinfo) -> bool:
    """Whether regular rows skip or repeat an hour just where this zone's clocks do."""
    instants, skipped, _ = starts_s(wall, np.full(wall.size, np.nan), zone)
    elapsed, shown = np.diff(instants), np.diff(wall)
    if skipped.size or np.isnan(shown).all():
        return False
    spacing = np.nanmedian(shown)
    return bool(np.any((elapsed == spacing) & (shown != spacing)))
