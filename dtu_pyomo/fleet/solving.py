"""The chain for a fleet: every member alone, then the pool's bid and delivery."""

import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from dtu_pyomo.bidding.bid import appraise
from dtu_pyomo.config.schema import calls_in
from dtu_pyomo.core.calls import Call
from dtu_pyomo.core.errors import DtuError, InputError
from dtu_pyomo.core.notes import Notes
from dtu_pyomo.core.workers import Workers
from dtu_pyomo.fleet.joint import EXACT_MEMBERS, joint_offer
from dtu_pyomo.fleet.members import members_of, solve_members
from dtu_pyomo.fleet.pool import Pool
from dtu_pyomo.fleet.shares import with_shares
from dtu_pyomo.fleet.totals import summed
from dtu_pyomo.problems.asset import Schedule
from dtu_pyomo.problems.data import ProblemData
from dtu_pyomo.problems.solving import solve_delivery
from dtu_pyomo.results.assembly import with_bid, with_delivery
from dtu_pyomo.results.plan import Plan
from dtu_pyomo.scenario.members import read_members
from dtu_pyomo.scenario.scenario import Scenario, inputs_of

_FAULTS_SHOWN = 20


def solve_fleet(
    scenario: Scenario,
    *,
    skip_failed: bool = False,
    alone: bool | None = None,
    cache: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
) -> Plan:
    """Solve every member of the scenario's `members` table, then one joint bid and delivery.

    Args:
        skip_failed: Go on without members that are bad or infeasible.
        alone: Also find what each would earn bidding alone. By default, only in a small pool.
        cache: A folder that keeps finished members for the next run.
        workers: How many local processes to use. By default, as many as help.
        scheduler: The address of a Dask scheduler to use instead.
        progress: Show a bar on standard error.
    """
    config = inputs_of(scenario).config
    if not config.members:
        raise InputError("members: missing; a fleet's config names its table, as in `members: members.csv`.")
    if config.building.model == "custom":
        raise InputError("building: a fleet of your own models is not supported; use one_node or rc_network.")
    notes = Notes().about("members")
    rows = read_members(Path(config.members), notes)
    alone = len(rows) <= EXACT_MEMBERS if alone is None else alone
    failed: list[DtuError] = []
    members = members_of(scenario, rows, alone=alone, failed=failed)
    if not failed or skip_failed:
        pairs = solve_members(
            members,
            Workers(workers, scheduler, progress),
            Path(cache) if cache else None,
            failed if skip_failed else None,
        )
    if failed and not (skip_failed and pairs):
        more = [f"... and {len(failed) - _FAULTS_SHOWN} more members."] * (len(failed) > _FAULTS_SHOWN)
        raise type(failed[0])("\n".join([*map(str, failed[:_FAULTS_SHOWN]), *more]))

    plan = summed(scenario, pairs, list(map(str, failed)), notes)
    pool, reference = pool_of(plan)
    if config.bid:
        bid = appraise(pool, reference, joint_offer(pool, reference, config.bid), config.bid)
        plan = with_bid(plan, bid)
        plan = with_shares(plan, "bid", pool, reference, bid.schedule, plan.schedule.bid_kw.to_numpy() > 0, bid.profit)
        if alone and plan.members is not None and (fleet := plan.summary["fleet"]):
            fleet["alone_profit"] = float(plan.members.alone_profit.sum())
            fleet["pooling_gain"] = float(bid.profit - plan.members.alone_profit.sum())
    return with_pool_delivery(plan, pool, reference, calls) if (calls := calls_in(config)) else plan


def pool_of(plan: Plan) -> tuple[Pool, Schedule]:
    """A fleet's plan as a pool, and the reference that it declared."""
    assert plan.member_schedules is not None
    buildings = [ProblemData.of(config) for config in plan._member_configs]
    powers_kw, temperatures_c = (
        plan.member_schedules[name].to_numpy().reshape(len(buildings), -1) for name in ("reference_kw", "reference_c")
    )
    shares = [power_kw / data.terms.max_power_kw for data, power_kw in zip(buildings, powers_kw, strict=True)]
    pool = Pool(buildings, np.ones(len(buildings)), buildings[0].terms)
    return pool, pool.pooled(
        [Schedule(u, float(data.bill(u)), c) for data, u, c in zip(buildings, shares, temperatures_c, strict=True)]
    )


def with_pool_delivery(
    plan: Plan,
    pool: Pool,
    reference: Schedule,
    calls: Sequence[Call],
    *,
    best_effort: bool = False,
    warnings: Sequence[str] = (),
) -> Plan:
    delivery = solve_delivery(pool, reference.u, calls, best_effort=best_effort)
    plan = with_delivery(plan, pool.terms, reference, delivery, pool.objective(delivery), calls, warnings)
    assert plan.summary["delivery"] is not None
    during = plan.schedule.instructed_kw.to_numpy() > 0
    return with_shares(plan, "delivery", pool, reference, delivery, during, plan.summary["delivery"]["profit"])
