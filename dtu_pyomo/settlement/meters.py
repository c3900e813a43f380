"""One meter set against its baseline."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import date
from functools import partial
from pathlib import Path

import numpy as np

from dtu_pyomo.core.arrays import Array
from dtu_pyomo.core.calls import as_step_function
from dtu_pyomo.core.errors import InputError
from dtu_pyomo.core.grid import PERIOD_MIN
from dtu_pyomo.core.notes import Notes
from dtu_pyomo.core.step_function import StepFunction
from dtu_pyomo.readers.exports import read_net_meter
from dtu_pyomo.settlement import measures
from dtu_pyomo.settlement.periods import Contract
from dtu_pyomo.settlement.stopped import Expectation, without_stoppages
from dtu_pyomo.tables.hints import Hints
from dtu_pyomo.tables.intervals import Intervals
from dtu_pyomo.tables.table import Table

MeterSource = Path | list[Table]


@dataclass(frozen=True)
class MeteredPlant:
    """What the plan says of the plant, or the pool, behind a meter."""

    max_power_kw: float
    forecast_kw: StepFunction
    """The market's baseline, or else the reference."""
    delivery_kw: StepFunction


@dataclass(frozen=True)
class Meter:
    readings: Intervals
    baseline: measures.Energy
    edges_min: Array
    """Of the intervals that it can tell apart."""


@dataclass(frozen=True)
class Metering:
    """How the user asked for meters to be read, and what they are measured from."""

    contract: Contract
    hints: Hints
    column: str | None
    unit: str | None
    event_days: set[date] | None
    """For BL01. None for the forecast."""
    in_day: bool

    def meter(self, source: MeterSource, plant: MeteredPlant, other: Intervals | None, notes: Notes) -> Meter:
        contract, most_kw = self.contract, plant.max_power_kw
        readings = read_net_meter(source, self.hints, notes.about("meter"), self.column, self.unit, plant_kw=most_kw)
        expected = Expectation(plant.delivery_kw, most_kw, contract.calls, contract.sign)
        readings, dead_min = without_stoppages(readings, expected, notes)
        if self.event_days is None:
            baseline = measures.forecast(plant.forecast_kw, readings, other, most_kw, notes)
        else:
            baseline = measures.bl01(readings, contract.calls, self.event_days, self.in_day, notes)
        return Meter(readings, _until(dead_min, baseline), _edges_min(readings, contract, notes))

    def other_load(self, source: MeterSource, plant_kw: float, notes: Notes) -> Intervals:
        """It shares the meter's clock, but takes the meter's `where` and `register` only if it cannot do without."""
        hints, about = self.hints, notes.about("other load")
        read: Callable[[Hints], Intervals] = partial(
            read_net_meter, source, notes=about, fallback_unit=self.unit, plant_kw=plant_kw
        )
        try:
            return read(replace(hints, where=None, running_total=False if hints.running_total is False else None))
        except InputError:
            with suppress(InputError):
                return read(hints)
            raise


def _until(dead_min: float, baseline: measures.Energy) -> measures.Energy:
    return lambda start_min, end_min: np.where(end_min > dead_min, np.nan, baseline(start_min, end_min))


def _edges_min(meter: Intervals, contract: Contract, notes: Notes) -> Array:
    first_min, last_min = contract.grid.period_edges_min(PERIOD_MIN)[[0, -1]]
    if meter.by_change:  # its power is known at every moment
        return np.arange(first_min, last_min + 0.5)
    called = as_step_function(contract.calls).integral(meter.start_min, meter.end_min) > 0
    if (longest_min := (meter.end_min - meter.start_min)[called].max(initial=0)) > PERIOD_MIN + 1:
        notes.warn(
            meter.table.path,
            f"a reading of {longest_min:g} minutes is taken as steady power, which can hide a delivery; use "
            "half-hourly readings or finer.",
        )
    return meter.step_function(first_min, last_min).edges_min
