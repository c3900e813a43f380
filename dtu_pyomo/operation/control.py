"""`control`: from a plan and the log so far, the order for this step. It keeps no state, and changes no file."""

import os
import time
from contextlib import suppress
from datetime import datetime
from typing import Any

import numpy as np
import pandas as pd

from dtu_pyomo.core.arrays import Array
from dtu_pyomo.core.errors import InputError
from dtu_pyomo.core.grid import Grid
from dtu_pyomo.core.notes import Notes
from dtu_pyomo.fleet.roster import position_of
from dtu_pyomo.operation.controlled import ControlledPlant, as_order, step_at
from dtu_pyomo.operation.fleet_control import fleet_orders
from dtu_pyomo.operation.fleet_log import FleetLog
from dtu_pyomo.operation.measurements import Log, read_measurements
from dtu_pyomo.operation.order import FleetOrders, Order
from dtu_pyomo.readers.member_rows import member_logs
from dtu_pyomo.results.earlier import earlier_plan_at
from dtu_pyomo.results.plan import Plan, load_plan


def control(
    plan: Plan,
    log: str | os.PathLike[str] | pd.DataFrame,
    *,
    at: str | float | datetime | None = None,
    member: str | None = None,
) -> Any:
    """The set-point and the bounds on power for this step: an `Order`, or for a whole fleet `FleetOrders`.

    Args:
        log: The site's log so far, read as the building's was fitted. A fleet's has a `member` column.
        at: The time now, or "now". By default, that of the log's last indoor reading.
        member: In a fleet's plan, the one plant to run. Without it, all are run, and make up for each other.
    """
    if not isinstance(plan, Plan):
        raise InputError(f"Expected a Plan, not a {type(plan).__name__}; call load_plan(folder) first.")
    now_min = None if at is None else _minute_of(at, plan.scenario.horizon.grid)
    if plan.members is not None and member is None:
        return _for_a_fleet(plan, log, now_min)
    return _for_one_plant(plan, log, now_min, member)


def uncalled_setpoints_c(plan: Plan) -> Array:
    """All of a building's orders while no call has come and its readings are sound. They put no bounds on power.

    A fleet's are by member and step.
    """
    if plan.members is None:
        return ControlledPlant.of(plan).setpoints_c()
    return np.array([member.setpoints_c() for member in ControlledPlant.members_of(plan, range(len(plan.members)))])


def _for_one_plant(plan: Plan, log: Log, at_min: float | None, member: str | None) -> Order:
    site, notes = _controlled(plan, member), Notes().about("log")
    grid = site.grid
    own: Log | None = log
    if member is not None:
        with suppress(InputError):  # a log that cannot be read is dealt with below
            if found := member_logs(log, [config.name for config in plan._member_configs]):
                own = found.tables.get(site.config.name)
    measurements, reading_fault = read_measurements(site.config, own, at_min, notes)
    now_min = measurements.time_min[-1] if at_min is None else at_min
    step = step_at(grid, now_min)
    if (earlier := _running_before(plan, now_min)) and _has(earlier, member):
        return _for_one_plant(earlier, log, _in_minutes_of(earlier, at_min, grid), member)
    if ("delivery" if site.is_called(step) else "reference") in plan.summary.get("customised", []):
        notes.warnings.append(
            "`control` cannot keep the constraints that `customise` added to this plan. Hold them in the plant's own "
            "controller, or run the plan's schedule as it stands."
        )
    action = site.action(now_min, measurements, reading_fault)
    return as_order(action, grid, step, notes.warnings if 0 <= step < grid.steps else [])


def _for_a_fleet(plan: Plan, log: Log, at_min: float | None) -> FleetOrders:
    logs = FleetLog.read(plan, log, at_min)
    earlier = _running_before(plan, logs.now_min)
    if earlier is None or earlier.members is None:
        return fleet_orders(plan, logs)
    return _for_a_fleet(earlier, log, _in_minutes_of(earlier, at_min, plan.scenario.horizon.grid))


def _controlled(plan: Plan, member: str | None) -> ControlledPlant:
    if (plan.members is None) != (member is None):
        raise InputError("--member: this plan is of one building; leave it out.")
    if member is None:
        return ControlledPlant.of(plan)
    return ControlledPlant.members_of(plan, [position_of(plan, member, "--member")])[0]


def _has(plan: Plan, member: str | None) -> bool:
    with suppress(InputError):
        return bool(_controlled(plan, member))
    return False


def _running_before(plan: Plan, now_min: float) -> Plan | None:
    """The called plan that this one was saved over, if it runs now and this one has not started."""
    grid = plan.scenario.horizon.grid
    if grid.start_s is None or step_at(grid, now_min) >= 0:
        return None
    called = earlier_plan_at(plan._folder, grid.start_s + 60 * now_min)
    return load_plan(called.folder) if called else None


def _in_minutes_of(plan: Plan, minute: float | None, counted_on: Grid) -> float | None:
    return None if minute is None else _minute_of(counted_on.moment(minute), plan.scenario.horizon.grid)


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
