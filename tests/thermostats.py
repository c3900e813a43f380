"""A simulated house behind a stand-in for Home Assistant, whose clock is the house's. It is synthetic."""

import json
from bisect import bisect_right
from datetime import UTC, datetime

from houses import House, iso, seconds

import dtu_pyomo as dtu

TOKEN = "a-token-for-the-stand-in"
UNITS = {"sensor.hall": "°C", "sensor.garden": "°C", "sensor.heat_pump": "kW"}
RUN = {
    "readings": {"indoor": "sensor.hall", "outdoor": "sensor.garden", "power": "sensor.heat_pump"},
    "orders": {"climate": "climate.hall"},
}


def _utc(time_s):
    return datetime.fromtimestamp(time_s, UTC).isoformat()


class ConnectedHouse(House):
    """Give `answer` to `servers.serving`, and then `connect`."""

    def __init__(self, *arguments, **options):
        self.history = {entity: [] for entity in (*UNITS, "climate.hall")}
        self.mode, self.writes, self.heartbeat = "heat", [], None
        self.is_down = self.is_garbled = self.ignores_writes = False
        self.sensor = "sound"
        """Or "unavailable", "silent", or a number that it reports."""
        super().__init__(*arguments, **options)
        self.logs = False
        self._record(0)

    def connect(self, url):
        self.configure(run=RUN | {"home_assistant": {"url": url}})

    def tick(self, at=None, *, clock_error_s=0):
        self.advance(at or self.now_s)
        return dtu.run(self.config, once=True, at=iso(self.now_s + clock_error_s))

    def turn(self, setpoint_c):
        self.setpoint_c = setpoint_c
        self.history["climate.hall"].append((self.now_s, setpoint_c))

    def _minute(self):
        power_kw = super()._minute()
        self._record(power_kw)
        return power_kw

    def _record(self, power_kw):
        """Of the minute that has just ended."""
        if self.sensor != "silent":
            indoor_c = round(self.indoor_c, 2) if self.sensor == "sound" else self.sensor
            self.history["sensor.hall"].append((self.now_s, indoor_c))
        changes = {"sensor.garden": round(self.outdoor_c(self.now_s), 1), "sensor.heat_pump": power_kw}
        for entity, value in (changes | {"climate.hall": self.setpoint_c}).items():
            if not self.history[entity] or self.history[entity][-1][1] != value:
                self.history[entity].append((self.now_s - 60 * (entity in changes), value))

    def answer(self, request):
        kind, _, rest = request.path.removeprefix("/api/").partition("/")
        if self.is_down or request.headers["Authorization"] != f"Bearer {TOKEN}":
            return 503 if self.is_down else 401, {}, ""
        if self.is_garbled:
            return "<html>Starting</html>"
        if kind == "config":
            return {"unit_system": {"temperature": "°C"}}
        if kind == "template":
            return _utc(self.history["sensor.hall"][-1][0])
        if kind == "history":
            return [self._changes(request.query["filter_entity_id"], rest[len("period/") :], request.query["end_time"])]
        if kind == "services":
            self.writes.append(json.loads(request.body)["temperature"])
            if not self.ignores_writes:
                self.turn(self.writes[-1])
            return []
        if request.body:
            self.heartbeat = json.loads(request.body)
            return {}
        return self._state(rest, *self.history[rest][-1])

    def _changes(self, entity, start, end):
        rows = self.history[entity]
        first, last = (bisect_right(rows, seconds(time), key=lambda row: row[0]) for time in (start, end))
        return [self._state(entity, *row) for row in rows[max(first - 1, 0) : last]]

    def _state(self, entity, time_s, value):
        state = {"state": str(value), "attributes": {"unit_of_measurement": UNITS.get(entity)}}
        if entity == "climate.hall":
            state = {"state": self.mode, "attributes": {"temperature": value, "target_temp_step": 0.5}}
        return state | {"last_updated": _utc(time_s)}
