"""A file as named columns, from which numbers and their units are read."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain
from pathlib import Path
from unicodedata import normalize

import numpy as np

from dtu_pyomo.core.arrays import Array
from dtu_pyomo.core.errors import InputError, listed, quoted
from dtu_pyomo.core.notes import Notes
from dtu_pyomo.core.units import conversion, parse_unit, unit_in
from dtu_pyomo.tables.formats import parse_raw_tables, read_raw_tables
from dtu_pyomo.tables.formats.raw import RawTable
from dtu_pyomo.tables.header import Parts, split_at_data, split_at_word
from dtu_pyomo.tables.names import SERIES_NAME, matching, plain
from dtu_pyomo.tables.numbers import (
    Mark,
    is_number,
    marks_shown,
    parse_number,
    plain_numbers,
    reads_two_ways,
    split_unit,
)
from dtu_pyomo.tables.stated_units import as_unit, is_about_units, pairs_in, relevance, unit_in_legend, unit_in_path
from dtu_pyomo.tables.text import cached_until_changed

_BLANKS = {"", "-", "--", "na", "n/a", "#n/a", "nan", "null", "none", "n/e", "?", "---", "no data"}
_BLANKS |= {"unavailable", "unknown"}  # Home Assistant's


@dataclass(frozen=True, eq=False)
class Table:
    """Columns of text under their names, each row with its line in the file, so that a fault can be placed."""

    path: Path
    names: list[str]
    columns: Sequence[Sequence[str]]
    lines: list[int]
    overlong: frozenset[int]
    """The rows that have more cells than the header, and so no trustworthy number."""
    notes: list[list[str]]
    """The rows of text around it: its title, comments and legend."""
    raw: RawTable
    series: str = ""
    """The name by which its rows were chosen from a long table."""
    whole: "Table | None" = None
    """The table from which its rows were chosen."""

    def name_of(self, column: int) -> str:
        """What the user calls a column's values."""
        return self.series or self.names[column]

    def find(self, pattern: str) -> int | None:
        """The first column whose plain name matches."""
        return next((i for i, name in enumerate(self.names) if re.fullmatch(pattern, plain(name))), None)

    def named(self, wanted: str, key: str) -> int:
        """The column that a user names: whole, without its unit, or by a part that only it has."""
        found = matching(wanted, self.names)
        if len(found) != 1:
            problem = "several columns match" if found else "no column matches"
            raise InputError(f"{self.path}: {problem} {quoted(wanted)}; set {key} to one of {listed(self.names)}.")
        return found[0]

    def only(self, rows: Sequence[int]) -> "Table":
        return replace(
            self,
            columns=[[cells[row] for row in rows] for cells in self.columns],
            lines=[self.lines[row] for row in rows],
            overlong=frozenset(i for i, row in enumerate(rows) if row in self.overlong),
            whole=self.whole or self,
        )

    def with_columns(self, columns: Sequence[int]) -> "Table":
        return replace(self, names=[self.names[i] for i in columns], columns=[self.columns[i] for i in columns])

    def sample(self, column: int) -> list[str]:
        """Some of its filled cells, from first to last."""
        return self._samples[column]

    @cached_property
    def _samples(self) -> list[list[str]]:
        filled = (list(filter(None, cells)) for cells in self.columns)
        return [cells[:: len(cells) // 25 + 1] for cells in filled]

    def holds_numbers(self, column: int) -> bool:
        cells = [cell for cell in self.sample(column) if cell.lower() not in _BLANKS]
        return 2 * sum(is_number(split_unit(cell)[0]) for cell in cells) >= len(cells) > 0

    def holds_text(self, column: int) -> bool:
        return not self.holds_numbers(column) and any(cell.lower() not in _BLANKS for cell in self.sample(column))

    def unit_of(self, column: int, *quantities: str) -> str | None:
        """A column's unit, from the nearest place that states one. `quantities` is what the column may hold."""
        name = self.names[column]
        return (
            self._own_unit(column)
            or self._unit_in_a_field(column, quantities)
            or unit_in(self.series)
            or unit_in_legend(name, self.notes)
            or self._unit_in_a_label(quantities)
            or unit_in_path(name, quantities)
        )

    def _unit_in_a_field(self, column: int, quantities: Sequence[str]) -> str | None:
        """From a column of units, or else from the metadata. Of two columns of units, the next to the right wins."""
        name, labels, found = self.names[column], " ".join(self._labels), []
        for i, key in enumerate(self.names):
            if (rank := relevance(key, name, labels, quantities)) and self.holds_text(i):
                texts = set(self.columns[i]) - {""}
                units = {as_unit(text, quantities) or (text if rank.for_any_column else "") for text in texts}
                found.append((rank, True, i == column + 1, key, units - {""}))
        for key, text in self._metadata:
            if (rank := relevance(key, name, labels, quantities)) and (unit := as_unit(text, quantities)):
                found.append((rank, False, False, key, {unit}))
        *_, key, units = max((each for each in found if each[-1]), key=lambda each: each[:3], default=("", set()))
        if len({parse_unit(unit) or unit.lower() for unit in units}) > 1:
            raise InputError(
                f"{self.path}: its rows are in several units ({listed(sorted(units))}); keep one, or choose by "
                f"{quoted(key)} with `where`."
            )
        return min(units, default=None)

    def _unit_in_a_label(self, quantities: Sequence[str]) -> str | None:
        """From the title, or from a name that every row carries, such as `power_kw`."""
        for label in chain(*self.notes, self._labels):
            text = unit_in(label) or ""
            is_suffix = label == "W" or label.endswith((f"_{text}", f":{text}"))  # but not the F of "Block F"
            if (unit := parse_unit(text)) and unit.quantity in quantities and (len(text) > 1 or is_suffix):
                return text
        return None

    @cached_property
    def _labels(self) -> list[str]:
        """The names that every row carries."""
        return [
            cells[0]
            for name, cells in zip(self.names, self.columns, strict=True)
            if ("(" in cells[0] or re.fullmatch(SERIES_NAME, plain(name)) or _is_bare_unit(name, cells[0]))
            and len(set(cells)) == 1
        ]

    @cached_property
    def _metadata(self) -> list[tuple[str, str]]:
        return [*self.raw.metadata.items(), *pairs_in(self.notes)]

    def _own_unit(self, column: int) -> str | None:
        named = unit_in(self.names[column])
        written = Counter(unit for cell in self.sample(column) if (unit := split_unit(cell)[1]))
        if not written or (named and parse_unit(named)):
            return named
        return written.most_common(1)[0][0]

    def stated(self, name: str) -> str:
        """The value under a name in the title rows or beside the records, as Open-Meteo writes its offset."""
        return next((value for key, value in self._metadata if plain(key) == name), "")

    def numbers(self, column: int) -> Array:
        """In the column's own unit. NaN where a row has no number; `no_number` says why."""
        cells = self.columns[column]
        values = plain_numbers(cells)
        if values is None:
            mark, unit = self.decimal_mark(column), self._own_unit(column)
            parsed = {cell: _in_unit(cell, mark, unit) for cell in set(cells)}
            values = np.array([parsed[cell] for cell in cells])
        values[list(self.overlong)] = np.nan
        return values

    def is_blank(self, column: int, row: int) -> bool:
        return self.columns[column][row].lower() in _BLANKS and row not in self.overlong

    def no_number(self, column: int, row: int) -> str:
        if row in self.overlong:
            return "the row has more cells than the header; remove the extra, or put decimal commas in quotes"
        name, cell = quoted(self.names[column]), quoted(self.columns[column][row])
        if self.is_blank(column, row):
            return f"{name} is blank; fill it in"
        if split_unit(self.columns[column][row])[1]:
            return f"{name} is {cell}, which is not in the column's unit; write all its cells in one"
        return f"{name} is {cell}, not a number with {self.decimal_mark(column)!r} for decimals; write digits alone"

    def error(self, row: int, message: str) -> InputError:
        return InputError(f"{self.path}, {'record' if self.raw.of_records else 'line'} {self.lines[row]}: {message}.")

    def note(self, notes: Notes, *how: str) -> None:
        """Tell the user how the file was read."""
        notes.read(self.path, self.raw.how, *how)
        if self.raw.warning:
            notes.warn(self.path, self.raw.warning)

    def decimal_mark(self, column: int) -> Mark:
        cells = self.columns[column]
        if shown := _marks_in(cells[:: len(cells) // 500 + 1]) or _marks_in(set(cells)) or self._marks:
            return shown[0]
        cells = [split_unit(cell)[0] for cell in cells]
        row = next((row for row, cell in enumerate(cells) if reads_two_ways(cell)), None)
        if row is None:
            return "."
        # Nothing but 1,234 or 1.234. Only the separator can still tell.
        european = self.raw.separator == ";"
        if "," in cells[row] and european:
            return ","
        if "." in cells[row] and not (european and any(re.fullmatch(r"\d{2,3}", cell) for cell in cells)):
            return "."
        raise self.error(
            row,
            f"in {quoted(cells[row])} the mark could be for decimals or for thousands; save the file without "
            "thousands separators, and with a decimal point",
        )

    @cached_property
    def _marks(self) -> list[Mark]:
        shown = _marks_in(chain.from_iterable(map(self.sample, range(len(self.names)))))
        return shown if len(shown) == 1 else []


def _is_bare_unit(header: str, cell: str) -> bool:
    """Under a header in a language that is not known here."""
    return len(cell) > 1 and parse_unit(cell) is not None and not is_about_units(header)


def _marks_in(cells: Iterable[str]) -> list[Mark]:
    return marks_shown(split_unit(cell)[0] for cell in cells)


def _in_unit(cell: str, mark: Mark, unit: str | None) -> float:
    """A cell may carry its own unit, and a dashboard's changes from W to kW as the value grows."""
    number, own = split_unit(cell)
    value = parse_number(number, mark)
    return value * conversion(own, unit or own) if own else value


def read_table(path: Path) -> Table:
    """The table in a file, or the longest of several."""
    return read_tables(path)[0]


@cached_until_changed
def read_tables(path: Path) -> list[Table]:
    return [_with_header(path, raw) for raw in read_raw_tables(path)]


def parse_tables(content: bytes, name: Path) -> list[Table]:
    """The same for bytes that are in no file, such as a server's reply. Messages call them by `name`."""
    return [_with_header(name, raw) for raw in parse_raw_tables(content, name)]


def _with_header(path: Path, raw: RawTable) -> Table:
    _check_not_empty(path, raw)
    rows = [(line, normalised(row)) for line, row in raw.rows]
    return _assembled(path, Parts([], rows[0][1], rows[1:]) if raw.of_records else split_at_data(rows, path), raw)


@cached_until_changed
def read_table_of_text(path: Path, header_word: str) -> Table:
    """With every row and cell as it was typed. `header_word` marks the header."""
    raw = read_raw_tables(path)[0]
    _check_not_empty(path, raw)
    return _assembled(path, split_at_word(raw.rows, header_word, path), raw)


def normalised(row: list[str]) -> list[str]:
    """Full-width digits, typeset spaces and the like as their plain forms."""
    return row if "".join(row).isascii() else [normalize("NFKC", cell).strip() for cell in row]


def _check_not_empty(path: Path, raw: RawTable) -> None:
    if not raw.rows:
        raise InputError(f"{path}: the file is empty; give it a header and rows.")


def _assembled(path: Path, parts: Parts, raw: RawTable) -> Table:
    notes, header, body = parts
    if not body:
        raise InputError(f"{path}: has a header but no rows; add them.")
    width = max((i + 1 for i, name in enumerate(header) if name), default=0) or max(len(row) for _, row in body)
    names = [name or f"column {i + 1}" for i, name in enumerate(header[:width] or [""] * width)]
    rows = (row if len(row) == width else (row + [""] * width)[:width] for _, row in body)
    overlong = frozenset(i for i, (_, row) in enumerate(body) if len(row) > width and any(row[width:]))
    return Table(path, names, list(zip(*rows, strict=True)), [line for line, _ in body], overlong, notes, raw)
