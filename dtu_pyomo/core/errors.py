"""The three ways in which a run can fail."""

from collections.abc import Sequence
from difflib import get_close_matches


class DtuError(Exception):
    """A failure with a message for the user, and the exit status that the command gives for it."""

    exit_status: int


class InputError(DtuError):
    """A config, file or argument is wrong. The message has one fault a line."""

    exit_status = 2


class InfeasibleError(DtuError):
    """No schedule does what was asked. The message says what could be done instead."""

    exit_status = 3


class SolverError(DtuError):
    """A solver gave no answer, or one that failed its check."""

    exit_status = 4


def closest(word: str, choices: Sequence[str], cutoff: float = 0.6) -> str | None:
    """The choice that a misspelt word most likely meant."""
    return next(iter(get_close_matches(word.lower()[:100], choices, n=1, cutoff=cutoff)), None)


def quoted(value: object) -> str:
    """A user's value, made short and printable for a message."""
    text = repr(value)
    return text if len(text) <= 60 else f"{text[:56]}...{text[-1]}"


def listed(values: Sequence[object]) -> str:
    """The first few of a user's values, for a message."""
    more = f" and {len(values) - 12} more" if len(values) > 12 else ""
    return ", ".join(map(quoted, values[:12])) + more
