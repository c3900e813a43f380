"""`fit`: from a log to a building file, or to the reason why the log cannot give one."""

import math
import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from dtu_pyomo.config.buildings import Carnot, RcNetwork
from dtu_pyomo.config.site import LogReading
from dtu_pyomo.core.errors import InputError
from dtu_pyomo.core.notes import Notes
from dtu_pyomo.fitting.cop import cop_at, in_words, measured_cop
from dtu_pyomo.fitting.diagnostics import Diagnostics
from dtu_pyomo.fitting.fitted import Fit, FitSummary
from dtu_pyomo.fitting.log import Log
from dtu_pyomo.fitting.model import Specification
from dtu_pyomo.fitting.response import ThermostatFit
from dtu_pyomo.fitting.response_words import response_in_words
from dtu_pyomo.fitting.selection import Selection, select
from dtu_pyomo.fitting.validation import Prediction
from dtu_pyomo.readers.log import Readings, read_readings
from dtu_pyomo.scenario.glitches import without_glitches
from dtu_pyomo.tables.hints import Hints

_HELD_SHARE = 0.2
"""The share of the log that sizes the model's accuracy, even where the user asks for no held-out figures."""
_LEAST_HEAT_PUMP_COP = 1.2
"""A plant with a lower COP is a heater, or its column is really heat. Its COP does not follow the weather."""
_OVER_RATING = 1.1


def fit(
    log: str | os.PathLike[str],
    *,
    indoor: str,
    outdoor: str,
    heat: str | None = None,
    power: str | None = None,
    cop: float | None = None,
    mode: str = "heating",
    solar: str | None = None,
    gain: bool = False,
    nodes: int | str = "auto",
    holdout: float = _HELD_SHARE,
    unit: str | None = None,
    timezone: str | None = None,
    date_order: str | None = None,
    appliances: str | None = None,
    max_power_kw: float | None = None,
    temperature_unit: str | None = None,
    where: Mapping[str, str] | None = None,
    stamps: str | None = None,
    register: bool | None = None,
    constant_cop: bool = False,
    setpoint: str | None = None,
) -> Fit:
    """Fit a network of up to three nodes to a log, with gains by time of week if the log is dated and needs them.

    Args:
        indoor, outdoor, solar: The columns of the two temperatures, and of irradiance.
        heat, power: The columns of heat moved and of electrical power. Give either, or both to measure the COP.
        cop: The plant's mean COP over the log, which `power` alone needs.
        constant_cop: Keep the COP the same in all weather, as for a ground-source heat pump.
        mode: "heating" or "cooling".
        gain: Give a constant internal gain even to a model that needs no weekly ones.
        nodes: 1, 2, 3, or "auto" for as many as the log shows.
        holdout: The share of the log, at its end, on which the prediction is tested.
        appliances: The column of metered lights and plugs.
        setpoint: The column of the thermostat's set-point, which shows how the plant follows one.
        max_power_kw: The plant's electrical rating. By default, the highest reading.
        unit, temperature_unit, timezone, date_order, where, stamps, register: How to read the log, where it does
            not show.
    """
    path, notes, mode, nodes = Path(log), Notes().about("log"), mode.lower(), str(nodes).lower()
    _check_arguments(heat, power, cop, mode, nodes, holdout, max_power_kw)
    asked = LogReading().model_copy(
        update={"indoor": indoor, "outdoor": outdoor, "heat": None if power else heat, "power": power, "solar": solar}
        | {"appliances": appliances, "setpoint": setpoint, "unit": unit, "temperature_unit": temperature_unit}
    )
    hints = Hints.for_own_records(None, timezone, date_order, stamps, where, register)
    readings = _sound(read_readings(path, asked, hints, notes), path, notes)
    data = Log.of(readings, path)
    if data.stretch[-1]:
        notes.files[-1] += f"; {len(data.time_min):,} rows kept, in {data.stretch[-1] + 1} stretches split at long gaps"

    spec = Specification(
        mode,
        cop=cop if power and cop else 1.0,
        fit_cop_slope=bool(power and cop and cop > _LEAST_HEAT_PUMP_COP and not constant_cop),
        nodes=None if nodes == "auto" else int(nodes),
        constant_gain=gain,
        timezone=readings.reading.timezone,
    )
    Diagnostics(path, data, spec).check_log()
    if heat and power:
        of_heat = LogReading().model_copy(update=dict(asked) | {"heat": heat, "power": None})
        heat_readings = _sound(read_readings(path, of_heat, hints, Notes()), path, Notes())
        spec = replace(spec, cop=measured_cop(path, mode, readings, heat_readings, constant=constant_cop))
    thermostat = ThermostatFit.of(data, spec, max_power_kw, 1.0 if power else cop or 1.0)
    standby_kw = thermostat.as_value(thermostat.standby_kw) if power else 0.0
    logged_standby_kw = np.minimum(np.append(data.sampled(standby_kw), 0), data.plant_kw.clip(0))
    data = replace(data, plant_kw=data.plant_kw - logged_standby_kw)
    # With the nodes given and nothing held out, the user has asked for a plain least-squares fit.
    selection = select(data, spec, holdout or _HELD_SHARE, plain=spec.nodes is not None and not holdout)
    model = selection.final.model
    plant_cop = model.network.cop if power else cop or 1.0
    assert isinstance(plant_cop, float | int | Carnot)
    table = _table(selection, plant_cop, tested=bool(holdout))

    errors = "; ".join(map(str, selection.candidates))
    notes.files.append(f"nodes, with held-out errors in power and six hours ahead: {errors}")
    if isinstance(plant_cop, Carnot) or (heat and power):
        notes.files.append(f"COP: {'measured' if heat else 'fitted'} as {in_words(plant_cop, mode, data.outdoor_c)}")
    if model.has_weekly_gains:
        notes.files.append(f"gains: by time of week, {_clock_words(spec.timezone, timezone)}")
    for warning in Diagnostics(path, data, spec).warnings(selection, unit_assumed=readings.unit_assumed):
        notes.warn(path, warning)
    highest_kw, cop_assumed = float(table.power_kw.max()), cop is None and not power
    table[["power_kw", "predicted_power_kw"]] += logged_standby_kw[:, None]
    response = thermostat.response(selection.final)
    notes.files.extend(response_in_words(thermostat, response))
    if cop_assumed:
        notes.warn(path, "no --cop was given, so the building file assumes a COP of 1.")
    if max_power_kw and highest_kw > _OVER_RATING * max_power_kw:
        remedy = "unless that is a backup heater, check its rating and its unit"
        notes.warn(path, f"the plant drew {highest_kw:.4g} kW, well over --max-power-kw; {remedy}.")

    summary = _summary(selection, notes, tested=bool(holdout))
    accuracy = selection.trial.prediction.accuracy(selection.trial.held_out, spec.timezone)
    building = _building(
        selection.final,
        max_power_kw=max_power_kw or highest_kw,
        cop=plant_cop,
        standby_kw=standby_kw,
        response=response,
        log=readings.reading,
        accuracy=accuracy.model_copy(
            update={"power_error": summary["power_error"] and round(summary["power_error"], 4)}
        ),
        warnings=tuple(notes.warnings),
    )
    return Fit(summary, table, building, path.name, _cop_assumed=cop_assumed, _rating_assumed=not max_power_kw)


