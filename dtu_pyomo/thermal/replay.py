"""Simulate a schedule by a method that shares nothing with the optimiser's mesh."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.integrate import ODEintWarning, odeint
from scipy.linalg import expm

from dtu_pyomo.core.arrays import Array
from dtu_pyomo.core.errors import SolverError
from dtu_pyomo.thermal.buildings import NetworkModel, OneNodeModel, by_name
from dtu_pyomo.thermal.linear import rates_of
from dtu_pyomo.thermal.model import ThermalModel

# Crowded at a step's start, where a stiff building moves fastest.
_FRACTIONS = np.linspace(0, 1, 49) ** 2


@dataclass(frozen=True)
class Replay:
    states_c: Array
    """Every state at each step's end."""
    lowest_c: Array
    highest_c: Array
    """The controlled state's extremes in each step."""

    @property
    def end_c(self) -> Array:
        return self.states_c[:, 0]


def replay(
    model: ThermalModel,
    start_c: Mapping[str, float],
    conditions: Sequence[Mapping[str, float]],
    power_kw: Array,
    step_min: float,
) -> Replay:
    # One state under constant inputs moves one way only, so its extremes are at the step's ends.
    times_min = step_min * (_FRACTIONS if len(start_c) > 1 else np.array([0.0, 1.0]))
    simulate = _exactly if isinstance(model, OneNodeModel | NetworkModel) else _by_lsoda
    states_c, controlled_c = simulate(model, start_c, conditions, power_kw, times_min)
    return Replay(states_c, controlled_c.min(axis=1), controlled_c.max(axis=1))


def _exactly(
    model: ThermalModel,
    start_c: Mapping[str, float],
    conditions: Sequence[Mapping[str, float]],
    power_kw: Array,
    times_min: Array,
) -> tuple[Array, Array]:
    """A built-in building is dx/dt = A x + forcing, with one A throughout, and its equations take whole arrays."""
    names, nodes = list(model.initial_c), len(start_c)
    at_zero = model.derivative(dict.fromkeys(names, 0.0), power_kw, by_name(conditions))  # type: ignore[arg-type]
    forcing = np.column_stack([np.broadcast_to(at_zero[name], power_kw.shape) for name in names])
    system = np.zeros((2 * nodes, 2 * nodes))  # the forcing is a state that does not change
    system[:nodes] = np.hstack([rates_of(model, conditions[:1]).state[0], np.eye(nodes)])
    later = expm(system * times_min[:, None, None])[:, :nodes]

    states_c = np.vstack([[start_c[name] for name in names], forcing @ later[-1, :, nodes:].T])
    for before_c, after_c in pairwise(states_c):
        after_c += later[-1, :, :nodes] @ before_c
    return states_c[1:], np.hstack([states_c[:-1], forcing]) @ later[:, 0].T


def _by_lsoda(
    model: ThermalModel,
    start_c: Mapping[str, float],
    conditions: Sequence[Mapping[str, float]],
    power_kw: Array,
    times_min: Array,
) -> tuple[Array, Array]:
    names = list(start_c)

    def rate(state: Array, _minute: float, power: float, step: Mapping[str, float]) -> list[float]:
        rates = model.derivative(dict(zip(names, state.tolist(), strict=True)), power, step)
        return [rates[name] for name in names]

    state, paths = list(start_c.values()), []
    try:
        with warnings.catch_warnings(action="error", category=ODEintWarning):
            for arguments in zip(power_kw.tolist(), conditions, strict=True):
                paths.append(odeint(rate, state, times_min, arguments, rtol=1e-9, atol=1e-8, mxstep=20_000))
                state = paths[-1][-1]
    except (ODEintWarning, ArithmeticError, ValueError) as error:
        raise SolverError(
            f"The building cannot be simulated in step {len(paths)} ({error}); check its equations."
        ) from error
    path = np.array(paths)
    return path[:, -1], path[:, :, 0]
