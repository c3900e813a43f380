"""Seeded synthetic fleets and logs."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.signal import cont2discrete, dlsim

import dtu_pyomo as dtu

MODELS = Path(__file__).parents[1] / "models"


def fleet(folder, count, seed=0, step_min=5):
    """Cooled buildings, all different; every fifth is a two-node data hall."""
    random = np.random.default_rng(seed)
    folder = Path(folder) / f"fleet-{count}-{seed}"
    folder.mkdir()
    shutil.copy(MODELS / "buildings" / "hall_building.yaml", folder)
    rows = []
    for i in range(count):
        if i % 5 == 4:
            row = {
                "building.file": "hall_building.yaml",
                "building.max_power_kw": random.uniform(100, 180),
                "building.nodes.air.capacity_kwh_per_k": random.uniform(10, 40),
                "limits.final_c": random.uniform(23, 26),
            }
        else:
            row = {
                "building.max_power_kw": random.uniform(20, 200),
                "building.time_constant_min": random.uniform(60, 300),
                "building.off_temperature_c": random.uniform(31, 39),
                "building.on_temperature_c": random.uniform(5, 12),
                "building.initial_temperature_c": random.uniform(22, 27),
                "limits.final_c": random.uniform(19, 25),
            }
        rows.append({"name": f"Site {i}"} | row)
    pd.DataFrame(rows).round(4).to_csv(folder / "members.csv", index=False)
    return dtu.load(MODELS / "fleet.yaml", {"members": folder / "members.csv", "horizon.step_min": step_min})


def log(path, days, seed=0):
    """A heated two-node building, read every five minutes, with 0.1 K of noise."""
    random, rows = np.random.default_rng(seed), 288 * days
    hours = np.arange(rows) / 12
    outdoor_c = 6 + 4 * np.sin(hours / 24 * 2 * np.pi) + 3 * np.sin(hours / 50)
    heat_kw = np.repeat(random.choice([0, 30, 60], rows // 48), 48)
    state, inputs = np.array([[-9 / 12, 9 / 12], [9 / 150, -12 / 150]]), np.diag([1 / 12, 3 / 150])
    system = cont2discrete((state, inputs, np.array([[1, 0]]), np.zeros((1, 2))), 1 / 12)
    indoor_c = dlsim(system, np.c_[heat_kw, outdoor_c], x0=[19, 16])[1].ravel() + random.normal(0, 0.1, rows)
    times = pd.date_range("2025-01-01", periods=rows, freq="5min", tz="UTC")
    columns = {"time": times, "indoor_c": indoor_c, "outdoor_c": outdoor_c, "heat_kw": heat_kw}
    pd.DataFrame(columns).set_index("time").round(3).to_csv(path)
    return path
