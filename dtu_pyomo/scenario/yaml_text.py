"""YAML as plain data, with the line of every key.

The data is built from the parser's events, so no tag constructs an object, and depth and aliases are
counted before they cost anything.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML, events
from ruamel.yaml.error import YAMLError

from dtu_pyomo.config.section import Key
from dtu_pyomo.core.errors import InputError, quoted
from dtu_pyomo.tables.text import decode, read_bytes

MAX_BYTES = 500_000
MAX_DEPTH = 20
MAX_VALUES = 200_000


_WORDS = {"": None, "~": None, "null": None, "true": True, "false": False}
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?|[-+]?\.inf|\.nan")


@dataclass
class Document:
    """`places` gives "file, line n" for each key, in lower case; `faults` has the repeated keys."""

    data: Any = None
    places: dict[Key, str] = field(default_factory=dict)
    faults: list[str] = field(default_factory=list)


def read_yaml(path: Path) -> Document:
    text, _ = decode(read_bytes(path, MAX_BYTES), path)
    document = parse_yaml(text, str(path))
    if document.data is None:
        raise InputError(f"{path}: the file is empty; `dtu-pyomo init DIR` writes a config to start from.")
    if not isinstance(document.data, dict):
        raise InputError(f"{path}, line 1: expected lines of `key: value`; `dtu-pyomo init DIR` shows the form.")
    return document


def parse_yaml(text: str, origin: str) -> Document:
    text = text.replace("\xa0", " ")  # pasted from a web page, it would silently stop being an indent
    try:
        return _Builder(YAML(typ="safe", pure=True).parse(text), origin).document()
    except (YAMLError, AssertionError, ValueError, OverflowError) as error:
        mark = getattr(error, "problem_mark", None)
        line = f", line {mark.line + 1}" if mark else ""
        problem = getattr(error, "problem", None) or str(error).partition("\n")[0]
        remedy = _quoting(text.split("\n"), mark.line) if mark else None
        remedy = remedy or "indent with spaces, not tabs, and close every bracket and quote"
        raise InputError(f"{origin}{line}: not valid YAML ({problem}); {remedy}.") from error


def _quoting(lines: list[str], number: int) -> str | None:
    """The remedy, if the line's value is text that YAML takes for its own marks."""
    match = re.fullmatch(r"[\s-]*([\w.]+):\s+(\S.*?)\s*", lines[number]) if number < len(lines) else None
    if not match:
        return None
    key, value = match.groups()
    if re.match(r'".*\\.*"$', value):  # in double quotes, a Windows path's backslashes are escapes
        value = value[1:-1]
    elif not re.match(
        r"""[@`%*&!|>,]|\[[^\[\]]*\]\s*[^\s#]|\{[^{}]*\}\s*\w|(["']).*\1\s*[^\s#]|[^\[{"'].*:(\s|$)""", value
    ):
        return None
    return "put the value in quotes, as in {}: '{}'".format(key, value[:80].replace("'", "''"))


def parse_value(text: str, origin: str) -> Any:
    """One value as typed on a command line or in a cell: a number, text, `[a, list]` or `{a: mapping}`."""
    text = text.strip()
    return parse_yaml(text, origin).data if text.startswith(("{", "[", '"', "'")) else _plain(text)


def folded(key: Key) -> Key:
    return tuple(part.lower() if isinstance(part, str) else part for part in key)


def _is_text(key: Key) -> bool:
    """A name, or a cell's value such as meter 007, stays as it is typed."""
    return key[-1:] == ("name",) or key[-2:-1] == ("where",)


def _plain(text: str) -> Any:
    word = text.lower()
    if word in _WORDS:
        return _WORDS[word]
    if not _NUMBER.fullmatch(word):
        return text
    if word.lstrip("+-").isdigit() and len(word) < 16:
        return int(word)
    return float(word.replace(".inf", "inf").replace(".nan", "nan"))


class _Builder:
    def __init__(self, stream: Iterator[Any], origin: str) -> None:
        self._stream = stream
        self._origin = origin
        self._document = Document()
        self._anchors: dict[str, tuple[Any, int, int]] = {}  # the value, its size and its height
        self._values = 0
        self._deepest = 0

    def document(self) -> Document:
        for event in self._stream:
            if isinstance(event, events.DocumentStartEvent):
                data = self._value(next(self._stream), ())
                if data is not None and self._document.data is not None:
                    raise self._error(event, "a second YAML document starts here; remove the `---`")
                self._document.data = self._document.data if data is None else data
        return self._document

    def _value(self, event: Any, key: Key) -> Any:
        self._document.places.setdefault(folded(key), self._place(event))
        if isinstance(event, events.AliasEvent):
            if event.anchor not in self._anchors:
                raise self._error(
                    event,
                    f"the alias *{event.anchor} has no finished anchor before it; define it, or put text in quotes",
                )
            value, size, height = self._anchors[event.anchor]
            self._count(event, size, len(key) + height)
            return value
        if event.tag is not None:
            raise self._error(
                event, f"the tag {quoted(str(event.tag))} is not allowed; write a plain value, or put text in quotes"
            )
        before = self._values
        self._count(event, 1, len(key))
        if isinstance(event, events.ScalarEvent):
            value = event.value if event.style or _is_text(key) else _plain(event.value)
        elif isinstance(event, events.SequenceStartEvent):
            value = [self._value(item, (*key, i)) for i, item in enumerate(self._items())]
        else:
            value = self._mapping(key)
        if event.anchor:
            self._anchors[event.anchor] = value, self._values - before, self._deepest - len(key)
        return value

    def _mapping(self, key: Key) -> dict[str, Any]:
        mapping: dict[str, Any] = {}
        merged: dict[str, Any] = {}
        first_line: dict[str, int] = {}
        for event in self._items():
            if not isinstance(event, events.ScalarEvent):
                raise self._error(event, "a key must be a plain word; check the brackets")
            name = event.value
            if name.lower() in first_line:
                self._document.faults.append(
                    f"{self._place(event)}: {'.'.join(map(str, (*key, name)))}: repeated key, first given on "
                    f"line {first_line[name.lower()]}; keep one."
                )
            first_line.setdefault(name.lower(), event.start_mark.line + 1)
            self._document.places[folded((*key, name))] = self._place(event)
            value = self._value(next(self._stream), (*key, name))
            if name == "<<" and isinstance(value, dict):
                merged = value
            else:
                mapping[name] = value
        return merged | mapping

    def _items(self) -> Iterator[Any]:
        while not isinstance(event := next(self._stream), events.CollectionEndEvent):
            yield event

    def _count(self, event: Any, values: int, depth: int) -> None:
        self._values += values
        self._deepest = max(self._deepest, depth)
        if depth > MAX_DEPTH:
            raise self._error(event, f"nested deeper than the limit of {MAX_DEPTH} levels; flatten it")
        if self._values > MAX_VALUES:
            raise self._error(
                event, f"over the limit of {MAX_VALUES:,} values, aliases included; put long series in a file"
            )

    def _place(self, event: Any) -> str:
        return f"{self._origin}, line {event.start_mark.line + 1}"

    def _error(self, event: Any, message: str) -> InputError:
        return InputError(f"{self._place(event)}: {message}.")
