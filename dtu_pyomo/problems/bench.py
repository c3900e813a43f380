"""Where problems are posed and solved. No schedule leaves here without having been replayed."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
from pyomo.core import Block

from dtu_pyomo.config.schema import Config
from dtu_pyomo.core.arrays import Array
from dtu_pyomo.core.errors import DtuError, InfeasibleError, SolverError
from dtu_pyomo.problems.band import TOLERANCE_K
from dtu_pyomo.problems.night import Night, Terms
from dtu_pyomo.problems.transcription import first_mesh, interior, refined, transcribe
from dtu_pyomo.solvers.highs import Highs
from dtu_pyomo.solvers.ipopt import find_ipopt
from dtu_pyomo.solvers.outcome import Outcome, Solver

MAX_POINTS = 400_000
MAX_REFINEMENTS = 7

Customiser = Callable[[Any], None]
T = TypeVar("T")


@dataclass(frozen=True)
class Schedule:
    u: Array
    """Normalised power in each step."""
    bill: float
    temperature_c: Array | None = None
    """At each step's end, from the replay. A pool has none."""
    members: tuple["Schedule", ...] = ()


@dataclass
class Session:
    """A model with `steps`, `u` and `bill`, and a solver bound to it."""

    model: Any
    solver: Solver
    customise: Customiser | None = None
    posed: Any = None

    def pose(self, name: str, declare: Callable[..., None], *arguments: Any) -> Any:
        """Declare a problem as a block of the model, in place of the last one."""
        if self.posed is not None:
            self.model.del_component(self.posed)
        self.posed = block = Block(concrete=True)
        self.model.add_component(name, block)
        declare(block, self.model, *arguments)
        if customise := self.customise:
            self.customise = None
            customise(self.model)
        return block

    def solve(self) -> Outcome | None:
        return self.solver.solve()

    @property
    def u(self) -> Array:
        return np.array([variable.value for variable in self.model.u.values()])


class Bench(ABC):
    """One building, or a pool of them."""

    terms: Terms
    least_bill: float
    """No schedule costs less, whatever the temperature."""
    customise: Mapping[str, Customiser]

    @abstractmethod
    def session(self, problem: str, *, linear: bool = False) -> Session:
        """`problem` selects a user's additions; `linear` asks for HiGHS."""

    @abstractmethod
    def cost(self, model: Any) -> Any:
        """What a delivery minimises."""

    @abstractmethod
    def loosened(self) -> "Bench":
        """The same, on nights that are `Night.loosened`."""

    @abstractmethod
    def _replayed(self, session: Session, u: Array) -> Schedule | None:
        """The schedule if its replay passes. If not, the next session is on a finer mesh."""

    def no_schedule(self, problem: str) -> DtuError:
        """The error for a problem that the solver calls infeasible, though the building's limits are not why."""
        if problem in self.customise:
            return InfeasibleError(
                f"No {problem} schedule meets both the limits and your own constraints; loosen yours."
            )
        return SolverError(
            f"The solver found no {problem} schedule, though one should exist; try other steps or limits."
        )

    def checked(
        self, problem: str, job: Callable[[Session], tuple[Array, T]], *, linear: bool = False
    ) -> tuple[Schedule, T]:
        """Run a job that finds `u`, refining the mesh until the replay agrees with it."""
        for _ in range(MAX_REFINEMENTS + 1):
            session = self.session(problem, linear=linear)
            u, extra = job(session)
            if schedule := self._replayed(session, u):
                return schedule, extra
        raise SolverError(
            f"The {problem} schedule still leaves the limits on replay after refining the mesh; try a higher "
            "solver.order or shorter steps."
        )


class BuildingBench(Bench):
    def __init__(self, night: Night, customise: Mapping[str, Customiser] | None = None) -> None:
        self.night, self.terms = night, night.terms
        self.least_bill = float(np.minimum(night.full_power_cost, 0).sum())
        self.ipopt = find_ipopt(night.config.solver.ipopt, night.config.solver.max_iterations)
        self.customise = customise or {}
        self._mesh = first_mesh(night)
        self._sessions: dict[bool, Session] = {}

    def take(self, config: Config) -> Night:
        """Keep the models for a config that differs in nothing that they or the reference depend on."""
        if config is not self.night.config:
            self.night = self.night.with_market_of(config)
            self.terms = self.night.terms
        return self.night

    def session(self, problem: str, *, linear: bool = False) -> Session:
        customise = self.customise.get(problem)
        if customise:
            return self.new_session(linear=linear, customise=customise)
        if linear not in self._sessions:
            self._sessions[linear] = self.new_session(linear=linear)
        return self._sessions[linear]

    def new_session(self, *, linear: bool = False, whole: bool = False, customise: Customiser | None = None) -> Session:
        night = self.night
        points = night.grid.steps * len(night.start_c) * (len(self._mesh) - 1) * night.config.solver.order
        if points > MAX_POINTS:
            raise SolverError(
                f"This building needs {points:,} collocation points, over the limit of {MAX_POINTS:,}; use fewer steps "
                "or nodes, or merge the fastest node into its neighbour."
            )
        model = transcribe(night, self._mesh)
        # A user's constraints may bound any variable, so then the solver sees them all.
        hidden = interior(model) if night.is_linear and not whole and not customise else None
        return Session(model, Highs(model, hidden) if linear else self.ipopt.bind(model, hidden), customise)

    def cost(self, model: Any) -> Any:
        return self.night.objective(model.u, self.night.config.regularisation.delivery)

    def loosened(self) -> Bench:
        return BuildingBench(self.night.loosened(), self.customise)

    def _replayed(self, session: Session, u: Array) -> Schedule | None:
        if schedule := replayed(self.night, u):
            return schedule
        self._mesh, self._sessions = refined(self._mesh), {}
        return None


def replayed(night: Night, u: Array) -> Schedule | None:
    """The schedule with its simulated temperatures, or None if they leave the limits."""
    u = np.clip(np.round(u, 8), 0, night.terms.cap) + 0.0  # adding zero clears the sign of -0.0
    run = night.replay(u)
    return Schedule(u, float(night.bill(u)), run.end_c) if night.band.violation_k(run) <= TOLERANCE_K else None
