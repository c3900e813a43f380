"""A log's numbers in °C, kW and W/m², and what had to be assumed to get there."""

import re
from dataclasses import dataclass, field

import numpy as np

from dtu_pyomo.config.site import LogReading
from dtu_pyomo.core.arrays import Array
from dtu_pyomo.core.errors import InputError, quoted
from dtu_pyomo.core.notes import Notes
from dtu_pyomo.core.units import parse_unit
from dtu_pyomo.readers.energy import chosen_unit, looks_like_register, power_unit, register_fault, register_kw, to_kw
from dtu_pyomo.readers.running_time import is_running_time, running_share
from dtu_pyomo.readers.series_units import DIMMEST_DAY_W_PER_M2, HOTTEST_AIR_C
from dtu_pyomo.tables.channels import Channel
from dtu_pyomo.tables.hints import Hints

_CURRENT_OR_VOLTAGE = re.compile(r"[(\[][AV][)\]]")
_POSSIBLE_C = (-90, 150)
_POSSIBLE_W_PER_M2 = (-50, 2000)
_GAP_ROWS, _GAP_MIN = 4, 60
"""An interval longer than both is a gap in the log."""
_REGULAR_SHARE = 0.8
_MOST_RUNNING_SHARE = 1.2
"""A logger's rows come a little early or late."""


