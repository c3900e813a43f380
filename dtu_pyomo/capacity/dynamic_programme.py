"""A near-best schedule for Problem 2 on a linear building, by Bellman's recursion on the controlled temperature.

Any other nodes are held on the path of a guide schedule, and heat put into them is priced at its marginal
worth there. With one node there is no such approximation, and the guide plays no part.
"""

import numpy as np

from dtu_pyomo.capacity.problem import CapacityProblem
from dtu_pyomo.capacity.ranges import FEEBLE_K
from dtu_pyomo.core.arrays import Array

_NUDGE_K = 0.1
_FEW_STEPS = 24
_COARSE, _FINE = (201, 7), (401, 33)
"""How many temperatures and powers to try. Few steps leave time for more, and need them: each decision weighs more."""
_FORWARD_POWERS = 65


def best_schedule(problem: CapacityProblem, guide: Array) -> Array:
    programme = _DynamicProgramme(problem, guide)
    programme.backward()
    return programme.forward()


class _DynamicProgramme:
    def __init__(self, problem: CapacityProblem, guide: Array) -> None:
        self.problem, self.plant = problem, problem.plant
        plant, steps = self.plant, len(guide)
        self.step, self.cap = plant.exact_step, plant.terms.cap.tolist()
        self.stored = np.zeros(steps)  # the worth of what full power puts into the other nodes
        self.guide_c = (
            plant.states_c(guide)[:-1] if len(plant.start_c) > 1 else np.tile(plant.initial_state_c, (steps, 1))
        )
        self.decay, self.push = self.step.state[:, 0, 0], self.step.power[:, 0]
        self.drift_c = self.step.constant[:, 0] + (self.step.state[:, 0, 1:] * self.guide_c[:, 1:]).sum(axis=1)
        self.low_c, self.high_c = self._viable_c()
        temperatures, self.controls = _COARSE if steps > _FEW_STEPS else _FINE
        self.grids_c = np.linspace(self.low_c, self.high_c, temperatures, axis=1)
        self.to_go = np.zeros((steps, temperatures))  # from each step's end

    def backward(self) -> None:
        shares = np.linspace(0, 1, self.controls)[:, None]
        worth = np.zeros(self.guide_c.shape[1] - 1)  # of a kelvin in each other node, at the step's end
        for k in range(self.plant.grid.steps - 1, -1, -1):
            state, passed_on = self.step.state[k], 0.0
            if worth.size:
                self.stored[k] = worth @ self.step.power[k, 1:]
                passed_on = worth @ state[1:, 0]
                nudged_c = self.decay[k] * self.guide_c[k, 0] + self.drift_c[k] + np.array([-_NUDGE_K, _NUDGE_K])
                slope = np.diff(self._options(k, nudged_c, shares)[1].min(axis=0))[0] / (2 * _NUDGE_K)
                worth = worth @ state[1:, 1:] + slope * state[0, 1:]
            if k:
                start_c = self.grids_c[k - 1]
                costs = self._options(k, self.decay[k] * start_c + self.drift_c[k], shares)[1]
                self.to_go[k - 1] = costs.min(axis=0) + passed_on * start_c

    def forward(self) -> Array:
        schedule, shares, now_c = np.zeros(self.plant.grid.steps), np.linspace(0, 1, _FORWARD_POWERS), self.guide_c[0]
        for k in range(len(schedule)):
            coasted_c = self.step.apply(k, now_c, 0)
            u, costs = self._options(k, coasted_c[0], shares)
            schedule[k] = u[costs.argmin()]
            now_c = coasted_c + self.step.power[k] * schedule[k]
        return schedule

    def _options(self, k: int, coasted_c: Array, shares: Array) -> tuple[Array, Array]:
        """Powers that keep the step's end viable, spread from the least to the most, and the cost of each."""
        push = self.push[k] or FEEBLE_K
        first, last = (
            np.minimum(np.maximum((end[k] - coasted_c) / push, 0), self.cap[k]) for end in (self.low_c, self.high_c)
        )
        u = first + (last - first) * shares
        to_go = np.interp(coasted_c + push * u, self.grids_c[k], self.to_go[k])
        return u, self.problem.cost(k, u) + self.stored[k] * u + to_go

    def _viable_c(self) -> tuple[Array, Array]:
        """At each step's end, the temperatures from which the rest of the horizon can be kept inside the limits."""
        low_c, high_c = self.plant.band.ends_c()
        for k in range(len(low_c) - 1, 0, -1):
            down, up = sorted((0, self.push[k] * self.cap[k]))
            kept = max(self.decay[k], FEEBLE_K)
            low_c[k - 1] = min(max(low_c[k - 1], (low_c[k] - self.drift_c[k] - up) / kept), high_c[k - 1])
            high_c[k - 1] = max(min(high_c[k - 1], (high_c[k] - self.drift_c[k] - down) / kept), low_c[k - 1])
        return low_c, high_c
