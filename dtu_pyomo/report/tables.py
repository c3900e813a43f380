"""Tables as CSV, with users' text kept from becoming a spreadsheet's formula."""

import re

import pandas as pd

from dtu_pyomo.core.grid import Grid

_FORMULA = r"\s*[=+\-@']|[\t\r]"


def with_starts(table: pd.DataFrame, grid: Grid) -> pd.DataFrame:
    """In a dated horizon, add `start` in ISO 8601 after `start_min` and `end_min`."""
    if grid.start_s is not None:
        starts = {minute: grid.moment(minute).isoformat() for minute in set(table.start_min)}
        table.insert(table.columns.get_loc("end_min") + 1, "start", [starts[minute] for minute in table.start_min])
    return table


def as_csv(table: pd.DataFrame) -> bytes:
    def guarded(cell: object) -> object:
        return f"'{cell}" if isinstance(cell, str) and re.match(_FORMULA, cell) else cell

    texts = {name: table[name].map(guarded) for name in table.select_dtypes(exclude="number")}
    text = table.assign(**texts).rename(columns=guarded).to_csv(index=False, lineterminator="\n")
    return text.encode("utf-8" if text.isascii() else "utf-8-sig", "replace")  # Excel needs the mark


def unguarded(texts: pd.Series) -> pd.Series:
    return texts.str.removeprefix("'")


def as_rows(table: pd.DataFrame) -> list[dict[str, object]]:
    """For JSON, which has null but no NaN."""
    return table.astype(object).where(table.notna(), None).to_dict("records")
