"""The time zone of a table whose times carry no offsets."""

import re
from collections.abc import Iterator
from contextlib import suppress
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from typing import NamedTuple
from zoneinfo import ZoneInfo, available_timezones

import numpy as np

from dtu_pyomo.core.arrays import Array
from dtu_pyomo.core.dates import DAY_S, LONDON, moment, parse_zone
from dtu_pyomo.core.errors import InputError, quoted
from dtu_pyomo.tables.hints import Hints
from dtu_pyomo.tables.publishers import on_british_time
from dtu_pyomo.tables.table import Table
from dtu_pyomo.tables.times.wall_clock import shows_clock_change

_USUAL_ZONES = (
    "Europe/London", "Europe/Brussels", "Europe/Athens", "America/New_York", "America/Chicago", "America/Denver",
    "America/Los_Angeles", "Australia/Sydney", "Pacific/Auckland",
)  # fmt: skip
_ZONE_LINE = re.compile(r"(?:time ?zone|(?:all )?(?:times|timestamps)(?: are)?(?: in)?)[:= ]+(\S+?)\.?", re.IGNORECASE)


class Zone(NamedTuple):
    clock: tzinfo | None
    """None for times that are taken as written."""
    how: str
    warning: str | None = None
    assumed: bool = False


def zone_of(table: Table, wall: Array, hints: Hints, title: str) -> Zone:
    if known := stated_zone(table, hints, title):
        return known
    local = hints.grid.zone if hints.grid else LONDON
    if shows_clock_change(wall, local):
        return Zone(local, f"{local} time, as its clock change shows")
    if hints.own_records:
        return Zone(local, f"{local} time, the plan's", assumed=True) if hints.grid else Zone(None, "times as written")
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


def stated_zone(table: Table, hints: Hints, title: str) -> Zone | None:
    """`title` is the time columns' names. One that says UTC means it, whatever `timezone` is set to."""
    named = _named_in(title)
    if hints.timezone:
        chosen, option = _as_set(hints), hints.option("timezone")
        if named is None or _alike(named, chosen):
            return Zone(chosen, f"{hints.timezone} time, as set")
        if named is UTC and "utc" in title.lower():
            warning = f"{quoted(title)} is read in UTC, as it says, not in {chosen}; if it is wrong, rename the column."
            return Zone(UTC, "UTC time, as its header shows", None if hints.site_timezone else warning)
        return Zone(
            chosen, f"{hints.timezone} time, as set", f"its header shows {named} time, but {option} is {chosen}."
        )
    if re.fullmatch(r"-?[0-4]?\d{1,4}", offset_s := table.stated("utc_offset_seconds")):
        zone = timezone(timedelta(seconds=int(offset_s)))
        return Zone(zone, f"{zone} time, as its preamble shows")
    if named:
        return Zone(named, f"{named} time, as its header shows")
    if beside := _stated_beside(table):
        return Zone(beside, f"{beside} time, as the file says")
    if publisher := on_british_time(table):
        return Zone(LONDON, f"{LONDON} time, which {publisher}'s layout keeps")
    if other := re.search(
        r"\b([EW]ES?T|(AE|[ECMP])[SD]T|IST|JST|MSK|(Europe|America|Asia|Africa|Australia)/\w+)\b", title
    ):
        raise InputError(
            f"{table.path}: its header names the zone {other[0]}; set {hints.option('timezone')} to that zone, "
            "as in Europe/Athens or UTC+2."
        )
    return None


def abbreviated_offset_s(table: Table, row: int, cell: str, hints: Hints) -> float:
    """For an abbreviation such as CST, which only the user's zone can settle. NaN if that zone has another."""
    word = re.findall(r"[A-Za-z]+", cell)[-1].upper()
    zone = _as_set(hints) if hints.timezone else hints.grid.zone if hints.grid else UTC
    for season in _seasons(zone):
        if season.tzname() == word:
            return (season.utcoffset() or timedelta()).total_seconds()
    if not hints.timezone:
        raise table.error(
            row, f"{word} does not show one zone; set {hints.option('timezone')} to it, as in America/Chicago or UTC+8"
        )
    return np.nan


def _seasons(zone: tzinfo) -> list[datetime]:
    return [datetime(2025, month, 1, tzinfo=zone) for month in (1, 7)]


def _alike(first: tzinfo, second: tzinfo) -> bool:
    return _seasons(first) == _seasons(second)


def _stated_beside(table: Table) -> tzinfo | None:
    """The one zone in a column of zones, or that a line above the table gives as the times' own."""
    column = table.find("time_?zone|tz")
    texts = [" ".join(row).strip() for row in table.notes] if column is None else []
    names = {found[1] for text in texts if (found := _ZONE_LINE.fullmatch(text))}
    names |= set() if column is None else set(table.columns[column])
    if names == {"GMT", "BST"}:
        return LONDON
    with suppress(ValueError):
        (name,) = names
        return parse_zone(name)
    return None


def _named_in(title: str) -> tzinfo | None:
    title = re.sub(r"(?<=[a-z])(?=UTC|Utc|GMT|Gmt|CES?T|BST)|(?<=UTC)(?=[A-Z])", " ", title).lower().replace("_", " ")
    title = re.sub(r"(?<=time|date|hour)(?=utc|gmt)|(?<=stamp)(?=utc|gmt)|(?<=utc|gmt)(?=time|date)", " ", title)
    if re.search(r"\bbst\b|europe/london", title):
        return LONDON
    if re.search(r"\b(ces?t|mes?z)\b", title):
        return ZoneInfo("Europe/Brussels")
    match = re.search(r"\b(utc|gmt)( ?[-+] ?(1[0-4]|0?\d)(:?[0-5]\d)?)?\b", re.sub("[−–]", "-", title))
    return parse_zone(match[0].replace(" ", "")) if match else None
