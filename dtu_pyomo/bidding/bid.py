"""What an offer is worth, whole and block by block."""

from dataclasses import dataclass

from dtu_pyomo.bidding.offer import Offer, legal_kw, room_kw, whole_periods
from dtu_pyomo.config.schema import BidRules
from dtu_pyomo.core.arrays import Array
from dtu_pyomo.core.calls import Call
from dtu_pyomo.core.errors import InfeasibleError, SolverError
from dtu_pyomo.problems.asset import Asset, Schedule
from dtu_pyomo.problems.solving import solve_delivery
from dtu_pyomo.problems.terms import TradingTerms


@dataclass(frozen=True)
class Block:
    call: Call
    energy_kwh: float
    payment: float
    availability_payment: float
    extra_cost: float
    """The change in the bill if this block alone is called."""


@dataclass(frozen=True)
class Bid:
    blocks: list[Block]
    schedule: Schedule
    extra_cost: float
    profit_bound: float | None
    exact: bool
    reason: str | None = None
    """Why there is no bid."""

    @property
    def profit(self) -> float:
        return sum(block.payment + block.availability_payment for block in self.blocks) - self.extra_cost


def appraise(asset: Asset, reference: Schedule, offer: Offer, rules: BidRules) -> Bid:
    if not offer.blocks:
        return Bid(
            [], reference, 0, offer.profit_bound, offer.exact, _why_no_bid(asset.terms, reference.u, offer, rules)
        )
    try:
        confirmed = solve_delivery(asset, reference.u, offer.blocks)
    except InfeasibleError as error:
        if "delivery" not in asset.customise:
            raise SolverError(f"The bid failed its check by Problem 3, so it is withheld. {error}") from error
        raise InfeasibleError(
            'The bid cannot be delivered under your "delivery" constraints; add them to "bid" too.'
        ) from error
    schedule = offer.schedule or confirmed
    alone = (
        [schedule]
        if len(offer.blocks) == 1
        else (solve_delivery(asset, reference.u, [call], bill_only=True) for call in offer.blocks)
    )
    blocks = [
        _block(asset.terms, call, called.bill - reference.bill)
        for call, called in zip(offer.blocks, alone, strict=True)
    ]
    bid = Bid(blocks, schedule, schedule.bill - reference.bill, offer.profit_bound, offer.exact)
    return (
        bid if bid.profit > 0 else appraise(asset, reference, Offer([], None, offer.profit_bound, offer.exact), rules)
    )


def _block(terms: TradingTerms, call: Call, extra_cost: float) -> Block:
    steps = terms.grid.touched(call.start_min, call.end_min)
    energy_kwh = call.power_kw * (call.end_min - call.start_min) / 60
    payment, availability = (float(price[steps].mean()) * energy_kwh for price in (terms.payment, terms.availability))
    return Block(call, energy_kwh, payment, availability, extra_cost)


def _why_no_bid(terms: TradingTerms, reference: Array, offer: Offer, rules: BidRules) -> str:
    if offer.profit_bound is not None:
        return "none that pays was found in the time allowed; raise bid.time_limit_s"
    room = room_kw(terms, reference)
    rooms_kw = [room[period.steps].min() for period in whole_periods(terms.grid, rules) if period.open]
    length = rules.shortest_periods
    if len(rooms_kw) < length:
        return (
            f"no block of {length * rules.period_min:g} minutes, in whole market periods, "
            "fits in the horizon and window"
        )
    most_kw = max(min(rooms_kw[p : p + length]) for p in range(len(rooms_kw) - length + 1))
    if most_kw <= 0:
        return f"the reference leaves no room to turn {'up' if terms.sign > 0 else 'down'} for a whole block"
    if not legal_kw(most_kw, terms, rules):
        return (
            f"the plant can move at most {most_kw:.1f} kW from its reference for a whole block, and the least that may "
            f"be offered is {max(rules.min_kw, rules.step_kw):g} kW"
        )
    return "no block that the rules and the temperature limits allow earns more than it adds to the electricity bill"
