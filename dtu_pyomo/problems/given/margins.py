"""Margins: the world in which a bid must still be deliverable, if it is to hold with some confidence.

Every error is normal, and lasts. What a bid feels of them is the plant's power that they displace, which is
linear in them. So the adverse world has the likeliest errors that displace as much as is only exceeded with the
chance that the confidence leaves.
"""

from collections.abc import Sequence
from dataclasses import replace
from statistics import NormalDist

import numpy as np

from dtu_pyomo.config.schema import Config
from dtu_pyomo.config.site import Accuracy, Uncertainty
from dtu_pyomo.config.varying import per_step
from dtu_pyomo.core.arrays import Array
from dtu_pyomo.problems.given.band import Band
from dtu_pyomo.problems.given.data import ProblemData
from dtu_pyomo.thermal.buildings import with_errors

MOST_INSET_K = 0.3


def confidence_of(config: Config) -> float | None:
    """None where there are no margins."""
    if config.uncertainty is None and config.building.accuracy is None:
        return None
    confidence = (config.uncertainty or Uncertainty()).confidence
    return confidence if confidence > 0.5 else None


def with_inset(data: ProblemData) -> ProblemData:
    """Keep inside the limits by a thermostat's own error: at least what the errors do to the room in one step."""
    confidence = confidence_of(data.config)
    if confidence is None or not data.is_linear:
        return data
    if _thermostat_k(data) >= MOST_INSET_K:
        return replace(data, inset_k=MOST_INSET_K)
    drift_k = NormalDist().inv_cdf(confidence) * float(np.linalg.norm(_drifts_k(data)[:, :, 0], axis=0).max())
    return replace(data, inset_k=min(max(drift_k, _thermostat_k(data)), MOST_INSET_K))


def adverse(buildings: Sequence[ProblemData], copies: Array | None = None) -> list[ProblemData]:
    """One linear building, or a pool's members, in the world that is hardest on a bid.

    Members share the weather's errors, and their errors in gains are independent. `copies` lets a member stand
    for several.
    """
    confidences = [confidence for data in buildings if (confidence := confidence_of(data.config))]
    if not confidences:
        return list(buildings)
    displaced_kw = np.array([_displaced_kw(data) for data in buildings])  # by member, error and step
    copies = np.ones(len(buildings)) if copies is None else copies
    displaced_kw[:, :2] = np.tensordot(copies, displaced_kw[:, :2], 1)
    spread_kw = np.sqrt((displaced_kw[0, :2] ** 2).sum(axis=0) + copies @ displaced_kw[:, 2] ** 2)
    # Turning up is hardest where the errors do the plant's work, and turning down where they undo it.
    side = buildings[0].terms.sign * NormalDist().inv_cdf(max(confidences))
    deviations = side * displaced_kw / np.maximum(spread_kw, 1e-12)
    return [
        replace(
            data,
            conditions=with_errors(data.config.building, data.conditions, *(_deviations(data) * own)),
            limits=_for_a_block(data),
            inset_k=0,
            gives_way=True,
        )
        for data, own in zip(buildings, deviations, strict=True)
    ]


def _for_a_block(data: ProblemData) -> Band:
    """A block's power is at a bound, so it may use the true limit. Its preparation is a thermostat's, and may not."""
    band, warms = data.band, (data.terms.sign > 0) == (data.building.mode == "heating")
    if warms:
        return replace(data.limits, min_c=band.min_c, end_min_c=band.end_min_c, final_min_c=band.final_min_c)
    return replace(data.limits, max_c=band.max_c, end_max_c=band.end_max_c, final_max_c=band.final_max_c)


def _thermostat_k(data: ProblemData) -> float:
    return (data.config.building.accuracy or Accuracy()).temperature_k


def _deviations(data: ProblemData) -> Array:
    """One standard deviation of the outdoor temperature, the share of irradiance and the gains, in each step."""
    config, steps = data.config, data.grid.steps
    forecast, model = config.uncertainty or Uncertainty(), config.building.accuracy or Accuracy()
    gains_kw = np.hypot(forecast.gains_kw, per_step(model.gains_kw, config.horizon.grid)[-steps:])
    return np.array([np.full(steps, forecast.outdoor_k), np.full(steps, forecast.irradiance_share), gains_kw])


def _drifts_k(data: ProblemData) -> Array:
    """What one standard deviation of each error, in each step alone, adds to each state."""
    expected = data.exact_step
    start_c, deviations = np.array(list(data.start_c.values())), _deviations(data)
    drifts_k = np.zeros((len(deviations), *expected.constant.shape))
    for error in np.flatnonzero(deviations.any(axis=1)):
        alone = np.where(np.arange(len(deviations))[:, None] == error, deviations, 0)
        step = replace(data, conditions=with_errors(data.config.building, data.conditions, *alone)).exact_step
        drifts_k[error] = step.constant - expected.constant + (step.state - expected.state) @ start_c
    return drifts_k


def _displaced_kw(data: ProblemData) -> Array:
    """For each error and step, the steady power that would by then have moved the room as far."""
    step = data.exact_step
    pushes_k = np.concatenate([_drifts_k(data), step.power[None] / data.terms.max_power_kw])
    moved_k = pushes_k.copy()
    for k in range(1, data.grid.steps):
        moved_k[:, k] += moved_k[:, k - 1] @ step.state[k].T
    return moved_k[:-1, :, 0] / moved_k[-1, :, 0]
