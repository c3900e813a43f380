"""The series that a user names: a column, or in a long table the rows that carry its name."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dtu_pyomo.core.arrays import Array
from dtu_pyomo.core.errors import InputError, listed, quoted
from dtu_pyomo.tables.names import IDENTIFIER, SERIES_NAME, matching, plain, words
from dtu_pyomo.tables.selection import entity_column
from dtu_pyomo.tables.stated_units import is_about_units
from dtu_pyomo.tables.table import Table
from dtu_pyomo.tables.times.columns import holds_times

_VALUE = r"(\w+_)?(values?|val|reading|mean|avg|average|wert|waarde|valeur|valor)"
_NOT_MEASURED = rf"(\w+_)?(index|quality|status|flags?)|table|{IDENTIFIER}"
_MOST_SERIES = 20_000


class Channel(NamedTuple):
    """One series: a column of a table that holds only its rows."""

    name: str
    """As the file spells it."""
    table: Table
    column: int

    @property
    def by_change(self) -> bool:
        """Whether a row is written at each change, so that its value holds until the next."""
        return entity_column(self.table) is not None

    def numbers(self, *, lenient: bool) -> Array:
        values = self.table.numbers(self.column)
        for row in np.flatnonzero(np.isnan(values)).tolist():
            if not (lenient or self.table.is_blank(self.column, row)):
                raise self.table.error(row, self.table.no_number(self.column, row))
        return values


class Match(NamedTuple):
    """A name in a table. It is a column's header, or one of that column's cells."""

    name: str
    table: Table
    column: int
    in_cells: bool


def find_matches(tables: Sequence[Table], wanted: str) -> list[Match]:
    """What the name fits best. In `kitchen:temperature`, the first part chooses rows and the rest a column."""
    columns = _best(wanted, [Match(name, table, i, False) for table in tables for i, name in enumerate(table.names)])
    if any(match.table.holds_numbers(match.column) and entity_column(match.table) is None for match in columns):
        return _values_among(columns)
    if found := _best(wanted, [match for table in tables for match in _labels(table)]) or columns:
        return found
    label, _, rest = wanted.rpartition(":")
    rows = [match for match in find_matches(tables, label) if match.in_cells] if 0 < wanted.count(":") < 9 else []
    return [
        match._replace(name=match.name if match.in_cells else f"{match.table.series}:{match.name}")
        for match in (find_matches([_rows_of(rows[0])], rest) if len(rows) == 1 else [])
    ]


def find_channel(tables: Sequence[Table], wanted: str, option: str, keywords: str, attribute: str = "") -> Channel:
    """Where the named rows hold several quantities, `keywords` is a pattern for the one that is meant.

    `attribute` stands in for the state of a Home Assistant entity that has a word for its state.
    """
    found = find_matches(tables, wanted)
    if len(found) != 1:
        problem = "several columns or series match" if found else "no column matches"
        names = [match.name for match in found] or series_names(tables)
        raise InputError(f"{tables[0].path}: {problem} {quoted(wanted)}; set {option} to one of {listed(names)}.")
    name, table, column, in_cells = found[0]
    if in_cells:
        table = _rows_of(found[0])
        name, column = table.series, _value_in(table, option, keywords, attribute)
    elif (entities := entity_column(table)) is not None and not table.series:
        table = _only_entity(table, entities, column, option)
    return Channel(name, _timed_by_updates(table, column), column)


def series_names(tables: Sequence[Table]) -> list[str]:
    """The names that a user may choose from: a long table's series, or else its columns."""
    names = []
    for table in tables:
        is_long = entity_column(table) is not None or any(_is_value(name) for name in table.names)
        labels = _labels(table) if is_long else []
        named = [match for match in labels if re.fullmatch(SERIES_NAME, plain(table.names[match.column]))]
        if (entities := entity_column(table)) is not None:
            named = [match for match in named if match.column == entities]
        names += [match.name for match in named or labels]
        names += table.names if not labels or len(measured_columns(table)) > 1 > len(named) else []
    return list(dict.fromkeys(names))


def measured_columns(table: Table) -> list[int]:
    """Those that hold numbers, other than times and identifiers."""
    return [
        i
        for i, name in enumerate(table.names)
        if table.holds_numbers(i) and not holds_times(table, i) and not re.fullmatch(_NOT_MEASURED, plain(name))
    ]


