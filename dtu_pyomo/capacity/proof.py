"""`solver.gap`: search on, in ever finer detail, until the gap is proven or the time is up."""

import math
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

from dtu_pyomo.capacity.branching import Incumbent, polished
from dtu_pyomo.capacity.chord import ChordRelaxation
from dtu_pyomo.capacity.hull import CapacityHull
from dtu_pyomo.capacity.recursion import BellmanRecursion
from dtu_pyomo.core.errors import SolverError
from dtu_pyomo.solvers.programme import TimeLimitError

_DETAILS = (2, 8, 32, 128, 512, 1024)
_FINEST_GAP = 1e-6
"""The solvers' own tolerances allow no more."""
_SLOWDOWN = 8
"""At most, how many times as long as the last a recursion takes."""


@dataclass(frozen=True)
class Goal:
    gap: float
    deadline: float
    """On the clock of `time.monotonic`."""

    @property
    def left_s(self) -> float:
        return self.deadline - time.monotonic()

    def allowed(self, objective: float) -> float:
        """How far below an objective the bound may be."""
        return max(self.gap, _FINEST_GAP) * abs(objective)

    def is_met(self, objective: float, bound: float) -> bool:
        return objective - bound <= self.allowed(objective)

    def is_over(self, objective: float, bound: float) -> bool:
        return self.is_met(objective, bound) or self.left_s <= 0


def proved(chord: ChordRelaxation, found: Incumbent, goal: Goal, moments: Sequence[float]) -> Incumbent:
    """For a linear building without a user's constraints. `moments` are where the mesh holds the limits in a step."""
    if chord.problem.is_separable and not chord.must_pay:
        return _by_recursion(chord, found, goal)
    return _by_integer_programme(chord, found, goal, moments)


def _by_recursion(chord: ChordRelaxation, found: Incumbent, goal: Goal) -> Incumbent:
    problem, took_s = chord.problem, 0.0
    for detail in _DETAILS:
        if goal.is_over(problem.value(found.u), found.bound) or _SLOWDOWN * took_s > goal.left_s:
            break
        left_s = goal.left_s
        recursion = BellmanRecursion(problem, detail)
        found = found._replace(bound=max(found.bound, recursion.bound))
        if not goal.is_over(problem.value(found.u), found.bound):
            found = _improved(chord, found, Incumbent(recursion.schedule(), -math.inf))
        took_s = left_s - goal.left_s
    return found


def _by_integer_programme(chord: ChordRelaxation, found: Incumbent, goal: Goal, moments: Sequence[float]) -> Incumbent:
    problem = chord.problem
    attempts = [(_DETAILS[1], ()), *((detail, moments) for detail in _DETAILS[1:])]
    for attempt, (detail, watched) in enumerate(attempts, start=1):
        objective = problem.value(found.u)
        if goal.is_over(objective, found.bound):
            break
        hull = CapacityHull(problem, detail, watched, must_pay=chord.must_pay)
        start = hull.solve(problem.pattern(found.u))
        # No search can win back what the programme's own coarseness gives away.
        left = goal.allowed(objective) - (objective - start.value if start else 0)
        if left < goal.allowed(objective) / 2 and attempt < len(attempts):
            continue
        with suppress(TimeLimitError):
            if whole := hull.in_whole_steps(0.95 * max(left, 0), goal.left_s):
                found = _improved(chord, found, whole)
    return found


def _improved(chord: ChordRelaxation, found: Incumbent, near: Incumbent) -> Incumbent:
    """With the better bound, and the better schedule once IPOPT has solved for the other's pattern."""
    problem, schedules = chord.problem, [found.u]
    with suppress(SolverError):  # a pattern that can only just pay leaves IPOPT no interior
        schedules += polished(chord, problem.pattern(near.u))
    if chord.must_pay:  # the model keeps constraint (iv) only for the bill's convex envelope
        schedules = [found.u, *filter(problem.pays, schedules)]
    return Incumbent(problem.cheapest(schedules), max(found.bound, near.bound))
