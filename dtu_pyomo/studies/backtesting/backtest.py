"""`backtest`: three runs of one season, side by side."""

import os
from collections.abc import Mapping
from dataclasses import replace
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np
from rich.console import Console
from rich.progress import track

from dtu_pyomo.config.schema import Config
from dtu_pyomo.core.arrays import Array
from dtu_pyomo.core.errors import InfeasibleError, InputError, listed, quoted
from dtu_pyomo.core.grid import DAY_MIN
from dtu_pyomo.daily.round import Trade
from dtu_pyomo.fitting.history import started
from dtu_pyomo.plant.band import Band
from dtu_pyomo.results.plan import Plan
from dtu_pyomo.scenario.scenario import Scenario, inputs_of, source_of
from dtu_pyomo.settlement.result import File
from dtu_pyomo.settlement.rules import RULES
from dtu_pyomo.solvers.ipopt import fallback_warnings, find_ipopt
from dtu_pyomo.studies.backtesting.accounts import Runs, summary_of, table_of
from dtu_pyomo.studies.backtesting.calls import DrawnCalls, RecordedCalls
from dtu_pyomo.studies.backtesting.daily import BacktestOptions, Operator
from dtu_pyomo.studies.backtesting.forecast import RollingBl01, deviations_of, misforecast
from dtu_pyomo.studies.backtesting.result import Backtest
from dtu_pyomo.studies.backtesting.season import Season
from dtu_pyomo.studies.backtesting.site import Site, TrueDay
from dtu_pyomo.tables.hints import Hints
from dtu_pyomo.thermal.buildings import equations_of
from dtu_pyomo.thermal.model import ThermalModel

MAX_DAYS = 3660

_SAME_STATE_K = 1e-6


def backtest(
    scenario: Scenario,
    days: int,
    *,
    calls: File | None = None,
    actual: File | Mapping[str, Any] | ThermalModel | None = None,
    seed: int = 0,
    rule: str = "dtu",
    unit_id: str | None = None,
    timezone: str | None = None,
    date_order: str | None = None,
    where: Mapping[str, str] | None = None,
    progress: bool = False,
) -> Backtest:
    """Repeat the horizon daily, and set the thermostat, the plans without calls and the plans with them side by side.

    Args:
        days: How many whole days, from `horizon.start`.
        calls: A file of the calls that came. Without one, they are drawn with `market.call_probability`.
        actual: A building, or its file, to run as the truth under `control`.
        seed: For the calls that are drawn, and the forecast's errors.
        rule: How calls are paid, as in `settle`.
        unit_id, timezone, date_order: How to read `calls`, where the file does not show.
        where: Columns of `calls`, and the value that a row must have in each.
        progress: Show a progress bar.
    """
    config, rule = inputs_of(scenario).config, rule.lower()
    _check_config(config)
    _check_arguments(days, seed, rule, calls, bool(unit_id or timezone or date_order or where))
    find_ipopt(config.solver.ipopt, config.solver.max_iterations)  # a broken one stops the run, and not every day
    season = Season.of(source_of(scenario), days)
    season.notes.warnings.extend(fallback_warnings(config.solver.ipopt))
    truth = season if actual is None else _with_actual(season, scenario, actual)
    if config.instructions:
        season.notes.warnings.append("instructions: they belong to one horizon, and are left out; use --calls.")
    if calls is not None and config.bid is None:
        season.notes.warnings.append("--calls: without `bid` nothing is offered, so nothing is called; add `bid: {}`.")
    # Two streams, so that the same days are called with and without errors, and in a season of any length.
    for_calls, for_errors = np.random.default_rng(seed).spawn(2)
    errors = for_errors.standard_normal((days, 3)) * deviations_of(config)
    hints = Hints.for_own_records(season.grid, timezone, date_order, where=where)
    called = DrawnCalls.of(season, for_calls) if calls is None else RecordedCalls.of(season, calls, unit_id, hints)
    options = BacktestOptions(actual is not None, bool(errors.any()), Path(calls).name if calls else None, seed, rule)

    scenario = started(scenario)
    building = inputs_of(scenario).config.building if actual is None else truth.config.building
    runs = Runs(*(Site(truth, equations_of(building).initial_c) for _ in Runs._fields))
    bl01 = RollingBl01(season, season.bl01) if season.bl01 and config.bid else None
    bidder = Operator(scenario, runs.called, options, called.on, bl01) if config.bid else None
    if bidder is None:
        runs = runs._replace(called=runs.reference)
    shifter = Operator(scenario, runs.reference, options)
    relaxed = Site(truth, equations_of(building).initial_c)
    trades = _run(season, truth, errors, runs.thermostat, relaxed, shifter, bidder, progress)
    table = table_of(season, runs, trades)
    return Backtest(summary_of(season, options, table, float(relaxed.bill.costs(relaxed.power_kw).sum())), table)


