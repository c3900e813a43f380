"""Where a table's header is: under any title, perhaps over a row of units, and with a legend below the rows."""

import re
from itertools import chain, zip_longest
from pathlib import Path
from typing import NamedTuple

from dtu_pyomo.core.dates import is_day, split_stamp
from dtu_pyomo.core.errors import InputError
from dtu_pyomo.core.units import is_money, parse_unit
from dtu_pyomo.tables.formats.raw import MAX_ROWS, Row, too_large
from dtu_pyomo.tables.names import plain
from dtu_pyomo.tables.numbers import is_number, split_unit
from dtu_pyomo.tables.stated_units import is_about_units

LEAST_SLOTS = 24
"""A file with one day a row has a column for each hour, or more."""
ISO_INTERVAL = re.compile(r"(\d{4}-?\d\d-?\d\dT[^/]+)/(P.+|\d{4}-?\d\d-?\d\dT.+)")
"""A start, and then a duration or an end."""

SCALES = {"divisors?|dividers?": -1, "multipliers?|(scal(e|ing)_)?factors?|scal(e|ing)": 1}
"""The names of a row of factors, and the power to which its factors are raised."""

_TITLE_ROWS, _LEGEND_ROWS = 40, 100
_OTHER_UNITS = {"s", "utc", "%", "%rh", "ts", "rn", "v", "a", "hz", "pa", "hpa", "bar", "mm", "m/s", "l/min", "ppm"}
_OTHER_UNITS |= {"#yr", "mo", "dy", "hr", "mn", "degt", "m", "sec", "mi", "nmi", "ft"}
_ANNOTATIONS = ("#group", "#datatype", "#default")  # InfluxDB's


class Parts(NamedTuple):
    notes: list[list[str]]
    """The rows of text around the table: its title, comments and legend."""
    header: list[str]
    body: list[Row]


def is_total(cell: str) -> bool:
    return plain(cell) in ("total", "totals", "grand_total", "sum")


def is_comment(row: list[str]) -> bool:
    return row[0].startswith("# ") or row[0] in _ANNOTATIONS


def split_at_data(rows: list[Row], path: Path = Path()) -> Parts:
    """For a table of times and numbers, which may have no header at all."""
    comments = [[row[0][1:].strip(), *row[1:]] for _, row in rows if row[0].startswith("# ")][:_LEGEND_ROWS]
    rows = [(line, row) for line, row in rows if not is_comment(row)]
    top = [row for _, row in rows[:_TITLE_ROWS]]
    if (at := _times_across_at(top)) is not None:
        notes, header, body = _melted(rows, at, path)
    elif (at := _header_at(top)) is not None:
        notes, header, body = _with_captions(_with_series_names(_split_at(rows, at)), rows[at:])
    else:
        start = next((i for i, row in enumerate(top) if _is_data(row)), 0)
        notes, header, body = top[:start], [], rows[start:]
    if body and (not header or len(header) < len(body[0][1])):
        header = next((row for row in comments[::-1] if _could_head(row, body[0][1])), header)
    end = _legend_at(body, len(header))
    legend, body = [row for _, row in body[end:]], body[:end]
    return Parts([*notes, *comments, *legend], header, body[:-1] if body and is_total(body[-1][1][0]) else body)


def split_at_word(rows: list[Row], word: str, path: Path) -> Parts:
    """For a table that may hold nothing but text, whose header has this word."""
    for at, (_, row) in enumerate(rows[:_TITLE_ROWS]):
        if word in map(plain, row) and not is_comment(row):
            return _split_at(rows, at)
    raise InputError(f"{path}: no column is headed {word!r}; give its column that header.")


def _split_at(rows: list[Row], at: int) -> Parts:
    written, body = rows[at][1], rows[at + 1 :]
    notes, units = [row for _, row in rows[:at]], []
    if body and _is_units_row(body[0][1]) and _could_be_units(written, body[0][1]):
        units = body.pop(0)[1]
    elif notes and len(notes[-1]) == len(written) > 2 and _is_units_row(notes[-1]):
        units = notes.pop()
    if len(body) > 1 and re.fullmatch("|".join(SCALES), plain(body[0][1][0])) and _is_data(body[1][1][:1]):
        notes.append(body.pop(0)[1])
    header = [
        f"{name} ({unit.strip('()[]')})" if unit.strip("-") and not is_about_units(unit) else name
        for name, unit in zip_longest(written, units, fillvalue="")
    ]
    return Parts(notes, header, [(line, row) for line, row in body if row != written])


