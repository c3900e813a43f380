"""What is written to the plant: only what has changed, never over someone's hand, and always recorded first."""

from dataclasses import dataclass
from typing import Any

from dtu_pyomo.connectors import command
from dtu_pyomo.connectors.climate import Dial, is_same
from dtu_pyomo.core.errors import InputError
from dtu_pyomo.live.context import logger
from dtu_pyomo.live.hand_back import HandBack
from dtu_pyomo.live.installation import Installation
from dtu_pyomo.live.memory import DialSighting, Memory, PlantSetting, Write

OrderRecord = dict[str, Any]
"""An order as `control` prints it. A fleet has one for each member, with `member`."""

_CLOCK_SLACK_S = 300
"""A thermostat's own schedule runs on its own clock."""
_MOST_UNTAKEN = 8


class NotRecorded(InputError):
    """A write could not be recorded, so it was not made."""


@dataclass
class Steering:
    """One tick's dealings with the plant."""

    site: Installation
    memory: Memory
    hand_back: HandBack
    now_s: float
    dial: Dial | None = None
    """None for a `command`, and for a thermostat that could not be read."""
    wrote: bool = False

    @property
    def can_write(self) -> bool:
        """Not to a thermostat that could not be read. In `observe` mode there is no need."""
        target = self.site.run.orders
        return self.site.run.mode == "observe" or bool(target and (target.command or self.dial))

    def recall_unrecorded(self) -> None:
        """A hand-back that a full disk could not record must not be taken for someone's hand."""
        memory, at_s = self.memory, self.site.folder.handed_back_s()
        if at_s is None or not self.can_write or memory.unrecorded_s == at_s:
            return
        settings = list(map(self._setting_of, self.hand_back.orders(at_s)))
        memory.write, memory.untaken_c = Write(settings=settings, is_hand_back=True, took=True), []
        memory.dial = DialSighting(setpoint_c=settings[0].setpoint_c, at_s=at_s) if self.dial else None
        memory.unrecorded_s = at_s

    def override(self) -> str | None:
        """Look at the dial, and say why it must be left alone, if it must."""
        memory, dial, site = self.memory, self.dial, self.site
        if dial and dial.is_off:
            entity, mode = dial.state.entity, dial.state.state
            return f"{entity} is set to {mode}, and its mode is never changed; set it for {dial.mode}."
        if dial and dial.setpoint_c is not None:
            self._watch(dial, dial.setpoint_c)
        if memory.overridden_s is None:
            return None
        memory.overridden_s = min(memory.overridden_s, self.now_s)  # the clock may have gone back
        until_s = memory.overridden_s + 60 * site.run.override_min
        if self.now_s < until_s:
            return f"Someone changed the set-point by hand, so it is left alone until {site.label(until_s)}."
        memory.overridden_s = None
        return None

    def follow(self, orders: list[OrderRecord], state: str) -> None:
        self.memory.fell_back = False
        self._write(orders, state, is_hand_back=False)

    def release(self, state: str, *, insist: bool = False) -> None:
        """Hand the plant back, if it is ours or its thermostat's value has moved on. `insist` is for a fallback."""
        memory = self.memory
        is_first = insist and not memory.fell_back
        if (memory.write and (self.can_write or memory.holds_the_plant)) or is_first:
            self._write(self.hand_back.orders(self.now_s), state, is_hand_back=True)
        memory.fell_back = state == "fallback" and (insist or memory.fell_back)

    def _watch(self, dial: Dial, shown_c: float) -> None:
        memory, last = self.memory, self.memory.dial
        # A round time, so that the memory need not be written at every tick.
        seen = DialSighting(setpoint_c=shown_c, at_s=self.now_s - self.now_s % _CLOCK_SLACK_S)
        if last and not is_same(shown_c, last.setpoint_c):
            self._note_a_change(dial, shown_c, last.at_s)
        memory.dial = seen

    def _note_a_change(self, dial: Dial, shown_c: float, since_s: float) -> None:
        memory, write = self.memory, self.memory.write
        if any(is_same(shown_c, sent_c) for sent_c in memory.untaken_c):
            return
        steps_c = self.hand_back.steps_c(min(since_s, self.now_s) - _CLOCK_SLACK_S, self.now_s + _CLOCK_SLACK_S)
        if not any(is_same(shown_c, dial.nearest_c(step_c)) or is_same(shown_c, step_c) for step_c in steps_c):
            memory.overridden_s = self.now_s
        if write and write.is_hand_back:  # the dial is its owner's again
            memory.write, memory.untaken_c = None, []

    def _write(self, orders: list[OrderRecord], state: str, *, is_hand_back: bool) -> None:
        memory, target = self.memory, self.site.run.orders
        if self.site.run.mode != "control" or target is None:
            return
        if not self.can_write:
            raise InputError(f"{target.climate} cannot be reached.")
        write = Write(settings=list(map(self._setting_of, orders)), is_hand_back=is_hand_back)
        if self._is_in_force(write):
            shown_c = self.dial and self.dial.setpoint_c
            memory.write, memory.untaken_c = write.model_copy(update={"took": True, "shown_c": shown_c}), []
            return
        is_recorded = self._record(write)
        if self.dial:
            self._turn(self.dial, write)
        else:
            sent = [{"state": state} | order for order in orders]
            payload, folder = sent if self.site.is_fleet else sent[0], self.site.source.folder
            command.send(target.command or (), folder, payload, target.time_limit_s, self.site.secrets)
        write.took = self.wrote = True
        if not is_recorded:
            self.site.folder.mark_handed_back(self.now_s)
        logger.info(_in_words(write))

    def _setting_of(self, order: OrderRecord) -> PlantSetting:
        if self.dial:
            return PlantSetting(self.dial.nearest_c(order["setpoint_c"]), 0, 0)
        bounds_kw = round(order["min_kw"], 3), round(order["max_kw"], 3)
        return PlantSetting(round(order["setpoint_c"], 2), *bounds_kw, order.get("member"))

    def _is_in_force(self, write: Write) -> bool:
        last = self.memory.write
        is_repeat = last is not None and last.took and last.settings == write.settings
        if self.dial is None:  # a command is told of a hand-back even if nothing else differs, as it may hold a relay
            return is_repeat and last is not None and last.is_hand_back == write.is_hand_back
        shown_c = self.dial.setpoint_c
        if any(not is_same(sent_c, shown_c) for sent_c in self.memory.untaken_c):
            return False  # it may yet take one of those
        return is_same(shown_c, write.settings[0].setpoint_c) or bool(
            is_repeat and last and is_same(shown_c, last.shown_c)
        )

    def _record(self, write: Write) -> bool:
        """A hand-back goes ahead even if it cannot be recorded."""
        memory = self.memory
        before = memory.write, memory.untaken_c
        memory.write = write
        if self.dial:
            memory.untaken_c = list(dict.fromkeys([*memory.untaken_c, write.settings[0].setpoint_c]))[-_MOST_UNTAKEN:]
        try:
            self.site.folder.remember(memory)
        except InputError as error:
            if write.is_hand_back:
                return False
            memory.write, memory.untaken_c = before
            raise NotRecorded(str(error)) from error
        return True

    def _turn(self, dial: Dial, write: Write) -> None:
        self.dial = dial.turned_to(write.settings[0].setpoint_c)
        write.shown_c, self.memory.untaken_c = self.dial.setpoint_c, []
        if write.shown_c is not None:
            self.memory.dial = DialSighting(setpoint_c=write.shown_c, at_s=self.now_s)


def _in_words(write: Write) -> str:
    what = "Handed back" if write.is_hand_back else "Ordered"
    if len(write.settings) != 1:
        return f"{what} {len(write.settings):,} members."
    setpoint_c, min_kw, max_kw, _ = write.settings[0]
    bounds = f", with {min_kw:g} to {max_kw:g} kW" if max_kw or min_kw else ""
    return f"{what} {'at ' if write.is_hand_back else ''}{setpoint_c:.4g} °C{bounds}."
