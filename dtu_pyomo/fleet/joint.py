"""A pool's bid. A small pool is searched as a building is; a larger one takes its first times from a sample."""

from dataclasses import replace

from dtu_pyomo.bidding.bid import Bid, appraise
from dtu_pyomo.bidding.firm import firm_offer
from dtu_pyomo.bidding.offer import Offer, declare, profit_upper_bound
from dtu_pyomo.bidding.rules import least_kw
from dtu_pyomo.bidding.search import best_offer
from dtu_pyomo.bidding.sizing import sized
from dtu_pyomo.config.schema import BidRules
from dtu_pyomo.core.calls import Call
from dtu_pyomo.fleet.pool import Pool
from dtu_pyomo.fleet.sampling import Sampler
from dtu_pyomo.fleet.sharing import shared_with_margins
from dtu_pyomo.fleet.split.trials import SplitTrials
from dtu_pyomo.plant.schedule import Schedule
from dtu_pyomo.problems.asset import Asset
from dtu_pyomo.solvers.programme import RELATIVE_GAP

EXACT_MEMBERS = 20
"""Up to this many, the search works as hard for a proof as on one building."""
MOST_UNSAMPLED = 40
FIRST_SAMPLE, SECOND_SAMPLE = 8, 32

_FIRST_SAMPLES_ERROR = 0.15
"""The share by which it may be wrong about a block's power."""
_MINIMUMS_TRIED = (0.97, 1, 1.03, 1.1)
"""Multiples of the least legal power. The second sample may be a little weaker than its pool, or stronger."""


def joint_bid(pool: Pool, reference: Schedule, rules: BidRules, *, brief: bool = False) -> Bid:
    """`brief` leaves out the proof, and what only informs a reader."""
    offer = firm_offer(pool, reference, rules, lambda pool, rules: _offer_of(pool, reference, rules, brief))
    if brief:
        return appraise(pool, reference, _as_run(offer, pool, reference), rules, brief=True)
    # Of the many ways to deliver it, the search's own is arbitrary, and would make the shares unfair.
    return appraise(pool, reference, _as_run(replace(offer, schedule=None), pool, reference), rules)


def _offer_of(pool: Asset, reference: Schedule, rules: BidRules, brief: bool) -> Offer:
    assert isinstance(pool, Pool)
    count = len(pool.plants)
    if pool.is_split:
        offer = Offer(_sized_from_samples(pool, reference, rules), trials=SplitTrials(pool, reference))
    elif count <= EXACT_MEMBERS or rules.time_limit_s:
        offer = best_offer(pool, reference, rules, prove=not brief)
    elif count <= MOST_UNSAMPLED:
        offer = best_offer(pool, reference, rules, prove=False)
    else:
        offer = _searched(pool, reference, rules, Sampler(pool, reference))
    return offer if brief or count <= EXACT_MEMBERS or offer.proven else _bounded(offer, pool, reference, rules)


def _as_run(offer: Offer, pool: Pool, reference: Schedule) -> Offer:
    """With margins, a call is not shared in the cheapest way, as the search took it to be. So it is valued again."""
    shared = shared_with_margins(pool, reference, offer.blocks) if offer.blocks else None
    return replace(offer, schedule=shared.delivery, revalued=True) if shared else offer


def _searched(pool: Pool, reference: Schedule, rules: BidRules, sampler: Sampler) -> Offer:
    """Near the first sample's times; or among all, where that cannot tell what is legal or whether any pays."""
    looser = _with_minimum(rules, 1 - _FIRST_SAMPLES_ERROR)
    first = best_offer(*sampler.sample(FIRST_SAMPLE), looser, prove=False).blocks
    if first and all(block.power_kw >= (1 + _FIRST_SAMPLES_ERROR) * least_kw(rules) for block in first):
        offer = best_offer(pool, reference, rules, prove=False, near=[first])
        if offer.blocks:
            return offer
    return best_offer(pool, reference, rules, prove=False)


def _sized_from_samples(pool: Pool, reference: Schedule, rules: BidRules) -> list[Call]:
    """The first times that are legal on the pool itself; failing that, the most that is left of any."""
    sampler = Sampler(pool, reference)
    sample = sampler.sample(SECOND_SAMPLE)
    found: dict[tuple[tuple[float, float], ...], list[Call]] = {}
    for multiple in _MINIMUMS_TRIED:
        blocks = _searched(*sample, _with_minimum(rules, multiple), sampler).blocks
        times = tuple((block.start_min, block.end_min) for block in blocks)
        if times not in found:
            found[times] = sized(pool, reference, rules, blocks)
        if _minutes(found[times]) == _minutes(blocks):
            break
    return max(found.values(), key=lambda blocks: sum(block.energy_kwh for block in blocks))


def _minutes(blocks: list[Call]) -> int:
    return round(sum(block.end_min - block.start_min for block in blocks))


def _with_minimum(rules: BidRules, multiple: float) -> BidRules:
    """For a sample, whose powers need not be whole."""
    return rules.model_copy(update={"min_kw": multiple * least_kw(rules), "step_kw": 0.0})


def _bounded(offer: Offer, pool: Pool, reference: Schedule, rules: BidRules) -> Offer:
    """By prices. Notice and margins only take bids away, so the bound holds without them."""
    terms = pool.terms
    least_cost = pool.bound(declare, terms, reference.u, rules)
    bound = min(terms.call_probability * reference.net_cost - least_cost, profit_upper_bound(pool, reference, rules))
    if offer.profit_bound is not None:
        bound = min(bound, offer.profit_bound)
    rounding = RELATIVE_GAP * abs(reference.net_cost)
    return replace(offer, profit_bound=bound, proven=not offer.blocks and bound <= rounding)
