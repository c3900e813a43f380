"""The search for the most profitable offer. It stops by counted work, so the same input gives the same bid.

A local search finds good times, and a search of all times then tries to prove them. That soon succeeds where
blocks are few. Where it does not, a convex hull bounds the profit, and the integer programme may take over.
"""

import math
import time
from collections.abc import Sequence
from dataclasses import replace

from dtu_pyomo.bidding.cases import cases_of
from dtu_pyomo.bidding.integer import Effort, propose, relaxed_most
from dtu_pyomo.bidding.offer import Offer, profit_upper_bound
from dtu_pyomo.bidding.times.choices import Choices
from dtu_pyomo.bidding.times.feasibility_cuts import FeasibilityCuts
from dtu_pyomo.bidding.times.hull import BidHull, is_small
from dtu_pyomo.bidding.times.local import Spent, improve, learn_limits, start_afresh, try_all
from dtu_pyomo.bidding.times.pricing import Pricer
from dtu_pyomo.bidding.times.proof import proven_most
from dtu_pyomo.bidding.times.subproblem import CaseProgramme
from dtu_pyomo.config.schema import BidRules
from dtu_pyomo.core.calls import Call
from dtu_pyomo.core.errors import SolverError
from dtu_pyomo.plant.schedule import Schedule
from dtu_pyomo.problems.asset import Asset

_LOCAL_WORK, _PROOF_WORK, _GLANCE_WORK = 1.2e6, 2e6, 0.2e6
"""For each stage, building and day. A million takes about a second."""
_DAY_PERIODS, _MOST_DAYS = 48, 10
_SHORT_PERIODS, _FEW_BLOCKS = 18, 4
"""Up to this many periods, the integer programme soon proves its answer. Past this many blocks, it finds better."""
_CLOSE_GAP = 0.005
"""Within this of its bound, a bid of many blocks is not worth the integer programme's time."""
_LISTED_PERIODS = 200
"""Past this many, a table of all blocks under all cuts is too large."""
_SHORT_EFFORT, _LONG_EFFORT = Effort(nodes=20_000, rounds=6), Effort(nodes=50, rounds=1)
_CUSTOM_ROUNDS = 200
"""Of new cuts, in a bid with a user's constraints."""
_REFINEMENTS = range(1, 5)
"""Of the moments inside a step at which the limits are watched. The first nearly always passes the replay."""


def best_offer(
    asset: Asset, reference: Schedule, rules: BidRules, *, prove: bool = True, near: Sequence[Sequence[Call]] = ()
) -> Offer:
    """Without `prove`, little work goes into a bound. With `near`, only times near those bids' are tried."""
    deadline = time.monotonic() + rules.time_limit_s if rules.time_limit_s and prove else math.inf
    for refinements in _REFINEMENTS:
        choices = Choices(asset.terms, reference.u, rules)
        if not choices.most.any():
            return Offer([], proven=True)
        cases = [CaseProgramme(case, refinements) for case in cases_of(asset, reference)]
        feasibility_cuts = FeasibilityCuts(choices, cases[0], cases[-1])
        search = _BidSearch(asset, reference, Pricer(choices, cases[0], feasibility_cuts), deadline)
        if near:
            search.polish(near)
        else:
            search.run(prove=prove)
        if "bid" in asset.customise:
            return search.customised()
        best = search.pricer.best
        blocks = choices.calls(best.times, best.powers)
        schedule = asset.replayed(feasibility_cuts.cheapest(blocks)) if blocks else reference
        if schedule and not asset.is_convex:  # the search saw only the bill's envelope, so Problem 3 values the bid
            return Offer(blocks, None, search.most, proven=search.proven, trials=feasibility_cuts, revalued=True)
        if schedule:
            return Offer(blocks, schedule, search.most, proven=search.proven, trials=feasibility_cuts)
    raise SolverError("The bid's schedule still leaves the limits on replay; try shorter steps.")


