"""What a linear building's measured temperature shows of the rest of it.

Between two readings, one steady power takes the controlled node from the first to the second. Under those powers
the other nodes follow the measurements and not the model's errors, which appear instead as the distance between
that power and the metered one.
"""

from collections.abc import Mapping

import numpy as np

from dtu_pyomo.config.buildings import Building, OneNode, RcNetwork
from dtu_pyomo.config.site import LogReading
from dtu_pyomo.core.arrays import Array
from dtu_pyomo.thermal.linear import Affine, rates_of
from dtu_pyomo.thermal.model import ThermalModel
from dtu_pyomo.thermal.tracking import Tracked, track

_SETTLING_MIN = 1440
_LATEST_MIN, _LASTING_SHARE, _FADING_MIN = 120, 0.7, 360
"""Of the mean error over the latest minutes, this share goes on, and fades with this time constant."""
_MOST_DUTY = 0.8
"""A one-node building's off temperature has no effect at full power, so it cannot stand for an error there."""


def observe(step: Affine, start_c: Array, measured_c: Array) -> Tracked:
    """The power that each measurement at a step's end implies, and every state then."""
    return track(step, start_c, measured_c, np.inf, -np.inf)


def steps_over(model: ThermalModel, series: Mapping[str, Array], lengths_min: Array) -> Affine:
    """The exact step over each interval of a log, which need not be alike."""
    return rates_of(model, series).after(lengths_min)


def settled_c(step: Affine, time_min: Array, indoor_c: Array) -> Array:
    """A start for a log's first row: the room as measured, and the rest in balance with its first day."""
    day = slice(0, max(int(np.searchsorted(time_min, time_min[0] + _SETTLING_MIN)), 1))
    state, power, constant = (part[day].mean(axis=0) for part in (step.state, step.power, step.constant))
    room_c, change = indoor_c[day].mean(), state - np.eye(len(state))
    # The unknowns are the power that holds the room there, and the other nodes' distance from the room.
    unknowns = np.linalg.lstsq(np.column_stack([power, change[:, 1:]]), -constant - room_c * change.sum(axis=1))[0]
    return np.r_[indoor_c[0], room_c + unknowns[1:]]


def metered_u(building: Building, reading: LogReading, plant_kw: Array, series: Mapping[str, Array]) -> Array:
    """A log's power or heat, as normalised power. Without a COP, heat says nothing."""
    if reading.heat:
        return plant_kw / building.max_power_kw / series.get("cop", np.nan)
    return np.maximum(plant_kw - series["standby_kw"], 0) / building.max_power_kw


def latest(middles_min: Array, lengths_min: Array, values: Array, now_min: float) -> float:
    """Their mean of late. A short spell is mostly a thermometer's noise, so it counts as part of a longer one."""
    used = (middles_min > now_min - _LATEST_MIN) & ~np.isnan(values)
    return float(values[used] @ lengths_min[used] / max(lengths_min[used].sum(), _LATEST_MIN / 2))


def fading(later_min: Array) -> Array:
    """The share of a real building's latest error that is expected to remain."""
    return _LASTING_SHARE * np.exp(-later_min / _FADING_MIN)


def as_error(building: Building, series: Mapping[str, Array], free_u: Array, usual_u: float) -> dict[str, Array]:
    """The error, as `with_errors` takes it, that does as much as this normalised power would."""
    if isinstance(building, RcNetwork):
        side = 1 if building.mode == "heating" else -1
        return {"gains_kw": side * series["cop"] * building.max_power_kw * free_u}
    if isinstance(building, OneNode):
        span_k = building.on_temperature_c - series["off_temperature_c"]
        return {"outdoor_k": span_k * np.minimum(free_u / (1 - min(usual_u, _MOST_DUTY)), _MOST_DUTY)}
    return {}
