"""From a config that names files to one that stands alone, with every check that needs the horizon."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from dtu_pyomo.baselines.planned import planned_bl01
from dtu_pyomo.config.baseline import Bl01Meter
from dtu_pyomo.config.buildings import OUTDOOR, Carnot, OneNode, Plant, RcNetwork
from dtu_pyomo.config.schema import (
    MAX_COLLOCATION_POINTS,
    BidRules,
    Instruction,
    InstructionFile,
    Limits,
    Solver,
    Weather,
)
from dtu_pyomo.config.section import Fault, Key, Section
from dtu_pyomo.config.varying import Role, SeriesFile, Values, per_step
from dtu_pyomo.config.weekly import Weekly
from dtu_pyomo.core.calls import Call, call_faults
from dtu_pyomo.core.errors import InputError
from dtu_pyomo.core.grid import DAY_MIN, TINY_MIN, Grid, divides
from dtu_pyomo.core.notes import Notes
from dtu_pyomo.readers.calls import read_calls
from dtu_pyomo.readers.series import read_series, read_week
from dtu_pyomo.tables.hints import Hints

_DAYLIGHT_HOURS = range(9, 16)
_THERMOSTAT, _LONGEST_IN_A_WEEK_DAYS = ("thermostat", "setpoint_c"), 4


@dataclass
class Resolution:
    """The sections that stand alone, the faults of the others, and how the files were read."""

    sections: dict[str, Any] = field(default_factory=dict)
    faults: list[Fault] = field(default_factory=list)
    notes: Notes = field(default_factory=Notes)


def resolve(sections: Mapping[str, Any], *, windows_min: Sequence[tuple[float, float]] = ()) -> Resolution:
    """Read the files into the sections and check them together. A section that is absent is not checked.

    A payment's file need not cover what lies outside the bid's window, or outside `windows_min` if given.
    """
    if "horizon" not in sections:
        return Resolution(faults=list(_overlaps_without_a_horizon(sections.get("instructions"))))
    return _Resolver(sections, windows_min).run()


class _Resolver:
    def __init__(self, sections: Mapping[str, Any], windows_min: Sequence[tuple[float, float]]) -> None:
        self.given = sections
        self.grid: Grid = sections["horizon"].grid
        self.windows_min = windows_min
        self.result = Resolution()

    def run(self) -> Resolution:
        done = self.result.sections
        if "building" in self.given:
            self.result.faults += _size_faults(self.given["building"], self.given.get("solver", Solver()), self.grid)
        for name, section in self.given.items():
            before = len(self.result.faults)
            if name == "instructions":
                section = self._calls(section)
            elif name != "history":
                section = self._inline(section, (name,))
            if len(self.result.faults) == before:
                done[name] = section
        building, limits = done.get("building"), done.get("limits")
        if building:
            self.result.faults += _building_faults(building, done.get("weather"), self.grid)
            self.result.notes.warnings.extend(building.warnings)
            if _lacks_its_sunshine(building, done.get("weather"), self.grid):
                self.result.notes.warnings.append(
                    "weather.irradiance_w_per_m2: not given, but the building was fitted with sunshine, so this plan "
                    "is for a dark day; add a forecast."
                )
        if building and not isinstance(building, RcNetwork) and getattr(done.get("uncertainty"), "gains_kw", 0) > 0:
            remedy = "only an rc_network has gains; leave this key out, and allow for them in outdoor_k"
            self.result.faults.append(Fault(("uncertainty", "gains_kw"), remedy))
        if limits:
            self.result.faults += _limit_faults(limits, building and building.mode, self.grid)
        if done.get("bid"):
            self.result.faults += _bid_faults(done["bid"], self.grid)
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
        if isinstance(value, SeriesFile):
            unit = self.given["market"].price_unit if role.quantity == "price" else None
            added = self._series(value.add, Role(role.quantity, tightest=role.tightest), (*key, "add"))
            value = value.model_copy(update={"add": added})
            steps = read_series(value, role, self.grid, unit, self._notes(key), self._needed_min(key))
            # A thermostat is needed before and after the horizon too.
            around = key == _THERMOSTAT and self.grid.duration_min <= _LONGEST_IN_A_WEEK_DAYS * DAY_MIN
            week = read_week(value, role, self.grid) if around else None
            value = week or Values(values=steps.tolist(), every_min=self.grid.step_min)
        if key == _THERMOSTAT and isinstance(value, Values) and len(value.values) * value.every_min < DAY_MIN:
            self.result.notes.warnings.append(
                "thermostat.setpoint_c: covers less than a day, so its last value holds for the rest; give a whole "
                "day, or `weekly`."
            )
        if isinstance(value, Weekly) and self.grid.start_s is None and self._was_fitted(key):
            value = value.mean()
            self.result.notes.files.append(
                f"{'.'.join(map(str, key))}: the week's mean, {value:.3g} kW, as the horizon has no date"
            )
        steps = per_step(value, self.grid, role.tightest)
        outside = np.flatnonzero((steps < role.least) | (steps > role.most))
        if outside.size:
            when = f" at {self.grid.label(outside[0] * self.grid.step_min)}" if not isinstance(value, float) else ""
            raise ValueError(
                f"{steps[outside[0]]:g}{when} is outside {role.least:g} to {role.most:g}; check the value and its unit"
            )
        return value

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
        site_kw = (
            getattr(self.given.get("building"), "max_power_kw", 0) + per_step(given.other_load_kw, self.grid).max()
        )
        return planned_bl01(given, self.grid, site_kw, self._notes(key))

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
        self.result.faults += _numbered_faults(calls, self.grid)
        in_order = sorted(zip(calls, given, strict=True), key=lambda pair: pair[0])
        return tuple(Instruction.model_construct(**call._asdict(), price=item.price) for call, item in in_order)

    def _attempt(self, key: Key, step: Callable[..., Any], *arguments: Any) -> Any:
        try:
            return step(*arguments)
        except (InputError, ValueError) as error:
            self.result.faults.append(Fault(key, str(error)))
            return None


def _numbered_faults(calls: list[Call], grid: Grid | None) -> Iterator[Fault]:
    names = [f"instruction {number}" for number in range(1, len(calls) + 1)]
    return (Fault(("instructions", i), message) for i, message in call_faults(calls, names, grid))


def _overlaps_without_a_horizon(given: object) -> Iterator[Fault]:
    if isinstance(given, tuple) and all(item.start is None and item.end is None for item in given):
        yield from _numbered_faults([Call(item.start_min, item.end_min, item.power_kw) for item in given], None)


def _size_faults(building: Plant, solver: Solver, grid: Grid) -> Iterator[Fault]:
    """On the coarsest mesh. A fast node needs a finer one, which is checked once the equations are known."""
    nodes = len(building.nodes) if isinstance(building, RcNetwork) else len(getattr(building, "initial_c", ["room"]))
    if (points := grid.steps * nodes * solver.order) > MAX_COLLOCATION_POINTS:
        yield Fault(
            ("horizon", "step_min"),
            f"{grid.steps:,} steps of {nodes} nodes need at least {points:,} collocation points, over the limit of "
            f"{MAX_COLLOCATION_POINTS:,}; use fewer steps or nodes",
        )


def _building_faults(building: Plant, weather: Weather | None, grid: Grid) -> Iterator[Fault]:
    if isinstance(building, OneNode):
        off_c, on_c = per_step(building.off_temperature_c, grid), building.on_temperature_c
        cooling = building.mode == "cooling"
        worst_c = off_c.min() if cooling else off_c.max()
        if worst_c <= on_c if cooling else worst_c >= on_c:
            yield Fault(
                ("building", "on_temperature_c"),
                f"{on_c:g} must be {'below' if cooling else 'above'} off_temperature_c ({worst_c:g}) for "
                f"{building.mode}; swap them, or change building.mode",
            )
    if isinstance(building, RcNetwork) and weather and weather.outdoor_c is None:
        exposed = any(OUTDOOR in link.between for link in building.links)
        if exposed or isinstance(building.cop, Carnot):
            yield Fault(("weather", "outdoor_c"), "missing, and this building depends on it; add this key")


def _lacks_its_sunshine(building: Plant, weather: Weather | None, grid: Grid) -> bool:
    if grid.start_s is None or weather is None or weather.irradiance_w_per_m2 != 0:
        return False
    if not (isinstance(building, RcNetwork) and building.log and building.log.solar):
        return False
    return any(grid.moment(minute).hour in _DAYLIGHT_HOURS for minute in np.arange(0, grid.duration_min, 60).tolist())


def _limit_faults(limits: Limits, mode: str | None, grid: Grid) -> Iterator[Fault]:
    min_c, max_c = per_step(limits.min_c, grid, np.maximum), per_step(limits.max_c, grid, np.minimum)
    crossed = np.flatnonzero(min_c >= max_c)
    if crossed.size:
        k = crossed[0]
        yield Fault(
            ("limits", "max_c"),
            f"{max_c[k]:g} is not above min_c ({min_c[k]:g}) at {grid.label(k * grid.step_min)}; widen the limits",
        )
    final_c = limits.final_c
    if final_c is not None and mode == "cooling" and final_c < min_c[-1]:
        yield Fault(("limits", "final_c"), f"{final_c:g} is below min_c ({min_c[-1]:g}); raise it")
    if final_c is not None and mode == "heating" and final_c > max_c[-1]:
        yield Fault(("limits", "final_c"), f"{final_c:g} is above max_c ({max_c[-1]:g}); lower it")


def _bid_faults(rules: BidRules, grid: Grid) -> Iterator[Fault]:
    if not divides(grid.step_min, rules.period_min):
        yield Fault(
            ("bid", "period_min"),
            f"horizon.step_min ({grid.step_min:g}) does not divide {rules.period_min:g}; choose a step that does",
        )
    elif (late_min := -grid.period_edges_min(rules.period_min)[0]) > TINY_MIN and not divides(grid.step_min, late_min):
        yield Fault(
            ("horizon", "start"),
            f"is {late_min:g} minutes into a market period, so periods would split steps; start on a multiple of "
            f"step_min ({grid.step_min:g})",
        )
    changes = grid.start_s is not None and grid.moment(0).utcoffset() != grid.moment(grid.duration_min).utcoffset()
    if changes and not divides(rules.period_min, 60):
        yield Fault(
            ("bid", "period_min"),
            "cannot follow the clock through its change in this horizon; use one that divides an hour",
        )
    try:
        start_min, end_min = rules.window_min(grid)
    except ValueError as error:
        yield Fault(("bid", "window"), str(error))
        return
    if start_min >= min(end_min, grid.duration_min) or end_min <= 0:
        yield Fault(("bid", "window"), "holds none of the horizon; give a start before its end, inside the horizon")
