"""Each member's own reference and capacity, found in parallel and kept for the next run."""

import json
import re
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
from pydantic import ConfigDict, TypeAdapter

from dtu_pyomo.config.schema import Config
from dtu_pyomo.core.errors import DtuError, InputError
from dtu_pyomo.core.notes import Notes
from dtu_pyomo.core.storage import as_json, write_file
from dtu_pyomo.core.workers import Workers
from dtu_pyomo.fitting.history import started
from dtu_pyomo.fleet.alone import COLUMNS, PLAIN_COLUMNS, Solved, solve_member
from dtu_pyomo.scenario.members import MemberRow
from dtu_pyomo.scenario.saved import fingerprint
from dtu_pyomo.scenario.scenario import Scenario, inputs_of, scenario_from, source_of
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


def members_of(fleet: Scenario, rows: list[MemberRow], *, alone: bool, failed: list[DtuError]) -> list[Member]:
    """The members whose rows are sound; the others' faults go to `failed`. `alone` has each make its own bid."""
    removed = _THE_POOLS_OWN if alone else (*_THE_POOLS_OWN, "bid")
    shared = source_of(fleet).with_overrides(dict.fromkeys(removed), "")
    members = []
    for row in rows:
        try:
            scenario = scenario_from(row.applied_to(shared.with_overrides({"name": row.name}, row.place)))
            members.append(_from_its_history(row, scenario))
        except InputError as error:
            failed.append(_placed(row.place, error))
    return members


def _from_its_history(row: MemberRow, scenario: Scenario) -> Member:
    """What is said of its start is given its name, as it will stand among the others'."""
    before, after = inputs_of(scenario), inputs_of(started(scenario))

    def named(old: list[str], new: list[str]) -> list[str]:
        return [line if line in old else f"{row.name}: {line}" for line in new]

    notes = Notes(named(before.notes.files, after.notes.files), named(before.notes.warnings, after.notes.warnings))
    return Member(row.place, after.config, notes)


def solve_members(
    members: list[Member], workers: Workers, cache: Path | None, failed: list[DtuError] | None
) -> list[tuple[Member, Solved]]:
    """Without a `failed` list to add it to, the first failure stops the run."""
    first_of: dict[str, Member] = {}  # of members that are the same, the first stands for all
    for member in members:
        first_of.setdefault(member.kind, member)
    solved = {kind: kept for kind, member in first_of.items() if cache and (kept := _recalled(cache, member))}
    waiting = [member for kind, member in first_of.items() if kind not in solved]
    errors: dict[str, DtuError] = {}

    def done(position: int, result: Solved | DtuError) -> None:
        member = waiting[position]
        if not isinstance(result, DtuError):
            solved[member.kind] = result
            if cache:
                write_file(cache / _file_name(member), as_json(result, indent=None))
        elif failed is None:
            raise _placed(member.place, result)
        else:
            errors[member.kind] = result

    reused = sum(member.kind in solved for member in members)
    label = f"Members ({reused} reused)" if reused else "Members"
    workers.run(solve_member, [member.config for member in waiting], label, done)
    if failed is not None:
        failed += [_placed(member.place, errors[member.kind]) for member in members if member.kind in errors]
    if cache:
        _forget_others(cache, set(map(_file_name, members)))
    return [(member, solved[member.kind]) for member in members if member.kind in solved]


def _placed(place: str, error: DtuError) -> DtuError:
    return type(error)(
        "\n".join(line if line.startswith(place) else f"{place}: {line}" for line in str(error).splitlines())
    )


def _file_name(member: Member) -> str:
    return f"{__version__}-{member.kind}.json"


def _recalled(cache: Path, member: Member) -> Solved | None:
    """A finished member, unless its file is absent or damaged."""
    grid = member.config.horizon.grid
    with suppress(OSError, ValueError, KeyError, RecursionError):
        (solved,) = _SOLVED.validate_python([json.loads((cache / _file_name(member)).read_bytes())])
        columns = solved["columns"]
        whole = {len(columns[name]) for name in COLUMNS + PLAIN_COLUMNS} == {grid.steps}
        if whole and np.isclose(sum(columns["reference_kw"]) * grid.step_h, solved["results"]["reference_kwh"]):
            return solved
    return None


def _forget_others(cache: Path, names: set[str]) -> None:
    for path in cache.glob("*.json"):
        if path.name not in names and re.fullmatch(r"[\w.]+-[0-9a-f]{64}\.json", path.name):
            with suppress(OSError):
                path.unlink()
