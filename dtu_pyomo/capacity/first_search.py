"""The search that every solve gets. Its work is counted, so the same input gives the same answer on any machine."""

from dtu_pyomo.capacity.branching import Incumbent, branched, polished
from dtu_pyomo.capacity.chord import ChordRelaxation
from dtu_pyomo.capacity.dynamic_programme import best_schedule
from dtu_pyomo.capacity.hull import CapacityHull
from dtu_pyomo.capacity.problem import CapacityProblem
from dtu_pyomo.capacity.recursion import BellmanRecursion
from dtu_pyomo.core.arrays import Array

# The search goes on while the gap is over these shares of the gain.
_WIDE, _NARROW, _CLOSED = 0.05, 0.02, 0.002
_ROUNDING = 1e-6
"""As a share of the objective's scale."""

_MOST_HULL_STATES = 3000
"""Steps times nodes. The hull's time grows faster than that, and the chord's does not."""
_FLIPPING_STEPS, _ROUNDS = 96, 3
"""Over more steps than this, no single one matters."""
_HULL_BRANCHING_STEPS, _HULL_BRANCHES = 24, 25
_CHORD_BRANCHING_STEPS, _CHORD_BRANCHES = 16, 300
_GOOD_ENOUGH = 5e-4
"""Branching with IPOPT stops this near the best objective, as a share of its scale."""


def on_one_node(chord: ChordRelaxation) -> Incumbent | None:
    """The dynamic programme sees the true problem here, so only the bound can need more work."""
    problem = chord.problem
    root = chord.solve(problem.undecided)
    if root is None:
        return None
    found = Incumbent(problem.cheapest([problem.reference, root.u]), root.value)
    if _is_open(problem, found, 0):
        near_best = best_schedule(problem, root.u)
        found = found._replace(u=problem.cheapest([found.u, *polished(chord, problem.pattern(near_best))]))
    if _is_open(problem, found, _WIDE):
        recursion = BellmanRecursion(problem, detail=1)
        found = found._replace(bound=max(found.bound, recursion.bound))
        if _is_open(problem, found, _NARROW):
            pattern = problem.pattern(recursion.schedule())
            found = found._replace(u=problem.cheapest([found.u, *polished(chord, pattern)]))
    return found


def on_a_network(chord: ChordRelaxation) -> Incumbent | None:
    """The pattern is found on exact steps, where trying one takes a few pivots. IPOPT solves only for the best."""
    problem = chord.problem
    if len(problem.reference) * len(problem.plant.start_c) > _MOST_HULL_STATES:
        return by_the_chord(chord, [problem.reference])
    hull = CapacityHull(problem, detail=2)
    root = hull.solve(problem.undecided)
    if root is None:  # limits that can be kept on the mesh, but not quite on exact steps
        return by_the_chord(chord, [problem.reference])
    found = Incumbent(problem.cheapest([problem.reference, root.u]), root.value)
    for share_of_gain in (_CLOSED, _NARROW):  # the first pass guides the second
        if _is_open(problem, found, share_of_gain):
            guide = found.u
            pattern = problem.pattern(best_schedule(problem, guide))
            found = found._replace(u=problem.cheapest([guide, *polished(hull, pattern)]))
            if found.u is guide:  # the same guide would give the same schedule
                break
    if not problem.plant.bill.is_linear and _is_open(problem, found, _CLOSED):
        # The dynamic programme has only the bill's tangent, which shows it neither a surplus nor the peak.
        found = found._replace(u=problem.cheapest([found.u, *polished(hull, problem.pattern(root.u))]))
    for _ in range(_ROUNDS if len(root.u) <= _FLIPPING_STEPS else 0):
        last = found.u
        if _is_open(problem, found, _CLOSED):
            found = found._replace(u=hull.flipped(last, _CLOSED * problem.gain(last)))
        if problem.value(last) - problem.value(found.u) <= _CLOSED * problem.gain(last):
            break
    if _is_open(problem, found, _NARROW) and len(root.u) <= _HULL_BRANCHING_STEPS:
        found = branched(
            hull, found, lambda best, branches: branches >= _HULL_BRANCHES or not _is_open(problem, best, _NARROW)
        )
    return found._replace(u=problem.cheapest([problem.reference, *polished(chord, problem.pattern(found.u))]))


def by_the_chord(chord: ChordRelaxation, known: list[Array]) -> Incumbent | None:
    """For what only the Pyomo model knows: a nonlinear building, or a user's constraints. `known` are feasible."""
    problem = chord.problem
    root = chord.solve(problem.undecided)
    if root is None:
        return None
    schedules = [*known, root.u]
    for _ in range(1 if len(problem.plant.start_c) == 1 else 3):  # each pass guides the next
        schedules += polished(chord, problem.pattern(best_schedule(problem, schedules[-1])))
    for threshold in (0.5, 0.1, 0.9):
        schedules += polished(chord, chord.rounded(root.u, threshold))
    found = Incumbent(problem.cheapest(schedules), root.value)
    if len(root.u) > _CHORD_BRANCHING_STEPS:
        return found

    def enough(best: Incumbent, branches: int) -> bool:
        return branches >= _CHORD_BRANCHES or problem.value(best.u) - best.bound <= _GOOD_ENOUGH * problem.scale

    return branched(chord, found, enough)


def _is_open(problem: CapacityProblem, found: Incumbent, share_of_gain: float) -> bool:
    return problem.value(found.u) - found.bound > share_of_gain * problem.gain(found.u) + _ROUNDING * problem.scale
