"""`deliver`: Problem 3 against the reference that a plan declared."""

import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from dtu_pyomo.config.schema import Instruction, calls_in
from dtu_pyomo.core.calls import Call, as_blocks, as_step_function
from dtu_pyomo.core.errors import InfeasibleError, InputError
from dtu_pyomo.core.grid import TINY_MIN, Grid
from dtu_pyomo.core.notes import Notes
from dtu_pyomo.fleet.called import with_pool_delivery
from dtu_pyomo.fleet.roster import Roster
from dtu_pyomo.operation.withdrawal import EARLIER_CALL, NO_CALL, kept_to_reference, nothing_to_withdraw, uncalled
from dtu_pyomo.plant.discomfort import with_least_discomfort
from dtu_pyomo.plant.plant import Plant
from dtu_pyomo.plant.reserve import Reserve
from dtu_pyomo.plant.schedule import Schedule
from dtu_pyomo.problems.asset import BuildingAsset, asset_for
from dtu_pyomo.problems.in_turn import Delivered, Obligations, solve_in_turn
from dtu_pyomo.problems.loaded import Customiser
from dtu_pyomo.problems.notice import building_from, rest_of
from dtu_pyomo.readers.calls import read_calls, with_prices
from dtu_pyomo.report.records import MeasurementRecord
from dtu_pyomo.results.assembly import with_delivery
from dtu_pyomo.results.bids import beyond_the_bid, offered_blocks
from dtu_pyomo.results.plan import Plan
from dtu_pyomo.results.site import with_site
from dtu_pyomo.scenario.scenario import inputs_of, scenario_of
from dtu_pyomo.tables.hints import Hints
from dtu_pyomo.thermal.model import ThermalModel

_COLDEST_C, _HOTTEST_C = -100, 200
_SPANS_SHOWN = 5


def deliver(
    plan: Plan,
    instructions: str | os.PathLike[str] | Sequence[Mapping[str, Any]] | None = None,
    *,
    best_effort: bool = False,
    from_time: float | str | None = None,
    temperature_c: float | None = None,
    unit_id: str | None = None,
    timezone: str | None = None,
    date_order: str | None = None,
    where: Mapping[str, str] | None = None,
    building: ThermalModel | None = None,
    customise: Mapping[str, Customiser] | None = None,
    cancel: bool = False,
    without: str | Sequence[str] = (),
) -> Plan:
    """The plan with a delivery for these instructions, in place of any that it had.

    Args:
        instructions: A file, or a list as in the config. An empty one withdraws every call.
        best_effort: Keep the limits and deliver as much as possible, where not all can be.
        from_time: When the call came, with the plant on its plan until then. By default, at its notice.
        temperature_c: The temperature measured then, if it is not the plan's.
        unit_id, timezone, date_order: How to read the file, where it does not show.
        where: Columns of the file, and the value that a row must have in each.
        building: For a saved plan of your own model, an instance of it.
        customise: As in `solve`; only "delivery" is used.
        cancel: In place of `instructions`, withdraw every call.
        without: In a fleet, the members to leave out. With no `instructions`, the plan's own are shared again.
    """
    if without and not plan.summary["fleet"]:
        raise InputError("--without: this plan is of one building; leave it out.")
    if without and instructions is None and not cancel:
        instructions = plan.scenario.instructions or None
    if cancel == (instructions is not None):
        fault = "--cancel withdraws every call, so it takes no instructions" if cancel else "instructions: missing"
        raise InputError(f"{fault}; give either the calls that stand, or --cancel.")
    if customise and plan.summary["fleet"]:
        raise InputError("customise: a fleet has no one Pyomo model to add to; deliver without it.")
    config, notes = inputs_of(plan.scenario).config, Notes().about("instructions")
    listed: Sequence[Instruction | Mapping[str, Any]]
    if isinstance(instructions, str | os.PathLike):
        hints = Hints.for_own_records(config.horizon.grid, timezone, date_order, where=where)
        listed = read_calls(Path(instructions), config.market, unit_id, hints, notes)
    else:
        listed = instructions or ()
    return with_calls(
        plan,
        listed,
        notes,
        best_effort=best_effort,
        from_time=from_time,
        temperature_c=temperature_c,
        building=building,
        customise=customise,
        without=[without] if isinstance(without, str) else without or (),
    )


