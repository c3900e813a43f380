"""A bound on the expected profit, from a linear programme in which a block may be offered with any weight up to 1.

The plain relaxation lets a light block be paid for a move that the rest of the plant undoes at the same time. Here
the share of a building that is in a block has its own temperatures, which keep the limits and are carried through
the block, and so has the rest. That is the convex hull of "on" and "off" in each period (Balas, 1985).
"""

import math
from collections.abc import Iterator, Sequence
from itertools import combinations, pairwise

import numpy as np

from dtu_pyomo.bidding.times.choices import Choices, Times
from dtu_pyomo.bidding.times.feasibility_cuts import FeasibilityCut
from dtu_pyomo.bidding.times.subproblem import work_of
from dtu_pyomo.capacity.ranges import ranges_of
from dtu_pyomo.core.arrays import Array
from dtu_pyomo.plant.plant import Plant
from dtu_pyomo.plant.programme import add_plant
from dtu_pyomo.plant.schedule import Schedule
from dtu_pyomo.problems.asset import Asset
from dtu_pyomo.solvers.builder import ProgrammeBuilder
from dtu_pyomo.solvers.linear import Linear
from dtu_pyomo.solvers.programme import LoadedProgramme, Solution
from dtu_pyomo.thermal.linear import Affine

_ROUNDING = 1e-3
"""Of a weight."""
_HEAVIEST = 16
_MOST_STATES, _MOST_BLOCKS = 1500, 5000
"""Temperatures at steps' ends, and blocks to weigh. Past either, the programme takes more than a few seconds."""


def is_small(asset: Asset, choices: Choices) -> bool:
    states = asset.terms.grid.steps * sum(len(plant.start_c) for plant in asset.plants)
    return states <= _MOST_STATES and 0 < choices.worth_listing().sum() <= _MOST_BLOCKS


class BidHull:
    """Notice and margins count in it only as far as `choices` and the cuts know of them."""

    def __init__(
        self, asset: Asset, reference: Schedule, choices: Choices, feasibility_cuts: Sequence[FeasibilityCut]
    ) -> None:
        terms, builder = asset.terms, ProgrammeBuilder()
        self._blocks = np.argwhere(choices.worth_listing())
        self._weights = builder.columns("block weights", (2, len(self._blocks)), 0, 1)
        """Of each block at its least power, and at its most."""
        offer = self._by_period(builder, choices)
        power, on, self._starts = offer[0], offer[1], offer[2]
        for cut in feasibility_cuts:
            builder.rows("feasibility cuts", (cut.weights * offer).sum(), upper=cut.most)
        # The share that is on is at the origin, plus the offer, in the market's direction.
        origin_u = terms.level(choices.origin)[choices.steps]
        called = builder.rows("called", -terms.sign * origin_u * on[:, None] - power[:, None], lower=0)
        for plant, copies, share in zip(asset.plants, asset.copies, asset.shares, strict=True):
            on_u = _add_split_plant(builder, plant, terms.call_probability * copies, choices.steps, on, self._starts)
            builder.add_to(called, terms.sign * share * on_u)
        programme = builder.programme()
        self._loaded, self._rows = LoadedProgramme(programme), len(programme.rows.lower)
        solution = self._loaded.solve()
        self.most = terms.call_probability * reference.net_cost - solution.objective if solution else math.inf
        """What no bid's expected profit can pass."""
        self._first_weights = self._weights.at(solution.values).sum(axis=0) if solution else np.zeros(len(self._blocks))

    def selections(self, most_blocks: int) -> Iterator[Times]:
        """Good times for a bid of few blocks: every choice among the heaviest that keeps them apart."""
        heaviest = np.argsort(-self._first_weights, kind="stable")[:_HEAVIEST]
        blocks = sorted((first, end) for first, end in self._blocks[heaviest].tolist())
        for count in range(1, most_blocks + 1):
            yield from (times for times in combinations(blocks, count) if all(a[1] <= b[0] for a, b in pairwise(times)))

    def rounded(self, most_work: float) -> Times:
        """Good times for many blocks: the heaviest is given its whole weight, and so on until no other has any."""
        until = self._work + most_work
        firsts, ends = self._blocks.T
        taken, free = np.zeros(len(firsts), dtype=bool), np.ones(len(firsts), dtype=bool)
        solution = self._solve(taken, free)
        while solution and self._work < until:
            weights = self._weights.at(solution.values).sum(axis=0) * free
            if weights.max() < _ROUNDING:
                break
            chosen = weights > 1 - _ROUNDING
            chosen[weights.argmax()] = True
            overlaps = (firsts[:, None] < ends[chosen]) & (ends[:, None] > firsts[chosen])
            apart = free & ~overlaps.any(axis=1)
            solution = self._solve(taken | chosen, apart)
            if not solution or weights.max() <= 0.5:
                without = self._solve(taken, free & ~chosen)
                if not solution or (without and without.objective < solution.objective):
                    solution, free = without, free & ~chosen
                    continue
            taken, free = taken | chosen, apart
        return tuple((first, end) for first, end in self._blocks[taken].tolist())

    @property
    def _work(self) -> float:
        return work_of(self._loaded, self._rows)

    def _solve(self, taken: Array, free: Array) -> Solution | None:
        must_start = np.isin(np.arange(self._starts.shape[0]), self._blocks[taken, 0])
        self._loaded.set_bounds(self._starts.numbers, 1.0 * must_start, np.ones(len(must_start)))
        self._loaded.set_bounds(self._weights.numbers, np.zeros(self._weights.shape), np.tile(1.0 * (taken | free), 2))
        return self._loaded.solve()

    def _by_period(self, builder: ProgrammeBuilder, choices: Choices) -> Linear:
        """Three rows: the weighted power in each period, the weight that is on, and the weight that starts."""
        (firsts, ends), weights = self._blocks.T, self._weights
        powers = np.array([np.full(len(firsts), choices.least), choices.most[firsts, ends]])
        offer = builder.columns("offer", (3, choices.count), 0, np.array([[np.inf], [1], [1]]))
        for by_period, by_block in ((offer[0], powers * weights), (offer[1], weights)):
            # From one period to the next, it changes by the blocks that start less those that end.
            changes = builder.rows("changes", by_period, 0, 0)
            builder.add_to(changes[1:], -1 * by_period[:-1])
            builder.add_to(changes[firsts], -1 * by_block)
            builder.add_to(changes[ends[ends < choices.count]], by_block[:, ends < choices.count])
        builder.add_to(builder.rows("starts", offer[2], 0, 0)[firsts], -1 * weights)
        builder.rows("max_blocks", offer[2].sum(), upper=choices.most_blocks)
        builder.minimise(-choices.pay * offer[0])
        return offer


