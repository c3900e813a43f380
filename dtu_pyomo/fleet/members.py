"""Each member's own reference and capacity, found in parallel and kept for the next run."""

import json
import re
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import TypeAdapter
from pyomo.common.gc_manager import PauseGC
from typing_extensions import TypedDict

from dtu_pyomo.config.schema import Config
from dtu_pyomo.core.errors import DtuError, InputError
from dtu_pyomo.core.storage import as_json, write_file
from dtu_pyomo.core.workers import Workers
from dtu_pyomo.driver import plan_on
from dtu_pyomo.problems.asset import asset_for
from dtu_pyomo.problems.solving import solve_reference
from dtu_pyomo.report.records import Summary
from dtu_pyomo.scenario.members import MemberRow
from dtu_pyomo.scenario.saved import fingerprint
from dtu_pyomo.scenario.scenario import Scenario, inputs_of, scenario_from, scenario_of, source_of
from dtu_pyomo.version import __version__

COLUMNS = ("reference_kw", "alternative_kw", "reference_c", "alternative_c")


class Solved(TypedDict):
    summary: Summary
    warnings: list[str]
    """Those that still matter once it is in a pool."""
    columns: dict[str, list[float]]


@dataclass(frozen=True)
class Member:
    place: str
    scenario: Scenario

    @property
    def config(self) -> Config:
        return inputs_of(self.scenario).config


def members_of(fleet: Scenario, rows: list[MemberRow], *, alone: bool, failed: list[DtuError]) -> list[Member]:
    """The members whose rows are sound; the others' faults go to `failed`. `alone` has each make its own bid."""
    shared = source_of(fleet).with_overrides(
        {"members": None, "instructions": None} | ({} if alone else {"bid": None}), ""
    )
    members = []
    for row in rows:
        try:
            members.append(
                Member(row.place, scenario_from(row.applied_to(shared.with_overrides({"name": row.name}, row.place))))
            )
        except InputError as error:
            failed.append(_placed(row.place, error))
    return members


def solve_members(
    members: list[Member], workers: Workers, cache: Path | None, failed: list[DtuError] | None
) -> list[tuple[Member, Solved]]:
    """Without a `failed` list to add it to, the first failure stops the run."""
    keys = [f"{__version__}-{fingerprint(member.config, ['name'])}.json" for member in members]
    solved = {key: kept for key in set(keys) if cache and (kept := _recalled(cache / key))}
    waiting: dict[str, Member] = {}  # of members that are the same, the first stands for all
    for key, member in zip(keys, members, strict=True):
        if key not in solved:
            waiting.setdefault(key, member)
    order = list(waiting)
    errors: dict[str, DtuError] = {}

    def done(position: int, result: Solved | DtuError) -> None:
        key = order[position]
        if not isinstance(result, DtuError):
            solved[key] = result
            if cache:
                write_file(cache / key, as_json(result, indent=None))
        elif failed is None:
            raise _placed(waiting[key].place, result)
        else:
            errors[key] = result

    reused = sum(key in solved for key in keys)
    workers.run(
        solve_member,
        [waiting[key].config for key in order],
        f"Members ({reused} reused)" if reused else "Members",
        done,
    )
    if failed is not None:
        failed += [
            _placed(member.place, errors[key]) for key, member in zip(keys, members, strict=True) if key in errors
        ]
    if cache:
        _forget_others(cache, set(keys))
    return [(member, solved[key]) for key, member in zip(keys, members, strict=True) if key in solved]


def solve_member(config: Config) -> Solved | DtuError:
    try:
        with PauseGC():
            asset = asset_for(config)
            plan = plan_on(asset, scenario_of(config), solve_reference(asset))
    except DtuError as error:
        return error
    return {
        "summary": plan.summary,
        "warnings": list(filter(None, [asset.data.band.warning])),
        "columns": {name: plan.schedule[name].tolist() for name in COLUMNS},
    }


def _placed(place: str, error: DtuError) -> DtuError:
    return type(error)(
        "\n".join(line if line.startswith(place) else f"{place}: {line}" for line in str(error).splitlines())
    )


_SOLVED = TypeAdapter(Solved)


def _recalled(path: Path) -> Any:
    """A finished member, unless its file is absent or damaged."""
    with suppress(OSError, ValueError, KeyError, RecursionError):
        solved = _SOLVED.validate_python(json.loads(path.read_bytes()))
        horizon, columns = (solved["summary"]["horizon"], np.array([solved["columns"][name] for name in COLUMNS]))
        whole = columns.shape[1] == round(horizon["duration_min"] / horizon["step_min"]) and np.isfinite(columns).all()
        if whole and np.isclose(
            columns[0].sum() * horizon["step_min"] / 60, solved["summary"]["reference"]["energy_kwh"]
        ):
            return solved
    return None


def _forget_others(cache: Path, keys: set[str]) -> None:
    for path in cache.glob("*.json"):
        if path.name not in keys and re.fullmatch(r"[\w.]+-[0-9a-f]{64}\.json", path.name):
            with suppress(OSError):
                path.unlink()
