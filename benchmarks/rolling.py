"""How well do fits hold on measured buildings? Takes about five minutes.

    python benchmarks/rolling.py [LOG ...] [--folder PATH]

Each log is fitted weekly to the three weeks before. Each midnight its day's power is planned from the log so far, with
the true weather, and with the measured indoor temperature as the set-point. Two baselines predict the same days. The
logs are public, but most have no licence to be copied, so they are read from beside the checkout.
"""

import argparse
import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pyomo.environ as pyo
from measure import heading, pin_solver, row

import dtu_pyomo as dtu
from dtu_pyomo.config.site import LogReading
from dtu_pyomo.core.notes import Notes
from dtu_pyomo.fitting.log import Log
from dtu_pyomo.fitting.model import Estimate, FittedModel
from dtu_pyomo.fitting.validation import Prediction
from dtu_pyomo.readers.log import read_readings
from dtu_pyomo.tables.hints import Hints

DAY, FITTED_TO = pd.Timedelta(days=1), pd.Timedelta(days=21)
LEAST_COMPLETE = 0.9
OFF_KW, COASTING_H = 0.06, 3


@dataclass(frozen=True)
class Measured:
    reading: LogReading
    cop: float
    """1 for a log of heat."""
    step_min: int = 60
    mode: str = "heating"


HOME = LogReading(indoor="heatpump_roomT", outdoor="heatpump_outsideT", power="heatpump_elec", unit="W")
HOMES = {"heatpump_44": 3.8, "heatpump_72": 4.9, "heatpump_117": 3.8, "heatpump_147": 3.4, "heatpump_162": 3.9}
LOGS = {name: Measured(HOME, cop) for name, cop in HOMES.items()} | {
    "purdue_house": Measured(
        LogReading(
            indoor="Indoor Temp",
            outdoor="OutdoorTemp_C_",
            power="Outdoor Unit + AHU and AUX1 + AUX2",
            solar="SolarIrradiation_W_m_2_",
            solar_unit="W/m2",
        ),
        cop=2.2,
    ),
    "darkgreybox": Measured(LogReading(indoor="Ti", outdoor="Ta", power="Ph"), cop=1),
    "polydome": Measured(
        LogReading(indoor="sensor_temp_1", outdoor="weather_temp", power="power", solar="weather_rad"), 3, 30
    ),
    "link_office": Measured(
        LogReading(
            indoor="temp_zone_0", outdoor="temp_outdoor", power="phvac_0", solar="solar", unit="W", temperature_unit="F"
        ),
        cop=1,
        step_min=30,
        mode="cooling",
    ),
    "ecobee_house": Measured(
        LogReading(indoor="Current Temp", outdoor="Outdoor Temp", power="Cool Stage 1", running_kw=2), 3, 30, "cooling"
    ),
}


def readings_in(path, reading):
    return read_readings(path, reading, Hints(stamps="start"), Notes()).with_positive_plant()


class Rolling:
    """One log, walked through a day at a time."""

    def __init__(self, path, measured, scratch):
        self.measured, self.file = measured, scratch / "log.csv"
        self.weather = ["outdoor_c", *(["irradiance_w_per_m2"] if measured.reading.solar else [])]
        readings = readings_in(path, measured.reading)
        columns = {name: getattr(readings, name) for name in ("indoor_c", *self.weather)}
        times = pd.to_datetime(readings.time_s, unit="s", utc=True).rename("time")
        self.rows = pd.DataFrame(columns | {"power_kw": readings.plant_kw.clip(0)}, times)
        self.steps = self.rows.resample(f"{measured.step_min}min").mean()
        self.steps["end_c"] = self.rows.indoor_c.reindex(self.steps.index + self.steps.index.freq).to_numpy()
        self.fits = []

    def predictions(self):
        """For each step of each day that is nearly complete, the metered power and the three predictions."""
        last_day, found = (self.steps.index[-1] + self.steps.index.freq).floor("D") - DAY, []
        for count, day in enumerate(pd.date_range(self.rows.index[0].ceil("D") + FITTED_TO, last_day)):
            if count % 7 == 0:
                self.fits.append(self.fitted(day))
            before, ahead = during(self.steps, day - FITTED_TO, day), during(self.steps, day, day + DAY)
            if ahead.count().min() >= LEAST_COMPLETE * len(ahead):
                baselines = {"ten_days": ten_day_mean(before, ahead), "regression": regression(before, ahead)}
                found.append(ahead[["power_kw"]].assign(reference=self.reference_kw(day, ahead), **baselines))
        return pd.concat(found)

    def fitted(self, day):
        rows = during(self.rows, day - FITTED_TO, day)
        rows.to_csv(self.file)
        columns = dict(zip(("outdoor", "solar"), self.weather, strict=False))
        # An ample rating lets the plan reach any temperature that was measured.
        plant = {"cop": self.measured.cop, "mode": self.measured.mode, "max_power_kw": 10 * rows.power_kw.max()}
        return dtu.fit(self.file, indoor="indoor_c", power="power_kw", **columns, **plant)

    def reference_kw(self, day, ahead):
        """At a flat price, the least power that keeps up with the measured temperature."""
        step_min, rows = self.measured.step_min, during(self.rows, day - FITTED_TO, day)
        pd.concat([rows, self.rows[["indoor_c"]].reindex([day])]).to_csv(self.file, index_label="time")
        ahead = ahead.interpolate(limit_direction="both")
        side, targets_c = (1 if self.measured.mode == "heating" else -1), ahead.end_c.tolist()

        def follow(model):
            model.follow = pyo.Constraint(
                model.steps, rule=lambda m, k: side * m.temperature_c[k] >= side * targets_c[k]
            )

        scenario = dtu.Scenario(
            horizon={"start": day.isoformat(), "timezone": "UTC", "duration_min": 1440, "step_min": step_min},
            building=self.fits[-1].building,
            history=self.file,
            weather={name: {"values": ahead[name].tolist(), "every_min": step_min} for name in self.weather},
            limits={"min_c": 0, "max_c": 45},
            market={"electricity_price": 10, "utilisation_payment": 0},
            uncertainty={"confidence": 0.5},
            regularisation={"reference": 0},
        )
        schedule = dtu.solve(scenario, customise={"reference": follow}, capacity=False).schedule
        return np.minimum(schedule.reference_kw.to_numpy(), rows.power_kw.max())


