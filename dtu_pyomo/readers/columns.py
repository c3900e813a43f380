"""The one column of a table that is meant, as values on intervals."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from dtu_pyomo.config.varying import ColumnOptions
from dtu_pyomo.core.errors import InputError, listed, quoted
from dtu_pyomo.core.grid import Grid
from dtu_pyomo.core.units import Quantity
from dtu_pyomo.readers.publishers import convention_for
from dtu_pyomo.tables.header import plain
from dtu_pyomo.tables.hints import Hints
from dtu_pyomo.tables.intervals import Intervals, both_ends, next_times, with_open_ends
from dtu_pyomo.tables.selection import entity_column, selected
from dtu_pyomo.tables.table import Table, matching, read_tables
from dtu_pyomo.tables.times.columns import find_time_columns, kind_of
from dtu_pyomo.tables.times.layouts import read_timeline
from dtu_pyomo.tables.times.typical_year import in_the_horizons_years

_TELLING_WORDS = {
    "price": "price|rate|value|tariff|payment",
    "temperature": "temp|dry_bulb|outdoor|_c$",
    "power": "power|gain|[km]wh?$|consumption|demand|load|energy|usage",
    "irradiance": "global|shortwave|irradiance|ghi|^solar$",
    "ratio": "cop",
}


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
    tables = fitting = read_tables(source) if isinstance(source, Path) else source
    if len(tables) > 1:
        tables = fitting = sorted(tables, key=lambda table: kind_of(table, 0) == "date")
        if wanted:
            fitting = [table for table in tables if any(name.partition(" (")[0] == wanted for name in table.names)]
            fitting = fitting or [table for table in tables if matching(wanted, table.names)]
        elif quantity != "price":  # beside prices, a shorter table holds their averages
            fitting = [table for table in tables if table.find(f".*({_TELLING_WORDS[quantity]}).*") is not None]
    return selected((fitting or tables)[0], hints)


def value_column(table: Table, wanted: str | None, quantity: Quantity, hints: Hints) -> int:
    """The column named, or the only one that can be meant."""
    if wanted:
        return table.named(wanted, hints.option("column"))
    times = find_time_columns(table).used
    others = [i for i in range(len(table.names)) if i not in times]
    numeric = [i for i in others if table.holds_numbers(i)]
    telling = [i for i in others if re.search(_TELLING_WORDS[quantity], plain(table.names[i]))]
    consumed = [i for i in telling if quantity == "power" and "export" not in plain(table.names[i])]
    for choices in (telling, [i for i in telling if i in numeric], consumed, numeric, others):
        if len(choices) == 1:
            return choices[0]
    if not others:
        raise InputError(f"{table.path}: has times but no values; add a column of them.")
    names = listed([table.names[i] for i in numeric or others])
    raise InputError(f"{table.path}: several columns could be meant; set {hints.option('column')} to one of {names}.")


def read_column(table: Table, wanted: str | None, quantity: Quantity, hints: Hints) -> Intervals:
    """The numbers as they are written, in whatever unit."""
    assert hints.grid is not None
    if (entities := entity_column(table)) is not None:
        return _changes(table, entities, wanted, hints, hints.grid)
    column = value_column(table, wanted, quantity, hints)
    timeline = read_timeline(table, replace(hints, stamps=hints.stamps or convention_for(table, column).stamps))
    if table.raw.typical_year:
        timeline = in_the_horizons_years(timeline, hints.grid)
    start_min, end_min = both_ends(table, timeline, hints.grid)
    if quantity == "price" and np.isnan(end_min).any():
        end_min = with_open_ends(table, timeline, start_min, end_min)
    rows = np.arange(len(start_min)) % len(table.lines)
    values = table.numbers(column)[rows]
    return Intervals(table, timeline, hints, start_min, end_min, values, rows, np.full_like(rows, column))


def _changes(table: Table, entities: int, wanted: str | None, hints: Hints, grid: Grid) -> Intervals:
    """One entity's states. The last holds for as long as the file goes on."""
    names = sorted(set(table.columns[entities]))
    found = matching(wanted, names) if wanted and plain(wanted) != "state" else range(len(names))
    if len(found) != 1:
        problem = "holds several entities" if found else f"has no entity {quoted(wanted)}"
        raise InputError(
            f"{table.path}: {problem}; set {hints.option('column')}, or {hints.option('where')} for "
            f"{table.names[entities]}, to one of {listed(names)}."
        )
    name, column = names[found[0]], table.named("state", "the header")
    hints = replace(hints, stamps="start")
    whole = read_tables(table.path)[0]
    last_min = np.fmax.reduce(np.asarray(read_timeline(whole, hints).minutes(whole, grid)[0]))
    own = table.only([row for row, cell in enumerate(table.columns[entities]) if cell == name])
    own = replace(own, names=[name if i == column else header for i, header in enumerate(own.names)])
    timeline = read_timeline(own, hints)
    start_min = np.round(np.asarray(timeline.minutes(own, grid)[0]) * 60) / 60
    end_min = next_times(start_min)
    # Of two changes within a second, the later stands.
    end_min = np.where(np.diff(start_min, append=np.inf) == 0, start_min, np.minimum(end_min, last_min))
    rows = np.arange(len(start_min))
    values = own.numbers(column)
    return Intervals(own, timeline, hints, start_min, end_min, values, rows, np.full_like(rows, column), by_change=True)
