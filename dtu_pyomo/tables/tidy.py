"""Tables put into one shape: whole times in their cells, numbers at their true size, and one timeline each."""

import json
import re
from collections.abc import Sequence
from dataclasses import replace
from datetime import date, timedelta
from functools import lru_cache
from itertools import groupby

import numpy as np

from dtu_pyomo.core.errors import InputError, quoted
from dtu_pyomo.tables.formats.json_shapes import MOST_KEYS, as_cell, flat
from dtu_pyomo.tables.formats.raw import MAX_CELLS
from dtu_pyomo.tables.header import ISO_INTERVAL, SCALES
from dtu_pyomo.tables.names import plain, without_brackets, words
from dtu_pyomo.tables.numbers import plain_numbers
from dtu_pyomo.tables.table import Table
from dtu_pyomo.tables.times.columns import HOUR_NUMBER, holds_times, kind_of

_YEAR = r"year|yr|yy|(\w+_)?yyyy|jahr|jaar|année|annee|año|ano|anno|år|vuosi|rok"
_MONTH = r"month|mo|mon|mm|m|monat|maand|mois|mes|mese|måned|månad|kk|kuukausi"
_DAY = r"day|dy|dd|d|day_of_month|tag|dag|jour|día|dia|giorno|pv|päivä"
_DAY_OF_YEAR = r"doy|day_of_year|julian_day"
_YEAR_MONTH_DAY = r"20\d\d (0?[1-9]|1[0-2]) (0?[1-9]|[12]\d|3[01])"
_MINUTE = r"minutes?|min|mi(_\w+)?|mn|mm"
_TIME_WORDS = {"time", "timestamp", "stamp", "date", "datetime", "ts", "t", "x", "column", "zeit", "datum"}


@lru_cache(maxsize=8)  # a fleet's members read the same few tables
def tidied(table: Table) -> list[Table]:
    for step in (_with_objects_unpacked, _scaled, _with_intervals_split, _with_dates, _with_clock_times):
        table = step(table)
    return _one_for_each_timeline(table)


def _with_objects_unpacked(table: Table) -> Table:
    """A database keeps a state's attributes, or a message, as JSON in one cell."""
    column = next((i for i in range(len(table.names)) if any(cell[:2] == '{"' for cell in table.sample(i))), None)
    if column is None:
        return table
    try:
        objects = {cell: flat({table.names[column]: json.loads(cell or "{}")}) for cell in set(table.columns[column])}
    except (ValueError, RecursionError):
        return table
    keys = sorted({key for each in objects.values() for key in each})
    if len(keys) > MOST_KEYS or len(keys) * len(table.lines) > MAX_CELLS:
        return table
    return _with(
        table, [column], {key: [as_cell(objects[cell].get(key)) for cell in table.columns[column]] for key in keys}
    )


def _scaled(table: Table) -> Table:
    """A controller logs whole numbers, and a row above the header says what to divide each column by."""
    for row in table.notes:
        power = next((power for names, power in SCALES.items() if re.fullmatch(names, plain(row[0]))), None)
        if power is None or len(row) < len(table.names) or (len(table.names) > 2 and sum(map(bool, row)) < 3):
            continue
        columns = list(table.columns)
        for column, cell in enumerate(row[: len(columns)]):
            if re.fullmatch(r"\d+([.,]\d+)?", cell) and (factor := float(cell.replace(",", "."))) not in (0, 1):
                values = (table.numbers(column) * factor**power).tolist()
                pairs = zip(values, columns[column], strict=True)
                columns[column] = [written if np.isnan(value) else f"{value:.12e}" for value, written in pairs]
        how = f"{table.raw.how}, scaled by its row {quoted(row[0])}"
        return replace(table, columns=columns, raw=replace(table.raw, how=how))
    return table


def _with_intervals_split(table: Table) -> Table:
    """ISO 8601 writes an interval in one cell: 2026-06-15T23:00Z/PT1H."""
    column = next((i for i, cells in enumerate(table.columns) if ISO_INTERVAL.fullmatch(cells[0])), None)
    if column is None:
        return table
    starts, _, rest = zip(*(cell.partition("/") for cell in table.columns[column]), strict=True)
    name = table.names[column]
    return _with(table, [column], {name: starts, "duration" if rest[0].startswith("P") else f"{name} end": rest})


def _with_dates(table: Table) -> Table:
    """A date may be in three columns, or in a year and a day of the year."""
    if any(kind_of(table, i) in ("date", "datetime", "range") for i in range(len(table.names))):
        return table
    table = _with_date_parts_named(table)
    year, month, day, day_of_year = (_part(table, names) for names in (_YEAR, _MONTH, _DAY, _DAY_OF_YEAR))
    parts = [month, day] if month is not None and day is not None else [day_of_year]
    if None in parts:
        return table
    if year is None:
        raise InputError(f"{table.path}: its dates have no year; add a column headed year.")
    used = [year, *(column for column in parts if column is not None)]
    rows = list(zip(*(table.columns[column] for column in used), strict=True))
    dates = {row: _date(*(cell.removesuffix(".0") for cell in row)) for row in set(rows)}
    return _with(table, used, {f"date ({', '.join(table.names[i] for i in used)})": [dates[row] for row in rows]})


