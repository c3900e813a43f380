"""`fit`: from a log to a building file, or to the reason why the log cannot give one."""

import math
import os
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from dtu_pyomo.core.arrays import Array
from dtu_pyomo.core.errors import InputError, refuse
from dtu_pyomo.core.notes import Notes
from dtu_pyomo.fitting.estimation import (
    SENSOR_K,
    Estimate,
    Form,
    errors_ahead_k,
    estimate,
    one_node_starts,
    rmse_k,
    tracked_c,
    two_node_starts,
)
from dtu_pyomo.fitting.fitted import Fit
from dtu_pyomo.readers.log import Log, read_log
from dtu_pyomo.tables.hints import Hints

AHEAD_MIN = 360
CLEARLY_BETTER = 0.85
"""The second node must bring the held-out error below this share of one node's."""

_LEAST_ROWS, _LEAST_H = 24, 12
_DOUBTFUL, _UNKNOWN = 0.25, 0.7  # relative standard errors
_BETTER_DATA = (
    "log a week or more, in which the plant is both on and off for hours at a time, "
    "and the temperature moves by a few kelvin"
)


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
    holdout: float = 0.2,
    unit: str | None = None,
    timezone: str | None = None,
    date_order: str | None = None,
) -> Fit:
    """Fit a one- or two-node network to a log.

    Args:
        indoor, outdoor, solar: The columns of the two temperatures, and of irradiance.
        heat, power: The column of heat moved, or of electrical power, which needs `cop`.
        mode: "heating" or "cooling".
        gain: Also fit a constant internal gain.
        nodes: 1, 2, or "auto" for two only if that predicts clearly better.
        holdout: The share of the log, at its end, on which the prediction is tested.
        unit, timezone, date_order: How to read the log, where it does not show.
    """
    path, notes, mode, nodes = Path(log), Notes().about("log"), mode.lower(), str(nodes).lower()
    _check_arguments(heat, power, cop, mode, nodes, holdout)
    wanted = {"indoor": indoor, "outdoor": outdoor, "heat": heat, "power": power, "solar": solar}
    data = read_log(
        path,
        {role: name for role, name in wanted.items() if name},
        unit,
        Hints.for_own_records(None, timezone, date_order),
        notes,
    )
    signed = -1 if mode == "cooling" and data.plant_kw.max() <= 0 else 1  # some logs count heat removed as negative
    data = replace(data, plant_kw=signed * data.plant_kw * (cop if power and cop else 1))
    _check_log(path, data)

    measured = ~np.isnan(data.indoor_c)
    early = measured & (np.cumsum(measured) <= (1 - (holdout or 0.2)) * measured.sum())
    form = Form(mode, 1, bool(solar), gain)
    trial = _chosen(form, data, early if holdout or nodes == "auto" else measured, measured & ~early, nodes, notes)
    final = (
        estimate(trial.form, data, measured, [trial.x, *_starts(trial.form, data, measured)])
        if holdout or nodes == "auto"
        else trial
    )
    _check_estimate(path, final, data, notes)
    if cop is None:
        notes.warn(path, "no --cop was given, so the building file assumes a COP of 1.")

    summary = _summary(final, data, measured) | {
        "training_rmse_k": rmse_k(trial, data, early) if holdout else None,
        "holdout_rmse_k": rmse_k(trial, data, measured & ~early) if holdout else None,
        "notes": notes.files,
        "warnings": notes.warnings,
    }
    columns = {"elapsed_h": data.time_min / 60, "measured_c": data.indoor_c, "simulated_c": final.run_c[0]}
    columns["held_out_c"] = np.where(np.cumsum(early[::-1])[::-1] == 0, trial.run_c[0], np.nan) if holdout else np.nan
    table = pd.DataFrame(columns | {"outdoor_c": data.outdoor_c, "heat_kw": data.plant_kw, "stretch": data.stretch})
    building = final.chain.as_building(
        float(data.plant_kw.max()) / (cop or 1), cop or 1, tracked_c(final, data)[:, -1].tolist()
    )
    return Fit(summary, table, building, path.name, cop is None)


def _check_arguments(
    heat: str | None, power: str | None, cop: float | None, mode: str, nodes: str, holdout: float
) -> None:
    faults = {
        "Give the plant's column with either --heat or --power.": bool(heat) == bool(power),
        "--power needs --cop, to turn electricity into heat; give it.": power and cop is None,
        "--cop: give a number from 0.01 to 100.": cop is not None and not 0.01 <= cop <= 100,
        "--mode: choose heating or cooling.": mode not in ("heating", "cooling"),
        "--nodes: choose 1, 2 or auto.": nodes not in ("1", "2", "auto"),
        "--holdout: give a share from 0 to 0.8, such as 0.2.": not 0 <= holdout <= 0.8,
    }
    refuse(faults)


