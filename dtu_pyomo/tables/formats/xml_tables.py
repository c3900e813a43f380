"""The tables in an XML document. No entity is expanded, and nothing outside the file is fetched."""

import io
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import iterparse

from dtu_pyomo.core.errors import InputError
from dtu_pyomo.tables.formats.entsoe import read_entsoe
from dtu_pyomo.tables.formats.green_button import is_green_button, read_green_button
from dtu_pyomo.tables.formats.json_tables import tables_in
from dtu_pyomo.tables.formats.raw import MAX_DEPTH, MAX_ROWS, RawTable, too_large


def read_xml(text: str, path: Path) -> list[RawTable]:
    root = _parsed(text, path)
    if root.tag.endswith("MarketDocument"):
        return [read_entsoe(root, path)]
    if is_green_button(root):
        return [read_green_button(root, path)]
    if not (tables := tables_in({root.tag: _as_json(root)}, "XML", path)):
        raise InputError(f"{path}: is XML or HTML with no list of records with times; download it again, as CSV.")
    return tables


def _parsed(text: str, path: Path) -> Element:
    """The root, with namespaces taken off the tags."""
    if text.count("<") - text.count("</") > 3 * MAX_ROWS:  # a reading is three elements or more
        raise too_large(path)
    depth = 0
    try:
        for event, element in iterparse(io.StringIO(text.lstrip()), ("start", "end"), forbid_dtd=True):
            depth += 1 if event == "start" else -1
            if depth > MAX_DEPTH:
                raise InputError(f"{path}: nested deeper than the limit of {MAX_DEPTH} levels; download it again.")
            element.tag = element.tag.rpartition("}")[2]
    except DefusedXmlException as error:
        raise InputError(
            f"{path}: declares a document type or entities, which are not read; save it as CSV."
        ) from error
    except (ParseError, ValueError, LookupError) as error:
        raise InputError(f"{path}: not valid XML ({error}); download it again, or as CSV.") from error
    return element


def _as_json(element: Element) -> Any:
    """Attributes and children become keys, and a tag that repeats becomes a list."""
    text = (element.text or "").strip()
    if not len(element) and not element.attrib:
        return text
    children: dict[str, list[Any]] = {}
    for child in element:
        children.setdefault(child.tag, []).append(_as_json(child))
    node: dict[str, Any] = {key.rpartition("}")[2]: value for key, value in element.attrib.items()}
    node |= {tag: items if len(items) > 1 else items[0] for tag, items in children.items()}
    return node | {"value": text} if text else node
