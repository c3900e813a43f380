"""`run` with a real Home Assistant, in °C and in °F. Its clock is the real one, so the horizon is the one under way."""

import json
import re
import signal
import subprocess
import sys
import time
from datetime import UTC, datetime, timedelta
from pathlib import Path

import pandas as pd
import pytest
from helpers import ROOT
from houses import CONFIG, merged, said
from pytest import approx
from real_home_assistant import eventually
from ruamel.yaml import YAML

import dtu_pyomo as dtu

MINUTE = timedelta(minutes=1)
ROOM_C, THERMOSTAT_C = 18.5, 20
"""At a flat price the plan keeps the room near its lower limit, so its set-point is never the thermostat's."""


class Site:
    def __init__(self, house, folder):
        self.house, self.folder, self.config = house, folder, folder / "site.yaml"
        self.start = datetime.now(UTC).replace(second=0, microsecond=0) - 5 * MINUTE
        run = {
            "home_assistant": {"url": house.url},
            "readings": {"indoor": "sensor.hall", "outdoor": "sensor.garden", "power": "sensor.heat_pump"},
            "orders": {"climate": "climate.hall"},
            "calls": [{"calendar": "calendar.sessions", "power_kw": 2}],
        }
        horizon = {"start": f"{self.start:%H:%M}", "timezone": "UTC"}
        step = {"setpoint_step": 1, "setpoint_unit": "F"} if house.is_fahrenheit else {"setpoint_step": 0.5}
        plant = {"takes": "setpoint"} | step
        self.settings = merged(CONFIG, {"horizon": horizon, "plant": plant, "bid": None, "run": run})
        self.configure()

    def configure(self, **changes):
        self.settings = merged(self.settings, changes)
        self.config.write_text(json.dumps(self.settings))

    def tick(self, minutes_ahead=0):
        return dtu.run(self.config, once=True, at=datetime.now(UTC) + minutes_ahead * MINUTE)


@pytest.fixture
def site(house, tmp_path, without_pictures):
    house.report_temperature("sensor.hall", ROOM_C)
    return Site(house, tmp_path)


def test_an_order_is_written_once_and_read_back(house, site):
    status = site.tick()
    assert (status["state"], status["wrote"], status["warnings"]) == ("following", True, [])
    assert house.writes() == [house.dial] == [approx(house.own(status["order"]["setpoint_c"]), abs=0.02)]
    assert house.dial < house.own(THERMOSTAT_C)
    assert not site.tick()["wrote"]
    assert house.writes() == []
    assert house.api("states/sensor.dtu_pyomo")["state"] == "following"


def test_observing_writes_nothing(house, site):
    site.configure(run={"mode": "observe"})
    assert site.tick()["order"]
    assert house.writes() == []


def test_the_log_is_filled_back_from_the_history(house, site):
    hour_s = time.time() // 3600 * 3600
    for hours_ago, celsius in [(50, 17), (26, 19), (2, 21)]:
        house.report_temperature("sensor.study", celsius, hour_s - 3600 * hours_ago - 1)
    house.report_temperature("sensor.study", 20)
    assert eventually(lambda: sum(map(len, house.api("history/period?filter_entity_id=sensor.study"))) >= 2)
    site.configure(run={"readings": {"indoor": "sensor.study", "power": "sensor.heat_pump"}})
    site.tick()
    log = pd.read_csv(site.folder / "live/log.csv", parse_dates=["time"], index_col="time")
    times = pd.to_datetime([hour_s - 3600 * hours_ago for hours_ago in (50, 27, 26, 3, 2)], unit="s", utc=True)
    assert log.indoor_c[times].tolist() == approx([17, 17, 19, 19, 21])
    assert log.iloc[-1][["indoor_c", "power_kw"]].tolist() == approx([20, 1])


def test_a_calendars_event_is_a_call_until_it_is_deleted(house, site):
    site.tick(25)
    uncalled, (start, end) = house.dial, (site.start + 15 * MINUTE, site.start + 120 * MINUTE)
    house.add_event(start, end)
    status = site.tick(26)
    assert (status["state"], status["calls"][0]["power_kw"]) == ("called", 2)
    assert datetime.fromisoformat(status["calls"][0]["end"]) == end
    assert (called := house.dial) > uncalled
    house.delete_events()
    status = site.tick(27)
    assert (status["state"], status["calls"]) == ("following", [])
    assert house.dial < called


def test_a_turn_of_the_dial_wins_for_a_while_and_so_does_off(house, site):
    site.configure(run={"override_min": 10})
    site.tick()
    house.turn_dial(25)
    assert [site.tick(minutes)["state"] for minutes in (0, 9)] == ["overridden"] * 2
    assert house.writes() == []
    assert site.tick(11)["state"] == "following"
    assert len(house.writes()) == 1
    house.act("climate.set_hvac_mode", entity_id="climate.hall", hvac_mode="off")
    assert site.tick(12)["state"] == "overridden"
    assert house.api("states/climate.hall")["state"] == "off"


@pytest.mark.parametrize(("death", "cause"), [("unavailable", "is unavailable"), ("silence", "is stale")])
def test_a_dead_sensor_hands_back_once_and_its_return_recovers(house, site, death, cause):
    site.tick()
    house.writes()
    if death == "unavailable":
        house.report_temperature("sensor.hall", "unavailable")
    else:
        site.configure(run={"readings": site.settings["run"]["readings"] | {"max_age_min": 1}})
    statuses = [site.tick(2), site.tick(3)]
    assert [(status["state"], said(status, cause)) for status in statuses] == [("fallback", True)] * 2
    assert house.writes() == [house.own(THERMOSTAT_C)]
    site.configure(run={"readings": site.settings["run"]["readings"] | {"max_age_min": 60}})
    house.report_temperature("sensor.hall", ROOM_C)
    assert site.tick(4)["state"] == "following"


