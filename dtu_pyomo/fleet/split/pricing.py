"""Dantzig-Wolfe's pricing problems: what each member does alone, at a price on the pool's summed power.

A pool's *totals* are its normalised power in each step, and then its net cost. A *price* is a weight on each of them.
Whatever the price, the members' answers add up to the least that the pool can make of `price @ totals`.
"""

from collections.abc import Sequence

import numpy as np

from dtu_pyomo.core.arrays import Array
from dtu_pyomo.core.errors import SolverError
from dtu_pyomo.core.workers import Workers
from dtu_pyomo.plant.plant import Plant
from dtu_pyomo.plant.programme import JointProgramme
from dtu_pyomo.solvers.programme import LoadedProgramme

MEMBERS_A_TASK = 16
"""Fixed, so that the answers are the same on any number of workers."""

# A member's programme is too small to repay presolve, scaling or clever pivoting.
_PLAIN_SIMPLEX = {"presolve": "off", "simplex_scale_strategy": 0, "simplex_dual_edge_weight_strategy": 0}


class StrandedError(SolverError):
    """A member has no schedule at any price. Late in a horizon, one that is flat out can miss a limit by rounding."""


class PriceTakers:
    """A pool's members as separate programmes, in batches that are sent to the workers with each round's prices."""

    def __init__(
        self, plants: Sequence[Plant], copies: Array, shares: Array, refinements: Sequence[int], workers: Workers
    ) -> None:
        self._plants, self._copies, self._shares, self._workers = plants, copies, shares, workers
        self._batches = batches(len(plants))
        self._programmes = workers.map(_programme, [self._task(batch, refinements) for batch in self._batches])
        self.shape = len(plants), plants[0].grid.steps
        self.cost_bounds = copies @ [plant.net_cost.bounds for plant in plants]

    def answers(self, prices: Array) -> Array:
        """Normalised powers, by price, member and step."""
        return np.concatenate(self._workers.map(_answered, [(each, prices) for each in self._programmes]), axis=1)

    def parts(self, powers: Array) -> Array:
        """What each member adds to the totals, given their powers by member and step."""
        # The programmes know only a cost's convex envelope, and a bound holds only if the totals agree with them.
        costs = [plant.net_cost.convex(u) for plant, u in zip(self._plants, powers, strict=True)]
        return np.c_[self._shares[:, None] * powers, self._copies * costs]

    def refine(self, members: Sequence[int], refinements: Sequence[int]) -> None:
        for i in {member // MEMBERS_A_TASK for member in members}:
            self._programmes[i] = _programme(self._task(self._batches[i], refinements))

    def _task(self, batch: slice, refinements: Sequence[int]) -> tuple[Sequence[Plant], Array, Sequence[int]]:
        """Each member's cost is divided by its share, so that all of them see the same price on power."""
        return self._plants[batch], self._copies[batch] / self._shares[batch], refinements[batch]


def batches(members: int) -> list[slice]:
    return [slice(first, first + MEMBERS_A_TASK) for first in range(0, members, MEMBERS_A_TASK)]


def _programme(task: tuple[Sequence[Plant], Array, Sequence[int]]) -> JointProgramme:
    return JointProgramme.of(*task)


def _answered(question: tuple[JointProgramme, Array]) -> Array:
    """Each price after the first starts from the last one's basis, and takes a third of the time."""
    (programme, u, _, basis), prices = question
    loaded, columns = LoadedProgramme(programme, central=False, **_PLAIN_SIMPLEX), np.arange(len(programme.cost))
    # Starting with the plants off saves a pivot for each state.
    loaded.set_basis(np.isin(columns, basis), programme.rows.lower != programme.rows.upper)
    answers = []
    for price in prices:
        cost = price[-1] * programme.cost
        cost[u.numbers] += price[:-1]
        loaded.set_cost(columns, cost / (np.abs(cost).max() or 1))
        solution = loaded.solve()
        if solution is None:
            raise StrandedError("A member cannot keep its limits in the pool's equations; try shorter steps.")
        answers.append(u.at(solution.values))
    return np.array(answers)
