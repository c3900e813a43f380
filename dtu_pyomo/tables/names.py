"""Columns' names, compared as people mean them."""

import re
from collections.abc import Sequence
from functools import lru_cache

IDENTIFIER = r"(\w+_)?id|feedid|nmi|mpan|mprn|ean|meter_(no|number)"
"""The plain names of columns whose numbers measure nothing."""
SERIES_NAME = (
    r"(\w+_)?(name|label|tag|point|object|item|field|measurement|metric|sensor|entity|series|target|list|type"
    rf"|variable|parameter|channel|register|key|topic)|{IDENTIFIER}"
)
"""The plain names of a long table's columns that say which series a row belongs to."""


@lru_cache(maxsize=4096)
def plain(name: str) -> str:
    """A column's name without letter case or punctuation: `Start (min)` is `start_min`."""
    return re.sub(r"[\W_]+", "_", name.lower()).strip("_")


@lru_cache(maxsize=4096)
def words(name: str) -> str:
    """A plain name, also split where its letter case changes: `HourUTC` is `hour_utc`."""
    return plain(re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=UTC)(?=[A-Z][a-z])", "_", name))


def without_brackets(name: str) -> str:
    """The plain name, up to any unit or remark: `Hour (UTC)` is `hour`."""
    return plain(re.split(r"[(\[]", name)[0])


def matching(wanted: str, names: Sequence[str]) -> list[int]:
    """The names that a user's word fits best: whole, without a unit, as the end of a path, or in part."""
    word = plain(wanted)
    return (
        [i for i, name in enumerate(names) if name == wanted]
        or [i for i, name in enumerate(names) if plain(name) == word]
        or [i for i, name in enumerate(names) if without_brackets(name) == word]
        or [i for i, name in enumerate(names) if plain(re.split(r"[./]", name)[-1]) == word]
        or [i for i, name in enumerate(names) if f"_{word}_" in f"_{plain(name)}_"]
    )
