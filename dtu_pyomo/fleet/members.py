"""Each member's own reference and capacity, found in parallel and kept for the next run."""

import json
import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path

import numpy as np
import pandas as pd
from pydantic import ConfigDict, TypeAdapter

from dtu_pyomo.config.schema import Config
from dtu_pyomo.core.errors import DtuError, InputError
from dtu_pyomo.core.notes import Notes
from dtu_pyomo.core.storage import as_json, write_file
from dtu_pyomo.core.workers import Workers
from dtu_pyomo.fitting.history import started
from dtu_pyomo.fleet.alone import Scope, Solved, solve_member
from dtu_pyomo.fleet.pool import MOST_UNSPLIT
from dtu_pyomo.scenario.members import MemberRow
from dtu_pyomo.scenario.saved import fingerprint
from dtu_pyomo.scenario.scenario import Scenario, inputs_of, scenario_from, source_of
from dtu_pyomo.scenario.sources import Source
from dtu_pyomo.tables.table import Table
from dtu_pyomo.version import __version__

_THE_POOLS_OWN = ("members", "instructions", "market.baseline_kw")
_SOLVED = TypeAdapter(list[Solved], config=ConfigDict(allow_inf_nan=False))


@dataclass(frozen=True)
class Member:
    place: str
    """The file, the line and the member, for messages."""
    config: Config
    notes: Notes

    @cached_property
    def kind(self) -> str:
        return kind_of(self.config)


def kind_of(config: Config) -> str:
    """The same for members that differ only in name."""
    return fingerprint(config, ["name"])


def members_of(
    fleet: Scenario,
    rows: list[MemberRow],
    *,
    alone: bool,
    failed: list[DtuError],
    logs: Mapping[str, Table] | None = None,
) -> list[Member]:
    """The members whose rows are sound; the others' faults go to `failed`.

    `alone` has each make its own bid. With `logs`, each starts from its own, in place of any `history`.
    """
    shared, members = shared_source(fleet, alone=alone), []
    for row in rows:
        try:
            source = member_source(shared, row)
            if logs is None:
                members.append(started_member(row, scenario_from(source)))
            elif row.name in logs:
                members.append(started_member(row, scenario_from(_for_our_own_log(source)), logs[row.name]))
            else:
                raise InputError("the log has no row for it; check its readings.")
        except InputError as error:
            failed.append(_placed(row.place, error))
    return members


def shared_source(fleet: Scenario, *, alone: bool = False) -> Source:
    """The fleet's config as written, without what belongs to the pool."""
    return source_of(fleet).with_overrides(dict.fromkeys(_THE_POOLS_OWN if alone else (*_THE_POOLS_OWN, "bid")), "")


def member_source(shared: Source, row: MemberRow) -> Source:
    return row.applied_to(shared.with_overrides({"name": row.name}, row.place))


def _for_our_own_log(source: Source) -> Source:
    """A log that is handed over has the usual columns and units, whatever the building was fitted to."""
    source = source.with_building_file()
    fitted = source.data.get("building", {}).get("log") or {}
    changes = {"history": None, "building.log": {"max_age_min": fitted.get("max_age_min")}}
    return replace(source.with_overrides(changes, ""), places=source.places)


def started_member(row: MemberRow, scenario: Scenario, log: pd.DataFrame | Table | None = None) -> Member:
    """What is said of its start is given its name, as it will stand among the others'."""
    before, after = inputs_of(scenario), inputs_of(started(scenario, log))

    def named(old: list[str], new: list[str]) -> list[str]:
        return [line if line in old else f"{row.name}: {line}" for line in new]

    notes = Notes(named(before.notes.files, after.notes.files), named(before.notes.warnings, after.notes.warnings))
    return Member(row.place, after.config, notes)


def solve_members(
    members: list[Member], workers: Workers, cache: Path | None, failed: list[DtuError] | None, scope: Scope = Scope.ALL
) -> list[tuple[Member, Solved]]:
    """Without a `failed` list to add it to, the first failure stops the run."""
    first_of: dict[str, Member] = {}  # of members that are the same, the first stands for all
    for member in members:
        first_of.setdefault(member.kind, member)
    solved = {kind: kept for kind, member in first_of.items() if cache and (kept := _recalled(cache, member, scope))}
    waiting = [member for kind, member in first_of.items() if kind not in solved]
    errors: dict[str, DtuError] = {}

    def done(position: int, result: Solved | DtuError) -> None:
        member = waiting[position]
        if not isinstance(result, DtuError):
            solved[member.kind] = result
            if cache:
                write_file(cache / _file_name(member, scope), as_json(result, indent=None))
        elif failed is None:
            raise _placed(member.place, result)
        else:
            errors[member.kind] = result

    reused = sum(member.kind in solved for member in members)
    label = f"Members ({reused} reused)" if reused else "Members"
    work = partial(solve_member, scope=scope, among_many=len(first_of) > MOST_UNSPLIT)
    workers.run(work, [member.config for member in waiting], label, done)
    if failed is not None:
        failed += [_placed(member.place, errors[member.kind]) for member in members if member.kind in errors]
    if cache:
        _forget_others(cache, {_file_name(member, scope) for member in members})
    return [(member, solved[member.kind]) for member in members if member.kind in solved]


def _placed(place: str, error: DtuError) -> DtuError:
    return type(error)(
        "\n".join(line if line.startswith(place) else f"{place}: {line}" for line in str(error).splitlines())
    )


def _file_name(member: Member, scope: Scope) -> str:
    return f"{__version__}.{scope}-{member.kind}.json"


def _recalled(cache: Path, member: Member, scope: Scope) -> Solved | None:
    """A finished member, unless its file is absent or damaged."""
    grid = member.config.horizon.grid
    with suppress(OSError, ValueError, KeyError, RecursionError):
        (solved,) = _SOLVED.validate_python([json.loads((cache / _file_name(member, scope)).read_bytes())])
        columns = solved["columns"]
        whole = {len(columns[f"{name}_{unit}"]) for name in scope.schedules for unit in ("kw", "c")} == {grid.steps}
        if whole and np.isclose(sum(columns["reference_kw"]) * grid.step_h, solved["results"]["reference_kwh"]):
            return solved
    return None


def _forget_others(cache: Path, names: set[str]) -> None:
    for path in cache.glob("*.json"):
        if path.name not in names and re.fullmatch(r"[\w.]+-[0-9a-f]{64}\.json", path.name):
            with suppress(OSError):
                path.unlink()
