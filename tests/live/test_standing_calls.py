"""How `run` keeps a plan's calls in line with their sources."""

import pytest
from houses import iso, said, seconds

import dtu_pyomo as dtu
from dtu_pyomo.connectors.home_assistant import HomeAssistant
from dtu_pyomo.connectors.records import Event

CALL = "13 00:00", "13 01:00", 2


@pytest.fixture
def house(logged_house):
    return logged_house


def listed(*calls):
    return [{"start": iso(start), "end": iso(end), "power_kw": power_kw} for start, end, power_kw in calls]


def saved_at(house):
    return (house.live / "plans/2026-01-12/inputs.json").stat().st_mtime_ns


def test_a_call_is_taken_changed_and_withdrawn(house):
    house.call(CALL, ("14 00:00", "14 01:00", 1))
    new, saved = house.tick("12 22:00"), saved_at(house)
    assert (new["state"], new["calls"]) == ("called", listed(CALL))
    assert house.tick("12 22:30")["calls"] == listed(CALL) and saved_at(house) == saved
    house.call(("13 00:30", "13 01:00", 3))
    assert house.tick("12 23:00")["calls"] == listed(("13 00:30", "13 01:00", 3))
    house.call()
    withdrawn = house.tick("12 23:30")
    assert (withdrawn["state"], withdrawn["calls"], withdrawn["warnings"]) == ("following", [], [])
    assert house.tick("13 00:30")["order"]["min_kw"] == 0
    house.call(("14 00:00", "14 01:00", 1))
    assert house.tick("13 22:00")["calls"] == listed(("14 00:00", "14 01:00", 1))
    assert house.ledger[0]["called_kwh"] == "0.0"
    assert not list(house.live.glob("plans/*/earlier"))


def test_a_call_is_paid_by_the_log(house):
    house.call(CALL)
    house.tick("12 22:00")
    house.setpoint_c = 10
    house.advance("13 00:00")
    house.setpoint_c = 30  # 4 kW throughout, against a reference of none
    house.advance("13 01:00")
    assert house.tick()["state"] == "following"
    house.tick("13 02:00")
    assert [float(house.ledger[0][key]) for key in ("called_kwh", "delivered_kwh", "payment")] == [2, 4, 0.6]
    assert (house.live / "plans/2026-01-12/settlement.csv").exists()


def test_what_has_passed_of_a_withdrawn_call_is_settled_and_the_rest_ends_at_once(house):
    house.call(CALL)
    assert house.tick("13 00:30")["order"]["min_kw"] >= 2
    house.call()
    status, saved = house.tick("13 00:40"), saved_at(house)
    assert (status["state"], status["wrote"], status["order"]["min_kw"]) == ("following", True, 0)
    house.tick("13 00:50")
    assert saved_at(house) == saved
    house.tick("13 02:00")
    assert float(house.ledger[0]["called_kwh"]) == pytest.approx(2 * 40 / 60)


@pytest.mark.parametrize(
    "content", [None, b"", b"\xef\xbb\xbf\r\n", b"\0\1\2 what", b"start,end,power_kw\n2026-01-13 00:0"]
)
def test_silence_is_not_a_withdrawal(house, content):
    path = house.folder / "calls.csv"
    house.call(CALL)
    house.tick("12 22:00")
    path.unlink() if content is None else path.write_bytes(content)
    status = house.tick("12 22:30")
    assert (status["state"], status["calls"]) == ("called", listed(CALL)) and said(status, "calls.csv")


def test_a_missing_or_empty_file_is_no_calls_while_none_stands(house):
    assert house.tick("12 22:00")["warnings"] == []
    (house.folder / "calls.csv").touch()
    assert house.tick("12 22:30")["warnings"] == []


def test_a_call_that_was_read_before_there_was_a_plan_stands(house):
    house.call(CALL)
    house.tick("12 20:10")
    (house.folder / "calls.csv").unlink()
    assert house.tick("12 22:00")["calls"] == listed(CALL)


def test_where_two_sources_overlap_the_larger_stands(house):
    house.configure(run={"calls": [{"file": "calls.csv"}, {"file": "more.csv"}]})
    house.call(("13 00:30", "13 01:30", 3))
    (house.folder / "calls.csv").rename(house.folder / "more.csv")
    house.call(CALL)
    assert house.tick("12 22:00")["calls"] == listed(("13 00:00", "13 00:30", 2), ("13 00:30", "13 01:30", 3))


def test_a_call_that_cannot_be_met_is_delivered_as_far_as_comfort_allows(house):
    house.configure(limits={"max_c": 20.5})
    house.call(("12 22:00", "13 02:00", 4))
    status = house.tick("12 22:00")
    assert status["state"] == "called" and status["order"]["shortfall_kwh"] > 0 and said(status, "short")
    assert dtu.load_plan(status["plan"]).schedule.delivery_c.max() < 20.51


def test_a_call_with_no_power_asks_for_the_setting_or_the_bid_or_the_most(connected_house, monkeypatch):
    house, events = connected_house, [Event(seconds("13 00:00"), seconds("13 00:30"))]
    monkeypatch.setattr(HomeAssistant, "events", lambda *_: events)
    house.configure(limits={"max_c": 23}, run={"calls": [{"calendar": "calendar.sessions", "power_kw": 1.5}]})
    assert house.tick("12 21:00")["calls"] == listed(("13 00:00", "13 00:30", 1.5))

    house.configure(run={"calls": [{"calendar": "calendar.sessions"}]})
    status = house.tick()
    (block,) = dtu.load_plan(status["plan"]).summary["bid"]["blocks"]
    assert status["calls"] == listed(("13 00:00", "13 00:30", block["power_kw"]))

    events[:] = [Event(seconds("12 22:00"), seconds("12 22:30"))]  # outside the bid, with the reference off
    assert house.tick()["calls"] == listed(("12 22:00", "12 22:30", 4))


def test_a_clock_that_goes_back_cannot_withdraw_a_settled_call(house):
    house.call(CALL)
    house.tick("12 22:00")
    house.tick("13 02:00")
    ledger = house.ledger
    house.call()
    assert said(house.tick("12 23:00"), "clock has gone back")
    house.tick("13 03:00")
    assert house.ledger == ledger and ledger[0]["called_kwh"] == "2.0"
