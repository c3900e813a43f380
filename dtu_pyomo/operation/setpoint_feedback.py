"""The set-point in a called step, for a plant that takes nothing else.

The plan's set-points already carry a margin. Feedback from the meter may only move them further towards delivery, and
never back while a block lasts: a thermostat that is chased both ways delivers less than one that is left alone.
"""

import numpy as np

from dtu_pyomo.core.arrays import Array
from dtu_pyomo.core.grid import PERIOD_MIN
from dtu_pyomo.operation.control_step import Dispatch, Measurements, end_c, metered_so_far_u
from dtu_pyomo.plant.margins import ripple_kw
from dtu_pyomo.plant.plant import Plant


def called_setpoint_c(
    plant: Plant, rest: Plant, planned_c: Array, dispatch: Dispatch, measurements: Measurements, step: int
) -> float:
    """`rest` is the plant from now on, and `planned_c` has the plan's set-point for every step."""
    assert plant.setpoints is not None
    setpoints, bound_u = plant.setpoints, plant.terms.normalised(dispatch.bound_kw)
    if np.isnan(bound_u[step]):
        return float(planned_c[step])
    towards = plant.terms.sign * setpoints.side  # 1 where a higher set-point delivers more

    needed_u = _needed_u(plant, bound_u, metered_so_far_u(plant, measurements, step), step)
    needed_c = end_c(rest, float(np.clip(needed_u, 0, rest.terms.cap[0]))) - setpoints.offset_k[step]
    candidates_c = [planned_c[step], setpoints.dial.rounded_c(needed_c, np.ceil if towards > 0 else np.floor)]
    if step and not np.isnan(bound_u[step - 1]) and towards * (planned_c[step] - planned_c[step - 1]) >= 0:
        candidates_c.append(setpoints.dial.rounded_c(measurements.setpoint_c))
    return towards * float(np.nanmax(towards * np.array(candidates_c)))


def _needed_u(plant: Plant, bound_u: Array, metered_u: Array, step: int) -> float:
    """For the rest of this market period, so that its mean clears the bound by the plant's ripple."""
    grid, rules = plant.grid, plant.config.bid
    periods = np.searchsorted(grid.period_edges_min(rules.period_min if rules else PERIOD_MIN), grid.edges_min + 1e-6)
    steps = np.flatnonzero((periods[:-1] == periods[step]) & ~np.isnan(bound_u))
    aim_u = bound_u + plant.terms.sign * ripple_kw(plant.config) / plant.terms.max_power_kw
    past = steps[steps < step]
    return float(aim_u[step] + np.nansum(aim_u[past] - metered_u[past]) / (len(steps) - len(past)))
