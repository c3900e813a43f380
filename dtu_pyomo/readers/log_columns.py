"""Which of a log's series is the indoor temperature, the outdoor temperature, the power and so on."""

import re

from dtu_pyomo.config.site import LogReading
from dtu_pyomo.core.errors import InputError, listed, quoted
from dtu_pyomo.core.notes import Notes
from dtu_pyomo.readers.columns import KEYWORDS
from dtu_pyomo.tables.channels import Channel, find_channel, find_matches, series_names
from dtu_pyomo.tables.hints import Hints
from dtu_pyomo.tables.names import matching
from dtu_pyomo.tables.table import Table

_PLAIN_NAMES = {
    "indoor": ("indoor_c", "indoor", "inside", "temperature_c"),
    "outdoor": ("outdoor_c", "outdoor", "outside"),
    "power": ("power_kw", "power"),
    "heat": ("heat_kw",),
    "solar": ("irradiance_w_per_m2", "irradiance", "solar"),
    "appliances": ("appliances_kw", "appliances"),
    "setpoint": ("setpoint_c",),
}
_MOST_METERS = 20
_QUANTITIES = {"indoor": "temperature", "outdoor": "temperature", "setpoint": "temperature", "solar": "irradiance"}
"""The others are powers."""
_ATTRIBUTES = {"indoor": "current_temperature", "outdoor": "temperature", "setpoint": "temperature"}
"""Those of Home Assistant's climate and weather entities. A climate entity's `temperature` is its set-point."""


def find_channels(
    tables: list[Table], reading: LogReading, hints: Hints, notes: Notes, *, live: bool
) -> dict[str, Channel]:
    """By the keys of `reading`: indoor, outdoor and so on. A plant's further meters are `power 2`, `power 3`."""
    path = tables[0].path
    wanted = {role: name for role in _PLAIN_NAMES if (name := getattr(reading, role))}
    if "indoor" not in wanted:
        wanted = _plainly_named(series_names(tables), wanted)
    if "indoor" not in wanted:
        raise InputError(
            f"{path}: no column is plainly the indoor temperature; head it indoor_c, or set "
            f"{hints.option('indoor')} to one of {listed(series_names(tables))}."
        )
    found = {}
    for role, name in wanted.items():
        parts = _added_up(tables, name) if role in ("power", "heat") else [name]
        if live and role != "indoor" and not all(find_matches(tables, part) for part in parts):
            if role != "setpoint":  # only a fit needs it
                notes.warn(path, f"has no column {quoted(name)}, so it is read without its {role} readings.")
        else:
            keywords = KEYWORDS[_QUANTITIES.get(role, "power")]
            for count, part in enumerate(parts, 1):
                key = role if count == 1 else f"{role} {count}"
                found[key] = find_channel(tables, part, hints.option(role), keywords, _ATTRIBUTES.get(role, ""))
    if len({(each.table.series, each.table.names[each.column]) for each in found.values()}) < len(found):
        raise InputError(f"{path}: one column is named for two things; check {', '.join(map(hints.option, wanted))}.")
    return found


def _added_up(tables: list[Table], name: str) -> list[str]:
    """The meters in `a + b`. A column's own name may hold a plus, so the longest that the file has come first."""
    pieces = re.split(r"(\s*\+\s*)", name, maxsplit=_MOST_METERS)
    for end in range(len(pieces), 0, -2):
        first, rest = "".join(pieces[:end]), "".join(pieces[end + 1 :])
        matches = find_matches(tables, first) if first and rest.count("+") < _MOST_METERS else []
        if any(end == 1 or "+" in match.name for match in matches):
            return [first, *(_added_up(tables, rest) if rest else [])]
    return [name]


def _plainly_named(names: list[str], given: dict[str, str]) -> dict[str, str]:
    found = dict(given)
    for role, spellings in _PLAIN_NAMES.items():
        if role in found or (role in ("power", "heat") and found.keys() & {"power", "heat"}):
            continue
        free = [name for name in names if name not in found.values()]
        for spelling in spellings:
            matches = [free[i] for i in matching(spelling, free)]
            if role == "indoor":
                matches = [name for name in matches if "out" not in name.lower()]
            if len(matches) == 1:
                found[role] = matches[0]
                break
    return found
