"""A linear building under an ideal thermostat."""

from typing import NamedTuple

import numpy as np

from dtu_pyomo.core.arrays import Array
from dtu_pyomo.thermal.linear import Affine


class Tracked(NamedTuple):
    u: Array
    states_c: Array
    """Every state at each step's end."""


def track(step: Affine, start_c: Array, setpoint_c: Array, most: Array | float, least: Array | float = 0) -> Tracked:
    """In each step, the normalised power that ends it at the set-point, as far as its bounds allow."""
    steps = len(setpoint_c)
    u, states_c, now_c = np.zeros(steps), np.zeros((steps, len(start_c))), start_c
    lower, upper = np.broadcast_to(least, steps), np.broadcast_to(most, steps)
    for k in range(steps):
        coasted_c, push_k = step.apply(k, now_c, 0), step.power[k]
        wanted = (setpoint_c[k] - coasted_c[0]) / push_k[0] if push_k[0] else 0
        u[k] = min(max(wanted, lower[k]), upper[k])
        states_c[k] = now_c = coasted_c + push_k * u[k]
    return Tracked(u, states_c)
