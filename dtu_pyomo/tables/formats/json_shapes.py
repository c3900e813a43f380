"""The shapes in which JSON holds a series. Each function gives flat records, or none if the shape is another."""

import re
from datetime import datetime, timedelta
from typing import Any

from dtu_pyomo.core.dates import duration_s, is_day, split_stamp
from dtu_pyomo.tables.formats.raw import MAX_DEPTH
from dtu_pyomo.tables.stated_units import is_about_units

Record = dict[str, Any]

MOST_KEYS = 200
"""An object or list with more is data, and is not searched for names or units."""

_TIME_KEY = re.compile(r"time|date|start|from|unix|epoch|^elapsed|^(t|ts|dt|end_at|year)$", re.IGNORECASE)
_HEADER_KEYS = ("columns", "cols", "fields", "header", "headers")
_ITEM_NAMES = ("name", "elementId", "parameter", "variable", "key", "type")
"""The keys under which an item of a list says what it is."""


def from_rows(rows: list[Any], parent: Record) -> list[Record]:
    """Lists with a time in them. Their header, or their `index` of times, may be beside them.

    Without either, the time is first or last.
    """
    first = rows[0] if rows else None
    if not isinstance(first, list) or not first or not all(map(is_scalar, first)):
        return []
    headers = (parent[key] for key in _HEADER_KEYS if isinstance(parent.get(key), list) and parent[key] is not first)
    header: list[Any] = next((names for names in headers if len(names) == len(first)), [])
    names = [str(name.get("name", name.get("text")) if isinstance(name, dict) else name) for name in header]
    values, index = ["value", *(f"value {n}" for n in range(2, len(first)))], parent.get("index")
    if names and isinstance(index, list) and len(index) == len(rows) and _is_time(index[0]):
        names = ["time", *names]
        rows = [[time, *row] for time, row in zip(index, rows, strict=True) if isinstance(row, list)]
    elif not any(map(_is_time, first, names)):
        names = ["time", *values] if _is_time(first[0]) else [*values, "time"] if _is_time(first[-1]) else []
    return [dict(zip(names, row, strict=False)) for row in rows if isinstance(row, list)] if names else []


def from_items(items: list[Any]) -> list[Record]:
    """Objects with a time."""
    first = items[0] if items else None
    if not isinstance(first, dict) or not all(isinstance(item, dict) for item in items):
        return []
    if any(map(holds_series, first.values())) or any(map(_has_positions, first.values())):
        return []
    if not any(_is_time(v, key) for key, v in flat(first).items()):
        return []
    # Home Assistant's short reply names the entity in its first record only.
    entity = {"entity_id": first["entity_id"]} if "entity_id" in first else {}
    return [entity | flat(item) for item in items]


def from_keys(node: Record) -> list[Record]:
    """Values, or objects, each under its time."""
    if not node or not all(map(_is_time, node)) or any(map(holds_series, node.values())):
        return []
    return [{"time": time} | flat(item if isinstance(item, dict) else {"value": item}) for time, item in node.items()]


def from_lists(node: Record, units: Record) -> list[Record]:
    """A list of times beside lists of values."""
    lists = {key: items for key, items in node.items() if isinstance(items, list) and items and is_scalar(items[0])}
    times = next((key for key, items in lists.items() if _is_time(items[0], key.rpartition(".")[2])), None)
    columns = {
        f"{key} ({units[key]})" if key != times and units.get(key) else key: items
        for key, items in lists.items()
        if times and len(items) == len(lists[times])
    }
    if len(columns) < 2:
        return []
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def from_steps(node: Record) -> list[Record]:
    """A start and a step, beside lists whose items have no times. An item may give its `position`, from 1."""
    lists = {key: items for key, items in node.items() if isinstance(items, list) and len(items) > 1}
    if not lists or len(node) > MOST_KEYS or holds_series(node):
        return []
    texts = {key: text for key, text in flat(node).items() if isinstance(text, str)}
    starts = [text for key, text in texts.items() if re.search(r"(?i)(^|\.)(start|from|begin)\w*$", key)]
    steps = [text for key, text in texts.items() if re.search(r"(?i)(resolution|duration|interval|step)$", key)]
    if len(starts) != 1 or len(steps) != 1 or split_stamp(starts[0]).offset_s is None:
        return []
    count = max(map(len, lists.values()))
    items = [flat({key: each[n] for key, each in lists.items() if len(each) == count}) for n in range(count)]
    if any(re.search("(?i)start|duration", key) for item in items for key in item):
        return []
    position = next((key for key in items[0] if key.endswith(".position")), "")
    try:
        start, step = datetime.fromisoformat(starts[0]), timedelta(seconds=duration_s(steps[0]))
        times = [start + (int(item.pop(position, n)) - 1) * step for n, item in enumerate(items, 1)]
    except (ValueError, TypeError, OverflowError):
        return []
    return [{"start": time.isoformat(), "duration": steps[0]} | item for time, item in zip(times, items, strict=True)]


def _has_positions(value: Any) -> bool:
    return isinstance(value, list) and bool(value) and isinstance(value[0], dict) and "position" in value[0]


def holds_series(value: Any) -> bool:
    if isinstance(value, dict):
        return any(map(holds_series, value.values()))
    return isinstance(value, list) and len(value) > 1 and bool(from_rows(value[:1], {}) or from_items(value[:1]))


def flat(record: Record, path: tuple[str, ...] = (), *, whole: bool = False) -> Record:
    """Nested objects as dotted keys. A list's items go under their own names.

    Other lists are left out. With `whole` a list of values stays, and a list of one object is that object.
    """
    if len(path) > MAX_DEPTH:
        raise ValueError(f"past the limit of {MAX_DEPTH} levels")
    found: Record = {}
    for key, value in record.items():
        if isinstance(value, list):
            if key == "values" and len(value) == 1 and is_scalar(value[0]):
                value = value[0]
            elif not (whole and value and is_scalar(value[0])):
                value = _by_name(value) or (value[0] if whole and len(value) == 1 else {})
        if isinstance(value, dict):
            found |= flat(value, (*path, key), whole=whole)
        else:
            found[".".join((*path, key))] = value
    return found


def _by_name(items: list[Any]) -> Record:
    """[{"name": "t", "unit": "Cel", "value": 5}] as {"t": {"unit": "Cel", "value": 5}}."""
    if not 0 < len(items) <= MOST_KEYS or not all(isinstance(item, dict) for item in items):
        return {}
    key = next((key for key in _ITEM_NAMES if all(isinstance(item.get(key), str) for item in items)), None)
    if key is None or len({item[key] for item in items}) < len(items):
        return {}
    return {item[key]: {k: v for k, v in item.items() if k.startswith("value") or is_about_units(k)} for item in items}


def is_scalar(value: Any) -> bool:
    return not isinstance(value, dict | list)


def _is_time(value: Any, key: str = "") -> bool:
    """By the key that it stands under, or by its look."""
    if _TIME_KEY.search(key):
        return is_scalar(value) and not isinstance(value, bool)
    if re.fullmatch(r"1\d{9}(\d{3}){0,3}(\.\d+)?", str(value)):  # Unix time, unless the key says otherwise
        return not key or bool(re.search("(?i)valid|utc|clock|millis", key))
    stamp = split_stamp(value.partition(" - ")[0] if isinstance(value, str) else "")
    return is_day(stamp.day) or (stamp.seconds is not None and not stamp.day)


def as_cell(value: Any) -> str:
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    return "" if value is None else str(value)