def _with_series_names(parts: Parts) -> Parts:
    """Trends may have plain headers such as `Time,Value`, with their names in the row above, or `Point_1` and a key."""
    notes, header, body = parts
    named = [name for name in header if name]
    if notes and len(set(named)) <= len(named) / 2 and 1 < sum(map(bool, notes[-1])) <= len(named) / 2:
        above = [next(filter(None, notes[-1][i::-1]), "") for i in range(len(header))]
        return Parts(notes[:-1], [f"{series} {name}" for series, name in zip(above, header, strict=True)], body)
    key = {row[0][:-1]: row[1] for row in notes if re.fullmatch(r"\w+_\d+:", row[0]) and any(row[1:2])}
    return Parts(notes, [f"{key[name]} [{name}]" if name in key else name for name in header], body)


def _with_captions(parts: Parts, from_header: list[Row]) -> Parts:
    """Trends one below another, each under a caption and the same header, as a long table."""
    notes, header, _ = parts
    written = from_header[0][1]
    if not notes or sum(row == written for _, row in from_header) < 2:
        return parts
    blocks: list[list[Row]] = []
    for line, row in from_header:
        if row == written:
            blocks.append([])
        else:
            blocks[-1].append((line, row))
    ends = [_legend_at(block, len(header)) for block in blocks]
    captions = [[row for _, row in block[end:]] for block, end in zip(blocks, ends, strict=True)]
    if not all(captions[:-1]):
        return parts
    first = max(len(notes) - len(captions[0]), 0)
    labelled = [
        (line, [" ".join(filter(None, chain(*caption))), *row])
        for caption, block, end in zip([notes[first:], *captions], blocks, ends, strict=False)
        for line, row in block[:end]
        if not is_total(row[0]) and (_is_data(row) or not _is_units_row(row))
    ]
    return Parts([*notes[:first], *captions[-1]], ["series", *header], labelled)


def _times_across_at(rows: list[list[str]]) -> int | None:
    """The header of a table that has a row for each series, and a column for each time."""
    for i, row in enumerate(rows[:-1]):
        dated = [column for column, cell in enumerate(row) if _is_dated(cell)]
        if len(dated) > 1 and not any(_is_dated(cell) for below in rows[i + 1 :] for cell in below):
            under = [cell for cell in rows[i + 1][dated[0] : dated[-1] + 1] if cell]
            return i if under and 2 * sum(map(_is_value, under)) > len(under) else None
        if dated and i > 2 and _is_data(rows[i - 1]):
            break
    return None


def _melted(rows: list[Row], at: int, path: Path) -> Parts:
    """The same table with a row for each series and time."""
    header = rows[at][1]
    dated = [column for column, cell in enumerate(header) if _is_dated(cell)]
    if len(dated) * (len(rows) - at - 1) > MAX_ROWS:
        raise too_large(path)
    body = []
    for line, row in rows[at + 1 :]:
        cells = row + [""] * (len(header) - len(row))
        extra = cells[len(header) :]  # which marks the row as overlong
        if not is_total(row[0]):
            body += [(line, [*cells[: dated[0]], header[column], cells[column], *extra[:1]]) for column in dated]
    return Parts([row for _, row in rows[:at]], [*header[: dated[0]], "timestamp", "value"], body)


def _could_head(comment: list[str], first_row: list[str]) -> bool:
    return len(comment) == len(first_row) > 1 and all(0 < len(cell) < 30 and not _is_value(cell) for cell in comment)


def _legend_at(body: list[Row], width: int) -> int:
    """Where the rows of words below the data start. The first has too few cells to be a faulty row of data."""
    start = len(body)
    for i in range(len(body) - 1, max(len(body) - _LEGEND_ROWS, 0), -1):
        row = body[i][1]
        if _is_data(row):
            break
        if 2 * sum(map(bool, row)) <= width and not row[0][:1].isdigit():
            start = i
    return start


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
    return is_day(split_stamp(cell.split(" - ")[0]).day) or bool(ISO_INTERVAL.fullmatch(cell))


def _is_value(cell: str) -> bool:
    if is_number(split_unit(cell)[0]):
        return True
    stamp = split_stamp(cell)
    return _is_dated(cell) or (stamp.seconds is not None and not stamp.day)


def _is_units_row(row: list[str]) -> bool:
    units = [cell.strip("()[]") for i, cell in enumerate(row) if cell and (i or not re.fullmatch("(?i)units?:?", cell))]
    known = [parse_unit(unit) or is_money(unit) or unit.lower() == "min" for unit in units]
    return any(known) and all(k or unit.lower() in _OTHER_UNITS for k, unit in zip(known, units, strict=True))
