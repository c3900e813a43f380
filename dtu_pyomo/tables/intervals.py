"""One column of a table as values on intervals, which can say why any minute has no value."""

from dataclasses import dataclass

import numpy as np

from dtu_pyomo.core.arrays import Array
from dtu_pyomo.core.errors import InputError, listed, quoted
from dtu_pyomo.core.grid import DAY_MIN, TINY_MIN, Grid
from dtu_pyomo.core.step_function import StepFunction
from dtu_pyomo.tables.hints import Hints
from dtu_pyomo.tables.selection import label_columns, ways_to_choose
from dtu_pyomo.tables.table import Table
from dtu_pyomo.tables.times.timeline import Timeline

_NEARBY_MIN = 2 * DAY_MIN
_JITTER = 1.1
"""A logger's rows may be this much further apart than usual, and leave no gap."""
_LONGEST_STEP_MIN = 720
_REGULAR_SHARE = 0.6
_SLIVER_MIN = 100 * TINY_MIN
_FOR_EVER_MIN = 1e9


def usual_spacing(times: Array) -> float:
    """The commonest distance between times, and the shortest of equally common ones. NaN if there is none."""
    gaps, counts = np.unique(np.round(np.diff(np.unique(times[~np.isnan(times)])), 4), return_counts=True)
    return float(gaps[counts.argmax()]) if gaps.size else np.nan


def both_ends(table: Table, timeline: Timeline, grid: Grid, *, may_grow: bool = False) -> tuple[Array, Array]:
    """Each row's interval in minutes. With one time a row, it lasts the usual spacing and a gap stays a gap.

    The steps of a weather forecast `may_grow` as it looks further ahead.
    """
    start, end = timeline.minutes(table, grid)
    if start is not None and end is not None:
        return start, end
    given = start if end is None else -end  # with ends alone, time runs backwards
    assert given is not None
    nearby = np.abs(given) < grid.duration_min + _NEARBY_MIN
    spacing: Array | float = usual_spacing(given[nearby] if len(set(given[nearby])) > 2 else given)
    if np.isnan(spacing):
        raise InputError(f"{table.path}: one time does not show how long a value lasts; add a column of ends.")
    if may_grow and (steps := _growing_steps(given if end is None else end, ends=end is not None)) is not None:
        spacing = steps
    following = next_times(given)
    other = np.where(following - given < spacing * _JITTER, following, given + spacing)
    return (given, other) if start is not None else (-other, -given)


def _growing_steps(times: Array, *, ends: bool) -> Array | None:
    """The step in force at each time, if the steps grow, as from one hour to six. None if they do not.

    A long step is a new spacing if it repeats, and no shorter one follows. Otherwise it is a gap.
    """
    distinct = np.unique(times[~np.isnan(times)])
    gaps = np.round(np.diff(distinct), 4)
    steps = np.minimum.accumulate(gaps[::-1])[::-1]
    regular = gaps == steps
    spacings = np.unique(gaps[1:][regular[1:] & (np.diff(gaps) == 0)])
    spacings = np.union1d(spacings[spacings <= _LONGEST_STEP_MIN], steps[:1])
    if spacings.size < 2 or regular.mean() < _REGULAR_SHARE:
        return None
    index = np.searchsorted(distinct, times) - ends
    return np.minimum(steps, spacings[-1])[np.clip(index, 0, steps.size - 1)]


def next_times(times: Array) -> Array:
    """For each time, the next later one; infinity for the last."""
    distinct = np.append(np.unique(times[~np.isnan(times)]), np.inf)
    return distinct[np.minimum(np.searchsorted(distinct, times, side="right"), len(distinct) - 1)]


def with_open_ends(table: Table, timeline: Timeline, start_min: Array, end_min: Array) -> Array:
    """In a tariff, whose rates last days or more, one with a blank end holds until its successor, or for ever."""
    column = max(timeline.columns, key=lambda i: sum(table.is_blank(i, row) for row in range(len(table.lines))))
    is_open = [
        row for row in np.flatnonzero(np.isnan(end_min)).tolist() if table.is_blank(column, row % len(table.lines))
    ]
    if not is_open or len(start_min) > len(table.lines) or np.any(end_min - start_min < DAY_MIN - 60):
        return end_min
    series: dict[tuple[str, ...], list[int]] = {}
    labels = [table.columns[i] for i in label_columns(table)]
    for row in range(len(table.lines)):
        series.setdefault(tuple(cells[row] for cells in labels), []).append(row)
    following = np.empty(len(start_min))
    for rows in series.values():
        following[rows] = np.minimum(next_times(start_min[rows]), _FOR_EVER_MIN)
    return np.where(np.isin(np.arange(len(end_min)), is_open), following, end_min)


