"""An entity of Home Assistant as a quantity in °C, kW or W/m², now and in its history."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from dtu_pyomo.config.site import LogReading
from dtu_pyomo.connectors.climate import Dial
from dtu_pyomo.connectors.home_assistant import EntityState, HomeAssistant
from dtu_pyomo.core.arrays import Array
from dtu_pyomo.core.errors import InputError, quoted
from dtu_pyomo.core.step_function import StepFunction
from dtu_pyomo.core.units import Unit, parse_unit

_QUANTITIES = {"indoor": "temperature", "outdoor": "temperature", "setpoint": "temperature", "solar": "irradiance"}
_TEMPERATURES = {"climate": "current_temperature", "weather": "temperature"}
"""The attribute in which an entity that is not a sensor has one."""


@dataclass(frozen=True)
class Sensor:
    home: HomeAssistant
    state: EntityState
    attribute: str | None
    unit: Unit

    @classmethod
    def read(cls, home: HomeAssistant, entity: str, channel: str, reading: LogReading) -> Self:
        """`channel` is its key in `readings`. The units of `reading` are for an entity that states none."""
        state, quantity = home.state(entity), _QUANTITIES.get(channel, "power")
        attribute = _TEMPERATURES.get(entity.partition(".")[0]) if quantity == "temperature" else None
        if attribute:
            attribute = "temperature" if channel == "setpoint" else attribute
            written = state.attributes.get("temperature_unit") or home.temperature_unit
        else:
            given = {"temperature": reading.temperature_unit, "power": reading.unit}.get(quantity, "W/m2")
            written = state.attributes.get("unit_of_measurement") or given
        if not written and not state.is_available:
            raise InputError(f"{entity} is {state.state} in Home Assistant; check its device.")
        if not written:
            key = "temperature_unit" if quantity == "temperature" else "unit"
            raise InputError(f"{entity} states no unit; choose a sensor of {quantity}, or set run.readings.{key}.")
        unit = parse_unit(str(written))
        if unit is None or unit.quantity.replace("energy", "power") != quantity:
            raise InputError(f"{entity} is in {quoted(written)}, which is not a {quantity}; choose another entity.")
        return cls(home, state, attribute, unit)

    @classmethod
    def of_dial(cls, dial: Dial) -> Self:
        unit = parse_unit("F" if dial.is_fahrenheit else "C")
        assert unit is not None
        return cls(dial.home, dial.state, dial.attribute, unit)

    @property
    def entity(self) -> str:
        return self.state.entity

    @property
    def is_total(self) -> bool:
        """Whether it counts energy, so that power is its rise."""
        return self.unit.quantity == "energy"

    @property
    def value(self) -> float:
        """NaN while it is unavailable."""
        return self.state.number(self.attribute) * self.unit.scale + self.unit.offset

    def sampled(self, times_s: Array) -> Array:
        """At each time, of which the last is now."""
        return np.append(self._history(times_s).at((times_s[:-1] - times_s[0]) / 60), self.value)

    def averaged(self, times_s: Array) -> Array:
        """From each time to the next. The last is now, and has the present value."""
        if self.is_total:
            power_kw = np.diff(self.sampled(times_s)) * 3600 / np.diff(times_s)
            return np.append(np.where(power_kw >= 0, power_kw, np.nan), np.nan)  # a total that falls was reset
        edges_min = (times_s - times_s[0]) / 60
        totals = self._history(times_s).integral(edges_min[:-1], edges_min[1:])
        return np.append(totals / np.diff(edges_min), self.value)

    def _history(self, times_s: Array) -> StepFunction:
        """In minutes from the first time. Each value holds until the next change."""
        changes = np.array(self.home.history(self.entity, self.attribute, times_s[0], times_s[-1])).reshape(-1, 2)
        edges_s = np.clip(np.r_[times_s[0], changes[:, 0], times_s[-1]], times_s[0], times_s[-1])
        return StepFunction(
            (edges_s - times_s[0]) / 60, np.r_[np.nan, changes[:, 1] * self.unit.scale + self.unit.offset]
        )
