"""Which horizons are over and still to be entered in the ledger."""

import math
from contextlib import suppress

from dtu_pyomo.live.context import TickContext, logger
from dtu_pyomo.live.folder import set_aside, was_set_aside
from dtu_pyomo.live.installation import DatedDay
from dtu_pyomo.live.ledger import Entry, read_ledger, settled, write_ledger
from dtu_pyomo.live.plans import saved_plan
from dtu_pyomo.report import text

_AROUND_S = 2 * 3600
"""Rows this near a horizon show how it began and ended."""
_REMARKED_S = 12 * 3600
_MOST_A_TICK = 31
"""So that rebuilding a lost ledger holds up no order for long."""


def settle_if_over(tick: TickContext, read_until_s: float | None) -> None:
    """A row that was entered before the readings had reached its horizon's end is entered again."""
    site, memory, entries = tick.site, tick.memory, _ledger(tick)
    names = sorted({*memory.unsettled, *(site.folder.planned_days() - entries.keys())}, reverse=True)
    for day in map(site.day_named, names[:_MOST_A_TICK]):
        is_final = read_until_s is not None and read_until_s >= day.end_s
        if tick.now_s < day.end_s or (day.name in entries and not is_final):
            continue
        with tick.attempt(f"The horizon of {day.name} is not settled yet."):
            entries = _entered(tick, day, entries)
            memory.unsettled = sorted({*memory.unsettled, day.name} - ({day.name} if is_final else set()))


def is_closed(tick: TickContext, day: DatedDay) -> bool:
    """Whether it is settled for good, so that only a clock that has gone back can be inside it."""
    with suppress(ValueError, OSError):
        return day.name not in tick.memory.unsettled and day.name in read_ledger(tick.site.folder.ledger)
    return False


def _ledger(tick: TickContext) -> dict[str, Entry]:
    path = tick.site.folder.ledger
    try:
        return read_ledger(path)
    except ValueError:
        warning = f"{path}: was not as it was written, so it is kept as {set_aside(path).name} and made again."
        tick.remark("ledger", [warning], tick.now_s + _REMARKED_S)
        return {}


def _entered(tick: TickContext, day: DatedDay, entries: dict[str, Entry]) -> dict[str, Entry]:
    site, plan = tick.site, saved_plan(tick, day)
    warnings: list[str] = []
    rows = tick.log.between(day.start_s - _AROUND_S, min(day.end_s + _AROUND_S, tick.now_s))
    entry, settlement = settled(site, day, plan, rows, warnings)
    if plan is None and was_set_aside(site.folder.plan(day.name)):  # what it sold is unknown
        entry = entry._replace(bid_kwh=math.nan, called_kwh=math.nan, delivered_kwh=math.nan, payment=math.nan)
    tick.remark(f"ledger {day.name}", warnings, tick.now_s + _REMARKED_S)
    if settlement:
        settlement.save(site.folder.plan(day.name))
    if day.name in entries and entries[day.name].line == entry.line:
        return entries
    entries = entries | {day.name: entry}
    write_ledger(site.folder.ledger, entries)
    if settlement:
        pay = text.money(entry.payment, settlement.summary["currency"])
        energy = f"{text.figure(entry.called_kwh)} kWh called and {text.figure(entry.delivered_kwh)} delivered"
        logger.info(f"Settled {day.name}: {energy}, for {pay}.")
    else:
        logger.info(f"Entered {day.name} in the ledger, with {'blanks' if entry.called_kwh else 'no call'}.")
    return entries
