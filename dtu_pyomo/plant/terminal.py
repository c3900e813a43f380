"""The terminal cost: what the heat that is stored at the horizon's end saves, or needs, afterwards.

The building is simulated on past the horizon under its thermostat, in the last step's weather. The electricity that
takes is convex in the end state, because a room that is charged further leaks for longer. So a few tangents describe
it well, as cuts describe the value of a reservoir's water (Pereira and Pinto, 1991).
"""

from typing import NamedTuple

import numpy as np

from dtu_pyomo.core.arrays import Array
from dtu_pyomo.plant.cost import Cost
from dtu_pyomo.solvers.linear import Linear
from dtu_pyomo.thermal.linear import Affine, Rates

AFTER_MIN = np.cumsum([0, *[30] * 48, *[60] * 24, *[2880] * 10])
"""The edges of the steps after the horizon. They grow, since after two days only slow masses still differ."""

_NUDGE_K = 0.01
_SAME_SLOPE = 0.002
"""Tangents whose slopes differ by less than this share are one."""


class TerminalCost(NamedTuple):
    """The largest of `slopes @ state + offsets`, in money."""

    slopes: Array
    offsets: Array

    @classmethod
    def of(cls, last_rates: Array, setpoints_c: Array, full_power_cost_per_h: float, states_c: Array) -> "TerminalCost":
        """With a tangent at each of the states, and a cost of zero at the first.

        `last_rates` is the last step's part of `Rates.matrix`. `setpoints_c` are for the steps of `AFTER_MIN`.
        """
        lengths_min, nodes = np.diff(AFTER_MIN), states_c.shape[1]
        step = Rates(np.tile(last_rates, (len(lengths_min), 1, 1))).after(lengths_min)
        now_c = states_c[:, None] + _NUDGE_K * np.eye(nodes + 1, nodes, k=-1)  # each state, and each node nudged
        costs = np.zeros(now_c.shape[:2])
        for k, setpoint_c in enumerate(setpoints_c):
            coasted_c, push_k = now_c @ step.state[k].T + step.constant[k], step.power[k]
            # A plant that never caught up would make stored heat worthless, so in the long steps it has no cap.
            u = ((setpoint_c - coasted_c[..., 0]) / push_k[0]).clip(
                0, 1 if lengths_min[k] < AFTER_MIN[-1] / 20 else None
            )
            now_c = coasted_c + u[..., None] * push_k
            costs += u * full_power_cost_per_h * lengths_min[k] / 60
        slopes = (costs[:, 1:] - costs[:, :1]) / _NUDGE_K
        offsets = costs[:, 0] - (slopes * states_c).sum(axis=1)
        alike = np.abs(slopes[:, None] - slopes).max(axis=2) <= _SAME_SLOPE * np.abs(slopes[0]).max()
        kept = ~np.tril(alike, k=-1).any(axis=1)
        kept[1:] &= full_power_cost_per_h > 0  # at a negative price the cost is concave, and one tangent has to do
        return cls(slopes[kept], offsets[kept] - (slopes @ states_c[0] + offsets)[kept].max())

    def by_power(self, step: Affine, start_c: Array) -> Cost:
        """The same as a function of the schedule, on which the end state depends linearly."""
        slopes, offsets, per_power = self.slopes, self.offsets, np.zeros((len(self.offsets), len(step.power)))
        for k in reversed(range(len(step.power))):
            per_power[:, k], offsets = slopes @ step.power[k], offsets + slopes @ step.constant[k]
            slopes = slopes @ step.state[k]
        offsets = offsets + slopes @ start_c
        u = Linear.of(np.arange(len(step.power)))
        others = (
            ((per_power[1:] - per_power[0]) * u).sum(axis=1) + (offsets[1:] - offsets[0]) if offsets[1:].size else None
        )
        return Cost(per_power[0], float(offsets[0]), () if others is None else (others[None],))