def _with_date_parts_named(table: Table) -> Table:
    """A year, a month and a day in a row are known by their values, under any header or none. So is an hour."""
    if _part(table, f"{_DAY}|{_DAY_OF_YEAR}") is not None:
        return table
    names = list(table.names)
    for i in range(len(names) - 3):
        if not re.fullmatch(r"20\d\d", table.columns[i][0]):
            continue
        days = {" ".join(row) for row in zip(*table.columns[i : i + 3], strict=True) if all(row)}
        if days and all(re.fullmatch(_YEAR_MONTH_DAY, day) for day in days):
            names[i : i + 3] = "year", "month", "day"
            if len(days) < len(table.lines) and all(map(str.isdecimal, table.sample(i + 3))):
                names[i + 3] = f"hour ({names[i + 3]})" if np.nanmax(table.numbers(i + 3)) <= 25 else "period"
            return replace(table, names=names)
    return table


def _date(year: str, *rest: str) -> str:
    year = f"20{year}" if len(year) == 2 else year
    if len(rest) == 1 and re.fullmatch(r"(19|20)\d\d [0-3]?\d?\d", f"{year} {rest[0]}"):
        return str(date(int(year), 1, 1) + timedelta(days=int(rest[0]) - 1))
    return "-".join([year, *(part.zfill(2) for part in rest)])


def _with_clock_times(table: Table) -> Table:
    """Beside a date, a clock time may be an hour and a minute, or one number such as 2330."""
    hour = _part(table, f"{HOUR_NUMBER}|(utc_)?time|hhmm")
    if hour is None or (hours := plain_numbers(table.columns[hour])) is None:
        return table
    if not any(kind_of(table, i) == "date" for i in range(len(table.names))):
        return table
    minute = _part(table, _MINUTE, after=hour)
    if minute is not None:
        used, minutes = [hour, minute], table.numbers(minute)
    elif 100 <= np.fmax.reduce(hours) <= 2400 and not np.any(hours % 100 >= 60):
        used, (hours, minutes) = [hour], np.divmod(hours, 100)
    else:
        return table
    clocks = [f"{h:02g}:{m:02g}" for h, m in zip(hours.tolist(), minutes.tolist(), strict=True)]
    return _with(table, used, {" and ".join(table.names[i] for i in used): clocks})


def _part(table: Table, names: str, after: int = -1) -> int | None:
    """The first column with one of these names, alone or at the end of a dotted path."""
    found = (i for i, name in enumerate(table.names) if re.fullmatch(names, without_brackets(name.rpartition(".")[2])))
    return next((i for i in found if i > after), None)


def _with(table: Table, old: list[int], new: dict[str, Sequence[str]]) -> Table:
    """New columns in the place of old ones."""
    named = [(name, table.columns[i]) for i, name in enumerate(table.names) if i not in old]
    named[min(old) : min(old)] = new.items()
    return replace(table, names=[name for name, _ in named], columns=[cells for _, cells in named])


def _one_for_each_timeline(table: Table) -> list[Table]:
    """Series that stand side by side, each with its own times, become a table each."""
    is_time = [holds_times(table, i) for i in range(len(table.names))]
    runs = [list(run) for _, run in groupby(range(len(is_time)), is_time.__getitem__)]
    if not is_time[0] and not is_time[-1]:
        shared, runs = runs[0], runs[1:]  # a row's number, or the site's name
    else:
        shared = []
    series = [runs[i] + runs[i + 1] for i in range(0, len(runs) - 1, 2)]
    if len(series) < 2 or not _have_like_times(table, series, is_time):
        shared, series = [], _paired_by_name(table, is_time)
    if len(series) < 2:
        return [table]
    tables = []
    for columns in series:
        own = table.with_columns(shared + columns)
        if rows := [row for row, cells in enumerate(zip(*own.columns[len(shared) :], strict=True)) if any(cells)]:
            tables.append(own.only(rows))
    return tables


def _paired_by_name(table: Table, is_time: list[bool]) -> list[list[int]]:
    """Each column of values with the times that bear its name, as `pump_time` does. Empty unless all have theirs."""
    own = [set(words(re.split(r"[(\[]", name)[0]).split("_")) - _TIME_WORDS - {"value"} for name in table.names]
    times = {frozenset(own[i]): i for i in range(len(own)) if is_time[i]}
    pairs = [[times.get(frozenset(own[i]), -1), i] for i in range(len(own)) if not is_time[i]]
    return pairs if all(time >= 0 for time, _ in pairs) else []


def _have_like_times(table: Table, series: list[list[int]], is_time: list[bool]) -> bool:
    """Whether their times are written alike, and are named alike or stand strictly in turn with the values.

    So a contract's end, or the same times on another clock, starts no series.
    """

    def words_of(columns: list[int], *, times: bool) -> set[str]:
        names = [words(table.names[i]) for i in columns if is_time[i] == times]
        return {word for name in names for word in re.findall(r"[^\W\d_]+", name)}

    kinds = {tuple(kind_of(table, i) for i in columns if is_time[i]) for columns in series}
    named = [words_of(columns, times=True) for columns in series]
    common = set.intersection(*named) | _TIME_WORDS
    named_alike = all(
        own - common <= words_of(columns, times=False) for own, columns in zip(named, series, strict=True)
    )
    alternate = len(series) > 2 and all(len(columns) == 2 for columns in series)
    return len(kinds) == 1 and (named_alike or (alternate and all(own & _TIME_WORDS for own in named)))
