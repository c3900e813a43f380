"""One step of a called plan: estimate the nodes, plan the rest again, and turn its first step into a setting."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dtu_pyomo.config.site import LogReading
from dtu_pyomo.config.varying import per_step
from dtu_pyomo.core.arrays import Array
from dtu_pyomo.core.calls import Call
from dtu_pyomo.core.step_function import StepFunction
from dtu_pyomo.plant.band import comfort_margin_k
from dtu_pyomo.plant.mpc import SAME_U, solve_mpc
from dtu_pyomo.plant.plant import Plant
from dtu_pyomo.plant.reserve import Reserve
from dtu_pyomo.problems.notice import counted_from
from dtu_pyomo.scenario.history import is_plausible
from dtu_pyomo.thermal.buildings import with_errors
from dtu_pyomo.thermal.observer import as_error, fading, latest, metered_u, observe
from dtu_pyomo.thermal.replay import replay

_STORAGE_ERROR = 0.25
"""A fitted model's usual error, as a share of the heat that it is asked to move."""


class Dispatch(NamedTuple):
    """What a call asks of one plant."""

    bound_kw: Array
    """The least power in each step for turning up, or the most for turning down; NaN where there is no call."""
    reference_kw: Array
    planned_c: Array
    first_step: int
    """Until this step, the call has not come."""
    offered: Sequence[Call]
    """The bid's blocks."""
    reserved_kw: Array
    """What `bound_kw` would be in those blocks, if they were called."""

    @classmethod
    def of_no_call(cls, reference_kw: Array, reference_c: Array) -> "Dispatch":
        nothing = np.full(len(reference_kw), np.nan)
        return cls(nothing, reference_kw, reference_c, 0, (), nothing)


class Measurements(NamedTuple):
    """A log's rows, in minutes from the horizon's start."""

    time_min: Array
    indoor_c: Array
    plant_kw: Array
    reading: LogReading
    setpoint_c: float = np.nan
    """The latest, if it is logged."""


class ControlAction(NamedTuple):
    setpoint_c: float
    min_kw: float
    max_kw: float
    short_kw: Array | float = 0
    """By how much each step from now on is expected to miss its bound."""
    fallback: str | None = None
    """Why this is only a safe set-point, if it is."""
    at_risk: Sequence[str] = ()
    """A warning for each block that may still be called, and would be short."""


def replanned(plant: Plant, dispatch: Dispatch, step: int) -> ControlAction:
    """`plant` is the rest of the horizon, as `from_now` gives it."""
    bound_u = plant.terms.normalised(dispatch.bound_kw[step:])
    reserve = Reserve(plant.terms, counted_from(dispatch.offered, step * plant.grid.step_min), ~np.isnan(bound_u))
    reserved_u = np.where(reserve.awaited_kw(0) > 0, plant.terms.normalised(dispatch.reserved_kw[step:]), np.nan)
    u, short_u, at_risk_u = solve_mpc(plant, bound_u, reserved_u)
    action = _action(plant, float(u[0]), bound_u[0], short_u)
    if plant.meter.peak_price:
        planned_kw = plant.terms.metered_kw(u)
        most_kw = plant.meter.most_now_kw(planned_kw, plant.meter.peak_kw(planned_kw))
        action = action._replace(max_kw=float(np.clip(most_kw, action.min_kw, action.max_kw)))
    return action._replace(at_risk=reserve.at_risk(0, at_risk_u * plant.terms.max_power_kw))


def most_under_peak_kw(plant: Plant, reference_kw: Array) -> float:
    """With no call, the most that this step may draw. The peak is the reference's, unless the limits need a higher.

    `plant` and `reference_kw` are for the rest of the horizon.
    """
    meter, no_call = plant.meter, np.full(plant.grid.steps, np.nan)
    needed_kw = plant.terms.metered_kw(solve_mpc(plant, no_call, no_call).u)
    peak_kw = max(meter.peak_kw(reference_kw), meter.peak_kw(needed_kw))
    return meter.most_now_kw(np.minimum(reference_kw, needed_kw), peak_kw)


