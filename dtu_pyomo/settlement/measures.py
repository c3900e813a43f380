"""What a delivery is measured from: the plan's forecast, or BL01."""

from collections.abc import Callable, Sequence
from datetime import date

import numpy as np

from dtu_pyomo.baselines.bl01 import HISTORY_MIN, Bl01, days_note, settlement_days
from dtu_pyomo.core.arrays import Array
from dtu_pyomo.core.calls import Call
from dtu_pyomo.core.grid import DAY_MIN, PERIOD_MIN
from dtu_pyomo.core.notes import Notes
from dtu_pyomo.core.step_function import StepFunction
from dtu_pyomo.report import text
from dtu_pyomo.tables.intervals import Intervals

Energy = Callable[[Array, Array], Array]
"""kW minutes between starts and ends. A baseline's is NaN where the meter's reading stands in for it."""

MOST_TIMES_FULL_POWER = 10
"""A delivery of more than this many times the plant's energy at full power is a misread."""

_METERING_ERROR = 1.01


def planned(power_kw: StepFunction) -> Energy:
    """A meter's interval may reach past the horizon, where the nearest step is the only forecast."""

    def energy(start_min: Array, end_min: Array) -> Array:
        inside = np.clip([start_min, end_min], *power_kw.edges_min[[0, -1]])
        beyond = (inside[0] - start_min) * power_kw.values[0] + (end_min - inside[1]) * power_kw.values[-1]
        return power_kw.integral(*inside) + beyond

    return energy


def forecast(
    forecast_kw: StepFunction, meter: Intervals, other: Intervals | None, most_kw: float, notes: Notes
) -> Energy:
    def energy(start_min: Array, end_min: Array) -> Array:
        besides = other.known_integral(start_min, end_min) if other else 0
        plant_kw = (meter.known_integral(start_min, end_min) - besides) / (end_min - start_min)
        beyond = None
        if plant_kw.max() > _METERING_ERROR * most_kw:
            beyond = f"reach {text.figure(plant_kw.max())} kW, above the plant's maximum of {text.figure(most_kw)} kW"
        elif not other and plant_kw.min() < (1 - _METERING_ERROR) * most_kw:
            beyond = f"fall to {text.figure(plant_kw.min())} kW, which is an export"
        if beyond:
            notes.warn(
                meter.table.path,
                f"readings {beyond}, so the meter sees more than the plant; give --other-load, or use --baseline bl01.",
            )
        return planned(forecast_kw)(start_min, end_min) + besides

    return energy


def bl01(meter: Intervals, calls: Sequence[Call], event_days: set[date], in_day: bool, notes: Notes) -> Energy:
    grid, path = meter.grid, meter.table.path
    own_days = {day for call in calls for day in settlement_days(grid, call.start_min, call.end_min)}
    method = Bl01(meter.step_function(-HISTORY_MIN, grid.duration_min + DAY_MIN), grid, event_days | own_days)

    def energy(start_min: Array, end_min: Array) -> Array:
        expected = method.baseline_kw(start_min.min(), end_min.max()).integral(start_min, end_min)
        for day, used in method.days_used.items():
            if used:
                notes.files.append(days_note(day, used))
            else:
                outcome = "the baseline is the meter, and nothing counts as delivered"
                notes.warn(path, f"too few eligible days before {day} for BL01, so {outcome}.")
        if not in_day:
            return expected
        half_hours = grid.period_edges_min(PERIOD_MIN)
        adjustment_kw = method.in_day_adjustment_kw(half_hours[half_hours <= calls[0].start_min].max())
        if adjustment_kw is None:
            notes.warn(path, "data for the in-day adjustment is missing, so it is 0.")
        notes.files.append(f"In-day adjustment: {adjustment_kw or 0:+.3f} kW")
        return expected + (adjustment_kw or 0) * (end_min - start_min)

    return energy
