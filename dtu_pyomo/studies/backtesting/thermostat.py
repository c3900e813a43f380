"""The simulated thermostat of a plant that takes only a set-point. It rounds, and swings as the building says."""

from dataclasses import dataclass

import numpy as np

from dtu_pyomo.config.response import Response
from dtu_pyomo.config.varying import per_step
from dtu_pyomo.core.arrays import Array
from dtu_pyomo.plant.margins import least_power_kw, ripple_kw
from dtu_pyomo.plant.plant import Plant
from dtu_pyomo.thermal.linear import Affine
from dtu_pyomo.thermal.tracking import Tracked

_TICKS = 5
"""An on/off thermostat can switch this often in a step."""


@dataclass(frozen=True)
class SimulatedThermostat:
    """Over one day. Its arrays have a value for each step."""

    plant: Plant
    tick: Affine
    below_k: Array
    above_k: Array
    wander_k: Array
    """Where a modulating plant leaves the room, less the set-point."""
    cycles: Array
    least_u: Array

    @classmethod
    def of(cls, plant: Plant, random: np.random.Generator) -> "SimulatedThermostat":
        response, grid = plant.config.building.response or Response(), plant.grid
        below_k, above_k, offset_k, cycles = (
            per_step(value, grid) for value in (response.below_k, response.above_k, response.offset_k, response.cycles)
        )
        # A half hour's power errs by the room's error at its end less that at its start.
        ripple_k = ripple_kw(plant.config) / plant.terms.max_power_kw * np.abs(plant.exact_step.power[:, 0])
        wander_k = random.normal(offset_k, ripple_k * 30 / grid.step_min / np.sqrt(2)).clip(-below_k, above_k)
        tick, least_u = plant.rates.after(grid.step_min / _TICKS), least_power_kw(plant) / plant.terms.max_power_kw
        return cls(plant, tick, below_k, above_k, wander_k, cycles > 0.5, least_u)

    def run(self, first: int, start_c: Array, setpoints_c: Array, is_on: bool) -> tuple[Tracked, bool]:
        """From that step of the day. Also whether the plant is left running."""
        u, states_c = [], [start_c]
        for k, setpoint_c in enumerate(self.plant.config.plant.rounded_c(setpoints_c).tolist(), first):
            if self.cycles[k]:
                power, state_c, is_on = self._cycled(k, states_c[-1], setpoint_c, is_on)
            else:
                power = self._towards(self.plant.exact_step, k, states_c[-1], setpoint_c + self.wander_k[k])
                state_c = self.plant.exact_step.apply(k, states_c[-1], power)
            u.append(power)
            states_c.append(state_c)
        return Tracked(np.array(u), np.array(states_c[1:])), is_on

    def _cycled(self, k: int, state_c: Array, setpoint_c: float, is_on: bool) -> tuple[float, Array, bool]:
        """Flat out until the room reaches one end of its swing, and off until it reaches the other."""
        side = 1 if self.plant.building.mode == "heating" else -1
        starts_c, stops_c = (setpoint_c - self.below_k[k], setpoint_c + self.above_k[k])[::side]
        total = 0.0
        for _ in range(_TICKS):
            power = self._towards(self.tick, k, state_c, stops_c if is_on else starts_c)
            is_on = power >= self.plant.terms.cap[k] if is_on else power > self.least_u[k]
            state_c, total = self.tick.apply(k, state_c, power), total + power
        return total / _TICKS, state_c, bool(is_on)

    def _towards(self, step: Affine, k: int, state_c: Array, room_c: float) -> float:
        wanted = (room_c - step.apply(k, state_c, 0)[0]) / step.power[k, 0]
        return float(np.clip(wanted, self.least_u[k], self.plant.terms.cap[k]))
