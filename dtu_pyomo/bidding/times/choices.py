"""A bid's choices as arrays: its blocks' times in whole periods, and their normalised powers."""

from collections.abc import Sequence

import numpy as np

from dtu_pyomo.bidding.rules import least_kw, legal_kw, offerable_kw, pay_per_kw, room_kw, smallest_kw, whole_periods
from dtu_pyomo.config.schema import BidRules
from dtu_pyomo.core.arrays import Array
from dtu_pyomo.core.calls import Call, as_blocks
from dtu_pyomo.core.grid import TINY_MIN
from dtu_pyomo.plant.terms import POWER_TOLERANCE, TradingTerms

Times = tuple[tuple[int, int], ...]
"""Each block's first period and the period after its last, in order."""


class Choices:
    """The periods that are open, and what a block in them asks and is paid.

    `most[start, end]` is the most that such a block can offer, as far as is known yet; 0 if it cannot be legal.
    """

    def __init__(self, terms: TradingTerms, reference_u: Array, rules: BidRules) -> None:
        self.terms, self.rules = terms, rules
        whole = whole_periods(terms.grid, rules)
        self.numbers = [number for number, period in enumerate(whole) if period.open]
        self.periods = periods = [whole[number] for number in self.numbers]
        self.count, self.shortest = len(periods), rules.shortest_periods
        self.most_blocks = min(rules.max_blocks or self.count, self.count // self.shortest)
        self.unit = rules.step_kw / terms.max_power_kw
        self.least = max(least_kw(rules), smallest_kw(terms)) / terms.max_power_kw
        self.pay = terms.max_power_kw * np.array([pay_per_kw(terms, period.steps) for period in periods])
        self.notice_steps = np.array([terms.notice_step(period.start_min) for period in periods], dtype=int)

        self.origin = terms.cap - room_kw(terms, reference_u) / terms.max_power_kw
        """The level from which an offer is measured, in each step."""
        self.steps = np.array([period.steps for period in periods], dtype=int)
        """A row for each period."""

        self.most = np.zeros((self.count, self.count + 1))
        offerable = offerable_kw(terms, reference_u) / terms.max_power_kw
        rooms = [offerable[period.steps].min() for period in periods]
        for start in range(self.count):
            self.most[start, start + 1 :] = np.minimum.accumulate(rooms[start:])
            self.most[start, : start + self.shortest] = 0
        self._lower_to(self.most)

    def limit_by(self, per_power: Array, per_period: Array, allowed: Array) -> None:
        """Lower `most` by a cut: over a block, `per_power * power + per_period` adds up to at most `allowed[start]`."""
        weight, used = (sums - sums[:-1, None] for sums in (running(per_power), running(per_period)))
        felt = weight > POWER_TOLERANCE
        self._lower_to(np.where(felt, (allowed[:, None] - used) / np.where(felt, weight, 1), np.inf))

    def worth_listing(self) -> Array:
        """The blocks that a complete search needs. If blocks are not counted, two short ones stand for a long one."""
        if self.terms.notice_min is not None or self.most_blocks < self.count // self.shortest:
            return self.most > 0
        return np.tril(self.most > 0, 2 * self.shortest - 1)

    def rounded_down(self, powers: Array) -> Array:
        if not self.unit:
            return powers
        return np.floor((powers + min(POWER_TOLERANCE / 2, self.unit / 10)) / self.unit) * self.unit

    def by_period(self, per_step: Array) -> Array:
        return per_step[self.steps].sum(axis=1)

    def calls(self, times: Times, powers: Array) -> list[Call]:
        terms, periods = self.terms, self.periods
        return as_blocks(
            Call(periods[start].start_min, periods[end - 1].end_min, legal_kw(power_kw, terms, self.rules))
            for (start, end), power_kw in zip(times, (powers * terms.max_power_kw).tolist(), strict=True)
        )

    def times(self, calls: Sequence[Call]) -> Times:
        starts_min = [period.start_min + TINY_MIN for period in self.periods]
        return tuple((int(start), int(end)) for start, end in np.searchsorted(starts_min, [call[:2] for call in calls]))

    def _lower_to(self, most: Array) -> None:
        most = self.rounded_down(np.minimum(self.most, most))
        self.most = np.where(most >= self.least - POWER_TOLERANCE / 2, np.maximum(most, self.least), 0)


def running(per_period: Array) -> Array:
    """Totals up to each period's edge, so that a block's is a difference."""
    return np.concatenate([[0], np.cumsum(per_period)])
