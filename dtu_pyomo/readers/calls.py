"""Calls from the grid: their files, plain or in NESO's layout, and the prices at which they were accepted."""

import math
import re
from collections.abc import Sequence
from contextlib import suppress
from itertools import pairwise
from pathlib import Path

import numpy as np

from dtu_pyomo.config.schema import MAX_INSTRUCTIONS, Direction, Instruction, Market
from dtu_pyomo.core.arrays import Array
from dtu_pyomo.core.calls import Call, call_faults
from dtu_pyomo.core.errors import InputError, listed, quoted
from dtu_pyomo.core.notes import Notes
from dtu_pyomo.core.units import conversion, parse_unit
from dtu_pyomo.readers.columns import table_with, value_column
from dtu_pyomo.tables.formats import read_raw_tables
from dtu_pyomo.tables.header import split_at_data
from dtu_pyomo.tables.hints import Hints
from dtu_pyomo.tables.names import plain
from dtu_pyomo.tables.selection import ways_to_choose
from dtu_pyomo.tables.table import Table
from dtu_pyomo.tables.times.layouts import read_timeline

_MOST_FAULTS_SHOWN = 20
_WORDS = {"turn_up": r"(^|_|turn)up(wards?)?($|_)|increase", "turn_down": "down|decrease|reduc"}
_STATUSES = {"accepted": "accepted", "rejected": "rejected"}
_STATUSES |= dict.fromkeys(("cancelled", "canceled", "withdrawn"), "cancelled")
_NO = ("", "0", "false", "no", "n", "f", "-", "null", "none", "nan", "na", "n/a")
"""In a column that says whether, or when, a call was cancelled."""
_HOW_TO_CANCEL = " To withdraw every call, use `deliver --cancel`."
_OTHER = {"turn_up": "turn_down", "turn_down": "turn_up"}


def read_calls(
    path: Path,
    market: Market,
    unit_id: str | None,
    hints: Hints,
    notes: Notes,
    *,
    season: bool = False,
    may_be_none: bool = False,
) -> tuple[Instruction, ...]:
    """In order of time. Over a `season`, calls at other times or in the other direction are passed over.

    A file has no calls if it is a header alone, or if those in the horizon are cancelled or of no power. One with
    nothing for the horizon is refused, unless it `may_be_none`.
    """
    if _is_an_empty_list(path):
        notes.read(path, "a list of no calls")
        return ()
    table, grid = table_with(path, None, "power", hints), hints.grid
    assert grid is not None
    is_report = table.find("dfs_unit_id") is not None
    timeline = read_timeline(table, hints)
    column = table.find("dfs_(procured|volume)_mw") if is_report else None
    column = value_column(table, None, "power", hints) if column is None else column
    start_min, end_min = timeline.minutes(table, grid)
    if start_min is None or end_min is None:
        raise InputError(
            f"{path}: a call needs a start and an end; use the columns start_min, end_min, power_kw, or give a "
            "duration with its unit, such as 90 min."
        )
    rows = _units_rows(table, unit_id, hints)
    outside = (start_min >= grid.duration_min) | (end_min <= 0)
    power_kw = _power_kw(table, column, market.direction)
    rows, cancelled = _by_status(table, rows, np.column_stack([start_min, end_min, power_kw]), notes)
    within = [row for row in rows if not outside[row]]
    against = _against(table, within or rows, market.direction)
    if against and not season:
        row, cell = next(iter(against.items()))
        raise table.error(
            row,
            f"the call is {quoted(cell)}, but market.direction is {market.direction}; use a plan made for the call's "
            "direction",
        )
    if is_report or season:  # it spans many days
        rows = [row for row in within if row not in against]
    for row in rows:
        if np.isnan(start_min[row] + end_min[row]):
            raise table.error(row, timeline.problems.get(row, "its end is not a time; write it as the start is"))
        if not 0 <= power_kw[row] <= 1e9:
            negative = f"{power_kw[row]:g} kW is out of range; give positive power, in the market's direction"
            raise table.error(row, table.no_number(column, row) if np.isnan(power_kw[row]) else negative)
    calls = {
        row: Call(float(start_min[row]), float(end_min[row]), float(power_kw[row])) for row in rows if power_kw[row]
    }
    if calls or (outside[rows + cancelled].all() and not may_be_none):
        _check_calls(table, calls, column, hints, season)
    prices = _accepted_prices(table, list(calls), market.price_unit, notes)
    unit = table.unit_of(column, "power") or "kW (assumed)"
    priced = "with their accepted prices, which `settle` pays" if prices else ""
    table.note(notes, f"{len(calls)} of {len(table.lines)} rows, in {unit}", priced, timeline.how)
    if timeline.warning:
        notes.warn(path, timeline.warning)
    return tuple(
        Instruction.model_construct(**calls[row]._asdict(), price=prices.get(row))
        for row in sorted(calls, key=calls.__getitem__)
    )


