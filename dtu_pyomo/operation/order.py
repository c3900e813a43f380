"""What `control` tells a plant."""

from dataclasses import asdict, dataclass
from typing import Any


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
    def summary(self) -> dict[str, Any]:
        return {name: value for name, value in asdict(self).items() if name != "fallback"}

    def __repr__(self) -> str:
        until = self.until or f"minute {self.until_min:g}"
        return f"Hold {self.setpoint_c:.2f} °C, with {self.min_kw:.2f} to {self.max_kw:.2f} kW, until {until}"
