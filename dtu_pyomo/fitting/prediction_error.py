"""The prediction-error method for an occupied building, with priors (a maximum a posteriori estimate).

Two errors are minimised together. The equation error is the heat that the measured temperature implies, less the
heat that was metered; a reference depends on it. The other is the error in the temperature three hours ahead; a bid
depends on that. Alone, the first makes a building too light and the second makes it too heavy, because each blames
all the noise on one signal.

For the method see Ljung, System Identification: Theory for the User, 2nd edition (1999). The gains enter linearly,
and are eliminated by variable projection: Golub and Pereyra, SIAM Journal on Numerical Analysis 10 (1973), 413-432.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.ndimage import median_filter, uniform_filter1d
from scipy.optimize import approx_fprime, least_squares

from dtu_pyomo.config.buildings import Carnot
from dtu_pyomo.core.arrays import Array
from dtu_pyomo.fitting import gains
from dtu_pyomo.fitting.cop import cop_at, cop_curve, is_worth_keeping
from dtu_pyomo.fitting.excitation import is_coarse, movement_share
from dtu_pyomo.fitting.grey_box import BuildingScale, network_from, physical_values, priors_of
from dtu_pyomo.fitting.log import Log
from dtu_pyomo.fitting.model import SENSOR_K, Estimate, FittedModel, Specification
from dtu_pyomo.fitting.resampling import ResampledLog
from dtu_pyomo.fitting.state_space import STORAGE_MIN, StateSpace

_TEMPERATURE_WEIGHT = 0.08
"""The temperature error's share of the objective, unless the thermometer is noisy."""
_COASTING_WEIGHT, _OFF_SHARE = 5, 0.1
"""A forecast over which the plant stays under this share of its mean power has its error multiplied by this weight.
Neither hot water nor a wrong COP is in such an error, and it is what a bid to turn down will meet."""
_INDEPENDENT_MIN = 360
"""Errors are autocorrelated, so a log counts as one independent observation in each spell of this length."""
_WARM_UP_MIN = 720
"""Until then the errors show how the masses were started, and are not fitted."""
_PASSES = 3
"""Each pass estimates the size of the errors and finds the spikes, for the next to use."""
_CLEARLY_LOWER = 0.95
"""A constant COP is taken if it brings the loss under this share of a sloped one's."""
_WHITE = 0.2
"""Forecast errors with less autocorrelation than this pass for white noise."""
_NOISIEST_K = 0.2
"""No more of a forecast's error than this is put down to the thermometer."""
_SPIKE_DEVIATIONS, _SPIKE_WINDOW_MIN = 4, 420

_STORAGE_DEVIATION, _STORAGE_FREEDOM = 0.15, 4
"""The prior on the logarithm of the stored heat is Student's t. Its long tails let a clear log overrule it."""
_GAINS_PRIOR = np.vstack(
    [gains.BETWEEN_HOURS / 0.25, gains.BETWEEN_DAYS / 1.7, np.full(gains.SLOTS, 1 / gains.SLOTS / 0.17)]
)
_GAINS_EXPECTED = np.append(np.zeros(len(_GAINS_PRIOR) - 1), 0.1 / 0.17)
"""As shares of the mean heat, gains change by about 0.25 an hour and 1.7 between days, and their mean is 0.1 ± 0.17."""


class _Errors(NamedTuple):
    step_kw: Array
    """The equation error in each step, and 0 in those that are not fitted."""
    hourly_kw: Array
    ahead_k: Array
    gains_kw: Array
    stored_kwh_per_k: float


@dataclass(frozen=True)
class PredictionErrorFit:
    model: FittedModel
    theta: Mapping[str, float]
    """The parameters, from which another fit to the same log can start."""
    loss: float
    """The two errors' weighted geometric mean, which compares fits to the same rows."""
    only_noise_left: bool
    """Whether the errors are no more than a thermometer's, so that a larger model has nothing to explain."""


