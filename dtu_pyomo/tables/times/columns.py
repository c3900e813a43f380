"""Which columns of a table hold its times."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import chain
from typing import Literal, NamedTuple

from dtu_pyomo.core.dates import is_day, split_stamp
from dtu_pyomo.core.errors import InputError, listed
from dtu_pyomo.tables.names import IDENTIFIER, plain, without_brackets, words
from dtu_pyomo.tables.numbers import plain_numbers
from dtu_pyomo.tables.table import Table
from dtu_pyomo.tables.times.durations import duration_column, lead_column

Kind = Literal["elapsed", "number", "range", "datetime", "date", "clock"]

HOUR_NUMBER = r"(delivery_|trading_)?hours?|hr|he|hh(24)?|hour_(ending|beginning|of_day)"
HOUR_NUMBER += r"|h?ora|heure|stunde|uur|godzina|timme|tunti"
SPREADSHEET_DAYS = (20_000, 80_000)  # 1954 to 2119

_UNIX_RANGE_S = (5e8, 5e9)  # 1985 to 2128

_SPACED_RANGE = re.compile(r"\s[-–]\s|\sto\s")
_TIGHT_RANGE = re.compile(r"(?<=\d:\d\d)[-–](?=\d\d?:\d\d$)")
_TIME_WORD = re.compile(
    r"(^|_)(starts?|from|begin|time|timestamp|date|datetime|day|period|mtu|utc|t|hour|changed|unix|epoch|dt|ts|datum)(_|$)"
    r"|^(dateutc|clock)$|_valid$"
)
_START_WORD = re.compile(r"(^|_)(starts?|from|begin|beginning|von|beginn|van|fra|début|debut|inizio|desde)(_|$)")
_END_WORD = re.compile(
    r"(^|_)(to|ends?|ending|until|till|finish|stop|bis|ende|tot|einde?|til|slut|fin|fine|hasta)(_|$)"
    r"|^(end|stop|slutt?)(time|date|tid)|(interval|period|time|hour)end(ing)?$"
)
_BOOKKEEPING = re.compile(r"creat|publi|submi|updated|modifi|revis|download|issued|sunrise|sunset")
_ISSUE_WORD = re.compile(r"(^|_)(issued?|init|initiali[sz]ation|reference|ref|run|base|cycle|analysis|origin)(_|$)")
_PERIOD_NUMBER = r"(trading_)?(period|interval)(_?(id|no|number))?|hh|hh_period|half_?hour|quarter(_hour)?|column_2"
_PERIODS_S = {23: 3600, 24: 3600, 25: 3600, 46: 1800, 48: 1800, 50: 1800, 92: 900, 96: 900, 100: 900, 288: 300}
"""The length of a period, by the highest number in a day."""
_WHOLE_HOURS = re.compile(r"^([01]\d|2[0-3]) [-–] ([01]\d|2[0-4])$")
_COMPACT_LENGTHS = (8, 10, 12, 14)  # 20260615, and with its hour, minute or second
_UNITS_S = {"min(ute)?s?": 60, "s|sec(ond)?s?": 1, "h|hours?": 3600}


class TimeColumns(NamedTuple):
    kind: Kind
    start: int | None
    end: int | None = None
    day: int | None = None
    """The column of dates beside clock times or period numbers."""
    unit_s: float = 1
    duration: int | None = None
    lead: int | None = None
    """How long after `start` each row is, where that is the time of a forecast's issue."""

    @property
    def used(self) -> list[int]:
        return [column for column in (self.day, self.start, self.end) if column is not None]


def find_time_columns(table: Table) -> TimeColumns:
    duration = duration_column(table)
    found = _elapsed(table, "min(ute)?s?", paired=True) or _starts_and_ends(table, duration)
    if found.kind == "datetime" and found.end is None and _holds_issues(table, found.used[0]):
        found = found._replace(lead=lead_column(table))
    return found if duration in (*found.used, found.lead) else found._replace(duration=duration)


def _holds_issues(table: Table, column: int) -> bool:
    """A forecast's issue stands in many rows. A time that is each row's own may have such a name too."""
    repeats = 2 * len(set(table.columns[column])) <= len(table.lines)
    return repeats and bool(_ISSUE_WORD.search(words(table.names[column])))


