"""The best bid by other means: every legal set of blocks in turn, each one dense programme on the oracle's steps.

It has a schedule for each block that could be called first, in each case.
"""

from itertools import combinations, pairwise, product
from typing import NamedTuple

import numpy as np
from oracle import Oracle
from pyomo.common.tee import capture_output
from scipy.linalg import block_diag
from scipy.optimize import Bounds, LinearConstraint, milp


class ListedCase(NamedTuple):
    """Buildings as plain configs, and the power of each until a call."""

    configs: list
    uncalled_kw: list


def all_times(periods, shortest, most):
    blocks = [(start, end) for start in range(periods) for end in range(start + shortest, periods + 1)]
    for count in range(1, most + 1):
        for times in combinations(blocks, count):
            if all(before[1] <= after[0] for before, after in pairwise(times)):
                yield times


class Listing:
    """A step is a market period. The first case is the expected one, and its uncalled power is the reference."""

    def __init__(self, market, rules, *cases):
        self.market, self.rules = market, rules
        self.cases = [([Oracle(config, 12) for config in case.configs], case.uncalled_kw) for case in cases]
        first = self.cases[0][0][0]
        self.steps, self.hours, self.sign = first.steps, first.step_min / 60, first.sign
        self.price, payment, availability = (
            first.per_step(market.get(key, 0)) * self.hours / 100
            for key in ("electricity_price", "utilisation_payment", "availability_payment")
        )
        self.chance = market.get("call_probability", 1)
        self.pay = availability + self.chance * payment
        self.reference_kw = np.sum(cases[0].uncalled_kw, axis=0)
        self.origin_kw = first.per_step(market["baseline_kw"]) if "baseline_kw" in market else self.reference_kw

    def best(self):
        shortest = max(round(self.rules.get("min_block_min", 0) / 60 / self.hours), 1)
        listed = all_times(self.steps, shortest, self.rules["max_blocks"])
        with capture_output(capture_fd=True):  # SciPy's HiGHS prints regardless
            return max(0, *map(self.expected_profit, listed))

    def expected_profit(self, times):
        notice_min, unit_kw = self.market.get("notice_min"), self.rules.get("step_kw") or 1
        firsts = range(1 if notice_min is None else len(times))
        covers = np.array([[start <= k < end for start, end in times] for k in range(self.steps)], dtype=float)
        on_powers, on_offers, least, lower, upper = [], [], [], [], []
        for (oracles, uncalled_kw), first in product(self.cases, firsts):
            called = 0 if notice_min is None else np.ceil(times[first][0] - notice_min / 60 / self.hours)
            waits, later = np.arange(self.steps) < called, covers * (np.arange(len(times)) >= first)
            asked = later.any(axis=1)
            limits = [oracle.limit_rows() for oracle in oracles]
            summed = np.hstack([self.sign * np.eye(self.steps)[asked]] * len(oracles))
            on_powers.append(np.vstack([summed, block_diag(*(rows for rows, _ in limits))]))
            on_offers += [-unit_kw * later[asked], *(np.zeros((len(rows), len(times))) for rows, _ in limits)]
            least.append(self.sign * self.origin_kw[asked] - 1e-6)
            # The reference may be a rounding error outside a limit.
            least += [np.minimum(bound, rows @ kw) for (rows, bound), kw in zip(limits, uncalled_kw, strict=True)]
            lower += [np.where(waits, kw, 0) for kw in uncalled_kw]
            upper += [np.where(waits, kw, o.cap * o.max_kw) for kw, o in zip(uncalled_kw, oracles, strict=True)]
        lower, upper = np.concatenate(lower), np.concatenate(upper)
        bill = np.tile(self.chance * self.price, len(self.cases[0][0]))
        result = milp(
            np.r_[bill, np.zeros(len(lower) - len(bill)), -unit_kw * self.pay @ covers],
            constraints=LinearConstraint(
                np.hstack([block_diag(*on_powers), np.vstack(on_offers)]), np.concatenate(least)
            ),
            bounds=Bounds(
                np.r_[lower, np.full(len(times), self.rules["min_kw"] / unit_kw - 1e-9)],
                np.r_[upper, np.full(len(times), np.inf)],
            ),
            integrality=np.r_[np.zeros(len(lower)), np.full(len(times), "step_kw" in self.rules)],
        )
        return self.chance * self.price @ self.reference_kw - result.fun if result.success else -np.inf
