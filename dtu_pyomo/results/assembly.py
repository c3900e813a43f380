"""A plan's tables and summary, put together from schedules."""

from collections.abc import Mapping, Sequence
from copy import deepcopy
from dataclasses import replace

import numpy as np
import pandas as pd

from dtu_pyomo.bidding.bid import Bid
from dtu_pyomo.bidding.cases import confidence_in
from dtu_pyomo.capacity.patterns import Capacity
from dtu_pyomo.config.schema import Config
from dtu_pyomo.config.varying import per_step
from dtu_pyomo.core.arrays import Array
from dtu_pyomo.core.calls import Call, asked_kw
from dtu_pyomo.core.units import price_unit
from dtu_pyomo.plant.plant import Plant
from dtu_pyomo.plant.schedule import Schedule
from dtu_pyomo.plant.terms import TradingTerms
from dtu_pyomo.problems.asset import Asset, BuildingAsset
from dtu_pyomo.report.records import FORMAT, CapacityRecord, MeasurementRecord, ReferenceRecord, Summary
from dtu_pyomo.report.tables import with_starts
from dtu_pyomo.results import accounts, bids
from dtu_pyomo.results.plan import Plan
from dtu_pyomo.results.setpoints import with_setpoints
from dtu_pyomo.scenario.scenario import Scenario, inputs_of
from dtu_pyomo.solvers.ipopt import fallback_warnings


def building_plan(scenario: Scenario, asset: BuildingAsset, reference: Schedule, capacity: Capacity | None) -> Plan:
    """One building's plan before any bid or call. Without a capacity, its columns are blank."""
    plant, blank = asset.plant, np.full(asset.plant.grid.steps, np.nan)
    config, terms = plant.config, plant.terms
    columns = {
        "reference_c": reference.temperature_c,
        "alternative_c": capacity.schedule.temperature_c if capacity else blank,
        "setpoint_c": None,
        "full_bid_c": blank,
        "min_c": plant.true_band.min_c,
        "max_c": plant.true_band.max_c,
    }
    schedule = schedule_table(config, terms, reference.u, capacity.schedule.u if capacity else blank, columns)
    usage = accounts.usage_record(terms, reference, plant.objective(reference.u, config.regularisation.reference))
    record = _capacity_record(plant, capacity, schedule.capacity_kw.to_numpy()) if capacity else None
    summary = summary_of(scenario, terms, asset.ipopt.description, usage, record)
    summary["initial_c"], summary["customised"] = next(iter(plant.start_c.values())), sorted(asset.customise)
    if plant.band.warning:
        summary["warnings"].append(plant.band.warning)
    if capacity and capacity.warning:
        summary["warnings"].append(capacity.warning)
    if config.bid and not plant.is_linear:
        summary["warnings"].append("A bid is not supported for a nonlinear building, so none was made.")
    return with_setpoints(Plan(scenario=scenario, summary=summary, schedule=schedule))


def _capacity_record(plant: Plant, capacity: Capacity, capacity_kw: Array) -> CapacityRecord:
    objective, lower_bound = capacity.objective, capacity.lower_bound
    return accounts.capacity_record(
        plant.terms,
        capacity_kw,
        accounts.chatters(capacity.schedule.u, plant.grid),
        objective=objective,
        lower_bound=lower_bound,
        normalised_profit=capacity.normalised_profit,
        profit=capacity.normalised_profit * plant.money_per_unit,
        gap_money=None if lower_bound is None else (objective - lower_bound) * plant.money_per_unit,
    )


def schedule_table(
    config: Config, terms: TradingTerms, reference: Array, alternative: Array, columns: Mapping[str, Array | None]
) -> pd.DataFrame:
    grid = terms.grid
    table = {
        "start_min": grid.edges_min[:-1],
        "end_min": grid.edges_min[1:],
        "reference_kw": terms.metered_kw(reference),
        "alternative_kw": terms.metered_kw(alternative),
        "capacity_kw": terms.moved_kw(alternative, reference),
        "instructed_kw": 0.0,
        "delivery_kw": np.nan,
        **({} if config.members else dict.fromkeys(("reference_c", "alternative_c", "delivery_c"), np.nan)),
        "electricity_price": per_step(config.market.electricity_price, grid),
        "utilisation_payment": per_step(config.market.utilisation_payment, grid),
        "bid_kw": 0.0,
        "full_bid_kw": np.nan,
    }
    if terms.baseline_kw is not None:
        table["baseline_kw"] = terms.baseline_kw
    return with_starts(pd.DataFrame(table | dict(columns)), grid)