def _starts_and_ends(table: Table, duration: int | None) -> TimeColumns:
    kinds = {i: kind for i in range(len(table.names)) if i != duration and (kind := kind_of(table, i))}
    names = {i: words(table.names[i]) for i in kinds}
    own = {i: kind for i, kind in kinds.items() if not _BOOKKEEPING.search(names[i])}
    kinds = own if set(own.values()) - {"clock"} else kinds
    # A time that is the same in every row, beside one that changes, is the query's range or the forecast's issue.
    changing = [i for i in kinds if kinds[i] == "datetime" and len(set(table.columns[i])) > 1]
    if any(_names_a_time(names[i]) and not is_end(names[i]) for i in changing):
        kinds = {i: kind for i, kind in kinds.items() if kind != "datetime" or i in changing}
    # UTC is the surest clock, unless the date beside it is the local one.
    local_days = any(kinds[i] == "clock" and names[i].endswith("_local") for i in kinds) and not any(
        kinds[i] == "date" and "utc" in names[i] for i in kinds
    )
    ranked = sorted(kinds, key=lambda i: _rank(names[i], in_utc=not (local_days and kinds[i] == "clock")))

    def first(kind: Kind, *, end: bool = False) -> int | None:
        return next((i for i in ranked if kinds[i] == kind and is_end(names[i]) == end), None)

    day, stamp, clock, clock_end = first("date"), first("datetime"), first("clock"), first("clock", end=True)
    end, end_day = first("datetime", end=True), first("date", end=True)
    last_day = _blank_end(table) if end_day is None else end_day
    lone = stamp if stamp is not None else clock if clock_end is None else None
    if lone is not None and end is None and (unix := _unix_twin(table, lone)) is not None:
        return TimeColumns("number", unix)
    if first("range") is not None:
        return TimeColumns("range", first("range"), day=day)
    if stamp is not None and (day is None or _TIME_WORD.search(names[stamp]) or "time" in names[stamp]):
        ends = (end, clock_end, last_day if is_start(names[stamp]) else None)
        return TimeColumns("datetime", stamp, next((i for i in ends if i is not None), None))
    if clock is not None or clock_end is not None:
        return TimeColumns("clock", clock, clock_end, end_day if day is None else day)
    if end is not None:
        return TimeColumns("datetime", day, end)
    if day is None:
        return _counted(table)
    return _numbered_periods(table, day) or TimeColumns("datetime", day, last_day)


def _unix_twin(table: Table, stamp: int) -> int | None:
    """Unix times are surer than the same times written with no zone."""
    column = table.find(r"dt|\w*(epoch|unix)\w*")
    if column is None or "utc" in plain(table.names[stamp]) or not _is_unix(table, column):
        return None
    name = words(table.names[column])
    zoneless = split_stamp(table.sample(stamp)[0]).offset_s is None
    return column if zoneless and not (is_end(name) or _BOOKKEEPING.search(name)) else None


def _numbered_periods(table: Table, day: int) -> TimeColumns | None:
    """Beside the dates, a column that is named for its periods' length, or that counts a whole day's."""
    if (named := table.find("settlement_?period|sp")) is not None:
        return TimeColumns("date", named, day=day, unit_s=1800)
    column = table.find(_PERIOD_NUMBER)
    if column is not None and table.holds_numbers(column) and len(set(table.columns[day])) < len(table.lines):
        counted = sorted(set(table.numbers(column).tolist()))
        if counted == list(range(24)) or (counted == list(range(1, len(counted) + 1)) and len(counted) in _PERIODS_S):
            return TimeColumns("date", column, day=day, unit_s=_PERIODS_S[len(counted)])
    for column, name in enumerate(table.names):
        if re.fullmatch(HOUR_NUMBER, without_brackets(name.rpartition(".")[2])) and table.holds_numbers(column):
            is_half_hours = plain(name) == "hh" and table.numbers(column).max() > 25
            return TimeColumns("date", column, day=day, unit_s=1800 if is_half_hours else 3600)
    return None


def _rank(name: str, *, in_utc: bool) -> tuple[bool, ...]:
    """The likeliest column comes first."""
    return (
        bool(_BOOKKEEPING.search(name)),
        not (_TIME_WORD.search(name) or is_end(name)),
        ("utc" in name) != in_utc,
        not is_start(name),
    )


def is_start(name: str) -> bool:
    return bool(_START_WORD.search(name))


def is_end(name: str) -> bool:
    return bool(_END_WORD.search(name))


