"""Series from a `url`, against servers on loopback."""

import itertools
import json
import logging
import time
import traceback
from datetime import UTC, datetime, timedelta

import pytest
from helpers import fault
from servers import serving

import dtu_pyomo as dtu
from dtu_pyomo.connectors import web

START = datetime(2026, 7, 14, 21, tzinfo=UTC)
SECRET = "s3cret/key+1"


def rates(hours, start=START):
    """Newest first, as Octopus lists them. The price is 10 more than the hours since START."""
    spans = [(start + timedelta(hours=hour), start + timedelta(hours=hour + 1)) for hour in reversed(hours)]
    return [
        {"valid_from": f"{a:%FT%TZ}", "valid_to": f"{b:%FT%TZ}", "value_inc_vat": 10 + (a - START) / timedelta(hours=1)}
        for a, b in spans
    ]


@pytest.fixture
def load(write):
    def load(price=10, start="2026-07-14 22:00", **sections):
        config = {
            "horizon": {"start": start, "duration_min": 240, "step_min": 60},
            "building": {
                "max_power_kw": 10,
                "time_constant_min": 600,
                "off_temperature_c": 34,
                "on_temperature_c": 9,
                "initial_temperature_c": 24,
            },
            "limits": {"min_c": 18, "max_c": 24},
            "market": {"electricity_price": price, "utilisation_payment": 20},
        }
        return dtu.load(write("config.yaml", json.dumps(config | sections)))

    return load


def prices(scenario):
    return list(scenario.market.electricity_price.values)


def test_the_horizon_is_asked_for_in_utc_and_pages_are_followed(load):
    def answer(request):
        page = int(request.query.get("page", 0))
        return {"next": f"/rates?page={page + 1}" if page < 3 else None, "results": rates([3 - page])}

    with serving(answer) as server:
        assert prices(load({"url": server.url + "/rates?from={start}&to={end}"})) == [10, 11, 12, 13]
    assert server.requests[0].query == {"from": "2026-07-14T21:00:00Z", "to": "2026-07-15T01:00:00Z"}


def test_pages_of_csv_are_followed_by_their_link_header_and_take_a_files_keys(load):
    pages = {
        "/1": (200, {"Link": '</2>; rel="next"'}, "time,a,b\n2026-07-14 21:00,1,100\n2026-07-14 22:00,1,200\n"),
        "/2": "time,a,b\n2026-07-14 23:00,1,300\n2026-07-15 00:00,1,400",
    }
    with serving(lambda request: pages[request.path]) as server:
        given = {"url": f"{server.url}/1", "column": "b", "unit": "GBP/MWh", "timezone": "UTC", "add": 1}
        assert prices(load(given)) == pytest.approx([11, 21, 31, 41])


def drip():
    for _ in range(100):
        time.sleep(0.05)
        yield b" "


@pytest.mark.parametrize(
    ("answer", "cause"),
    [
        (lambda _: (500, {}, "oops"), "answered 500"),
        (lambda _: [], "no list of records"),
        (lambda _: {"results": []}, "no list of records"),
        (lambda _: "", "empty"),
        (lambda _: rates([0, 1]), "no value for 2026-07-15 00:00"),
        (lambda _: (429, {"Retry-After": "3600"}, ""), "a wait of 3600 s"),
        (lambda _: drip(), "time limit"),
        (lambda _: time.sleep(3) or "", "time limit"),
        (lambda _: itertools.repeat(b"0" * 10**5), "larger than the limit"),
        (lambda _: {"next": "/rates", "results": rates([0])}, "pages go round"),
        (lambda _: (302, {"Location": "/rates"}, ""), "redirects lead nowhere"),
        (lambda _: (302, {"Location": "file:///prices.csv"}, ""), "not http or https"),
    ],
)
def test_a_bad_source_is_refused_with_its_cause(load, monkeypatch, answer, cause):
    monkeypatch.setattr(web, "TIME_LIMIT_S", 1)
    monkeypatch.setattr(web, "MAX_BYTES", 10**6)
    with serving(answer) as server:
        message = fault(load, {"url": f"{server.url}/rates"})
    assert cause in message
    assert "market.electricity_price" in message
    assert f"{server.url.removeprefix('http://')}/rates" in message


