"""From one building's log to its fit, or to the reason why the log cannot give one."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from dtu_pyomo.config.buildings import Carnot, RcNetwork
from dtu_pyomo.config.site import Accuracy, LogReading
from dtu_pyomo.core.notes import Notes
from dtu_pyomo.fitting.cop import cop_at, in_words, measured_cop
from dtu_pyomo.fitting.diagnostics import Diagnostics
from dtu_pyomo.fitting.fitted import Fit, FitSummary
from dtu_pyomo.fitting.log import Log
from dtu_pyomo.fitting.model import Specification
from dtu_pyomo.fitting.options import FitOptions
from dtu_pyomo.fitting.response import ThermostatFit
from dtu_pyomo.fitting.response_words import response_in_words
from dtu_pyomo.fitting.selection import Selection, select
from dtu_pyomo.fitting.validation import Prediction
from dtu_pyomo.readers.log import Readings, read_readings
from dtu_pyomo.scenario.glitches import without_glitches
from dtu_pyomo.tables.table import Table

HELD_SHARE = 0.2
"""The share of the log that sizes the model's accuracy, even where the user asks for no held-out figures."""
_LEAST_HEAT_PUMP_COP = 1.2
"""A plant with a lower COP is a heater, or its column is really heat. Its COP does not follow the weather."""
_UNDER_RATING, _OVER_RATING = 0.7, 1.1


def fit_building(source: Path | Table, options: FitOptions) -> Fit:
    path, notes = _path_of(source), Notes().about("log")
    has_power, given_cop, tested = bool(options.reading.power), options.cop or 1.0, bool(options.holdout)
    readings = _read(source, options, "power" if has_power else "heat", notes)
    log = Log.of(readings, path)
    if log.stretch[-1]:
        notes.files[-1] += f"; {len(log.time_min):,} rows kept, in {log.stretch[-1] + 1} stretches split at long gaps"
    spec = _specification(options, readings.reading)
    Diagnostics(path, log, spec).check_log()
    if has_power and options.reading.heat:
        heat = _read(source, options, "heat", Notes())
        spec = replace(spec, cop=measured_cop(path, spec.mode, readings, heat, constant=options.constant_cop))

    thermostat = ThermostatFit.of(log, spec, options.max_power_kw, 1.0 if has_power else given_cop)
    standby_kw = thermostat.as_value(thermostat.standby_kw) if has_power else 0.0
    logged_standby_kw = np.minimum(np.append(log.sampled(standby_kw), 0), log.plant_kw.clip(0))
    log = replace(log, plant_kw=log.plant_kw - logged_standby_kw)
    # With the nodes given and nothing held out, the user has asked for a plain least-squares fit.
    selection = select(log, spec, options.holdout or HELD_SHARE, plain=spec.nodes is not None and not tested)
    cop = selection.final.model.network.cop if has_power else given_cop
    assert isinstance(cop, float | int | Carnot)
    response = thermostat.response(selection.final)

    table = _table(selection, cop, tested=tested)
    highest_kw = float(table.power_kw.max())
    table[["power_kw", "predicted_power_kw"]] += logged_standby_kw[:, None]
    notes.files.extend([*_model_in_words(selection, cop, spec, options), *response_in_words(thermostat, response)])
    model_warnings = Diagnostics(path, log, spec).warnings(selection, unit_assumed=readings.unit_assumed)
    for warning in (*model_warnings, *_plant_warnings(options, highest_kw, thermostat)):
        notes.warn(path, warning)
    summary = _summary(selection, notes, tested=tested)
    building = _building(
        selection.final,
        max_power_kw=options.max_power_kw or highest_kw,
        cop=cop,
        standby_kw=standby_kw,
        response=response,
        log=readings.reading,
        accuracy=_accuracy(selection, summary, spec, has_response=response is not None),
        warnings=tuple(notes.warnings),
    )
    return Fit(
        summary, table, building, path.name, _cop_assumed=options.cop_assumed, _rating_assumed=not options.max_power_kw
    )


def _path_of(source: Path | Table) -> Path:
    return source if isinstance(source, Path) else source.path


def _read(source: Path | Table, options: FitOptions, plant: str, notes: Notes) -> Readings:
    """With one of the plant's columns, `power` or `heat`, and without a logger's glitches."""
    reading = options.reading.model_copy(update={"heat" if plant == "power" else "power": None})
    readings = read_readings(source, reading, options.hints, notes)
    return without_glitches(readings.with_positive_plant(), _path_of(source).name, notes)


def _specification(options: FitOptions, reading: LogReading) -> Specification:
    cop = options.cop if reading.power and options.cop else 1.0
    return Specification(
        options.mode,
        cop=cop,
        fit_cop_slope=cop > _LEAST_HEAT_PUMP_COP and not options.constant_cop,
        nodes=None if options.nodes == "auto" else int(options.nodes),
        constant_gain=options.gain,
        timezone=reading.timezone,
    )


