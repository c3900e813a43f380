"""What an offer is worth, whole and block by block, and by when it must be called."""

from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass, replace

from dtu_pyomo.bidding.cases import confidence_in
from dtu_pyomo.bidding.firm import firm_offer
from dtu_pyomo.bidding.offer import Offer
from dtu_pyomo.bidding.rules import least_kw, legal_kw, offerable_kw, whole_periods
from dtu_pyomo.bidding.search import best_offer
from dtu_pyomo.bidding.trials import Deliveries, Trials
from dtu_pyomo.config.schema import BidRules
from dtu_pyomo.core.calls import Call
from dtu_pyomo.core.errors import InfeasibleError, SolverError
from dtu_pyomo.plant.schedule import Schedule
from dtu_pyomo.plant.terms import TradingTerms
from dtu_pyomo.problems.asset import Asset, BuildingAsset
from dtu_pyomo.problems.notice import solve_called

_ROUNDING = 2e-4
"""The share of the money in play by which a profit may pass its bound: solvers' tolerances, and a mesh's."""


@dataclass(frozen=True)
class Block:
    call: Call
    payment: float
    availability_payment: float
    extra_cost: float
    """The change in the net cost if this block alone is called."""


@dataclass(frozen=True)
class Bid:
    """An offer that has been checked and priced: all that a plan says of it."""

    terms: TradingTerms
    reference: Schedule
    blocks: list[Block]
    schedule: Schedule
    """If all of it is called."""
    profit_bound: float | None
    """On the expected profit, where the search did not prove its answer."""
    search_finished: bool
    call_by_min: float | None = None
    reason: str | None = None
    """Why there is no bid."""

    @property
    def energy_kwh(self) -> float:
        return float(sum(block.call.energy_kwh for block in self.blocks))

    @property
    def payment(self) -> float:
        return float(sum(block.payment for block in self.blocks))

    @property
    def availability_payment(self) -> float:
        return float(sum(block.availability_payment for block in self.blocks))

    @property
    def extra_cost(self) -> float:
        return self.schedule.net_cost - self.reference.net_cost

    @property
    def profit(self) -> float:
        return self.availability_payment + self.payment - self.extra_cost

    @property
    def expected_profit(self) -> float:
        return self.availability_payment + self.terms.call_probability * (self.payment - self.extra_cost)


def best_bid(asset: BuildingAsset, reference: Schedule, *, brief: bool = False) -> Bid | None:
    """None without rules, or for a building that is not linear."""
    rules = asset.plant.config.bid
    if rules is None or not asset.plant.is_linear:
        return None
    offer = firm_offer(
        asset, reference, rules, lambda asset, rules: best_offer(asset, reference, rules, prove=not brief)
    )
    return appraise(asset, reference, offer, rules, brief=brief)


def appraise(asset: Asset, reference: Schedule, offer: Offer, rules: BidRules, *, brief: bool = False) -> Bid:
    """`brief` leaves out the solves that only inform a reader: each block's own cost, and the latest call."""
    terms, calls = asset.terms, offer.blocks
    bid = Bid(
        terms,
        reference,
        [],
        reference,
        None if offer.proven and not offer.revalued else offer.profit_bound,
        offer.proven,
    )
    if not calls:
        return replace(bid, reason=_why_no_bid(asset, reference, bid.profit_bound, rules))
    confirmed = offer.schedule if brief and offer.schedule else _confirmed(asset, reference, calls)
    schedule = offer.schedule or confirmed
    trials = offer.trials or Deliveries(asset, reference)
    costed = trials if asset.is_convex else Deliveries(asset, reference)
    if brief or len(calls) == 1:
        energy_kwh = sum(call.energy_kwh for call in calls)
        costs = [(schedule.net_cost - reference.net_cost) * call.energy_kwh / energy_kwh for call in calls]
    else:
        costs = [costed.least_cost([call]) - reference.net_cost for call in calls]
    bid = replace(bid, blocks=[_block(terms, *pair) for pair in zip(calls, costs, strict=True)], schedule=schedule)
    _check_bound(bid, offer.profit_bound)
    if bid.expected_profit <= 0:
        return appraise(asset, reference, replace(offer, blocks=[]), rules)
    latest = terms.called_step(calls) if brief else _latest_step(terms, trials, calls)
    bound = None if bid.profit_bound is None else max(bid.profit_bound, bid.expected_profit)
    return replace(bid, call_by_min=float(terms.grid.edges_min[latest]), profit_bound=bound)


def _confirmed(asset: Asset, reference: Schedule, calls: Sequence[Call]) -> Schedule:
    try:
        return solve_called(asset, reference, calls)
    except InfeasibleError as error:
        if "delivery" not in asset.customise:
            raise SolverError(f"The bid failed its check by Problem 3, so it is withheld. {error}") from error
        raise InfeasibleError(
            'The bid cannot be delivered under your "delivery" constraints; add them to "bid" too.'
        ) from error


def _check_bound(bid: Bid, profit_bound: float | None) -> None:
    in_play = (
        abs(bid.payment) + abs(bid.availability_payment) + abs(bid.reference.net_cost) + abs(bid.schedule.net_cost)
    )
    if profit_bound is not None and bid.expected_profit > profit_bound + _ROUNDING * in_play:
        raise SolverError(
            f"The bid is expected to earn {bid.expected_profit:.6g}, which is over its proven bound of "
            f"{profit_bound:.6g}, so one of them is wrong and it is withheld; please report this."
        )


def _block(terms: TradingTerms, call: Call, extra_cost: float) -> Block:
    steps = terms.grid.touched(call.start_min, call.end_min)
    payment, availability = (float(pay[steps].mean()) * call.energy_kwh for pay in (terms.payment, terms.availability))
    return Block(call, payment, availability, extra_cost)


def _latest_step(terms: TradingTerms, trials: Trials, calls: Sequence[Call]) -> int:
    """A later call leaves less choice, so bisection finds the last one that holds."""
    promised = terms.called_step(calls)
    later = range(promised + 1, terms.step_after(calls[0].start_min) + 1)
    return promised + bisect_left(later, True, key=lambda step: not trials.holds(calls, step))


def _why_no_bid(asset: Asset, reference: Schedule, profit_bound: float | None, rules: BidRules) -> str:
    terms, length = asset.terms, rules.shortest_periods
    room = offerable_kw(terms, reference.u)
    rooms_kw = [room[period.steps].min() for period in whole_periods(terms.grid, rules) if period.open]
    if len(rooms_kw) < length:
        return (
            f"no block of {length * rules.period_min:g} minutes, in whole market periods, "
            "fits in the horizon and window"
        )
    most_kw = max(min(rooms_kw[p : p + length]) for p in range(len(rooms_kw) - length + 1))
    origin = "reference" if terms.baseline_kw is None else "baseline"
    if most_kw <= 0:
        return f"the {origin} leaves no room to turn {'up' if terms.sign > 0 else 'down'} for a whole block"
    if not legal_kw(most_kw, terms, rules):
        return (
            f"the plant can move at most {most_kw:.1f} kW from its {origin} for a whole block, and the least that may "
            f"be offered is {least_kw(rules):g} kW"
        )
    if profit_bound is not None:
        return "the search found none that pays, but did not prove that there is none"
    limits = ["the rules"]
    if terms.notice_min is not None:
        limits.append("the notice")
    if confidence_in(asset):
        limits.append("the margins")
    earns = "earns" if terms.call_probability == 1 else "is expected to earn"
    return (
        f"no block that {', '.join(limits)} and the temperature limits allow {earns} more than it adds to the "
        "electricity bill"
    )
