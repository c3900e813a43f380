"""The OpenADR client, against a server on loopback. Expected times follow the 3.1 User Guide's sections 7.1 to 7.9."""

import logging
import random
import time
import traceback
from datetime import UTC, datetime, timedelta

import pytest
from helpers import fault
from openadr_server import CLIENT_SECRET, event, in_units, interval, operating, problem
from servers import serving

import dtu_pyomo as dtu
from dtu_pyomo.config.run import OpenAdrServer
from dtu_pyomo.connectors import openadr
from dtu_pyomo.connectors.records import PartlyRead

MIDNIGHT = datetime(2026, 1, 15, tzinfo=UTC)
AT_ONCE = "0001-01-01T00:00:00Z"


def at(hour):
    return f"{MIDNIGHT + timedelta(hours=hour):%FT%T}.000Z"


def client_of(operator, **settings):
    return openadr.OpenAdr(OpenAdrServer(**operator.config | settings))


def in_hours(events):
    zero_s = MIDNIGHT.timestamp()
    return [(max(a - zero_s, 0) / 3600, min((b - zero_s) / 3600, 8), kw) for a, b, kw, _ in events]


def read(client):
    """The calls from midnight to 08:00."""
    return in_hours(client.events(MIDNIGHT.timestamp(), MIDNIGHT.timestamp() + 8 * 3600))


@pytest.fixture
def operator(monkeypatch):
    with operating(monkeypatch) as operator:
        yield operator


def test_an_event_is_new_then_changed_then_cancelled_either_way(operator):
    client = client_of(operator)
    assert read(client) == []
    first, second = operator.post(event(at(1), "PT1H", 2)), operator.post(event(at(4), "PT30M", 1))
    assert read(client) == [(1, 2, 2), (4, 4.5, 1)]
    operator.put(first, event(at(2), "PT90M", 3))  # its modificationDateTime stays the same
    assert read(client) == [(2, 3.5, 3), (4, 4.5, 1)]
    operator.put(first, event("0001-01-01", "PT0S", 3))
    assert read(client) == [(4, 4.5, 1)]
    del operator.events[second]
    assert read(client) == []
    assert len(operator.asked("auth/token")) == len(operator.asked("programs")) == 1


@pytest.mark.parametrize(
    ("sent", "calls"),
    [
        (event(at(1), "PT1H", 2, 0, 3), [(1, 2, 2), (3, 4, 3)]),
        (event("2026-01-15T02:00:00+01:00", "P0Y0M0DT1H0M0S", 2), [(1, 2, 2)]),
        (event(at(1), "PT1H", 1, interval(2, duration="PT2H"), 3), [(1, 2, 1), (2, 4, 2), (4, 5, 3)]),
        (event(at(1), "PT1H", 1, interval(2, start=at(5)), 3), [(1, 2, 1), (5, 6, 2), (6, 7, 3)]),
        (event(at(1), "PT1H", interval(1, start=AT_ONCE), interval(2, start=AT_ONCE)), [(1, 2, 1), (2, 3, 2)]),
        ({"intervals": [interval(1, 2, 3, start=at(0), duration="PT3H")]}, [(0, 1, 1), (1, 2, 2), (2, 3, 3)]),
        (event(at(1), "PT1H", interval(0.2, kind="PRICE"), 2), [(2, 3, 2)]),
        (event(at(1), "PT1H", 1, 2, 3) | {"duration": "PT90M"}, [(1, 2, 1), (2, 2.5, 2)]),
        (event(at(-240), "PT2H", 0, 2) | {"duration": "P9999Y"}, [(2, 4, 2), (6, 8, 2)]),
        (event(AT_ONCE, "P9999Y", 2), [(0, 8, 2)]),
        (event(AT_ONCE, "P9999Y", 2, createdDateTime="14:13:26"), [(0, 8, 2)]),
        (event(AT_ONCE, "PT1H", 2, createdDateTime=at(3)), [(3, 4, 2)]),
        (event(AT_ONCE, "PT0S", interval(2, start=at(1), duration="PT1H")), []),
        (event(AT_ONCE, None, interval(2, start=at(1), duration="PT1H")), [(1, 2, 2)]),
        ({"intervals": [interval(2, start=AT_ONCE, duration="PT0S")]}, []),
        (event(at(1), "PT30M", 2, **in_units("KWH")), [(1, 1.5, 4)]),
        (event(at(1), "PT2H", 2, **in_units("KWH")) | {"duration": "PT1H"}, [(1, 2, 1)]),
        (event(at(-1), "PT1H", 2), []),
        (event(at(8), "PT1H", 2, **in_units("PERCENT")), []),
        (event(at(1), "PT1H", 2, programID="p-1"), []),
        ({"reportDescriptors": [{"payloadType": "USAGE"}]}, []),
        ({"intervals": [interval("Storm", kind="ALERT_WIND")], "intervalPeriod": None, "priority": None}, []),
    ],
)
def test_an_events_times_and_powers(operator, sent, calls):
    operator.post(sent)
    assert read(client_of(operator)) == calls


