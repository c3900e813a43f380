"""From the latest log to a plan's start: every node's temperature, and gains corrected by recent errors."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.ndimage import convolve1d

from dtu_pyomo.config.buildings import Building, OneNode, RcNetwork
from dtu_pyomo.config.repeating import at_any_time
from dtu_pyomo.config.schema import Config
from dtu_pyomo.config.varying import Values, per_step
from dtu_pyomo.core.arrays import Array
from dtu_pyomo.core.grid import DAY_MIN
from dtu_pyomo.core.notes import Notes
from dtu_pyomo.core.plausibility import rows_in
from dtu_pyomo.fitting.dead_sensors import SHORTEST_MIN, LogAgainstModel
from dtu_pyomo.readers.log import Readings
from dtu_pyomo.scenario.glitches import blanked, in_words, without_standstills
from dtu_pyomo.scenario.history import read_history, reading_of
from dtu_pyomo.scenario.scenario import Inputs, Scenario, inputs_of, with_inputs
from dtu_pyomo.tables.table import Table
from dtu_pyomo.thermal.buildings import equations_of, series_of
from dtu_pyomo.thermal.linear import Affine
from dtu_pyomo.thermal.observer import as_error, fading, latest, metered_u, observe, settled_c, steps_over
from dtu_pyomo.thermal.tracking import track

_DAILY_SHARE, _DAILY_DAYS, _DAILY_WINDOW_MIN = 0.6, (7, 3), 60
"""This share of the usual error at a time of day is expected again. It is found within this window, over a week and
over three days. The second follows a lasting change, such as a new set-point at night, in two days and not four."""
_WARM_UP_MIN = 720
"""Until then, errors show how the unmeasured nodes were started."""
_LONG_GAP_MIN = 180
_CARRY_STEP_MIN = 15
_LATE_MIN = 60
"""A log that ends longer than this before the horizon gets a warning."""


def started(scenario: Scenario, log: pd.DataFrame | Table | None = None) -> Scenario:
    """The scenario with its history, or this log, written into its building."""
    inputs = inputs_of(scenario)
    config, readings = inputs.config, inputs.history
    if readings is None and log is None:
        return scenario
    notes = Notes(list(inputs.notes.files), list(inputs.notes.warnings))
    if log is not None:
        readings = read_history(config, log, notes.about("history"))
    assert readings is not None
    time_min = config.horizon.grid.minutes(readings.time_s)
    readings, _ = believed(config, readings, time_min, "history", notes)
    past = _Past(config, readings, time_min)
    state_c, free_u = past.observed()
    carried = ""
    if past.time_min[-1] < -1e-3:
        state_c = past.carried_forward(state_c)
        how = "under the thermostat" if config.thermostat else "at its last temperature"
        carried = f"the log ends at {past.grid.label(past.time_min[-1])}, and is carried forward from then {how}"
    building = with_start(config.building, dict(zip(past.model.initial_c, np.round(state_c, 6).tolist(), strict=True)))
    if past.unlogged:
        correction = f"without {' and '.join(past.unlogged)} in the log, the gains are not corrected"
    elif past.unknown:
        correction = f"without the past of {' and '.join(past.unknown)}, as `weekly` gives, the gains are not corrected"
    else:
        building, correction = _corrected(config, building, past, free_u)
    starts = ", ".join(f"{name} {value:.1f} °C" for name, value in zip(past.model.initial_c, state_c, strict=True))
    notes.files.append(f"history: {'; '.join(filter(None, [f'starts with {starts}', carried, correction]))}")
    age_min = reading_of(config).max_age_min
    if past.time_min[-1] < -(age_min or _LATE_MIN):
        notes.warnings.append(f"history: {carried}; a newer log would give a surer start.")
    building = building.model_copy(update={"log": readings.reading.model_copy(update={"max_age_min": age_min})})
    return with_inputs(scenario, Inputs(config.model_copy(update={"building": building, "history": None}), notes))


def believed(config: Config, readings: Readings, time_min: Array, name: str, notes: Notes) -> tuple[Readings, bool]:
    """Without the power readings of any time when a sensor was dead; and whether the thermometer still is."""
    is_built_in = isinstance(config.building, OneNode | RcNetwork)
    if not is_built_in or np.ptp(time_min) < SHORTEST_MIN or np.isnan(readings.plant_kw + readings.indoor_c).all():
        return readings, False
    log = _Past(config, readings, time_min).against_the_model()
    unmetered = log.dead_meters()
    cause = "yet the room shows " + ("another power" if unmetered and unmetered[-1].value else "the plant at work")
    readings = without_standstills(readings, "plant_kw", unmetered, cause, name, notes)
    dead = replace(log, metered_u=np.where(np.isnan(readings.plant_kw[:-1]), np.nan, log.metered_u)).dead_thermometers()
    if not dead:
        return readings, False
    notes.warnings.append(
        f"{name}: {in_words(readings, 'indoor_c', dead)}, though the plant's power should have moved it. The gains "
        "are not corrected from that time; check the sensor, and the meter."
    )
    return blanked(readings, "plant_kw", rows_in(dead, len(time_min))), dead[-1].last == len(time_min) - 1


class _Past:
    """The building over its log, in minutes before the horizon, with the forecast in place of unlogged weather."""

    def __init__(self, config: Config, readings: Readings, time_min: Array) -> None:
        self.config, self.readings, self.grid = config, readings, config.horizon.grid
        self.model, self.time_min = equations_of(config.building), time_min
        self.indoor_c = _filled(self.time_min, readings.indoor_c)
        logged = {"outdoor_c": readings.outdoor_c, "irradiance_w_per_m2": readings.irradiance_w_per_m2}
        self._logged = {name: values for name, values in logged.items() if not np.isnan(values).all()}
        self._weather = {name: _filled(self.time_min, values) for name, values in self._logged.items()}

    @property
    def unlogged(self) -> list[str]:
        """What the model's errors cannot be found without."""
        building, missing = self.config.building, []
        if np.isnan(self.readings.plant_kw).all() or (self.readings.reading.heat and isinstance(building, OneNode)):
            missing.append("power")
        if isinstance(building, RcNetwork):
            if self.config.weather.outdoor_c is not None and "outdoor_c" not in self._logged:
                missing.append("the outdoor temperature")
            sunlit = any(node.solar_aperture_m2 for node in building.nodes.values())
            if sunlit and self.config.weather.irradiance_w_per_m2 and "irradiance_w_per_m2" not in self._logged:
                missing.append("irradiance")
        return missing

    @property
    def unknown(self) -> list[str]:
        """The building's own series that are given only for the horizon, and so say nothing of the past."""
        building = self.config.building
        nodes = building.nodes.values() if isinstance(building, RcNetwork) else ()
        keys = [*building, *(key for node in nodes for key in node)]
        return sorted({name for name, value in keys if isinstance(value, Values)})

    def observed(self) -> tuple[Array, Array]:
        """The states at the last row; and in each interval, the normalised power that only the model needed."""
        time_min = self.time_min
        if len(time_min) == 1:
            step, _ = self._steps(np.r_[time_min - 1, time_min], self._weather)
            return settled_c(step, time_min, self.indoor_c), np.empty(0)
        log = self.against_the_model()
        measured = ~np.isnan(self.readings.indoor_c)
        unmeasured = np.diff(time_min[measured])[np.cumsum(measured)[:-1] - 1] > _LONG_GAP_MIN
        blank = np.isnan(sum(self._logged.values(), np.zeros(len(time_min))))[:-1]
        return log.states_c[-1], np.where(unmeasured | blank, np.nan, log.needed_u - log.metered_u)

    def against_the_model(self) -> LogAgainstModel:
        step, series = self._steps(self.time_min, {name: values[:-1] for name, values in self._weather.items()})
        start_c = settled_c(step, self.time_min, self.indoor_c)
        needed_u, states_c = observe(step, start_c, self.indoor_c[1:])
        used_u = metered_u(self.config.building, self.readings.reading, self.readings.plant_kw[:-1], series)
        return LogAgainstModel(
            self.time_min, self.readings.indoor_c, step, np.vstack([start_c, states_c]), needed_u, used_u
        )

    def carried_forward(self, state_c: Array) -> Array:
        """Outdoors goes straight from the log's end to the forecast's start, and the sun is as on the last day."""
        end_min, forecast = self.time_min[-1], self.config.weather.outdoor_c
        edges_min = np.linspace(end_min, 0, int(np.ceil(-end_min / _CARRY_STEP_MIN)) + 1)
        day_before_min = end_min - (end_min - edges_min[:-1]) % DAY_MIN
        weather = {name: np.interp(day_before_min, self.time_min, values) for name, values in self._weather.items()}
        if "outdoor_c" in weather and forecast is not None:
            ends_c = [self._weather["outdoor_c"][-1], per_step(forecast, self.grid)[0]]
            weather["outdoor_c"] = np.interp(edges_min[:-1], [end_min, 0], ends_c)
        step, _ = self._steps(edges_min, weather)
        if thermostat := self.config.thermostat:
            return track(step, state_c, at_any_time(thermostat.setpoint_c, self.grid, edges_min), 1).states_c[-1]
        return observe(step, state_c, np.full(len(edges_min) - 1, state_c[0])).states_c[-1]

    def _steps(self, edges_min: Array, weather: dict[str, Array]) -> tuple[Affine, dict[str, Array]]:
        series = series_at(self.config, edges_min, weather)
        return steps_over(self.model, series, np.diff(edges_min)), series


