"""Text with a separator between its cells."""

import csv
import io
import re
from collections import Counter
from itertools import islice, pairwise
from pathlib import Path

from dtu_pyomo.core.errors import InputError
from dtu_pyomo.tables.formats.raw import MAX_CELLS, RawTable, Row, non_empty_rows, too_large

_SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas"}
_LINES_SAMPLED = 100
_EDGE_OVER_COMMAS = 1.5
"""A comma may be a decimal mark or part of a title, so another mark wins with fewer lines."""
_MOST_BLOCKS = 20


def read_delimited(text: str, encoding: str, path: Path) -> list[RawTable]:
    declared = re.match(r'"?sep=(.)"?.*', text, re.IGNORECASE)
    text = text[declared.end() :] if declared else text
    separator = declared[1] if declared else _separator(text)
    if not declared and separator == " ":
        text = re.sub(r" +", " ", text).replace("\n ", "\n").lstrip(" ")
    if text.count(separator) > MAX_CELLS:
        raise too_large(path)
    try:
        reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=separator != " ")
        rows = non_empty_rows(((reader.line_num, row) for row in reader), path)
    except (csv.Error, ValueError) as error:
        raise InputError(f"{path}: not a readable table ({error}); check for an unclosed quote.") from error
    if '"' in text:
        _check_quotes(rows, separator, path)
    how = f"{encoding} text with {_SEPARATORS.get(separator, 'spaces' if separator == ' ' else repr(separator))}"
    return [RawTable(block, how, separator) for block in _blocks(rows)]


def _check_quotes(rows: list[Row], separator: str, path: Path) -> None:
    """An unclosed quote would swallow the rows after it without a word."""
    for line, row in rows:
        if any("\n" in cell and cell.count(separator) >= max(len(rows[0][1]) - 1, 1) for cell in row):
            raise InputError(f"{path}, line {line}: a quote opened on an earlier line swallows rows; close it.")


def _separator(text: str) -> str:
    """The mark that splits most lines alike."""
    filled = (line for line in io.StringIO(text[:200_000]) if line.strip())
    lines = [re.sub(r'"[^"]*"', "", line) for line in islice(filled, _LINES_SAMPLED)]

    def agreement(mark: str) -> float:
        counts = Counter(line.count(mark) for line in lines if mark in line)
        return max(counts.values(), default=0) * (1 if mark == "," else _EDGE_OVER_COMMAS)

    best = max(_SEPARATORS, key=agreement)
    if not agreement(best) and re.search(r"(?m)^ *[-.\d]+( +[-.\d]+){4}", text[:5000]):
        return " "  # a weather station's columns of numbers
    return best if agreement(best) and not _only_inside_cells(best, lines) else ","


def _only_inside_cells(mark: str, lines: list[str]) -> bool:
    """Whether the mark is missing from a header that has as many commas as the rows under it."""
    first = next(i for i, line in enumerate(lines) if mark in line)
    header, rows = lines[first - 1] if first else "", lines[first : first + 3]
    if "," not in header or any(row.count(",") != header.count(",") for row in rows):
        return False
    could_be_a_title = ", " in header and not re.search(r"\d", rows[0])
    return not could_be_a_title


def _blocks(rows: list[Row]) -> list[list[Row]]:
    """Tables with different headers may follow one another below one preamble, as hourly and daily values do."""
    heads = [i for i, (_, row) in enumerate(rows) if row[0].lower() in ("time", "timestamp") or "_time" in row]
    blocks: dict[tuple[str, ...], list[Row]] = {}
    for start, end in pairwise([*heads, len(rows)]):
        if end > start + 1:
            blocks.setdefault(tuple(rows[start][1]), []).extend(rows[start:end])
    return [rows[: heads[0]] + block for block in blocks.values()] if 1 < len(blocks) <= _MOST_BLOCKS else [rows]
