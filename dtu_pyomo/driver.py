"""The chain for one building: reference, capacity, bid, delivery."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from pyomo.common.gc_manager import PauseGC

from dtu_pyomo import accounts
from dtu_pyomo.bidding.bid import Bid, appraise
from dtu_pyomo.bidding.offer import best_offer
from dtu_pyomo.config.schema import Config, calls_in
from dtu_pyomo.config.varying import per_step
from dtu_pyomo.core.calls import Call, asked_kw
from dtu_pyomo.core.errors import InputError, listed
from dtu_pyomo.core.units import price_unit
from dtu_pyomo.plan import Plan
from dtu_pyomo.problems.bench import BuildingBench, Customiser, Schedule
from dtu_pyomo.problems.delivery import solve_delivery
from dtu_pyomo.problems.night import Night, Terms
from dtu_pyomo.problems.reference import solve_reference
from dtu_pyomo.report.records import FORMAT, CapacityRecord, MeasurementRecord, ReferenceRecord, Summary
from dtu_pyomo.report.tables import with_starts
from dtu_pyomo.scenario.scenario import Scenario, inputs_of
from dtu_pyomo.search.patterns import solve_capacity

PROBLEMS = ("reference", "capacity", "delivery", "bid")


def solve(scenario: Scenario, *, customise: Mapping[str, Customiser] | None = None) -> Plan:
    """Find a building's reference and capacity, its bid if there are rules, and its delivery if it is called.

    `customise` maps "reference", "capacity", "delivery" or "bid" to a function that is handed that
    problem's Pyomo model, before it is solved, to add constraints to.
    """
    with PauseGC():  # a model is many small objects, and collecting while it is built finds nothing
        bench = bench_for(inputs_of(scenario).config, customise)
        return plan_on(bench, scenario, solve_reference(bench))


def bench_for(config: Config, customise: Mapping[str, Customiser] | None = None) -> BuildingBench:
    if config.members:
        raise InputError("members: this config is a fleet; run `fleet`, or in Python `solve_fleet`.")
    if unknown := [name for name in customise or {} if name not in PROBLEMS]:
        raise InputError(f"customise: {listed(unknown)} is not a problem; choose from {listed(PROBLEMS)}.")
    return BuildingBench(Night.of(config), customise)


def plan_on(bench: BuildingBench, scenario: Scenario, reference: Schedule) -> Plan:
    """The scenario may differ from the bench's in whatever does not change the reference."""
    config = inputs_of(scenario).config
    night = bench.take(config)
    capacity = solve_capacity(bench, reference.u)
    alternative = capacity.schedule
    columns = {"reference_c": reference.temperature_c, "alternative_c": alternative.temperature_c}
    columns |= {"min_c": night.band.min_c, "max_c": night.band.max_c}
    schedule = schedule_table(config, night.terms, reference.u, alternative.u, columns)
    summary = summary_of(
        scenario,
        night.terms,
        bench.ipopt.description,
        accounts.usage_record(night.terms, reference, night.objective(reference.u, config.regularisation.reference)),
        accounts.capacity_record(
            night.terms,
            schedule.capacity_kw.to_numpy(),
            accounts.chatters(alternative.u, night.grid),
            objective=capacity.objective,
            lower_bound=capacity.lower_bound,
            normalised_profit=capacity.normalised_profit,
            profit=capacity.normalised_profit * night.money_per_unit,
        ),
    )
    summary["initial_c"] = next(iter(night.start_c.values()))
    summary["warnings"] += filter(None, [night.band.warning])
    if config.bid and not night.is_linear:
        summary["warnings"].append("A bid is not supported for a nonlinear building, so none was made.")
    plan = Plan(scenario=scenario, summary=summary, schedule=schedule)
    if config.bid and night.is_linear:
        plan = with_bid(plan, appraise(bench, reference, best_offer(bench, reference, config.bid), config.bid))
    if calls := calls_in(config):
        delivery = solve_delivery(bench, reference.u, calls)
        objective = night.objective(delivery.u, config.regularisation.delivery)
        plan = with_delivery(plan, night.terms, reference, delivery, objective, calls)
    return plan


