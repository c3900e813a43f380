"""The chain for a fleet: every member alone, then the pool's bid and delivery."""

import os
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import pandas as pd

from dtu_pyomo.bidding.cases import confidence_in, without_margins
from dtu_pyomo.config.schema import Config, calls_in
from dtu_pyomo.core.errors import DtuError, InputError
from dtu_pyomo.core.notes import Notes
from dtu_pyomo.core.workers import Workers
from dtu_pyomo.fleet.alone import Scope, Solved
from dtu_pyomo.fleet.baseline import less_other_loads
from dtu_pyomo.fleet.called import with_pool_delivery
from dtu_pyomo.fleet.joint import EXACT_MEMBERS, joint_bid
from dtu_pyomo.fleet.members import Member, members_of, solve_members
from dtu_pyomo.fleet.pool import Pool
from dtu_pyomo.fleet.roster import Roster
from dtu_pyomo.fleet.shares import with_shares
from dtu_pyomo.fleet.totals import stacked, summed
from dtu_pyomo.readers.member_rows import member_logs
from dtu_pyomo.results.assembly import with_bid, with_margins
from dtu_pyomo.results.plan import Plan
from dtu_pyomo.results.site import with_site
from dtu_pyomo.scenario.members import read_members
from dtu_pyomo.scenario.scenario import Scenario, inputs_of, with_best_effort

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
    best_effort: bool = False,
    capacity: bool = True,
) -> Plan:
    """Solve every member of the scenario's `members` table, then one joint bid and delivery.

    Args:
        skip_failed: Go on without members that are bad or infeasible.
        alone: Also find what each would earn bidding alone. By default, only in a small pool with no baseline.
        cache: A folder that keeps finished members for the next run.
        workers: How many local processes to use. By default, as many as help.
        scheduler: The address of a Dask scheduler to use instead.
        progress: Show a bar on standard error.
        best_effort: Plan a member that cannot hold its limits for the least discomfort, with a warning.
        capacity: Whether to solve each member's Problem 2. Without it, those results are left empty.
    """
    scenario = with_best_effort(scenario) if best_effort else scenario
    config = inputs_of(scenario).config
    if not config.members:
        raise InputError("members: missing; a fleet's config names its table, as in `members: members.csv`.")
    if config.building.model == "custom":
        raise InputError("building: a fleet of your own models is not supported; use one_node or rc_network.")
    notes = Notes().about("members")
    rows = read_members(Path(config.members), notes)
    if alone is None:  # a member has no baseline of its own, so with one the two profits would not compare
        alone = len(rows) <= EXACT_MEMBERS and config.market.baseline_kw is None
    failed: list[DtuError] = []
    members = members_of(scenario, rows, alone=alone, failed=failed)
    scope = Scope.ALL if capacity else Scope.NO_CAPACITY
    with Workers(workers, scheduler, progress) as crew:
        pairs = _solved(members, crew, Path(cache) if cache else None, failed, skip_failed, scope)
        scenario = less_other_loads(scenario, [member.config for member, _ in pairs])
        plan = summed(scenario, pairs, list(map(str, failed)), notes)
        roster = Roster(plan, crew)
        if config.bid:
            plan = _with_joint_bid(plan, roster, alone=alone)
        if confidence_in(roster.pool):
            plan = _with_margins(plan, roster, [solved for _, solved in pairs])
        if calls := calls_in(config):
            plan = with_pool_delivery(plan, roster, calls, best_effort=config.limits.best_effort)
        return with_site(plan)


def fleet_plan_to_run(scenario: Scenario, log: pd.DataFrame | None, carried: Callable[[Config], Config]) -> Plan:
    """As `plan_to_run`, from one log with a `member` column. A member that cannot be planned sits this one out."""
    notes, failed = Notes().about("members"), list[DtuError]()
    rows = read_members(Path(scenario.members), notes)
    found = None if log is None else member_logs(log, [row.name for row in rows])
    if log is not None and found is None:
        raise InputError("The log does not name this fleet's members; give it a `member` column.")
    members = members_of(scenario, rows, alone=False, failed=failed, logs=found.tables if found else None)
    members = [replace(member, config=carried(member.config)) for member in members]
    return members_plan_to_run(less_other_loads(scenario, [member.config for member in members]), members, failed)


def members_plan_to_run(scenario: Scenario, members: list[Member], failed: list[DtuError] | None = None) -> Plan:
    """The same for members that are started already. Without a `failed` list to add to, a failure is an error."""
    with Workers() as crew:
        pairs = _solved(members, crew, None, [] if failed is None else failed, failed is not None, Scope.TO_RUN)
        plan = summed(scenario, pairs, list(map(str, failed or [])), Notes())
        return with_site(_with_joint_bid(plan, Roster(plan, crew), brief=True) if scenario.bid else plan)


def _solved(
    members: list[Member], workers: Workers, cache: Path | None, failed: list[DtuError], skip_failed: bool, scope: Scope
) -> list[tuple[Member, Solved]]:
    if not failed and not skip_failed:
        return solve_members(members, workers, cache, None, scope)
    if skip_failed and (pairs := solve_members(members, workers, cache, failed, scope)):
        return pairs
    lines = [str(fault) for fault in failed[:_FAULTS_SHOWN]]
    if len(failed) > _FAULTS_SHOWN:
        lines.append(f"... and {len(failed) - _FAULTS_SHOWN} more members.")
    raise type(failed[0])("\n".join(lines))


def _with_joint_bid(plan: Plan, roster: Roster, *, alone: bool = False, brief: bool = False) -> Plan:
    bid = joint_bid(roster.pool, roster.reference, plan.scenario.bid, brief=brief)
    plan = with_bid(plan, bid)
    if alone and plan.members is not None and (fleet := plan.summary["fleet"]):
        alone_profit = float(plan.members.alone_profit.sum())
        fleet["alone_profit"], fleet["pooling_gain"] = alone_profit, float(bid.expected_profit - alone_profit)
    return with_shares(plan, "bid", roster, bid.schedule, plan.schedule.bid_kw.to_numpy() > 0, bid.profit)


def _with_margins(plan: Plan, roster: Roster, solved: list[Solved]) -> Plan:
    """With what they cost, against the same pool without them."""
    plain, rules = without_margins(roster.pool), plan.scenario.bid
    assert isinstance(plain, Pool)
    reference = roster.schedule(stacked(solved, "plain_kw"), stacked(solved, "plain_c"))
    return with_margins(plan, roster.pool, reference, joint_bid(plain, reference, rules, brief=True) if rules else None)
