"""A real Home Assistant on loopback, as a test's house. Temperatures are given in °C, whatever its unit system."""

import json
import os
import socket
import subprocess
import time
from contextlib import contextmanager

import httpx
import pytest
from helpers import ROOT

FORECAST = """
{% set hours = namespace(all=[]) %}
{% for i in range(1, 49) %}
  {% set time = utcnow().replace(minute=0, second=0, microsecond=0) + timedelta(hours=i) %}
  {% set hours.all = hours.all + [{'datetime': time.isoformat(), 'temperature': time.hour / 4}] %}
{% endfor %}
{{ hours.all }}
"""
"""From the next hour on, a quarter of a °C for each hour since midnight UTC."""


def configuration(is_fahrenheit):
    low, high, step = (50, 82, 1) if is_fahrenheit else (10, 28, 0.5)
    hall = {"name": "Hall", "heater": "input_boolean.heater", "target_sensor": "sensor.hall"}
    hall |= {"min_temp": low, "max_temp": high, "target_temp_step": step}
    weather = {"name": "Home", "condition": "rainy", "humidity": "{{ 90 }}", "temperature": "{{ 5 }}"}
    sections = {
        "homeassistant": {"unit_system": "us_customary" if is_fahrenheit else "metric", "time_zone": "Europe/London"},
        "api": {},
        "history": {},
        "recorder": {"commit_interval": 0},
        "input_boolean": {"heater": {}},
        "climate": [{"platform": "generic_thermostat", **hall}],
        "template": [{"weather": [weather | {"temperature_unit": "°C", "forecast_hourly": FORECAST}]}],
    }
    lines = [f"{name}: {json.dumps(section)}" for name, section in sections.items()]
    return "\n".join([*lines, "automation: !include automations.yaml"])


def eventually(condition, limit_s=20):
    deadline = time.monotonic() + limit_s
    while not (is_met := condition()) and time.monotonic() < deadline:
        time.sleep(0.1)
    return is_met


class RealHomeAssistant:
    """It has climate.hall, climate.range, weather.home, calendar.sessions, and any sensor that has reported."""

    def __init__(self, python, folder, is_fahrenheit):
        with socket.create_server(("127.0.0.1", 0)) as free:
            self._port = free.getsockname()[1]
        self._python, self._folder, self._process = python, folder, None
        self.url, self.is_fahrenheit = f"http://127.0.0.1:{self._port}", is_fahrenheit
        self.token = self.users_token = None
        (folder / "configuration.yaml").write_text(configuration(is_fahrenheit))
        (folder / "automations.yaml").write_text("[]")

    def start(self):
        """Tokens from the first start stay good."""
        command = [self._python, "-I", ROOT / "tests/live/home_assistant/boot.py", self._folder, str(self._port)]
        log = self._folder / "stderr.log"
        with log.open("w") as stderr:
            pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": stderr}
            self._process = subprocess.Popen(command, env={"HOME": self._folder}, text=True, **pipes)
        tokens = self._process.stdout.readline().split()
        assert tokens, log.read_text()
        if self.token is None:
            self.token, self.users_token = tokens

    def stop(self):
        if self._process and self._process.returncode is None:
            try:
                self._process.communicate(timeout=60)
            finally:
                self._process.kill()

    def api(self, path, body=None, method=None):
        with httpx.Client(verify=False, trust_env=False, headers={"Authorization": f"Bearer {self.token}"}) as client:
            method = method or ("GET" if body is None else "POST")
            return client.request(method, f"{self.url}/api/{path}", json=body, timeout=60).raise_for_status().json()

    def act(self, action, **data):
        self.api(f"services/{action.replace('.', '/')}", data)

    def own(self, celsius):
        return round(celsius * 1.8 + 32, 4) if self.is_fahrenheit else celsius

    def report(self, entity, state, at=None, **attributes):
        self.act("test.report", entity_id=entity, new_state=str(state), attributes=attributes, timestamp=at)

    def report_temperature(self, entity, celsius, at=None):
        state = celsius if isinstance(celsius, str) else self.own(celsius)
        self.report(entity, state, at, unit_of_measurement="°F" if self.is_fahrenheit else "°C")

    @property
    def dial(self):
        """In its own unit, as `writes` are."""
        return self.api("states/climate.hall")["attributes"]["temperature"]

    def turn_dial(self, celsius):
        self.act("climate.set_temperature", entity_id="climate.hall", temperature=self.own(celsius))
        self.writes()

    def writes(self):
        """Each set-point that was sent since this was last asked, even if it changed nothing."""
        return self.api("services/test/take_writes?return_response", {})["service_response"]["writes"]

    def add_event(self, start, end):
        times = {"start_date_time": start.isoformat(), "end_date_time": end.isoformat()}
        self.act("calendar.create_event", entity_id="calendar.sessions", summary="Saving session", **times)

    def delete_events(self):
        for event in self.api("calendars/calendar.sessions?start=2000-01-01T00:00:00Z&end=2100-01-01T00:00:00Z"):
            self.act("test.delete_event", uid=event["uid"])

    def automate(self, automations):
        (self._folder / "automations.yaml").write_text(json.dumps(automations))
        self.act("automation.reload")


@contextmanager
def house_in(folder, is_fahrenheit):
    if not (python := os.environ.get("HOME_ASSISTANT_PYTHON")):
        pytest.skip("Home Assistant is not installed; .ci/install-home-assistant says how to test against it")
    house = RealHomeAssistant(python, folder, is_fahrenheit)
    try:
        house.start()
        yield house
    finally:
        house.stop()
