"""A one- or two-node network, simulated freely and exactly over a log."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg.lapack import dtbtrs
from scipy.special import exprel

from dtu_pyomo.config.buildings import OUTDOOR, RcNetwork
from dtu_pyomo.core.arrays import Array
from dtu_pyomo.fitting.log import Log
from dtu_pyomo.fitting.model import network_of
from dtu_pyomo.thermal.buildings import NetworkModel
from dtu_pyomo.thermal.linear import rates_of

NODES = ("air", "mass")


@dataclass(frozen=True)
class Chain:
    """Heat enters the air, and leaves through each node in turn. Each has its conductance to the next."""

    mode: str
    capacities_kwh_per_k: tuple[float, ...]
    conductances_kw_per_k: tuple[float, ...]
    solar_aperture_m2: float = 0
    gains_kw: float = 0

    @property
    def nodes(self) -> tuple[str, ...]:
        return NODES[: len(self.capacities_kwh_per_k)]

    @property
    def heat_loss_kw_per_k(self) -> float:
        return 1 / sum(1 / conductance for conductance in self.conductances_kw_per_k)

    @property
    def links(self) -> list[tuple[str, str, float]]:
        return list(zip(self.nodes, [*self.nodes[1:], OUTDOOR], self.conductances_kw_per_k, strict=True))

    @property
    def network(self) -> RcNetwork:
        nodes = {
            name: {"capacity_kwh_per_k": capacity}
            for name, capacity in zip(self.nodes, self.capacities_kwh_per_k, strict=True)
        }
        nodes["air"] |= {"gains_kw": self.gains_kw, "solar_aperture_m2": self.solar_aperture_m2}
        return network_of(self.mode, nodes, self.links)

    @cached_property
    def matrices(self) -> tuple[Array, Array]:
        """A and B in dx/dt = A x + B (heat, outdoor, irradiance, 1), read off the optimiser's own equations."""
        still = {"cop": 1, "outdoor_c": 0, "irradiance_w_per_m2": 0, "air.gains_kw": 0, "mass.gains_kw": 0}
        probes = [
            still | change for change in ({"outdoor_c": 1}, {"irradiance_w_per_m2": 1}, {"air.gains_kw": self.gains_kw})
        ]
        rates = rates_of(NetworkModel(self.network), probes)
        return rates.state[0], np.column_stack([rates.power[0], *rates.constant])


def free_run(chain: Chain, log: Log, fitted: Array) -> Array:
    """Every node's temperature at every row.

    In each stretch the air starts at its first reading, and the mass where the `fitted` rows are matched best.
    """
    state, inputs = chain.matrices
    rates, shapes = (part.real for part in np.linalg.eig(state))
    to_modes, starts = np.linalg.inv(shapes), log.starts
    # Until the readings say otherwise, the mass is in balance with the air and outdoors.
    inner = chain.heat_loss_kw_per_k / chain.conductances_kw_per_k[-1]
    air_c, outdoor_c = log.indoor_c[starts], log.outdoor_c[starts]
    start_c = np.array([air_c, outdoor_c + inner * (air_c - outdoor_c)])[: len(rates)]
    forcing = to_modes @ inputs @ [log.plant_kw, log.outdoor_c, log.irradiance_w_per_m2, np.ones(len(starts))]
    run_c = shapes @ [
        first_order(log.time_min, starts, *mode) for mode in zip(rates, forcing, to_modes @ start_c, strict=True)
    ]
    if len(rates) == 1:
        return run_c
    since_min = log.time_min - log.time_min[starts][log.stretch]
    response = shapes @ (to_modes[:, 1:] * np.exp(np.maximum(np.outer(rates, since_min), -200)))  # to a mass 1 K warmer
    error_k, felt = np.where(fitted, log.indoor_c - run_c[0], 0), response[0] * fitted
    warmer_k = np.bincount(log.stretch, felt * error_k) / (np.bincount(log.stretch, felt**2) + 1e-6)
    return run_c + response * warmer_k[log.stretch]


def first_order(time_min: Array, starts: Array, rate: float, forcing: Array, start: Array | float) -> Array:
    """z' = rate z + forcing, from `start` at each row of `starts`. It is one triangular banded solve."""
    change = np.expm1(rate * np.diff(time_min))
    right = np.r_[0, exprel(rate * np.diff(time_min)) * np.diff(time_min) * forcing[:-1]]
    right[starts] = start
    band = np.array([np.ones(len(right)), np.r_[np.where(starts[1:], 0, -1 - change), 0]])
    return dtbtrs(band, right, uplo="L", diag="U")[0]