def _sound(readings: Readings, path: Path, notes: Notes) -> Readings:
    return without_glitches(readings.with_positive_plant(), path.name, notes)


def _check_arguments(
    heat: str | None,
    power: str | None,
    cop: float | None,
    mode: str,
    nodes: str,
    holdout: float,
    max_power_kw: float | None,
) -> None:
    faults = []
    if not heat and not power:
        faults.append("Give the plant's column with --heat or --power, or both.")
    if power and not heat and cop is None:
        faults.append("--power needs --cop, to turn electricity into heat; give it, or a heat meter with --heat.")
    if power and heat and cop is not None:
        faults.append("--heat with --power measures the COP; leave out --cop, or one of the columns.")
    if cop is not None and not 0.01 <= cop <= 100:
        faults.append("--cop: give a number from 0.01 to 100.")
    if mode not in ("heating", "cooling"):
        faults.append("--mode: choose heating or cooling.")
    if nodes not in ("1", "2", "3", "auto"):
        faults.append("--nodes: choose 1, 2, 3 or auto.")
    if not 0 <= holdout <= 0.8:
        faults.append("--holdout: give a share from 0 to 0.8, such as 0.2.")
    if max_power_kw is not None and not 1e-6 <= max_power_kw <= 1e9:
        faults.append("--max-power-kw: give the plant's electrical rating, above 0.")
    if faults:
        raise InputError("\n".join(faults))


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
