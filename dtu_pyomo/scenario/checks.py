"""What is wrong, or doubtful, only when a config's sections are taken together."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from dtu_pyomo.config.buildings import OUTDOOR, BuildingSection, Carnot, OneNode, RcNetwork
from dtu_pyomo.config.schema import (
    MAX_COLLOCATION_POINTS,
    BidRules,
    Limits,
    SolverSettings,
    Weather,
)
from dtu_pyomo.config.section import Fault
from dtu_pyomo.config.varying import Values, per_step
from dtu_pyomo.core.arrays import Array
from dtu_pyomo.core.calls import Call, call_faults
from dtu_pyomo.core.grid import DAY_MIN, TINY_MIN, Grid, divides

_DAYLIGHT_HOURS = range(9, 16)
_INVERTER_KW, _INVERTER_SHARE = 0.05, 0.05
"""The most that an idle inverter draws: outright, or as a share of the highest generation."""


def faults_together(sections: Mapping[str, Any], grid: Grid) -> Iterator[Fault]:
    """Their files have been read. A section that is absent is not checked."""
    building, limits = sections.get("building"), sections.get("limits")
    if building:
        yield from _building_faults(building, sections.get("weather"), grid)
    if building and not isinstance(building, RcNetwork) and getattr(sections.get("uncertainty"), "gains_kw", 0) > 0:
        remedy = "only an rc_network has gains; leave this key out, and allow for them in outdoor_k"
        yield Fault(("uncertainty", "gains_kw"), remedy)
    if limits:
        yield from _limit_faults(limits, building and building.mode, grid)
    wants_thermostat = getattr(sections.get("market"), "reference", None) == "thermostat"
    if wants_thermostat and sections.get("thermostat", True) is None:
        yield Fault(("market", "reference"), "is thermostat, but there is none; add `thermostat: {setpoint_c: 21}`")
    if site := sections.get("site"):
        yield from _generation_faults(per_step(site.generation_kw, grid), grid)
    if sections.get("bid"):
        yield from _bid_faults(sections["bid"], grid)


def warnings_of(sections: Mapping[str, Any], grid: Grid) -> Iterator[str]:
    setpoint_c = getattr(sections.get("thermostat"), "setpoint_c", None)
    if isinstance(setpoint_c, Values) and len(setpoint_c.values) * setpoint_c.every_min < DAY_MIN:
        yield (
            "thermostat.setpoint_c: covers less than a day, so its last value holds for the rest; give a whole day, "
            "or `weekly`."
        )
    if building := sections.get("building"):
        yield from building.warnings
        if _lacks_its_sunshine(building, sections.get("weather"), grid):
            yield (
                "weather.irradiance_w_per_m2: not given, but the building was fitted with sunshine, so this plan is "
                "for a dark day; add a forecast."
            )


def numbered_faults(calls: list[Call], grid: Grid | None) -> Iterator[Fault]:
    names = [f"instruction {number}" for number in range(1, len(calls) + 1)]
    return (Fault(("instructions", i), message) for i, message in call_faults(calls, names, grid))


def overlaps_without_a_horizon(given: object) -> Iterator[Fault]:
    if isinstance(given, tuple) and all(item.start is None and item.end is None for item in given):
        yield from numbered_faults([Call(item.start_min, item.end_min, item.power_kw) for item in given], None)


def size_faults(building: BuildingSection, solver: SolverSettings, grid: Grid) -> Iterator[Fault]:
    """On the coarsest mesh. A fast node needs a finer one, which is checked once the equations are known."""
    nodes = len(building.nodes) if isinstance(building, RcNetwork) else len(getattr(building, "initial_c", ["room"]))
    if (points := grid.steps * nodes * solver.order) > MAX_COLLOCATION_POINTS:
        yield Fault(
            ("horizon", "step_min"),
            f"{grid.steps:,} steps of {nodes} nodes need at least {points:,} collocation points, over the limit of "
            f"{MAX_COLLOCATION_POINTS:,}; use fewer steps or nodes",
        )


def _building_faults(building: BuildingSection, weather: Weather | None, grid: Grid) -> Iterator[Fault]:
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


def _generation_faults(generation_kw: Array, grid: Grid) -> Iterator[Fault]:
    k = int(generation_kw.argmin())
    if generation_kw[k] < -max(_INVERTER_KW, _INVERTER_SHARE * generation_kw.max()):
        yield Fault(
            ("site", "generation_kw"),
            f"{generation_kw[k]:g} at {grid.label(k * grid.step_min)} is negative; give what is generated as a "
            "positive power, or for a file that has it negative set `scale: -1`",
        )


def _lacks_its_sunshine(building: BuildingSection, weather: Weather | None, grid: Grid) -> bool:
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
