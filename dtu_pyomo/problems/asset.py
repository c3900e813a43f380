"""Where problems are posed and solved. No schedule leaves here without having been replayed."""

import time
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from dtu_pyomo.config.schema import MAX_COLLOCATION_POINTS, Config
from dtu_pyomo.core.arrays import Array
from dtu_pyomo.core.errors import DtuError, InfeasibleError, InputError, SolverError, listed
from dtu_pyomo.plant.discomfort import with_least_discomfort
from dtu_pyomo.plant.margins import with_comfort_margin, with_power_margin
from dtu_pyomo.plant.plant import Plant
from dtu_pyomo.plant.schedule import Schedule
from dtu_pyomo.plant.terms import TradingTerms
from dtu_pyomo.problems.loaded import Customiser, LoadedModel, ModelCache
from dtu_pyomo.problems.transcription import Shape, fill, first_mesh, interior, refined, transcribe
from dtu_pyomo.solvers.components import PyomoExpression, PyomoModel, as_array
from dtu_pyomo.solvers.highs import Highs
from dtu_pyomo.solvers.ipopt import find_ipopt
from dtu_pyomo.thermal.linear import Rates, rates_of

PROBLEMS = ("reference", "capacity", "delivery", "bid")
MAX_REFINEMENTS = 7


class Asset(ABC):
    """What sells flexibility: one building, or a pool of them.

    It has a model of what its plant can do, and checks each answer against the true equations. So the bid, the
    delivery and their diagnoses are written once for both kinds. Every solve is the same loop:

        schedule = None
        while schedule is None:
            loaded = asset.load(problem)
            ...  # pose the problem on it, and solve
            schedule = asset.checked(problem, loaded, loaded.u)
    """

    terms: TradingTerms
    plants: Sequence[Plant]
    copies: Array
    """How many buildings each of `plants` stands for."""
    shares: Array
    """Their shares of the asset's maximum power."""
    customise: Mapping[str, Customiser]
    _refinements, _refining_since = 0, 0.0

    @property
    def cost_bounds(self) -> Array:
        """The least and the most that a schedule's net cost can be, whatever the temperature."""
        return self.copies @ [plant.net_cost.bounds for plant in self.plants]

    @property
    def is_convex(self) -> bool:
        """If not, a model's net cost is only a lower bound, and its optimum proves no schedule the cheapest."""
        return all(plant.net_cost.is_convex for plant in self.plants)

    @abstractmethod
    def load(self, problem: str, *, linear: bool = False) -> LoadedModel:
        """`problem` selects a user's additions; `linear` asks for HiGHS."""

    @abstractmethod
    def cost(self, model: PyomoModel) -> PyomoExpression:
        """What a delivery minimises."""

    @abstractmethod
    def pooled(self, members: Sequence[Schedule]) -> Schedule:
        """The asset's schedule, from one for each of its buildings."""

    @abstractmethod
    def with_plants(self, plants: Sequence[Plant]) -> "Asset":
        """The same kind of asset, of other plants."""

    @abstractmethod
    def on_terms(self, terms: TradingTerms) -> "Asset":
        """The same plants, traded on other terms."""

    def loosened(self) -> "Asset":
        return self.with_plants([plant.loosened() for plant in self.plants])

    def without_comfort_margin(self) -> "Asset | None":
        """The same, free to use all of its limits; None if it already is."""
        if not any(plant.comfort_margin_k for plant in self.plants):
            return None
        return self.with_plants([plant.without_comfort_margin() for plant in self.plants])

    def replayed(self, u: Array) -> Schedule | None:
        """From each plant's power, if every replay keeps the limits."""
        members = [plant.replayed(own) for plant, own in zip(self.plants, u, strict=True)]
        return self.pooled(list(filter(None, members))) if all(members) else None

    @abstractmethod
    def _checked(self, loaded: LoadedModel, u: Array) -> Schedule | None:
        """The schedule if its replay passes. If not, the next model loaded is on a finer mesh."""

    def checked(self, problem: str, loaded: LoadedModel, u: Array) -> Schedule | None:
        """The schedule, if its replay keeps the limits. None asks for another solve, on a finer mesh."""
        schedule = self._checked(loaded, u)
        self._refinements = 0 if schedule else self._refinements + 1
        if self._refinements > MAX_REFINEMENTS:
            raise SolverError(
                f"The {problem} schedule still leaves the limits on replay after refining the mesh; try a higher "
                "solver.order or shorter steps."
            )
        limit_s = self.plants[0].config.solver.time_limit_s
        if self._refinements == 1:
            self._refining_since = time.monotonic()
        elif self._refinements and time.monotonic() - self._refining_since > limit_s:
            raise SolverError(
                f"Refining the {problem} schedule's mesh has taken over {limit_s:g} s; raise solver.time_limit_s, or "
                "use fewer steps or nodes."
            )
        return schedule

    def no_schedule(self, problem: str) -> DtuError:
        """The error for a problem that the solver calls infeasible, though the building's limits are not why."""
        if problem in self.customise:
            return InfeasibleError(
                f"No {problem} schedule meets both the limits and your own constraints; loosen yours."
            )
        return SolverError(
            f"The solver found no {problem} schedule, though one should exist; try other steps or limits."
        )