def test_a_short_retry_after_is_waited_for(load):
    times = []

    def answer(_):
        times.append(time.monotonic())
        return rates(range(4)) if len(times) > 1 else (429, {"Retry-After": "1"}, "")

    with serving(answer) as server:
        assert prices(load({"url": server.url})) == [10, 11, 12, 13]
    assert times[1] - times[0] >= 1


@pytest.mark.parametrize("leads_on", ["redirect", "page"])
def test_another_origin_gets_no_secret(load, monkeypatch, leads_on):
    monkeypatch.setenv("KEY", SECRET)
    with serving(lambda _: {"results": rates(range(4))}) as other:
        answers = {"redirect": (302, {"Location": other.url}, ""), "page": {"next": other.url, "results": []}}
        with serving(lambda _: answers[leads_on]) as own:
            assert prices(load({"url": own.url, "token_env": "KEY"})) == [10, 11, 12, 13]
    assert own.requests[0].headers["Authorization"] == f"Bearer {SECRET}"
    assert "s3cret" not in repr(other.requests)


def test_a_key_in_the_address_reaches_no_file_message_log_or_other_host(load, monkeypatch, tmp_path, caplog):
    monkeypatch.setenv("KEY", SECRET)
    caplog.set_level(logging.DEBUG)
    with serving(lambda request: {"asked": request.query["key"], "results": rates(range(4))}) as server:
        given = {"url": server.url + "/{token}?key={token}", "token_env": "KEY", "max_age_h": 0}
        dtu.solve(load(given)).save(tmp_path / "plan")
        assert server.requests[0].query == {"key": SECRET}
        with serving(lambda _: []) as other:
            server.answer = lambda request: (302, {"Location": other.url + request.path}, "")
            with pytest.raises(dtu.InputError, match="another host") as caught:
                load(given)
    assert not other.requests
    assert "s3cret" not in caplog.text + "".join(traceback.format_exception(caught.value))
    assert list(tmp_path.glob("live/replies/*"))
    assert not [path for path in tmp_path.rglob("*") if path.is_file() and b"s3cret" in path.read_bytes()]


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"url": "file:///prices.csv"}, "http:// or https://"),
        ({"url": "http://me:s3cret@127.0.0.1/"}, "name or password"),
        ({"url": "http://127.0.0.1/", "token_env": "s3cret.key"}, "not the name of an environment variable"),
        ({"url": "http://127.0.0.1/", "token_env": "NOT_SET"}, "NOT_SET is not set"),
        ({"url": "http://127.0.0.1/", "file": "prices.csv"}, "one of file, url and entity"),
        ({"entity": "sensor.price"}, "run.home_assistant"),
    ],
)
def test_a_bad_origin_is_refused_before_any_request(load, given, cause):
    assert cause in (message := fault(load, given))
    assert "s3cret" not in message


def test_a_kept_reply_serves_the_times_that_it_covers_and_a_bad_one_is_not_kept(load):
    with serving(lambda _: rates(range(28))) as server:
        given = {"url": server.url + "?from={start}", "max_age_h": 1}
        load(given)
        for broken in ("<html>Down for maintenance</html>", (500, {}, "")):
            server.answer = lambda _, broken=broken: broken
            assert prices(scenario := load(given, "2026-07-15 22:00")) == [34, 35, 36, 37]
        assert "answered 500" in dtu.solve(scenario).summary["warnings"][0]
        assert "answered 500" in fault(load, given, "2026-07-15 23:00")
        assert "answered 500" in fault(load, given | {"max_age_h": 0}, "2026-07-15 22:00")


