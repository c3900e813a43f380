"""Model selection: which estimator and how many nodes a log gets, and how well that predicts its held-out end."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from dtu_pyomo.core.arrays import Array
from dtu_pyomo.fitting.excitation import is_coarse, resolution_k
from dtu_pyomo.fitting.gains import shows_the_week
from dtu_pyomo.fitting.log import Log
from dtu_pyomo.fitting.model import SENSOR_K, FittedModel, Specification
from dtu_pyomo.fitting.output_error import fit_output_error
from dtu_pyomo.fitting.prediction_error import PredictionErrorFit, fit_prediction_error
from dtu_pyomo.fitting.validation import Prediction

_UNIDENTIFIED = 0.7
"""A relative standard error beyond which a log has not shown a parameter."""
_LEAST_OF_SLOWEST = 0.2
"""An output-error fit needs a log that lasts this share of its slowest time constant."""
_CLEARLY_BETTER = 0.85
_NEGLIGIBLE_ERROR = 0.003
_NODE_HELPS = 0.995
"""A mass matters more to a bid than to the fit's loss, so even this small a fall in the loss keeps it."""


@dataclass(frozen=True)
class Candidate:
    """A model fitted to the log's start, with its errors on the rest."""

    prediction: Prediction
    held_out: Array

    @property
    def model(self) -> FittedModel:
        return self.prediction.model

    @cached_property
    def power_error(self) -> float:
        return self.prediction.power_error(self.held_out)

    @cached_property
    def ahead_k(self) -> float:
        errors_k = self.prediction.errors_ahead_k(self.held_out)
        return float(np.sqrt(np.mean(errors_k**2))) if errors_k.size else self.prediction.rmse_k(self.held_out)

    def clearly_beats(self, other: "Candidate") -> bool:
        """On the held-out rows, with power counting twice as much as temperature."""
        in_power = (self.power_error + _NEGLIGIBLE_ERROR) / max(other.power_error, 1e-9)
        in_temperature = (self.ahead_k + SENSOR_K) / (other.ahead_k + SENSOR_K)
        return in_temperature < 1 / _CLEARLY_BETTER and in_power**2 * in_temperature < _CLEARLY_BETTER**3

    def __str__(self) -> str:
        method = "output error" if self.model.by_output_error else "prediction error"
        gains = " with weekly gains" if self.model.has_weekly_gains else ""
        power = f"{self.power_error:.1%}" if self.power_error < 1 else "over 100%"
        return f"{self.model.nodes} by {method}{gains}, {power} and {self.ahead_k:.2f} K"


@dataclass(frozen=True)
class Selection:
    trial: Candidate
    """The chosen kind of model, fitted without the held-out rows."""
    final: Prediction
    """The same kind fitted to every row, unless that is clearly worse."""
    candidates: list[Candidate]


def select(log: Log, spec: Specification, held_share: float, *, plain: bool = False) -> Selection:
    """The best model for the log. `plain` asks for the output-error fit, if that is identifiable.

    A dated log of three days or more is taken to be of an occupied building, and gets the prediction-error fit. Any
    other may be an experiment, and gets the output-error fit unless that is unidentifiable or clearly worse.
    """
    selector = _Selector(log, spec, held_share)
    trial, fitted = selector.by_prediction_error()
    is_experiment = plain or not shows_the_week(log)
    if spec.nodes != 3 and log.appliances_kw is None and (is_experiment or is_coarse(log)):
        experiment = selector.by_output_error()
        if plain or _within_a_step(experiment) or (is_experiment and not trial.clearly_beats(experiment)):
            model = fit_output_error(log, log.measured, spec, experiment.model.nodes, experiment.model)
            long_enough = log.duration_h >= _LEAST_OF_SLOWEST * model.system.time_constants_h[-1]
            if model.relative_error < _UNIDENTIFIED and long_enough:
                return Selection(experiment, Prediction(model, log), selector.candidates)
    model = fit_prediction_error(log, np.inf, spec, trial.model.nodes, fitted.theta).model
    final = Candidate(Prediction(model, log), trial.held_out)
    # A model that has seen the last rows and still does worse on them has gone astray, and the accuracy is not its own.
    is_astray = _CLEARLY_BETTER * final.power_error > trial.power_error + _NEGLIGIBLE_ERROR
    return Selection(trial, (trial if is_astray else final).prediction, selector.candidates)


def _within_a_step(candidate: Candidate) -> bool:
    """Whether its free run is as close as a coarse thermometer can show. The steps then do not bias it."""
    log = candidate.prediction.log
    return is_coarse(log) and candidate.prediction.rmse_k(candidate.held_out) < resolution_k(log) / 2


@dataclass
class _Selector:
    """Fits models to the log's start, and keeps them all for the summary."""

    log: Log
    spec: Specification
    held_share: float
    candidates: list[Candidate] = field(default_factory=list)

    @cached_property
    def training(self) -> Array:
        measured = self.log.measured
        return measured & (np.cumsum(measured) <= (1 - self.held_share) * np.count_nonzero(measured))

    def by_prediction_error(self) -> tuple[Candidate, PredictionErrorFit]:
        """Forward selection: nodes are added until only noise is left, or one more does not help."""
        until_min, best = self.log.time_min[self.training][-1], None
        for nodes in (self.spec.nodes,) if self.spec.nodes else (1, 2, 3):
            fitted = fit_prediction_error(self.log, until_min, self.spec, nodes)
            candidate = self._candidate(fitted.model)
            if best is None or fitted.loss < _NODE_HELPS * best[1].loss:
                best = candidate, fitted
                if fitted.only_noise_left:
                    break
        assert best is not None
        return best

    def by_output_error(self) -> Candidate:
        """Two nodes if both are identifiable and the held-out free run is clearly better, and otherwise one."""
        one = fit_output_error(self.log, self.training, self.spec, 1)
        if self.spec.nodes == 1:
            return self._candidate(one)
        two = fit_output_error(self.log, self.training, self.spec, 2, one)
        if self.spec.nodes == 2:
            return self._candidate(two)
        first, second = self._candidate(one), self._candidate(two)
        one_k, two_k = (each.prediction.rmse_k(each.held_out) for each in (first, second))
        better = two_k < _CLEARLY_BETTER * one_k - SENSOR_K / 2
        return second if better and two.relative_error < _UNIDENTIFIED else first

    def _candidate(self, model: FittedModel) -> Candidate:
        self.candidates.append(Candidate(Prediction(model, self.log), self.log.measured & ~self.training))
        return self.candidates[-1]