class BuildingAsset(Asset):
    """One building: its transcription, on the finest mesh that any replay has needed so far."""

    models = ModelCache(most_models=12, most_points=30_000)  # a collocation point takes about 3 kB

    def __init__(self, plant: Plant, customise: Mapping[str, Customiser] | None = None) -> None:
        self._hold(plant)
        self.copies = self.shares = np.ones(1)
        self.ipopt = find_ipopt(plant.config.solver.ipopt, plant.config.solver.max_iterations)
        self.customise = customise or {}
        self._mesh = _first_mesh(plant, plant.rates)
        self._loaded: dict[bool, LoadedModel] = {}

    def _hold(self, plant: Plant) -> None:
        self.plant, self.terms, self.plants = plant, plant.terms, [plant]

    def take(self, config: Config) -> Plant:
        """Switch to a config that has the same models and the same reference."""
        if config is not self.plant.config:
            self._hold(_with_power_margin(self.plant.with_market_of(config)))
        return self.plant

    def load(self, problem: str, *, linear: bool = False) -> LoadedModel:
        customise = self.customise.get(problem)
        if customise:
            return self.load_afresh(linear=linear, customise=customise)
        if linear not in self._loaded or self._loaded[linear].model is None:
            self._loaded[linear] = self.load_afresh(linear=linear)
        return self._loaded[linear]

    def load_afresh(
        self, *, linear: bool = False, whole: bool = False, customise: Customiser | None = None
    ) -> LoadedModel:
        """With no problem posed on it. `whole` shows the solver the variables inside the steps."""
        plant, shape = self.plant, Shape.of(self.plant, self._mesh)
        if shape.points > MAX_COLLOCATION_POINTS:
            raise SolverError(
                f"To pass its replay, this building needs over {MAX_COLLOCATION_POINTS:,} collocation points, which "
                "is the limit; use fewer steps or nodes."
            )
        # A user's code may bound any variable or change any component, so it gets a whole model of its own.
        shared = plant.is_linear and not whole and not customise
        model = self.models.take((shape, linear)) if shared else None
        if model is None:
            model = transcribe(plant, shape)
        else:
            fill(model, plant)
        hidden = interior(model) if shared else None
        loaded = LoadedModel(model, Highs(model, hidden) if linear else self.ipopt.bind(model, hidden), customise)
        if shared:
            self.models.keep((shape, linear), loaded, shape.points)
        return loaded

    def cost(self, model: PyomoModel) -> PyomoExpression:
        return self.plant.objective(as_array(model.u), self.plant.config.regularisation.delivery, model.net_cost)

    def pooled(self, members: Sequence[Schedule]) -> Schedule:
        return members[0]

    def with_plants(self, plants: Sequence[Plant]) -> Asset:
        return BuildingAsset(plants[0], self.customise)

    def on_terms(self, terms: TradingTerms) -> Asset:
        return self.with_plants([replace(self.plant, terms=terms)])

    def drop_comfort_margin(self) -> None:
        self._hold(self.plant.without_comfort_margin())
        self._loaded = {}

    def _checked(self, loaded: LoadedModel, u: Array) -> Schedule | None:
        if schedule := self.plant.replayed(u):
            return schedule
        self._mesh, self._loaded = refined(self._mesh), {}
        return None


def asset_for(config: Config, customise: Mapping[str, Customiser] | None = None) -> BuildingAsset:
    if config.members:
        raise InputError("members: this config is a fleet; run `fleet`, or in Python `solve_fleet`.")
    if unknown := [name for name in customise or {} if name not in PROBLEMS]:
        raise InputError(f"customise: {listed(unknown)} is not a problem; choose from {listed(PROBLEMS)}.")
    plant = Plant.of(config)
    _first_mesh(plant, rates_of(plant.building, plant.conditions[:1], plant.start_c))  # before any work on every step
    if config.limits_give_way:
        plant = with_least_discomfort(plant)
    return BuildingAsset(_with_power_margin(with_comfort_margin(plant)), customise)


def _with_power_margin(plant: Plant) -> Plant:
    terms = with_power_margin(plant.terms, [plant], np.ones(1))
    return plant if terms is plant.terms else replace(plant, terms=terms)


def _first_mesh(plant: Plant, rates: Rates) -> list[float]:
    order = plant.config.solver.order
    mesh = first_mesh(order, rates.fastest_min / plant.grid.step_min)
    points = plant.grid.steps * len(plant.start_c) * (len(mesh) - 1) * order
    if points > MAX_COLLOCATION_POINTS:
        raise InputError(
            f"building: with a time constant of {rates.fastest_min:.2g} minutes it needs {points:,} collocation "
            f"points, over the limit of {MAX_COLLOCATION_POINTS:,}; use fewer steps or nodes, or merge the fastest "
            "node into its neighbour."
        )
    return mesh