def test_a_forecasts_first_value_holds_back_to_the_start_but_a_prices_does_not(load):
    hours = [{"time": f"{START + timedelta(hours=hour):%FT%TZ}", "temperature_c": hour} for hour in range(2, 6)]
    with serving(lambda request: hours if request.path == "/weather" else rates([2, 3])) as server:
        assert load(weather={"outdoor_c": {"url": f"{server.url}/weather"}}).weather.outdoor_c.values == (2, 2, 2, 3)
        assert "no value for 2026-07-14 22:00" in fault(load, {"url": server.url})


def test_a_reply_that_happens_to_run_from_one_oclock_to_midnight_is_not_taken_for_ends(load):
    first = datetime(2026, 1, 14, 1, tzinfo=UTC)
    hours = [{"time": f"{first + timedelta(hours=i):%FT%TZ}", "temperature_c": i, "price": i} for i in range(48)]
    with serving(lambda _: hours) as server:
        price, weather = {"url": server.url, "column": "price"}, {"outdoor_c": {"url": server.url}}
        scenario = load(price, "2026-01-14 03:00", weather=weather)
        as_ends = load(price | {"stamps": "end"}, "2026-01-14 03:00")
    assert scenario.weather.outdoor_c.values == scenario.market.electricity_price.values == (2, 3, 4, 5)
    assert as_ends.market.electricity_price.values == (3, 4, 5, 6)
    # A forecast does so once a day, and is known to be of starts. Prices might be whole days of ends.
    (warning,) = [line for line in dtu.solve(scenario).summary["warnings"] if "stamps: end" in line]
    assert "its last row is at midnight" in warning
    with serving(lambda _: hours) as server:
        alone = load(10, "2026-01-14 03:00", weather={"outdoor_c": {"url": server.url}})
    assert not any("stamps" in line for line in dtu.solve(alone).summary["warnings"])


def test_a_backtest_asks_for_its_season(load):
    with serving(lambda _: rates(range(48))) as server:
        scenario = load({"url": server.url + "?to={end}"}, thermostat={"setpoint_c": 24})
        summary = dtu.backtest(scenario, 2).summary
    assert server.requests[-1].query == {"to": "2026-07-16T21:00:00Z"}
    assert summary["thermostat_cost"] == pytest.approx(10 * (34 - 24) / (34 - 9) * sum(range(10, 58)) / 100)


def test_a_saved_plan_has_no_run_section_and_opening_one_fetches_nothing(load, tmp_path):
    dtu.solve(load(run={"orders": {"command": ["apply-order"]}})).save(tmp_path / "plan")
    head = json.loads((tmp_path / "plan/inputs.json").read_text())
    assert "run" not in head["config"]
    with serving(lambda _: rates(range(4))) as server:
        head["config"]["market"]["electricity_price"] = {"url": server.url}
        (tmp_path / "plan/inputs.json").write_text(json.dumps(head))
        assert "a saved plan cannot name a url" in fault(dtu.load_plan, tmp_path / "plan")
    assert not server.requests


@pytest.mark.parametrize(
    ("now", "clock", "start"),
    [
        ("2026-07-14T12:00Z", "22:00", "2026-07-14T22:00:00+01:00"),
        ("2026-07-15T00:59Z", "22:00", "2026-07-14T22:00:00+01:00"),
        ("2026-07-15T01:00Z", "10:00 PM", "2026-07-15T22:00:00+01:00"),
        ("2026-03-28T12:00Z", "01:30", "2026-03-29T02:30:00+01:00"),
        ("2026-10-24T12:00Z", "01:30", "2026-10-25T01:30:00+01:00"),
        ("2027-01-01T00:30Z", "22:00", "2026-12-31T22:00:00+00:00"),
    ],
)
def test_a_start_without_a_date_is_the_horizon_under_way_or_the_next(load, monkeypatch, now, clock, start):
    monkeypatch.setattr(time, "time", datetime.fromisoformat(now).timestamp)
    scenario = load(start=clock)
    monkeypatch.undo()
    assert scenario.horizon.start == scenario.replace({"name": "Later"}).horizon.start == start
