"""CSV, TSV, xlsx, JSON and EPW, each as rows of text cells."""

import csv
import io
import json
import re
import warnings
import zipfile
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime, time, timedelta
from pathlib import Path
from typing import Any
from unicodedata import normalize

from dtu_pyomo.core.errors import InputError
from dtu_pyomo.tables.text import decode, read_bytes

MAX_BYTES = 50_000_000
MAX_ROWS = 1_100_000
MAX_CELLS = 12_000_000
MAX_COLUMNS = 2_000

_SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas"}
_EPW_FIELDS = {  # position, and the value that stands for "missing"
    "dry_bulb (°C)": (6, "99.9"),
    "global_horizontal (W/m2)": (13, "9999"),
    "direct_normal (W/m2)": (14, "9999"),
    "diffuse_horizontal (W/m2)": (15, "9999"),
}

Row = tuple[int, list[str]]
"""A line number and its cells."""


@dataclass(frozen=True)
class Sheet:
    rows: list[Row]
    how: str
    separator: str = ""
    typical_year: bool = False


def read_sheet(path: Path) -> Sheet:
    raw = read_bytes(path, MAX_BYTES)
    if raw.startswith(b"PK\x03\x04"):
        return _workbook(raw, path)
    text, encoding = decode(raw, path)
    if text.count("\n") > MAX_ROWS:
        raise _too_large(path)
    if re.match(r"\s*(\{|\[\s*[\[{\]])", text):
        return _json(text, path)
    sheet = _delimited(text, encoding, path)
    first = sheet.rows[0][1] if sheet.rows else [""]
    return _epw(sheet, path) if first[0].upper() == "LOCATION" and _has_data_periods(sheet) else sheet


def _kept(rows: Iterable[Row], path: Path) -> list[Row]:
    """The rows that are not empty, within the limits."""
    kept, cells = [], 0
    for line, row in rows:
        cells += len(row)
        if cells > MAX_CELLS or len(row) > MAX_COLUMNS or line > MAX_ROWS:
            raise _too_large(path)
        row = [(cell if cell.isascii() else normalize("NFKC", cell)).strip(" \t\n\u200b\ufeff") for cell in row]
        if any(row):
            kept.append((line, row))
    return kept


def _too_large(path: Path) -> InputError:
    return InputError(
        f"{path}: over the limit of {MAX_ROWS:,} rows, {MAX_COLUMNS:,} columns or {MAX_CELLS:,} cells; use a "
        "shorter file."
    )


def _delimited(text: str, encoding: str, path: Path) -> Sheet:
    declared = re.match(r'"?sep=(.)"?.*', text, re.IGNORECASE)
    text = text[declared.end() :] if declared else text
    separator = declared[1] if declared else _separator(text)
    if text.count(separator) > MAX_CELLS:
        raise _too_large(path)
    try:
        reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=separator != " ")
        rows = _kept(((reader.line_num, row) for row in reader if not (row and row[0].startswith("# "))), path)
    except (csv.Error, ValueError) as error:
        raise InputError(f"{path}: not a readable table ({error}); check for an unclosed quote.") from error
    for line, row in rows if '"' in text else ():
        # An unclosed quote would swallow the rows after it without a word.
        if any("\n" in cell and cell.count(separator) >= max(len(rows[0][1]) - 1, 1) for cell in row):
            raise InputError(f"{path}, line {line}: a quote opened on an earlier line swallows rows; close it.")
    return Sheet(rows, f"{encoding} text with {_SEPARATORS.get(separator, repr(separator))}", separator)


def _separator(text: str) -> str:
    """The mark that splits most lines alike. A comma loses ties, since it may be a decimal mark."""
    lines = [re.sub(r'"[^"]*"', "", line) for line in text[:200_000].split("\n") if line.strip()][:100]

    def agreement(mark: str) -> float:
        counts = Counter(line.count(mark) for line in lines if mark in line)
        return max(counts.values(), default=0) * (1 if mark == "," else 1.5)

    return max(_SEPARATORS, key=agreement) if any(map(agreement, _SEPARATORS)) else ","