def with_calls(
    plan: Plan,
    instructions: Sequence[Instruction | Mapping[str, Any]],
    notes: Notes,
    *,
    best_effort: bool,
    from_time: float | str | None,
    temperature_c: float | None,
    building: ThermalModel | None = None,
    customise: Mapping[str, Customiser] | None = None,
    next_call_step: int | None = None,
    without: Sequence[str] = (),
) -> Plan:
    """`deliver`, once any file is read. The result is for use until `next_call_step`, if that is given."""
    config = inputs_of(plan.scenario).config
    given = inputs_of(scenario_of(config, instructions=instructions)).config
    calls, grid = calls_in(given), config.horizon.grid
    called_min, warnings = _called_min(plan, from_time, temperature_c)
    calls, dropped = _with_those_over(calls, calls_in(config), called_min or 0, grid)
    if not (calls or calls_in(config)):
        dropped = [nothing_to_withdraw(plan)]
    warnings = beyond_the_bid(calls, grid, plan.summary["bid"]) + notes.warnings + warnings + dropped

    summary = plan.summary.copy()
    summary["warnings"] = [line for line in summary["warnings"] if not line.startswith((EARLIER_CALL, NO_CALL))]
    summary["files_read"] = [
        line for line in summary["files_read"] if not line.startswith("instructions:")
    ] + notes.files
    others = [name for name in summary.get("customised", []) if name != "delivery"]
    summary["customised"] = others + ["delivery"] * ("delivery" in (customise or {}))
    priced = with_prices(calls, [*(config.instructions or ()), *(given.instructions or ())])
    changes = {"instructions": priced} | ({"building": building} if building else {})
    plan = replace(plan, summary=summary, scenario=scenario_of(config, **changes), _from_deliver=True)
    if not calls and temperature_c is None and kept_to_reference(plan, called_min or 0):
        return with_site(uncalled(plan, warnings))
    if summary["fleet"]:
        plan = with_pool_delivery(
            plan,
            Roster(plan, without=without),
            calls,
            called_min=called_min,
            best_effort=best_effort,
            warnings=warnings,
            next_call_step=next_call_step,
        )
        return with_site(plan)

    asset = asset_for(inputs_of(plan.scenario).config, customise)
    plant, reference = asset.plant, _saved(plan, asset.plant, "reference")
    reserve = Reserve.of(plant.terms, offered_blocks(summary["bid"]), calls, next_call_step)
    obligations = Obligations(plant.terms.origin(reference.u), calls, reserve, best_effort)
    measured: list[MeasurementRecord] = []
    if called_min is None:
        rest = rest_of(asset, reference, plant.terms.called_step(calls))
        delivery, new_warnings = solve_in_turn(asset, rest, reference, obligations)
    else:
        measured = _measurements(plan, called_min, temperature_c)
        delivery, new_warnings = _replanned(plan, asset, obligations, called_min, measured)
    warnings += new_warnings
    objective = plant.objective(delivery.u, config.regularisation.delivery)
    plan = with_delivery(plan, plant.terms, reference, delivery, objective, calls, warnings, measured, called_min)
    return with_site(plan)


def _saved(plan: Plan, plant: Plant, name: str) -> Schedule:
    u = plant.terms.normalised(plan.schedule[f"{name}_kw"].to_numpy())
    return plant.schedule(u, plan.schedule[f"{name}_c"].to_numpy())


def _running(plan: Plan) -> str:
    """Which of its schedules the plant is on."""
    return "delivery" if plan.summary["delivery"] else "reference"


