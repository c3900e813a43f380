"""The site's own log. Rows are in order of time, so a tick finds its few by bisection, however long the file is."""

import io
import math
import os
from datetime import tzinfo
from itertools import takewhile
from pathlib import Path
from typing import BinaryIO

import numpy as np
import pandas as pd

from dtu_pyomo.connectors.records import instant_of
from dtu_pyomo.core.dates import moment
from dtu_pyomo.core.errors import InputError
from dtu_pyomo.core.storage import write_file
from dtu_pyomo.report.tables import as_csv, unguarded

COLUMNS = {
    "indoor": "indoor_c",
    "outdoor": "outdoor_c",
    "power": "power_kw",
    "heat": "heat_kw",
    "solar": "irradiance_w_per_m2",
    "appliances": "appliances_kw",
    "setpoint": "setpoint_c",
}
"""By the keys of `readings`. The indoor temperature is that at a row's time, and the others hold until the next."""

AHEAD_S = 60
"""A logger's clock may be a little ahead of ours."""

_LEAD_S = 3 * 3600
_LONGEST_LINE = 4096


def no_rows() -> pd.DataFrame:
    """Rows have their seconds since 1970 for an index, and in a fleet a `member` column."""
    return pd.DataFrame({"indoor_c": np.empty(0)}, index=np.empty(0))


def dated(rows: pd.DataFrame) -> pd.DataFrame:
    """As `control` and a plan's start take a log."""
    return rows.set_axis(pd.to_datetime(rows.index.to_numpy(), unit="s", utc=True).rename("time"))


def by_member(rows: pd.DataFrame) -> dict[str | None, pd.DataFrame]:
    return dict(iter(rows.groupby("member"))) if "member" in rows else {None: rows}


def as_lines(rows: pd.DataFrame, zone: tzinfo) -> bytes:
    """With a header."""
    times = {instant_s: moment(instant_s, zone).isoformat() for instant_s in rows.index.unique().tolist()}
    table = rows.round(4).reset_index(drop=True)
    table.insert(0, "time", rows.index.map(times))
    return as_csv(table).removeprefix(b"\xef\xbb\xbf")


