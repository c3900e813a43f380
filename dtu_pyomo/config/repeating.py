"""A value that varies, at times outside its horizon."""

import numpy as np

from dtu_pyomo.config.varying import Values
from dtu_pyomo.config.weekly import Weekly
from dtu_pyomo.core.arrays import Array
from dtu_pyomo.core.grid import DAY_MIN, Grid


def at_any_time(value: object, grid: Grid, edges_min: Array) -> Array:
    """In each interval. A list repeats daily, and where it is shorter than a day its last value holds."""
    if isinstance(value, Weekly):
        assert grid.start_s is not None
        span = Grid(edges_min[-1] - edges_min[0], 1, grid.zone, grid.start_s + 60 * edges_min[0])
        return value.stairs(span).on_steps(edges_min - edges_min[0])
    if isinstance(value, Values):
        middles_min = (edges_min[:-1] + edges_min[1:]) / 2 % DAY_MIN
        return np.take(value.values, (middles_min // value.every_min).astype(int), mode="clip")
    return np.full(len(edges_min) - 1, value, dtype=float)