def _workbook(raw: bytes, path: Path) -> Sheet:
    import openpyxl

    try:
        if sum(entry.file_size for entry in zipfile.ZipFile(io.BytesIO(raw)).infolist()) > 2 * MAX_BYTES:
            raise InputError(f"{path}: unpacks to more than the limit of {2 * MAX_BYTES / 1e6:g} MB; save it as CSV.")
        with warnings.catch_warnings(action="ignore"):  # about styles, which we do not read
            sheets = []
            for tab in openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=True).worksheets:
                tab.reset_dimensions()  # some writers state a wrong size
                cells = enumerate(tab.iter_rows(values_only=True), 1)
                rows = _kept(((line, list(map(_cell, row))) for line, row in cells), path)
                if rows:
                    sheets.append((tab.title, rows))
    except InputError:
        raise
    except Exception as error:  # openpyxl lets through whatever its zip and XML layers raise
        raise InputError(f"{path}: not a readable xlsx workbook ({error}); save it again, or as CSV.") from error
    tables = [sheet for sheet in sheets if _has_numbers(sheet[1])] or sheets or [("", [])]
    if len(tables) > 1:
        names = " and ".join(repr(title) for title, _ in tables[:2])
        raise InputError(f"{path}: sheets {names} both hold tables; save the one you mean by itself.")
    return Sheet(tables[0][1], f"xlsx sheet {tables[0][0]!r}")


def _has_numbers(rows: list[Row]) -> bool:
    return len(rows) > 1 and any(re.fullmatch(r"-?[\d.,]+", cell) for _, row in rows[:50] for cell in row[1:])


def _cell(value: Any) -> str:
    if isinstance(value, datetime):  # a spreadsheet's days are floats, so 00:30 may come back as 00:29:59.999
        return (value + timedelta(seconds=0.5)).isoformat(" ", "seconds")
    if isinstance(value, timedelta):
        minutes = round(value.total_seconds() / 60)
        return f"{minutes // 60:02}:{minutes % 60:02}"
    if isinstance(value, time):
        return _cell(datetime.combine(datetime.min, value))[-8:]
    return "" if value is None else str(value)


def _json(text: str, path: Path) -> Sheet:
    try:
        data = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: not valid JSON, or nested too deeply ({error}); download it again.") from error
    if isinstance(data, dict):
        data = next((value for value in data.values() if isinstance(value, list)), None)
    if not data or not all(isinstance(record, dict) for record in data):
        raise InputError(f"{path}: holds no list of records; give an Octopus API reply, or a CSV file.")
    keys = list(dict.fromkeys(key for record in data for key in record))
    # The Octopus API's prices are in pence, though its reply does not say so.
    header = [f"{key} (p/kWh)" if key.lower() in ("value_exc_vat", "value_inc_vat") else key for key in keys]
    records = ((number, [_cell(record.get(key)) for key in keys]) for number, record in enumerate(data, 1))
    return Sheet([(0, header), *_kept(records, path)], "JSON records")


def _has_data_periods(sheet: Sheet) -> bool:
    return any(row[0].upper() == "DATA PERIODS" for _, row in sheet.rows[:12])


def _epw(sheet: Sheet, path: Path) -> Sheet:
    """Hour h ends at h o'clock, in the site's standard time all year. The years mean nothing."""
    hours = [(line, row + [""] * 16) for line, row in sheet.rows if row[0].isdecimal()]
    rows = [(0, ["time", *_EPW_FIELDS])]
    line = 1
    try:
        offset_min = round(60 * float(sheet.rows[0][1][8]))
        offset = f"{'-' if offset_min < 0 else '+'}{abs(offset_min) // 60:02}:{abs(offset_min) % 60:02}"
        for line, row in hours:
            stamp = f"2000-{int(row[1]):02}-{int(row[2]):02} {int(row[3]) - 1:02}:00{offset}"
            values = ["" if row[i].startswith(missing) else row[i] for i, missing in _EPW_FIELDS.values()]
            rows.append((line, [stamp, *values]))
    except (ValueError, IndexError, OverflowError) as error:
        raise InputError(f"{path}, line {line}: not as an EPW file has it ({error}); download it again.") from error
    return Sheet(rows, "an EPW typical year", typical_year=True)
