"""A plan whose every call is withdrawn."""

from dataclasses import replace

import numpy as np

from dtu_pyomo.core.grid import TINY_MIN
from dtu_pyomo.results.earlier import earlier_plans
from dtu_pyomo.results.plan import Plan
from dtu_pyomo.results.setpoints import with_setpoints

EARLIER_CALL, NO_CALL = "The plan's earlier call", "The plan had no call to withdraw."
"""How the warnings begin that tell what one `deliver` changed, and so are out of date at the next."""

_SAME_SHARE = 1e-4
"""Of full power. Two solves of one problem agree more closely than this."""


def kept_to_reference(plan: Plan, now_min: float) -> bool:
    """Whether the calls have left no trace so far: no plant has prepared for them, and none was re-planned."""
    if (delivery := plan.summary["delivery"]) is None:
        return True
    table = plan.schedule if plan.member_schedules is None else plan.member_schedules
    moved_kw = (table.delivery_kw - table.reference_kw).abs().to_numpy().reshape(-1, len(plan.schedule)).sum(axis=0)
    over = plan.schedule.start_min.to_numpy() < now_min - TINY_MIN
    measured = any(each["start_min"] <= now_min for each in delivery["measurements"])
    return not measured and bool(np.all(moved_kw[over] < _SAME_SHARE * plan.summary["max_power_kw"]))


def uncalled(plan: Plan, warnings: list[str]) -> Plan:
    """The plan as it was before any call."""
    summary, members, member_schedules = plan.summary.copy(), plan.members, plan.member_schedules
    outdated = summary["delivery"]["warnings"] if summary["delivery"] else []
    summary["warnings"] = [each for each in summary["warnings"] if each not in outdated + warnings] + warnings
    summary["delivery"] = None
    schedule = plan.schedule.assign(instructed_kw=0.0, delivery_kw=np.nan)
    if members is None or member_schedules is None:
        schedule = schedule.assign(delivery_c=np.nan)
    else:
        members = members.drop(columns=members.filter(regex="^delivery_").columns)
        member_schedules = member_schedules.drop(
            columns=["delivery_kw", "delivery_c", "bound_kw", "reserved_kw"], errors="ignore"
        )
    return with_setpoints(
        replace(plan, summary=summary, schedule=schedule, members=members, member_schedules=member_schedules)
    )


def nothing_to_withdraw(plan: Plan) -> str:
    """The call that is meant may be in the plan that this one was saved over."""
    warning = NO_CALL
    if earlier := earlier_plans(plan._folder):
        warning += f" To withdraw a call of the plan before it, give {earlier[0].folder} as PLAN and as --out."
    return warning
