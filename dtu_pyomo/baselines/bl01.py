"""Baseline BL01 (Elexon's Baselining Methodology Document 3.0): the mean of earlier days of the same type."""

from collections.abc import Collection, Container
from datetime import date, datetime, time, timedelta
from functools import cache
from itertools import islice

import numpy as np

from dtu_pyomo.core.arrays import Array
from dtu_pyomo.core.dates import LONDON, moment
from dtu_pyomo.core.grid import DAY_MIN, PERIOD_MIN, Grid
from dtu_pyomo.core.step_function import StepFunction

HISTORY_DAYS = 60
HISTORY_MIN = (HISTORY_DAYS + 3) * DAY_MIN
"""How far before a horizon its meter may be needed."""

WORKING_DAYS, LEAST_WORKING_DAYS, OTHER_DAYS = 10, 5, 4

_IN_DAY_MIN, _IN_DAY_LEAD_MIN = 180, 60

# Which of an ordinary day's 48 periods each period takes, by the number of periods in the day.
_PERIODS = {48: np.arange(48), 46: np.r_[0:2, 4:48], 50: np.r_[0:2, 0:2, 2:48]}


class Bl01:
    """One meter's baseline. Its days and periods follow British clock time, whatever zone the plan is in."""

    def __init__(self, meter_kw: StepFunction, grid: Grid, event_days: Collection[date]) -> None:
        self._meter_kw, self._grid, self._event_days = meter_kw, grid, event_days
        self.days_used: dict[date, list[date]] = {}
        """For each day asked for, the days that were averaged: none if there were too few."""

    def baseline_kw(self, start_min: float, end_min: float) -> StepFunction:
        """The baseline of every day between two minutes. It is unknown on a day with too little history."""
        days = settlement_days(self._grid, start_min, end_min)
        edges_min = np.unique(np.concatenate([self._edges_min(day) for day in days]))
        return StepFunction(edges_min, np.concatenate([self._day_kw(day) for day in days]))

    def in_day_adjustment_kw(self, first_period_min: float) -> float | None:
        """Meter less baseline, over the 3 hours that end an hour before. None if any of it is missing."""
        end_min = np.array([first_period_min - _IN_DAY_LEAD_MIN])
        start_min = end_min - _IN_DAY_MIN
        baseline = self.baseline_kw(start_min[0], end_min[0])
        excess = float((self._meter_kw.integral(start_min, end_min) - baseline.integral(start_min, end_min))[0])
        return None if np.isnan(excess) else excess / _IN_DAY_MIN

    def eligible_kw(self, day: date) -> dict[date, Array]:
        """The readings of as many eligible days as BL01 looks at, latest first."""
        earlier = (day - timedelta(days=n) for n in range(1, HISTORY_DAYS + 1))
        alike = (d for d in earlier if is_working(d) == is_working(day) and d not in self._event_days)
        whole = ((d, kw) for d in alike if len(kw := self._readings_kw(d)) == 48 and not np.isnan(kw).any())
        return dict(islice(whole, WORKING_DAYS if is_working(day) else OTHER_DAYS))

    def _day_kw(self, day: date) -> Array:
        readings, periods = self.eligible_kw(day), len(self._edges_min(day)) - 1
        if len(readings) < days_needed(day) or periods not in _PERIODS:
            self.days_used[day] = []
            return np.full(periods, np.nan)
        used = list(readings) if is_working(day) else sorted(readings, key=lambda d: readings[d].sum())[1:3]
        self.days_used[day] = sorted(used)
        return np.mean([readings[d] for d in used], axis=0)[_PERIODS[periods]]

    def _edges_min(self, day: date) -> Array:
        midnights = (datetime.combine(day + timedelta(days=n), time(), LONDON) for n in (0, 1))
        start_min, end_min = (self._grid.minutes(midnight.timestamp()) for midnight in midnights)
        return np.arange(start_min, end_min + 1, PERIOD_MIN)

    def _readings_kw(self, day: date) -> Array:
        edges_min = self._edges_min(day)
        # Rounded, so that days of equal totals rank alike however much of the meter's history is given.
        return np.round(self._meter_kw.integral(edges_min[:-1], edges_min[1:]) / PERIOD_MIN, 7)


def settlement_days(grid: Grid, start_min: float, end_min: float) -> list[date]:
    """The British days that an interval touches."""
    first, last = (moment(grid.moment(minute).timestamp(), LONDON).date() for minute in (start_min, end_min - 1e-3))
    return [first + timedelta(days=n) for n in range((last - first).days + 1)]


def is_working(day: date) -> bool:
    return day.weekday() < 5 and day not in _bank_holidays()


def days_needed(day: date) -> int:
    return LEAST_WORKING_DAYS if is_working(day) else OTHER_DAYS


def days_note(day: date, used: Collection[date]) -> str:
    return f"BL01 for {day}: the mean of {', '.join(map(str, used))}"


@cache
def _bank_holidays() -> Container[date]:
    import holidays  # slow to import, and most configs have no BL01

    return holidays.country_holidays("GB", subdiv="ENG")
