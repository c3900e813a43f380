"""Delivered volume and pay for each period of a call."""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from dtu_pyomo.core.arrays import Array
from dtu_pyomo.core.calls import Call, as_stairs
from dtu_pyomo.core.grid import PERIOD_MIN, TINY_MIN, Grid
from dtu_pyomo.core.stairs import Stairs
from dtu_pyomo.settlement.rules import Rule
from dtu_pyomo.tables.intervals import Intervals

Baseline = Callable[[Array, Array], Array]
"""kW minutes between starts and ends; NaN where the meter reading stands in for it."""


def settle_periods(
    calls: Sequence[Call], meter: Intervals, baseline: Baseline, rule: Rule, sign: int, payment: Stairs
) -> pd.DataFrame:
    """A row for each period with a call. Only the meter's intervals that a call touches are counted."""
    grid, asked = meter.grid, as_stairs(calls)
    half_hours = grid.period_edges_min(PERIOD_MIN)
    edges = meter.stairs(half_hours[0], half_hours[-1]).edges_min
    if not rule.by_meter_interval:
        edges = np.union1d(half_hours, edges)
    instructed = asked.integral(edges[:-1], edges[1:])
    touched = asked.on_steps(edges, np.maximum) > 0
    touched &= np.diff(edges) > 100 * TINY_MIN
    start, end = edges[:-1][touched], edges[1:][touched]
    metered = meter.known_integral(start, end)
    expected = baseline(start, end)
    pieces = pd.DataFrame({
        "start_min": start,
        "end_min": end,
        "instructed_kwh": instructed[touched] / 60,
        "baseline_kwh": np.where(np.isnan(expected), metered, expected) / 60,
        "metered_kwh": metered / 60,
        "full_pay": _worth(asked, payment, grid).integral(start, end) / 60,
    })  # fmt: skip
    period = np.arange(len(start)) if rule.by_meter_interval else np.searchsorted(half_hours, start + TINY_MIN) - 1
    periods = pieces.groupby(period).agg(dict.fromkeys(pieces, "sum") | {"start_min": "min", "end_min": "max"})
    if not rule.by_meter_interval:
        periods["start_min"], periods["end_min"] = half_hours[periods.index], half_hours[periods.index + 1]
    periods["delivered_kwh"] = sign * (periods.metered_kwh - periods.baseline_kwh)
    periods["factor"] = (periods.delivered_kwh / periods.instructed_kwh).map(rule.factor).astype(float)
    periods["payment"] = periods.factor * periods.pop("full_pay")
    return periods.reset_index(drop=True).round(9) + 0.0


def _worth(asked_kw: Stairs, payment: Stairs, grid: Grid) -> Stairs:
    """Money an hour, if all that is asked is delivered."""
    edges = np.union1d(asked_kw.edges_min, grid.edges_min)
    middles = (edges[:-1] + edges[1:]) / 2
    return Stairs(edges, asked_kw.at(middles) * payment.at(middles))
