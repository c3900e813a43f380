"""A bound on the expected profit, from a linear programme in which a block may be offered with any weight up to 1.

The plain relaxation lets a light block be paid for a move that the rest of the plant undoes at the same time. Here
the share of a building that is in a block has its own temperatures, which keep the limits and are carried through
the block, and so has the rest. That is the convex hull of "on" and "off" in each period.
"""

import math
from collections.abc import Iterator, Sequence
from itertools import combinations, pairwise

import numpy as np
from scipy import sparse

from dtu_pyomo.bidding.times.choices import Choices, Times
from dtu_pyomo.bidding.times.feasibility_cuts import FeasibilityCut
from dtu_pyomo.bidding.times.subproblem import work_of
from dtu_pyomo.capacity.ranges import ranges_of
from dtu_pyomo.core.arrays import Array
from dtu_pyomo.plant.plant import Plant
from dtu_pyomo.problems.asset import Asset, Schedule
from dtu_pyomo.solvers.builder import ProgrammeBuilder, Sum
from dtu_pyomo.solvers.programme import LoadedProgramme, Solution

_ROUNDING = 1e-3
"""Of a weight."""
_HEAVIEST = 16
_MOST_STATES, _MOST_BLOCKS = 1500, 5000
"""Temperatures at steps' ends, and blocks to weigh. Past either, the programme takes more than a few seconds."""


def is_small(asset: Asset, choices: Choices) -> bool:
    states = asset.terms.grid.steps * sum(len(plant.start_c) for plant in asset.plants)
    return states <= _MOST_STATES and 0 < choices.worth_listing().sum() <= _MOST_BLOCKS


class BidHull:
    """Notice and margins count in it only as far as `choices` and `limits` know of them."""

    def __init__(
        self, asset: Asset, reference: Schedule, choices: Choices, feasibility_cuts: Sequence[FeasibilityCut]
    ) -> None:
        terms, sheet = asset.terms, ProgrammeBuilder()
        self._blocks = np.argwhere(choices.worth_listing())
        self._weights = sheet.columns((2, len(self._blocks)), 0, 1)
        """Of each block at its least power, and at its most."""
        power, on, self._starts = offer = self._by_period(sheet, choices)
        for cut in feasibility_cuts:
            sheet.total(np.ravel(offer), cut.weights.ravel(), cut.most)
        steps = np.array([period.steps for period in choices.periods])
        moved: Sum = []
        for plant, copies in zip(asset.plants, asset.copies, strict=True):
            on_u = _building(sheet, plant, terms.call_probability * copies, steps, on, self._starts)
            moved.append((on_u, terms.sign * copies * plant.terms.max_power_kw / terms.max_power_kw))
        origin = choices.origin if terms.sign > 0 else choices.origin - terms.cap
        sheet.rows([*moved, (on[:, None], -origin[steps]), (power[:, None], -1)], lower=0)
        programme = sheet.programme()
        self._loaded, self._solves, self._rows = LoadedProgramme(programme), 1, len(programme.rows.lower)
        solution = self._loaded.solve()
        self.most = terms.call_probability * reference.bill - solution.objective if solution else math.inf
        """What no bid's expected profit can pass."""
        self._first_weights = solution.values[self._weights].sum(axis=0) if solution else np.zeros(len(self._blocks))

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
            weights = solution.values[self._weights].sum(axis=0) * free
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
        return work_of(self._loaded, self._solves, self._rows)

    def _solve(self, taken: Array, free: Array) -> Solution | None:
        must_start = np.isin(np.arange(len(self._starts)), self._blocks[taken, 0])
        self._loaded.set_bounds(self._starts, 1.0 * must_start, np.ones(len(must_start)))
        self._loaded.set_bounds(self._weights.ravel(), np.zeros(self._weights.size), np.tile(1.0 * (taken | free), 2))
        self._solves += 1
        return self._loaded.solve()

    def _by_period(self, sheet: ProgrammeBuilder, choices: Choices) -> tuple[Array, Array, Array]:
        """The weighted power in each period, the weight that is on, and the weight that starts."""
        (firsts, ends), weights, count = np.tile(self._blocks.T, 2), self._weights.ravel(), choices.count
        powers = np.r_[np.full(len(self._blocks), choices.least), choices.most[tuple(self._blocks.T)]]
        power, (on, starts) = sheet.columns(count, 0, cost=-choices.pay), sheet.columns((2, count), 0, 1)
        beginning, ending = (sparse.identity(count + 1, format="csc")[:count, edges] for edges in (firsts, ends))
        changes = sparse.identity(count) - sparse.eye(count, k=-1)
        sheet.equate(changes, power, (beginning - ending) @ sparse.diags(powers), weights)
        sheet.equate(changes, on, beginning - ending, weights)
        sheet.equate(sparse.identity(count), starts, beginning, weights)
        sheet.total(starts, np.ones(count), choices.most_blocks)
        return power, on, starts


