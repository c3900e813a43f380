"""Trial calls: what some blocks would cost, and whether they could still be delivered if called late."""

from collections.abc import Sequence
from functools import cached_property
from typing import Protocol

from dtu_pyomo.bidding.cases import Case, cases_of
from dtu_pyomo.core.calls import Call
from dtu_pyomo.core.errors import InfeasibleError
from dtu_pyomo.plant.schedule import Schedule
from dtu_pyomo.problems.asset import Asset
from dtu_pyomo.problems.notice import solve_called


class Trials(Protocol):
    def least_cost(self, blocks: Sequence[Call]) -> float:
        """In the nominal case, if just these are called, at their notice."""

    def holds(self, blocks: Sequence[Call], step: int) -> bool:
        """Whether they can be delivered in the adverse case, if the call comes at this step."""


class Deliveries:
    """Trials that suit any asset, as each is a delivery. A search has quicker ones, on the rows that it holds."""

    def __init__(self, asset: Asset, reference: Schedule) -> None:
        self._asset, self._reference = asset, reference

    def least_cost(self, blocks: Sequence[Call]) -> float:
        return solve_called(self._asset, self._reference, blocks, cost_only=True).net_cost

    def holds(self, blocks: Sequence[Call], step: int) -> bool:
        asset, uncalled = self._adverse
        try:
            solve_called(asset, self._reference, blocks, step * asset.terms.grid.step_min, cost_only=True, ran=uncalled)
        except InfeasibleError:
            return False
        return True

    @cached_property
    def _adverse(self) -> Case:
        return cases_of(self._asset, self._reference)[-1]
