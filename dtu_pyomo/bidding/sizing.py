"""Powers for blocks whose times are given, on any asset. It takes one linear programme for each way to be called."""

from collections.abc import Sequence

from pyomo.core import Objective, Var

from dtu_pyomo.bidding.cases import Case, cases_of
from dtu_pyomo.bidding.rules import least_kw, legal_kw, offerable_kw, pay_per_kw
from dtu_pyomo.config.schema import BidRules
from dtu_pyomo.core.arrays import Array
from dtu_pyomo.core.calls import Call, as_blocks
from dtu_pyomo.plant.delivery import Delivery
from dtu_pyomo.plant.schedule import Schedule
from dtu_pyomo.problems.asset import Asset
from dtu_pyomo.problems.notice import counted_from, rest_of
from dtu_pyomo.solvers.components import BlockBuilder, PyomoBlock, PyomoModel, as_array


def sized(asset: Asset, reference: Schedule, rules: BidRules, blocks: Sequence[Call]) -> list[Call]:
    """The most profitable powers in the nominal case, lowered until they hold whichever block is called first.

    A block that cannot be made legal goes.
    """
    if not blocks:
        return []
    terms, cases = asset.terms, cases_of(asset, reference)
    origin = terms.origin(reference.u)
    firsts = range(1 if terms.notice_min is None else len(blocks))
    trials = [(case, first) for first in reversed(firsts) for case in (cases if first else cases[1:])]
    offerable = offerable_kw(terms, reference.u)
    most = [block._replace(power_kw=float(offerable[terms.grid.steps_in(*block[:2])].min())) for block in blocks]
    offered = _best(cases[0], origin, rules, most, only_lower=False)
    for case, first in trials:
        if offered:
            lowered = _best(case, origin, rules, offered[first:], only_lower=True)
            offered = offered[:first] + lowered if lowered else []
    if offered:
        return as_blocks(offered)
    smallest = min(blocks, key=lambda block: block.energy_kwh)
    return sized(asset, reference, rules, [block for block in blocks if block is not smallest])


def _best(case: Case, origin: Array, rules: BidRules, blocks: Sequence[Call], *, only_lower: bool) -> list[Call]:
    """No block goes above the power that it has. Nothing, if they cannot all be delivered at a legal power."""
    if min(block.power_kw for block in blocks) < least_kw(rules):
        return []
    step = case.asset.terms.called_step(blocks)
    asset = rest_of(case.asset, case.uncalled, step)
    terms = asset.terms
    calls = counted_from(blocks, step * terms.grid.step_min)
    covered = [terms.grid.steps_in(start, end) for start, end, _ in calls]

    def declare(problem: PyomoBlock, m: PyomoModel) -> None:
        problem.offer_kw = offer_kw = Var(range(len(blocks)), bounds=lambda _, b: (least_kw(rules), blocks[b].power_kw))
        delivery = Delivery.of(terms, origin[step:], calls, as_array(offer_kw))
        BlockBuilder(problem).rows("delivered", terms.max_power_kw * delivery.short(as_array(m.u)), upper=0)
        if only_lower:
            problem.objective = Objective(expr=-sum(len(steps) * offer_kw[b] for b, steps in enumerate(covered)))
        else:
            pay = sum(pay_per_kw(terms, steps) * offer_kw[b] for b, steps in enumerate(covered))
            problem.objective = Objective(expr=terms.call_probability * m.net_cost - pay)

    schedule = None
    while schedule is None:
        loaded = asset.load("sizing", linear=True)
        problem = loaded.pose("sizing", declare)
        if not loaded.solve():
            return []
        schedule = asset.checked("bid", loaded, loaded.u)
    return [
        block._replace(power_kw=legal_kw(problem.offer_kw[b].value, terms, rules)) for b, block in enumerate(blocks)
    ]
