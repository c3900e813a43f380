"""`settle`: what a called plan is paid, by the meter."""

import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from dtu_pyomo.baselines.planned import dates_in
from dtu_pyomo.config.baseline import Bl01Values
from dtu_pyomo.core.arrays import Array
from dtu_pyomo.core.errors import InputError, listed, quoted
from dtu_pyomo.core.notes import Notes
from dtu_pyomo.core.step_function import StepFunction
from dtu_pyomo.readers.meter import read_days
from dtu_pyomo.report import text
from dtu_pyomo.results.earlier import earlier_plans
from dtu_pyomo.results.plan import Plan
from dtu_pyomo.settlement import measures
from dtu_pyomo.settlement.members import FleetMeters, fleet_meters
from dtu_pyomo.settlement.meters import MeteredPlant, Metering
from dtu_pyomo.settlement.page import FleetPage
from dtu_pyomo.settlement.periods import Contract, settle_periods
from dtu_pyomo.settlement.result import File, Settlement, settlement_of
from dtu_pyomo.settlement.rules import RULES, Rule
from dtu_pyomo.tables.hints import Hints
from dtu_pyomo.tables.intervals import Intervals

__all__ = ["Settlement", "settle", "settle_power"]

_WHOLE_POOL_SHARE = 0.65
_TELLING_SHARE = 0.25
"""Of the instructed energy: a gain this large from reading the meter in GMT suggests that it keeps GMT."""


def settle(
    plan: Plan,
    meter: File,
    *,
    rule: str = "dtu",
    baseline: str = "forecast",
    other_load: File | None = None,
    event_days: File | None = None,
    in_day: bool = False,
    column: str | None = None,
    unit: str | None = None,
    timezone: str | None = None,
    date_order: str | None = None,
    where: Mapping[str, str] | None = None,
    stamps: str | None = None,
    register: bool | None = None,
) -> Settlement:
    """Baseline, delivered volume, payment factor and pay for each period of a called plan.

    Args:
        meter: A file of total power or energy. For a fleet, it may have each member's, in a `member` column.
        rule: "dtu", "dfs", "dno" or "dno_operational".
        baseline: "forecast", the plan's `market.baseline_kw` or else its reference; or "bl01", from earlier days.
        other_load: With the forecast, a file of what the meter sees besides the plant.
        event_days: With BL01, a file of earlier days that had a call.
        in_day: With BL01, add its in-day adjustment.
        column, unit, timezone, date_order, stamps: How to read the meter file, where it does not show.
        where: Columns of the meter file, and the value that a row must have in each.
        register: Whether its readings are a running total.
    """
    contract, rule, baseline = Contract.of(plan), rule.lower(), baseline.lower()
    if faults := list(_choice_faults(plan, rule, baseline, other_load, event_days, in_day)):
        raise InputError("\n".join(faults))
    hints = Hints.for_own_records(contract.grid, timezone, date_order, stamps, where, register)
    own_baseline, days = plan.scenario.market.baseline_kw, None
    bid_on_bl01 = isinstance(own_baseline, Bl01Values)
    if baseline == "bl01":
        days = read_days(Path(event_days), hints) if event_days else set()
        days |= dates_in(own_baseline.event_days if bid_on_bl01 else ())

    def settled(hints: Hints, notes: Notes) -> _Metered:
        metering, other = (
            Metering(contract, hints, column, unit, days, in_day),
            Path(other_load) if other_load else None,
        )
        return _metered(plan, metering, RULES[rule], Path(meter), other, baseline == "forecast" or bid_on_bl01, notes)

    notes = Notes()
    if bid_on_bl01 and baseline == "forecast" and not other_load:
        notes.files.append("The bid was on BL01. If this meter sees more than the plant, give --baseline bl01")
    table, readings, fleet = settled(hints, notes)
    _warn_of_gmt(readings, table, lambda: settled(replace(hints, timezone="UTC"), Notes()).periods, notes)
    settlement = settlement_of(plan, contract, table, rule, baseline, notes)
    if fleet is None:
        return settlement
    members = fleet.payouts(settlement.summary["payment"])
    return replace(settlement, members=members, _page=FleetPage(plan, fleet.tables, replace(hints, where=None)))


def settle_power(plan: Plan, plant_kw: Array, rule: str = "dtu") -> Settlement:
    """The same against the forecast, for the plant's power in each of the plan's steps."""
    contract = Contract.of(plan)
    if faults := list(_choice_faults(plan, rule, "forecast")):
        raise InputError("\n".join(faults))
    edges_min = contract.grid.edges_min
    metered, expected = map(measures.planned, (StepFunction(edges_min, plant_kw), contract.forecast_kw))
    table = settle_periods(contract, RULES[rule], edges_min, metered, expected, with_moved=True)
    return settlement_of(plan, contract, table, rule, "forecast", Notes())


