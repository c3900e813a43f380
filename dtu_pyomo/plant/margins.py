"""Margins: the adverse case in which a bid must still be deliverable, and the comfort margin.

Each forecast error is taken to be normal, and to last the whole horizon. An error does some of the plant's work, or
undoes it, and that power is linear in the errors. So it is normal too. The adverse case is the most likely set of
errors that puts it at the quantile given by `confidence`, as in a linear chance constraint (Charnes and Cooper, 1959).

Where a plant takes only a set-point, its thermostat answers the errors, so they show on the meter and not in the
room. It has no adverse case. Its margin is in power instead, at the same quantile.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from statistics import NormalDist

import numpy as np

from dtu_pyomo.config.response import Response
from dtu_pyomo.config.schema import Config
from dtu_pyomo.config.site import Accuracy, Uncertainty
from dtu_pyomo.config.varying import per_step
from dtu_pyomo.core.arrays import Array
from dtu_pyomo.plant.band import Band
from dtu_pyomo.plant.plant import Plant
from dtu_pyomo.plant.power_margin import PowerMargin
from dtu_pyomo.plant.terms import TradingTerms
from dtu_pyomo.thermal.buildings import with_errors

MOST_COMFORT_MARGIN_K = 0.3

_COMMON_STORAGE_ERROR = 0.5
"""The share of their storage errors that members have in common, as they are all fitted in the same way."""
_LEAST_FIRM_SHARE = 0.2
_MOST_DRIFT_EXPONENT = 3


def confidence_of(config: Config) -> float | None:
    """None where there are no margins."""
    if config.uncertainty is None and config.building.accuracy is None and config.plant.takes == "power":
        return None
    confidence = (config.uncertainty or Uncertainty()).confidence
    return confidence if confidence > 0.5 else None


def with_comfort_margin(plant: Plant) -> Plant:
    """The margin is the thermostat's own error, or what the errors do to the room in one step if that is more."""
    confidence = confidence_of(plant.config)
    if confidence is None or not plant.is_linear or plant.setpoints:
        return plant
    if _thermostat_k(plant) >= MOST_COMFORT_MARGIN_K:
        return replace(plant, comfort_margin_k=MOST_COMFORT_MARGIN_K)
    drift_k = NormalDist().inv_cdf(confidence) * float(np.linalg.norm(_drifts_k(plant)[:, :, 0], axis=0).max())
    return replace(plant, comfort_margin_k=min(max(drift_k, _thermostat_k(plant)), MOST_COMFORT_MARGIN_K))


def adverse_confidence(plants: Sequence[Plant]) -> float | None:
    """None where there is no adverse case."""
    return max(filter(None, (confidence_of(plant.config) for plant in plants if not plant.setpoints)), default=None)


def adverse_plants(plants: Sequence[Plant], copies: Array | None = None) -> list[Plant]:
    """One linear building, or a pool's members, in the case that is hardest on a bid.

    Members share the weather's errors, and their errors in gains are independent. `copies` lets a member stand
    for several.
    """
    confidence = adverse_confidence(plants)
    if confidence is None:
        return list(plants)
    displaced_kw = np.array([_displaced_kw(plant) * (not plant.setpoints) for plant in plants])
    displaced_kw, spread_kw = _pooled_kw(displaced_kw, np.ones(len(plants)) if copies is None else copies)
    # Turning up is hardest where the errors do the plant's work, and turning down where they undo it.
    side = plants[0].terms.sign * NormalDist().inv_cdf(confidence)
    deviations = side * displaced_kw / np.maximum(spread_kw, 1e-12)
    return [
        plant
        if plant.setpoints
        else replace(
            plant,
            conditions=with_errors(plant.config.building, plant.conditions, *(_deviations(plant) * own)),
            limits=_for_a_block(plant),
            comfort_margin_k=0,
            gives_way=True,
        )
        for plant, own in zip(plants, deviations, strict=True)
    ]


