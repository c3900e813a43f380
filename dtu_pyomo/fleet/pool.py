"""A pool as one plant: its members' exact step equations, tied to the summed power and bill."""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd
from pyomo.core import ConcreteModel, RangeSet, Var
from scipy import sparse

from dtu_pyomo.core.arrays import Array, SparseMatrix
from dtu_pyomo.problems.asset import Asset, LoadedModel, Schedule, replayed
from dtu_pyomo.problems.data import ProblemData
from dtu_pyomo.problems.terms import TradingTerms
from dtu_pyomo.scenario.saved import fingerprint
from dtu_pyomo.solvers.components import PyomoExpression, PyomoModel, PyomoVariable
from dtu_pyomo.solvers.highs import Highs, MatrixExtension
from dtu_pyomo.solvers.matrices import Rows
from dtu_pyomo.thermal.linear import Affine


class Pool(Asset):
    """`copies` lets a member stand for several."""

    def __init__(self, buildings: Sequence[ProblemData], copies: Array | None = None) -> None:
        self.buildings, self.customise = buildings, {}
        self.copies = np.ones(len(buildings)) if copies is None else copies
        sizes_kw = self.copies * [data.terms.max_power_kw for data in buildings]
        self.shares = sizes_kw / sizes_kw.sum()
        self.terms = TradingTerms.of(
            buildings[0].config, float(sizes_kw.sum()), self.shares @ [data.terms.cap for data in buildings]
        )
        self._costs = self.copies[:, None] * [data.full_power_cost for data in buildings]
        self.least_bill = float(np.minimum(self._costs, 0).sum())
        self._kinds = np.array([fingerprint(data.config, ["name"]) for data in buildings])
        self._samples = [_first_samples(data) for data in buildings]
        self._loaded: LoadedModel | None = None

    def pooled(self, members: Sequence[Schedule]) -> Schedule:
        u, bill = (self.shares @ [member.u for member in members], self.copies @ [member.bill for member in members])
        return Schedule(u, float(bill), members=tuple(members))

    def objective(self, schedule: Schedule) -> float:
        """The members' delivery objectives, weighted by their share of maximum power."""
        pairs = zip(self.buildings, schedule.members, strict=True)
        return float(
            self.shares @ [data.objective(member.u, data.config.regularisation.delivery) for data, member in pairs]
        )

    def load(self, problem: str, *, linear: bool = False) -> LoadedModel:
        if self._loaded is None:
            m = ConcreteModel(name="pool")
            m.steps = RangeSet(0, self.terms.grid.steps - 1)
            m.u = Var(m.steps, bounds=(0, 1))
            m.bill = Var()
            self._loaded = LoadedModel(m, Highs(m, extension=self._extension([*m.u.values(), m.bill])))
        return self._loaded

    def cost(self, model: PyomoModel) -> PyomoExpression:
        return model.bill

    def with_buildings(self, buildings: Sequence[ProblemData]) -> Asset:
        pool, skipped = Pool(buildings, self.copies), self.terms.grid.steps - buildings[0].grid.steps
        pool.terms = self.terms.from_step(skipped)
        return pool

    def loosened(self) -> Asset:
        return self.with_buildings([data.loosened() for data in self.buildings])

    def _extension(self, tied: list[PyomoVariable]) -> MatrixExtension:
        """The variables are every member's power, and then every member's states at the step ends."""
        steps = self.terms.grid.steps
        blocks = [_equations(data, samples) for data, samples in zip(self.buildings, self._samples, strict=True)]
        powers, states = (
            sparse.block_diag([rows.matrix[:, part] for rows in blocks]) for part in (np.s_[:steps], np.s_[steps:])
        )
        rows = Rows(
            sparse.hstack([powers, states]),
            np.concatenate([b.lower for b in blocks]),
            np.concatenate([b.upper for b in blocks]),
        )
        lower_c, upper_c = np.concatenate([_state_bounds_c(data) for data in self.buildings], axis=1)
        caps = np.concatenate([data.terms.cap for data in self.buildings])
        ties = sparse.vstack(
            [sparse.kron(self.shares[None], sparse.identity(steps)), sparse.csr_matrix(self._costs.reshape(1, -1))]
        ).tocsr()
        ties.resize(steps + 1, rows.matrix.shape[1])
        return MatrixExtension(rows, np.r_[np.zeros_like(caps), lower_c], np.r_[caps, upper_c], tied, ties)

    def _replayed(self, loaded: LoadedModel, u: Array) -> Schedule | None:
        assert isinstance(loaded.solver, Highs)
        powers = loaded.solver.extension_values[: self._costs.size].reshape(self._costs.shape)
        # Members that are the same share their work equally, which by convexity is as feasible and as cheap.
        powers = pd.DataFrame(powers).groupby(self._kinds).transform("mean").to_numpy()
        members = [replayed(data, power) for data, power in zip(self.buildings, powers, strict=True)]
        if all(members):
            return self.pooled(list(filter(None, members)))
        self._samples = [
            count if member else 2 * count + 2 for count, member in zip(self._samples, members, strict=True)
        ]
        self._loaded = None
        return None


def _first_samples(data: ProblemData) -> int:
    """How many moments inside a step to hold the limits at. A peak between two is about spacing² / fastest."""
    if len(data.start_c) == 1:
        return 0
    return min(math.ceil(data.grid.step_min / math.sqrt(data.rates.fastest_min)) - 1, 12)


def _equations(data: ProblemData, samples: int) -> Rows:
    step_min, band = data.grid.step_min, data.band
    step, constant = _as_rows(data, data.rates.after(step_min), len(data.start_c))
    step = step - sparse.eye(*step.shape, k=data.grid.steps)
    parts = [Rows(step, -constant, -constant)]
    for share in np.linspace(0, 1, samples + 2)[1:-1] ** 1.5:  # closer together where a stiff node moves fastest
        inside, constant = _as_rows(data, data.rates.after(share * step_min), 1)
        parts.append(Rows(inside, band.min_c - constant, band.max_c - constant))
    matrices, lower, upper = zip(*parts, strict=True)
    return Rows(sparse.vstack(matrices, format="csc"), np.concatenate(lower), np.concatenate(upper))


def _as_rows(data: ProblemData, later: Affine, kept: int) -> tuple[SparseMatrix, Array]:
    """The first `kept` states, some time into each step, as `matrix @ [powers, end states] + constant`."""
    steps, nodes = later.power.shape
    rows = np.arange(steps * kept).reshape(steps, kept)
    k, i, j = np.indices((steps - 1, kept, nodes)).reshape(3, -1)
    values = np.r_[later.power[:, :kept].ravel(), later.state[k + 1, i, j]]
    places = np.r_[rows.ravel(), rows[k + 1, i]], np.r_[rows.ravel() // kept, steps + k * nodes + j]
    constant = later.constant[:, :kept].copy()
    constant[0] += later.state[0, :kept] @ list(data.start_c.values())
    return sparse.csr_matrix((values, places), shape=(rows.size, steps * (1 + nodes))), constant.ravel()


def _state_bounds_c(data: ProblemData) -> Array:
    bounds_c = np.full((2, data.grid.steps, len(data.start_c)), [[[-np.inf]], [[np.inf]]])
    bounds_c[:, :, 0] = data.band.ends_c()
    return bounds_c.reshape(2, -1)
