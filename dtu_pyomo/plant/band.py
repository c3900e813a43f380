"""The temperature limits in force: equations 1 and 2, and how they give way to a start outside them."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from dtu_pyomo.config.schema import Config
from dtu_pyomo.config.varying import per_step
from dtu_pyomo.core.arrays import Array
from dtu_pyomo.core.errors import InfeasibleError
from dtu_pyomo.core.grid import Grid
from dtu_pyomo.thermal.replay import Replay

TOLERANCE_K = 0.004
"""How far a replay may stray. With `Plant.loosened`, that still leaves room inside the 0.01 K promised."""

BEST_EFFORT = "--best-effort plans for the least discomfort instead."

_ROOM_K = 0.02
"""Slack beyond what the plant can only just reach. IPOPT needs an interior, and the room peaks inside a step."""
_INTERIOR_K = 0.0002
"""Slack beyond a schedule's own replay, which has its peaks already."""
_LOWER, _UPPER = ("min_c", "end_min_c", "final_min_c"), ("max_c", "end_max_c", "final_max_c")


def comfort_margin_k(wanted_k: float, low_c: Array, high_c: Array) -> Array:
    """How far to keep inside each limit. Half of the band always stays free."""
    return np.minimum(wanted_k, (high_c - low_c) / 4)


class Reach(NamedTuple):
    """The coldest and the warmest that the plant can make the room at each step's edge, aiming at a limit."""

    coldest_c: Array
    warmest_c: Array


