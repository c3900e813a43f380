"""One plant under `control`, whether a building's or a member's: its part in a plan, and from that its order."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from dtu_pyomo.config.repeating import at_any_time
from dtu_pyomo.config.schema import Config
from dtu_pyomo.config.varying import per_step
from dtu_pyomo.core.arrays import Array
from dtu_pyomo.core.errors import DtuError, InputError
from dtu_pyomo.core.grid import TINY_MIN, Grid
from dtu_pyomo.operation.control_step import (
    ControlAction,
    Dispatch,
    Measurements,
    from_now,
    most_under_peak_kw,
    replanned,
)
from dtu_pyomo.operation.order import Order
from dtu_pyomo.operation.setpoint_feedback import called_setpoint_c
from dtu_pyomo.plant.band import Band
from dtu_pyomo.plant.margins import with_comfort_margin
from dtu_pyomo.plant.plant import Plant
from dtu_pyomo.plant.setpoints import SetpointRange
from dtu_pyomo.results.bids import offered_blocks
from dtu_pyomo.results.plan import Plan
from dtu_pyomo.scenario.scenario import inputs_of

SAFE_MARGIN_K = 0.5


def step_at(grid: Grid, now_min: float) -> int:
    return math.floor(now_min / grid.step_min + TINY_MIN)


def guards_the_peak(config: Config) -> bool:
    """Whether orders bound the plant's power even with no call."""
    return bool(config.market.peak_price) and config.market.reference == "cheapest" and config.plant.takes == "power"


