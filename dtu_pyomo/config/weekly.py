"""A value that follows the clock through the week."""

from collections.abc import Mapping
from datetime import datetime, time, timedelta
from typing import Annotated, Any

import numpy as np
from pydantic import Field, field_validator

from dtu_pyomo.config.section import Number, Section, ZoneName, keyword
from dtu_pyomo.core.arrays import Array
from dtu_pyomo.core.dates import moment, parse_zone, split_stamp
from dtu_pyomo.core.errors import closest, listed, quoted
from dtu_pyomo.core.grid import DAY_MIN, Grid
from dtu_pyomo.core.step_function import StepFunction

DAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")

_GROUPS = ("every_day", "weekdays", "weekend", *DAYS)


class Weekly(Section):
    """A value by the time of week: `{weekly: {weekdays: {"06:00": 21, "22:00": 17}, weekend: {"00:00": 17}}}`."""

    weekly: dict[str, Annotated[dict[str, Number], Field(min_length=1, max_length=DAY_MIN)]]
    """Clock times and values under `every_day`, `weekdays`, `weekend` or a day's name; the most specific wins.
    A value holds until the day's next, and before its first a day has its own last. It needs a dated horizon."""
    timezone: ZoneName | None = None
    """The clock that it follows, if not the horizon's."""

    @field_validator("weekly", mode="before")
    @classmethod
    def _tidied(cls, given: Any) -> Any:
        if not isinstance(given, Mapping):
            return given
        groups = {_group(str(name)): _entries(entries) for name, entries in given.items()}
        if len(groups) < len(given):
            raise ValueError("names a day twice; keep one")
        if missing := [day for day in DAYS if not any(group in groups for group in _groups_of(day))]:
            raise ValueError(f"has no value for {listed(missing)}; add those days, or every_day")
        return groups

    @classmethod
    def of_steps(cls, week: Grid, values: Array) -> "Weekly":
        """From a value for each step of seven days."""
        times = {}
        for minute, value in zip(week.edges_min[:-1].tolist(), np.round(values, 10).tolist(), strict=True):
            start = week.moment(minute)
            times[start.weekday(), f"{start:%H:%M}"] = value
        days: dict[str, dict[str, float]] = {day: {} for day in DAYS}
        for (weekday, clock), value in sorted(times.items()):
            entries = days[DAYS[weekday]]
            if not entries or value != next(reversed(entries.values())):
                entries[clock] = value
        return cls(weekly=days)

    def step_function(self, grid: Grid) -> StepFunction:
        """Over the whole days that a dated horizon touches."""
        if grid.start_s is None:
            raise ValueError("`weekly` needs a dated horizon; set horizon.start")
        zone = parse_zone(self.timezone) if self.timezone else grid.zone
        first, last = (moment(grid.start_s + 60 * minute, zone).date() for minute in (0, grid.duration_min))
        starts_s, values = [], []
        for day in (first + timedelta(days=n) for n in range((last - first).days + 2)):
            midnight = datetime.combine(day, time(), zone)
            for minute, value in self._day(DAYS[day.weekday()]):
                starts_s.append((midnight + timedelta(minutes=minute)).timestamp())
                values.append(value)
        # A time that the clocks skip must not fall after the times that follow it.
        edges_s = np.minimum.accumulate(np.array(starts_s)[::-1])[::-1]
        lasting = np.diff(edges_s) > 0
        edges_s = np.append(edges_s[:-1][lasting], edges_s[-1])
        return StepFunction((edges_s - grid.start_s) / 60, np.array(values[:-1])[lasting])

    def mean(self) -> float:
        days: list[Array] = [np.array(self._day(day)) for day in DAYS]
        return float(np.mean([day[:, 1] @ np.diff(day[:, 0], append=DAY_MIN) for day in days])) / DAY_MIN

    def _day(self, day: str) -> list[tuple[int, float]]:
        """Minutes after midnight and values, from midnight on."""
        entries = next(self.weekly[group] for group in _groups_of(day) if group in self.weekly)
        changes = [(60 * int(clock[:2]) + int(clock[3:]), value) for clock, value in entries.items()]
        return changes if changes[0][0] == 0 else [(0, changes[-1][1]), *changes]


def _groups_of(day: str) -> tuple[str, str, str]:
    return day, "weekend" if day in DAYS[5:] else "weekdays", "every_day"


def _group(name: str) -> str:
    word = keyword(name)
    spelt_out = [group for group in _GROUPS if word in (group, f"{group}s") or (group in DAYS and word == group[:3])]
    if not spelt_out:
        meant = closest(word, _GROUPS)
        hint = f"did you mean {meant}?" if meant else "use every_day, weekdays, weekend or a day's name"
        raise ValueError(f"{quoted(name)} is not a day; {hint}")
    return spelt_out[0]


def _entries(given: Any) -> Any:
    """Clock times as HH:MM, in order. A bare value holds all day."""
    if not isinstance(given, Mapping):
        return {"00:00": given}
    entries = {}
    for clock, value in given.items():
        stamp = split_stamp(str(clock))
        if stamp.seconds is None or stamp.day or stamp.offset_s is not None or stamp.seconds >= 60 * DAY_MIN:
            raise ValueError(f'{quoted(clock)} is not a time of day; write one from "00:00" to "23:59"')
        hour, minute = divmod(int(stamp.seconds) // 60, 60)
        entries[f"{hour:02}:{minute:02}"] = value
    if len(entries) < len(given):
        raise ValueError("gives one time of day twice; keep one")
    return dict(sorted(entries.items()))
