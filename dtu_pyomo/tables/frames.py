"""A DataFrame as a table, so that it is read just as a file is."""

from datetime import tzinfo
from pathlib import Path

import numpy as np
import pandas as pd

from dtu_pyomo.core.errors import InputError
from dtu_pyomo.tables.formats.raw import RawTable
from dtu_pyomo.tables.table import Table

_NAME = Path("DataFrame")


def table_of(frame: pd.DataFrame) -> Table:
    """Its times may be in the index or in a column."""
    if frame.empty:
        raise InputError(f"{_NAME}: has no rows; add them.")
    named = [(str(name), column) for name, column in frame.items()]
    if frame.index.name is not None or frame.index.dtype.kind not in "iu":
        named.insert(0, (str(frame.index.name or "time"), frame.index.to_series()))
    names = ["elapsed_s" if column.dtype.kind == "m" else name for name, column in named]
    columns = [_cells(column) for _, column in named]
    return Table(
        _NAME, names, columns, list(range(1, len(frame) + 1)), frozenset(), [], RawTable([], "a DataFrame", ",")
    )


def zone_in(frame: pd.DataFrame) -> tzinfo | None:
    kinds = (frame.index.dtype, *frame.dtypes)
    return next((kind.tz for kind in kinds if isinstance(kind, pd.DatetimeTZDtype)), None)


def _cells(column: pd.Series) -> list[str]:
    if column.dtype.kind == "m":
        column = column.dt.total_seconds()
    if column.dtype.kind == "M":
        aware = column.dt.tz is not None
        times = (column.dt.tz_convert(None) if aware else column).to_numpy()
        cells = np.datetime_as_string(times, "ms", "UTC" if aware else "naive").tolist()
    else:
        cells = [str(value).strip() for value in column.tolist()]
    return ["" if missing else cell for cell, missing in zip(cells, column.isna().tolist(), strict=True)]
