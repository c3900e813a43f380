"""A pool's bid. A small pool is searched as a building is; a large one takes its first times from a sample."""

from dataclasses import replace

from dtu_pyomo.bidding.bid import Bid, appraise
from dtu_pyomo.bidding.offer import Offer, declare, profit_ceiling
from dtu_pyomo.bidding.search import best_offer
from dtu_pyomo.bidding.sizing import sized
from dtu_pyomo.config.schema import BidRules
from dtu_pyomo.fleet.pool import Pool
from dtu_pyomo.fleet.sampling import Sampler
from dtu_pyomo.fleet.split.solver import SplitSolver
from dtu_pyomo.fleet.split.trials import SplitTrials
from dtu_pyomo.problems.asset import Schedule

EXACT_MEMBERS = 20
REPRESENTATIVES = 12


def joint_bid(pool: Pool, reference: Schedule, rules: BidRules, *, brief: bool = False) -> Bid:
    """`brief` leaves out the proof, and what only informs a reader."""
    if len(pool.buildings) <= EXACT_MEMBERS:
        offer = best_offer(pool, reference, rules, prove=not brief)
    else:
        times = best_offer(*Sampler(pool, reference).sample(REPRESENTATIVES), rules, prove=False)
        blocks, trials = (
            sized(pool, reference, rules, times.blocks),
            SplitTrials(pool, reference) if pool.is_split else None,
        )
        offer = Offer(blocks, profit_bound=_bound(pool, reference, rules), trials=trials)
    # Of the many ways to deliver it, the search's own is arbitrary, and would make the shares unfair.
    return appraise(pool, reference, offer if brief else replace(offer, schedule=None), rules, brief=brief)


def _bound(pool: Pool, reference: Schedule, rules: BidRules) -> float:
    """On the expected profit. Notice and margins only take bids away, so it leaves them out."""
    loaded = pool.load("bid")
    loaded.pose("bid", declare, pool.terms, reference.u, rules)
    ceiling = profit_ceiling(pool, reference, rules)
    if not isinstance(loaded.solver, SplitSolver):
        return ceiling
    return min(pool.terms.call_probability * reference.bill - loaded.solver.bound(), ceiling)