def schedule_table(
    config: Config, terms: Terms, reference: Any, alternative: Any, columns: Mapping[str, Any]
) -> pd.DataFrame:
    grid = terms.grid
    table = {
        "start_min": grid.edges_min[:-1],
        "end_min": grid.edges_min[1:],
        "reference_kw": accounts.power_kw(terms, reference),
        "alternative_kw": accounts.power_kw(terms, alternative),
        "capacity_kw": accounts.power_kw(terms, terms.sign * (alternative - reference)) + 0.0,
        "instructed_kw": 0.0,
        "delivery_kw": np.nan,
        **({} if config.members else dict.fromkeys(("reference_c", "alternative_c", "delivery_c"), np.nan)),
        "electricity_price": per_step(config.market.electricity_price, grid),
        "utilisation_payment": per_step(config.market.utilisation_payment, grid),
        "bid_kw": 0.0,
    }
    return with_starts(pd.DataFrame(table | dict(columns)), grid)


def summary_of(
    scenario: Scenario, terms: Terms, solver: str, reference: ReferenceRecord, capacity: CapacityRecord
) -> Summary:
    inputs, grid = inputs_of(scenario), terms.grid
    config = inputs.config
    return {
        "format": FORMAT,
        "name": config.name,
        "currency": price_unit(config.market.price_unit).currency,
        "price_unit": config.market.price_unit,
        "direction": config.market.direction,
        "horizon": {
            "duration_min": config.horizon.duration_min,
            "step_min": grid.step_min,
            "timezone": config.horizon.timezone,
            "start": None if grid.start_s is None else grid.moment(0).isoformat(),
        },
        "max_power_kw": terms.max_power_kw,
        "initial_c": None,
        "solver": solver,
        "files_read": list(inputs.notes.files),
        "warnings": list(inputs.notes.warnings),
        "reference": reference,
        "capacity": capacity,
        "delivery": None,
        "bid": None,
        "fleet": None,
    }


def with_bid(plan: Plan, bid: Bid) -> Plan:
    config, summary = inputs_of(plan.scenario).config, plan.summary.copy()
    grid, record = config.horizon.grid, accounts.bid_record(config, bid)
    summary["bid"] = record
    summary["warnings"] = summary["warnings"] + accounts.bid_warnings(config, bid, record["gap"])
    schedule = plan.schedule.assign(bid_kw=accounts.offered_kw(grid, record))
    return replace(plan, summary=summary, schedule=schedule, bid=accounts.bid_table(grid, plan.scenario.bid, record))


def with_delivery(
    plan: Plan,
    terms: Terms,
    reference: Schedule,
    delivery: Schedule,
    objective: float,
    calls: Sequence[Call],
    warnings: Sequence[str] = (),
    measured: Sequence[MeasurementRecord] = (),
) -> Plan:
    """The plan with this delivery, and its warnings, in place of any earlier one."""
    config, summary = inputs_of(plan.scenario).config, plan.summary.copy()
    bid_kw = plan.schedule.bid_kw.to_numpy() if summary["bid"] else None
    record = accounts.delivery_record(config, terms, reference, delivery, objective, calls, bid_kw)
    record["warnings"] += warnings
    record["measurements"] += measured
    outdated = set(summary["delivery"]["warnings"] if summary["delivery"] else ())
    summary["warnings"] = [warning for warning in summary["warnings"] if warning not in outdated] + record["warnings"]
    summary["delivery"] = record
    schedule = plan.schedule.assign(
        instructed_kw=asked_kw(calls, terms.grid), delivery_kw=accounts.power_kw(terms, delivery.u)
    )
    if delivery.temperature_c is not None:
        schedule["delivery_c"] = delivery.temperature_c
    return replace(plan, summary=summary, schedule=schedule)
