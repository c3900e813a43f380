"""Where a table's header is: under any title, and perhaps over a row of units."""

import re
from functools import lru_cache
from itertools import zip_longest
from pathlib import Path
from typing import NamedTuple

from dtu_pyomo.core.dates import is_day, split_stamp
from dtu_pyomo.core.errors import InputError
from dtu_pyomo.core.units import is_money, parse_unit
from dtu_pyomo.tables.formats.raw import Row
from dtu_pyomo.tables.numbers import is_number, split_unit

LEAST_SLOTS = 24
"""A file with one day a row has a column for each hour, or more."""

_TITLE_ROWS = 40


class Parts(NamedTuple):
    title: list[list[str]]
    header: list[str]
    body: list[Row]


@lru_cache(maxsize=4096)
def plain(name: str) -> str:
    """A column's name without letter case or punctuation: `Start (min)` is `start_min`."""
    return re.sub(r"[\W_]+", "_", name.lower()).strip("_")


def is_total(cell: str) -> bool:
    return plain(cell) in ("total", "totals", "grand_total", "sum")


def is_comment(row: list[str]) -> bool:
    return row[0].startswith("# ")


def split_at_data(rows: list[Row]) -> Parts:
    """For a table of times and numbers, which may have no header at all."""
    rows = [(line, row) for line, row in rows if not is_comment(row)]
    top = [row for _, row in rows[:_TITLE_ROWS]]
    if (at := _header_at(top)) is None:
        start = next((i for i, row in enumerate(top) if _is_data(row)), 0)
        parts = Parts(top[:start], [], rows[start:])
    else:
        parts = _split_at(rows, at)
    return parts._replace(body=parts.body[:-1]) if parts.body and is_total(parts.body[-1][1][0]) else parts


def split_at_word(rows: list[Row], word: str, path: Path) -> Parts:
    """For a table that may hold nothing but text, whose header has this word."""
    for at, (_, row) in enumerate(rows[:_TITLE_ROWS]):
        if word in map(plain, row) and not is_comment(row):
            return _split_at(rows, at)
    raise InputError(f"{path}: no column is headed {word!r}; give its column that header.")


def _split_at(rows: list[Row], at: int) -> Parts:
    written, body = rows[at][1], rows[at + 1 :]
    header = written
    if body and _is_units_row(body[0][1]) and _could_be_units(written, body[0][1]):
        pairs, body = zip_longest(written, body[0][1], fillvalue=""), body[1:]
        header = [f"{name} ({unit.strip('()[]')})" if unit.strip("-") else name for name, unit in pairs]
    return Parts([row for _, row in rows[:at]], header, [(line, row) for line, row in body if row != written])


def _could_be_units(header: list[str], row: list[str]) -> bool:
    """A member may be called C or W, and have no other cell."""
    return not any(plain(name) == "name" and cell.strip("-") for name, cell in zip(header, row, strict=False))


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
    return any(map(_is_value, row)) and not _heads_slots(row)


def _heads_slots(row: list[str]) -> bool:
    """A meter file with one day a row heads its columns with clock times or period numbers."""
    if len(row) < LEAST_SLOTS or any(map(_is_dated, row)):
        return False
    clocks = {cell for cell in row if re.match(r"\d\d?[:.h][0-5][05]\b", cell)}
    counted = {cell.lstrip("0") for cell in row} >= {str(n) for n in range(1, LEAST_SLOTS)}
    return counted or len(clocks) >= LEAST_SLOTS


def _is_dated(cell: str) -> bool:
    return is_day(split_stamp(cell.split(" - ")[0]).day)


def _is_value(cell: str) -> bool:
    if is_number(split_unit(cell)[0]):
        return True
    stamp = split_stamp(cell)
    return _is_dated(cell) or (stamp.seconds is not None and not stamp.day)


def _is_units_row(row: list[str]) -> bool:
    units = [cell.strip("()[]") for cell in row if cell]
    known = [parse_unit(unit) or is_money(unit) or unit.lower() == "min" for unit in units]
    return any(known) and all(k or unit.lower() in ("s", "utc", "%") for k, unit in zip(known, units, strict=True))
