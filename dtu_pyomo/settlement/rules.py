"""Settlement rules. Each turns d, delivered over instructed energy in a period, into a payment factor."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple


class Rule(NamedTuple):
    factor: Callable[[float], float]
    about: str
    by_meter_interval: bool = False
    pays_availability: bool = True
    allows_in_day: bool = True


def demand_turn_up(d: float) -> float:
    return min(max(d, 0), 1)


def demand_flexibility(d: float) -> float:
    """K of NESO's Demand Flexibility Service, Service Terms 4.0."""
    if d >= 0.5:
        return min(d, 1.2)
    return max(2 * d - 0.5, 0) if d >= 0 else max(d, -1)


def distribution_network(d: float, grace: float, multiplier: float) -> float:
    """Elexon FMR-VSM 2.3."""
    threshold = 1 - grace
    return 1 if d >= threshold - 1e-9 else max(0, threshold - multiplier * (threshold - d))


RULES = {
    "dtu": Rule(
        demand_turn_up,
        "Demand Turn Up: the lesser of delivered and instructed energy is paid, never below 0. Its penalty terms are "
        "not known, so none is applied.",
    ),
    "dfs": Rule(
        demand_flexibility,
        "Demand Flexibility Service (Service Terms 4.0): no availability pay.",
        pays_availability=False,
        allows_in_day=False,
    ),
    "dno": Rule(
        partial(distribution_network, grace=0.05, multiplier=3),
        "Distribution network (FMR-VSM 2.3): grace 5%, multiplier 3. Availability pay is shown unscaled.",
        by_meter_interval=True,
    ),
    "dno_operational": Rule(
        partial(distribution_network, grace=0.10, multiplier=2),
        "Distribution network, Operational Utilisation (FMR-VSM 2.3): grace 10%, multiplier 2, no availability pay.",
        by_meter_interval=True,
        pays_availability=False,
    ),
}
