"""CSV, TSV, xlsx, JSON, ENTSO-E's XML and EPW, each as rows of text cells."""

import re
from dataclasses import replace
from pathlib import Path

from dtu_pyomo.tables.formats.delimited import read_delimited
from dtu_pyomo.tables.formats.entsoe import read_entsoe
from dtu_pyomo.tables.formats.epw import as_weather, is_epw
from dtu_pyomo.tables.formats.json_tables import read_json
from dtu_pyomo.tables.formats.sheet import MAX_BYTES, MAX_ROWS, Sheet, too_large
from dtu_pyomo.tables.formats.workbook import read_workbook
from dtu_pyomo.tables.text import code_page_doubt, decode, read_bytes


def read_sheets(path: Path) -> list[Sheet]:
    """A file's tables, the longest first. Most files have one."""
    raw = read_bytes(path, MAX_BYTES)
    if raw.startswith(b"PK\x03\x04"):
        return [read_workbook(raw, path)]
    text, encoding = decode(raw, path)
    if re.match(r"\s*(\{|\[\s*[\[{\]])", text):
        sheets = read_json(text, path)
    elif re.match(r"\s*<[?!\w][^>]*>\s*<", text):
        sheets = [read_entsoe(text, path)]
    elif text.count("\n") > MAX_ROWS:
        raise too_large(path)
    else:
        sheets = [as_weather(sheet, path) if is_epw(sheet) else sheet for sheet in read_delimited(text, encoding, path)]
    doubt = code_page_doubt(text) if encoding == "cp1252" else None
    return [replace(sheet, warning=doubt) for sheet in sorted(sheets, key=lambda sheet: -len(sheet.rows))]