def _called_min(
    plan: Plan, from_time: float | str | None, temperature_c: float | None
) -> tuple[float | None, list[str]]:
    """The start of the first step to re-plan, and what a user should know of it."""
    if from_time is None:
        if temperature_c is not None:
            raise InputError("--temperature-c and --from go together; give the time at which it was measured.")
        return None, []
    if temperature_c is not None and plan.summary["fleet"]:
        raise InputError("--temperature-c: one temperature cannot stand for a fleet's members; give --from alone.")
    if temperature_c is not None and not _COLDEST_C <= temperature_c <= _HOTTEST_C:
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
    called_min = float(grid.edges_min[math.ceil(minute / grid.step_min - TINY_MIN)])
    if temperature_c is None:
        return called_min, []
    moved = "" if abs(called_min - minute) < TINY_MIN else f", the first step after {grid.label(minute)}"
    return called_min, [
        f"Re-planned from {temperature_c:g} °C at {grid.label(called_min)}{moved}. Before then, the plan's "
        f"{_running(plan)} schedule is taken as what ran."
    ]


def _with_those_over(
    calls: list[Call], earlier: list[Call], now_min: float, grid: Grid
) -> tuple[list[Call], list[str]]:
    """What has been delivered of earlier calls is still to be settled, so it stays. The rest of them goes."""
    new, old = as_step_function(calls), as_step_function(earlier)
    edges = np.unique(np.r_[new.edges_min, old.edges_min, now_min]).tolist()
    ran_in_both = [start for start in edges if start < now_min and old.at(start) and new.at(start)]
    if any(old.at(start) != new.at(start) for start in ran_in_both):  # changed as it runs
        calls = as_blocks(
            Call(start, end, float(old.at(start) if start in ran_in_both else new.at(start)))
            for start, end in pairwise(edges)
            if new.at(start)
        )
    left_out = as_blocks(
        Call(start, end, float(old.at(start)) * (new.at(start) == 0)) for start, end in pairwise(edges)
    )
    kept = [call._replace(end_min=min(call.end_min, now_min)) for call in left_out if call.start_min < now_min]
    dropped = [grid.span(max(call.start_min, now_min), call.end_min) for call in left_out if call.end_min > now_min]
    if not dropped:
        return sorted(kept + calls), []
    spans = "; ".join(dropped[:_SPANS_SHOWN])
    fate = "dropped; list it again to keep it" if calls else "withdrawn"
    return sorted(kept + calls), [f"{EARLIER_CALL} for {spans} is {fate}."]


def _measurements(plan: Plan, now_min: float, temperature_c: float | None) -> list[MeasurementRecord]:
    """Those of earlier re-plans that are now in the past, and this one's."""
    delivery = plan.summary["delivery"]
    by_minute = {each["start_min"]: each["temperature_c"] for each in (delivery["measurements"] if delivery else [])}
    if temperature_c is not None:
        by_minute[now_min] = temperature_c
    return [
        MeasurementRecord(start_min=minute, temperature_c=by_minute[minute])
        for minute in sorted(by_minute)
        if 0 <= minute <= now_min
    ]


def _replanned(
    plan: Plan, asset: BuildingAsset, obligations: Obligations, now_min: float, measured: list[MeasurementRecord]
) -> Delivered:
    plant, terms = asset.plant, asset.terms
    ran, now = _saved(plan, plant, _running(plan)), terms.step_after(now_min)
    measured_c = {terms.step_after(each["start_min"]): each["temperature_c"] for each in measured}
    rest, since = plant, 0
    for step in sorted({*measured_c, now}):
        # Only the controlled node is measured; the others are where the schedule so far has put them.
        start_c = rest.states_c(ran.u[since:])[step - since]
        start_c[0] = measured_c.get(step, start_c[0])
        rest, since = building_from(plant, step, start_c, ran.u), step
    if obligations.best_effort or plant.config.limits_give_way:
        rest = with_least_discomfort(rest)
    lifted = [rest.band.warning] if rest.band.warning and measured else []
    try:
        delivery, warnings = solve_in_turn(asset, asset.with_plants([rest]), ran, obligations)
    except InfeasibleError as error:
        raise InfeasibleError(" ".join([str(error), *lifted])) from error
    return Delivered(delivery, lifted + warnings)
