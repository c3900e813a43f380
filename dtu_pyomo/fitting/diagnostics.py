"""Checks that refuse a log, and warnings about its model. No advice is given that the user has already taken."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from dtu_pyomo.core.arrays import Array
from dtu_pyomo.core.errors import InputError
from dtu_pyomo.fitting.excitation import (
    explained_share,
    is_coarse,
    movement_share,
    resolution_k,
    runs_steadily,
    swing_k,
)
from dtu_pyomo.fitting.log import Log
from dtu_pyomo.fitting.model import Specification
from dtu_pyomo.fitting.selection import Selection

_LEAST_ROWS, _LEAST_H = 24, 12
_STEADY = 0.05
"""A plant whose power keeps within this share of its highest never changes."""
_UNRELATED, _WEAKLY_RELATED, _WELL_RELATED = 0.03, 0.15, 0.45
"""Shares of the variance in power that the temperatures explain."""
_ROUGH_PARAMETER, _ROUGH_POWER_ERROR = 0.25, 0.35
_AMPLE_SWING_K = 2
_ROOM_C = (14, 28)
_DAYS_H, _WEEK_H = 70, 165
_USUAL_LOSS_KW_PER_K, _USUAL_MOST_KW = (0.005, 20), 1000


@dataclass(frozen=True)
class Diagnostics:
    path: Path
    log: Log
    spec: Specification

    def check_log(self) -> None:
        """Refuse a log that is too short, or whose columns cannot be a room's and its plant's."""
        log, rows = self.log, np.count_nonzero(self.log.measured)
        known_h = log.lengths_min[log.known].sum() / 60
        if rows < _LEAST_ROWS or known_h < _LEAST_H:
            cause = f"{rows} readings over {known_h:.3g} hours are too short a log to fit"
            raise self._error(cause, "log a week or more")
        if np.ptp(log.plant_kw[:-1]) <= _STEADY * np.abs(log.plant_kw).max():
            raise self._error(
                "the plant's power never changes, so heat loss and capacity cannot be told apart",
                "check its column, or log days on which it is both on and off",
            )
        if log.plant_kw.min() < -_STEADY * log.plant_kw.max() and np.mean(log.plant_kw < 0) > _STEADY:
            raise self._error(
                "the plant's readings have both signs, as if it both heated and cooled",
                "fit a season in which it does only one",
            )
        self._check_columns()

    def _check_columns(self) -> None:
        log, sign, indoor_c = self.log, self.spec.sign, self.log.filled_c
        given, opposite = explained_share(log, sign), explained_share(log, -sign)
        wrong_side = sign * np.average(indoor_c - log.outdoor_c, weights=np.abs(log.plant_kw)) < 0
        moves_like_weather = indoor_c.std() > 2 * log.outdoor_c.std() and given < _WELL_RELATED
        if _is_room(log.outdoor_c) and (moves_like_weather or (wrong_side and not _is_room(indoor_c))):
            raise self._error(
                "the outdoor column looks more like a room than the indoor one", "swap --indoor and --outdoor"
            )
        is_long = log.duration_h > _DAYS_H
        only_the_other_mode_fits = is_long and opposite > _WELL_RELATED and given < _WEAKLY_RELATED
        if only_the_other_mode_fits or (wrong_side and opposite > 2 * given + _UNRELATED):
            other = "cooling" if sign > 0 else "heating"
            raise self._error(f"the plant seems to be {other}", f"give --mode {other}")
        if is_long and given < _UNRELATED and not runs_steadily(log):
            raise self._error(
                "the plant's power does not follow the temperatures at all",
                "check that the columns are one room's and its plant's",
            )

    def warnings(self, selection: Selection, *, unit_assumed: bool) -> list[str]:
        log, model, found = self.log, selection.final.model, []
        if is_coarse(log):
            found.append(
                f"the thermometer reads in steps of {resolution_k(log):.2g} K, which hide much of the heat that the "
                "building stores, so treat the model as rough; log a thermometer that reads to 0.1 K."
            )
        elif not model.by_output_error and movement_share(log) < 0.5:
            found.append(
                f"the room moves by only {swing_k(log):.1f} K, which shows little of the heat that the building "
                f"stores, so a cautious figure is assumed; {self._more_data()}."
            )
        elif model.relative_error > _ROUGH_PARAMETER:
            figure = "one parameter" if model.by_output_error else "the heat that the building stores"
            found.append(
                f"{figure} is uncertain by {model.relative_error:.0%}, so treat the model as rough; "
                f"{self._more_data()}."
            )
        if not model.by_output_error and explained_share(log, self.spec.sign) < _UNRELATED:
            found.append(
                "the plant's power hardly follows the temperatures, so the model rests on what is usual for a "
                "building; check the columns, and log days on which the plant stops for some hours."
            )
        slowest_h = model.system.time_constants_h[-1]
        if log.duration_h < (slowest_h if model.by_output_error else _DAYS_H):
            found.append(
                f"the log lasts {log.duration_h:.0f} hours and the slowest time constant is {slowest_h:.0f}, so the "
                "heat loss is extrapolated; log for longer."
            )
        found += self._prediction_warnings(selection)
        loss, (least, most) = model.heat_loss_kw_per_k.value, _USUAL_LOSS_KW_PER_K
        if unit_assumed and not (least < loss < most and log.plant_kw.max() < _USUAL_MOST_KW):
            found.append(
                f"in kW, a heat loss of {loss:.3g} kW/K is implausible for most buildings; if the log is in W or kWh, "
                "set --unit."
            )
        return found

    def _prediction_warnings(self, selection: Selection) -> list[str]:
        log, final, error, found = self.log, selection.final, selection.trial.power_error, []
        remedy = self._more_inputs(by_output_error=final.model.by_output_error)
        if _ROUGH_POWER_ERROR < error < np.inf:
            cause = "the thermometer's steps count in that" if is_coarse(log) else remedy
            found.append(f"held-out power is {error:.0%} off, so a reference may be too; {cause}.")
        if final.model.by_output_error and final.rmse_k(log.measured) > max(0.8 * np.nanstd(log.indoor_c), 0.3):
            found.append(f"the model explains little of the temperature's movement; {remedy}.")
        return found

    def _more_data(self) -> str:
        if swing_k(self.log) < _AMPLE_SWING_K:
            return f"log days on which the set-point moves by {_AMPLE_SWING_K} K or more, for hours at a time"
        if self.log.duration_h < _WEEK_H:
            return "log a week or more"
        return "check that the columns are one room's and its plant's, or change the set-point at other times of day"

    def _more_inputs(self, *, by_output_error: bool) -> str:
        missing = {
            "--gain": by_output_error and not self.spec.constant_gain,
            "--solar": not self.log.irradiance_w_per_m2.any(),
            "--appliances": self.log.appliances_kw is None,
        }
        flags = [flag for flag in missing if missing[flag]]
        return f"try {' or '.join(flags)}" if flags else self._more_data()

    def _error(self, cause: str, remedy: str) -> InputError:
        return InputError(f"{self.path}: {cause}; {remedy}.")


def _is_room(temperatures_c: Array) -> bool:
    return bool(_ROOM_C[0] < temperatures_c.mean() < _ROOM_C[1])
