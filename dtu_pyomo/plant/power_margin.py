"""The margin between what is offered and what the plant aims at, where it cannot be told its power."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
from scipy import ndimage

from dtu_pyomo.core.arrays import Array
from dtu_pyomo.core.calls import Call, asked_kw

if TYPE_CHECKING:
    from dtu_pyomo.plant.terms import TradingTerms

_LEAST_ROOM = 1e-4
"""Of full power. Less is a solver's rounding, and an aim that small would still tie the plant to its reference."""


@dataclass(frozen=True)
class PowerMargin:
    """To deliver an offer, the plant aims to move `offer / firm_share + spare_kw`."""

    spare_kw: Array
    firm_share: float
    saturates: bool = False
    """Whether it delivers by staying off, or flat out. It can do no more, so its margin is to last for longer."""
    stretch: float = 1
    """How many times as long as planned it can then last, since the thermostat switches at the end of its swing."""

    def from_step(self, step: int) -> "PowerMargin":
        return replace(self, spare_kw=self.spare_kw[step:])

    def share_of(self, kept: float) -> "PowerMargin":
        return replace(self, spare_kw=kept * self.spare_kw, firm_share=1 - kept * (1 - self.firm_share))

    def aimed(self, terms: "TradingTerms", origin: Array, calls: Sequence[Call]) -> list[Call]:
        """What the plant is planned for, a call a step. It is never more than the plant has room to move."""
        grid, room_kw = terms.grid, terms.room(origin) * terms.max_power_kw
        called_kw = asked_kw(calls, grid)
        aimed_kw = np.where(called_kw > 0, called_kw / self.firm_share + self.spare_kw, 0)
        if self.saturates:
            for (steps,) in ndimage.find_objects(ndimage.label(called_kw > 0)[0]):
                held = (self._steps_held(steps, room_kw) - np.arange(grid.steps - steps.start)).clip(0, 1)
                aimed_kw[steps.start :] = np.maximum(aimed_kw[steps.start :], held * room_kw[steps.start :])
        has_room = room_kw > _LEAST_ROOM * terms.max_power_kw
        aimed_kw = np.maximum(np.minimum(aimed_kw, room_kw) * has_room, called_kw)
        edges_min = grid.edges_min.tolist()
        return [Call(edges_min[k], edges_min[k + 1], float(aimed_kw[k])) for k in np.flatnonzero(aimed_kw)]

    def terms_of_aims(self, terms: "TradingTerms", reference_u: Array) -> "TradingTerms":
        """Terms without a margin, on which a block of `offer / firm_share` asks and earns what the offer does."""
        return replace(
            terms,
            margin=None,
            baseline_kw=terms.metered_kw(terms.origin(reference_u)) + terms.sign * self.spare_kw,
            payment=self.firm_share * terms.payment,
            availability=self.firm_share * terms.availability,
        )

    def _steps_held(self, steps: slice, room_kw: Array) -> float:
        """The time for which it can hold on is its store over its move, so their two errors add in quadrature."""
        load_error = self.spare_kw[steps].mean() / max(room_kw[steps].mean(), 1e-9)
        error = min(math.sqrt(2) * math.hypot(1 - self.firm_share, load_error), 1)
        return (steps.stop - steps.start) * max((1 + error) / self.stretch, 1)
