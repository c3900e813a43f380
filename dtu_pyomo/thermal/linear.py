"""A linear building's matrices, read off its equations, and their exact solution over a step."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
from scipy.linalg import expm

from dtu_pyomo.core.arrays import Array
from dtu_pyomo.thermal.buildings import NetworkModel, OneNodeModel, by_name, by_step
from dtu_pyomo.thermal.model import ThermalModel


@dataclass(frozen=True)
class Affine:
    """For each step k, the map `(x, u) -> state[k] @ x + power[k] * u + constant[k]`, with u from 0 to 1."""

    matrix: Array

    @cached_property
    def state(self) -> Array:
        return self.matrix[..., :-2]

    @cached_property
    def power(self) -> Array:
        return self.matrix[..., -2]

    @cached_property
    def constant(self) -> Array:
        return self.matrix[..., -1]

    def apply(self, k: int, x: Array, u: float) -> Array:
        return self.state[k] @ x + self.power[k] * u + self.constant[k]

    def of(self, x: Any, u: Any) -> Any:
        """In every step at once, from a row of states and a power for each. They may be a programme's columns."""
        return (self.state * x[..., None, :]).sum(axis=-1) + self.power * u[..., None] + self.constant


class Rates(Affine):
    """The map to dx/dt, in kelvin a minute."""

    @cached_property
    def fastest_min(self) -> float:
        """The shortest time constant."""
        return 1 / max(float(np.abs(np.linalg.eigvals(self.state[_changes(self.state)])).max()), 1e-12)

    def after(self, minutes: Array | float) -> Affine:
        """The map to the state some minutes later: the paper's equation 12, for any number of nodes.

        The time may differ from step to step. Steps that are alike share one matrix exponential.
        """
        (steps, nodes, _), minutes = self.matrix.shape, np.round(minutes, 9)
        exponents = np.column_stack([self.state.reshape(steps, -1), np.broadcast_to(minutes, steps)])
        changes = _changes(exponents)
        distinct, which = exponents[changes], np.zeros(1, dtype=int)
        if len(distinct) > 1:  # sorting one row would take as long as its exponential
            distinct, which = np.unique(distinct, axis=0, return_inverse=True)
        square = np.zeros((len(distinct), 2 * nodes, 2 * nodes))  # the inputs are states that do not change
        square[:, :nodes, :nodes], square[:, :nodes, nodes:] = distinct[:, :-1].reshape(-1, nodes, nodes), np.eye(nodes)
        later = expm(square * distinct[:, -1:, None])[which.ravel()[np.cumsum(changes) - 1], :nodes]
        return Affine(np.concatenate([later[..., :nodes], later[..., nodes:] @ self.matrix[..., -2:]], axis=2))


def _changes(by_step: Array) -> Array:
    """Whether each step differs from the one before."""
    changes = np.ones(len(by_step), dtype=bool)
    changes[1:] = (by_step[1:] != by_step[:-1]).any(axis=tuple(range(1, by_step.ndim)))
    return changes


def rates_of(
    model: ThermalModel,
    conditions: Sequence[Mapping[str, float]] | Mapping[str, Array],
    about_c: Mapping[str, float] | None = None,
) -> Rates:
    """Exact for a linear model, and for any other a linearisation `about_c`. Conditions are by step or by name."""
    names, series = list(model.initial_c), dict(conditions) if isinstance(conditions, Mapping) else by_name(conditions)
    origin = dict(about_c) if about_c else dict.fromkeys(names, 0.0)
    probes = [(origin | {name: origin[name] + 1}, 0.0) for name in names]
    probes += [(origin, model.max_power_kw), (origin, 0.0)]
    matrix = np.empty((len(next(iter(series.values()))), len(names), len(probes)))
    takes_arrays = isinstance(model, OneNodeModel | NetworkModel) and len(matrix) > 1
    parts: Any = [(np.s_[:], series)] if takes_arrays else enumerate(by_step(series))
    for (steps, given), (column, (state, power_kw)) in product(parts, enumerate(probes)):
        rates = model.derivative(state, power_kw, given)
        for row, name in enumerate(names):
            matrix[steps, row, column] = rates[name]
    matrix[:, :, :-1] -= matrix[:, :, -1:]
    matrix[:, :, -1] -= matrix[:, :, :-2] @ list(origin.values())
    return Rates(matrix)