def _is_value(name: str) -> bool:
    return bool(re.fullmatch(_VALUE, words(re.split(r"[(\[]", name)[0])))


def _values_among(columns: list[Match]) -> list[Match]:
    """A name may fit a series' times, unit and flags as well as its values."""
    numeric = [
        each for each in columns if not (each.table.holds_text(each.column) or holds_times(each.table, each.column))
    ]
    parents = {each.name.rpartition(".")[0] for each in numeric}
    values = [each for each in numeric if _is_value(each.name)] if len(parents) == 1 and all(parents) else []
    return values or numeric or columns


def _labels(table: Table) -> list[Match]:
    """The cells that could name a series."""
    found = []
    for i, name in enumerate(table.names):
        is_label = re.fullmatch(SERIES_NAME, plain(name)) or not (table.holds_numbers(i) or holds_times(table, i))
        is_value = _is_value(name) or is_about_units(name) or plain(name) == "state"
        if is_label and not is_value and len(cells := set(table.columns[i]) - {""}) <= _MOST_SERIES:
            found += [Match(cell, table, i, True) for cell in sorted(cells)]
    return found


def _best(wanted: str, candidates: list[Match]) -> list[Match]:
    """Of a file's several blocks, the first that has the name. A series may have the name in several columns."""
    found = [candidates[i] for i in matching(wanted, [match.name for match in candidates])]
    found = [match for match in found if match.table.raw is found[0].table.raw]
    named = [match for match in found if match.in_cells and match.column == entity_column(match.table)]
    if not named and 1 < len(found) < 10 and all(match.in_cells for match in found):
        rows = [set(_row_numbers(match)) for match in found]
        named = [match for match, own in zip(found, rows, strict=True) if all(own <= other for other in rows)][:1]
    return named or found


def _row_numbers(match: Match) -> list[int]:
    return [row for row, cell in enumerate(match.table.columns[match.column]) if cell == match.name]


def _rows_of(match: Match) -> Table:
    series = f"{match.table.series}:{match.name}" if match.table.series else match.name
    return replace(match.table.only(_row_numbers(match)), series=series)


def _value_in(table: Table, option: str, keywords: str, attribute: str) -> int:
    """The column of values among one series' rows."""
    measured = measured_columns(table)
    likely = [[i for i in measured if re.search(keywords, plain(table.names[i]))], measured]
    if entity_column(table) is None:
        values = [i for i, name in enumerate(table.names) if _is_value(name)]
        choices = [[i for i in values if i in measured], *likely, values]
    else:
        state = table.named("state", "the header")
        if state in measured or not measured:
            return state
        choices = (
            [[i for i in measured if plain(table.names[i].rpartition(".")[2]) == attribute]] if attribute else likely
        )
    if chosen := next((columns for columns in choices if len(columns) == 1), None):
        return chosen[0]
    if not measured:
        raise InputError(f"{table.path}: {quoted(table.series)} has no numbers; set {option} to a series that has.")
    names = [f"{table.series}:{table.names[i].rpartition('.')[2]}" for i in measured]
    raise InputError(
        f"{table.path}: it is not clear which number of {quoted(table.series)} is meant; set {option} to one of "
        f"{listed(names)}."
    )


def _only_entity(table: Table, entities: int, column: int, option: str) -> Table:
    """The rows of the one entity that has this column."""
    pairs = zip(table.columns[entities], table.columns[column], strict=True)
    names = sorted({entity for entity, cell in pairs if cell} or set(table.columns[entities]))
    if len(names) > 1:
        where = "--where" if option.startswith("--") else "`where`"
        raise InputError(
            f"{table.path}: holds several entities; set {option}, or {where} for {table.names[entities]}, to one of "
            f"{listed(names)}."
        )
    return _rows_of(Match(names[0], table, entities, True))


def _timed_by_updates(table: Table, column: int) -> Table:
    """Home Assistant's `last_changed` follows the state alone. An attribute changes at `last_updated`."""
    changed, updated = table.find("last_changed"), table.find("last_updated")
    if changed is None or updated is None or plain(table.names[column]) == "state":
        return table
    columns = list(table.columns)
    columns[changed] = [new or old for old, new in zip(columns[changed], columns[updated], strict=True)]
    return replace(table, columns=columns)
