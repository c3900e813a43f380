"""BL01 for a horizon that is still to come, as the baseline that a bid is measured from."""

from collections.abc import Iterable
from datetime import date
from pathlib import Path

import numpy as np

from dtu_pyomo.baselines.bl01 import (
    HISTORY_DAYS,
    HISTORY_MIN,
    Bl01,
    days_needed,
    days_note,
    is_working,
    settlement_days,
)
from dtu_pyomo.config.baseline import Bl01Meter, Bl01Values
from dtu_pyomo.core.arrays import Array
from dtu_pyomo.core.dates import parse_date
from dtu_pyomo.core.errors import InputError
from dtu_pyomo.core.grid import PERIOD_MIN, Grid, divides
from dtu_pyomo.core.notes import Notes
from dtu_pyomo.core.step_function import StepFunction
from dtu_pyomo.readers.columns import hints_of
from dtu_pyomo.readers.exports import read_net_meter
from dtu_pyomo.readers.meter import read_days


def meter_history(given: Bl01Meter, grid: Grid, plant_kw: float, notes: Notes) -> tuple[StepFunction, set[date]]:
    """The meter's power before the horizon, and the event days."""
    if grid.start_s is None:
        raise InputError("BL01 is the mean of earlier days, so it needs a dated horizon; set horizon.start.")
    hints = hints_of(given, grid, own_records=True)
    meter = read_net_meter(Path(given.bl01), hints, notes, given.column, given.unit, plant_kw=plant_kw)
    days = read_days(Path(given.event_days), hints) if isinstance(given.event_days, str) else dates_in(given.event_days)
    return meter.step_function(-HISTORY_MIN, 0), days


def dates_in(texts: Iterable[str]) -> set[date]:
    return set(map(parse_date, texts))


def planned_bl01(given: Bl01Meter, grid: Grid, plant_kw: float, other_kw: Array, notes: Notes) -> Bl01Values:
    """BL01 less the other load. The horizon's own days are not over, so none counts."""
    meter_kw, event_days = meter_history(given, grid, plant_kw + max(other_kw.max(), 0), notes)
    event_days |= set(settlement_days(grid, 0, grid.duration_min))
    method = Bl01(meter_kw, grid, event_days)
    site_kw = method.baseline_kw(0, grid.duration_min)
    for day, used in method.days_used.items():
        if not used:
            kind = "working" if is_working(day) else "non-working"
            raise InputError(
                f"{given.bl01}: BL01 for {day} needs {days_needed(day)} {kind} days "
                f"with every reading and no call in the {HISTORY_DAYS} days before, and has "
                f"{len(method.eligible_kw(day))}; give a longer meter history, or fewer event_days."
            )
        notes.files.append(f"{notes.subject}: {days_note(day, used)}")
    if not divides(grid.step_min, PERIOD_MIN):
        notes.warnings.append(
            f"BL01 is settled by the half hour, which steps of {grid.step_min:g} minutes cannot follow, so the pay "
            "may fall short of the plan's; choose a step_min that divides 30."
        )
    values = np.round(site_kw.on_steps(grid.edges_min) - other_kw, 10)
    days = tuple(map(str, sorted(event_days)))
    return Bl01Values(values=values.tolist(), every_min=grid.step_min, event_days=days)
