"""A pool that is called: its delivery, and what each member is to do."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from dtu_pyomo.core.calls import Call
from dtu_pyomo.fleet.roster import Roster
from dtu_pyomo.fleet.shares import with_shares
from dtu_pyomo.fleet.sharing import Shared, shared_with_margins, without_uncalled_blocks
from dtu_pyomo.plant.reserve import Reserve
from dtu_pyomo.problems.in_turn import Obligations
from dtu_pyomo.problems.notice import joined, rest_of
from dtu_pyomo.results.assembly import with_delivery
from dtu_pyomo.results.bids import offered_blocks
from dtu_pyomo.results.plan import Plan
from dtu_pyomo.results.setpoints import with_setpoints


def with_pool_delivery(
    plan: Plan,
    roster: Roster,
    calls: Sequence[Call],
    *,
    called_min: float | None = None,
    best_effort: bool = False,
    warnings: Sequence[str] = (),
    next_call_step: int | None = None,
) -> Plan:
    """`called_min` is when the calls came, if not at their notice. Until then the members were on their plan."""
    pool, reference, terms = roster.pool, roster.reference, roster.pool.terms
    ran = roster.saved("delivery") if called_min is not None and plan.summary["delivery"] else reference
    step = terms.called_step(calls, called_min)
    reserve = Reserve.of(terms, offered_blocks(plan.summary["bid"]), calls, next_call_step)
    obligations = Obligations(terms.origin(reference.u), calls, reserve, best_effort)
    with pool.workers:
        shared = shared_with_margins(pool, reference, [*calls, *reserve.awaited(step)], step * terms.grid.step_min, ran)
        if shared is None:
            whole = joined(pool, ran, obligations.solve(rest_of(pool, ran, step), step))
            shared = Shared(whole, whole)
        delivery = without_uncalled_blocks(pool, shared, reserve, step)
    warnings = [*warnings, *obligations.at_risk(step, shared.delivery)]
    objective = pool.objective(delivery)
    plan = with_delivery(plan, terms, reference, delivery, objective, calls, warnings, called_min=called_min)
    assert plan.summary["delivery"] is not None
    plan = with_shares(plan, "delivery", roster, delivery, reserve.called, plan.summary["delivery"]["profit"])
    assert plan.member_schedules is not None
    shares_kw = roster.powers_kw(shared.bounds)
    table = plan.member_schedules.assign(
        bound_kw=np.where(reserve.called, shares_kw, np.nan).ravel(),
        reserved_kw=np.where(reserve.awaited_kw(step) > 0, shares_kw, np.nan).ravel(),
    )
    return with_setpoints(replace(plan, member_schedules=table))
