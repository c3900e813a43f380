"""What a config knows of the real site: its log, thermostat and other loads, and how wrong a forecast can be."""

from collections.abc import Callable
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator, Field

from dtu_pyomo.config.section import Keyword, NonNegative, Number, Positive, Section, Text, ZoneName
from dtu_pyomo.config.varying import TEMPERATURE, Role, Varying, per_step
from dtu_pyomo.core.arrays import Array
from dtu_pyomo.core.grid import Grid


def _unit_letter(unit: Any) -> Any:
    """C for °C, c or Celsius, and F likewise."""
    letters = {"celsius": "C", "c": "C", "fahrenheit": "F", "f": "F"}
    return letters.get(str(unit).lower().strip("° "), unit)


class LogReading(Section):
    """How the site's log is read. `fit` records it, and `history` and `control` read the log the same way."""

    indoor: Text | None = None
    """The column, or Home Assistant entity, of indoor temperature."""
    outdoor: Text | None = None
    """That of outdoor temperature."""
    power: Text | None = None
    """That of the plant's electrical power or running time. Several meters are added up, as in `a + b`."""
    heat: Text | None = None
    """That of the heat that it moves, in place of `power`."""
    solar: Text | None = None
    """That of irradiance."""
    appliances: Text | None = None
    """That of metered lights and plugs."""
    setpoint: Text | None = None
    """That of the thermostat's set-point."""
    unit: Text | None = None
    """The unit of the plant's column, where its header does not show it."""
    temperature_unit: Text | None = None
    """The same for temperatures: C, F or K."""
    solar_unit: Text | None = None
    """The unit of irradiance, such as W/m2. It overrules the header's."""
    running_kw: Positive | None = None
    """What the plant draws while it runs, where its column is a running time."""
    timezone: ZoneName | None = None
    """The zone of times without an offset, if not the horizon's."""
    date_order: Annotated[Literal["dmy", "mdy"], Keyword] | None = None
    """Whether 01/02 has the day or the month first, where the file does not show it."""
    stamps: Annotated[Literal["start", "end"], Keyword] | None = None
    """Which end of its interval a row's time is."""
    running_total: bool | None = Field(default=None, alias="register")
    """Whether the plant's column is a running total."""
    where: dict[Text, Text] | None = None
    """Columns, and the values that a row must have in them."""
    max_age_min: Positive | None = None
    """How old the last indoor reading may be before `control` gives a safe order. The default is two steps."""


class History(LogReading):
    """The latest log, from which the plan starts. It also takes the keys of `building.log`, and defaults to them."""

    file: Text
    """The log, relative to the config."""


class Accuracy(Section):
    """How well the model predicted a part of the log that it was not fitted to. It turns margins on."""

    power_error: NonNegative | None = None
    """The sum of absolute errors in half-hourly power, over the sum of power."""
    gains_kw: Annotated[Varying, Role("power", 0)] = 0.0
    """The standard deviation of the heat that the model misses on the controlled node, over a few hours."""
    temperature_k: Annotated[NonNegative, Field(le=5)] = 0.0
    """How far the temperature may stray from a set-point."""


class Thermostat(Section):
    """How the site runs when no plan runs it."""

    setpoint_c: Annotated[Varying, TEMPERATURE]
    """The temperature that it holds, if the plant can."""


class PlantInput(Section):
    """What the plant can be told."""

    takes: Annotated[Literal["power", "setpoint"], Keyword] = "power"
    """Whether it obeys an order's bounds on power, or only its set-point."""
    setpoint_step: Annotated[NonNegative, Field(le=5)] = 0.0
    """The thermostat's step, in `setpoint_unit`; 0 allows any set-point."""
    setpoint_unit: Annotated[Literal["C", "F"], BeforeValidator(_unit_letter)] = "C"
    """The unit that its steps are whole in. Orders are in °C all the same."""

    @property
    def step_k(self) -> float:
        return self.setpoint_step / (1.8 if self.setpoint_unit == "F" else 1)

    def rounded_c(self, setpoint_c: Array | float, rounding: Callable[[Any], Any] = np.round) -> Any:
        """On the thermostat's nearest step, or with `np.floor` or `np.ceil` on the one below or above."""
        if not self.setpoint_step:
            return setpoint_c
        per_k, at_zero = (1.8, 32) if self.setpoint_unit == "F" else (1, 0)
        steps = rounding(np.round((setpoint_c * per_k + at_zero) / self.setpoint_step, 6))
        return (steps * self.setpoint_step - at_zero) / per_k


class SiteLoads(Section):
    """What the site's meter sees besides the plant."""

    other_load_kw: Annotated[Varying, Role("power")] = 0.0
    """All else that the site draws."""
    generation_kw: Annotated[Varying, Role("power")] = 0.0
    """What it generates, as with solar panels."""

    def net_kw(self, grid: Grid) -> Array:
        return per_step(self.other_load_kw, grid) - per_step(self.generation_kw, grid)


class Uncertainty(Section):
    """Standard deviations of the forecast's errors, each lasting the whole horizon. They turn margins on."""

    outdoor_k: Annotated[NonNegative, Field(le=20)] = 0.0
    """Of the outdoor temperature; for `one_node`, of `off_temperature_c`."""
    irradiance_share: Annotated[NonNegative, Field(le=2)] = 0.0
    """Of the irradiance, as a share of it."""
    gains_kw: NonNegative = 0.0
    """Of the gains on an `rc_network`'s controlled node."""
    confidence: Annotated[Number, Field(ge=0.5, lt=1)] = 0.95
    """The chance that the whole bid can be delivered inside the limits. 0.5 turns margins off."""
    dropout_share: Annotated[NonNegative, Field(le=0.9)] = 0.0
    """Of a fleet's members, that may not respond. The bid, and the preparation for a call, hold without them."""