def _add_split_plant(
    builder: ProgrammeBuilder, plant: Plant, cost_weight: float, steps: Array, on: Linear, starts: Linear
) -> Linear:
    """A plant, and the share of it that is in a block. Returns that share's power, by period and step."""
    (low_c, high_c), cap, edges = ranges_of(plant), plant.terms.cap, np.c_[steps, steps[:, -1] + 1]
    u = builder.columns("u", cap.shape, 0, cap)
    states_c, net_cost = add_plant(builder, plant, u, (low_c[1:, 0], high_c[1:, 0]))
    builder.minimise(cost_weight * net_cost)
    on_u, on_c = builder.columns("on_u", steps.shape, 0), builder.columns("on_c", (*edges.shape, len(plant.start_c)))
    step, share = Affine(plant.exact_step.matrix[steps]), on[:, None, None]
    builder.rows("exact steps", step.of(on_c[:, :-1], on_u) + step.constant * (share - 1) - on_c[:, 1:], 0, 0)

    def within(value: Linear, weight: Linear, low: Array | float, high: Array) -> None:
        builder.rows("a share's limits", value - weight * low, lower=0)
        builder.rows("a share's limits", value - weight * high, upper=0)

    builder.rows("a share's limits", on_u - on[:, None] * cap[steps], upper=0)
    within(u[steps] - on_u, 1 - on[:, None], 0, cap[steps])
    room, ends = np.s_[:, 1:, :1], np.s_[:, [0, -1]]
    within(on_c[room], share, low_c[edges][room], high_c[edges][room])
    for part in (np.s_[:, 1:-1, :1], ends):
        within(states_c[edges][part] - on_c[part], 1 - share, low_c[edges][part], high_c[edges][part])

    # At a period's start, the share that is on has either just started, or carries on. The rest of the last one ends.
    carried_c, carries_on = builder.columns("carried_c", on_c[:, 0].shape), (on - starts)[:, None]
    low, high = low_c[steps[:, 0]], high_c[steps[:, 0]]
    within(carried_c, carries_on, low, high)
    within(on_c[:, 0] - carried_c, starts[:, None], low, high)
    within(on_c[:-1, -1] - carried_c[1:], on[:-1, None] - carries_on[1:], low[1:], high[1:])
    return on_u