def test_a_programmes_unit_serves_an_event_that_states_none(operator):
    operator.programs[1] |= in_units("MW")
    operator.post(event(at(1), "PT1H", 0.5))
    operator.post(event(at(2), "PT1H", 0.5, **in_units("KW")))
    assert read(client_of(operator)) == [(1, 2, 500), (2, 3, 0.5)]


def test_the_payloads_type_and_sign_and_the_targets_are_settings(operator):
    operator.post(event(at(1), "PT1H", 2, targets=["north"]))
    operator.post(event(at(2), "PT1H", -3, targets=["south"]))
    operator.post(event(at(4), "PT2H", interval(0, 2, kind="SIMPLE")))
    assert read(client_of(operator, positive="turn_down")) == [(1, 2, -2), (2, 3, 3)]
    assert read(client_of(operator, payload_type="simple")) == [(5, 6, None)]
    assert read(client_of(operator, targets=["east", "south"])) == [(2, 3, -3)]


def test_each_hour_goes_to_the_events_of_the_highest_priority(operator):
    draw, client = random.Random(1), client_of(operator)
    for _ in range(25):
        operator.events.clear()
        sent = [(draw.randrange(8), draw.randint(1, 5), kw, draw.choice([0, 1, 2, None])) for kw in range(5)]
        for start, hours, kw, priority in sent:
            operator.post(event(at(start), f"PT{hours}H", kw, priority=priority))
        calls = read(client)
        for hour in range(8):
            asked = {kw: 9 if rank is None else rank for start, hours, kw, rank in sent if 0 <= hour - start < hours}
            expected = [kw for kw, rank in asked.items() if kw and rank == min(asked.values())]
            assert sorted(kw for start, end, kw in calls if start <= hour < end) == expected


@pytest.mark.parametrize(("events", "page_size"), [(50, 50), (120, 50), (45, 20)])
def test_every_page_is_read(operator, events, page_size):
    operator.page_size = page_size
    operator.programs[:0] = [{"id": f"other-{i}", "programName": f"Other {i}"} for i in range(60)]
    for i in range(events):
        operator.post(event(at(i / 20), "PT3M", i + 1))
    assert [kw for _, _, kw in read(client_of(operator))] == list(range(1, events + 1))


def test_events_that_are_over_are_left_on_the_server_unless_the_tick_is_in_the_past(operator):
    client_of(operator).events(time.time(), time.time() + 3600)
    client_of(operator).events(0, 3600)
    assert [request.query.get("active") for request in operator.asked("events")] == ["true", None]


def test_an_expired_token_is_replaced_within_the_reading(operator):
    client = client_of(operator, scope="read_all")
    operator.post(event(at(1), "PT1H", 2))
    read(client)
    operator.tokens.clear()
    assert read(client) == [(1, 2, 2)]
    assert [b"scope=read_all" in request.body for request in operator.asked("auth/token")] == [True, True]


