"""Seeded synthetic fleets and logs."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd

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
