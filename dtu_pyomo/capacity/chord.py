"""Problem 2's own Pyomo model as a relaxation. Every schedule that the search returns comes from here.

With `w` fixed at 0 or 1 the problem is convex. With `w` at the slope of the positive part's chord, it is a lower bound.
"""

import numpy as np

from dtu_pyomo.capacity.branching import Relaxed
from dtu_pyomo.capacity.problem import CapacityProblem
from dtu_pyomo.core.arrays import Array
from dtu_pyomo.problems import capacity
from dtu_pyomo.problems.loaded import LoadedModel
from dtu_pyomo.solvers.components import PyomoBlock, PyomoVariable


class ChordRelaxation:
    """`must_pay` adds constraint (iv), which is dense and seldom binds."""

    def __init__(self, loaded: LoadedModel, problem: CapacityProblem, *, must_pay: bool = False) -> None:
        self.problem, self._loaded, self.must_pay = problem, loaded, must_pay
        self._block = _posed(loaded, problem)
        # The move y from the reference runs from `least` to `least + cap`; its chord is slope * (y - least).
        cap, room = problem.plant.terms.cap, problem.plant.terms.room(problem.reference)
        self._least = room - cap
        self._slope = np.divide(room, cap, out=np.zeros_like(room), where=cap > 0).clip(0, 1)

    def solve(self, pattern: Array) -> Relaxed | None:
        problem, block, undecided = self.problem, self._block, np.isnan(pattern)
        _fix(block.payment, problem.pay)
        _fix(block.w, np.where(undecided, self._slope, pattern))
        block.alpha.fix(problem.alpha)
        block.gamma.fix(problem.gamma)
        if self.must_pay:
            block.min_profit.activate()
        else:
            block.min_profit.deactivate()
        outcome = self._loaded.solve()
        if outcome is None:
            return None
        u = self._loaded.u
        moved = problem.moved(u)
        overpaid = problem.pay * (self._slope * (moved - self._least) - np.maximum(moved, 0))
        value = outcome.objective + float((problem.pay * self._slope * self._least)[undecided].sum())
        return Relaxed(value, u, overpaid)

    def rounded(self, u: Array, threshold: float) -> Array:
        """Sum-up rounding: a step is paid each time the relaxed shares add up to another whole step."""
        problem, cap = self.problem, self.problem.plant.terms.cap
        shares = np.divide(
            problem.moved(u) - self._least, cap, out=np.zeros_like(u), where=(cap > 0) & (problem.pay > 0)
        )
        return (np.diff(np.floor(np.cumsum(shares) + threshold), prepend=0) > 0).astype(float)


def _posed(loaded: LoadedModel, problem: CapacityProblem) -> PyomoBlock:
    posed, charged = loaded.posed, np.flatnonzero(problem.pay < 0).tolist()
    if posed is not None and posed.local_name == "capacity" and list(posed.charged) == charged:
        return posed
    return loaded.pose("capacity", capacity.declare, problem.plant, problem.reference)


def _fix(variables: PyomoVariable, values: Array) -> None:
    for variable, value in zip(variables.values(), values.tolist(), strict=True):
        variable.fix(value, skip_validation=True)
