"""Units that a file states apart from the values: in another field, in its metadata, or in a legend."""

import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

from dtu_pyomo.core.units import parse_unit, unit_in
from dtu_pyomo.tables.names import words

_UNIT_WORDS = {"unit", "units", "uom", "unitcode", "einheit", "eenheid", "unité", "unidad", "enhed", "enhet", "scale"}
_SAY_NOTHING = {
    "of", "measure", "measurement", "code", "symbol", "abbreviation", "label", "name", "system", "group", "type",
    "value", "values", "reading", "attributes", "flags", "header", "info", "meta", "metadata", "properties", "query",
    "request", "tags", "engineering", "eng", "display", "physical", "",
}  # fmt: skip
"""Words in a key that do not say which quantity it is about."""
_QUANTITY_WORDS = {"temperature": {"temperature", "temp"}, "irradiance": {"irradiance", "radiation", "solar"}}
_TEMPERATURE_IN_SYSTEM = dict.fromkeys(("imperial", "us", "english", "e", "ip"), "°F")
_TEMPERATURE_IN_SYSTEM |= dict.fromkeys(("metric", "si", "ca", "uk", "uk2"), "°C") | {"standard": "K"}


class Relevance(NamedTuple):
    """How surely a field gives a column's unit. The greatest wins."""

    same_object: bool
    words_shared: int
    for_any_column: bool


def is_about_units(key: str) -> bool:
    return not _UNIT_WORDS.isdisjoint(words(key).split("_"))


def relevance(key: str, column: str, labels: str, quantities: Collection[str]) -> Relevance | None:
    """None if the field is about something else. `temperatureUnit` and `units.temp` name what they are about.

    `labels` is the text that every row carries, which names the series where its column is only `value`.
    """
    if not is_about_units(key):
        return None
    subject, own = _subject(key), set(words(f"{labels} {column}").split("_"))
    if not subject <= own.union(*(_QUANTITY_WORDS.get(quantity, {quantity}) for quantity in quantities)):
        return None
    parent = key.rpartition(".")[0]
    same_object = bool(parent) and parent == column.rpartition(".")[0] and not _subject(key.rpartition(".")[2])
    return Relevance(same_object, len(subject & own), not subject)


def _subject(key: str) -> set[str]:
    """The words beside the word for a unit: in its own part of a dotted path, or else the next, or the one before."""
    parts = key.split(".")
    at = max((i for i, part in enumerate(parts) if is_about_units(part)), default=0)
    for part in (*parts[at + 1 : at + 2], parts[at], *parts[max(at - 1, 0) : at]):
        if subject := set(words(part).split("_")) - _UNIT_WORDS - _SAY_NOTHING:
            return subject
    return set()


def as_unit(text: str, quantities: Collection[str]) -> str | None:
    """A field's text, if it is a unit of anything. A system of units, such as `imperial`, settles a temperature's."""
    if text.lower() in _TEMPERATURE_IN_SYSTEM:
        return _TEMPERATURE_IN_SYSTEM[text.lower()] if "temperature" in quantities else None
    if "://" in text or text == "1":  # a vocabulary's address, or a scale factor
        return None
    text = text.rpartition("nit:")[2]  # wmoUnit:degC
    return text if parse_unit(text) or "/" in text else unit_in(f"({text})")


def unit_in_path(column: str, quantities: Collection[str]) -> str | None:
    """A JSON key may be a unit, or a system of them: `imperial.temp`, `temp.english`."""
    parts = [
        part for part in column.split(".") if part.lower() in ("imperial", "english", "metric") or parse_unit(part)
    ]
    return as_unit(parts[0], quantities) if "." in column and parts and len(parts[0]) > 1 else None


def pairs_in(rows: Sequence[list[str]]) -> Iterator[tuple[str, str]]:
    """Keys and values in the text around a table: a row of names over a row of values, or `key: value`."""
    for names, values in pairwise(rows):
        yield from zip(names, values, strict=False)
    for row in rows:
        cells = [cell for cell in row if cell]
        pair = re.split(r"\s*[:=]\s*", cells[0]) if len(cells) == 1 else cells
        if len(pair) == 2:
            yield pair[0], pair[1]


def unit_in_legend(column: str, rows: Iterable[list[str]]) -> str | None:
    """From a line that explains the column, such as `T2M: temperature at 2 metres (C)`."""
    for line in map(" ".join, rows):
        if entry := re.fullmatch(rf"{re.escape(column)}[\s:=]+(.{{1,400}})", line, re.IGNORECASE):
            unit = unit_in(entry[1])
            if unit and parse_unit(unit) and (len(unit) > 1 or re.search(rf"[(\[]{unit}[)\]]", line)):
                return unit
    return None
