"""What a tick reports: in status.json, to Home Assistant, and in words."""

import os
from collections.abc import Iterable
from typing import Literal, TypedDict

from dtu_pyomo.live.calls import events_of
from dtu_pyomo.live.installation import Installation
from dtu_pyomo.live.orders import AnyOrder, each_order
from dtu_pyomo.report import text
from dtu_pyomo.results.plan import Plan

State = Literal["learning", "waiting", "following", "called", "overridden", "fallback"]

MEANINGS: dict[State, str] = {
    "learning": "logging, until there is enough to fit the building",
    "waiting": "outside a horizon, on the site's own thermostat",
    "following": "on the plan, with no call",
    "called": "on the plan, with a call that stands",
    "overridden": "the thermostat is left as someone set it",
    "fallback": "the plan cannot be followed, so the site's own thermostat takes over",
}

_SHORTEST_SECRET = 6


class StandingCall(TypedDict):
    start: str
    end: str
    power_kw: float


class Status(TypedDict):
    at: str
    mode: str
    state: State
    order: AnyOrder | None
    """As `control` prints it. None unless a plan is followed."""
    wrote: bool
    plan: str | None
    calls: list[StandingCall]
    warnings: list[str]


def standing_calls(site: Installation, plan: Plan | None, now_s: float) -> list[StandingCall]:
    return [
        StandingCall(start=site.iso(call.start_s), end=site.iso(call.end_s), power_kw=call.power_kw or 0)
        for call in events_of(plan)
        if call.end_s > now_s + 0.01
    ]


def fit_to_show(warnings: Iterable[str], site: Installation) -> list[str]:
    """Each once, on one line. No message should hold a secret, but a library's might."""
    secrets = [secret for name in site.secrets if len(secret := os.environ.get(name, "").strip()) >= _SHORTEST_SECRET]
    lines = [" ".join(warning.split()) for warning in warnings]
    for secret in secrets:
        lines = [line.replace(secret, "***") for line in lines]
    return list(dict.fromkeys(lines))


def headline(status: Status) -> str:
    observing = " Observing only: nothing is written to the plant." if status["mode"] == "observe" else ""
    return f"{status['state'].capitalize()}: {MEANINGS[status['state']]}.{observing}"


def order_line(given: AnyOrder) -> str:
    order, *_ = orders = each_order(given)
    until = str(order["until"])[11:16]
    if "member" in order:
        return f"Orders for {len(orders):,} members, until {until}"
    bounds = f"{text.figure(round(order['min_kw'], 2))} to {text.figure(round(order['max_kw'], 2))} kW"
    return f"Hold {order['setpoint_c']:.1f} °C, with {bounds}, until {until}"


def call_line(call: StandingCall) -> str:
    return f"Called for {text.offered(call['power_kw'])} kW from {call['start'][11:16]} to {call['end'][11:16]}"


def as_text(status: Status) -> str:
    order = [order_line(status["order"])] if status["order"] else []
    plan = [f"The plan is in {status['plan']}"] if status["plan"] else []
    return "\n".join([headline(status), *order, *map(call_line, status["calls"]), *plan])
