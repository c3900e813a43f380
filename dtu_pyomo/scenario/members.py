"""A fleet's table of members: a name, and config keys to override, in each row."""

import math
import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any
from unicodedata import normalize

import numpy as np

from dtu_pyomo.config.buildings import OneNode, RcNetwork
from dtu_pyomo.config.schema import Limits, Regularisation, Weather
from dtu_pyomo.config.site import History, PlantInput, SiteLoads, Thermostat
from dtu_pyomo.core.errors import InputError, closest, listed, quoted
from dtu_pyomo.core.notes import Notes
from dtu_pyomo.core.units import parse_unit, unit_in
from dtu_pyomo.scenario.sources import Source
from dtu_pyomo.scenario.yaml_text import parse_value
from dtu_pyomo.tables.header import is_comment, is_total
from dtu_pyomo.tables.names import plain
from dtu_pyomo.tables.numbers import is_number, parse_number
from dtu_pyomo.tables.table import Table, normalised, read_table_of_text

MAX_MEMBERS = 20_000

NOT_FITTED = "not_fitted"
FIT_COLUMNS = ("power_error", "heat_loss_kw_per_k", "stored_kwh_per_k", "warnings", NOT_FITTED)
"""What `fit --by` reports in the table, beside each member's building file."""

_OWN_KEYS = {
    "building": {"file", *OneNode.model_fields, *RcNetwork.model_fields},
    "history": {about.alias or name for name, about in History.model_fields.items()},
    "thermostat": Thermostat.model_fields,
    "plant": PlantInput.model_fields,
    "site": SiteLoads.model_fields,
    "limits": Limits.model_fields,
    "weather": Weather.model_fields,
    "regularisation": Regularisation.model_fields,
    "market": {"electricity_price", "export_price", "peak_price", "peak_so_far_kw", "min_profit"},
}
_SHARED = (
    "members share the horizon, the bid and the market, all but market.electricity_price and the rest of a tariff."
)
_KEYS = sorted(f"{section}.{key}" for section, keys in _OWN_KEYS.items() for key in keys)
_NEVER_GUESSED = ("history.", "building.log", "building.accuracy", "building.warnings")  # too like a remark's header
_BY_LAST_PART = {key.partition(".")[2]: key for key in _KEYS if not key.startswith(_NEVER_GUESSED)}


@dataclass(frozen=True)
class MemberRow:
    name: str
    place: str
    """The file, the line and the member, for messages."""
    folder: Path
    cells: dict[str, Any]
    fault: str | None = None

    def applied_to(self, source: Source) -> Source:
        if self.fault:
            raise InputError(f"{self.place}: {self.fault}.")
        overrides = {key: parse_value(v, self.place) if isinstance(v, str) else v for key, v in self.cells.items()}
        return source.with_overrides(overrides, self.place, self.folder)


def read_members(path: Path, notes: Notes) -> list[MemberRow]:
    table = _without_fit_reports(_without_remarks(read_table_of_text(path, "name"), notes), notes)
    if len(table.lines) > MAX_MEMBERS:
        raise InputError(f"{path}: over the limit of {MAX_MEMBERS:,} members; split the fleet.")
    named = table.named("name", "the header")
    keys = _keys(table, named)
    columns = {key: _values(table, column) for column, key in keys.items()}
    table.note(notes, f"{len(table.lines):,} members")
    if unused := [name for i, name in enumerate(table.names) if i != named and i not in keys and table.sample(i)]:
        notes.warn(path, f"ignored, as they are not dotted config keys: the columns {listed(unused)}.")
    first_line: dict[str, int] = {}
    members = []
    for row, (typed, line) in enumerate(zip(table.columns[named], table.lines, strict=True)):
        name, fault = normalize("NFC", typed).replace("\xa0", " "), None  # what looks alike is alike
        if row in table.overlong:
            fault = table.no_number(named, row)
        elif not plain(name):
            fault = "the name has no letter or digit; give one"
        elif is_total(name) and row == len(table.lines) - 1:
            fault = "this looks like a row of totals; remove it, or if it is a member, move it up"
        elif first_line.setdefault(name, line) != line:
            fault = f"the name is already on line {first_line[name]}; give each member its own"
        cells = {key: values[row] for key, values in columns.items() if values[row] != ""}
        members.append(MemberRow(name, f"{path}, line {line} (member {quoted(name)})", path.parent, cells, fault))
    return members


