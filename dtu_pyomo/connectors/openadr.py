"""A client of an OpenADR 3.1 server, which reads one programme's events as calls."""

import math
from collections.abc import Iterator
from datetime import timedelta
from itertools import count
from typing import Any
from urllib.parse import urlencode

from pydantic import TypeAdapter

from dtu_pyomo.config.outside import shown
from dtu_pyomo.config.run import OpenAdrServer
from dtu_pyomo.connectors.pages import MAX_PAGES
from dtu_pyomo.connectors.records import Event, expecting, instant_of
from dtu_pyomo.connectors.web import Host, WebError, secret_in
from dtu_pyomo.core.errors import InputError, listed, quoted
from dtu_pyomo.core.units import parse_unit

PAGE_SIZE = 50
"""The most that the specification allows."""
TIME_LIMIT_S = 10.0

_AT_ONCE = "0001-01-01"
"""As a start. With a duration of nothing, it cancels."""
_MOST_REPEATS = 10_000
_DURATION = TypeAdapter(timedelta)


class OpenAdr:
    """It keeps its token and the programme's ID from one reading to the next, in memory alone."""

    def __init__(self, server: OpenAdrServer) -> None:
        self._server, self._url = server, server.url.rstrip("/")
        self._name = f"The OpenADR server at {shown(self._url)}"
        self._token: str | None = None
        self._program_id: str | None = None

    def events(self, start_s: float, end_s: float) -> list[Event]:
        """Those that touch these times. Power is positive for turning up, and negative for turning down."""
        with expecting(self._name, "a list of OpenADR events"):
            program_id = self._program_id = self._program_id or self._find_program()
            found = [
                call
                for event in self._listed("events", programID=program_id)
                if event.get("programID", program_id) == program_id
                for call in self._calls_in(event, start_s, end_s)
            ]
        return [call for call in found if call.start_s < end_s and call.end_s > start_s]

    def _find_program(self) -> str:
        wanted = self._server.program
        try:
            programs = list(self._listed("programs"))
        except WebError as error:
            if error.status in (403, 404):  # it does not list them to us
                return wanted
            raise
        for program in programs:
            if wanted in (program["id"], program.get("programName")):
                return str(program["id"])
        names = listed([program.get("programName") for program in programs]) or "none"
        raise InputError(f"{self._name} has no programme {quoted(wanted)} for this client; it has {names}.")

    def _listed(self, kind: str, **filters: str) -> Iterator[Any]:
        for page in range(MAX_PAGES):
            items = self._get(f"{kind}?{urlencode({**filters, 'skip': page * PAGE_SIZE, 'limit': PAGE_SIZE})}")
            if not isinstance(items, list):
                raise TypeError
            yield from items
            if len(items) < PAGE_SIZE:
                return
        raise InputError(
            f"{self._name} lists over {MAX_PAGES * PAGE_SIZE:,} {kind}; ask its operator to remove old ones."
        )

    def _get(self, path: str) -> Any:
        def attempt() -> Any:
            self._token = self._token or self._new_token()
            return Host(self._url, token=self._token).request(f"{self._url}/{path}", limit_s=TIME_LIMIT_S).json()

        try:
            return attempt()
        except WebError as error:
            if error.status not in (401, 403):
                raise
        self._token = None  # it has expired
        return attempt()

    def _new_token(self) -> str:
        server = self._server
        url, secret = server.token_url or f"{self._url}/auth/token", secret_in(server.client_secret_env)
        form = {"grant_type": "client_credentials", "client_id": secret_in(server.client_id_env)}
        try:
            reply = Host(url, secret=secret).request(url, form=form | {"client_secret": secret}, limit_s=TIME_LIMIT_S)
        except WebError as error:
            if error.status not in (400, 401, 403):
                raise
            variables = f"{server.client_id_env} and {server.client_secret_env}"
            raise InputError(f"{self._name} refused the client ({error.status}); check {variables}.") from None
        token = reply.json()["access_token"]
        if not (token.isascii() and token.isprintable()):
            raise ValueError
        return str(token)

    def _calls_in(self, event: Any, start_s: float, end_s: float) -> Iterator[Event]:
        kind = self._server.payload_type.upper()
        units = {each.get("payloadType"): each.get("units") for each in event.get("payloadDescriptors") or ()}
        for from_s, until_s, interval in _timed(event, start_s, end_s):
            for values in (payload["values"] for payload in interval["payloads"] if payload["type"] == kind):
                length_s = (until_s - from_s) / max(len(values), 1)  # several values share the interval equally
                for i, value in enumerate(map(float, values)):
                    if value:
                        power_kw = None if kind == "SIMPLE" else self._power_kw(value, units.get(kind), length_s)
                        yield Event(from_s + i * length_s, from_s + (i + 1) * length_s, power_kw)

    def _power_kw(self, value: float, written_unit: str | None, length_s: float) -> float:
        unit = parse_unit(written_unit or "KW")
        if unit is None or unit.quantity not in ("power", "energy") or not math.isfinite(value):
            raise InputError(
                f"{self._name} sent a call of {value:g} {quoted(written_unit)}; only kW or kWh can be read."
            )
        power_kw = value * unit.scale * (3600 / length_s if unit.quantity == "energy" else 1)
        return power_kw if self._server.positive == "turn_up" else -power_kw


def _timed(event: Any, start_s: float, end_s: float) -> Iterator[tuple[float, float, Any]]:
    """An event's intervals with their times. Its own `duration` cuts them short, or repeats them."""
    spans = list(_in_turn(event))
    if not (spans and event.get("duration")):
        yield from spans
        return
    first_s = min(span[0] for span in spans)
    cycle_s, last_s = max(span[1] for span in spans) - first_s, first_s + _seconds(event["duration"])
    skipped = max(math.floor((start_s - first_s) / cycle_s), 0)
    for turn in count(skipped):
        if first_s + turn * cycle_s >= min(last_s, end_s) or turn > skipped + _MOST_REPEATS:
            return
        for from_s, until_s, interval in spans:
            if (from_s := from_s + turn * cycle_s) < last_s:
                yield from_s, min(until_s + turn * cycle_s, last_s), interval


def _in_turn(event: Any) -> Iterator[tuple[float, float, Any]]:
    """An interval with no start of its own follows the one before, and one with no duration takes the event's."""
    usual, next_s = event.get("intervalPeriod") or {}, None
    if usual.get("start", "").startswith(_AT_ONCE) and not _seconds(usual.get("duration") or "PT0S"):
        return
    for interval in event.get("intervals") or ():
        own = interval.get("intervalPeriod") or {}
        start = own.get("start") or (usual["start"] if next_s is None else _AT_ONCE)
        if not (length_s := _seconds(own.get("duration") or usual["duration"])):
            continue
        if not start.startswith(_AT_ONCE):
            next_s = instant_of(start)
        elif next_s is None:
            next_s = instant_of(event["createdDateTime"] if usual.get("start", start) == start else usual["start"])
        yield next_s, next_s + length_s, interval
        next_s += length_s


def _seconds(duration: str) -> float:
    return max(_DURATION.validate_python(duration).total_seconds(), 0)
