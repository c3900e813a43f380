"""A bid as the records of a plan."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from dtu_pyomo.bidding.bid import Bid
from dtu_pyomo.bidding.rules import whole_periods
from dtu_pyomo.config.schema import BidRules, Config
from dtu_pyomo.core.arrays import Array
from dtu_pyomo.core.calls import Call, asked_kw
from dtu_pyomo.core.grid import Grid
from dtu_pyomo.core.units import price_unit
from dtu_pyomo.report import text
from dtu_pyomo.report.records import BidRecord, BlockRecord
from dtu_pyomo.report.tables import with_starts
from dtu_pyomo.results.moves import baseline_warnings, moved_kwh

_LEAST_LOSS = 1e-4
"""In the major unit. Less is a solver's rounding."""
_SAME_KW = 1e-6


def bid_record(config: Config, bid: Bid) -> BidRecord:
    scale, calls = price_unit(config.market.price_unit).scale, [block.call for block in bid.blocks]
    gap = 1 - bid.expected_profit / bid.profit_bound if bid.profit_bound else 0.0
    on_baseline = bid.terms.baseline_kw is not None
    return {
        "profit": float(bid.profit),
        "expected_profit": float(bid.expected_profit),
        "call_by_min": bid.call_by_min,
        "energy_kwh": bid.energy_kwh,
        "moved_kwh": moved_kwh(bid.terms, bid.reference, bid.schedule, calls) if on_baseline else None,
        "payment": bid.payment,
        "availability_payment": bid.availability_payment,
        "extra_cost": float(bid.schedule.bill - bid.reference.bill),
        "stored_value": float(bid.schedule.stored_value - bid.reference.stored_value),
        "gap": float(gap),
        "gap_money": 0.0 if bid.profit_bound is None else float(bid.profit_bound - bid.expected_profit),
        "blocks": [
            BlockRecord(
                start_min=block.call.start_min,
                end_min=block.call.end_min,
                power_kw=block.call.power_kw,
                energy_kwh=block.call.energy_kwh,
                payment=block.payment,
                break_even_price=block.extra_cost / block.call.energy_kwh / scale,
            )
            for block in bid.blocks
        ],
        "reason": bid.reason,
    }


def bid_warnings(config: Config, bid: Bid) -> list[str]:
    grid, currency = config.horizon.grid, price_unit(config.market.price_unit).currency
    warnings = [
        f"The block of {grid.span(block.call.start_min, block.call.end_min)}, called alone, would lose "
        f"{text.money(block.extra_cost - block.payment, currency)}: the payment is below its break-even price."
        for block in bid.blocks
        if block.extra_cost - block.payment > _LEAST_LOSS
    ]
    calls = [block.call for block in bid.blocks]
    warnings += baseline_warnings("bid", bid.terms, bid.reference, calls, bid.terms.payment + bid.terms.availability)
    if config.bid and config.bid.time_limit_s and bid.profit_bound is not None and not bid.search_finished:
        warnings.append(
            "The bid search stopped at its time limit. No bid earns over "
            f"{text.money(bid.profit_bound, currency)}; raise bid.time_limit_s to search on."
        )
    return warnings


def bid_table(grid: Grid, rules: BidRules, record: BidRecord) -> pd.DataFrame:
    periods = whole_periods(grid, rules)
    table = pd.DataFrame([period[:2] for period in periods], columns=["start_min", "end_min"], dtype=float)
    table = table.assign(power_kw=0.0, break_even_price=np.nan)
    for block in record["blocks"]:
        inside = table.start_min.between(block["start_min"], block["end_min"], inclusive="left")
        table.loc[inside, ["power_kw", "break_even_price"]] = block["power_kw"], block["break_even_price"]
    return with_starts(table, grid)


def offered_blocks(record: BidRecord | None) -> list[Call]:
    blocks = record["blocks"] if record else []
    return [Call(block["start_min"], block["end_min"], block["power_kw"]) for block in blocks]


def offered_kw(grid: Grid, record: BidRecord) -> Array:
    return asked_kw(offered_blocks(record), grid)


def beyond_the_bid(calls: Sequence[Call], grid: Grid, bid: BidRecord | None) -> list[str]:
    if bid is None:
        return []
    bid_kw = offered_kw(grid, bid)
    least_kw = [float(bid_kw[grid.touched(call.start_min, call.end_min)].min()) for call in calls]
    return [
        f"Instruction {number} ({call.power_kw:g} kW, {grid.span(call.start_min, call.end_min)}) goes beyond the bid, "
        f"which offers {text.offered(offer_kw)} kW for some or all of that time."
        for number, (call, offer_kw) in enumerate(zip(calls, least_kw, strict=True), 1)
        if call.power_kw > offer_kw + _SAME_KW
    ]
