"""What each member does, alone, at a price on the pool's summed power.

A pool's *totals* are its normalised power in each step, and then its bill. A *price* is a weight on each of them.
Whatever the price, the members' answers add up to the least that the pool can make of `price @ totals`.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dtu_pyomo.core.arrays import Array
from dtu_pyomo.core.errors import SolverError
from dtu_pyomo.core.workers import Workers
from dtu_pyomo.plant.programme import Sampled, equations
from dtu_pyomo.solvers.programme import LoadedProgramme, Programme

MEMBERS_A_TASK = 16
"""Fixed, so that the answers are the same on any number of workers."""

# A member's programme is too small to repay presolve, scaling or clever pivoting.
_PLAIN_SIMPLEX = {"presolve": "off", "simplex_scale_strategy": 0, "simplex_dual_edge_weight_strategy": 0}


class StrandedError(SolverError):
    """A member has no schedule at any price. Late in a horizon, one that is flat out can miss a limit by rounding."""


class _Question(NamedTuple):
    programme: Programme
    costs: Array
    """By member and step, the bill for running the whole pool's power at that member's prices."""
    prices: Array


class PriceTakers:
    """A pool's members as separate programmes, in batches that are sent to the workers with each round's prices."""

    def __init__(self, sampleds: Sequence[Sampled], shares: Array, costs: Array, workers: Workers) -> None:
        self.sampleds, self.shares, self.costs = list(sampleds), shares, costs
        self._workers = workers
        self._batches = batches(len(sampleds))
        self._programmes = workers.map(equations, [sampleds[batch] for batch in self._batches])

    def answers(self, prices: Array) -> Array:
        """Normalised powers, by price, member and step."""
        questions = [
            _Question(programme, self.costs[batch] / self.shares[batch, None], prices)
            for programme, batch in zip(self._programmes, self._batches, strict=True)
        ]
        return np.concatenate(self._workers.map(_answered, questions), axis=1)

    def parts(self, powers: Array) -> Array:
        """What each member adds to the totals, given their powers by member and step."""
        return np.c_[self.shares[:, None] * powers, (self.costs * powers).sum(axis=1)]

    def take(self, sampleds: Sequence[Sampled]) -> None:
        """The same members, some of them refined."""
        for i, batch in enumerate(self._batches):
            if any(new is not old for new, old in zip(sampleds[batch], self.sampleds[batch], strict=True)):
                self._programmes[i] = equations(sampleds[batch])
        self.sampleds = list(sampleds)


def batches(members: int) -> list[slice]:
    return [slice(first, first + MEMBERS_A_TASK) for first in range(0, members, MEMBERS_A_TASK)]


def _answered(question: _Question) -> Array:
    """Each price after the first starts from the last one's basis, and takes a third of the time."""
    programme, powers = question.programme, np.arange(question.costs.size)
    loaded = LoadedProgramme(programme, central=False, **_PLAIN_SIMPLEX)
    # Start with the plants off and the states where that takes them, which saves a pivot for each state.
    loaded.set_basis(np.arange(len(programme.cost)) >= len(powers), programme.rows.lower != programme.rows.upper)
    answers = []
    for price in question.prices:
        cost = price[:-1] + price[-1] * question.costs
        loaded.set_cost(powers, cost.ravel() / (np.abs(cost).max() or 1))
        solution = loaded.solve()
        if solution is None:
            raise StrandedError("A member cannot keep its limits in the pool's equations; try shorter steps.")
        answers.append(solution.values[powers].reshape(cost.shape))
    return np.array(answers)