def _without_remarks(table: Table, notes: Notes) -> Table:
    """A line that starts with `# ` is a member like any other, unless it stops short of the header's cells."""
    written = dict(table.raw.rows)
    remarks = [line for line in table.lines if is_comment(written[line]) and len(written[line]) < len(table.names)]
    if not remarks:
        return table
    notes.warn(table.path, f"taken as remarks, not members: lines {listed(remarks)}; give a member all its cells.")
    rows = np.flatnonzero(~np.isin(table.lines, remarks)).tolist()
    if not rows:
        raise InputError(f"{table.path}: has remarks but no members; add a row for each.")
    return table.only(rows)


def _without_fit_reports(table: Table, notes: Notes) -> Table:
    """In a table that `fit --by` wrote, a member that it could not fit is left out, until it is given a building."""
    if NOT_FITTED not in table.names:
        return table
    named, columns = table.named("name", "the header"), list(table.columns)
    names = columns[named] = [name.removeprefix("'") for name in columns[named]]  # it kept them from being formulas
    cells = dict(zip(table.names, columns, strict=True))
    files = cells.get("building.file", [""] * len(names))
    kept = [row for row, reason in enumerate(cells[NOT_FITTED]) if files[row] or not reason]
    if not kept:
        raise InputError(f"{table.path}: no member is fitted; mend what {NOT_FITTED} says, and fit again.")
    if left_out := [names[row] for row in sorted(set(range(len(names))) - set(kept))]:
        notes.warn(table.path, f"left out, as they could not be fitted: {listed(left_out)}.")
    config_columns = [i for i, name in enumerate(table.names) if name not in FIT_COLUMNS]
    return replace(table, columns=columns).only(kept).with_columns(config_columns)


def _key_and_unit(header: str) -> tuple[str, str]:
    """A row of units is joined to the header, in brackets."""
    key, _, unit = normalised([header])[0].removesuffix(")").partition(" (")
    if "." not in key:
        key, unit = header, ""
    return re.sub(r"\s+", "_", key.lower()), unit


def _is_unit_of(key: str, unit: str) -> bool:
    last = key.rpartition(".")[2]
    spelt = plain(unit.replace("/", " per "))
    if parse_unit(unit) and parse_unit(unit) == parse_unit(unit_in(last) or ""):
        return True
    return last.endswith(f"_{spelt}") or (last == "cop" and unit == "1")


def _keys(table: Table, named: int) -> dict[int, str]:
    keys: dict[int, str] = {}
    for column, name in enumerate(table.names):
        key, unit = _key_and_unit(name)
        if key == "history":
            keys[column] = key
            continue
        undotted = closest(key, list(_BY_LAST_PART), cutoff=0.8)
        meant = _BY_LAST_PART[undotted] if undotted else closest(key, _KEYS, cutoff=0.8)
        if column == named or not ("." in key.strip(".") or meant):
            continue  # an address, a remark
        if ".".join(key.split(".")[:2]) not in _KEYS:
            shared = not meant or key.startswith(("horizon", "bid", "market", "solver", "instructions"))
            hint = _SHARED if shared else f"did you mean {meant}?"
            raise InputError(f"{table.path}: the column {quoted(name)} is not a key of one member; {hint}")
        if unit and not _is_unit_of(key, unit):
            raise InputError(
                f"{table.path}: {key} is headed {quoted(unit)}; give it in the config's unit, with none under it."
            )
        if key in keys.values():
            raise InputError(f"{table.path}: the column {quoted(name)} stands twice; keep one.")
        keys[column] = key
    return keys


def _values(table: Table, column: int) -> list[Any]:
    typed = table.columns[column]
    cells = normalised(list(typed))
    if not any(map(is_number, cells)):
        return list(typed)
    mark = table.decimal_mark(column)
    numbers = [parse_number(cell, mark) for cell in cells]
    return [cell if math.isnan(number) else number for cell, number in zip(typed, numbers, strict=True)]
