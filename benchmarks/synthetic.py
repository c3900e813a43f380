"""Seeded synthetic buildings, days, fleets and logs."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.signal import cont2discrete, dlsim

import dtu_pyomo as dtu

MODELS = Path(__file__).parents[1] / "models"


def network(seed):
    """A synthetic building with light air and one or two masses, over 8 to 48 steps of varying prices."""
    random = np.random.default_rng(seed)

    def spread(low, high):
        return float(np.exp(random.uniform(np.log(low), np.log(high))))

    steps, step_min = int(random.choice([8, 16, 24, 32, 48])), int(random.choice([10, 15, 30]))
    mode, side = ("heating", -1) if random.random() < 0.5 else ("cooling", 1)
    loss_kw_per_k, half_band_k, away_k = spread(0.15, 20), random.uniform(1, 3), random.uniform(8, 18)
    hours = {"air": spread(0.5, 8)} | {name: spread(15, 100) for name in ("mass", "slab")[: 1 + seed % 2]}
    links = {"outdoor": 1} | {name: spread(1, 8) for name in list(hours)[1:]}
    phase = 2 * np.pi * (np.arange(steps) * step_min / 1440 + random.random())
    prices = 15 + 8 * np.sin(phase) + random.normal(0, 2, steps)
    return dtu.Scenario(
        horizon={"duration_min": steps * step_min, "step_min": step_min},
        building={
            "model": "rc_network",
            "mode": mode,
            "max_power_kw": loss_kw_per_k * away_k / 3 * spread(1.5, 3.5),
            "cop": 3,
            "controlled": "air",
            "nodes": {
                name: {"capacity_kwh_per_k": loss_kw_per_k * h, "initial_temperature_c": 21}
                for name, h in hours.items()
            },
            "links": [
                {"between": ["air", name], "conductance_kw_per_k": loss_kw_per_k * times}
                for name, times in links.items()
            ],
        },
        weather={"outdoor_c": 21 + side * away_k},
        limits={"min_c": 21 - half_band_k, "max_c": 21 + half_band_k, "final_c": 21},
        market={
            "direction": "turn_up" if random.random() < 0.5 else "turn_down",
            "electricity_price": {"values": prices.round(2).tolist(), "every_min": step_min},
            "utilisation_payment": spread(4, 60),
        },
    )


def random_day(seed):
    """A synthetic two-node building over 24 hours, heated or cooled, in either direction, with one to three blocks."""
    random, hours = np.random.default_rng(seed), np.arange(48) / 2
    draw, side = random.uniform, -1 if seed % 2 else 1
    daily = [np.sin((hours + draw(0, 24)) * np.pi / 12) for _ in range(2)]
    nodes = {"air": draw(1, 8), "mass": draw(15, 100)}
    return dtu.Scenario(
        horizon={"duration_min": 1440, "step_min": 15},
        building={
            "model": "rc_network",
            "mode": "heating" if seed % 2 else "cooling",
            "max_power_kw": draw(10, 16),
            "cop": 3,
            "controlled": "air",
            "nodes": {name: {"capacity_kwh_per_k": size, "initial_temperature_c": 21} for name, size in nodes.items()},
            "links": [
                {"between": ["air", "outdoor"], "conductance_kw_per_k": 1},
                {"between": ["air", "mass"], "conductance_kw_per_k": draw(1, 8)},
            ],
        },
        weather={"outdoor_c": half_hourly(21 + side * draw(9, 16) + 3 * daily[0])},
        limits={"min_c": 19, "max_c": 23, "final_c": 21},
        market={
            "direction": "turn_down" if seed % 4 >= 2 else "turn_up",
            "electricity_price": half_hourly(15 + 8 * daily[1] + random.normal(0, 2, 48)),
            "utilisation_payment": draw(5, 40),
        },
        bid={"min_kw": 1, "min_block_min": 60, "max_blocks": 1 + seed % 3},
    )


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


def homes(folder, count, seed=0, step_min=30):
    """Two-node homes with heat pumps, which turn down over eight winter hours."""
    random, hours = np.random.default_rng(seed), np.arange(16) / 2
    prices = 22 + 4 * np.sin(hours * np.pi / 8) + random.normal(0, 1, len(hours))
    buildings = [_network(random, "heating", random.uniform(1.2, 4), random.uniform(19.5, 21)) for _ in range(count)]
    return dtu.Scenario(
        members=_table(Path(folder) / f"homes-{count}-{seed}-{step_min}", buildings),
        horizon={"duration_min": 480, "step_min": step_min},
        weather={"outdoor_c": half_hourly(4 + 3 * np.sin(hours * np.pi / 12))},
        limits={"min_c": 19, "max_c": 22, "final_c": 20},
        market={"direction": "turn_down", "utilisation_payment": 30, "electricity_price": half_hourly(prices)},
        bid={"min_kw": 0.1 * count, "min_block_min": 60, "max_blocks": 2},
    )


def random_pool(folder, seed, count=None):
    """16 to 40 buildings, heated or cooled, some with two nodes, in either direction and under random rules."""
    random = np.random.default_rng(seed)
    draw, periods = random.uniform, int(random.choice([8, 12]))
    mode, side = ("heating", -1) if seed % 2 else ("cooling", 1)
    count, networks = count or int(random.integers(16, 41)), random.choice([0, 0.3, 1])
    kinds = [_network if draw() < networks else _one_node for _ in range(count)]
    buildings = [kind(random, mode, draw(10, 150), draw(20, 22)) for kind in kinds]
    total_kw = sum(building["max_power_kw"] for building in buildings)
    market = {
        "direction": "turn_down" if seed % 4 >= 2 else "turn_up",
        "electricity_price": half_hourly(10 + random.choice([0, 3]) * random.normal(size=periods)),
        "utilisation_payment": draw(4, 25),
        "notice_min": [None, None, None, 60][random.integers(4)],
        "call_probability": [1, 1, 1, 0.4][random.integers(4)],
    }
    return dtu.Scenario(
        members=_table(Path(folder) / f"pool-{count}-{seed}", buildings),
        horizon={"duration_min": 30 * periods, "step_min": [30, 30, 30, 15][random.integers(4)]},
        weather={"outdoor_c": 21 + side * draw(8, 14)},
        limits={"min_c": draw(17, 19.5), "max_c": draw(22.5, 25), "final_c": 21},
        market=market,
        uncertainty={"outdoor_k": 1} if draw() < 0.15 else None,
        bid={
            "min_kw": round(total_kw * draw(0, 0.5)),
            "step_kw": [0, 1, 10][random.integers(3)],
            "min_block_min": 60,
            "max_blocks": int(random.integers(1, 4)),
        },
    )


def _one_node(random, mode, max_power_kw, start_c):
    side = 1 if mode == "cooling" else -1
    return {
        "mode": mode,
        "max_power_kw": max_power_kw,
        "time_constant_min": random.uniform(60, 300),
        "off_temperature_c": 21 + side * random.uniform(8, 14),
        "on_temperature_c": 21 - side * random.uniform(10, 18),
        "initial_temperature_c": start_c,
    }


def _network(random, mode, max_power_kw, start_c):
    """Its plant can hold the air 28 to 48 K from outdoors."""
    draw, cop = random.uniform, random.uniform(2.6, 4)
    loss_kw_per_k = max_power_kw * cop / draw(28, 48)
    hours = {"air": draw(3, 10), "mass": draw(20, 80)}
    return {
        "model": "rc_network",
        "mode": mode,
        "max_power_kw": max_power_kw,
        "cop": cop,
        "controlled": "air",
        "nodes": {
            name: {"capacity_kwh_per_k": loss_kw_per_k * h, "initial_temperature_c": start_c}
            for name, h in hours.items()
        },
        "links": [
            {"between": ["air", "outdoor"], "conductance_kw_per_k": loss_kw_per_k},
            {"between": ["air", "mass"], "conductance_kw_per_k": loss_kw_per_k * draw(1.5, 6)},
        ],
    }


def _table(folder, buildings):
    folder.mkdir()
    for i, building in enumerate(buildings):
        (folder / f"{i}.yaml").write_text(json.dumps(building))
    rows = [f"Site {i},{i}.yaml\n" for i in range(len(buildings))]
    (folder / "members.csv").write_text("name,building.file\n" + "".join(rows))
    return folder / "members.csv"


def half_hourly(values):
    return {"values": np.round(values, 2).tolist(), "every_min": 30}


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
