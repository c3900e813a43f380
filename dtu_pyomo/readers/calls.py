"""Calls from the grid: their checks, and their files, plain or in NESO's layout."""

import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from dtu_pyomo.config.schema import MAX_INSTRUCTIONS, Direction
from dtu_pyomo.core.calls import Call, call_faults
from dtu_pyomo.core.dates import DAY_S, split_stamp
from dtu_pyomo.core.errors import InputError, listed, quoted
from dtu_pyomo.core.notes import Notes
from dtu_pyomo.core.units import parse_unit
from dtu_pyomo.readers.series import value_column
from dtu_pyomo.tables.hints import Hints
from dtu_pyomo.tables.table import Table, plain, read_table
from dtu_pyomo.tables.timeline import Timeline, from_stamps, read_timeline

_WORDS = {"turn_up": r"(^|_|turn)up(wards?)?($|_)|increase", "turn_down": "down|decrease|reduc"}
_OTHER = {"turn_up": "turn_down", "turn_down": "turn_up"}


def read_instructions(path: Path, direction: Direction, unit_id: str | None, hints: Hints, notes: Notes) -> list[Call]:
    table, grid = read_table(path), hints.grid
    assert grid is not None
    is_report = table.find("dfs_unit_id") is not None
    timeline = _neso_timeline(table, hints) if is_report else read_timeline(table, hints)
    column = table.find("dfs_(procured|volume)_mw") if is_report else None
    column = value_column(table, timeline, None, "power", hints) if column is None else column
    start_min, end_min = timeline.minutes(table, grid)
    if start_min is None or end_min is None:
        raise InputError(f"{path}: a call needs a start and an end; use the columns start_min, end_min, power_kw.")
    rows = _units_rows(table, unit_id, hints)
    tonight = [row for row in rows if not (start_min[row] >= grid.duration_min or end_min[row] <= 0)]
    _check_direction(table, tonight or rows, direction)
    if is_report:  # it spans many nights
        rows = tonight
    if re.search(_WORDS[_OTHER[direction]], plain(table.names[column])):
        raise InputError(
            f"{path}: {quoted(table.names[column])} goes against market.direction, {direction}; "
            "use a plan made for that direction."
        )
    power_kw = table.numbers(column) * _kw_per_unit(table, column)
    for row in rows:
        if np.isnan(start_min[row] + end_min[row]):
            raise table.error(row, timeline.problems.get(row, "its end is not a time; write it as the start is"))
        if not 0 <= power_kw[row] <= 1e9:
            negative = f"{power_kw[row]:g} kW is out of range; give positive power, in the market's direction"
            raise table.error(row, table.no_number(column, row) if np.isnan(power_kw[row]) else negative)
    rows = [row for row in rows if power_kw[row] > 0]
    if not 0 < len(rows) <= MAX_INSTRUCTIONS:
        raise InputError(
            f"{path}: has {len(rows)} accepted calls from {grid.label(0)} to {grid.label(grid.duration_min)}; give "
            f"from 1 to {MAX_INSTRUCTIONS:,}, and check the dates."
        )
    calls = [Call(float(start_min[row]), float(end_min[row]), float(power_kw[row])) for row in rows]
    faults = call_faults(calls, [f"line {table.lines[row]}" for row in rows], grid)
    if lines := [str(table.error(rows[i], message)) for i, message in faults]:
        raise InputError("\n".join(lines[:20]))
    unit = table.unit_of(column, "power") or "kW (assumed)"
    notes.read(path, table.sheet.how, f"{len(calls)} of {len(table.lines)} rows, in {unit}", timeline.how)
    return sorted(calls)


def _neso_timeline(table: Table, hints: Hints) -> Timeline:
    """The date is the local one, so local times lead, and the UTC columns settle their offset."""
    day, start, end = (table.find(name) for name in ("delivery_date", "from(_local)?", "to(_local)?"))
    if day is None or start is None or end is None:
        raise InputError(f"{table.path}: NESO's layout needs Delivery Date, From_Local and To_Local; add them.")

    def with_offsets(local: int, utc: int | None) -> Iterator[str]:
        for row, cell in enumerate(table.columns[local]):
            shown = split_stamp(cell).seconds
            true = None if utc is None else split_stamp(table.columns[utc][row]).seconds
            yield (cell if shown is None or true is None else f"{cell}+{round((shown - true) % DAY_S / 3600):02}")

    days = (split_stamp(cell).day for cell in table.columns[day])
    starts = [f"{date} {time}" for date, time in zip(days, with_offsets(start, table.find("from_utc")), strict=True)]
    ends = list(with_offsets(end, table.find("to_utc")))
    return from_stamps(table, starts, ends, replace(hints, timezone=hints.timezone or "Europe/London"))


def _units_rows(table: Table, unit_id: str | None, hints: Hints) -> list[int]:
    """The chosen unit's rows, without the rejected ones."""
    rows = list(range(len(table.lines)))
    if (column := table.find("(dfs_)?unit_id")) is not None:
        ids = [cell.upper() for cell in table.columns[column]]
        choices = sorted(set(ids))
        chosen = unit_id.strip().upper() if unit_id else choices[0] if len(choices) == 1 else None
        if chosen not in choices:
            problem = f"has no unit {quoted(unit_id)}" if unit_id else "lists several units"
            raise InputError(f"{table.path}: {problem}; set {hints.option('unit_id')} to one of {listed(choices)}.")
        rows = [row for row in rows if ids[row] == chosen]
    elif unit_id:
        raise InputError(
            f"{table.path}: has no column of unit IDs; head one unit_id, or leave out {hints.option('unit_id')}."
        )
    if (column := table.find("status")) is None:
        return rows
    statuses = {row: table.columns[column][row].lower() for row in rows}
    for row, status in statuses.items():
        if status not in ("accepted", "rejected", "cancelled"):
            raise table.error(row, f"the status {quoted(status)} is unknown; write Accepted, Rejected or Cancelled")
    if "accepted" not in statuses.values():
        raise InputError(f"{table.path}: every row of this unit was rejected, so nothing was called; check the unit.")
    return [row for row in rows if statuses[row] == "accepted"]


def _check_direction(table: Table, rows: list[int], direction: Direction) -> None:
    column = table.find("event_type|direction")
    if column is None:
        return
    # An event's type need not be a direction, but a direction must be one.
    strict = plain(table.names[column]) == "direction"
    for row in rows:
        cell = table.columns[column][row]
        if re.search(_WORDS[_OTHER[direction]], plain(cell)) or (
            strict and not re.search(_WORDS[direction], plain(cell))
        ):
            raise table.error(
                row,
                (
                    f"the call is {quoted(cell)}, but market.direction is {direction}; "
                    "use a plan made for the call's direction"
                ),
            )


def _kw_per_unit(table: Table, column: int) -> float:
    name = table.names[column]
    unit = parse_unit(table.unit_of(column, "power") or "kW")
    if unit is None or unit.quantity != "power":
        raise InputError(f"{table.path}: {quoted(name)} is not in a unit of power; give kW, headed power_kw.")
    return unit.scale
