"""Simulated sites that share nothing with the package: DOE's and ASHRAE's reference buildings, in EnergyPlus.

Their fabric, people, lights, plugs and leaks are the originals'. The thermostat reads the zones' mean temperature.
"""

import json
import queue
import tempfile
import threading
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pandas as pd
from logged_site import SHIPPED, TICK_S, TICKS, Simulation, Site
from pyenergyplus.api import EnergyPlusAPI

COP = 3

_FABRIC = (
    *("Version", "Building", "GlobalGeometry", "Fenestration", "Construction", "Material", "WindowMaterial"),
    *("HeatBalance", "SurfaceConvection", "ZoneAirHeat", "Shad", "Site:GroundTemp", "Schedule", "InternalMass"),
    *("People", "Lights", "ElectricEquipment", "ZoneInfiltration", "ZoneList"),
)
_REPORTS = ("Output", "Meter:", "UtilityCost", "RunPeriodControl", "EnvironmentalImpact", "FuelFactors")
_AIR_KJ_PER_M3_K = 1.2
_WEATHER_RUN = 3
"""EnergyPlus's number for a run on the weather file, as against one that sizes the plant."""


class EnergyPlusSite(Site):
    """With a `unit` it keeps its own HVAC. Without, it has an ideal plant that obeys bounds on power."""

    @contextmanager
    def simulated(self, first_day):
        """From midnight on that day, until the end of its year at the latest."""
        with tempfile.TemporaryDirectory() as folder:
            simulation = (_OwnHvac if self.unit else _IdealPlant)(self, first_day)
            api, state = simulation.api, _quiet_state(simulation.api)
            api.runtime.callback_begin_zone_timestep_before_set_current_weather(state, simulation.before_tick)
            api.runtime.callback_end_zone_timestep_after_zone_reporting(state, simulation.after_tick)
            arguments = ["-d", folder, "-w", str(self.epw), str(simulation.write_model(Path(folder)))]
            thread = threading.Thread(target=api.runtime.run_energyplus, args=(state, arguments), daemon=True)
            thread.start()
            try:
                yield simulation
            finally:
                simulation.stop()
                thread.join()
                api.state_manager.delete_state(state)


class _Building(Simulation):
    """EnergyPlus runs in its own thread, and takes an order before each tick."""

    def __init__(self, site, first_day):
        super().__init__(site, first_day)
        self.api, self.room_c, self.zones = EnergyPlusAPI(), 21.0, {}
        self._orders, self._ticks = queue.Queue(), queue.Queue()

    def write_model(self, folder):
        (idf,) = (SHIPPED / "model").glob(f"*{self.site.building}*.idf")
        converter = EnergyPlusAPI()
        converter.runtime.run_energyplus(_quiet_state(converter), ["-d", str(folder), "--convert-only", str(idf)])
        whole = json.loads((folder / f"{idf.stem}.epJSON").read_text())
        names = [thermostat["zone_or_zonelist_name"] for thermostat in whole["ZoneControl:Thermostat"].values()]
        self.zones = {name: whole["Zone"][name].get("multiplier", 1) for name in names}
        period = {"begin_year": self.now.year, "begin_month": self.now.month, "begin_day_of_month": self.now.day}
        model = self.adapted(whole) | {
            "RunPeriod": {"Trial": period | {"end_month": 12, "end_day_of_month": 31}},
            "Timestep": {"Ticks": {"number_of_timesteps_per_hour": round(3600 / TICK_S)}},
            "ConvergenceLimits": {"Ticks": {"minimum_system_timestep": round(TICK_S / 60)}},
            "Output:Variable": {"Air": {"variable_name": "Zone Air Temperature", "reporting_frequency": "RunPeriod"}},
        }
        (folder / "site.epJSON").write_text(json.dumps(model))
        return folder / "site.epJSON"

    def ticks(self, *order):
        for _ in range(TICKS):
            self._orders.put(order)
        return [self._ticks.get(timeout=600) for _ in range(TICKS)]

    def stop(self):
        self._orders.put(None)

    def before_tick(self, state):
        if not self._is_live(state):
            return
        if order := self._orders.get():
            self.obey(state, *order)
        else:
            self.stop()
            self.api.runtime.stop_simulation(state)

    def after_tick(self, state):
        if self._is_live(state):
            exchange = self.api.exchange
            sensors = (exchange.get_variable_handle(state, "Zone Air Temperature", zone) for zone in self.zones)
            zones_c = [exchange.get_variable_value(state, sensor) for sensor in sensors]
            self.room_c = np.average(zones_c, weights=self.sizes(state, "Zone Floor Area"))
            appliances_kw = self.metered_kw(state, "InteriorLights", "InteriorEquipment")
            self._ticks.put((self.room_c, self.plant_kw(state), appliances_kw))

    def actuate(self, state, *name, value):
        self.api.exchange.set_actuator_value(state, self.api.exchange.get_actuator_handle(state, *name), value)

    def metered_kw(self, state, *uses):
        meters = (self.api.exchange.get_meter_handle(state, f"{use}:Electricity") for use in uses)
        return sum(self.api.exchange.get_meter_value(state, meter) for meter in meters if meter >= 0) / TICK_S / 1000

    def sizes(self, state, name):
        exchange = self.api.exchange
        handles = (exchange.get_internal_variable_handle(state, name, zone) for zone in self.zones)
        return np.multiply([exchange.get_internal_variable_value(state, h) for h in handles], [*self.zones.values()])

    def _is_live(self, state):
        exchange = self.api.exchange
        is_ready = exchange.api_data_fully_ready(state) and not exchange.warmup_flag(state)
        return is_ready and exchange.kind_of_sim(state) == _WEATHER_RUN


