"""`run` as a process, on the real clock."""

import json
import signal
import subprocess
import sys
import time
from datetime import datetime
from functools import partial

import pytest
from houses import House, iso

from dtu_pyomo.core.errors import InputError
from dtu_pyomo.live.chores import BackgroundChores, UnderWay
from dtu_pyomo.live.installation import Installation
from dtu_pyomo.live.running import Keeper

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="it sends POSIX signals")

QUICK = "import dtu_pyomo.live.running as r, dtu_pyomo.cli as c; r.TICK_S = 0.5; c.main()"


def eventually(condition):
    deadline = time.monotonic() + 90
    while not (result := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.1)
    return result


def test_the_loop_takes_a_call_keeps_out_a_second_and_hands_back_when_stopped(tmp_path, cli):
    start_s = time.time() // 1800 * 1800 - 1800
    start = datetime.fromisoformat(iso(start_s)).isoformat()
    house = House(tmp_path, start_s - 3600, horizon={"start": start}, bid=None)
    house.advance(time.time() - 600)
    for number, exit_status in ((signal.SIGTERM, 0), (signal.SIGINT, 130)):
        sent = len(house.orders)
        with subprocess.Popen([sys.executable, "-c", QUICK, "run", house.config], stderr=subprocess.PIPE) as loop:
            try:
                eventually(lambda sent=sent: len(house.orders) > sent)
                second = cli("run", house.config, "--once")
                assert second.exit_code == 2 and "another `run`" in second.stderr
                house.call((start_s + 7200, start_s + 9000, 1))
                eventually(lambda: (path := house.live / "status.json").exists() and '"called"' in path.read_text())
                loop.send_signal(number)
                logged = loop.communicate(timeout=60)[1].decode()
            finally:
                loop.kill()
        assert loop.returncode == exit_status and "Traceback" not in logged
        assert "Handed back at 20 °C" in logged and house.orders[-1]["state"] == "fallback"
        assert "stopped" in json.loads((house.live / "status.json").read_text())["warnings"][0]


def test_a_slow_fit_delays_no_order(logged_house):
    class Endless(BackgroundChores):
        def _submit(self, _work):
            return super()._submit(partial(time.sleep, 600))

    house = logged_house
    house.tick("13 22:00")
    house.configure(run={"fit": {"cop": 3}})
    house.advance("13 22:30")
    chores = Endless()
    try:
        status = Keeper(Installation.read(house.config, house.now_s), chores).tick(house.now_s)
        assert (status["state"], status["wrote"], status["warnings"]) == ("following", True, [])
        with pytest.raises(UnderWay):
            chores.result("fit", lambda: pytest.fail("it is under way already"))
    finally:
        chores.close()


def test_a_chore_s_failure_reaches_the_tick():
    from dtu_pyomo.connectors.web import secret_in

    chores = BackgroundChores()
    try:
        with pytest.raises(InputError, match="NO_SUCH_VARIABLE"):
            chores.result("plan", lambda: partial(secret_in, "NO_SUCH_VARIABLE"), 90)
        assert chores.result("other", lambda: partial(abs, -1), 90) == 1
    finally:
        chores.close()
