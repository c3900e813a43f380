"""A call as floors on the plant's power, and the soft form in which it may be missed at a price.

The best effort, the most that could be asked, a bid's trial calls and `control` are all this one constraint. They
differ only in how they price the shortfall.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dtu_pyomo.core.arrays import Array
from dtu_pyomo.core.calls import Call
from dtu_pyomo.plant.terms import TradingTerms
from dtu_pyomo.solvers.builder import Builder
from dtu_pyomo.solvers.linear import Algebraic


class Delivery(NamedTuple):
    """In each of `steps`, the plant's `TradingTerms.level` must reach a floor. A step may be listed twice."""

    terms: TradingTerms
    steps: Array
    floors: Algebraic

    @classmethod
    def of(cls, terms: TradingTerms, origin: Array, calls: Sequence[Call], powers_kw: Algebraic = None) -> "Delivery":
        """For calls that are measured from `origin`. `powers_kw` stand in for the calls' own, and may be variables."""
        pieces = [(i, k) for i, call in enumerate(calls) for k in terms.grid.steps_in(call.start_min, call.end_min)]
        which, steps = np.array(pieces, dtype=int).reshape(-1, 2).T
        powers_kw = np.array([call.power_kw for call in calls]) if powers_kw is None else powers_kw
        return cls(terms, steps, terms.level(origin)[steps] + powers_kw[which] / terms.max_power_kw)

    @classmethod
    def within(cls, terms: TradingTerms, bound_u: Array) -> "Delivery":
        """From the least power for turning up, or the most for turning down. It is NaN where there is no call."""
        steps = np.flatnonzero(~np.isnan(bound_u))
        return cls(terms, steps, terms.level(bound_u)[steps])

    def short(self, u: Algebraic) -> Algebraic:
        """By how much normalised power misses each floor. It is negative where there is room to spare."""
        return self.floors - self.terms.level(u)[self.steps]

    def soft(self, builder: Builder, u: Algebraic, *, worst: bool = False, spare: float = 0) -> Algebraic:
        """Add the soft constraint, and return its slacks: one for each floor, or a single one for the `worst`.

        A slack may go as low as `-spare`, so that minimising it also finds room to spare.
        """
        name = "worst_shortfall" if worst else "shortfall"
        slack = builder.columns(name, (1,) if worst else self.steps.shape, -spare)
        builder.rows(f"{name}_covers", slack - self.short(u), lower=0)
        return slack
