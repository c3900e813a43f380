"""A row for each horizon that is over: what it sold, and how far the room left its limits."""

import csv
import io
import math
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from dtu_pyomo.config.schema import Limits
from dtu_pyomo.config.varying import per_step
from dtu_pyomo.connectors.records import instant_of
from dtu_pyomo.core.arrays import Array
from dtu_pyomo.core.errors import InputError, listed
from dtu_pyomo.core.grid import Grid
from dtu_pyomo.core.storage import write_file
from dtu_pyomo.daily.round import Trade, outside_k
from dtu_pyomo.live.calls import calls_of
from dtu_pyomo.live.installation import DatedDay, Installation, read_sections
from dtu_pyomo.live.logbook import by_member, no_rows
from dtu_pyomo.live.planning import as_file
from dtu_pyomo.results.plan import Plan
from dtu_pyomo.scenario.history import is_near
from dtu_pyomo.settlement.result import Settlement
from dtu_pyomo.settlement.settle import settle

_LONGEST_ROW_S = 5400
"""However sparse a log, a row stands for no longer than this."""


class Entry(NamedTuple):
    """A row of the ledger. NaN is a blank."""

    start: str
    bid_kwh: float
    called_kwh: float
    delivered_kwh: float
    payment: float
    kelvin_hours: float

    @property
    def day(self) -> str:
        return self.start[:10]

    @property
    def line(self) -> str:
        return ",".join([self.start, *("" if math.isnan(value) else f"{round(value, 6) + 0.0}" for value in self[1:])])


def read_ledger(path: Path) -> dict[str, Entry]:
    """By day. A ValueError if it is not as it was written."""
    try:
        rows = list(csv.DictReader(io.StringIO(path.read_text(encoding="utf-8-sig"))))
        entries = [Entry(row["start"], *(float(row[name] or "nan") for name in Entry._fields[1:])) for row in rows]
        return {entry.day: entry for entry in entries if instant_of(entry.start)}
    except FileNotFoundError:
        return {}
    except (csv.Error, KeyError, TypeError) as error:
        raise ValueError(error) from error


def write_ledger(path: Path, entries: dict[str, Entry]) -> None:
    lines = [",".join(Entry._fields), *(entries[day].line for day in sorted(entries)), ""]
    write_file(path, "\n".join(lines).encode())


def settled(
    site: Installation, day: DatedDay, plan: Plan | None, rows: pd.DataFrame, warnings: list[str]
) -> tuple[Entry, Settlement | None]:
    """`rows` are the log's, in and around the horizon. A day without a plan sold nothing."""
    grid = plan.scenario.horizon.grid if plan else day.grid
    calls, settlement = calls_of(plan) if plan else [], None
    trade = Trade.agreed(plan, calls, site.run.rule) if plan else Trade()
    delivered_kwh, payment = trade.delivered_kwh, trade.payment
    if plan and calls:
        try:
            with as_file(site, _meter(rows, site)) as meter:
                settlement = settle(plan, meter, rule=site.run.rule, column="power_kw", register=False)
            trade = trade.settled(settlement)
            delivered_kwh, payment = trade.delivered_kwh, trade.payment
            warnings += settlement.summary["warnings"]
        except InputError as error:
            delivered_kwh = payment = math.nan
            warnings.append(f"The call of {day.name} cannot be settled from the log, so its pay is left blank. {error}")
    each_k_h = _kelvin_hours(site, day, plan, rows)
    kelvin_hours = float(each_k_h.sum(min_count=1))
    if math.isnan(kelvin_hours):
        warnings.append(f"The log has a gap in the horizon of {day.name}, so the ledger has a blank for its comfort.")
    elif unknown := each_k_h.index[each_k_h.isna()].tolist():
        warnings.append(f"The log has a gap on {day.name} for {listed(unknown)}, whose comfort is not counted.")
    start = grid.moment(0).isoformat()
    return Entry(start, trade.bid_kwh, trade.called_kwh, delivered_kwh, payment, kelvin_hours), settlement


def longest_row_s(times_s: Array, site: Installation) -> float:
    """Rows further apart than this have a gap between them."""
    usual_s = float(np.median(np.diff(times_s))) if len(times_s) > 1 else 0
    return max(site.max_age_s, min(1.5 * usual_s, _LONGEST_ROW_S))


def room_c(rows: pd.DataFrame, grid: Grid, site: Installation, min_c: Array, max_c: Array) -> Array:
    """At the edges of the steps. NaN in a gap, and where the readings are too far from the limits to be true."""
    read = rows.indoor_c[is_near(rows.indoor_c, min_c.min(), max_c.max())]
    times_s, ends_s = read.index.to_numpy(float), grid.moment(0).timestamp() + 60 * grid.edges_min
    if not len(read):
        return np.full(grid.steps + 1, np.nan)
    longest_s = longest_row_s(times_s, site)
    before_s = np.r_[-np.inf, times_s][np.searchsorted(times_s, ends_s, side="right")]
    # The last reading stands for half as long, as nothing follows it.
    after_s = np.append(times_s, np.nan)[np.searchsorted(times_s, ends_s)]
    apart_s = np.where(np.isnan(after_s), 2 * (ends_s - before_s), after_s - before_s)
    return np.where(apart_s <= longest_s, np.interp(ends_s, times_s, read), np.nan)


def metered(rows: pd.DataFrame, site: Installation) -> pd.DataFrame:
    """One plant's power, and when each row ends: at the next, or before a gap after the usual time."""
    power = rows.reindex(columns=["power_kw"]).dropna()
    times_s = power.index.to_numpy(float)
    lengths_s, longest_s = np.diff(times_s, append=np.inf), longest_row_s(times_s, site)
    usual_s = min(float(np.median(lengths_s)), longest_s) if len(times_s) else 0
    return power.assign(end_s=times_s + np.where(lengths_s <= longest_s, lengths_s, usual_s))


def _meter(rows: pd.DataFrame, site: Installation) -> pd.DataFrame:
    parts = [metered(own, site).assign(member=name) for name, own in by_member(rows).items()]
    if not any(map(len, parts)):
        raise InputError(f"{site.folder.log}: has no power in the horizon; check run.readings.power.")
    meter = pd.concat(parts)
    ends = {end_s: site.iso(end_s) for end_s in set(meter.end_s)}
    return meter.assign(end=meter.end_s.map(ends))[["end", *(["member"] if site.is_fleet else []), "power_kw"]]


def _kelvin_hours(site: Installation, day: DatedDay, plan: Plan | None, rows: pd.DataFrame) -> pd.Series:
    """By member. NaN for one whose log has a gap."""
    logs, grid = by_member(rows), plan.scenario.horizon.grid if plan else day.grid
    limits: dict[str | None, Limits] = {}
    if plan:
        limits = {config.name: config.limits for config in plan._member_configs} or {None: plan.scenario.limits}
    else:
        with suppress(InputError):
            limits = dict.fromkeys(logs, read_sections(site.source_for(day, day.start_s), "limits")["limits"])

    def total(name: str | None, own: Limits) -> float:
        min_c, max_c = per_step(own.min_c, grid, np.maximum), per_step(own.max_c, grid, np.minimum)
        ends_c = room_c(logs.get(name, no_rows()), grid, site, min_c, max_c)[1:]
        return outside_k(ends_c, min_c, max_c).sum() * grid.step_h

    return pd.Series({name: total(name, own) for name, own in limits.items()}, dtype=float)
