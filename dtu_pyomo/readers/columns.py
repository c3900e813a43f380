"""The one column of a table that is meant, as values on intervals."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from dtu_pyomo.config.varying import ColumnOptions
from dtu_pyomo.core.errors import InputError, listed, quoted
from dtu_pyomo.core.grid import Grid
from dtu_pyomo.core.units import Quantity
from dtu_pyomo.tables.channels import find_channel, find_matches, measured_columns, series_names
from dtu_pyomo.tables.hints import Hints
from dtu_pyomo.tables.intervals import Intervals, both_ends, next_times, with_open_ends
from dtu_pyomo.tables.names import plain
from dtu_pyomo.tables.publishers import convention_for
from dtu_pyomo.tables.selection import chosen_tables, entity_column
from dtu_pyomo.tables.stated_units import is_about_units
from dtu_pyomo.tables.table import Table, read_tables
from dtu_pyomo.tables.times.columns import find_time_columns, kind_of
from dtu_pyomo.tables.times.layouts import as_whole_days, read_timeline
from dtu_pyomo.tables.times.typical_year import in_the_horizons_years

KEYWORDS = {
    "price": "price|rate|value|tariff|payment",
    "temperature": "temp|dry_bulb|outdoor|_c$",
    "power": "power|gain|[km]wh?$|consumption|demand|load|energy|usage",
    "irradiance": "global|shortwave|irradiance|ghi|^solar$",
    "ratio": "cop",
}
"""Patterns for the plain name of a column that holds each quantity."""
_EXPORTED = re.compile(r"export|returned")


def hints_of(options: ColumnOptions, grid: Grid, *, own_records: bool = False) -> Hints:
    return Hints(
        options.timezone,
        options.date_order,
        grid,
        own_records,
        stamps=options.stamps,
        where=options.where,
        running_total=options.running_total,
    )


def table_with(source: Path | list[Table], wanted: str | None, quantity: Quantity, hints: Hints) -> Table:
    """The chosen rows of the file's table. Of several tables, it is the finest that has such a column."""
    tables = chosen_tables(read_tables(source) if isinstance(source, Path) else source, hints)
    if len(tables) == 1:
        return tables[0]
    tables.sort(key=lambda table: kind_of(table, 0) == "date")
    if wanted:
        found = find_matches(tables, wanted)
        fitting = [table for table in tables if any(_holds(table, match.table) for match in found)]
    else:  # beside prices, a shorter table holds their averages
        fitting = [table for table in tables if quantity != "price" and _named_for(table, quantity)] or tables
    side_by_side = [table for table in tables if table in fitting and table.raw is fitting[0].raw]
    if len(side_by_side) != 1:
        problem = f"no one column matches {quoted(wanted)}" if wanted else "several columns could be meant"
        names = series_names(side_by_side or tables)
        raise InputError(f"{tables[0].path}: {problem}; set {hints.option('column')} to one of {listed(names)}.")
    return fitting[0]


def _holds(table: Table, part: Table) -> bool:
    return table is part or (table.raw is part.raw and table.names == part.names and bool(part.series))


def _named_for(table: Table, quantity: Quantity) -> list[int]:
    """The columns whose names suggest the quantity, other than those of its unit."""
    return [
        i
        for i, name in enumerate(table.names)
        if re.search(KEYWORDS[quantity], plain(name)) and (table.holds_numbers(i) or not is_about_units(name))
    ]


def value_column(table: Table, wanted: str | None, quantity: Quantity, hints: Hints) -> int:
    """The column named, or the only one that can be meant."""
    if wanted:
        return table.named(wanted, hints.option("column"))
    times = find_time_columns(table)
    others = [i for i in range(len(table.names)) if i not in (*times.used, times.duration, times.lead)]
    numeric = [i for i in others if table.holds_numbers(i)]
    named = [i for i in _named_for(table, quantity) if i in others]
    consumed = [i for i in named if quantity == "power" and not _EXPORTED.search(plain(table.names[i]))]
    measured = [i for i in measured_columns(table) if i in others]
    for choices in (named, [i for i in named if i in numeric], consumed, numeric, measured, others):
        if len(choices) == 1:
            return choices[0]
    if not others:
        raise InputError(f"{table.path}: has times but no values; add a column of them.")
    names = listed([table.names[i] for i in numeric or others])
    raise InputError(f"{table.path}: several columns could be meant; set {hints.option('column')} to one of {names}.")


def read_column(
    table: Table, wanted: str | None, quantity: Quantity, hints: Hints, *, weather: bool = False, days: bool = False
) -> Intervals:
    """The numbers as they are written, in whatever unit.

    The steps of `weather` may grow. In a list of `days`, a date stands for that whole day.
    """
    assert hints.grid is not None
    option = hints.option("column")
    if wanted:
        _, table, column = find_channel([table], wanted, option, KEYWORDS[quantity])
    elif entity_column(table) is not None:
        _, table, column = find_channel([table], "state", option, KEYWORDS[quantity])
    else:
        column = value_column(table, None, quantity, hints)
    if entity_column(table) is not None:
        return _changes(table, column, hints, hints.grid)
    timeline = read_timeline(table, replace(hints, stamps=hints.stamps or convention_for(table, column).stamps))
    if table.raw.typical_year:
        timeline = in_the_horizons_years(timeline, hints.grid)
    if days:
        timeline = as_whole_days(table, timeline, hints)
    start_min, end_min = both_ends(table, timeline, hints.grid, may_grow=weather)
    if quantity == "price" and np.isnan(end_min).any():
        end_min = with_open_ends(table, timeline, start_min, end_min)
    rows = np.arange(len(start_min)) % len(table.lines)
    values = table.numbers(column)[rows]
    return Intervals(table, timeline, hints, start_min, end_min, values, rows, np.full_like(rows, column))


def _changes(own: Table, column: int, hints: Hints, grid: Grid) -> Intervals:
    """One entity's states. The last holds for as long as the file goes on."""
    hints, whole = replace(hints, stamps="start"), own.whole or own
    last_min = np.fmax.reduce(np.asarray(read_timeline(whole, hints).minutes(whole, grid)[0]))
    timeline = read_timeline(own, hints)
    start_min = np.round(np.asarray(timeline.minutes(own, grid)[0]) * 60) / 60
    end_min = next_times(start_min)
    # Of two changes within a second, the later stands.
    end_min = np.where(
        np.diff(start_min, append=np.inf) == 0, start_min, np.minimum(end_min, max(last_min, start_min[-1]))
    )
    rows = np.arange(len(start_min))
    values = own.numbers(column)
    return Intervals(own, timeline, hints, start_min, end_min, values, rows, np.full_like(rows, column), by_change=True)
