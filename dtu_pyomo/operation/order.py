"""What `control` tells a plant."""

from dataclasses import dataclass
from typing import TypedDict, cast

import pandas as pd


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


class MemberOrderSummary(OrderSummary):
    member: str


class FleetOrdersSummary(TypedDict):
    orders: list[MemberOrderSummary]
    shortfall_kwh: float
    warnings: list[str]


@dataclass(frozen=True, repr=False)
class FleetOrders:
    """An order for every member, by its name."""

    orders: dict[str, Order]
    shortfall_kwh: float
    """By how much the pool is expected to fall short of the rest of the call, once members make up for each other."""
    warnings: list[str]

    @property
    def table(self) -> pd.DataFrame:
        """A row a member: `member`, and an order's columns."""
        return pd.DataFrame(self.summary["orders"])

    @property
    def summary(self) -> FleetOrdersSummary:
        orders: list[MemberOrderSummary] = [{"member": name, **order.summary} for name, order in self.orders.items()]
        return {"orders": orders, "shortfall_kwh": self.shortfall_kwh, "warnings": self.warnings}

    def __repr__(self) -> str:
        return "\n".join(f"{name}: {order!r}" for name, order in self.orders.items())
