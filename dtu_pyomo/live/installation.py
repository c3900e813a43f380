"""A config as `run` reads it: the same horizon every day, and a building that may be still to fit."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import date, tzinfo
from functools import cached_property
from pathlib import Path
from typing import Any, Self

from dtu_pyomo.config.buildings import Mode
from dtu_pyomo.config.outside import entity_id
from dtu_pyomo.config.repeating import day_at, days_on, on_a_plain_day
from dtu_pyomo.config.run import CHANNELS, ReadingsSource, Run
from dtu_pyomo.config.schema import Market
from dtu_pyomo.config.section import Fault
from dtu_pyomo.config.site import LogReading
from dtu_pyomo.core.dates import LONDON, moment, parse_zone
from dtu_pyomo.core.errors import InputError, listed, quoted
from dtu_pyomo.core.grid import DAY_MIN, TINY_MIN, Grid
from dtu_pyomo.core.notes import Notes
from dtu_pyomo.daily.days import Day
from dtu_pyomo.live.folder import Folder
from dtu_pyomo.scenario.history import reading_with
from dtu_pyomo.scenario.members import MemberRow, read_members
from dtu_pyomo.scenario.replies import Replies
from dtu_pyomo.scenario.resolve import resolve
from dtu_pyomo.scenario.scenario import sections_of
from dtu_pyomo.scenario.sources import Source
from dtu_pyomo.settlement.rules import RULES


@dataclass(frozen=True)
class DatedDay:
    """One day's horizon."""

    day: Day
    grid: Grid

    @property
    def name(self) -> str:
        """The date of its start."""
        return self.grid.moment(0).date().isoformat()

    @property
    def start_s(self) -> float:
        return self.grid.moment(0).timestamp()

    @property
    def end_s(self) -> float:
        return self.start_s + 60 * self.grid.duration_min

    def step_at(self, now_s: float) -> int:
        """0 until it starts."""
        return max(int(self.grid.minutes(now_s) / self.grid.step_min + TINY_MIN), 0)


@dataclass(frozen=True)
class Installation:
    """What a config says of a live site."""

    source: Source
    sections: dict[str, Any]
    """As written, with no file read. Only `horizon`, `thermostat` and `run` are sure to be sound."""
    fault: str | None
    """What is wrong with the others. A site with such a fault can still be handed back."""

    @classmethod
    def read(cls, path: Path, now_s: float) -> Self:
        source = _with_a_date(Source.read(path), now_s)
        sections, faults = _written(source)
        faults += _missing(source, sections)
        if not all(sections.get(name) for name in ("horizon", "thermostat", "run")):
            raise source.error(faults)
        faults += _run_faults(sections, Folder(source.folder / sections["run"].folder))
        return cls(source, sections, str(source.error(faults)) if faults or source.faults else None)

    @property
    def run(self) -> Run:
        return self.sections["run"]

    @property
    def name(self) -> str:
        return self.sections.get("name") or "dtu-pyomo"

    @property
    def readings(self) -> ReadingsSource:
        assert self.run.readings is not None
        return self.run.readings

    @property
    def market(self) -> Market:
        return self.sections["market"]

    @property
    def is_fleet(self) -> bool:
        return bool(self.sections.get("members"))

    @property
    def folder(self) -> Folder:
        return Folder(self.source.folder / self.run.folder)

    @property
    def mode(self) -> Mode:
        plant = self.run.fit or self.sections.get("building")
        return plant.mode if plant else "heating"

    @cached_property
    def first(self) -> Grid:
        """The horizon that days are counted from."""
        return self.sections["horizon"].grid

    @cached_property
    def reading(self) -> LogReading:
        """How a file of readings is read: as `readings` says, and otherwise as the written building was fitted."""
        return reading_with(getattr(self.sections.get("building"), "log", None), self.run.readings)

    @property
    def max_age_s(self) -> float:
        return 60 * (self.reading.max_age_min or 2 * self.first.step_min)

    @property
    def has_building(self) -> bool:
        return bool(self.sections.get("building")) or self.folder.building.exists()

    @property
    def secrets(self) -> set[str]:
        """The environment variables that the config names."""
        return set(_variables_in(self.source.data)) | ({home.token_env} if (home := self.run.home_assistant) else set())

    def members(self) -> list[MemberRow]:
        return read_members(Path(self.sections["members"]), Notes())

    def label(self, instant_s: float) -> str:
        return self.first.label(self.first.minutes(instant_s))

    def iso(self, instant_s: float) -> str:
        return moment(round(instant_s), self.first.zone).isoformat()

    def day(self, number: int) -> DatedDay:
        day, start_s = Day.of(self.first, self.sections.get("bid"), number), self.first.moment(0).timestamp()
        start_s += 60 * days_on(self.first, 0, number)
        return DatedDay(day, replace(self.first, start_s=start_s, steps=len(day.horizon)))

    def day_named(self, name: str) -> DatedDay:
        return self.day((date.fromisoformat(name) - self.first.moment(0).date()).days)

    def day_at(self, now_s: float) -> DatedDay:
        """The horizon under way, or else the next."""
        return self.day(day_at(self.first, now_s))

    def is_due(self, day: DatedDay, now_s: float) -> bool:
        return now_s >= day.start_s - 60 * self.run.plan_before_min

    def source_for(self, day: DatedDay, now_s: float, *, keeps: bool = True) -> Source:
        """The config of that day alone, with the latest fit for its building."""
        changes: dict[str, Any] = {
            "horizon.start": day.grid.moment(0).isoformat(),
            "horizon.duration_min": day.grid.duration_min,
            "bid": day.day.bid_rules(self.sections.get("bid")),
            "instructions": None,
            "history": None,
        }
        if self.run.fit and self.folder.building.exists():
            changes["building"] = {"file": str(self.folder.building)}
        source = self.source.with_overrides(changes, "")
        return replace(source, places=self.source.places, replies=Replies(source.folder, now_s, keeps))


