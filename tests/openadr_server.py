"""An operator's server (a VTN), written from the OpenADR 3.1 specification: tokens, programmes and events."""

from contextlib import contextmanager
from itertools import count
from urllib.parse import parse_qs, parse_qsl

from servers import serving

BASE = "/openadr3/3.1.0"
CLIENT_ID, CLIENT_SECRET = "ven-7", "s3cret/of+ven"
KIND = "DISPATCH_SETPOINT_RELATIVE"


def interval(*values, kind=KIND, **period):
    return {"id": 0, "payloads": [{"type": kind, "values": list(values)}]} | (
        {"intervalPeriod": period} if period else {}
    )


def event(start, duration, *intervals, **more):
    """An interval may be given as its one value."""
    intervals = [each if isinstance(each, dict) else interval(each) for each in intervals]
    return {"intervalPeriod": {"start": start, "duration": duration}, "intervals": intervals} | more


def in_units(units):
    return {"payloadDescriptors": [{"objectType": "EVENT_PAYLOAD_DESCRIPTOR", "payloadType": KIND, "units": units}]}


def problem(status):
    return status, {"Content-Type": "application/json"}, {"type": "about:blank", "status": status}


class Operator:
    """`post`, `put` and `events` do what the operator's own systems would."""

    def __init__(self):
        self.programs = [{"id": "p-1", "programName": "Prices"}, {"id": "p-2", "programName": "Night flex"}]
        self.events, self.tokens, self.page_size, self.outage = {}, set(), 50, None
        self.server, self._numbers = None, count(1)

    @property
    def config(self):
        variables = {"client_id_env": "VEN_ID", "client_secret_env": "VEN_SECRET"}
        return {"url": self.server.url + BASE, "program": "Night flex"} | variables

    def post(self, event):
        return self.put(f"e-{next(self._numbers)}", event)

    def put(self, key, event):
        stamps = dict.fromkeys(("createdDateTime", "modificationDateTime"), "2026-01-01T00:00:00Z")
        self.events[key] = {"id": key, "objectType": "EVENT", "programID": "p-2"} | stamps | event
        return key

    def asked(self, path):
        return [request for request in self.server.requests if request.path == f"{BASE}/{path}"]

    def answer(self, request):
        if self.outage:
            return self.outage(request)
        if request.path == f"{BASE}/auth/token":
            return self._token(dict(parse_qsl(request.body.decode())))
        if request.headers.get("Authorization", "").removeprefix("Bearer ") not in self.tokens:
            return problem(401)
        if request.path == f"{BASE}/programs":
            return problem(403) if self.programs is None else self._page(self.programs, request.query)
        if request.path == f"{BASE}/events":
            return self._events(request)
        return problem(404)

    def _token(self, form):
        client = form.get("grant_type"), form.get("client_id"), form.get("client_secret")
        if client != ("client_credentials", CLIENT_ID, CLIENT_SECRET):
            return 400, {}, {"error": "invalid_client"}
        self.tokens.add(token := f"s3cret-token-{next(self._numbers)}")
        return {"access_token": token, "token_type": "Bearer", "expires_in": 3600}

    def _events(self, request):
        if set(request.query) - {"programID", "targets", "skip", "limit", "active"}:
            return problem(400)
        program, targets = request.query.get("programID"), set(parse_qs(request.raw_query).get("targets", ()))
        events = [each for each in self.events.values() if program in (None, each["programID"])]
        return self._page(
            [each for each in events if not targets or targets & {*each.get("targets", ())}], request.query
        )

    def _page(self, items, query):
        skip, limit = int(query.get("skip", 0)), int(query.get("limit", 50))
        return problem(400) if limit > 50 else items[skip : skip + min(limit, self.page_size)]


@contextmanager
def operating(monkeypatch):
    monkeypatch.setenv("VEN_ID", CLIENT_ID)
    monkeypatch.setenv("VEN_SECRET", CLIENT_SECRET)
    operator = Operator()
    with serving(operator.answer) as operator.server:
        yield operator
