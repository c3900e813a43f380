"""Margins: the adverse case in which a bid must still be deliverable, and the comfort margin.

Each forecast error is taken to be normal, and to last the whole horizon. An error does some of the plant's work, or
undoes it, and that power is linear in the errors. So it is normal too. The adverse case is the most likely set of
errors that puts it at the quantile given by `confidence`, as in a linear chance constraint (Charnes and Cooper, 1959).
"""

from collections.abc import Sequence
from dataclasses import replace
from statistics import NormalDist

import numpy as np

from dtu_pyomo.config.schema import Config
from dtu_pyomo.config.site import Accuracy, Uncertainty
from dtu_pyomo.config.varying import per_step
from dtu_pyomo.core.arrays import Array
from dtu_pyomo.plant.band import Band
from dtu_pyomo.plant.plant import Plant
from dtu_pyomo.thermal.buildings import with_errors

MOST_COMFORT_MARGIN_K = 0.3


def confidence_of(config: Config) -> float | None:
    """None where there are no margins."""
    if config.uncertainty is None and config.building.accuracy is None:
        return None
    confidence = (config.uncertainty or Uncertainty()).confidence
    return confidence if confidence > 0.5 else None


def with_comfort_margin(plant: Plant) -> Plant:
    """The margin is the thermostat's own error, or what the errors do to the room in one step if that is more."""
    confidence = confidence_of(plant.config)
    if confidence is None or not plant.is_linear:
        return plant
    if _thermostat_k(plant) >= MOST_COMFORT_MARGIN_K:
        return replace(plant, comfort_margin_k=MOST_COMFORT_MARGIN_K)
    drift_k = NormalDist().inv_cdf(confidence) * float(np.linalg.norm(_drifts_k(plant)[:, :, 0], axis=0).max())
    return replace(plant, comfort_margin_k=min(max(drift_k, _thermostat_k(plant)), MOST_COMFORT_MARGIN_K))


def adverse_plants(plants: Sequence[Plant], copies: Array | None = None) -> list[Plant]:
    """One linear building, or a pool's members, in the case that is hardest on a bid.

    Members share the weather's errors, and their errors in gains are independent. `copies` lets a member stand
    for several.
    """
    confidences = [confidence for plant in plants if (confidence := confidence_of(plant.config))]
    if not confidences:
        return list(plants)
    displaced_kw = np.array([_displaced_kw(plant) for plant in plants])  # by member, error and step
    copies = np.ones(len(plants)) if copies is None else copies
    displaced_kw[:, :2] = np.tensordot(copies, displaced_kw[:, :2], 1)
    spread_kw = np.sqrt((displaced_kw[0, :2] ** 2).sum(axis=0) + copies @ displaced_kw[:, 2] ** 2)
    # Turning up is hardest where the errors do the plant's work, and turning down where they undo it.
    side = plants[0].terms.sign * NormalDist().inv_cdf(max(confidences))
    deviations = side * displaced_kw / np.maximum(spread_kw, 1e-12)
    return [
        replace(
            plant,
            conditions=with_errors(plant.config.building, plant.conditions, *(_deviations(plant) * own)),
            limits=_for_a_block(plant),
            comfort_margin_k=0,
            gives_way=True,
        )
        for plant, own in zip(plants, deviations, strict=True)
    ]


def _for_a_block(plant: Plant) -> Band:
    """In a block the power is bounded, so the room may go to the true limit. Before it, the margin is kept."""
    band, warms = plant.band, (plant.terms.sign > 0) == (plant.building.mode == "heating")
    if warms:
        return replace(plant.limits, min_c=band.min_c, end_min_c=band.end_min_c, final_min_c=band.final_min_c)
    return replace(plant.limits, max_c=band.max_c, end_max_c=band.end_max_c, final_max_c=band.final_max_c)


def _thermostat_k(plant: Plant) -> float:
    return (plant.config.building.accuracy or Accuracy()).temperature_k


def _deviations(plant: Plant) -> Array:
    """One standard deviation of the outdoor temperature, the share of irradiance and the gains, in each step."""
    config, steps = plant.config, plant.grid.steps
    forecast, model = config.uncertainty or Uncertainty(), config.building.accuracy or Accuracy()
    gains_kw = np.hypot(forecast.gains_kw, per_step(model.gains_kw, config.horizon.grid)[-steps:])
    return np.array([np.full(steps, forecast.outdoor_k), np.full(steps, forecast.irradiance_share), gains_kw])


def _drifts_k(plant: Plant) -> Array:
    """What one standard deviation of each error, in each step alone, adds to each state."""
    nominal = plant.exact_step
    start_c, deviations = plant.initial_state_c, _deviations(plant)
    drifts_k = np.zeros((len(deviations), *nominal.constant.shape))
    for error in np.flatnonzero(deviations.any(axis=1)):
        alone = np.where(np.arange(len(deviations))[:, None] == error, deviations, 0)
        step = replace(plant, conditions=with_errors(plant.config.building, plant.conditions, *alone)).exact_step
        drifts_k[error] = step.constant - nominal.constant + (step.state - nominal.state) @ start_c
    return drifts_k


def _displaced_kw(plant: Plant) -> Array:
    """For each error and step, the steady power that would by then have moved the room as far."""
    step = plant.exact_step
    pushes_k = np.concatenate([_drifts_k(plant), step.power[None] / plant.terms.max_power_kw])
    moved_k = pushes_k.copy()
    for k in range(1, plant.grid.steps):
        moved_k[:, k] += moved_k[:, k - 1] @ step.state[k].T
    return moved_k[:-1, :, 0] / moved_k[-1, :, 0]
