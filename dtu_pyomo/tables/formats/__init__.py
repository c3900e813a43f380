"""CSV, TSV, xlsx, JSON, XML, EPW and NEM12, each as rows of text cells."""

import re
from dataclasses import replace
from pathlib import Path

from dtu_pyomo.tables.formats.delimited import read_delimited
from dtu_pyomo.tables.formats.epw import as_weather, is_epw
from dtu_pyomo.tables.formats.json_tables import read_json
from dtu_pyomo.tables.formats.nem12 import as_meter, is_nem12
from dtu_pyomo.tables.formats.raw import MAX_BYTES, MAX_ROWS, RawTable, too_large
from dtu_pyomo.tables.formats.workbook import read_workbook
from dtu_pyomo.tables.formats.xml_tables import read_xml
from dtu_pyomo.tables.text import code_page_warning, decode, read_bytes


def read_raw_tables(path: Path) -> list[RawTable]:
    """A file's tables, the longest first. Most files have one."""
    return parse_raw_tables(read_bytes(path, MAX_BYTES), path)


def parse_raw_tables(content: bytes, path: Path) -> list[RawTable]:
    if content.startswith(b"PK\x03\x04"):
        return [read_workbook(content, path)]
    text, encoding = decode(content, path)
    if re.match(r"\s*(\{|\[\s*[\[{\]])", text):
        tables = read_json(text, path)
    elif re.match(r"\s*<[?!\w][^>]*>\s*<", text):
        tables = read_xml(text, path)
    elif text.count("\n") > MAX_ROWS:
        raise too_large(path)
    else:
        tables = [_decoded(table, path) for table in read_delimited(text, encoding, path)]
    warning = code_page_warning(text) if encoding == "cp1252" else None
    return [replace(table, warning=warning) for table in sorted(tables, key=lambda table: -len(table.rows))]


def _decoded(table: RawTable, path: Path) -> RawTable:
    """Two standard formats are text with commas, but no plain table."""
    if is_epw(table):
        return as_weather(table, path)
    return as_meter(table, path) if is_nem12(table) else table
