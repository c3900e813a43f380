"""A pool that is called: its delivery, and what each member is to do."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from dtu_pyomo.bidding.worlds import worlds_of
from dtu_pyomo.core.calls import Call
from dtu_pyomo.core.errors import InfeasibleError
from dtu_pyomo.fleet.roster import Roster
from dtu_pyomo.fleet.shares import with_shares
from dtu_pyomo.problems.asset import Schedule
from dtu_pyomo.problems.notice import solve_called
from dtu_pyomo.results.assembly import with_delivery
from dtu_pyomo.results.plan import Plan


def with_pool_delivery(
    plan: Plan,
    roster: Roster,
    calls: Sequence[Call],
    *,
    called_min: float | None = None,
    best_effort: bool = False,
    warnings: Sequence[str] = (),
) -> Plan:
    """`called_min` is when the calls came, if not at their notice. Until then the members were on their plan."""
    pool, reference = roster.pool, roster.reference
    ran = roster.saved("delivery") if called_min is not None and plan.summary["delivery"] else reference
    with pool.workers:
        delivery = solve_called(pool, reference, calls, called_min, best_effort=best_effort, ran=ran)
        duties = _in_the_hardest_world(roster, calls, called_min, ran) or delivery
    objective = pool.objective(delivery)
    plan = with_delivery(plan, pool.terms, reference, delivery, objective, calls, warnings, called_min=called_min)
    assert plan.summary["delivery"] is not None
    during = plan.schedule.instructed_kw.to_numpy() > 0
    plan = with_shares(plan, "delivery", roster, delivery, during, plan.summary["delivery"]["profit"])
    assert plan.member_schedules is not None
    bound_kw = np.where(during, roster.powers_kw(duties), np.nan).ravel()
    table = plan.member_schedules.assign(setpoint_c=plan.member_schedules.delivery_c, bound_kw=bound_kw)
    return replace(plan, member_schedules=table)


def _in_the_hardest_world(
    roster: Roster, calls: Sequence[Call], called_min: float | None, ran: Schedule
) -> Schedule | None:
    """The cheapest delivery takes some members to their limits, so its shares would leave those no margin."""
    for world in worlds_of(roster.pool, ran)[1:]:
        with suppress(InfeasibleError):
            return solve_called(world.asset, roster.reference, calls, called_min, ran=world.uncalled)
    return None
