"""Benders optimality cuts: upper bounds on any bid's expected profit, each a sum over its blocks.

Most times are dismissed by these alone, with no solve.
"""

import numpy as np

from dtu_pyomo.bidding.times.choices import Choices, Times, running
from dtu_pyomo.core.arrays import Array

_ENTRIES_A_UNIT, _WORK_TO_START = 300, 50
"""Work on arrays, in the unit of `Subproblem.work`: one for this many entries, and this much for starting."""
_PASSES = 4


class OptimalityCuts:
    """A column for each cut. Under one, a bid earns at most `if_first` of its first period, plus `of_blocks`."""

    def __init__(self, choices: Choices) -> None:
        self._choices = choices
        self._terms = np.zeros((4, choices.count + 1, 64))
        self.count = self.work = 0

    def add(self, *, per_power: Array, per_period: Array, per_start: Array, if_first: Array) -> None:
        if self.count == self._terms.shape[2]:
            self._terms = np.concatenate([self._terms, np.zeros_like(self._terms)], axis=2)
        power, period, start, first = self._terms[:, :, self.count]
        power[:], period[:], start[:-1], first[:-1] = running(per_power), running(per_period), per_start, if_first
        self.count += 1

    def of_blocks(self, starts: Array, ends: Array, since: int = 0) -> Array:
        """What each block adds at most, under each cut from `since` on. One that is not legal is minus infinity."""
        power, period, start, _ = self._terms[:, :, since : self.count]
        most, gain = self._choices.most[starts, ends], power[ends] - power[starts]
        added = gain * np.where(gain > 0, most[:, None], self._choices.least)
        added += period[ends] + (start - period)[starts]
        added[most == 0] = -np.inf
        self.charge(_PASSES * added.size)
        return added

    def if_first(self, starts: Array | int, since: int = 0) -> Array:
        return self._terms[3, starts, since : self.count]

    def under_each(self, times: Times) -> Array:
        starts, ends = np.array(times).T
        return self.if_first(starts[0]) + self.of_blocks(starts, ends).sum(axis=0)

    def charge(self, entries: int) -> None:
        self.work += _WORK_TO_START + entries // _ENTRIES_A_UNIT
