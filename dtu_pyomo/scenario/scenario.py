"""`Scenario`: a config that has passed every check, with its files read."""

import os
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Annotated, Any

from pydantic import TypeAdapter, ValidationError

from dtu_pyomo.config.schema import Config
from dtu_pyomo.config.section import Fault, faults_of
from dtu_pyomo.core.errors import InputError
from dtu_pyomo.core.notes import Notes
from dtu_pyomo.readers.log import Readings
from dtu_pyomo.scenario.history import read_history
from dtu_pyomo.scenario.members import read_members
from dtu_pyomo.scenario.resolve import resolve
from dtu_pyomo.scenario.sources import Source


@dataclass(frozen=True)
class Inputs:
    """A config that stands alone, with its series written out, and how its files were read."""

    config: Config
    notes: Notes
    history: Readings | None = None
    """The log that the plan is still to be started from."""


class Scenario:
    """A building, a horizon and a market: frozen, and checked when it is made.

    Its arguments and attributes are the config's top-level keys: `Scenario(horizon={...}, ...)` and
    `scenario.limits.max_c`. The building may also be a `ThermalModel` of your own.
    """

    _source: Source
    _inputs: Inputs

    def __init__(self, **config: Any) -> None:
        source = Source.of(config)
        _hold(self, source, _check_fleet_or_site(source))

    def replace(self, overrides: Mapping[str, Any]) -> "Scenario":
        """A checked copy with dotted keys set: `{"market.utilisation_payment": 12.5}`. None removes a key."""
        return scenario_from(self._source.with_overrides(overrides, "override"))

    def __getattr__(self, name: str) -> Any:
        if name not in Config.model_fields:
            raise AttributeError(f"a Scenario has no attribute {name!r}")
        return getattr(self._inputs.config, name)

    def __dir__(self) -> list[str]:
        return [*Config.model_fields, "replace"]

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"a Scenario is frozen; use scenario.replace({{{name!r}: ...}})")

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Scenario) and dict(self._inputs.config) == dict(other._inputs.config)

    def __hash__(self) -> int:
        return hash((self.name, self.horizon, self.market.direction))

    def __repr__(self) -> str:
        return f"<Scenario {self.name!r}: {self.horizon.duration_min:g} minutes, {self.market.direction}>"


def load(path: str | os.PathLike[str], overrides: Mapping[str, Any] | None = None) -> Scenario:
    """Read and check a config, with any dotted keys overridden. Every fault is reported at once."""
    return scenario_from(Source.read(Path(path)).with_overrides(overrides or {}, "override"))


def inputs_of(scenario: Scenario) -> Inputs:
    if not isinstance(scenario, Scenario):
        raise InputError(f"Expected a Scenario, not a {type(scenario).__name__}; call load(path) first.")
    return scenario._inputs


def source_of(scenario: Scenario) -> Source:
    return scenario._source


def scenario_from(source: Source) -> Scenario:
    return _hold(object.__new__(Scenario), source, _check_fleet_or_site(source))


def with_inputs(scenario: Scenario, inputs: Inputs) -> Scenario:
    """`replace` on the result still starts from what was written."""
    return _hold(object.__new__(Scenario), source_of(scenario), inputs)


def with_best_effort(scenario: Scenario) -> Scenario:
    """With `limits.best_effort` set, and no file read again."""
    inputs, source = inputs_of(scenario), source_of(scenario)
    limits = inputs.config.limits.model_copy(update={"best_effort": True})
    return _hold(
        object.__new__(Scenario),
        source.with_overrides({"limits.best_effort": True}, "--best-effort"),
        replace(inputs, config=inputs.config.model_copy(update={"limits": limits})),
    )


def _hold(scenario: Scenario, source: Source, inputs: Inputs) -> Scenario:
    object.__setattr__(scenario, "_source", source.with_start(inputs.config.horizon.start))
    object.__setattr__(scenario, "_inputs", inputs)
    return scenario


def scenario_of(config: Config, **changes: Any) -> Scenario:
    """A scenario from a resolved config, which reads no file again."""
    return Scenario(**dict(config) | {"members": None, "history": None} | changes)


def sections_of(source: Source) -> tuple[dict[str, Any], list[Fault]]:
    """The sections that are sound as written, before any file is read, and the faults of the others."""
    try:
        return dict(Config.model_validate(source.data)), []
    except ValidationError as error:
        return _valid_sections(source.data), faults_of(error)


def check(source: Source) -> Inputs:
    source = source.with_building_file()
    sections, faults = sections_of(source)
    if not source.data.get("building") and getattr(sections.get("run"), "fit", None):
        unfitted = "missing, and `run` has not fitted one yet; let it learn, or add this key"
        faults = [Fault(key, unfitted if key == ("building",) else message) for key, message in faults]
    resolution = resolve(sections, replies=source.replies)
    if source.faults or faults or resolution.faults:
        raise source.error(faults + resolution.faults)
    config = Config.model_construct(**resolution.sections)
    if config.history is None or config.members:  # a fleet's is read for each member
        return Inputs(config, resolution.notes)
    try:
        history = read_history(config, Path(config.history.file), resolution.notes.about("history"))
    except InputError as error:
        raise source.error([Fault(("history",), str(error))]) from error
    return Inputs(config, resolution.notes, history)


def _check_fleet_or_site(source: Source) -> Inputs:
    try:
        return check(source)
    except InputError:
        # A fleet's config may leave to the table the keys that every member sets.
        table = source.data.get("members")
        for row in read_members(Path(table), Notes())[:20] if isinstance(table, str) else ():
            with suppress(InputError):
                return check(row.applied_to(source))
        raise


def _valid_sections(data: Mapping[str, Any]) -> dict[str, Any]:
    """The sections that are sound by themselves, so that their remaining faults are found in the same run."""
    sections = {}
    for name, about in Config.model_fields.items():
        with suppress(ValidationError):
            given = data.get(name)
            sections[name] = _adapter(name).validate_python(about.default if given is None else given)
    return sections


@cache
def _adapter(name: str) -> TypeAdapter[Any]:
    about = Config.model_fields[name]
    annotation: Any = Annotated[about.annotation, None, *about.metadata]
    return TypeAdapter(annotation)
