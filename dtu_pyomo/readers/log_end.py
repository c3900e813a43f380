"""The end of a log that something else is still writing, at a cost that does not grow with the file."""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from dtu_pyomo.config.site import LogReading
from dtu_pyomo.core.errors import InputError, listed
from dtu_pyomo.core.notes import Notes
from dtu_pyomo.readers.log import Readings, read_readings
from dtu_pyomo.readers.member_rows import by_member
from dtu_pyomo.tables.formats.raw import MAX_BYTES
from dtu_pyomo.tables.hints import Hints
from dtu_pyomo.tables.table import Table, parse_tables, read_table

Logs = dict[str | None, Readings]
"""By a fleet's members; one building's is under None."""

_HEAD_BYTES, _LEAST_TAIL_BYTES, _MOST_TAIL_BYTES = 4096, 16_384, MAX_BYTES // 2
_BLIND_GROWTH = 4.0
"""Of a tail that could not be read. One that could shows how much more is needed."""


def read_since(
    path: Path, start_s: float, reading: LogReading, hints: Hints, notes: Notes, members: Sequence[str] | None = None
) -> Logs:
    """At least the rows from that time on, or as many as are within the limit on size.

    A file that is not lines of text in order of time is read whole.
    """
    tail_bytes, longest = _LEAST_TAIL_BYTES, None
    while ends := _ends_of(path, tail_bytes):
        found, growth = Notes().about(notes.subject), _BLIND_GROWTH
        with suppress(InputError):
            earlier, logs = (
                _read(ends[0], reading, hints, Notes(), members),
                _read(ends[1], reading, hints, found, members),
            )
            first_s, last_s = _span_s(logs)
            if _span_s(earlier)[1] > first_s or not earlier.keys() & logs.keys():
                longest = None
                break
            if first_s <= start_s:
                notes.files.extend(found.files)
                notes.warnings.extend(found.warnings)
                return logs
            longest, growth = logs, 1.2 * (last_s - start_s) / max(last_s - first_s, 60)
        if tail_bytes >= _MOST_TAIL_BYTES:
            break
        tail_bytes = min(round(tail_bytes * max(growth, 2)), _MOST_TAIL_BYTES)
    if longest and tail_bytes >= _MOST_TAIL_BYTES and ends:
        return longest
    return _read(read_table(path) if members else path, reading, hints, notes, members)


def _span_s(logs: Logs) -> tuple[float, float]:
    return min(each.time_s[0] for each in logs.values()), max(each.time_s[-1] for each in logs.values())


def _ends_of(path: Path, tail_bytes: int) -> tuple[Table, Table] | None:
    """The file's first rows and its last, each under its header. None if it is no longer than those, or not lines."""
    with suppress(OSError, InputError), path.open("rb") as file:
        head, tail_start = file.read(_HEAD_BYTES), path.stat().st_size - tail_bytes
        head = head[: head.rfind(b"\n") + 1]
        is_lines = b"\0" not in head and not head.lstrip(b"\xef\xbb\xbf \t\r\n").startswith((b"{", b"[", b"<", b"PK"))
        if head and is_lines and tail_start > 2 * _HEAD_BYTES:
            file.seek(tail_start)
            table, head_lines = parse_tables(head + file.read().partition(b"\n")[2], path)[0], head.count(b"\n")
            if 0 < (count := sum(line <= head_lines for line in table.lines)) < len(table.lines):
                return table.only(range(count)), table.only(range(count, len(table.lines)))
    return None


def _read(source: Path | Table, reading: LogReading, hints: Hints, notes: Notes, members: Sequence[str] | None) -> Logs:
    logs: Logs = {}
    if members is None or isinstance(source, Path):
        logs[None] = read_readings(source, reading, hints, notes, live=True)
    elif parted := by_member(source, members):
        faults = []
        for name, table in parted.tables.items():
            try:
                logs[name] = read_readings(table, reading, hints, Notes(), live=True)
            except InputError as error:
                faults.append(error)
        if not logs:
            raise faults[0]
        if parted.strangers:
            notes.warn(source.path, f"{listed(parted.strangers)}: not in the fleet, so passed over.")
    path = source if isinstance(source, Path) else source.path
    if not logs:
        raise InputError(f"{path}: does not say whose readings it has; add a `member` column.")
    if not all(each.dated for each in logs.values()):
        raise InputError(f"{path}: has no dates, so its readings cannot be placed in time; add them.")
    return logs
