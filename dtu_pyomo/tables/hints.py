"""How to read a file's times, where it does not show."""

from dataclasses import dataclass
from typing import cast

from dtu_pyomo.core.dates import DateOrder
from dtu_pyomo.core.errors import InputError, quoted
from dtu_pyomo.core.grid import Grid


@dataclass(frozen=True)
class Hints:
    """What the user has said about a file's times, and what may be assumed where they have not."""

    timezone: str | None = None
    date_order: DateOrder | None = None
    grid: Grid | None = None
    own_records: bool = False
    """A meter file, call or log is the site's own, so it keeps the plan's clock unless it shows another."""
    flags: bool = False
    """Whether the user sets these on the command line, for the wording of remedies."""

    @classmethod
    def for_own_records(cls, grid: Grid | None, timezone: str | None, date_order: str | None) -> "Hints":
        """For a file named on the command line."""
        if date_order is not None and date_order.lower() not in ("dmy", "mdy"):
            raise InputError(f"--date-order: {quoted(date_order)} is unknown; choose dmy or mdy.")
        return cls(
            timezone, cast(DateOrder | None, date_order and date_order.lower()), grid, own_records=True, flags=True
        )

    def option(self, name: str) -> str:
        return f"--{name.replace('_', '-')}" if self.flags else f"`{name}`"
