"""A pool that is called: its delivery, and what each member is to do."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from pyomo.core import Objective

from dtu_pyomo.bidding.cases import cases_of
from dtu_pyomo.core.arrays import Array
from dtu_pyomo.core.calls import Call, asked_kw
from dtu_pyomo.fleet.pool import Pool
from dtu_pyomo.fleet.roster import Roster
from dtu_pyomo.fleet.shares import with_shares
from dtu_pyomo.plant.delivery import Delivery
from dtu_pyomo.plant.plant import Plant
from dtu_pyomo.plant.schedule import Schedule
from dtu_pyomo.plant.terms import POWER_TOLERANCE
from dtu_pyomo.problems.asset import Asset
from dtu_pyomo.problems.notice import joined, rest_of, solve_called
from dtu_pyomo.results.assembly import with_delivery
from dtu_pyomo.results.plan import Plan
from dtu_pyomo.solvers.components import BlockBuilder, PyomoBlock, PyomoModel, as_array

_MARGINS_KEPT = (1, 0.75, 0.5, 0.25, 0)


class _Share(NamedTuple):
    """One member's part in a call."""

    plant: Plant
    ran: Schedule
    step: int
    """When the call came."""
    bound_u: Array
    """NaN where there is no call."""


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
        if shared := _shared_with_margins(pool, reference, calls, called_min, ran):
            delivery, bounds = shared
        else:
            delivery = bounds = solve_called(pool, reference, calls, called_min, best_effort=best_effort, ran=ran)
    objective = pool.objective(delivery)
    plan = with_delivery(plan, pool.terms, reference, delivery, objective, calls, warnings, called_min=called_min)
    assert plan.summary["delivery"] is not None
    during = plan.schedule.instructed_kw.to_numpy() > 0
    plan = with_shares(plan, "delivery", roster, delivery, during, plan.summary["delivery"]["profit"])
    assert plan.member_schedules is not None
    bound_kw = np.where(during, roster.powers_kw(bounds), np.nan).ravel()
    table = plan.member_schedules.assign(setpoint_c=plan.member_schedules.delivery_c, bound_kw=bound_kw)
    return replace(plan, member_schedules=table)


def _shared_with_margins(
    pool: Pool, reference: Schedule, calls: Sequence[Call], called_min: float | None, ran: Schedule
) -> tuple[Schedule, Schedule] | None:
    """The delivery, and the schedule whose powers bound the members'. None if there are no margins to keep.

    The cheapest delivery takes some members to their limits and leaves them no margin. Members cannot stand in for
    each other once they run, so the call is shared as it would be in the adverse case.
    """
    cases, terms = cases_of(pool, ran), pool.terms
    if len(cases) == 1:
        return None
    adverse, step = cases[-1], terms.called_step(calls, called_min)
    bounds = solve_called(adverse.asset, reference, calls, called_min, best_effort=True, ran=adverse.uncalled)
    asked = asked_kw(calls, terms.grid) / terms.max_power_kw
    moved = terms.sign * (bounds.u - terms.origin(reference.u))
    if ((asked > 0) & (moved < asked - POWER_TOLERANCE))[step:].any():
        return None
    members = zip(pool.plants, ran.members, bounds.members, strict=True)
    shares = [_Share(plant, own, step, np.where(asked > 0, bound.u, np.nan)) for plant, own, bound in members]
    found = pool.workers.map(_cheapest_within, shares)
    return (pool.pooled(list(filter(None, found))), bounds) if all(found) else None


def _cheapest_within(share: _Share) -> Schedule | None:
    """In the nominal case, with as much of its comfort margin as its share leaves it."""
    plant, bound_u = share.plant, share.bound_u[share.step :]
    for kept in _MARGINS_KEPT:
        alone = Pool([replace(plant, comfort_margin_k=kept * plant.comfort_margin_k)], np.ones(1), plant.terms)
        ran = alone.pooled([share.ran])
        if ahead := _cheapest(rest_of(alone, ran, share.step), bound_u):
            return joined(alone, ran, ahead).members[0]
    return None


def _cheapest(asset: Asset, bound_u: Array) -> Schedule | None:
    def declare(problem: PyomoBlock, m: PyomoModel) -> None:
        short = Delivery.within(asset.terms, bound_u).short(as_array(m.u))
        BlockBuilder(problem).rows("share", short, upper=POWER_TOLERANCE / 10)
        problem.objective = Objective(expr=m.net_cost)

    schedule = None
    while schedule is None:
        loaded = asset.load("delivery")
        loaded.pose("delivery", declare)
        if not loaded.solve():
            return None
        schedule = asset.checked("delivery", loaded, loaded.u)
    return schedule
