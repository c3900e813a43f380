"""Power from readings of power, of the energy in each interval, or of a running total."""

import re
from pathlib import Path

import numpy as np

from dtu_pyomo.core.arrays import Array
from dtu_pyomo.core.errors import InputError, quoted
from dtu_pyomo.core.notes import Notes
from dtu_pyomo.core.units import Unit, parse_unit
from dtu_pyomo.tables.hints import Hints

_NEVER_POWER = re.compile(r"s$|sec|min|hr|hour|%|amp|volt|hz|rpm|[km]?var", re.IGNORECASE)
_LEAST_RISES = 8
_LEAST_RISING_SHARE = 0.05
_RISES_FOR_EACH_RESET = 3
_RISES_FOR_EACH_OTHER_FALL = 20
_RESET_SHARE = 0.5
"""A total that falls below this share of itself has started again."""


def power_unit(text: str, path: Path) -> Unit:
    unit = parse_unit(text)
    if unit is None or unit.quantity not in ("power", "energy"):
        raise InputError(f"{path}: {quoted(text)} is not a unit of power or energy; use W, kW, MW, Wh, kWh or MWh.")
    return unit


def chosen_unit(path: Path, name: str, stated: str | None, given: str | None, notes: Notes) -> str | None:
    """The user's unit may correct the file's, but cannot make power out of something else."""
    unit = parse_unit(stated) if stated else None
    is_power = unit is not None and unit.quantity in ("power", "energy")
    if stated and not is_power and (unit or not given or _NEVER_POWER.match(stated)):
        remedy = "give a column" if unit or _NEVER_POWER.match(stated) else "set its unit, or give a column"
        raise InputError(
            f"{path}: {quoted(name)} is in {quoted(stated)}, which is not a unit of power or energy; {remedy} in "
            "W, kW, MW, Wh, kWh or MWh."
        )
    if given and stated and unit != parse_unit(given):
        notes.warn(path, f"its header says {stated}, but it is read in {given}, as you asked.")
    return given or stated


def to_kw(values: Array, lengths_min: Array, text: str, path: Path) -> Array:
    unit = power_unit(text, path)
    if unit.quantity == "power":
        return values * unit.scale
    return values * unit.scale * 60 / np.where(lengths_min > 0, lengths_min, np.nan)


def looks_like_register(readings: Array) -> bool:
    """Ordinary readings, in order of time, fall about as often as they rise. A total falls only to start again."""
    known = readings[~np.isnan(readings)]
    changes = np.diff(known)
    rises, falls = np.count_nonzero(changes > 0), np.count_nonzero(changes < 0)
    resets = np.count_nonzero((changes < 0) & (known[1:] < _RESET_SHARE * known[:-1]))
    needed = _RISES_FOR_EACH_RESET * resets + _RISES_FOR_EACH_OTHER_FALL * (falls - resets)
    return bool(rises >= _LEAST_RISES and rises >= needed and rises > _LEAST_RISING_SHARE * changes.size)


def register_fault(name: str, hints: Hints) -> str:
    yes, no = ("--register", "--no-register") if hints.flags else ("`register: true`", "`register: false`")
    return f"{quoted(name)} keeps rising, so it looks like a running register; set {yes} if it is one, or else {no}."


def register_kw(time_min: Array, totals: Array, text: str, path: Path, notes: Notes) -> Array:
    """The mean power from each reading of a running total to the next, which the last one lacks."""
    unit = power_unit(text, path)
    if unit.quantity != "energy":
        raise InputError(f"{path}: a running total is energy, not {text}; give its unit as Wh, kWh or MWh.")
    rows = _trusted(totals)
    used, lengths_h = np.diff(totals[rows]), np.diff(time_min[rows]) / 60
    after = totals[rows][1:]
    reset = (used < 0) & (after < _RESET_SHARE * totals[rows][:-1])
    rates = np.where(reset, after, np.where(used < 0, np.nan, used)) * unit.scale / lengths_h
    lost = reset & (after == 0)  # it started again before its last total was read
    if lost.any() and not lost.all():
        rates[lost] = np.interp(np.flatnonzero(lost), np.flatnonzero(~lost), rates[~lost])
        if rates[lost].any():
            notes.warn(path, "its register restarts at 0, which hides the interval before; its neighbours stand in.")
    power_kw = np.full(totals.size, np.nan)
    if rows.size:
        power_kw[rows[0] : rows[-1]] = np.repeat(rates, np.diff(rows))
    return power_kw


def _trusted(totals: Array) -> Array:
    """The rows with a reading, less any that drops out for a moment, as a sensor does when it restarts."""
    rows = np.flatnonzero(~np.isnan(totals))
    known = totals[rows]
    dips = (known[1:-1] < known[:-2]) & (known[2:] >= known[:-2])
    return np.delete(rows, 1 + np.flatnonzero(dips))
