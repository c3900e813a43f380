"""The tables inside a JSON document, however deep: records, parallel lists, pairs, or values keyed by time."""

import json
import re
from collections.abc import Iterator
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

Record = dict[str, Any]

_FACT = re.compile(r"units?|unit_of_measurement|currency|price_in_cents|utc_offset_seconds", re.IGNORECASE)
_TIME_KEY = re.compile(r"time|date|start|from|unix|epoch|^elapsed|^(t|ts|dt)$", re.IGNORECASE)
_MOST_TABLES = 20


class _Found(NamedTuple):
    place: str
    """The keys that lead to it."""
    records: list[Record]
    metadata: dict[str, str]


def read_json(text: str, path: Path) -> list[RawTable]:
    """Tables with the same columns, such as today's prices and tomorrow's, are joined."""
    if text.count(",") > MAX_CELLS or text.count("{") + text.count("[") > 3 * MAX_ROWS:
        raise too_large(path)
    alike: dict[frozenset[str], list[_Found]] = {}
    try:
        for found in _tables(json.loads(text), (), {}):
            alike.setdefault(frozenset(found.records[0]), []).append(found)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: not valid JSON, or nested too deeply ({error}); download it again.") from error
    if not alike:
        raise InputError(f"{path}: holds no list of records with times; give the publisher's whole reply, or a CSV.")
    return [_joined(parts, path) for parts in list(alike.values())[:_MOST_TABLES]]


def _joined(parts: list[_Found], path: Path) -> RawTable:
    places = list(dict.fromkeys(part.place for part in parts))
    labelled = len(places) > 1
    records = [record | {"list": part.place} if labelled else record for part in parts for record in part.records]
    keys = list(dict.fromkeys(key for record in records for key in record))
    if len(keys) > MAX_COLUMNS or len(records) > MAX_ROWS or len(keys) * len(records) > MAX_CELLS:
        raise too_large(path)
    # The Octopus API's prices are in pence, though its reply does not say so.
    in_pence = ("value_exc_vat", "value_inc_vat") if "valid_from" in keys else ()
    header = [f"{key} (p/kWh)" if key in in_pence else key for key in keys]
    rows = ((number, [_cell(record.get(key)) for key in keys]) for number, record in enumerate(records, 1))
    how = f"JSON records under {' and '.join(map(repr, places[:3]))}" if places[0] else "JSON records"
    return RawTable([(0, header), *non_empty_rows(rows, path)], how, of_records=True, metadata=parts[0].metadata)


def _tables(node: Any, keys: tuple[str, ...], metadata: dict[str, str], units: Any = None) -> Iterator[_Found]:
    """`metadata` gathers what the enclosing objects say. `units` is Open-Meteo's `hourly_units` for its `hourly`."""
    if len(keys) > MAX_DEPTH:
        raise ValueError(f"the limit is {MAX_DEPTH} levels")
    if isinstance(node, dict):
        metadata = metadata | {
            key.lower(): _cell(v).strip() for key, v in node.items() if _FACT.fullmatch(key) and _is_scalar(v)
        }
        records = _from_lists(node, units if isinstance(units, dict) else {}) or _from_keys(node)
        children = [
            (key, child, node.get(f"{key}_units")) for key, child in node.items() if not (records and _is_time(key))
        ]
    else:
        records = _from_items(node)
        children = [] if records else [("", child, None) for child in node]
    if records:
        yield _Found(".".join(filter(None, keys)), records, metadata)
    for key, child, its_units in children:
        if isinstance(child, dict | list):
            yield from _tables(child, (*keys, key), metadata, its_units)


def _from_items(items: list[Any]) -> list[Record]:
    """Objects with a time, or [time, value] pairs."""
    first = items[0] if items else None
    if isinstance(first, list) and first and _is_time(first[0]) and all(map(_is_scalar, first)):
        names = ["time", "value", *(f"value {n}" for n in range(2, len(first)))]
        return [dict(zip(names, item, strict=False)) for item in items if isinstance(item, list)]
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
    return isinstance(value, list) and len(value) > 1 and bool(_from_items(value[:1]))


def _flat(record: Record, prefix: str = "") -> Record:
    """Nested objects as dotted keys. Lists inside a record are left out."""
    flat: Record = {}
    for key, value in record.items():
        if isinstance(value, dict):
            flat |= _flat(value, f"{prefix}{key}.")
        elif not isinstance(value, list):
            flat[prefix + key] = value
    return flat


def _is_scalar(value: Any) -> bool:
    return not isinstance(value, dict | list)


def _is_time(value: Any, key: str = "") -> bool:
    """By the key that it stands under, or by its look."""
    if _TIME_KEY.search(key):
        return _is_scalar(value) and not isinstance(value, bool)
    if not key and re.fullmatch(r"1\d{9}(\d{3})?(\.\d+)?", str(value)):
        return True  # Unix time
    stamp = split_stamp(value.partition(" - ")[0] if isinstance(value, str) else "")
    return is_day(stamp.day) or (stamp.seconds is not None and not stamp.day)


def _cell(value: Any) -> str:
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    return "" if value is None else str(value)
