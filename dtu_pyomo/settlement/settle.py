"""`settle`: what a called plan is paid, by the meter."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from dtu_pyomo.baselines.bl01 import HISTORY_DAYS, Bl01
from dtu_pyomo.config.schema import calls_in
from dtu_pyomo.core.arrays import Array
from dtu_pyomo.core.calls import Call, as_stairs
from dtu_pyomo.core.errors import InputError, listed, quoted, refuse
from dtu_pyomo.core.grid import PERIOD_MIN, Grid
from dtu_pyomo.core.notes import Notes
from dtu_pyomo.core.stairs import Stairs
from dtu_pyomo.core.storage import Bundle
from dtu_pyomo.problems.terms import money_per_kwh
from dtu_pyomo.readers.meter import read_days, read_meter
from dtu_pyomo.report import text
from dtu_pyomo.report.tables import as_csv, with_starts
from dtu_pyomo.results.plan import Plan
from dtu_pyomo.scenario.scenario import inputs_of
from dtu_pyomo.settlement.periods import Baseline, settle_periods
from dtu_pyomo.settlement.rules import RULES
from dtu_pyomo.tables.hints import Hints
from dtu_pyomo.tables.intervals import Intervals

File = str | os.PathLike[str]


@dataclass(frozen=True, eq=False)
class Settlement:
    summary: dict[str, Any]
    table: pd.DataFrame
    """A row for each period with a call."""

    def save(self, folder: File) -> None:
        Bundle(folder, "settlement.json", ["settlement.csv"]).save(self.summary, {"settlement.csv": as_csv(self.table)})

    def __repr__(self) -> str:
        summary, currency = self.summary, self.summary["currency"]
        availability = (
            f", of which {text.money(pay, currency)} is for availability"
            if (pay := summary["availability_payment"])
            else ""
        )
        shown = self.table.drop(columns=["start_min", "end_min"] if "start" in self.table else [])
        due, delivered_kwh = text.money(summary["payment"], currency), text.figure(summary["delivered_kwh"])
        headline = (
            f"{due} is due{availability}: {delivered_kwh} kWh delivered of {text.figure(summary['instructed_kwh'])} "
            "kWh instructed"
        )
        periods = shown.to_string(float_format=lambda value: f"{round(value, 3) + 0.0:.3f}", index=False, max_rows=60)
        return "\n".join([headline, "", periods, "", RULES[summary["rule"]].about, *summary["notes"]])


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
) -> Settlement:
    """Baseline, delivered volume, payment factor and pay for each period of a called plan.

    Args:
        meter: A file of total power or energy.
        rule: "dtu", "dfs", "dno" or "dno_operational".
        baseline: "forecast", the plan's reference, or "bl01", the mean of earlier days.
        other_load: With the forecast, a file of what the meter sees besides the plant.
        event_days: With BL01, a file of earlier days that had a call.
        in_day: With BL01, add its in-day adjustment.
        column, unit, timezone, date_order: How to read the meter file, where it does not show.
    """
    config, notes, rule, baseline = inputs_of(plan.scenario).config, Notes(), rule.lower(), baseline.lower()
    grid, calls = config.horizon.grid, calls_in(config)
    _check_choices(calls, grid, rule, baseline, other_load, event_days, in_day)
    hints = Hints.for_own_records(grid, timezone, date_order)
    readings = read_meter(Path(meter), hints, notes.about("meter"), column, unit)
    _check_readings(readings, calls, plan.summary["max_power_kw"], notes)
    if baseline == "bl01":
        days = read_days(Path(event_days), hints) if event_days else set()
        expected = _bl01(readings, calls, days, in_day, notes)
    else:
        other = (
            read_meter(Path(other_load), hints, notes.about("other load"), fallback_unit=unit) if other_load else None
        )
        expected = _forecast(plan, readings, other, notes)
    payment = Stairs(grid.edges_min, money_per_kwh(config, config.market.utilisation_payment))
    table = settle_periods(calls, readings, expected, RULES[rule], config.market.sign, payment)
    bid = plan.summary["bid"]
    availability = bid["availability_payment"] if bid and RULES[rule].pays_availability else 0.0
    summary = {
        "payment": float(table.payment.sum()) + availability,
        "instructed_kwh": float(table.instructed_kwh.sum()),
        "delivered_kwh": float(table.delivered_kwh.sum()),
        "availability_payment": availability,
        "currency": plan.summary["currency"],
        "rule": rule,
        "baseline": baseline,
        "notes": notes.files,
        "warnings": notes.warnings,
    }
    return Settlement(summary, with_starts(table, grid))


def _check_choices(
    calls: Sequence[Call],
    grid: Grid,
    rule: str,
    baseline: str,
    other_load: File | None,
    event_days: File | None,
    in_day: bool,
) -> None:
    faults = {
        "The plan has no instructions, so there is nothing to settle; give the plan that `deliver` wrote.": not calls,
        f"--rule: {quoted(rule)} is unknown; choose from {listed(list(RULES))}.": rule not in RULES,
        f"--baseline: {quoted(baseline)} is unknown; choose forecast or bl01.": baseline not in ("forecast", "bl01"),
        "--baseline bl01 needs a dated plan; set horizon.start, and solve again.": baseline == "bl01"
        and grid.start_s is None,
        "--other-load is for the forecast baseline, as BL01 covers the whole site; leave it out.": baseline == "bl01"
        and other_load,
        "--event-days and --in-day belong to BL01; add --baseline bl01.": baseline == "forecast"
        and (event_days or in_day),
        f"--in-day: the {rule} rule excludes this adjustment; leave it out.": in_day
        and rule in RULES
        and not RULES[rule].allows_in_day,
    }
    refuse(faults)


def _check_readings(meter: Intervals, calls: Sequence[Call], plant_kw: float, notes: Notes) -> None:
    readings_kw = meter.values[np.argsort(meter.start_min)]
    changes_kw = np.diff(readings_kw[~np.isnan(readings_kw)])
    if changes_kw.size > 1 and changes_kw.min() > 0 and np.nanmax(readings_kw) > 10 * plant_kw:
        raise InputError(
            f"{meter.table.path}: its readings only rise, far above the plant's power, so they look like a running "
            "register; give the energy used in each interval."
        )
    called = as_stairs(calls).integral(meter.start_min, meter.end_min) > 0
    if (longest_min := (meter.end_min - meter.start_min)[called].max(initial=0)) > PERIOD_MIN + 1:
        notes.warn(
            meter.table.path,
            (
                f"a reading of {longest_min:g} minutes is taken as steady power, which can hide a delivery; "
                "use half-hourly readings or finer."
            ),
        )


def _forecast(plan: Plan, meter: Intervals, other: Intervals | None, notes: Notes) -> Baseline:
    grid, most_kw = meter.grid, plan.summary["max_power_kw"]
    reference_kw = Stairs(grid.edges_min, plan.schedule.reference_kw.to_numpy())

    def baseline(start_min: Array, end_min: Array) -> Array:
        besides = other.known_integral(start_min, end_min) if other else 0
        plant_kw = (meter.known_integral(start_min, end_min) - besides) / (end_min - start_min)
        if plant_kw.max() > 1.01 * most_kw:
            notes.warn(
                meter.table.path,
                f"readings reach {text.figure(plant_kw.max())} kW, "
                f"above the plant's maximum of {text.figure(most_kw)} kW, so the "
                "meter sees more than the plant; give --other-load, or use --baseline bl01.",
            )
        inside = np.clip([start_min, end_min], 0, grid.duration_min)
        # A meter's interval may reach past the horizon, where the nearest step is the only forecast.
        beyond = (inside[0] - start_min) * reference_kw.values[0] + (end_min - inside[1]) * reference_kw.values[-1]
        return reference_kw.integral(*inside) + beyond + besides

    return baseline


def _bl01(meter: Intervals, calls: Sequence[Call], event_days: set[Any], in_day: bool, notes: Notes) -> Baseline:
    grid = meter.grid
    own_days = {grid.moment(minute).date() for call in calls for minute in (call.start_min, call.end_min - 1e-3)}
    method = Bl01(meter.stairs(-(HISTORY_DAYS + 3) * 1440, grid.duration_min + 1440), grid, event_days | own_days)

    def baseline(start_min: Array, end_min: Array) -> Array:
        expected = method.baseline_kw(start_min.min(), end_min.max()).integral(start_min, end_min)
        for day, used in method.days_used.items():
            if used:
                notes.files.append(f"BL01 for {day}: the mean of {', '.join(map(str, used))}")
            else:
                notes.warn(
                    meter.table.path,
                    (
                        f"too few eligible days before {day} for BL01, so the baseline is the meter, "
                        "and nothing counts as delivered."
                    ),
                )
        if not in_day:
            return expected
        half_hours = grid.period_edges_min(PERIOD_MIN)
        adjustment_kw = method.in_day_adjustment_kw(half_hours[half_hours <= calls[0].start_min].max())
        if adjustment_kw is None:
            notes.warn(meter.table.path, "data for the in-day adjustment is missing, so it is 0.")
        notes.files.append(f"In-day adjustment: {adjustment_kw or 0:+.3f} kW")
        return expected + (adjustment_kw or 0) * (end_min - start_min)

    return baseline
