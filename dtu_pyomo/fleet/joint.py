"""A pool's offer. A small pool is solved exactly; a large one takes its times from representative members."""

from dataclasses import replace

import numpy as np
from pyomo.core import Constraint, Objective, Var
from scipy.cluster.hierarchy import fcluster, linkage
from scipy.spatial.distance import cdist

from dtu_pyomo.bidding.offer import Offer, best_offer, legal_kw, pay_per_kw
from dtu_pyomo.config.schema import BidRules
from dtu_pyomo.core.arrays import Array
from dtu_pyomo.core.calls import Call, as_blocks
from dtu_pyomo.fleet.pool import Pool
from dtu_pyomo.problems.asset import Schedule
from dtu_pyomo.problems.data import ProblemData
from dtu_pyomo.solvers.components import PyomoBlock, PyomoModel

EXACT_MEMBERS = 20
REPRESENTATIVES = 12
_CLUSTERED = 2000


def joint_offer(pool: Pool, reference: Schedule, rules: BidRules, exact_members: int = EXACT_MEMBERS) -> Offer:
    if len(pool.buildings) <= exact_members:
        # Of the many ways to deliver it, the search's own is arbitrary, and would make the shares unfair.
        return replace(best_offer(pool, reference, rules), schedule=None)
    chosen, copies = _representatives(pool, reference)
    sample = Pool([pool.buildings[i] for i in chosen], copies, pool.terms)
    times = best_offer(sample, sample.pooled([reference.members[i] for i in chosen]), rules)
    return Offer(_sized(pool, reference.u, times.blocks, rules), exact=False)


def _representatives(pool: Pool, reference: Schedule) -> tuple[list[int], Array]:
    """The most typical member of each cluster, and how many of it make up the cluster's power."""
    features = np.array(
        [_features(data, member.u) for data, member in zip(pool.buildings, reference.members, strict=True)]
    )
    sampled = features[:: len(features) // _CLUSTERED + 1]  # clustering takes memory in the square of the count
    labels = fcluster(linkage(sampled, "ward"), REPRESENTATIVES, "maxclust")
    centres = np.array([sampled[labels == label].mean(axis=0) for label in np.unique(labels)])
    distances = cdist(features, centres)
    clusters = [np.flatnonzero(distances.argmin(axis=1) == c) for c in range(len(centres))]
    picks = [
        (int(group[distances[group, c].argmin()]), pool.shares[group].sum())
        for c, group in enumerate(clusters)
        if group.size
    ]
    return [i for i, _ in picks], np.array([share / pool.shares[i] for i, share in picks])


def _features(data: ProblemData, u: Array) -> list[float]:
    """When a member has room, how long its limits let it use that room, how fast it leaks, and what it pays."""
    hour = data.rates.after(60)
    fill_h = np.mean(data.band.max_c - data.band.min_c) / max(np.abs(hour.power[:, 0]).mean(), 1e-6)
    room = [part.mean() for part in np.array_split(data.terms.room(u), min(len(u), 6))]
    return [*room, 0.5 * np.log(fill_h), hour.state[0, 0].sum(), 0.5 * np.log(data.price_scale)]


def _sized(pool: Pool, reference: Array, blocks: list[Call], rules: BidRules) -> list[Call]:
    """With the times fixed, the best powers are a linear programme. A block that cannot be made legal goes."""
    terms = pool.terms
    steps = [terms.grid.steps_in(block.start_min, block.end_min) for block in blocks]

    def declare(problem: PyomoBlock, m: PyomoModel) -> None:
        problem.offer_kw = offer_kw = Var(range(len(blocks)), bounds=(max(rules.min_kw, rules.step_kw), None))
        problem.delivered = Constraint(
            [(b, k) for b, covered in enumerate(steps) for k in covered],
            rule=lambda _, b, k: terms.sign * terms.max_power_kw * (m.u[k] - float(reference[k])) >= offer_kw[b],
        )
        problem.objective = Objective(
            expr=m.bill - sum(pay_per_kw(terms, covered) * offer_kw[b] for b, covered in enumerate(steps))
        )

    if not blocks:
        return []
    schedule = None
    while schedule is None:
        loaded = pool.load("bid")
        problem = loaded.pose("bid", declare)
        if not loaded.solve():
            smallest = min(blocks, key=lambda block: block.power_kw * (block.end_min - block.start_min))
            return _sized(pool, reference, [block for block in blocks if block is not smallest], rules)
        schedule = pool.checked("bid", loaded, loaded.u)
    powers_kw = [legal_kw(variable.value, terms, rules) for variable in problem.offer_kw.values()]
    return as_blocks(block._replace(power_kw=kw) for block, kw in zip(blocks, powers_kw, strict=True))
