"""The most profitable offer in whole market periods, as an integer programme on the same transcription."""

import math
import time
from dataclasses import dataclass

import numpy as np
from pyomo.core import Binary, Constraint, NonNegativeIntegers, NonNegativeReals, Objective, Set, Var

from dtu_pyomo.bidding.rules import Period, room_kw, whole_periods
from dtu_pyomo.bidding.rules import legal_kw as legal_kw
from dtu_pyomo.bidding.rules import pay_per_kw as pay_per_kw
from dtu_pyomo.bidding.times import Times, best_times
from dtu_pyomo.bidding.trials import Trials
from dtu_pyomo.config.schema import BidRules
from dtu_pyomo.core.arrays import Array
from dtu_pyomo.core.calls import Call, as_blocks
from dtu_pyomo.problems.asset import Asset, LoadedModel, Schedule
from dtu_pyomo.problems.terms import TradingTerms
from dtu_pyomo.solvers.components import PyomoBlock, PyomoExpression, PyomoModel
from dtu_pyomo.solvers.highs import Highs, TimeLimitError
from dtu_pyomo.solvers.outcome import Outcome

SHORT_PERIODS = 18
"""Up to this many periods, the search soon proves its answer. Beyond, it may never, so it gets less time."""
SHORT_LIMIT_S, LONG_LIMIT_S = 60, 12


@dataclass(frozen=True)
class Offer:
    blocks: list[Call]
    schedule: Schedule | None = None
    """The cheapest way to deliver all of them, where the search has it."""
    profit_bound: float | None = None
    """The expected profit that no bid can beat."""
    exact: bool = True
    proven: bool = False
    """Whether none is better."""
    trials: Trials | None = None


def declare(problem: PyomoBlock, m: PyomoModel, terms: TradingTerms, reference: Array, rules: BidRules) -> None:
    periods, room = whole_periods(terms.grid, rules), room_kw(terms, reference)
    most_kw = [legal_kw(float(room[period.steps].min()), terms, rules) * period.open for period in periods]
    problem.periods = Set(initialize=range(len(periods)))
    problem.offer_kw = offer_kw = Var(problem.periods, domain=NonNegativeReals)
    problem.on = on = Var(problem.periods, domain=Binary, bounds=lambda _, p: (0, int(most_kw[p] > 0)))
    problem.at_most = Constraint(problem.periods, rule=lambda _, p: offer_kw[p] <= most_kw[p] * on[p])
    problem.at_least = Constraint(problem.periods, rule=lambda _, p: offer_kw[p] >= rules.min_kw * on[p])
    if rules.step_kw:
        problem.units = units = Var(problem.periods, domain=NonNegativeIntegers)
        problem.whole_units = Constraint(problem.periods, rule=lambda _, p: offer_kw[p] == rules.step_kw * units[p])
    if rules.max_blocks or rules.shortest_periods > 1:
        _block_rules(problem, most_kw, rules)

    @problem.Constraint([(p, k) for p, period in enumerate(periods) for k in period.steps])
    def delivered(_: PyomoBlock, p: int, k: int) -> PyomoExpression:
        # From the plant's far end, a step moves to the reference and then by the offer; or it is free.
        cap = float(terms.cap[k])
        moved_kw = terms.max_power_kw * (m.u[k] if terms.sign > 0 else cap - m.u[k])
        return moved_kw >= (terms.max_power_kw * cap - float(room[k])) * on[p] + offer_kw[p]

    pay = sum(pay_per_kw(terms, period.steps) * offer_kw[p] for p, period in enumerate(periods))
    problem.objective = Objective(expr=terms.call_probability * m.bill - pay)


