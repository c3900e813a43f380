"""One series out of a table that holds several: areas, providers, import and export, or entities."""

import re
import shlex
from collections.abc import Collection, Sequence

from dtu_pyomo.core.errors import InputError, listed, quoted
from dtu_pyomo.tables.hints import Hints
from dtu_pyomo.tables.names import plain
from dtu_pyomo.tables.table import Table
from dtu_pyomo.tables.tidy import tidied
from dtu_pyomo.tables.times.columns import kind_of

_MOST_COLUMNS_OFFERED = 3
_MEMBER = r"member(_name|_id)?"
"""Under such a header a name must be whole, or a member that is missing could be given another's rows."""


def chosen_tables(tables: Sequence[Table], hints: Hints) -> list[Table]:
    """A file's tables in tidy form, with the rows that `where` keeps. Those that it cannot apply to are left out."""
    chosen, faults = [], []
    for table in tables:
        try:
            chosen += [selected(part, hints) for part in tidied(table)]
        except InputError as fault:
            faults.append(fault)
    if not chosen:
        raise faults[0]
    return chosen


def selected(table: Table, hints: Hints) -> Table:
    """The rows with each value of `where`, in any letter case, or else those that start with it."""
    for name, wanted in (hints.where or {}).items():
        column = table.named(name, hints.option("where"))
        values, word = set(table.columns[column]), wanted.strip().casefold()
        kept = {value for value in values if value.casefold() == word}
        if not kept and not re.fullmatch(_MEMBER, plain(table.names[column])):
            start = re.escape(word) + (r"(?!\d)" if word[-1:].isdigit() else "")  # home1 is not the start of home10
            kept = {value for value in values if re.match(start, value.casefold())}
        if not kept:
            raise InputError(
                f"{table.path}: no row has {quoted(wanted)} under {quoted(table.names[column])}; set "
                f"{hints.option('where')} to one of {listed(sorted(values))}."
            )
        table = table.only([row for row, cell in enumerate(table.columns[column]) if cell in kept])
    return table


def ways_to_choose(table: Table, rows: Sequence[int], read: Collection[int], hints: Hints) -> str | None:
    """The remedy for rows that share a time, if other columns than those `read` tell them apart."""
    telling = [
        column
        for column, cells in enumerate(table.columns)
        if column not in read and len({cells[row] for row in rows}) > 1 and not kind_of(table, column)
    ]
    # A label has few values, where another measurement has many.
    values = {column: sorted(set(table.columns[column])) for column in telling}
    labels = [column for column in telling if not table.holds_numbers(column)]
    labels = labels or [column for column in telling if len(values[column]) <= len(rows)]
    if not labels:
        return None
    name, value = table.names[labels[0]], table.columns[labels[0]][rows[0]]
    if len({table.columns[labels[0]][row].casefold() for row in rows}) == 1:
        return f"names under {quoted(name)} that differ only in letter case count as one, so rename one of them"
    example = shlex.quote(f"{name}={value}") if hints.flags else f"{{{name}: {value!r}}}"
    choices = " or ".join(
        f"{quoted(table.names[column])} ({listed(values[column])})" for column in labels[:_MOST_COLUMNS_OFFERED]
    )
    return f"it holds several series, so choose one by {choices}, as in {hints.setting('where', example)}"


def label_columns(table: Table) -> list[int]:
    """Those that hold neither times nor numbers."""
    return [
        i for i in range(len(table.names)) if table.sample(i) and not table.holds_numbers(i) and not kind_of(table, i)
    ]


def entity_column(table: Table) -> int | None:
    """In Home Assistant's history, a row is one entity's change of state, which holds until its next."""
    return table.find("entity_id|entity") if table.find("state") is not None else None
