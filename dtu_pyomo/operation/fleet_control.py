"""One step of `control` for a whole fleet: see how each member stands, share the call again, and order each.

A member's order is that of a building with the same bound, so it takes one small linear programme. Sending a member
to another process would take longer than that, so all are done here.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from dtu_pyomo.core.arrays import Array
from dtu_pyomo.core.errors import listed
from dtu_pyomo.core.grid import TINY_MIN
from dtu_pyomo.core.notes import Notes
from dtu_pyomo.operation.control_step import ControlAction, Measurements, from_now
from dtu_pyomo.operation.controlled import SAFE_MARGIN_K, ControlledPlant, as_order, step_at
from dtu_pyomo.operation.fleet_log import FleetLog, MemberLog
from dtu_pyomo.operation.headroom import Headroom
from dtu_pyomo.operation.order import FleetOrders
from dtu_pyomo.operation.resharing import extra_levels
from dtu_pyomo.operation.response import Conduct, MemberResponse, response_shown, unseen_kw
from dtu_pyomo.plant.mpc import SAME_U
from dtu_pyomo.plant.plant import Plant
from dtu_pyomo.results.plan import Plan
from dtu_pyomo.scenario.scenario import inputs_of

_TOLD = {
    Conduct.UNRESPONSIVE: "did not keep their share of the call, and are counted on for no more than they showed",
    Conduct.OVERDUE: "have missed a reading, and are not counted on",
}


@dataclass
class _Member:
    """How one member stands now, and in the end what it is to do."""

    site: ControlledPlant
    measurements: Measurements
    reading_fault: str | None
    warnings: list[str]
    response: MemberResponse | None = None
    """None while it has no part in a call."""
    rest: Plant | None = None
    action: ControlAction | None = None

    def counted_kw(self, sign: int, step: int) -> Array:
        """The power that it is counted on for from now on, times the market's sign."""
        assert self.response and self.site.dispatch
        expected_kw = sign * self.response.expected_kw[step:]
        if self.action is None or self.action.fallback:
            return expected_kw
        return np.minimum(expected_kw, sign * self.site.dispatch.bound_kw[step:] - self.action.short_kw)

    def add_to_share(self, change_kw: Array) -> None:
        dispatch = self.site.dispatch
        assert self.response and dispatch
        self.site = replace(self.site, dispatch=dispatch._replace(bound_kw=dispatch.bound_kw + change_kw))
        self.response = self.response._replace(expected_kw=self.response.expected_kw + change_kw)


def fleet_orders(plan: Plan, log: FleetLog) -> FleetOrders:
    grid, now_min = plan.scenario.horizon.grid, log.now_min
    step, sites = step_at(grid, now_min), ControlledPlant.members_of(plan, range(len(log.members)))
    ages_min = [now_min - own.last_min for own in log.members if -np.inf < own.last_min]
    usual_age_min = max(float(np.median(ages_min or [0])), 0)
    members = [_assessed(site, own, now_min, usual_age_min) for site, own in zip(sites, log.members, strict=True)]
    is_called = step >= 0 and bool((plan.schedule.instructed_kw.iloc[step:] > 0).any())
    if is_called:
        _share_again(plan, members, now_min)
    _act([member for member in members if member.action is None], now_min)

    shortfall_kwh = float(_deficit_kw(plan, members, step).sum()) * grid.step_h if is_called else 0.0
    orders = {
        member.site.config.name: as_order(member.action, grid, step, member.warnings)
        for member in members
        if member.action
    }
    warnings = log.warnings + _told(members, is_called)
    if shortfall_kwh:
        warnings.append(f"The limits come first: the call is expected to be {shortfall_kwh:.3g} kWh short.")
    return FleetOrders(orders, shortfall_kwh, warnings)


