"""A plan's `setpoint_c` columns: what each thermostat is sent, for the schedule that is to run."""

from dataclasses import replace

import numpy as np
import pandas as pd

from dtu_pyomo.config.schema import Config
from dtu_pyomo.config.varying import per_step
from dtu_pyomo.core.arrays import Array
from dtu_pyomo.plant.setpoints import SetpointRange
from dtu_pyomo.plant.terms import power_cap
from dtu_pyomo.results.plan import Plan
from dtu_pyomo.scenario.scenario import inputs_of
from dtu_pyomo.thermal.buildings import equations_of


def with_setpoints(plan: Plan) -> Plan:
    """For a plant that obeys bounds on power, they are the planned temperatures."""
    running, called = (
        "delivery" if plan.summary["delivery"] else "reference",
        plan.schedule.instructed_kw.to_numpy() > 0,
    )
    if plan.member_schedules is None:
        return replace(plan, schedule=_assigned(plan.schedule, [inputs_of(plan.scenario).config], running, called))
    return replace(plan, member_schedules=_assigned(plan.member_schedules, list(plan._member_configs), running, called))


def _assigned(table: pd.DataFrame, configs: list[Config], running: str, called: Array) -> pd.DataFrame:
    powers_kw, rooms_c = (table[f"{running}_{unit}"].to_numpy().reshape(len(configs), -1) for unit in ("kw", "c"))
    own = zip(configs, powers_kw, rooms_c, strict=True)
    return table.assign(setpoint_c=np.concatenate([_sent_c(*each, called) for each in own]))


def _sent_c(config: Config, power_kw: Array, room_c: Array, called: Array) -> Array:
    setpoints, building = SetpointRange.of(config), config.building
    if setpoints is None:
        return room_c
    u = (power_kw - per_step(building.standby_kw, config.horizon.grid)) / building.max_power_kw
    start_c, *_ = (building if building.model == "custom" else equations_of(building)).initial_c.values()
    return setpoints.sent_c(u, power_cap(config), np.r_[start_c, room_c], called & (config.market.sign < 0))
