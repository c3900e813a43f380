"""A fit and a day's plan, each from rows of the site's own log. Nothing here saves anything."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import pandas as pd

from dtu_pyomo.config.schema import Config
from dtu_pyomo.core.errors import InfeasibleError, InputError
from dtu_pyomo.daily.round import plan_day
from dtu_pyomo.fitting.fit import fit
from dtu_pyomo.fitting.fitted import Fit
from dtu_pyomo.live.installation import DatedDay, Installation
from dtu_pyomo.live.logbook import COLUMNS, as_lines, by_member, dated
from dtu_pyomo.plant.band import BEST_EFFORT
from dtu_pyomo.results.plan import Plan
from dtu_pyomo.scenario.history import is_plausible
from dtu_pyomo.scenario.scenario import inputs_of, scenario_from

LEAST_LOG_H = 24


def still_needed(site: Installation, rows: pd.DataFrame) -> str | None:
    """What the log lacks for a fit, as far as can be told without trying one."""
    plant = "heat" if site.reading.heat or "heat_kw" in rows else "power"
    columns = {channel: COLUMNS[channel] for channel in ("indoor", "outdoor", plant)}
    logged = rows.reindex(columns=list(columns.values()))
    if len(rows) > 1 and (lacking := [channel for channel, name in columns.items() if logged[name].isna().all()]):
        return f"it has no {' or '.join(lacking)} readings; check run.readings"
    times_s = logged.dropna().index
    hours = (times_s[-1] - times_s[0]) / 3600 if len(times_s) else 0
    if hours < LEAST_LOG_H:
        return (
            f"it has {int(hours)} of the {LEAST_LOG_H} hours of readings that are needed; two weeks give a better fit"
        )
    return None


def fitted_building(site: Installation, rows: pd.DataFrame) -> Fit:
    assert site.run.fit is not None
    rows = rows.dropna(axis="columns", how="all")
    rows = rows.drop(columns="power_kw", errors="ignore") if "heat_kw" in rows else rows
    columns: dict[str, Any] = {channel: name for channel, name in COLUMNS.items() if name in rows}
    options = site.run.fit.model_dump(exclude={"every_days"})
    with as_file(site, rows) as path:
        return fit(path, **columns, **options, timezone=site.sections["horizon"].timezone, stamps="start")


def plan_for(
    site: Installation, day: DatedDay, rows: pd.DataFrame, now_s: float, carried: Callable[[Config], Config]
) -> tuple[Plan, list[str]]:
    """With any warnings about its inputs. `carried` is as `plan_day` takes it."""
    source = site.source_for(day, now_s).with_building_file()
    # The log has its own columns and units, whatever those of the log that the building was fitted to.
    changed = source.with_overrides({"building.log": {"max_age_min": site.reading.max_age_min}}, "")
    scenario = scenario_from(replace(changed, places=source.places))
    inputs = inputs_of(scenario)
    if not site.is_fleet:  # whose members have limits of their own
        rows = rows.assign(indoor_c=rows.indoor_c.where(is_plausible(rows.indoor_c.to_numpy(), inputs.config)))
    if rows.indoor_c.isna().all():
        raise InputError("The log has no plausible indoor reading to start from; check run.readings.")
    log = pd.concat([_up_to_the_start(own, day) for own in by_member(rows).values()])
    try:
        return plan_day(scenario, dated(log), carried=carried), inputs.notes.warnings
    except InfeasibleError as error:
        remedy = BEST_EFFORT.replace("--best-effort", "`limits.best_effort: true`")
        raise InfeasibleError(str(error).replace(BEST_EFFORT, remedy)) from error


def _up_to_the_start(rows: pd.DataFrame, day: DatedDay) -> pd.DataFrame:
    """Where the readings only begin, or come back, after the horizon's start, their first stands for the start."""
    read_s = rows.indoor_c.dropna().index
    before, later_s = rows[rows.index <= day.start_s], read_s[read_s > day.start_s]
    earlier_s = read_s[read_s <= day.start_s]
    if not len(later_s) or (len(earlier_s) and day.start_s - earlier_s[-1] <= max(later_s[0] - day.start_s, 3600)):
        return before
    return pd.concat([before[before.index < day.start_s], rows.loc[later_s[:1]].set_axis([day.start_s])])


@contextmanager
def as_file(site: Installation, rows: pd.DataFrame) -> Iterator[Path]:
    """Some rows, for a function that reads a file. Its errors name the site's log."""
    with TemporaryDirectory() as folder:
        path = Path(folder, site.folder.log.name)
        path.write_bytes(as_lines(rows, site.first.zone))
        try:
            yield path
        except InputError as error:
            raise InputError(str(error).replace(str(path), str(site.folder.log))) from error
