"""Charts over time as plain data, which a picture and a page both draw."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Literal

from dtu_pyomo.core.arrays import Array
from dtu_pyomo.core.grid import Grid

# Okabe and Ito's colours, which colour-blind readers can tell apart.
BLUE, ORANGE, GREEN, VERMILION, PURPLE, GREY = ("#0072b2", "#e69f00", "#009e73", "#d55e00", "#cc79a7", "#555555")
SKY, YELLOW, SILVER = "#56b4e9", "#f0e442", "#aaaaaa"

Style = Literal["solid", "thin", "dashed", "area"]

_TICK_SPACINGS_MIN = (1, 5, 10, 15, 30, 60, 120, 180, 240, 360, 720, 1440, 2880, 10_080, 43_200, 144_000)


@dataclass(frozen=True)
class Trace:
    label: str
    values: Array
    """One a step; or, for a line through the steps' edges, one more."""
    colour: str
    style: Style = "solid"


@dataclass(frozen=True)
class Shade:
    """A stretch of time with a tint behind the traces. Those of one label share a line of the legend."""

    label: str
    start: float
    end: float
    colour: str
    caption: str = ""


@dataclass(frozen=True)
class Deadline:
    label: str
    time: float


@dataclass(frozen=True)
class Chart:
    title: str
    unit: str
    traces: list[Trace]
    shades: Sequence[Shade] = ()
    deadline: Deadline | None = None
    heading: str = ""
    """Of the section that this chart opens."""
    minor: bool = False
    """Drawn lower than the others."""
    ideal: bool = False
    """Whether it belongs to the section on Problem 2, which a page folds away."""


@dataclass(frozen=True)
class Axis:
    """The equal steps along the bottom of some charts."""

    title: str
    edges: Array
    step_names: list[str]
    ticks: Callable[[int], dict[float, str]]
    """At most about so many positions, with their labels."""

    @classmethod
    def of(cls, grid: Grid) -> "Axis":
        title = "Minutes from the start" if grid.start_s is None else f"Time ({grid.zone})"
        names = [grid.span(*span) for span in pairwise(grid.edges_min.tolist())]
        return cls(title, grid.edges_min, names, partial(_round_times, grid))

    @property
    def steps(self) -> int:
        return len(self.step_names)


def limit_traces(min_c: Array, max_c: Array) -> list[Trace]:
    return [Trace("Upper limit", max_c, GREY, "dashed"), Trace("Lower limit", min_c, GREY, "dashed")]


def _round_times(grid: Grid, most: int) -> dict[float, str]:
    spacing_min = next(spacing for spacing in _TICK_SPACINGS_MIN if grid.duration_min / spacing <= most)
    minutes = [minute for minute in grid.period_edges_min(spacing_min).tolist() if 0 <= minute <= grid.duration_min]
    if grid.start_s is None:
        return {minute: f"{minute:g}" for minute in minutes}
    return {minute: format(grid.moment(minute), "%d %b" if spacing_min >= 1440 else "%H:%M") for minute in minutes}
