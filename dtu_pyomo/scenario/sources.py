"""A config as it was written: overrides, building files, relative paths, and where each key came from."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from dtu_pyomo.config.buildings import describe
from dtu_pyomo.config.repeating import is_clock_time
from dtu_pyomo.config.run import Run
from dtu_pyomo.config.section import Fault, Key, Section, keyword
from dtu_pyomo.core.errors import InputError, quoted
from dtu_pyomo.scenario.replies import Replies
from dtu_pyomo.scenario.yaml_text import MAX_DEPTH, folded, read_yaml
from dtu_pyomo.tables.text import cached_until_changed

MAX_FAULTS_SHOWN = 40

_PATHS = (
    ("members",),
    ("solver", "ipopt"),
    ("market", "baseline_kw", "bl01"),
    ("market", "baseline_kw", "event_days"),
    ("run", "folder"),
)
"""The keys besides `file` that name one."""
_ORIGINS = {"file", "url", "entity"}

FITTED_BUILDING = "building.yaml"
"""In the folder of `run`."""

_read_building = cached_until_changed(read_yaml)


@dataclass(frozen=True, eq=False)
class Source:
    data: dict[str, Any]
    folder: Path = field(default_factory=Path.cwd)
    places: Mapping[Key, str] = field(default_factory=dict)
    faults: tuple[str, ...] = ()
    replies: Replies | None = None
    """None where nothing may be fetched, as for a saved plan."""

    @classmethod
    def read(cls, path: Path) -> "Source":
        document = read_yaml(path)
        folder = path.absolute().parent
        return cls(_plain(document.data, folder), folder, document.places, tuple(document.faults), Replies(folder))

    @classmethod
    def of(cls, data: Mapping[str, Any], place: str = "") -> "Source":
        return cls(_plain(data, Path.cwd()), places={(): place}, replies=Replies(Path.cwd()))

    def with_overrides(self, overrides: Mapping[str, Any], place: str, folder: Path | None = None) -> "Source":
        """Set dotted keys. A building file comes first, so that keys beside it override it."""
        data, places = self.data, dict(self.places)
        for dotted in sorted(overrides, key=lambda name: str(name).lower() != "building.file"):
            key: Key = tuple(part.strip().lower() for part in re.sub(r"\[(\d+)]", r".\1", str(dotted)).split("."))
            if len(key) > MAX_DEPTH or not all(key):
                raise InputError(f"{place}: {quoted(dotted)} is not a config key; write one like limits.max_c.")
            try:
                data = _put(data, key, _plain(overrides[dotted], folder or self.folder, key))
            except IndexError:
                raise InputError(f"{place}: {dotted}: no such item; items are numbered from 0.") from None
            key = tuple(int(part) if str(part).isdecimal() else part for part in key)
            places = {old: where for old, where in places.items() if old[: len(key)] != key}
            places |= {key: place} | {key[:n]: place for n in range(1, len(key)) if key[:n] not in places}
        return replace(self, data=data, places=places)

    def with_building_file(self) -> "Source":
        """Replace `building: {file: ...}` by that file's keys, under those written beside it."""
        building = self.data.get("building") or self._fitted_by_run()
        if not isinstance(building, dict) or "file" not in building:
            return self
        try:
            document = _read_building(Path(str(building["file"])))
        except InputError as error:
            raise self.error([Fault(("building", "file"), str(error))]) from error
        data = _plain(document.data, Path(building["file"]).parent)
        wrapped = list(data) == ["building"] and isinstance(data["building"], dict)
        places = {key if wrapped else ("building", *key): where for key, where in document.places.items()}
        beside = {name: value for name, value in building.items() if name != "file"}
        merged = self.data | {"building": _merge(data["building"] if wrapped else data, beside)}
        own = {
            key: at for key, at in self.places.items() if key[:1] != ("building",) or key[1:2] in [(n,) for n in beside]
        }
        places = dict(self.places) | places | own
        return replace(self, data=merged, places=places, faults=(*self.faults, *document.faults))

    def with_start(self, start: str | None) -> "Source":
        """With the date that a start without one was given, so that every later reading has the same."""
        horizon = self.data.get("horizon")
        if not isinstance(horizon, dict) or not is_clock_time(str(horizon.get("start"))):
            return self
        return replace(self, data=self.data | {"horizon": horizon | {"start": start}})

    def _fitted_by_run(self) -> dict[str, str] | None:
        run = self.data.get("run")
        if not isinstance(run, dict) or run.get("fit") is None:
            return None
        path = self.folder / str(run.get("folder") or Run().folder) / FITTED_BUILDING
        return {"file": str(path)} if path.exists() else None

    def error(self, faults: list[Fault]) -> InputError:
        lines = [*self.faults, *map(self._line, faults)]
        if len(lines) > MAX_FAULTS_SHOWN:
            lines[MAX_FAULTS_SHOWN:] = [f"... and {len(lines) - MAX_FAULTS_SHOWN} more."]
        return InputError("\n".join(lines))

    def _line(self, fault: Fault) -> str:
        key = folded(fault.key)
        place = next((self.places[key[:n]] for n in range(len(key), -1, -1) if key[:n] in self.places), None)
        dotted = ".".join(map(str, fault.key))[:200]
        ending = "" if fault.message.endswith((".", "?")) else "."
        return ": ".join(filter(None, [place, dotted, fault.message + ending]))


