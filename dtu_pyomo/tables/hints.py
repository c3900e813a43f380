"""How to read a file, where it does not show."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal, cast

from dtu_pyomo.core.dates import DateOrder
from dtu_pyomo.core.errors import InputError, quoted
from dtu_pyomo.core.grid import Grid

Stamps = Literal["start", "end"]


@dataclass(frozen=True)
class Hints:
    """What the user has said about a file, and what may be assumed where they have not."""

    timezone: str | None = None
    date_order: DateOrder | None = None
    grid: Grid | None = None
    own_records: bool = False
    """A meter file, call or log is the site's own, so it keeps the plan's clock unless it shows another."""
    flags: bool = False
    """Whether the user sets these on the command line, for the wording of remedies."""
    stamps: Stamps | None = None
    """Which end of its interval a row's only time is."""
    where: Mapping[str, str] | None = None
    """Columns, and the values that a row must have in them."""
    running_total: bool | None = None
    site_timezone: bool = False
    """With a log, `timezone` also says which clock the site keeps, so it may differ from the file's."""
    infer_stamps: bool = True
    """Not for a log that is still growing, or a forecast as it is fetched, whose first and last rows are accidents."""
    usual_order: DateOrder | None = None
    """For a file that is read again each day. A date that falls on the horizon in the other order may be an old one."""
    is_reply: bool = False
    """A server's first and last rows may be accidents too, so they can only raise a doubt."""

    @classmethod
    def for_own_records(
        cls,
        grid: Grid | None,
        timezone: str | None,
        date_order: str | None,
        stamps: str | None = None,
        where: Mapping[str, object] | None = None,
        running_total: bool | None = None,
    ) -> "Hints":
        """For a file named on the command line."""
        if where is not None and not isinstance(where, Mapping):
            raise InputError(f"where: {quoted(where)} does not pair columns with values; write {{column: value}}.")
        return cls(
            timezone,
            cast(DateOrder | None, _chosen("--date-order", date_order, "dmy", "mdy")),
            grid,
            own_records=True,
            flags=True,
            stamps=cast(Stamps | None, _chosen("--stamps", stamps, "start", "end")),
            where={str(column): str(value) for column, value in where.items()} if where else None,
            running_total=running_total,
        )

    def option(self, name: str) -> str:
        return f"--{name.replace('_', '-')}" if self.flags else f"`{name}`"

    def setting(self, name: str, value: str) -> str:
        """An option with its value, as the user would write it."""
        return f"{self.option(name)} {value}" if self.flags else f"`{name}: {value}`"


def _chosen(flag: str, word: str | None, *choices: str) -> str | None:
    if word is not None and word.lower() not in choices:
        raise InputError(f"{flag}: {quoted(word)} is unknown; choose {' or '.join(choices)}.")
    return word and word.lower()
