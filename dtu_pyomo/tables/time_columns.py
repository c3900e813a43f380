"""Which columns of a table hold its times."""

import re
from collections import Counter
from typing import Literal, NamedTuple

from dtu_pyomo.core.dates import is_day, split_stamp
from dtu_pyomo.core.errors import InputError, listed
from dtu_pyomo.tables.table import Table, plain

Kind = Literal["elapsed", "number", "range", "datetime", "date", "clock"]

RANGE = re.compile(r"\s[-–]\s|\sto\s")
_TIME_WORD = re.compile(r"(^|_)(start|from|begin|time|timestamp|date|datetime|day|period|mtu|utc|t)(_|$)")
_END_WORD = re.compile(r"(^|_)(to|end|ending|until|finish|stop)(_|$)|^(end|stop)time")
_UNITS_S = {"min(ute)?s?": 60, "s|sec(ond)?s?": 1, "h|hours?": 3600}


class TimeColumns(NamedTuple):
    kind: Kind
    start: int | None
    end: int | None = None
    day: int | None = None
    """The column of dates beside clock times or period numbers."""
    unit_s: float = 1


def find_time_columns(table: Table) -> TimeColumns:
    if found := _elapsed(table, "min(ute)?s?", paired=True):
        return found
    kinds = {i: kind for i in range(len(table.names)) if (kind := kind_of(table, i))}
    names = {i: plain(table.names[i]) for i in kinds}
    ranked = sorted(kinds, key=lambda i: (not _TIME_WORD.search(names[i]), "utc" not in names[i]))

    def first(kind: Kind, *, end: bool = False) -> int | None:
        return next((i for i in ranked if kinds[i] == kind and bool(_END_WORD.search(names[i])) == end), None)

    day, stamp, clock, clock_end = first("date"), first("datetime"), first("clock"), first("clock", end=True)
    if first("range") is not None:
        return TimeColumns("range", first("range"), day=day)
    if stamp is not None and (day is None or _TIME_WORD.search(names[stamp])):
        end = first("datetime", end=True)
        return TimeColumns("datetime", stamp, clock_end if end is None else end)
    if clock is not None or clock_end is not None:
        return TimeColumns("clock", clock, clock_end, day)
    if first("datetime", end=True) is not None:
        return TimeColumns("datetime", None if day is None else day, first("datetime", end=True))
    if day is not None:
        return TimeColumns("date", table.find("settlement_?period|sp"), day=day)
    return _counted(table)


def kind_of(table: Table, column: int) -> Kind | None:
    cells = table.sample(column)
    kind, count = (Counter(map(_kind_of_cell, cells)).most_common(1) or [(None, 0)])[0]
    if kind == "datetime" and not any(split_stamp(cell).seconds for cell in set(table.columns[column][:200])):
        return "date"  # as a spreadsheet stores one
    if kind == "date" and any(split_stamp(cell).seconds for cell in table.columns[column][:200]):
        return "datetime"  # a spreadsheet leaves out midnight
    return kind if 2 * count >= len(cells) else None


def _kind_of_cell(cell: str) -> Kind | None:
    first, *rest = RANGE.split(cell)
    stamp = split_stamp(first)
    dated = is_day(stamp.day)
    if stamp.seconds is None:
        return "date" if dated else None
    if stamp.day and not dated:
        return None
    return "range" if rest else "datetime" if dated else "clock"


def _elapsed(table: Table, unit: str, *, paired: bool = False) -> TimeColumns | None:
    start = table.find(rf"(start|from|time|elapsed|elapsed_time|t)_({unit})(_({unit}))?|(?=\w{{4}})({unit})")
    end = table.find(rf"(end|to)_({unit})(_({unit}))?")
    if start is None or (paired and end is None) or not table.holds_numbers(start):
        return None
    return TimeColumns("elapsed", start, end, unit_s=_UNITS_S[unit])


def _counted(table: Table) -> TimeColumns:
    for unit in _UNITS_S:
        if found := _elapsed(table, unit):
            return found
    start = table.find(r"time|timestamp|date|date_?time|t|elapsed|start|column_1")
    if start is None or not table.holds_numbers(start):
        raise InputError(
            f"{table.path}: none of {listed(table.names)} holds times; add dates and times like 2026-06-15 23:00, "
            "or start_min and end_min."
        )
    return TimeColumns("number", start, table.find("end"))
