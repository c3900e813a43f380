"""When the building is fitted, and what is still needed until it can be."""

from contextlib import suppress
from functools import partial

from dtu_pyomo.core.dates import DAY_S
from dtu_pyomo.core.errors import InputError
from dtu_pyomo.live.chores import UnderWay
from dtu_pyomo.live.context import TickContext, cause_of, logger
from dtu_pyomo.live.folder import set_aside
from dtu_pyomo.live.memory import FitFailure
from dtu_pyomo.live.planning import fitted_building, still_needed
from dtu_pyomo.live.readings import FILLED_BACK_S
from dtu_pyomo.scenario.scenario import sections_of

_RETRY_S = 3600
"""After a fit has failed, the log needs time to grow."""


def fit_if_due(tick: TickContext) -> None:
    site, memory, now_s = tick.site, tick.memory, tick.now_s
    if site.run.fit is None:
        return
    _set_aside_if_damaged(tick)
    # Either way round, as the clock may have been wrong.
    is_fresh = memory.fitted_s is not None and abs(now_s - memory.fitted_s) < DAY_S * site.run.fit.every_days
    if is_fresh and site.folder.building.exists():
        return
    if memory.fit_failure is None or abs(now_s - memory.fit_failure.at_s) >= _RETRY_S:
        _fit(tick)
    if memory.fit_failure:
        outcome = "The building stays as it was" if site.has_building else "There is no building yet"
        tick.warnings.append(f"{outcome}, as the fit failed. {memory.fit_failure.cause}")


def _fit(tick: TickContext) -> None:
    site, memory, now_s = tick.site, tick.memory, tick.now_s
    rows = tick.log.between(now_s - FILLED_BACK_S, now_s)
    if needed := still_needed(site, rows):
        memory.fit_failure = None
        tick.warnings.append(f"The log is too short to fit the building: {needed}.")
        return
    try:
        fitted = tick.chores.result("fit", lambda: partial(fitted_building, site, rows))
        fitted.save(site.folder.building)
    except UnderWay:
        if not site.has_building:
            tick.warnings.append("The building is being fitted to the log.")
        return
    except Exception as error:
        memory.fit_failure = FitFailure(at_s=now_s, cause=cause_of(error))
        return
    memory.fitted_s, memory.fit_failure = now_s, None
    days, error_share = (rows.index[-1] - rows.index[0]) / DAY_S, fitted.summary["power_error"]
    accuracy = "" if error_share is None else f"; its power is {error_share:.0%} off on those held out"
    logger.info(f"Fitted the building to {days:.0f} days of the log{accuracy}.")


def _set_aside_if_damaged(tick: TickContext) -> None:
    site = tick.site
    if not site.folder.building.exists():
        return
    with suppress(InputError):
        source = site.source_for(site.day_at(tick.now_s), tick.now_s).with_building_file()
        if not any(fault.key[:1] == ("building",) for fault in sections_of(source)[1]):
            return
    tick.warnings.append(f"{site.folder.building}: was damaged, and is kept as {set_aside(site.folder.building).name}.")
