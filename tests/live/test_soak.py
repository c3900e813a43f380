"""A house with no building file and only a set-point, across a change of the clocks, with two faults every night.

SOAK_DAYS=60 gives the long form, and SOAK_SEED another run of faults.
"""

import errno
import math
import os
import random
import signal
import sys
from contextlib import contextmanager
from datetime import date, datetime, timedelta
from itertools import cycle
from typing import NamedTuple

import pytest
from houses import COP, LONDON, RATING_KW, SWING_K, iso, said, seconds
from servers import serving
from thermostats import TOKEN, ConnectedHouse

import dtu_pyomo as dtu
from dtu_pyomo.connectors import climate
from dtu_pyomo.core import storage
from dtu_pyomo.live.logbook import Logbook

pytestmark = pytest.mark.skipif(not hasattr(os, "fork"), reason="a tick is killed in a forked process")

DAYS, SEED = int(os.environ.get("SOAK_DAYS", 7)), int(os.environ.get("SOAK_SEED", 0))
LIMITS_C, DAY_C, NIGHT_C = (18, 23), 21, 18.5
A_MINUTE_S_RISE_K = 0.02
CAUSES = {
    "killed": None,
    "disk full": "No space left",
    "server down": "503",
    "server garbled": "not JSON",
    "sensor unavailable": "unavailable",
    "sensor wild": "implausible",
    "prices down": None,  # a kept reply serves, and the prices are not read once there is a plan
    "prices corrupt": None,
    "calls corrupt": "calls.csv",
    "clock ahead": None,
    "clock behind": None,
    "dial turned": "by hand",
}


class Fault(NamedTuple):
    kind: str
    start_s: float
    end_s: float


class ScheduledHouse(ConnectedHouse):
    """Its thermostat has a schedule of its own, and the weather moves."""

    def outdoor_c(self, time_s):
        return 6 + 3 * math.sin(2 * math.pi * time_s / 86400) + 2 * math.sin(time_s / 150_000)

    def _minute(self):
        if step_c := {"07:00": DAY_C, "23:00": NIGHT_C}.get(f"{datetime.fromtimestamp(self.now_s, LONDON):%H:%M}"):
            self.turn(step_c)
        return super()._minute()


def killed(action, write_number):
    """Run it in a process that dies, with no clearing up, just before that change to a file or request to a server."""
    if (process := os.fork()) == 0:
        left = [write_number]

        def count(event, arguments):
            is_write = event == "open" and arguments[2] & (os.O_WRONLY | os.O_RDWR)
            if is_write or event in ("os.rename", "os.remove", "os.truncate", "socket.connect", "subprocess.Popen"):
                left[0] -= 1
                if left[0] < 0:
                    os._exit(1)

        try:
            signal.alarm(120)
            sys.addaudithook(count)
            action()
            os._exit(0)
        finally:
            os._exit(2)
    status = os.waitstatus_to_exitcode(os.waitpid(process, 0)[1])
    assert status in (0, 1)
    return status == 1


@contextmanager
def disk(is_full):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    with pytest.MonkeyPatch.context() as patch:
        if is_full:
            patch.setattr(storage, "_write", full)
            patch.setattr(Logbook, "_write", full)
        yield