def _run(
    season: Season,
    truth: Season,
    errors: Array,
    thermostat: Site,
    relaxed: Site,
    shifter: Operator,
    bidder: Operator | None,
    progress: bool,
) -> list[Trade]:
    trades = []
    for day in track(season.days, "Days", console=Console(stderr=True), disable=not progress):
        today, forecast = TrueDay.of(truth, day), season.config_of(day)
        if errors.any():
            forecast = misforecast(forecast, errors[day.number])
        thermostat.run_thermostat(today, day.steps.stop)
        relaxed.run(today, _cheaper_limit_c(forecast))
        relaxed.run_thermostat(today, day.steps.stop)
        if bidder is None:
            trades.append(shifter.run(day, today, shifter.plan(day, forecast)))
            continue
        plan = bidder.plan(day, forecast)
        # From the same state and peak the two have the same reference.
        alike = not bidder.options.actual and bidder.site.apart_k(shifter.site) < _SAME_STATE_K
        alike = alike and bidder.site.peak_so_far_kw == shifter.site.peak_so_far_kw
        shifted = shifter.run(day, today, plan if alike and isinstance(plan, Plan) else shifter.plan(day, forecast))
        trade = bidder.run(day, today, plan)
        if shifted.reason and not trade.reason:
            trade = replace(trade, reason=f"In the run without calls: {shifted.reason}")
        trades.append(trade)
    return trades


def _cheaper_limit_c(config: Config) -> Array:
    """Set-points that save what comfort allows, with no planning. There are none if the limits cannot be followed."""
    try:
        low_c, high_c = Band.of(config).ends_c()
    except InfeasibleError:
        return np.empty(0)
    return low_c if config.building.mode == "heating" else high_c


def _check_config(config: Config) -> None:
    faults = []
    if config.members:
        faults.append("members: a backtest is of one building, not a fleet; remove this key.")
    if config.thermostat is None:
        faults.append(
            "thermostat: missing; a backtest compares with it, and runs on it between horizons, so add one like "
            "`thermostat: {setpoint_c: 21}`."
        )
    if config.horizon.duration_min > DAY_MIN:
        faults.append(
            f"horizon.duration_min: {config.horizon.duration_min:g} is over 24 hours, so each day's horizon would "
            f"overlap the next; give at most {DAY_MIN}."
        )
    if faults:
        raise InputError("\n".join(faults))


def _check_arguments(days: int, seed: int, rule: str, calls: File | None, has_hints: bool) -> None:
    if not (isinstance(days, Integral) and 1 <= days <= MAX_DAYS):
        raise InputError(f"--days: {quoted(days)} is out of range; give a whole number from 1 to {MAX_DAYS:,}.")
    if not (isinstance(seed, Integral) and seed >= 0):
        raise InputError(f"--seed: {quoted(seed)} is out of range; give a whole number, 0 or more.")
    if rule not in RULES:
        raise InputError(f"--rule: {quoted(rule)} is unknown; choose from {listed(list(RULES))}.")
    if has_hints and calls is None:
        raise InputError(
            "--unit-id, --timezone, --date-order and --where say how to read --calls; give it, or leave them out."
        )


def _with_actual(season: Season, scenario: Scenario, actual: File | Mapping[str, Any] | ThermalModel) -> Season:
    if season.grid.start_s is None:
        season.notes.warnings.append(
            "--actual: on an undated horizon, plans learn only the room's temperature from the log; set horizon.start."
        )
    building = {"file": os.fspath(actual)} if isinstance(actual, str | os.PathLike) else actual
    changes = {"building": building, "history": None, "uncertainty": None}
    truth = season.with_building_of(source_of(scenario).with_overrides(changes, "--actual", Path.cwd()))
    modelled, true = season.config.building.mode, truth.config.building.mode
    if true != modelled:
        raise InputError(f"--actual: its plant is for {true}, but the config's is for {modelled}; give the same mode.")
    return truth
