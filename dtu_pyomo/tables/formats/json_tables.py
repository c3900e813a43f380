"""The tables inside a JSON document, however deep: records, parallel lists, rows, or values keyed by time."""

import json
import re
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from dtu_pyomo.core.dates import is_day, split_stamp
from dtu_pyomo.core.errors import InputError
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

Record = dict[str, Any]

_METADATA = re.compile(r"currency|price_in_cents|utc_offset_seconds", re.IGNORECASE)
_TIME_KEY = re.compile(r"time|date|start|from|unix|epoch|^elapsed|^(t|ts|dt|end_at|year)$", re.IGNORECASE)
_HEADER_KEYS = ("columns", "cols", "fields", "header", "headers")
_ITEM_NAMES = ("name", "elementId", "parameter", "variable", "key", "type")
"""The keys under which an item of a list says what it is."""
_MOST_TABLES, _MOST_METADATA = 20, 200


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
        tables = tables_in(json.loads(text), "JSON", path)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: not valid JSON, or nested too deeply ({error}); download it again.") from error
    if not tables:
        raise InputError(f"{path}: holds no list of records with times; give the publisher's whole reply, or a CSV.")
    return tables


def tables_in(document: Any, form: str, path: Path) -> list[RawTable]:
    """Lists with the same keys are joined, such as today's prices and tomorrow's, or one for each sensor."""
    alike: dict[frozenset[str], list[_Records]] = {}
    for found in _lists(document, (), {}, path):
        keys = frozenset(key for key in found.records[0] if not key.startswith("attributes."))
        alike.setdefault(keys, []).append(found)
    return [_joined(parts, form, path) for parts in list(alike.values())[:_MOST_TABLES]]


def _joined(parts: list[_Records], form: str, path: Path) -> RawTable:
    """A long table. What tells the lists apart, such as their names and units, becomes columns."""
    places = list(dict.fromkeys(part.place for part in parts))
    shared = {key: text for key, text in parts[0].metadata.items() if all(p.metadata.get(key) == text for p in parts)}
    is_unnamed = "value" in parts[0].records[0]  # so only its surroundings say what it is
    records: list[Record] = []
    for part in parts:
        labels = {
            key: text
            for key, text in part.metadata.items()
            if (key not in shared or (is_unnamed and _is_name(key))) and key not in part.records[0]
        }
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
    rows = ((number, [_cell(record.get(key)) for key in keys]) for number, record in enumerate(records, 1))
    how = f"{form} records under {' and '.join(map(repr, places[:3]))}" if places[0] else f"{form} records"
    return RawTable([(0, header), *non_empty_rows(rows, path)], how, of_records=True, metadata=shared)


def _lists(
    node: Any, keys: tuple[str, ...], metadata: dict[str, str], path: Path, parent: Record | None = None
) -> Iterator[_Records]:
    if len(keys) > MAX_DEPTH:
        raise InputError(f"{path}: nested too deeply, past the limit of {MAX_DEPTH} levels; download it again.")
    parent = parent or {}
    if isinstance(node, dict):
        units = parent.get(f"{keys[-1]}_units") if keys else None  # Open-Meteo's hourly_units
        if keyed := _from_keys(node):
            yield _Records(".".join(filter(None, keys)), keyed, metadata)
            return
        if own := dict(islice(_metadata(node), _MOST_METADATA)):
            metadata = own | {key: text for key, text in metadata.items() if key not in own}
        records = _from_lists(node, units if isinstance(units, dict) else {})
        children = list(node.items())
    else:
        records = _from_rows(node, parent) or _from_items(node)
        children = [] if records else [("", child) for child in node]
    if records:
        yield _Records(".".join(filter(None, keys)), records, metadata)
    for key, child in children:
        if not _is_scalar(child):
            yield from _lists(child, (*keys, key), metadata, path, node if isinstance(node, dict) else None)


def _metadata(node: Record) -> Iterator[tuple[str, str]]:
    """What an object says of units and names, itself or in objects such as `meta` that hold no series."""
    beside = {key: value for key, value in islice(node.items(), _MOST_METADATA) if not _holds_series(value)}
    for key, value in _flat(beside).items():
        is_name = _is_name(key) and key.count(".") < 2
        if value is not None and (is_name or is_about_units(key) or _METADATA.fullmatch(key)):
            yield key, _cell(value).strip()


