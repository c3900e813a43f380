"""The members' own results, added up into the pool's plan."""

from typing import Any

import numpy as np
import pandas as pd

from dtu_pyomo.config.varying import per_step
from dtu_pyomo.core.notes import Notes
from dtu_pyomo.fleet.members import COLUMNS, Member, Solved
from dtu_pyomo.problems.terms import TradingTerms
from dtu_pyomo.report.tables import with_starts
from dtu_pyomo.results import accounts
from dtu_pyomo.results.assembly import schedule_table, summary_of
from dtu_pyomo.results.plan import Plan
from dtu_pyomo.scenario.scenario import Scenario, inputs_of


def summed(scenario: Scenario, pairs: list[tuple[Member, Solved]], skipped: list[str], table_notes: Notes) -> Plan:
    """The pool's plan before any bid: power and money are summed, and objectives weighted by maximum power."""
    config, configs = inputs_of(scenario).config, tuple(member.config for member, _ in pairs)
    grid, members = config.horizon.grid, _member_table(pairs)
    shares = members.max_power_kw / members.max_power_kw.sum()
    terms = TradingTerms.of(config, float(members.max_power_kw.sum()), np.ones(grid.steps))
    columns = {name: np.array([solved["columns"][name] for _, solved in pairs]) for name in COLUMNS}
    reference, alternative = (
        columns[name].sum(axis=0) / terms.max_power_kw for name in ("reference_kw", "alternative_kw")
    )
    prices = np.array([per_step(member.market.electricity_price, grid) for member in configs])
    schedule = schedule_table(
        config, terms, reference, alternative, {"electricity_price": np.round(shares.to_numpy() @ prices, 9)}
    )
    summaries = [solved["summary"] for _, solved in pairs]
    summary = summary_of(
        scenario,
        terms,
        f"{', '.join(sorted({each['solver'] for each in summaries}))}; HiGHS for the pool",
        {
            "objective": float(shares @ members.reference_objective),
            "energy_kwh": float(members.reference_kwh.sum()),
            "cost": float(members.reference_cost.sum()),
        },
        accounts.capacity_record(
            terms,
            schedule.capacity_kw.to_numpy(),
            any(each["capacity"]["chatters"] for each in summaries),
            objective=float(shares @ members.capacity_objective),
            lower_bound=float(shares @ members.capacity_lower_bound),
            normalised_profit=float(shares @ members.normalised_profit),
            profit=float(members.capacity_profit.sum()),
        ),
    )
    # Each member is paid for its own moves, even while another recovers.
    summary["capacity"]["energy_kwh"] = sum(each["capacity"]["energy_kwh"] for each in summaries)
    summary["fleet"] = {"members": len(pairs), "skipped": skipped, "alone_profit": None, "pooling_gain": None}
    notes = [table_notes, *(inputs_of(member.scenario).notes for member, _ in pairs)]
    summary["files_read"] = list(dict.fromkeys(summary["files_read"] + [line for each in notes for line in each.files]))
    summary["warnings"] = list(dict.fromkeys(summary["warnings"] + [line for each in notes for line in each.warnings]))
    summary["warnings"] += [f"Skipped {fault}" for fault in skipped]
    summary["warnings"] += [f"{member.config.name}: {line}" for member, solved in pairs for line in solved["warnings"]]
    times = {"start_min": np.tile(grid.edges_min[:-1], len(pairs)), "end_min": np.tile(grid.edges_min[1:], len(pairs))}
    names = members.name.repeat(grid.steps).to_numpy()
    each = pd.DataFrame({"name": names} | times | {name: values.ravel() for name, values in columns.items()})
    return Plan(
        scenario=scenario,
        summary=summary,
        schedule=schedule,
        members=members,
        member_schedules=with_starts(each, grid),
        _member_configs=configs,
    )


def _member_table(pairs: list[tuple[Member, Solved]]) -> pd.DataFrame:
    def row(name: str, summary: Any) -> dict[str, Any]:
        reference, capacity = summary["reference"], summary["capacity"]
        return {
            "name": name,
            "max_power_kw": summary["max_power_kw"],
            "reference_kwh": reference["energy_kwh"],
            "reference_cost": reference["cost"],
            "reference_objective": reference["objective"],
            "capacity_objective": capacity["objective"],
            "capacity_lower_bound": capacity["lower_bound"],
            "normalised_profit": capacity["normalised_profit"],
            "capacity_profit": capacity["profit"],
            "alone_profit": summary["bid"]["profit"] if summary["bid"] else np.nan,
        }

    return pd.DataFrame([row(member.config.name, solved["summary"]) for member, solved in pairs])
