"""`deliver`: Problem 3 against the reference that a plan declared."""

import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from dtu_pyomo.config.schema import calls_in
from dtu_pyomo.core.calls import Call, as_blocks, as_stairs
from dtu_pyomo.core.errors import InfeasibleError, InputError
from dtu_pyomo.core.grid import TINY_MIN, Grid
from dtu_pyomo.core.notes import Notes
from dtu_pyomo.fleet.solving import pool_of, with_pool_delivery
from dtu_pyomo.problems.asset import BuildingAsset, Customiser, Schedule, asset_for
from dtu_pyomo.problems.solving import solve_delivery
from dtu_pyomo.readers.calls import read_instructions
from dtu_pyomo.report.records import MeasurementRecord
from dtu_pyomo.results.accounts import beyond_the_bid
from dtu_pyomo.results.assembly import with_delivery
from dtu_pyomo.results.plan import Plan
from dtu_pyomo.scenario.scenario import inputs_of, scenario_of
from dtu_pyomo.tables.hints import Hints
from dtu_pyomo.thermal.model import ThermalModel


def deliver(
    plan: Plan,
    instructions: str | os.PathLike[str] | Sequence[Mapping[str, Any]],
    *,
    best_effort: bool = False,
    from_time: float | str | None = None,
    temperature_c: float | None = None,
    unit_id: str | None = None,
    timezone: str | None = None,
    date_order: str | None = None,
    building: ThermalModel | None = None,
    customise: Mapping[str, Customiser] | None = None,
) -> Plan:
    """The plan with a delivery for these instructions, in place of any that it had.

    Args:
        instructions: A file, or a list as in the config.
        best_effort: Keep the limits and deliver as much as possible, where not all can be.
        from_time, temperature_c: Re-plan the rest of the night from a measured temperature.
        unit_id, timezone, date_order: How to read the file, where it does not show.
        building: For a saved plan of your own model, an instance of it.
        customise: As in `solve`; only "delivery" is used.
    """
    if customise and plan.summary["fleet"]:
        raise InputError("customise: a fleet has no one Pyomo model to add to; deliver without it.")
    config, notes = inputs_of(plan.scenario).config, Notes().about("instructions")
    grid = config.horizon.grid
    if isinstance(instructions, str | os.PathLike):
        hints = Hints.for_own_records(grid, timezone, date_order)
        calls = read_instructions(Path(instructions), config.market.direction, unit_id, hints, notes)
    else:
        calls = calls_in(inputs_of(scenario_of(config, instructions=instructions)).config)
    if not calls:
        raise InputError("instructions: there are none; give at least one.")
    step, warnings = _first_step(plan, from_time, temperature_c)
    now_min = step * grid.step_min
    calls, dropped = _with_those_over(calls, calls_in(config), now_min, grid)
    warnings = beyond_the_bid(calls, grid, plan.summary["bid"]) + warnings + dropped

    summary = plan.summary.copy()
    summary["files_read"] = [
        line for line in summary["files_read"] if not line.startswith("instructions:")
    ] + notes.files
    changes = {"instructions": [call._asdict() for call in calls]} | ({"building": building} if building else {})
    plan = replace(plan, summary=summary, scenario=scenario_of(config, **changes))
    if summary["fleet"]:
        return with_pool_delivery(plan, *pool_of(plan), calls, best_effort=best_effort, warnings=warnings)

    asset = asset_for(inputs_of(plan.scenario).config, customise)
    data, u = asset.data, plan.schedule.reference_kw.to_numpy() / asset.terms.max_power_kw
    reference = Schedule(u, float(data.bill(u)))
    measured: list[MeasurementRecord] = []
    if temperature_c is None:
        delivery = solve_delivery(asset, u, calls, best_effort=best_effort)
    else:
        before = summary["delivery"]["measurements"] if summary["delivery"] else []
        measured = [each for each in before if 0 <= each["start_min"] < now_min]
        measured.append({"start_min": now_min, "temperature_c": temperature_c})
        delivery, lifted = _replanned(plan, asset, reference, calls, measured, best_effort)
        warnings += lifted
    objective = data.objective(delivery.u, config.regularisation.delivery)
    return with_delivery(plan, data.terms, reference, delivery, objective, calls, warnings, measured)