@dataclass(frozen=True)
class Band:
    """The controlled temperature's limits, at every moment that a transcription or a replay looks at."""

    min_c: Array
    max_c: Array
    """Inside each step."""
    end_min_c: Array
    end_max_c: Array
    """At each step's end, where the next step's limits hold too."""
    final_min_c: float
    final_max_c: float
    warning: str | None = None

    @classmethod
    def of(cls, config: Config) -> "Band":
        limits, grid = config.limits, config.horizon.grid
        min_c, max_c = per_step(limits.min_c, grid, np.maximum), per_step(limits.max_c, grid, np.minimum)
        end_min_c = np.maximum(min_c, np.append(min_c[1:], -np.inf))
        end_max_c = np.minimum(max_c, np.append(max_c[1:], np.inf))
        if (jumps := end_min_c > end_max_c).any():
            k = int(jumps.argmax())
            raise InfeasibleError(
                f"At {grid.label((k + 1) * grid.step_min)} the limits jump: the temperature would have to be at least "
                f"{end_min_c[k]:g} °C and at most {end_max_c[k]:g} °C at once. Leave it time to change."
            )
        final_min_c, final_max_c = end_min_c[-1], end_max_c[-1]
        if limits.final_c is not None and config.building.mode == "cooling":
            final_max_c = min(final_max_c, limits.final_c)
        elif limits.final_c is not None:
            final_min_c = max(final_min_c, limits.final_c)
        return cls(min_c, max_c, end_min_c, end_max_c, float(final_min_c), float(final_max_c))

    def lifted(self, start_c: float, flat_out_c: Callable[[bool], Array], grid: Grid) -> "Band":
        """Lift a limit that the start breaks, up to the first step end by which it can be restored.

        `flat_out_c(colder)` gives the step ends' temperatures when the plant does all it can.
        """
        if self.min_c[0] - 1e-6 <= start_c <= self.max_c[0] + 1e-6:
            return self
        too_warm = bool(start_c > self.max_c[0])
        side, name = (1, "max_c") if too_warm else (-1, "min_c")
        inside, ends = (self.max_c, self.end_max_c) if too_warm else (self.min_c, self.end_min_c)
        best_c = flat_out_c(too_warm)
        restored = np.flatnonzero(side * (best_c - ends) <= 0)
        broken = (
            f"The building starts at {start_c:.4g} °C, {'above' if too_warm else 'below'} limits.{name} "
            f"({inside[0]:g} °C)"
        )
        if not restored.size:
            raise InfeasibleError(
                f"{broken}, and cannot get back inside: the best it reaches is {side * (side * best_c).min():.1f} °C. "
                f"Check the starting temperature, widen the limit, or lengthen the horizon. {BEST_EFFORT}"
            )
        last, steps = restored[0], np.arange(grid.steps)
        inside = np.where(steps <= last, side * np.maximum(side * inside, side * start_c), inside)
        ends = np.where(steps < last, side * np.maximum(side * ends, side * start_c), ends)
        warning = (
            f"{broken}. That limit is lifted until {grid.label((last + 1) * grid.step_min)}, "
            "the earliest it can be met."
        )
        if too_warm:
            return replace(self, max_c=inside, end_max_c=ends, warning=warning)
        return replace(self, min_c=inside, end_min_c=ends, warning=warning)

    def within_reach(self, margin_k: float, reach: Reach, grid: Grid) -> "Band":
        """Narrowed by as much of a margin as the plant can keep. With no margin, widened to what it can keep."""
        low_c, high_c = self.ends_c()
        warmest_c, coldest_c = reach.warmest_c - _ROOM_K, reach.coldest_c + _ROOM_K

        def floor(limit_c: Array, by_k: Array, reached_c: Array) -> Array:
            wanted_c = np.minimum(limit_c + by_k, reached_c)
            return np.maximum(wanted_c, limit_c) if margin_k else wanted_c

        inside_k, end_k = comfort_margin_k(margin_k, self.min_c, self.max_c), comfort_margin_k(margin_k, low_c, high_c)
        min_c = floor(self.min_c, inside_k, np.minimum(warmest_c[:-1], warmest_c[1:]))
        max_c = -floor(-self.max_c, inside_k, -np.maximum(coldest_c[:-1], coldest_c[1:]))
        end_min_c, end_max_c = floor(low_c, end_k, warmest_c[1:]), -floor(-high_c, end_k, -coldest_c[1:])
        if margin_k:
            # A final temperature may lie in the margin, so the last step must be free to get there.
            min_c[-1], max_c[-1] = min(min_c[-1], end_min_c[-1]), max(max_c[-1], end_max_c[-1])
            # A step's end is also the next one's start.
            end_min_c[:-1], end_max_c[:-1] = (
                np.maximum(end_min_c[:-1], min_c[1:]),
                np.minimum(end_max_c[:-1], max_c[1:]),
            )
        warning = self.warning or (None if margin_k else self._out_of_reach(reach, grid))
        return Band(min_c, max_c, end_min_c, end_max_c, float(end_min_c[-1]), float(end_max_c[-1]), warning)

    def _out_of_reach(self, reach: Reach, grid: Grid) -> str | None:
        low_c, high_c = self.ends_c()
        below_k = np.r_[self.min_c[0], low_c] - reach.warmest_c
        above_k = reach.coldest_c - np.r_[self.max_c[0], high_c]
        outside_k, side = (below_k, "below") if below_k.max() > above_k.max() else (above_k, "above")
        edges = np.flatnonzero(outside_k > _ROOM_K)
        if not edges.size:
            return None
        span = grid.span(max(edges[0] - 1, 0) * grid.step_min, min(edges[-1] + 1, grid.steps) * grid.step_min)
        return (
            f"Whatever the plant does, the building is up to {outside_k.max():.2f} K {side} its limits, {span}. "
            "They give way by that much."
        )

    def admitting(self, run: Replay) -> "Band":
        """Widened wherever this replay is outside."""

        def floor(limit_c: Array, reached_c: Array) -> Array:
            return np.where(reached_c < limit_c - 1e-6, reached_c - _INTERIOR_K, limit_c)

        low_c, high_c = self.ends_c()
        return replace(
            self,
            min_c=floor(self.min_c, run.lowest_c),
            max_c=-floor(-self.max_c, -run.highest_c),
            end_min_c=floor(self.end_min_c, run.end_c),
            end_max_c=-floor(-self.end_max_c, -run.end_c),
            final_min_c=float(floor(low_c, run.end_c)[-1]),
            final_max_c=float(-floor(-high_c, -run.end_c)[-1]),
        )

    def breaches(self, run: Replay, grid: Grid) -> str | None:
        """A warning of how far, and when, a best effort leaves the limits."""
        low_c, high_c = self.ends_c()
        sides = {
            "falls up to {:.2f} K below": np.maximum(self.min_c - run.lowest_c, low_c - run.end_c),
            "rises up to {:.2f} K above": np.maximum(run.highest_c - self.max_c, run.end_c - high_c),
        }
        parts = [
            f"{words.format(outside_k.max())} its limit, {grid.span(*grid.edges_min[[steps[0], steps[-1] + 1]])}"
            for words, outside_k in sides.items()
            if (steps := np.flatnonzero(outside_k > TOLERANCE_K)).size
        ]
        return f"The plant cannot hold the limits: at best the room {', and '.join(parts)}." if parts else None

    def inside(self, other: "Band") -> "Band":
        """The tighter of each limit, with this one's warning."""
        lower = {name: np.maximum(getattr(self, name), getattr(other, name)) for name in _LOWER}
        upper = {name: np.minimum(getattr(self, name), getattr(other, name)) for name in _UPPER}
        return replace(self, **lower, **upper)

    def widened(self, by_k: float) -> "Band":
        return replace(
            self,
            min_c=self.min_c - by_k,
            max_c=self.max_c + by_k,
            end_min_c=self.end_min_c - by_k,
            end_max_c=self.end_max_c + by_k,
            final_min_c=self.final_min_c - by_k,
            final_max_c=self.final_max_c + by_k,
        )

    def from_step(self, step: int) -> "Band":
        return replace(
            self,
            min_c=self.min_c[step:],
            max_c=self.max_c[step:],
            end_min_c=self.end_min_c[step:],
            end_max_c=self.end_max_c[step:],
        )

    def ends_c(self) -> tuple[Array, Array]:
        """The limits at each step's end, the final one included."""
        return np.append(self.end_min_c[:-1], self.final_min_c), np.append(self.end_max_c[:-1], self.final_max_c)

    def violation_k(self, run: Replay) -> float:
        """The furthest that a replay goes outside, at any moment."""
        low_c, high_c = self.ends_c()
        outside = [self.min_c - run.lowest_c, run.highest_c - self.max_c, low_c - run.end_c, run.end_c - high_c]
        return float(np.max(outside, initial=0))
