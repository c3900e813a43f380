"""The search that every solve gets. Its work is counted, so the same input gives the same answer on any machine."""

import numpy as np

from dtu_pyomo.core.arrays import Array
from dtu_pyomo.search.branching import Found, branched, polished
from dtu_pyomo.search.chord import Chord
from dtu_pyomo.search.dynamic_programme import best_schedule
from dtu_pyomo.search.hull import Hull
from dtu_pyomo.search.recursion import Recursion
from dtu_pyomo.search.stakes import Stakes

# The search goes on while the gap is over these shares of the gain.
_WIDE, _NARROW, _CLOSED = 0.05, 0.02, 0.002
_ROUNDING = 1e-6
"""As a share of the objective's scale."""

_MOST_HULL_STATES = 3000
"""Steps times nodes. The hull's time grows faster than that, and the chord's does not."""
_FLIPPING_STEPS, _FLIPPING_ROUNDS = 96, 3
"""Over more steps than this, no single one matters."""
_HULL_BRANCHING_STEPS, _HULL_BRANCHES = 24, 25
_CHORD_BRANCHING_STEPS, _CHORD_BRANCHES = 16, 300
_GOOD_ENOUGH = 5e-4
"""Branching with IPOPT stops this near the best objective, as a share of its scale."""


def on_one_node(chord: Chord) -> Found | None:
    """The dynamic programme sees the true problem here, so only the bound can need more work."""
    stakes = chord.stakes
    root = chord.solve(stakes.undecided)
    if root is None:
        return None
    found = Found(stakes.cheapest([stakes.reference, root.u]), root.value)
    if _is_open(stakes, found, 0):
        near_best = best_schedule(stakes, root.u)
        found = found._replace(u=stakes.cheapest([found.u, *polished(chord, stakes.pattern(near_best))]))
    if _is_open(stakes, found, _WIDE):
        recursion = Recursion(stakes, np.zeros((len(root.u), 0)), detail=1)
        found = found._replace(bound=max(found.bound, recursion.bound))
        if _is_open(stakes, found, _NARROW):
            pattern = stakes.pattern(recursion.schedule())
            found = found._replace(u=stakes.cheapest([found.u, *polished(chord, pattern)]))
    return found


def on_a_network(chord: Chord) -> Found | None:
    """The pattern is found on exact steps, where trying one takes a few pivots. IPOPT solves only for the best."""
    stakes = chord.stakes
    if len(stakes.reference) * len(stakes.data.start_c) > _MOST_HULL_STATES:
        return by_the_chord(chord, [stakes.reference])
    hull = Hull(stakes, detail=2)
    root = hull.solve(stakes.undecided)
    if root is None:  # limits that can be kept on the mesh, but not quite on exact steps
        return by_the_chord(chord, [stakes.reference])
    found = Found(stakes.cheapest([stakes.reference, root.u]), root.value)
    if _is_open(stakes, found, _CLOSED):
        recursion = Recursion(stakes, hull.prices, detail=1)
        found = Found(stakes.cheapest([found.u, hull.polished(recursion.schedule())]), max(root.value, recursion.bound))
    if _is_open(stakes, found, _NARROW):
        found = found._replace(u=stakes.cheapest([found.u, hull.polished(best_schedule(stakes, found.u))]))
    for _ in range(_FLIPPING_ROUNDS if len(root.u) <= _FLIPPING_STEPS else 0):
        last = found.u
        if _is_open(stakes, found, _NARROW):
            found = found._replace(u=hull.flipped(last, _CLOSED * stakes.gain(last)))
        if stakes.value(last) - stakes.value(found.u) <= _CLOSED * stakes.gain(last):
            break
    if _is_open(stakes, found, _NARROW) and len(root.u) <= _HULL_BRANCHING_STEPS:
        found = branched(
            hull, found, lambda best, branches: branches >= _HULL_BRANCHES or not _is_open(stakes, best, _NARROW)
        )
    return found._replace(u=stakes.cheapest([stakes.reference, *polished(chord, stakes.pattern(found.u))]))


def by_the_chord(chord: Chord, known: list[Array]) -> Found | None:
    """For what only the Pyomo model knows: a nonlinear building, or a user's constraints. `known` are feasible."""
    stakes = chord.stakes
    root = chord.solve(stakes.undecided)
    if root is None:
        return None
    schedules = [*known, root.u]
    for _ in range(1 if len(stakes.data.start_c) == 1 else 3):  # each pass guides the next
        schedules += polished(chord, stakes.pattern(best_schedule(stakes, schedules[-1])))
    for threshold in (0.5, 0.1, 0.9):
        schedules += polished(chord, chord.rounded(root.u, threshold))
    found = Found(stakes.cheapest(schedules), root.value)
    if len(root.u) > _CHORD_BRANCHING_STEPS:
        return found

    def enough(best: Found, branches: int) -> bool:
        return branches >= _CHORD_BRANCHES or stakes.value(best.u) - best.bound <= _GOOD_ENOUGH * stakes.scale

    return branched(chord, found, enough)


def _is_open(stakes: Stakes, found: Found, share_of_gain: float) -> bool:
    return stakes.value(found.u) - found.bound > share_of_gain * stakes.gain(found.u) + _ROUNDING * stakes.scale