def test_a_wrong_token_is_named_and_no_token_reaches_a_file_or_the_output(house, site, cli, monkeypatch):
    site.configure(weather={"outdoor_c": {"entity": "weather.home"}})
    printed = cli("run", site.config, "--once", "--debug").output
    monkeypatch.setenv("HA_TOKEN", wrong := house.token[:-12] + "wrong-ending")
    tick, check = cli("run", site.config, "--once", "--debug"), cli("run", site.config, "--check")
    assert (tick.exit_code, check.exit_code) == (0, 2)
    assert "refused the token in HA_TOKEN" in tick.stderr
    assert check.stderr.count("refused the token in HA_TOKEN") == len(check.stderr.splitlines()) == 1
    files = [path.read_text(errors="replace") for path in site.folder.rglob("*") if path.is_file()]
    assert wrong[:-12] not in "".join([printed, tick.output, check.output, *files])


def test_sigterm_hands_back(house, site):
    def last_tick():
        return house.api("states/sensor.dtu_pyomo")["attributes"]["at"]

    site.tick()
    before = last_tick()
    with subprocess.Popen([sys.executable, "-m", "dtu_pyomo", "run", site.config]) as process:
        try:
            assert eventually(lambda: last_tick() != before, 120)
            assert house.dial < house.own(THERMOSTAT_C)
        finally:
            process.send_signal(signal.SIGTERM)
    assert (process.returncode, house.dial) == (0, house.own(THERMOSTAT_C))


def watchdog():
    """As the docs have it, but for the length of its waits."""
    page = (ROOT / "docs/home-assistant.md").read_text(encoding="utf-8")
    (text,) = re.findall(r"^```yaml automations.yaml\n(.*?)^```", page, re.MULTILINE | re.DOTALL)
    assert text.count("{minutes: 20}") == 2
    return YAML(typ="safe").load(text.replace("{minutes: 20}", "{seconds: 2}"))


def test_the_docs_watchdog_hands_back_when_the_ticks_stop(house, site):
    site.tick()
    house.writes()
    house.automate(watchdog())
    site.tick(1)
    assert eventually(house.writes) == [house.own(THERMOSTAT_C)]


@pytest.mark.parametrize("meanwhile", ["a turn of the dial", "ticks"])
def test_the_docs_watchdog_leaves_the_dial_alone_after(house, site, meanwhile):
    site.tick()
    house.writes()
    beat = house.api("states/sensor.dtu_pyomo")
    if meanwhile == "a turn of the dial":
        house.turn_dial(25)
    house.automate(watchdog())
    for i in range(15):
        if meanwhile == "ticks" or i == 0:  # a real tick could take longer than the shortened wait
            house.api("states/sensor.dtu_pyomo", {"state": "following", "attributes": beat["attributes"] | {"at": i}})
        time.sleep(0.2)
    assert house.writes() == []


def test_a_restart_keeps_the_calls_and_is_no_override(house, site):
    house.add_event(site.start + 60 * MINUTE, site.start + 120 * MINUTE)
    before, dial = site.tick(), house.dial
    house.stop()
    try:
        down = site.tick()
    finally:
        house.start()
    assert (down["state"], down["calls"], said(down, "cannot be reached")) == ("fallback", before["calls"], True)
    house.report_temperature("sensor.hall", ROOM_C)
    after = site.tick()
    assert (after["state"], after["calls"], house.dial) == ("called", before["calls"], dial)
    assert house.api("states/sensor.dtu_pyomo")["state"] == "called"


def test_the_docs_watchdog_hands_back_after_a_restart_that_run_did_not_survive(house, site):
    site.tick()
    house.automate(watchdog())
    house.stop()
    house.start()
    assert eventually(house.writes) == [house.own(THERMOSTAT_C)]


@pytest.fixture
def example(house, cli):
    cli("init", "home", "--example", "heat_pump")
    path = Path("home/config.yaml")
    text = path.read_text(encoding="utf-8").replace("http://127.0.0.1:8123", house.url)
    assert house.url in text
    path.write_text(text, encoding="utf-8")
    return path


def test_the_example_needs_only_an_address_and_a_token(house, cli, example):
    result = cli("run", example, "--check")
    assert result.exit_code == 0, result.stderr
    assert "sensor.hall is 20 °C" in result.stdout
    assert ("setpoint_step: 1, setpoint_unit: F" in result.stderr) == house.is_fahrenheit
    assert list(example.parent.iterdir()) == [example]
    assert dtu.run(example, once=True)["state"] == "learning"
    assert house.writes() == []


def test_check_names_every_mistyped_entity_with_the_nearest(house, cli, example, monkeypatch):
    typed = {"sensor.hall": "sensor.hal", "sensor.garden": "sensor.gardn", "climate.hall": "climate.hal"}
    typed |= {"weather.home": "weather.hme", "calendar.sessions": "calendar.session"}
    text = example.read_text(encoding="utf-8").replace("# - {calendar", "- {calendar")
    example.write_text(re.sub("|".join(typed), lambda found: typed[found[0]], text), encoding="utf-8")
    monkeypatch.setenv("HA_TOKEN", house.users_token)
    result = cli("run", example, "--check")
    assert result.exit_code == 2
    assert dict(re.findall(r"no entity (\S+); did you mean (\S+)\?", result.stderr)) == {b: a for a, b in typed.items()}
    assert "is not an administrator's" in result.stderr