def _assessed(site: ControlledPlant, log: MemberLog, now_min: float, usual_age_min: float) -> _Member:
    notes, step = Notes(warnings=list(log.warnings)).about("log"), step_at(site.grid, now_min)
    measurements, reading_fault = log.measured(site.config, now_min, notes)
    # The copy leaves behind the whole horizon's plant, so that a large fleet does not hold them all.
    member = _Member(replace(site), measurements, reading_fault, notes.warnings if 0 <= step < site.grid.steps else [])
    if site.dispatch is None or not site.is_called(step):
        return member
    if reading_fault is None:
        member.rest = from_now(site.plant, site.dispatch, measurements, step)
    if reading_fault is None and not _is_overdue(measurements, now_min - usual_age_min, site.grid.step_min):
        member.response = response_shown(site.plant, site.dispatch, measurements, step)
    else:
        heard_step = min(step_at(site.grid, max(log.last_min, -1)) + 1, step)
        expected_kw = unseen_kw(site.plant, site.dispatch, site.setpoints_c(SAFE_MARGIN_K), heard_step)
        member.response = MemberResponse(Conduct.SILENT if reading_fault else Conduct.OVERDUE, expected_kw)
    return member


def _is_overdue(measurements: Measurements, others_min: float, step_min: float) -> bool:
    """Whether it is a whole reading behind the other members, though its last is not yet stale."""
    read_min = measurements.time_min[~np.isnan(measurements.indoor_c)]
    return bool(others_min - read_min[-1] > np.diff(read_min).max(initial=step_min) - TINY_MIN)


def _share_again(plan: Plan, members: list[_Member], now_min: float) -> None:
    """Members that cannot keep their own share are ordered first, since that shows how short they will be."""
    able = [each for each in members if each.response and each.response.conduct in (Conduct.MOVED, Conduct.UNTRIED)]
    if not able:
        return
    step, sign = step_at(plan.scenario.horizon.grid, now_min), inputs_of(plan.scenario).config.market.sign
    plants = [member.rest for member in able if member.rest]
    bounds_kw = [member.site.dispatch.bound_kw[step:] for member in able if member.site.dispatch]
    levels = np.nan_to_num([p.terms.level(p.terms.normalised(kw)) for p, kw in zip(plants, bounds_kw, strict=True)])
    headroom = Headroom(plants)
    keeps = headroom.keeps(levels)
    _act([member for member, kept in zip(able, keeps, strict=True) if not kept], now_min)

    sizes_kw = np.array([plant.terms.max_power_kw for plant in plants]) * keeps
    proven = np.array([member.response is not None and member.response.conduct is Conduct.MOVED for member in able])
    called = plan.schedule.instructed_kw.to_numpy()[step:] > 0
    extra = extra_levels(headroom, levels, sizes_kw, proven, _deficit_kw(plan, members, step), called)
    for member, extra_kw in zip(able, sizes_kw[:, None] * extra, strict=True):
        member.add_to_share(sign * np.pad(extra_kw, (step, 0)))


def _deficit_kw(plan: Plan, members: Sequence[_Member], step: int) -> Array:
    """By how much the pool is expected to miss the call, in each step from now on."""
    assert plan.member_schedules is not None
    schedule, sign = plan.schedule.iloc[step:], inputs_of(plan.scenario).config.market.sign
    planned_kw = plan.member_schedules.delivery_kw.to_numpy().reshape(len(members), -1)[:, step:]
    counted_kw = sum(
        member.counted_kw(sign, step) if member.response else sign * own_kw
        for member, own_kw in zip(members, planned_kw, strict=True)
    )
    asked_kw = schedule.instructed_kw.to_numpy()
    deficit_kw = sign * schedule.get("baseline_kw", schedule.reference_kw).to_numpy() + asked_kw - counted_kw
    return np.where((asked_kw > 0) & (deficit_kw > SAME_U * plan.summary["max_power_kw"]), deficit_kw, 0)


def _act(members: list[_Member], now_min: float) -> None:
    for member in members:
        member.action = member.site.action(now_min, member.measurements, member.reading_fault, member.rest)


def _told(members: list[_Member], is_called: bool) -> list[str]:
    """A line for each kind of trouble, with the members that have it. Each one's order has the details."""
    names: dict[str, list[str]] = {}
    for member in members:
        if member.action and member.action.fallback:
            trouble = "have no sound reading, and are given a safe set-point"
        elif member.response and member.response.conduct in _TOLD and is_called:
            trouble = _TOLD[member.response.conduct]
        elif member.action and member.action.at_risk:
            trouble = "put a later block of the bid at risk, as they could not keep their share of it"
        elif member.warnings:
            trouble = "have a warning about their readings"
        else:
            continue
        names.setdefault(trouble, []).append(member.site.config.name)
    return [
        f"Members that {trouble} ({len(own):,} of {len(members):,}): {listed(own)}." for trouble, own in names.items()
    ]
