"""A day's work at a site: plan from the log, take the calls, and settle. Between those, `control` gives each order."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Self, TypedDict

import numpy as np
import pandas as pd

from dtu_pyomo.config.schema import Config
from dtu_pyomo.core.arrays import Array
from dtu_pyomo.core.grid import DAY_MIN
from dtu_pyomo.core.notes import Notes
from dtu_pyomo.driver import plan_to_run
from dtu_pyomo.fitting.history import started
from dtu_pyomo.fleet.solving import fleet_plan_to_run
from dtu_pyomo.operation.deliver import with_calls
from dtu_pyomo.results.plan import Plan
from dtu_pyomo.scenario.scenario import Scenario, inputs_of, with_best_effort, with_inputs
from dtu_pyomo.settlement.result import Settlement
from dtu_pyomo.settlement.rules import RULES

HISTORY_MIN = 7 * DAY_MIN
"""How much of the log a plan starts from, so that a late day costs no more than an early one."""

_WITHIN_THE_LIMITS_K = 0.01
"""As for every schedule."""


class Called(TypedDict):
    """An instruction as `deliver` takes it, in minutes of the day's horizon."""

    start_min: float
    end_min: float
    power_kw: float
    price: float | None


@dataclass(frozen=True)
class Trade:
    """What one day sold, and why not if it could not be planned."""

    bid_kwh: float = 0
    called_kwh: float = 0
    delivered_kwh: float = 0
    moved_kwh: float = 0
    """From the reference. It is what was delivered, unless the market has a baseline of its own."""
    payment: float = 0
    reason: str | None = None

    @classmethod
    def agreed(cls, plan: Plan, calls: Sequence[Called], rule: str) -> Self:
        """Before the meter is read, when only availability has been earned."""
        bid = plan.summary["bid"]
        called_kwh = sum(call["power_kw"] * (call["end_min"] - call["start_min"]) / 60 for call in calls)
        availability = bid["availability_payment"] if bid and RULES[rule].pays_availability else 0
        return cls(bid["energy_kwh"] if bid else 0, called_kwh, payment=availability)

    def settled(self, settlement: Settlement) -> Self:
        summary = settlement.summary
        delivered_kwh = summary["delivered_kwh"]
        moved_kwh = summary.get("moved_kwh", delivered_kwh)
        return replace(self, delivered_kwh=delivered_kwh, moved_kwh=moved_kwh, payment=summary["payment"])


def plan_day(
    scenario: Scenario,
    log: pd.DataFrame | None,
    *,
    best_effort: bool = False,
    carried: Callable[[Config], Config] = lambda config: config,
) -> Plan:
    """The reference and the bid. Without a log, the building starts as the scenario has it.

    A fleet's log has a `member` column. A member that cannot be planned from it is left out, with a warning.
    `carried` gives the building's config, or each member's, what earlier days have left it: the month's peak.
    """
    scenario = with_best_effort(scenario) if best_effort else scenario
    if scenario.members:
        return fleet_plan_to_run(scenario, log, carried)
    inputs = inputs_of(scenario)
    return plan_to_run(started(with_inputs(scenario, replace(inputs, config=carried(inputs.config))), log))


def take_calls(
    plan: Plan, calls: Sequence[Called], step: int, indoor_c: float | None, next_call_step: int | None = None
) -> Plan:
    """The plan with the calls that stand at this step, delivered as far as comfort allows.

    A simulation knows when it will pass on the next call, and saves the work for later steps by saying so.
    """
    from_min = step * plan.scenario.horizon.step_min
    return with_calls(
        plan,
        calls,
        Notes(),
        best_effort=True,
        from_time=from_min,
        temperature_c=indoor_c if step and not plan.summary["fleet"] else None,
        next_call_step=next_call_step,
    )


def outside_k(end_c: Array, min_c: Array, max_c: Array) -> Array:
    """How far outside its limits the room ends each step."""
    beyond_k = np.maximum(min_c - end_c, end_c - max_c)
    return np.where(beyond_k <= _WITHIN_THE_LIMITS_K, 0, beyond_k)
