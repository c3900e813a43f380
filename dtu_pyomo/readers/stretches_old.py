"""A building's log of temperatures and power, split wherever it has a long gap."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from dtu_pyomo.core.arrays import Array
from dtu_pyomo.core.errors import InputError, quoted
from dtu_pyomo.core.notes import Notes
from dtu_pyomo.core.units import parse_unit, unit_in
from dtu_pyomo.readers.meter import to_kw
from dtu_pyomo.tables.hints import Hints
from dtu_pyomo.tables.table import Table, read_table
from dtu_pyomo.tables.timeline import read_timeline

LONG_GAP_ROWS = 4
LONG_GAP_MIN = 60
"""A gap is long if it is longer than both."""

_SHORTEST_STRETCH = 6
_RANGES = {"temperature": ("°C", -90, 150), "irradiance": ("W/m2", -50, 2000)}


@dataclass(frozen=True)
class Log:
    """A row's inputs hold until the next row. Only `indoor_c` has blanks, and never in a stretch's first row."""

    time_min: Array
    stretch: Array
    """Which unbroken stretch each row is in, counted from 0."""
    indoor_c: Array
    outdoor_c: Array
    plant_kw: Array
    irradiance_w_per_m2: Array
    unit_assumed: bool = False

    @property
    def starts(self) -> Array:
        return np.diff(self.stretch, prepend=-1) > 0

    @property
    def duration_h(self) -> float:
        return float(np.diff(self.time_min)[~self.starts[1:]].sum()) / 60


def read_log(path: Path, wanted: dict[str, str], unit: str | None, hints: Hints, notes: Notes) -> Log:
    """`wanted` gives the column for "indoor", "outdoor", "heat" or "power", and perhaps "solar"."""
    table = read_table(path)
    columns = {role: table.named(name, f"--{role}") for role, name in wanted.items()}
    if len(set(columns.values())) < len(columns):
        raise InputError(f"{path}: one column is named for two things; check --{', --'.join(wanted)}.")
    timeline = read_timeline(table, hints)
    plant = columns.get("heat", columns.get("power", 0))
    values = np.array([
        _converted(table, columns["indoor"], "temperature"),
        _converted(table, columns["outdoor"], "temperature"),
        _numbers(table, plant),
        _converted(table, columns["solar"], "irradiance") if "solar" in columns else np.zeros(len(table.lines)),
    ])  # fmt: skip
    for row, problem in timeline.problems.items():
        if "clocks" not in problem and not np.isnan(values[:2, row]).all():
            raise table.error(row, problem)
    time_s = timeline.times_s
    rows = _in_order(table, time_s, values)
    if len(rows) < _SHORTEST_STRETCH:
        raise InputError(f"{path}: has only {len(rows)} rows, too short to fit; log a few days or more.")
    time_min, (indoor_c, outdoor_c, reading, sun) = (time_s[rows] - time_s[rows[0]]) / 60, values[:, rows]

    lengths_min = np.diff(time_min, append=np.inf)
    usual_min = float(np.median(lengths_min))
    long_min = max(LONG_GAP_ROWS * usual_min, LONG_GAP_MIN) + 1e-6
    # A reading before a gap is the energy of a usual interval, not of the whole gap.
    lengths_min = np.where(lengths_min > long_min, usual_min, lengths_min)
    stated = unit or table.unit_of(plant, "power", "energy")
    plant_kw = to_kw(reading, _metered_min(lengths_min, usual_min), stated or "kW", path)
    kept, stretch = _stretches(time_min, indoor_c, outdoor_c + plant_kw + sun, long_min)
    if not kept.size:
        raise InputError(
            f"{path}: has no stretch of {_SHORTEST_STRETCH} rows with all its readings, "
            "so it is too short to fit; check the columns."
        )
    layout = f"{len(kept):,} of {len(table.lines):,} rows" + (
        f" in {stretch[-1] + 1} stretches, split at long gaps" if stretch[-1] else ""
    )
    notes.read(
        path,
        table.sheet.how,
        layout,
        f"{quoted(table.names[plant])} in {stated or 'kW (assumed; see --unit)'}",
        timeline.how,
    )
    return Log(time_min[kept], stretch, indoor_c[kept], outdoor_c[kept], plant_kw[kept], sun[kept], stated is None)


def _metered_min(lengths_min: Array, usual_min: float) -> Array:
    """In a log of regular rows, a longer interval means missing rows, not a longer reading."""
    regular = np.mean(np.isclose(lengths_min, usual_min, rtol=0.02)) > 0.8
    return np.minimum(lengths_min, usual_min) if regular else lengths_min


def _numbers(table: Table, column: int) -> Array:
    values = table.numbers(column)
    for row in np.flatnonzero(np.isnan(values)).tolist():
        if not table.is_blank(column, row):
            raise table.error(row, table.no_number(column, row))
    return values


def _converted(table: Table, column: int, quantity: str) -> Array:
    usual, least, most = _RANGES[quantity]
    name = table.names[column]
    unit = parse_unit(unit_in(name) or usual)
    if unit is None or unit.quantity != quantity:
        raise InputError(f"{table.path}: {quoted(name)} is not in a unit of {quantity}; name a column in {usual}.")
    values = _numbers(table, column) * unit.scale + unit.offset
    for row in np.flatnonzero((values < least) | (values > most)).tolist():
        raise table.error(
            row, f"{quoted(name)} is {values[row]:g} {usual}, which cannot be; leave a missing reading blank"
        )
    return values


def _in_order(table: Table, time_s: Array, values: Array) -> Array:
    """The rows that have a time, earliest first, each once."""
    rows = np.argsort(time_s, kind="stable")[: np.count_nonzero(~np.isnan(time_s))]
    repeats = np.flatnonzero(np.diff(time_s[rows]) == 0)
    for first, again in zip(rows[repeats].tolist(), rows[repeats + 1].tolist(), strict=True):
        if not np.array_equal(values[:, first], values[:, again], equal_nan=True):
            raise table.error(
                again,
                (
                    f"has the time of line {table.lines[first]}, with other values; keep one, "
                    "or if the clocks went back, set --timezone"
                ),
            )
    return np.delete(rows, repeats + 1)


def _stretches(time_min: Array, indoor_c: Array, inputs: Array, long_min: float) -> tuple[Array, Array]:
    """The rows to keep, and their stretches. Over a short gap in the inputs, the last ones hold."""
    complete = np.flatnonzero(~np.isnan(inputs))
    stretches = []
    for rows in np.split(complete, np.flatnonzero(np.diff(time_min[complete]) > long_min) + 1):
        measured = np.flatnonzero(~np.isnan(indoor_c[rows]))
        if len(measured) >= _SHORTEST_STRETCH:
            stretches.append(rows[measured[0] : measured[-1] + 1])
    return np.concatenate([np.empty(0, int), *stretches]), np.repeat(
        np.arange(len(stretches)), list(map(len, stretches))
    )
