"""The search for the most profitable offer."""

from dtu_pyomo.bidding import offer
from dtu_pyomo.bidding.offer import Offer
from dtu_pyomo.bidding.sizing import sized
from dtu_pyomo.bidding.worlds import worlds_of
from dtu_pyomo.config.schema import BidRules
from dtu_pyomo.problems.asset import Asset, Schedule


def best_offer(asset: Asset, reference: Schedule, rules: BidRules, *, prove: bool = True) -> Offer:
    worlds = worlds_of(asset, reference)
    found = offer.best_offer(worlds[-1].asset, reference, rules)
    if len(worlds) == 1 and asset.terms.notice_min is None:
        return found
    ceiling = offer.profit_ceiling(asset, reference, rules)
    return Offer(sized(asset, reference, rules, found.blocks), profit_bound=ceiling, proven=found.proven)
