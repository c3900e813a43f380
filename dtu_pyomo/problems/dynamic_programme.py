"""A near-best schedule for Problem 2, for a linear building with one state."""

import numpy as np

from dtu_pyomo.inputs.grid import Array
from dtu_pyomo.problems.capacity import payment_weights
from dtu_pyomo.problems.night import Night


def best_schedule(night: Night, reference: Array, alpha: float) -> Array:
    """Bellman's recursion on a grid of temperatures, then a run forward from the start."""
    steps, step_min, sign = night.grid.steps, night.grid.step_min, night.terms.sign
    step = night.rates.after(step_min)
    decay, push, drift = step.state[:, 0, 0].tolist(), step.power[:, 0].tolist(), step.constant[:, 0].tolist()
    cap, level, pay = night.terms.cap.tolist(), reference.tolist(), payment_weights(night).tolist()
    price = (night.full_power_cost / night.money_per_unit).tolist()
    low_c, high_c = _viable_c(night, decay, push, drift)
    # Few steps leave time for a finer grid, and need one: each decision weighs more.
    temperatures, controls = (201, 7) if steps > 24 else (401, 33)
    across = np.linspace(0, 1, temperatures)
    grids_c = low_c[:, None] + (high_c - low_c)[:, None] * across
    to_go = np.zeros((steps, temperatures))  # from each step's end

    def options(k: int, start_c: Array, shares: Array) -> tuple[Array, Array]:
        """Powers that keep the end viable, spread from the least to the most, and the cost of each."""
        free_c, gain = decay[k] * start_c + drift[k], push[k] or 1e-12
        first, last = (np.minimum(np.maximum((end[k] - free_c) / gain, 0), cap[k]) for end in (low_c, high_c))
        u = first + (last - first) * shares
        cost = u * (price[k] + alpha * step_min * u) - pay[k] * np.maximum(sign * (u - level[k]), 0)
        return u, cost + np.interp(free_c + gain * u, grids_c[k], to_go[k])

    shares = np.linspace(0, 1, controls)[:, None]
    for k in range(steps - 1, 0, -1):
        to_go[k - 1] = options(k, grids_c[k - 1], shares)[1].min(axis=0)

    schedule, shares = np.zeros(steps), np.linspace(0, 1, 65)
    (now_c,) = night.start_c.values()
    for k in range(steps):
        u, cost = options(k, np.array(now_c), shares)
        schedule[k] = u[cost.argmin()]
        now_c = decay[k] * now_c + push[k] * schedule[k] + drift[k]
    return schedule


def _viable_c(night: Night, decay: list[float], push: list[float], drift: list[float]) -> tuple[Array, Array]:
    """At each step's end, the temperatures from which the rest of the night can be kept inside the limits."""
    low_c, high_c = night.band.ends_c()
    for k in range(night.grid.steps - 1, 0, -1):
        down, up = sorted((0, push[k] * night.terms.cap[k]))
        kept = max(decay[k], 1e-12)
        low_c[k - 1] = max(low_c[k - 1], (low_c[k] - drift[k] - up) / kept)
        high_c[k - 1] = max(min(high_c[k - 1], (high_c[k] - drift[k] - down) / kept), low_c[k - 1])
    return low_c, high_c
