"""The latest readings, from a file or from Home Assistant, as rows of the site's own log."""

import math
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd

from dtu_pyomo.config.outside import entity_id
from dtu_pyomo.connectors.climate import Dial
from dtu_pyomo.connectors.home_assistant import HomeAssistant
from dtu_pyomo.connectors.sensors import Sensor
from dtu_pyomo.core.arrays import Array
from dtu_pyomo.core.dates import DAY_S
from dtu_pyomo.core.errors import InputError
from dtu_pyomo.core.notes import Notes
from dtu_pyomo.live.installation import Installation
from dtu_pyomo.live.logbook import AHEAD_S, COLUMNS, Logbook, no_rows
from dtu_pyomo.readers.log import Readings
from dtu_pyomo.readers.log_end import read_since
from dtu_pyomo.tables.hints import Hints

FILLED_BACK_S = 21 * DAY_S
"""How far back a new log starts and a history is read, which is also as much log as a fit uses."""

_ROW_S = 300
_OVERLAP_S = 3600
"""Of a file, this much is read again, as a logger may finish a row later."""


@dataclass
class Intake:
    """The rows that take the place of the log's between two times."""

    start_s: float
    end_s: float
    rows: pd.DataFrame
    reading_fault: str | None = None
    """Why the source has no indoor reading that stands for now."""
    notes: Notes = field(default_factory=Notes)

    @property
    def read_until_s(self) -> float | None:
        """The time of the last indoor reading."""
        return self.rows.indoor_c.last_valid_index()


def take_in(site: Installation, home: HomeAssistant | None, dial: Dial | None, log: Logbook, now_s: float) -> Intake:
    last_s = log.last_s(now_s + AHEAD_S) or now_s - FILLED_BACK_S
    if site.readings.file:
        return _from_file(site, log, last_s - _OVERLAP_S, now_s)
    assert home is not None
    return _from_entities(site, home, dial, log, min(max(last_s, now_s - FILLED_BACK_S), now_s), now_s)


def sensors_of(site: Installation, home: HomeAssistant) -> dict[str, Sensor | InputError]:
    """By the keys of `readings`."""
    sensors: dict[str, Sensor | InputError] = {}
    for key, entity in site.run.entities():
        section, _, channel = key.partition(".")
        if section == "readings":
            try:
                sensors[channel] = Sensor.read(home, entity_id(entity), channel, site.readings)
            except InputError as error:
                sensors[channel] = error
    return sensors


def silence_of(sensor: Sensor, site: Installation, now_s: float) -> tuple[float, str | None]:
    """Until when an indoor sensor can be believed, and why not now. A dead one often keeps its last value."""
    if math.isnan(sensor.value):
        return (
            math.inf,
            f"{sensor.entity} is {sensor.state.state[:40]} in Home Assistant, so there is no indoor reading",
        )
    reported_s = sensor.state.reported_s
    if reported_s is not None and now_s - reported_s > site.max_age_s:
        reported_s = sensor.home.last_reported_s(sensor.state)
    if reported_s is None or now_s - reported_s <= site.max_age_s:
        return math.inf, None
    return reported_s, _stale(sensor.entity, reported_s, site)


def _stale(name: str, reported_s: float, site: Installation) -> str:
    return f"The last indoor reading of {name}, at {site.label(reported_s)}, is stale (see run.readings.max_age_min)"


