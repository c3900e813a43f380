"""From a config that names files to one that stands alone, and has passed every check that needs the horizon."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from dtu_pyomo.baselines.planned import planned_bl01
from dtu_pyomo.config.baseline import Bl01Meter
from dtu_pyomo.config.schema import (
    BidRules,
    Instruction,
    InstructionFile,
    SolverSettings,
)
from dtu_pyomo.config.section import Fault, Key, Section
from dtu_pyomo.config.site import SiteLoads
from dtu_pyomo.config.varying import Role, SeriesFile, Values, per_step
from dtu_pyomo.config.weekly import Weekly
from dtu_pyomo.core.calls import Call
from dtu_pyomo.core.errors import InputError
from dtu_pyomo.core.grid import DAY_MIN, TINY_MIN, Grid
from dtu_pyomo.core.notes import Notes
from dtu_pyomo.readers.calls import read_calls
from dtu_pyomo.readers.series import read_series, read_week
from dtu_pyomo.scenario import checks
from dtu_pyomo.scenario.forecast import check_forecast
from dtu_pyomo.scenario.replies import Replies, name_of
from dtu_pyomo.tables.hints import Hints
from dtu_pyomo.tables.table import Table

_THERMOSTAT, _LONGEST_IN_A_WEEK_DAYS = ("thermostat", "setpoint_c"), 4
_GENERATION, _OTHER_LOAD = ("site", "generation_kw"), ("site", "other_load_kw")
_WEATHER_STEP_MIN, _SOLAR_STEP_MIN = 180, 60
"""The longest first step of a forecast."""


@dataclass
class Resolution:
    """The sections that stand alone, the faults of the others, and how the files were read."""

    sections: dict[str, Any] = field(default_factory=dict)
    faults: list[Fault] = field(default_factory=list)
    notes: Notes = field(default_factory=Notes)


def resolve(
    sections: Mapping[str, Any], *, windows_min: Sequence[tuple[float, float]] = (), replies: Replies | None = None
) -> Resolution:
    """Read the files into the sections and check them together. A section that is absent is not checked.

    A payment's file need not cover what lies outside the bid's window, or outside `windows_min` if given.
    Without `replies`, a `url` or an `entity` is a fault.
    """
    if "horizon" not in sections:
        return Resolution(faults=list(checks.overlaps_without_a_horizon(sections.get("instructions"))))
    return _Resolver(sections, windows_min, replies).run()


class _Resolver:
    def __init__(
        self, sections: Mapping[str, Any], windows_min: Sequence[tuple[float, float]], replies: Replies | None
    ) -> None:
        self.given = sections
        self.grid: Grid = sections["horizon"].grid
        self.windows_min = windows_min
        self.replies = replies
        self.result = Resolution()

    def run(self) -> Resolution:
        done = self.result.sections
        if "building" in self.given:
            self.result.faults += checks.size_faults(
                self.given["building"], self.given.get("solver", SolverSettings()), self.grid
            )
        for name, section in self.given.items():
            before = len(self.result.faults)
            if name == "instructions":
                section = self._calls(section)
            elif name == "run":  # a plan stands alone, and must never name a program to run
                section = None
            elif name != "history":
                section = self._inline(section, (name,))
            if len(self.result.faults) == before:
                done[name] = section
        self.result.faults += checks.faults_together(done, self.grid)
        self.result.notes.warnings.extend(checks.warnings_of(done, self.grid))
        return self.result

    def _inline(self, value: Any, key: Key) -> Any:
        if isinstance(value, dict):
            return {name: self._inline(item, (*key, name)) for name, item in value.items()}
        if not isinstance(value, Section):
            return value
        changes = {}
        for name, about in type(value).model_fields.items():
            item = getattr(value, name)
            role = next((note for note in about.metadata if isinstance(note, Role)), None)
            if isinstance(item, Bl01Meter):
                changes[name] = self._attempt((*key, name), self._bl01, item, (*key, name))
            elif role and isinstance(item, float | Values | Weekly | SeriesFile):
                changes[name] = self._attempt((*key, name), self._series, item, role, (*key, name))
            else:
                changes[name] = self._inline(item, (*key, name))
        return value.model_copy(update=changes)

    def _series(self, value: float | Values | Weekly | SeriesFile, role: Role, key: Key) -> float | Values | Weekly:
        path = name_of(value) if isinstance(value, SeriesFile) else None
        if isinstance(value, SeriesFile):
            any_size = Role(role.quantity, tightest=role.tightest)
            added = self._series(value.add, any_size, (*key, "add"))
            fill = None if value.fill is None else self._series(value.fill, any_size, (*key, "fill"))
            value = value.model_copy(update={"add": added, "fill": fill})
            value = (
                self._read(value, role, key, None, self._notes(key)) if value.file else self._fetched(value, role, key)
            )
        if isinstance(value, Weekly) and self.grid.start_s is None and self._was_fitted(key):
            value = value.mean()
            self.result.notes.files.append(
                f"{'.'.join(map(str, key))}: the week's mean, {value:.3g} kW, as the horizon has no date"
            )
        steps = per_step(value, self.grid, role.tightest)
        if key == ("weather", "outdoor_c"):
            check_forecast(steps, path, self.grid, self._notes(key))
        outside = np.flatnonzero((steps < role.least) | (steps > role.most))
        if outside.size:
            when = f" at {self.grid.label(outside[0] * self.grid.step_min)}" if not isinstance(value, float) else ""
            raise ValueError(
                f"{steps[outside[0]]:g}{when} is outside {role.least:g} to {role.most:g}; check the value and its unit"
            )
        return value

    def _fetched(self, given: SeriesFile, role: Role, key: Key) -> Values | Weekly:
        if self.replies is None:
            raise ValueError("a saved plan cannot name a url or an entity; restore it, or solve again")
        reader = partial(self._read, given, role, key)
        return self.replies.read(given, self.grid, self.given.get("run"), self._notes(key), reader)

    def _read(
        self, given: SeriesFile, role: Role, key: Key, reply: list[Table] | None, notes: Notes
    ) -> Values | Weekly:
        unit = self.given["market"].price_unit if role.quantity == "price" else None
        first_by_min, needed_min = self._first_by_min(key, given) if reply else 0, self._needed_min(key)
        if reply and key == _OTHER_LOAD and self._passed_min > 0:  # a guess at the past could raise the month's peak
            first_by_min, needed_min = 0, [(self._passed_min, self.grid.duration_min)]
        steps = read_series(given, role, self.grid, unit, notes, needed_min, reply=reply, first_by_min=first_by_min)
        # A thermostat is needed before and after the horizon too.
        around = key == _THERMOSTAT and self.grid.duration_min <= _LONGEST_IN_A_WEEK_DAYS * DAY_MIN
        week = read_week(given, role, self.grid, reply) if around else None
        return week or Values(values=steps.tolist(), every_min=self.grid.step_min)

    @property
    def _passed_min(self) -> float:
        """Now, unless the horizon is over or has no date."""
        now_min = self.grid.minutes(self.replies.now_s) if self.replies and self.grid.start_s is not None else -np.inf
        return now_min if now_min < self.grid.duration_min else -np.inf

    def _first_by_min(self, key: Key, given: SeriesFile) -> float:
        """How late a reply may start. Any source may drop what has passed, and a forecast starts at its next step."""
        if key[0] == "weather":
            return max(self.grid.duration_min - TINY_MIN, self._passed_min + _WEATHER_STEP_MIN)
        if key == _GENERATION:  # one that starts any later may be leaving out the night
            return max(self._passed_min, 0) + _SOLAR_STEP_MIN if given.fill is None else 0
        return self._passed_min

    def _notes(self, key: Key) -> Notes:
        return self.result.notes.about(".".join(map(str, key)))

    def _needed_min(self, key: Key) -> Sequence[tuple[float, float]]:
        """The parts of the horizon that a file must cover, if not all."""
        if key[-1] not in ("utilisation_payment", "availability_payment"):
            return ()
        rules: BidRules | None = self.given.get("bid")
        with suppress(ValueError):  # a window's faults are reported under its own key
            if rules and rules.window:
                return [rules.window_min(self.grid)]
        return self.windows_min

    def _bl01(self, given: Bl01Meter, key: Key) -> Values | None:
        before = len(self.result.faults)
        given = self._inline(given, key)
        if len(self.result.faults) > before:
            return None
        if given.other_load_kw is not None:
            other_kw = per_step(given.other_load_kw, self.grid)
        elif self.given.get("members"):  # their own other loads come off once their table is read
            other_kw = np.zeros(self.grid.steps)
        else:
            other_kw = self.result.sections.get("site", SiteLoads()).net_kw(self.grid)
        plant_kw = getattr(self.given.get("building"), "max_power_kw", 0)
        return planned_bl01(given, self.grid, plant_kw, other_kw, self._notes(key))

    def _was_fitted(self, key: Key) -> bool:
        return key[0] == "building" and key[-1] == "gains_kw" and self.given["building"].log is not None

    def _calls(self, given: tuple[Instruction, ...] | InstructionFile) -> tuple[Instruction, ...]:
        if isinstance(given, InstructionFile):
            if "market" not in self.given:
                return ()
            hints = Hints(given.timezone, given.date_order, self.grid, own_records=True, where=given.where)
            arguments = Path(given.file), self.given["market"], given.unit_id, hints, self._notes(("instructions",))
            return self._attempt(("instructions",), read_calls, *arguments) or ()
        spans = [self._attempt(("instructions", i), item.minutes, self.grid) for i, item in enumerate(given)]
        if None in spans:
            return ()
        calls = [Call(span[0], span[1], item.power_kw) for span, item in zip(spans, given, strict=True)]
        self.result.faults += checks.numbered_faults(calls, self.grid)
        in_order = sorted(zip(calls, given, strict=True), key=lambda pair: pair[0])
        return tuple(Instruction.model_construct(**call._asdict(), price=item.price) for call, item in in_order)

    def _attempt(self, key: Key, step: Callable[..., Any], *arguments: Any) -> Any:
        try:
            return step(*arguments)
        except (InputError, ValueError) as error:
            self.result.faults.append(Fault(key, str(error)))
            return None