def _block_rules(problem: PyomoBlock, most_kw: list[float], rules: BidRules) -> None:
    """A block starts wherever the power changes, and then runs for the shortest length at least."""
    periods, on, offer_kw = problem.periods, problem.on, problem.offer_kw
    length = rules.shortest_periods
    problem.starts = starts = Var(periods, domain=Binary, bounds=lambda _, p: (0, int(p + length <= len(periods))))
    later = list(periods)[1:]
    # `on - starts` is 1 where a period carries on the block before it.
    problem.carries_on = Constraint(periods, rule=lambda _, p: on[p] - starts[p] <= (on[p - 1] if p else 0))
    problem.lasts = Constraint(
        periods, rule=lambda _, p: sum(starts[j] for j in range(max(p - length + 1, 0), p + 1)) <= on[p]
    )
    problem.no_rise = Constraint(later, rule=lambda _, p: offer_kw[p] - offer_kw[p - 1] <= most_kw[p] * starts[p])
    problem.no_fall = Constraint(
        later, rule=lambda _, p: offer_kw[p - 1] - offer_kw[p] <= most_kw[p - 1] * (on[p - 1] - on[p] + starts[p])
    )
    if rules.max_blocks and later:
        problem.few_blocks = Constraint(expr=sum(starts.values()) <= rules.max_blocks)


def best_offer(asset: Asset, reference: Schedule, rules: BidRules) -> Offer:
    terms, periods = asset.terms, whole_periods(asset.terms.grid, rules)
    ceiling = profit_ceiling(asset, reference, rules)
    schedule = None
    while schedule is None:
        loaded = asset.load("bid", linear=True)
        problem = loaded.pose("bid", declare, terms, reference.u, rules)
        try:
            outcome = _searched(loaded, reference, rules, periods)
        except TimeLimitError:
            return Offer([], profit_bound=ceiling)
        if outcome is None:
            raise asset.no_schedule("bid")
        schedule, bound = asset.checked("bid", loaded, loaded.u), outcome.bound
    offered_kw = [
        legal_kw(problem.offer_kw[p].value, terms, rules) * round(problem.on[p].value) for p in problem.periods
    ]
    blocks = as_blocks(Call(p.start_min, p.end_min, kw) for p, kw in zip(periods, offered_kw, strict=True))
    if bound is not None:
        ceiling = min(terms.call_probability * reference.bill - bound, ceiling)
    return Offer(blocks, schedule if terms.call_probability else None, ceiling, proven=bound is None)


def _searched(loaded: LoadedModel, reference: Schedule, rules: BidRules, periods: list[Period]) -> Outcome | None:
    solver = loaded.solver
    assert isinstance(solver, Highs)
    long = sum(period.open for period in periods) > SHORT_PERIODS
    limit_s = rules.time_limit_s or (LONG_LIMIT_S if long else SHORT_LIMIT_S)
    deadline = time.monotonic() + limit_s
    seed = _seeded(loaded.posed, solver, rules, deadline - limit_s / 3) if long else None
    try:
        return solver.solve(deadline - time.monotonic(), gap_from=reference.bill, warm=bool(seed))
    except TimeLimitError:
        if not seed:
            raise
        return Outcome(seed.objective, -math.inf)


def _seeded(problem: PyomoBlock, solver: Highs, rules: BidRules, deadline: float) -> Outcome | None:
    """Solve for the best times that a local search finds, as a start for the full search."""
    count = len(problem.periods)
    switches = [*problem.on.values(), *(problem.starts.values() if hasattr(problem, "starts") else ())]

    def settings(times: Times) -> Array:
        on, starts = np.zeros((2, count))
        for start, end in times:
            on[start:end] = starts[start] = 1
        return np.r_[on, starts][: len(switches)]

    allowed = np.array([switch.ub for switch in switches])
    with solver.relaxation(switches) as optimum:

        def cost(times: Times) -> float:
            values = settings(times)
            return optimum(values) if (values <= allowed).all() else math.inf

        times = best_times(cost, count, rules.shortest_periods, rules.max_blocks or count, deadline)
    for switch, setting in zip(switches, settings(times), strict=True):
        switch.fix(int(setting))
    outcome = solver.solve()
    for switch in switches:
        switch.unfix()
    return outcome


def profit_ceiling(asset: Asset, reference: Schedule, rules: BidRules) -> float:
    """A bound that needs no search: all the room is paid for, and the bill is the least that prices allow."""
    room, periods = room_kw(asset.terms, reference.u), whole_periods(asset.terms.grid, rules)
    pay = sum(
        max(pay_per_kw(asset.terms, period.steps), 0) * room[period.steps].min() for period in periods if period.open
    )
    return float(pay + asset.terms.call_probability * (reference.bill - asset.least_bill))
