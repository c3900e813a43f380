"""A pool as one plant: its members' exact step equations, tied to the summed power and bill."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from pyomo.core import ConcreteModel, RangeSet, Var
from scipy import sparse

from dtu_pyomo.core.arrays import Array
from dtu_pyomo.problems.bench import Bench, Schedule, Session, replayed
from dtu_pyomo.problems.night import Night, Terms
from dtu_pyomo.scenario.saved import fingerprint
from dtu_pyomo.solvers.highs import Annex, Highs
from dtu_pyomo.solvers.matrices import Rows
from dtu_pyomo.thermal.linear import Affine


class PoolBench(Bench):
    """`copies` lets a member stand for several."""

    def __init__(self, nights: Sequence[Night], copies: Array | None = None) -> None:
        self.nights, self.customise = nights, {}
        self.copies = np.ones(len(nights)) if copies is None else copies
        sizes_kw = self.copies * [night.terms.max_power_kw for night in nights]
        self.shares = sizes_kw / sizes_kw.sum()
        self.terms = Terms.of(
            nights[0].config, float(sizes_kw.sum()), self.shares @ [night.terms.cap for night in nights]
        )
        self._costs = self.copies[:, None] * [night.full_power_cost for night in nights]
        self.least_bill = float(np.minimum(self._costs, 0).sum())
        self._kinds = np.array([fingerprint(night.config, ["name"]) for night in nights])
        self._samples = [_first_samples(night) for night in nights]
        self._session: Session | None = None

    def pooled(self, members: Sequence[Schedule]) -> Schedule:
        u, bill = (self.shares @ [member.u for member in members], self.copies @ [member.bill for member in members])
        return Schedule(u, float(bill), members=tuple(members))

    def objective(self, schedule: Schedule) -> float:
        """The members' delivery objectives, weighted by their share of maximum power."""
        pairs = zip(self.nights, schedule.members, strict=True)
        return float(
            self.shares @ [night.objective(member.u, night.config.regularisation.delivery) for night, member in pairs]
        )

    def session(self, problem: str, *, linear: bool = False) -> Session:
        if self._session is None:
            m = ConcreteModel(name="pool")
            m.steps = RangeSet(0, self.terms.grid.steps - 1)
            m.u = Var(m.steps, bounds=(0, 1))
            m.bill = Var()
            self._session = Session(m, Highs(m, annex=self._annex([*m.u.values(), m.bill])))
        return self._session

    def cost(self, model: Any) -> Any:
        return model.bill

    def loosened(self) -> Bench:
        return PoolBench([night.loosened() for night in self.nights], self.copies)

    def _annex(self, tied: list[Any]) -> Annex:
        """The variables are every member's power, and then every member's states at the step ends."""
        steps = self.terms.grid.steps
        blocks = [_equations(night, samples) for night, samples in zip(self.nights, self._samples, strict=True)]
        powers, states = (
            sparse.block_diag([rows.matrix[:, part] for rows in blocks]) for part in (np.s_[:steps], np.s_[steps:])
        )
        rows = Rows(
            sparse.hstack([powers, states]),
            np.concatenate([b.lower for b in blocks]),
            np.concatenate([b.upper for b in blocks]),
        )
        lower_c, upper_c = np.concatenate([_state_bounds_c(night) for night in self.nights], axis=1)
        caps = np.concatenate([night.terms.cap for night in self.nights])
        ties = sparse.vstack(
            [sparse.kron(self.shares[None], sparse.identity(steps)), sparse.csr_matrix(self._costs.reshape(1, -1))]
        ).tocsr()
        ties.resize(steps + 1, rows.matrix.shape[1])
        return Annex(rows, np.r_[np.zeros_like(caps), lower_c], np.r_[caps, upper_c], tied, ties)

    def _replayed(self, session: Session, u: Array) -> Schedule | None:
        assert isinstance(session.solver, Highs)
        powers = session.solver.annex_values[: self._costs.size].reshape(self._costs.shape)
        # Members that are the same share their work equally, which by convexity is as feasible and as cheap.
        powers = pd.DataFrame(powers).groupby(self._kinds).transform("mean").to_numpy()
        members = [replayed(night, power) for night, power in zip(self.nights, powers, strict=True)]
        if all(members):
            return self.pooled(list(filter(None, members)))
        self._samples = [
            count if member else 2 * count + 2 for count, member in zip(self._samples, members, strict=True)
        ]
        self._session = None
        return None


def _first_samples(night: Night) -> int:
    """How many moments inside a step to hold the limits at. A peak between two is about spacing² / fastest."""
    if len(night.start_c) == 1:
        return 0
    return min(math.ceil(night.grid.step_min / math.sqrt(night.rates.fastest_min)) - 1, 12)


def _equations(night: Night, samples: int) -> Rows:
    step_min, band = night.grid.step_min, night.band
    step, constant = _as_rows(night, night.rates.after(step_min), len(night.start_c))
    step = step - sparse.eye(*step.shape, k=night.grid.steps)
    parts = [Rows(step, -constant, -constant)]
    for share in np.linspace(0, 1, samples + 2)[1:-1] ** 1.5:  # closer together where a stiff node moves fastest
        inside, constant = _as_rows(night, night.rates.after(share * step_min), 1)
        parts.append(Rows(inside, band.min_c - constant, band.max_c - constant))
    matrices, lower, upper = zip(*parts, strict=True)
    return Rows(sparse.vstack(matrices, format="csc"), np.concatenate(lower), np.concatenate(upper))


def _as_rows(night: Night, later: Affine, kept: int) -> tuple[Any, Array]:
    """The first `kept` states, some time into each step, as `matrix @ [powers, end states] + constant`."""
    steps, nodes = later.power.shape
    rows = np.arange(steps * kept).reshape(steps, kept)
    k, i, j = np.indices((steps - 1, kept, nodes)).reshape(3, -1)
    values = np.r_[later.power[:, :kept].ravel(), later.state[k + 1, i, j]]
    places = np.r_[rows.ravel(), rows[k + 1, i]], np.r_[rows.ravel() // kept, steps + k * nodes + j]
    constant = later.constant[:, :kept].copy()
    constant[0] += later.state[0, :kept] @ list(night.start_c.values())
    return sparse.csr_matrix((values, places), shape=(rows.size, steps * (1 + nodes))), constant.ravel()


def _state_bounds_c(night: Night) -> Array:
    bounds_c = np.full((2, night.grid.steps, len(night.start_c)), [[[-np.inf]], [[np.inf]]])
    bounds_c[:, :, 0] = night.band.ends_c()
    return bounds_c.reshape(2, -1)
