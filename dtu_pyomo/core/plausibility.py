"""Whether a series of readings can be true: the one check behind every log, meter and forecast.

A reading that does not change proves nothing, since a room may be steady and a plant may be off. So `stuck` finds the
standstills, and each kind of series brings its own evidence that it should have moved.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dtu_pyomo.core.arrays import Array

OUTDOOR_AIR_C = (-90, 60)
"""Just beyond the world's records."""
LEAP_K, _LEAP_MIN = 8, 30
"""No room, and no weather, moves this far in this long."""

_SOON_MIN = 60
_ZEROS_C, _LEAP_TO_ZERO_K = (0, -160 / 9), 3
"""What many loggers write for a lost sensor, in °C or °F, and how abruptly it must begin to be taken for that."""
_FROZEN_MIN, _TIMES_THE_LONGEST = 1440, 6
_LIVELY_REVERSALS = 6
_DECIMALS = 6


class Standstill(NamedTuple):
    """A run of one value, from its first row to its last. Blanks do not end it."""

    first: int
    last: int
    value: float

    @property
    def rows(self) -> slice:
        return slice(self.first, self.last + 1)


def stuck(
    time_min: Array, values: Array, shortest_min: float, should_have_moved: Callable[[Standstill], object]
) -> list[Standstill]:
    """The standstills that last at least this long, against the evidence."""
    first, last = _runs(values)
    long = time_min[last] - time_min[first] >= shortest_min
    runs = zip(first[long].tolist(), last[long].tolist(), strict=True)
    return list(filter(should_have_moved, (Standstill(i, j, round(float(values[i]), _DECIMALS)) for i, j in runs)))


def rows_in(standstills: list[Standstill], rows: int) -> Array:
    """As a mask."""
    inside = np.zeros(rows, bool)
    for standstill in standstills:
        inside[standstill.rows] = True
    return inside


def is_lively(values: Array) -> bool:
    """Whether it goes up and down, as a real sensor's readings do."""
    changes = np.diff(values[_runs(values)[0]])
    return bool(np.count_nonzero(changes[1:] * changes[:-1] < 0) >= _LIVELY_REVERSALS)


def frozen(time_min: Array, values: Array) -> list[Standstill]:
    """Standstills of a day or more, in a series that otherwise never rests for nearly as long."""
    first, last = _runs(values)
    lengths_min = time_min[last] - time_min[first]
    longest_min = lengths_min[lengths_min < _FROZEN_MIN].max(initial=0)
    return stuck(time_min, values, max(_FROZEN_MIN, _TIMES_THE_LONGEST * longest_min), lambda _: is_lively(values))


def dropouts(time_min: Array, temperature_c: Array, usual_c: tuple[float, float] | None = None) -> list[Standstill]:
    """Where a thermometer leaps to a logger's zero, or to one value outside those that are usual, and stays there."""
    read = np.flatnonzero(~np.isnan(temperature_c))
    middle_c = np.median(temperature_c[read]) if len(read) else 0
    low_c, high_c = usual_c or (middle_c - 2 * LEAP_K, middle_c + 2 * LEAP_K)

    def is_lost(run: Standstill) -> bool:
        is_zero = any(abs(run.value - zero_c) < 1e-3 for zero_c in _ZEROS_C)
        unusual = not low_c - 1 <= run.value <= high_c + 1
        if not (is_zero or unusual):
            return False
        before, after = np.searchsorted(read, run.first) - 1, np.searchsorted(read, run.last) + 1
        if before < 0:  # only its end can show how abrupt it was
            ends_in_a_leap = after < len(read) and abs(temperature_c[read[after]] - run.value) > LEAP_K
            return is_zero and bool(ends_in_a_leap or (unusual and after == len(read)))
        leap_k = abs(temperature_c[read[before]] - run.value)
        if is_zero:
            return bool(leap_k > (LEAP_K if usual_c is None else _LEAP_TO_ZERO_K))
        return bool(leap_k > LEAP_K and time_min[run.first] - time_min[read[before]] <= _SOON_MIN)

    return stuck(time_min, temperature_c, 1e-3, is_lost)


def spikes(time_min: Array, temperature_c: Array) -> Array:
    """A reading that leaps away from the one before and back to the one after; or, if it is the last, just leaps."""
    read, found = np.flatnonzero(~np.isnan(temperature_c)), np.zeros(len(time_min), bool)
    if len(read) < 2:
        return found
    change_k, apart_min = np.diff(temperature_c[read]), np.diff(time_min[read])
    leaps = (np.abs(change_k) > LEAP_K) & (apart_min <= _SOON_MIN)
    found[read[1:-1]] = leaps[:-1] & leaps[1:] & (change_k[:-1] * change_k[1:] < 0)
    found[read[-1]] = leaps[-1] and apart_min[-1] <= _LEAP_MIN and not found[read[-2]]
    return found


def _runs(values: Array) -> tuple[Array, Array]:
    """The first and the last row of each run of one value."""
    read = np.flatnonzero(~np.isnan(values))
    known = np.round(values[read], _DECIMALS)
    is_edge = np.ones(len(read) + 1, dtype=bool)
    is_edge[1:-1] = known[1:] != known[:-1]
    return read[is_edge[:-1]], read[is_edge[1:]]
