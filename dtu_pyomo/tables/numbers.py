"""Numbers in cells, with either decimal mark."""

import math
import re
from collections.abc import Iterable, Sequence
from typing import Literal

import numpy as np

from dtu_pyomo.core.arrays import Array
from dtu_pyomo.core.units import is_money, parse_unit

Mark = Literal[".", ","]

_LARGEST = 1e19
"""Above any Unix time in nanoseconds."""
_TIDY = str.maketrans({"−": "-", "–": "-", " ": None, "\xa0": None, "\u202f": None, "'": None, "’": None})
_WRITTEN = {
    mark: re.compile(rf"[-+]?(?:(?:\d+|[1-9]\d{{0,2}}(?:\{group}\d{{3}})+)(?:\{mark}\d*)?|\{mark}\d+)(?:[eE][-+]?\d+)?")
    for mark, group in ((".", ","), (",", "."))
}
_GROUPED = re.compile(r"[-+−–]?\s?\d{1,3}(?:[\s'’]\d{3})*(?:[.,]\d*)?")
_WITH_UNIT = re.compile(
    r"(?P<sign>[-+−–])?(?P<before>[£€$]|[A-Z]{3})?\s?(?P<number>[-+−–]?[.,]?\d(?:[\d.,'’ ]*\d)?)"
    r"\s?(?P<after>[^\d\s.,].*?)?"
    r"(?:\s\{ok\})?"  # a building management system's word on the reading
)


def parse_number(cell: str, mark: Mark) -> float:
    """The cell's value, or NaN if it has none."""
    if not _WRITTEN[mark].fullmatch(cell):
        spaced = re.search(r"\d[\s'’]\d", cell)
        if (spaced and not _GROUPED.fullmatch(cell)) or not _WRITTEN[mark].fullmatch(cell := cell.translate(_TIDY)):
            return math.nan
    value = float(cell.replace(",", "") if mark == "." else cell.replace(".", "").replace(",", "."))
    return value if abs(value) < _LARGEST else math.nan


def plain_numbers(cells: Sequence[str]) -> Array | None:
    """A column as a program writes one, all at once. None if its cells need a closer look."""
    text = " ".join(cells)
    could_be_thousands = "." in text and not re.search(r"\.(?!\d{3}\b)|\b0\.", text)
    if could_be_thousands or re.search(r"[^-+.\deE ]", text):
        return None
    try:
        values = np.array([float(cell or "nan") for cell in cells])
    except ValueError:
        return None
    return np.where(np.abs(values) < _LARGEST, values, np.nan)


def split_unit(cell: str) -> tuple[str, str]:
    """A cell's number, and the unit or currency that is written with it: `19.0 °C`, `-£0.05`."""
    if len(cell) > 60 or (cell[:1].isdigit() and cell[-1].isdecimal() and "/" not in cell):
        return cell, ""
    match = _WITH_UNIT.fullmatch(cell)
    unit = (match["before"] or "") + (match["after"] or "") if match else ""
    if not match or not (is_money(unit) or (parse_unit(unit) and unit != "-")):
        return cell, ""
    return (match["sign"] or "") + match["number"], unit


def is_number(cell: str) -> bool:
    return not (math.isnan(parse_number(cell, ".")) and math.isnan(parse_number(cell, ",")))


def marks_shown(cells: Iterable[str]) -> list[Mark]:
    """The decimal marks that some cell proves, commonest first: 1,5 proves the comma, but 1,500 nothing."""
    votes: dict[Mark, int] = {".": 0, ",": 0}
    for cell in cells:
        point, comma = (not math.isnan(parse_number(cell, mark)) for mark in votes)
        if point != comma:
            votes["." if point else ","] += 1
    return sorted((mark for mark in votes if votes[mark]), key=lambda mark: -votes[mark])


def reads_two_ways(cell: str) -> bool:
    return abs(parse_number(cell, ".") - parse_number(cell, ",")) > 0