def _plain(value: Any, folder: Path, key: Key = ()) -> Any:
    """A copy as dicts and lists, with keys in lower case and paths made absolute."""
    if len(key) > MAX_DEPTH:
        raise InputError(f"{key[0]}: nested deeper than the limit of {MAX_DEPTH} levels; flatten it.")
    if isinstance(value, Section):
        value = {type(value).model_fields[name].alias or name: getattr(value, name) for name in value.model_fields_set}
    elif key == ("building",) and hasattr(value, "derivative"):
        return describe(value)
    elif key == ("history",) and isinstance(value, str | Path):
        value = {"file": value}
    elif hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        names = {name: str(name).strip().lower() for name in value}
        if len(set(names.values())) < len(names) or key[-1:] in (("initial_c",), ("where",)):
            names = {
                name: name for name in value
            }  # the schema reports the clash; a user's states and columns keep their case
        return {names[name]: _plain(item, folder, (*key, names[name])) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item, folder, (*key, i)) for i, item in enumerate(value)]
    return _anchored(str(value), folder, key) if isinstance(value, str | Path) else value


def _anchored(text: str, folder: Path, key: Key) -> str:
    if key == ("solver", "ipopt") and keyword(text) in ("auto", "idaes", "embedded"):
        return keyword(text)
    if key == ("solver", "ipopt") and not re.search(r"[/\\]", text) and not (folder / text).is_file():
        return text  # the name of a program on PATH
    if (key[-1] == "file" and "where" not in key[-2:]) or key in _PATHS:
        return str(folder / text.replace("\\", "/"))
    return text


def _put(data: Any, key: Key, value: Any) -> Any:
    if not key:
        return value
    head, rest = key[0], key[1:]
    if isinstance(data, list) and str(head).isdecimal():
        items = list(data)
        items[int(head)] = _put(items[int(head)], rest, value)
        return items
    if not isinstance(data, dict) or (not rest and head in _ORIGINS and head not in data):
        data = {}  # a file takes the place of what was written out
    return data | {head: _put(data.get(head), rest, value)}


def _merge(base: Any, over: Any) -> Any:
    if isinstance(base, list) and isinstance(over, dict) and all(str(name).isdecimal() for name in over):
        if all(int(name) < len(base) for name in over):
            return [_merge(item, over[str(i)]) if str(i) in over else item for i, item in enumerate(base)]
        return over
    if (
        not isinstance(base, dict)
        or not isinstance(over, dict)
        or {*_ORIGINS, "values", "weekly", "bl01"} & (set(over) - set(base))
    ):
        return over
    return base | {name: _merge(base.get(name), value) for name, value in over.items()}
