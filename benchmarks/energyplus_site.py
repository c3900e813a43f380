"""A simulated site that shares nothing with the package: one of DOE's reference buildings, in EnergyPlus.

Its fabric, people, lights, plugs and leaks are DOE's. In place of its HVAC there is one plant of fixed COP, which
serves every zone by floor area, behind a PI thermostat that reads the zones' mean temperature.
"""

import json
import queue
import tempfile
import threading
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pyenergyplus
from pyenergyplus.api import EnergyPlusAPI

COP = 3
STEP = pd.Timedelta("15min")
TICKS = 3
"""The thermostat acts this often in a step."""

_SHIPPED = Path(pyenergyplus.__file__).parent / "data"
_FABRIC = (
    *("Version", "Building", "GlobalGeometry", "Fenestration", "Construction", "Material", "WindowMaterial"),
    *("HeatBalance", "SurfaceConvection", "ZoneAirHeat", "Shad", "Site:GroundTemp", "Schedule", "InternalMass"),
    *("People", "Lights", "ElectricEquipment", "ZoneInfiltration", "ZoneList"),
)
_AIR_KJ_PER_M3_K = 1.2
_TICK_S = STEP.total_seconds() / TICKS
_SENSOR_K = 0.05


@dataclass(frozen=True)
class Site:
    building: str
    city: str
    mode: str
    max_power_kw: float

    @property
    def epw(self):
        return next((_SHIPPED / "weather").glob(f"*{self.city}*.epw"))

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
    """A site that waits, in its own thread, for each order."""

    def __init__(self, site, first_day, zones):
        self.site, self.now, self._zones = site, first_day, zones
        self._weather, self._random = site.weather(first_day.year), np.random.default_rng(0)
        self._orders, self._ticks = queue.Queue(), queue.Queue()
        self._room_c, self._integral_kw, self._power_kw = 21.0, 0.0, 0.0
        self._rows, self._read_c = [], self._room_c
        self.api = EnergyPlusAPI()

    @property
    def log(self):
        """The last row is now, and has only its indoor reading. A real log would lack the true extremes."""
        columns = ["indoor_c", "power_kw", "appliances_kw", "coldest_c", "warmest_c"]
        times = pd.date_range(end=self.now, periods=len(self._rows) + 1, freq=STEP, name="time")
        rows = pd.DataFrame([*self._rows, [self._read_c, *[np.nan] * 4]], times, columns)
        return rows.join(self._weather.loc[times[:-1]]).round(3)

    def step(self, setpoint_c, min_kw=0, max_kw=np.inf):
        for _ in range(TICKS):
            self._orders.put((setpoint_c, min_kw, min(max_kw, self.site.max_power_kw)))
        room_c, power_kw, appliances_kw = np.transpose([self._ticks.get(timeout=120) for _ in range(TICKS)])
        self._rows.append([self._read_c, power_kw.mean(), appliances_kw.mean(), room_c.min(), room_c.max()])
        self.now, self._read_c = self.now + STEP, round(room_c[-1] + self._random.normal(0, _SENSOR_K), 1)

    def stop(self):
        self._orders.put(None)

    def before_tick(self, state):
        if not self._is_live(state):
            return
        if (order := self._orders.get()) is None:
            self._orders.put(None)
            self.api.runtime.stop_simulation(state)
            return
        (setpoint_c, least_kw, most_kw), side = order, 1 if self.site.mode == "heating" else -1
        # A gain that would close half of the air's error in one tick.
        gain_kw_per_k = self._sizes(state, "Zone Air Volume").sum() * _AIR_KJ_PER_M3_K / _TICK_S / COP / 2
        push_kw = gain_kw_per_k * side * (setpoint_c - self._room_c)
        self._integral_kw = np.clip(self._integral_kw + push_kw, least_kw, most_kw)
        self._power_kw = np.clip(self._integral_kw + push_kw, least_kw, most_kw)
        heat_w_per_m2 = side * 1000 * COP * self._power_kw / self._sizes(state, "Zone Floor Area").sum()
        exchange = self.api.exchange
        plant = exchange.get_actuator_handle(state, "Schedule:Constant", "Schedule Value", "Plant")
        exchange.set_actuator_value(state, plant, heat_w_per_m2)

    def after_tick(self, state):
        if not self._is_live(state):
            return
        exchange = self.api.exchange
        sensors = (exchange.get_variable_handle(state, "Zone Air Temperature", zone) for zone in self._zones)
        zones_c = [exchange.get_variable_value(state, sensor) for sensor in sensors]
        self._room_c = np.average(zones_c, weights=self._sizes(state, "Zone Floor Area"))
        appliances_j = exchange.get_meter_value(state, exchange.get_meter_handle(state, "Electricity:Building"))
        self._ticks.put((self._room_c, self._power_kw, appliances_j / _TICK_S / 1000))

    def _is_live(self, state):
        return self.api.exchange.api_data_fully_ready(state) and not self.api.exchange.warmup_flag(state)

    def _sizes(self, state, name):
        exchange = self.api.exchange
        handles = (exchange.get_internal_variable_handle(state, name, zone) for zone in self._zones)
        return np.multiply([exchange.get_internal_variable_value(state, h) for h in handles], [*self._zones.values()])


