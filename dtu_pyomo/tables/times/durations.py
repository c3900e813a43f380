"""A column that says how long each row lasts, or how long after a forecast's issue it comes."""

import math
import re

import numpy as np

from dtu_pyomo.core.arrays import Array
from dtu_pyomo.core.dates import duration_s, time_unit_s
from dtu_pyomo.tables.names import words
from dtu_pyomo.tables.table import Table

_UNIT = r"s|secs?|seconds|mins?|minutes|h|hrs?|hours"
_OF_A_ROW = r"((call|event|dispatch|instruction|session|interval|period|time_period|slot|reading|block)_)?"
_DURATION = re.compile(
    rf"(\w+_interval_period_|interval_period_|{_OF_A_ROW})(duration|dur|length|dauer|duur|durée|varighed)"
    rf"(_(in_)?(?P<unit>{_UNIT})(_({_UNIT}))?|_h?h_mm(_ss)?)?"
)
_PERHAPS_A_DURATION = re.compile(rf"(period|interval|resolution|step)(_(?P<unit>{_UNIT}))?")
_LEAD = re.compile(rf"(lead(_?time)?|forecast_(hour|step|period)|step|horizon)(_(in_)?({_UNIT}))*")
_UNITS_S = (1, 60, 3600)


def duration_column(table: Table) -> int | None:
    """A `period` or `interval` is one only with a unit, since without it may be a row's number."""
    for column, name in enumerate(map(words, table.names)):
        if _DURATION.fullmatch(name):
            return column
        if perhaps := _PERHAPS_A_DURATION.fullmatch(name):
            cells = table.sample(column)
            if perhaps["unit"] or (cells and ":" not in cells[0] and duration_s(cells[0]) > 0):
                return column
    has_start = table.find(r"(\w+_)?start(_?time)?") is not None
    return table.find("minutes|mins|hours") if has_start else None


def lead_column(table: Table) -> int | None:
    return next((column for column, name in enumerate(table.names) if _LEAD.fullmatch(words(name))), None)


def durations_s(table: Table, column: int, times_s: Array) -> Array | None:
    """NaN where a cell is no duration. None for bare numbers whose unit neither the header nor the times show."""
    if not table.holds_numbers(column):
        lengths_s = {cell: duration_s(cell) for cell in set(table.columns[column])}
        known = not all(map(math.isnan, lengths_s.values()))
        return np.array([lengths_s[cell] for cell in table.columns[column]]) if known else None
    counts = table.numbers(column)
    unit_s = time_unit_s(words(table.names[column]).rpartition("_")[2])
    if not math.isnan(unit_s):
        return counts * unit_s
    # In the right unit, most rows end where another starts.
    counts = np.resize(counts, times_s.size)
    fitting = [
        unit_s for unit_s in _UNITS_S if np.mean(np.isin(times_s + counts * unit_s, times_s) & (counts > 0)) > 0.6
    ]
    return counts * fitting[0] if fitting else None
