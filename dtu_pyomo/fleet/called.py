"""A pool that is called: its delivery, and what each member is to do."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from dtu_pyomo.core.calls import Call
from dtu_pyomo.fleet.dropouts import Participants
from dtu_pyomo.fleet.pool import Pool
from dtu_pyomo.fleet.roster import Roster
from dtu_pyomo.fleet.shares import with_shares
from dtu_pyomo.fleet.sharing import Shared, shared_with_margins, without_uncalled_blocks
from dtu_pyomo.plant.reserve import Reserve
from dtu_pyomo.plant.schedule import Schedule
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
    taking = Participants(pool, roster.left_out, reference, ran, step)
    with pool.workers:
        shared, delivery = _shared(
            taking.pool, taking.part_of(reference), taking.part_of(ran), step, calls, reserve, best_effort
        )
    shared, delivery = Shared(*map(taking.whole_from, shared)), taking.whole_from(delivery)
    warnings = [*warnings, *Obligations(terms.origin(reference.u), calls, reserve).at_risk(step, shared.delivery)]
    objective = pool.objective(delivery)
    plan = with_delivery(plan, terms, reference, delivery, objective, calls, warnings, called_min=called_min)
    assert plan.summary["delivery"] is not None
    if roster.without:
        plan.summary["delivery"]["without"] = roster.without
    plan = with_shares(plan, "delivery", roster, delivery, reserve.called, plan.summary["delivery"]["profit"])
    assert plan.members is not None and plan.member_schedules is not None
    shares_kw = roster.powers_kw(shared.bounds)
    shares_kw[plan.members.name.isin(roster.without)] = np.nan
    table = plan.member_schedules.assign(
        bound_kw=np.where(reserve.called, shares_kw, np.nan).ravel(),
        reserved_kw=np.where(reserve.awaited_kw(step) > 0, shares_kw, np.nan).ravel(),
    )
    return with_setpoints(replace(plan, member_schedules=table))


def _shared(
    pool: Pool,
    reference: Schedule,
    ran: Schedule,
    step: int,
    calls: Sequence[Call],
    reserve: Reserve,
    best_effort: bool,
) -> tuple[Shared, Schedule]:
    """The shares if every awaited block is called too, and the delivery if none is."""
    terms = pool.terms
    shared = shared_with_margins(pool, reference, [*calls, *reserve.awaited(step)], step * terms.grid.step_min, ran)
    if shared is None:
        obligations = Obligations(terms.origin(reference.u), calls, reserve, best_effort)
        whole = joined(pool, ran, obligations.solve(rest_of(pool, ran, step), step))
        shared = Shared(whole, whole)
    return shared, without_uncalled_blocks(pool, shared, reserve, step)