def with_prices(calls: Sequence[Call], given: Sequence[Instruction]) -> list[dict[str, float | None]]:
    """Calls as a config's instructions, each part at the price of the last of those `given` that covers it."""
    if all(item.price is None for item in given):
        return [dict(call._asdict()) for call in calls]
    spans = np.array([(item.start_min, item.end_min) for item in given], dtype=float)
    parts: list[dict[str, float | None]] = []
    for call in calls:
        inside = spans[(spans > call.start_min) & (spans < call.end_min)]
        for start_min, end_min in pairwise(np.union1d(inside, call[:2]).tolist()):
            covering = np.flatnonzero((spans[:, 0] <= start_min) & (end_min <= spans[:, 1]))
            price = given[covering[-1]].price if covering.size else None
            if start_min > call.start_min and price == parts[-1]["price"]:
                parts[-1]["end_min"] = end_min
            else:
                parts.append({"start_min": start_min, "end_min": end_min, "power_kw": call.power_kw, "price": price})
    return parts


def _check_calls(table: Table, calls: dict[int, Call], column: int, hints: Hints, season: bool) -> None:
    rows, grid = list(calls), hints.grid
    assert grid is not None
    if not 0 < len(rows) <= MAX_INSTRUCTIONS:
        raise InputError(
            f"{table.path}: has {len(rows)} accepted calls from {grid.label(0)} to {grid.label(grid.duration_min)}; "
            f"give from 1 to {MAX_INSTRUCTIONS:,}, and check the dates.{'' if rows or season else _HOW_TO_CANCEL}"
        )
    names = [f"line {table.lines[row]}" for row in rows]
    faults = list(call_faults(list(calls.values()), names, None if season else grid))[:_MOST_FAULTS_SHOWN]
    if not faults:
        return
    lines = [str(table.error(rows[i], message)) for i, message in faults]
    twins = [row for row in rows if calls[row].start_min == calls[rows[faults[0][0]]].start_min]
    if remedy := ways_to_choose(table, twins, {column}, hints):
        lines.append(f"{table.path}: {remedy}.")
    raise InputError("\n".join(lines))


def _accepted_prices(table: Table, rows: list[int], market_unit: str, notes: Notes) -> dict[int, float]:
    """In the market's unit, for the rows that have one."""
    column = table.find(r"(utili[sz]ation|accepted)_price.*")
    if column is None:
        return {}
    unit = table.unit_of(column, "price") or ("GBP/MWh" if table.find("dfs_unit_id") is not None else market_unit)
    factor = conversion(unit, market_unit) if parse_unit(unit) else math.nan
    if math.isnan(factor):
        notes.warn(table.path, f"its prices in {unit} cannot be put in {market_unit}, so `settle` pays the plan's.")
        return {}
    prices = np.round(table.numbers(column) * factor, 10)
    for row in rows:
        if np.isnan(prices[row]) and not table.is_blank(column, row):
            raise table.error(row, table.no_number(column, row))
    return {row: float(prices[row]) for row in rows if not np.isnan(prices[row])}


