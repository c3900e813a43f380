"""What every format is read into, and the limits on its size."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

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
