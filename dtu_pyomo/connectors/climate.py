"""A thermostat in Home Assistant: what its dial shows, and how to turn it."""

import math
import time
from dataclasses import dataclass
from typing import Self

from dtu_pyomo.config.buildings import Mode
from dtu_pyomo.connectors.home_assistant import EntityState, HomeAssistant
from dtu_pyomo.core.errors import InputError

READ_BACK_PAUSES_S = (0, 0.2, 0.8, 2)
"""A thermostat behind a radio or a cloud takes a moment to show a new set-point."""

_SAME_K = 0.06
"""Home Assistant shows tenths."""
_OTHER_MODES = {"heating": ("off", "cool", "dry", "fan_only"), "cooling": ("off", "heat", "fan_only")}


def is_same(first_c: float | None, second_c: float | None) -> bool:
    return first_c is not None and second_c is not None and abs(first_c - second_c) < _SAME_K


@dataclass(frozen=True)
class Dial:
    """A thermostat as it was just read. Temperatures are in °C unless a name says otherwise."""

    home: HomeAssistant
    state: EntityState
    mode: Mode
    """What the plan has the plant do."""
    is_fahrenheit: bool

    @classmethod
    def read(cls, home: HomeAssistant, entity: str, mode: Mode) -> Self:
        return cls(home, home.available(entity), mode, "F" in home.temperature_unit)

    @property
    def is_off(self) -> bool:
        """Or in a mode in which its set-point does not run the plant as planned."""
        return self.state.state in _OTHER_MODES[self.mode]

    @property
    def attribute(self) -> str:
        """Where its set-point is. With a range, heating follows the low end and cooling the high."""
        end = "target_temp_low" if self.mode == "heating" else "target_temp_high"
        has_range = self.state.attributes.get("temperature") is None and self.state.attributes.get(end) is not None
        return end if has_range else "temperature"

    @property
    def setpoint_c(self) -> float | None:
        shown = self.state.number(self.attribute)
        return None if math.isnan(shown) else self._celsius(shown)

    @property
    def step(self) -> float:
        """In its own unit."""
        stated = self.state.number("target_temp_step")
        return stated if stated > 0 else 1 if self.is_fahrenheit else 0.5

    def nearest_c(self, setpoint_c: float) -> float:
        """The nearest that it can be set to."""
        return self._celsius(self.in_own_unit(setpoint_c))

    def in_own_unit(self, setpoint_c: float) -> float:
        """On its step, and inside its range."""
        wanted = setpoint_c * 1.8 + 32 if self.is_fahrenheit else setpoint_c
        stepped = round(math.floor(wanted / self.step + 0.5) * self.step, 3)
        # An end that it does not state is NaN, which max and min pass over when it comes second.
        return min(max(stepped, self.state.number("min_temp")), self.state.number("max_temp"))

    def turned_to(self, setpoint_c: float) -> "Dial":
        """Write a set-point, and return the dial as it is read back."""
        value, entity = self.in_own_unit(setpoint_c), self.state.entity
        data = {self.attribute: value}
        if self.attribute != "temperature":  # both ends must be given, and must not cross
            low, high = self.state.number("target_temp_low"), self.state.number("target_temp_high")
            data = {"target_temp_low": min(low, value), "target_temp_high": max(high, value)} | data
        self.home.act("climate.set_temperature", {"entity_id": entity, **data})
        for pause_s in READ_BACK_PAUSES_S:
            time.sleep(pause_s)
            after = self.read(self.home, entity, self.mode)
            if after._took(self._celsius(value), self.setpoint_c):
                return after
        shown = after.state.number(after.attribute)
        raise InputError(f"{entity} did not take the set-point {value:g}, and still shows {shown:g}; check its device.")

    def _took(self, wanted_c: float, before_c: float | None) -> bool:
        """A thermostat that does not state its step may round to a whole degree of its own accord."""
        shown_c = self.setpoint_c
        if shown_c is None or self.state.number("target_temp_step") > 0 or is_same(shown_c, before_c):
            return is_same(shown_c, wanted_c)
        return abs(shown_c - wanted_c) < 0.5 + _SAME_K

    def _celsius(self, value: float) -> float:
        return round((value - 32) / 1.8, 4) if self.is_fahrenheit else value
