"""What outside systems report, in plain terms."""

from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime, tzinfo
from typing import NamedTuple

from dtu_pyomo.core.dates import moment
from dtu_pyomo.core.errors import InputError

MISSHAPEN = (ArithmeticError, AttributeError, LookupError, RecursionError, TypeError, ValueError)
"""What taking a reply apart raises, if it has another shape than expected."""


class Event(NamedTuple):
    """A call as its source gives it. Times are seconds since 1970."""

    start_s: float
    end_s: float
    power_kw: float | None = None
    price: float | None = None


class PartlyRead(InputError):
    """Some of a source's calls could not be read. `events` has the others."""

    def __init__(self, message: str, events: list[Event]) -> None:
        super().__init__(message)
        self.events = events


def in_utc(instant_s: float) -> str:
    """ISO 8601, with no `+` that an address would have to escape."""
    return f"{moment(instant_s, UTC):%Y-%m-%dT%H:%M:%SZ}"


def instant_of(text: str, zone: tzinfo = UTC) -> float:
    """From ISO 8601. The zone is for a time that has no offset."""
    time = datetime.fromisoformat(text)
    return (time if time.tzinfo else time.replace(tzinfo=zone)).timestamp()


@contextmanager
def expecting(source: str, what: str) -> Iterator[None]:
    """Around code that takes a reply apart, so that a reply of another shape is the source's fault."""
    try:
        yield
    except MISSHAPEN:
        raise InputError(
            f"{source}: its reply is not {what}; check the address, and that the server is well."
        ) from None
