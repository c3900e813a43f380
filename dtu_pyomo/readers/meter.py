"""Meter readings, long or one day a row, as power on intervals; and lists of days."""

import re
from dataclasses import replace
from datetime import date
from pathlib import Path

import numpy as np

from dtu_pyomo.core.arrays import Array
from dtu_pyomo.core.dates import is_day, parse_day, possible_orders, split_stamp
from dtu_pyomo.core.errors import InputError, quoted
from dtu_pyomo.core.grid import DAY_MIN, PERIOD_MIN
from dtu_pyomo.core.notes import Notes
from dtu_pyomo.readers.columns import read_column, table_with
from dtu_pyomo.readers.day_rows import find_slots, read_day_rows
from dtu_pyomo.readers.energy import chosen_unit, looks_like_register, power_unit, register_fault, register_kw, to_kw
from dtu_pyomo.tables.formats import read_raw_tables
from dtu_pyomo.tables.header import is_comment
from dtu_pyomo.tables.hints import Hints
from dtu_pyomo.tables.intervals import Intervals, usual_spacing
from dtu_pyomo.tables.names import plain
from dtu_pyomo.tables.selection import label_columns, ways_to_choose
from dtu_pyomo.tables.table import Table, normalised
from dtu_pyomo.tables.times.timeline import warn_of

_WELL_ABOVE_PLANT, _FAR_ABOVE_PLANT = 2.5, 10
"""Multiples of the plant's power, beyond which readings that keep rising, or that never fall, must be a register's."""
_SHARED_TIMES = 0.25
"""With this share of its times repeated, a table holds several series, not a few rows twice."""


def read_meter(
    source: Path | list[Table],
    hints: Hints,
    notes: Notes,
    column: str | None = None,
    unit: str | None = None,
    *,
    fallback_unit: str | None = None,
    plant_kw: float = 0.0,
) -> Intervals:
    """The readings in kW. A missing one is NaN. `plant_kw` helps to tell a running register by its size."""
    table = table_with(source, column, "power", hints)
    path, slots = table.path, find_slots(table, column, hints)
    readings = read_day_rows(table, slots, hints) if slots else read_column(table, column, "power", hints)
    table, name = readings.table, readings.table.name_of(readings.columns[0])
    _check_one_series(readings)
    warn_of(readings.timeline, table, readings.values, hints, notes)
    layout = "one day a row" if slots else f"column {quoted(name)}"
    known = chosen_unit(path, name, table.unit_of(readings.columns[0], "power", "energy"), unit, notes)
    usual = "kWh" if slots or hints.running_total else None
    text = known or fallback_unit or usual
    if text is None:
        raise InputError(
            f"{path}: {layout} does not show whether it is kW or kWh; head it power_kw or energy_kwh, or set "
            f"{hints.option('unit')}."
        )
    how = f"{layout}, in {text}{'' if known else ' (assumed)'}{', a running total' if hints.running_total else ''}"
    table.note(notes, how, readings.timeline.how)
    if not (known or fallback_unit):
        notes.warn(
            path, f"it states no unit, so kWh is assumed, as is usual in its layout; else set {hints.option('unit')}."
        )
    for label in (name, *(table.columns[i][0] for i in label_columns(table) if len(set(table.columns[i])) == 1)):
        if "export" in plain(label) and "import" not in plain(label):
            notes.warn(path, f"{quoted(label)} is read as consumption; check that it is the import.")
    if (factor := table.find(r"(meter_)?multiplier|ct_ratio")) is not None and np.any(table.numbers(factor) > 1):
        notes.warn(path, f"its {quoted(table.names[factor])} is not applied; if the readings lack it, multiply them.")
    if hints.running_total:
        return _from_register(readings, text, notes)
    power = replace(readings, values=to_kw(readings.values, readings.end_min - readings.start_min, text, path))
    if hints.running_total is None:
        _check_not_a_register(readings, power.values, name, text, plant_kw, notes)
    return power