def _choice_faults(
    plan: Plan,
    rule: str,
    baseline: str,
    other_load: File | None = None,
    event_days: File | None = None,
    in_day: bool = False,
) -> Iterator[str]:
    if not plan.scenario.instructions:
        earlier = earlier_plans(plan._folder)
        meant = f"the called plan that it replaced, {earlier[0].folder}" if earlier else "the plan that `deliver` wrote"
        yield f"The plan has no instructions, so there is nothing to settle; give {meant}."
    if rule not in RULES:
        yield f"--rule: {quoted(rule)} is unknown; choose from {listed(list(RULES))}."
    elif in_day and not RULES[rule].allows_in_day:
        yield f"--in-day: the {rule} rule excludes this adjustment; leave it out."
    if other_load is not None and not isinstance(other_load, str | os.PathLike):
        yield f"other_load: {quoted(other_load)} is not a file; give a file of readings, as for the meter."
    if baseline == "bl01":
        if plan.scenario.horizon.start is None:
            yield "--baseline bl01 needs a dated plan; set horizon.start, and solve again."
        if other_load:
            yield "--other-load is for the forecast baseline, as BL01 covers the whole site; leave it out."
    elif baseline != "forecast":
        yield f"--baseline: {quoted(baseline)} is unknown; choose forecast or bl01."
    elif event_days or in_day:
        yield "--event-days and --in-day belong to BL01; add --baseline bl01."


class _Metered(NamedTuple):
    periods: pd.DataFrame
    readings: Intervals
    fleet: FleetMeters | None


def _metered(
    plan: Plan, metering: Metering, rule: Rule, path: Path, other_load: Path | None, with_moved: bool, notes: Notes
) -> _Metered:
    """By the members' meters if the file has them, and otherwise by the one meter of a building or a pool."""
    contract = metering.contract
    in_periods = partial(settle_periods, contract, rule, with_moved=with_moved)
    if fleet := fleet_meters(plan, metering, rule, path, other_load, notes):
        return _Metered(in_periods(fleet.edges_min, fleet.pool_metered, fleet.pool_baseline), fleet.first, fleet)
    delivery_kw = StepFunction(contract.grid.edges_min, plan.schedule.delivery_kw.to_numpy())
    plant = MeteredPlant(plan.summary["max_power_kw"], contract.forecast_kw, delivery_kw)
    other = metering.other_load(other_load, plant.max_power_kw, notes) if other_load else None
    meter = metering.meter(path, plant, other, notes)
    table = in_periods(meter.edges_min, meter.readings.known_integral, meter.baseline)
    _check_size(table, meter.readings, plant.max_power_kw)
    if plan.members is not None and metering.event_days is None:
        _warn_of_a_part(plan, meter.readings, notes)
    return _Metered(table, meter.readings, None)


def _warn_of_a_part(plan: Plan, meter: Intervals, notes: Notes) -> None:
    """On the meter of a part of the pool, the other members would count as switched off."""
    schedule, grid = plan.schedule, meter.grid
    metered_kw = (
        meter.step_function(0, grid.duration_min).integral(grid.edges_min[:-1], grid.edges_min[1:]) / grid.step_min
    )
    outside = (schedule.instructed_kw == 0).to_numpy() & ~np.isnan(metered_kw)
    least_kw = np.minimum(schedule.reference_kw, schedule.delivery_kw).to_numpy()
    if metered_kw[outside].sum() < _WHOLE_POOL_SHARE * least_kw[outside].sum():
        notes.warn(
            meter.table.path,
            f"outside the call it shows only {metered_kw[outside].sum() / least_kw[outside].sum():.0%} of the pool's "
            "planned power, so it may be one member's meter; give every member's, with a `member` column.",
        )


def _check_size(table: pd.DataFrame, meter: Intervals, plant_kw: float) -> None:
    most_kwh = plant_kw * (table.end_min - table.start_min) / 60
    beyond = table[table.delivered_kwh.abs() > measures.MOST_TIMES_FULL_POWER * most_kwh]
    if len(beyond):
        first = beyond.iloc[0]
        raise InputError(
            f"{meter.table.path}: shows {text.figure(first.delivered_kwh)} kWh delivered from "
            f"{meter.grid.span(first.start_min, first.end_min)}, over ten times the plant's "
            f"{text.figure(most_kwh[beyond.index[0]])} kWh at full power, so it is misread; check --unit, --column and "
            "--register, and give --other-load if the meter sees more than the plant."
        )


def _warn_of_gmt(meter: Intervals, table: pd.DataFrame, in_gmt: Callable[[], pd.DataFrame], notes: Notes) -> None:
    """British half-hourly meters often keep GMT all year, which in summer puts a delivery an hour early."""
    if not (meter.timeline.zone_assumed and meter.grid.moment(table.start_min[0]).utcoffset()):
        return

    def met_kwh(periods: pd.DataFrame) -> float:
        return float(periods.delivered_kwh.clip(0, periods.instructed_kwh).sum())

    enough_kwh = met_kwh(table) + _TELLING_SHARE * table.instructed_kwh.sum()
    if enough_kwh > table.instructed_kwh.sum():
        return
    with suppress(InputError):  # then it cannot be read in GMT at all
        if (shifted_kwh := met_kwh(in_gmt())) >= enough_kwh:
            notes.warn(
                meter.table.path,
                f"its times are taken as {meter.timeline.zone} time, but in GMT they would show "
                f"{text.figure(shifted_kwh)} kWh of the call met; if the meter keeps GMT all year, set --timezone UTC.",
            )
