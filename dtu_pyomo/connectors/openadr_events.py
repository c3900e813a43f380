"""OpenADR 3.1 events as calls. The rules are those of the standard's User Guide, sections 7.1, 7.3, 7.6 and 7.9."""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from datetime import timedelta
from itertools import count
from typing import Any, NamedTuple

from pydantic import TypeAdapter

from dtu_pyomo.config.run import OpenAdrServer
from dtu_pyomo.connectors.records import Event, instant_of
from dtu_pyomo.core.errors import InputError, quoted
from dtu_pyomo.core.units import parse_unit

_AT_ONCE = "0001-01-01"
"""As a start, it means now, or straight after the interval before. With a duration of nothing, it cancels."""
_MOST_SIGNALS = 10_000
_DURATION = TypeAdapter(timedelta)


class Signal(NamedTuple):
    """One value of an event. Power is positive for turning up, 0 for no call, and None for a call with no power."""

    start_s: float
    end_s: float
    power_kw: float | None
    priority: float
    """The lowest comes first."""


def signals_of(event: Any, program: Any, server: OpenAdrServer, start_s: float, end_s: float) -> list[Signal]:
    """Those of an event's values that touch these times."""
    kind = server.payload_type.strip().upper()
    if not any(_values(interval, kind) for interval in event.get("intervals") or ()):
        return []
    unit = _unit_in(event, kind) or _unit_in(program, kind) or "KW"
    priority = math.inf if event.get("priority") is None else float(event["priority"])
    sign = 1 if server.positive == "turn_up" else -1
    signals = []
    for from_s, until_s, value, length_s in _repeated(event, kind, start_s, end_s):
        if from_s < end_s and until_s > start_s:
            power_kw = _level(value) if kind == "SIMPLE" else sign * _power_kw(value, unit, length_s)
            signals.append(Signal(from_s, until_s, power_kw, priority))
    return signals


def by_priority(signals: Sequence[Signal]) -> list[Event]:
    """The calls that are left when each signal has given way to any of a higher priority, even one of 0 kW."""
    if len(signals) > _MOST_SIGNALS:
        raise InputError(f"it has over {_MOST_SIGNALS:,} values in one horizon")
    ahead_of = {
        priority: sorted(other[:2] for other in signals if other.priority < priority)
        for priority in {signal.priority for signal in signals}
    }
    calls = []
    for from_s, until_s, power_kw, priority in (signal for signal in signals if signal.power_kw != 0):
        for taken_from_s, taken_until_s in [*ahead_of[priority], (until_s, until_s)]:
            if from_s < min(taken_from_s, until_s):
                calls.append(Event(from_s, min(taken_from_s, until_s), power_kw))
            from_s = max(from_s, taken_until_s)
    return sorted(calls, key=lambda call: call[:2])


class _Span(NamedTuple):
    start_s: float
    end_s: float
    value: Any
    length_s: float
    """Before any cut, as an energy is spread over all of it."""


def _repeated(event: Any, kind: str, start_s: float, end_s: float) -> Iterator[_Span]:
    """An event's own `duration` cuts its intervals short, or repeats them."""
    intervals = list(_in_turn(event))
    spans = [span for from_s, length_s, interval in intervals for span in _shared(from_s, length_s, interval, kind)]
    if not (spans and event.get("duration")):
        yield from spans
        return
    first_s = min(from_s for from_s, _, _ in intervals)
    cycle_s = max(from_s + length_s for from_s, length_s, _ in intervals) - first_s
    last_s, skipped = first_s + _seconds(event["duration"]), max(math.floor((start_s - first_s) / cycle_s), 0)
    for turn in count(skipped):
        shift_s = turn * cycle_s
        if first_s + shift_s >= min(last_s, end_s):
            return
        if (turn - skipped) * len(spans) > _MOST_SIGNALS:
            raise InputError(f"it has over {_MOST_SIGNALS:,} values in one horizon")
        for span in spans:
            if span.start_s + shift_s < last_s:
                yield span._replace(start_s=span.start_s + shift_s, end_s=min(span.end_s + shift_s, last_s))


def _shared(start_s: float, length_s: float, interval: Any, kind: str) -> Iterator[_Span]:
    """Several values share their interval equally."""
    values = _values(interval, kind)
    for i, value in enumerate(values):
        each_s = length_s / len(values)
        yield _Span(start_s + i * each_s, start_s + (i + 1) * each_s, value, each_s)


def _in_turn(event: Any) -> Iterator[tuple[float, float, Any]]:
    """Each interval's start and length. Without its own, it follows the one before, and has the event's duration."""
    usual, next_s = event.get("intervalPeriod") or {}, None
    if (usual.get("start") or "").startswith(_AT_ONCE) and usual.get("duration") and not _seconds(usual["duration"]):
        return
    for interval in event["intervals"]:
        own = interval.get("intervalPeriod") or {}
        starts = [own.get("start"), usual.get("start") if next_s is None else None]
        if stated := next((start for start in starts if start and not start.startswith(_AT_ONCE)), None):
            next_s = instant_of(stated)
        elif next_s is None and any(starts):
            next_s = _created_s(event)
        duration = own.get("duration") or usual.get("duration")
        if next_s is None or not duration:
            raise InputError("it has an interval with no start or no duration")
        if length_s := _seconds(duration):
            yield next_s, length_s, interval
        next_s += length_s


def _created_s(event: Any) -> float:
    """What "now" meant. Where the server does not say, an event that lasts for ever still stands."""
    with suppress(KeyError, TypeError, ValueError):
        return instant_of(event["createdDateTime"])
    return 0.0


def _values(interval: Any, kind: str) -> list[Any]:
    payloads = interval.get("payloads") or ()
    values: Any = next((payload["values"] for payload in payloads if payload["type"] == kind), [])
    if not isinstance(values, list):
        raise TypeError
    return values


def _unit_in(holder: Any, kind: str) -> str | None:
    """A programme lists the payloads of its reports beside those of its events."""
    for each in holder.get("payloadDescriptors") or ():
        if each.get("payloadType") == kind and each.get("objectType") != "REPORT_PAYLOAD_DESCRIPTOR":
            return each.get("units")
    return None


def _level(value: Any) -> float | None:
    return None if float(value) > 0 else 0


def _power_kw(value: Any, written_unit: str, length_s: float) -> float:
    unit = parse_unit(written_unit)
    if unit is None or unit.quantity not in ("power", "energy"):
        raise InputError(f"its unit is {quoted(written_unit)}, which is not a power or an energy")
    if isinstance(value, bool) or not math.isfinite(float(value)):
        raise ValueError
    return float(value) * unit.scale * (3600 / length_s if unit.quantity == "energy" else 1)


def _seconds(duration: str) -> float:
    return max(_DURATION.validate_python(duration).total_seconds(), 0)