@dataclass(frozen=True)
class ControlledPlant:
    config: Config
    grid: Grid
    reference_kw: Array
    reference_c: Array
    sent_c: Array
    """The plan's set-points."""
    runs: Array
    """Whether the plant runs in each step of the reference."""
    dispatch: Dispatch | None
    """None until the plan is called, and for a member that is left out of the call."""

    @classmethod
    def of(cls, plan: Plan) -> "ControlledPlant":
        """A building's."""
        config, own = inputs_of(plan.scenario).config, _arrays(plan.schedule)
        origin_kw, sign = own.get("baseline_kw", own["reference_kw"]), config.market.sign
        bounds = {"bound_kw": origin_kw + sign * own["instructed_kw"], "reserved_kw": origin_kw + sign * own["bid_kw"]}
        return cls._of(plan, config, own | bounds, own["instructed_kw"] > 0)

    @classmethod
    def members_of(cls, plan: Plan, positions: Iterable[int]) -> list["ControlledPlant"]:
        """Each is bound to whatever the pool's delivery gave it to do."""
        assert plan.member_schedules is not None
        called = plan.schedule.instructed_kw.to_numpy() > 0
        tables = {name: values.reshape(-1, len(called)) for name, values in _arrays(plan.member_schedules).items()}
        return [
            cls._of(plan, plan._member_configs[i], {name: table[i] for name, table in tables.items()}, called)
            for i in positions
        ]

    @classmethod
    def _of(cls, plan: Plan, config: Config, own: dict[str, Array], called: Array) -> "ControlledPlant":
        delivery, dispatch, grid = plan.summary["delivery"], None, config.horizon.grid
        if delivery and config.name not in delivery.get("without", ()):
            # An earlier call, or its preparation, may be under way when the latest one comes.
            departs = called | ~np.isclose(own["delivery_kw"], own["reference_kw"])
            first_step = min(round(delivery.get("called_min", 0) / grid.step_min), int(departs.argmax()))
            bound_kw = np.where(called, own.get("bound_kw", own["delivery_kw"]), np.nan)
            offered = offered_blocks(plan.summary["bid"])
            reserved_kw = own.get("reserved_kw", np.full(grid.steps, np.nan))  # a pool's plan of format 2 has none
            dispatch = Dispatch(bound_kw, own["reference_kw"], own["delivery_c"], first_step, offered, reserved_kw)
        runs = ~np.isclose(own["reference_kw"], per_step(config.building.standby_kw, grid), atol=1e-6)
        sent_c = own.get("setpoint_c", own["reference_c"])  # a pool's plan of format 1 has none
        return cls(config, grid, own["reference_kw"], own["reference_c"], sent_c, runs, dispatch)

    @cached_property
    def plant(self) -> Plant:
        return with_comfort_margin(Plant.of(self.config))

    def is_called(self, step: int) -> bool:
        return self.dispatch is not None and self.dispatch.first_step <= step < self.grid.steps

    def action(
        self, now_min: float, measurements: Measurements, fallback: str | None, rest: Plant | None = None
    ) -> ControlAction:
        """`rest` is the plant from now on, if that has been estimated already."""
        step = step_at(self.grid, now_min)
        if not 0 <= step < self.grid.steps:
            return self._by_thermostat(step, now_min)
        if fallback is None:
            try:
                return self._planned(step, measurements, rest)
            except DtuError as error:
                fallback = f"The rest of the horizon could not be planned ({str(error).rstrip('.')})"
        return self._unbounded(step, self.setpoints_c(SAFE_MARGIN_K)[step])._replace(fallback=fallback)

    def _planned(self, step: int, measurements: Measurements, rest: Plant | None) -> ControlAction:
        action = self._unbounded(step, self.setpoints_c()[step])
        if self.dispatch is not None and self.is_called(step):
            rest = rest or from_now(self.plant, self.dispatch, measurements, step)
            action = replanned(rest, self.dispatch, step)
            if self._setpoints:
                setpoint_c = called_setpoint_c(self.plant, rest, self.sent_c, self.dispatch, measurements, step)
                action = action._replace(setpoint_c=setpoint_c)
        elif guards_the_peak(self.config):
            rest = from_now(self.plant, Dispatch.of_no_call(self.reference_kw, self.reference_c), measurements, step)
            action = action._replace(max_kw=min(action.max_kw, most_under_peak_kw(rest, self.reference_kw[step:])))
        if self._setpoints:
            room_c, min_c = measurements.indoor_c[-1], self._limits.min_c[step]
            return action._replace(setpoint_c=self._setpoints.ordered_c(step, action.setpoint_c, room_c, min_c))
        return action._replace(setpoint_c=self._on_a_step(action.setpoint_c)[step])

    @cached_property
    def _limits(self) -> Band:
        return Band.of(self.config)

    @cached_property
    def _setpoints(self) -> SetpointRange | None:
        return SetpointRange.of(self.config)

    def _on_a_step(self, setpoints_c: Array | float) -> Array:
        """For each step, the thermostat's nearest setting that is inside the limits, if any is."""
        dial, (low_c, high_c) = self.config.plant, self._limits.ends_c()
        low_c, high_c = dial.rounded_c(low_c, np.ceil), dial.rounded_c(high_c, np.floor)
        nearest_c = dial.rounded_c(setpoints_c)
        return np.where(low_c <= high_c, np.clip(nearest_c, low_c, high_c), nearest_c)

    def _unbounded(self, step: int, setpoint_c: float) -> ControlAction:
        building, cap_kw = self.config.building, self.config.limits.power_kw
        edges_min = self.grid.step_min * np.array([step, step + 1])
        most_kw = building.max_power_kw + at_any_time(building.standby_kw, self.grid, edges_min)[0]
        if cap_kw is not None and 0 <= step < self.grid.steps:
            cap_kw = per_step(cap_kw, self.grid, np.minimum)[step]
        elif cap_kw is not None:
            cap_kw = at_any_time(cap_kw, self.grid, edges_min)[0]
        return ControlAction(setpoint_c, 0, most_kw if cap_kw is None else min(most_kw, cap_kw))

    def setpoints_c(self, margin_k: float = 0) -> Array:
        """The reference's temperature; but where that is still outside the limits, the room need not wait for it.

        `margin_k` asks for safe set-points, for when the readings cannot be trusted.
        """
        if self._setpoints:
            return self._setpoints.resting_c if margin_k else self.sent_c
        low_c, high_c = self._limits.ends_c()
        margins_k = np.minimum(margin_k, (high_c - low_c) / 2)
        setpoints_c, thermostat = self.reference_c, self.config.thermostat
        if thermostat and self.config.market.reference == "thermostat":
            # Where the plant is off, the reference's temperature only drifts, and is not one to hold.
            usual_c = np.clip(per_step(thermostat.setpoint_c, self.grid), low_c, high_c)
            lower = np.minimum if self.config.building.mode == "heating" else np.maximum
            setpoints_c = np.where(self.runs, setpoints_c, lower(setpoints_c, usual_c))
        return self._on_a_step(np.clip(setpoints_c, low_c + margins_k, high_c - margins_k))

    def _by_thermostat(self, step: int, now_min: float) -> ControlAction:
        grid, thermostat = self.grid, self.config.thermostat
        if thermostat is None:
            raise InputError(
                f"{grid.label(now_min)} is outside the plan, which runs from {grid.label(0)} to "
                f"{grid.label(grid.duration_min)}; "
                "give a newer plan, or add `thermostat` to the config for the time between plans."
            )
        (setpoint_c,) = at_any_time(thermostat.setpoint_c, grid, np.array([now_min, now_min + 0.01]))
        return self._unbounded(step, self.config.plant.rounded_c(setpoint_c))


def as_order(action: ControlAction, grid: Grid, step: int, warnings: list[str]) -> Order:
    until_min, warnings = round((step + 1) * grid.step_min, 9), list(warnings)
    shortfall_kwh = float(np.sum(action.short_kw)) * grid.step_h
    if shortfall_kwh:
        warnings.append(f"The limits come first: the call is expected to be {shortfall_kwh:.3g} kWh short.")
    warnings += action.at_risk
    if action.fallback:
        warnings.append(f"{action.fallback}, so this is a safe set-point, with no bounds on power.")
    return Order(
        setpoint_c=float(action.setpoint_c),
        min_kw=float(action.min_kw),
        max_kw=float(action.max_kw),
        until_min=until_min,
        until=None if grid.start_s is None else grid.moment(until_min).isoformat(),
        shortfall_kwh=shortfall_kwh,
        warnings=warnings,
        fallback=action.fallback,
    )


def _arrays(table: pd.DataFrame) -> dict[str, Array]:
    return {name: column.to_numpy() for name, column in table.items() if name.endswith(("_kw", "_c"))}
