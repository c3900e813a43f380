"""A simulated house for `run`: one node, and a thermostat that switches its heat pump on and off. It is synthetic."""

import csv
import json
import math
import sys
from datetime import datetime
from zoneinfo import ZoneInfo

import dtu_pyomo as dtu

LONDON = ZoneInfo("Europe/London")
CAPACITY_KWH_PER_K, LOSS_KW_PER_K, COP, RATING_KW, SWING_K = 10, 0.3, 3, 4, 0.25

BUILDING = {
    "model": "rc_network",
    "mode": "heating",
    "max_power_kw": RATING_KW,
    "cop": COP,
    "nodes": {"room": {"capacity_kwh_per_k": CAPACITY_KWH_PER_K, "initial_temperature_c": 20}},
    "links": [{"between": ["room", "outdoor"], "conductance_kw_per_k": LOSS_KW_PER_K}],
}
CONFIG = {
    "name": "Test house",
    "horizon": {"start": "22:00", "timezone": "Europe/London", "duration_min": 240, "step_min": 30},
    "building": BUILDING,
    "thermostat": {"setpoint_c": 20},
    "weather": {"outdoor_c": 5},
    "limits": {"min_c": 18, "max_c": 23},
    "market": {"electricity_price": 10, "utilisation_payment": 30},
    "bid": {"max_blocks": 1, "min_block_min": 60, "window": {"start": "00:00", "end": "01:00"}},
    "run": {
        "mode": "control",
        "readings": {"file": "readings.csv"},
        "orders": {"command": ["./apply-order"]},
        "calls": [{"file": "calls.csv"}],
    },
}


def seconds(time):
    """A time in January 2026 on London's clock, as "12 22:00"; or any time in ISO 8601."""
    if not isinstance(time, str):
        return time
    written = datetime.fromisoformat(time if len(time) > 11 else f"2026-01-{time}")
    return (written if written.tzinfo else written.replace(tzinfo=LONDON)).timestamp()


def iso(time):
    return datetime.fromtimestamp(seconds(time), LONDON).isoformat()


def merged(base, changes):
    """None removes a key, and a mapping with none of the old keys takes the old one's place."""
    result = dict(base)
    for key, value in changes.items():
        inner = isinstance(value, dict) and key in ("run", "horizon", "market", "limits")
        result[key] = merged(base[key], value) if inner else value
    return {key: value for key, value in result.items() if value is not None}


class House:
    """It has a logger, which writes readings.csv, and a script that takes orders."""

    def __init__(self, folder, start="12 20:00", *, indoor_c=20.0, row_min=10, **changes):
        self.folder, self.live, self.config = folder, folder / "live", folder / "site.yaml"
        self.now_s, self.row_s = seconds(start), 60 * row_min
        self.indoor_c, self.setpoint_c, self.is_on, self.logs = indoor_c, 20.0, False, True
        self.trace = []
        """Each minute's time, room temperature and power."""
        self.settings = CONFIG
        self.configure(**changes)
        script = '#!/bin/sh\n[ -e broken ] && { echo "no reply from the relay" >&2; exit 1; }\ncat >> orders.jsonl\n'
        (folder / "apply-order").write_text(script)
        (folder / "apply-order").chmod(0o755)
        (folder / "readings.csv").write_text("time,indoor_c,outdoor_c,power_kw\n")
        self.log(f"{iso(self.now_s)},{self.indoor_c:.3f},{self.outdoor_c(self.now_s):.2f},")

    def configure(self, **changes):
        self.settings = merged(self.settings, changes)
        self.config.write_text(json.dumps(self.settings))

    def outdoor_c(self, _time_s):
        return 5.0

    def advance(self, until):
        while self.now_s < seconds(until):
            start_s, start_c, used_kw = self.now_s, self.indoor_c, []
            for _ in range(self.row_s // 60):
                used_kw.append(self._minute())
            if self.logs:  # a row's power is known when the next begins
                power = f"{sum(used_kw) / len(used_kw):.3f}"
                self.log(f"{iso(start_s)},{start_c:.3f},{self.outdoor_c(start_s):.2f},{power}")
                self.log(f"{iso(self.now_s)},{self.indoor_c:.3f},{self.outdoor_c(self.now_s):.2f},")

    def _minute(self):
        self.is_on = self.indoor_c < self.setpoint_c + (SWING_K if self.is_on else -SWING_K)
        power_kw = RATING_KW * self.is_on
        self.trace.append((self.now_s, self.indoor_c, power_kw))
        settled_c = self.outdoor_c(self.now_s) + COP * power_kw / LOSS_KW_PER_K
        self.indoor_c = settled_c + (self.indoor_c - settled_c) * math.exp(-LOSS_KW_PER_K / CAPACITY_KWH_PER_K / 60)
        self.now_s += 60
        return power_kw

    def log(self, line):
        """In place of the last row, if that has the same time."""
        with (self.folder / "readings.csv").open("r+b") as file:
            start = file.seek(max(file.seek(0, 2) - 100, 0))
            found = file.read().find(line.partition(",")[0].encode())
            if found >= 0:
                file.truncate(file.seek(start + found))
            file.write(f"{line}\n".encode())

    def tick(self, at=None):
        self.advance(at or self.now_s)
        status = dtu.run(self.config, once=True, at=iso(at or self.now_s))
        if self.orders:
            self.setpoint_c = self.orders[-1]["setpoint_c"]
        return status

    def ticks(self, until, every_min=30):
        statuses = []
        while self.now_s < seconds(until):
            statuses.append(self.tick(self.now_s + 60 * every_min))
        return statuses

    def call(self, *calls):
        rows = [f"{iso(start)},{iso(end)},{power_kw}" for start, end, power_kw in calls]
        (self.folder / "calls.csv").write_text("\n".join(["start,end,power_kw", *rows, ""]))

    @property
    def orders(self):
        path = self.folder / "orders.jsonl"
        return [json.loads(line) for line in path.read_text().splitlines()] if path.exists() else []

    @property
    def ledger(self):
        path = self.live / "ledger.csv"
        return list(csv.DictReader(path.read_text().splitlines())) if path.exists() else []

    @property
    def command(self):
        return [sys.executable, "-m", "dtu_pyomo", "run", str(self.config)]


def said(status, words):
    return any(words in warning for warning in status["warnings"])
