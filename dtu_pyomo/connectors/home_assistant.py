"""Home Assistant's REST API."""

import json
import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import tzinfo
from functools import cached_property
from typing import Any
from urllib.parse import urlencode

from dtu_pyomo.config.outside import shown
from dtu_pyomo.config.run import HomeAssistantServer
from dtu_pyomo.connectors.records import Event, expecting, in_utc, instant_of
from dtu_pyomo.connectors.web import Host, WebError, secret_in
from dtu_pyomo.core.dates import DAY_S
from dtu_pyomo.core.errors import InputError, closest

TIME_LIMIT_S = 10.0


@dataclass(frozen=True)
class EntityState:
    entity: str
    state: str
    attributes: Mapping[str, Any]
    reported_s: float | None
    """It may be earlier than the truth; see `HomeAssistant.last_reported_s`."""

    @property
    def is_available(self) -> bool:
        return self.state not in ("unavailable", "unknown")

    def number(self, attribute: str | None = None) -> float:
        """Its state or an attribute; NaN if that is not a number."""
        return _number(self.attributes.get(attribute) if attribute else self.state) if self.is_available else math.nan


class HomeAssistant:
    """One tick's conversation. Once the server has failed to answer, it is not waited for again."""

    def __init__(self, server: HomeAssistantServer) -> None:
        self._server, self._url = server, server.url.rstrip("/").removesuffix("/api")
        self._name = f"Home Assistant at {shown(self._url)}"
        self._failure: str | None = None

    def state(self, entity: str) -> EntityState:
        try:
            reply = self._api(f"states/{entity}")
        except WebError as error:
            if error.status != 404:
                raise
            raise InputError(f"Home Assistant has no entity {entity}; {self._remedy_for(entity)}") from None
        with expecting(self._name, "an entity's state"):
            reported = reply.get("last_reported") or reply.get("last_updated")
            return EntityState(entity, str(reply["state"]), {**reply["attributes"]}, reported and instant_of(reported))

    def available(self, entity: str) -> EntityState:
        if not (state := self.state(entity)).is_available:
            raise InputError(f"{entity} is {state.state} in Home Assistant; check its device.")
        return state

    def last_reported_s(self, state: EntityState) -> float | None:
        """When a sensor last spoke, even to say the same. None where the token is not an administrator's."""
        template = f"{{{{ states[{state.entity!r}].last_reported.isoformat() }}}}"
        try:
            return instant_of(self._request("template", {"template": template}).decode().strip())
        except (WebError, ValueError) as error:
            return None if getattr(error, "status", None) in (401, 403) else state.reported_s

    def is_administrator(self) -> bool:
        """Whether the token is one's. Only an administrator may render a template, which changes nothing."""
        try:
            self._request("template", {"template": "{{ 1 }}"})
        except WebError as error:
            return error.status not in (401, 403)
        return True

    @cached_property
    def temperature_unit(self) -> str:
        """That of every thermostat."""
        with expecting(self._name, "its configuration"):
            return str(self._api("config")["unit_system"]["temperature"])

    def history(self, entity: str, attribute: str | None, start_s: float, end_s: float) -> list[tuple[float, float]]:
        """The value at the start, and each change, with its time. A day at a time, as a busy sensor has many."""
        detail = {"significant_changes_only": 0} if attribute else {"minimal_response": "", "no_attributes": ""}
        changes, from_s, end_s = [], math.floor(start_s), math.ceil(end_s)
        for until_s in [*range(from_s + DAY_S, end_s, DAY_S), end_s] if from_s < end_s else ():
            query = urlencode({"filter_entity_id": entity, "end_time": in_utc(until_s), **detail})
            if not (reply := self._api(f"history/period/{in_utc(from_s)}?{query}")):
                continue  # the recorder shows rows from before its own start only in a span that reaches that start
            from_s = until_s
            with expecting(self._name, "a history"):
                for row in reply[0]:
                    state = EntityState(entity, row["state"], row.get("attributes", {}), None)
                    changes.append(
                        (instant_of(row.get("last_updated") or row["last_changed"]), state.number(attribute))
                    )
        return sorted(changes, key=lambda change: change[0])

    def forecast(self, entity: str) -> list[Any]:
        """A weather entity's records, by the hour."""
        try:
            reply = self._api("services/weather/get_forecasts?return_response", {"entity_id": entity, "type": "hourly"})
        except WebError as error:
            if error.status not in (400, 500):
                raise
            raise InputError(f"{entity} gives no hourly forecast; choose a weather entity that does.") from None
        with expecting(self._name, "a forecast"):
            return list(reply["service_response"][entity]["forecast"])

    def events(self, calendar: str, start_s: float, end_s: float, zone: tzinfo) -> list[Event]:
        """The zone is for events that last whole days."""
        if self.state(calendar).state == "unavailable":  # it would list no events
            raise InputError(f"{calendar} is unavailable in Home Assistant; check its integration.")
        reply = self._api(f"calendars/{calendar}?{urlencode({'start': in_utc(start_s), 'end': in_utc(end_s)})}")
        with expecting(self._name, "a calendar's events"):
            if not isinstance(reply, list):
                raise TypeError
            spans = [(event["start"], event["end"]) for event in reply]
            return [Event(*(instant_of(end.get("dateTime") or end["date"], zone) for end in span)) for span in spans]

    def act(self, action: str, data: Mapping[str, Any]) -> None:
        """Call an action, such as `climate.set_temperature`. Success does not mean that it had any effect."""
        self._request(f"services/{action.replace('.', '/')}", data)

    def publish(self, entity: str, state: str, attributes: Mapping[str, Any]) -> None:
        """Set a state of our own, which Home Assistant forgets when it restarts."""
        self._request(f"states/{entity}", {"state": state, "attributes": attributes})

    @cached_property
    def _host(self) -> Host:
        return Host(self._url, token=secret_in(self._server.token_env))

    def _api(self, path: str, body: Any = None) -> Any:
        content = self._request(path, body)
        with expecting(self._name, "JSON"):
            return json.loads(self._host.scrubbed(content))

    def _request(self, path: str, body: Any = None) -> bytes:
        if self._failure:
            raise WebError(self._failure)
        try:
            return self._host.request(f"{self._url}/api/{path}", body=body, limit_s=TIME_LIMIT_S).content
        except WebError as error:
            cause, status = str(error).partition(": ")[2], error.status
        if status == 401 and body is None:  # Home Assistant may ban an address that goes on trying
            self._failure = f"{self._name} refused the token in {self._server.token_env} (401); make a new one."
        elif status is None:
            self._failure = f"{self._name} {cause}"
        raise WebError(self._failure or f"{self._name} {cause}", status)

    def _remedy_for(self, entity: str) -> str:
        with expecting(self._name, "a list of states"):
            entities: Sequence[str] = [state["entity_id"] for state in self._api("states")]
        alike = [each for each in entities if each.partition(".")[0] == entity.partition(".")[0]]
        meant = closest(entity, entities, cutoff=0.8) or closest(entity, alike, cutoff=0)
        return f"did you mean {meant}?" if meant else "look its ID up under Settings, Entities."


def _number(value: Any) -> float:
    with suppress(TypeError, ValueError, OverflowError):
        if math.isfinite(number := float(value)):
            return number
    return math.nan