class Soak:
    def __init__(self, folder):
        self.random, self.first = random.Random(SEED), date(2026, 3, 29) - timedelta(DAYS // 2 + 1)
        self.kinds, self.active = cycle(self.random.sample(list(CAUSES), len(CAUSES))), set()
        self.states, self.called_days = set(), set()
        self.house = ScheduledHouse(
            folder,
            f"{self.first} 06:00",
            building=None,
            horizon={"duration_min": 360},
            thermostat={"setpoint_c": {"weekly": {"every_day": {"07:00": DAY_C, "23:00": NIGHT_C}}}},
            plant={"takes": "setpoint", "setpoint_step": 0.5},
            weather={"outdoor_c": 6},
            bid={"max_blocks": 1, "min_block_min": 60, "window": {"start": "02:00", "end": "04:00"}},
            run={"fit": {"cop": COP, "max_power_kw": RATING_KW, "nodes": 1}},
        )

    def prices(self, request):
        if "prices down" in self.active:
            return 500, {}, ""
        rates = [{"start": request.query["from"], "end": request.query["to"], "price": 10}]
        return "<html>" if "prices corrupt" in self.active else rates

    def night(self, day):
        house, start_s = self.house, seconds(f"{day} 22:00")
        starts_s = [start_s + 1800 * self.random.randrange(-3, 12) for _ in range(2 * (day > self.first))]
        faults = [Fault(next(self.kinds), at_s, at_s + 1800 * self.random.randrange(2, 7)) for at_s in starts_s]
        calls, plan = [], house.live / "plans" / str(day)
        for now_s in (start_s + 1800 * step for step in (-16, *range(-2, 14), 16, 20)):
            house.advance(now_s)
            if not calls and now_s >= start_s + 3600 and (plan / "summary.json").exists() and not self.active:
                blocks = dtu.load_plan(plan).summary["bid"]["blocks"]
                calls = [(start_s + 60 * b["start_min"], start_s + 60 * b["end_min"], b["power_kw"]) for b in blocks]
            house.call(*calls)
            self.active = {fault.kind for fault in faults if fault.start_s <= now_s < fault.end_s}
            if Fault("dial turned", now_s, 0)[:2] in [fault[:2] for fault in faults]:
                house.turn(22.5 if house.setpoint_c < 22 else 19.5)
            status = self.tick()
            is_inside = start_s <= now_s < start_s + 6 * 3600
            if status and len(self.active) == 1 and is_inside and now_s in starts_s:
                cause = CAUSES[min(self.active)]
                assert cause is None or said(status, cause) or status["state"] == "overridden", (faults, status)
            if status and status["calls"] and is_inside:
                self.called_days.add(str(day))
        assert status["state"] in ("waiting", "learning", "overridden"), (faults, status)
        was_turned = any(fault.kind == "dial turned" for fault in faults)
        assert house.setpoint_c == DAY_C or was_turned, (faults, status)

    def tick(self):
        house, active = self.house, self.active
        house.is_down, house.is_garbled = "server down" in active, "server garbled" in active
        house.sensor = "unavailable" if "sensor unavailable" in active else 85 if "sensor wild" in active else "sound"
        house._record(house.trace[-1][2])
        if "calls corrupt" in active:
            (house.folder / "calls.csv").write_bytes(b"\0\1\2 what")
        error_s = 3600 * self.random.choice([1, 5, 30]) * (("clock ahead" in active) - ("clock behind" in active))
        with disk("disk full" in active):
            if "killed" in active:
                killed(lambda: house.tick(clock_error_s=error_s), self.random.randrange(25))
                return None
            status = house.tick(clock_error_s=error_s)
        self.states.add(status["state"])
        assert status["state"] in ("waiting", "following", "called") or status["warnings"], status
        assert not said(status, "Unexpected"), status
        if not active:
            assert status["state"] != "fallback", status
        if status["state"] == "fallback" and not (house.is_down or house.is_garbled):
            assert house.setpoint_c in (DAY_C, NIGHT_C), status
        return status


def test_the_house_stays_comfortable_and_no_day_is_lost(tmp_path, without_pictures, monkeypatch):
    monkeypatch.setenv("HA_TOKEN", TOKEN)
    monkeypatch.setattr(climate, "READ_BACK_PAUSES_S", (0,))
    soak = Soak(tmp_path)
    house, days = soak.house, [soak.first + timedelta(number) for number in range(DAYS)]
    with serving(house.answer) as home, serving(soak.prices) as prices:
        house.connect(home.url)
        house.configure(market={"electricity_price": {"url": prices.url + "?from={start}&to={end}"}})
        for day in days:
            soak.night(day)

    rooms_c, allowed_k = [room_c for _, room_c, _ in house.trace], SWING_K + A_MINUTE_S_RISE_K
    assert LIMITS_C[0] - allowed_k <= min(rooms_c) and max(rooms_c) <= LIMITS_C[1] + allowed_k
    assert soak.states == {"learning", "waiting", "following", "called", "overridden", "fallback"}
    starts = [iso(f"{day} 22:00") for day in days[1:]]
    rows = [row for row in house.ledger if row["start"] in starts]
    assert [row["start"] for row in rows] == starts
    for start in starts:
        assert dtu.load_plan(house.live / "plans" / start[:10]).scenario.horizon.grid.start_s == seconds(start)
    called = [row for row in rows if float(row["called_kwh"])]
    assert {row["start"][:10] for row in called} == soak.called_days
    paid = [float(row["payment"]) for row in called]
    assert sum(pay > 0 for pay in paid) > len(rows) / 2
    delivered_kwh, called_kwh = (sum(float(row[key]) for row in called) for key in ("delivered_kwh", "called_kwh"))
    print(f"{len(called)} calls in {DAYS} days: {delivered_kwh:.0f} of {called_kwh:.0f} kWh, for £{sum(paid):.2f}")
    print(f"The room stayed from {min(rooms_c):.2f} to {max(rooms_c):.2f} °C; {len(house.writes)} writes")


@pytest.mark.parametrize("at", ["13 00:00", "13 02:00"], ids=["planning", "settling"])
def test_a_tick_that_is_killed_at_any_write_is_put_right_by_the_next(logged_house, at):
    """Each attempt gets further than the last, from whatever that left."""
    house = logged_house
    house.call(("13 00:00", "13 01:00", 2))
    if at == "13 02:00":
        house.tick("13 00:00")
    house.advance(at)
    write_number = 0
    while killed(house.tick, write_number):
        write_number += 1 if DAYS > 7 else 3
    assert write_number > 5
    status = house.tick()
    assert (status["state"], status["wrote"], status["warnings"]) == (house.orders[-1]["state"], False, [])
    house.tick("13 02:30")
    assert house.orders[-1]["setpoint_c"] == 20 and [row["called_kwh"] for row in house.ledger] == ["2.0"]
    assert [path.name for path in (house.live / "plans").iterdir()] == ["2026-01-12"]
