"""`control`: from a plan and the log so far, the order for this step. It keeps no state, and changes no file."""

import math
import os
import time
from dataclasses import dataclass, replace
from datetime import datetime

import numpy as np
import pandas as pd

from dtu_pyomo.config.repeating import at_any_time
from dtu_pyomo.config.schema import Config
from dtu_pyomo.config.varying import per_step
from dtu_pyomo.core.arrays import Array
from dtu_pyomo.core.errors import DtuError, InputError, closest, quoted
from dtu_pyomo.core.grid import TINY_MIN, Grid
from dtu_pyomo.core.notes import Notes
from dtu_pyomo.operation.control_step import ControlAction, Dispatch, replanned
from dtu_pyomo.operation.measurements import read_measurements
from dtu_pyomo.operation.order import Order
from dtu_pyomo.plant.band import Band
from dtu_pyomo.results.earlier import earlier_plan_at
from dtu_pyomo.results.plan import Plan, load_plan
from dtu_pyomo.scenario.scenario import inputs_of

_SAFE_MARGIN_K = 0.5


def control(
    plan: Plan,
    log: str | os.PathLike[str] | pd.DataFrame,
    *,
    at: str | float | datetime | None = None,
    member: str | None = None,
) -> Order:
    """The set-point and the bounds on power for this step.

    Args:
        log: The site's log so far, read as the building's was fitted.
        at: The time now, or "now". By default, that of the log's last indoor reading.
        member: In a fleet's plan, whose plant to run.
    """
    site, notes = _Site.of(plan, member), Notes().about("log")
    grid = site.grid
    now_min = None if at is None else _minute_of(at, grid)
    measurements, doubt = read_measurements(site.config, log, now_min, notes)
    now_min = measurements.time_min[-1] if now_min is None else now_min
    step = math.floor(now_min / grid.step_min + TINY_MIN)
    if step < 0 and (earlier := _running_before(plan, member, now_min)):
        return control(earlier, log, at=None if at is None else grid.moment(now_min), member=member)
    if not 0 <= step < grid.steps:
        return _order(_by_thermostat(site, step, now_min), grid, step, [])
    is_called = site.dispatch is not None and step >= site.dispatch.first_step
    if ("delivery" if is_called else "reference") in plan.summary.get("customised", []):
        notes.warnings.append(
            "`control` cannot keep the constraints that `customise` added to this plan. Hold them in the plant's own "
            "controller, or run the plan's schedule as it stands."
        )
    if doubt is None and not is_called:
        return _order(site.unbounded(step, site.setpoints_c()[step]), grid, step, notes.warnings)
    if doubt is None and site.dispatch is not None:
        try:
            action = replanned(site.config, site.dispatch, measurements, step)
        except DtuError as error:
            doubt = f"The rest of the horizon could not be planned ({str(error).rstrip('.')})"
        else:
            return _order(action, grid, step, notes.warnings)
    warning = f"{doubt}, so this is a safe set-point, with no bounds on power."
    safe = site.unbounded(step, site.setpoints_c(_SAFE_MARGIN_K)[step])
    return replace(_order(safe, grid, step, [*notes.warnings, warning]), fallback=doubt)


def uncalled_setpoints_c(plan: Plan) -> Array:
    """All of a building's orders while no call has come and its readings are sound. They put no bounds on power."""
    return _Site.of(plan, None).setpoints_c()


