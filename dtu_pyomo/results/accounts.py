"""Schedules as the records of a plan: energy, money and warnings."""

from collections.abc import Sequence

import numpy as np

from dtu_pyomo.config.schema import BidRules, Config, Instruction, Market
from dtu_pyomo.config.varying import per_step
from dtu_pyomo.core.arrays import Array
from dtu_pyomo.core.calls import Call, as_step_function
from dtu_pyomo.core.grid import TINY_MIN, Grid
from dtu_pyomo.core.step_function import StepFunction
from dtu_pyomo.core.units import price_unit
from dtu_pyomo.plant.schedule import Schedule
from dtu_pyomo.plant.terms import POWER_TOLERANCE, TradingTerms
from dtu_pyomo.report import text
from dtu_pyomo.report.records import (
    AccuracyRecord,
    BidRecord,
    CapacityRecord,
    DeliveryRecord,
    MarketRecord,
    ReferenceRecord,
    ShortfallRecord,
)
from dtu_pyomo.results.bids import beyond_the_bid
from dtu_pyomo.results.moves import baseline_warnings, moved_kwh

_LEAST_OBJECTIVE = 1e-3
"""A gap is a share of at least this, so that it means something near zero."""
_JUMP_SHARE, _CHATTER_MIN, _CHATTER_REVERSALS = 0.2, 15, 3


def usage_record(terms: TradingTerms, schedule: Schedule, objective: float) -> ReferenceRecord:
    energy_kwh = float(terms.metered_kw(schedule.u).sum()) * terms.grid.step_h
    return {
        "objective": float(objective),
        "energy_kwh": energy_kwh,
        "cost": schedule.bill,
        "stored_value": schedule.stored_value,
    }


def market_record(market: Market) -> MarketRecord:
    return {
        "notice_min": market.notice_min,
        "call_probability": market.call_probability,
        "has_baseline": market.baseline_kw is not None,
    }


def accuracy_record(config: Config) -> AccuracyRecord | None:
    accuracy = config.building.accuracy
    if accuracy is None or config.members:
        return None
    gains_kw = float(per_step(accuracy.gains_kw, config.horizon.grid).mean())
    return {"power_error": accuracy.power_error, "gains_kw": gains_kw, "temperature_k": accuracy.temperature_k}


def capacity_record(
    terms: TradingTerms,
    capacity_kw: Array,
    chatters: bool,
    *,
    objective: float,
    lower_bound: float | None,
    normalised_profit: float,
    profit: float,
    gap_money: float | None = None,
) -> CapacityRecord:
    sold_kw = np.maximum(capacity_kw, 0)
    return {
        "objective": objective,
        "lower_bound": lower_bound,
        "gap": None
        if lower_bound is None
        else (objective - lower_bound) / max(abs(objective), abs(lower_bound), _LEAST_OBJECTIVE),
        "gap_money": gap_money,
        "normalised_profit": normalised_profit,
        "profit": profit,
        "energy_kwh": float(sold_kw.sum()) * terms.grid.step_h,
        "peak_kw": float(sold_kw.max()),
        "chatters": chatters,
    }


def chatters(u: Array, grid: Grid) -> bool:
    """Whether the plant is thrown back and forth, three times or more, within a step or a quarter of an hour."""
    jumps = np.flatnonzero(np.abs(np.diff(u)) > max(_JUMP_SHARE * u.max(), 100 * POWER_TOLERANCE))
    reversals = np.diff(np.sign(np.diff(u)[jumps])) != 0
    return bool(np.sum(reversals & (np.diff(jumps) <= max(_CHATTER_MIN / grid.step_min, 1))) >= _CHATTER_REVERSALS)


def delivery_record(
    config: Config,
    terms: TradingTerms,
    reference: Schedule,
    delivery: Schedule,
    objective: float,
    calls: Sequence[Call],
    bid: BidRecord | None,
    called_min: float | None = None,
) -> DeliveryRecord:
    """A call is paid on its own times, at any price of its own, for what the schedule delivers of it.

    The profit counts the whole bid's availability pay, as the bid's own does.
    """
    grid, timed = terms.grid, as_step_function(calls)
    periods = grid.period_edges_min(config.bid.period_min if config.bid else BidRules().period_min).clip(
        0, grid.duration_min
    )
    scale = price_unit(config.market.price_unit).scale
    accepted = {
        item.minutes(grid): item.price * scale
        for item in config.instructions
        if isinstance(item, Instruction) and item.price is not None
    }
    changes = np.concatenate([timed.edges_min, *accepted])
    edges = np.unique(np.concatenate([grid.edges_min, periods, changes.clip(0, grid.duration_min)]))
    middles, hours = (edges[:-1] + edges[1:]) / 2, np.diff(edges) / 60
    moved_kw = StepFunction(grid.edges_min, terms.moved_kw(delivery.u, terms.origin(reference.u))).at(middles)
    asked = timed.at(middles)
    short_kw = np.where(asked > 0, np.maximum(asked - moved_kw, 0), 0)  # moving the wrong way adds to it
    short_kw[short_kw < 2 * POWER_TOLERANCE * terms.max_power_kw] = 0
    prices = StepFunction(grid.edges_min, terms.payment).at(middles)
    for span, price in accepted.items():
        prices[slice(*np.searchsorted(middles, span))] = price
    payment = float(np.maximum(asked - short_kw, 0) * hours @ prices)
    availability = bid["availability_payment"] if bid else 0.0
    short_kwh = np.bincount(np.searchsorted(periods, middles) - 1, short_kw * hours)
    shortfalls = [
        ShortfallRecord(start_min=float(periods[p]), end_min=float(periods[p + 1]), shortfall_kwh=float(short_kwh[p]))
        for p in np.flatnonzero(short_kwh)
    ]
    warnings = _placement_warnings(calls, grid)
    warnings += baseline_warnings("delivery", terms, reference, calls, terms.payment)
    if shortfalls:
        warnings.append(f"The delivery is {text.figure(short_kwh.sum())} kWh short of the instructions.")
    return {
        **usage_record(terms, delivery, objective),
        "payment": payment,
        "availability_payment": availability,
        "profit": payment + availability - (delivery.net_cost - reference.net_cost),
        "instructed_kwh": float(asked @ hours),
        "moved_kwh": moved_kwh(terms, reference, delivery, calls),
        "called_min": float(grid.edges_min[terms.called_step(calls, called_min)]),
        "shortfall_kwh": float(short_kwh.sum()),
        "shortfalls": shortfalls,
        "measurements": [],
        "without": [],
        "beyond_bid": beyond_the_bid(calls, grid, bid),
        "warnings": warnings,
    }


def _placement_warnings(calls: Sequence[Call], grid: Grid) -> list[str]:
    warnings = []
    for number, call in enumerate(calls, 1):
        steps = grid.touched(call.start_min, call.end_min)
        start_min, end_min = steps.start * grid.step_min, steps.stop * grid.step_min
        if (end_min - start_min) - (call.end_min - call.start_min) > 100 * TINY_MIN:
            warnings.append(
                f"Instruction {number} ({grid.span(call.start_min, call.end_min)}) does not fall on the steps, so it "
                f"is planned over {grid.span(start_min, end_min)}, and paid on its own times."
            )
    return warnings