def summary_of(
    scenario: Scenario, terms: TradingTerms, solver: str, reference: ReferenceRecord, capacity: CapacityRecord | None
) -> Summary:
    inputs, grid = inputs_of(scenario), terms.grid
    config = inputs.config
    return {
        "format": FORMAT,
        "name": config.name,
        "currency": price_unit(config.market.price_unit).currency,
        "price_unit": config.market.price_unit,
        "direction": config.market.direction,
        "takes": config.plant.takes,
        "market": accounts.market_record(config.market),
        "horizon": {
            "duration_min": config.horizon.duration_min,
            "step_min": grid.step_min,
            "timezone": config.horizon.timezone,
            "start": None if grid.start_s is None else grid.moment(0).isoformat(),
        },
        "max_power_kw": terms.max_power_kw,
        "initial_c": None,
        "accuracy": accounts.accuracy_record(config),
        "solver": solver,
        "files_read": list(inputs.notes.files),
        "warnings": [*inputs.notes.warnings, *fallback_warnings(config.solver.ipopt)],
        "reference": reference,
        "capacity": capacity,
        "delivery": None,
        "bid": None,
        "margins": None,
        "fleet": None,
        "customised": [],
    }


def with_bid(plan: Plan, bid: Bid) -> Plan:
    config, summary = inputs_of(plan.scenario).config, plan.summary.copy()
    grid, record = config.horizon.grid, bids.bid_record(config, bid)
    summary["bid"] = record
    summary["warnings"] = summary["warnings"] + bids.bid_warnings(config, bid)
    schedule = plan.schedule.assign(
        bid_kw=bids.offered_kw(grid, record), full_bid_kw=bid.terms.metered_kw(bid.schedule.u)
    )
    if not summary["fleet"]:
        schedule["full_bid_c"] = bid.schedule.temperature_c
    return replace(plan, summary=summary, schedule=schedule, bid=bids.bid_table(grid, plan.scenario.bid, record))


def with_margins(plan: Plan, asset: Asset, plain_reference: Schedule, plain_bid: Bid | None) -> Plan:
    """The plan with what its margins cost, given the reference and the bid that it would have without them."""
    summary, confidence = plan.summary.copy(), confidence_in(asset)
    assert confidence is not None
    plain, bid = accounts.usage_record(asset.terms, plain_reference, 0), summary["bid"]
    summary["margins"] = {
        "confidence": confidence,
        "inset_k": max(plant.comfort_margin_k for plant in asset.plants),
        "reference_kwh": summary["reference"]["energy_kwh"] - plain["energy_kwh"],
        "reference_cost": summary["reference"]["cost"] - plain["cost"],
        "withheld_kwh": plain_bid.energy_kwh - bid["energy_kwh"] if plain_bid and bid else 0.0,
        "forgone_profit": float(plain_bid.expected_profit - bid["expected_profit"]) if plain_bid and bid else 0.0,
    }
    return replace(plan, summary=summary)


def with_delivery(
    plan: Plan,
    terms: TradingTerms,
    reference: Schedule,
    delivery: Schedule,
    objective: float,
    calls: Sequence[Call],
    warnings: Sequence[str] = (),
    measured: Sequence[MeasurementRecord] = (),
    called_min: float | None = None,
) -> Plan:
    """The plan with this delivery, and its warnings, in place of any earlier one."""
    config, summary = inputs_of(plan.scenario).config, _in_newest_format(plan.summary)
    record = accounts.delivery_record(config, terms, reference, delivery, objective, calls, summary["bid"], called_min)
    record["warnings"] += warnings
    record["measurements"] += measured
    outdated = set(summary["delivery"]["warnings"] if summary["delivery"] else ())
    summary["warnings"] = [warning for warning in summary["warnings"] if warning not in outdated] + record["warnings"]
    summary["warnings"] += [line for line in fallback_warnings(config.solver.ipopt) if line not in summary["warnings"]]
    summary["delivery"] = record
    schedule = plan.schedule.assign(instructed_kw=asked_kw(calls, terms.grid), delivery_kw=terms.metered_kw(delivery.u))
    if delivery.temperature_c is None:  # a pool's members have theirs
        return replace(plan, summary=summary, schedule=schedule)
    return with_setpoints(replace(plan, summary=summary, schedule=schedule.assign(delivery_c=delivery.temperature_c)))


def _in_newest_format(summary: Summary) -> Summary:
    """A copy. Format 1 took a call as certain, and what it did not work out is None."""
    newest = deepcopy(summary)
    newest["format"] = FORMAT
    newest.setdefault("market", {"notice_min": None, "call_probability": 1.0, "has_baseline": False})
    newest.setdefault("takes", "power")
    newest.setdefault("accuracy", None)
    newest.setdefault("margins", None)
    newest.setdefault("customised", [])
    if capacity := newest["capacity"]:
        capacity.setdefault("gap_money", None)
    if bid := newest["bid"]:
        bid.setdefault("expected_profit", bid["profit"])
        bid.setdefault("call_by_min", None)
        bid.setdefault("moved_kwh", None)
        bid.setdefault("gap_money", None)
    return newest
