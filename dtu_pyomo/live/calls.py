"""The calls that stand: what each source says, and what that makes of a plan's."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

from dtu_pyomo.config.outside import shown
from dtu_pyomo.config.run import CallSource
from dtu_pyomo.connectors.home_assistant import HomeAssistant
from dtu_pyomo.connectors.openadr import OpenAdr
from dtu_pyomo.connectors.records import Event, PartlyRead
from dtu_pyomo.core.dates import usual_order
from dtu_pyomo.core.errors import InfeasibleError, InputError
from dtu_pyomo.core.grid import TINY_MIN
from dtu_pyomo.core.notes import Notes
from dtu_pyomo.daily.round import Called
from dtu_pyomo.live.installation import DatedDay, Installation
from dtu_pyomo.operation.deliver import deliver
from dtu_pyomo.readers.calls import read_calls
from dtu_pyomo.results.plan import Plan
from dtu_pyomo.tables.hints import Hints

_BISECTIONS = 8
_BLANK_BYTES = 64


class CallSources:
    """Reads a site's sources. It lasts from tick to tick, and with it each OpenADR token."""

    def __init__(self, site: Installation) -> None:
        self._site = site
        self._servers = {each.openadr: OpenAdr(each.openadr) for each in site.run.calls if each.openadr}

    def each_with(self, events: list[Event]) -> dict[str, list[Event]]:
        """For calls whose source is not remembered."""
        return dict.fromkeys(map(name_of, self._site.run.calls), events)

    def read_all(
        self, home: HomeAssistant | None, day: DatedDay, before: dict[str, list[Event]], now_s: float, notes: Notes
    ) -> dict[str, list[Event]]:
        """By source. One that cannot be read has the calls that it had before: silence is not a withdrawal."""
        events = {}
        for source in self._site.run.calls:
            name = name_of(source)
            standing = any(event.end_s > now_s for event in before.get(name, []))
            try:
                if standing and source.file and _is_blank(Path(source.file)):
                    raise InputError(f"{source.file}: is missing or empty; to withdraw its calls, leave its header.")
                events[name] = self.read(source, home, day, notes)
            except InputError as error:
                notes.warnings.append(f"Calls cannot be read, so they stay as they were. {error}")
                readable = self._for_the_day(error.events, source, day, notes) if isinstance(error, PartlyRead) else []
                events[name] = list(dict.fromkeys([*before.get(name, []), *readable]))
        return events

    def read(self, source: CallSource, home: HomeAssistant | None, day: DatedDay, notes: Notes) -> list[Event]:
        """Those that touch the day's horizon, cut to it."""
        if source.file:
            events = self._from_file(source, Path(source.file), day, notes)
        elif source.openadr:
            events = self._servers[source.openadr].events(day.start_s, day.end_s)
        else:
            assert home is not None
            events = home.events(str(source.calendar), day.start_s, day.end_s, day.grid.zone)
        return self._for_the_day(events, source, day, notes)

    def _for_the_day(self, events: list[Event], source: CallSource, day: DatedDay, notes: Notes) -> list[Event]:
        cut = (
            Event(max(start_s, day.start_s), min(end_s, day.end_s), power_kw or source.power_kw, price)
            for start_s, end_s, power_kw, price in (self._in_direction(events, notes) if source.openadr else events)
        )
        return [event for event in cut if event.end_s > event.start_s]

    def _from_file(self, source: CallSource, path: Path, day: DatedDay, notes: Notes) -> list[Event]:
        if _is_blank(path):
            return []
        hints = Hints(source.timezone, source.date_order, day.grid, own_records=True, where=source.where)
        hints = replace(hints, usual_order=usual_order(day.grid.zone))
        calls = read_calls(path, self._site.market, source.unit_id, hints, notes, season=True, may_be_none=True)
        return [
            Event(day.start_s + 60 * start_min, day.start_s + 60 * end_min, call.power_kw, call.price)
            for call in calls
            for start_min, end_min in [call.minutes(day.grid)]
        ]

    def _in_direction(self, events: list[Event], notes: Notes) -> list[Event]:
        market, kept = self._site.market, []
        for event in events:
            if event.power_kw is None or event.power_kw * market.sign > 0:
                kept.append(event._replace(power_kw=event.power_kw and abs(event.power_kw)))
            else:
                notes.warnings.append(
                    f"An OpenADR call from {self._site.label(event.start_s)} is against market.direction, "
                    f"{market.direction}, and is passed over; if its sign is misread, set `positive`."
                )
        return kept


