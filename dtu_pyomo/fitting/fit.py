"""`fit`: from a log to a building file, or to the reason why the log cannot give one."""

import math
import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from dtu_pyomo.config.buildings import RcNetwork
from dtu_pyomo.config.site import LogReading
from dtu_pyomo.core.errors import InputError
from dtu_pyomo.core.notes import Notes
from dtu_pyomo.fitting.choice import Candidate, Contest, clearly_better
from dtu_pyomo.fitting.doubts import Examiner
from dtu_pyomo.fitting.estimation import Form
from dtu_pyomo.fitting.fitted import Fit
from dtu_pyomo.fitting.log import Log
from dtu_pyomo.fitting.model import Model, Prediction
from dtu_pyomo.readers.log import read_readings
from dtu_pyomo.scenario.glitches import without_glitches
from dtu_pyomo.tables.hints import Hints

_HELD_SHARE = 0.2
"""What chooses the model and sizes its accuracy, even where the user asks for no held-out figures."""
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
) -> Fit:
    """Fit a network of up to three nodes to a log, with gains by time of week if the log is dated and needs them.

    Args:
        indoor, outdoor, solar: The columns of the two temperatures, and of irradiance.
        heat, power: The column of heat moved, or of electrical power, which needs `cop`.
        mode: "heating" or "cooling".
        gain: Give a constant internal gain even to a model that needs no weekly ones.
        nodes: 1, 2, 3, or "auto" for the fewest that predict about as well as any.
        holdout: The share of the log, at its end, on which the prediction is tested.
        appliances: The column of metered lights and plugs.
        max_power_kw: The plant's electrical rating. By default, the highest reading.
        unit, temperature_unit, timezone, date_order, where, stamps, register: How to read the log, where it does
            not show.
    """
    path, notes, mode, nodes = Path(log), Notes().about("log"), mode.lower(), str(nodes).lower()
    _check_arguments(heat, power, cop, mode, nodes, holdout, max_power_kw)
    columns = {"indoor": indoor, "outdoor": outdoor, "heat": heat, "power": power, "solar": solar}
    asked = LogReading().model_copy(
        update=columns | {"appliances": appliances, "unit": unit, "temperature_unit": temperature_unit}
    )
    readings = read_readings(
        path, asked, Hints.for_own_records(None, timezone, date_order, stamps, where, register), notes
    )
    data = Log.of(without_glitches(readings, path.name, notes), path)
    if data.stretch[-1]:
        notes.files[-1] += f"; {len(data.time_min):,} rows kept, in {data.stretch[-1] + 1} stretches split at long gaps"
    signed = -1 if mode == "cooling" and data.plant_kw.max() <= 0 else 1  # some logs count heat removed as negative
    data = replace(data, plant_kw=signed * data.plant_kw * (cop if power and cop else 1))

    extras = [name for name, wanted in (("solar_aperture_m2", solar), ("gains_kw", gain)) if wanted]
    form, zone = Form(mode, 1, tuple(extras)), readings.reading.timezone
    examiner = Examiner(path, data, form, None if nodes == "auto" else int(nodes))
    examiner.check_log()
    contest = Contest(data, form, holdout or _HELD_SHARE, zone)
    winner, model = _chosen(contest, examiner, tested=bool(holdout))
    examiner.check_mode(winner)
    final = Prediction(model, data)

    notes.files.append(
        f"nodes, with held-out errors in power and six hours ahead: {'; '.join(map(str, contest.entered))}"
    )
    if model.is_weekly:
        notes.files.append(f"gains: by time of week, {_clock_words(zone, timezone)}")
    for doubt in examiner.warnings(final, winner, unit_assumed=readings.unit_assumed):
        notes.warn(path, doubt)
    highest_kw = float(data.plant_kw.max()) / (cop or 1)
    if cop is None:
        notes.warn(path, "no --cop was given, so the building file assumes a COP of 1.")
    if max_power_kw and highest_kw > _OVER_RATING * max_power_kw:
        notes.warn(
            path, f"the plant drew {highest_kw:.4g} kW, well over --max-power-kw; check its rating and its unit."
        )

    summary = _figures(final) | _held_out_figures(contest, winner, tested=bool(holdout))
    accuracy = winner.prediction.accuracy(contest.held_out, zone)
    building = _building(
        final,
        max_power_kw=max_power_kw or highest_kw,
        cop=cop or 1.0,
        log=readings.reading,
        accuracy=accuracy.model_copy(
            update={"power_error": summary["power_error"] and round(summary["power_error"], 4)}
        ),
        warnings=tuple(notes.warnings),
    )
    summary |= {"notes": notes.files, "warnings": notes.warnings}
    table = _table(final, winner if holdout else None)
    return Fit(summary, table, building, path.name, _cop_assumed=cop is None, _rating_assumed=not max_power_kw)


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
    if bool(heat) == bool(power):
        faults.append("Give the plant's column with either --heat or --power.")
    if power and cop is None:
        faults.append("--power needs --cop, to turn electricity into heat; give it.")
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


