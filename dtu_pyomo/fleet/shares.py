"""Each member's part in a pool's schedule, and in its profit."""

from dataclasses import replace

import numpy as np

from dtu_pyomo.core.arrays import Array
from dtu_pyomo.fleet.roster import Roster
from dtu_pyomo.plant.schedule import Schedule
from dtu_pyomo.results.plan import Plan


def with_shares(plan: Plan, name: str, roster: Roster, called: Schedule, during: Array, profit: float) -> Plan:
    """Add the members' columns for the "bid" or the "delivery".

    Each is repaid its change in bill, and the profit is split by the energy that each moves in the market's
    direction `during` the blocks.
    """
    assert plan.members is not None and plan.member_schedules is not None
    terms, called_kw = roster.pool.terms, roster.powers_kw(called)
    moved_kw = np.maximum(terms.sign * (called_kw - roster.powers_kw(roster.reference)), 0)
    moved_kwh = moved_kw[:, during].sum(axis=1) * terms.grid.step_h
    pairs = zip(roster.parts(roster.reference), roster.parts(called), strict=True)
    extra_cost = np.array([after.net_cost - before.net_cost for before, after in pairs])
    weights = moved_kwh if moved_kwh.sum() > 0 else roster.sizes_kw
    share = profit * weights / weights.sum()
    accounts = {"moved_kwh": moved_kwh, "extra_cost": extra_cost, "profit": share, "payout": extra_cost + share}
    schedules = {"kw": called_kw.ravel(), "c": np.ravel([part.temperature_c for part in roster.parts(called)])}
    prefix = "full_bid" if name == "bid" else name
    return replace(
        plan,
        members=plan.members.assign(**{f"{name}_{key}": values for key, values in accounts.items()}),
        member_schedules=plan.member_schedules.assign(
            **{f"{prefix}_{unit}": values for unit, values in schedules.items()}
        ),
    )
