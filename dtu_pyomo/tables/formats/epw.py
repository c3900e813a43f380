"""EnergyPlus weather files."""

from pathlib import Path

from dtu_pyomo.core.errors import InputError
from dtu_pyomo.tables.formats.raw import RawTable

_FIELDS = {  # position, and the value that stands for "missing"
    "dry_bulb (°C)": (6, "99.9"),
    "global_horizontal (W/m2)": (13, "9999"),
    "direct_normal (W/m2)": (14, "9999"),
    "diffuse_horizontal (W/m2)": (15, "9999"),
}


def is_epw(table: RawTable) -> bool:
    keywords = [row[0].upper() for _, row in table.rows[:12]]
    return keywords[:1] == ["LOCATION"] and "DATA PERIODS" in keywords


def as_weather(table: RawTable, path: Path) -> RawTable:
    """Hour h ends at h o'clock, in the site's standard time all year. The years mean nothing."""
    hours = [(line, row + [""] * 16) for line, row in table.rows if row[0].isdecimal()]
    rows = [(0, ["time", *_FIELDS])]
    line = 1
    try:
        offset_min = round(60 * float(table.rows[0][1][8]))
        offset = f"{'-' if offset_min < 0 else '+'}{abs(offset_min) // 60:02}:{abs(offset_min) % 60:02}"
        for line, row in hours:
            stamp = f"2000-{int(row[1]):02}-{int(row[2]):02} {int(row[3]) - 1:02}:00{offset}"
            values = ["" if row[i].startswith(missing) else row[i] for i, missing in _FIELDS.values()]
            rows.append((line, [stamp, *values]))
    except (ValueError, IndexError, OverflowError) as error:
        raise InputError(f"{path}, line {line}: not as an EPW file has it ({error}); download it again.") from error
    return RawTable(rows, "an EPW typical year", typical_year=True)
