"""Problem 2, by a search for its pattern: the steps in which the building is paid. docs/maths.md has the method."""

import time
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from dtu_pyomo.core.arrays import Array
from dtu_pyomo.core.errors import DtuError, InfeasibleError, SolverError
from dtu_pyomo.core.units import price_unit
from dtu_pyomo.problems.asset import BuildingAsset, LoadedModel, Schedule
from dtu_pyomo.search.branching import Found, branched, polished
from dtu_pyomo.search.chord import Chord
from dtu_pyomo.search.first_search import by_the_chord, on_a_network, on_one_node
from dtu_pyomo.search.proof import Goal, proved
from dtu_pyomo.search.ranges import FEEBLE_K
from dtu_pyomo.search.stakes import Stakes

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
    config = asset.data.config
    stakes = Stakes(asset.data, reference, config.regularisation.capacity)
    goal = None if config.solver.gap is None else Goal(config.solver.gap, time.monotonic() + config.solver.time_limit_s)
    schedule = found = None
    while schedule is None:
        loaded = asset.load("capacity")
        found = _Search(asset, loaded, stakes).run(goal, found)
        schedule = asset.checked("capacity", loaded, found.u)
    assert found is not None
    bound = _checked_bound(asset, stakes, schedule.u, found.bound) if asset.data.is_linear else None
    objective = stakes.value(schedule.u)
    return Capacity(schedule, objective, stakes.profit(schedule.u), bound, _why_unproven(goal, objective, bound))


def _why_unproven(goal: Goal | None, objective: float, bound: float | None) -> str | None:
    if goal is None or (bound is not None and goal.is_met(objective, bound)):
        return None
    if bound is None:
        return (
            "solver.gap is not proven: there is no bound for a nonlinear building, or where what you add is not convex."
        )
    return f"solver.gap ({100 * goal.gap:g}%) was not reached; raise it or solver.time_limit_s, or use longer steps."


def _checked_bound(asset: BuildingAsset, stakes: Stakes, u: Array, bound: float) -> float | None:
    """A schedule can beat a true bound only by rounding, and by what it gains from straying outside the limits."""
    data, objective = stakes.data, stakes.value(u)
    if bound <= objective:
        return bound
    per_power = np.abs(stakes.price) + np.abs(stakes.pay) + 2 * stakes.square
    push_k = np.maximum(np.abs(data.exact_step.power[:, 0]), FEEBLE_K)
    strayed_power = np.minimum(2 * data.band.violation_k(data.replay(u)) / push_k, 1)  # at both ends of a step
    if bound <= objective + _ROUNDING * stakes.scale + per_power @ strayed_power:
        return objective
    if "capacity" in asset.customise:  # what the user added is not convex, so nothing is proven
        return None
    raise SolverError(
        f"Problem 2's lower bound ({bound:.6g}) is above its objective ({objective:.6g}), so one of them is wrong. "
        "Try a higher solver.order, and please report this config."
    )


class _Search:
    """On one mesh."""

    def __init__(self, asset: BuildingAsset, loaded: LoadedModel, stakes: Stakes) -> None:
        self.asset, self.loaded, self.stakes = asset, loaded, stakes
        self.customised = "capacity" in asset.customise

    def run(self, goal: Goal | None, on_last_mesh: Found | None) -> Found:
        """Constraint (iv) waits until it is broken."""
        stakes = self.stakes
        found = self._first(stakes)
        if not stakes.pays(found.u):
            found = found._replace(u=self._best_that_pays(found.u))
            return self._proved(Chord(self.loaded, stakes, must_pay=True), found, goal, on_last_mesh)
        better = self._proved(Chord(self.loaded, stakes), found, goal, on_last_mesh)
        if stakes.pays(better.u):
            return better
        return self._proved(Chord(self.loaded, stakes, must_pay=True), better._replace(u=found.u), goal, None)

    def _first(self, stakes: Stakes) -> Found:
        chord = Chord(self.loaded, stakes)
        if self.customised or not stakes.data.is_linear:
            found = by_the_chord(chord, [] if self.customised else [stakes.reference])
        else:
            found = on_one_node(chord) if len(stakes.data.start_c) == 1 else on_a_network(chord)
        if found is None:
            raise self.asset.no_schedule("capacity")
        return found

    def _proved(self, chord: Chord, found: Found, goal: Goal | None, on_last_mesh: Found | None) -> Found:
        stakes = self.stakes
        if goal is None or not stakes.data.is_linear:
            return found
        if self.customised:
            with suppress(SolverError):  # a branch that can only just be kept leaves IPOPT no interior
                return branched(chord, found, lambda best, _: goal.is_over(stakes.value(best.u), best.bound))
            return found
        if on_last_mesh:  # its schedule failed its replay, but a long search for its pattern need not be repeated
            u = stakes.cheapest([found.u, *polished(chord, stakes.pattern(on_last_mesh.u))])
            spoilt = on_last_mesh.bound > stakes.value(u)  # by that mesh's error
            found = Found(u, found.bound if spoilt else max(found.bound, on_last_mesh.bound))
        return proved(chord, found, goal, [tau for tau in self.loaded.model.watched if tau < 1])

    def _best_that_pays(self, unbound: Array) -> Array:
        """A binding (iv) acts as a smaller regulariser, so smaller ones supply the patterns to try."""
        stakes = self.stakes
        richest = self._first(replace(stakes, alpha=0))
        if not stakes.pays(richest.u):
            raise self._too_little(richest)
        others = [self._first(replace(stakes, alpha=stakes.alpha * share)).u for share in _SMALLER_REGULARISERS]
        starts, chord = [unbound, richest.u, *others], Chord(self.loaded, stakes, must_pay=True)
        found = list(starts)
        for u in starts:
            with suppress(SolverError):  # a pattern that can only just pay leaves IPOPT no interior
                found += polished(chord, stakes.pattern(u))
        return stakes.cheapest(filter(stakes.pays, found))

    def _too_little(self, richest: Found) -> DtuError:
        stakes, data = self.stakes, self.stakes.data
        market, money = data.config.market, data.money_per_unit
        ceiling = float(stakes.price @ stakes.reference) - richest.bound
        currency = price_unit(market.price_unit).currency
        proven = data.is_linear and ceiling < stakes.gamma
        verdict = f"is impossible, as no schedule earns over {ceiling * money:.2f}" if proven else "was not reached"
        return InfeasibleError(
            f"market.min_profit ({market.min_profit:.2f} {currency}) {verdict}: the best profit found is "
            f"{stakes.profit(richest.u) * money:.2f} {currency}. Lower it, or raise the payment."
        )
