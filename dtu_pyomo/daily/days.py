"""One horizon, repeated every day at its clock time."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from dtu_pyomo.config.repeating import days_on
from dtu_pyomo.config.schema import BidRules, Span
from dtu_pyomo.core.grid import Grid


@dataclass(frozen=True)
class Day:
    """From one horizon's start to the next, in steps since the first horizon began."""

    number: int
    steps: range
    horizon: range
    window_min: tuple[float, float]
    """When a bid may be made, in minutes of the horizon."""

    @classmethod
    def of(cls, first: Grid, rules: BidRules | None, number: int) -> Self:
        """A horizon of 24 hours is cut short on the day that the clocks go forward."""
        steps = range(*(round(days_on(first, 0, days) / first.step_min) for days in (number, number + 1)))
        horizon = steps[: first.steps]
        opens_min, closes_min = np.clip(_window_min(rules, first, number), 0, len(horizon) * first.step_min)
        return cls(number, steps, horizon, (float(opens_min), float(closes_min)))

    def window_in_season_min(self, step_min: float) -> tuple[float, float]:
        start_min, (opens_min, closes_min) = self.steps.start * step_min, self.window_min
        return start_min + opens_min, start_min + closes_min

    def bid_rules(self, rules: BidRules | None) -> BidRules | None:
        """With this day's window. None if that vanishes, in the hour that the clocks skip."""
        if rules is None or rules.window is None:
            return rules
        opens_min, closes_min = self.window_min
        window = Span(start_min=opens_min, end_min=closes_min)
        return rules.model_copy(update={"window": window}) if opens_min < closes_min else None


def _window_min(rules: BidRules | None, first: Grid, number: int) -> tuple[float, float]:
    """In minutes of that day's horizon. An end that is written as a time keeps to the clock."""
    if rules is None or rules.window is None:
        return 0, first.duration_min
    start_min, end_min = rules.window_min(first)
    day_min = days_on(first, 0, number)
    if rules.window.start:
        start_min = days_on(first, start_min, number) - day_min
    if rules.window.end:
        end_min = days_on(first, end_min, number) - day_min
    return start_min, end_min
