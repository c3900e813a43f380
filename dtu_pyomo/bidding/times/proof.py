"""Branch and bound over all times, a block at a time from the earliest, with optimality cuts as the bounds."""

import heapq
import math

import numpy as np

from dtu_pyomo.bidding.times.choices import Times
from dtu_pyomo.bidding.times.local import Spent, try_all
from dtu_pyomo.bidding.times.pricing import Pricer
from dtu_pyomo.core.arrays import Array


def proven_most(pricer: Pricer, spent: Spent) -> float:
    """Search until no bid can be better, or the work is spent. Returns what no bid's expected profit can pass."""
    if not pricer.choices.most.any():
        return pricer.to_beat
    if not pricer.optimality_cuts.count:
        return math.inf
    tree = _Tree(pricer)
    beginnings: list[tuple[float, Times]] = [(-tree.most_after(()), ())]
    while beginnings and -beginnings[0][0] > pricer.to_beat and not spent():
        stale, times = heapq.heappop(beginnings)
        most = min(tree.most_after(times), -stale)
        if most <= pricer.to_beat:
            continue
        if beginnings and most < -beginnings[0][0]:
            heapq.heappush(beginnings, (-most, times))
            continue
        blocks, if_last, if_not = tree.next_blocks(times)
        try_all(pricer, ((*times, (start, end)) for start, end in blocks[if_last > pricer.to_beat].tolist()), spent)
        if spent():
            heapq.heappush(beginnings, (-most, times))
        elif len(times) + 1 < pricer.choices.most_blocks:
            hopeful = if_not > pricer.to_beat
            for (start, end), bound in zip(blocks[hopeful].tolist(), if_not[hopeful].tolist(), strict=True):
                heapq.heappush(beginnings, (-min(bound, most), (*times, (start, end))))
    return max(pricer.to_beat, pricer.unsettled, -beginnings[0][0] if beginnings else 0)


class _Tree:
    """For each cut, what each block adds, and by a recursion the most that further blocks can add."""

    def __init__(self, pricer: Pricer) -> None:
        self._choices = choices = pricer.choices
        self._optimality_cuts = pricer.optimality_cuts
        self._blocks = np.argwhere(choices.worth_listing())
        self._added = np.empty((len(self._blocks), 0))
        self._later = np.empty((choices.most_blocks + 1, choices.count + 1, 0))
        """By how many blocks may follow, and from which period."""

    def most_after(self, times: Times) -> float:
        """For any bid that begins with these blocks, and has more."""
        if not times:
            return float(self.next_blocks(())[2].max(initial=0))
        self._catch_up()
        later = self._later[self._choices.most_blocks - len(times), times[-1][1]]
        return float((self._optimality_cuts.under_each(times) + later).min())

    def next_blocks(self, times: Times) -> tuple[Array, Array, Array]:
        """Each block that could follow, with the most that the bid can then earn if it is the last, and if not."""
        self._catch_up()
        first = np.searchsorted(self._blocks[:, 0], times[-1][1] if times else 0)
        blocks = self._blocks[first:]
        so_far = self._optimality_cuts.under_each(times) if times else self._optimality_cuts.if_first(blocks[:, 0])
        totals = so_far + self._added[first:]
        self._optimality_cuts.charge(totals.size)
        if_last, left = totals.min(axis=1), self._choices.most_blocks - len(times) - 1
        return blocks, if_last, (totals + self._later[left, blocks[:, 1]]).min(axis=1) if left else if_last

    def _catch_up(self) -> None:
        since = self._added.shape[1]
        if since == self._optimality_cuts.count:
            return
        starts, ends = self._blocks.T
        added = self._optimality_cuts.of_blocks(starts, ends, since)
        later = np.zeros((*self._later.shape[:2], added.shape[1]))
        periods, firsts = np.unique(starts, return_index=True)
        for left in range(1, len(later) - 1):
            later[left, periods] = np.maximum(np.maximum.reduceat(added + later[left - 1, ends], firsts), 0)
            later[left] = np.maximum.accumulate(later[left, ::-1])[::-1]
            self._optimality_cuts.charge(added.size)
        self._added, self._later = np.hstack([self._added, added]), np.dstack([self._later, later])
        self._optimality_cuts.charge(self._added.size + self._later.size)
