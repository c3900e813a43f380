"""A network as a linear state-space model, with the responses that the estimators need from it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg.lapack import dtbtrs
from scipy.special import exprel

from dtu_pyomo.config.buildings import RcNetwork
from dtu_pyomo.core.arrays import Array
from dtu_pyomo.core.grid import DAY_MIN
from dtu_pyomo.thermal.buildings import NetworkModel

STORAGE_MIN = 180
"""About the length of a bid's block with its preparation. Stored heat and lasting errors are measured over it."""


@dataclass(frozen=True)
class StateSpace:
    """dx/dt = A x + B (heat into the air in kW, outdoor temperature, irradiance), in kelvin a minute."""

    a: Array
    b: Array

    @classmethod
    def of(cls, network: RcNetwork) -> "StateSpace":
        """Read from the optimiser's own equations, by setting each state and each input to 1 in turn."""
        names, nodes = list(network.nodes), len(network.nodes)
        *states, heat, outdoor, irradiance = np.eye(nodes + 3)
        conditions: dict[str, Any] = {f"{name}.gains_kw": 0 * heat for name in names}
        conditions |= {"air.gains_kw": heat, "outdoor_c": outdoor, "irradiance_w_per_m2": irradiance, "cop": 0}
        rates = NetworkModel(network).derivative(dict(zip(names, states, strict=True)), 0, conditions)
        matrix = np.array([rates[name] for name in names])
        return cls(matrix[:, :nodes], matrix[:, nodes:])

    @cached_property
    def modes(self) -> tuple[Array, Array, Array]:
        """The eigenvalues of A, its eigenvectors, and their inverse. Those of an RC network are real."""
        rates, shapes = (part.real for part in np.linalg.eig(self.a))
        return rates, shapes, np.linalg.inv(shapes)

    @property
    def time_constants_h(self) -> list[float]:
        return sorted((1 / 60 / np.maximum(-self.modes[0], 1e-9)).tolist())

    def step_response_k(self, minutes: Array) -> Array:
        """How far the air has warmed at these times, after 1 kW of extra heat began."""
        rates, shapes, to_modes = self.modes
        return minutes * (exprel(np.outer(minutes, rates)) @ (shapes[0] * (to_modes @ self.b[:, 0])))

    @property
    def stored_kwh_per_k(self) -> float:
        """The heat that warms the air by 1 K, if it is added evenly over three hours."""
        return float(STORAGE_MIN / 60 / self.step_response_k(np.array([STORAGE_MIN]))[0])

    def implied_heat_kw(self, step_min: float, indoor_c: Array, weather: Array) -> Array:
        """The inverse model: the steady heat in each step that takes the air from one reading to the next.

        `weather` has a row of outdoor temperature and a row of irradiance. The result is that of
        `thermal.observer.observe`, but equal steps let it be computed as a linear filter, which is far quicker.
        """
        rates, shapes, to_modes = self.modes
        a = shapes * np.exp(rates * step_min) @ to_modes
        b = shapes * step_min * exprel(rates * step_min) @ to_modes @ self.b
        known = np.vstack([indoor_c[:-1], indoor_c[1:], weather])
        # The air's row of x' = a x + b u, solved for the heat.
        from_known, from_masses = np.array([-a[0, 0], 1, *-b[0, 1:]]) / b[0, 0], -a[0, 1:] / b[0, 0]
        heat_kw = from_known @ known
        if len(a) == 1:
            return heat_kw
        # The masses' rows, with that heat put into them.
        decays, shapes = (part.real for part in np.linalg.eig(a[1:, 1:] + np.outer(b[1:, 0], from_masses)))
        inputs = np.column_stack([a[1:, 0], np.zeros(len(decays)), b[1:, 1:]]) + np.outer(b[1:, 0], from_known)
        first_day = slice(max(round(DAY_MIN / step_min), 1))
        for decay, forcing, weight in zip(
            decays, np.linalg.solve(shapes, inputs) @ known, from_masses @ shapes, strict=True
        ):
            settled = forcing[first_day].mean() / (1 - decay)
            heat_kw += weight * recurrence(decay, np.concatenate([[settled], forcing[:-1]]))
        return heat_kw


def recurrence(decay: Array | float, forcing: Array) -> Array:
    """z[0] = forcing[0] and z[k + 1] = decay[k] z[k] + forcing[k + 1], as one banded triangular solve."""
    band = np.zeros((2, len(forcing)), order="F")
    band[1, :-1] = -decay
    return dtbtrs(band, forcing, uplo="L", diag="U")[0]
