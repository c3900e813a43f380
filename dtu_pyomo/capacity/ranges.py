"""How far each node of a linear building can be driven, by any schedule that keeps the limits."""

from typing import NamedTuple

import numpy as np

from dtu_pyomo.core.arrays import Array
from dtu_pyomo.plant.plant import Plant

FEEBLE_K = 1e-9
"""A smaller change of temperature than this is none."""


class Ranges(NamedTuple):
    """A row for each edge of a step, and a column for each node."""

    low_c: Array
    high_c: Array


def ranges_of(plant: Plant) -> Ranges:
    """Each range is carried through a step twice, and lies in both results.

    Once the power is anything up to its cap, and once it is whatever ends the step inside the limits.
    """
    step, (low_c, high_c), half_cap = plant.exact_step, plant.band.ends_c(), plant.terms.cap[:, None] / 2
    felt = np.abs(step.power[:, :1]) > FEEBLE_K
    per_k = np.divide(step.power, step.power[:, :1], out=np.zeros_like(step.power), where=felt)
    wanted_k, half_band_k = (low_c + high_c) / 2 - step.constant[:, 0], (high_c - low_c) / 2
    # Both are an affine map of the step's start, give or take a spread.
    matrix = np.stack([step.state, step.state - per_k[:, :, None] * step.state[:, :1]], axis=1)
    offset_c = np.stack([step.constant + step.power * half_cap, step.constant + per_k * wanted_k[:, None]], axis=1)
    spread_k = np.stack([np.abs(step.power) * half_cap, np.abs(per_k) * half_band_k[:, None]], axis=1)
    spread_k[:, 1] += np.where(felt, 0, np.inf)

    middle_c, radius_k = np.zeros((2, plant.grid.steps + 1, len(plant.start_c)))
    middle_c[0], size = plant.initial_state_c, np.abs(matrix)
    for k in range(plant.grid.steps):
        centre_c, reach_k = matrix[k] @ middle_c[k] + offset_c[k], size[k] @ radius_k[k] + spread_k[k]
        least_c, most_c = np.maximum(*(centre_c - reach_k)), np.minimum(*(centre_c + reach_k))
        middle_c[k + 1], radius_k[k + 1] = (least_c + most_c) / 2, np.abs(most_c - least_c) / 2
    return Ranges(middle_c - radius_k, middle_c + radius_k)
