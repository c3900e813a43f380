"""What an asset can draw, and what it is paid."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from dtu_pyomo.config.schema import Config
from dtu_pyomo.config.varying import per_step
from dtu_pyomo.core.arrays import Array
from dtu_pyomo.core.calls import Call
from dtu_pyomo.core.grid import TINY_MIN, Grid
from dtu_pyomo.core.units import price_unit
from dtu_pyomo.plant.power_margin import PowerMargin
from dtu_pyomo.solvers.linear import Algebraic

POWER_TOLERANCE = 2e-6
"""Normalised powers closer than this are the same power."""


@dataclass(frozen=True)
class TradingTerms:
    """All that the market sees of a building or a pool: what it can draw, and what it is paid, step by step.

    Prices are in the major unit a kWh. `sign` is +1 for turning up and -1 for turning down.
    """

    grid: Grid
    sign: int
    max_power_kw: float
    cap: Array
    """The highest normalised power in each step."""
    standby_kw: Array
    """Drawn on top of that, whatever the plant does."""
    unreached_kw: Array
    """The last part of the way to off, or to flat out, which no set-point is sure to bring. It is not offered."""
    payment: Array
    availability: Array
    baseline_kw: Array | None = None
    notice_min: float | None = None
    call_probability: float = 1
    margin: PowerMargin | None = None

    @classmethod
    def of(cls, config: Config, max_power_kw: float, cap: Array) -> "TradingTerms":
        market, grid = config.market, config.horizon.grid
        payment, availability = (
            money_per_kwh(config, p) for p in (market.utilisation_payment, market.availability_payment)
        )
        return cls(
            grid=grid,
            sign=market.sign,
            max_power_kw=max_power_kw,
            cap=cap,
            standby_kw=per_step(config.building.standby_kw, grid),
            unreached_kw=np.zeros(grid.steps),
            payment=payment,
            availability=availability,
            baseline_kw=None if market.baseline_kw is None else per_step(market.baseline_kw, grid),
            notice_min=market.notice_min,
            call_probability=market.call_probability,
        )

    def from_step(self, step: int) -> "TradingTerms":
        return replace(
            self,
            grid=self.grid.from_step(step),
            cap=self.cap[step:],
            standby_kw=self.standby_kw[step:],
            unreached_kw=self.unreached_kw[step:],
            payment=self.payment[step:],
            availability=self.availability[step:],
            baseline_kw=None if self.baseline_kw is None else self.baseline_kw[step:],
            margin=self.margin and self.margin.from_step(step),
        )

    @property
    def pay(self) -> Array:
        """What a kWh on offer is expected to be paid."""
        return self.availability + self.call_probability * self.payment

    def metered_kw(self, u: Array) -> Array:
        """What the plant's meter reads."""
        return np.round(u * self.max_power_kw + self.standby_kw, 12)

    def normalised(self, metered_kw: Array) -> Array:
        return (metered_kw - self.standby_kw) / self.max_power_kw

    def moved_kw(self, u: Array, origin: Array) -> Array:
        """In the market's direction."""
        return np.round(self.sign * (u - origin) * self.max_power_kw, 12) + 0.0  # which clears the sign of -0.0

    def origin(self, reference_u: Array) -> Array:
        """The normalised power that bids and calls are measured from: the market's baseline, or else the reference."""
        return reference_u if self.baseline_kw is None else self.normalised(self.baseline_kw)

    def level(self, u: Algebraic) -> Algebraic:
        """Normalised power, counted in the market's direction: up from off, or down from the cap."""
        return u if self.sign > 0 else self.cap - u

    def room(self, origin: Array) -> Array:
        """How far normalised power can move in the market's direction."""
        return np.maximum(self.cap - self.level(origin), 0)

    def notice_step(self, start_min: float) -> int:
        """The first step in which the plant can act on a call that starts then."""
        if self.notice_min is None:
            return 0
        return min(self.step_after(start_min - self.notice_min), self.grid.touched(start_min, start_min).start)

    def called_step(self, calls: Sequence[Call], called_min: float | None = None) -> int:
        """The first step in which it can act on several calls. They come at the first one's notice, or `called_min`."""
        if called_min is not None:
            return self.step_after(called_min)
        return min((self.notice_step(call.start_min) for call in calls), default=0)

    def step_after(self, minute: float) -> int:
        """The first step that starts at this minute or later."""
        return max(math.ceil(minute / self.grid.step_min - TINY_MIN), 0)


def power_cap(config: Config) -> Array:
    """The highest normalised power in each step."""
    grid, building = config.horizon.grid, config.building
    cap_kw = per_step(np.inf if config.limits.power_kw is None else config.limits.power_kw, grid, np.minimum)
    cap = np.clip((cap_kw - per_step(building.standby_kw, grid)) / building.max_power_kw, 0, 1)
    return cap * per_step(building.response.available, grid) if building.response else cap


def money_per_kwh(config: Config, price: object) -> Array:
    return per_step(price, config.horizon.grid) * price_unit(config.market.price_unit).scale
