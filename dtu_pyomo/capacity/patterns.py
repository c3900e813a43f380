"""Problem 2, by a search for its pattern: the steps in which the building is paid. docs/maths.md has the method."""

import time
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from dtu_pyomo.capacity.branching import Incumbent, branched, polished
from dtu_pyomo.capacity.chord import ChordRelaxation
from dtu_pyomo.capacity.first_search import by_the_chord, on_a_network, on_one_node
from dtu_pyomo.capacity.problem import CapacityProblem
from dtu_pyomo.capacity.proof import Goal, proved
from dtu_pyomo.capacity.ranges import FEEBLE_K
from dtu_pyomo.core.arrays import Array
from dtu_pyomo.core.errors import DtuError, InfeasibleError, SolverError
from dtu_pyomo.core.units import price_unit
from dtu_pyomo.plant.schedule import Schedule
from dtu_pyomo.problems.asset import BuildingAsset
from dtu_pyomo.problems.loaded import LoadedModel

_SMALLER_REGULARISERS = (0.5, 0.2, 0.05)
_ROUNDING = 1e-5
"""What the solvers' tolerances can add up to, as a share of the objective's scale."""


@dataclass(frozen=True)
class Capacity:
    """Problem 2's best schedule, and how good it is proven to be. All but the schedule is in the objective's unit."""

    schedule: Schedule
    objective: float
    normalised_profit: float
    lower_bound: float | None
    warning: str | None = None


def solve_capacity(asset: BuildingAsset, reference: Array) -> Capacity:
    config = asset.plant.config
    problem = CapacityProblem(asset.plant, reference, config.regularisation.capacity)
    goal = None if config.solver.gap is None else Goal(config.solver.gap, time.monotonic() + config.solver.time_limit_s)
    schedule = found = None
    while schedule is None:
        loaded = asset.load("capacity")
        found = _PatternSearch(asset, loaded, problem).run(goal, found)
        schedule = asset.checked("capacity", loaded, found.u)
    assert found is not None
    bound = _checked_bound(asset, problem, schedule.u, found.bound) if asset.plant.is_linear else None
    objective = problem.value(schedule.u)
    return Capacity(schedule, objective, problem.profit(schedule.u), bound, _why_unproven(goal, objective, bound))


def _why_unproven(goal: Goal | None, objective: float, bound: float | None) -> str | None:
    if goal is None or (bound is not None and goal.is_met(objective, bound)):
        return None
    if bound is None:
        return (
            "solver.gap is not proven: there is no bound for a nonlinear building, or where what you add is not convex."
        )
    return f"solver.gap ({100 * goal.gap:g}%) was not reached; raise it or solver.time_limit_s, or use longer steps."


def _checked_bound(asset: BuildingAsset, problem: CapacityProblem, u: Array, bound: float) -> float | None:
    """A schedule can beat a true bound only by rounding, and by what it gains from straying outside the limits."""
    plant, objective = problem.plant, problem.value(u)
    if bound <= objective:
        return bound
    per_power = plant.net_cost.steepest / plant.money_per_unit + np.abs(problem.pay) + 2 * problem.square
    push_k = np.maximum(np.abs(plant.exact_step.power[:, 0]), FEEBLE_K)
    strayed_power = np.minimum(2 * plant.band.violation_k(plant.replay(u)) / push_k, 1)  # at both ends of a step
    if bound <= objective + _ROUNDING * problem.scale + per_power @ strayed_power:
        return objective
    if plant.config.limits_give_way and strayed_power.any():
        return objective  # a limit that has given way is only just in reach, so straying from it is worth far more
    if "capacity" in asset.customise:  # what the user added is not convex, so nothing is proven
        return None
    raise SolverError(
        f"Problem 2's lower bound ({bound:.6g}) is above its objective ({objective:.6g}), so one of them is wrong. "
        "Try a higher solver.order, and please report this config."
    )


class _PatternSearch:
    """The search on one mesh."""

    def __init__(self, asset: BuildingAsset, loaded: LoadedModel, problem: CapacityProblem) -> None:
        self.asset, self.loaded, self.problem = asset, loaded, problem
        self.customised = "capacity" in asset.customise

    def run(self, goal: Goal | None, on_last_mesh: Incumbent | None) -> Incumbent:
        """Constraint (iv), the least profit, is added only if the answer breaks it."""
        problem = self.problem
        found = self._first(problem)
        if not problem.pays(found.u):
            found = found._replace(u=self._best_that_pays(found.u))
            return self._proved(ChordRelaxation(self.loaded, problem, must_pay=True), found, goal, on_last_mesh)
        better = self._proved(ChordRelaxation(self.loaded, problem), found, goal, on_last_mesh)
        if problem.pays(better.u):
            return better
        return self._proved(
            ChordRelaxation(self.loaded, problem, must_pay=True), better._replace(u=found.u), goal, None
        )

    def _first(self, problem: CapacityProblem) -> Incumbent:
        chord = ChordRelaxation(self.loaded, problem)
        if self.customised or not problem.plant.is_linear:
            found = by_the_chord(chord, [] if self.customised else [problem.reference])
        else:
            found = on_one_node(chord) if problem.is_separable else on_a_network(chord)
        if found is None:
            raise self.asset.no_schedule("capacity")
        return found

    def _proved(
        self, chord: ChordRelaxation, found: Incumbent, goal: Goal | None, on_last_mesh: Incumbent | None
    ) -> Incumbent:
        problem = self.problem
        if goal is None or not problem.plant.is_linear:
            return found
        if self.customised:
            with suppress(SolverError):  # a branch that can only just be kept leaves IPOPT no interior
                return branched(chord, found, lambda best, _: goal.is_over(problem.value(best.u), best.bound))
            return found
        if on_last_mesh:  # its schedule failed its replay, but a long search for its pattern need not be repeated
            u = problem.cheapest([found.u, *polished(chord, problem.pattern(on_last_mesh.u))])
            spoilt = on_last_mesh.bound > problem.value(u)  # by that mesh's error
            found = Incumbent(u, found.bound if spoilt else max(found.bound, on_last_mesh.bound))
        return proved(chord, found, goal, [tau for tau in self.loaded.model.watched if tau < 1])

    def _best_that_pays(self, unbound: Array) -> Array:
        """A binding (iv) acts as a smaller regulariser, so smaller ones supply the patterns to try."""
        problem = self.problem
        richest = self._first(replace(problem, alpha=0))
        if not problem.pays(richest.u):
            raise self._too_little(richest)
        others = [self._first(replace(problem, alpha=problem.alpha * share)).u for share in _SMALLER_REGULARISERS]
        starts, chord = [unbound, richest.u, *others], ChordRelaxation(self.loaded, problem, must_pay=True)
        found = list(starts)
        for u in starts:
            with suppress(SolverError):  # a pattern that can only just pay leaves IPOPT no interior
                found += polished(chord, problem.pattern(u))
        return problem.cheapest(filter(problem.pays, found))

    def _too_little(self, richest: Incumbent) -> DtuError:
        problem, plant = self.problem, self.problem.plant
        market, money = plant.config.market, plant.money_per_unit
        most_profit = plant.objective(problem.reference, 0) - richest.bound
        currency = price_unit(market.price_unit).currency
        proven = plant.is_linear and most_profit < problem.gamma
        verdict = f"is impossible, as no schedule earns over {most_profit * money:.2f}" if proven else "was not reached"
        return InfeasibleError(
            f"market.min_profit ({market.min_profit:.2f} {currency}) {verdict}: the best profit found is "
            f"{problem.profit(richest.u) * money:.2f} {currency}. Lower it, or raise the payment."
        )
