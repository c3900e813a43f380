"""What every simulated site has: its weather, a thermometer, and a log that grows by a step at each order."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pyenergyplus

STEP = pd.Timedelta("15min")
TICKS = 3
"""A thermostat acts this often in a step."""
TICK_S = STEP.total_seconds() / TICKS
SHIPPED = Path(pyenergyplus.__file__).parent / "data"

_SENSOR_K = 0.05


@dataclass(frozen=True)
class Site:
    building: str
    city: str
    mode: str
    max_power_kw: float
    """As its owner would give it."""
    unit: str | None = None
    """That of the thermostat's dial, where the plant takes only a set-point: half degrees C, or whole degrees F."""

    @property
    def plant(self):
        """The config's section."""
        if self.unit is None:
            return {}
        return {"takes": "setpoint", "setpoint_unit": self.unit, "setpoint_step": {"C": 0.5, "F": 1}[self.unit]}

    def dialled_c(self, setpoint_c):
        if self.unit == "F":
            return (round(1.8 * setpoint_c + 32) - 32) / 1.8
        return round(2 * setpoint_c) / 2 if self.unit else setpoint_c

    @property
    def epw(self):
        return next((SHIPPED / "weather").glob(f"*{self.city}*.epw"))

    def weather(self, year):
        """As a weather service gives it: hourly figures, spread over the steps. Standard time stands in for UTC."""
        outdoor_c, irradiance = pd.read_csv(self.epw, skiprows=8, header=None, usecols=[6, 13]).to_numpy().T
        middles_h, ends_h = (np.arange(4 * 8760) + 0.5) / 4, np.arange(1, 8761)
        columns = {
            "outdoor_c": np.interp(middles_h, ends_h, outdoor_c),
            "irradiance_w_per_m2": np.interp(middles_h, ends_h - 0.5, irradiance),
        }
        return pd.DataFrame(columns, pd.date_range(f"{year}-01-01", periods=4 * 8760, freq=STEP, tz="UTC", name="time"))


class Simulation:
    """A site that waits for each order."""

    def __init__(self, site, first_day):
        self.site, self.now = site, first_day
        self._weather, self._random = site.weather(first_day.year), np.random.default_rng(0)
        self._rows, self._read_c = [], 21.0

    @property
    def log(self):
        """The last row is now, and has only its indoor reading. A real log would lack the true extremes."""
        columns = ["indoor_c", "setpoint_c", "power_kw", "appliances_kw", "coldest_c", "warmest_c"]
        times = pd.date_range(end=self.now, periods=len(self._rows) + 1, freq=STEP, name="time")
        rows = pd.DataFrame([*self._rows, [self._read_c, *[np.nan] * 5]], times, columns)
        return rows.join(self._weather.loc[times[:-1]]).round(3)

    def step(self, setpoint_c, min_kw=0, max_kw=np.inf):
        setpoint_c = self.site.dialled_c(setpoint_c)
        room_c, power_kw, appliances_kw = np.transpose(self.ticks(setpoint_c, min_kw, max_kw))
        self._rows.append([self._read_c, setpoint_c, power_kw.mean(), appliances_kw.mean(), room_c.min(), room_c.max()])
        self.now, self._read_c = self.now + STEP, round(room_c[-1] + self._random.normal(0, _SENSOR_K), 1)

    def ticks(self, setpoint_c, min_kw, max_kw):
        """For each tick of a step: the room at its end, the plant's power, and the appliances'."""
        raise NotImplementedError
