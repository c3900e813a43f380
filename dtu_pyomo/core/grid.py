"""The steps of a horizon.

Time is elapsed minutes from the horizon's start. A value holds on [start, end).
"""

import math
import re
from dataclasses import dataclass
from datetime import datetime, tzinfo
from typing import Any

import numpy as np

from dtu_pyomo.core.arrays import Array
from dtu_pyomo.core.dates import DAY_S, instants_s, moment, only_instant_s, parse_instant_s, split_stamp, wall_s
from dtu_pyomo.core.errors import quoted

TINY_MIN = 1e-6
"""Times closer than this are the same time."""

DAY_MIN = 1440

PERIOD_MIN = 30
"""The British settlement period."""


def divides(part: float, whole: float) -> bool:
    count = whole / part
    return math.isfinite(count) and count > 0.5 and abs(count - round(count)) < 1e-6


@dataclass(frozen=True)
class Grid:
    """Equal steps, and the clock that they fall on. Every schedule and series has one value for each."""

    step_min: float
    steps: int
    zone: tzinfo
    start_s: float | None = None
    """Seconds since 1970 in UTC, or None for an undated horizon."""
    skipped_min: float = 0
    """For the rest of a horizon, how much of it is over. Messages count from the whole one's start."""

    @property
    def duration_min(self) -> float:
        return self.step_min * self.steps

    @property
    def step_h(self) -> float:
        return self.step_min / 60

    @property
    def edges_min(self) -> Array:
        return np.round(np.arange(self.steps + 1) * self.step_min, 9)

    def from_step(self, step: int) -> "Grid":
        over_min = step * self.step_min
        start_s = None if self.start_s is None else self.start_s + 60 * over_min
        return Grid(self.step_min, self.steps - step, self.zone, start_s, self.skipped_min + over_min)

    def moment(self, minute: float) -> datetime:
        if self.start_s is None:
            raise ValueError("dates and clock times need a dated horizon; set horizon.start, or count in minutes")
        return moment(self.start_s + 60 * minute, self.zone)

    def minutes(self, instant_s: Any) -> Any:
        return (instant_s - self.moment(0).timestamp()) / 60

    def label(self, minute: float) -> str:
        if self.start_s is None:
            return f"minute {minute + self.skipped_min:g}"
        return f"{self.moment(minute):%Y-%m-%d %H:%M %Z}"

    def span(self, start_min: float, end_min: float) -> str:
        """On a horizon of over a day, where clock times come twice, it has the date."""
        if self.start_s is None:
            return f"minutes {start_min + self.skipped_min:g} to {end_min + self.skipped_min:g}"
        start, end = self.moment(start_min), self.moment(end_min)
        if self.skipped_min + self.duration_min <= DAY_MIN:
            return f"{start:%H:%M} to {end:%H:%M}"
        end_day = f"{end.day} {end:%b} " if end.date() != start.date() else ""
        return f"{start.day} {start:%b %H:%M} to {end_day}{end:%H:%M}"

    def parse_minute(self, text: str, *, after_min: float = -TINY_MIN) -> float:
        """Elapsed minutes, a date and time, or a clock time: the first such after `after_min`."""
        if re.fullmatch(r"\s*\d{1,7}(\.\d+)?\s*", text):
            return float(text)
        stamp = split_stamp(text)
        if len(stamp.day) > 5:
            return self.minutes(parse_instant_s(text, self.zone))
        if stamp.seconds is None or stamp.day:
            raise ValueError(f"{quoted(text)} is not a time; write minutes, 01:30 or 2026-06-15 01:30")
        after = self.moment(max(after_min, 0))
        wall = wall_s(after.date()) + stamp.seconds
        today = instants_s(wall, self.zone) if stamp.offset_s is None else [wall - stamp.offset_s]
        over = self.minutes(today[-1]) <= after_min if today else stamp.seconds < 3600 * after.hour
        return self.minutes(only_instant_s(wall + (DAY_S if over else 0), stamp.offset_s, self.zone))

    def period_edges_min(self, period_min: float) -> Array:
        """The edges of every market period that touches the horizon. Dated periods follow the clock."""
        late_min = 0.0
        if self.start_s is not None:
            start = self.moment(0)
            late_min = (start.hour * 60 + start.minute + start.second / 60) % period_min
        count = math.ceil((self.duration_min + late_min) / period_min - TINY_MIN)
        return np.round(np.arange(count + 1) * period_min - late_min, 9)

    def hours_in(self, start_min: float, end_min: float) -> Array:
        """How much of each step an interval covers."""
        return np.diff(self.edges_min.clip(start_min, end_min)) / 60

    def steps_in(self, start_min: float, end_min: float) -> range:
        return range(self.steps)[self.touched(start_min, end_min)]

    def touched(self, start_min: float, end_min: float) -> slice:
        """The steps that an interval overlaps."""
        first = math.floor(start_min / self.step_min + TINY_MIN)
        return slice(max(first, 0), max(math.ceil(end_min / self.step_min - TINY_MIN), first + 1, 0))
