"""Local search and branch and bound over patterns, on any relaxation of Problem 2.

A pattern has a 1 for each step that is paid, a 0 for each that is not, and NaN where that is undecided.
"""

import heapq
import math
from collections.abc import Callable
from itertools import count
from typing import NamedTuple, Protocol

import numpy as np

from dtu_pyomo.capacity.problem import CapacityProblem
from dtu_pyomo.core.arrays import Array

_POLISHES = 3
_NO_BETTER = 1e-5
"""As a share of the objective's scale."""


class Relaxed(NamedTuple):
    """A relaxation's optimum for one pattern. No schedule of that pattern has a lower objective than `value`."""

    value: float
    u: Array
    overpaid: Array
    """By how much more each step is paid than it earns."""


class Relaxation(Protocol):
    problem: CapacityProblem

    def solve(self, pattern: Array) -> Relaxed | None: ...


class Incumbent(NamedTuple):
    """The best schedule so far, and the objective that none can beat."""

    u: Array
    bound: float


def polished(relaxation: Relaxation, pattern: Array) -> list[Array]:
    """Solve for a pattern, then for the pattern of that solution, while it helps."""
    problem, found = relaxation.problem, list[Array]()
    while len(found) < _POLISHES and (solved := relaxation.solve(pattern)):
        found.append(solved.u)
        if problem.value(solved.u) > solved.value - _NO_BETTER * problem.scale:
            break
        pattern = problem.pattern(solved.u)
    return found


def branched(relaxation: Relaxation, found: Incumbent, enough: Callable[[Incumbent, int], bool]) -> Incumbent:
    """Branch and bound, best first, until `enough` of what is found and the number of branches so far."""
    problem, order, start = relaxation.problem, count(), found.u
    queue: list[tuple[float, int, Array, Relaxed]] = []
    settled = math.inf  # the least value of any pattern with nothing left to branch on
    patterns = [problem.undecided]
    for branches in count():
        for pattern in patterns:
            if solved := relaxation.solve(pattern):
                found = found._replace(u=problem.cheapest([found.u, solved.u]))
                if solved.overpaid[np.isnan(pattern)].any():
                    heapq.heappush(queue, (solved.value, next(order), pattern, solved))
                else:
                    settled = min(settled, solved.value)
        least = min(queue[0][0], settled) if queue else settled
        if math.isfinite(least):
            found = found._replace(bound=max(found.bound, least))
        if not queue or queue[0][0] >= problem.value(found.u) or enough(found, branches):
            break
        _, _, pattern, solved = heapq.heappop(queue)
        k = np.where(np.isnan(pattern), solved.overpaid, -np.inf).argmax()
        patterns = [np.where(np.arange(len(pattern)) == k, paid, pattern) for paid in (0, 1)]
    if found.u is start:
        return found
    return found._replace(u=problem.cheapest([found.u, *polished(relaxation, problem.pattern(found.u))]))
