"""A way to run a plant, or a pool of them."""

from collections.abc import Sequence
from dataclasses import dataclass

from dtu_pyomo.core.arrays import Array


@dataclass(frozen=True)
class Schedule:
    u: Array
    """Normalised power in each step."""
    bill: float
    net_cost: float
    """The bill less the stored heat's value. It is what the optimisers minimise, and what profit is measured on."""
    temperature_c: Array | None = None
    """At each step's end, from the replay. A pool has none."""
    members: tuple["Schedule", ...] = ()

    @property
    def stored_value(self) -> float:
        return self.bill - self.net_cost

    @property
    def parts(self) -> Sequence["Schedule"]:
        """One for each plant: a pool's members, or a building's own."""
        return self.members or (self,)