def name_of(source: CallSource) -> str:
    if source.openadr:
        return f"{source.openadr.program} at {shown(source.openadr.url)}"
    choice = source.unit_id or source.where
    return f"{source.file or source.calendar}{f' ({choice})' if choice else ''}"


def _is_blank(path: Path) -> bool:
    try:
        return path.stat().st_size < _BLANK_BYTES and not path.read_bytes().strip(b" \t\r\n\0\xef\xbb\xbf\xff\xfe")
    except OSError as error:
        return isinstance(error, FileNotFoundError)


def calls_of(plan: Plan) -> list[Called]:
    return [
        Called(start_min=call.start_min, end_min=call.end_min, power_kw=call.power_kw, price=call.price)
        for call in plan.scenario.instructions
    ]


def events_of(plan: Plan | None) -> list[Event]:
    if plan is None:
        return []
    start_s = plan.scenario.horizon.grid.start_s
    return [
        Event(start_s + 60 * call["start_min"], start_s + 60 * call["end_min"], call["power_kw"], call["price"])
        for call in calls_of(plan)
    ]


def reconciled(
    plan: Plan, events: Sequence[Event], now_s: float, most_kw: Callable[[float, float], float]
) -> list[Called]:
    """The calls that the plan should have. What has passed of its own stays, and from now on the sources decide."""
    grid = plan.scenario.horizon.grid
    now_min = round(grid.minutes(now_s), 6)
    asked = [call for event in events if event.end_s > now_s for call in _with_power(event, plan, most_kw)]
    passed = [call for call in calls_of(plan) if call["start_min"] < now_min]
    edges_min = {now_min, *(call[end] for call in asked + passed for end in ("start_min", "end_min"))}
    calls: list[Called] = []
    for start_min, end_min in pairwise(sorted(edges_min)):
        middle_min = (start_min + end_min) / 2
        covering = (_at(passed, middle_min) if middle_min < now_min else []) or _at(asked, middle_min)
        if not covering or end_min - start_min < TINY_MIN:
            continue
        largest = max(covering, key=lambda call: call["power_kw"])
        piece = Called(start_min=start_min, end_min=end_min, power_kw=largest["power_kw"], price=largest["price"])
        if calls and calls[-1] | {"start_min": calls[-1]["end_min"], "end_min": end_min} == piece:
            calls[-1]["end_min"] = end_min
        else:
            calls.append(piece)
    return calls


def _at(calls: list[Called], minute: float) -> list[Called]:
    return [call for call in calls if call["start_min"] <= minute < call["end_min"]]


def _with_power(event: Event, plan: Plan, most_kw: Callable[[float, float], float]) -> Iterator[Called]:
    """A call with no power asks for what was bid in its times, or else for the most that can be held."""
    grid, bid = plan.scenario.horizon.grid, plan.summary["bid"]
    start_min, end_min = round(grid.minutes(event.start_s), 6), round(grid.minutes(event.end_s), 6)
    pieces = [(start_min, end_min, event.power_kw or 0)]
    if event.power_kw is None:
        blocks = [(block["start_min"], block["end_min"], block["power_kw"]) for block in (bid["blocks"] if bid else ())]
        pieces = [(max(a, start_min), min(b, end_min), kw) for a, b, kw in blocks if a < end_min and b > start_min]
    for from_min, until_min, power_kw in pieces or [(start_min, end_min, most_kw(start_min, end_min))]:
        if power_kw > 0:
            yield Called(start_min=from_min, end_min=until_min, power_kw=power_kw, price=event.price)


def most_held_kw(plan: Plan, start_min: float, end_min: float, step: int, indoor_c: float | None) -> float:
    """The highest steady power that can be delivered over what is left of these times, by bisection."""
    from_min = step * plan.scenario.horizon.step_min
    span = {"start_min": max(start_min, from_min), "end_min": end_min}
    steps = plan.schedule.iloc[plan.scenario.horizon.grid.touched(*span.values())]
    origin_kw = steps.get("baseline_kw", steps.reference_kw)
    room_kw = plan.summary["max_power_kw"] - origin_kw.max() if plan.scenario.market.sign > 0 else origin_kw.min()
    low_kw, high_kw, trial_kw = 0.0, float(room_kw), float(room_kw)
    for _ in range(_BISECTIONS):
        if high_kw - low_kw < 1e-3:
            break
        try:
            calls = [span | {"power_kw": trial_kw}]
            deliver(plan, calls, from_time=from_min, temperature_c=indoor_c)
            low_kw = trial_kw
        except InfeasibleError:
            high_kw = trial_kw
        trial_kw = (low_kw + high_kw) / 2
    return math.floor(1000 * low_kw + 1e-3) / 1000
