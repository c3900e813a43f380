"""A backtest's day against one `solve`, and a year against 36 days. Takes about a minute."""

import time
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
from measure import heading, peak_memory_mb, pin_solver, row
from synthetic import MODELS

import dtu_pyomo as dtu

SOLVES = 12


def cpu_s(function, *arguments):
    start = time.process_time()
    function(*arguments)
    return time.process_time() - start


def year_long(scenario, folder):
    """The example's first 36 days, over and over for a year."""
    winter = pd.read_csv(MODELS.parent / "data" / "winter_season.csv")[: 36 * 24]
    year = winter.iloc[np.arange(367 * 24) % len(winter)]
    times = pd.date_range(winter.time[0], periods=len(year), freq="h")
    path = folder / "year.csv"
    year.assign(time=[each.isoformat() for each in times]).to_csv(path, index=False)
    keys = ("weather.outdoor_c", "weather.irradiance_w_per_m2", "market.electricity_price")
    return scenario.replace({key: {"file": path} for key in keys})


def days_of(scenario):
    """The days that the backtest plans, with their files already read."""
    return [scenario.replace({"horizon.start": f"2026-01-{day:02} 12:00"}) for day in range(5, 5 + SOLVES)]


if __name__ == "__main__":
    pin_solver()
    season = dtu.load(MODELS / "season.yaml")
    paper = dtu.load(MODELS / "paper.yaml", {"instructions": None, "thermostat.setpoint_c": 27})
    dtu.backtest(season, 1)  # loads the solvers

    heading("Config", "One solve (CPU s)", "A backtest's day (CPU s)", "Ratio")
    cases = {
        "season.yaml": season,
        "season.yaml, called every day": season.replace({"market.call_probability": 1}),
        "season.yaml, with `uncertainty`": season.replace({"uncertainty.outdoor_k": 1}),
        "paper.yaml, called every day": paper,
    }
    for name, scenario in cases.items():
        solve_s = sum(cpu_s(dtu.solve, each) for each in days_of(scenario)) / SOLVES
        day_s = cpu_s(dtu.backtest, scenario, SOLVES) / SOLVES
        row(name, f"{solve_s:.3f}", f"{day_s:.3f}", f"{day_s / solve_s:.2f}")

    heading("36 days (CPU s)", "365 days (CPU s)", "Ratio", "Peak memory (MB)")
    with TemporaryDirectory() as folder, peak_memory_mb() as peak:
        scenario = year_long(season, Path(folder))
        before_s, year_s, after_s = (cpu_s(dtu.backtest, scenario, days) for days in (36, 365, 36))
    month_s = (before_s + after_s) / 2
    ratio = year_s / month_s
    row(f"{month_s:.1f}", f"{year_s:.1f}", f"{ratio:.1f}", f"{peak[0]:.0f}")
