"""One column of a table as values on intervals, which can say why any minute has no value."""

from dataclasses import dataclass

import numpy as np

from dtu_pyomo.core.arrays import Array
from dtu_pyomo.core.errors import InputError, listed, quoted
from dtu_pyomo.core.grid import TINY_MIN, Grid
from dtu_pyomo.core.stairs import Stairs
from dtu_pyomo.tables.table import Table
from dtu_pyomo.tables.timeline import Timeline

_NEARBY_MIN = 2 * 1440


def usual_spacing(times: Array) -> float:
    """The commonest distance between times, and the shortest of equally common ones. NaN if there is none."""
    gaps, counts = np.unique(np.round(np.diff(np.unique(times[~np.isnan(times)])), 4), return_counts=True)
    return float(gaps[counts.argmax()]) if gaps.size else np.nan


def both_ends(table: Table, timeline: Timeline, grid: Grid) -> tuple[Array, Array]:
    """Each row's interval in minutes. With one time a row, it lasts the usual spacing and a gap stays a gap."""
    start, end = timeline.minutes(table, grid)
    if start is not None and end is not None:
        return start, end
    given = start if end is None else -end  # with ends alone, time runs backwards
    assert given is not None
    nearby = np.abs(given) < grid.duration_min + _NEARBY_MIN
    spacing = usual_spacing(given[nearby] if len(set(given[nearby])) > 2 else given)
    if np.isnan(spacing):
        raise InputError(f"{table.path}: one time does not show how long a value lasts; add a column of ends.")
    distinct = np.append(np.unique(given[~np.isnan(given)]), np.inf)
    following = distinct[np.minimum(np.searchsorted(distinct, given, side="right"), len(distinct) - 1)]
    other = np.where(following - given < spacing * 1.1, following, given + spacing)  # a logger's jitter is no gap
    return (given, other) if start is not None else (-other, -given)


@dataclass(frozen=True)
class Intervals:
    table: Table
    timeline: Timeline
    grid: Grid
    start_min: Array
    end_min: Array
    values: Array
    rows: Array
    columns: Array
    """With `rows`, the cell that each value came from."""

    @classmethod
    def of(cls, table: Table, timeline: Timeline, grid: Grid, column: int) -> "Intervals":
        start, end = both_ends(table, timeline, grid)
        rows = np.arange(len(start)) % len(table.lines)
        return cls(table, timeline, grid, start, end, table.numbers(column)[rows], rows, np.full_like(rows, column))

    def stairs(self, start_min: float, end_min: float) -> Stairs:
        """The values between two minutes, unknown where rows are missing, blank or in conflict."""
        used = (self.start_min < end_min) & (self.end_min > np.maximum(start_min, self.start_min))
        ends = np.clip([self.start_min[used], self.end_min[used]], start_min, end_min)
        edges = np.unique(np.append(ends, [start_min, end_min]))
        low, high = np.full((2, len(edges) - 1), np.nan)
        for first, last, value in zip(*np.searchsorted(edges, ends).tolist(), self.values[used].tolist(), strict=True):
            np.fmin(low[first:last], value, out=low[first:last])
            np.fmax(high[first:last], value, out=high[first:last])
        return Stairs(edges, np.where(low == high, low, np.nan))

    def complete(self, start_min: float, end_min: float) -> Stairs:
        """The same, or an error that names the first time without a value."""
        stairs = self.stairs(start_min, end_min)
        unknown = np.isnan(stairs.values) & (np.diff(stairs.edges_min) > 100 * TINY_MIN)
        if unknown.any():
            raise self._no_value(float(stairs.edges_min[unknown.argmax()]))
        return Stairs(stairs.edges_min, np.nan_to_num(stairs.values))

    def known_integral(self, start_min: Array, end_min: Array) -> Array:
        """Value times minutes over each interval, or that error."""
        totals = self.stairs(start_min.min(), end_min.max()).integral(start_min, end_min)
        for i in np.flatnonzero(np.isnan(totals)):
            totals[i] = self.complete(start_min[i], end_min[i]).integral(start_min[i], end_min[i])
        return totals

    def _no_value(self, minute: float) -> InputError:
        table, when = self.table, self.grid.label(minute)
        covering = np.flatnonzero((self.start_min <= minute) & (minute < self.end_min))
        if len(values := set(self.values[covering][~np.isnan(self.values[covering])].tolist())) > 1:
            lines = listed([table.lines[row] for row in self.rows[covering]])
            return InputError(
                f"{table.path}, lines {lines}: conflicting values for {when} ({listed(sorted(values))}); keep one."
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
                f"{table.path}: has no value for {when}, as {self._extent()}; give a file that covers it."
            )
        return table.error(
            int(self.rows[following]),
            f"a gap from {when} to {self.grid.label(self.start_min[following])}; add the missing rows, or if rows "
            "differ in length, a column of ends",
        )

    def _extent(self) -> str:
        known = ~np.isnan(self.start_min + self.end_min)
        if not known.any():
            return f"no row has a readable time (the first starts {quoted(self.table.columns[0][0])})"
        ends = np.clip([self.start_min[known].min(), self.end_min[known].max()], -1e8, 1e8)
        return f"it runs from {self.grid.label(ends[0])} to {self.grid.label(ends[1])}"
