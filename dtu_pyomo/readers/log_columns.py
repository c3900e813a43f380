"""Where in a log each quantity stands: in a column of its own, or in an entity's rows."""

from dataclasses import dataclass

import numpy as np

from dtu_pyomo.config.site import LogReading
from dtu_pyomo.core.arrays import Array
from dtu_pyomo.core.errors import InputError, listed, quoted
from dtu_pyomo.core.notes import Notes
from dtu_pyomo.core.units import unit_in
from dtu_pyomo.tables.hints import Hints
from dtu_pyomo.tables.selection import entity_column
from dtu_pyomo.tables.table import Table, matching

_PLAIN_NAMES = {
    "indoor": ("indoor_c", "indoor", "inside", "temperature_c"),
    "outdoor": ("outdoor_c", "outdoor", "outside"),
    "power": ("power_kw", "power"),
    "heat": ("heat_kw",),
    "solar": ("irradiance_w_per_m2", "irradiance", "solar"),
    "appliances": ("appliances_kw", "appliances"),
}


@dataclass(frozen=True)
class Channel:
    """One logged quantity: its name as the log spells it, and the table of its rows."""

    name: str
    table: Table
    column: int
    rows: Array
    """Its rows in the whole log."""

    def stated_unit(self, *quantities: str) -> str | None:
        return self.table.unit_of(self.column, *quantities) or unit_in(self.name)

    def numbers(self, *, lenient: bool) -> Array:
        values = self.table.numbers(self.column)
        for row in np.flatnonzero(np.isnan(values)).tolist():
            if not (lenient or self.table.is_blank(self.column, row)):
                raise self.table.error(row, self.table.no_number(self.column, row))
        return values


def find_channels(table: Table, reading: LogReading, hints: Hints, notes: Notes, *, live: bool) -> dict[str, Channel]:
    """By the keys of `reading`: indoor, outdoor and so on."""
    entities = entity_column(table)
    names = table.names if entities is None else sorted(set(table.columns[entities]))
    wanted = {role: name for role in _PLAIN_NAMES if (name := getattr(reading, role))}
    if "indoor" not in wanted:
        wanted = _plainly_named(names, wanted)
    if "indoor" not in wanted:
        raise InputError(
            f"{table.path}: no column is plainly the indoor temperature; head it indoor_c, or set "
            f"{hints.option('indoor')} to one of {listed(names)}."
        )
    found = {}
    for role, name in wanted.items():
        matches = matching(name, names)
        if len(matches) == 1:
            found[role] = matches[0]
        elif live and role != "indoor" and not matches:
            notes.warn(table.path, f"has no column {quoted(name)}, so it is read without its {role} readings.")
        else:
            problem = "several columns match" if matches else "no column matches"
            raise InputError(
                f"{table.path}: {problem} {quoted(name)}; set {hints.option(role)} to one of {listed(names)}."
            )
    if len(set(found.values())) < len(found):
        raise InputError(
            f"{table.path}: one column is named for two things; check {', '.join(map(hints.option, found))}."
        )
    if entities is None:
        return {role: Channel(names[i], table, i, np.arange(len(table.lines))) for role, i in found.items()}
    return {role: _entity(table, entities, names[i]) for role, i in found.items()}


def _entity(table: Table, entities: int, name: str) -> Channel:
    rows = [row for row, cell in enumerate(table.columns[entities]) if cell == name]
    return Channel(name, table.only(rows), table.named("state", "the header"), np.array(rows))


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
