"""A building's log of temperatures and power, as readings in order of time."""

from dataclasses import dataclass, replace
from datetime import tzinfo
from pathlib import Path

import numpy as np
import pandas as pd

from dtu_pyomo.config.site import LogReading
from dtu_pyomo.core.arrays import Array
from dtu_pyomo.core.dates import parse_zone, zone_name
from dtu_pyomo.core.notes import Notes
from dtu_pyomo.readers.log_columns import find_channels
from dtu_pyomo.readers.log_rows import on_rows
from dtu_pyomo.readers.log_values import Converter
from dtu_pyomo.tables.frames import table_of, zone_in
from dtu_pyomo.tables.hints import Hints
from dtu_pyomo.tables.selection import chosen_tables
from dtu_pyomo.tables.table import Table, read_tables
from dtu_pyomo.tables.times.layouts import read_timeline
from dtu_pyomo.tables.times.timeline import warn_of


@dataclass(frozen=True)
class Readings:
    """A log's rows in order of time, with NaN for what is missing.

    The indoor temperature is that at the row's time. The other inputs hold from the row's time to the next.
    """

    time_s: Array
    """Seconds since 1970 in UTC if `dated`, or else elapsed seconds as written."""
    dated: bool
    indoor_c: Array
    outdoor_c: Array
    plant_kw: Array
    """The column of power or of heat."""
    irradiance_w_per_m2: Array
    appliances_kw: Array
    setpoint_c: Array
    zone: tzinfo | None
    """The site's clock. None where times are taken as written, as if in UTC."""
    reading: LogReading
    """The options as they were resolved, with which a later log is read alike."""
    unit_assumed: bool
    """Whether nothing showed the unit of the plant's column."""
    reported_s: Array
    """When each row's indoor reading was written. In a history of changes, that may be long before the row."""

    def part(self, rows: Array) -> "Readings":
        columns = ("time_s", "indoor_c", "outdoor_c", "plant_kw", "irradiance_w_per_m2", "appliances_kw")
        return replace(self, **{name: getattr(self, name)[rows] for name in (*columns, "setpoint_c", "reported_s")})

    def with_positive_plant(self) -> "Readings":
        """Some loggers count heat removed, or power drawn, as negative. A few readings may have the other sign."""
        plant_kw = self.plant_kw
        if np.count_nonzero(plant_kw < 0) > np.count_nonzero(plant_kw > 0) and np.nansum(plant_kw) < 0:
            return replace(self, plant_kw=0 - plant_kw)
        return self


def read_readings(
    source: Path | pd.DataFrame | Table, reading: LogReading, hints: Hints, notes: Notes, *, live: bool = False
) -> Readings:
    """A `live` log is still being written, and a plant waits on it: its bad rows and cells are passed over."""
    hints = replace(
        hints,
        timezone=reading.timezone or hints.timezone,
        date_order=reading.date_order or hints.date_order,
        stamps=reading.stamps or hints.stamps,
        where=reading.where or hints.where,
        running_total=hints.running_total if reading.running_total is None else reading.running_total,
        infer_stamps=not live,
        own_records=True,
        site_timezone=True,
    )
    if isinstance(source, Path):
        tables = read_tables(source)
    else:
        tables = [table_of(source) if isinstance(source, pd.DataFrame) else source]
    channels = find_channels(chosen_tables(tables, hints), reading, hints, notes, live=live)
    indoor = channels["indoor"]
    timeline = read_timeline(indoor.table, hints, instants=True)
    converter = Converter(reading, hints, notes, live)
    time_s, values = on_rows(channels, timeline, converter)
    indoor.table.note(notes, f"{len(time_s):,} rows", *converter.how, timeline.how)
    if not indoor.by_change and (timeline.warning or timeline.skipped):
        warn_of(timeline, indoor.table, indoor.table.numbers(indoor.column), hints, notes)

    zone = parse_zone(hints.timezone) if hints.timezone else timeline.zone
    if isinstance(source, pd.DataFrame) and not hints.timezone:
        zone = zone_in(source) or zone
    names = {role: channel.name for role, channel in channels.items()}
    for further in [role for role in channels if " " in role]:
        role = further.split()[0]
        names[role], values[role] = f"{names[role]} + {names.pop(further)}", values[role] + values[further]
    resolved = names | {
        "unit": converter.plant_unit,
        "solar_unit": reading.solar_unit,
        "running_kw": reading.running_kw if converter.is_running_time else None,
        "temperature_unit": converter.temperature_unit,
        "timezone": hints.timezone or (zone and zone_name(zone)),
        "date_order": timeline.date_order,
        "stamps": "end" if timeline.start_s is None else "start",
        "running_total": bool(hints.running_total),
        "where": hints.where and dict(hints.where),
    }
    missing = np.full(len(time_s), np.nan)
    return Readings(
        time_s,
        timeline.dated,
        values["indoor"],
        values.get("outdoor", missing),
        values.get("heat", values.get("power", missing)),
        values.get("solar", missing),
        values.get("appliances", missing),
        values.get("setpoint", missing),
        zone,
        LogReading().model_copy(update=resolved),
        converter.unit_assumed,
        values.get("reported", time_s),
    )
