"""An xlsx workbook's one table."""

import io
import re
import zipfile
from datetime import date, datetime, time, timedelta
from pathlib import Path

from python_calamine import CalamineWorkbook, SheetTypeEnum

from dtu_pyomo.core.errors import InputError
from dtu_pyomo.tables.formats.raw import (
    MAX_BYTES,
    MAX_CELLS,
    MAX_COLUMNS,
    MAX_ROWS,
    RawTable,
    Row,
    non_empty_rows,
    too_large,
)

MAX_UNPACKED_BYTES = 2 * MAX_BYTES

_DAY_ZERO = datetime(1899, 12, 31)
_FILLED_CELL = re.compile(rb"""<c\s[^<>]*?\br\s*=\s*["']([A-Za-z]+)(\d+)["'][^<>]*(?<!/)>""")


def read_workbook(raw: bytes, path: Path) -> RawTable:
    try:
        parts = _unpacked(zipfile.ZipFile(io.BytesIO(raw)), path)
        book, sheets = CalamineWorkbook.from_filelike(_with_errors_as_text(parts)), []
        for tab in book.sheets_metadata:
            if tab.typ == SheetTypeEnum.WorkSheet:
                values = book.get_sheet_by_name(tab.name).to_python(skip_empty_area=False)
                if rows := non_empty_rows(((line, list(map(_cell, row))) for line, row in enumerate(values, 1)), path):
                    sheets.append((tab.name, rows))
    except (InputError, KeyboardInterrupt):
        raise
    except BaseException as error:  # a panic inside calamine is no Exception
        raise InputError(f"{path}: not a readable xlsx workbook ({error}); save it again, or as CSV.") from error
    tables = [sheet for sheet in sheets if _has_numbers(sheet[1])] or sheets or [("", [])]
    if len(tables) > 1:
        names = " and ".join(repr(title) for title, _ in tables[:2])
        raise InputError(f"{path}: sheets {names} both hold tables; save the one you mean by itself.")
    return RawTable(tables[0][1], f"xlsx sheet {tables[0][0]!r}")


def _unpacked(archive: zipfile.ZipFile, path: Path) -> dict[str, bytes]:
    """The limits are checked first, since calamine sets aside a sheet's whole rectangle in memory."""
    if sum(entry.file_size for entry in archive.infolist()) > MAX_UNPACKED_BYTES:
        raise InputError(f"{path}: unpacks to more than the limit of {MAX_UNPACKED_BYTES / 1e6:g} MB; save it as CSV.")
    if "content.xml" in archive.namelist() or "xl/workbook.bin" in archive.namelist():
        raise ValueError("it is in another spreadsheet format")
    cells = 0
    parts = {entry.filename: archive.read(entry) for entry in archive.infolist()}
    for xml in parts.values():
        if re.search(rb"""uniqueCount\s*=\s*["']\d{9}""", xml[:2000]):
            raise too_large(path)
        if b"sheetData" in xml:
            rows, columns = _extent(re.sub(rb"<\w+:(?=c\b|row\b)", b"<", xml) if b":row" in xml else xml)
            cells += rows * columns
            if rows > MAX_ROWS or columns > MAX_COLUMNS or cells > MAX_CELLS:
                raise too_large(path)
    return parts


def _with_errors_as_text(parts: dict[str, bytes]) -> io.BytesIO:
    """Calamine gives #DIV/0! as a blank, which could then pass for a cell left empty on purpose."""
    with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
        for name, xml in parts.items():
            archive.writestr(name, xml.replace(b' t="e"', b' t="str"') if b"sheetData" in xml else xml)
    packed.seek(0)
    return packed


def _extent(xml: bytes) -> tuple[int, int]:
    """The last row and column with a value. Cells may state their places, or simply follow one another."""
    if (rows := xml.count(b"<row")) > MAX_ROWS:
        return rows, 1
    if re.search(rb"<c(?![^<>]*\br\s*=)[\s/>]", xml):
        numbered = re.findall(rb"""<row\s[^<>]*?\br\s*=\s*["'](\d+)""", xml)
        rows, columns = (
            max([rows, *map(int, numbered)]),
            max(row.count(b"<c") for row in xml.split(b"<row")[1:] or [b""]),
        )
    else:
        rows = columns = 0
    letters = set()
    for cell in _FILLED_CELL.finditer(xml):
        letters.add(cell[1])
        rows = max(rows, int(cell[2]))
    return rows, max([columns, *map(_column_number, letters)])


def _column_number(letters: bytes) -> int:
    return sum(26**place * (letter - ord("A") + 1) for place, letter in enumerate(letters[:4].upper()[::-1]))


def _has_numbers(rows: list[Row]) -> bool:
    return len(rows) > 1 and any(re.fullmatch(r"-?[\d.,]+", cell) for _, row in rows[:50] for cell in row[1:])


def _cell(value: object) -> str:
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    if isinstance(value, time):
        value = datetime.combine(_DAY_ZERO, value)
    elif isinstance(value, date) and not isinstance(value, datetime):
        value = datetime.combine(value, time())
    if isinstance(value, datetime):
        if value.year > 1900:  # a spreadsheet's days are floats, so 00:30 may come back as 00:29:59.999
            return (value + timedelta(seconds=0.5)).isoformat(" ", "seconds")
        value -= _DAY_ZERO  # a clock time, of which 24:00 is stored as day 1
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}" + (f":{seconds:02}" if seconds else "")
    return str(value)
