"""Paths, and seeded random configs."""

import errno
import os
from pathlib import Path

import numpy as np
import pytest

import dtu_pyomo as dtu
from dtu_pyomo.core import storage

ROOT = Path(__file__).parents[1]
MODELS = ROOT / "models"
FIGURE_3 = [{"start_min": 15, "end_min": 75, "power_kw": 50}, {"start_min": 75, "end_min": 240, "power_kw": 20}]
RULES = {"min_kw": 10, "step_kw": 1, "min_block_min": 60, "max_blocks": 2}


def real(name):
    path = ROOT.parent / "shared" / "data" / name
    if not path.exists():
        pytest.skip("the public data files are not beside the checkout, in ../shared/data")
    return path


def fault(action, *arguments, error=dtu.InputError, **options):
    with pytest.raises(error) as caught:
        action(*arguments, **options)
    return str(caught.value)


def hold_open(monkeypatch, held, refusals=10**6):
    """As Windows treats a file that Excel has open: it can be read, and nothing else."""
    left = iter(range(refusals))

    def guarded(action):
        def attempt(*paths, **options):
            if held in map(Path, paths) and next(left, None) is not None:
                error = PermissionError(errno.EACCES, "It is being used by another process")
                error.winerror = 32
                raise error
            return action(*paths, **options)

        return attempt

    for name in ("replace", "rename", "unlink"):
        monkeypatch.setattr(os, name, guarded(getattr(os, name)))
    monkeypatch.setattr(storage, "_PAUSES_S", (0, 0))


def series(values, every_min):
    return {"values": np.asarray(values).tolist(), "every_min": every_min}


# A hall that has to cool between its two blocks, or the second is out of reach.
HALL = {
    "horizon": {"duration_min": 240, "step_min": 30},
    "building": {
        "model": "rc_network",
        "mode": "cooling",
        "max_power_kw": 35,
        "cop": 3.59,
        "nodes": {"air": {"capacity_kwh_per_k": 71.208, "initial_temperature_c": 23.3, "gains_kw": 68.886}},
        "links": [{"between": ["air", "outdoor"], "conductance_kw_per_k": 3.87}],
    },
    "weather": {"outdoor_c": series([26.5, 26.5, 26.6, 26.7, 26.9, 27.1, 27.4, 27.7], 30)},
    "limits": {"min_c": 19, "max_c": 24},
    "market": {
        "direction": "turn_down",
        "utilisation_payment": 57.5,
        "availability_payment": 2,
        "electricity_price": series([8.37, 8.03, 12.19, 7.14, 9.53, 9.68, 12.82, 13.06], 30),
        "notice_min": 20,
    },
    "bid": {"min_kw": 4, "min_block_min": 60, "max_blocks": 3, "step_kw": 1},
}


def random_config(seed, steps=8, step_min=30, nodes=1, awkward=False):
    """A feasible night. `awkward` adds prices and payments of either sign, a power cap and turn-down."""
    random = np.random.default_rng(seed)
    draw, heating = random.uniform, seed % 2 == 1
    side = -1 if heating else 1
    building = {"mode": "heating" if heating else "cooling", "max_power_kw": draw(5, 300)}
    if nodes == 1:
        building |= {
            "time_constant_min": draw(40, 300),
            "off_temperature_c": 21 + side * draw(6, 14),
            "on_temperature_c": 21 - side * draw(14, 22),
            "initial_temperature_c": draw(19, 23),
        }
    else:
        loss = building["max_power_kw"] * 3 / draw(35, 50)
        names = ["air", *(f"mass{i}" for i in range(1, nodes))]
        hours = [draw(0.5, 3), *draw(2, 20, nodes - 1)]
        building |= {
            "model": "rc_network",
            "cop": 3,
            "controlled": "air",
            "nodes": {
                name: {"capacity_kwh_per_k": loss * h, "initial_temperature_c": draw(20, 22)}
                for name, h in zip(names, hours, strict=True)
            },
            "links": [
                {"between": ["air", "outdoor"], "conductance_kw_per_k": loss},
                *({"between": ["air", name], "conductance_kw_per_k": loss * draw(0.5, 2)} for name in names[1:]),
            ],
        }
    config = {
        "horizon": {"duration_min": steps * step_min, "step_min": step_min},
        "building": building,
        "weather": {"outdoor_c": 21 + side * draw(6, 12)},
        "limits": {"min_c": draw(17, 19), "max_c": draw(23, 25), "final_c": draw(20.5, 21.5)},
        "market": {"electricity_price": 10, "utilisation_payment": draw(3, 16)},
    }
    if awkward:
        config["market"] = {
            "direction": "turn_down" if seed % 4 >= 2 else "turn_up",
            "electricity_price": series(draw(-8, 25, steps) * (draw(size=steps) > 0.15), step_min),
            "utilisation_payment": series(draw(-6, 20, steps) * (draw(size=steps) > 0.15), step_min),
        }
        config["limits"]["power_kw"] = series(building["max_power_kw"] * draw(0.75, 1.1, steps), step_min)
    return config
