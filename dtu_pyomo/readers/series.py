"""A price, weather or other series from a file, as one value a step."""

import calendar
import re
from dataclasses import replace
from datetime import UTC
from pathlib import Path

import numpy as np

from dtu_pyomo.config.varying import Role, SeriesFile
from dtu_pyomo.core.arrays import Array
from dtu_pyomo.core.dates import DAY_S, moment
from dtu_pyomo.core.errors import InputError, listed, quoted
from dtu_pyomo.core.grid import Grid
from dtu_pyomo.core.notes import Notes
from dtu_pyomo.core.units import Quantity, Unit, parse_unit, price_unit
from dtu_pyomo.tables.hints import Hints
from dtu_pyomo.tables.intervals import Intervals, usual_spacing
from dtu_pyomo.tables.table import Table, plain, read_table
from dtu_pyomo.tables.timeline import Timeline, read_timeline

_USUAL_UNIT = {"temperature": "°C", "power": "kW", "irradiance": "W/m2", "ratio": "1"}
_TELLING_WORDS = {
    "price": "price|rate|value|tariff|payment",
    "temperature": "temp|dry_bulb|outdoor|_c$",
    "power": "power|gain|[km]wh?$|consumption|demand|load|energy",
    "irradiance": "global|shortwave|irradiance|ghi",
    "ratio": "cop",
}


def read_series(given: SeriesFile, role: Role, grid: Grid, market_unit: str | None, notes: Notes) -> Array:
    table = read_table(Path(given.file))
    hints = Hints(given.timezone, given.date_order, grid)
    timeline = read_timeline(table, hints)
    if table.sheet.typical_year:
        timeline = _in_the_horizons_year(timeline, grid)
    weather = role.quantity in ("temperature", "irradiance") and timeline.dated
    if weather and timeline.end_s is None and usual_spacing(timeline.times_s) >= DAY_S - 3600:
        raise InputError(f"{table.path}: has daily values, too coarse for a night; use hourly values or finer.")
    column = value_column(table, timeline, given.column, role.quantity, hints)
    name = table.names[column]
    if table.find("temperature_2m.*|shortwave_radiation.*") and re.match(r"\w+_radiation(?!_instant)", name):
        timeline = replace(timeline, start_s=None, end_s=timeline.start_s)  # Open-Meteo's mean of the hour before
    stated = given.unit or table.unit_of(column, role.quantity)
    text = stated or market_unit or _USUAL_UNIT[role.quantity]
    unit = _unit(table, name, text, role.quantity, market_unit)
    stairs = Intervals.of(table, timeline, grid, column).complete(0, grid.duration_min)
    assumed = "" if stated else " (assumed)"
    notes.read(table.path, table.sheet.how, f"column {quoted(name)} in {text}{assumed}", timeline.how)
    if timeline.warning:
        notes.warn(table.path, timeline.warning)
    return np.round(stairs.on_steps(grid.edges_min, role.tightest) * unit.scale + unit.offset, 10)


def value_column(table: Table, timeline: Timeline, wanted: str | None, quantity: Quantity, hints: Hints) -> int:
    """The column named, or the only one that can be meant."""
    if wanted:
        return table.named(wanted, hints.option("column"))
    others = [i for i in range(len(table.names)) if i not in timeline.columns]
    numeric = [i for i in others if table.holds_numbers(i)]
    telling = [i for i in others if re.search(_TELLING_WORDS[quantity], plain(table.names[i]))]
    consumed = [i for i in telling if quantity == "power" and "export" not in plain(table.names[i])]
    for choices in (telling, [i for i in telling if i in numeric], consumed, numeric, others):
        if len(choices) == 1:
            return choices[0]
    if not others:
        raise InputError(f"{table.path}: has times but no values; add a column of them.")
    names = listed([table.names[i] for i in numeric or others])
    raise InputError(f"{table.path}: several columns could be meant; set {hints.option('column')} to one of {names}.")


def _unit(table: Table, name: str, text: str, quantity: Quantity, market_unit: str | None) -> Unit:
    unit = parse_unit(text)
    if unit is None or unit.quantity != quantity:
        raise InputError(
            f"{table.path}: {quoted(text)}, for column {quoted(name)}, is not a unit of {quantity}; set `column` to "
            f"the right column, or `unit` to one like {market_unit or _USUAL_UNIT[quantity]}."
        )
    if market_unit is None:
        return unit
    market = price_unit(market_unit)
    column = table.find("currency")
    stated = {cell.upper() for cell in table.sample(column)} if column is not None else set()
    if foreign := ({unit.currency} | stated) - {market.currency}:
        raise InputError(
            f"{table.path}: its prices are in {min(foreign)}, but market.price_unit is {market_unit}, and currencies "
            "are never converted; use one currency."
        )
    return unit._replace(scale=unit.scale / market.scale)


def _in_the_horizons_year(timeline: Timeline, grid: Grid) -> Timeline:
    """Move each hour of a typical year to its first occurrence from two days before the horizon."""
    if grid.start_s is None or timeline.start_s is None:
        return timeline
    first_year = moment(grid.start_s, UTC).year - 1
    leap_day_s = calendar.timegm((2000, 2, 29, 0, 0, 0))
    offset_s = (timeline.start_s[0] + DAY_S / 2) % DAY_S - DAY_S / 2  # the first row is the site's midnight
    since_leap_day_s = timeline.start_s - offset_s - leap_day_s
    moved = np.full(since_leap_day_s.size, np.nan)
    for year in range(first_year + 2, first_year - 1, -1):
        instants = calendar.timegm((year, 2, 28, 0, 0, 0)) + DAY_S + since_leap_day_s + offset_s
        if not calendar.isleap(year):
            instants = np.where(
                since_leap_day_s < 0, instants, np.where(since_leap_day_s < DAY_S, np.nan, instants - DAY_S)
            )
        moved = np.where(instants >= grid.start_s - 2 * DAY_S, instants, moved)
    return replace(timeline, start_s=moved, end_s=moved + 3600)
