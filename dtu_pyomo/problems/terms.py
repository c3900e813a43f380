"""What an asset can draw, and what it is paid."""

from dataclasses import dataclass

import numpy as np

from dtu_pyomo.config.schema import Config
from dtu_pyomo.config.varying import per_step
from dtu_pyomo.core.arrays import Array
from dtu_pyomo.core.grid import Grid
from dtu_pyomo.core.units import price_unit

POWER_TOLERANCE = 2e-6
"""Normalised powers closer than this are the same power."""


@dataclass(frozen=True)
class TradingTerms:
    """What a building, or a pool of them, can draw and is paid, step by step.

    It is all that the market sees of an asset. Prices are in the major unit a kWh.
    """

    grid: Grid
    sign: int
    max_power_kw: float
    cap: Array
    """The highest normalised power in each step."""
    payment: Array
    availability: Array

    @classmethod
    def of(cls, config: Config, max_power_kw: float, cap: Array) -> "TradingTerms":
        market, grid = config.market, config.horizon.grid
        payment, availability = (
            money_per_kwh(config, p) for p in (market.utilisation_payment, market.availability_payment)
        )
        return cls(grid, market.sign, max_power_kw, cap, payment, availability)

    def from_step(self, step: int) -> "TradingTerms":
        rest = {"cap": self.cap[step:], "payment": self.payment[step:], "availability": self.availability[step:]}
        return TradingTerms(self.grid.from_step(step), self.sign, self.max_power_kw, **rest)

    def room(self, reference: Array) -> Array:
        """How far normalised power can move from the reference in the market's direction."""
        return np.maximum(self.cap - reference, 0) if self.sign > 0 else reference


def money_per_kwh(config: Config, price: object) -> Array:
    return per_step(price, config.horizon.grid) * price_unit(config.market.price_unit).scale
