"""A heated room whose reference is a steady 4 kW: 10 kW x (21 - 5) / (45 - 5), so 2 kWh a half hour."""

import pandas as pd

import dtu_pyomo as dtu

ROOM = {
    "horizon": {"start": "2026-01-14 14:00", "timezone": "Europe/London", "duration_min": 360, "step_min": 30},
    "building": {
        "mode": "heating",
        "max_power_kw": 10,
        "time_constant_min": 1200,
        "off_temperature_c": 5,
        "on_temperature_c": 45,
        "initial_temperature_c": 21,
        "log": {"indoor": "indoor_c"},
    },
    "limits": {"min_c": 21, "max_c": 25},
    "market": {"direction": "turn_down", "electricity_price": 10, "utilisation_payment": 100},
    "thermostat": {"setpoint_c": 21},
}
CALL = [{"start": "17:00", "end": "18:00", "power_kw": 4}]


def room(**overrides):
    """Double underscores in a key stand for dots."""
    return dtu.Scenario(**ROOM).replace({key.replace("__", "."): value for key, value in overrides.items()})


def readings(start, every_min=30, **columns):
    rows = len(next(iter(columns.values())))
    return pd.DataFrame({"time": pd.date_range(start, periods=rows, freq=f"{every_min}min"), **columns})