def _check_one_series(readings: Intervals) -> None:
    """Import beside export, or two meters, would show as a conflict only where both have a reading."""
    order = np.argsort(readings.start_min, kind="stable")
    twins = np.flatnonzero(np.diff(readings.start_min[order]) == 0)
    values = np.nan_to_num(readings.values[order], nan=np.inf)
    differing = twins[values[twins] != values[twins + 1]]
    if twins.size > _SHARED_TIMES * order.size and differing.size:
        rows = readings.rows[readings.start_min == readings.start_min[order[differing[0]]]].tolist()
        if remedy := ways_to_choose(readings.table, rows, set(readings.columns.tolist()), readings.hints):
            raise readings.table.error(rows[1], f"has the time of line {readings.table.lines[rows[0]]}; {remedy}")


def _in_order(readings: Intervals) -> Array:
    """The readings that have a time, earliest first, each once."""
    times, first = np.unique(readings.start_min, return_index=True)
    return first[~np.isnan(times)]


def _check_not_a_register(
    written: Intervals, power_kw: Array, name: str, unit: str, plant_kw: float, notes: Notes
) -> None:
    path, order = written.table.path, _in_order(written)
    order = order[~np.isnan(written.values[order])]
    values, peak_kw = written.values[order], np.fmax.reduce(power_kw, initial=0)
    changes, fault = np.diff(values), register_fault(name, written.hints)
    never_falls = np.count_nonzero(changes > 0) > 1 and changes.min() >= 0
    if never_falls and peak_kw > _FAR_ABOVE_PLANT * plant_kw > 0:
        raise InputError(f"{path}: {fault}")
    is_energy = power_unit(unit, path).quantity == "energy"
    if written.by_change and is_energy:
        raise InputError(f"{path}: {fault}")
    if not looks_like_register(values):
        return
    if peak_kw > _WELL_ABOVE_PLANT * plant_kw:
        raise InputError(f"{path}: {fault}")
    today = (written.start_min[order] >= 0) & (written.start_min[order] < written.grid.duration_min + DAY_MIN / 2)
    if is_energy and (looks_like_register(values[today]) or not today.any()):
        notes.warn(path, fault)


def _from_register(written: Intervals, unit: str, notes: Notes) -> Intervals:
    """A total is read at its row's time; or where rows have two times, at the end."""
    timeline, order = written.timeline, _in_order(written)
    at_the_end = timeline.end_s is not None
    time_min = (written.end_min if at_the_end else written.start_min)[order]
    totals = written.values[order]
    power_kw = register_kw(time_min, totals, unit, written.table.path, notes)[:-1]
    if not written.by_change:  # across a missing reading, only the mean is known
        read_at = time_min[~np.isnan(totals)]
        spans_min = np.diff(read_at, prepend=-np.inf, append=np.inf)[np.searchsorted(read_at, time_min[:-1], "right")]
        power_kw[spans_min > max(1.5 * usual_spacing(time_min), PERIOD_MIN)] = np.nan
    # An interval lacks its power where either reading is at fault, and the one without a number is to blame.
    blamed = np.where(np.isnan(totals[:-1]), order[:-1], order[1:])
    kept = ~np.isnan(power_kw) | np.isnan(written.values[blamed])
    return replace(
        written,
        start_min=time_min[:-1][kept],
        end_min=time_min[1:][kept],
        values=power_kw[kept],
        rows=written.rows[blamed[kept]],
        columns=written.columns[blamed[kept]],
    )


def read_days(path: Path, hints: Hints) -> set[date]:
    """The first date in each row. Rows of words alone, such as a header, are passed over."""
    written = [(line, normalised(row)) for line, row in read_raw_tables(path)[0].rows if not is_comment(row)]
    rows = [(line, [split_stamp(cell).day for cell in row]) for line, row in written]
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
        if day:
            days.add(day)
    return days
