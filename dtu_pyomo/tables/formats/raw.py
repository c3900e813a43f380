"""What every format is read into, and the limits on its size."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from dtu_pyomo.core.errors import InputError

MAX_BYTES = 50_000_000
MAX_ROWS = 1_100_000
MAX_CELLS = 12_000_000
MAX_COLUMNS = 2_000
MAX_DEPTH = 20

Row = tuple[int, list[str]]
"""A line number and its cells."""

_PADDING = " \t\n\xa0\u2009\u202f\u3000\u200b\ufeff"


@dataclass(frozen=True)
class RawTable:
    """Rows of cells as they were written, with what the format itself says about them."""

    rows: list[Row]
    how: str
    separator: str = ""
    typical_year: bool = False
    of_records: bool = False
    """Whether its first row is certainly the header, and the others are numbered as records, not lines."""
    metadata: dict[str, str] = field(default_factory=dict)
    """What stands beside the records, such as their currency."""
    warning: str | None = None


class Sample(NamedTuple):
    """One reading of a meter that has several channels."""

    start: str
    end: str
    meter: str
    channel: str
    value: str


def side_by_side(samples: Iterable[Sample], meter_header: str, how: str, path: Path) -> RawTable:
    """A column for each channel. A reading that is given twice gets a second row, so that a conflict shows."""
    rows: dict[tuple[str, str, str], list[dict[str, str]]] = {}
    channels: dict[str, None] = {}
    for start, end, meter, channel, value in samples:
        channels[channel] = None
        versions = rows.setdefault((start, end, meter), [{}])
        if channel in versions[-1]:
            versions.append({})
        versions[-1][channel] = value
    if not rows:
        raise InputError(f"{path}: holds no readings of electricity; download the interval data.")
    cells = ([*key, *(row.get(name, "") for name in channels)] for key, versions in rows.items() for row in versions)
    header = ["start", "end", meter_header, *channels]
    return RawTable([(0, header), *non_empty_rows(enumerate(cells, 1), path)], how, of_records=True)


def non_empty_rows(rows: Iterable[Row], path: Path) -> list[Row]:
    """The rows that are not empty, within the limits."""
    found, cells = [], 0
    for line, row in rows:
        cells += len(row)
        if cells > MAX_CELLS or len(row) > MAX_COLUMNS or line > MAX_ROWS:
            raise too_large(path)
        row = [cell.strip(_PADDING) for cell in row]
        if any(row):
            found.append((line, row))
    return found


def too_large(path: Path) -> InputError:
    return InputError(
        f"{path}: over the limit of {MAX_ROWS:,} rows, {MAX_COLUMNS:,} columns or {MAX_CELLS:,} cells; use a "
        "shorter file."
    )
