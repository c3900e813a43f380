"""The tables inside a JSON document, however deep, with what the objects around them say of names and units."""

import json
import re
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from dtu_pyomo.core.dates import is_day, split_stamp
from dtu_pyomo.core.errors import InputError
from dtu_pyomo.tables.formats import json_shapes as shapes
from dtu_pyomo.tables.formats.json_shapes import Record
from dtu_pyomo.tables.formats.raw import (
    MAX_CELLS,
    MAX_COLUMNS,
    MAX_DEPTH,
    MAX_ROWS,
    RawTable,
    non_empty_rows,
    too_large,
)
from dtu_pyomo.tables.names import SERIES_NAME, words
from dtu_pyomo.tables.stated_units import is_about_units

_METADATA = re.compile(r"currency|price_in_cents|utc_offset_seconds", re.IGNORECASE)
_IMPERIAL = re.compile(r"(=(°F|fahrenheit|imperial)|metric=False)$", re.IGNORECASE)
"""Under any key, these say that the temperatures are in Fahrenheit."""
_DAY = "date of the list"
_MOST_TABLES = 20


class _Records(NamedTuple):
    """One list in the document."""

    place: str
    """The keys that lead to it."""
    records: list[Record]
    metadata: dict[str, str]
    """What the objects around it say of units and names, the nearest first."""


def read_json(text: str, path: Path) -> list[RawTable]:
    if text.count(",") > MAX_CELLS or text.count("{") + text.count("[") > 3 * MAX_ROWS:
        raise too_large(path)
    try:
        tables = tables_in(_parsed(text), "JSON", path)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: not valid JSON, or nested too deeply ({error}); download it again.") from error
    if not tables:
        raise InputError(f"{path}: holds no list of records with times; give the publisher's whole reply, or a CSV.")
    return tables


def _parsed(text: str) -> Any:
    """A logger may write one document a line."""
    if re.match(r"\s*\{.*\}\s*\n\{", text):
        return json.loads("[" + ",".join(filter(str.strip, text.split("\n"))) + "]")
    return json.loads(text)


def tables_in(document: Any, form: str, path: Path) -> list[RawTable]:
    """Lists with the same keys are joined, such as today's prices and tomorrow's, or one for each sensor."""
    alike: dict[frozenset[str], list[_Records]] = {}
    for found in _lists(document, (), {}, path):
        keys = frozenset(key for key in found.records[0] if not key.startswith("attributes."))
        alike.setdefault(keys, []).append(found)
    # A document may keep its times in one branch, and its values in another.
    if (
        not alike
        and isinstance(document, dict)
        and (records := shapes.from_lists(shapes.flat(document, whole=True), {}))
    ):
        return [_joined([_Records("", records, dict(_metadata(document)))], form, path)]
    return [_joined(parts, form, path) for parts in list(alike.values())[:_MOST_TABLES]]


def _joined(parts: list[_Records], form: str, path: Path) -> RawTable:
    """A long table. What tells the lists apart, such as their names and units, becomes columns."""
    places = list(dict.fromkeys(part.place for part in parts))
    shared = {key: text for key, text in parts[0].metadata.items() if all(p.metadata.get(key) == text for p in parts)}
    is_unnamed = "value" in parts[0].records[0]  # so only its surroundings say what it is
    is_dated = any(map(_is_dated, parts[0].records[0].values()))
    records: list[Record] = []
    for part in parts:
        labels = {
            key: text
            for key, text in part.metadata.items()
            if (key not in shared or (is_unnamed and _is_name(key))) and key not in (*part.records[0], _DAY)
        }
        if _DAY in part.metadata and not is_dated:
            labels[_DAY] = part.metadata[_DAY]
        if len(places) > 1 or (is_unnamed and part.place):
            labels["list"] = re.sub(r"\.(values|data|datapoints)$", "", part.place) if is_unnamed else part.place
        if len(part.records) * len(labels) + len(records) > MAX_CELLS:
            raise too_large(path)
        records += [record | labels for record in part.records] if labels else part.records
    keys = list(dict.fromkeys(key for record in records for key in record))
    if len(keys) > MAX_COLUMNS or len(records) > MAX_ROWS or len(keys) * len(records) > MAX_CELLS:
        raise too_large(path)
    # The Octopus API's prices are in pence, though its reply does not say so.
    in_pence = ("value_exc_vat", "value_inc_vat") if "valid_from" in keys else ()
    header = [f"{key} (p/kWh)" if key in in_pence else key for key in keys]
    rows = ((number, [shapes.as_cell(record.get(key)) for key in keys]) for number, record in enumerate(records, 1))
    how = f"{form} records under {' and '.join(map(repr, places[:3]))}" if places[0] else f"{form} records"
    return RawTable([(0, header), *non_empty_rows(rows, path)], how, of_records=True, metadata=shared)


def _lists(
    node: Any, keys: tuple[str, ...], metadata: dict[str, str], path: Path, parent: Record | None = None
) -> Iterator[_Records]:
    if len(keys) > MAX_DEPTH:
        raise InputError(f"{path}: nested too deeply, past the limit of {MAX_DEPTH} levels; download it again.")
    parent = parent or {}
    if any(
        isinstance(each, list) and len(each) > MAX_ROWS
        for each in (node.values() if isinstance(node, dict) else [node])
    ):
        raise too_large(path)
    if isinstance(node, dict):
        units = parent.get(f"{keys[-1]}_units") if keys else None  # Open-Meteo's hourly_units
        if keyed := shapes.from_keys(node):
            yield _Records(".".join(filter(None, keys)), keyed, metadata)
            return
        if own := dict(islice(_metadata(node), shapes.MOST_KEYS)):
            metadata = own | {key: text for key, text in metadata.items() if key not in own}
        records = shapes.from_lists(node, units if isinstance(units, dict) else {}) or shapes.from_steps(node)
        children = list(node.items())
    else:
        records = shapes.from_rows(node, parent) or shapes.from_items(node)
        children = [] if records else [("", child) for child in node]
    if records:
        yield _Records(".".join(filter(None, keys)), records, metadata)
    for key, child in children:
        if not shapes.is_scalar(child):
            yield from _lists(child, (*keys, key), metadata, path, node if isinstance(node, dict) else None)


def _metadata(node: Record) -> Iterator[tuple[str, str]]:
    """What an object says of units and names, itself or in objects such as `meta` that hold no series."""
    beside = {key: value for key, value in islice(node.items(), shapes.MOST_KEYS) if not shapes.holds_series(value)}
    for key, value in shapes.flat(beside, whole=True).items():
        if value is None or isinstance(value, list):
            continue
        if key.lower() in ("date", "day", "datetime") and _is_dated(value):  # an object for each day holds its hours
            yield _DAY, value
        elif _IMPERIAL.search(f"{key}={value}") and not is_about_units(key):
            yield "unit system", "imperial"
        elif (_is_name(key) and key.count(".") < 2) or is_about_units(key) or _METADATA.fullmatch(key):
            yield key, shapes.as_cell(value).strip()


def _is_name(key: str) -> bool:
    return key.startswith(("tags.", "metric.")) or bool(re.fullmatch(SERIES_NAME, words(key)))


def _is_dated(value: Any) -> bool:
    return isinstance(value, str) and is_day(split_stamp(value).day)
