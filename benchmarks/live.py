"""A tick of `run` at a site that is a week old, and at one that is a year old. Takes about a minute."""

import json
import statistics
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pandas as pd
from measure import heading, peak_memory_mb, pin_solver, row

import dtu_pyomo as dtu

START = pd.Timestamp("2026-01-12 22:00", tz="UTC")
CONFIG = {
    "horizon": {"start": "22:00", "timezone": "UTC", "duration_min": 480, "step_min": 15},
    "building": {
        "model": "rc_network",
        "mode": "heating",
        "max_power_kw": 4,
        "cop": 3,
        "nodes": {"room": {"capacity_kwh_per_k": 10, "initial_temperature_c": 20}},
        "links": [{"between": ["room", "outdoor"], "conductance_kw_per_k": 0.3}],
    },
    "thermostat": {"setpoint_c": 20},
    "weather": {"outdoor_c": 5},
    "limits": {"min_c": 18, "max_c": 23},
    "market": {"electricity_price": 10, "utilisation_payment": 30},
    "bid": {"max_blocks": 1},
    "run": {"readings": {"file": "readings.csv"}, "calls": [{"file": "calls.csv"}]},
}


def readings(start, end):
    """A synthetic row a minute, from a house that holds about 20 °C."""
    times = pd.date_range(start, end, freq="min")
    indoor_c = (20 + 0.1 * np.sin(np.arange(len(times)) / 10)).round(2)
    return pd.DataFrame(
        {"time": times.map(pd.Timestamp.isoformat), "indoor_c": indoor_c, "outdoor_c": 5.0, "power_kw": 1.5}
    )


def aged(folder, days):
    """The logger's file, and the log, the ledger and the plans' folders that those days leave."""
    first, live = START - pd.Timedelta(days=days), folder / "live"
    starts = pd.date_range(first, periods=days)
    for start in starts:
        (live / "plans" / f"{start:%Y-%m-%d}").mkdir(parents=True)
    figures = dict.fromkeys(("bid_kwh", "called_kwh", "delivered_kwh", "payment", "kelvin_hours"), 1.0)
    pd.DataFrame({"start": starts.map(pd.Timestamp.isoformat), **figures}).to_csv(live / "ledger.csv", index=False)
    log = readings(first, START).to_csv(index=False)
    for path in (folder / "readings.csv", live / "log.csv"):
        path.write_text(log)
    (folder / "calls.csv").write_text("start,end,power_kw\n2026-01-13 00:00,2026-01-13 01:00,2\n")
    (folder / "site.yaml").write_text(json.dumps(CONFIG))


def measured(folder):
    """CPU seconds of the tick that plans and of the median later one, and the peak memory."""
    run, ticks_s = dtu.run, []
    with peak_memory_mb() as peak:
        for at in pd.date_range(START, periods=10, freq="15min"):
            start_s = time.process_time()
            status = run(folder / "site.yaml", once=True, at=at)
            ticks_s.append(time.process_time() - start_s)
            assert status["state"] == "called", status
            more = readings(at + pd.Timedelta(minutes=1), at + pd.Timedelta(minutes=15))
            more.to_csv(folder / "readings.csv", mode="a", header=False, index=False)
    return ticks_s[0], statistics.median(ticks_s[1:]), peak[0]


if __name__ == "__main__":
    pin_solver()
    heading("Age of the site", "The tick that plans (s)", "Any other (s)", "Peak memory (MB)")
    results = []
    for age, days in (("A week", 7), ("A year", 365)):
        with tempfile.TemporaryDirectory() as name, ProcessPoolExecutor(1, get_context("spawn")) as process:
            aged(Path(name), days)
            results.append(process.submit(measured, Path(name)).result())
        row(age, *(f"{value:.3g}" for value in results[-1]))
    row("Ratio", *(f"{old / young:.2f}x" for young, old in zip(*results, strict=True)))
