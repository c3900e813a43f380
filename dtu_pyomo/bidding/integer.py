"""The offer's integer programme in HiGHS, with the notice and the feasibility cuts that a search has found."""

import math
import time
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from pyomo.core import Constraint

from dtu_pyomo.bidding.offer import declare
from dtu_pyomo.bidding.times.choices import Times
from dtu_pyomo.bidding.times.pricing import Pricer
from dtu_pyomo.core.arrays import Array
from dtu_pyomo.plant.schedule import Schedule
from dtu_pyomo.plant.terms import POWER_TOLERANCE
from dtu_pyomo.problems.asset import Asset
from dtu_pyomo.problems.loaded import LoadedModel
from dtu_pyomo.solvers.components import PyomoBlock, PyomoExpression, PyomoModel, PyomoVariable
from dtu_pyomo.solvers.highs import Highs
from dtu_pyomo.solvers.programme import RELATIVE_GAP, LoadedProgramme, TimeLimitError

_WAITING = 5 * POWER_TOLERANCE
"""How far an uncalled plant may be from the reference, which another mesh found."""


class Effort(NamedTuple):
    nodes: int | None
    rounds: float


class Proposal(NamedTuple):
    times: Times
    powers: Array
    schedule: Schedule | None
    """Only with a user's constraints, which no other schedule would keep."""
    most: float
    """The expected profit that no bid can pass."""
    proven: bool


def propose(asset: Asset, reference: Schedule, pricer: Pricer, nodes: int | None, deadline: float) -> Proposal | None:
    """It starts from the pricer's best times. None if it finds nothing in time."""
    uncalled_cost, schedule = asset.terms.call_probability * reference.net_cost, None
    while True:
        loaded, solver = _posed(asset, reference, pricer)
        power, on, starts = _variables(loaded.posed, pricer)
        warm = _started(solver, on, starts, pricer.best.times)
        try:
            outcome = solver.solve(deadline - time.monotonic(), gap_from=uncalled_cost, warm=warm, node_limit=nodes)
        except TimeLimitError:
            return None
        if outcome is None:
            raise asset.no_schedule("bid")
        if "bid" not in asset.customise or (schedule := asset.checked("bid", loaded, loaded.u)):
            break
    is_on, is_start = (np.array([round(switch.value) for switch in switches], dtype=bool) for switches in (on, starts))
    edges = [*np.flatnonzero(is_start | ~is_on).tolist(), len(on)]
    times = tuple((start, end) for start, end in pairwise(edges) if is_on[start])
    powers = np.array([power[start].value for start, _ in times]) / asset.terms.max_power_kw
    profit = uncalled_cost - outcome.objective
    most = profit + RELATIVE_GAP * abs(profit) if outcome.bound is None else uncalled_cost - outcome.bound
    return Proposal(times, powers, schedule if asset.terms.call_probability else None, most, outcome.bound is None)


def relaxed_most(asset: Asset, reference: Schedule, pricer: Pricer) -> float:
    """The expected profit that no bid can pass, even with blocks that are partly on."""
    programme, _ = _posed(asset, reference, pricer)[1].programme()
    solution = LoadedProgramme(programme._replace(integer=None)).solve()
    return asset.terms.call_probability * reference.net_cost - solution.objective if solution else math.inf


def _posed(asset: Asset, reference: Schedule, pricer: Pricer) -> tuple[LoadedModel, Highs]:
    loaded = asset.load("bid", linear=True)
    loaded.pose("bid", _declare, reference, pricer)
    assert isinstance(loaded.solver, Highs)
    return loaded, loaded.solver


def _declare(problem: PyomoBlock, m: PyomoModel, reference: Schedule, pricer: Pricer) -> None:
    choices, feasibility_cuts = pricer.choices, pricer.feasibility_cuts.found
    declare(problem, m, choices.terms, reference.u, choices.rules)
    power_kw, on, starts = _variables(problem, pricer)

    @problem.Constraint(range(len(feasibility_cuts)))
    def cuts(_: PyomoBlock, i: int) -> PyomoExpression:
        weights = feasibility_cuts[i].weights / [[choices.terms.max_power_kw], [1], [1]]
        pairs = zip(weights.ravel().tolist(), [*power_kw, *on, *starts], strict=True)
        return sum(weight * variable for weight, variable in pairs) <= feasibility_cuts[i].most + POWER_TOLERANCE / 10

    def may_move(k: int) -> PyomoExpression:
        return _WAITING + sum(starts[p] for p in np.flatnonzero(choices.notice_steps <= k))

    if choices.terms.notice_min is not None:
        u = reference.u.tolist()
        problem.waits_above = Constraint(m.steps, rule=lambda _, k: m.u[k] - u[k] <= may_move(k))
        problem.waits_below = Constraint(m.steps, rule=lambda _, k: u[k] - m.u[k] <= may_move(k))


def _variables(problem: PyomoBlock, pricer: Pricer) -> list[list[PyomoVariable]]:
    """Power, on and starts, in the open periods. Where no rule counts blocks, every period is one."""
    kinds = problem.offer_kw, problem.on, getattr(problem, "starts", problem.on)
    return [[kind[p] for p in pricer.choices.numbers] for kind in kinds]


def _started(solver: Highs, on: list[PyomoVariable], starts: list[PyomoVariable], times: Times) -> bool:
    """Whether these times have a solution, which the solver then holds."""
    for switch in [*on, *starts]:
        switch.fix(0)
    for start, end in times:
        for switch in [*on[start:end], starts[start]]:
            switch.fix(1)
    solved = solver.solve() is not None
    for switch in [*on, *starts]:
        switch.unfix()
    return solved