def _from_file(site: Installation, log: Logbook, start_s: float, now_s: float) -> Intake:
    path, notes, end_s = Path(str(site.readings.file)), Notes().about("run.readings"), now_s + AHEAD_S
    hints = Hints(grid=site.day_at(now_s).grid)
    members = [row.name for row in site.members()] if site.is_fleet else None
    logs = read_since(path, start_s, site.reading, hints, notes, members)
    logs = {name: each.part(np.flatnonzero(each.time_s <= end_s)) for name, each in logs.items()}
    parts = [log.between(start_s, end_s), *(_as_rows(each, name, start_s) for name, each in logs.items())]
    rows = pd.concat([part for part in parts if len(part)] or [no_rows()]).rename_axis("time")
    intake = Intake(
        start_s, end_s, rows.groupby(["time", "member"] if members and len(rows) else "time").last(), notes=notes
    )
    if members and len(rows):
        intake.rows = intake.rows.reset_index("member")
    elif not members:
        (readings,) = logs.values()
        reported_s = readings.reported_s[~np.isnan(readings.indoor_c)]
        if not reported_s.size:
            intake.reading_fault = f"{path} has no indoor reading by now"
        elif now_s - reported_s[-1] > site.max_age_s:
            intake.reading_fault = _stale(path.name, reported_s[-1], site)
    return intake


def _as_rows(readings: Readings, member: str | None, start_s: float) -> pd.DataFrame:
    columns = {
        "indoor": readings.indoor_c,
        "outdoor": readings.outdoor_c,
        "power": readings.plant_kw,
        "heat": readings.plant_kw,
        "solar": readings.irradiance_w_per_m2,
        "appliances": readings.appliances_kw,
        "setpoint": readings.setpoint_c,
    }
    logged = {COLUMNS[channel]: values for channel, values in columns.items() if getattr(readings.reading, channel)}
    rows = pd.DataFrame(logged if member is None else {"member": member} | logged, np.round(readings.time_s))
    return rows[rows.index >= start_s]


def _from_entities(
    site: Installation, home: HomeAssistant, dial: Dial | None, log: Logbook, last_s: float, now_s: float
) -> Intake:
    """Regular rows from the history since the last one, and a row for now, which the next tick writes again."""
    row_s, now_s = min(_ROW_S, 60 * site.first.step_min), math.floor(now_s)
    start_s = math.floor(last_s / row_s) * row_s
    sensors, notes = sensors_of(site, home), Notes()
    if isinstance(indoor := sensors["indoor"], InputError):
        raise indoor
    if dial:
        sensors.setdefault("setpoint", Sensor.of_dial(dial))
    times_s = np.append(np.arange(start_s, now_s, row_s), now_s).astype(float)
    columns: dict[str, Array] = {}
    for channel, sensor in sensors.items():
        if isinstance(sensor, InputError):
            notes.warnings.append(f"run.readings.{channel}: {sensor}")
            continue
        columns[COLUMNS[channel]] = _column(sensor, times_s, channel == "indoor", notes)
        if math.isnan(sensor.value) and channel not in ("indoor", "setpoint"):
            notes.warnings.append(f"{sensor.entity} is {sensor.state.state[:40]}, so the log has no {channel} reading.")
    believed_s, reading_fault = silence_of(indoor, site, now_s)
    rows = pd.DataFrame(columns, times_s)
    rows.loc[rows.index > believed_s, "indoor_c"] = np.nan
    known = log.between(start_s, now_s).groupby(level=0).last()
    if rows.indoor_c.iloc[:-1].notna().any():  # the history has taken the place of the last tick's row
        known = known[known.index % row_s == 0]
    else:
        known = known[~(known.index // row_s).duplicated()]
    rows = rows.combine_first(known)
    rows.update(known.indoor_c)  # what was read at the time stands
    rows.loc[now_s, "indoor_c"] = np.nan if reading_fault else indoor.value
    return Intake(start_s, now_s, rows.dropna(how="all"), reading_fault, notes)


def _column(sensor: Sensor, times_s: Array, at_instants: bool, notes: Notes) -> Array:
    try:
        return sensor.sampled(times_s) if at_instants else sensor.averaged(times_s)
    except InputError as error:
        notes.warnings.append(f"The log cannot be filled back from the history. {error}")
        return np.append(np.full(len(times_s) - 1, np.nan), np.nan if sensor.is_total else sensor.value)
