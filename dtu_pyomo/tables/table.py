"""A file as named columns: finds the header under any title, and reads columns of numbers."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain, pairwise, zip_longest
from pathlib import Path

import numpy as np

from dtu_pyomo.core.arrays import Array
from dtu_pyomo.core.dates import is_day, split_stamp
from dtu_pyomo.core.errors import InputError, listed, quoted
from dtu_pyomo.core.units import parse_unit, unit_in
from dtu_pyomo.tables.formats import Row, Sheet, read_sheet
from dtu_pyomo.tables.numbers import Mark, is_number, marks_shown, parse_number, plain_numbers, reads_two_ways
from dtu_pyomo.tables.text import remembered

_TITLE_ROWS = 40
_BLANKS = {"", "-", "na", "n/a", "#n/a", "nan", "null", "none", "n/e", "?", "unavailable", "unknown"}


def plain(name: str) -> str:
    """A column's name without letter case or punctuation: `Start (min)` is `start_min`."""
    return re.sub(r"[\W_]+", "_", name.lower()).strip("_")


def matching(wanted: str, names: Sequence[str]) -> list[int]:
    """The names that a user's word fits best: whole, without a unit, or in part."""
    word = plain(wanted)
    return (
        [i for i, name in enumerate(names) if name == wanted]
        or [i for i, name in enumerate(names) if plain(name) == word]
        or [i for i, name in enumerate(names) if plain(re.split(r"[(\[]", name)[0]) == word]
        or [i for i, name in enumerate(names) if f"_{word}_" in f"_{plain(name)}_"]
    )


def is_total(cell: str) -> bool:
    return plain(cell) in ("total", "totals", "grand_total", "sum")


