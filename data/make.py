"""Write the synthetic series and members in this folder. Run it from the top of the checkout."""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy.signal import cont2discrete, dlsim

FOLDER = Path(__file__).parent
random = np.random.default_rng(2026)


def write(name, columns):
    pd.DataFrame(columns).round(2).to_csv(FOLDER / name, index=False, lineterminator="\n")


def clock(start, periods, minutes):
    times = pd.date_range(start, periods=periods, freq=f"{minutes}min", tz="Europe/London")
    return [time.isoformat(timespec="minutes") for time in times], (times.hour + times.minute / 60).to_numpy()


def bump(hours, at, width):
    return np.exp(-((((hours - at + 12) % 24 - 12) / width) ** 2))


times, hours = clock("2026-06-14 12:00", 48, 30)
prices = 15 + 12 * bump(hours, 18, 2) - 19 * bump(hours, 4.5, 1.9) + random.normal(0, 0.6, 48)
write("summer_prices.csv", {"time": times, "price (p/kWh)": prices})

times, hours = clock("2026-01-14 00:00", 48, 30)
write("winter_payments.csv", {"time": times, "payment (GBP/MWh)": 10 * np.round(8 + 25 * bump(hours, 17.5, 1.5))})

times, hours = clock("2026-01-14 00:00", 24, 60)
sun = np.maximum(220 * np.cos((hours - 11.5) * np.pi / 8), 0) * (abs(hours - 11.5) < 4)
write("winter_weather.csv", {"time": times, "temperature (°C)": 1 + 4 * bump(hours, 14, 4), "irradiance (W/m2)": sun})

# Three weeks of a two-node building: 12 and 150 kWh/K, 9 kW/K between them, 3 kW/K to outdoors, COP 3.
times, hours = clock("2026-01-05 00:00", 21 * 48, 30)
outdoor = 3 + 4 * bump(hours, 14, 4) + 3 * np.sin(np.arange(len(hours)) / 70)
power = np.where((hours >= 5) & (hours < 18), 20, 3) * np.repeat(random.uniform(0.6, 1.2, len(hours) // 6), 6)
state, inputs = np.array([[-9 / 12, 9 / 12], [9 / 150, -12 / 150]]), np.array([[3 / 12, 0], [0, 3 / 150]])
system = cont2discrete((state, inputs, np.array([[1, 0]]), np.zeros((1, 2))), 0.5)
indoor = dlsim(system, np.column_stack([power, outdoor]), x0=[18, 17])[1].ravel() + random.normal(0, 0.1, len(hours))
write("office_log.csv", {"time": times, "indoor_c": indoor, "outdoor_c": outdoor, "heat_pump_kw": power})

rooms = {
    "building.max_power_kw": 10 * random.integers(3, 20, 18),
    "building.time_constant_min": 10 * random.integers(8, 30, 18),
    "building.off_temperature_c": random.integers(32, 39, 18),
    "building.on_temperature_c": random.integers(6, 13, 18),
    "limits.final_c": random.integers(19, 25, 18),
}
rows = [{"name": f"Site {i + 1}"} | {key: str(values[i]) for key, values in rooms.items()} for i in range(18)]
hall = {"building.file": "../models/buildings/hall_building.yaml", "limits.final_c": "24"}
write("members.csv", [*rows, {"name": "Hall A"} | hall, {"name": "Hall B", "building.max_power_kw": "150"} | hall])

# Twelve weeks of winter, in which cold spells last some days and make the evening peak dearer.
random = np.random.default_rng(2027)
times, hours = clock("2026-01-05 00:00", 85 * 24, 60)
days = np.arange(len(hours)) / 24
spell = np.interp(days, np.arange(0, 88, 3), random.normal(0, 1, 30))
clear = np.repeat(random.uniform(0.25, 1, 85), 24)
half_day_h = 4 + days / 40
sun = (220 + 4 * days) * clear * np.cos(np.clip((hours - 11.5) / half_day_h, -1, 1) * np.pi / 2)
write(
    "winter_season.csv",
    {
        "time": times,
        "price (p/kWh)": np.round(
            20 - 6 * bump(hours, 3, 3) + (14 - 3 * spell) * bump(hours, 17, 2) + random.normal(0, 0.8, len(hours)), 1
        ),
        "temperature (°C)": np.round(3 + days / 25 + 2.2 * spell + 5 * clear * bump(hours, 14, 4), 1),
        "irradiance (W/m2)": np.round(sun).astype(int),
    },
)

# A supermarket on a bright June day with passing cloud. Its panels are given as Solcast lays out a forecast.
random = np.random.default_rng(2028)
times, hours = clock("2026-06-16 00:00", 48, 30)
ends = pd.to_datetime(times, utc=True) + pd.Timedelta(minutes=30)
clear_kw = 150 * np.cos(np.clip((hours - 12.75) / 8, -1, 1) * np.pi / 2) ** 2
write(
    "solar_forecast.csv",
    {
        "pv_estimate": clear_kw * random.uniform(0.85, 1, 48),
        "period_end": ends.strftime("%Y-%m-%dT%H:%M:%SZ"),
        "period": "PT30M",
    },
)
