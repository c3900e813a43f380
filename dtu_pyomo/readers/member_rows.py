"""One file of a whole fleet's readings, parted into a table for each member."""

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple
from unicodedata import normalize

import pandas as pd

from dtu_pyomo.core.errors import InputError, listed, quoted
from dtu_pyomo.tables.frames import table_of
from dtu_pyomo.tables.table import Table, read_table


class MemberTables(NamedTuple):
    tables: dict[str, Table]
    strangers: list[str]
    """The file's other names, which are no member's."""


def by_member(table: Table, names: Sequence[str]) -> MemberTables | None:
    """By its `member` or `name` column, or a column for each member. None if it does not name the members."""
    column = table.find("member(_name)?")
    column = table.find("name") if column is None else column
    exact, loose = set(names), {_folded(name): name for name in names}

    def member(text: str) -> str | None:
        return text if text in exact else loose.get(_folded(text))

    if column is None:
        headers = {i: member(name) or member(name.rpartition("(")[0]) for i, name in enumerate(table.names)}
        columns = {name: i for i, name in headers.items() if name and table.holds_numbers(i)}
        others = set(range(len(table.names))) - set(columns.values())
        tables = {name: _with_columns(table, sorted({*others, i})) for name, i in columns.items()}
        return MemberTables(tables, []) if tables else None
    members = {text: member(text) for text in set(table.columns[column])}
    if not any(members.values()):
        if len(members) == 1:  # the name of the pool's own meter
            return None
        raise InputError(
            f"{table.path}: no name under {quoted(table.names[column])} ({listed(sorted(members))}) is a member's; "
            f"write them as in member_results.csv, such as {quoted(names[0])}."
        )
    rows: dict[str, list[int]] = {}
    for row, text in enumerate(table.columns[column]):
        if name := members[text]:
            rows.setdefault(name, []).append(row)
    readings = _with_columns(table, [i for i in range(len(table.names)) if i != column])
    strangers = sorted(text for text, name in members.items() if not name)
    return MemberTables({name: readings.only(own) for name, own in rows.items()}, strangers)


def member_logs(log: str | os.PathLike[str] | pd.DataFrame | Table, names: Sequence[str]) -> MemberTables | None:
    """The same for a fleet's log."""
    table = log if isinstance(log, Table) else table_of(log) if isinstance(log, pd.DataFrame) else read_table(Path(log))
    if (found := by_member(table, names)) is None:
        return None
    return found._replace(tables={name: _detached(own) for name, own in found.tables.items()})


def tables_by(table: Table, column: int) -> dict[str, Table]:
    """A table for each name in the column, as it is first spelt. As for `where`, letter case does not count."""
    names, rows = table.columns[column], dict[str, list[int]]()
    for row, name in enumerate(names):
        rows.setdefault(name.casefold(), []).append(row)
    return {names[own[0]]: _detached(table.only(own)) for own in rows.values()}


def _detached(table: Table) -> Table:
    """Without the rest of its file, so that it is cheap to send to a worker."""
    return replace(table, raw=replace(table.raw, rows=[]), whole=None)


def _folded(name: str) -> str:
    """Without letter case, spare spaces, or the apostrophe that keeps it from being a spreadsheet's formula."""
    return " ".join(normalize("NFKC", name).casefold().lstrip("'").split())


def _with_columns(table: Table, kept: list[int]) -> Table:
    return replace(table, names=[table.names[i] for i in kept], columns=[table.columns[i] for i in kept])
