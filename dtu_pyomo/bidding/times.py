"""A local search over the times of a bid's blocks.

On a long horizon, branch and bound is slow even to find a good bid. With the times fixed the problem is a
linear programme that takes a millisecond or two to solve again, so thousands of times can be tried.
"""

import time
from collections.abc import Callable, Iterator
from functools import cache

Times = tuple[tuple[int, int], ...]
"""Each block's first period and the period after its last, in order."""


def best_times(cost: Callable[[Times], float], periods: int, shortest: int, most: int, deadline: float) -> Times:
    """Take each move that lowers the cost, until none does or `time.monotonic()` passes the deadline."""
    cost = cache(cost)
    best: Times = ()
    before = None
    while best != before:
        before = best
        for block in _blocks(periods, shortest):
            for times in _painted(best, block, shortest, most):
                if time.monotonic() > deadline:
                    return best
                if cost(times) < cost(best) - 1e-7:
                    best = times
        while best:
            nearby = min(_nudged(best, periods, shortest), key=cost)
            if not cost(nearby) < cost(best) - 1e-7:
                break
            best = nearby
            if time.monotonic() > deadline:
                return best
    return best


def _blocks(periods: int, shortest: int) -> Iterator[tuple[int, int]]:
    """Short blocks first, and everywhere; the longer they are, the further apart."""
    length = shortest
    while length <= periods:
        yield from ((start, start + length) for start in range(periods - length, -1, -max(length // 4, 1)))
        length += max(length // 3, 1)


def _painted(times: Times, block: tuple[int, int], shortest: int, most: int) -> Iterator[Times]:
    """The block laid over the others, with another dropped if there are then too many."""
    pieces = [piece for start, end in times for piece in ((start, min(end, block[0])), (max(start, block[1]), end))]
    kept = [(start, end) for start, end in pieces if end - start >= shortest]
    if len(kept) < most:
        yield tuple(sorted([*kept, block]))
    elif len(kept) == most:
        yield from (tuple(sorted([*kept[:i], *kept[i + 1 :], block])) for i in range(most))


def _nudged(times: Times, periods: int, shortest: int) -> Iterator[Times]:
    """One block dropped, or its ends moved a little, or all the blocks up to it moved together."""
    for i, (start, end) in enumerate(times):
        moves = [(), *(((start + a, end + b),) for a in (-2, -1, 0, 1, 2) for b in (-2, -1, 0, 1, 2))]
        options = [times[:i] + move + times[i + 1 :] for move in moves]
        options += [tuple((s + shift, e + shift) for s, e in times[: i + 1]) + times[i + 1 :] for shift in (-1, 1)]
        for option in options:
            edges = [0, *(edge for block in option for edge in block), periods]
            if edges == sorted(edges) and all(e - s >= shortest for s, e in option):
                yield option
