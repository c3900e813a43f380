"""A linear programme on a large pool, split by member (Dantzig and Wolfe, 1960).

In each round the members answer a few prices, on the workers. The best mixture of their answers so far is a
schedule that they can keep, and its duals suggest the next prices. Every price also proves a bound, and the rounds
end when the two meet.
"""

from typing import NamedTuple

import numpy as np

from dtu_pyomo.core.arrays import Array
from dtu_pyomo.fleet.aggregate import Aggregate
from dtu_pyomo.fleet.split.master import Answer, MasterProblem
from dtu_pyomo.fleet.split.mixtures import Mixtures
from dtu_pyomo.fleet.split.pricing import PriceTakers, StrandedError
from dtu_pyomo.solvers.components import PyomoModel
from dtu_pyomo.solvers.highs import Highs
from dtu_pyomo.solvers.matrices import Structure
from dtu_pyomo.solvers.outcome import Outcome
from dtu_pyomo.solvers.programme import Solution

RELATIVE_GAP = 1e-3
"""Of what is at stake: a bid's profit, a delivery's extra cost, or a shortfall."""
MOST_ROUNDS = 40

_NEGLIGIBLE = 1e-7
_TOWARDS_DUALS = np.array([0.01, 0.04, 0.15, 0.5])
"""The duals swing widely, so prices are tried a short way towards them from the best so far (Wentges, 1997)."""
_ABOUT_A_GUESS = np.array([1.1, 1, 0.9, 0])
"""Multiples of a guess's price on power. The last gives the cheapest schedule."""


class _Proof(NamedTuple):
    bound: float
    price: Array


class SplitSolver:
    """A `Solver` for a pool's model. What it learns of the members serves every later problem on that model.

    `order` has like members next to each other. `sample` has the equations of a few members, scaled up to the pool.
    Their duals are the first guess at a price.
    """

    def __init__(self, model: PyomoModel, members: PriceTakers, order: Array, sample: Aggregate) -> None:
        self._model, self._translator = model, Highs(model)
        self.members, self._sample = members, sample
        self.mixtures = Mixtures(members, order)
        self.powers: Array = np.empty(0)
        """The last solution, by member and step."""
        self._answers: list[Answer] = []

    def solve(self, gap: float = RELATIVE_GAP) -> Outcome | None:
        master, structure = self._master()
        found = self._optimum(master, gap=gap)
        if found is None and self._reaches(master.elastic(), _NEGLIGIBLE):
            found = self._optimum(master, gap=gap)
        if found is None:
            return None
        solution, bound = found
        values = solution.values.copy()
        values[master.columns] = self.members.parts(self.powers).sum(axis=0)
        structure.load(values)
        return Outcome(solution.objective, bound)

    def reaches(self, level: float, rounds: int) -> bool:
        """Whether a few rounds bring the objective down to this. They end as soon as it is known."""
        return self._reaches(self._master()[0], level, rounds)

    def bound(self) -> float:
        """A bound on an integer programme, from all prices so far and the one that a sample gives its relaxation."""
        master, _ = self._master()
        if guess := master.relaxed().solved_with(self._sample):
            self._asked(_about(guess[1]))
        return master.bound_within(self._answers)

    def _master(self) -> tuple[MasterProblem, Structure]:
        programme, structure = self._translator.programme()
        steps, (cheapest, dearest) = self.members.shape[1], self.members.cost_bounds
        least, most = np.r_[np.zeros(steps), cheapest], np.r_[np.ones(steps), dearest]
        return MasterProblem(programme, totals_of(self._model, structure), least, most), structure

    def _reaches(self, master: MasterProblem, level: float, rounds: int = MOST_ROUNDS) -> bool:
        found = self._optimum(master, level, rounds)
        return found is not None and found[0].objective <= level

    def _optimum(
        self, master: MasterProblem, level: float | None = None, rounds: int = MOST_ROUNDS, gap: float = RELATIVE_GAP
    ) -> tuple[Solution, float] | None:
        """The best mixture and the bound; None if no mixture is feasible yet.

        With a `level`, it stops as soon as it is known on which side of that the optimum lies.
        """
        proof = self._best_proof(master)
        for done in range(rounds + 1):
            found = master.solved_with(self.mixtures.aggregate()) if self.mixtures else None
            if found:
                solution, duals = found
                self.powers = self.mixtures.mixed(solution.values[len(master.programme.cost) :])
                answered = level is not None and not proof.bound <= level < solution.objective
                if answered or solution.objective - proof.bound <= self._tolerance(master, solution, gap):
                    break
            if done == 0 and (guess := master.solved_with(self._sample)):
                prices = _about(guess[1])
            elif not found:
                return None
            else:
                prices = proof.price + np.outer(_TOWARDS_DUALS, duals - proof.price)
            if done < rounds:
                try:
                    proof = self._tried(master, prices, proof)
                except StrandedError:
                    return None
        return solution, proof.bound

    def _tolerance(self, master: MasterProblem, solution: Solution, gap: float) -> float:
        cheapest = min((totals[-1] for _, totals in self._answers), default=0)
        at_stake = abs(solution.objective - master.programme.offset - master.cost_weight * cheapest)
        rounding = _NEGLIGIBLE * (1 + abs(master.cost_weight) * (master.most[-1] - master.least[-1]))
        return max(gap * at_stake, rounding)

    def _tried(self, master: MasterProblem, prices: Array, proof: _Proof) -> _Proof:
        proofs = [_Proof(master.bound(answer), answer.price) for answer in self._asked(prices)]
        return max([proof, *proofs], key=lambda each: each.bound)

    def _asked(self, prices: Array) -> list[Answer]:
        """One round: the members answer each price."""
        answers = []
        for price, powers in zip(prices, self.members.answers(prices), strict=True):
            answers.append(Answer(price, self.mixtures.add(powers)))
        self._answers += answers
        return answers

    def _best_proof(self, master: MasterProblem) -> _Proof:
        """From the prices of earlier problems. Any multiple of a price has the same answer."""
        nothing = np.zeros(len(master.columns))
        proofs = [_Proof(master.bound(Answer(nothing, nothing)), nothing)]
        for price, totals in self._answers:
            scaled = price * master.cost_weight / price[-1] if price[-1] * master.cost_weight > 0 else price
            proofs.append(_Proof(master.bound(Answer(scaled, totals)), scaled))
        return max(proofs, key=lambda proof: proof.bound)


def totals_of(model: PyomoModel, structure: Structure) -> Array:
    """The columns of a pool's power in each step, and of its net cost."""
    return np.array(structure.columns([*model.u.values(), model.net_cost]))


def _about(price: Array) -> Array:
    return np.c_[np.outer(_ABOUT_A_GUESS, price[:-1]), np.full(len(_ABOUT_A_GUESS), price[-1])]
