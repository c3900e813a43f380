"""A pool as one plant: its members' exact step equations, tied to the summed power and net cost."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from pyomo.core import ConcreteModel, RangeSet, Var

from dtu_pyomo.core.arrays import Array
from dtu_pyomo.core.workers import Workers
from dtu_pyomo.fleet.aggregate import Aggregate
from dtu_pyomo.fleet.split.pricing import PriceTakers, batches
from dtu_pyomo.fleet.split.solver import SplitSolver, totals_of
from dtu_pyomo.plant.plant import Plant
from dtu_pyomo.plant.schedule import Schedule
from dtu_pyomo.plant.terms import TradingTerms
from dtu_pyomo.problems.asset import Asset
from dtu_pyomo.problems.loaded import LoadedModel
from dtu_pyomo.solvers.builder import Programme
from dtu_pyomo.solvers.components import PyomoExpression, PyomoModel
from dtu_pyomo.solvers.highs import Highs
from dtu_pyomo.solvers.matrices import Structure

MOST_UNSPLIT = 100
"""Up to this many different members, one programme for all of them is the quicker."""
_GUESSING_SHARE, _FEWEST_GUESSING, _MOST_GUESSING = 1 / 16, 24, 256
"""The sample that guesses a split pool's prices costs about one round of them, and saves many."""


class Pool(Asset):
    """Many buildings that sell as one. The market sees their summed power; each keeps its own limits.

    `market` has the pool's terms, which its members' own need not share. `copies` lets a building stand for several.
    """

    def __init__(
        self, plants: Sequence[Plant], copies: Array, market: TradingTerms, workers: Workers | None = None
    ) -> None:
        self.plants, self.copies, self.customise = plants, copies, {}
        self.workers = workers or Workers()
        sizes_kw = copies * [plant.terms.max_power_kw for plant in plants]
        self.shares = sizes_kw / sizes_kw.sum()
        cap = self.shares @ [plant.terms.cap for plant in plants]
        standby_kw = copies @ [plant.terms.standby_kw for plant in plants]
        self.terms = replace(market, max_power_kw=float(sizes_kw.sum()), cap=cap, standby_kw=standby_kw)
        self._member_refinements = [0] * len(plants)
        self._loaded: LoadedModel | None = None

    @property
    def is_split(self) -> bool:
        return len(self.plants) > MOST_UNSPLIT

    def pooled(self, members: Sequence[Schedule]) -> Schedule:
        bill, net_cost = (self.copies @ [(member.bill, member.net_cost) for member in members]).tolist()
        return Schedule(self.shares @ [member.u for member in members], bill, net_cost, members=tuple(members))

    def objective(self, schedule: Schedule) -> float:
        """The members' delivery objectives, weighted by their share of maximum power."""
        pairs = zip(self.plants, schedule.members, strict=True)
        return float(
            self.shares @ [plant.objective(member.u, plant.config.regularisation.delivery) for plant, member in pairs]
        )

    def with_plants(self, plants: Sequence[Plant]) -> "Pool":
        skipped = self.terms.grid.steps - plants[0].grid.steps
        return Pool(plants, self.copies, self.terms.from_step(skipped), self.workers)

    def on_terms(self, terms: TradingTerms) -> "Pool":
        return Pool(self.plants, self.copies, terms, self.workers)

    def stood_for(self, groups: Sequence[Array], chosen: Sequence[int]) -> "Pool":
        """A pool of the same power, in which one building has that of each group."""
        copies = self.copies[chosen] * [self.shares[group].sum() for group in groups] / self.shares[chosen]
        return Pool([self.plants[i] for i in chosen], copies, self.terms)

    def cost(self, model: PyomoModel) -> PyomoExpression:
        return model.net_cost

    def load(self, problem: str, *, linear: bool = False) -> LoadedModel:
        if self._loaded is None:
            self._loaded = self._load_afresh(split=self.is_split)
        return self._loaded

    def bound(self, declare: Callable[..., None], *arguments: object) -> float:
        """On the objective of an integer programme that is too large to solve."""
        loaded = self.load("bid") if self.is_split else self._load_afresh(split=True)
        loaded.pose("bid", declare, *arguments)
        assert isinstance(loaded.solver, SplitSolver)
        return loaded.solver.bound()

    def _load_afresh(self, *, split: bool) -> LoadedModel:
        m = ConcreteModel(name="pool")
        m.steps = RangeSet(0, self.terms.grid.steps - 1)
        m.u = Var(m.steps, bounds=(0, 1))
        m.net_cost = Var()
        if split:
            members = PriceTakers(self.plants, self.copies, self.shares, self._member_refinements, self.workers)
            return LoadedModel(m, SplitSolver(m, members, self._by_storage, self._cross_section()._aggregate()))
        self._members = aggregate = self._aggregate()

        def extend(problem: Programme, structure: Structure) -> Programme:
            return aggregate.tied_to(problem, totals_of(m, structure), np.arange(len(m.steps)))[0]

        return LoadedModel(m, Highs(m, extend=extend))

    def _aggregate(self) -> Aggregate:
        return Aggregate.of(self.plants, self.copies, self.shares, self._member_refinements)

    def _cross_section(self) -> "Pool":
        """A few members, from those that store least to those that store most."""
        count = np.clip(round(_GUESSING_SHARE * len(self.plants)), _FEWEST_GUESSING, _MOST_GUESSING)
        strata = np.array_split(self._by_storage, min(count, len(self.plants)))
        return self.stood_for(strata, [stratum[len(stratum) // 2] for stratum in strata])

    @cached_property
    def _by_storage(self) -> Array:
        return np.argsort([hours_of_storage(plant) for plant in self.plants], kind="stable")

    def _checked(self, loaded: LoadedModel, u: Array) -> Schedule | None:
        solver = loaded.solver
        if isinstance(solver, SplitSolver):
            powers = solver.powers
        else:
            assert isinstance(solver, Highs)
            powers = self._members.own_values(solver.values)[self._members.u.numbers]
        tasks = [(self.plants[batch], powers[batch]) for batch in batches(len(powers))]
        members = [member for batch in self.workers.map(_replays, tasks) for member in batch]
        strayed = [i for i, member in enumerate(members) if member is None]
        if not strayed:
            if isinstance(solver, SplitSolver):
                solver.mixtures.add(powers, replayed=True)
            return self.pooled(list(filter(None, members)))
        for i in strayed:
            self._member_refinements[i] += 1
        if isinstance(solver, SplitSolver):
            solver.members.refine(strayed, self._member_refinements)
            solver.mixtures.forget(np.array(strayed))
        else:
            self._loaded = None
        return None


def hours_of_storage(plant: Plant) -> float:
    """How long full power takes to move the room across its limits, at its pace over one step."""
    pace_k_per_h = np.abs(plant.exact_step.power[:, 0]).mean() / plant.grid.step_h
    return float(np.mean(plant.limits.max_c - plant.limits.min_c) / max(pace_k_per_h, 1e-9))


def _replays(task: tuple[Sequence[Plant], Array]) -> list[Schedule | None]:
    return [plant.replayed(u) for plant, u in zip(*task, strict=True)]
