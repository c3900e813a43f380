"""The three runs' bills and comfort, day by day and in all."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import Any, NamedTuple, TypedDict, cast

import numpy as np
import pandas as pd

from dtu_pyomo.config.schema import Config
from dtu_pyomo.config.varying import per_step
from dtu_pyomo.core.arrays import Array
from dtu_pyomo.core.units import price_unit
from dtu_pyomo.daily.round import Trade, outside_k
from dtu_pyomo.report import text
from dtu_pyomo.studies.backtesting.daily import BacktestOptions
from dtu_pyomo.studies.backtesting.season import Season
from dtu_pyomo.studies.backtesting.site import SeasonRun

_NOTICEABLE_K_H_A_DAY = 0.05
_NEGLIGIBLE_SHARE = 0.05
_HALF_A_PENNY = 0.005

PREFIXES = {"thermostat": "thermostat_", "reference": "reference_", "called": ""}
"""Of each run's columns and keys."""


class BacktestSummary(TypedDict):
    """backtest.json. Keys with no prefix are the called run's, and money is in the currency's major unit."""

    name: str
    days: int
    thermostat_cost: float
    cost: float
    payment: float
    saving: float
    called_kwh: float
    delivered_kwh: float
    kelvin_hours: float
    failed_days: int
    reference_cost: float
    thermostat_kelvin_hours: float
    reference_kelvin_hours: float
    bid_kwh: float
    moved_kwh: float
    thermostat_energy_kwh: float
    thermostat_mean_c: float
    thermostat_coldest_c: float
    thermostat_warmest_c: float
    reference_energy_kwh: float
    reference_mean_c: float
    reference_coldest_c: float
    reference_warmest_c: float
    energy_kwh: float
    mean_c: float
    coldest_c: float
    warmest_c: float
    shifting_saving: float
    setpoint_saving: float
    """What the thermostat alone would save, if set to the cheaper limit inside the horizons."""
    bid_days: int
    called_days: int
    start: str | None
    currency: str
    rule: str
    seed: int
    notes: list[str]
    files_read: list[str]
    warnings: list[str]


class Runs(NamedTuple):
    thermostat: SeasonRun
    reference: SeasonRun
    called: SeasonRun


def table_of(season: Season, members: Sequence[Config], runs: Runs, trades: Sequence[Trade]) -> pd.DataFrame:
    """A row a day. A fleet has its members' sums, their mean room, and the coldest and warmest of any."""
    grid, firsts = season.grid, [day.steps.start for day in season.days]
    table = pd.DataFrame({"day": [day.number + 1 for day in season.days]})
    if grid.start_s is not None:
        table["start"] = [grid.moment(first * grid.step_min).isoformat() for first in firsts]
    table["hours"] = [len(day.steps) * grid.step_h for day in season.days]
    for prefix, run in zip(PREFIXES.values(), runs, strict=True):
        end_c = _ends_c(run)
        table[f"{prefix}cost"] = np.add.reduceat(run.costs.sum(axis=0), firsts)
        table[f"{prefix}energy_kwh"] = np.add.reduceat(run.power_kw, firsts) * grid.step_h
        table[f"{prefix}kelvin_hours"] = np.add.reduceat(_kelvin_hours(season, members, run).sum(axis=0), firsts)
        table[f"{prefix}mean_c"] = np.add.reduceat(end_c.mean(axis=0), firsts) * grid.step_h / table.hours
        horizons_c = [end_c[:, day.horizon.start : day.horizon.stop] for day in season.days]
        table[f"{prefix}coldest_c"] = [room_c.min() for room_c in horizons_c]
        table[f"{prefix}warmest_c"] = [room_c.max() for room_c in horizons_c]
    traded = pd.DataFrame(map(asdict, trades))
    table = table.join(traded.drop(columns="reason").astype(float))
    table["saving"] = table.thermostat_cost - table.cost + table.payment
    return table.round(9).assign(reason=traded.reason)


def member_table(season: Season, members: Sequence[Config], runs: Runs, payouts: Array | float) -> pd.DataFrame:
    """A row a member, over the whole season."""
    table = pd.DataFrame({"name": [member.name for member in members]})
    for prefix, run in zip(PREFIXES.values(), runs, strict=True):
        table[f"{prefix}cost"] = run.costs.sum(axis=1)
        table[f"{prefix}kelvin_hours"] = _kelvin_hours(season, members, run).sum(axis=1)
    rooms_c = _ends_c(runs.called)[:, _in_horizon(season)]
    table = table.assign(coldest_c=rooms_c.min(axis=1), warmest_c=rooms_c.max(axis=1), payout=payouts)
    return table.assign(saving=table.thermostat_cost - table.cost + table.payout).round(9)


def _ends_c(run: SeasonRun) -> Array:
    """By site and step."""
    return np.array([site.indoor_c[1:] for site in run.sites])


def _kelvin_hours(season: Season, members: Sequence[Config], run: SeasonRun) -> Array:
    """By site and step."""
    grid = season.grid
    min_c = np.array([per_step(member.limits.min_c, grid, np.maximum) for member in members])
    max_c = np.array([per_step(member.limits.max_c, grid, np.minimum) for member in members])
    return np.where(_in_horizon(season), outside_k(_ends_c(run), min_c, max_c), 0) * grid.step_h


def _in_horizon(season: Season) -> Array:
    return np.concatenate([np.arange(len(day.steps)) < len(day.horizon) for day in season.days])