def _model_in_words(selection: Selection, cop: float | Carnot, spec: Specification, options: FitOptions) -> list[str]:
    errors = "; ".join(map(str, selection.candidates))
    lines = [f"nodes, with held-out errors in power and six hours ahead: {errors}"]
    is_measured = options.reading.heat and options.reading.power
    if is_measured or isinstance(cop, Carnot):
        curve = in_words(cop, spec.mode, selection.final.log.outdoor_c)
        lines.append(f"COP: {'measured' if is_measured else 'fitted'} as {curve}")
    if selection.final.model.has_weekly_gains:
        lines.append(f"gains: by time of week, {_clock_words(spec.timezone, options.hints.timezone)}")
    return lines


def _plant_warnings(options: FitOptions, highest_kw: float, thermostat: ThermostatFit) -> list[str]:
    found = ["no --cop was given, so the building file assumes a COP of 1."] if options.cop_assumed else []
    if options.max_power_kw and highest_kw > _OVER_RATING * options.max_power_kw:
        remedy = "unless that is a backup heater, check its rating and its unit"
        found.append(f"the plant drew {highest_kw:.4g} kW, well over --max-power-kw; {remedy}.")
    if options.max_power_kw and highest_kw < _UNDER_RATING * options.max_power_kw and thermostat.was_flat_out:
        found.append(
            f"the plant drew at most {highest_kw:.4g} kW, even with the room well short of its set-point, and a bid to "
            "turn up counts on all of --max-power-kw; give its electrical rating, without a backup heater."
        )
    return found


def _accuracy(selection: Selection, summary: FitSummary, spec: Specification, *, has_response: bool) -> Accuracy:
    trial, error = selection.trial, summary["power_error"]
    # A trial that has seen fewer calls than the final model errs in its store, and a response has a margin for that.
    prediction = selection.final if has_response else trial.prediction
    accuracy = prediction.accuracy(trial.held_out, spec.timezone)
    return accuracy.model_copy(update={"power_error": error and round(error, 4)})


def _clock_words(zone: str | None, given: str | None) -> str:
    if given:
        return f"on {zone} time, as set"
    if zone is None:
        return "on the log's own clock, which shows no zone and is taken to be the horizon's; else set --timezone"
    return f"on {zone} time, the log's own clock; if the site keeps another, set --timezone"


def _summary(selection: Selection, notes: Notes, *, tested: bool) -> FitSummary:
    final, trial = selection.final, selection.trial
    model, measured = final.model, final.log.measured
    ahead_k = np.abs(final.errors_ahead_k(measured))
    return {
        "nodes": model.nodes,
        "heat_loss_kw_per_k": model.heat_loss_kw_per_k.value,
        "heat_loss_error_kw_per_k": model.heat_loss_kw_per_k.error,
        "stored_kwh_per_k": model.system.stored_kwh_per_k,
        "time_constants_h": model.system.time_constants_h,
        "parameters": {name: {"value": value, "error": error} for name, (value, error) in model.parameters.items()},
        "rmse_k": final.rmse_k(measured),
        "six_hour_rmse_k": float(np.sqrt(np.mean(ahead_k**2))) if ahead_k.size else None,
        "margin_k": math.ceil(10 * np.quantile(ahead_k, 0.95)) / 10 if ahead_k.size else None,
        "training_rmse_k": trial.prediction.rmse_k(measured & ~trial.held_out) if tested else None,
        "holdout_rmse_k": trial.prediction.rmse_k(trial.held_out) if tested else None,
        "power_error": trial.power_error if tested and math.isfinite(trial.power_error) else None,
        "notes": notes.files,
        "warnings": notes.warnings,
    }


def _building(final: Prediction, **keys: Any) -> RcNetwork:
    """The model with its real plant, starting where the log ends."""
    network = final.model.network
    nodes = {
        name: node.model_copy(update={"initial_temperature_c": round(last_c, 6)})
        for (name, node), last_c in zip(network.nodes.items(), final.tracked_c[:, -1].tolist(), strict=True)
    }
    return network.model_copy(update={"nodes": nodes, **keys})


def _table(selection: Selection, plant_cop: float | Carnot, *, tested: bool) -> pd.DataFrame:
    """Where rows were held out, their predictions are those of the model that had not seen them."""
    final, trial = selection.final, selection.trial.prediction
    log, mode = final.log, final.model.network.mode
    held_out = (np.cumsum(selection.trial.held_out) > 0) & tested
    predicted_kw = np.where(held_out[:-1], trial.plant_kw, final.plant_kw)
    predicted_kw = np.append(np.where(log.known, predicted_kw, np.nan), np.nan)
    to_heat = np.append(final.cop, final.cop[-1])
    to_power = to_heat / cop_at(plant_cop, mode, np.append(log.outdoor_c[:-1], log.outdoor_c[-2]))
    return pd.DataFrame({
        "elapsed_h": log.time_min / 60,
        "measured_c": log.indoor_c,
        "simulated_c": final.free_run_c[0],
        "held_out_c": np.where(held_out, trial.free_run_c[0], np.nan),
        "outdoor_c": log.outdoor_c,
        "heat_kw": to_heat * log.plant_kw,
        "predicted_heat_kw": to_heat * predicted_kw,
        "stretch": log.stretch,
        "power_kw": to_power * log.plant_kw,
        "predicted_power_kw": to_power * predicted_kw,
    })  # fmt: skip
