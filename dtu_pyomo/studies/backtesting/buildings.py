"""The buildings of a backtest: one, or a fleet's members. Each has a model, and a truth that may differ from it."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from dtu_pyomo.core.errors import InputError, listed
from dtu_pyomo.core.notes import Notes
from dtu_pyomo.fitting.history import started
from dtu_pyomo.fleet.members import member_source, shared_source
from dtu_pyomo.scenario.members import MemberRow, read_members
from dtu_pyomo.scenario.scenario import Scenario, inputs_of, scenario_from, source_of
from dtu_pyomo.scenario.sources import Source
from dtu_pyomo.settlement.result import File
from dtu_pyomo.studies.backtesting.season import MAX_SEASON_STEPS, Season
from dtu_pyomo.studies.backtesting.site import SeasonRun, Site
from dtu_pyomo.thermal.buildings import equations_of
from dtu_pyomo.thermal.model import ThermalModel

Actual = File | Mapping[str, Any] | ThermalModel | None

NO_THERMOSTAT = (
    "thermostat: missing; a backtest compares with it, and runs on it between horizons, so add one like "
    "`thermostat: {setpoint_c: 21}`."
)
_MAX_FLEET_STEPS = 10 * MAX_SEASON_STEPS
"""Summed over the members."""


@dataclass(frozen=True)
class Simulated:
    scenario: Scenario
    """The first day's, with its history taken in."""
    model: Season
    truth: Season
    start_c: Mapping[str, float]
    """The true state at the season's start."""

    @classmethod
    def of(cls, scenario: Scenario, model: Season, actual: Source | None) -> "Simulated":
        scenario, truth = started(scenario), model if actual is None else _with_actual(model, actual)
        building = inputs_of(scenario).config.building if actual is None else truth.config.building
        return cls(scenario, model, truth, equations_of(building).initial_c)


def new_run(buildings: list[Simulated]) -> SeasonRun:
    return SeasonRun([Site(building.truth, building.start_c) for building in buildings])


def buildings_of(scenario: Scenario, days: int, actual: Actual) -> tuple[Season, list[Simulated]]:
    """With the season that has the market's terms, and every note."""
    if scenario.members:
        return _of_a_fleet(scenario, days, actual)
    season, source = Season.of(source_of(scenario), days), None
    if actual is not None:
        building = {"file": os.fspath(actual)} if isinstance(actual, str | os.PathLike) else actual
        source = source_of(scenario).with_overrides({"building": building}, "--actual", Path.cwd())
    return season, [Simulated.of(scenario, season, source)]


def _of_a_fleet(fleet: Scenario, days: int, actual: Actual) -> tuple[Season, list[Simulated]]:
    notes, shared = Notes(), shared_source(fleet)
    rows = read_members(Path(fleet.members), notes.about("members"))
    true_rows = None if actual is None else _true_rows(actual, rows, notes.about("actual"))
    # A fleet's config may leave keys to its table, so the pool's season borrows the first member's.
    season = Season.of(rows[0].applied_to(source_of(fleet)), days)
    if len(rows) * season.grid.steps > _MAX_FLEET_STEPS:
        raise InputError(
            f"--days: {days:,} days of {len(rows):,} members are over the limit of {_MAX_FLEET_STEPS:,} steps in all; "
            "give fewer days or members, or a longer horizon.step_min."
        )
    buildings = []
    for row in rows:
        source = member_source(shared, row)
        scenario = scenario_from(source)
        if scenario.thermostat is None:
            raise InputError(f"{row.place}: {NO_THERMOSTAT}")
        truth = member_source(shared, true_rows[row.name]) if true_rows else None
        buildings.append(Simulated.of(scenario, Season.of(source, days), truth))
    for own in (notes, *(building.model.notes for building in buildings)):
        season.notes.files.extend(own.files)
        season.notes.warnings.extend(own.warnings)
    return replace(season, config=season.config.model_copy(update={"members": fleet.members})), buildings


def _true_rows(actual: Actual, rows: list[MemberRow], notes: Notes) -> dict[str, MemberRow]:
    if not isinstance(actual, str | os.PathLike) or Path(actual).suffix.lower() in (".yaml", ".yml"):
        raise InputError(
            "--actual: one building cannot stand for a fleet; give a table of members with the same names."
        )
    true_rows = {row.name: row for row in read_members(Path(actual).absolute(), notes)}
    if missing := [row.name for row in rows if row.name not in true_rows]:
        raise InputError(f"--actual: {actual} has no row for {listed(missing)}; give every member's true building.")
    return true_rows


def _with_actual(season: Season, actual: Source) -> Season:
    if season.grid.start_s is None:
        season.notes.warnings.append(
            "--actual: on an undated horizon, plans learn only the room's temperature from the log; set horizon.start."
        )
    truth = season.with_building_of(actual.with_overrides({"history": None, "uncertainty": None}, "--actual"))
    modelled, true = season.config.building.mode, truth.config.building.mode
    if true != modelled:
        raise InputError(f"--actual: its plant is for {true}, but the config's is for {modelled}; give the same mode.")
    return truth