def _units_rows(table: Table, unit_id: str | None, hints: Hints) -> list[int]:
    rows = list(range(len(table.lines)))
    if (column := table.find("(dfs_)?unit_id")) is not None:
        ids = [cell.upper() for cell in table.columns[column]]
        choices = sorted(set(ids))
        chosen = unit_id.strip().upper() if unit_id else choices[0] if len(choices) == 1 else None
        if chosen not in choices:
            problem = f"has no unit {quoted(unit_id)}" if unit_id else "lists several units"
            raise InputError(f"{table.path}: {problem}; set {hints.option('unit_id')} to one of {listed(choices)}.")
        rows = [row for row in rows if ids[row] == chosen]
    elif unit_id:
        raise InputError(
            f"{table.path}: has no column of unit IDs; head one unit_id, or leave out {hints.option('unit_id')}."
        )
    return rows


def _by_status(table: Table, rows: list[int], calls: Array, notes: Notes) -> tuple[list[int], list[int]]:
    """The rows that stand, and those that are cancelled. `calls` has each row's start, end and power."""
    column, flag = table.find("status"), table.find("(is_?)?(cancell?ed|withdrawn)")
    if column is None and flag is None:
        return rows, []
    by_status: dict[str, list[int]] = {status: [] for status in _STATUSES.values()}
    for row in rows:
        word = "accepted" if column is None else table.columns[column][row].lower()
        if flag is not None and table.columns[flag][row].lower() not in _NO:
            word = "cancelled"
        if word not in _STATUSES:
            raise table.error(row, f"the status {quoted(word)} is unknown; write Accepted, Rejected or Cancelled")
        by_status[_STATUSES[word]].append(row)
    accepted, cancelled = by_status["accepted"], by_status["cancelled"]
    if not (accepted or cancelled):
        raise InputError(
            f"{table.path}: every row of this unit was rejected, so nothing was called; check the unit.{_HOW_TO_CANCEL}"
        )
    # A file that is only ever added to has the same call twice. Its cancellation need not repeat the power.
    last_cancelled = {tuple(np.nan_to_num(calls[row])): row for row in cancelled}
    standing = []
    for row in accepted:
        start_min, end_min, power_kw = calls[row]
        twin = max(last_cancelled.get((start_min, end_min, kw), -1) for kw in (power_kw, 0))
        if twin < row:
            standing.append(row)
        if 0 <= twin < row:
            lines = f"cancelled on line {table.lines[twin]} and accepted on line {table.lines[row]}"
            notes.warn(table.path, f"one call is {lines}, so it stands; if it is cancelled, remove the later line.")
    return standing, cancelled


def _is_an_empty_list(path: Path) -> bool:
    """JSON's `[]`, or a header of calls with no row below. An empty file or an error page may be a failed download."""
    if re.fullmatch(r'\s*(\[\s*\]|\{\s*"\w+"\s*:\s*\[\s*\]\s*\})\s*', _opening_of(path)):
        return True
    _, header, body = split_at_data(read_raw_tables(path)[0].rows)
    names = " ".join(map(plain, header))
    return not body and all(re.search(words, names) for words in ("start|from|begin", "power|[km]w"))


def _opening_of(path: Path) -> str:
    with suppress(OSError), path.open("rb") as file:  # any fault is reported when the file is read whole
        return file.read(200).decode("utf-8-sig", errors="replace")
    return ""


def _against(table: Table, rows: list[int], direction: Direction) -> dict[int, str]:
    """The rows that are not in the market's direction, with what they say."""
    column = table.find("event_type|direction")
    if column is None:
        return {}
    # An event's type need not be a direction, but a direction must be one.
    strict = plain(table.names[column]) == "direction"
    cells = {row: table.columns[column][row] for row in rows}
    return {
        row: cell
        for row, cell in cells.items()
        if re.search(_WORDS[_OTHER[direction]], plain(cell))
        or (strict and not re.search(_WORDS[direction], plain(cell)))
    }


def _power_kw(table: Table, column: int, direction: Direction) -> Array:
    name = table.names[column]
    if re.search(_WORDS[_OTHER[direction]], plain(name)):
        raise InputError(
            f"{table.path}: {quoted(name)} goes against market.direction, {direction}; use a plan made for that "
            "direction."
        )
    unit = parse_unit(table.unit_of(column, "power") or "kW")
    if unit is None or unit.quantity != "power":
        raise InputError(f"{table.path}: {quoted(name)} is not in a unit of power; give kW, headed power_kw.")
    return table.numbers(column) * unit.scale
