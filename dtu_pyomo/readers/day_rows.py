"""A file with one day a row, and a column for each time of day."""

import re
from dataclasses import replace

import numpy as np

from dtu_pyomo.core.dates import DAY_S, moment, split_stamp
from dtu_pyomo.core.errors import InputError, listed
from dtu_pyomo.core.grid import DAY_MIN
from dtu_pyomo.tables.header import LEAST_SLOTS
from dtu_pyomo.tables.hints import Hints
from dtu_pyomo.tables.intervals import Intervals
from dtu_pyomo.tables.names import matching, plain
from dtu_pyomo.tables.table import Table
from dtu_pyomo.tables.times.columns import kind_of
from dtu_pyomo.tables.times.timeline import Timeline, from_stamps

_BY_THE_CLOCK = (24, 48, 96, 288)
_ROOM_FOR_A_LONG_DAY = {25: 24, 50: 48, 100: 96}
"""These are counted from midnight, and the last are used only when the clocks go back."""
_NOT_CONSUMPTION = re.compile(r"var|kva|react|export|flag|status|quality|cost|price|^(ae|ri|re)$")


def find_slots(table: Table, wanted: str | None, hints: Hints) -> list[int]:
    """One quantity's columns, if the table has one day a row. kWh_1 to kWh_48 may stand beside kVArh_1 and so on."""
    quantities = {label: slots for label, slots in slots_by_label(table).items() if len(slots) >= LEAST_SLOTS}
    if not quantities or any(
        kind_of(table, i) in ("datetime", "clock", "range") for i in range(min(quantities.values())[0])
    ):
        return []
    labels = list(quantities)
    if len(labels) > 1 and wanted:
        labels = [labels[i] for i in matching(wanted, labels)]
    elif len(labels) > 1:
        filled = [label for label in labels if any(map(table.holds_numbers, quantities[label]))]
        labels = [label for label in filled if not _NOT_CONSUMPTION.search(label)]
    if len(labels) != 1:
        raise InputError(
            f"{table.path}: each day's row holds several quantities; set {hints.option('column')} to one of "
            f"{listed(list(quantities))}."
        )
    return quantities[labels[0]]


def slots_by_label(table: Table) -> dict[str, list[int]]:
    """Numbered columns, by what is left of their names without the numbers. A name that returns starts a new set."""
    found: dict[str, list[int]] = {}
    seen: dict[str, int] = {}
    for column, name in enumerate(map(plain, table.names)):
        if re.search(r"\d", name) and not name.startswith("column_"):
            label = plain(re.sub(r"\d+(_?[ap]_?m\b)?", " ", name.replace("_", " "))) or "readings"
            seen[name] = seen.get(name, 0) + 1
            found.setdefault(label if seen[name] == 1 else f"{label}_{seen[name]}", []).append(column)
    return found


def read_day_rows(table: Table, slots: list[int], hints: Hints) -> Intervals:
    """The numbers as they are written. Whatever heads them, the columns run from midnight to midnight."""
    assert hints.grid is not None
    day = next((i for i in range(len(table.names)) if kind_of(table, i) == "date"), None)
    if day is None:
        raise InputError(f"{table.path}: one day a row needs a column of dates; add one, written like 2026-06-15.")
    numbered = not any(":" in table.names[column] for column in slots)
    a_day = _ROOM_FOR_A_LONG_DAY.get(len(slots), len(slots)) if numbered else len(slots)
    if a_day not in _BY_THE_CLOCK:
        raise InputError(
            f"{table.path}: one day a row needs 24, 48, 96 or 288 readings, not {len(slots)}; otherwise give one "
            "reading a row."
        )
    length_min = DAY_MIN // a_day
    slots, headed_by_starts = (
        (_by_number(table, slots), False) if numbered else (slots, _by_clock(table, slots, length_min))
    )
    rows, positions = np.divmod(np.arange(len(table.lines) * len(slots)), len(slots))
    days = [split_stamp(cell).day for cell in table.columns[day]]
    title = " ".join([table.names[day], table.names[slots[0]]])
    if a_day == len(slots):
        clocks = [f"{minute // 60}:{minute % 60:02}" for minute in range(0, DAY_MIN, length_min)]
        timeline = from_stamps(table, [f"{text} {clock}" for text in days for clock in clocks], None, hints, title)
        timeline = replace(timeline, problems={int(rows[i]): why for i, why in timeline.problems.items()})
    else:
        timeline = _counted(from_stamps(table, days, None, hints, title), len(slots), 60 * length_min)
    timeline = replace(timeline, how=f"{table.names[day]!r} as days from midnight, {timeline.how}")
    if headed_by_starts and hints.stamps == "end":
        timeline = replace(timeline, start_s=timeline.times_s - 60 * length_min, how=f"{timeline.how}; headed by ends")
    if not headed_by_starts or hints.stamps == "end":  # which says when a register was read
        timeline = replace(timeline, end_s=timeline.times_s + 60 * length_min)
    start_min = np.asarray(timeline.minutes(table, hints.grid)[0])
    values = np.column_stack([table.numbers(column) for column in slots]).ravel()
    columns = np.array(slots)[positions]
    return Intervals(table, timeline, hints, start_min, start_min + length_min, values, rows, columns)


def _by_number(table: Table, slots: list[int]) -> list[int]:
    """In order, even if a spreadsheet has sorted kWh_10 before kWh_2. A last 0000 is the closing midnight."""
    numbers = {column: [int(digits) for digits in re.findall(r"\d+", table.names[column])] for column in slots}
    is_closed = not any(numbers[slots[-1]]) and numbers[slots[0]] < numbers[slots[1]]
    if is_closed or re.search(r"[ap]\.?m\b", table.names[slots[0]], re.IGNORECASE):
        return slots
    return sorted(slots, key=numbers.__getitem__)


def _by_clock(table: Table, slots: list[int], length_min: int) -> bool:
    """Whether the first column is headed by midnight alone, once the headings are seen to go through the day."""
    clocks = [re.findall(r"(\d\d?):(\d\d)(?::\d\d)?", table.names[column]) or [("0", "0")] for column in slots]
    minutes = np.array([60 * int(found[0][0]) + int(found[0][1]) for found in clocks]) % (DAY_MIN // 2)
    if minutes[0] not in (0, length_min) or np.any(np.diff(minutes) % (DAY_MIN // 2) != length_min):
        raise InputError(
            f"{table.path}: its columns from {table.names[slots[0]]!r} do not go through a day in order from midnight; "
            "sort them, or give one reading a row."
        )
    return minutes[0] == 0 and len(clocks[0]) == 1


def _counted(midnights: Timeline, slots: int, length_s: int) -> Timeline:
    """Slots that follow one another from each midnight, for as long as that day lasts."""
    start_s = midnights.times_s[:, None] + length_s * np.arange(slots)
    for row in np.flatnonzero(~np.isnan(midnights.times_s)):
        if midnights.zone:
            today = moment(start_s[row, 0], midnights.zone).date()
            late = np.flatnonzero(start_s[row] >= start_s[row, 0] + DAY_S - 3600)
            start_s[row, [i for i in late if moment(start_s[row, i], midnights.zone).date() != today]] = np.nan
    return replace(midnights, start_s=start_s.ravel())
