"""A local search over the times of a bid's blocks."""

from collections.abc import Callable, Iterable, Iterator
from itertools import chain, pairwise

import numpy as np
from scipy import sparse

from dtu_pyomo.bidding.times.choices import Choices, Times
from dtu_pyomo.bidding.times.pricing import NO_BID, Pricer

Spent = Callable[[], bool]
"""Whether the search must stop."""

_LATEST = 200
"""Neighbours are first ranked by only this many of the latest optimality cuts."""
_WORK_A_BLOCK = 2
"""In listing a neighbour."""
_GROWTH = 3
"""From one length of block whose most is found at the outset, to the next."""


def learn_limits(pricer: Pricer, spent: Spent) -> None:
    """Find the most that some blocks can offer, at all times and of a few lengths. It tightens the optimality cuts."""
    choices, length = pricer.choices, pricer.choices.shortest
    while length <= choices.count:
        for start in range(0, choices.count - length + 1, max(length // _GROWTH, choices.shortest)):
            if spent():
                return
            pricer.feasibility_cuts.learn_most(start, start + length)
        length *= _GROWTH


def improve(pricer: Pricer, spent: Spent, *, only_nudge: bool = False) -> None:
    """Move to the best of the neighbouring times, until none is better."""
    choices, before = pricer.choices, None
    while pricer.best.times != before and not spent():
        nudged = None
        while pricer.best.times != nudged and not spent():
            nudged = pricer.best.times
            try_all(pricer, _nudged(nudged, choices), spent)
        before = pricer.best.times
        if not only_nudge:
            painted = (times for block in _spread(choices) for times in _painted(before, block, choices))
            try_all(pricer, chain(painted, _regapped(before, choices)), spent)


def start_afresh(pricer: Pricer, options: Iterable[Times], spent: Spent) -> None:
    """Improve the best of these, even if it is worse than the best so far, which stays unless it is then beaten."""
    best, pricer.best, pricer.tried = pricer.best, NO_BID, {()}
    try_all(pricer, options, spent)
    improve(pricer, spent)
    pricer.best = max(best, pricer.best, key=lambda bid: bid.expected_profit)


def try_all(pricer: Pricer, options: Iterable[Times], spent: Spent) -> None:
    """Price those with the highest bounds first. Each lowers the others', so that few need pricing."""
    untried = [times for times in dict.fromkeys(options) if times not in pricer.tried]
    if not untried:
        return
    optimality_cuts = pricer.optimality_cuts
    number: dict[tuple[int, int], int] = {}
    numbers = [number.setdefault(block, len(number)) for times in untried for block in times]
    has_block = sparse.csr_matrix((np.ones(len(numbers)), numbers, np.cumsum([0, *map(len, untried)])))
    (starts, ends), firsts = np.transpose(list(number)), np.array([times[0][0] for times in untried])
    optimality_cuts.work += _WORK_A_BLOCK * len(numbers)

    most, since = np.full(len(untried), np.inf), max(optimality_cuts.count - _LATEST, 0)
    while not spent():
        if since < optimality_cuts.count:
            under = has_block @ optimality_cuts.of_blocks(starts, ends, since) + optimality_cuts.if_first(firsts, since)
            optimality_cuts.charge(len(numbers) * under.shape[1])
            most, since = np.minimum(most, under.min(axis=1)), optimality_cuts.count
        best = int(most.argmax())
        if most[best] <= pricer.to_beat:
            return
        most[best] = -np.inf
        if optimality_cuts.under_each(untried[best]).min(initial=np.inf) > pricer.to_beat:
            pricer.price(untried[best])


def _spread(choices: Choices) -> Iterator[tuple[int, int]]:
    """Short blocks first, and everywhere; the longer they are, the further apart."""
    length = choices.shortest
    while length <= choices.count:
        yield from ((start, start + length) for start in range(choices.count - length, -1, -max(length // 4, 1)))
        length += max(length // 3, 1)


def _painted(times: Times, block: tuple[int, int], choices: Choices) -> Iterator[Times]:
    """The block laid over the others, with another dropped if there are then too many."""
    if not choices.most[block]:
        return
    pieces = [piece for start, end in times for piece in ((start, min(end, block[0])), (max(start, block[1]), end))]
    kept = [(start, end) for start, end in pieces if end - start >= choices.shortest]
    if len(kept) < choices.most_blocks:
        yield tuple(sorted([*kept, block]))
    elif len(kept) == choices.most_blocks:
        yield from (tuple(sorted([*kept[:i], *kept[i + 1 :], block])) for i in range(len(kept)))


def _regapped(times: Times, choices: Choices) -> Iterator[Times]:
    """The gap between two blocks moved anywhere between their outer ends."""
    for i, ((start, gap_start), (gap_end, end)) in enumerate(pairwise(times)):
        gap = gap_end - gap_start
        for at in range(start + choices.shortest, end - choices.shortest - gap + 1):
            yield (*times[:i], (start, at), (at + gap, end), *times[i + 2 :])


def _nudged(times: Times, choices: Choices) -> Iterator[Times]:
    """One block dropped, or its ends moved a little, or all the blocks up to it moved together."""
    for i, (start, end) in enumerate(times):
        moves = [(), *(((start + a, end + b),) for a in (-2, -1, 0, 1, 2) for b in (-2, -1, 0, 1, 2))]
        options = [times[:i] + move + times[i + 1 :] for move in moves]
        options += [tuple((s + shift, e + shift) for s, e in times[: i + 1]) + times[i + 1 :] for shift in (-1, 1)]
        for option in options:
            edges = [0, *(edge for block in option for edge in block), choices.count]
            if edges == sorted(edges) and all(e - s >= choices.shortest for s, e in option):
                yield option
