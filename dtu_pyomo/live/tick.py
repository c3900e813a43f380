"""One tick: read, fit, plan, take the calls, give an order, and settle. No stage that fails stops the others."""

from dataclasses import dataclass, field

import pandas as pd

from dtu_pyomo.connectors.climate import Dial
from dtu_pyomo.connectors.home_assistant import HomeAssistant
from dtu_pyomo.connectors.records import Event
from dtu_pyomo.core.notes import Notes
from dtu_pyomo.live import heartbeat
from dtu_pyomo.live.calls import CallSources, events_of
from dtu_pyomo.live.chores import UnderWay
from dtu_pyomo.live.context import TickContext
from dtu_pyomo.live.folder import set_aside
from dtu_pyomo.live.hand_back import HandBack
from dtu_pyomo.live.installation import DatedDay
from dtu_pyomo.live.orders import AnyOrder, each_order, order_now, trusted_indoor_c
from dtu_pyomo.live.plans import plan_of, to_follow, with_calls
from dtu_pyomo.live.readings import take_in
from dtu_pyomo.live.refitting import fit_if_due
from dtu_pyomo.live.settling import is_closed, settle_if_over
from dtu_pyomo.live.status import State, Status, fit_to_show, standing_calls
from dtu_pyomo.live.steering import NotRecorded, Steering
from dtu_pyomo.results.plan import Plan

_CLOCK_GRAIN_S = 300
"""So that the memory need not be written at every tick."""


@dataclass
class DayInHand:
    day: DatedDay
    plan: Plan | None = None
    events: list[Event] = field(default_factory=list)
    is_sound: bool = False
    """Whether there is a plan, and it has the calls that stand."""


