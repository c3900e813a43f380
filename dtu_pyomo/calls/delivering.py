"""`deliver`: Problem 3 against the reference that a plan declared."""

import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from dtu_pyomo.driver import bench_for, with_delivery
from dtu_pyomo.errors import InputError
from dtu_pyomo.fleet.solving import pool_of, with_pool_delivery
from dtu_pyomo.inputs.grid import TINY_MIN, Grid
from dtu_pyomo.inputs.instructions import Call, calls_in, read_instructions
from dtu_pyomo.inputs.notes import Notes
from dtu_pyomo.inputs.scenario import inputs_of, scenario_of
from dtu_pyomo.inputs.timeline import Hints
from dtu_pyomo.plan import Plan
from dtu_pyomo.problems.bench import BuildingBench, Customiser, Schedule
from dtu_pyomo.problems.delivery import solve_delivery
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
    calls = _with_those_over(calls, calls_in(config), step * grid.step_min)

    summary = plan.summary.copy()
    summary["files_read"] = [
        line for line in summary["files_read"] if not line.startswith("instructions:")
    ] + notes.files
    changes = {"instructions": [call._asdict() for call in calls]} | ({"building": building} if building else {})
    plan = replace(plan, summary=summary, scenario=scenario_of(config, **changes))
    if summary["fleet"]:
        return with_pool_delivery(plan, *pool_of(plan), calls, best_effort=best_effort)

    bench = bench_for(inputs_of(plan.scenario).config, customise)
    night, u = bench.night, plan.schedule.reference_kw.to_numpy() / bench.terms.max_power_kw
    reference = Schedule(u, float(night.bill(u)))
    if temperature_c is None:
        delivery = solve_delivery(bench, u, calls, best_effort=best_effort)
    else:
        delivery, lifted = _replanned(plan, bench, reference, calls, step, temperature_c, best_effort)
        warnings += lifted
    objective = night.objective(delivery.u, config.regularisation.delivery)
    return with_delivery(plan, night.terms, reference, delivery, objective, calls, warnings)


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


def _with_those_over(calls: list[Call], earlier: list[Call], now_min: float) -> list[Call]:
    """Earlier calls that have been delivered are still to be settled, so they stay unless the new ones restate them."""
    cut_min = min(now_min, calls[0].start_min)
    return [
        call._replace(end_min=min(call.end_min, cut_min)) for call in earlier if call.start_min < cut_min - TINY_MIN
    ] + calls


def _replanned(
    plan: Plan,
    bench: BuildingBench,
    reference: Schedule,
    calls: list[Call],
    step: int,
    temperature_c: float,
    best_effort: bool,
) -> tuple[Schedule, list[str]]:
    night, ran = bench.night, "delivery" if plan.summary["delivery"] else "reference"
    past = plan.schedule[f"{ran}_kw"].to_numpy() / night.terms.max_power_kw
    # Only the controlled node is measured; the others are where the schedule so far has put them.
    states_c = night.replay(past).states_c[step - 1].tolist() if step else list(night.start_c.values())
    rest = night.from_step(step, dict(zip(night.start_c, [temperature_c, *states_c[1:]], strict=True)))
    now_min = step * night.grid.step_min
    left = [Call(max(start - now_min, 0), end - now_min, kw) for start, end, kw in calls if end > now_min + TINY_MIN]
    rest_bench = BuildingBench(rest, bench.customise)
    ahead = solve_delivery(rest_bench, reference.u[step:], left, best_effort=best_effort)
    u = np.r_[past[:step], ahead.u]
    temperatures_c = np.r_[plan.schedule[f"{ran}_c"].to_numpy()[:step], ahead.temperature_c]
    return Schedule(u, float(night.bill(u)), temperatures_c), list(filter(None, [rest.band.warning]))
