"""Where problems are posed and solved. No schedule leaves here without having been replayed."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from pyomo.core import Block

from dtu_pyomo.config.schema import MAX_COLLOCATION_POINTS, Config
from dtu_pyomo.core.arrays import Array
from dtu_pyomo.core.errors import DtuError, InfeasibleError, InputError, SolverError, listed
from dtu_pyomo.plant.band import TOLERANCE_K
from dtu_pyomo.plant.margins import with_comfort_margin
from dtu_pyomo.plant.plant import Plant
from dtu_pyomo.plant.terms import TradingTerms
from dtu_pyomo.problems.transcription import Shape, fill, first_mesh, interior, refined, transcribe
from dtu_pyomo.solvers.components import PyomoBlock, PyomoExpression, PyomoModel
from dtu_pyomo.solvers.highs import Highs
from dtu_pyomo.solvers.ipopt import find_ipopt
from dtu_pyomo.solvers.outcome import Outcome, Solver, check_additions
from dtu_pyomo.solvers.shelf import Shelf
from dtu_pyomo.thermal.linear import Rates, rates_of

PROBLEMS = ("reference", "capacity", "delivery", "bid")
MAX_REFINEMENTS = 7

Customiser = Callable[[PyomoModel], None]

_SHELF = Shelf(most_models=12, most_size=30_000)
"""Linear buildings' models, by shape. Their size is in collocation points, of about 3 kB each."""


@dataclass(frozen=True)
class Schedule:
    """A way to run the plant, with what it costs and where it takes the temperature."""

    u: Array
    """Normalised power in each step."""
    bill: float
    temperature_c: Array | None = None
    """At each step's end, from the replay. A pool has none."""
    members: tuple["Schedule", ...] = ()


@dataclass
class LoadedModel:
    """A Pyomo model with `steps`, `u` and `bill`, and the solver that it is loaded into.

    Building and translating a model cost more than solving it, so one problem after another is posed on it. Once
    the solver is dropped, the model may go on to another building: do not keep the one without the other.
    """

    model: PyomoModel
    solver: Solver
    customise: Customiser | None = None
    posed: PyomoBlock = None

    def pose(self, name: str, declare: Callable[..., None], *arguments: Any) -> PyomoBlock:
        """Declare a problem as a block of the model, in place of the last one."""
        if self.posed is not None:
            self.model.del_component(self.posed)
        self.posed = block = Block(concrete=True)
        self.model.add_component(name, block)
        declare(block, self.model, *arguments)
        if customise := self.customise:
            self.customise = None
            customise(self.model)
            check_additions(self.model, whole_numbers=isinstance(self.solver, Highs))
        return block

    def solve(self) -> Outcome | None:
        return self.solver.solve()

    @property
    def u(self) -> Array:
        return np.array([variable.value for variable in self.model.u.values()])


class Asset(ABC):
    """What sells flexibility: one building, or a pool of them.

    It holds the model of what its plant can do, and checks answers against its true equations. So the bid, the
    delivery and their diagnoses are written once for both. Every solve is the same loop:

        schedule = None
        while schedule is None:
            loaded = asset.load(problem)
            ...  # pose the problem on it, and solve
            schedule = asset.checked(problem, loaded, loaded.u)
    """

    terms: TradingTerms
    plants: Sequence[Plant]
    copies: Array
    """How many buildings each of `buildings` stands for."""
    least_bill: float
    """No schedule costs less, whatever the temperature."""
    customise: Mapping[str, Customiser]
    _refinements = 0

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
        """The same kind of asset, with other data for each building."""

    @abstractmethod
    def loosened(self) -> "Asset":
        """The same, with the limits of `Plant.loosened`."""

    def without_comfort_margin(self) -> "Asset | None":
        """The same, free to use all of its limits; None if it already is."""
        return None

    @abstractmethod
    def _replayed(self, loaded: LoadedModel, u: Array) -> Schedule | None:
        """The schedule if its replay passes. If not, the next model loaded is on a finer mesh."""

    def checked(self, problem: str, loaded: LoadedModel, u: Array) -> Schedule | None:
        """The schedule, if its replay keeps the limits. None asks for another solve, on a finer mesh."""
        schedule = self._replayed(loaded, u)
        self._refinements = 0 if schedule else self._refinements + 1
        if self._refinements > MAX_REFINEMENTS:
            raise SolverError(
                f"The {problem} schedule still leaves the limits on replay after refining the mesh; try a higher "
                "solver.order or shorter steps."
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

    def __init__(self, plant: Plant, customise: Mapping[str, Customiser] | None = None) -> None:
        self._hold(plant)
        self.copies = np.ones(1)
        self.least_bill = float(np.minimum(plant.full_power_cost, 0).sum())
        self.ipopt = find_ipopt(plant.config.solver.ipopt, plant.config.solver.max_iterations)
        self.customise = customise or {}
        self._mesh = _first_mesh(plant, plant.rates)
        self._loaded: dict[bool, LoadedModel] = {}

    def _hold(self, plant: Plant) -> None:
        self.plant, self.terms, self.plants = plant, plant.terms, [plant]

    def take(self, config: Config) -> Plant:
        """Keep the models for a config that differs in nothing that they or the reference depend on."""
        if config is not self.plant.config:
            self._hold(self.plant.with_market_of(config))
        return self.plant

    def load(self, problem: str, *, linear: bool = False) -> LoadedModel:
        customise = self.customise.get(problem)
        if customise:
            return self.load_afresh(linear=linear, customise=customise)
        if linear not in self._loaded:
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
        # A user's code may bound any variable, so the solver sees them all; and change anything, so none is shared.
        shared = plant.is_linear and not whole and not customise
        model = _SHELF.take(shape) if shared else None
        if model is None:
            model = transcribe(plant, shape)
        else:
            fill(model, plant)
        hidden = interior(model) if shared else None
        solver = Highs(model, hidden) if linear else self.ipopt.bind(model, hidden)
        if shared:
            _SHELF.put_back_after(solver, shape, model, shape.points)
        return LoadedModel(model, solver, customise)

    def cost(self, model: PyomoModel) -> PyomoExpression:
        return self.plant.objective(model.u, self.plant.config.regularisation.delivery)

    def pooled(self, members: Sequence[Schedule]) -> Schedule:
        return members[0]

    def with_plants(self, plants: Sequence[Plant]) -> Asset:
        return BuildingAsset(plants[0], self.customise)

    def loosened(self) -> Asset:
        return BuildingAsset(self.plant.loosened(), self.customise)

    def without_comfort_margin(self) -> Asset | None:
        return (
            BuildingAsset(self.plant.without_comfort_margin(), self.customise) if self.plant.comfort_margin_k else None
        )

    def drop_comfort_margin(self) -> None:
        self._hold(self.plant.without_comfort_margin())
        self._loaded = {}

    def _replayed(self, loaded: LoadedModel, u: Array) -> Schedule | None:
        if schedule := replayed(self.plant, u):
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
    return BuildingAsset(with_comfort_margin(plant), customise)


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


def replayed(plant: Plant, u: Array) -> Schedule | None:
    """The schedule with its simulated temperatures, or None if they leave the limits."""
    u = np.clip(np.round(u, 8), 0, plant.terms.cap) + 0.0  # adding zero clears the sign of -0.0
    run = plant.replay(u)
    return Schedule(u, float(plant.bill(u)), run.end_c) if plant.band.violation_k(run) <= TOLERANCE_K else None
