"""status.html: is it working, what is it doing, and what has it earned?"""

import math
from contextlib import suppress

import numpy as np
import pandas as pd

from dtu_pyomo.core.arrays import Array
from dtu_pyomo.core.grid import Grid
from dtu_pyomo.core.step_function import StepFunction
from dtu_pyomo.core.units import price_unit
from dtu_pyomo.live.calls import calls_of
from dtu_pyomo.live.installation import Installation
from dtu_pyomo.live.ledger import Entry, metered, read_ledger, room_c
from dtu_pyomo.live.logbook import by_member
from dtu_pyomo.live.plans import saved_plan
from dtu_pyomo.live.status import MEANINGS, Status, call_line, order_line
from dtu_pyomo.live.tick import Tick
from dtu_pyomo.report import text
from dtu_pyomo.report.charts import BLUE, GREEN, ORANGE, PURPLE, Axis, Chart, Deadline, Shade, Trace, limit_traces
from dtu_pyomo.report.page import render
from dtu_pyomo.results.plan import Plan

_DAYS_SHOWN = 14
_QUIET_S = 900
"""A page this old, or two steps old if that is more, says that the ticks have stopped."""


def status_page(tick: Tick, status: Status) -> str:
    context, day, plan = tick.context, tick.today.day, tick.today.plan
    site, now_s, entries = context.site, context.now_s, list[Entry]()
    with suppress(ValueError, OSError):
        entries = sorted(read_ledger(site.folder.ledger).values(), reverse=True)
    if plan is None and now_s < day.start_s:  # until the next is made, the last is shown
        day = site.day(day.day.number - 1)
        plan = saved_plan(context, day)
    rows = context.log.around(day.start_s, min(day.end_s, now_s))
    charts = _charts(site, plan, rows, now_s) if plan else []
    return render(
        "status.html",
        Axis.of(plan.scenario.horizon.grid if plan else day.grid),
        charts,
        price_unit(getattr(site.sections.get("market"), "price_unit", "p/kWh")).currency,
        summary={"name": site.name, "warnings": status["warnings"]},
        subtitle=f"As of {site.label(now_s)}",
        status=status,
        quiet_at_ms=round(1000 * (now_s + max(_QUIET_S, 120 * day.grid.step_min))),
        meaning=f"{MEANINGS[status['state']][0].upper()}{MEANINGS[status['state']][1:]}.",
        now=_now(tick, status),
        plan=plan and {"day": day.name, "offer": text.offer_line(plan.summary), "is_over": now_s >= day.end_s},
        entries=entries[:_DAYS_SHOWN],
        days=len(entries),
        totals=pd.DataFrame(entries, columns=Entry._fields).drop(columns="start").sum().to_dict(),
        blanks=sum(math.isnan(entry.payment) for entry in entries),
    )


def _now(tick: Tick, status: Status) -> tuple[str, list[str]]:
    """The room's temperature, and some lines below it."""
    site, now_s, day = tick.context.site, tick.context.now_s, tick.today.day
    recent = tick.context.log.between(now_s - site.max_age_s, now_s + 60).reindex(columns=["member", "indoor_c"])
    rooms_c = recent.groupby("member", dropna=False).indoor_c.last().dropna()
    lines = [f"The mean of {len(rooms_c):,} members' rooms"] if site.is_fleet and len(rooms_c) else []
    if status["order"]:
        lines.append(("It would order: " if status["mode"] == "observe" else "") + order_line(status["order"]))
    lines += map(call_line, status["calls"])
    if now_s < day.start_s:
        lines.append(f"The next horizon starts at {day.grid.moment(0):%H:%M on %d %B}")
    return f"{rooms_c.mean():.1f} °C" if len(rooms_c) else "No reading", lines


def _charts(site: Installation, plan: Plan, rows: pd.DataFrame, now_s: float) -> list[Chart]:
    grid, schedule, bid = plan.scenario.horizon.grid, plan.schedule, plan.summary["bid"]
    now_min = grid.minutes(now_s)
    now = Deadline("Now", now_min) if 0 <= now_min < grid.duration_min else None
    shades = [Shade("Called", call["start_min"], call["end_min"], GREEN) for call in calls_of(plan)]
    shades = shades or [
        Shade("Offered", each["start_min"], each["end_min"], PURPLE) for each in (bid["blocks"] if bid else ())
    ]
    running = "delivery" if plan.summary["delivery"] else "reference"
    power = [Trace("Reference", schedule.reference_kw.to_numpy(), BLUE)]
    if running == "delivery":
        power.append(Trace("With the call", schedule.delivery_kw.to_numpy(), GREEN))
    each_kw = [_metered_kw(own, grid, site, now_min) for own in by_member(rows).values()]
    power.append(
        Trace("Measured", pd.DataFrame(each_kw, columns=range(grid.steps)).sum(min_count=1).to_numpy(float), ORANGE)
    )
    charts = [Chart("Power", "kW", power, shades, now)]
    if not site.is_fleet:
        planned_c = np.r_[plan.summary["initial_c"], schedule[f"{running}_c"]]
        limits_c = schedule.min_c.to_numpy(), schedule.max_c.to_numpy()
        measured_c = np.where(grid.edges_min <= now_min + 1, room_c(rows, grid, site, *limits_c), np.nan)
        room = [
            Trace("Planned", planned_c, GREEN if running == "delivery" else BLUE),
            Trace("Measured", measured_c, ORANGE),
        ]
        charts.insert(0, Chart("Room temperature", "°C", [*room, *limit_traces(*limits_c)], shades, now))
    return charts


def _metered_kw(rows: pd.DataFrame, grid: Grid, site: Installation, now_min: float) -> Array:
    """The mean in each step that is over."""
    meter = metered(rows, site)
    if not len(meter):
        return np.full(grid.steps, np.nan)
    edges_min = grid.minutes(np.column_stack([meter.index, meter.end_s]).ravel())
    values_kw = np.column_stack([meter.power_kw, np.full(len(meter), np.nan)]).ravel()[:-1]
    total = StepFunction(edges_min, values_kw).integral(grid.edges_min[:-1], grid.edges_min[1:])
    return np.where(grid.edges_min[1:] <= now_min + 1, total / grid.step_min, np.nan)
