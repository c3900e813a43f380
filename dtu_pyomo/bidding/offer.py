"""The most profitable offer in whole market periods, as an integer programme on the same transcription."""

from dataclasses import dataclass

from pyomo.core import Binary, Constraint, NonNegativeIntegers, NonNegativeReals, Objective, Set, Var

from dtu_pyomo.bidding.rules import legal_kw, offerable_kw, pay_per_kw, room_kw, smallest_kw, whole_periods
from dtu_pyomo.bidding.trials import Trials
from dtu_pyomo.config.schema import BidRules
from dtu_pyomo.core.arrays import Array
from dtu_pyomo.core.calls import Call
from dtu_pyomo.plant.schedule import Schedule
from dtu_pyomo.plant.terms import TradingTerms
from dtu_pyomo.problems.asset import Asset
from dtu_pyomo.solvers.components import PyomoBlock, PyomoExpression, PyomoModel, as_array


@dataclass(frozen=True)
class Offer:
    blocks: list[Call]
    schedule: Schedule | None = None
    """The cheapest way to deliver all of them, where the search has it."""
    profit_bound: float | None = None
    """The expected profit that no bid can beat."""
    proven: bool = False
    """Whether none is better."""
    trials: Trials | None = None
    revalued: bool = False
    """Whether `schedule` is dearer than the search took it to be, so that even a proof leaves a gap."""


def declare(problem: PyomoBlock, m: PyomoModel, terms: TradingTerms, reference: Array, rules: BidRules) -> None:
    periods, room = whole_periods(terms.grid, rules), room_kw(terms, reference)
    offerable = offerable_kw(terms, reference)
    most_kw = [legal_kw(float(offerable[period.steps].min()), terms, rules) * period.open for period in periods]
    problem.periods = Set(initialize=range(len(periods)))
    problem.offer_kw = offer_kw = Var(problem.periods, domain=NonNegativeReals)
    problem.on = on = Var(problem.periods, domain=Binary, bounds=lambda _, p: (0, int(most_kw[p] > 0)))
    problem.at_most = Constraint(problem.periods, rule=lambda _, p: offer_kw[p] <= most_kw[p] * on[p])
    least_kw = max(rules.min_kw, smallest_kw(terms))
    problem.at_least = Constraint(problem.periods, rule=lambda _, p: offer_kw[p] >= least_kw * on[p])
    if rules.step_kw:
        problem.units = units = Var(problem.periods, domain=NonNegativeIntegers)
        problem.whole_units = Constraint(problem.periods, rule=lambda _, p: offer_kw[p] == rules.step_kw * units[p])
    if rules.max_blocks or rules.shortest_periods > 1 or terms.notice_min is not None:
        _block_rules(problem, most_kw, rules)

    levels = terms.level(as_array(m.u))

    @problem.Constraint([(p, k) for p, period in enumerate(periods) for k in period.steps])
    def delivered(_: PyomoBlock, p: int, k: int) -> PyomoExpression:
        # In a period that is off, the floor is 0, which every level reaches.
        origin_kw = terms.max_power_kw * float(terms.cap[k]) - float(room[k])
        return terms.max_power_kw * levels[k] >= origin_kw * on[p] + offer_kw[p]

    pay = sum(pay_per_kw(terms, period.steps) * offer_kw[p] for p, period in enumerate(periods))
    problem.objective = Objective(expr=terms.call_probability * m.net_cost - pay)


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


def profit_upper_bound(asset: Asset, reference: Schedule, rules: BidRules) -> float:
    """A bound that needs no search: all the room is paid for, and the bill is the least that prices allow."""
    room, periods = offerable_kw(asset.terms, reference.u), whole_periods(asset.terms.grid, rules)
    pay = sum(
        max(pay_per_kw(asset.terms, period.steps), 0) * room[period.steps].min() for period in periods if period.open
    )
    return float(pay + asset.terms.call_probability * (reference.net_cost - asset.cost_bounds[0]))
