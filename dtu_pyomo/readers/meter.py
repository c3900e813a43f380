"""Meter readings, long or one day a row, as power on intervals; and lists of days."""

import re
from dataclasses import replace
from datetime import date
from pathlib import Path

import numpy as np

from dtu_pyomo.core.arrays import Array
from dtu_pyomo.core.dates import is_day, parse_day, possible_orders, split_stamp
from dtu_pyomo.core.errors import InputError, quoted
from dtu_pyomo.core.grid import Grid
from dtu_pyomo.core.notes import Notes
from dtu_pyomo.core.units import parse_unit
from dtu_pyomo.readers.series import value_column
from dtu_pyomo.tables.formats import read_sheet
from dtu_pyomo.tables.hints import Hints
from dtu_pyomo.tables.intervals import Intervals
from dtu_pyomo.tables.table import Table, plain, read_table
from dtu_pyomo.tables.time_columns import kind_of
from dtu_pyomo.tables.timeline import from_stamps, read_timeline


def read_meter(
    path: Path,
    hints: Hints,
    notes: Notes,
    column: str | None = None,
    unit: str | None = None,
    fallback_unit: str | None = None,
) -> Intervals:
    """The readings in kW. A missing one is NaN."""
    table, grid = read_table(path), hints.grid
    assert grid is not None
    if slots := _slots(table):
        readings = _day_rows(table, slots, grid, hints)
        layout, stated = "one day a row", table.unit_of(slots[0], "power", "energy")
    else:
        timeline = read_timeline(table, hints)
        chosen = value_column(table, timeline, column, "power", hints)
        readings = Intervals.of(table, timeline, grid, chosen)
        if timeline.warning:
            notes.warn(path, timeline.warning)
        if "export" in plain(table.names[chosen]):
            notes.warn(path, f"{quoted(table.names[chosen])} is settled as consumption; check that it is the import.")
        layout, stated = f"column {quoted(table.names[chosen])}", table.unit_of(chosen, "power", "energy")
    if unit and stated and parse_unit(stated) and parse_unit(stated) != parse_unit(unit):
        notes.warn(path, f"its header says {stated}, but it is read in {unit}, as you asked.")
    unit = unit or (None if stated else fallback_unit)
    text = unit or stated or ("kWh" if slots else None)
    if text is None:
        raise InputError(
            f"{path}: {layout} does not show whether it is kW or kWh; head it power_kw or energy_kwh, or set "
            f"{hints.option('unit')}."
        )
    notes.read(
        path, table.sheet.how, f"{layout}, in {text}{'' if unit or stated else ' (assumed)'}", readings.timeline.how
    )
    if not (unit or stated):
        notes.warn(
            path,
            f"it states no unit, so kWh is assumed, as is usual with one day a row; else set {hints.option('unit')}.",
        )
    return replace(readings, values=to_kw(readings.values, readings.end_min - readings.start_min, text, path))


def to_kw(values: Array, lengths_min: Array, text: str, path: Path) -> Array:
    unit = parse_unit(text)
    if unit is None or unit.quantity not in ("power", "energy"):
        raise InputError(f"{path}: {quoted(text)} is not a unit of power or energy; use W, kW, MW, Wh, kWh or MWh.")
    return (
        values * unit.scale * (60 / np.where(lengths_min > 0, lengths_min, np.nan) if unit.quantity == "energy" else 1)
    )


def _slots(table: Table) -> list[int]:
    """The columns that are times of day or period numbers, if the table has one day a row."""
    slots = [
        i
        for i, name in enumerate(table.names)
        if re.fullmatch(r"(?!column)[a-z_]{0,7}\d\d?(_?\d\d){0,5}(_?[a-z]{1,3})?", plain(name))
    ]
    return slots if len(slots) >= 24 else []


def _day_rows(table: Table, slots: list[int], grid: Grid, hints: Hints) -> Intervals:
    day = next((i for i in range(len(table.names)) if kind_of(table, i) == "date"), None)
    if day is None or len(slots) not in (24, 48, 96, 288):
        raise InputError(
            f"{table.path}: one day a row needs a column of dates and 24, 48, 96 or 288 readings, not {len(slots)}; "
            "otherwise give one reading a row."
        )
    length_min = 1440 // len(slots)
    # Whether headed by their starts, their ends or their numbers, the columns run from midnight to midnight.
    first = re.search(r"(\d\d?):(\d\d)", table.names[slots[0]])
    if first and (int(first[1]) % 12) * 60 + int(first[2]) not in (0, length_min):
        raise InputError(f"{table.path}: its days start at {first[0]}, not midnight; give one reading a row instead.")
    rows, positions = np.divmod(np.arange(len(table.lines) * len(slots)), len(slots))
    days = [split_stamp(cell).day for cell in table.columns[day]]
    clocks = [f"{minute // 60}:{minute % 60:02}" for minute in range(0, 1440, length_min)]
    timeline = from_stamps(
        table, [f"{text} {clock}" for text in days for clock in clocks], None, hints, table.names[day]
    )
    timeline = replace(timeline, problems={int(rows[i]): why for i, why in timeline.problems.items()})
    start_min = timeline.minutes(table, grid)[0]
    assert start_min is not None
    values = np.column_stack([table.numbers(column) for column in slots]).ravel()
    return Intervals(table, timeline, grid, start_min, start_min + length_min, values, rows, np.array(slots)[positions])


def read_days(path: Path, hints: Hints) -> set[date]:
    """The first date in each row. Rows of words alone, such as a header, are passed over."""
    rows = [(line, [split_stamp(cell).day for cell in row]) for line, row in read_sheet(path).rows]
    texts = {line: next(filter(is_day, row), None) for line, row in rows}
    orders = [hints.date_order] if hints.date_order else possible_orders({text for text in texts.values() if text})
    if len(orders) > 1:
        raise InputError(
            f"{path}: its dates could have the day first or the month first; "
            f"set {hints.option('date_order')} to dmy or mdy."
        )
    days: set[date] = set()
    for line, row in rows:
        day = parse_day(texts[line] or "", orders[0])
        if day is None and (days or re.match(r"\d", row[0]) or (line == rows[-1][0] and len(rows) > 1)):
            raise InputError(f"{path}, line {line}: {quoted(row[0])} is not a date; write it like 2026-06-15.")
        days |= {day} if day else set()
    return days