@dataclass
class Converter:
    """Converts one log's channels, and keeps the units that it settled on."""

    reading: LogReading
    hints: Hints
    notes: Notes
    live: bool
    plant_units: list[str] = field(default_factory=list)
    """One for each of the plant's meters."""
    temperature_unit: str | None = None
    unit_assumed: bool = False
    how: list[str] = field(default_factory=list)
    _unlabelled_unit: str = "kW"

    @property
    def plant_unit(self) -> str | None:
        """None where its meters differ, since each then keeps its own."""
        return self.plant_units[0] if len(set(self.plant_units)) == 1 else None

    @property
    def is_running_time(self) -> bool:
        return any(map(is_running_time, self.plant_units))

    def converted(self, role: str, channel: Channel, rows: Array, time_s: Array, values: Array, *, ends: bool) -> Array:
        """Values that hold from each time to the next. With `ends`, they were written for the interval before."""
        if role == "indoor":
            return self._temperature_c(channel, rows, values, indoor=True)
        if role.startswith("power") and (unit := self._running_unit(channel)):
            values = _from_starts(values, time_s / 60) if ends else values
            return self._running_kw(channel, rows, running_share(values, _metered_min(time_s / 60), unit), unit)
        if role not in ("outdoor", "setpoint", "solar"):
            return self._power_kw(channel, time_s / 60, values, ends=ends, plant=role != "appliances")
        if role != "solar":
            values = self._temperature_c(channel, rows, values, indoor=False)
        else:
            values = self._irradiance(channel, rows, time_s / 60, values)
        return _from_starts(values, time_s / 60) if ends else values

    def _temperature_c(self, channel: Channel, rows: Array, values: Array, *, indoor: bool) -> Array:
        path, name, option = channel.table.path, quoted(channel.name), self.hints.option("temperature_unit")
        given, stated = self.reading.temperature_unit, channel.table.unit_of(channel.column, "temperature")
        text = stated or (given or "C").upper()
        unit = parse_unit(text)
        if unit is None or unit.quantity != "temperature":
            if stated:
                raise InputError(
                    f"{path}: {name} is not in a unit of temperature; name a column in °C, or head this one like "
                    "'room (0.1 °C)' if it is in tenths."
                )
            raise InputError(f"{option}: {quoted(text)} is not a unit of temperature; choose C, F or K.")
        if not stated or not self.temperature_unit:
            self.temperature_unit = given or next((each for each in "CFK" if parse_unit(each) == unit), text)
        self.how.append(f"{name} in {text}{'' if stated or given else ' (assumed)'}")
        values = values * unit.scale + unit.offset
        known = values[~np.isnan(values)]
        if indoor and not (stated or given) and known.size and np.median(known) > HOTTEST_AIR_C:
            cause = f"a room at {np.median(known):.0f} °C is implausible"
            self.notes.warn(path, f"{name} shows no unit, and {cause}; set {option} to F, K or C.")
        return values if indoor and self.live else self._possible(channel, rows, values, _POSSIBLE_C, "°C")

    def _irradiance(self, channel: Channel, rows: Array, time_min: Array, values: Array) -> Array:
        path, name, option = channel.table.path, quoted(channel.name), self.hints.option("solar_unit")
        stated = self.reading.solar_unit or channel.table.unit_of(channel.column, "irradiance")
        unit = parse_unit(stated or "W/m2")
        if unit is None or unit.quantity not in ("irradiance", "irradiation"):
            raise InputError(
                f"{path}: {name} is in {quoted(stated)}, which is not a unit of irradiance; set {option} to W/m2, "
                "kW/m2 or Wh/m2, or name another column."
            )
        values = values * unit.scale
        if unit.quantity != "irradiance":
            values = values * 60 / _metered_min(time_min)
        if not stated and not self.live and 0 < np.fmax.reduce(values, initial=0) < DIMMEST_DAY_W_PER_M2:
            self.notes.warn(path, f"{name} is too dim for W/m2, which is assumed; if it is kW/m2, set {option}.")
        return self._possible(channel, rows, values, _POSSIBLE_W_PER_M2, "W/m2")

    def _possible(self, channel: Channel, rows: Array, values: Array, span: tuple[int, int], unit: str) -> Array:
        impossible = (values < span[0]) | (values > span[1])
        if impossible.any() and not self.live:
            first, remedy = impossible.argmax(), "leave a missing reading blank"
            if impossible.all():
                remedy = f"put its unit in its header, or for a temperature set {self.hints.option('temperature_unit')}"
            raise channel.table.error(
                int(rows[first]),
                f"{quoted(channel.name)} is {values[first]:g} {unit}, which cannot be; {remedy}",
            )
        return np.where(impossible, np.nan, values)

    def _running_unit(self, channel: Channel) -> str | None:
        """The unit of a column of running time, and None for any other."""
        stated = channel.table.unit_of(channel.column, "power", "energy")
        unit = stated if stated and is_running_time(stated) else stated is None and self.reading.unit
        return unit if unit and is_running_time(unit) else None

    def _running_kw(self, channel: Channel, rows: Array, share: Array, unit: str) -> Array:
        path, name, running_kw = channel.table.path, quoted(channel.name), self.reading.running_kw
        if running_kw is None:
            option = self.hints.option("max_power_kw" if self.hints.flags else "running_kw")
            raise InputError(
                f"{path}: {name} is in {quoted(unit)}, which is not a unit of power or energy; if it is a running "
                f"time, set {option} to what the plant draws while it runs."
            )
        if self.is_running_time:
            raise InputError(f"{path}: two running times cannot be added, as each has its own power; name only one.")
        self.plant_units.append(unit)
        self.how.append(f"{name} in {unit} of running at {running_kw:g} kW")
        impossible = (share < 0) | (share > _MOST_RUNNING_SHARE)
        if impossible.any() and not self.live:
            problem = f"{name} has the plant running for {share[impossible][0]:.0%} of the row's time"
            raise channel.table.error(
                int(rows[impossible][0]), f"{problem}; give each row's own time, and check its unit"
            )
        return np.where(impossible, np.nan, running_kw * np.minimum(share, 1))

    def _power_kw(self, channel: Channel, time_min: Array, values: Array, *, ends: bool, plant: bool) -> Array:
        path, told = channel.table.path, self.hints.running_total
        stated = channel.table.unit_of(channel.column, "power", "energy")
        text = chosen_unit(path, channel.name, stated, self.reading.unit if plant else None, self.notes)
        if not text and _CURRENT_OR_VOLTAGE.search(channel.name):
            raise InputError(
                f"{path}: {quoted(channel.name)} seems to be a current or a voltage; name a column in W, kW or kWh, or "
                "put its unit in its header."
            )
        assumed = "" if text else f" (assumed; see {self.hints.option('unit')})" if plant else " (assumed)"
        text = text or ("kWh" if plant and told else self._unlabelled_unit)
        is_energy = power_unit(text, path).quantity == "energy"
        if plant:
            self.plant_units.append(text)
            self.unit_assumed |= bool(assumed)
            if not stated and not is_energy:
                self._unlabelled_unit = text  # one logger writes all its powers alike
            register = bool(told)
        else:
            register = is_energy and (looks_like_register(values) or bool(told and not np.any(np.diff(values) < 0)))
        self.how.append(f"{quoted(channel.name)} in {text}{assumed}{', a running total' if register else ''}")
        if register:
            return register_kw(time_min, values, text, path, self.notes)
        if plant and told is None and (is_energy or assumed) and looks_like_register(values):
            if not self.live:
                raise InputError(f"{path}: {register_fault(channel.name, self.hints)}")
            self.notes.warn(path, register_fault(channel.name, self.hints))
            return np.full(values.size, np.nan)
        return to_kw(_from_starts(values, time_min) if ends else values, _metered_min(time_min), text, path)


def is_gap(lengths_min: Array, usual_min: float) -> Array:
    return lengths_min > max(_GAP_ROWS * usual_min, _GAP_MIN) + 1e-6


def _metered_min(time_min: Array) -> Array:
    """How long each row's reading lasts. A gap, or a row missing from a regular log, is not a longer reading."""
    lengths_min = np.diff(time_min, append=np.inf)
    if time_min.size < 2:
        return np.full(time_min.size, np.nan)
    usual_min = float(np.median(lengths_min[:-1]))
    lengths_min = np.where(is_gap(lengths_min, usual_min), usual_min, lengths_min)
    regular = np.mean(np.isclose(lengths_min, usual_min, rtol=0.02)) > _REGULAR_SHARE
    return np.minimum(lengths_min, usual_min) if regular else lengths_min


def _from_starts(values: Array, time_min: Array) -> Array:
    """Each value moved to the row before, where its interval starts, unless rows are missing between the two."""
    adjacent = np.diff(time_min, append=np.inf) < 1.5 * _metered_min(time_min)
    return np.where(adjacent, np.roll(values, -1), np.nan)