def read_sections(source: Source, *names: str, notes: Notes | None = None) -> dict[str, Any]:
    """Just these sections, with their files read. A fault in any other does not stand in the way."""
    names = ("horizon", "run", *names)
    written, faults = sections_of(source.with_building_file() if "building" in names else source)
    resolution = resolve({name: written[name] for name in names if name in written}, replies=source.replies)
    if faults := [fault for fault in faults if fault.key[0] in names] + resolution.faults:
        raise source.error(faults)
    if notes:
        notes.files.extend(resolution.notes.files)
        notes.warnings.extend(resolution.notes.warnings)
    return resolution.sections


def _with_a_date(source: Source, now_s: float) -> Source:
    horizon = source.data.get("horizon")
    if not isinstance(horizon, dict):
        return source
    zone: tzinfo = LONDON
    with suppress(ValueError):  # the schema words that fault
        zone = parse_zone(str(horizon.get("timezone") or zone))
    return source.with_start(on_a_plain_day(str(horizon.get("start")), zone, now_s))


def _written(source: Source) -> tuple[dict[str, Any], list[Fault]]:
    """A fleet's config may leave keys to its table. A building that `run` has fitted is not among what is written."""
    faults: list[Fault] = []
    has_building, table = bool(source.data.get("building")), source.data.get("members")
    try:
        if isinstance(table, str) and sections_of(source)[1]:
            source = read_members(Path(table), Notes())[0].applied_to(source)
            has_building = bool(source.data.get("building"))
        source = source.with_building_file() if has_building else source
    except InputError as error:
        if not _is_fitted(source):
            faults.append(Fault((), str(error)))
        source, has_building = source.with_overrides({"building": None}, ""), False
    sections, found = sections_of(source)
    excused = not has_building and (bool(faults) or _is_fitted(source))
    return sections, faults + [fault for fault in found if not (excused and fault.key == ("building",))]


def _is_fitted(source: Source) -> bool:
    run = source.data.get("run")
    return isinstance(run, dict) and run.get("fit") is not None


def _missing(source: Source, sections: dict[str, Any]) -> Iterator[Fault]:
    if source.data.get("run") is None:
        yield Fault(("run",), "missing; add this section, as in `dtu-pyomo init site --example heat_pump`")
    if source.data.get("thermostat") is None and not sections.get("thermostat"):
        remedy = "add one like `thermostat: {setpoint_c: 20}`"
        yield Fault(("thermostat",), f"missing; the site is handed back to it whatever fails, so {remedy}")
    if (horizon := sections.get("horizon")) is None:
        return
    if horizon.start is None:
        del sections["horizon"]
        yield Fault(("horizon", "start"), 'missing; give the time at which each day\'s horizon starts, like "22:00"')
    elif horizon.duration_min > DAY_MIN:
        yield Fault(("horizon", "duration_min"), f"would overlap the next day's horizon; give at most {DAY_MIN}")


def _run_faults(sections: dict[str, Any], folder: Folder) -> Iterator[Fault]:
    run: Run = sections["run"]
    if run.rule not in RULES:
        yield Fault(("run", "rule"), f"{quoted(run.rule)} is unknown; choose from {listed(list(RULES))}")
    if run.mode == "control" and run.orders is None:
        yield Fault(("run", "orders"), "missing, and the mode is control; give a climate entity, or a command")
    if sections.get("members") and not (run.readings and run.readings.file):
        yield Fault(("run", "readings", "file"), "missing; a fleet's readings are one file with a `member` column")
    if sections.get("members") and run.fit:
        yield Fault(("run", "fit"), "fits one building; remove it, and fit a fleet's members with `fit --by`")
    if sections.get("members") and run.orders and run.orders.climate:
        yield Fault(("run", "orders"), "one thermostat cannot run a fleet; give a command")
    if run.home_assistant is None and (first := next(run.entities(), None)):
        remedy = "add it, with url and token_env" + (", or give readings a file" if "readings" in first[0] else "")
        yield Fault(("run", "home_assistant"), f"missing, and run.{first[0]} names an entity; {remedy}")
    if run.readings is None:
        yield Fault(("run", "readings"), "missing; give entities, like `{indoor: sensor.hall}`, or `{file: log.csv}`")
    elif run.readings.file and Path(run.readings.file).resolve() == folder.log.resolve():
        yield Fault(("run", "readings", "file"), "is the log that `run` writes; move it, or choose another run.folder")
    else:
        yield from _readings_faults(run, run.readings)


def _readings_faults(run: Run, readings: ReadingsSource) -> Iterator[Fault]:
    if run.fit and run.fit.cop is None and not readings.heat:
        yield Fault(("run", "fit", "cop"), "missing; it turns the plant's electricity into heat, so give one like 3")
    if readings.file:
        return
    for channel in CHANNELS:
        entity, key = getattr(readings, channel), ("run", "readings", channel)
        is_fitted_to = channel == "outdoor" or (channel == "power" and not readings.heat)
        if entity is None and (channel == "indoor" or (run.fit and is_fitted_to)):
            yield Fault(key, f"missing, and {'run.fit' if is_fitted_to else 'every order'} needs it; give its entity")
        elif entity:
            try:
                entity_id(entity)
            except ValueError as error:
                yield Fault(key, f"{error}, or give readings a file")


def _variables_in(data: Any) -> Iterator[str]:
    items = data.items() if isinstance(data, dict) else enumerate(data) if isinstance(data, list) else ()
    for key, value in items:
        yield from [str(value)] if str(key).endswith("_env") else _variables_in(value)
