"""What a pool's members can do together, as a linear programme that a problem on their totals is tied to."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dtu_pyomo.core.arrays import Array
from dtu_pyomo.plant.plant import Plant
from dtu_pyomo.plant.programme import JointProgramme
from dtu_pyomo.solvers.builder import Programme, ProgrammeBuilder
from dtu_pyomo.solvers.linear import Linear


class Aggregate(NamedTuple):
    """The programme's objective is the pool's net cost."""

    programme: Programme
    u: Linear
    """By part and step. The parts add up to the pool's normalised power."""

    @classmethod
    def of(cls, plants: Sequence[Plant], copies: Array, shares: Array, refinements: Sequence[int]) -> "Aggregate":
        joint = JointProgramme.of(plants, copies, refinements)
        return cls(joint.programme, shares[:, None] * joint.u)

    def tied_to(self, problem: Programme, totals: Array, steps: Array) -> tuple[Programme, Array]:
        """Both in one programme, with the problem's columns first; and the rows that tie them.

        `totals` are the problem's columns for the power in each step and for the net cost. Only `steps` are tied.
        """
        builder = ProgrammeBuilder()
        own = builder.include("problem", problem)[totals]
        members = builder.include("members", self.programme, weight=0)
        builder.rows("ties", self.u[:, steps].sum(axis=0).at(members) - own[steps], 0, 0)
        builder.rows("ties", self.programme.objective(members) - own[-1], 0, 0)
        return builder.programme(), builder.numbers("ties")

    def own_values(self, values: Array) -> Array:
        """Its columns' part of a tied programme's solution."""
        return np.asarray(values[-len(self.programme.cost) :])