@contextmanager
def simulated(site, first_day):
    """The site from midnight on that day, until the end of its year at the latest."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        simulation = Simulation(site, first_day, _write_model(site, first_day, folder))
        api, state = simulation.api, _quiet_state(simulation.api)
        api.runtime.callback_begin_zone_timestep_before_set_current_weather(state, simulation.before_tick)
        api.runtime.callback_end_zone_timestep_after_zone_reporting(state, simulation.after_tick)
        arguments = ["-d", name, "-w", str(site.epw), str(folder / "site.epJSON")]
        thread = threading.Thread(target=api.runtime.run_energyplus, args=(state, arguments), daemon=True)
        thread.start()
        try:
            yield simulation
        finally:
            simulation.stop()
            thread.join()
            api.state_manager.delete_state(state)


def _write_model(site, first_day, folder):
    """Returns the zones that had a thermostat, and how many like zones each stands for."""
    api, idf = EnergyPlusAPI(), _SHIPPED / f"model/RefBldg{site.building}New2004_Chicago.idf"
    api.runtime.run_energyplus(_quiet_state(api), ["-d", str(folder), "--convert-only", str(idf)])
    whole = json.loads((folder / f"{idf.stem}.epJSON").read_text())
    zones = [thermostat["zone_or_zonelist_name"] for thermostat in whole["ZoneControl:Thermostat"].values()]
    model = {kind: objects for kind, objects in whole.items() if kind == "Zone" or kind.startswith(_FABRIC)}
    model.setdefault("Schedule:Constant", {})["Plant"] = {"hourly_value": 0}
    by_area = {"design_level_calculation_method": "Watts/Area", "power_per_floor_area": 1, "schedule_name": "Plant"}
    period = {"begin_year": first_day.year, "begin_month": first_day.month, "begin_day_of_month": first_day.day}
    model |= {
        "OtherEquipment": {
            f"Plant in {zone}": by_area | {"zone_or_zonelist_or_space_or_spacelist_name": zone} for zone in zones
        },
        "RunPeriod": {"Trial": period | {"end_month": 12, "end_day_of_month": 31}},
        "Timestep": {"Ticks": {"number_of_timesteps_per_hour": round(3600 / _TICK_S)}},
        "ConvergenceLimits": {"Ticks": {"minimum_system_timestep": round(_TICK_S / 60)}},
        "Output:Variable": {"Air": {"variable_name": "Zone Air Temperature", "reporting_frequency": "RunPeriod"}},
    }
    (folder / "site.epJSON").write_text(json.dumps(model))
    return {zone: whole["Zone"][zone].get("multiplier", 1) for zone in zones}


def _quiet_state(api):
    state = api.state_manager.new_state()
    api.runtime.set_console_output_status(state, False)
    return state