class _IdealPlant(_Building):
    """In place of the HVAC, one plant of fixed COP serves every zone by floor area, behind a PI thermostat."""

    _integral_kw = _power_kw = 0.0

    def adapted(self, whole):
        model = {kind: objects for kind, objects in whole.items() if kind == "Zone" or kind.startswith(_FABRIC)}
        model.setdefault("Schedule:Constant", {})["Plant"] = {"hourly_value": 0}
        heat = {"design_level_calculation_method": "Watts/Area", "power_per_floor_area": 1, "schedule_name": "Plant"}
        heaters = {zone: heat | {"zone_or_zonelist_or_space_or_spacelist_name": zone} for zone in self.zones}
        return model | {"OtherEquipment": {f"Plant in {zone}": heater for zone, heater in heaters.items()}}

    def obey(self, state, setpoint_c, least_kw, most_kw):
        side, most_kw = 1 if self.site.mode == "heating" else -1, min(most_kw, self.site.max_power_kw)
        # A gain that would close half of the air's error in one tick.
        gain_kw_per_k = self.sizes(state, "Zone Air Volume").sum() * _AIR_KJ_PER_M3_K / TICK_S / COP / 2
        push_kw = gain_kw_per_k * side * (setpoint_c - self.room_c)
        self._integral_kw = np.clip(self._integral_kw + push_kw, least_kw, most_kw)
        self._power_kw = np.clip(self._integral_kw + push_kw, least_kw, most_kw)
        heat_w_per_m2 = side * 1000 * COP * self._power_kw / self.sizes(state, "Zone Floor Area").sum()
        self.actuate(state, "Schedule:Constant", "Schedule Value", "Plant", value=heat_w_per_m2)

    def plant_kw(self, state):
        return self._power_kw


class _OwnHvac(_Building):
    """The building's own coils, fans, ventilation and operating hours. Every zone gets the same set-point."""

    def adapted(self, whole):
        model = {kind: objects for kind, objects in whole.items() if not kind.startswith(_REPORTS)}
        for control in model["SimulationControl"].values():
            control |= {"run_simulation_for_sizing_periods": "No", "run_simulation_for_weather_file_run_periods": "Yes"}
        for building in model["Building"].values():
            building |= {"minimum_number_of_warmup_days": 1, "maximum_number_of_warmup_days": 4}
        # The plant is sized for this city: on the median of the year's 70 hottest hours, and of its 70 coldest.
        hours = pd.read_csv(self.site.epw, skiprows=8, header=None, usecols=[6, 7, 9]).sort_values(6)
        for day in model["SizingPeriod:DesignDay"].values():
            dry_c, dew_c, pascals = (hours.tail if day["day_type"] == "SummerDesignDay" else hours.head)(70).median()
            day |= {"maximum_dry_bulb_temperature": dry_c, "barometric_pressure": pascals}
            day |= {"humidity_condition_type": "DewPoint", "wetbulb_or_dewpoint_at_maximum_dry_bulb": dew_c}
        # A heat pump's backup would burn gas, which its meter would not see.
        for pump in model.get("AirLoopHVAC:UnitaryHeatPump:AirToAir", {}).values():
            name = pump["supplemental_heating_coil_name"]
            coil = model["Coil:Heating:Fuel"].pop(name)
            del coil["fuel_type"], coil["burner_efficiency"]
            model.setdefault("Coil:Heating:Electric", {})[name] = coil
            pump["supplemental_heating_coil_object_type"] = "Coil:Heating:Electric"
        return model

    def obey(self, state, setpoint_c, _least_kw, _most_kw):
        heating_c, cooling_c = (setpoint_c, 40) if self.site.mode == "heating" else (5, setpoint_c)
        for zone in self.zones:
            self.actuate(state, "Zone Temperature Control", "Heating Setpoint", zone, value=heating_c)
            self.actuate(state, "Zone Temperature Control", "Cooling Setpoint", zone, value=cooling_c)

    def plant_kw(self, state):
        return self.metered_kw(state, "Heating", "Cooling", "Fans")


def _quiet_state(api):
    state = api.state_manager.new_state()
    api.runtime.set_console_output_status(state, False)
    return state