def _check_log(path: Path, log: Log) -> None:
    rows = np.count_nonzero(~np.isnan(log.indoor_c))
    if rows < _LEAST_ROWS or log.duration_h < _LEAST_H:
        raise InputError(
            f"{path}: {rows} readings over {log.duration_h:.3g} hours are too short a log to fit; {_BETTER_DATA}."
        )
    if np.ptp(log.plant_kw) <= 0.05 * np.abs(log.plant_kw).max():
        raise InputError(
            f"{path}: the plant's power never changes, so heat loss and capacity cannot be told apart; {_BETTER_DATA}."
        )
    if log.plant_kw.mean() <= 0:
        raise InputError(f"{path}: the plant's readings are mostly negative; if it cools, give --mode cooling.")


def _starts(form: Form, log: Log, rows: Array) -> list[Array]:
    single = replace(form, nodes=1)
    starts = one_node_starts(single, log)
    return starts if form.nodes == 1 else two_node_starts(estimate(single, log, rows, starts))


def _chosen(form: Form, log: Log, rows: Array, held_out: Array, nodes: str, notes: Notes) -> Estimate:
    one = estimate(form, log, rows, one_node_starts(form, log))
    if nodes == "1":
        return one
    two = estimate(replace(form, nodes=2), log, rows, two_node_starts(one))
    if nodes == "2":
        return two
    one_k, two_k = rmse_k(one, log, held_out), rmse_k(two, log, held_out)
    determined = two.errors[:4].max() < _UNKNOWN
    doubt = "" if determined else ", which this log cannot determine"
    notes.files.append(f"nodes: the held-out error is {one_k:.3f} K with one, and {two_k:.3f} K with two{doubt}")
    return two if determined and two_k < CLEARLY_BETTER * one_k - SENSOR_K / 2 else one


def _check_estimate(path: Path, fit: Estimate, log: Log, notes: Notes) -> None:
    chain, nodes = fit.chain, fit.form.nodes
    worst, slowest_h = float(fit.errors[: 2 * nodes].max()), chain.time_constants_h[-1]
    if not worst < _UNKNOWN or log.duration_h < 0.2 * slowest_h:
        doubt = f"uncertain by {worst:.0%}" if worst < 10 else "not determined at all"
        cause = (
            f"one is {doubt}"
            if not worst < _UNKNOWN
            else f"it is too short, at {log.duration_h:.0f} hours, for a time constant of {slowest_h:.0f}"
        )
        simpler = "try --nodes 1, or " if nodes == 2 else "check --mode and the columns, or "
        raise InputError(f"{path}: this log cannot tell the parameters apart: {cause}; {simpler}{_BETTER_DATA}.")
    if worst > _DOUBTFUL:
        notes.warn(path, f"one parameter is uncertain by {worst:.0%}, so treat the model as rough; {_BETTER_DATA}.")
    if log.duration_h < slowest_h:
        notes.warn(
            path,
            (
                f"the log is shorter than the slowest time constant ({slowest_h:.0f} hours), "
                "so the heat loss is extrapolated; log for longer."
            ),
        )
    if rmse_k(fit, log, ~np.isnan(log.indoor_c)) > max(0.8 * np.nanstd(log.indoor_c), 0.3):
        notes.warn(
            path, "the model explains little of the temperature's movement; try --gain or --solar, and check --mode."
        )
    if log.unit_assumed and not (0.005 < chain.heat_loss_kw_per_k < 20 and log.plant_kw.max() < 1000):
        notes.warn(
            path,
            (
                f"in kW, a heat loss of {chain.heat_loss_kw_per_k:.3g} kW/K is implausible for most buildings; "
                "if the log is in W or kWh, set --unit."
            ),
        )


def _summary(fit: Estimate, log: Log, measured: Array) -> dict[str, Any]:
    chain, form = fit.chain, fit.form
    names = [f"{node}.capacity_kwh_per_k" for node in chain.nodes]
    names += [
        f"{inner}-{outer}.conductance_kw_per_k"
        for inner, outer in zip(chain.nodes, [*chain.nodes[1:], "outdoor"], strict=True)
    ]
    names += ["air.solar_aperture_m2"] * form.solar + ["air.gains_kw"] * form.gain
    logarithm = np.arange(len(names)) < 2 * form.nodes
    values = np.r_[np.exp(fit.x[logarithm]), fit.x[~logarithm]]
    errors = fit.errors * np.where(logarithm, values, 1)
    ahead_k = np.abs(errors_ahead_k(fit, log, AHEAD_MIN))
    return {
        "nodes": form.nodes,
        "heat_loss_kw_per_k": chain.heat_loss_kw_per_k,
        "heat_loss_error_kw_per_k": chain.heat_loss_kw_per_k * fit.heat_loss_error,
        "time_constants_h": chain.time_constants_h,
        "parameters": {
            name: {"value": float(v), "error": float(e)} for name, v, e in zip(names, values, errors, strict=True)
        },
        "rmse_k": rmse_k(fit, log, measured),
        "six_hour_rmse_k": float(np.sqrt(np.mean(ahead_k**2))) if ahead_k.size else None,
        "margin_k": math.ceil(10 * np.quantile(ahead_k, 0.95)) / 10 if ahead_k.size else None,
    }
