"""Each day's saved plan: opened, or else made; and kept in line with the calls that stand."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

from dtu_pyomo.config.schema import calls_in
from dtu_pyomo.connectors.records import Event
from dtu_pyomo.core.errors import InputError
from dtu_pyomo.daily.round import HISTORY_MIN, take_calls
from dtu_pyomo.live.calls import calls_of, most_held_kw, reconciled
from dtu_pyomo.live.context import TickContext, logger
from dtu_pyomo.live.folder import set_aside
from dtu_pyomo.live.installation import DatedDay
from dtu_pyomo.live.peak import MonthSoFar
from dtu_pyomo.live.planning import plan_for
from dtu_pyomo.report import text
from dtu_pyomo.results.files import ALWAYS, HEAD, plan_files
from dtu_pyomo.results.plan import Plan, load_plan
from dtu_pyomo.scenario.scenario import inputs_of

_PATIENCE_S = 20
"""While the plant is on its own thermostat, waiting for a late plan delays no order."""


def saved_plan(tick: TickContext, day: DatedDay) -> Plan | None:
    """One that cannot be opened is moved aside, so that another can take its place."""
    folder = tick.site.folder.plan(day.name)
    if not any((plan_files(folder).whole / name).exists() for name in (HEAD, *ALWAYS)):
        return None
    try:
        return load_plan(folder)
    except InputError as error:
        warning = f"The plan of {day.name} was damaged, and is kept as {set_aside(folder).name}. {error}"
        tick.remark(f"damage {day.name}", [warning], max(day.end_s, tick.now_s + 1))
        return None


def plan_of(tick: TickContext, day: DatedDay) -> Plan | None:
    """None if it is not yet due."""
    site, now_s = tick.site, tick.now_s
    plan = saved_plan(tick, day)
    if plan and _has_the_times_of(plan, day):
        return plan
    if not (site.is_due(day, now_s) and site.has_building):
        return None

    def prepare() -> partial[tuple[Plan, list[str]]]:
        rows = tick.log.between(day.start_s - 60 * HISTORY_MIN, now_s)
        return partial(plan_for, site, day, rows, now_s, MonthSoFar(site, day, tick.log).carried)

    can_wait = now_s >= day.start_s and not tick.memory.holds_the_plant
    plan, warnings = tick.chores.result(f"plan {day.name}", prepare, _PATIENCE_S if can_wait else 0)
    plan.save(site.folder.plan(day.name))
    tick.remark(f"plan {day.name}", warnings, day.end_s)
    logger.info(f"Planned {day.name}. {text.offer_line(plan.summary).rstrip('.')}.")
    return plan


def _has_the_times_of(plan: Plan, day: DatedDay) -> bool:
    """Not if the config's horizon has been changed since."""
    grid = plan.scenario.horizon.grid
    return (grid.start_s, grid.step_min, grid.steps) == (day.grid.start_s, day.grid.step_min, day.grid.steps)


def with_calls(
    tick: TickContext, day: DatedDay, plan: Plan, events: Sequence[Event], indoor_c: Callable[[Plan], float | None]
) -> Plan:
    """The plan with these calls from now on, saved if that changes it."""
    step, held_kw = day.step_at(tick.now_s), tick.memory.held_kw.setdefault(day.name, {})

    def most_kw(start_min: float, end_min: float) -> float:
        if (times := f"{start_min:g} to {end_min:g}") not in held_kw:
            held_kw[times] = most_held_kw(plan, start_min, end_min, step, indoor_c(plan) if step else None)
        if not held_kw[times]:
            tick.warnings.append(f"No power can be held for the call of {day.grid.span(start_min, end_min)}.")
        return held_kw[times]

    calls = reconciled(plan, events, tick.now_s, most_kw)
    if calls == calls_of(plan):
        return plan
    plan = take_calls(plan, calls, step, indoor_c(plan))
    plan.save(tick.site.folder.plan(day.name))
    now_min = day.grid.minutes(tick.now_s)
    standing = [call for call in calls_in(inputs_of(plan.scenario).config) if call.end_min > now_min]
    spans = (f"{text.offered(call.power_kw)} kW from {day.grid.span(*call[:2])}" for call in standing)
    logger.info(f"Calls for {day.name}: {'; '.join(spans) or 'none stands now'}.")
    return plan


def to_follow(plan: Plan, day: DatedDay, events: Sequence[Event], now_s: float) -> Plan:
    """A call that was withdrawn inside this step is kept for its settlement, but must no longer bind the plant."""
    step, step_s = day.step_at(now_s), 60 * day.grid.step_min
    start_s = day.start_s + step * step_s
    if any(event.start_s < start_s + step_s and event.end_s > start_s for event in events):
        return plan
    asked_kw = plan.schedule.instructed_kw
    return replace(plan, schedule=plan.schedule.assign(instructed_kw=asked_kw.mask(asked_kw.index == step, 0)))