def from_now(plant: Plant, dispatch: Dispatch, measurements: Measurements, step: int) -> Plant:
    """The rest of the horizon, from the state and the errors that the log shows.

    The building is taken to have had the forecast's weather, so that the forecast's error shows with the model's.
    """
    grid, start_c = plant.grid, plant.initial_state_c
    edges_min, read = grid.edges_min[: step + 1], is_plausible(measurements.indoor_c, plant.config)
    time_min, indoor_c = measurements.time_min[read], measurements.indoor_c[read]
    room_c = np.interp(edges_min, time_min, indoor_c)
    logged = edges_min >= time_min[0]
    room_c = np.where(logged, room_c, np.r_[start_c[0], dispatch.planned_c[:step]])
    room_c[-1], start_c[0] = indoor_c[-1], room_c[0]
    needed_u, states_c = observe(plant.exact_step, start_c, room_c[1:])
    state_c = np.r_[room_c[-1], (states_c[-1] if step else start_c)[1:]]
    used_u, ran_u = metered_so_far_u(plant, measurements, step), plant.terms.normalised(dispatch.reference_kw)
    ran_u[:step] = np.where(np.isnan(used_u), ran_u[:step], used_u)
    rest = plant.from_step(step, dict(zip(plant.start_c, state_c.tolist(), strict=True)), ran_u)
    if not step or len(measurements.time_min) < 2 or not plant.is_linear:
        return rest

    ahead = {name: values[step:] for name, values in plant.series.items()}
    middles_min = grid.edges_min[:-1] + grid.step_min / 2
    free_u = np.where(logged[:-1], needed_u - used_u, np.nan)
    telling_min = np.diff(edges_min) * _telling(plant, used_u - plant.terms.normalised(dispatch.reference_kw)[:step])
    latest_u, usual_u = (latest(middles_min[:step], telling_min, each, edges_min[-1]) for each in (free_u, used_u))
    # The errors of `uncertainty` last the whole horizon. Those of a fitted model come and go.
    later_min = middles_min[step:] - edges_min[-1]
    remaining = fading(later_min) if plant.config.building.accuracy else np.ones(len(later_min))
    error = as_error(plant.config.building, ahead, latest_u * remaining, usual_u)
    return replace(rest, conditions=with_errors(plant.config.building, rest.conditions, **error))


def metered_so_far_u(plant: Plant, measurements: Measurements, step: int) -> Array:
    """The normalised power in each step before this one. It is NaN where the log does not cover the step."""
    if len(measurements.time_min) < 2:
        return np.full(step, np.nan)
    edges_min, past = plant.grid.edges_min[: step + 1], {name: values[:step] for name, values in plant.series.items()}
    plant_kw = StepFunction(measurements.time_min, measurements.plant_kw[:-1]).integral(edges_min[:-1], edges_min[1:])
    return metered_u(plant.config.building, measurements.reading, plant_kw / plant.grid.step_min, past)


def _telling(plant: Plant, moved_u: Array) -> Array:
    """How much each step's error says of the gains. Far from the reference, a fitted model errs in what it stores."""
    accuracy = plant.config.building.accuracy
    if accuracy is None or "cop" not in plant.series:
        return np.ones(len(moved_u))
    steps = slice(len(moved_u))
    in_gains_kw = per_step(accuracy.gains_kw, plant.grid)[steps]
    in_storage_kw = _STORAGE_ERROR * np.nan_to_num(moved_u) * plant.terms.max_power_kw * plant.series["cop"][steps]
    return 1 / (1 + (in_storage_kw / np.maximum(in_gains_kw, 1e-9)) ** 2)


def _action(plant: Plant, u: float, bound_u: float, short_u: Array) -> ControlAction:
    terms, least_u, most_u = plant.terms, 0.0, float(plant.terms.cap[0])
    if not np.isnan(bound_u):
        held_u = float(np.clip(bound_u - terms.sign * short_u[0], least_u, most_u))
        least_u, most_u = (held_u, most_u) if terms.sign > 0 else (least_u, held_u)
    low_c, high_c = (ends_c[0] for ends_c in plant.limits.ends_c())
    margin_k = float(comfort_margin_k(plant.comfort_margin_k, low_c, high_c))
    setpoint_c = float(np.clip(end_c(plant, u), low_c + margin_k, high_c - margin_k))
    heats, now_c = plant.building.mode == "heating", plant.initial_state_c[0]
    if u > most_u - SAME_U:
        # A real thermostat would cut the power at once, to drift to where this step should only end.
        held_c = max(setpoint_c, now_c) if heats else min(setpoint_c, now_c)
        setpoint_c = float(np.clip(held_c, low_c + margin_k, high_c - margin_k))
    elif u < least_u + SAME_U:
        # The plan wants no more power than it must take, so the thermostat should add some only to keep a limit.
        setpoint_c = low_c + margin_k if heats else high_c - margin_k
    least_kw, most_kw = (float(terms.metered_kw(np.array(each))[0]) for each in (least_u, most_u))
    return ControlAction(setpoint_c, least_kw if least_u else 0.0, most_kw, short_u * terms.max_power_kw)


def end_c(plant: Plant, u: float) -> float:
    """The room's temperature after one step at this power."""
    if plant.is_linear:
        return float(plant.exact_step.apply(0, plant.initial_state_c, u)[0])
    power_kw = np.array([u * plant.terms.max_power_kw])
    return float(replay(plant.building, plant.start_c, plant.conditions[:1], power_kw, plant.grid.step_min).end_c[0])
