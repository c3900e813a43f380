"""Schedules as the records of a plan: energy, money and warnings."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from dtu_pyomo.bidding.bid import Bid
from dtu_pyomo.bidding.offer import whole_periods
from dtu_pyomo.config.schema import BidRules, Config
from dtu_pyomo.config.varying import per_step
from dtu_pyomo.core.arrays import Array
from dtu_pyomo.core.calls import Call, as_stairs, asked_kw
from dtu_pyomo.core.grid import TINY_MIN, Grid
from dtu_pyomo.core.stairs import Stairs
from dtu_pyomo.core.units import price_unit
from dtu_pyomo.problems.asset import Schedule
from dtu_pyomo.problems.terms import POWER_TOLERANCE, TradingTerms
from dtu_pyomo.report import text
from dtu_pyomo.report.records import (
    AccuracyRecord,
    BidRecord,
    BlockRecord,
    CapacityRecord,
    DeliveryRecord,
    ReferenceRecord,
    ShortfallRecord,
)
from dtu_pyomo.report.tables import with_starts


def power_kw(terms: TradingTerms, u: Array) -> Array:
    return np.round(u * terms.max_power_kw, 12)


def usage_record(terms: TradingTerms, schedule: Schedule, objective: float) -> ReferenceRecord:
    energy_kwh = float(power_kw(terms, schedule.u).sum()) * terms.grid.step_h
    return {"objective": float(objective), "energy_kwh": energy_kwh, "cost": schedule.bill}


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
        "gap": None if lower_bound is None else (objective - lower_bound) / max(abs(objective), abs(lower_bound), 1e-3),
        "gap_money": gap_money,
        "normalised_profit": normalised_profit,
        "profit": profit,
        "energy_kwh": float(sold_kw.sum()) * terms.grid.step_h,
        "peak_kw": float(sold_kw.max()),
        "chatters": chatters,
    }


def chatters(u: Array, grid: Grid) -> bool:
    """Whether the plant is thrown back and forth, three times or more, within a step or a quarter of an hour."""
    jumps = np.flatnonzero(np.abs(np.diff(u)) > 0.2 * max(u.max(), 1e-3))
    reversals = np.diff(np.sign(np.diff(u)[jumps])) != 0
    return bool(np.sum(reversals & (np.diff(jumps) <= max(15 / grid.step_min, 1))) >= 3)


def delivery_record(
    config: Config,
    terms: TradingTerms,
    reference: Schedule,
    delivery: Schedule,
    objective: float,
    calls: Sequence[Call],
    bid: BidRecord | None,
) -> DeliveryRecord:
    """A call is paid on its own times, for what the schedule delivers of it."""
    grid, timed = terms.grid, as_stairs(calls)
    periods = grid.period_edges_min(config.bid.period_min if config.bid else BidRules().period_min).clip(
        0, grid.duration_min
    )
    edges = np.unique(np.concatenate([grid.edges_min, periods, timed.edges_min.clip(0, grid.duration_min)]))
    middles, hours = (edges[:-1] + edges[1:]) / 2, np.diff(edges) / 60
    moved_kw = Stairs(grid.edges_min, terms.sign * power_kw(terms, delivery.u - reference.u)).at(middles)
    asked = timed.at(middles)
    short_kw = np.where(asked > 0, np.maximum(asked - moved_kw, 0), 0)  # moving the wrong way adds to it
    short_kw[short_kw < 2 * POWER_TOLERANCE * terms.max_power_kw] = 0
    payment = float(np.maximum(asked - short_kw, 0) * hours @ Stairs(grid.edges_min, terms.payment).at(middles))
    short_kwh = np.bincount(np.searchsorted(periods, middles) - 1, short_kw * hours)
    shortfalls = [
        ShortfallRecord(start_min=float(periods[p]), end_min=float(periods[p + 1]), shortfall_kwh=float(short_kwh[p]))
        for p in np.flatnonzero(short_kwh)
    ]
    warnings = _placement_warnings(calls, grid)
    if shortfalls:
        warnings.append(f"The delivery is {text.figure(short_kwh.sum())} kWh short of the instructions.")
    return {
        **usage_record(terms, delivery, objective),
        "payment": payment,
        "profit": payment - (delivery.bill - reference.bill),
        "instructed_kwh": float(asked @ hours),
        "shortfall_kwh": float(short_kwh.sum()),
        "shortfalls": shortfalls,
        "measurements": [],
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


def beyond_the_bid(calls: Sequence[Call], grid: Grid, bid: BidRecord | None) -> list[str]:
    if bid is None:
        return []
    bid_kw = offered_kw(grid, bid)
    offered = [float(bid_kw[grid.touched(call.start_min, call.end_min)].min()) for call in calls]
    return [
        f"Instruction {number} ({call.power_kw:g} kW, {grid.span(call.start_min, call.end_min)}) goes beyond the bid, "
        f"which offers {text.offered(offer_kw)} kW for some or all of that time."
        for number, (call, offer_kw) in enumerate(zip(calls, offered, strict=True), 1)
        if call.power_kw > offer_kw + 1e-6
    ]


def bid_record(config: Config, bid: Bid) -> BidRecord:
    scale, blocks = price_unit(config.market.price_unit).scale, bid.blocks
    gap = 0.0 if bid.profit_bound is None else max(1 - bid.profit / max(bid.profit_bound, 1e-9), 0)
    return {
        "profit": float(bid.profit),
        "expected_profit": float(bid.profit),
        "call_by_min": 0.0 if blocks else None,
        "energy_kwh": float(sum(block.energy_kwh for block in blocks)),
        "payment": float(sum(block.payment for block in blocks)),
        "availability_payment": float(sum(block.availability_payment for block in blocks)),
        "extra_cost": float(bid.extra_cost),
        "gap": gap if bid.exact else None,
        "blocks": [
            BlockRecord(
                start_min=block.call.start_min,
                end_min=block.call.end_min,
                power_kw=block.call.power_kw,
                energy_kwh=block.energy_kwh,
                payment=block.payment,
                break_even_price=block.extra_cost / block.energy_kwh / scale,
            )
            for block in blocks
        ],
        "reason": bid.reason,
    }


def bid_warnings(config: Config, bid: Bid, gap: float | None) -> list[str]:
    grid, currency = config.horizon.grid, price_unit(config.market.price_unit).currency
    warnings = [
        f"The block of {grid.span(block.call.start_min, block.call.end_min)}, called alone, would lose "
        f"{text.money(block.extra_cost - block.payment, currency)}: the payment is below its break-even price."
        for block in bid.blocks
        if block.extra_cost - block.payment > 1e-4
    ]
    if gap is None:
        warnings.append(
            "The pool is too large to solve exactly, so the bid's times come from representative members, "
            "and it has no proven gap."
        )
    elif bid.profit_bound is not None:
        warnings.append(
            "The bid search stopped at its time limit. No bid earns over "
            f"{text.money(bid.profit_bound, currency)}, a proven gap of {gap:.1%}."
        )
    return warnings


def bid_table(grid: Grid, rules: BidRules, record: BidRecord) -> pd.DataFrame:
    rows = []
    for period in whole_periods(grid, rules):
        block: Any = next((b for b in record["blocks"] if b["start_min"] <= period.start_min < b["end_min"]), {})
        rows.append((period.start_min, period.end_min, block.get("power_kw", 0), block.get("break_even_price", np.nan)))
    return with_starts(
        pd.DataFrame(rows, columns=["start_min", "end_min", "power_kw", "break_even_price"], dtype=float), grid
    )


def offered_kw(grid: Grid, record: BidRecord | None) -> Array:
    return asked_kw(
        [Call(b["start_min"], b["end_min"], b["power_kw"]) for b in (record["blocks"] if record else [])], grid
    )
