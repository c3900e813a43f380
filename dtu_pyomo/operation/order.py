"""What `control` tells a plant."""

from dataclasses import dataclass
from typing import TypedDict, cast


class OrderSummary(TypedDict):
    """An order as `control` prints it. `Order` describes each key."""

    setpoint_c: float
    min_kw: float
    max_kw: float
    until_min: float
    until: str | None
    shortfall_kwh: float
    warnings: list[str]


@dataclass(frozen=True, repr=False)
class Order:
    """Hold this set-point, with power between these bounds, until the step ends."""

    setpoint_c: float
    min_kw: float
    max_kw: float
    until_min: float
    """Minutes from the horizon's start."""
    until: str | None
    """The same in ISO 8601, if the horizon is dated."""
    shortfall_kwh: float
    """By how much the rest of the call is expected to fall short."""
    warnings: list[str]
    fallback: str | None = None
    """Why this is only a safe set-point, if it is. The last warning says the same."""

    @property
    def summary(self) -> OrderSummary:
        return cast(OrderSummary, {name: getattr(self, name) for name in OrderSummary.__annotations__})

    def __repr__(self) -> str:
        until = self.until or f"minute {self.until_min:g}"
        return f"Hold {self.setpoint_c:.2f} °C, with {self.min_kw:.2f} to {self.max_kw:.2f} kW, until {until}"