def test_a_programme_is_found_by_its_id_and_again_when_it_is_made_anew(operator, monkeypatch):
    monkeypatch.setattr(openadr, "_PROGRAM_KEPT_S", 0)
    client = client_of(operator)
    operator.post(event(at(1), "PT1H", 2))
    assert read(client) == read(client_of(operator, program="p-2")) == [(1, 2, 2)]
    assert "it has 'Prices', 'Night flex'" in fault(read, client_of(operator, program="Night"))
    operator.programs[1]["id"] = "p-3"
    operator.post(event(at(2), "PT1H", 3, programID="p-3"))
    assert read(client) == [(2, 3, 3)]
    operator.programs = None
    assert read(client_of(operator, program="p-3")) == [(2, 3, 3)]


@pytest.mark.parametrize(
    ("outage", "cause"),
    [
        (lambda _: problem(500), "answered 500"),
        (lambda _: problem(401), "refused the client (401); check VEN_ID and VEN_SECRET"),
        (lambda _: (429, {"Retry-After": "600"}, ""), "a wait of 600 s"),
        (lambda _: "<html>Back soon</html>", "not a list of OpenADR"),
        (lambda _: {"events": []}, "not a list of OpenADR"),
        (lambda _: [1], "not a list of OpenADR"),
        (lambda _: time.sleep(2) or [], "time limit"),
    ],
)
def test_a_server_that_is_down_is_an_error_and_never_an_empty_list(operator, monkeypatch, outage, cause):
    client = client_of(operator)
    operator.post(event(at(1), "PT1H", 2))
    read(client)
    operator.outage = outage
    with monkeypatch.context() as patch:
        patch.setattr(openadr, "TIME_LIMIT_S", 1)
        assert cause in fault(read, client)
    operator.outage = None
    assert read(client) == [(1, 2, 2)]


@pytest.mark.parametrize(
    ("sent", "cause"),
    [
        (event(at(3), "PT1H", 20, **in_units("PERCENT")), "its unit is 'PERCENT'"),
        (event("tonight", "PT1H", 2), "its times or values"),
        (event(at(3), "an hour", 2), "its times or values"),
        (event(at(3), "PT1H", "NaN"), "its times or values"),
        (event(at(3), None, 2), "no start or no duration"),
        (event(at(3), "PT0.001S", 2) | {"duration": "P1D"}, "over 10,000 values"),
    ],
)
def test_a_bad_event_is_named_and_does_not_hide_the_others(operator, sent, cause):
    operator.post(sent | {"eventName": "Odd"})
    operator.post(event(at(1), "PT1H", 2))
    with pytest.raises(PartlyRead, match=f"the event 'Odd' cannot be read.*{cause}") as caught:
        read(client_of(operator))
    assert in_hours(caught.value.events) == [(1, 2, 2)]


def test_tokens_may_come_from_another_server(operator):
    operator.tokens.add("from-elsewhere")
    operator.post(event(at(1), "PT1H", 2))
    with serving(lambda _: {"access_token": "from-elsewhere"}) as issuer:
        assert read(client_of(operator, token_url=issuer.url)) == [(1, 2, 2)]
        issuer.answer = lambda _: problem(501)
        assert "set token_url" in fault(read, client_of(operator, token_url=issuer.url))
    assert "s3cret" not in repr(operator.server.requests)


def test_secrets_reach_no_message_traceback_log_or_other_host(operator, caplog):
    caplog.set_level(logging.DEBUG)
    with serving(lambda _: []) as other:
        for path, answer in [
            ("auth/token", lambda _: (307, {"Location": other.url}, "")),
            ("auth/token", lambda request: (400, {}, {"error": request.body.decode()})),
            ("auth/token", lambda _: {"access_token": "s3cret\ntoken"}),
            ("programs", lambda _: (302, {"Location": other.url}, "")),
            ("programs", lambda request: [{"id": "1", "programName": request.headers["Authorization"]}]),
            ("events", lambda _: [event("?", "?", 1, eventName=CLIENT_SECRET)]),
        ]:
            operator.server.answer = lambda request, path=path, answer=answer: (
                answer if request.path.endswith(path) else operator.answer
            )(request)
            with pytest.raises(dtu.InputError) as caught:
                read(client_of(operator))
            assert "s3cret" not in "".join(traceback.format_exception(caught.value))
    assert "s3cret" not in caplog.text + repr(other.requests)