@dataclass(frozen=True)
class Intervals:
    """Values that each hold from a start to an end, in minutes, with the cells that they came from."""

    table: Table
    timeline: Timeline
    hints: Hints
    start_min: Array
    end_min: Array
    values: Array
    rows: Array
    columns: Array
    """With `rows`, the cell that each value came from."""
    by_change: bool = False
    """Whether a row was written at each change, so that a long interval really is steady."""

    @property
    def grid(self) -> Grid:
        assert self.hints.grid is not None
        return self.hints.grid

    def step_function(self, start_min: float, end_min: float) -> StepFunction:
        """The values between two minutes, unknown where rows are missing, blank or in conflict."""
        edges, low, high = self._range(self.values, start_min, end_min)
        return StepFunction(edges, np.where(low == high, low, np.nan))

    def _range(self, values: Array, start_min: float, end_min: float) -> tuple[Array, Array, Array]:
        """Edges, and between each two the least and the greatest value of any row."""
        used = (self.start_min < end_min) & (self.end_min > np.maximum(start_min, self.start_min))
        ends = np.clip([self.start_min[used], self.end_min[used]], start_min, end_min)
        edges = np.unique(np.append(ends, [start_min, end_min]))
        low, high = np.full((2, len(edges) - 1), np.nan)
        (first, last), values = np.searchsorted(edges, ends), values[used]
        whole = last - first == 1
        np.fmin.at(low, first[whole], values[whole])
        np.fmax.at(high, first[whole], values[whole])
        for i, j, value in zip(first[~whole].tolist(), last[~whole].tolist(), values[~whole].tolist(), strict=True):
            np.fmin(low[i:j], value, out=low[i:j])
            np.fmax(high[i:j], value, out=high[i:j])
        return edges, low, high

    def complete(
        self, start_min: float, end_min: float, fill: StepFunction | None = None, remedy: str = ""
    ) -> StepFunction:
        """The same, or an error that names the first time without a value.

        Where `fill` is known it stands in for blanks and gaps, but never for a conflict or an unreadable row.
        `remedy` is another way to mend a gap, for the message.
        """
        function = self.step_function(start_min, end_min)
        if fill is not None and np.isnan(function.values).any():
            function = self._filled(function, fill)
        unknown = np.isnan(function.values) & (np.diff(function.edges_min) > _SLIVER_MIN)
        if unknown.any():
            raise self._no_value(float(function.edges_min[unknown.argmax()]), f", or {remedy}" if remedy else "")
        return StepFunction(function.edges_min, np.nan_to_num(function.values))

    def _filled(self, function: StepFunction, fill: StepFunction) -> StepFunction:
        written = ~np.isnan(self.values)
        for i in np.flatnonzero(~written).tolist():
            written[i] = not self.table.is_blank(self.columns[i], self.rows[i])
        for i in np.flatnonzero(written & ~(self.end_min > self.start_min)).tolist():
            problem = self.timeline.problems.get(int(self.rows[i]), "its end is not a time after its start; correct it")
            if "clocks" not in problem:
                raise self.table.error(int(self.rows[i]), problem)
        start_min, end_min = function.edges_min[[0, -1]]
        edges, _, anything = self._range(written.astype(float), start_min, end_min)
        split = np.union1d(edges, np.clip(fill.edges_min, start_min, end_min))
        middles = (split[:-1] + split[1:]) / 2
        return StepFunction(
            split, np.where(StepFunction(edges, anything).at(middles) == 1, function.at(middles), fill.at(middles))
        )

    def known_integral(self, start_min: Array, end_min: Array) -> Array:
        """Value times minutes over each interval, or that error."""
        totals = self.step_function(start_min.min(), end_min.max()).integral(start_min, end_min)
        for i in np.flatnonzero(np.isnan(totals)):
            totals[i] = self.complete(start_min[i], end_min[i]).integral(start_min[i], end_min[i])
        return totals

    def _no_value(self, minute: float, or_else: str) -> InputError:
        table, when = self.table, self.grid.label(minute)
        covering = np.flatnonzero((self.start_min <= minute) & (minute < self.end_min))
        if len(values := set(self.values[covering][~np.isnan(self.values[covering])].tolist())) > 1:
            rows = self.rows[covering].tolist()
            remedy = ways_to_choose(table, rows, set(self.columns.tolist()), self.hints) or "keep one"
            return InputError(
                f"{table.path}, lines {listed([table.lines[row] for row in rows])}: conflicting values for {when} "
                f"({listed(sorted(values))}); {remedy}."
            )
        if covering.size:
            row, column = int(self.rows[covering[0]]), int(self.columns[covering[0]])
            return table.error(row, f"no value for {when}: {table.no_number(column, row)}")
        before, after = np.flatnonzero(self.end_min <= minute), np.flatnonzero(self.start_min > minute)
        last = before[self.end_min[before].argmax()] if before.size else None
        following = after[self.start_min[after].argmin()] if after.size else None
        for row in (int(self.rows[i]) + step for i in (last, following) if i is not None for step in (0, 1, -1)):
            if row in self.timeline.problems:
                return table.error(row, f"a gap at {when}: {self.timeline.problems[row]}")
        if last is None or following is None:
            return InputError(
                f"{table.path}: has no value for {when}, as {self._extent()}; give a file that covers it{or_else}."
            )
        return table.error(
            int(self.rows[following]),
            f"a gap from {when} to {self.grid.label(self.start_min[following])}; add the missing rows, or if rows "
            f"differ in length, a column of ends{or_else}",
        )

    def _extent(self) -> str:
        known = ~np.isnan(self.start_min + self.end_min)
        if not known.any():
            return f"no row has a readable time (the first starts {quoted(self.table.columns[0][0])})"
        ends = np.clip([self.start_min[known].min(), self.end_min[known].max()], -1e8, 1e8)
        return f"it runs from {self.grid.label(ends[0])} to {self.grid.label(ends[1])}"
