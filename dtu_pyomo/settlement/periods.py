"""Delivered volume and pay for each period of a call."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from dtu_pyomo.config.schema import calls_in
from dtu_pyomo.config.varying import per_step
from dtu_pyomo.core.arrays import Array
from dtu_pyomo.core.calls import Call, as_step_function
from dtu_pyomo.core.grid import PERIOD_MIN, TINY_MIN, Grid
from dtu_pyomo.core.step_function import StepFunction
from dtu_pyomo.core.units import price_unit
from dtu_pyomo.results.plan import Plan
from dtu_pyomo.scenario.scenario import inputs_of
from dtu_pyomo.settlement.measures import Energy, planned
from dtu_pyomo.settlement.rules import Rule


@dataclass(frozen=True)
class Contract:
    """What a called plan agreed to: the calls, their prices, and what they are measured from."""

    grid: Grid
    sign: int
    calls: Sequence[Call]
    accepted: Sequence[float | None]
    """Each call's own price, if it has one. Prices are in the major unit a kWh."""
    payment: StepFunction
    reference_kw: StepFunction
    baseline_kw: StepFunction | None
    """The market's, where it is not the reference."""

    @classmethod
    def of(cls, plan: Plan) -> Self:
        config = inputs_of(plan.scenario).config
        grid, market, scale = config.horizon.grid, config.market, price_unit(config.market.price_unit).scale
        prices = [item.price for item in plan.scenario.instructions]
        return cls(
            grid,
            market.sign,
            calls_in(config),
            [None if price is None else price * scale for price in prices],
            StepFunction(grid.edges_min, per_step(market.utilisation_payment, grid) * scale),
            StepFunction(grid.edges_min, plan.schedule.reference_kw.to_numpy()),
            None if market.baseline_kw is None else StepFunction(grid.edges_min, per_step(market.baseline_kw, grid)),
        )

    @property
    def asked_kw(self) -> StepFunction:
        return as_step_function(self.calls)

    @property
    def forecast_kw(self) -> StepFunction:
        return self.baseline_kw or self.reference_kw

    def worth(self) -> StepFunction:
        """Money an hour, if all that is asked is delivered."""
        edges = np.union1d(self.asked_kw.edges_min, self.grid.edges_min)
        middles = (edges[:-1] + edges[1:]) / 2
        prices = self.payment.at(middles)
        for call, price in zip(self.calls, self.accepted, strict=True):
            if price is not None:
                prices[slice(*np.searchsorted(middles, call[:2]))] = price
        return StepFunction(edges, self.asked_kw.at(middles) * prices)


def called_intervals(contract: Contract, rule: Rule, meter_edges_min: Array) -> tuple[Array, Array]:
    """The starts and ends of the meter's intervals that a call touches, cut at the rule's periods."""
    half_hours = contract.grid.period_edges_min(PERIOD_MIN)
    edges = meter_edges_min if rule.by_meter_interval else np.union1d(half_hours, meter_edges_min)
    touched = (contract.asked_kw.on_steps(edges, np.maximum) > 0) & (np.diff(edges) > 100 * TINY_MIN)
    return edges[:-1][touched], edges[1:][touched]


def settle_periods(
    contract: Contract, rule: Rule, meter_edges_min: Array, metered: Energy, baseline: Energy, *, with_moved: bool
) -> pd.DataFrame:
    """A row for each period with a call. Only the meter's intervals that a call touches are counted."""
    asked, half_hours = contract.asked_kw, contract.grid.period_edges_min(PERIOD_MIN)
    start, end = called_intervals(contract, rule, meter_edges_min)
    read, expected = metered(start, end), baseline(start, end)
    period = np.arange(len(start)) if rule.by_meter_interval else np.searchsorted(half_hours, start + TINY_MIN) - 1
    numbers, firsts = np.unique(period, return_index=True)

    def total(value_minutes: Array) -> Array:
        return np.add.reduceat(value_minutes, firsts) / 60

    periods = {
        "start_min": start if rule.by_meter_interval else half_hours[numbers],
        "end_min": end if rule.by_meter_interval else half_hours[numbers + 1],
        "instructed_kwh": total(asked.integral(start, end)),
        "baseline_kwh": total(np.where(np.isnan(expected), read, expected)),
        "metered_kwh": total(read),
    }
    periods["delivered_kwh"] = contract.sign * (periods["metered_kwh"] - periods["baseline_kwh"])
    if with_moved and contract.baseline_kw:
        excess = planned(contract.reference_kw)(start, end) - planned(contract.baseline_kw)(start, end)
        periods["moved_kwh"] = periods["delivered_kwh"] - contract.sign * total(np.where(np.isnan(expected), 0, excess))
    periods["factor"] = np.fromiter(map(rule.factor, periods["delivered_kwh"] / periods["instructed_kwh"]), float)
    periods["payment"] = periods["factor"] * total(contract.worth().integral(start, end))
    return pd.DataFrame({name: np.round(values, 9) + 0.0 for name, values in periods.items()})
