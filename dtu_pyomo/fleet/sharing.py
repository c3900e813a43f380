"""How a pool's call is shared among its members. They cannot stand in for each other once they run."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from pyomo.core import Objective

from dtu_pyomo.bidding.cases import cases_of
from dtu_pyomo.core.arrays import Array
from dtu_pyomo.core.calls import Call, asked_kw
from dtu_pyomo.fleet.pool import Pool
from dtu_pyomo.plant.delivery import Delivery
from dtu_pyomo.plant.plant import Plant
from dtu_pyomo.plant.reserve import Reserve
from dtu_pyomo.plant.schedule import Schedule
from dtu_pyomo.plant.terms import POWER_TOLERANCE
from dtu_pyomo.problems.asset import Asset
from dtu_pyomo.problems.in_turn import released
from dtu_pyomo.problems.notice import joined, rest_of, solve_called
from dtu_pyomo.solvers.components import BlockBuilder, PyomoBlock, PyomoModel, as_array

_MARGINS_KEPT = (1, 0.75, 0.5, 0.25, 0)


class Shared(NamedTuple):
    delivery: Schedule
    bounds: Schedule
    """Its members' powers bound theirs, in the calls and in the blocks that may still be called."""


class _Share(NamedTuple):
    """One member's part."""

    plant: Plant
    ran: Schedule
    step: int
    """When the call came."""
    bound_u: Array
    """NaN where nothing is asked."""


def shared_with_margins(
    pool: Pool,
    reference: Schedule,
    calls: Sequence[Call],
    called_min: float | None = None,
    ran: Schedule | None = None,
) -> Shared | None:
    """None if there are no margins, or the calls leave no room for them.

    The cheapest delivery takes some members to their limits and leaves them no margin, so the calls are shared as
    they would be in the adverse case.
    """
    ran = ran or reference
    cases, terms = cases_of(pool, ran), pool.terms
    if len(cases) == 1:
        return None
    adverse, step = cases[-1], terms.called_step(calls, called_min)
    bounds = solve_called(adverse.asset, reference, calls, called_min, best_effort=True, ran=adverse.uncalled)
    asked = asked_kw(calls, terms.grid) / terms.max_power_kw
    moved = terms.sign * (bounds.u - terms.origin(reference.u))
    if ((asked > 0) & (moved < asked - POWER_TOLERANCE))[step:].any():
        return None
    found = pool.workers.map(_keeping_its_share, _shares(pool, ran, step, bounds, asked > 0))
    return Shared(pool.pooled(list(filter(None, found))), bounds) if all(found) else None


def without_uncalled_blocks(pool: Pool, shared: Shared, reserve: Reserve, step: int) -> Schedule:
    """From a delivery of every awaited block, the one if none is called. Each member keeps its share of the rest."""
    if not reserve.release_steps(step):
        return shared.delivery
    shares = _shares(pool, shared.delivery, step, shared.bounds, reserve.committed(step))
    return pool.pooled(pool.workers.map(_released_alone, [(share, reserve) for share in shares]))


def _shares(pool: Pool, ran: Schedule, step: int, bounds: Schedule, during: Array) -> list[_Share]:
    members = zip(pool.plants, ran.members, bounds.members, strict=True)
    return [_Share(plant, own, step, np.where(during, bound.u, np.nan)) for plant, own, bound in members]


def _keeping_its_share(share: _Share) -> Schedule | None:
    alone = Pool([share.plant], np.ones(1), share.plant.terms)
    ran = alone.pooled([share.ran])
    ahead = _cheapest_within(rest_of(alone, ran, share.step), share.bound_u[share.step :])
    return joined(alone, ran, ahead).members[0] if ahead else None


def _released_alone(task: tuple[_Share, Reserve]) -> Schedule:
    share, reserve = task

    def solve(later: Asset, step: int) -> Schedule | None:
        return _cheapest_within(later, np.where(reserve.committed(step), share.bound_u, np.nan)[step:])

    alone = Pool([share.plant], np.ones(1), share.plant.terms)
    return released(alone, alone.pooled([share.ran]), reserve.release_steps(share.step), solve).members[0]


def _cheapest_within(alone: Asset, bound_u: Array) -> Schedule | None:
    """In the nominal case, with as much of its comfort margin as its share leaves it."""
    plant = alone.plants[0]
    for margin_k in dict.fromkeys(kept * plant.comfort_margin_k for kept in _MARGINS_KEPT):
        if schedule := _cheapest(alone.with_plants([replace(plant, comfort_margin_k=margin_k)]), bound_u):
            return schedule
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
