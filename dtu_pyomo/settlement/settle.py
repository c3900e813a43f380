"""`settle`: what a called plan is paid, by the meter."""

import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from dtu_pyomo.baselines.planned import dates_in
from dtu_pyomo.config.baseline import Bl01Values
from dtu_pyomo.core.arrays import Array
from dtu_pyomo.core.calls import as_stairs
from dtu_pyomo.core.errors import InputError, listed, quoted
from dtu_pyomo.core.grid import PERIOD_MIN
from dtu_pyomo.core.notes import Notes
from dtu_pyomo.core.stairs import Stairs
from dtu_pyomo.readers.meter import read_days, read_meter
from dtu_pyomo.report import text
from dtu_pyomo.results.earlier import earlier_plans
from dtu_pyomo.results.plan import Plan
from dtu_pyomo.settlement import measures
from dtu_pyomo.settlement.periods import Contract, settle_periods
from dtu_pyomo.settlement.result import File, Settlement, settlement_of
from dtu_pyomo.settlement.rules import RULES
from dtu_pyomo.tables.hints import Hints
from dtu_pyomo.tables.intervals import Intervals

__all__ = ["Settlement", "settle", "settle_power"]

MOST_TIMES_FULL_POWER = 10
"""A delivery of more than this many times the plant's energy at full power is a misread."""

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
        meter: A file of total power or energy.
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
    plant_kw, own_baseline = plan.summary["max_power_kw"], plan.scenario.market.baseline_kw
    bid_on_bl01 = isinstance(own_baseline, Bl01Values)

    def settled(hints: Hints, notes: Notes) -> tuple[Intervals, pd.DataFrame]:
        readings = read_meter(Path(meter), hints, notes.about("meter"), column, unit, plant_kw=plant_kw)
        if baseline == "bl01":
            days = read_days(Path(event_days), hints) if event_days else set()
            days |= dates_in(own_baseline.event_days if bid_on_bl01 else ())
            expected = measures.bl01(readings, contract.calls, days, in_day, notes)
        else:
            other = _other_load(Path(other_load), hints, unit, plant_kw, notes) if other_load else None
            expected = measures.forecast(
                contract.baseline_kw or contract.reference_kw, readings, other, plant_kw, notes
            )
        edges_min, with_moved = _meter_edges_min(readings, contract, notes), baseline == "forecast" or bid_on_bl01
        table = settle_periods(
            contract, RULES[rule], edges_min, readings.known_integral, expected, with_moved=with_moved
        )
        _check_size(table, readings, plant_kw)
        return readings, table

    notes = Notes()
    if bid_on_bl01 and baseline == "forecast" and not other_load:
        notes.files.append("The bid was on BL01. If this meter sees more than the plant, give --baseline bl01")
    readings, table = settled(hints, notes)
    _warn_of_gmt(readings, table, lambda: settled(replace(hints, timezone="UTC"), Notes())[1], notes)
    return settlement_of(plan, contract, table, rule, baseline, notes)


def settle_power(plan: Plan, plant_kw: Array, rule: str = "dtu") -> Settlement:
    """The same against the forecast, for the plant's power in each of the plan's steps."""
    contract = Contract.of(plan)
    if faults := list(_choice_faults(plan, rule, "forecast")):
        raise InputError("\n".join(faults))
    edges_min = contract.grid.edges_min
    metered, expected = map(
        measures.planned, (Stairs(edges_min, plant_kw), contract.baseline_kw or contract.reference_kw)
    )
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


def _other_load(path: Path, hints: Hints, unit: str | None, plant_kw: float, notes: Notes) -> Intervals:
    """It shares the meter's clock, but takes the meter's `where` and `register` only if it cannot do without."""
    read = partial(read_meter, path, notes=notes.about("other load"), fallback_unit=unit, plant_kw=plant_kw)
    try:
        return read(replace(hints, where=None, running_total=False if hints.running_total is False else None))
    except InputError:
        with suppress(InputError):
            return read(hints)
        raise


def _meter_edges_min(meter: Intervals, contract: Contract, notes: Notes) -> Array:
    first_min, last_min = contract.grid.period_edges_min(PERIOD_MIN)[[0, -1]]
    if meter.by_change:  # its power is known at every moment
        return np.arange(first_min, last_min + 0.5)
    called = as_stairs(contract.calls).integral(meter.start_min, meter.end_min) > 0
    if (longest_min := (meter.end_min - meter.start_min)[called].max(initial=0)) > PERIOD_MIN + 1:
        notes.warn(
            meter.table.path,
            f"a reading of {longest_min:g} minutes is taken as steady power, which can hide a delivery; use "
            "half-hourly readings or finer.",
        )
    return meter.stairs(first_min, last_min).edges_min


def _check_size(table: pd.DataFrame, meter: Intervals, plant_kw: float) -> None:
    most_kwh = plant_kw * (table.end_min - table.start_min) / 60
    beyond = table[table.delivered_kwh.abs() > MOST_TIMES_FULL_POWER * most_kwh]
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
