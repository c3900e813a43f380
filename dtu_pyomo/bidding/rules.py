"""What the market's rules leave to choose from: whole periods, and legal powers."""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from dtu_pyomo.config.schema import BidRules
from dtu_pyomo.core.arrays import Array
from dtu_pyomo.core.grid import TINY_MIN, Grid
from dtu_pyomo.plant.terms import POWER_TOLERANCE, TradingTerms

_SIGNIFICANT_DIGITS = 5
"""Of the plant's full power, in an offer that no `step_kw` rounds."""


class Period(NamedTuple):
    start_min: float
    end_min: float
    steps: range
    open: bool
    """Whether it lies inside the availability window."""


def whole_periods(grid: Grid, rules: BidRules) -> list[Period]:
    edges = grid.period_edges_min(rules.period_min).tolist()
    opens, closes = rules.window_min(grid)
    return [
        Period(start, end, grid.steps_in(start, end), opens - TINY_MIN <= start and end <= closes + TINY_MIN)
        for start, end in pairwise(edges)
        if start > -TINY_MIN and end < grid.duration_min + TINY_MIN
    ]


def room_kw(terms: TradingTerms, reference_u: Array) -> Array:
    """The power that each step leaves to move. A reference of 0.32000001 leaves 68 kW, not 67.999999."""
    room = terms.room(terms.origin(reference_u)) * terms.max_power_kw
    tidy = np.round(room, _digits(terms) - 1)
    return np.where(np.abs(tidy - room) < POWER_TOLERANCE / 2 * terms.max_power_kw, tidy, room)


def offerable_kw(terms: TradingTerms, reference_u: Array) -> Array:
    return np.maximum(room_kw(terms, reference_u) - terms.unreached_kw, 0)


def pay_per_kw(terms: TradingTerms, steps: range) -> float:
    """What a kW on offer is expected to be paid."""
    return float(terms.pay[steps].sum()) * terms.grid.step_h


def legal_kw(power_kw: float, terms: TradingTerms, rules: BidRules) -> float:
    """Rounded down to what may be offered, allowing for a solver's tolerance."""
    unit_kw = rules.step_kw or smallest_kw(terms)
    slack_kw = min(POWER_TOLERANCE / 2 * terms.max_power_kw, unit_kw / 10)
    power_kw = round(math.floor((power_kw + slack_kw) / unit_kw) * unit_kw, 9)
    if power_kw < rules.min_kw and not rules.step_kw and power_kw + unit_kw > rules.min_kw:
        return rules.min_kw
    return power_kw if power_kw >= rules.min_kw - 1e-9 else 0.0


def least_kw(rules: BidRules) -> float:
    """The smallest block that may be offered."""
    if not rules.step_kw:
        return rules.min_kw
    return max(math.ceil(rules.min_kw / rules.step_kw - 1e-9), 1) * rules.step_kw


def smallest_kw(terms: TradingTerms) -> float:
    """What an offer is rounded to, where the rules do not say."""
    return 10.0 ** -_digits(terms)


def _digits(terms: TradingTerms) -> int:
    return max(_SIGNIFICANT_DIGITS - math.floor(math.log10(terms.max_power_kw)), 2)