def series_at(config: Config, edges_min: Array, weather: dict[str, Array]) -> dict[str, Array]:
    """The building's conditions in any intervals, with the forecast for any weather that is not given."""

    def sampled(value: object) -> Array:
        return at_any_time(value, config.horizon.grid, edges_min)

    forecast = {name: sampled(value) for name, value in config.weather if value is not None}
    return series_of(config.building, {"time_min": edges_min[:-1]} | forecast | weather, sampled)


def _filled(time_min: Array, values: Array) -> Array:
    known = ~np.isnan(values)
    return np.interp(time_min, time_min[known], values[known])


def with_start(building: Building, start_c: dict[str, float]) -> Building:
    if isinstance(building, OneNode):
        return building.model_copy(update={"initial_temperature_c": start_c["room"]})
    if isinstance(building, RcNetwork):
        nodes = {
            name: node.model_copy(update={"initial_temperature_c": start_c[name]})
            for name, node in building.nodes.items()
        }
        return building.model_copy(update={"nodes": nodes})
    return building.model_copy(update={"initial_c": start_c})


def _corrected(config: Config, building: Building, past: _Past, free_u: Array) -> tuple[Building, str]:
    """With the errors that are expected to go on, and in words what they come to."""
    grid, known = past.grid, ~np.isnan(free_u)
    if not known.any() or not isinstance(building, OneNode | RcNetwork):
        return building, ""
    lengths_min = np.diff(past.time_min)[known]
    logged_min, free_u = past.time_min[:-1][known] + lengths_min / 2, free_u[known]
    ahead_min = grid.edges_min[:-1] + grid.step_min / 2
    spans = (
        logged_min > max(past.time_min[0] + _WARM_UP_MIN, past.time_min[-1] - days * DAY_MIN) for days in _DAILY_DAYS
    )
    usual = [_by_time_of_day(logged_min[span], lengths_min[span], free_u[span]) for span in spans]
    daily = _DAILY_SHARE * np.mean(usual, axis=0)
    daily_past, daily_ahead = (daily[(minutes % DAY_MIN).astype(int)] for minutes in (logged_min, ahead_min))
    latest_u = latest(logged_min, lengths_min, free_u - daily_past, past.time_min[-1])
    expected_u = daily_ahead + latest_u * fading(ahead_min - past.time_min[-1])

    series = series_at(config, grid.edges_min, {})
    usual_u = float(np.nanmean(past.readings.plant_kw)) / building.max_power_kw
    (change,) = as_error(building, series, expected_u, usual_u).values()

    def changed(value: object) -> Values:
        return Values(values=tuple(np.round(per_step(value, grid) + change, 6).tolist()), every_min=grid.step_min)

    update: dict[str, Any]
    if isinstance(building, OneNode):
        update, words = {"off_temperature_c": changed(building.off_temperature_c)}, "off_temperature_c by {:+.2f} K"
    else:
        room = building.nodes[str(building.controlled)]
        update = {
            "nodes": building.nodes
            | {building.controlled: room.model_copy(update={"gains_kw": changed(room.gains_kw)})}
        }
        words = "the gains by {:+.2f} kW"
    return building.model_copy(update=update), f"recent errors correct {words.format(change.mean())} on average"


def _by_time_of_day(minutes: Array, lengths_min: Array, errors: Array) -> Array:
    """For each minute of the day, the median over the days of the mean error near it.

    One odd day, or a spike of hot water, does not move a median. A minute that no day covers gets the mean error.
    """
    if not minutes.size:
        return np.zeros(DAY_MIN)
    # Minutes are counted from the horizon's start, so whole days end there.
    minute = (minutes - minutes[0] // DAY_MIN * DAY_MIN).astype(int)
    size = DAY_MIN * (minute[-1] // DAY_MIN + 1)
    totals = [np.bincount(minute, weights, size) for weights in (errors * lengths_min, lengths_min)]
    sums, weights = convolve1d(totals, np.bartlett(2 * _DAILY_WINDOW_MIN + 1), mode="constant").reshape(2, -1, DAY_MIN)
    medians = np.ma.median(np.ma.masked_array(sums / np.maximum(weights, 1e-9), weights < 1e-9), axis=0)
    return medians.filled(np.average(errors, weights=lengths_min))
