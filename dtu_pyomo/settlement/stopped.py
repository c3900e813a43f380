"""A meter that stops reads like a plant that is turned down, and must not be paid like one."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from dtu_pyomo.core.arrays import Array
from dtu_pyomo.core.calls import Call, as_step_function
from dtu_pyomo.core.grid import DAY_MIN
from dtu_pyomo.core.notes import Notes
from dtu_pyomo.core.plausibility import Standstill, is_lively, stuck
from dtu_pyomo.core.step_function import StepFunction
from dtu_pyomo.report import text
from dtu_pyomo.tables.intervals import Intervals

_TELLING_MIN, _TELLING_AT_THE_END_MIN = 120, 60
"""For how long, outside the calls, a standstill must be at odds with the plan. One that never ends needs less."""
_TELLING_SHARE = 0.25
"""Of the plan's mean power: by how much it must be at odds."""
_FEW_READINGS = range(4, 24)
_OVER_PLANT, _OVER_USUAL = 1.05, 1.5


@dataclass(frozen=True)
class Expectation:
    """What a meter should show, roughly, if its plant runs the called plan."""

    planned_kw: StepFunction
    plant_kw: float
    calls: Sequence[Call]
    sign: int


def without_stoppages(meter: Intervals, expected: Expectation, notes: Notes) -> tuple[Intervals, float]:
    """The meter with any late reading spread back; and the minute from which it is dead, or infinity."""
    read = meter.step_function(-2 * DAY_MIN, meter.grid.duration_min + 2 * DAY_MIN)
    edges_min, read_kw = read.edges_min, read.values
    called_min = np.nan_to_num(_in_calls(expected.calls).integral(edges_min[:-1], edges_min[1:]))
    known, dead_min = np.flatnonzero(~np.isnan(read_kw)), np.inf
    for run in stuck(edges_min[:-1], read_kw, 0, lambda run: called_min[run.first : run.last + 2].any()):
        start_min, end_min = edges_min[[run.first, run.last + 1]]
        reads = f"it reads {run.value:g} kW from {meter.grid.label(start_min)} to {meter.grid.label(end_min)}"
        if _catches_up(read_kw, run, expected.plant_kw):
            leap_kw, until_min = read_kw[run.last + 1], edges_min[run.last + 2]
            inside = (meter.start_min < until_min) & (meter.end_min > start_min)
            mean_kw = leap_kw * (until_min - end_min) / (until_min - start_min)
            meter = replace(meter, values=np.where(inside, mean_kw, meter.values))
            notes.warn(
                meter.table.path,
                f"{reads}, and then leaps to {text.figure(leap_kw)} kW, as a meter does that stood still and caught "
                "up. The mean over that time is used; ask for the true readings.",
            )
        elif called_min[run.rows].any() and (odd_min := _at_odds_min(read, run, called_min, expected)):
            if not run.value and run.last == known[-1] and odd_min >= _TELLING_AT_THE_END_MIN:
                dead_min = start_min
                notes.warn(
                    meter.table.path,
                    f"{reads}, where it ends, though the plant should also have run outside the call. Such zeros are "
                    "usually not yet read, so nothing in them counts as delivered; settle again with later readings.",
                )
            elif odd_min >= _TELLING_MIN and (not run.value or is_lively(read_kw) or _was_moving(read_kw, run)):
                notes.warn(
                    meter.table.path,
                    f"{reads}, which outside the call is not what the plant should have drawn. It is paid as it "
                    "reads; check that the meter had not stopped.",
                )
    return meter, dead_min


def _in_calls(calls: Sequence[Call]) -> StepFunction:
    return as_step_function([call._replace(power_kw=1) for call in calls])


def _was_moving(read_kw: Array, run: Standstill) -> bool:
    """Whether the few readings before it all differ, in a file that is too short to show whether they are lively."""
    before_kw = read_kw[: run.first][~np.isnan(read_kw[: run.first])]
    return bool(len(before_kw) in _FEW_READINGS and np.diff(before_kw[-_FEW_READINGS.start :]).all())


def _catches_up(read_kw: Array, run: Standstill, plant_kw: float) -> bool:
    """Zeros, and then one reading that the plant cannot have drawn, and the site never has."""
    if run.value or run.last + 1 == len(read_kw):
        return False
    highest_kw = np.fmax.reduce(np.delete(read_kw, run.last + 1), initial=0)
    return bool(read_kw[run.last + 1] > max(_OVER_PLANT * plant_kw, _OVER_USUAL * highest_kw))


def _at_odds_min(read: StepFunction, run: Standstill, called_min: Array, expected: Expectation) -> float:
    """For how long, outside the calls, a standstill is far from the plan; or beyond its horizon, the day before."""
    edges_min, plan = read.edges_min[run.first : run.last + 2], expected.planned_kw
    middles_min = (edges_min[:-1] + edges_min[1:]) / 2
    planned = (middles_min > plan.edges_min[0]) & (middles_min < plan.edges_min[-1])
    above_kw = run.value - np.where(planned, plan.at(middles_min), read.at(middles_min - DAY_MIN))
    odd = (expected.sign * above_kw if run.value else -above_kw) > _TELLING_SHARE * plan.values.mean()
    return float((np.diff(edges_min) - called_min[run.rows])[odd].sum())
