"""What a plant is handed back to. This must be known when nothing else is: no prices, no plan, perhaps no building."""

import math
from collections.abc import Container, Iterable
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np

from dtu_pyomo.config.repeating import at_any_time
from dtu_pyomo.config.site import Thermostat
from dtu_pyomo.core.arrays import Array
from dtu_pyomo.core.dates import DAY_S
from dtu_pyomo.core.errors import InputError
from dtu_pyomo.live.installation import Installation, read_sections
from dtu_pyomo.live.memory import Memory
from dtu_pyomo.operation.order import Order
from dtu_pyomo.results.plan import load_plan
from dtu_pyomo.scenario.members import MemberRow
from dtu_pyomo.scenario.sources import Source

_NO_CAP_KW = 1e6


class HandBack:
    def __init__(self, site: Installation, memory: Memory, now_s: float, warnings: list[str]) -> None:
        self._site, self._memory, self._warnings = site, memory, warnings
        self._day = site.day_at(now_s)
        self._source = site.source_for(self._day, now_s)

    def orders(self, now_s: float, but: Container[str] = ()) -> list[dict[str, Any]]:
        """The thermostat's set-point, with no bounds on power. For a fleet, each member's but for those named."""
        if not self._site.is_fleet:
            return [self._order(self._thermostat, self._rating_kw(self._source, None), now_s)]
        return [self._order_for(name, row, now_s) for name, row in self._members().items() if name not in but]

    def departed(self, names: Iterable[str]) -> list[str]:
        """Those of a plan's members that the table no longer has."""
        with suppress(InputError):
            return sorted(set(names) - self._table.keys())
        return []

    def steps_c(self, start_s: float, end_s: float) -> list[float]:
        """The values that the thermostat's schedule steps to between two times."""
        values_c = self._values_c(self._thermostat, max(start_s, end_s - 2 * DAY_S), end_s)
        return values_c[1:][np.diff(values_c) != 0].tolist()

    def comfort_c(self, now_s: float) -> float:
        """The most comfortable of the next day's values, for a hand-back that nothing will follow up."""
        values_c = self._values_c(self._thermostat, now_s, now_s + DAY_S)
        return float(values_c.max() if self._site.mode == "heating" else values_c.min())

    @cached_property
    def _thermostat(self) -> Thermostat:
        try:
            self._memory.thermostat = read_sections(self._source, "thermostat")["thermostat"]
        except InputError as error:
            if self._memory.thermostat is None:
                raise
            self._warnings.append(f"{error} What it last said is used instead.")
        assert self._memory.thermostat is not None
        return self._memory.thermostat

    @cached_property
    def _table(self) -> dict[str, MemberRow]:
        return {row.name: row for row in self._site.members()}

    @cached_property
    def _planned_thermostats(self) -> dict[str, Thermostat | None]:
        """Each member's, as the plan under way has it, or else the last."""
        with suppress(InputError, ValueError):
            name = max(name for name in self._site.folder.planned_days() if name <= self._day.name)
            return {
                config.name: config.thermostat for config in load_plan(self._site.folder.plan(name))._member_configs
            }
        return {}

    def _values_c(self, thermostat: Thermostat, start_s: float, end_s: float) -> Array:
        """In each minute that the times touch."""
        edges_s = 60.0 * np.arange(math.floor(start_s / 60), math.floor(end_s / 60) + 2)
        return at_any_time(thermostat.setpoint_c, self._day.grid, self._day.grid.minutes(edges_s))

    def _members(self) -> dict[str, MemberRow | None]:
        """Whoever was last sent an order is handed back, even if the table has lost them."""
        members: dict[str, MemberRow | None] = {}
        if self._memory.holds_the_plant:
            members = {name: None for name in self._last_caps_kw if name}
        try:
            return members | self._table
        except InputError:
            if not members:
                raise
        return members

    def _order_for(self, name: str, row: MemberRow | None, now_s: float) -> dict[str, Any]:
        source, thermostat = self._source, (None if row else self._planned_thermostats.get(name)) or self._thermostat
        with suppress(InputError):  # a member whose row is bad has the fleet's
            source = row.applied_to(source) if row else source
            if row and any(key.startswith("thermostat") for key in row.cells):
                thermostat = read_sections(source, "thermostat")["thermostat"]
        return {"member": name} | self._order(thermostat, self._rating_kw(source, name), now_s)

    def _order(self, thermostat: Thermostat, max_kw: float, now_s: float) -> dict[str, Any]:
        grid = self._day.grid
        until_min = (math.floor(grid.minutes(now_s) / grid.step_min) + 1) * grid.step_min
        order = Order(
            setpoint_c=float(self._values_c(thermostat, now_s, now_s)[0]),
            min_kw=0.0,
            max_kw=max_kw,
            until_min=until_min,
            until=grid.moment(until_min).isoformat(),
            shortfall_kwh=0.0,
            warnings=[],
        )
        return dict(order.summary)

    def _rating_kw(self, source: Source, member: str | None) -> float:
        """From the building, or else from whatever still shows it."""
        with suppress(InputError, LookupError, TypeError, ValueError):
            return float(source.with_building_file().data["building"]["max_power_kw"])
        fit = self._site.run.fit
        write = self._memory.write  # a plan's cap may be a call's, and must not outlast it
        known_kw = self._last_caps_kw.get(member) if write and write.is_hand_back else None
        return (fit and fit.max_power_kw) or known_kw or _NO_CAP_KW

    @cached_property
    def _last_caps_kw(self) -> dict[str | None, float]:
        write = self._memory.write
        return {setting.member: setting.max_kw for setting in write.settings} if write else {}