def _is_name(key: str) -> bool:
    return key.startswith(("tags.", "metric.")) or bool(re.fullmatch(SERIES_NAME, words(key)))


def _from_rows(rows: list[Any], parent: Record) -> list[Record]:
    """Lists with a time in them. Their header may be beside them; without one, the time is first or last."""
    first = rows[0] if rows else None
    if not isinstance(first, list) or not first or not all(map(_is_scalar, first)):
        return []
    headers = (parent[key] for key in _HEADER_KEYS if isinstance(parent.get(key), list) and parent[key] is not first)
    header: list[Any] = next((names for names in headers if len(names) == len(first)), [])
    names = [str(name.get("name", name.get("text")) if isinstance(name, dict) else name) for name in header]
    values = ["value", *(f"value {n}" for n in range(2, len(first)))]
    if not any(map(_is_time, first, names)):
        names = ["time", *values] if _is_time(first[0]) else [*values, "time"] if _is_time(first[-1]) else []
    return [dict(zip(names, row, strict=False)) for row in rows if isinstance(row, list)] if names else []


def _from_items(items: list[Any]) -> list[Record]:
    """Objects with a time."""
    first = items[0] if items else None
    if not isinstance(first, dict) or not all(isinstance(item, dict) for item in items):
        return []
    if any(map(_holds_series, first.values())) or not any(_is_time(v, key) for key, v in _flat(first).items()):
        return []
    # Home Assistant's short reply names the entity in its first record only.
    entity = {"entity_id": first["entity_id"]} if "entity_id" in first else {}
    return [entity | _flat(item) for item in items]


def _from_lists(node: Record, units: Record) -> list[Record]:
    """A list of times beside lists of values."""
    lists = {key: items for key, items in node.items() if isinstance(items, list) and items and _is_scalar(items[0])}
    times = next((key for key, items in lists.items() if _is_time(items[0], key)), None)
    columns = {
        f"{key} ({units[key]})" if key != times and units.get(key) else key: items
        for key, items in lists.items()
        if times and len(items) == len(lists[times])
    }
    if len(columns) < 2:
        return []
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def _from_keys(node: Record) -> list[Record]:
    """Values, or objects, each under its time."""
    if not node or not all(map(_is_time, node)) or any(map(_holds_series, node.values())):
        return []
    return [{"time": time} | _flat(item if isinstance(item, dict) else {"value": item}) for time, item in node.items()]


def _holds_series(value: Any) -> bool:
    if isinstance(value, dict):
        return any(map(_holds_series, value.values()))
    return isinstance(value, list) and len(value) > 1 and bool(_from_rows(value[:1], {}) or _from_items(value[:1]))


def _flat(record: Record, prefix: str = "") -> Record:
    """Nested objects as dotted keys. A list's items go under their own names, and lists without are left out."""
    flat: Record = {}
    for key, value in record.items():
        if isinstance(value, list):
            value = value[0] if key == "values" and len(value) == 1 and _is_scalar(value[0]) else _by_name(value)
        if isinstance(value, dict):
            flat |= _flat(value, f"{prefix}{key}.")
        else:
            flat[prefix + key] = value
    return flat


def _by_name(items: list[Any]) -> Record:
    """[{"name": "t", "unit": "Cel", "value": 5}] as {"t": {"unit": "Cel", "value": 5}}."""
    if not 0 < len(items) <= _MOST_METADATA or not all(isinstance(item, dict) for item in items):
        return {}
    key = next((key for key in _ITEM_NAMES if all(isinstance(item.get(key), str) for item in items)), None)
    if key is None or len({item[key] for item in items}) < len(items):
        return {}
    return {item[key]: {k: v for k, v in item.items() if k.startswith("value") or is_about_units(k)} for item in items}


def _is_scalar(value: Any) -> bool:
    return not isinstance(value, dict | list)


def _is_time(value: Any, key: str = "") -> bool:
    """By the key that it stands under, or by its look."""
    if _TIME_KEY.search(key):
        return _is_scalar(value) and not isinstance(value, bool)
    if not key and re.fullmatch(r"1\d{9}(\d{3}){0,3}(\.\d+)?", str(value)):
        return True  # Unix time
    stamp = split_stamp(value.partition(" - ")[0] if isinstance(value, str) else "")
    return is_day(stamp.day) or (stamp.seconds is not None and not stamp.day)


def _cell(value: Any) -> str:
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    return "" if value is None else str(value)