def _chosen(contest: Contest, examiner: Examiner, *, tested: bool) -> tuple[Candidate, Model]:
    """The winner, and the same kind of model fitted to every row."""
    nodes = examiner.nodes
    chain = contest.chain(nodes) if nodes != 3 else None
    # With the nodes given and nothing held out, the user has asked for a plain fit, if the log allows one.
    plain = chain is not None and nodes is not None and not tested and contest.log.appliances_kw is None
    balance = contest.balance(nodes)
    usable = balance if balance and examiner.predicts(balance) else None
    cause: str | None = "it does not show how much heat each node stores"
    if chain and (plain or usable is None or not clearly_better(usable, chain)):
        model = contest.refitted(chain)
        if (cause := examiner.why_undetermined(model)) is None:
            return chain, model
        # A node too many is the user's to drop: a balance could only make one up.
        if usable and nodes == 2 and not clearly_better(usable, chain):
            usable = balance = None
    if usable:
        return usable, contest.refitted(usable)
    raise examiner.cannot_predict(balance) if balance else examiner.cannot_tell(str(cause))


def _clock_words(zone: str | None, given: str | None) -> str:
    if given:
        return f"on {zone} time, as set"
    if zone is None:
        return "on the log's own clock, which shows no zone and is taken to be the horizon's; else set --timezone"
    return f"on {zone} time, the log's own clock; if the site keeps another, set --timezone"


def _figures(final: Prediction) -> dict[str, Any]:
    model, measured = final.model, final.log.measured
    ahead_k = np.abs(final.errors_ahead_k(measured))
    return {
        "nodes": model.nodes,
        "heat_loss_kw_per_k": model.heat_loss_kw_per_k.value,
        "heat_loss_error_kw_per_k": model.heat_loss_kw_per_k.error,
        "time_constants_h": model.time_constants_h,
        "parameters": {name: parameter._asdict() for name, parameter in model.parameters.items()},
        "rmse_k": final.rmse_k(measured),
        "six_hour_rmse_k": float(np.sqrt(np.mean(ahead_k**2))) if ahead_k.size else None,
        "margin_k": math.ceil(10 * np.quantile(ahead_k, 0.95)) / 10 if ahead_k.size else None,
    }


def _held_out_figures(contest: Contest, winner: Candidate, *, tested: bool) -> dict[str, float | None]:
    return {
        "training_rmse_k": winner.prediction.rmse_k(contest.early & contest.log.measured) if tested else None,
        "holdout_rmse_k": winner.prediction.rmse_k(contest.held_out) if tested else None,
        "power_error": winner.power_error if tested and math.isfinite(winner.power_error) else None,
    }


def _building(final: Prediction, **keys: Any) -> RcNetwork:
    """The model with its real plant, starting where the log ends."""
    network = final.model.network
    nodes = {
        name: node.model_copy(update={"initial_temperature_c": round(last_c, 6)})
        for (name, node), last_c in zip(network.nodes.items(), final.tracked_c[:, -1].tolist(), strict=True)
    }
    return network.model_copy(update={"nodes": nodes, **keys})


def _table(final: Prediction, winner: Candidate | None) -> pd.DataFrame:
    log = final.log
    held_out = np.cumsum(winner.held_out) > 0 if winner else np.zeros(len(log.time_min), bool)
    trial = winner.prediction if winner else final
    predicted_kw = np.where(held_out[:-1], trial.heat_kw, final.heat_kw)
    return pd.DataFrame({
        "elapsed_h": log.time_min / 60,
        "measured_c": log.indoor_c,
        "simulated_c": final.free_run_c[0],
        "held_out_c": np.where(held_out, trial.free_run_c[0], np.nan),
        "outdoor_c": log.outdoor_c,
        "heat_kw": log.plant_kw,
        "predicted_heat_kw": np.append(np.where(log.known, predicted_kw, np.nan), np.nan),
        "stretch": log.stretch,
    })  # fmt: skip
