"""This step's order, from `control`."""

from typing import Any, cast

import pandas as pd

from dtu_pyomo.core.errors import listed
from dtu_pyomo.core.notes import Notes
from dtu_pyomo.live.calls import calls_of
from dtu_pyomo.live.context import TickContext
from dtu_pyomo.live.hand_back import HandBack
from dtu_pyomo.live.installation import DatedDay
from dtu_pyomo.live.logbook import dated
from dtu_pyomo.live.memory import StepOrder
from dtu_pyomo.live.steering import OrderRecord
from dtu_pyomo.operation.control import control
from dtu_pyomo.operation.measurements import read_measurements
from dtu_pyomo.operation.order import FleetOrders, FleetOrdersSummary, MemberOrderSummary, OrderSummary
from dtu_pyomo.results.plan import Plan
from dtu_pyomo.scenario.scenario import inputs_of

AnyOrder = OrderSummary | FleetOrdersSummary

_NAMED_MEMBERS = 5


def each_order(order: AnyOrder) -> list[OrderRecord]:
    record: dict[str, Any] = dict(order)
    return record.get("orders", [record])


def order_now(tick: TickContext, day: DatedDay, plan: Plan, rows: pd.DataFrame, hand_back: HandBack) -> AnyOrder | None:
    """None, with a warning, if the readings cannot be acted on."""
    given = control(plan, dated(rows), at=max(day.grid.minutes(tick.now_s), 0))
    each = given.orders if isinstance(given, FleetOrders) else {"": given}
    fallbacks = {name: order.fallback for name, order in each.items() if order.fallback}
    tick.warnings.extend(
        f"{name}: {cause}.".removeprefix(": ") for name, cause in list(fallbacks.items())[:_NAMED_MEMBERS]
    )
    if len(fallbacks) == len(each):
        tick.memory.order = None
        return None
    left_out = list(fallbacks)
    order: AnyOrder = given.summary
    if isinstance(given, FleetOrders):
        left_out += hand_back.departed(given.orders)
        order = _with_hand_backs(tick, given, left_out, hand_back)
    order = _held(tick, f"{day.name}, step {day.step_at(tick.now_s)}, {calls_of(plan)}, {left_out}", order)
    tick.warnings.extend(order["warnings"])
    return order


def _with_hand_backs(tick: TickContext, given: FleetOrders, left_out: list[str], hand_back: HandBack) -> AnyOrder:
    """A member with no sound reading, no part in the plan, or no row in the table goes back to its own thermostat."""
    sound = given.orders.keys() - set(left_out)
    others = hand_back.orders(tick.now_s, but=sound)
    if not (others or left_out):
        return given.summary
    sent = sound | {order["member"] for order in others}
    names = listed(list(dict.fromkeys([*(order["member"] for order in others), *left_out])))
    orders = {order["member"]: order for order in given.summary["orders"] if order["member"] in sent}
    orders |= {order["member"]: cast(MemberOrderSummary, order | {"state": "fallback"}) for order in others}
    warnings = [warning for warning in given.warnings if "safe set-point" not in warning]
    warnings.append(f"Handed back, for want of a sound reading or a place in the plan: {names}.")
    return FleetOrdersSummary(orders=list(orders.values()), shortfall_kwh=given.shortfall_kwh, warnings=warnings)


def _held(tick: TickContext, occasion: str, order: AnyOrder) -> AnyOrder:
    """The step's first order stands until its end, so that frequent ticks do not wear a thermostat out."""
    last = tick.memory.order
    if last is None or last.occasion != occasion or last.at_s >= tick.now_s:
        last = tick.memory.order = StepOrder(occasion=occasion, at_s=tick.now_s, order=order)
    return last.order


def trusted_indoor_c(plan: Plan, rows: pd.DataFrame, now_s: float) -> float | None:
    """One building's last reading, if `control` would act on it."""
    if plan.summary["fleet"]:
        return None
    config = inputs_of(plan.scenario).config
    measurements, cause = read_measurements(config, dated(rows), config.horizon.grid.minutes(now_s), Notes())
    return None if cause else float(measurements.indoor_c[-1])
