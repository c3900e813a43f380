"""What every solver here promises."""

from dataclasses import dataclass
from typing import Protocol


@dataclass(frozen=True)
class Outcome:
    objective: float
    bound: float | None = None
    """Where a search was cut short, the objective that it proved could not be beaten."""


class Solver(Protocol):
    """Bound to one Pyomo model with one active objective, to be minimised.

    Between solves, variables may be fixed, freed or given new bounds, and components added, activated or
    deactivated. Parameters are read once, so a value that changes is a fixed variable.
    """

    def solve(self) -> Outcome | None:
        """Leave the optimum in the model's variables. None means infeasible; any other failure raises."""
