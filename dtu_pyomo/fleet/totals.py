"""The members' own results, added up into the pool's plan."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from dtu_pyomo.config.varying import per_step
from dtu_pyomo.core.arrays import Array
from dtu_pyomo.core.grid import Grid
from dtu_pyomo.core.notes import Notes
from dtu_pyomo.fleet.alone import COLUMNS, Solved
from dtu_pyomo.fleet.members import Member
from dtu_pyomo.plant.terms import TradingTerms
from dtu_pyomo.report.records import CapacityRecord, ReferenceRecord
from dtu_pyomo.report.tables import with_starts
from dtu_pyomo.results.accounts import capacity_record
from dtu_pyomo.results.assembly import schedule_table, summary_of
from dtu_pyomo.results.plan import Plan
from dtu_pyomo.results.setpoints import with_setpoints
from dtu_pyomo.scenario.scenario import Scenario, inputs_of


def summed(scenario: Scenario, pairs: list[tuple[Member, Solved]], skipped: list[str], table_notes: Notes) -> Plan:
    """The pool's plan before any bid: power and money are summed, and objectives weighted by maximum power."""
    config, configs = inputs_of(scenario).config, tuple(member.config for member, _ in pairs)
    grid, solved = config.horizon.grid, [each for _, each in pairs]
    members = pd.DataFrame([each["results"] for each in solved], dtype=float)
    members.insert(0, "name", [member.name for member in configs])
    terms = TradingTerms.of(config, float(members.max_power_kw.sum()), np.ones(grid.steps))
    terms = replace(
        terms, standby_kw=np.sum([per_step(member.building.standby_kw, grid) for member in configs], axis=0)
    )
    reference_u, alternative_u = (
        terms.normalised(stacked(solved, name).sum(axis=0)) for name in ("reference_kw", "alternative_kw")
    )
    prices = np.array([per_step(member.market.electricity_price, grid) for member in configs])
    mean_price = np.round(_shares(members) @ prices, 9)
    schedule = schedule_table(config, terms, reference_u, alternative_u, {"electricity_price": mean_price})
    solver = f"{', '.join(sorted({each['solver'] for each in solved}))}; HiGHS for the pool"
    capacity = _capacity(terms, members, solved, schedule.capacity_kw.to_numpy())
    summary = summary_of(scenario, terms, solver, _reference(members), capacity)
    summary["fleet"] = {"members": len(pairs), "skipped": skipped, "alone_profit": None, "pooling_gain": None}
    notes = [table_notes, *(member.notes for member, _ in pairs)]
    summary["files_read"] = list(dict.fromkeys(summary["files_read"] + [line for each in notes for line in each.files]))
    summary["warnings"] = list(dict.fromkeys(summary["warnings"] + [line for each in notes for line in each.warnings]))
    summary["warnings"] += [f"Skipped {fault}" for fault in skipped]
    summary["warnings"] += [f"{member.config.name}: {each['warning']}" for member, each in pairs if each["warning"]]
    plan = Plan(
        scenario=scenario,
        summary=summary,
        schedule=schedule,
        members=members,
        member_schedules=_member_schedules(grid, members, solved),
        _member_configs=configs,
    )
    return with_setpoints(plan)


def stacked(solved: Sequence[Solved], column: str) -> Array:
    """By member and step. It is blank if that schedule was not worked out."""
    blank = np.full(len(solved[0]["columns"]["reference_kw"]), np.nan)
    return np.array([each["columns"].get(column, blank) for each in solved])


def _shares(members: pd.DataFrame) -> Array:
    return (members.max_power_kw / members.max_power_kw.sum()).to_numpy()


def _reference(members: pd.DataFrame) -> ReferenceRecord:
    return {
        "objective": float(_shares(members) @ members.reference_objective),
        "energy_kwh": float(members.reference_kwh.sum()),
        "cost": float(members.reference_cost.sum()),
        "stored_value": float(members.reference_stored_value.sum()),
    }


def _capacity(
    terms: TradingTerms, members: pd.DataFrame, solved: list[Solved], capacity_kw: Array
) -> CapacityRecord | None:
    if members.capacity_objective.isna().all():
        return None
    shares, gaps = _shares(members), members.capacity_objective - members.capacity_lower_bound
    record = capacity_record(
        terms,
        capacity_kw,
        any(each["chatters"] for each in solved),
        objective=float(shares @ members.capacity_objective),
        lower_bound=float(shares @ members.capacity_lower_bound),
        normalised_profit=float(shares @ members.normalised_profit),
        profit=float(members.capacity_profit.sum()),
        gap_money=float(gaps @ [each["money_per_unit"] for each in solved]),
    )
    # Each member is paid for its own moves, even while another recovers.
    moved_kw = terms.sign * (stacked(solved, "alternative_kw") - stacked(solved, "reference_kw"))
    record["energy_kwh"] = float(np.maximum(moved_kw, 0).sum()) * terms.grid.step_h
    return record


def _member_schedules(grid: Grid, members: pd.DataFrame, solved: list[Solved]) -> pd.DataFrame:
    table = {
        "name": members.name.repeat(grid.steps).to_numpy(),
        "start_min": np.tile(grid.edges_min[:-1], len(members)),
        "end_min": np.tile(grid.edges_min[1:], len(members)),
        **{name: stacked(solved, name).ravel() for name in COLUMNS},
    }
    return with_starts(pd.DataFrame(table), grid)
