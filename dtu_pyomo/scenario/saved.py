"""Resolved configs as plain data, for saving with a plan."""

import hashlib
import json
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from dtu_pyomo.config.schema import Config
from dtu_pyomo.core.errors import InputError
from dtu_pyomo.scenario.scenario import Scenario, inputs_of, scenario_from
from dtu_pyomo.scenario.sources import Source


def as_data(config: Config, members: Sequence[Config]) -> dict[str, Any]:
    """A member is kept as the sections in which it differs from the fleet's config."""
    base = _portable(config)
    return {"config": base, "members": [{k: v for k, v in _portable(m).items() if v != base.get(k)} for m in members]}


def scenario_from_data(data: Mapping[str, Any], path: Path) -> Scenario:
    return _scenario(data.get("config"), {}, path)


def members_from(data: Mapping[str, Any], path: Path) -> tuple[Config, ...]:
    members = data.get("members")
    return tuple(
        inputs_of(_scenario(data.get("config"), member, path)).config
        for member in (members if isinstance(members, list) else [None])
    )


def fingerprint(config: Config, ignoring: Collection[str]) -> str:
    """Equal for two configs that differ only in these keys, dotted to two levels at most."""
    data = config.model_dump(mode="json")
    for key in ignoring:
        section, _, name = key.rpartition(".")
        (data[section] if section else data).pop(name)
    return hashlib.sha256(json.dumps(data).encode()).hexdigest()


def _portable(config: Config) -> dict[str, Any]:
    data = config.model_dump(mode="json", exclude_none=True, exclude={"members", "history"})
    if data["solver"]["ipopt"] != "embedded":
        data["solver"]["ipopt"] = "auto"
    return data


def _scenario(base: Any, changes: Any, path: Path) -> Scenario:
    if not isinstance(base, dict) or not isinstance(changes, dict):
        raise InputError(f"{path}: not as it was saved: its config or members are missing; restore it, or solve again.")
    source = replace(Source.of(base | changes | {"history": None, "run": None}, place=str(path)), replies=None)
    solver = source.data.get("solver")
    if not (isinstance(solver, dict) and solver.get("ipopt") == "embedded"):
        # Opening someone else's plan must never run a program that it names.
        source = source.with_overrides({"solver.ipopt": "auto"}, str(path))
    return scenario_from(source)
