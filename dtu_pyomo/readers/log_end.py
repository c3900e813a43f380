"""The end of a log that something else is still writing, at a cost that does not grow with the file."""

from collections.abc import Iterator, Sequence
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

_HEAD_BYTES, _LEAST_TAIL_BYTES = 4096, 16_384


def read_since(
    path: Path, start_s: float, reading: LogReading, hints: Hints, notes: Notes, members: Sequence[str] | None = None
) -> Logs:
    """At least the rows from that time on. A file that is not lines of text in order of time is read whole."""
    for head, tail in _ends_of(path):
        with suppress(InputError):
            found = Notes().about(notes.subject)
            logs = _read(tail, reading, hints, found, members)
            first_s = min(each.time_s[0] for each in logs.values())
            if first_s <= start_s:
                earlier = _read(head, reading, hints, Notes(), members)
                if max(each.time_s[-1] for each in earlier.values()) > first_s:
                    break
                notes.files.extend(found.files)
                notes.warnings.extend(found.warnings)
                return logs
    return _read(read_table(path) if members else path, reading, hints, notes, members)


def _ends_of(path: Path) -> Iterator[tuple[Table, Table]]:
    """The file's first rows, and more and more of its last, each under its header."""
    with suppress(OSError, InputError), path.open("rb") as file:
        head, size, length = file.read(_HEAD_BYTES), path.stat().st_size, _LEAST_TAIL_BYTES
        head = head[: head.rfind(b"\n") + 1]
        if b"\0" in head or head.lstrip(b"\xef\xbb\xbf \t\r\n").startswith((b"{", b"[", b"<", b"PK")):
            return
        while head and length < min(size - 2 * _HEAD_BYTES, MAX_BYTES):
            file.seek(size - length)
            table, head_lines = parse_tables(head + file.read(length).partition(b"\n")[2], path)[0], head.count(b"\n")
            count = sum(line <= head_lines for line in table.lines)
            if not 0 < count < len(table.lines):
                return
            yield table.only(range(count)), table.only(range(count, len(table.lines)))
            length *= 4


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
