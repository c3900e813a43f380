"""A linear building's matrices, read off its equations, and their exact solution over a step."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import expm

from dtu_pyomo.core.arrays import Array
from dtu_pyomo.thermal.buildings import NetworkModel, OneNodeModel, by_name
from dtu_pyomo.thermal.model import ThermalModel


@dataclass(frozen=True)
class Affine:
    """For each step k, the map `(x, u) -> state[k] @ x + power[k] * u + constant[k]`, with u from 0 to 1."""

    matrix: Array

    @cached_property
    def state(self) -> Array:
        return self.matrix[:, :, :-2]

    @cached_property
    def power(self) -> Array:
        return self.matrix[:, :, -2]

    @cached_property
    def constant(self) -> Array:
        return self.matrix[:, :, -1]

    def apply(self, k: int, x: Array, u: float) -> Array:
        return self.state[k] @ x + self.power[k] * u + self.constant[k]


class Rates(Affine):
    """The map to dx/dt, in kelvin a minute."""

    @cached_property
    def fastest_min(self) -> float:
        """The shortest time constant."""
        return 1 / max(float(np.abs(np.linalg.eigvals(np.unique(self.state, axis=0))).max()), 1e-12)

    def after(self, minutes: float) -> Affine:
        """The map to the state some minutes later: the paper's equation 12, for any number of nodes."""
        distinct, index = np.unique(self.matrix, axis=0, return_inverse=True)
        square = np.pad(distinct, ((0, 0), (0, 2), (0, 0)))  # u and 1 are states that do not change
        return Affine(expm(square * minutes)[index.ravel(), :-2])


def rates_of(
    model: ThermalModel, conditions: Sequence[Mapping[str, float]], about_c: Mapping[str, float] | None = None
) -> Rates:
    """Exact for a linear model. For any other, a linearisation `about_c`."""
    names = list(model.initial_c)
    origin = dict(about_c) if about_c else dict.fromkeys(names, 0.0)
    probes = [(origin | {name: origin[name] + 1}, 0.0) for name in names] + [
        (origin, model.max_power_kw),
        (origin, 0.0),
    ]
    if isinstance(model, OneNodeModel | NetworkModel) and len(conditions) > 1:  # their equations take whole arrays
        matrix, series = np.empty((len(conditions), len(names), len(probes))), by_name(conditions)
        for column, (state, power_kw) in enumerate(probes):
            rates = model.derivative(state, power_kw, series)  # type: ignore[arg-type]
            for row, name in enumerate(names):
                matrix[:, row, column] = rates[name]
    else:
        answers = [[model.derivative(state, power_kw, step) for state, power_kw in probes] for step in conditions]
        matrix = np.array([[[rate[name] for rate in step] for name in names] for step in answers], dtype=float)
    matrix[:, :, :-1] -= matrix[:, :, -1:]
    matrix[:, :, -1] -= matrix[:, :, :-2] @ list(origin.values())
    return Rates(matrix)
