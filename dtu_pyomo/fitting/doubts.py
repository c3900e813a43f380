"""Why a log is refused, and what is doubtful in its model. No advice is given that the user has already taken."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from dtu_pyomo.core.errors import InputError
from dtu_pyomo.fitting.choice import UNKNOWN, Candidate, swing_k
from dtu_pyomo.fitting.estimation import Form
from dtu_pyomo.fitting.heat_balance import fit_balance
from dtu_pyomo.fitting.log import Log
from dtu_pyomo.fitting.model import Model, Prediction

_LEAST_ROWS, _LEAST_H = 24, 12
_STEADY = 0.05
"""A plant whose power keeps within this share of its highest never changes."""
_DOUBTFUL = 0.25
_LEAST_OF_SLOWEST = 0.2
"""A free run needs this share of the slowest time constant."""
_SUSPECT_POWER_ERROR, _ROUGH_POWER_ERROR = 0.15, 0.35
_NO_SKILL = 0.9
"""An error in power above this share of the error of guessing its median is no prediction."""
_AMPLE_SWING_K = 2
_WEEK_H = 165
_USUAL_LOSS_KW_PER_K, _USUAL_MOST_KW = (0.005, 20), 1000


@dataclass(frozen=True)
class Examiner:
    """A log with what the user asked for, from which every complaint takes its remedy."""

    path: Path
    log: Log
    form: Form
    nodes: int | None

    def check_log(self) -> None:
        log, rows = self.log, np.count_nonzero(self.log.measured)
        if rows < _LEAST_ROWS or log.duration_h < _LEAST_H:
            raise self._error(
                f"{rows} readings over {log.duration_h:.3g} hours are too short a log to fit", "log a week or more"
            )
        if np.ptp(log.plant_kw) <= _STEADY * np.abs(log.plant_kw).max():
            raise self._error(
                "the plant's power never changes, so heat loss and capacity cannot be told apart",
                "check its column, or log days on which it is both on and off",
            )
        if log.plant_kw.mean() <= 0:
            remedy = "if it cools, give --mode cooling" if self.form.mode == "heating" else "give them all one sign"
            raise self._error("the plant's readings are mostly negative", remedy)

    def check_mode(self, winner: Candidate) -> None:
        """Gains by time of week can stand in for a plant that follows the clock, even one that works the other way."""
        if winner.by_balance and winner.power_error > _SUSPECT_POWER_ERROR and self._likelier_mode():
            raise self.cannot_predict(winner)

    def why_undetermined(self, model: Model) -> str | None:
        """For a free run, which needs every one of its parameters."""
        slowest_h = model.time_constants_h[-1]
        if not model.doubt < UNKNOWN:
            return f"one is uncertain by {model.doubt:.0%}" if model.doubt < 10 else "one is not determined at all"
        if self.log.duration_h < _LEAST_OF_SLOWEST * slowest_h:
            return f"it is too short, at {self.log.duration_h:.0f} hours, for a time constant of {slowest_h:.0f}"
        return None

    def predicts(self, candidate: Candidate) -> bool:
        """Whether it does better on the held-out power than a constant would, there or over the whole log."""
        log = self.log
        metered_kw = log.half_hourly(log.known) @ log.plant_kw[:-1]
        guessing = np.abs(metered_kw - np.median(metered_kw)).sum() / np.abs(metered_kw).sum()
        errors = candidate.power_error, candidate.prediction.power_error(log.measured)
        return bool(min(errors) < _NO_SKILL * guessing)

    def cannot_tell(self, cause: str) -> InputError:
        return self._error(f"this log cannot tell the parameters apart: {cause}", self._remedy())

    def cannot_predict(self, candidate: Candidate) -> InputError:
        cause = f"no model predicts this log's power: the best is {candidate.power_error:.0%} off where it is held out"
        return self._error(cause, self._remedy())

    def warnings(self, final: Prediction, winner: Candidate, *, unit_assumed: bool) -> list[str]:
        log, model, found = self.log, final.model, []
        if model.doubt > _DOUBTFUL:
            remedy = self._more_data()
            figure = "the heat that the building stores" if winner.by_balance else "one parameter"
            found.append(f"{figure} is uncertain by {model.doubt:.0%}, so treat the model as rough; {remedy}.")
        if not winner.by_balance and log.duration_h < (slowest_h := model.time_constants_h[-1]):
            found.append(
                f"the log is shorter than the slowest time constant ({slowest_h:.0f} hours), so the heat loss is "
                "extrapolated; log for longer."
            )
        if winner.by_balance and winner.power_error > _ROUGH_POWER_ERROR:
            found.append(
                f"held-out power is {winner.power_error:.0%} off, so a reference will be too; "
                f"{self._more_inputs(winner)}."
            )
        if not winner.by_balance and final.rmse_k(log.measured) > max(0.8 * np.nanstd(log.indoor_c), 0.3):
            found.append(f"the model explains little of the temperature's movement; {self._more_inputs(winner)}.")
        loss, (least, most) = model.heat_loss_kw_per_k.value, _USUAL_LOSS_KW_PER_K
        if unit_assumed and not (least < loss < most and log.plant_kw.max() < _USUAL_MOST_KW):
            found.append(
                f"in kW, a heat loss of {loss:.3g} kW/K is implausible for most buildings; if the log is in W or kWh, "
                "set --unit."
            )
        return found

    def _remedy(self) -> str:
        if other := self._likelier_mode():
            return f"the plant seems to be {other}, so give --mode {other}"
        if self.nodes and self.nodes > 1:
            return f"try --nodes {self.nodes - 1}, or {self._more_data()}"
        return self._more_data()

    def _likelier_mode(self) -> str | None:
        """The other mode, if it explains the log far better."""

        def least_error(mode: str) -> float:
            models = (fit_balance(self.log, self.log.measured, mode, nodes, None) for nodes in (1, 2))
            sound = [Prediction(model, self.log) for model in models if model and model.doubt < UNKNOWN]
            return min((prediction.power_error(self.log.measured) for prediction in sound), default=np.inf)

        other = "cooling" if self.form.mode == "heating" else "heating"
        error = least_error(other)
        return other if error < _ROUGH_POWER_ERROR and error < least_error(self.form.mode) / 2 else None

    def _more_data(self) -> str:
        if swing_k(self.log) < _AMPLE_SWING_K:
            return f"log days on which the set-point moves by {_AMPLE_SWING_K} K or more, for hours at a time"
        if self.log.duration_h < _WEEK_H:
            return "log a week or more"
        return "check that the columns are one room's and its plant's, or change the set-point at other times of day"

    def _more_inputs(self, winner: Candidate) -> str:
        flags = []
        if not winner.by_balance and "gains_kw" not in self.form.extras:
            flags.append("--gain")
        if "solar_aperture_m2" not in self.form.extras:
            flags.append("--solar")
        if self.log.appliances_kw is None:
            flags.append("--appliances")
        return f"try {' or '.join(flags)}" if flags else self._more_data()

    def _error(self, cause: str, remedy: str) -> InputError:
        return InputError(f"{self.path}: {cause}; {remedy}.")
