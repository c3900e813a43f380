"""`backtest`: three runs of one season, side by side."""

from collections.abc import Mapping
from dataclasses import replace
from numbers import Integral
from pathlib import Path

import numpy as np
from rich.console import Console
from rich.progress import track

from dtu_pyomo.config.schema import Config
from dtu_pyomo.core.arrays import Array
from dtu_pyomo.core.errors import InfeasibleError, InputError, listed, quoted
from dtu_pyomo.core.grid import DAY_MIN
from dtu_pyomo.daily.round import Trade
from dtu_pyomo.plant.band import Band
from dtu_pyomo.plant.setpoints import SetpointRange
from dtu_pyomo.results.plan import Plan
from dtu_pyomo.scenario.scenario import Scenario, inputs_of
from dtu_pyomo.settlement.result import File
from dtu_pyomo.settlement.rules import RULES
from dtu_pyomo.solvers.ipopt import fallback_warnings, find_ipopt
from dtu_pyomo.studies.backtesting.accounts import Runs, member_table, summary_of, table_of
from dtu_pyomo.studies.backtesting.buildings import NO_THERMOSTAT, Actual, Simulated, buildings_of, new_run
from dtu_pyomo.studies.backtesting.calls import DrawnCalls, RecordedCalls
from dtu_pyomo.studies.backtesting.daily import BacktestOptions, Operator
from dtu_pyomo.studies.backtesting.forecast import RollingBl01, Surprises, misforecast
from dtu_pyomo.studies.backtesting.result import Backtest
from dtu_pyomo.studies.backtesting.site import SeasonRun, TrueDay
from dtu_pyomo.tables.hints import Hints

MAX_DAYS = 3660


def backtest(
    scenario: Scenario,
    days: int,
    *,
    calls: File | None = None,
    actual: Actual = None,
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
        actual: A building, or its file, to run as the truth under `control`. For a fleet, a table of members.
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
    season, buildings = buildings_of(scenario, days, actual)
    season.notes.warnings.extend(fallback_warnings(config.solver.ipopt))
    if config.instructions:
        season.notes.warnings.append("instructions: they belong to one horizon, and are left out; use --calls.")
    if calls is not None and config.bid is None:
        season.notes.warnings.append("--calls: without `bid` nothing is offered, so nothing is called; add `bid: {}`.")
    # Separate streams, so that the same days are called with and without errors, and in a season of any length.
    for_calls, *for_surprises = np.random.default_rng(seed).spawn(4)
    surprises = Surprises.of(config, days, len(buildings), *for_surprises)
    hints = Hints.for_own_records(season.grid, timezone, date_order, where=where)
    called = DrawnCalls.of(season, for_calls) if calls is None else RecordedCalls.of(season, calls, unit_id, hints)
    calls_file = Path(calls).name if calls else None
    swings = any(building.truth.config.plant.takes == "setpoint" for building in buildings)
    options = BacktestOptions(
        actual is not None, bool(surprises.errors.any()), calls_file, seed, rule, surprises.dropouts, swings
    )

    runs = Runs(*(new_run(buildings) for _ in Runs._fields))
    members = [building.model.config for building in buildings]
    bl01 = RollingBl01(season, season.bl01, members) if season.bl01 and config.bid else None
    bidder = Operator(scenario, season, buildings, runs.called, options, called.on, bl01) if config.bid else None
    if bidder is None:
        runs = runs._replace(called=runs.reference)
    shifter, relaxed = Operator(scenario, season, buildings, runs.reference, options), new_run(buildings)
    trades = _run(buildings, surprises, runs.thermostat, relaxed, shifter, bidder, progress)
    table = table_of(season, members, runs, trades)
    summary = summary_of(season, options, table, float(relaxed.costs.sum()), len(members))
    return Backtest(
        summary, table, member_table(season, members, runs, (bidder or shifter).payouts) if config.members else None
    )


def _run(
    buildings: list[Simulated],
    surprises: Surprises,
    thermostat: SeasonRun,
    relaxed: SeasonRun,
    shifter: Operator,
    bidder: Operator | None,
    progress: bool,
) -> list[Trade]:
    trades = []
    for day in track(shifter.season.days, "Days", console=Console(stderr=True), disable=not progress):
        today, forecasts = [], []
        for i, (building, site) in enumerate(zip(buildings, relaxed.sites, strict=True)):
            wandering = np.random.default_rng([shifter.options.seed, day.number, i])
            today.append(TrueDay.of(building.truth, day, wandering, surprises.ignores_calls[day.number, i]))
            forecast, errors = building.model.config_of(day), surprises.errors[day.number, i]
            forecasts.append(misforecast(forecast, errors) if errors.any() else forecast)
            site.run(today[i], _cheaper_limit_c(forecasts[i]))
        thermostat.run_thermostats(today, day.steps.stop)
        relaxed.run_thermostats(today, day.steps.stop)
        if bidder is None:
            trades.append(shifter.run_day(day, today, shifter.plan(day, forecasts)))
            continue
        plan = bidder.plan(day, forecasts)
        alike = isinstance(plan, Plan) and not bidder.options.actual and bidder.run.is_like(shifter.run)
        shifted = shifter.run_day(day, today, plan if alike else shifter.plan(day, forecasts))
        trade = bidder.run_day(day, today, plan)
        if shifted.reason and not trade.reason:
            trade = replace(trade, reason=f"In the run without calls: {shifted.reason}")
        trades.append(trade)
    return trades


def _cheaper_limit_c(config: Config) -> Array:
    """Set-points that save what comfort allows, with no planning. There are none if the limits cannot be followed."""
    try:
        setpoints = SetpointRange.of(config)
        low_c, high_c = (setpoints.lowest_c, setpoints.highest_c) if setpoints else Band.of(config).ends_c()
    except InfeasibleError:
        return np.empty(0)
    return low_c if config.building.mode == "heating" else high_c


def _check_config(config: Config) -> None:
    faults = []
    if config.thermostat is None and not config.members:  # a member may have its own
        faults.append(NO_THERMOSTAT)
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
