"""The blocks of a bid that have not been called yet, but still may be.

With `notice_min`, each block is called at its own notice. Until then, a plant that is delivering other calls must run
so that it could deliver this one too.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from dtu_pyomo.core.arrays import Array
from dtu_pyomo.core.calls import Call, as_blocks, asked_kw
from dtu_pyomo.plant.terms import POWER_TOLERANCE, TradingTerms


@dataclass(frozen=True)
class Reserve:
    terms: TradingTerms
    offered: Sequence[Call]
    """The bid's blocks."""
    called: Array
    """Whether each step has a call in hand. That is the market's answer for the step, even if it is for less."""
    next_call_step: int | None = None
    """When the plan will be made again, if that is known, as in a backtest. Nothing later need be worked out."""

    @classmethod
    def of(
        cls, terms: TradingTerms, offered: Sequence[Call], calls: Sequence[Call], next_call_step: int | None = None
    ) -> Self:
        return cls(terms, offered, asked_kw(calls, terms.grid) > 0, next_call_step)

    def awaited(self, step: int) -> list[Call]:
        """What may still be called, once this step has begun."""
        return [part for block in self._ahead(step) for part in self._uncalled(block)]

    def awaited_kw(self, step: int) -> Array:
        return asked_kw(self.awaited(step), self.terms.grid)

    def committed(self, step: int) -> Array:
        """Whether each step is called or awaited."""
        return self.called | (self.awaited_kw(step) > 0)

    def release_steps(self, step: int) -> list[int]:
        """The later steps at which a block's notice passes, and the plant is free of it."""
        steps = {self.terms.notice_step(block.start_min) for block in self._ahead(step) if self._uncalled(block)}
        return sorted(each for each in steps if self.next_call_step is None or each < self.next_call_step)

    def at_risk(self, step: int, short_kw: Array) -> list[str]:
        """A warning for each awaited block that would be short. `short_kw` has a value for every step."""
        grid, short_kw = self.terms.grid, np.where(self.called, 0, short_kw)
        return [
            f"The bid's block of {grid.span(block.start_min, block.end_min)} is at risk: with the limits and the calls "
            f"in hand kept first, it would be {own_kw.sum() * grid.step_h:.3g} kWh short if it is called."
            for block in self._ahead(step)
            if (own_kw := short_kw[grid.touched(block.start_min, block.end_min)].clip(0)).max()
            > POWER_TOLERANCE * self.terms.max_power_kw
        ]

    def _ahead(self, step: int) -> list[Call]:
        return [block for block in self.offered if self.terms.notice_step(block.start_min) > step]

    def _uncalled(self, block: Call) -> list[Call]:
        grid = self.terms.grid
        edges_min, steps = grid.edges_min.tolist(), grid.steps_in(block.start_min, block.end_min)
        return as_blocks(Call(edges_min[k], edges_min[k + 1], block.power_kw) for k in steps if not self.called[k])
