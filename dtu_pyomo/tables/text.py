"""Bytes from disk within a size limit, and text from bytes in any usual encoding."""

import codecs
import re
import time
from collections.abc import Callable
from functools import lru_cache, wraps
from pathlib import Path
from typing import TypeVar

from dtu_pyomo.core.errors import InputError, quoted

T = TypeVar("T")

_CLOCK_TICK_S = 2
_HASHED_BYTES = 10_000_000

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # before UTF-16, whose mark starts the same way
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NOT_WESTERN = re.compile(r"[^\x00-\x7f\xa0]{4}|[ÂÃ][\xa1-\xbf]")  # another script, or UTF-8 mixed in
_GARBLED = re.compile(
    r"""[£¥³¹¼½¾±¶](?:[à-ÿ]|(?<=[a-z].)[a-z]|[a-z]+[à-ÿ])  # a symbol used as a letter
      | [a-zà-ÿ][À-ÖØ-ÞŒŠŸŽ]\b | [a-z][¿¯ˆ˜] | [a-z][¹¥]\b
      | [ðþýÐÞÝŸ]                                           # Icelandic, but more often Turkish or Czech
      | [aeo]ò\b | (?i:[b-df-hj-np-tv-z])ì[a-z] | \b[èÈ][a-z] | [a-z][cksz]ê\b | œ[cćæl]\w | ø[áí] | ñs
    """,
    re.VERBOSE,
)


def cached_until_changed(read: Callable[..., T]) -> Callable[..., T]:
    """Read a file again only if its bytes have changed: a fleet's members name the same few, over and over."""

    @lru_cache(maxsize=8)
    def cached(path: Path, _version: object, *arguments: object) -> T:
        return read(path, *arguments)

    @wraps(read)
    def reader(path: Path, *arguments: object) -> T:
        try:
            status = path.stat()
            # Within a clock tick of a write, another write could leave the same stamps.
            fresh = time.time() - status.st_mtime < _CLOCK_TICK_S and status.st_size < _HASHED_BYTES and path.is_file()
            version = (
                path.absolute(),
                status.st_mtime_ns,
                status.st_ctime_ns,
                status.st_size,
                fresh and hash(path.read_bytes()),
            )
        except (OSError, ValueError):
            return read(path, *arguments)  # which words the fault
        return cached(path, version, *arguments)

    return reader


def read_bytes(path: Path, max_bytes: int) -> bytes:
    try:
        if not path.is_file():
            raise InputError(f"{path}: {'not a file' if path.exists() else 'no such file'}; check the path.")
        if path.stat().st_size > max_bytes:
            raise InputError(f"{path}: larger than the limit of {max_bytes / 1e6:g} MB; use a shorter file.")
        return path.read_bytes()
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot be read ({error}); check the path and its permissions.") from error


def decode(raw: bytes, path: Path) -> tuple[str, str]:
    """The text, with every line end as a newline, and the name of its encoding."""
    encoding = _encoding(raw)
    try:
        text = raw.decode(encoding).lstrip("\ufeff").rstrip("\x1a\x00")
    except UnicodeDecodeError:
        text = "\x00"
    if "\x00" in text:
        raise InputError(f"{path}: not text in any known encoding; save it as UTF-8 text (a table as CSV or xlsx).")
    if encoding == "cp1252":
        _check_code_page(text, path)
    return re.sub(r"\r+\n?", "\n", text) if "\r" in text else text, encoding


def _encoding(raw: bytes) -> str:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    head = raw[:400]
    if head.count(0) > len(head) // 4:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        raw.decode("utf-8")
    except UnicodeDecodeError:
        return "cp1252"
    return "utf-8"


def code_page_warning(text: str) -> str | None:
    """Central European or Turkish text also decodes as Windows-1252, into words that no Western language has."""
    if not (found := _GARBLED.search(text)):
        return None
    word = re.split(r"[\s,;|]", text[max(found.start() - 30, 0) : found.start()])[-1]
    word += re.split(r"[\s,;|]", text[found.start() : found.start() + 30])[0]
    line = text.count("\n", 0, found.start()) + 1
    return f"line {line} has {quoted(word)} in Windows-1252, so it may be in another code page; save it as UTF-8."


def _check_code_page(text: str, path: Path) -> None:
    """A code page cannot be told from a few bytes. Western text has its accents one or two at a time."""
    if foreign := _NOT_WESTERN.search(text):
        line = text.count("\n", 0, foreign.start()) + 1
        raise InputError(
            f"{path}, line {line}: neither UTF-8 nor Windows-1252, so its encoding is unknown; save it as UTF-8."
        )