def _blank_end(table: Table) -> int | None:
    """A tariff that is still in force has a column of ends with nothing in it."""
    column = table.find("(valid|effective)_?(to|until)")
    return (
        column if column is not None and all(table.is_blank(column, row) for row in range(len(table.lines))) else None
    )


def holds_times(table: Table, column: int) -> bool:
    """Written out, or as numbers under a name for a time."""
    name = words(table.names[column])
    if kind_of(table, column):
        return True
    values = plain_numbers(table.sample(column)) if _names_a_time(name) else None
    if values is None or not values.size:
        return False
    return _is_unix(table, column) or bool(SPREADSHEET_DAYS[0] < values.min() <= values.max() < SPREADSHEET_DAYS[1])


def unix_unit_s(first: float, last: float) -> float | None:
    """Seconds, or thousandths, millionths or billionths of one. None if the numbers are not Unix times."""
    fitting = (
        unit for unit in (1, 1e-3, 1e-6, 1e-9) if _UNIX_RANGE_S[0] < first * unit <= last * unit < _UNIX_RANGE_S[1]
    )
    return next(fitting, None)


def kind_of(table: Table, column: int) -> Kind | None:
    cells = table.sample(column)
    if cells and re.fullmatch(r"\d{10}", cells[0]) and not _are_compact_hours(table.names[column], cells):
        return None
    if plain_numbers(cells) is not None and not any(
        len(cell) in _COMPACT_LENGTHS and cell.isdecimal() for cell in cells
    ):
        return None
    joint = range_joint(cells)
    kind, count = (Counter(_kind_of_cell(cell, joint) for cell in cells).most_common(1) or [(None, 0)])[0]
    if kind in ("date", "datetime"):
        # A spreadsheet stores a date as its midnight, and leaves midnight out of a time.
        timed = any(split_stamp(cell).seconds for cell in chain(cells, table.columns[column][:200]))
        kind = "datetime" if timed else "date"
    return kind if 2 * count >= len(cells) else None


def _are_compact_hours(name: str, cells: list[str]) -> bool:
    """Ten digits may also be a meter's number, or Unix time."""
    is_identifier = len(set(cells)) == 1 or re.fullmatch(IDENTIFIER, plain(name))
    return not is_identifier and all(split_stamp(cell).seconds is not None for cell in cells)


def range_joint(cells: Sequence[str]) -> re.Pattern[str]:
    """In `17:00-17:30` the second time could be an offset, but a column has at most two of those."""
    halves = [found for cell in cells if len(found := _TIGHT_RANGE.split(cell)) == 2]
    undated = all(not split_stamp(start).day for start, _ in halves)
    ends = {end for _, end in halves}
    tight = len(ends) > 2 or (undated and len(ends) == len({start for start, _ in halves}) > 0)
    return _TIGHT_RANGE if tight else _SPACED_RANGE


def range_ends(cell: str, joint: re.Pattern[str]) -> list[str]:
    """Nord Pool writes an hour as `17 - 18`."""
    return joint.split(_WHOLE_HOURS.sub(r"\1:00 - \2:00", cell))


def _kind_of_cell(cell: str, joint: re.Pattern[str]) -> Kind | None:
    first, *rest = range_ends(cell, joint)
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


def _names_a_time(name: str) -> bool:
    return bool(_TIME_WORD.search(name) or is_end(name)) and not _BOOKKEEPING.search(name)


def _is_unix(table: Table, column: int) -> bool:
    values = plain_numbers(table.sample(column))
    return values is not None and values.size > 0 and unix_unit_s(values.min(), values.max()) is not None


def _counted(table: Table) -> TimeColumns:
    names = {i: words(name) for i, name in enumerate(table.names) if _is_unix(table, i)}
    if unix := [i for i in names if _names_a_time(names[i])] or [i for i in names if _TIME_WORD.search(names[i])]:
        starts, ends = ([i for i in unix if is_end(names[i]) == end] for end in (False, True))
        return TimeColumns("number", next(iter(starts), None), next(iter(ends), None))
    for unit in _UNITS_S:
        if found := _elapsed(table, unit):
            return found
    start = table.find(r"time|timestamp|date|date_?time(_utc)?|t|elapsed|start|column_1")
    if start is None or not table.holds_numbers(start):
        raise InputError(
            f"{table.path}: none of {listed(table.names)} holds times; add dates and times like 2026-06-15 23:00, "
            "or start_min and end_min."
        )
    return TimeColumns("number", start, table.find("end"))