class Tick:
    def __init__(self, context: TickContext, sources: CallSources) -> None:
        self.context, self._sources = context, sources
        site, now_s = context.site, context.now_s
        self.today = DayInHand(site.day_at(now_s))
        """The horizon under way, or else the next."""
        self._home = HomeAssistant(site.run.home_assistant) if site.run.home_assistant else None
        self._steering = Steering(site, context.memory, HandBack(site, context.memory, now_s, context.warnings), now_s)
        self._has_reading = False
        self._read_until_s: float | None = None

    def run(self) -> Status:
        context = self.context
        self._watch_the_clock()
        override = self._look_at_the_plant()
        self._read()
        with context.attempt("The building cannot be fitted."):
            fit_if_due(context)
        self._prepare(self.today)
        state, order = self._steer(override)
        self._beat(state)
        tomorrow = context.site.day(self.today.day.day.number + 1)
        if context.site.is_due(tomorrow, context.now_s):
            self._prepare(DayInHand(tomorrow))
        with context.attempt("The ledger cannot be kept."):
            settle_if_over(context, self._read_until_s)
        context.memory.forget_the_past(self.today.day.name, context.now_s)
        return self._reported(state, order)

    def stop(self, cause: str) -> Status:
        """Only hand the plant back."""
        self.context.warnings.append(cause)
        state: State = "fallback" if self._is_inside else "waiting"
        if override := self._look_at_the_plant():
            self.context.warnings.append(override)
            state = "overridden"
        else:
            self._release(state, insist=False)
        self._beat(state)
        return self._reported(state, None)

    @property
    def _is_inside(self) -> bool:
        return self.context.now_s >= self.today.day.start_s

    def _watch_the_clock(self) -> None:
        context, memory = self.context, self.context.memory
        if context.now_s < memory.ticked_s:
            context.warnings.append(f"The clock has gone back from about {context.site.label(memory.ticked_s)}.")
        memory.ticked_s = context.now_s - context.now_s % _CLOCK_GRAIN_S

    def _look_at_the_plant(self) -> str | None:
        """Why it must be left alone, if it must."""
        site, steering = self.context.site, self._steering
        with self.context.attempt("The thermostat cannot be read."):
            if self._home and site.run.orders and site.run.orders.climate:
                steering.dial = Dial.read(self._home, site.run.orders.climate, site.mode)
        with self.context.attempt("The thermostat's schedule cannot be read."):
            steering.recall_unrecorded()
            return steering.override()
        return None

    def _read(self) -> None:
        context = self.context
        with context.attempt("There are no readings.") as reading:
            if not context.log.is_ours():
                kept = set_aside(context.site.folder.log)
                context.warnings.append(
                    f"{context.site.folder.log}: was not as it was written, and is kept as {kept.name}."
                )
            intake = take_in(context.site, self._home, self._steering.dial, context.log, context.now_s)
        if reading.failure:
            return
        if intake.reading_fault:
            context.warnings.append(f"{intake.reading_fault}.")
        context.warnings.extend(intake.notes.warnings)
        self._has_reading, self._read_until_s = intake.reading_fault is None, intake.read_until_s
        with context.attempt("The latest readings are not logged."):
            context.log.replace(intake.start_s, intake.end_s, intake.rows)

    def _prepare(self, hand: DayInHand) -> None:
        """Find or make the day's plan, and bring its calls into line with the sources."""
        context, day = self.context, hand.day
        site, memory = context.site, context.memory
        if closed := is_closed(context, day):
            context.warnings.append(
                f"The horizon of {day.name} is settled, so its calls stay as they are; check the clock."
            )
        elif site.has_building and context.now_s >= day.start_s:
            memory.unsettled = sorted({*memory.unsettled, day.name})
        with context.attempt(f"There is no plan for {day.name}."):
            try:
                hand.plan = plan_of(context, day)
            except UnderWay:
                if context.now_s >= day.start_s:
                    context.warnings.append(f"The plan for {day.name} is being made.")
        if closed:
            hand.events, hand.is_sound = events_of(hand.plan), True
            return
        with context.attempt(f"The calls of {day.name} cannot be taken into its plan."):
            before = memory.calls.get(day.name) or self._sources.each_with(events_of(hand.plan))
            notes = Notes(warnings=context.warnings).about("run.calls")
            memory.calls[day.name] = self._sources.read_all(self._home, day, before, context.now_s, notes)
            hand.events = [event for events in memory.calls[day.name].values() for event in events]
            if hand.plan:
                hand.plan = with_calls(context, day, hand.plan, hand.events, self._indoor_c)
                hand.is_sound = True

    def _rows(self) -> pd.DataFrame:
        return self.context.log.around(self.today.day.start_s, self.context.now_s)

    def _indoor_c(self, plan: Plan) -> float | None:
        return trusted_indoor_c(plan, self._rows(), self.context.now_s) if self._has_reading else None

    def _steer(self, override: str | None) -> tuple[State, AnyOrder | None]:
        """The state, and the order if a plan is followed."""
        context, today = self.context, self.today
        is_learning = not (today.plan or context.site.has_building)
        if override:
            context.warnings.insert(0, override)
            return "learning" if is_learning else "overridden", None
        if is_learning or not self._is_inside:
            self._release("waiting", insist=False)
            return "learning" if is_learning else "waiting", None
        if today.plan and today.is_sound and self._has_reading and self._steering.can_write:
            state: State = "called" if standing_calls(context.site, today.plan, context.now_s) else "following"
            if order := self._follow(today.plan, state):
                return state, order
        self._release("fallback", insist=True)
        return "fallback", None

    def _follow(self, plan: Plan, state: State) -> AnyOrder | None:
        """The order, or None if the plan cannot be followed."""
        context, today, order = self.context, self.today, None
        with context.attempt("There is no order."):
            followed = to_follow(plan, today.day, today.events, context.now_s)
            order = order_now(context, today.day, followed, self._rows(), self._steering.hand_back)
        with context.attempt("The order did not reach the plant, and will be sent again."):
            try:
                if order:
                    self._steering.follow(each_order(order), state)
            except NotRecorded as error:
                context.warnings.append(f"No order is sent that cannot be recorded. {error}")
                return None
        return order

    def _release(self, state: State, *, insist: bool) -> None:
        with self.context.attempt("The hand-back did not reach the plant, and will be sent again."):
            self._steering.release(state, insist=insist)

    def _beat(self, state: State) -> None:
        context = self.context
        if self._home:
            with context.attempt(f"{heartbeat.ENTITY} cannot be set, which needs an administrator's token."):
                warning = next(iter(fit_to_show(context.warnings, context.site)), None)
                heartbeat.beat(self._home, state, warning, self._steering)

    def _reported(self, state: State, order: AnyOrder | None) -> Status:
        context, plan = self.context, self.today.plan
        site, memory = context.site, context.memory
        if site.run.mode == "observe" and memory.holds_the_plant and state != "overridden":
            context.warnings.append("The plant may still be on an order from `control` mode; check its set-point.")
        remarks = [warning for _, warnings in memory.remarks.values() for warning in warnings]
        return Status(
            at=site.iso(context.now_s),
            mode=site.run.mode,
            state=state,
            order=order,
            wrote=self._steering.wrote,
            plan=str(site.folder.plan(self.today.day.name)) if plan else None,
            calls=standing_calls(site, plan, context.now_s),
            warnings=fit_to_show([*context.warnings, *remarks], site),
        )
