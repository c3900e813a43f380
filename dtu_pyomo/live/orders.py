"""This step's order, from `control`."""

from typing import Any

import pandas as pd

from dtu_pyomo.core.notes import Notes
from dtu_pyomo.live.calls import calls_of
from dtu_pyomo.live.context import TickContext
from dtu_pyomo.live.hand_back import HandBack
from dtu_pyomo.live.installation import DatedDay
from dtu_pyomo.live.logbook import dated
from dtu_pyomo.live.memory import StepOrder
from dtu_pyomo.operation.control import control
from dtu_pyomo.operation.measurements import read_measurements
from dtu_pyomo.results.plan import Plan
from dtu_pyomo.scenario.scenario import inputs_of


def order_now(tick: TickContext, day: DatedDay, plan: Plan, rows: pd.DataFrame, hand_back: HandBack) -> Any:
    """As `control` prints it. None, with a warning, if the readings cannot be acted on."""
    order = control(plan, dated(rows), at=max(day.grid.minutes(tick.now_s), 0))
    if order.fallback:
        tick.warnings.extend([f"{order.fallback}.", *order.warnings[:-1]])
        tick.memory.order = None
        return None
    held = _held(tick, day, plan, order.summary)
    tick.warnings.extend(held["warnings"])
    return held


def _held(tick: TickContext, day: DatedDay, plan: Plan, order: Any) -> Any:
    """The step's first order stands until its end, so that frequent ticks do not wear a thermostat out."""
    occasion, last = f"{day.name}, step {day.step_at(tick.now_s)}, {calls_of(plan)}", tick.memory.order
    if last is None or last.occasion != occasion or last.at_s >= tick.now_s:
        last = tick.memory.order = StepOrder(occasion=occasion, at_s=tick.now_s, order=order)
    return last.order


def trusted_indoor_c(plan: Plan, rows: pd.DataFrame, now_s: float) -> float | None:
    """One building's last reading, if `control` would act on it."""
    if plan.summary["fleet"]:
        return None
    config = inputs_of(plan.scenario).config
    measurements, doubt = read_measurements(config, dated(rows), config.horizon.grid.minutes(now_s), Notes())
    return None if doubt else float(measurements.indoor_c[-1])
