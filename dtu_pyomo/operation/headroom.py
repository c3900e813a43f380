"""How much more of a call each of many plants could take, found for all at once and with no solver.

A call pushes a room towards one limit. More heat never makes any node colder, so the plant is best placed if it aims
at the other limit whenever its bound lets it. If even that run passes the first limit, no run keeps the bound.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from dtu_pyomo.core.arrays import Array
from dtu_pyomo.plant.plant import Plant
from dtu_pyomo.thermal.linear import Affine

_ROUNDING_K = 1e-4
_BISECTIONS = 12


class Headroom:
    """Linear plants over the same steps. Levels are `TradingTerms.level`, by plant and step, and 0 binds nothing."""

    def __init__(self, plants: Sequence[Plant]) -> None:
        nodes, steps = max(len(plant.start_c) for plant in plants), plants[0].grid.steps
        matrices, self._start_c = np.zeros((steps, len(plants), nodes, nodes + 2)), np.zeros((len(plants), nodes))
        for i, plant in enumerate(plants):
            own = len(plant.start_c)
            matrices[:, i, :own][..., [*range(own), -2, -1]] = plant.exact_step.matrix
            self._start_c[i, :own] = plant.initial_state_c
        self._steps = [Affine(matrix) for matrix in matrices]
        self._turns_up = plants[0].terms.sign > 0
        self.caps = np.array([plant.terms.cap for plant in plants])
        warms = np.array([[self._turns_up == (plant.building.mode == "heating")] for plant in plants])
        low_c, high_c = np.array([plant.limits.ends_c() for plant in plants]).transpose(1, 0, 2)
        self._aim_c, self._limit_c = np.where(warms, [low_c, high_c], [high_c, low_c])
        self._side = np.where(warms, 1, -1)

    def keeps(self, levels: Array) -> Array:
        """Whether each plant can reach these levels, and be no further outside its limits than with no call."""
        return (self._past_limit_k(levels) - self._unavoidable_k).max(axis=1) <= _ROUNDING_K

    def most_extra(self, levels: Array, profile: Array) -> Array:
        """The largest multiple of a profile over the steps that each can add, as far as its power goes."""

        def extra(multiples: Array) -> Array:
            return np.clip(multiples[:, None] * profile / profile.max(), 0, np.maximum(self.caps - levels, 0))

        kept, failed = np.zeros(len(levels)), np.full(len(levels), 2.0)
        for _ in range(_BISECTIONS):
            tried = (kept + failed) / 2
            holds = self.keeps(levels + extra(tried))
            kept, failed = np.where(holds, tried, kept), np.where(holds, failed, tried)
        return extra(kept)

    @cached_property
    def _unavoidable_k(self) -> Array:
        return self._past_limit_k(np.zeros(self.caps.shape)).clip(0)

    def _past_limit_k(self, levels: Array) -> Array:
        levels = levels.clip(0, self.caps)
        least, most = (levels, self.caps) if self._turns_up else (0 * levels, self.caps - levels)
        now_c, room_c, off = self._start_c, np.empty(levels.shape), np.zeros(len(levels))
        for k, step in enumerate(self._steps):
            coasted_c = step.of(now_c, off)
            u = np.clip((self._aim_c[:, k] - coasted_c[:, 0]) / step.power[:, 0], least[:, k], most[:, k])
            now_c = coasted_c + step.power * u[:, None]
            room_c[:, k] = now_c[:, 0]
        return self._side * (room_c - self._limit_c)