@dataclass(frozen=True, eq=False)
class Table:
    path: Path
    names: list[str]
    columns: Sequence[Sequence[str]]
    lines: list[int]
    overlong: frozenset[int]
    """The rows that have more cells than the header, and so no trustworthy number."""
    title: list[list[str]]
    sheet: Sheet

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
        )

    def sample(self, column: int) -> list[str]:
        cells = [cell for cell in self.columns[column] if cell]
        return cells[:: len(cells) // 25 + 1]

    def holds_numbers(self, column: int) -> bool:
        cells = [cell for cell in self.sample(column) if cell.lower() not in _BLANKS]
        return 2 * sum(map(is_number, cells)) >= len(cells) > 0

    def unit_of(self, column: int, *quantities: str) -> str | None:
        """A column's unit, as its name shows, or a column of units, or failing those the title."""
        if named := unit_in(self.names[column]):
            return named
        if (units := self.find("units?|uom")) is not None and (found := set(self.columns[units]) - {""}):
            if len({unit.lower() for unit in found}) > 1:
                raise InputError(f"{self.path}: its rows are in several units ({listed(sorted(found))}); keep one.")
            return found.pop()
        for text in filter(None, map(unit_in, chain.from_iterable(self.title))):
            if (unit := parse_unit(text)) and unit.quantity in quantities and len(text) > 1:
                return text
        return None

    def stated(self, name: str) -> str:
        """The value under a name in the title rows, as Open-Meteo writes its offset."""
        pairs = (pair for names, values in pairwise(self.title) for pair in zip(names, values, strict=False))
        return next((value for key, value in pairs if plain(key) == name), "")

    def numbers(self, column: int) -> Array:
        """NaN where a row has no number; `no_number` says why."""
        cells = self.columns[column]
        values = plain_numbers(cells)
        if values is None:
            mark = self.decimal_mark(column)
            parsed = {cell: parse_number(cell, mark) for cell in set(cells)}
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
        return (
            f"{name} is {cell}, not a number with {self.decimal_mark(column)!r} for decimals; write digits alone, "
            "with no unit or sign of currency"
        )

    def error(self, row: int, message: str) -> InputError:
        word = "record" if self.sheet.how.startswith("JSON") else "line"
        return InputError(f"{self.path}, {word} {self.lines[row]}: {message}.")

    def decimal_mark(self, column: int) -> Mark:
        cells = self.columns[column]
        if shown := marks_shown(cells[:: len(cells) // 500 + 1]) or marks_shown(set(cells)) or self._marks:
            return shown[0]
        row = next((row for row, cell in enumerate(cells) if reads_two_ways(cell)), None)
        if row is None:
            return "."
        # Nothing but 1,234 or 1.234. Only the separator can still tell.
        european = self.sheet.separator == ";"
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
        shown = marks_shown(chain.from_iterable(map(self.sample, range(len(self.names)))))
        return shown if len(shown) == 1 else []


@remembered
def read_table(path: Path, header_word: str | None = None) -> Table:
    """The table in a file. `header_word` marks the header of a table that may hold nothing but text."""
    sheet = read_sheet(path)
    if not sheet.rows:
        raise InputError(f"{path}: the file is empty; give it a header and rows.")
    top = [row for _, row in sheet.rows[:_TITLE_ROWS]]
    if header_word:
        at = next((i for i, row in enumerate(top) if header_word in map(plain, row)), None)
        if at is None:
            raise InputError(f"{path}: no column is headed {header_word!r}; give its column that header.")
    else:
        at = _header_at(top)
    start = next((i for i, row in enumerate(top) if _is_data(row)), 0) if at is None else at + 1
    header, body = [] if at is None else top[at], sheet.rows[start:]
    if header and body and _is_units_row(body[0][1]):
        pairs, body = zip_longest(header, body[0][1], fillvalue=""), body[1:]
        header = [f"{name} ({unit.strip('()[]')})" if unit.strip("-") else name for name, unit in pairs]
    body = [(line, row) for line, row in body if row != header]
    if body and not header_word and is_total(body[-1][1][0]):
        body.pop()
    if not body:
        raise InputError(f"{path}: has a header but no rows; add them.")
    return _assembled(path, header, body, top[: at or 0] if header else top[:start], sheet)


def _assembled(path: Path, header: list[str], body: list[Row], title: list[list[str]], sheet: Sheet) -> Table:
    width = max((i + 1 for i, name in enumerate(header) if name), default=max(len(row) for _, row in body))
    names = [name or f"column {i + 1}" for i, name in enumerate(header[:width] or [""] * width)]
    rows = (row if len(row) == width else (row + [""] * width)[:width] for _, row in body)
    overlong = frozenset(i for i, (_, row) in enumerate(body) if len(row) > width and any(row[width:]))
    return Table(path, names, list(zip(*rows, strict=True)), [line for line, _ in body], overlong, title, sheet)


def _header_at(rows: list[list[str]]) -> int | None:
    """The row of words that heads the data. A row or two of data before another such row is a preamble."""
    header, data_rows = None, 0
    for i, row in enumerate(rows):
        if sum(map(bool, row)) < 2 or (header is not None and header == i - 1 and _is_units_row(row)):
            continue
        if not _is_data(row):
            if any(map(_is_data, rows[i + 1 : i + 3])) or data_rows == 0:
                header, data_rows = i, 0
        elif sum(map(_is_value, row)) > 1 and (data_rows := data_rows + 1) > 1:
            break
    return header


def _is_data(row: list[str]) -> bool:
    # A meter file with one day a row heads its columns with clock times or period numbers.
    heads_days = len(row) > 20 and any(re.fullmatch(r"(\w+_)?(date|day)(_\w+)?", plain(cell)) for cell in row[:8])
    return any(map(_is_value, row)) and not (heads_days and not any(map(_is_dated, row[:8])))


def _is_dated(cell: str) -> bool:
    return is_day(split_stamp(cell.split(" - ")[0]).day)


def _is_value(cell: str) -> bool:
    stamp = split_stamp(cell)
    return is_number(cell) or _is_dated(cell) or (stamp.seconds is not None and not stamp.day)


def _is_units_row(row: list[str]) -> bool:
    units = [cell.strip("()[]") for cell in row if cell]
    return any(map(parse_unit, units)) and all(parse_unit(u) or u.lower() in ("min", "s", "utc") for u in units)
