"""Australia's interval meter data, in AEMO's NEM12 format."""

from collections.abc import Iterator
from pathlib import Path

from dtu_pyomo.core.errors import InputError
from dtu_pyomo.core.grid import DAY_MIN
from dtu_pyomo.tables.formats.raw import MAX_ROWS, RawTable, Row, Sample, side_by_side, too_large

_MARKET_TIME = "+10:00"
"""Its clock all year, in every state."""
_FLOWS = {"E": "import", "B": "export"}
_NO_DATA = "N"
_FIELDS_AFTER_THE_READINGS = 5


def is_nem12(table: RawTable) -> bool:
    """Some portals leave out the first record."""
    top = [row for _, row in table.rows[:2]]
    return len(top) == 2 and (top[0][:2] == ["100", "NEM12"] or [row[0] for row in top] == ["200", "300"])


def as_meter(table: RawTable, path: Path) -> RawTable:
    """A column for each channel, such as E1 and B1, and a row for each meter and interval."""
    from nemreader.nem_reader import parse_nem12_rows  # it takes a while to import

    if sum(len(row) for _, row in table.rows) > MAX_ROWS:
        raise too_large(path)
    try:
        meters = parse_nem12_rows(_records(table.rows, path)).readings
    except (ValueError, AttributeError, OverflowError) as error:
        raise InputError(f"{path}: not as NEM12 is written ({error}); download it again.") from error
    samples = (
        Sample(
            f"{reading.t_start.isoformat()}{_MARKET_TIME}",
            f"{reading.t_end.isoformat()}{_MARKET_TIME}",
            nmi,
            f"{suffix} {_FLOWS.get(suffix[:1], 'other')} ({reading.uom})",
            "" if reading.read_value is None or reading.quality_method == _NO_DATA else repr(reading.read_value),
        )
        for nmi, channels in meters.items()
        for suffix, readings in channels.items()
        for reading in readings
    )
    return side_by_side(samples, "NMI", "NEM12, on UTC+10", path)


def _records(rows: list[Row], path: Path) -> Iterator[list[str]]:
    """One for each line, so that the parser's line numbers are the file's.

    It would skip a day with too few readings, and shift one with too many.
    """
    last_line, a_day = 0, 0
    for line, row in rows:
        yield from [[]] * (line - last_line - 1)
        last_line = line
        if row[0] == "200":
            minutes = row[8] if len(row) > 8 else ""
            a_day = DAY_MIN // int(minutes) if minutes.isdecimal() and int(minutes) else 0
        elif row[0] == "300":
            if not (a_day and len(row) > 2 + a_day and row[2 + a_day][:1].isalpha()):
                raise InputError(
                    f"{path}, line {line}: the day does not have the readings that its 200 record states; download "
                    "it again."
                )
            row = [cell.replace(",", ".") for cell in row] + [""] * _FIELDS_AFTER_THE_READINGS
        yield [] if row[0] in ("100", "500") else row + [""] * 2 * (row[0] == "400")
