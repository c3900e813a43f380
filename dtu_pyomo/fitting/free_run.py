"""Free-run simulation of a network over a log: its temperatures follow from the logged inputs alone."""

import numpy as np
from scipy.special import exprel

from dtu_pyomo.core.arrays import Array
from dtu_pyomo.fitting.log import Log
from dtu_pyomo.fitting.state_space import StateSpace, recurrence


def free_run(system: StateSpace, log: Log, heat_kw: Array, fitted: Array) -> Array:
    """The temperature of each of one or two nodes at every row, given the heat into the air.

    In each stretch the air starts at its first reading. The mass starts where the `fitted` rows are matched best.
    """
    (rates, shapes, to_modes), starts = system.modes, log.starts
    # The first guess of the mass is its steady state between the air and outdoors.
    air_c, outdoor_c = log.indoor_c[starts], log.outdoor_c[starts]
    air_share = -system.a[-1, 0] / system.a[-1, -1]
    start_c = np.array([air_c, outdoor_c + air_share * (air_c - outdoor_c)])[: len(rates)]
    forcing = to_modes @ system.b @ [heat_kw, log.outdoor_c, log.irradiance_w_per_m2]
    run_c = shapes @ [_first_order(log, *mode) for mode in zip(rates, forcing, to_modes @ start_c, strict=True)]
    if len(rates) == 1:
        return run_c
    since_min = log.time_min - log.time_min[starts][log.stretch]
    response = shapes @ (to_modes[:, 1:] * np.exp(np.maximum(np.outer(rates, since_min), -200)))  # to a mass 1 K warmer
    error_k, felt = np.where(fitted, log.indoor_c - run_c[0], 0), response[0] * fitted
    warmer_k = np.bincount(log.stretch, felt * error_k) / (np.bincount(log.stretch, felt**2) + 1e-6)
    return run_c + response * warmer_k[log.stretch]


def _first_order(log: Log, rate: float, forcing: Array, start: Array) -> Array:
    """The exact solution of dz/dt = rate z + forcing, from a `start` in each stretch."""
    lengths_min, starts = log.lengths_min, log.starts
    added = np.r_[0, exprel(rate * lengths_min) * lengths_min * forcing[:-1]]
    added[starts] = start
    return recurrence(np.where(starts[1:], 0, np.exp(rate * lengths_min)), added)