class Logbook:
    """What could not be written is kept in memory, so that a tick goes on with a full disk."""

    def __init__(self, path: Path, zone: tzinfo) -> None:
        self._path, self._zone = path, zone
        self._unsaved: tuple[float, float, pd.DataFrame] | None = None

    def is_ours(self) -> bool:
        """Absent, empty, or headed as we head it."""
        with self._opened() as file:
            time, *names = file.readline(_LONGEST_LINE).decode("utf-8-sig", "replace").strip().split(",")
        return not (time or names) or (time == "time" and {"member", *COLUMNS.values()}.issuperset(names))

    def last_s(self, by_s: float = math.inf) -> float | None:
        """The time of the last row, up to some time."""
        with self._opened() as file:
            end = _offset_of(file, math.nextafter(by_s, math.inf))
            file.seek(start := max(end - 4 * _LONGEST_LINE, 0))
            times = map(_time_of, reversed(file.read(end - start).splitlines(keepends=True)))
            return next((time_s for time_s in times if time_s is not None), None)

    def between(self, start_s: float, end_s: float) -> pd.DataFrame:
        """Both ends included."""
        with self._opened() as file:
            header = file.readline(_LONGEST_LINE)
            start, end = _offset_of(file, start_s), _offset_of(file, math.nextafter(end_s, math.inf))
            file.seek(start)
            rows = _parsed(header, file.read(max(end - start, 0)))
        if self._unsaved:
            from_s, until_s, latest = self._unsaved
            rows = pd.concat([rows[rows.index < from_s], latest, rows[rows.index > until_s]])
        return rows[(rows.index >= start_s) & (rows.index <= end_s)]

    def around(self, start_s: float, now_s: float) -> pd.DataFrame:
        """A horizon's rows so far, and those that lead into it."""
        return self.between(min(start_s, now_s) - _LEAD_S, now_s + AHEAD_S)

    def replace(self, start_s: float, end_s: float, rows: pd.DataFrame) -> None:
        """Put these in place of the rows between two times. Later ones stay, as the clock may have gone back."""
        self._unsaved = start_s, end_s, rows
        try:
            if len(rows):
                self._write(start_s, end_s, rows)
        except OSError as error:
            raise InputError(f"{self._path}: cannot be written ({error.strerror}); free some space.") from error
        self._unsaved = None

    def _write(self, start_s: float, end_s: float, rows: pd.DataFrame) -> None:
        """In place, and only from the first line that changes. What a crash cuts off is read from the source again."""
        with self._opened() as file:
            header = file.readline(_LONGEST_LINE)
        names = header.decode("utf-8-sig", "replace").strip().split(",")[1:] if header.endswith(b"\n") else []
        if added := [name for name in ("member", *COLUMNS.values()) if name in rows and name not in names]:
            names = names + added
            write_file(self._path, as_lines(self._saved().reindex(columns=names), self._zone))
        lines = as_lines(rows.reindex(columns=names), self._zone).partition(b"\n")[2]
        with self._path.open("r+b") as file:
            start, end = _offset_of(file, start_s), _offset_of(file, math.nextafter(end_s, math.inf))
            file.seek(start)
            old, later = file.read(max(end - start, 0)), file.read()
            if b"\n" not in later:  # nothing, or a line that was cut short
                if old + later != lines:
                    pairs = zip(old.splitlines(keepends=True), lines.splitlines(keepends=True), strict=False)
                    kept = sum(len(line) for line, _ in takewhile(lambda pair: pair[0] == pair[1], pairs))
                    file.truncate(file.seek(start + kept))
                    file.write(lines[kept:])
                return
            file.seek(0)
            earlier = file.read(start) if old != lines else None
        if earlier is not None:
            write_file(self._path, earlier + lines + later)

    def _saved(self) -> pd.DataFrame:
        with self._opened() as file:
            return _parsed(file.readline(_LONGEST_LINE), file.read())

    def _opened(self) -> BinaryIO:
        try:
            return self._path.open("rb")
        except FileNotFoundError:
            return io.BytesIO()


def _time_of(line: bytes) -> float | None:
    """None for the header, for damage, and for a line that a crash cut short."""
    try:
        return instant_of(line.partition(b",")[0].decode()) if line.endswith(b"\n") else None
    except (ValueError, OverflowError):
        return None


def _offset_of(file: BinaryIO, time_s: float) -> int:
    """Where the first row at or after a time starts; or else, where the last whole line ends."""

    def first_row_after(offset: int) -> tuple[int, float]:
        file.seek(offset)
        if not file.readline().endswith(b"\n"):
            return -1, math.inf
        while (line := file.readline()).endswith(b"\n"):
            if (found_s := _time_of(line)) is not None:
                return file.tell() - len(line), found_s
        return file.tell() - len(line), math.inf

    low, high = 0, file.seek(0, os.SEEK_END)
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if first_row_after(middle)[1] < time_s else (low, middle)
    return max(first_row_after(low)[0], 0)


def _parsed(header: bytes, lines: bytes) -> pd.DataFrame:
    if not header.endswith(b"\n"):
        return no_rows()
    width = header.count(b",")
    timed = [(_time_of(line), line) for line in lines.splitlines(keepends=True) if line.count(b",") >= width]
    whole = b"".join(line for time_s, line in timed if time_s is not None)
    table = pd.read_csv(
        io.BytesIO(header + whole),
        dtype={"member": str},
        keep_default_na=False,
        na_values=[""],
        on_bad_lines="skip",
        encoding_errors="replace",
        index_col=False,
    )
    columns = {name: pd.to_numeric(table[name], errors="coerce") for name in COLUMNS.values() if name in table}
    rows = pd.DataFrame({"indoor_c": np.nan} | columns, index=table.index, dtype=float)
    if "member" in table:
        rows.insert(0, "member", unguarded(table.member))
    seconds = {line.partition(b",")[0].decode(): time_s for time_s, line in timed if time_s is not None}
    return rows.set_axis(table.time.map(seconds).to_numpy(float))