def summary_of(
    season: Season, options: BacktestOptions, table: pd.DataFrame, relaxed_cost: float, count: int
) -> BacktestSummary:
    """`relaxed_cost` is the bill of all `count` buildings with thermostats at the cheaper limit in the horizons."""
    config = season.config
    headline = ("thermostat_cost", "cost", "payment", "saving", "called_kwh", "delivered_kwh", "kelvin_hours")
    others = ("reference_cost", "thermostat_kelvin_hours", "reference_kelvin_hours", "bid_kwh", "moved_kwh")
    summary: dict[str, Any] = {"name": config.name, "days": len(table)}
    summary |= {name: float(table[name].sum()) for name in headline}
    summary["failed_days"] = int(table.reason.notna().sum())
    summary |= {name: float(table[name].sum()) for name in others}
    for prefix in PREFIXES.values():
        summary[f"{prefix}energy_kwh"] = float(table[f"{prefix}energy_kwh"].sum())
        summary[f"{prefix}mean_c"] = float(np.average(table[f"{prefix}mean_c"], weights=table.hours))
        summary[f"{prefix}coldest_c"] = float(table[f"{prefix}coldest_c"].min())
        summary[f"{prefix}warmest_c"] = float(table[f"{prefix}warmest_c"].max())
    summary |= {
        "shifting_saving": summary["thermostat_cost"] - summary["reference_cost"],
        "setpoint_saving": round(summary["thermostat_cost"] - relaxed_cost, 6) + 0.0,
        "bid_days": int((table.bid_kwh > 0).sum()),
        "called_days": int((table.called_kwh > 0).sum()),
        "start": table.start[0] if "start" in table else None,
        "currency": price_unit(config.market.price_unit).currency,
        "rule": options.rule,
        "seed": options.seed,
    }
    summary["notes"] = [*_comfort_notes(summary, config.building.mode, count), *_assumption_notes(season, options)]
    summary["files_read"] = list(dict.fromkeys(season.notes.files))
    summary["warnings"] = list(dict.fromkeys(season.notes.warnings))
    if summary["delivered_kwh"] > 2 * max(summary["moved_kwh"], 0):
        summary["warnings"].append(
            f"Most of the pay is for the baseline's error alone: {text.figure(summary['delivered_kwh'])} kWh count as "
            f"delivered, but the plant moved {text.figure(summary['moved_kwh'])} kWh from its reference."
        )
    if failed := summary["failed_days"]:
        summary["warnings"].append(
            f"{failed} of {len(table)} days could not be planned, and ran on the thermostat; backtest.csv has each "
            f"reason. The first: {table.reason.dropna().iloc[0]}"
        )
    return cast(BacktestSummary, summary)


def _comfort_notes(summary: dict[str, Any], mode: str, count: int) -> list[str]:
    """Turning the thermostat down saves energy too, and needs no plan."""
    saving, currency, notes = summary["shifting_saving"], summary["currency"], []
    word, limit = ("cooler", "min_c") if mode == "heating" else ("warmer", "max_c")
    by_setpoint, how = summary["setpoint_saving"], f"the thermostat, set to limits.{limit} inside the horizons,"
    if saving > _HALF_A_PENNY and by_setpoint >= (1 - _NEGLIGIBLE_SHARE) * saving:
        notes.append(
            f"The saving on the bill comes only from a {word} room: {how} would save "
            f"{text.money(by_setpoint, currency)} with no plan."
        )
    elif saving > _HALF_A_PENNY and by_setpoint > _NEGLIGIBLE_SHARE * saving:
        notes.append(
            f"About {text.money(by_setpoint, currency)} of the saving on the bill comes from a {word} room: {how} "
            f"would save that with no plan. Planning is worth {text.money(saving - by_setpoint, currency)}."
        )
    if saving < -_HALF_A_PENNY and summary["thermostat_kelvin_hours"] > summary["reference_kelvin_hours"]:
        notes.append("The thermostat costs less than the plans, but spends more time outside the limits.")
    worst_k_h = max(summary["reference_kelvin_hours"], summary["kelvin_hours"])
    if (extra_k_h := worst_k_h - summary["thermostat_kelvin_hours"]) > _NOTICEABLE_K_H_A_DAY * summary["days"] * count:
        notes.append(f"The plans spend up to {text.figure(extra_k_h)} K h more outside the limits than the thermostat.")
    return notes


def _assumption_notes(season: Season, options: BacktestOptions) -> list[str]:
    if not (options.actual or options.forecast_errors):
        truth = "The model is taken as the truth and forecasts as perfect, which flatters the result; see --actual."
    elif not options.forecast_errors:
        truth = "The actual building ran under `control`. Forecasts are perfect, which flatters the result."
    elif not options.actual:
        truth = "Forecasts had errors. The model is taken as the truth, which flatters the result."
    else:
        truth = "The actual building ran under `control`, and forecasts had errors."
    if season.config.bid is None:
        return [truth, "The config has no `bid`, so there are no calls."]
    if options.dropouts:
        truth += f" Each day, {options.dropouts:,} of the members, drawn at random, ignored the calls."
    if options.calls_file:
        return [truth, f"Calls are those of {options.calls_file}, cut to each day's bid."]
    chance = season.config.market.call_probability
    return [truth, f"Each day's whole bid is called with a chance of {100 * chance:g}% (seed {options.seed})."]