class _BidSearch:
    """The search's stages. `most` is the best upper bound on the expected profit that they have found."""

    def __init__(self, asset: Asset, reference: Schedule, pricer: Pricer, deadline: float) -> None:
        self.asset, self.reference, self.pricer, self.deadline = asset, reference, pricer, deadline
        self.most = profit_upper_bound(asset, reference, pricer.choices.rules)
        self._solved_whole = False
        self._is_short = pricer.choices.count <= _SHORT_PERIODS

    @property
    def proven(self) -> bool:
        return self._solved_whole or self.most <= self.pricer.to_beat

    def polish(self, bids: Sequence[Sequence[Call]]) -> None:
        spent = self._allowance(_LOCAL_WORK)
        try_all(self.pricer, map(self.pricer.choices.times, bids), spent)
        improve(self.pricer, spent, only_nudge=True)

    def run(self, *, prove: bool) -> None:
        pricer, many_blocks = self.pricer, self.pricer.choices.most_blocks > _FEW_BLOCKS
        learn_limits(pricer, self._allowance(_LOCAL_WORK))
        hull = self._among_many() if many_blocks else self._among_few()
        if not self.proven and prove:
            # With many blocks the integer programme is the quicker proof, unless it has cuts still to learn.
            worth_it = not many_blocks or (self._is_short and bool(pricer.feasibility_cuts.found))
            if worth_it and self.deadline < math.inf:
                halfway = (time.monotonic() + self.deadline) / 2
                self._list(lambda: time.monotonic() > halfway)
            else:
                self._list(self._allowance(_PROOF_WORK if worth_it else _GLANCE_WORK))
        if self.proven or "bid" in self.asset.customise:
            return
        if prove and not hull:
            self._take(relaxed_most(self.asset, self.reference, pricer))
        may_find_better = many_blocks and pricer.to_beat < (1 - _CLOSE_GAP) * self.most
        if self.deadline < math.inf or (prove and self._is_short) or (may_find_better and (prove or not hull)):
            self._branch()

    def customised(self) -> Offer:
        """Only the integer programme knows a user's constraints, so the bid is its own."""
        pricer, choices = self.pricer, self.pricer.choices
        for _ in range(_CUSTOM_ROUNDS):
            found = propose(self.asset, self.reference, pricer, self._effort().nodes, self.deadline)
            if found is None:
                break
            if not pricer.feasibility_cuts.broken_by(found.times, found.powers):
                blocks, most = choices.calls(found.times, found.powers), min(found.most, self.most)
                offer = Offer(blocks, found.schedule, most, proven=found.proven, trials=pricer.feasibility_cuts)
                return replace(offer, revalued=not self.asset.is_convex)
        return Offer([], profit_bound=self.most)

    def _among_few(self) -> BidHull | None:
        improve(self.pricer, self._allowance(_LOCAL_WORK))
        self._list(self._allowance(_GLANCE_WORK))
        hull = None if self.proven else self._hull()
        if hull and not self.proven:
            start_afresh(self.pricer, hull.selections(self.pricer.choices.most_blocks), self._allowance(_LOCAL_WORK))
        return hull

    def _among_many(self) -> BidHull | None:
        hull = self._hull()
        start_afresh(self.pricer, [hull.rounded(_LOCAL_WORK)] if hull else [], self._allowance(_LOCAL_WORK))
        return hull

    def _list(self, spent: Spent) -> None:
        if self.pricer.choices.count <= _LISTED_PERIODS:
            self._take(proven_most(self.pricer, spent))

    def _branch(self) -> None:
        """The integer programme knows only the cuts found so far, so each answer is priced, and may add to them."""
        pricer, effort, rounds = self.pricer, self._effort(), 0
        while not self.proven and rounds < effort.rounds and time.monotonic() < self.deadline:
            known, rounds = len(pricer.feasibility_cuts.found), rounds + 1
            found = propose(self.asset, self.reference, pricer, effort.nodes, self.deadline)
            if found is None:
                return
            holds = not pricer.feasibility_cuts.broken_by(found.times, found.powers)
            if found.times:
                pricer.price(found.times)
            improve(pricer, self._allowance(_GLANCE_WORK), only_nudge=True)
            self._take(found.most)
            self._solved_whole = found.proven and holds and pricer.unsettled <= pricer.to_beat
            if len(pricer.feasibility_cuts.found) == known:
                return

    def _hull(self) -> BidHull | None:
        """With its bound taken in. None where it would take too long."""
        if not is_small(self.asset, self.pricer.choices) or time.monotonic() > self.deadline:
            return None
        hull = BidHull(self.asset, self.reference, self.pricer.choices, self.pricer.feasibility_cuts.found)
        self._take(hull.most)
        return hull

    def _effort(self) -> Effort:
        if self.deadline < math.inf:
            return Effort(nodes=None, rounds=math.inf)
        return _SHORT_EFFORT if self._is_short else _LONG_EFFORT

    def _take(self, most: float) -> None:
        self.most = min(self.most, most)

    def _allowance(self, work: float) -> Spent:
        days = min(max(self.pricer.choices.count / _DAY_PERIODS, 1), _MOST_DAYS)
        until = self.pricer.work + work * days * len(self.asset.plants)
        return lambda: self.pricer.work > until or time.monotonic() > self.deadline
