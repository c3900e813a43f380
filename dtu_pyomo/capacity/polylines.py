"""Piecewise-linear functions of one variable, and one step of Bellman's recursion on them that never overestimates."""

from typing import NamedTuple

import numpy as np

from dtu_pyomo.core.arrays import Array

_STRAIGHT = 1e-7
"""A smaller change of slope than this is rounding."""
_SAME_POINT = 1e-9


class Polyline(NamedTuple):
    """Infinite outside its points."""

    x: Array
    y: Array

    def at(self, x: Array) -> Array:
        return np.interp(x, self.x, self.y, left=np.inf, right=np.inf)

    def slopes(self) -> Array:
        """Before the first point, between each two, and after the last."""
        return np.concatenate([[-np.inf], (self.y[1:] - self.y[:-1]) / (self.x[1:] - self.x[:-1]), [np.inf]])

    def thinned(self, most: int) -> "Polyline":
        """With about `most` points, and nowhere higher. It keeps the sharpest valleys, where optima lie."""
        if len(self.x) <= most:
            return self
        keep = np.zeros(len(self.x), dtype=bool)
        keep[np.argsort(np.diff(self.slopes()), kind="stable")[-most // 2 :]] = True
        keep[np.searchsorted(self.x, np.linspace(self.x[0], self.x[-1], most // 2))] = True
        kept = np.flatnonzero(keep)
        excess = np.maximum.reduceat(np.interp(self.x, self.x[kept], self.y[kept]) - self.y, kept)
        excess[1:] = np.maximum(excess[1:], excess[:-1])  # a point ends one line and starts the next
        return Polyline(self.x[kept], self.y[kept] - excess)


class Moves(NamedTuple):
    """The cost of a move, as the least of a few convex polylines: a row for each."""

    x: Array
    y: Array
    slopes: Array
    """Before the first point, between each two, and after the last."""


def valleys(after: Polyline, moves: Moves) -> Array:
    """The starts at which `cheapest` may bend upwards. Between them it is concave, so its chords lie below it."""
    slopes = after.slopes()
    bends = np.flatnonzero(slopes[1:] > slopes[:-1] + _STRAIGHT)
    left, right = slopes[bends, None, None], slopes[bends + 1, None, None]
    stationary = (left <= -moves.slopes[:, :-1]) & (right >= -moves.slopes[:, 1:])
    return (after.x[bends, None, None] - moves.x)[stationary]


def cheapest(after: Polyline, moves: Moves, starts: Array) -> Array:
    """From each start, the least that a move and `after` at its end can cost. It ends at a point of one of them."""
    ends = moves.x[:, :, None] + starts
    at_a_move = (after.at(ends) + moves.y[:, :, None]).min(axis=(0, 1))

    # Along one line of a move, the best of `after`'s points is the lowest in a range, once they are tilted.
    slopes, passed = moves.slopes[:, 1:-1, None], np.searchsorted(after.x, ends)
    tilted = np.append(after.y + slopes * after.x, np.inf)
    ranges = np.stack([passed[:, :-1], passed[:, 1:]], axis=-1)
    ranges += len(after.x) * np.arange(slopes.size).reshape(*slopes.shape, 1)
    lowest = np.minimum.reduceat(tilted, ranges.ravel())[::2].reshape(ranges.shape[:-1])
    along = lowest - slopes * ends[:, :-1] + moves.y[:, :-1, None]
    return np.minimum(at_a_move, along.min(axis=(0, 1), where=passed[:, :-1] < passed[:, 1:], initial=np.inf))


def distinct(points: Array, low: float, high: float) -> Array:
    """In order from `low` to `high`, with both, and no two so close that the slope between them is noise."""
    inside = np.sort(points[(points > low) & (points < high - _SAME_POINT)])
    points = np.concatenate([[low], inside, [high]])
    return points[np.concatenate([[True], points[1:] - points[:-1] > _SAME_POINT])]
