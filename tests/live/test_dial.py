"""How `run` shares a thermostat with the people who live there. Home Assistant is a stand-in here."""

import errno

import pandas as pd
import pytest
from houses import said, seconds
from thermostats import TOKEN

from dtu_pyomo.core import storage

SETBACK = {"setpoint_c": {"weekly": {"every_day": {"06:00": 21, "23:00": 17}}}}


@pytest.fixture
def house(connected_house):
    connected_house.configure(bid=None)
    return connected_house


def test_a_set_point_is_written_on_the_dial_s_step_and_only_when_it_changes(house):
    statuses = [house.tick("12 22:00"), *house.ticks("13 02:00")]
    wanted = [round(2 * each["order"]["setpoint_c"]) / 2 if each["order"] else 20 for each in statuses]
    changes = [now != before for before, now in zip([20, *wanted], wanted, strict=False)]
    assert [each["wrote"] for each in statuses] == changes and not all(changes)
    assert house.writes == [value for value, changed in zip(wanted, changes, strict=True) if changed]
    assert (house.heartbeat["state"], house.heartbeat["attributes"]["hand_back"]) == ("waiting", 20)
    assert not any(TOKEN.encode() in path.read_bytes() for path in house.live.rglob("*") if path.is_file())


def test_the_log_is_filled_from_the_history_with_the_set_point(house):
    house.tick("12 20:10")
    house.turn(22)
    house.tick("12 20:50")
    log = pd.read_csv(house.live / "log.csv")
    log = log.set_index(log.time.map(seconds)).loc[seconds("12 20:00") :]
    assert log.index.tolist() == list(range(int(seconds("12 20:00")), int(seconds("12 20:55")), 300))
    assert log.power_kw[:-1].sum() * 5 == pytest.approx(sum(power_kw for *_, power_kw in house.trace))
    assert log.setpoint_c.tolist() == [20] * 2 + [22] * 9


@pytest.mark.parametrize("chosen_c", [22, 20])
def test_a_turn_of_the_dial_wins_over_a_call_and_a_fallback_for_its_time(house, chosen_c):
    house.call(("12 23:00", "13 01:00", 1))
    house.tick("12 22:00")
    house.turn(chosen_c)
    first = house.tick("12 22:30")
    house.sensor = "unavailable"
    second = house.tick("12 23:00")
    house.sensor = "sound"
    assert {each["state"] for each in (first, second, house.tick("13 00:20"))} == {"overridden"}
    assert said(first, "by hand") and len(house.writes) == 1
    assert house.heartbeat["attributes"]["written"] is None
    assert (house.tick("13 00:30")["state"], len(house.writes)) == ("called", 2)


def test_an_override_wins_over_the_hand_back_at_the_end(house):
    house.tick("13 01:00")
    house.turn(22)
    assert [house.tick(at)["state"] for at in ("13 01:30", "13 02:00")] == ["overridden"] * 2
    assert house.setpoint_c == 22


def test_a_thermostat_that_is_off_is_overridden(house):
    house.mode = "off"
    status = house.tick("12 22:00")
    assert status["state"] == "overridden" and said(status, "off") and not house.writes
    house.mode = "heat"
    assert house.tick("12 22:10")["state"] == "following"


def test_the_thermostat_s_own_schedule_is_no_override(house):
    house.configure(thermostat=SETBACK, limits={"max_c": 23})
    house.turn(21)
    house.tick("12 22:50")
    house.advance("12 23:00")
    house.turn(17)
    status = house.tick("12 23:10")
    assert (status["state"], status["warnings"]) == ("following", []) and house.setpoint_c >= 18
    house.tick("13 00:00")
    house.turn(17)  # the same value at another time is someone's hand
    assert house.tick("13 00:10")["state"] == "overridden"


@pytest.mark.parametrize(("turned_c", "morning_c"), [(None, 21), (19, 19)])
def test_a_setback_is_left_only_while_the_dial_shows_our_write(house, turned_c, morning_c):
    house.configure(thermostat=SETBACK)
    house.tick("13 01:00")
    house.tick("13 02:00")
    assert (house.setpoint_c, house.heartbeat["attributes"]["hand_back"]) == (17, 21)
    if turned_c:
        house.turn(turned_c)
    house.tick("13 03:00")
    assert house.tick("13 06:00")["state"] == "waiting" and house.setpoint_c == morning_c


def test_a_write_that_did_not_take_is_tried_again_and_is_no_override(house):
    house.ignores_writes = True
    statuses = [house.tick("12 22:00"), house.tick("12 22:10")]
    assert all(said(each, "did not take") and each["state"] == "following" for each in statuses)
    assert len(house.writes) == 2
    house.turn(house.writes[-1])  # late
    status = house.tick("12 22:20")
    assert (status["state"], status["warnings"], len(house.writes)) == ("following", [], 2)


@pytest.mark.parametrize(
    ("sensor", "cause"), [("unavailable", "unavailable"), ("silent", "stale"), (85, "implausible")]
)
def test_a_dead_sensor_is_handed_back(house, sensor, cause):
    house.tick("12 22:00")
    house.sensor = sensor
    status = house.tick("12 23:30")
    assert (status["state"], house.setpoint_c) == ("fallback", 20) and said(status, cause)
    house.sensor = "sound"
    assert house.tick("13 00:00")["state"] == "following"


def test_a_hand_back_that_home_assistant_missed_is_made_when_it_returns(house):
    house.tick("12 22:00")
    house.is_down = True
    down = house.tick("13 01:30")
    assert down["state"] == "fallback" and said(down, "503")
    house.tick("13 02:00")
    house.is_down = False
    assert house.tick("13 03:00")["wrote"] and house.setpoint_c == 20
    assert len(house.ledger) == 1 and house.ledger[0]["kelvin_hours"]


def test_on_a_full_disk_no_order_is_sent_but_hand_backs_go_on(house, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    house.configure(thermostat=SETBACK)
    house.tick("12 22:00")
    with monkeypatch.context() as patch:
        patch.setattr(storage, "_write", full)
        statuses = [house.tick(at) for at in ("13 01:00", "13 01:30", "13 02:00", "13 06:00")]
    assert [each["state"] for each in statuses] == ["fallback", "fallback", "waiting", "waiting"]
    assert all(said(each, "No space left") for each in statuses) and house.writes[1:] == [17, 21]
    assert house.tick("13 07:00")["warnings"] == [] and len(house.ledger) == 1
