"""The time zone of a table whose times carry no offsets."""

import re
from collections.abc import Iterator
from datetime import timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo, available_timezones

import numpy as np

from dtu_pyomo.core.arrays import Array
from dtu_pyomo.core.dates import DAY_S, moment, parse_zone
from dtu_pyomo.core.errors import InputError
from dtu_pyomo.tables.hints import Hints
from dtu_pyomo.tables.table import Table, plain
from dtu_pyomo.tables.wall_clock import shows_clock_change

LONDON = ZoneInfo("Europe/London")

_USUAL_ZONES = (
    "Europe/London", "Europe/Brussels", "Europe/Athens", "America/New_York", "America/Chicago", "America/Denver",
    "America/Los_Angeles", "Australia/Sydney", "Pacific/Auckland",
)  # fmt: skip


def zone_of(table: Table, wall: Array, hints: Hints, title: str) -> tuple[tzinfo | None, str]:
    """The zone, and how it is known. `title` is the time columns' names."""
    if known := stated_zone(table, hints, title):
        return known
    local = hints.grid.zone if hints.grid else LONDON
    if shows_clock_change(wall, local):
        return local, f"{local} time, as its clock change shows"
    if hints.own_records:
        return (local, f"{local} time, the plan's") if hints.grid else (None, "times as written")
    raise InputError(
        f"{table.path}: its times show no zone; set {hints.option('timezone')} to {local} for local clock time, "
        "to UTC, or to a fixed offset such as UTC+1."
    )


def zone_with_offsets(instants_s: Array, offset_s: Array, hints: Hints) -> tzinfo | None:
    """The clock of times that carry offsets: the one set, or their one offset, or a zone that changes as they do."""
    if hints.timezone:
        return _as_set(hints)
    known = np.flatnonzero(~np.isnan(instants_s) & (np.abs(offset_s) < DAY_S))
    if not known.size:
        return None
    changes = np.flatnonzero(np.diff(offset_s[known]))[:8]
    if not changes.size:
        return timezone(timedelta(seconds=offset_s[known[0]]))
    shown = [(instants_s[row], timedelta(seconds=offset_s[row])) for row in known[np.r_[0, changes, changes + 1, -1]]]

    def candidates() -> Iterator[str]:
        yield from _USUAL_ZONES
        yield from sorted(available_timezones())

    zones = map(ZoneInfo, candidates())
    return next((zone for zone in zones if all(moment(at, zone).utcoffset() == by for at, by in shown)), None)


def _as_set(hints: Hints) -> tzinfo:
    try:
        return parse_zone(hints.timezone or "")
    except ValueError as error:
        raise InputError(f"{hints.option('timezone')}: {error}.") from error


def stated_zone(table: Table, hints: Hints, title: str) -> tuple[tzinfo, str] | None:
    if hints.timezone:
        return _as_set(hints), f"{hints.timezone} time, as set"
    if re.fullmatch(r"-?[0-4]?\d{1,4}", offset_s := table.stated("utc_offset_seconds")):
        zone = timezone(timedelta(seconds=int(offset_s)))
        return zone, f"{zone} time, as its preamble shows"
    if plain(title) == "period_from_period_to" and table.find("agile_.*"):
        return LONDON, f"{LONDON} time, which Octopus's layout keeps"
    if named := _named_in(title.lower().replace("_", " ")):
        return named, f"{named} time, as its header shows"
    if other := re.search(
        r"\b([EW]ES?T|(AE|[ECMP])[SD]T|IST|JST|MSK|(Europe|America|Asia|Africa|Australia)/\w+)\b", title
    ):
        raise InputError(
            f"{table.path}: its header names the zone {other[0]}; set {hints.option('timezone')} to that zone, "
            "as in Europe/Athens or UTC+2."
        )
    return None


def _named_in(title: str) -> tzinfo | None:
    if re.search(r"\bbst\b|europe/london", title):
        return LONDON
    if re.search(r"\bces?t\b", title):
        return ZoneInfo("Europe/Brussels")
    match = re.search(r"\b(utc|gmt)([+-](1[0-4]|0?\d)(:[0-5]\d)?)?\b", title)
    return parse_zone(match[0]) if match else None
