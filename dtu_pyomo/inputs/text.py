"""Bytes from disk within a size limit, and text from bytes in any usual encoding."""

import codecs
import re
from pathlib import Path

from dtu_pyomo.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # before UTF-16, whose mark starts the same way
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_WESTERN = re.compile(r"[\x00-\x7f\xa0£€°²³µ·–—‘’“”…©®«»À-ÿŒœŠšŽž]*")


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
        return _code_page(raw)
    return "utf-8"


def _code_page(raw: bytes) -> str:
    # Statistical detection goes astray on a file of digits with one degree sign, so it comes second.
    western = raw.decode("cp1252", errors="replace")
    if _WESTERN.fullmatch(western) and not re.search(r"[À-ÿ]{4}", western):
        return "cp1252"
    from charset_normalizer import from_bytes

    guess = from_bytes(raw).best()
    return guess.encoding if guess else "latin-1"
