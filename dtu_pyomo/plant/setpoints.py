"""A plant that takes only a set-point: those that keep the room inside its limits, and those to send for a schedule.

A real thermostat holds the room near its set-point, not at it. Schedules are of the room's mean temperature, which
is the set-point plus `offset_k`. "Charge" is temperature counted the way that the plant pushes it.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from dtu_pyomo.config.response import Response
from dtu_pyomo.config.schema import Config
from dtu_pyomo.config.site import PlantInput
from dtu_pyomo.config.varying import per_step
from dtu_pyomo.core.arrays import Array
from dtu_pyomo.plant.band import Band

BACKUP_K = 1.4
"""Heat pumps commonly start a backup heater once the room is 1.5 K short of the set-point, so it is kept nearer."""

_LEAST_CHANGE_K, _HYSTERESIS = 0.1, 0.6
"""A set-point stands until the one that is wanted is this far from it, and this share of the thermostat's step."""
_TOO_COLD_K = 0.2
"""Below the limit by this, which is more than a thermometer's noise, the room needs the backup heater."""
_LEAST_WIDTH_K = 0.05
_SATURATED = 0.01
"""Normalised power this near to off, or to its cap, is there."""


@dataclass(frozen=True)
class SetpointRange:
    """For each step, the thermostat's lowest and highest settings whose swing stays inside the limits."""

    dial: PlantInput
    side: int
    """1 for heating and -1 for cooling."""
    lowest_c: Array
    highest_c: Array
    offset_k: Array
    resting_c: Array
    """With no call: `thermostat`'s if that is the reference, and otherwise the cheapest."""
    warning: str | None

    @classmethod
    def of(cls, config: Config) -> "SetpointRange | None":
        """None for a plant that obeys bounds on power."""
        if config.plant.takes != "setpoint":
            return None
        dial, grid, limits = config.plant, config.horizon.grid, Band.of(config)
        response, side = config.building.response or Response(), 1 if config.building.mode == "heating" else -1
        low_c = limits.min_c + per_step(response.below_k, grid, np.maximum)
        high_c = limits.max_c - per_step(response.above_k, grid, np.maximum)
        lowest_c, highest_c = dial.rounded_c(low_c, np.ceil), dial.rounded_c(high_c, np.floor)
        too_narrow, warning = lowest_c > highest_c + 1e-9, None
        if too_narrow.any():
            middle_c = dial.rounded_c((low_c + high_c) / 2)
            lowest_c, highest_c = (np.where(too_narrow, middle_c, each) for each in (lowest_c, highest_c))
            warning = (
                f"From {grid.label(too_narrow.argmax() * grid.step_min)}, no set-point keeps the thermostat's swing "
                "inside the limits, so it is held midway. Widen the limits, or give building.response."
            )
        resting_c = lowest_c if side > 0 else highest_c
        if config.thermostat and config.market.reference == "thermostat":
            resting_c = dial.rounded_c(per_step(config.thermostat.setpoint_c, grid)).clip(lowest_c, highest_c)
        return cls(dial, side, lowest_c, highest_c, per_step(response.offset_k, grid), resting_c, warning)

    def from_step(self, step: int) -> "SetpointRange":
        arrays = ("lowest_c", "highest_c", "offset_k", "resting_c")
        return replace(self, **{name: getattr(self, name)[step:] for name in arrays})

    @property
    def band(self) -> Band:
        """Of the mean temperatures that these set-points give. Where it jumps, the room needs time to follow."""
        spare_k = np.maximum(_LEAST_WIDTH_K - (self.highest_c - self.lowest_c) / 2, 0)
        min_c, max_c = self.lowest_c + self.offset_k - spare_k, self.highest_c + self.offset_k + spare_k
        end_min_c = np.minimum(np.maximum(min_c, np.append(min_c[1:], -np.inf)), max_c)
        end_max_c = np.maximum(np.minimum(max_c, np.append(max_c[1:], np.inf)), min_c)
        return Band(min_c, max_c, end_min_c, end_max_c, float(min_c[-1]), float(max_c[-1]))

    def with_final_on_a_step(self, limits: Band) -> Band:
        """The final temperature moves to the first setting that meets it. The other limits come before it."""
        offset_k, allowed_c = self.offset_k[-1], (self.lowest_c[-1], self.highest_c[-1])
        name, rounding = ("final_min_c", np.ceil) if self.side > 0 else ("final_max_c", np.floor)
        asked_c = getattr(limits, name)
        held_c = float(np.clip(self.dial.rounded_c(asked_c - offset_k, rounding), *allowed_c) + offset_k)
        if asked_c in (limits.min_c[-1], limits.max_c[-1])[:: self.side][:1]:
            return replace(limits, warning=self.warning)
        gives_way = (
            f"limits.final_c is beyond what the thermostat can hold safely, so the plan ends at {held_c:.1f} °C."
        )
        warning = self.warning or (gives_way if self.side * (asked_c - held_c) > 1e-6 else None)
        return replace(limits, **{name: held_c}, warning=warning)  # type: ignore[arg-type]

    def allowed_c(self, step: int, setpoint_c: float, room_c: float) -> float:
        """The nearest that keeps the limits, and as far as they allow does not start a backup heater."""
        if self.side > 0:
            reach_k = max(BACKUP_K, self.dial.step_k)
            setpoint_c = min(setpoint_c, self.dial.rounded_c(room_c + reach_k, np.floor))
        return float(np.clip(setpoint_c, self.lowest_c[step], self.highest_c[step]))

    def ordered_c(self, step: int, setpoint_c: float, room_c: float, min_c: float) -> float:
        """The same from a measured room. One that is too cold gets a set-point that does start a backup heater."""
        if self.side > 0 and room_c < min_c - _TOO_COLD_K:
            setpoint_c = max(setpoint_c, self.dial.rounded_c(min_c + BACKUP_K, np.ceil))
            return float(np.clip(setpoint_c, self.lowest_c[step], self.highest_c[step]))
        return self.allowed_c(step, setpoint_c, room_c)

    def sent_c(self, u: Array, cap: Array, room_c: Array, held_off: Array) -> Array:
        """The set-points for a schedule. `room_c` is at every edge, and `held_off` marks a call to turn down."""
        side, charge = self.side, self.side * (room_c[1:] - self.offset_k)
        # A plant that is off or flat out only drifts, so one set-point will do for the whole spell.
        is_off, is_flat_out = u < _SATURATED, (u > cap - _SATURATED) & (u >= _SATURATED)
        charge = np.where(is_off, np.minimum(-_most_in_spell(-charge, is_off), side * self.resting_c), charge)
        charge = np.where(is_flat_out, _most_in_spell(charge, is_flat_out), charge)
        wanted_c = side * np.where(is_off & held_off, -np.inf, charge)

        least_change_k, sent_c = max(_LEAST_CHANGE_K, _HYSTERESIS * self.dial.step_k), [np.nan]
        for step, setpoint_c in enumerate(wanted_c.clip(self.lowest_c, self.highest_c).tolist()):
            stands = abs(setpoint_c - sent_c[-1]) < least_change_k
            sent_c.append(self.allowed_c(step, sent_c[-1] if stands else self.dial.rounded_c(setpoint_c), room_c[step]))
        return np.array(sent_c[1:])


def _most_in_spell(values: Array, within: Array) -> Array:
    """For each step, the highest value in its unbroken spell."""
    spells, count = ndimage.label(within)
    return np.asarray(ndimage.maximum(values, spells, np.arange(count + 1)))[spells]
