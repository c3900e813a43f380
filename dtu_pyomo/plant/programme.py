"""Linear buildings' exact step equations and limits, as the arrays of a linear programme."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from dtu_pyomo.core.arrays import Array, SparseMatrix
from dtu_pyomo.plant.plant import Plant
from dtu_pyomo.solvers.matrices import Rows
from dtu_pyomo.solvers.programme import Programme

_MOST_FIRST_SAMPLES = 12


class Sampled(NamedTuple):
    """A building, and at how many moments inside each step its limits are held."""

    plant: Plant
    refinements: int = 0

    @property
    def samples(self) -> int:
        """A peak between two moments is about their spacing squared, over the fastest time constant."""
        if len(self.plant.start_c) == 1:
            return 0
        first = math.ceil(self.plant.grid.step_min / math.sqrt(self.plant.rates.fastest_min)) - 1
        return (min(first, _MOST_FIRST_SAMPLES) + 2) * 2**self.refinements - 2

    def refined(self) -> "Sampled":
        return self._replace(refinements=self.refinements + 1)


def equations(sampleds: Sequence[Sampled]) -> Programme:
    """The columns are every building's power, and then every building's states at the step ends. There is no cost."""
    steps = sampleds[0].plant.grid.steps
    parts = [_rows(sampled) for sampled in sampleds]
    together = sparse.block_diag([part.matrix for part in parts], format="csc")
    is_power = np.concatenate([np.arange(part.matrix.shape[1]) < steps for part in parts])
    rows = Rows(
        together[:, np.argsort(~is_power, kind="stable")],
        np.concatenate([part.lower for part in parts]),
        np.concatenate([part.upper for part in parts]),
    )
    caps = np.concatenate([sampled.plant.terms.cap for sampled in sampleds])
    lower_c, upper_c = np.concatenate([_state_bounds_c(sampled.plant) for sampled in sampleds], axis=1)
    return Programme(np.zeros(len(is_power)), np.r_[np.zeros_like(caps), lower_c], np.r_[caps, upper_c], rows)


def step_rows(plant: Plant, watched: Sequence[Array]) -> tuple[SparseMatrix, Array]:
    """A matrix on the powers and then the states at the step ends, and by step and row, what must be added to it.

    Each step has a row for every state's end, which must come to 0. It then has one for each of `watched`, which
    are maps from the step's start to the room's temperature at some moment.
    """
    steps, nodes = plant.grid.steps, len(plant.start_c)
    maps = np.concatenate([plant.exact_step.matrix, *(each[:, :1] for each in watched)], axis=1)
    on_states, on_power, constant = maps[:, :, :-2], maps[:, :, -2], maps[:, :, -1].copy()
    constant[0] += on_states[0] @ list(plant.start_c.values())

    row = np.arange(constant.size).reshape(constant.shape)
    end_state = steps + np.arange(steps * nodes).reshape(steps, nodes)
    entries = [  # rows, columns and values
        np.broadcast_arrays(row, np.arange(steps)[:, None], on_power),
        np.broadcast_arrays(row[1:, :, None], end_state[:-1, None, :], on_states[1:]),
        np.broadcast_arrays(row[:, :nodes], end_state, -1.0),
    ]
    rows, columns, values = (np.concatenate(part, axis=None) for part in zip(*entries, strict=True))
    return sparse.coo_matrix((values, (rows, columns)), shape=(row.size, steps * (1 + nodes))), constant


def _rows(sampled: Sampled) -> Rows:
    plant, nodes = sampled.plant, len(sampled.plant.start_c)
    shares = np.linspace(0, 1, sampled.samples + 2)[1:-1] ** 1.5  # closer together where a stiff node moves fastest
    matrix, constant = step_rows(plant, [plant.after(share * plant.grid.step_min).matrix for share in shares])
    lower, upper = -constant, -constant
    lower[:, nodes:] += plant.band.min_c[:, None]
    upper[:, nodes:] += plant.band.max_c[:, None]
    return Rows(matrix, lower.ravel(), upper.ravel())


def _state_bounds_c(plant: Plant) -> Array:
    bounds_c = np.full((2, plant.grid.steps, len(plant.start_c)), [[[-np.inf]], [[np.inf]]])
    bounds_c[:, :, 0] = plant.band.ends_c()
    return bounds_c.reshape(2, -1)