def with_power_margin(terms: TradingTerms, plants: Sequence[Plant], copies: Array) -> TradingTerms:
    """The terms of a building or a pool, with the margin that its plants which take only a set-point need.

    To move a power `q`, they need a margin of `z * hypot(spread, storage_error * q)`. That is replaced by its tangent
    where the two errors are equal, which keeps the bid a linear programme.
    """
    if terms.sign < 0 and plants[0].least_u is None:  # a pool's members each keep their own
        terms = replace(terms, unreached_kw=least_power_kw(plants[0]))
    chosen = [
        i for i, plant in enumerate(plants) if plant.setpoints and plant.is_linear and confidence_of(plant.config)
    ]
    if not chosen:
        return terms
    shares = np.array([plant.terms.max_power_kw for plant in plants])
    is_alone, shares = copies.sum() == 1, (shares / (copies @ shares))[chosen]
    plants, copies = [plants[i] for i in chosen], copies[chosen]
    responses = [plant.config.building.response or Response() for plant in plants]
    z = NormalDist().inv_cdf(max(filter(None, (confidence_of(plant.config) for plant in plants)))) / math.sqrt(2)
    unreached_kw = _unreached_kw(terms, responses[0])
    # A plant that cycles can always be held off. It is held on only if that is surer than aiming past its ripple.
    is_surer = unreached_kw <= z * ripple_kw(plants[0].config).mean()
    saturates = bool(is_alone and is_surer and _cycles_when_called(plants[0].config, responses[0]))

    displaced_kw = np.array([_displaced_kw(plant) for plant in plants])
    if not saturates:  # a plant that is off or flat out has no ripple
        displaced_kw[:, 2] = np.hypot(displaced_kw[:, 2], [_called_ripple_kw(plant) for plant in plants])
    _, spread_kw = _pooled_kw(displaced_kw, copies)
    errors = shares * [response.storage_error for response in responses]
    storage_error = max(math.sqrt(copies @ errors**2), _COMMON_STORAGE_ERROR * copies @ errors)
    firm_share = max(1 - z * storage_error, _LEAST_FIRM_SHARE)
    margin = PowerMargin(z * spread_kw / firm_share, firm_share)
    if not saturates:
        return replace(terms, margin=margin)
    margin = replace(margin, saturates=True, stretch=_stretch(plants[0]))
    return replace(terms, margin=margin, unreached_kw=np.maximum(terms.unreached_kw, unreached_kw))


def ripple_kw(config: Config) -> Array:
    given_kw = (config.building.response or Response()).ripple_kw
    return per_step(config.building.max_power_kw / 10 if given_kw is None else given_kw, config.horizon.grid)


def _called_ripple_kw(plant: Plant) -> Array:
    """A plant that cycles has none while it is off, which in a pool that turns down is about half of the time."""
    cycles = per_step((plant.config.building.response or Response()).cycles, plant.config.horizon.grid)
    return ripple_kw(plant.config) * np.sqrt(1 - cycles / 2 * (plant.terms.sign < 0))


def least_power_kw(plant: Plant) -> Array:
    """What it draws however far it is set back."""
    response = plant.config.building.response
    return per_step(response.least_kw if response and plant.setpoints else 0.0, plant.config.horizon.grid)


def _unreached_kw(terms: TradingTerms, response: Response) -> float:
    return 0 if terms.sign < 0 else max(terms.max_power_kw - (response.running_kw or 0), 0)


def _stretch(plant: Plant) -> float:
    """Air alone drifts for a time in proportion to the distance, and a thick wall in proportion to its square."""
    step, steps_in_an_hour = plant.exact_step, max(round(60 / plant.grid.step_min), 1)
    moved_k, room_k = np.zeros(len(plant.start_c)), []
    for _ in range(2 * steps_in_an_hour):
        moved_k = step.state[0] @ moved_k + step.power[0]
        room_k.append(moved_k[0])
    exponent = 1 / max(math.log2(room_k[-1] / room_k[steps_in_an_hour - 1]), 1 / _MOST_DRIFT_EXPONENT)
    return (1 + _swing_share(plant)) ** exponent


def _swing_share(plant: Plant) -> float:
    """From the room's mean to the end of its swing that a call moves it to, over what the set-points can hold."""
    assert plant.setpoints is not None
    response, setpoints = plant.config.building.response or Response(), plant.setpoints
    warms = plant.terms.sign * setpoints.side
    swing_k = per_step(response.above_k if warms > 0 else response.below_k, plant.grid)
    width_k = setpoints.band.max_c - setpoints.band.min_c
    return float(np.mean((swing_k - warms * setpoints.offset_k) / width_k).clip(0, 1))


def _cycles_when_called(config: Config, response: Response) -> bool:
    grid = config.horizon.grid
    opens_min, closes_min = config.bid.window_min(grid) if config.bid else (0, grid.duration_min)
    in_window = (grid.edges_min[1:] > opens_min) & (grid.edges_min[:-1] < closes_min)
    return bool(2 * per_step(response.cycles, grid)[in_window].sum() > in_window.sum())


def _pooled_kw(displaced_kw: Array, copies: Array) -> tuple[Array, Array]:
    """From errors by member, error and step: the same with the weather's summed, and the spread of them all."""
    displaced_kw = displaced_kw.copy()
    displaced_kw[:, :2] = np.tensordot(copies, displaced_kw[:, :2], 1)
    return displaced_kw, np.sqrt((displaced_kw[0, :2] ** 2).sum(axis=0) + copies @ displaced_kw[:, 2] ** 2)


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
