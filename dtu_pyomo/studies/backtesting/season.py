"""A config stretched over many days, with its files read once, and cut into days again."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np

from dtu_pyomo.config.baseline import Bl01Meter
from dtu_pyomo.config.repeating import days_on
from dtu_pyomo.config.schema import Config, Horizon
from dtu_pyomo.config.section import Section
from dtu_pyomo.config.site import LogReading
from dtu_pyomo.config.varying import Role, Values, per_step
from dtu_pyomo.core.errors import InputError
from dtu_pyomo.core.grid import DAY_MIN, TINY_MIN, Grid, divides
from dtu_pyomo.core.notes import Notes
from dtu_pyomo.daily.days import Day
from dtu_pyomo.scenario.resolve import resolve
from dtu_pyomo.scenario.scenario import check
from dtu_pyomo.scenario.sources import Source

MAX_SEASON_STEPS = 1_100_000
"""Ten years of five-minute steps."""

_NOT_OF_A_SEASON = ("bid", "instructions", "history", "members")
_IDLE_BETWEEN_HORIZONS = (
    "limits.min_c",
    "limits.max_c",
    "market.utilisation_payment",
    "market.availability_payment",
    "market.baseline_kw",
    "building.accuracy",
)

Part = TypeVar("Part")
ListChange = Callable[[Values, Role, str], Values]


@dataclass(frozen=True)
class Season:
    """The inputs of all the days, on one grid of steps that runs on through any change of the clocks."""

    config: Config
    """Its horizon is the whole season, which is longer than a user's may be."""
    days: list[Day]
    bl01: Bl01Meter | None
    """A baseline that depends on how the earlier days ran, so that it cannot be read beforehand."""
    notes: Notes

    @classmethod
    def of(cls, source: Source, count: int) -> "Season":
        source = source.with_building_file()
        written = Config.model_validate(source.data)
        days = list(_days(written, count))
        sections = {name: section for name, section in written if name not in _NOT_OF_A_SEASON}
        sections["horizon"] = written.horizon.model_copy(
            update={"duration_min": days[-1].steps.stop * written.horizon.step_min}
        )
        bl01 = written.market.baseline_kw if isinstance(written.market.baseline_kw, Bl01Meter) else None
        if bl01:  # the other load takes its place, to be read with the rest
            sections["market"] = written.market.model_copy(update={"baseline_kw": bl01.other_load_kw})
        # `final_c` is for the end of each horizon, and must not be checked against the limits at the season's.
        sections["limits"] = written.limits.model_copy(update={"final_c": None})
        notes = Notes()
        sections = _read(sections, source, days, notes)
        sections["limits"] = sections["limits"].model_copy(update={"final_c": written.limits.final_c})
        if written.building.log:  # the simulated site's log has its own columns and units, whatever the real one's
            sections["building"] = sections["building"].model_copy(update={"log": LogReading()})
        return cls(Config.model_construct(**sections, bid=written.bid), days, bl01, notes)

    @property
    def grid(self) -> Grid:
        return self.config.horizon.grid

    def with_building_of(self, source: Source) -> "Season":
        """The same days, for another building."""
        check(source)  # which words any fault
        source = source.with_building_file()
        written = Config.model_validate(source.data)
        read = _read(
            {"horizon": self.config.horizon, "building": written.building, "run": written.run},
            source,
            self.days,
            self.notes,
        )
        return replace(self, config=self.config.model_copy(update={"building": read["building"]}))

    def config_of(self, day: Day) -> Config:
        """What that day is planned from, if the forecast is right."""
        return self.over(day.horizon).model_copy(update={"bid": day.bid_rules(self.config.bid)})

    def over(self, steps: range) -> Config:
        """The config whose horizon is these steps."""

        def cut(series: Values, _role: Role, _key: str) -> Values:
            return Values.model_construct(values=series.values[steps.start : steps.stop], every_min=series.every_min)

        grid = self.grid
        start = None if grid.start_s is None else grid.moment(steps.start * grid.step_min).isoformat()
        horizon = self.config.horizon.model_copy(update={"start": start, "duration_min": len(steps) * grid.step_min})
        return _with_lists(self.config, cut).model_copy(update={"horizon": horizon})


def _days(written: Config, count: int) -> Iterator[Day]:
    first = written.horizon.grid
    if count * DAY_MIN / first.step_min > MAX_SEASON_STEPS:
        raise InputError(
            f"--days: {count:,} days of {first.step_min:g}-minute steps are over the limit of {MAX_SEASON_STEPS:,} "
            "steps; give fewer days, or a longer horizon.step_min."
        )
    for number in range(count):
        start_min, end_min = days_on(first, 0, number), days_on(first, 0, number + 1)
        if not divides(first.step_min, end_min - start_min):
            raise InputError(
                f"horizon.step_min: {first.step_min:g} does not divide the {(end_min - start_min) / 60:g} hours from "
                f"{first.label(start_min)} to the next horizon; choose a step that divides an hour."
            )
        yield Day.of(first, written.bid, number)


def _read(sections: Mapping[str, Any], source: Source, days: list[Day], notes: Notes) -> dict[str, Any]:
    """The sections with every list and file as one value a step."""
    horizon: Horizon = sections["horizon"]
    longest = Grid(horizon.step_min, max(len(day.steps) for day in days), horizon.grid.zone)

    def repeated(given: Values, role: Role, key: str) -> Values:
        covered_min = len(given.values) * given.every_min
        if covered_min < DAY_MIN - TINY_MIN and not key.startswith(_IDLE_BETWEEN_HORIZONS):
            notes.warnings.append(
                f"{key}: its list covers {covered_min / 60:g} hours, so its last value holds for the rest of each "
                "day; list 24 hours, or use `weekly`."
            )
        missing = max(int((longest.duration_min - covered_min) / given.every_min) + 1, 0)
        whole = given.model_copy(update={"values": given.values + given.values[-1:] * missing})
        one_day = per_step(whole, longest, role.tightest)
        values = np.concatenate([one_day[: len(day.steps)] for day in days])
        return Values.model_construct(values=tuple(values.tolist()), every_min=horizon.step_min)

    windows_min = [day.window_in_season_min(horizon.step_min) for day in days]
    resolution = resolve(_with_lists(dict(sections), repeated), windows_min=windows_min, replies=source.replies)
    if resolution.faults:
        span = f"{horizon.grid.label(0)} to {horizon.grid.label(horizon.duration_min)}"
        raise InputError(f"{source.error(resolution.faults)}\nThe backtest runs from {span}.")
    notes.files.extend(resolution.notes.files)
    notes.warnings.extend(resolution.notes.warnings)
    return resolution.sections


def _with_lists(part: Part, change: ListChange, role: Role | None = None, key: str = "") -> Part:
    """A copy of part of a config, with every list of values in it changed."""
    changed: Any = part
    if isinstance(part, Values) and role:
        changed = change(part, role, key[1:])
    elif isinstance(part, dict):
        changed = {name: _with_lists(item, change, None, f"{key}.{name}") for name, item in part.items()}
    elif isinstance(part, Section):
        changes = {}
        for name, about in type(part).model_fields.items():
            if isinstance(item := getattr(part, name), Section | dict):
                own_role = next((note for note in about.metadata if isinstance(note, Role)), role)
                changes[name] = _with_lists(item, change, own_role, f"{key}.{name}")
        changed = part.model_copy(update=changes)
    return changed