def _building(
    sheet: ProgrammeBuilder, plant: Plant, bill_weight: float, steps: Array, on: Array, starts: Array
) -> Array:
    """Returns the power of the share that is on, by period and step."""
    (low_c, high_c), cap, nodes = ranges_of(plant), plant.terms.cap, len(plant.start_c)
    edges = np.c_[steps, steps[:, -1] + 1]
    u, state_c = (
        sheet.columns(len(cap), 0, cap, bill_weight * plant.full_power_cost),
        sheet.columns(low_c.shape, low_c, high_c),
    )
    on_u, on_c = sheet.columns(steps.shape, 0, cap[steps]), sheet.columns((*edges.shape, nodes))
    step, share = plant.exact_step, on[:, None, None]

    def stepped(before_c: Array, power: Array, after_c: Array, k: Array) -> Sum:
        held = [(before_c[..., [node]], step.state[k][..., node]) for node in range(nodes)]
        return [*held, (power[..., None], step.power[k]), (after_c, -1)]

    sheet.rows(stepped(state_c[:-1], u, state_c[1:], np.arange(len(cap))), -step.constant, -step.constant)
    sheet.rows([*stepped(on_c[:, :-1], on_u, on_c[:, 1:], steps), (share, step.constant[steps])], 0, 0)

    def within(value: Sum, weight: Sum, low: Array | float, high: Array, whole: float = 0) -> None:
        """A share's value is between these, scaled by its weight, which is `whole` plus a sum."""
        sheet.rows([*value, *((column, -factor * low) for column, factor in weight)], lower=whole * low)
        sheet.rows([*value, *((column, -factor * high) for column, factor in weight)], upper=whole * high)

    sheet.rows([(on_u, 1), (on[:, None], -cap[steps])], upper=0)
    within([(u[steps], 1), (on_u, -1)], [(on[:, None], -1)], 0, cap[steps], whole=1)
    room, ends = np.s_[:, 1:, :1], np.s_[:, [0, -1]]
    within([(on_c[room], 1)], [(share, 1)], low_c[edges][room], high_c[edges][room])
    for part in (np.s_[:, 1:-1, :1], ends):
        within([(state_c[edges][part], 1), (on_c[part], -1)], [(share, -1)], low_c[edges][part], high_c[edges][part], 1)

    # At a period's start, the share that is on has either just started, or carries on. The rest of the last one ends.
    carried_c, on, starts = sheet.columns((len(on), nodes)), on[:, None], starts[:, None]
    low, high = low_c[steps[:, 0]], high_c[steps[:, 0]]
    within([(carried_c, 1)], [(on, 1), (starts, -1)], low, high)
    within([(on_c[:, 0], 1), (carried_c, -1)], [(starts, 1)], low, high)
    within([(on_c[:-1, -1], 1), (carried_c[1:], -1)], [(on[:-1], 1), (on[1:], -1), (starts[1:], 1)], low[1:], high[1:])
    return on_u