def fit_prediction_error(
    log: Log, until_min: float, spec: Specification, nodes: int, start: Mapping[str, float] | None = None
) -> PredictionErrorFit:
    """The most probable model, given the log up to that minute."""
    estimator = _Estimator(log, until_min, spec, nodes)
    theta = estimator.solve(start or {})
    cop = estimator.cop(theta)
    if "cop_slope" not in theta or not isinstance(cop, Carnot):
        return estimator.result(theta)
    sloped = estimator.result(theta) if is_worth_keeping(cop, theta["cop_slope"]) else None
    if sloped and theta["cop_slope"] > estimator.priors["cop_slope"].mean:
        return sloped
    # The log has pulled the slope down from its prior, so the prior may be all that is left of it.
    level = fit_prediction_error(log, until_min, replace(spec, fit_cop_slope=False), nodes, theta)
    return sloped if sloped and _CLEARLY_LOWER * sloped.loss < level.loss else level


class _Estimator:
    """One log and one number of nodes, with the weights that each pass refines."""

    def __init__(self, log: Log, until_min: float, spec: Specification, nodes: int) -> None:
        self.log, self.spec, self.steps = log, spec, ResampledLog.of(log)
        steps = self.steps
        self.fitted = _fitted_steps(steps, until_min)
        self.slots = gains.slots_at(log, steps.middles_min)
        self.hourly = steps.averaging(self.fitted, 60)
        self.hour_ends = self.hourly.indices[self.hourly.indptr[1:] - 1]
        self.hourly_slots = self.hourly @ sparse.eye(gains.SLOTS, format="csr")[self.slots]
        self.row_weight = math.sqrt(self.fitted.sum() * steps.step_min / _INDEPENDENT_MIN / len(self.hour_ends))

        heat_kw = steps.plant_kw * cop_at(spec.cop, spec.mode, steps.outdoor_c)
        difference_k = abs(float(np.mean((steps.indoor_c[:-1] - steps.outdoor_c)[steps.known])))
        self.scale = BuildingScale(float(np.abs(heat_kw[steps.known]).mean()), difference_k)
        has = {"sun": bool(log.irradiance_w_per_m2.any()), "appliances": log.appliances_kw is not None}
        self.priors = priors_of(self.scale, nodes, cop_slope=spec.fit_cop_slope, **has)
        self.means, self.deviations, *self.bounds = np.array(list(self.priors.values())).T

        # In a room that hardly moves, more storage always predicts the temperature better. So that error counts for
        # less there, and the prior expects half as much storage.
        self.movement = movement_share(log)
        self.expected_kwh_per_k = self.scale.stored_kwh_per_k * (1 + self.movement) / 2
        self.coarse = is_coarse(log)
        self.horizon_min = steps.step_min * np.arange(steps.steps_in(STORAGE_MIN * (2 if self.coarse else 1)) + 1)
        running = steps.plant_kw > _OFF_SHARE * steps.plant_kw[steps.known].mean()
        coasting = np.convolve(running, np.ones(len(self.horizon_min) - 1))[self.hour_ends] == 0
        self.forecast_weights = np.where(coasting, _COASTING_WEIGHT, 1)
        self.spikes_kw = np.zeros(len(self.fitted))
        self._set_weights(0.2 * self.scale.heat_kw, 0.2, noise_share=0)

    def solve(self, start: Mapping[str, float]) -> dict[str, float]:
        x = np.array([start.get(name, prior.mean) for name, prior in self.priors.items()])
        x = np.clip(x, *self.bounds)
        if start:
            self._reweigh(self._named(x))
        for _ in range(_PASSES - bool(start)):
            found = least_squares(
                self._residuals, x, bounds=self.bounds, x_scale=self.deviations, ftol=1e-3, max_nfev=12
            )
            x, self.jacobian = found.x, found.jac
            self._reweigh(self._named(x))
        return self._named(x)

    def cop(self, theta: Mapping[str, float]) -> float | Carnot:
        spec, steps = self.spec, self.steps
        if "cop_slope" not in theta or isinstance(spec.cop, Carnot):
            return spec.cop
        return cop_curve(spec.cop, theta["cop_slope"], spec.mode, steps.outdoor_c, steps.plant_kw * steps.known)

    def result(self, theta: Mapping[str, float]) -> PredictionErrorFit:
        errors, weight = self._errors(theta), _TEMPERATURE_WEIGHT
        heat_kw, ahead_k = self._sizes(errors)
        is_white = _autocorrelation(errors.ahead_k[self.fitted]) < _WHITE
        only_noise_left = ahead_k < (_NOISIEST_K if is_white else SENSOR_K / 2)
        return PredictionErrorFit(self._model(theta), theta, heat_kw ** (1 - weight) * ahead_k**weight, only_noise_left)

    def _named(self, x: Array) -> dict[str, float]:
        return dict(zip(self.priors, x.tolist(), strict=True))

    def _system(self, theta: Mapping[str, float]) -> StateSpace:
        return StateSpace.of(network_from(self.spec.mode, theta))

    def _heat_per_kw(self, theta: Mapping[str, float]) -> Array:
        return self.spec.sign * cop_at(self.cop(theta), self.spec.mode, self.steps.outdoor_c)

    def _unexplained_kw(self, theta: Mapping[str, float], system: StateSpace, plant_kw: Array) -> Array:
        """The heat that the room took, less what the plant and the metered appliances gave it."""
        steps = self.steps
        implied_kw = system.implied_heat_kw(steps.step_min, steps.indoor_c, steps.weather)
        return implied_kw - self._heat_per_kw(theta) * plant_kw - theta.get("appliances_share", 0) * steps.appliances_kw

    def _errors(self, theta: Mapping[str, float]) -> _Errors:
        system = self._system(theta)
        unexplained_kw = self._unexplained_kw(theta, system, self.steps.plant_kw - self.spikes_kw)
        gains_kw = self.to_gains @ (self.hourly @ unexplained_kw) + self.prior_gains_kw
        step_kw = (unexplained_kw - gains_kw[self.slots]) * self.fitted
        # The model is linear, so a forecast's error is the equation error convolved with the impulse response.
        ahead_k = np.convolve(step_kw, np.diff(system.step_response_k(self.horizon_min)))[: len(step_kw)]
        return _Errors(step_kw, self.hourly @ step_kw, ahead_k, gains_kw, system.stored_kwh_per_k)

    def _residuals(self, x: Array) -> Array:
        """Half their sum of squares is the negative logarithm of the posterior. The prior on storage comes last."""
        errors = self._errors(self._named(x))
        storage = math.log(errors.stored_kwh_per_k / self.expected_kwh_per_k) / _STORAGE_DEVIATION
        student = math.copysign(math.sqrt(_STORAGE_FREEDOM * math.log1p(storage**2 / _STORAGE_FREEDOM)), storage)
        return np.concatenate([
            self.heat_weight * errors.hourly_kw,
            self.temperature_weight * self.forecast_weights * errors.ahead_k[self.hour_ends],
            _GAINS_PRIOR @ errors.gains_kw / self.scale.heat_kw - _GAINS_EXPECTED,
            (x - self.means) / self.deviations,
            [student],
        ])  # fmt: skip

    def _sizes(self, errors: _Errors) -> tuple[float, float]:
        return _rms(errors.hourly_kw) + 0.005 * self.scale.heat_kw, _rms(errors.ahead_k[self.fitted]) + SENSOR_K / 4

    def _reweigh(self, theta: Mapping[str, float]) -> None:
        errors = self._errors(theta)
        # A reading's noise is undone in the next hour, so pure noise has an autocorrelation of -0.5.
        noise_share = float(np.clip(-2 * _autocorrelation(errors.hourly_kw), 0, 1))
        heat_kw, ahead_k = self._sizes(errors)
        self._set_weights(heat_kw, ahead_k, noise_share * min(_NOISIEST_K / ahead_k, 1) ** 2)
        if not self.coarse:
            self.spikes_kw = self._spikes_kw(self.spikes_kw - errors.step_kw / self._heat_per_kw(theta))

    def _set_weights(self, heat_error_kw: float, temperature_error_k: float, noise_share: float) -> None:
        """Noise in the thermometer biases the equation error, so the more there is, the less that error counts."""
        noise_share = 1 if self.coarse else noise_share
        share = self.movement * (_TEMPERATURE_WEIGHT + (1 - _TEMPERATURE_WEIGHT) * noise_share)
        self.heat_weight = self.row_weight * math.sqrt(1 - share) / heat_error_kw
        self.temperature_weight = self.row_weight * math.sqrt(share) / temperature_error_k
        data, prior = self.hourly_slots * (self.row_weight / heat_error_kw), _GAINS_PRIOR / self.scale.heat_kw
        covariance = np.linalg.inv((data.T @ data).toarray() + prior.T @ prior)
        self.to_gains = (data @ covariance).T * (self.row_weight / heat_error_kw)
        self.prior_gains_kw = covariance @ prior.T @ _GAINS_EXPECTED

    def _spikes_kw(self, excess_kw: Array) -> Array:
        """Power that stands out from the hours around it and never reached the room, such as for hot water."""
        steps = self.steps
        hourly_kw = uniform_filter1d(excess_kw, steps.steps_in(60))
        usual_kw = np.median(hourly_kw[self.fitted])
        deviation_kw = 1.48 * np.median(np.abs(hourly_kw[self.fitted] - usual_kw))
        above_kw = steps.plant_kw - median_filter(steps.plant_kw, steps.steps_in(_SPIKE_WINDOW_MIN) | 1)
        is_spike = hourly_kw - usual_kw > _SPIKE_DEVIATIONS * deviation_kw
        return is_spike * np.maximum(np.minimum(excess_kw, above_kw), 0)

    def _model(self, theta: Mapping[str, float]) -> FittedModel:
        """The gains are fitted again with the spikes left in, since a reference must expect those that recur."""
        steps, log, network = self.steps, self.log, network_from(self.spec.mode, theta)
        unexplained_kw = self._unexplained_kw(theta, StateSpace.of(network), steps.plant_kw)
        profile_kw, appliance_gain_kw = (
            gains.robust_profile(steps, self.slots, self.fitted, unexplained_kw, self.scale.heat_kw),
            None,
        )
        if log.appliances_kw is not None:
            share = theta["appliances_share"]
            usual_kw = share * gains.mean_profile(steps, self.slots, self.fitted, steps.appliances_kw)
            profile_kw += usual_kw
            appliance_gain_kw = share * log.appliances_kw[:-1] - usual_kw[gains.slots_at(log, log.middles_min)]
        air = network.nodes["air"].model_copy(update={"gains_kw": gains.as_gains(profile_kw, self.spec.timezone)})
        network = network.model_copy(update={"nodes": network.nodes | {"air": air}, "cop": self.cop(theta)})

        estimates = self._estimates(theta)
        heat_loss, stored = estimates.pop("heat_loss"), estimates.pop("stored")
        parameters = {name: estimate for name, estimate in estimates.items() if estimate.value > 1e-4 * estimate.error}
        return FittedModel(network, parameters, heat_loss, stored.error / stored.value, None, appliance_gain_kw)

    def _estimates(self, theta: Mapping[str, float]) -> dict[str, Estimate]:
        """Standard errors by Laplace's approximation, leaving out the prior on storage so that they show the log's."""

        def figures(x: Array) -> dict[str, float]:
            named = self._named(x)
            network = network_from(self.spec.mode, named)
            return physical_values(network) | {
                "appliances.share": named.get("appliances_share", 0),
                "cop.slope_per_k": named.get("cop_slope", 0),
                "heat_loss": math.exp(named["log_heat_loss"]),
                "stored": StateSpace.of(network).stored_kwh_per_k,
            }

        x, scaled = np.array(list(theta.values())), self.jacobian[:-1] * self.deviations
        gradient = approx_fprime(x, lambda x: np.array(list(figures(x).values())), 1e-6 * self.deviations)
        errors = np.linalg.norm(gradient * self.deviations @ np.linalg.pinv(np.linalg.qr(scaled, mode="r")), axis=1)
        return {
            name: Estimate(value, float(error)) for (name, value), error in zip(figures(x).items(), errors, strict=True)
        }


def _fitted_steps(steps: ResampledLog, until_min: float) -> Array:
    """The known steps up to that minute, after a warm-up that takes at most a quarter of them."""
    chosen = steps.known & (steps.middles_min < until_min)
    return chosen & (np.cumsum(chosen) > min(steps.steps_in(_WARM_UP_MIN), chosen.sum() // 4))


def _rms(values: Array) -> float:
    return float(np.sqrt(np.mean(values**2)))


def _autocorrelation(values: Array) -> float:
    """Between neighbours."""
    return float(values[1:] @ values[:-1] / (values @ values + 1e-30))
