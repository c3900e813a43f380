"""Simulate a schedule with an adaptive integrator (LSODA), which shares nothing with the optimiser's mesh."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.integrate import ODEintWarning, odeint

from dtu_pyomo.core.arrays import Array
from dtu_pyomo.core.errors import SolverError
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
    names = list(start_c)
    # One state under constant inputs moves one way only, so its extremes are at the step's ends.
    times_min = step_min * (_FRACTIONS if len(names) > 1 else np.array([0.0, 1.0]))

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
    return Replay(path[:, -1], path[:, :, 0].min(axis=1), path[:, :, 0].max(axis=1))