def during(table, start, end):
    return table[start : end - pd.Timedelta(seconds=1)]


def is_weekend(table):
    return table.index.day_of_week > 4


def ten_day_mean(before, ahead):
    """A market's baseline: at each time of day, the mean of the last ten days of the same kind."""
    power_kw = before.power_kw[is_weekend(before) == is_weekend(ahead)[0]].dropna()
    return [power_kw.at_time(time).tail(10).mean() for time in ahead.index.time]


def regression(before, ahead):
    """Time of week and temperature: a level for each hour of weekdays and weekends, and three outdoor segments."""
    before = before.dropna(subset=["power_kw", "outdoor_c"])
    knots_c = np.quantile(before.outdoor_c, [1 / 3, 2 / 3])

    def design(steps):
        outdoor_c = steps.outdoor_c.interpolate(limit_direction="both").to_numpy()[:, None]
        hours = (steps.index.hour.to_numpy() + 24 * is_weekend(steps))[:, None] == np.arange(48)
        return np.hstack([hours, outdoor_c, (outdoor_c - knots_c).clip(0)])

    return (design(ahead) @ np.linalg.lstsq(design(before), before.power_kw)[0]).clip(0, before.power_kw.max())


def score(predictions, method):
    """The sum of absolute errors, over the sum of power."""
    both = predictions.dropna(subset=["power_kw", method])
    return (both[method] - both.power_kw).abs().sum() / both.power_kw.sum()


def home_figures(path, cop):
    """The whole log's fit beside the heat meter, and beside the spells in which the plant stopped."""
    columns = {"indoor": HOME.indoor, "outdoor": HOME.outdoor, "unit": HOME.unit}
    fits = [
        dtu.fit(path, **columns, **plant)
        for plant in (
            {"heat": "heatpump_heat"},
            {"power": HOME.power, "heat": "heatpump_heat"},
            {"power": HOME.power, "cop": cop},
        )
    ]
    log = Log.of(readings_in(path, HOME), path)
    network = fits[-1].building.model_copy(update={"max_power_kw": 1})
    off = pd.Series(log.plant_kw < OFF_KW)
    stops = (~off.shift(1, fill_value=True) & (off[::-1].rolling(COASTING_H).sum()[::-1] == COASTING_H)).to_numpy()
    losses = [f"{fit.summary['heat_loss_kw_per_k']:.3f}" for fit in fits]
    if not stops.any():
        return *losses, "never off", ""
    later_c = np.interp(log.time_min + 60 * COASTING_H, log.time_min, log.filled_c)
    cooled_k = np.mean((log.filled_c - later_c)[stops])
    errors_k = Prediction(FittedModel(network, {}, Estimate(0, 0), 0), log).errors_ahead_k(stops, 60 * COASTING_H)
    return *losses, f"{cooled_k:.2f}", f"{cooled_k - errors_k.mean():.2f}"


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("logs", nargs="*", metavar="LOG", help=f"Of {', '.join(LOGS)}. By default, all.")
    parser.add_argument("--folder", type=Path, default=Path(__file__).resolve().parents[2] / "shared/data/measured")
    arguments = parser.parse_args()
    paths = {name: arguments.folder / f"{name}.csv" for name in arguments.logs or LOGS}
    if missing := [str(path) for name, path in paths.items() if name not in LOGS or not path.exists()]:
        parser.error(f"{missing[0]} is not one of the logs, or is not there; give their folder with --folder")
    pin_solver()

    heading("Log", "Days", "Reference", "Ten-day mean", "Regression", "Held out by `fit`", "Stored, most over least")
    scores = []
    for name, path in paths.items():
        with tempfile.TemporaryDirectory() as scratch:
            rolling = Rolling(path, LOGS[name], Path(scratch))
            predictions = rolling.predictions()
        weeks = pd.DataFrame([fit.summary for fit in rolling.fits])
        scores.append([score(predictions, method) for method in ("reference", "ten_days", "regression")])
        scores[-1].append(weeks.power_error.mean())
        spread = f"{weeks.stored_kwh_per_k.max() / weeks.stored_kwh_per_k.min():.2f}" if len(weeks) > 1 else "one fit"
        row(name, str(predictions.index.normalize().nunique()), *(f"{each:.1%}" for each in scores[-1]), spread)
    row("Mean", "", *(f"{each:.1%}" for each in np.mean(scores, axis=0)), "")

    heading("Home", "Loss from heat (kW/K)", "With a measured COP", "With a fitted COP", "Cooled (K)", "Its model (K)")
    for name in filter(HOMES.__contains__, paths):
        row(name, *home_figures(paths[name], HOMES[name]))


if __name__ == "__main__":
    main()
