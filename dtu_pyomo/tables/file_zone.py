"""The time zone of a table whose times carry no offsets."""

import re
from datetime import UTC, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo

from dtu_pyomo.core.arrays import Array
from dtu_pyomo.core.dates import parse_zone
from dtu_pyomo.core.errors import InputError
from dtu_pyomo.tables.hints import Hints
from dtu_pyomo.tables.table import Table, plain
from dtu_pyomo.tables.wall_clock import shows_clock_change

LONDON = ZoneInfo("Europe/London")


def zone_of(table: Table, wall: Array, hints: Hints, title: str) -> tuple[tzinfo, str]:
    """The zone, and how it is known. `title` is the time columns' names."""
    if known := stated_zone(table, hints, title):
        return known
    local = hints.grid.zone if hints.grid else LONDON
    if shows_clock_change(wall, local):
        return local, f"{local} time, as its clock change shows"
    if hints.own_records:
        return (local, f"{local} time, the plan's") if hints.grid else (UTC, "times as written")
    raise InputError(
        f"{table.path}: its times show no zone; set {hints.option('timezone')} to {local} for local clock time, "
        "to UTC, or to a fixed offset such as UTC+1."
    )


def stated_zone(table: Table, hints: Hints, title: str) -> tuple[tzinfo, str] | None:
    if hints.timezone:
        try:
            return parse_zone(hints.timezone), f"{hints.timezone} time, as set"
        except ValueError as error:
            raise InputError(f"{hints.option('timezone')}: {error}.") from error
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
