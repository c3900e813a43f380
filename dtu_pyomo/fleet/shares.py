"""Each member's part in a pool's schedule, and in its profit."""

from dataclasses import replace

import numpy as np

from dtu_pyomo.core.arrays import Array
from dtu_pyomo.fleet.pool import Pool
from dtu_pyomo.problems.asset import Schedule
from dtu_pyomo.results.plan import Plan


def with_shares(
    plan: Plan, name: str, pool: Pool, reference: Schedule, called: Schedule, during: Array, profit: float
) -> Plan:
    """Add the members' columns for the "bid" or the "delivery".

    Each is repaid its change in bill, and the profit is split by the energy that each moves in the market's
    direction `during` the blocks.
    """
    assert plan.members is not None and plan.member_schedules is not None
    terms = pool.terms
    sizes_kw = pool.shares[:, None] * terms.max_power_kw
    before_kw, after_kw = (sizes_kw * [member.u for member in schedule.members] for schedule in (reference, called))
    moved_kwh = np.maximum(terms.sign * (after_kw - before_kw), 0)[:, during].sum(axis=1) * terms.grid.step_h
    extra_cost = np.array(
        [after.bill - before.bill for before, after in zip(reference.members, called.members, strict=True)]
    )
    share = profit * (moved_kwh / moved_kwh.sum() if moved_kwh.sum() > 0 else pool.shares)
    accounts = {"moved_kwh": moved_kwh, "extra_cost": extra_cost, "profit": share, "payout": extra_cost + share}
    schedules = {
        "kw": np.round(after_kw, 12).ravel(),
        "c": np.concatenate([member.temperature_c for member in called.members]),
    }
    prefix = "full_bid" if name == "bid" else name
    return replace(
        plan,
        members=plan.members.assign(**{f"{name}_{key}": values for key, values in accounts.items()}),
        member_schedules=plan.member_schedules.assign(
            **{f"{prefix}_{unit}": values for unit, values in schedules.items()}
        ),
    )
