"""A client of an OpenADR 3.1 server, which reads one programme's events as calls."""

import json
import time
from collections.abc import Iterator
from typing import Any
from urllib.parse import urlencode

from dtu_pyomo.config.outside import shown
from dtu_pyomo.config.run import OpenAdrServer
from dtu_pyomo.connectors.openadr_events import Signal, by_priority, signals_of
from dtu_pyomo.connectors.pages import MAX_PAGES
from dtu_pyomo.connectors.records import MISSHAPEN, Event, PartlyRead, expecting
from dtu_pyomo.connectors.web import Host, WebError, secret_in
from dtu_pyomo.core.errors import InputError, listed, quoted

PAGE_SIZE = 50
"""The most that the specification allows."""
TIME_LIMIT_S = 15.0
"""For a whole reading, with its token and all its pages."""

_PROGRAM_KEPT_S = 3600
"""An operator may make a programme again under the same name, which gives it another ID."""


class OpenAdr:
    """It keeps its token and the programme from one reading to the next, in memory alone."""

    def __init__(self, server: OpenAdrServer) -> None:
        self._server, self._url = server, server.url.rstrip("/")
        self._name = f"The OpenADR server at {shown(self._url)}"
        self._token: str | None = None
        self._program: Any = None
        self._program_until_s = self._deadline_s = 0.0

    def events(self, start_s: float, end_s: float) -> list[Event]:
        """Those that touch these times. Power is positive for turning up, and negative for turning down."""
        self._deadline_s = time.monotonic() + TIME_LIMIT_S
        with expecting(self._name, "a list of OpenADR programmes and events"):
            if self._program is None or time.monotonic() > self._program_until_s:
                self._program, self._program_until_s = self._find_program(), time.monotonic() + _PROGRAM_KEPT_S
            program_id = self._program["id"]
            # Events that are over pile up on a server, and only a tick that is set in the past has a use for them.
            active = {"active": "true"} if end_s > time.time() else {}
            events = self._listed("events", programID=program_id, **active)
            ours = [event for event in events if event.get("programID", program_id) == program_id]
        return self._as_calls(ours, start_s, end_s)

    def _as_calls(self, events: list[Any], start_s: float, end_s: float) -> list[Event]:
        signals: list[Signal] = []
        fault = None
        for event in events:
            try:
                signals += signals_of(event, self._program, self._server, start_s, end_s)
            except (InputError, *MISSHAPEN) as error:
                cause = (
                    error if isinstance(error, InputError) else "its times or values are not as the standard has them"
                )
                fault = f"the event {quoted(event.get('eventName') or event.get('id'))} cannot be read, as {cause}"
        try:
            calls = by_priority(signals)
        except InputError as error:
            calls, fault = [], str(error)
        if fault:
            raise PartlyRead(f"{self._name}: {fault}; tell its operator.", calls)
        return calls

    def _find_program(self) -> Any:
        wanted, names = self._server.program, []
        try:
            for program in self._listed("programs"):
                if wanted in (program["id"], program.get("programName")):
                    return program
                names.append(program.get("programName"))
        except WebError as error:
            if error.status not in (403, 404):
                raise
            return {"id": wanted}  # it does not list them to us
        raise InputError(
            f"{self._name} has no programme {quoted(wanted)} for this client; it has {listed(names) or 'none'}."
        )

    def _listed(self, kind: str, **filters: str) -> Iterator[Any]:
        """Until a page has nothing new, since a server may give fewer than it is asked for."""
        seen: set[str] = set()
        skip = 0
        for _ in range(MAX_PAGES):
            query = filters | {"targets": self._server.targets if kind == "events" else ()}
            items = self._get(f"{kind}?{urlencode(query | {'skip': skip, 'limit': PAGE_SIZE}, doseq=True)}")
            if not isinstance(items, list):
                raise TypeError
            new = {key: item for item in items if (key := json.dumps(item)) not in seen}
            if not new:
                return
            yield from new.values()
            seen.update(new)
            skip += len(items)
        raise InputError(f"{self._name} lists over {MAX_PAGES} pages of {kind}; ask its operator to remove old ones.")

    def _get(self, path: str) -> Any:
        def attempt() -> Any:
            self._token = self._token or self._new_token()
            host = Host(self._url, token=self._token, secret=secret_in(self._server.client_secret_env))
            return json.loads(host.scrubbed(host.request(f"{self._url}/{path}", limit_s=self._left_s).content))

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
        form |= {"client_secret": secret} | ({"scope": server.scope} if server.scope else {})
        try:
            reply = Host(url, secret=secret).request(url, form=form, limit_s=self._left_s)
        except WebError as error:
            if error.status in (400, 401, 403):
                variables = f"{server.client_id_env} and {server.client_secret_env}"
                raise InputError(f"{self._name} refused the client ({error.status}); check {variables}.") from None
            if error.status in (404, 405, 501):
                raise InputError(
                    f"{shown(url)} gives no tokens ({error.status}); check url, or set token_url."
                ) from None
            raise
        with expecting(shown(url), "an access token"):
            token = reply.json()["access_token"]
            if not (token and token.isascii() and token.isprintable()):
                raise ValueError
        return str(token)

    @property
    def _left_s(self) -> float:
        return self._deadline_s - time.monotonic()
