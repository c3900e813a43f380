"""`run --check`, with files, a command and servers on loopback. home_assistant/ has it with entities."""

import json

import pytest
from houses import House, iso, seconds
from openadr_server import event, operating
from servers import serving


@pytest.fixture
def house(tmp_path):
    (tmp_path / "site").mkdir()
    house = House(tmp_path / "site", "12 12:00")
    house.advance("12 13:00")
    return house


@pytest.fixture
def check(house, cli):
    def check(*flags, at="12 13:00"):
        before = {path: path.is_file() and path.read_bytes() for path in house.folder.rglob("*")}
        result = cli("run", house.config, "--check", "--at", iso(at), *flags)
        assert {path: path.is_file() and path.read_bytes() for path in house.folder.rglob("*")} == before
        return result

    return check


def hourly_prices(start, hours):
    return [{"time": iso(seconds(start) + 3600 * hour), "price": 10} for hour in range(hours)]


def test_a_sound_site_has_each_source_read_and_nothing_changed(house, check, monkeypatch):
    house.call(("13 00:00", "13 01:00", 1.5))
    with operating(monkeypatch) as operator, serving(lambda _: hourly_prices("12 00:00", 48)) as prices:
        operator.post(event(iso("12 23:00"), "PT1H", 2))
        calls = [{"file": "calls.csv"}, {"openadr": operator.config}]
        house.configure(market={"electricity_price": {"url": prices.url}}, run={"calls": calls})
        result = check()
    assert result.exit_code == 0, result.stderr
    assert f"{house.indoor_c:.4g} °C indoors at 2026-01-12 13:00" in result.stdout
    assert "1.5 kW from 2026-01-13 00:00" in result.stdout
    assert "2 kW from 2026-01-12 23:00" in result.stdout
    assert "market.electricity_price" in result.stdout
    assert "apply-order can be run" in result.stdout


def test_every_fault_is_named_in_one_run(house, check, monkeypatch):
    (house.folder / "calls.csv").write_text("start,end,power_kw\nsoon,later,2\n")
    with operating(monkeypatch) as operator, serving(lambda _: (500, {}, "")) as prices:
        monkeypatch.setenv("VEN_SECRET", "s3cret-but-wrong")
        calls = [{"file": "calls.csv"}, {"openadr": operator.config}, {"file": "mistyped/calls.csv"}]
        run = {"calls": calls, "orders": {"command": ["apply-order"]}, "folder": "readings.csv/live", "rule": "dtv"}
        house.configure(market={"electricity_price": {"url": prices.url}}, run=run)
        result = check("--json", at="12 18:00")
    assert result.exit_code == 2
    assert result.stderr.splitlines() == json.loads(result.stdout)["faults"]
    causes = {
        "run.rule": "is unknown",
        "run.folder": "not a folder",
        "market.electricity_price": "answered 500",
        "run.readings": "is stale",
        "run.orders": "write ./apply-order",
        "run.calls.0": "holds times",
        "run.calls.1": "check VEN_ID and VEN_SECRET",
        "run.calls.2": "folder does not exist",
    }
    for line, (key, cause) in zip(result.stderr.splitlines(), causes.items(), strict=True):
        assert f" {key}: " in line
        assert cause in line
    assert "s3cret" not in result.output


def test_prices_that_are_not_yet_published_fail_only_once_the_plan_is_due(house, check):
    with serving(lambda _: hourly_prices("12 00:00", 23)) as prices:
        house.configure(market={"electricity_price": {"url": prices.url}})
        early = check()
        house.advance("12 21:00")
        due = check(at="12 21:00")
    assert (early.exit_code, due.exit_code) == (0, 2)
    assert "not yet for the plan that is due at 2026-01-12 21:00" in early.stderr
    assert "no value for 2026-01-12 23:00" in due.stderr


@pytest.mark.parametrize("every_h", [1, 3])
@pytest.mark.parametrize("at", ["12 21:10", "12 22:10", "13 00:10", "13 01:10", "13 01:50", "13 02:10"])
def test_a_forecast_that_starts_after_now_serves_until_the_horizon_ends(house, check, at, every_h):
    """The horizon is from 22:00 to 02:00, so late in it the whole forecast lies beyond."""
    every_s = 3600 * every_h
    first_s = (seconds(at) // every_s + 1) * every_s
    forecast = [{"time": iso(first_s + i * every_s), "temperature_c": 4 + i / 10} for i in range(48)]
    house.advance(at)
    with serving(lambda _: forecast) as weather:
        house.configure(weather={"outdoor_c": {"url": weather.url}})
        result, status = check(at=at), house.tick()
    assert result.exit_code == 0, result.stderr
    assert status["state"] == ("following" if "12 22:00" < at < "13 02:00" else "waiting"), status["warnings"]


def test_a_forecast_for_another_day_does_not_serve(house, check):
    house.advance("13 01:10")
    with serving(lambda _: [{"time": iso(f"14 0{hour}:00"), "temperature_c": hour} for hour in range(9)]) as weather:
        house.configure(weather={"outdoor_c": {"url": weather.url}})
        assert "no value for 2026-01-12 22:00" in check(at="13 01:10").stderr


def test_a_reading_in_the_wrong_unit_is_a_fault(house, check):
    (house.folder / "readings.csv").write_text(f"time,indoor_c\n{iso('12 12:50')},33\n{iso('12 13:00')},34\n")
    assert "34 °C indoors is implausible" in check().stderr


def test_a_site_that_is_still_to_be_fitted_is_told_what_it_will_need(house, check):
    house.configure(building=None, weather=None, run={"fit": {"cop": 3}})
    result = check()
    assert "of the 24 hours of readings that are needed" in result.stdout
    assert "weather.outdoor_c: missing" in result.stderr