@dataclass(frozen=True)
class _Site:
    """One plant's part in a plan, whether a building's or a fleet's."""

    config: Config
    grid: Grid
    reference_c: Array
    runs: Array
    """Whether the plant runs in each step of the reference."""
    dispatch: Dispatch | None
    """None until the plan is called."""

    @classmethod
    def of(cls, plan: Plan, member: str | None) -> "_Site":
        if not isinstance(plan, Plan):
            raise InputError(f"Expected a Plan, not a {type(plan).__name__}; call load_plan(folder) first.")
        config, own = _own_part(plan, member)
        delivery, dispatch, grid = plan.summary["delivery"], None, config.horizon.grid
        if delivery:
            asked_kw = plan.schedule.instructed_kw.to_numpy()
            if member is None:
                origin_kw = plan.schedule.get("baseline_kw", own.reference_kw).to_numpy()
                bound_kw = origin_kw + config.market.sign * asked_kw
            else:  # whatever the pool's delivery gave it to do
                bound_kw = own.get("bound_kw", own.delivery_kw).to_numpy()
            # An earlier call, or its preparation, may be under way when the latest one comes.
            departs = (asked_kw > 0) | ~np.isclose(own.delivery_kw, own.reference_kw)
            first_step = min(round(delivery.get("called_min", 0) / grid.step_min), int(departs.argmax()))
            dispatch = Dispatch(
                np.where(asked_kw > 0, bound_kw, np.nan),
                own.reference_kw.to_numpy(),
                own.delivery_c.to_numpy(),
                first_step,
            )
        runs = ~np.isclose(own.reference_kw, per_step(config.building.standby_kw, grid), atol=1e-6)
        return cls(config, grid, own.reference_c.to_numpy(), runs, dispatch)

    def unbounded(self, step: int, setpoint_c: float) -> ControlAction:
        building, cap_kw = self.config.building, self.config.limits.power_kw
        edges_min = self.grid.step_min * np.array([step, step + 1])
        most_kw = building.max_power_kw + at_any_time(building.standby_kw, self.grid, edges_min)[0]
        if cap_kw is not None and 0 <= step < self.grid.steps:
            cap_kw = per_step(cap_kw, self.grid, np.minimum)[step]
        elif cap_kw is not None:
            cap_kw = at_any_time(cap_kw, self.grid, edges_min)[0]
        return ControlAction(setpoint_c, 0, most_kw if cap_kw is None else min(most_kw, cap_kw))

    def setpoints_c(self, margin_k: float = 0) -> Array:
        """The reference's temperature; but where that is still outside the limits, the room need not wait for it."""
        low_c, high_c = Band.of(self.config).ends_c()
        margins_k = np.minimum(margin_k, (high_c - low_c) / 2)
        setpoints_c, thermostat = self.reference_c, self.config.thermostat
        if thermostat and self.config.market.reference == "thermostat":
            # Where the plant is off, the reference's temperature only drifts, and is not one to hold.
            usual_c = np.clip(per_step(thermostat.setpoint_c, self.grid), low_c, high_c)
            lower = np.minimum if self.config.building.mode == "heating" else np.maximum
            setpoints_c = np.where(self.runs, setpoints_c, lower(setpoints_c, usual_c))
        return np.clip(setpoints_c, low_c + margins_k, high_c - margins_k)


def _own_part(plan: Plan, member: str | None) -> tuple[Config, pd.DataFrame]:
    if plan.member_schedules is None:
        if member is not None:
            raise InputError("--member: this plan is of one building; leave it out.")
        return inputs_of(plan.scenario).config, plan.schedule
    names = [config.name for config in plan._member_configs]
    alike = [name for name in names if name.lower() == str(member).strip().lower()]
    if member is None or (member not in names and len(alike) != 1):
        meant = closest(member, names) if member else None
        problem = "missing, and this plan is a fleet's" if member is None else f"{quoted(member)} is not in this fleet"
        raise InputError(
            f"--member: {problem}; give a name from member_results.csv, such as {quoted(meant or names[0])}."
        )
    position, steps = names.index(member if member in names else alike[0]), len(plan.schedule)
    return plan._member_configs[position], plan.member_schedules.iloc[position * steps : (position + 1) * steps]


def _running_before(plan: Plan, member: str | None, now_min: float) -> Plan | None:
    """The called plan that this one was saved over, if it runs now and has this plant."""
    grid = plan.scenario.horizon.grid
    if grid.start_s is None or not (called := earlier_plan_at(plan._folder, grid.start_s + 60 * now_min)):
        return None
    earlier = load_plan(called.folder)
    try:
        _own_part(earlier, member)
    except InputError:
        return None
    return earlier


def _minute_of(at: str | float | datetime, grid: Grid) -> float:
    try:
        if isinstance(at, datetime):
            return grid.minutes((at if at.tzinfo else at.replace(tzinfo=grid.zone)).timestamp())
        if isinstance(at, str):
            return grid.minutes(time.time()) if at.strip().lower() == "now" else grid.parse_minute(at)
        if not abs(at) < 1e8:
            raise ValueError(f"{at} is not a minute of the horizon; give a time, or now")
    except ValueError as error:
        raise InputError(f"--at: {error}.") from error
    return float(at)


def _by_thermostat(site: _Site, step: int, now_min: float) -> ControlAction:
    grid, thermostat = site.grid, site.config.thermostat
    if thermostat is None:
        raise InputError(
            f"{grid.label(now_min)} is outside the plan, which runs from {grid.label(0)} to "
            f"{grid.label(grid.duration_min)}; "
            "give a newer plan, or add `thermostat` to the config for the time between plans."
        )
    return site.unbounded(step, at_any_time(thermostat.setpoint_c, grid, np.array([now_min, now_min + 0.01]))[0])


def _order(action: ControlAction, grid: Grid, step: int, warnings: list[str]) -> Order:
    until_min = round((step + 1) * grid.step_min, 9)
    if action.shortfall_kwh:
        warnings = [
            *warnings,
            f"The limits come first: the call is expected to be {action.shortfall_kwh:.3g} kWh short.",
        ]
    return Order(
        setpoint_c=float(action.setpoint_c),
        min_kw=float(action.min_kw),
        max_kw=float(action.max_kw),
        until_min=until_min,
        until=None if grid.start_s is None else grid.moment(until_min).isoformat(),
        shortfall_kwh=float(action.shortfall_kwh),
        warnings=warnings,
    )
