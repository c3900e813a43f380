"""A horizon that repeats daily, and a value that varies at times outside its horizon."""

import math
from dataclasses import replace
from datetime import timedelta, tzinfo

import numpy as np

from dtu_pyomo.config.varying import Values
from dtu_pyomo.config.weekly import Weekly
from dtu_pyomo.core.arrays import Array
from dtu_pyomo.core.dates import moment, split_stamp
from dtu_pyomo.core.grid import DAY_MIN, Grid


def days_on(first: Grid, minute: float, days: int) -> float:
    """The same clock time, some days on: an hour later if the clocks skip it, and the first if they repeat it."""
    if first.start_s is None or not days:
        return minute + days * DAY_MIN
    return first.minutes((first.moment(minute) + timedelta(days=days)).timestamp())


def day_at(first: Grid, now_s: float) -> int:
    """How many days after a dated horizon is the one under way, or else the next."""
    now_min = first.minutes(now_s)
    days = math.floor(now_min / DAY_MIN) + 1
    while days_on(first, 0, days) > now_min:
        days -= 1
    return days if now_min < days_on(first, 0, days) + first.duration_min else days + 1


def is_clock_time(start: str) -> bool:
    stamp = split_stamp(start)
    return stamp.seconds is not None and not stamp.day


def on_a_plain_day(start: str, zone: tzinfo, now_s: float) -> str:
    """A start with a date. A clock time is given one in January, when no clock changes, for days to count from."""
    return f"{moment(now_s, zone).year}-01-15 {start.strip()}" if is_clock_time(start) else start


def under_way_or_next(first: Grid, now_s: float) -> Grid:
    return replace(first, start_s=first.moment(days_on(first, 0, day_at(first, now_s))).timestamp())


def at_any_time(value: object, grid: Grid, edges_min: Array) -> Array:
    """In each interval. A list repeats daily, and where it is shorter than a day its last value holds."""
    if isinstance(value, Weekly):
        assert grid.start_s is not None
        span = Grid(edges_min[-1] - edges_min[0], 1, grid.zone, grid.start_s + 60 * edges_min[0])
        return value.step_function(span).on_steps(edges_min - edges_min[0])
    if isinstance(value, Values):
        middles_min = (edges_min[:-1] + edges_min[1:]) / 2 % DAY_MIN
        return np.take(value.values, (middles_min // value.every_min).astype(int), mode="clip")
    return np.full(len(edges_min) - 1, value, dtype=float)
