"""Offers that keep a margin in power: the search finds what to aim at, and a firm part of that is offered."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

from dtu_pyomo.bidding.cases import Case
from dtu_pyomo.bidding.offer import Offer, profit_upper_bound
from dtu_pyomo.bidding.rules import legal_kw, offerable_kw, pay_per_kw, whole_periods
from dtu_pyomo.bidding.times.choices import Choices
from dtu_pyomo.bidding.times.feasibility_cuts import FeasibilityCuts
from dtu_pyomo.bidding.times.subproblem import CaseProgramme
from dtu_pyomo.bidding.trials import Trials
from dtu_pyomo.config.schema import BidRules
from dtu_pyomo.core.calls import Call
from dtu_pyomo.plant.schedule import Schedule
from dtu_pyomo.problems.asset import Asset


def firm_offer(asset: Asset, reference: Schedule, rules: BidRules, search: Callable[[Asset, BidRules], Offer]) -> Offer:
    """`search` finds the best offer of an asset that has no such margin."""
    terms, margin = asset.terms, asset.terms.margin
    if margin is None:
        return search(asset, rules)
    if margin.saturates:
        return _Saturated(asset, reference, rules).offer()
    share = margin.firm_share
    aims = search(
        asset.on_terms(margin.terms_of_aims(terms, reference.u)),
        rules.model_copy(update={"min_kw": rules.min_kw / share, "step_kw": rules.step_kw / share}),
    )
    blocks = [block._replace(power_kw=legal_kw(share * block.power_kw, terms, rules)) for block in aims.blocks]
    trials = aims.trials and _AimedTrials(aims.trials, partial(_scaled, 1 / share))
    return replace(aims, blocks=[block for block in blocks if block.power_kw], trials=trials)


def _scaled(factor: float, blocks: Sequence[Call]) -> list[Call]:
    return [block._replace(power_kw=factor * block.power_kw) for block in blocks]


@dataclass(frozen=True)
class _AimedTrials:
    """Trials of what the plant would aim at, for blocks as they are offered."""

    trials: Trials
    aimed: Callable[[Sequence[Call]], list[Call]]

    def least_cost(self, blocks: Sequence[Call]) -> float:
        return self.trials.least_cost(self.aimed(blocks))

    def holds(self, blocks: Sequence[Call], step: int) -> bool:
        return self.trials.holds(self.aimed(blocks), step)


class _Saturated:
    """The offer of an on/off plant. One switch would lose a period, so a block is of all the power that it can move."""

    def __init__(self, asset: Asset, reference: Schedule, rules: BidRules) -> None:
        self.asset, self.reference, self.rules, self.terms = asset, reference, rules, asset.terms
        assert self.terms.margin is not None
        self.offerable_kw = offerable_kw(self.terms, reference.u)
        case = CaseProgramme(Case(asset, reference), refinements=1)
        self.trials = _AimedTrials(
            FeasibilityCuts(Choices(self.terms, reference.u, rules), case, case),
            partial(self.terms.margin.aimed, self.terms, self.terms.origin(reference.u)),
        )

    def offer(self) -> Offer:
        """Every block is tried. The best are then taken in turn, while they hold together and add to the profit."""
        chosen: list[Call] = []
        best = 0.0
        for block in sorted(self._blocks(), key=lambda block: -self._expected_profit([block])):
            if self.rules.max_blocks and len(chosen) == self.rules.max_blocks:
                break
            together = sorted([*chosen, block])
            is_apart = all(block.end_min < other.start_min or other.end_min < block.start_min for other in chosen)
            if is_apart and self._holds(together) and (profit := self._expected_profit(together)) > best:
                chosen, best = together, profit
        proven = (self.rules.max_blocks == 1 or not chosen) and self.asset.is_convex
        bound = None if proven else profit_upper_bound(self.asset, self.reference, self.rules)
        return Offer(chosen, profit_bound=bound, proven=proven, trials=self.trials)

    def _blocks(self) -> Iterator[Call]:
        periods = [period for period in whole_periods(self.terms.grid, self.rules) if period.open]
        for i, first in enumerate(periods):
            for last in periods[i + self.rules.shortest_periods - 1 :]:
                least_kw = float(self.offerable_kw[first.steps.start : last.steps.stop].min())
                power_kw = legal_kw(least_kw, self.terms, self.rules)
                block = Call(first.start_min, last.end_min, power_kw)
                if not power_kw or not self._holds([block]):
                    break
                yield block

    def _holds(self, blocks: Sequence[Call]) -> bool:
        """Whichever of them is called first."""
        return all(self.trials.holds(blocks[i:], self.terms.called_step(blocks[i:])) for i in range(len(blocks)))

    def _expected_profit(self, blocks: Sequence[Call]) -> float:
        terms = self.terms
        pay = sum(pay_per_kw(terms, terms.grid.steps_in(start, end)) * power_kw for start, end, power_kw in blocks)
        return pay - terms.call_probability * (self.trials.least_cost(blocks) - self.reference.net_cost)