def _first_step(plan: Plan, from_time: float | str | None, temperature_c: float | None) -> tuple[int, list[str]]:
    if from_time is None and temperature_c is None:
        return 0, []
    if from_time is None or temperature_c is None:
        raise InputError("--from and --temperature-c go together; give both.")
    if plan.summary["fleet"]:
        raise InputError("--from: one temperature cannot stand for a fleet's members; deliver without it.")
    if not -100 <= temperature_c <= 200:
        raise InputError(f"--temperature-c: {temperature_c:g} is not a building's temperature; give it in °C.")
    grid: Grid = plan.scenario.horizon.grid
    try:
        minute = grid.parse_minute(from_time) if isinstance(from_time, str) else float(from_time)
    except ValueError as error:
        raise InputError(f"--from: {error}.") from error
    if not 0 <= minute <= grid.duration_min - grid.step_min + TINY_MIN:
        raise InputError(
            f"--from: {from_time} leaves no step to plan; give a time from {grid.label(0)} to "
            f"{grid.label(grid.edges_min[-2])}."
        )
    step = math.ceil(minute / grid.step_min - TINY_MIN)
    earlier = "delivery" if plan.summary["delivery"] else "reference"
    moved = "" if abs(step * grid.step_min - minute) < TINY_MIN else f", the first step after {grid.label(minute)}"
    return step, [
        f"Re-planned from {temperature_c:g} °C at {grid.label(step * grid.step_min)}{moved}. Before then, the plan's "
        f"{earlier} schedule is taken as what ran."
    ]


def _with_those_over(
    calls: list[Call], earlier: list[Call], now_min: float, grid: Grid
) -> tuple[list[Call], list[str]]:
    """What has been delivered of earlier calls is still to be settled, so it stays. The rest of them goes."""
    new, old = as_stairs(calls), as_stairs(earlier)
    edges = np.unique(np.r_[new.edges_min, old.edges_min, now_min]).tolist()
    left_out = as_blocks(
        Call(start, end, float(old.at(start)) * (new.at(start) == 0)) for start, end in pairwise(edges)
    )
    kept = [call._replace(end_min=min(call.end_min, now_min)) for call in left_out if call.start_min < now_min]
    dropped = [grid.span(max(call.start_min, now_min), call.end_min) for call in left_out if call.end_min > now_min]
    warning = f"The plan's earlier call for {'; '.join(dropped[:5])} is dropped; list it again to keep it."
    return sorted(kept + calls), [warning] * bool(dropped)


def _replanned(
    plan: Plan,
    asset: BuildingAsset,
    reference: Schedule,
    calls: list[Call],
    measured: list[MeasurementRecord],
    best_effort: bool,
) -> tuple[Schedule, list[str]]:
    data, ran = asset.data, "delivery" if plan.summary["delivery"] else "reference"
    past = plan.schedule[f"{ran}_kw"].to_numpy() / data.terms.max_power_kw
    rest, step = data, 0
    for measurement in measured:
        # Only the controlled node is measured; the others are where the schedule so far has put them.
        elapsed = round(measurement["start_min"] / data.grid.step_min) - step
        states_c = [list(rest.start_c.values()), *rest.replay(past[step:]).states_c.tolist()][elapsed]
        step += elapsed
        rest = data.from_step(step, dict(zip(data.start_c, [measurement["temperature_c"], *states_c[1:]], strict=True)))
    now_min = step * data.grid.step_min
    shifted = [Call(start - now_min, end - now_min, kw) for start, end, kw in calls]
    lifted = list(filter(None, [rest.band.warning]))
    try:
        ahead = solve_delivery(
            BuildingAsset(rest, asset.customise), reference.u[step:], shifted, best_effort=best_effort
        )
    except InfeasibleError as error:
        raise InfeasibleError(" ".join([str(error), *lifted])) from error
    u = np.r_[past[:step], ahead.u]
    temperatures_c = np.r_[plan.schedule[f"{ran}_c"].to_numpy()[:step], ahead.temperature_c]
    return Schedule(u, float(data.bill(u)), temperatures_c), lifted
