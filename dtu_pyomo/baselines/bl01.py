"""Baseline BL01 (Elexon's Baselining Methodology Document 3.0): the mean of earlier days of the same type."""

from collections.abc import Collection
from datetime import date, datetime, time, timedelta

import holidays
import numpy as np

from dtu_pyomo.core.arrays import Array
from dtu_pyomo.core.grid import PERIOD_MIN, Grid
from dtu_pyomo.core.stairs import Stairs

HISTORY_DAYS = 60

# Which of an ordinary day's 48 periods each period takes, by the number of periods in the day.
_PERIODS = {48: np.arange(48), 46: np.r_[0:2, 4:48], 50: np.r_[0:2, 0:2, 2:48]}


class Bl01:
    def __init__(self, meter_kw: Stairs, grid: Grid, event_days: Collection[date]) -> None:
        self._meter_kw, self._grid, self._event_days = meter_kw, grid, event_days
        self._holidays = holidays.country_holidays("GB", subdiv="ENG")
        self.days_used: dict[date, list[date]] = {}
        """For each day asked for, the days that were averaged: none if there were too few."""

    def baseline_kw(self, start_min: float, end_min: float) -> Stairs:
        """The baseline of every day between two minutes. It is unknown on a day with too little history."""
        first, last = (self._grid.moment(minute).date() for minute in (start_min, end_min - 1e-3))
        days = [first + timedelta(days=n) for n in range((last - first).days + 1)]
        edges_min = np.unique(np.concatenate([self._edges_min(day) for day in days]))
        return Stairs(edges_min, np.concatenate([self._day_kw(day) for day in days]))

    def in_day_adjustment_kw(self, first_period_min: float) -> float | None:
        """Meter less baseline, over the 3 hours that end an hour before. None if any of it is missing."""
        start_min, end_min = np.array([first_period_min - 240]), np.array([first_period_min - 60])
        baseline = self.baseline_kw(start_min[0], end_min[0])
        excess = float((self._meter_kw.integral(start_min, end_min) - baseline.integral(start_min, end_min))[0])
        return None if np.isnan(excess) else excess / 180

    def _day_kw(self, day: date) -> Array:
        earlier = (day - timedelta(days=n) for n in range(1, HISTORY_DAYS + 1))
        alike = [d for d in earlier if self._is_working(d) == self._is_working(day) and d not in self._event_days]
        readings = {d: kw for d in alike if len(kw := self._readings_kw(d)) == 48 and not np.isnan(kw).any()}
        latest = list(readings)
        if self._is_working(day):
            used = latest[:10] if len(latest) >= 5 else []
        else:
            used = sorted(latest[:4], key=lambda d: readings[d].sum())[1:3] if len(latest) >= 4 else []
        periods = len(self._edges_min(day)) - 1
        self.days_used[day] = sorted(used) if periods in _PERIODS else []
        if not self.days_used[day]:
            return np.full(periods, np.nan)
        return np.mean([readings[d] for d in used], axis=0)[_PERIODS[periods]]

    def _is_working(self, day: date) -> bool:
        return day.weekday() < 5 and day not in self._holidays

    def _edges_min(self, day: date) -> Array:
        midnights = (datetime.combine(day + timedelta(days=n), time(), self._grid.zone) for n in (0, 1))
        start_min, end_min = (self._grid.minutes(midnight.timestamp()) for midnight in midnights)
        return np.arange(start_min, end_min + 1, PERIOD_MIN)

    def _readings_kw(self, day: date) -> Array:
        edges_min = self._edges_min(day)
        return self._meter_kw.integral(edges_min[:-1], edges_min[1:]) / PERIOD_MIN
